//! How far one requirement has come: its score, and its cases.

use std::collections::HashMap;
use std::sync::Arc;

use foldhash::fast::FixedState;

use super::case::{Case, Context};
use super::pattern::{Entered, Needs};
use super::referee::{MAX_PLACES, Score, Sink};
use super::scope::Scope;
use super::timers::{Owner, Timers};
use super::view::{Clock, Kept, View};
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
    pub state_variable: Option<usize>,
    pub passed_on: Option<Entered>,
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

/// What all requirements share while one is at work.
pub(super) struct Run<'a, 's> {
    pub clock: &'a Clock,
    pub timers: &'a mut Timers,
    /// How many of [`MAX_PLACES`] are taken.
    pub places: &'a mut usize,
    pub sink: &'a mut Sink<'s>,
}

/// The parts of a [`Progress`] that work on one of its cases changes.
struct Books<'a> {
    requirement: &'a Requirement,
    score: &'a mut Score,
}

impl Books<'_> {
    #[inline(always)]
    fn context<'a, 's>(&'a mut self, key: &'a [Kept], run: &'a mut Run<'_, 's>) -> Context<'a, 's> {
        Context {
            requirement: self.requirement,
            clock: run.clock,
            score: self.score,
            key,
            places: *run.places,
            sink: run.sink,
        }
    }

    /// Gives a case the room and the timer that it needs now.
    #[inline(always)]
    fn book(&mut self, timed: &mut Timed, needs: Needs, run: &mut Run<'_, '_>) {
        let booked = &mut timed.booked;
        if needs.size != booked.size {
            self.score.size = self.score.size + needs.size - booked.size;
            *run.places = *run.places + needs.size - booked.size;
            booked.size = needs.size;
        }
        if needs.due != booked.due {
            run.timers.set(timed.timer, needs.due);
            booked.due = needs.due;
        }
    }

    /// Lets a case do some `work`.
    #[inline(always)]
    fn run_timed(
        &mut self,
        timed: &mut Timed,
        key: &[Kept],
        run: &mut Run<'_, '_>,
        work: impl FnOnce(&mut Case, &mut Context<'_, '_>),
    ) {
        work(&mut timed.case, &mut self.context(key, run));
        self.book(timed, timed.case.needs(run.clock), run);
    }

    /// The same for a key's. Returns false if it has become idle, and has given up its place.
    fn run_keyed(
        &mut self,
        timed: &mut Timed,
        key: &[Kept],
        common: &Scope,
        run: &mut Run<'_, '_>,
        work: impl FnOnce(&mut Case, &mut Context<'_, '_>),
    ) -> bool {
        self.run_timed(timed, key, run, work);
        let is_idle = timed.case.is_idle(common);
        if is_idle {
            run.timers.remove(timed.timer);
            *run.places -= 1;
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
        let case = Case::new(requirement, Scope::new(&requirement.scope, false));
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
    fn for_each_case(&mut self, run: &mut Run<'_, '_>, work: impl Fn(&mut Case, &mut Context<'_, '_>)) {
        let mut books = Books { requirement: &self.requirement, score: &mut self.score };
        books.run_timed(&mut self.common, &[], run, &work);
        let common = &self.common.case.scope;
        self.by_key.retain(|key, timed| books.run_keyed(timed, key, common, run, &work));
    }

    /// Opens a scope that needs no frame of its own, on the first frame or the first after a gap.
    pub fn begin(&mut self, run: &mut Run<'_, '_>) {
        self.for_each_case(run, Case::follow_scope);
    }

    /// Forgets all but its score: there is a gap in the capture.
    pub fn interrupt(&mut self, run: &mut Run<'_, '_>) {
        let mut blank = Case::new(&self.requirement, Scope::new(&self.requirement.scope, true));
        blank.scope.ignores_start = self.requirement.has_start();
        self.for_each_case(run, |case, context| {
            case.end(context.score);
            case.clone_from(&blank);
        });
    }

    /// The recording has ended. A machine stays in its state, for the report.
    pub fn finish(&mut self) {
        self.score.undecided += self.open_waits() as u64;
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

    #[inline(always)]
    pub fn judge(&mut self, view: &View<'_>, run: &mut Run<'_, '_>) {
        let mut is_true = self.common.case.scope.is_true;
        if let Some(condition) = &self.requirement.scope.condition
            && view.is_fresh(condition)
        {
            is_true =
                condition.truth(&View { memories: &self.common.case.memories, ..*view }).unwrap_or(is_true);
        }
        if !self.is_simple || is_true != self.common.case.scope.is_true {
            return self.judge_with_scope(is_true, view, run);
        }
        // The scope stays as it is, and has no deadline of its own while it is open.
        let mut books = Books { requirement: &self.requirement, score: &mut self.score };
        if let Some(needs) = self.common.case.step(view, &mut books.context(&[], run)) {
            books.book(&mut self.common, needs, run);
        }
    }

    #[inline(never)]
    fn judge_with_scope(&mut self, is_true: bool, view: &View<'_>, run: &mut Run<'_, '_>) {
        if !self.requirement.per.is_empty() {
            return self.judge_with_keys(is_true, view, run);
        }
        self.common.case.scope.is_true = is_true;
        let mut books = Books { requirement: &self.requirement, score: &mut self.score };
        books.run_timed(&mut self.common, &[], run, |case, context| case.judge(view, context));
    }

    fn judge_with_keys(&mut self, is_true: bool, view: &View<'_>, run: &mut Run<'_, '_>) {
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
                if own_key.as_deref() != Some(context.key) {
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

    fn judge_key(&mut self, view: &View<'_>, run: &mut Run<'_, '_>) {
        let mut books = Books { requirement: &self.requirement, score: &mut self.score };
        let (key, common) = (&self.key, &self.common.case.scope);
        if let Some(timed) = self.by_key.get_mut(key) {
            if !books.run_keyed(timed, key, common, run, |case, context| case.judge(view, context)) {
                self.by_key.remove(key);
            }
            return;
        }
        let mut case = Case::new(&self.requirement, *common);
        let context = &mut books.context(key, run);
        case.begin(context);
        case.judge(view, context);
        if case.is_idle(common) {
            return;
        }
        let needs = case.needs(run.clock);
        if self.by_key.len() >= MAX_KEYS || *run.places + needs.size >= MAX_PLACES {
            books.score.has_overflowed = true;
            return case.end(books.score);
        }
        let timer = run.timers.add(Owner { requirement: self.index, key: key.clone() });
        let mut timed = Timed { case, timer, booked: Needs::NONE };
        books.book(&mut timed, needs, run);
        *run.places += 1;
        self.by_key.insert(key.clone(), timed);
    }

    /// The timer of the case with this key has run out.
    pub fn expire(&mut self, key: &[Kept], run: &mut Run<'_, '_>) {
        let mut books = Books { requirement: &self.requirement, score: &mut self.score };
        let Some(timed) = self.by_key.get_mut(key) else {
            return books.run_timed(&mut self.common, &[], run, Case::expire);
        };
        if !books.run_keyed(timed, key, &self.common.case.scope, run, Case::expire) {
            self.by_key.remove(key);
        }
    }
}
