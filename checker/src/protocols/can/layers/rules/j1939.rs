//! J1939's rules.

use crate::outcome::{Protocol, rules};

pub static PROTOCOL: Protocol = Protocol::new("j1939", "J1939", RULES);

rules! {
    SEQUENCE, "j1939.sequence", Order, Error, "A data packet is out of place",
        "Names its sender. It has the wrong number, is short or left out, or no CTS or sound offset frame allowed it. \
         The rest of the transfer is skipped.";
    CONTROL, "j1939.control", Order, Error, "A control frame breaks the transport's rules",
        "Names its sender. An RTS, BAM, CTS or acknowledgement is short, comes out of turn, or has a PGN, size or packet \
         number that does not fit the transfer. The rest of the transfer is skipped.";
    TIMEOUT, "j1939.timeout", Absence, Error, "A transfer stopped",
        "Names the node that owed the next frame: a packet for 750 ms, the first packet after a CTS, a CTS or the \
         acknowledgement for 1,250 ms, or anything on a held connection for 1,050 ms. An abort for that is part of it.";
    CANNOT_CLAIM, "j1939.cannot-claim", Absence, Error, "A node has no address",
        "It has lost its claim, and says so from the null address, 254.";
    PACE, "j1939.pace", Time, Warning, "A broadcast's packets come too fast",
        "Names its sender. On average they are under 10 ms apart, so receivers may miss them.";
    ABORT, "j1939.abort", Content, Warning, "A node aborted a transfer",
        "Names who aborted, and the reason, even if no connection was open. The same reason is one finding.";
    CONFLICT, "j1939.address-conflict", Content, Warning, "Two nodes claim one address",
        "Names the address, and says which NAME kept it on the bus and where the other went.";
    DTC, "j1939.dtc", Content, Info, "A node reports a trouble code",
        "Names the node. DM1 shows this SPN and FMI for the first time.";
}
