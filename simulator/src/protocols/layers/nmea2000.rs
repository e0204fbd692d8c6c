//! A satellite receiver that sends its position as a fast packet.

use super::{Conversation, MILLISECOND, Talk};
use crate::Fault;
use crate::link::Blame;
use crate::protocols::Entry;
use crate::protocols::ExampleSpec;

static FAST_PACKET: Fault =
    Fault::new("fast-packet", "nmea2000.fast-packet", "a frame of a fast packet is not sent");
static FAULTS: &[&Fault] = &[&FAST_PACKET];

pub(in crate::protocols) static ENTRY: Entry = Entry {
    protocol: "nmea2000",
    faults: FAULTS,
    examples: &[ExampleSpec {
        name: "nmea2000",
        bus_file: include_str!("../../../buses/nmea2000.toml"),
        frames: 500,
        faults: &["fast-packet@200"],
        slowed: (1, 250_000),
        slow_faults: &["fast-packet"],
    }],
    model: |_, _| Conversation::start(round, FAULTS, |_| Blame::Node(RECEIVER)),
};

const RECEIVER: u32 = 28;
const POSITION: u32 = 129_029;
const LENGTH: u8 = 43;

fn round(talk: &mut Talk<'_>) {
    let sequence = (talk.link.injector.round as u8) << 5;
    let bytes = talk.random_bytes(LENGTH.into());
    for (part, number) in [&[LENGTH], &bytes[..]].concat().chunks(7).zip(0_u8..) {
        let id = 3 << 26 | POSITION << 8 | RECEIVER;
        if number != 3 || !talk.has(&FAST_PACKET) {
            talk.send_padded(MILLISECOND, id, &[&[sequence | number], part]);
        }
    }
}
