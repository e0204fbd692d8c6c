//! What each of the five patterns does within an open scope.

use super::referee::Referee;
use super::view::View;
use crate::parts::NEVER;

/// The state that a machine is in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Entered {
    pub state: usize,
    /// How often it has entered any, which shows that it has entered the same one anew.
    pub entries: u64,
}

/// What the run keeps for a case: room, and a timer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Needs {
    /// How many waits or times it keeps.
    pub size: usize,
    /// The time after which something happens to it with no frame.
    pub due: i64,
}

impl Needs {
    pub const NONE: Self = Self { size: 0, due: NEVER };
}

/// How far one case has come in its pattern.
pub(super) trait Pattern {
    /// The scope has opened, at the referee's `opened`. `has_start` is false after a gap.
    fn begin(&mut self, _has_start: bool, _referee: &mut Referee<'_, '_>) {}

    fn judge(&mut self, view: &View<'_>, referee: &mut Referee<'_, '_>);

    /// Its next limit, without the tolerance.
    fn due(&self) -> Option<i64> {
        None
    }

    #[inline(always)]
    fn needs(&self, tolerance: i64) -> Needs {
        Needs { size: self.size(), due: self.due().map_or(NEVER, |due| due + tolerance) }
    }

    /// Judges a frame, and says what it needs after that.
    #[inline(always)]
    fn step(&mut self, view: &View<'_>, referee: &mut Referee<'_, '_>) -> Needs {
        self.judge(view, referee);
        self.needs(referee.run.clock.tolerance)
    }

    /// Runs out the limits that lie before `time`.
    fn expire(&mut self, _time: i64, _referee: &mut Referee<'_, '_>) {}

    /// Its oldest open waits, in words.
    fn waits(&self, _interfaces: &[String], _most: usize) -> Vec<String> {
        Vec::new()
    }

    /// How many triggers or steps wait for the next.
    fn open_waits(&self) -> usize {
        0
    }

    /// How many waits would stay undecided if the scope closed now. A running limit that could break is one too.
    fn undecided(&self) -> usize {
        self.open_waits()
    }

    /// How many waits or times it keeps.
    fn size(&self) -> usize {
        self.open_waits()
    }

    /// Whether it is as a new key's would be.
    fn is_idle(&self) -> bool {
        self.size() == 0
    }

    /// A machine's state.
    fn state(&self) -> Option<Entered> {
        None
    }
}
