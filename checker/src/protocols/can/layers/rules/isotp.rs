//! The rules of ISO-TP, and of UDS on top of it.

use crate::outcome::{Protocol, rules};

pub static PROTOCOL: Protocol = Protocol::new("isotp", "ISO-TP", RULES);

rules! {
    SEQUENCE, "isotp.sequence", Order, Error, "A consecutive frame has the wrong number",
        "Names its identifier. The rest of the transfer is skipped.";
    FLOW, "isotp.flow", Order, Error, "A consecutive frame came where flow control was due",
        "Names the sender's identifier.";
    TIMEOUT, "isotp.timeout", Absence, Error, "A transfer stopped",
        "Names the identifier whose flow control or next consecutive frame stayed away for longer than `timeout`. A \
         wait frame starts that time afresh. An answer to a functional request needs no flow control. With a bus \
         file, the waits of transfers that are broken off add up until one is whole.";
    UDS_TIMEOUT, "uds.timeout", Absence, Error, "A request got no answer",
        "Names the server's identifier. A physical request that wants an answer had none within P2*, from a server \
         that has answered before or that the bus file lists. A listed one owes an answer to each request.";
    INTERRUPTED, "isotp.interrupted", Order, Warning, "A new message broke off a transfer",
        "Names the sender of a single or first frame while its own transfer was open.";
    STMIN, "isotp.stmin", Time, Warning, "Consecutive frames came too fast",
        "Names the sender. Two frames of one block were closer than the receiver's STmin. Counted once for each transfer.";
    OVERFLOW, "isotp.overflow", Content, Warning, "The receiver has no room for a message",
        "Names the receiver's identifier.";
    LATE, "uds.late", Time, Warning, "An answer came late",
        "Names the server's identifier. The answer started later than P2, or than P2* after \"response pending\". The \
         times that a server states for its session replace the usual ones, and never loosen the bus file's.";
    NEGATIVE, "uds.negative", Content, Info, "A server refused a request",
        "Names the server's identifier, the service and the reason. The same refusal is one finding.";
}
