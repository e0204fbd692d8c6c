//! All requirements' progress, with the signals and the time that they share.

use std::cell::Cell;

use buslint_decoder::expression::Value;

use super::present::Present;
use super::progress::Progress;
use super::referee::{Damaged, Run, Sink};
use super::routes::Wake;
use super::timers::Timers;
use super::view::{Clock, Decided, Signal, View};
use crate::bus_file::{BusName, Requirements, Variable};
use crate::findings::Entry;

/// All that changes from frame to frame.
#[derive(Clone)]
pub(super) struct State {
    pub all: Vec<Progress>,
    /// By variable.
    pub signals: Vec<Signal>,
    pub clock: Clock,
    pub timers: Timers,
    places: usize,
    /// Whether a record has come since the start or the last gap.
    pub has_begun: bool,
    /// Whether a machine has entered a state, which the next frame carries to all requirements.
    pub has_moved: bool,
}

impl State {
    pub fn new(requirements: &Requirements) -> Self {
        let mut timers = Timers::default();
        let mut all = Vec::new();
        for (index, requirement) in requirements.list.iter().enumerate() {
            let variable = requirements.variables.iter().position(|it| *it == Variable::Machine(index));
            all.push(Progress::new(index, requirement, variable, &mut timers));
        }
        Self {
            all,
            signals: vec![Signal::NEVER_CAME; requirements.variables.len()],
            clock: Clock { tick: 1, ..Clock::default() },
            timers,
            places: 0,
            has_begun: false,
            has_moved: false,
        }
    }

    /// Lets one requirement do some `work` that needs no frame.
    fn with(&mut self, index: usize, sink: Sink<'_>, work: impl FnOnce(&mut Progress, &mut Run<'_>)) {
        let progress = &mut self.all[index];
        if progress.is_blind {
            return;
        }
        let mut run = Run { clock: &self.clock, timers: &mut self.timers, places: &mut self.places, sink };
        work(progress, &mut run);
        let signals = Cell::from_mut(&mut self.signals[..]).as_slice_of_cells();
        self.has_moved |= progress.pass_on_state(signals, self.clock.tick);
    }

    #[cold]
    pub fn begin(&mut self, time: i64, mut sink: Sink<'_>) {
        self.has_begun = true;
        self.clock.now = time;
        self.clock.began = time;
        for index in 0..self.all.len() {
            self.with(index, sink.reborrow(), Progress::begin);
        }
    }

    #[cold]
    pub fn interrupt(&mut self, mut sink: Sink<'_>) {
        self.has_begun = false;
        for index in 0..self.all.len() {
            self.with(index, sink.reborrow(), Progress::interrupt);
        }
        for signal in &mut self.signals {
            signal.value = Value::Unknown;
        }
    }

    /// Tells the requirements that have missed a damaged frame of this bus.
    #[cold]
    pub fn note_damage(&mut self, entry: Entry, bus: &BusName, variables: &[Variable]) {
        for Progress { requirement, score, .. } in &mut self.all {
            if bus.is(requirement.on.as_ref()) && !requirement.sees_one_frame(variables) {
                score.damage = Some(Damaged { entry, tick: self.clock.tick });
            }
        }
        self.clock.tick += 1;
    }

    /// Runs out the deadlines before `time`. Within the tolerance, stamps may step back, and then time stands.
    #[inline(always)]
    pub fn pass(&mut self, time: i64, sink: &mut Sink<'_>) {
        self.clock.now = self.clock.now.max(time);
        while let Some(timer) = self.timers.overdue(self.clock.now) {
            self.expire(timer, sink.reborrow());
        }
    }

    #[inline(never)]
    fn expire(&mut self, timer: usize, sink: Sink<'_>) {
        let owner = self.timers.owner(timer).clone();
        self.with(owner.requirement, sink, |progress, run| progress.expire(&owner.key, run));
    }

    /// Takes a frame to the requirements that it wakes, and once a machine has moved, to all that follow.
    #[inline(always)]
    pub fn judge(&mut self, wakes: &[Wake], present: &Present<'_>, sink: Sink<'_>) {
        let Self { all, signals, clock, timers, places, has_moved, .. } = self;
        let signals = Cell::from_mut(&mut signals[..]).as_slice_of_cells();
        let view = &mut View { decided: Decided::default(), signals, present, clock, memories: &[] };
        let run = &mut Run { clock, timers, places, sink };
        if std::mem::take(has_moved) {
            return judge_all(all, view, run);
        }
        for wake in wakes {
            let progress = &mut all[wake.requirement];
            view.decided = wake.decided;
            if wake.is_for_pattern {
                progress.judge_pattern(view, run);
            } else if progress.judge(view, run) {
                return judge_all(&mut all[wake.requirement + 1..], view, run);
            }
        }
    }
}

/// A new state is fresh, which no route knows of.
#[inline(never)]
fn judge_all(all: &mut [Progress], view: &View<'_>, run: &mut Run<'_>) {
    let view = &View { decided: Decided::default(), ..*view };
    for progress in all {
        if view.present.source.name.is(progress.requirement.on.as_ref()) {
            progress.judge(view, run);
        }
    }
}
