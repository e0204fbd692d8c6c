//! What the masters' stamps count: the time since the cycle began, or a clock that runs on and wraps.

use super::settings::Settings;

/// What the clock showed, in nanoseconds, when a cycle began at `origin` by the recorder's clock.
#[derive(Clone, Copy, Debug, Default)]
struct Anchor {
    origin: i64,
    count: i64,
}

#[derive(Clone, Debug)]
pub(super) struct Stamps {
    unit: i64,
    wrap: i64,
    cycle: i64,
    /// `None` until the bus file or the traffic has told. Within a clock's first cycle both kinds look alike.
    pub is_free_running: Option<bool>,
    anchor: Anchor,
}

/// The same difference on a dial of this size, within half a turn either way.
pub(super) fn nearest(difference: i64, turn: i64) -> i64 {
    (difference + turn / 2).rem_euclid(turn) - turn / 2
}

impl Stamps {
    pub fn new(settings: &Settings) -> Self {
        Self {
            unit: settings.stamp_unit_ns,
            wrap: (i64::from(settings.layout.stamp.max()) + 1) * settings.stamp_unit_ns,
            cycle: settings.cycle_ns(),
            is_free_running: settings.is_free_running,
            anchor: Anchor::default(),
        }
    }

    pub fn time(&self, stamp: u32) -> i64 {
        i64::from(stamp) * self.unit
    }

    /// How much more a free-running clock counted from one stamp to another than `passed`.
    pub fn gain(&self, earlier: u32, later: u32, passed: i64) -> i64 {
        nearest(self.time(later) - self.time(earlier) - passed, self.wrap)
    }

    /// Takes it that `stamp` is right about a frame that ended at `end`, in the cycle that began at `origin`.
    pub fn anchor(&mut self, stamp: u32, origin: i64, end: i64) {
        self.anchor = Anchor { origin, count: self.time(stamp) - (end - origin) };
    }

    /// What a free-running clock should show at `origin`, which is about the start of a cycle.
    fn count_at(&self, origin: i64) -> i64 {
        let passed = origin - self.anchor.origin;
        (self.anchor.count + passed - nearest(passed, self.cycle)).rem_euclid(self.wrap)
    }

    /// How far a master's clock is ahead, if its stamp is about a frame that ended at `end`, in the cycle that began
    /// at `origin`. While the stamps' kind is not known, one that only a free-running clock explains is taken so.
    pub fn skew(&self, stamp: u32, origin: i64, end: i64, allowed: i64) -> i64 {
        let in_cycle = self.time(stamp) - (end - origin);
        if self.is_free_running == Some(false) {
            return in_cycle;
        }
        let free = nearest(in_cycle - self.count_at(origin), self.wrap);
        if self.is_free_running == Some(true) || free.abs() <= allowed { free } else { in_cycle }
    }

    /// The same for a frame that may have been in the cycle before or after.
    pub fn least_skew(&self, stamp: u32, origin: i64, end: i64, allowed: i64) -> i64 {
        let skew = self.skew(stamp, origin, end, allowed);
        if self.is_free_running == Some(true) { skew } else { nearest(skew, self.cycle) }
    }

    /// Follows a stamp that was believed. By it, the cycle that it is about began at `origin`.
    pub fn follow(&mut self, stamp: u32, origin: i64, end: i64) {
        let count = self.count_at(origin);
        if self.is_free_running.is_none() && count != 0 {
            self.is_free_running = Some(self.time(stamp) != end - origin);
        }
        self.anchor = Anchor { origin, count };
    }
}
