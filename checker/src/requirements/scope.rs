//! When a case is judged: `while`, `after`, `until`, `for` and `settle`.

use super::referee::Since;
use crate::bus_file::ScopeRules;

#[derive(Clone, Copy, Debug)]
enum Phase {
    Closed,
    Settling { opens: i64, cause: Since },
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
    /// Whether its machine has a `start`, and its opening is the first since a gap.
    pub ignores_start: bool,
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
            ignores_start: false,
            phase: Phase::Closed,
        }
    }

    /// When it opened, if it is open.
    pub fn opened(&self) -> Option<&Since> {
        if let Phase::Open(since) = &self.phase { Some(since) } else { None }
    }

    /// Whether it will do as `other` does.
    pub fn is_like(&self, other: &Self) -> bool {
        let time = |scope: &Self| match scope.phase {
            Phase::Closed => None,
            Phase::Settling { opens: time, .. } | Phase::Open(Since { time, .. }) => Some(time),
        };
        self.is_triggered == other.is_triggered
            && time(self) == time(other)
            && self.ignores_start == other.ignores_start
    }

    /// Opens or closes it, as `is_true` and `is_triggered` now say. It opens `settle` after the frame at `now`.
    #[inline]
    pub fn follow(&mut self, settle: i64, now: impl FnOnce() -> Since) -> Option<Change> {
        match (&self.phase, self.is_true && self.is_triggered) {
            (Phase::Closed, true) if settle == 0 => {
                self.phase = Phase::Open(now());
                Some(Change::Opened)
            }
            (Phase::Closed, true) => {
                let now = now();
                self.phase = Phase::Settling { opens: now.time + settle, cause: now };
                None
            }
            (Phase::Settling { .. }, false) => {
                self.phase = Phase::Closed;
                None
            }
            (Phase::Open(_), false) => {
                self.phase = Phase::Closed;
                self.ignores_start = false;
                Some(Change::Closed)
            }
            _ => None,
        }
    }

    /// When it next opens or closes by itself.
    pub fn due(&self) -> Option<i64> {
        match self.phase {
            Phase::Settling { opens, .. } => Some(self.ends.map_or(opens, |ends| ends.min(opens))),
            _ => self.ends,
        }
    }

    /// That time has passed.
    pub fn run_out(&mut self) -> Option<Change> {
        if let Phase::Settling { opens, mut cause } = self.phase
            && self.ends.is_none_or(|ends| opens < ends)
        {
            cause.time = opens;
            self.phase = Phase::Open(cause);
            return Some(Change::Opened);
        }
        let ended = self.ends.take()?;
        self.is_triggered = false;
        self.follow(0, || Since::time(ended))
    }
}
