//! Noticing that the whole bus has stopped.

use crate::measurements::Nearest;
use crate::outcome::Margin;
use crate::outcome::shared_rules::BUS_SILENT;
use crate::time::{LONGEST_NS, SECOND, TIME_LIMIT, clamp_time};

/// Later than any frame, so that no time is a silence since then.
const NEVER: i64 = TIME_LIMIT + 1000 * LONGEST_NS;
/// A recorder starts, reads and stops its interfaces one after another, within this time. dumpcap reads each that often.
pub(crate) const INTERFACE_SKEW: i64 = SECOND;

/// A record that shows that the recorder was still running.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Witness {
    pub frame: u64,
    pub time: i64,
}

#[derive(Clone, Debug)]
pub(crate) struct Silence {
    limit: Option<i64>,
    tolerance: i64,
    /// The end of the last frame, while a silence after it would be a finding.
    since: i64,
    /// Only a longer quiet needs a look. One comparison is then all that most frames cost.
    notable: i64,
    longest: Nearest,
    /// The first record of another interface that showed a silence, or with no limit of the
    /// latest. Its clock may not be ours.
    witness: Option<Witness>,
    witnesses_are_sound: bool,
}

impl Silence {
    pub fn new(limit: Option<i64>, tolerance: i64) -> Self {
        Self {
            limit,
            tolerance,
            since: NEVER,
            notable: first_notable(limit),
            longest: Nearest::default(),
            witness: None,
            witnesses_are_sound: true,
        }
    }

    pub fn limit(&self) -> Option<i64> {
        self.limit
    }

    pub fn set_limit(&mut self, limit: Option<i64>) {
        self.limit = limit;
        self.notable = first_notable(limit);
    }

    /// A frame of the bus has ended. No silence counts until the bus is known to be there.
    pub fn restart(&mut self, end: i64, is_there: bool) {
        self.since = if is_there { end } else { NEVER };
    }

    /// Counts the silence from so much later, as the clock was set or dropped frames may have filled that time.
    pub fn postpone(&mut self, time: i64) {
        if self.since != NEVER {
            self.since = clamp_time(self.since.saturating_add(time));
        }
    }

    /// Dropped frames explain no silence after `now`.
    pub fn begin_by(&mut self, now: i64) {
        if self.since != NEVER {
            self.since = self.since.min(now);
        }
    }

    /// Stops watching until the next frame, and returns the witness.
    pub fn stop(&mut self) -> Option<Witness> {
        self.since = NEVER;
        self.witness.take()
    }

    /// The length of the silence that lasts until `time`, if it is too long.
    pub fn until(&self, time: i64) -> Option<i64> {
        let quiet = time - self.since;
        (quiet > self.limit? + self.tolerance).then_some(quiet)
    }

    /// The same for a record of the bus's own interface, whose clock is the bus's.
    #[inline]
    pub fn before(&mut self, start: i64, frame: u64) -> Option<i64> {
        if start - self.since > self.notable { self.measure(start, frame) } else { None }
    }

    #[cold]
    fn measure(&mut self, start: i64, frame: u64) -> Option<i64> {
        if start - self.since <= self.provable() && self.witness.take().is_some() {
            self.witnesses_are_sound = false;
        }
        let Some(limit) = self.limit else {
            self.witness = None;
            self.notable = first_notable(None);
            return None;
        };
        let quiet = start - self.since;
        self.longest.at_most(quiet, limit, frame, None);
        self.notable = self.margin().map_or(quiet, |margin| margin.worst).min(limit);
        self.until(start)
    }

    /// The shortest silence that another interface's record can prove.
    fn provable(&self) -> i64 {
        self.limit.unwrap_or(INTERFACE_SKEW) + self.tolerance
    }

    /// Takes a record that is not the bus's own. Returns the time before which no other can prove anything.
    pub fn witness(&mut self, frame: Option<u64>, time: i64) -> i64 {
        if let Some(frame) = frame
            && (self.witness.is_none() || self.limit.is_none())
            && time - self.since > self.provable()
        {
            self.witness = Some(Witness { frame, time });
            self.notable = -LONGEST_NS;
        }
        self.since.min(time) + self.provable()
    }

    /// At the capture's end: the witness, unless one was ever wrong.
    pub fn witnessed(&self) -> Option<Witness> {
        if self.witnesses_are_sound { self.witness } else { None }
    }

    pub fn margin(&self) -> Option<Margin> {
        self.longest.margin(&BUS_SILENT)
    }
}

fn first_notable(limit: Option<i64>) -> i64 {
    if limit.is_some() { -LONGEST_NS } else { i64::MAX }
}
