//! CANopen's rules.

use crate::outcome::{Protocol, rules};

pub static PROTOCOL: Protocol = Protocol::new("canopen", "CANopen", RULES);

rules! {
    HEARTBEAT, "canopen.heartbeat", Absence, Error, "A node is gone",
        "Its heartbeat stayed away for `missing` periods, it left a guard request unanswered, or it is listed and never \
         sent. What else it does not send is part of this finding, and so is its next boot-up.";
    REBOOT, "canopen.reboot", Absence, Error, "A running node booted by itself",
        "No NMT reset was for it. What it stops sending is part of this finding.";
    NMT, "canopen.nmt", Content, Error, "A node did not take the state that it was told",
        "Its second heartbeat after an NMT command shows another state.";
    PDO_STATE, "canopen.pdo-state", Content, Error, "A node sent process data while it was not operational",
        "Its own last heartbeat said so, and it has not been started since. A pre-operational node may start itself, so \
         there its next heartbeat decides.";
    SDO_TIMEOUT, "canopen.sdo-timeout", Absence, Error, "A node did not answer an SDO request",
        "It has been heard before, and sent nothing within `sdo_timeout`, or its client aborted with 0x05040000. An \
         unanswered read of 0x1000 is a scan, and no fault. Nor need a stopped node answer.";
    SDO_TOGGLE, "canopen.sdo-toggle", Order, Error, "An SDO segment is out of order",
        "Names the server's node. A segment's toggle bit, or its number in a block, is wrong.";
    SDO_SIZE, "canopen.sdo-size", Content, Error, "An SDO transfer does not keep a stated size",
        "Names the server's node. It ended with more or fewer bytes than its first frame stated, or its receiver asked \
         for blocks of an impossible size.";
    SDO_CRC, "canopen.sdo-crc", Content, Error, "An SDO block transfer was accepted with a wrong CRC",
        "Names the server's node. Both ends asked for a CRC, it does not fit the bytes that were sent, and the receiver \
         did not abort. A transfer of over 64 KiB is not judged.";
    GUARD_TOGGLE, "canopen.guard-toggle", Order, Error, "A guard answer's toggle bit did not change",
        "It is the same as in the node's answer to the request before. A node that never sets it is taken to send \
         heartbeats.";
    STATE, "canopen.state", Content, Warning, "A node left its state with no command",
        "It was operational, or is now stopped, and it has sent no emergency that would say why.";
    SDO_FRAME, "canopen.sdo-frame", Content, Warning, "An SDO frame does not fit its transfer",
        "Names the server's node. It kept answering with no request open, or its answer was for something else, or it \
         ignored a request of fewer than eight bytes, as it may.";
    SDO_ABORT, "canopen.sdo-abort", Content, Warning, "An SDO transfer was aborted",
        "Names the server's node, the object and the reason. The same code from one node is one finding.";
    EMERGENCY, "canopen.emergency", Content, Warning, "A node sent an emergency",
        "Its code is not 0. The same code from one node is one finding.";
}
