//! ITP's rules.

use crate::outcome::{Protocol, rules};

pub(super) static PROTOCOL: Protocol = Protocol { has_carrier: true, ..Protocol::new("itp", "ITP", RULES) };

rules! {
    MALFORMED, "itp.malformed", Content, Error, "A burst is no packet",
        "It is not whole words, has an unknown sync, does not start with a header pair, has a `count` over 1024, or \
         has another number of words than a good header says. The sender is named in the last case, if CRC1 \
         vouches for it. The machine synchronises again.";
    HEADER_CRC, "itp.header-crc", Content, Error, "A header's checksum is wrong",
        "CRC1 does not match. The header is not believed, and the machine synchronises again.";
    UNKNOWN_NODE, "itp.unknown-node", Content, Error, "The sender is not in the order",
        "The packet's `source` is not in `order`. It does not move the turn.";
    ORDER, "itp.order", Order, Error, "A node sent before its turn",
        "Names the sender. With k nodes between it and the last one in turn, the gap was shorter than k timeouts. \
         Two nodes that swap places are one finding.";
    LATE, "itp.late", Time, Error, "A node sent after its turn",
        "Names the sender. With k nodes between it and the last one in turn, the gap was longer than k + 1 \
         timeouts. The packet counts as in turn.";
    DATA_CRC, "itp.data-crc", Content, Error, "A packet's data checksum is wrong",
        "Names the sender. CRC2 does not match; the header is believed and the packet counts as in turn.";
    TIMEOUT, "itp.timeout", Absence, Error, "A node fell silent",
        "Names a node, not yet known to be dead, that an in-turn packet passes over, or that the ring skips in four \
         cycles running.";
    SLOW_REJOIN, "itp.slow-rejoin", Content, Error, "A node took too long to come back",
        "Names a dead node that sends in its turn again: after more than `max_outage`, or more than `max_resync` after \
         its first packet out of turn.";
    REJOIN, "itp.rejoin", Absence, Info, "A dead node is back",
        "Names a dead node that sends in its turn.";
}
