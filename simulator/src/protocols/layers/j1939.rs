//! An engine that claims its address, broadcasts its state, and sends a long message to a display.

use super::{Conversation, MILLISECOND, Talk};
use crate::Fault;
use crate::link::Blame;
use crate::protocols::Entry;
use crate::protocols::ExampleSpec;

static SEQUENCE: Fault = Fault::new("sequence", "j1939.sequence", "the engine leaves out a packet");
static CONTROL: Fault = Fault::new("control", "j1939.control", "the display asks for packet 0");
static PACE: Fault = Fault::new("pace", "j1939.pace", "the engine broadcasts packets with no pause");
static TIMEOUT: Fault =
    Fault::new("timeout", "j1939.timeout", "the display sends no CTS, and the engine aborts");
static ABORT: Fault = Fault::new("abort", "j1939.abort", "the display is busy");
static ADDRESS_CONFLICT: Fault = Fault::new(
    "address-conflict",
    "j1939.address-conflict",
    "a newcomer claims the engine's address, loses and moves",
);
static CANNOT_CLAIM: Fault = Fault::new("cannot-claim", "j1939.cannot-claim", "a newcomer finds no address");
static DTC: Fault = Fault::new("dtc", "j1939.dtc", "the engine reports a trouble code");
static FAULTS: &[&Fault] =
    &[&SEQUENCE, &TIMEOUT, &ABORT, &ADDRESS_CONFLICT, &CANNOT_CLAIM, &DTC, &CONTROL, &PACE];

pub(in crate::protocols) static ENTRY: Entry = Entry {
    protocol: "j1939",
    faults: FAULTS,
    examples: &[ExampleSpec {
        name: "j1939",
        bus_file: include_str!("../../../buses/j1939.toml"),
        frames: 500,
        faults: &["sequence@100", "address-conflict@250"],
        slowed: (1, 250_000),
        slow_faults: &["sequence", "timeout"],
    }],
    model: |_, _| Conversation::start(round, FAULTS, blame),
};

const ENGINE: u8 = 0;
const DISPLAY: u8 = 40;
const NO_ADDRESS: u8 = 254;
const EVERYONE: u8 = 255;
const CLAIM: u8 = 0xEE;
const CONNECTION: u8 = 0xEC;
const PACKET: u8 = 0xEB;
const PGN: [u8; 3] = [0, 0xEF, 0];
const PACKETS: u8 = 6;

fn blame(fault: &Fault) -> Blame {
    let is_displays = [&TIMEOUT, &ABORT, &CONTROL].contains(&fault);
    Blame::Node(
        if fault == &CANNOT_CLAIM {
            NO_ADDRESS
        } else if is_displays {
            DISPLAY
        } else {
            ENGINE
        }
        .into(),
    )
}

fn id(format: u8, dest: u8, source: u8) -> u32 {
    u32::from_be_bytes([0x18, format, dest, source])
}

fn round(talk: &mut Talk<'_>) {
    let claim = |talk: &mut Talk<'_>, address, name: u64| {
        talk.send(15 * MILLISECOND, id(CLAIM, EVERYONE, address), &name.to_le_bytes())
    };
    claim(talk, ENGINE, 0x1000_0000_0000_0001);
    claim(talk, DISPLAY, 0x1000_3C00_0000_0002);
    if talk.has(&ADDRESS_CONFLICT) {
        for address in [ENGINE, 128] {
            claim(talk, address, 0x9000_0000_0000_0003);
        }
    } else if talk.has(&CANNOT_CLAIM) {
        claim(talk, NO_ADDRESS, 0x9000_0000_0000_0004);
    }
    let trouble = if talk.has(&DTC) { [0x04, 0xFF, 110, 0, 0, 1] } else { [0, 0xFF, 0, 0, 0, 0] };
    talk.send_padded(20 * MILLISECOND, id(0xFE, 0xCA, ENGINE), &[&trouble]);
    if talk.has(&PACE) {
        talk.send_padded(
            20 * MILLISECOND,
            id(CONNECTION, EVERYONE, ENGINE),
            &[&[32, 7 * PACKETS, 0, PACKETS, 0xFF], &PGN],
        );
        for number in 1..=PACKETS {
            talk.send_padded(0, id(PACKET, EVERYONE, ENGINE), &[&[number]]);
        }
    }

    let from_engine = id(CONNECTION, DISPLAY, ENGINE);
    let from_display = id(CONNECTION, ENGINE, DISPLAY);
    talk.send_padded(20 * MILLISECOND, from_engine, &[&[16, 7 * PACKETS, 0, PACKETS, 0xFF], &PGN]);
    if talk.has(&TIMEOUT) {
        return talk.send_padded(1_250 * MILLISECOND, from_engine, &[&[255, 3, 0xFF, 0xFF, 0xFF], &PGN]);
    } else if talk.has(&ABORT) {
        return talk.send_padded(5 * MILLISECOND, from_display, &[&[255, 1, 0xFF, 0xFF, 0xFF], &PGN]);
    } else if talk.has(&CONTROL) {
        return talk.send_padded(5 * MILLISECOND, from_display, &[&[17, 3, 0, 0xFF, 0xFF], &PGN]);
    }
    for number in 1..=PACKETS {
        if number % 3 == 1 {
            talk.send_padded(5 * MILLISECOND, from_display, &[&[17, 3, number, 0xFF, 0xFF], &PGN]);
        }
        if number != 2 || !talk.has(&SEQUENCE) {
            let data = talk.random_bytes(7);
            talk.send_padded(10 * MILLISECOND, id(PACKET, DISPLAY, ENGINE), &[&[number], &data]);
        }
    }
    talk.send_padded(5 * MILLISECOND, from_display, &[&[19, 7 * PACKETS, 0, PACKETS, 0xFF], &PGN]);
}
