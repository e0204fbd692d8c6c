//! When a case is judged: `while`, `after`, `until`, `for` and `settle`.

use super::referee::Since;
use crate::bus_file::ScopeRules;

#[derive(Clone, Copy, Debug)]
enum Phase {
    Closed,
    /// It opens at this time, because of that frame.
    Settling(i64, Since),
    Open(Since),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Scope {
    /// Whether `while` was true when it was last fresh and known.
    pub is_true: bool,
    /// Whether `after` has fired, and `until` has not since.
    pub is_triggered: bool,
    /// When `for` ends.
    pub ends: Option<i64>,
    /// Whether its opening is the first since a gap.
    pub follows_gap: bool,
    phase: Phase,
}

/// What the pattern must be told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Change {
    Opened,
    Closed,
}

impl Scope {
    /// As it is before the first frame, or before the first after a gap.
    pub fn new(rules: &ScopeRules, follows_gap: bool) -> Self {
        // An `until` may have been lost in the gap.
        let is_triggered = rules.after.is_none() && !(follows_gap && rules.until.is_some());
        Self {
            is_true: rules.condition.is_none(),
            is_triggered,
            ends: None,
            follows_gap,
            phase: Phase::Closed,
        }
    }

    /// When it opened, if it is open.
    pub fn opened(&self) -> Option<Since> {
        if let Phase::Open(since) = self.phase { Some(since) } else { None }
    }

    /// Whether it will do as `other` does.
    pub fn is_like(&self, other: &Self) -> bool {
        let time = |scope: &Self| match scope.phase {
            Phase::Closed => None,
            Phase::Settling(time, _) | Phase::Open(Since { time, .. }) => Some(time),
        };
        self.is_triggered == other.is_triggered
            && time(self) == time(other)
            && self.follows_gap == other.follows_gap
    }

    /// Opens or closes it, as `is_true` and `is_triggered` now say. It opens `settle` after the frame at `now`.
    #[inline]
    pub fn follow(&mut self, settle: i64, now: impl FnOnce() -> Since) -> Option<Change> {
        match (self.phase, self.is_true && self.is_triggered) {
            (Phase::Closed, true) if settle == 0 => {
                self.phase = Phase::Open(now());
                Some(Change::Opened)
            }
            (Phase::Closed, true) => {
                let now = now();
                self.phase = Phase::Settling(now.time + settle, now);
                None
            }
            (Phase::Settling(..), false) => {
                self.phase = Phase::Closed;
                None
            }
            (Phase::Open(_), false) => {
                self.phase = Phase::Closed;
                self.follows_gap = false;
                Some(Change::Closed)
            }
            _ => None,
        }
    }

    /// When it next opens or closes by itself.
    pub fn due(&self) -> Option<i64> {
        match self.phase {
            Phase::Settling(opens, _) => Some(self.ends.map_or(opens, |ends| ends.min(opens))),
            _ => self.ends,
        }
    }

    /// That time has passed.
    pub fn run_out(&mut self) -> Option<Change> {
        if let Phase::Settling(opens, mut since) = self.phase
            && self.ends.is_none_or(|ends| opens < ends)
        {
            since.time = opens;
            self.phase = Phase::Open(since);
            return Some(Change::Opened);
        }
        let ended = self.ends.take()?;
        self.is_triggered = false;
        self.follow(0, || Since::time(ended))
    }
}
