//! All requirements' progress, with the signals and the time that they share.

use buslint_decoder::expression::Value;

use super::present::Present;
use super::progress::{Progress, Run};
use super::referee::{Damaged, Sink};
use super::timers::Timers;
use super::view::{Clock, Signal, View};
use crate::bus_file::{BusName, Requirements, Variable};
use crate::findings::Entry;

/// All that changes from frame to frame.
#[derive(Clone)]
pub(super) struct State {
    pub all: Vec<Progress>,
    /// By variable.
    pub signals: Vec<Signal>,
    /// For each requirement, the variable for its state if another names that.
    state_variables: Vec<Option<usize>>,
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
        let mut state_variables = Vec::new();
        for (index, requirement) in requirements.list.iter().enumerate() {
            all.push(Progress::new(index, requirement, &mut timers));
            state_variables
                .push(requirements.variables.iter().position(|it| *it == Variable::Machine(index)));
        }
        Self {
            all,
            signals: vec![Signal::NEVER_CAME; requirements.variables.len()],
            state_variables,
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
        let variable = self.state_variables[index];
        let before = variable.and_then(|_| progress.state());
        work(progress, &self.signals, run);
        let Some(variable) = variable else { return };
        match progress.state() {
            // No frame carries a state that is gone again before the frame is judged.
            None => self.signals[variable] = Signal::NEVER_CAME,
            Some(entered) if before != Some(entered) => {
                self.signals[variable] =
                    Signal { value: Value::Whole(entered.state as i128), tick: self.clock.tick };
                self.has_moved = true;
            }
            Some(_) => {}
        }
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
    #[inline]
    pub fn pass(&mut self, time: i64, sink: &mut Sink<'_>) {
        self.clock.now = self.clock.now.max(time);
        while let Some(owner) = self.timers.overdue(self.clock.now).cloned() {
            self.with(owner.requirement, sink, |progress, _, run| progress.expire(&owner.key, run));
        }
    }

    /// Takes a frame to the requirements that it wakes, and once a machine has moved, to all that follow.
    pub fn judge(
        &mut self,
        woken: &[usize],
        present: &Present<'_>,
        variables: &[Variable],
        sink: &mut Sink<'_>,
    ) {
        let mut next = 0;
        for &index in woken {
            if self.has_moved {
                break;
            }
            self.judge_by(index, present, variables, sink);
            next = index + 1;
        }
        if self.has_moved {
            for index in next..self.all.len() {
                if present.source.name.is(self.all[index].requirement.on.as_ref()) {
                    self.judge_by(index, present, variables, sink);
                }
            }
            self.has_moved = false;
        }
    }

    #[inline(always)]
    fn judge_by(&mut self, index: usize, present: &Present<'_>, variables: &[Variable], sink: &mut Sink<'_>) {
        self.with(index, sink, |progress, signals, run| {
            progress.judge(&View { variables, signals, present, clock: run.clock, memories: &[] }, run);
        });
    }
}
