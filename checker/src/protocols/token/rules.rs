//! The controller token bus's rules. T is a frame's duration, and an interval is 1.5 T unless `interval` is given.

use crate::outcome::{Protocol, rules};

pub(super) static PROTOCOL: Protocol =
    Protocol { has_carrier: true, ..Protocol::new("token", "controller token bus", RULES) };

rules! {
    MALFORMED, "token.malformed", Content, Error, "A frame breaks the layout",
        "It is not `frame` bytes long or, with a good checksum, has an unknown type, a type of the other mode, or a \
         `length` over the payload's. No node is named, and the machine synchronises again.";
    CRC, "token.crc", Content, Error, "A frame's checksum is wrong",
        "The frame is not believed. No node is named, and the machine synchronises again.";
    LISTENER, "token.listener", Content, Error, "A listener sent",
        "Names the sender, which is in `listeners`. The frame is ignored.";
    ORDER, "token.order", Order, Error, "A node sent without the right to",
        "Names the sender. It does not hold the token, or the middle of its frame is in no interval of its own, or \
         it sends an `ndt` or `st` and is not the monitor. The frame is ignored, but a monitor that takes the token \
         back too early is followed.";
    HOLD, "token.hold", Order, Error, "A node sent twice in one turn",
        "Names the sender of a second data frame. Nothing more is reported about that turn's timing.";
    PASS, "token.pass", Order, Error, "The token went to the wrong node",
        "Names the sender of a `mat` to another node than the next entry. The machine follows it to that node's \
         next entry, or else synchronises again.";
    DISCOVERY, "token.discovery", Order, Error, "The monitor does not look for the dead nodes",
        "Names the monitor. A cycle ended with no `ndt` though nodes are dead, the `ndt` lists others than the dead, or \
         a second one takes the place of the next cycle.";
    SCHEDULE, "token.schedule", Order, Error, "A token carries the wrong schedule",
        "Names the sender. A `mat` changed on its way, or the monitor's `mat` or `st` is not the schedule that is \
         due. The machine goes by the schedule as sent.";
    SLOT, "token.slot", Time, Error, "A frame starts outside its time",
        "Names the sender, whose turn it is. Data or `alive` must start within the guard time, by default 0.5 T, and the \
         `mat` within one interval. Raised once for each turn.";
    CYCLE, "token.cycle", Order, Error, "The cycle is too long or too short",
        "Names the monitor. The time between two `st` is not `cycle`.";
    TIMEOUT, "token.timeout", Absence, Error, "A node fell silent",
        "Names the silent node. Explicit mode: the monitor took over after its `timeout`, or overran its interval. \
         Virtual mode: the node sent nothing in `silent_cycles` scheduled cycles running. In both, a token \
         that is missing while the others go on is its sender's.";
    REQUEST, "token.request", Time, Warning, "A request for bandwidth was ignored",
        "Names a node that set `request` in the last cycle. This `st` has no extra entry for it, though one more \
         would fit in 32 entries and in `cycle`.";
    UNKNOWN_NODE, "token.unknown-node", Content, Warning, "An interval goes to an address in no list",
        "Names that address. It has an extra entry in an `st`, and is not the monitor, nor in `schedules` or `sporadic`.";
    PRIORITY, "token.priority", Order, Warning, "Periodic traffic waited behind other traffic",
        "Names a node that sends sporadic or aperiodic data in its scheduled entry, and later in the same cycle periodic \
         data in an extra entry.";
    ABSENT, "token.absent", Absence, Error, "A node was already dead",
        "Names a node that the monitor had given up before the machine first synchronised, or a monitor that \
         starts late or never.";
    REJOIN, "token.rejoin", Absence, Info, "A dead node is back",
        "Names a dead node that sends in its own interval.";
}
