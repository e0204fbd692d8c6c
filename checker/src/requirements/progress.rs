//! How far one requirement has come: its score, and its cases.

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::Arc;

use buslint_decoder::expression::Value;
use foldhash::fast::FixedState;

use super::case::{Case, Context};
use super::pattern::{Entered, Needs};
use super::referee::{MAX_PLACES, Run, Score};
use super::scope::Scope;
use super::timers::{Owner, Timers};
use super::view::{Kept, Signal, View};
use crate::bus_file::{MAX_KEYS, Requirement};

#[derive(Clone)]
struct Timed {
    case: Case,
    timer: usize,
    /// What the run keeps for it now.
    booked: Needs,
}

#[derive(Clone)]
pub(super) struct Progress {
    pub requirement: Arc<Requirement>,
    index: usize,
    pub score: Score,
    /// Whether it names an interface that the run leaves out. It is not judged, since it would miss what came there.
    pub is_blind: bool,
    /// The variable for its state, if another requirement names that, and what that was last given.
    state_variable: Option<usize>,
    passed_on: Option<Entered>,
    /// What the requirement says of itself, which takes too long to ask on each frame.
    is_simple: bool,
    shares_memories: bool,
    /// The only case. With `per`, what its keys share: `while`, and the scope that a new key finds.
    common: Timed,
    /// A key that is idle is left out. The fixed hasher keeps the order of findings the same from run to run.
    by_key: HashMap<Vec<Kept>, Timed, FixedState>,
    /// The present frame's key.
    key: Vec<Kept>,
    has_finished: bool,
}

impl Timed {
    /// Gives it the room and the timer that it needs now.
    #[inline(always)]
    fn book(&mut self, needs: Needs, context: &mut Context<'_, '_>) {
        let Context { score, run, .. } = context;
        if needs.size != self.booked.size {
            score.size = score.size + needs.size - self.booked.size;
            *run.places = *run.places + needs.size - self.booked.size;
            self.booked.size = needs.size;
        }
        if needs.due != self.booked.due {
            run.timers.set(self.timer, needs.due);
            self.booked.due = needs.due;
        }
    }

    /// Lets its case do some `work`.
    #[inline(always)]
    fn run(&mut self, context: &mut Context<'_, '_>, work: impl FnOnce(&mut Case, &mut Context<'_, '_>)) {
        work(&mut self.case, context);
        self.book(self.case.needs(context.run.clock), context);
    }

    /// The same for a key's. Returns false if it has become idle, and has given up its place.
    #[inline(always)]
    fn run_keyed(
        &mut self,
        common: &Scope,
        context: &mut Context<'_, '_>,
        work: impl FnOnce(&mut Case, &mut Context<'_, '_>),
    ) -> bool {
        self.run(context, work);
        let is_idle = self.case.is_idle(common);
        if is_idle {
            context.run.timers.remove(self.timer);
            *context.run.places -= 1;
        }
        !is_idle
    }
}

impl Progress {
    pub fn new(
        index: usize,
        requirement: &Arc<Requirement>,
        state_variable: Option<usize>,
        timers: &mut Timers,
    ) -> Self {
        let case = Case::new(requirement, Scope::new(&requirement.scope, false), Vec::new());
        Self {
            requirement: requirement.clone(),
            index,
            score: Score::default(),
            is_blind: false,
            state_variable,
            passed_on: None,
            is_simple: requirement.is_simple(),
            shares_memories: requirement.shares_memories(),
            common: Timed {
                case,
                timer: timers.add(Owner { requirement: index, key: Vec::new() }),
                booked: Needs::NONE,
            },
            by_key: HashMap::default(),
            key: Vec::new(),
            has_finished: false,
        }
    }

    /// Lets every case do some `work`, the common one first.
    fn for_each_case(&mut self, run: &mut Run<'_>, work: impl Fn(&mut Case, &mut Context<'_, '_>)) {
        let context = &mut Context { requirement: &self.requirement, score: &mut self.score, run };
        self.common.run(context, &work);
        let common = &self.common.case.scope;
        self.by_key.retain(|_, timed| timed.run_keyed(common, context, &work));
    }

    /// Opens a scope that needs no frame of its own, on the first frame or the first after a gap.
    pub fn begin(&mut self, run: &mut Run<'_>) {
        self.for_each_case(run, Case::follow_scope);
    }

    /// Forgets all but its score: there is a gap in the capture.
    pub fn interrupt(&mut self, run: &mut Run<'_>) {
        let mut blank = Case::new(&self.requirement, Scope::new(&self.requirement.scope, true), Vec::new());
        blank.scope.ignores_start = self.requirement.has_start();
        self.for_each_case(run, |case, context| {
            case.end(context.score);
            case.clone_from(&blank);
        });
    }

    /// The recording has ended. A machine stays in its state, for the report.
    pub fn finish(&mut self) {
        if !self.has_finished {
            self.score.undecided += self.cases().map(|(_, case)| case.undecided() as u64).sum::<u64>();
        }
        self.has_finished = true;
    }

    /// Each case with its key, in no order.
    pub fn cases(&self) -> impl Iterator<Item = (&[Kept], &Case)> {
        self.by_key.iter().map(|(key, timed)| (&key[..], &timed.case)).chain([(&[][..], &self.common.case)])
    }

