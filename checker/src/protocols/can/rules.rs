//! Plain CAN's rules.

use super::layers::PROTOCOLS;
use crate::link::rules::{BUS_OFF, ERROR_FRAME, ERROR_RATE};
use crate::outcome::{Protocol, Rule, rules};

pub(super) static PROTOCOL: Protocol =
    Protocol { fastest_bitrate: Some(1_000_000), layers: &PROTOCOLS, ..Protocol::new("can", "CAN", ALL) };
/// A CAN link's rules count as plain CAN's own.
static ALL: &[&Rule] = &[
    &WIND_DOWN,
    &WAKE,
    &TIMEOUT,
    &SILENCE,
    &CHECKSUM,
    &COUNTER,
    &LENGTH,
    &RANGE,
    &RATE,
    &PERIOD,
    &UNKNOWN_ID,
    &ABSENT,
    &CYCLE_TIME,
    &ERROR_FRAME,
    &ERROR_RATE,
    &BUS_OFF,
    &LOAD,
];

rules! {
    WIND_DOWN, "can.wind-down", Absence, Warning => Error, "The bus wound down",
        "More than half of its periodic messages stopped within about a second, as when the ignition key is turned. \
         What stops then or later is listed under it. It is an error if their periods are promised; `--to` leaves it out.";
    WAKE, "can.wake", Absence, Warning => Error, "The bus woke",
        "More than half of its periodic messages began late, within about a second. What they do then is listed \
         under it. It is an error if their periods are promised; `--from` leaves it out.";
    TIMEOUT, "can.timeout", Absence, Error, "A periodic message stopped",
        "It stayed away for more than `missing` periods while the bus went on: after it had been seen or, if its period \
         is promised, before its first frame. Messages that stop together are one finding. With a learnt period, an outage \
         in its first three intervals is a warning.";
    SILENCE, "can.silence", Absence, Warning => Error, "The whole bus paused",
        "No frame came for so long that one message was lost, or two were late. It is one finding, not one for each \
         message. It is an error if a message with a promised period was lost.";
    CHECKSUM, "can.checksum", Content, Error, "A payload's checksum is wrong",
        "The frame's counter is not believed. A declared checksum is judged from the first frame, and a learnt one \
         from its first right value.";
    COUNTER, "can.counter", Order, Error, "A rolling counter skipped or repeated",
        "The counter is not one more than in the message's last frame. It starts afresh after a timeout, and a \
         learnt one is then free until it first moves.";
    LENGTH, "can.length", Content, Error, "A message has another length than declared",
        "Its number of data bytes is not the `length` of the bus file or the DBC.";
    RANGE, "can.range", Content, Error, "A signal is outside its DBC's range",
        "It is under its minimum or over its maximum, and its raw value has no label. Limits that are both 0 are none. An \
         unbroken run is one finding for each signal. Public DBCs are often wrong there, so it needs `--deny can.range`.",
        off: true;
    RATE, "can.rate", Time, Warning => Error, "A message keeps a wrong rate",
        "Its mean interval is off by more than `rate_tolerance`, whatever its `jitter`, which is an error. A learnt \
         period may be a third off, or more if its jitter is wide.";
    PERIOD, "can.period", Time, Warning, "A message came early or late",
        "The interval is further from the period than `jitter` allows, and is no timeout. An `event` message may \
         come early.";
    UNKNOWN_ID, "can.unknown-id", Content, Warning, "An identifier is not declared",
        "The bus file or the DBC declares messages, and this is not one of them. Raised once for each identifier.";
    ABSENT, "can.absent", Content, Info => Error, "A periodic message never came",
        "It is declared as periodic, and the capture is long enough for it to have been lost. It is an error if \
         the bus file lists it, and a note if only a DBC does. Several such messages are one finding.";
    CYCLE_TIME, "can.cycle-time", Content, Info, "A DBC's cycle time is not kept, and not promised",
        "The message only inherits it from the file's default, or its send type does not say that it is cyclic. \
         The period is learnt from the traffic instead.";
    LOAD, "can.load", Link, Error, "The bus is overloaded",
        "Within one `load_window`, frames and their intermissions took more than `max_load` of the time.";
}
