//! What each of a periodic message's intervals is held to.

use super::settings::{Message, Origin};
use crate::findings::{Basis, MOST_LOST_IN_A_ROW, Wording, says};
use crate::machine::Observer;
use crate::time::{Elapsed, times};

#[derive(Clone, Copy, Debug)]
pub(super) struct Rhythm {
    pub basis: Basis,
    /// Whether the message may start late and stop.
    pub is_optional: bool,
    pub period: i64,
    /// `None` if it may come early.
    pub shortest: Option<i64>,
    pub longest: i64,
    pub lost_after: i64,
}

impl Rhythm {
    /// It is lost after `missing` periods.
    pub fn of(message: &Message, missing: f64) -> Option<Self> {
        let period = message.period_ns?;
        let periods = |factor: f64| (period as f64 * factor).min(1e17) as i64;
        Some(Self {
            basis: if message.is_hunch {
                Basis::Hunch
            } else {
                Basis::of(message.origin == Origin::Declared)
            },
            is_optional: message.optional,
            period,
            shortest: (!message.event).then(|| period - periods(message.jitter)),
            longest: period + periods(message.jitter),
            lost_after: periods(missing),
        })
    }

    pub fn is_promised(&self) -> bool {
        self.basis == Basis::Promise
    }

    /// Whether the message is sent for as long as the bus is up, so that its silence says something about the bus.
    pub fn speaks_for_bus(&self) -> bool {
        !self.is_optional && self.basis != Basis::Hunch
    }

    pub fn is_late(&self, interval: i64, observer: &Observer) -> bool {
        observer.timing.longer(interval, self.longest)
    }

    pub fn is_early(&self, interval: i64, observer: &Observer) -> bool {
        self.shortest.is_some_and(|shortest| observer.timing.shorter(interval, shortest))
    }

    /// Adds when the frame after the one at `heard` was due.
    pub fn with_due(&self, wording: Wording, heard: i64) -> Wording {
        wording.due(heard + self.shortest.unwrap_or(0).max(0), heard + self.longest)
    }

    /// The words for an interval that is off, and ends `now`.
    pub fn describe_off(&self, interval: i64, now: i64) -> Wording {
        let how = if interval > self.period { "late" } else { "early" };
        let shortest = Elapsed(self.shortest.unwrap_or(0).max(0));
        let wording = says(format!("came {} {how}", Elapsed((interval - self.period).abs()))).versus(
            format!("an interval of {shortest} to {}", Elapsed(self.longest)),
            format!("one of {}", Elapsed(interval)),
        );
        self.with_due(wording, now - interval)
    }
}

/// How many frames an interval lacks, if it is about a whole number of periods and they are few.
pub(super) fn lost_frames(interval: i64, period: i64) -> u64 {
    let is_near = |&lost: &u64| (interval - times(lost + 1, period)).abs() <= period / 3;
    (1..=MOST_LOST_IN_A_ROW).find(is_near).unwrap_or(0)
}