    pub fn open_waits(&self) -> usize {
        if self.has_finished { 0 } else { self.cases().map(|(_, case)| case.open_waits()).sum() }
    }

    /// The state of a machine with no `per`.
    pub fn state(&self) -> Option<Entered> {
        self.common.case.pattern.as_ref()?.state()
    }

    /// Gives its variable the machine's state, and returns whether that has been entered since the last time.
    #[inline(always)]
    pub fn pass_on_state(&mut self, signals: &[Cell<Signal>], tick: u64) -> bool {
        let Some(variable) = self.state_variable else { return false };
        let state = self.state();
        let before = std::mem::replace(&mut self.passed_on, state);
        let Some(entered) = state else {
            // No frame carries a state that is gone again before the frame is judged.
            signals[variable].set(Signal::NEVER_CAME);
            return false;
        };
        if state != before {
            signals[variable].set(Signal { value: Value::Whole(entered.state as i128), tick });
        }
        state != before
    }

    /// Takes a frame that matters to no scope, key or memory. An open scope with no `after` has no deadline of its own.
    /// A blind requirement has no pattern, as it never begins.
    #[inline(always)]
    pub fn judge_pattern(&mut self, view: &View<'_>, run: &mut Run<'_>) {
        let context = &mut Context { requirement: &self.requirement, score: &mut self.score, run };
        if let Some(needs) = self.common.case.step(view, context) {
            self.common.book(needs, context);
        }
    }

    /// Takes any frame. Returns whether it has entered a state that another requirement names.
    #[inline(never)]
    pub fn judge(&mut self, view: &View<'_>, run: &mut Run<'_>) -> bool {
        if self.is_blind {
            return false;
        }
        let was_true = self.common.case.scope.is_true;
        let mut is_true = was_true;
        if let Some(condition) = &self.requirement.scope.condition
            && view.is_fresh(condition)
        {
            is_true =
                condition.truth(&View { memories: &self.common.case.memories, ..*view }).unwrap_or(is_true);
        }
        if self.is_simple && is_true == was_true {
            self.judge_pattern(view, run);
        } else if self.requirement.per.is_empty() {
            self.common.case.scope.is_true = is_true;
            let context = &mut Context { requirement: &self.requirement, score: &mut self.score, run };
            self.common.run(context, |case, context| case.judge(view, context));
        } else {
            self.judge_with_keys(is_true, view, run);
        }
        self.pass_on_state(view.signals, view.clock.tick)
    }

    fn judge_with_keys(&mut self, is_true: bool, view: &View<'_>, run: &mut Run<'_>) {
        let Requirement { per, scope: rules, .. } = &*self.requirement;
        let common = View { memories: &self.common.case.memories, ..*view };
        let has_key = per.iter().all(|part| common.is_fresh(part)) && common.read(per, &mut self.key);
        let closes_all = !has_key && rules.until.as_ref().is_some_and(|until| common.fires(until));
        if closes_all {
            self.for_each_case(run, |case, context| {
                case.scope.is_true = is_true;
                case.close_by_until(context);
            });
        } else if is_true != self.common.case.scope.is_true {
            // The frame's own case follows when it judges the frame, which may fire its `until`.
            let own_key = has_key.then(|| self.key.clone());
            self.for_each_case(run, |case, context| {
                case.scope.is_true = is_true;
                if own_key.as_deref() != Some(case.key()) {
                    case.follow_scope(context);
                }
            });
        }
        if has_key {
            self.judge_key(view, run);
        }
        if self.shares_memories {
            view.remember(&self.requirement.memories, &mut self.common.case.memories);
        }
    }

    fn judge_key(&mut self, view: &View<'_>, run: &mut Run<'_>) {
        let context = &mut Context { requirement: &self.requirement, score: &mut self.score, run };
        let key = &self.key;
        let common = &self.common.case.scope;
        if let Some(timed) = self.by_key.get_mut(key) {
            if !timed.run_keyed(common, context, |case, context| case.judge(view, context)) {
                self.by_key.remove(key);
            }
            return;
        }
        let mut case = Case::new(&self.requirement, *common, std::mem::take(&mut self.key));
        case.begin(context);
        case.judge(view, context);
        if case.is_idle(common) {
            self.key = case.into_key();
            return;
        }
        let needs = case.needs(context.run.clock);
        if self.by_key.len() >= MAX_KEYS || *context.run.places + needs.size >= MAX_PLACES {
            context.score.has_overflowed = true;
            return case.end(context.score);
        }
        let timer = context.run.timers.add(Owner { requirement: self.index, key: case.key().into() });
        let mut timed = Timed { case, timer, booked: Needs::NONE };
        timed.book(needs, context);
        *context.run.places += 1;
        self.by_key.insert(timed.case.key().into(), timed);
    }

    /// The timer of the case with this key has run out.
    pub fn expire(&mut self, key: &[Kept], run: &mut Run<'_>) {
        let context = &mut Context { requirement: &self.requirement, score: &mut self.score, run };
        let Some(timed) = self.by_key.get_mut(key) else {
            return self.common.run(context, Case::expire);
        };
        if !timed.run_keyed(&self.common.case.scope, context, Case::expire) {
            self.by_key.remove(key);
        }
    }
}
