//! One copy of a requirement: the only one, or that of one key.

use super::pattern::Needs;
use super::referee::{Record, Referee, Run, Score, Since};
use super::running::Running;
use super::scope::{Change, Scope};
use super::view::{Clock, Kept, View};
use crate::bus_file::Requirement;
use crate::parts::NEVER;

#[derive(Clone)]
pub(super) struct Case {
    pub scope: Scope,
    /// Set while the scope is open, unless this is only what the keys of `per` share.
    pub pattern: Option<Running>,
    pub memories: Vec<Option<Kept>>,
    record: Record,
}

/// What a case needs of its requirement and of the run.
pub(super) struct Context<'a, 'r> {
    pub requirement: &'a Requirement,
    pub score: &'a mut Score,
    pub run: &'a mut Run<'r>,
}

impl Case {
    pub fn new(requirement: &Requirement, scope: Scope, key: Vec<Kept>) -> Self {
        Self {
            scope,
            pattern: None,
            memories: vec![None; requirement.memories.len()],
            record: Record { key, opened: Since::time(0), fault: None, held_at: 0 },
        }
    }

    pub fn key(&self) -> &[Kept] {
        &self.record.key
    }

    pub fn into_key(self) -> Vec<Kept> {
        self.record.key
    }

    /// The pattern, if there is one, with its referee.
    #[inline(always)]
    fn open<'a, 'r>(
        &'a mut self,
        context: &'a mut Context<'_, 'r>,
    ) -> Option<(&'a mut Running, Referee<'a, 'r>)> {
        let Context { requirement, score, run } = context;
        Some((self.pattern.as_mut()?, Referee { requirement, score, record: &mut self.record, run }))
    }

    /// Starts the pattern, if the scope is open.
    pub fn begin(&mut self, context: &mut Context<'_, '_>) {
        let requirement = context.requirement;
        let Some(&opened) = self.scope.opened() else { return };
        self.record.opened = opened;
        context.score.has_opened = true;
        self.record.held_at = context.score.held_at;
        // What the keys of `per` share has no pattern.
        if self.record.key.len() < requirement.per.len() {
            return;
        }
        self.pattern = Some(Running::new(&requirement.pattern));
        let has_start = !self.scope.ignores_start;
        if let Some((pattern, mut referee)) = self.open(context) {
            pattern.begin(has_start, &mut referee);
        }
    }

    /// Ends the pattern, and leaves its waits undecided.
    pub fn end(&mut self, score: &mut Score) {
        score.undecided += self.undecided() as u64;
        self.pattern = None;
        self.record.fault = None;
    }

    fn take(&mut self, change: Option<Change>, context: &mut Context<'_, '_>) {
        match change {
            Some(Change::Opened) => self.begin(context),
            Some(Change::Closed) => self.end(context.score),
            None => {}
        }
    }

    /// Opens or closes the scope, as its flags now say.
    #[inline]
    pub fn follow_scope(&mut self, context: &mut Context<'_, '_>) {
        let settle = context.requirement.scope.settle;
        // A frame gets the benefit of the doubt about whether it lies within the scope.
        let delay = if settle > 0 { settle + context.run.clock.tolerance } else { 0 };
        let change =
            self.scope.follow(delay, || Since::present(context.run.clock, context.run.sink.observer));
        self.take(change, context);
    }

    pub fn close_by_until(&mut self, context: &mut Context<'_, '_>) {
        self.scope.is_triggered = false;
        self.scope.ends = None;
        self.follow_scope(context);
    }

    /// Lets the pattern judge a frame, and returns what that needs then. `None` while the scope is closed.
    #[inline(always)]
    pub fn step(&mut self, view: &View<'_>, context: &mut Context<'_, '_>) -> Option<Needs> {
        let (pattern, mut referee) = self.open(context)?;
        Some(pattern.step(view, &mut referee))
    }

    /// Takes a frame of its own. `is_true` of its scope has been set by it.
    pub fn judge(&mut self, view: &View<'_>, context: &mut Context<'_, '_>) {
        let Requirement { scope: rules, memories: remembered, .. } = context.requirement;
        let mut memories = std::mem::take(&mut self.memories);
        let own = View { memories: &memories, ..*view };
        if rules.until.as_ref().is_some_and(|until| own.fires(until)) {
            self.close_by_until(context);
        } else {
            let is_after = rules.after.as_ref().is_some_and(|after| own.fires(after));
            let is_opening = is_after && !self.scope.is_triggered;
            if is_after {
                self.scope.is_triggered = true;
                self.scope.ends =
                    rules.length.map(|length| context.run.clock.now + length - context.run.clock.tolerance);
            }
            self.follow_scope(context);
            if !is_opening {
                self.step(&own, context);
            }
        }
        view.remember(remembered, &mut memories);
        self.memories = memories;
    }

    #[inline(always)]
    pub fn needs(&self, clock: &Clock) -> Needs {
        let of_pattern = self.pattern.as_ref().map_or(Needs::NONE, |pattern| pattern.needs(clock.tolerance));
        Needs { due: of_pattern.due.min(self.scope.due().unwrap_or(NEVER)), ..of_pattern }
    }

    /// Lets all happen that is due before the clock's time, in order.
    pub fn expire(&mut self, context: &mut Context<'_, '_>) {
        let Clock { now, tolerance, .. } = *context.run.clock;
        loop {
            let change = self.scope.due().filter(|&due| due < now);
            if let Some((pattern, mut referee)) = self.open(context) {
                pattern.expire(change.unwrap_or(now) - tolerance, &mut referee);
            }
            if change.is_none() {
                return;
            }
            let change = self.scope.run_out();
            self.take(change, context);
        }
    }

    /// How many waits would stay undecided if its scope closed now.
    pub fn undecided(&self) -> usize {
        self.pattern.as_ref().map_or(0, |pattern| pattern.undecided())
    }

    pub fn open_waits(&self) -> usize {
        self.pattern.as_ref().map_or(0, |pattern| pattern.open_waits())
    }

    /// Whether a new key would be just like it, with the scope that all keys have in `common`.
    pub fn is_idle(&self, common: &Scope) -> bool {
        self.record.fault.is_none()
            && self.scope.is_like(common)
            && self.memories.iter().all(Option::is_none)
            && self.pattern.as_ref().is_none_or(|pattern| pattern.is_idle())
    }
}
