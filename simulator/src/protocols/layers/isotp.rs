//! A tester that reads a long value from a server, in blocks.

use super::{Conversation, MILLISECOND, Talk};
use crate::Fault;
use crate::link::Blame;
use crate::protocols::Entry;
use crate::protocols::ExampleSpec;

static SEQUENCE: Fault =
    Fault::new("sequence", "isotp.sequence", "the server leaves out a consecutive frame");
static FLOW: Fault = Fault::new("flow", "isotp.flow", "the server does not wait for flow control");
static TIMEOUT: Fault = Fault::new("timeout", "isotp.timeout", "the server stops in mid-transfer");
static INTERRUPTED: Fault =
    Fault::new("interrupted", "isotp.interrupted", "the server breaks off its answer with another");
static STMIN: Fault = Fault::new("stmin", "isotp.stmin", "the server sends faster than STmin");
static OVERFLOW: Fault = Fault::new("overflow", "isotp.overflow", "the tester has no room for the answer");
static LATE: Fault = Fault::new("late", "uds.late", "the server answers after P2");
static NO_ANSWER: Fault = Fault::new("no-answer", "uds.timeout", "the server does not answer");
static NEGATIVE: Fault = Fault::new("negative", "uds.negative", "the server refuses");
static MALFORMED: Fault = Fault::new("malformed", "isotp.malformed", "a consecutive frame is cut short");
static FUNCTIONAL: Fault =
    Fault::new("functional", "isotp.functional", "the tester sends flow control to all servers");
static ECHO: Fault = Fault::new("echo", "uds.echo", "the server answers for another data identifier");
static FAULTS: &[&Fault] = &[
    &SEQUENCE,
    &FLOW,
    &TIMEOUT,
    &INTERRUPTED,
    &STMIN,
    &OVERFLOW,
    &LATE,
    &NO_ANSWER,
    &NEGATIVE,
    &MALFORMED,
    &FUNCTIONAL,
    &ECHO,
];

pub(in crate::protocols) static ENTRY: Entry = Entry {
    protocol: "isotp",
    faults: FAULTS,
    examples: &[ExampleSpec {
        name: "isotp",
        bus_file: include_str!("../../../buses/isotp.toml"),
        frames: 500,
        faults: &["sequence@100", "late@250"],
        slowed: (1, 250_000),
        slow_faults: &["sequence", "timeout", "flow"],
    }],
    model: |_, _| {
        Conversation::start(round, FAULTS, |fault| {
            Blame::Id(if fault == &OVERFLOW {
                TESTER
            } else if fault == &FUNCTIONAL {
                ALL_SERVERS
            } else {
                SERVER
            })
        })
    },
};

const TESTER: u32 = 0x7E0;
const SERVER: u32 = 0x7E8;
const ALL_SERVERS: u32 = 0x7DF;
const LENGTH: u8 = 60;
const BLOCK_SIZE: u8 = 4;
const SEPARATION_MS: u8 = 50;

fn round(talk: &mut Talk<'_>) {
    talk.send_padded(50 * MILLISECOND, TESTER, &[&[3, 0x22, 0xF1, 0x90]]);
    if talk.has(&NO_ANSWER) {
        talk.wait(5_300 * MILLISECOND);
        return;
    } else if talk.has(&NEGATIVE) {
        return talk.send_padded(5 * MILLISECOND, SERVER, &[&[3, 0x7F, 0x22, 0x31]]);
    } else if talk.has(&ECHO) {
        return talk.send_padded(5 * MILLISECOND, SERVER, &[&[4, 0x62, 0xF1, 0x8C, 1]]);
    }
    let delay = if talk.has(&LATE) { 300 * MILLISECOND } else { 5 * MILLISECOND };
    talk.send_padded(delay, SERVER, &[&[0x10, LENGTH, 0x62, 0xF1, 0x90, 1, 2, 3]]);
    if talk.has(&OVERFLOW) {
        return talk.send_padded(2 * MILLISECOND, TESTER, &[&[0x32, 0, 0]]);
    }
    for (part, number) in talk.random_bytes(usize::from(LENGTH) - 6).chunks(7).zip(1_u8..) {
        if number % BLOCK_SIZE == 1 && !(number > 1 && talk.has(&FLOW)) {
            let id = if talk.has(&FUNCTIONAL) { ALL_SERVERS } else { TESTER };
            talk.send_padded(2 * MILLISECOND, id, &[&[0x30, BLOCK_SIZE, SEPARATION_MS]]);
        }
        match number {
            2 if talk.has(&SEQUENCE) => {}
            2 if talk.has(&MALFORMED) => {
                talk.send(i64::from(SEPARATION_MS + 1) * MILLISECOND, SERVER, &[0x22, part[0]])
            }
            3 if talk.has(&TIMEOUT) => {
                talk.wait(1_300 * MILLISECOND);
                return;
            }
            3 if talk.has(&INTERRUPTED) => {
                return talk.send_padded(5 * MILLISECOND, SERVER, &[&[2, 0x7E, 0]]);
            }
            _ => talk.send_padded(
                if talk.has(&STMIN) { MILLISECOND } else { i64::from(SEPARATION_MS + 1) * MILLISECOND },
                SERVER,
                &[&[0x20 | number], part],
            ),
        }
    }
}
