//! NMEA 2000's rules.

use crate::outcome::{Protocol, rules};

pub static PROTOCOL: Protocol = Protocol::new("nmea2000", "NMEA 2000", RULES);

rules! {
    FAST_PACKET, "nmea2000.fast-packet", Order, Error, "A frame of a fast packet is missing or out of order",
        "Names the sender. A frame has the wrong number or too few bytes, or the next one stays away for 750 ms. \
         The rest of the packet is skipped.";
}
