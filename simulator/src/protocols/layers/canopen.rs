//! A master that reads the name of a running node.

use super::{Conversation, MILLISECOND, Talk};
use crate::Fault;
use crate::link::Blame;
use crate::protocols::Entry;
use crate::protocols::ExampleSpec;

static HEARTBEAT: Fault = Fault::new("heartbeat", "canopen.heartbeat", "the node is gone for a second");
static REBOOT: Fault = Fault::new("reboot", "canopen.reboot", "the node boots by itself");
static NMT: Fault = Fault::new("nmt", "canopen.nmt", "the node ignores a command to stop");
static PDO_STATE: Fault =
    Fault::new("pdo-state", "canopen.pdo-state", "the node sends a PDO while it is stopped");
static SDO_TIMEOUT: Fault =
    Fault::new("sdo-timeout", "canopen.sdo-timeout", "the node does not answer, and the master aborts");
static SDO_TOGGLE: Fault =
    Fault::new("sdo-toggle", "canopen.sdo-toggle", "a segment has the wrong toggle bit");
static SDO_ABORT: Fault = Fault::new("sdo-abort", "canopen.sdo-abort", "the node refuses");
static EMERGENCY: Fault = Fault::new("emergency", "canopen.emergency", "the node reports an over-voltage");
static STATE: Fault =
    Fault::new("state", "canopen.state", "the node falls back to pre-operational by itself");
static SDO_SIZE: Fault =
    Fault::new("sdo-size", "canopen.sdo-size", "the node sends fewer bytes than it states");
static SDO_FRAME: Fault =
    Fault::new("sdo-frame", "canopen.sdo-frame", "the node sends answers that nobody asked for");
static FAULTS: &[&Fault] = &[
    &HEARTBEAT,
    &REBOOT,
    &NMT,
    &PDO_STATE,
    &SDO_TIMEOUT,
    &SDO_TOGGLE,
    &SDO_ABORT,
    &EMERGENCY,
    &STATE,
    &SDO_SIZE,
    &SDO_FRAME,
];

pub(in crate::protocols) static ENTRY: Entry = Entry {
    protocol: "canopen",
    faults: FAULTS,
    examples: &[ExampleSpec {
        name: "canopen",
        bus_file: include_str!("../../../buses/canopen.toml"),
        frames: 500,
        faults: &["emergency@100", "heartbeat@250"],
        slowed: (1, 250_000),
        slow_faults: &["heartbeat", "reboot", "sdo-toggle"],
    }],
    model: |_, _| Conversation::start(round, FAULTS, |_| Blame::Node(NODE)),
};

const NODE: u32 = 15;
const NAME: [u8; 3] = [0x08, 0x10, 0];
const OPERATIONAL: u8 = 5;
const STOPPED: u8 = 4;
const PRE_OPERATIONAL: u8 = 127;
const START: u8 = 1;
const STOP: u8 = 2;

/// Lets the node's heartbeat show `state`, or with `None` stops it. It sends its PDO while it is operational.
fn run_node(talk: &mut Talk<'_>, state: Option<u8>) {
    let now = talk.link.now;
    talk.periodic.truncate(1);
    talk.periodic.extend(state.map(|state| (0x700 + NODE, vec![state], now + 30 * MILLISECOND)));
    talk.periodic.extend(
        (state == Some(OPERATIONAL)).then(|| (0x180 + NODE, vec![0x12, 0x34], now + 60 * MILLISECOND)),
    );
}

fn command(talk: &mut Talk<'_>, code: u8) {
    talk.send(15 * MILLISECOND, 0, &[code, NODE as u8]);
}

fn round(talk: &mut Talk<'_>) {
    if talk.has(&HEARTBEAT) || talk.has(&REBOOT) {
        run_node(talk, None);
        talk.send(if talk.has(&REBOOT) { 50 * MILLISECOND } else { 1_000 * MILLISECOND }, 0x700 + NODE, &[0]);
    } else if talk.has(&NMT) {
        command(talk, STOP);
        talk.wait(300 * MILLISECOND);
        command(talk, START);
    } else if talk.has(&PDO_STATE) {
        command(talk, STOP);
        run_node(talk, Some(STOPPED));
        talk.send(150 * MILLISECOND, 0x180 + NODE, &[0x12, 0x34]);
        run_node(talk, None);
    } else if talk.has(&STATE) {
        run_node(talk, Some(PRE_OPERATIONAL));
        talk.wait(100 * MILLISECOND);
        run_node(talk, None);
    } else if talk.has(&EMERGENCY) {
        talk.send(15 * MILLISECOND, 0x080 + NODE, &[0x10, 0x32, 0x04, 0, 0, 0, 0, 0]);
    }
    if talk.periodic.len() == 1 {
        command(talk, START);
        run_node(talk, Some(OPERATIONAL));
    }
    read_name(talk);
    talk.wait(200 * MILLISECOND);
}

fn read_name(talk: &mut Talk<'_>) {
    let request = 0x600 + NODE;
    let answer = 0x580 + NODE;
    talk.send_padded(20 * MILLISECOND, request, &[&[0x40], &NAME]);
    if talk.has(&SDO_TIMEOUT) {
        return talk.send_padded(
            500 * MILLISECOND,
            request,
            &[&[0x80], &NAME, &0x0504_0000_u32.to_le_bytes()],
        );
    } else if talk.has(&SDO_ABORT) {
        return talk.send_padded(3 * MILLISECOND, answer, &[&[0x80], &NAME, &0x0602_0000_u32.to_le_bytes()]);
    }
    let size: u32 = if talk.has(&SDO_SIZE) { 20 } else { 14 };
    talk.send_padded(3 * MILLISECOND, answer, &[&[0x41], &NAME, &size.to_le_bytes()]);
    talk.send_padded(3 * MILLISECOND, request, &[&[0x60]]);
    talk.send_padded(3 * MILLISECOND, answer, &[&[0x00], b"valve b"]);
    talk.send_padded(3 * MILLISECOND, request, &[&[0x70]]);
    talk.send_padded(
        3 * MILLISECOND,
        answer,
        &[&[if talk.has(&SDO_TOGGLE) { 0x01 } else { 0x11 }], b"lock 12"],
    );
    if talk.has(&SDO_FRAME) {
        for sub_index in 1..=2 {
            talk.send_padded(3 * MILLISECOND, answer, &[&[0x60, 0x00, 0x20, sub_index]]);
        }
    }
}
