//! The rules of ISO-TP, and of UDS on top of it.

use crate::outcome::{Protocol, rules};

pub static PROTOCOL: Protocol = Protocol::new("isotp", "ISO-TP", RULES);

rules! {
    SEQUENCE, "isotp.sequence", Order, Error, "A consecutive frame has the wrong number",
        "Names its identifier. The rest of the transfer is skipped.";
    FLOW, "isotp.flow", Order, Error, "A consecutive frame came where flow control was due",
        "Names the sender's identifier. Where the recording lacks the receiver's other frames too, it is no fault.";
    MALFORMED, "isotp.malformed", Content, Error, "A frame does not fit its stated length, or is no valid flow control",
        "Names its identifier. A single or first frame's length is impossible, a consecutive frame is not as long as the \
         first or comes after the last, or flow control is cut short or has an unknown status.";
    TIMEOUT, "isotp.timeout", Absence, Error, "A transfer stopped",
        "Names the identifier whose flow control or next consecutive frame stayed away for longer than `timeout`. A \
         wait frame starts that time afresh. An answer to a functional request needs no flow control. With a bus \
         file, the waits of transfers that are broken off add up until one is whole.";
    UDS_TIMEOUT, "uds.timeout", Absence, Error, "A request got no answer",
        "Names the server's identifier. A physical request that wants an answer had none within P2*, from a server \
         that has answered before or that the bus file lists. A listed one owes an answer to each request.";
    ECHO, "uds.echo", Absence, Error, "A request got the answer to something else",
        "Names the server's identifier. The answer repeats another service, sub-function, identifier, routine, block \
         counter or address than any request that is unanswered, and the right one does not follow.";
    FUNCTIONAL, "isotp.functional", Content, Warning, "A part of a transfer went to all servers",
        "Names the functional identifier, which is only for single frames. It carried a first frame or flow control.";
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
