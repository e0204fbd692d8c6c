//! What the naive judge does with the five patterns, while a scope is open.

use super::naive_expressions::{Lead, Sight, names_only_signals};
use super::written::{Answer, Claim, Condition, Limits, Machine, Pattern, Requirement, Sequence};

#[derive(Debug, Default, PartialEq)]
pub struct Score {
    pub held: u64,
    pub broken: u64,
    pub undecided: u64,
    pub findings: Vec<Found>,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Found {
    pub frame: u64,
    pub occurrences: u64,
}

#[derive(Default)]
pub struct Tally {
    pub score: Score,
    pub frame: u64,
    /// Whether a breach adds to the last finding.
    is_broken: bool,
}

impl Tally {
    fn count(&mut self, holds: bool) {
        if holds {
            self.score.held += 1;
        } else {
            if !self.is_broken {
                self.score.findings.push(Found { frame: self.frame, occurrences: 0 });
            }
            self.score.findings.last_mut().unwrap().occurrences += 1;
            self.score.broken += 1;
        }
        self.is_broken = !holds;
    }

    pub fn closed(&mut self, open_waits: usize) {
        self.score.undecided += open_waits as u64;
        self.is_broken = false;
    }
}

struct Wait {
    since: i64,
    key: u32,
}

/// One opening of a scope. Each pattern uses the fields that it needs.
pub struct Opening<'a> {
    pattern: &'a Pattern,
    opened: i64,
    tolerance: i64,
    /// Whether time runs. For a key that no `after` has announced, it does from that key's first frame.
    is_present: bool,
    waits: Vec<Wait>,
    firings: Vec<i64>,
    /// The last firing, step or entry into a state, and before any, the opening.
    since: i64,
    /// Whether the time since then has been reported.
    is_overdue: bool,
    steps_done: usize,
    state: Option<usize>,
    is_first_state: bool,
    is_state_fresh: bool,
}

impl<'a> Opening<'a> {
    pub fn new(requirement: &'a Requirement, opened: i64, tolerance: i64, follows_gap: bool) -> Self {
        let state = match &requirement.pattern {
            Pattern::Machine(machine) if !follows_gap => machine.start,
            _ => None,
        };
        Self {
            pattern: &requirement.pattern,
            opened,
            tolerance,
            is_present: requirement.per.is_none() || requirement.after.is_some(),
            waits: Vec::new(),
            firings: Vec::new(),
            since: opened,
            is_overdue: false,
            steps_done: 0,
            state,
            is_first_state: true,
            is_state_fresh: state.is_some(),
        }
    }

    pub fn open_waits(&self) -> usize {
        let has_limit = match self.pattern {
            Pattern::Every { limits, .. } => limits.most.is_some(),
            Pattern::Machine(machine) => self
                .state
                .map(|index| &machine.states[index])
                .is_some_and(|it| it.lasts.most.is_some() && it.then.is_none()),
            _ => false,
        };
        let is_running = has_limit && self.is_present && !self.is_overdue;
        self.waits.len() + usize::from(self.steps_done > 0 || is_running)
    }

    pub fn carry_state(&mut self) -> Lead {
        let is_fresh = std::mem::take(&mut self.is_state_fresh);
        Lead { state: self.state, is_fresh: is_fresh && self.state.is_some() }
    }

    fn is_late(&self, time: i64, limits: Limits) -> bool {
        limits.most.is_some_and(|most| time > most + self.tolerance)
    }

    fn is_early(&self, time: i64, limits: Limits) -> bool {
        limits.least.is_some_and(|least| time < least - self.tolerance)
    }

    fn restart(&mut self, time: i64) {
        self.since = time;
        self.is_overdue = false;
    }

    fn is_time_up(&self, now: i64, limits: Limits) -> bool {
        self.is_present && !self.is_overdue && self.is_late(now - self.since, limits)
    }

    /// Runs out the deadlines before `now`.
    pub fn pass(&mut self, now: i64, tally: &mut Tally) {
        match self.pattern {
            Pattern::Answer(answer) => {
                while self.waits.first().is_some_and(|wait| self.is_late(now - wait.since, answer.within)) {
                    self.waits.remove(0);
                    tally.count(false);
                }
            }
            Pattern::Every { limits, .. } if self.is_time_up(now, *limits) => {
                self.is_overdue = true;
                tally.count(false);
            }
            Pattern::Sequence(sequence)
                if self.steps_done > 0 && self.is_late(now - self.since, sequence.within) =>
            {
                self.steps_done = 0;
                tally.count(false);
            }
            Pattern::Machine(machine) => {
                while let Some(state) = self.state.map(|index| &machine.states[index])
                    && self.is_time_up(now, state.lasts)
                {
                    tally.count(state.then.is_some());
                    match state.then {
                        Some(then) => self.enter(then, self.since + state.lasts.most.unwrap()),
                        None => self.is_overdue = true,
                    }
                }
            }
            _ => {}
        }
    }

