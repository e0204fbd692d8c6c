//! The comments that say what pcapng has no field for.

use std::str::FromStr;

use crate::TIME_LIMIT_NS;
use crate::owned_event::OwnedEvent;
use crate::printable;

pub(super) const HOLE: &str = "Frames before this point were left out on purpose.";
pub(super) const UNTIMED: &str = "This frame was recorded without a time stamp.";
/// On a section.
pub(super) const END_PROMISE: &str = "If this recording is whole, it closes with its end time.";
/// On an interface, followed by the number.
pub(super) const RESOLUTION: &str = "Time resolution of the source, in nanoseconds: ";

/// On a statistics block.
pub(super) const CARRIER_LOST: &str = "The interface has no carrier.";
pub(super) const CARRIER_REGAINED: &str = "The interface has a carrier again.";
/// Followed by the number.
pub(super) const CLOCK_STEP: &str = "The wall clock was stepped, in nanoseconds: ";

/// On a name resolution block, which needs no interface and takes no frame number.
pub(super) const TRUNCATED: &str = "The source's last record is cut short.";
/// Followed by the cause.
pub(super) const INCOMPLETE: &str = "The source lacks its end: ";
/// Followed by the line's number, a colon and the cause.
pub(super) const UNREADABLE: &str = "A line of the source cannot be read: ";

/// On either, followed by their number, a colon and what they are.
pub(super) const LEFT_OUT: &str = "Records of the source that were not read: ";
/// The most that one comment counts. Each is an event again, so this bounds what a few bytes can cost a reader.
pub(super) const LEFT_OUT_AT_ONCE: usize = 1024;

/// What follows `prefix` in a comment that starts with it.
pub(super) fn text_after<'a>(prefix: &str, comment: &'a [u8]) -> Option<&'a str> {
    str::from_utf8(comment.strip_prefix(prefix.as_bytes())?).ok()
}

/// The number in a comment that is `prefix` and a number.
pub(super) fn number_after<T: FromStr>(prefix: &str, comment: &[u8]) -> Option<T> {
    text_after(prefix, comment)?.parse().ok()
}

/// The event that a comment stands for, and how many times. `interface` is that of its block, if it has one.
pub(super) fn event(interface: Option<u32>, comment: &[u8]) -> Option<(OwnedEvent, usize)> {
    if let Some(text) = text_after(LEFT_OUT, comment) {
        let count: usize = text.split_once(": ")?.0.parse().ok()?;
        let what = "some records of the original";
        return Some((OwnedEvent::LeftOut { interface, what }, count.min(LEFT_OUT_AT_ONCE)));
    }
    if let Some(text) = text_after(UNREADABLE, comment) {
        let (line, cause) = text.split_once(": ")?;
        return Some((
            OwnedEvent::Unreadable { line: line.parse().ok()?, cause: printable(cause).into() },
            1,
        ));
    }
    let interface = interface?;
    let event = match str::from_utf8(comment).ok()? {
        CARRIER_LOST => OwnedEvent::Carrier { interface, up: false },
        CARRIER_REGAINED => OwnedEvent::Carrier { interface, up: true },
        _ => {
            let step_ns = number_after::<i64>(CLOCK_STEP, comment)?;
            OwnedEvent::ClockStep { interface, step_ns: step_ns.clamp(-TIME_LIMIT_NS, TIME_LIMIT_NS) }
        }
    };
    Some((event, 1))
}
