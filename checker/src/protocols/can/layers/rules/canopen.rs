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
        "Its own last heartbeat said so, and it has not been started since.";
    SDO_TIMEOUT, "canopen.sdo-timeout", Absence, Error, "A node did not answer an SDO request",
        "It has been heard before, and sent nothing within `sdo_timeout`, or its client aborted with 0x05040000. An \
         unanswered read of 0x1000 is a scan, and no fault.";
    SDO_TOGGLE, "canopen.sdo-toggle", Order, Error, "An SDO segment is out of order",
        "Names the server's node. A segment's toggle bit, or its number in a block, is wrong.";
    SDO_ABORT, "canopen.sdo-abort", Content, Warning, "An SDO transfer was aborted",
        "Names the server's node, the object and the reason. The same code from one node is one finding.";
    EMERGENCY, "canopen.emergency", Content, Warning, "A node sent an emergency",
        "Its code is not 0. The same code from one node is one finding.";
}
