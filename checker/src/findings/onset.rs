//! When a fault began and ended, as far as its subject's frames show.

use crate::time::SECOND;

/// Control units on one supply stop within about this time of each other, and stay away for longer.
pub(crate) const SUPPLY_TIME: i64 = SECOND;

/// A fault began at some time from `earliest` to `latest`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Onset {
    /// What several subjects do that begin together, as in "never came".
    pub(super) verb: &'static str,
    pub(super) earliest: i64,
    pub(super) latest: i64,
    pub(super) end: Option<Return>,
    is_stop: bool,
}

/// A subject that was `away` for so long could send again at some time from `earliest` to `latest`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Return {
    pub away: i64,
    pub earliest: i64,
    pub latest: i64,
}

impl Onset {
    pub fn between(verb: &'static str, earliest: i64, latest: i64) -> Self {
        Self { verb, earliest, latest, end: None, is_stop: false }
    }

    /// A fault that was there from the start.
    pub fn throughout(verb: &'static str) -> Self {
        Self::between(verb, 0, 0)
    }

    /// The subject was last heard at `heard`, and should have been again within `longest`.
    pub fn of_stop(heard: i64, longest: i64) -> Self {
        Self { is_stop: true, ..Self::between("stopped together", heard, heard + longest) }
    }

    /// It was heard again at `time`.
    pub fn ended(self, time: i64) -> Self {
        let longest = self.latest - self.earliest;
        let end = Return { away: time - self.earliest, earliest: time - longest, latest: time };
        Self { end: Some(end), ..self }
    }

    /// What both have in common, if they can have begun at the same time and, if both are over, ended so.
    pub(super) fn shared_with(&self, other: &Self) -> Option<Self> {
        let earliest = self.earliest.max(other.earliest);
        let latest = self.latest.min(other.latest);
        if self.verb != other.verb || earliest > latest {
            return None;
        }
        let (Some(own), Some(other)) = (self.end, other.end) else {
            return Some(Self { earliest, latest, end: None, ..*self });
        };
        let end = Return {
            away: own.away.min(other.away),
            earliest: own.earliest.max(other.earliest),
            latest: own.latest.min(other.latest),
        };
        (end.earliest <= end.latest).then_some(Self { earliest, latest, end: Some(end), ..*self })
    }

    /// Whether both look like a supply that was switched off: for good, or both for a while.
    pub(super) fn shares_supply_with(&self, other: &Self) -> bool {
        let is_long = |onset: &Self| onset.is_stop && onset.end.is_none_or(|end| end.away > SUPPLY_TIME);
        is_long(self)
            && is_long(other)
            && self.end.is_some() == other.end.is_some()
            && other.earliest <= self.latest + SUPPLY_TIME
            && self.earliest <= other.latest + SUPPLY_TIME
    }
}
