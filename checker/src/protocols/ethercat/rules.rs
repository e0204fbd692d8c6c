//! EtherCAT's rules.

use crate::outcome::{Protocol, rules};

pub(super) const BITRATE: u64 = 100_000_000;

pub(super) static PROTOCOL: Protocol = Protocol {
    fastest_bitrate: Some(BITRATE),
    is_full_duplex: true,
    ..Protocol::new("ethercat", "EtherCAT", RULES)
};

rules! {
    MALFORMED, "ethercat.malformed", Content, Error, "A datagram does not fit its frame",
        "It runs past the length that the frame states, or past the frame's end, or has not the length with which \
         it went out. No slave is named, and the frames that were under way are forgotten.";
    LOST, "ethercat.lost", Absence, Error, "Process data did not return",
        "A frame with process data has not returned when a later one does, or after 100 ms. The finding sits on \
         the frame that proves it, and losses in a row are one finding.";
    SLAVES, "ethercat.slaves", Absence, Error, "Slaves have left the line",
        "Once the bus has been started, a broadcast passes fewer slaves than the one before, or than `slaves`.";
    STATE, "ethercat.state", Content, Error, "A slave refused a state or left it",
        "Once the bus has been started, a slave sets its error flag, leaves OP unasked, or is not in the state \
         asked for after 10 s, or after 1 s if the master then gives up. Names the slave and its status code if \
         the master reads them within 10 s. One finding until the slave recovers.";
    WKC, "ethercat.wkc", Absence, Error, "A slave did not take part in the process data",
        "A stream returns with a working counter below its `wkc`, below what the FMMUs of slaves in OP give, or \
         below the highest since the last change of state. One finding for the streams of a frame, until they recover.";
    WATCHDOG, "ethercat.watchdog", Time, Warning => Error, "Process data paused for longer than the watchdog",
        "While a slave is in OP, an LWR or LRW stream whose period is shorter than the watchdog pauses for longer. \
         It is an error for a listed stream with a `cycle`, or with no list for one that has kept `cycle`. Such \
         a stream must not stop while other frames go on, and a listed one must start in time. Where no slave's watchdog is known to guard it, it \
         may pause for three cycles if that is longer.";
    CYCLE, "ethercat.cycle", Time, Warning, "A cycle was too long",
        "An interval of a stream is over 1.5 periods. The period is `cycle`, or else the median of the latest \
         intervals if those are regular. Long cycles in a row are one finding.";
    LATE, "ethercat.late", Time, Warning, "Process data returned late",
        "They took longer than their period to return.";
    LINK, "ethercat.link", Absence, Warning, "The line damages or loses frames",
        "Names a slave whose count of damaged frames or lost links rises. Also raised, with no slave, when a frame \
         without process data does not return, unless it only sets the clocks.";
    MAILBOX, "ethercat.mailbox", Content, Warning, "A slave complains in its mailbox",
        "Names a slave that sends an SDO abort, an emergency or a mailbox error. One finding for each slave and kind.";
}