    pub fn judge(&mut self, sight: Sight<'_>, tally: &mut Tally) {
        let now = sight.record().time;
        match self.pattern {
            Pattern::Hold { each, claim } => hold(each, claim, sight, tally),
            Pattern::Answer(answer) => self.answer(answer, sight, tally),
            Pattern::Every { each, limits } if sight.fires(each) => {
                if !self.firings.is_empty() && !self.is_overdue {
                    tally.count(!self.is_early(now - self.since, *limits));
                }
                self.firings.push(now);
                self.is_present = true;
                self.restart(now);
            }
            Pattern::AtMost { each, count, window } if sight.fires(each) => {
                let is_within = |time: &&i64| window.is_none_or(|it| now - **time < it - self.tolerance);
                tally.count(self.firings.iter().filter(is_within).count() < *count);
                self.firings.push(now);
            }
            Pattern::Every { .. } | Pattern::AtMost { .. } => {}
            Pattern::Sequence(sequence) => self.sequence(sequence, sight, tally),
            Pattern::Machine(machine) => self.machine(machine, sight, tally),
        }
    }

    fn answer(&mut self, answer: &Answer, sight: Sight<'_>, tally: &mut Tally) {
        let now = sight.record().time;
        let [trigger_key, answer_key] =
            answer.same.map_or([Some(0); 2], |sides| sides.map(|side| sight.number(side)));
        if let Some(key) = answer_key
            && sight.fires(&answer.then)
        {
            if let Some(index) = self.waits.iter().position(|wait| wait.key == key) {
                let wait = self.waits.remove(index);
                tally.count(!self.is_early(now - wait.since, answer.within));
            } else if answer.must_be_asked && self.is_late(now - self.opened, answer.within) {
                tally.count(false);
            }
        }
        let is_so_already = answer.same.is_none()
            && names_only_signals(&answer.then)
            && sight.truth(&answer.then) == Some(true);
        let Some(key) = trigger_key else { return };
        if !sight.fires(&answer.when) || is_so_already {
            return;
        }
        if self.waits.iter().any(|wait| wait.key == key) {
            match answer.repeats {
                "ignore" => return,
                "error" => return tally.count(false),
                "restart" => self.waits.retain(|wait| wait.key != key),
                _ => {}
            }
        }
        self.waits.push(Wait { since: now, key });
    }

    fn sequence(&mut self, sequence: &Sequence, sight: Sight<'_>, tally: &mut Tally) {
        let now = sight.record().time;
        let fires: Vec<_> = sequence.steps.iter().map(|step| sight.fires(step)).collect();
        if self.steps_done > 0 {
            let is_wrong = if fires[self.steps_done] {
                self.is_early(now - self.since, sequence.within)
            } else {
                let is_repeat = sequence.repeats == "ignore" && fires[..self.steps_done].contains(&true);
                fires.contains(&true) && !is_repeat
            };
            if is_wrong {
                tally.count(false);
                self.steps_done = 0;
            }
        }
        if fires[self.steps_done] {
            self.steps_done += 1;
            self.since = now;
        }
        if self.steps_done == fires.len() {
            tally.count(true);
            self.steps_done = 0;
        }
    }

    fn enter(&mut self, state: usize, time: i64) {
        self.is_first_state = self.state.is_none();
        self.state = Some(state);
        self.is_state_fresh = true;
        self.restart(time);
    }

    fn machine(&mut self, machine: &Machine, sight: Sight<'_>, tally: &mut Tally) {
        let Machine { each, states, .. } = machine;
        let now = sight.record().time;
        let fits = |index: &usize| read(each, &states[*index].enter, sight) == Some(true);
        let fitting: Vec<_> = (0..states.len()).filter(fits).collect();
        let mut claims = states.iter().flat_map(|state| &state.claim);
        self.is_present |= match each {
            Some(each) => sight.fires(each),
            None => !fitting.is_empty() || claims.any(|claim| sight.is_fresh(&claim.condition)),
        };
        self.pass(now, tally);

        if let Some(state) = self.state
            && let Some(next) = states[state].next.iter().copied().find(fits)
        {
            let has_lower_limit = next != state && !self.is_first_state;
            tally.count(!(has_lower_limit && self.is_early(now - self.since, states[state].lasts)));
            self.enter(next, now);
        } else if !fitting.is_empty() && self.state.is_none_or(|state| !fitting.contains(&state)) {
            if self.state.is_some() {
                tally.count(false);
            }
            match fitting[..] {
                [only] => self.enter(only, now),
                _ => self.state = None,
            }
        }
        if let Some(claim) = self.state.and_then(|state| states[state].claim.as_ref()) {
            hold(each, claim, sight, tally);
        }
    }
}

/// A condition's truth, on a frame that Hold would judge.
fn read(each: &Option<Condition>, condition: &Condition, sight: Sight<'_>) -> Option<bool> {
    match each {
        Some(each) if sight.fires(each) => sight.truth(condition),
        Some(_) => None,
        None => sight.fresh_truth(condition),
    }
}

fn hold(each: &Option<Condition>, claim: &Claim, sight: Sight<'_>, tally: &mut Tally) {
    if let Some(truth) = read(each, &claim.condition, sight) {
        tally.count(truth == claim.wanted);
    }
}
