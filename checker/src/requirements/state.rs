//! All requirements' progress, with the signals and the time that they share.

use buslint_decoder::expression::Value;

use super::present::Present;
use super::progress::{Progress, Run};
use super::referee::{Damaged, Sink};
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

    /// Lets one requirement do some `work`, and passes on the state that it has entered.
    #[inline(always)]
    fn with(
        &mut self,
        index: usize,
        sink: &mut Sink<'_>,
        work: impl FnOnce(&mut Progress, &[Signal], &mut Run<'_, '_>),
    ) {
        let progress = &mut self.all[index];
        if progress.is_blind {
            return;
        }
        let run = &mut Run { clock: &self.clock, timers: &mut self.timers, places: &mut self.places, sink };
        work(progress, &self.signals, run);
        if let Some(variable) = progress.state_variable {
            self.pass_on_state(index, variable);
        }
    }

    #[inline(never)]
    fn pass_on_state(&mut self, index: usize, variable: usize) {
        let progress = &mut self.all[index];
        let state = progress.state();
        match state {
            // No frame carries a state that is gone again before the frame is judged.
            None => self.signals[variable] = Signal::NEVER_CAME,
            Some(entered) if progress.passed_on != state => {
                self.signals[variable] =
                    Signal { value: Value::Whole(entered.state as i128), tick: self.clock.tick };
                self.has_moved = true;
            }
            Some(_) => {}
        }
        progress.passed_on = state;
    }

    #[cold]
    pub fn begin(&mut self, time: i64, sink: &mut Sink<'_>) {
        self.has_begun = true;
        self.clock.now = time;
        self.clock.began = time;
        for index in 0..self.all.len() {
            self.with(index, sink, |progress, _, run| progress.begin(run));
        }
    }

    #[cold]
    pub fn interrupt(&mut self, sink: &mut Sink<'_>) {
        self.has_begun = false;
        for index in 0..self.all.len() {
            self.with(index, sink, |progress, _, run| progress.interrupt(run));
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
            self.expire(timer, sink);
        }
    }

    #[inline(never)]
    fn expire(&mut self, timer: usize, sink: &mut Sink<'_>) {
        let owner = self.timers.owner(timer).clone();
        self.with(owner.requirement, sink, |progress, _, run| progress.expire(&owner.key, run));
    }

    /// Takes a frame to the requirements that it wakes, and once a machine has moved, to all that follow.
    #[inline(always)]
    pub fn judge(&mut self, wakes: &[Wake], present: &Present<'_>, sink: &mut Sink<'_>) {
        if self.has_moved {
            return self.judge_all_from(0, present, sink);
        }
        for wake in wakes {
            self.judge_by(wake, present, sink);
            if self.has_moved {
                return self.judge_all_from(wake.requirement + 1, present, sink);
            }
        }
    }

    /// A new state is fresh, which no route knows of.
    #[inline(never)]
    fn judge_all_from(&mut self, first: usize, present: &Present<'_>, sink: &mut Sink<'_>) {
        for requirement in first..self.all.len() {
            if present.source.name.is(self.all[requirement].requirement.on.as_ref()) {
                self.judge_by(&Wake { requirement, decided: Decided::default() }, present, sink);
            }
        }
        self.has_moved = false;
    }

    #[inline(always)]
    fn judge_by(&mut self, wake: &Wake, present: &Present<'_>, sink: &mut Sink<'_>) {
        self.with(
            wake.requirement,
            sink,
            #[inline(always)]
            |progress, signals, run| {
                progress.judge(
                    &View { decided: wake.decided, signals, present, clock: run.clock, memories: &[] },
                    run,
                );
            },
        );
    }
}
