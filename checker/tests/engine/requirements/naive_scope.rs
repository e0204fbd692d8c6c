//! The naive judge. It plays the whole trace once for each key, and opens and closes that copy's scope.

use super::naive_expressions::{Lead, Sight};
use super::naive_patterns::{Opening, Score, Tally};
use super::trace::Trace;
use super::written::{Limits, Pattern, Requirement};

/// All the values that a key has in a random trace.
const KEYS: std::ops::Range<u32> = 0..4;

pub struct Judgement {
    pub score: Score,
    /// For each record, the state of a machine with no `per`.
    pub states: Vec<Lead>,
}

pub fn judge(requirement: &Requirement, trace: &Trace, lead: &[Lead], tolerance: i64) -> Judgement {
    let keys = match requirement.per {
        Some(per) => KEYS.map(|value| Some((per, value))).collect(),
        None => vec![None],
    };
    let mut tally = Tally::default();
    let mut states = Vec::new();
    for key in keys {
        let mut copy = Copy::new(requirement, tolerance, &mut tally);
        for index in 0..trace.records.len() {
            copy.take(Sight { records: &trace.records, lead, tolerance, index, key });
            states.push(copy.carry_state(trace.records[index].is_damaged));
        }
        if let Some(end) = trace.end {
            copy.pass(end);
        }
        copy.close();
    }
    let mut score = tally.score;
    score.findings.sort();
    if limits(&requirement.pattern).iter().any(|&limit| limit < 2 * tolerance) {
        score.held = 0;
    }
    Judgement { score, states }
}

fn limits(pattern: &Pattern) -> Vec<i64> {
    let ranges = match pattern {
        Pattern::Hold { .. } => Vec::new(),
        Pattern::Answer(answer) => vec![answer.within],
        Pattern::Every { limits, .. } => vec![*limits],
        Pattern::AtMost { window, .. } => vec![Limits { least: None, most: *window }],
        Pattern::Sequence(sequence) => vec![sequence.within],
        Pattern::Machine(machine) => machine.states.iter().map(|state| state.lasts).collect(),
    };
    ranges.iter().flat_map(|range| [range.least, range.most]).flatten().collect()
}

struct Copy<'a> {
    requirement: &'a Requirement,
    tolerance: i64,
    tally: &'a mut Tally,
    is_while_true: bool,
    is_triggered: bool,
    settles_at: Option<i64>,
    ends_at: Option<i64>,
    follows_gap: bool,
    opening: Option<Opening<'a>>,
}

impl<'a> Copy<'a> {
    fn new(requirement: &'a Requirement, tolerance: i64, tally: &'a mut Tally) -> Self {
        Self {
            requirement,
            tolerance,
            tally,
            is_while_true: requirement.while_.is_none(),
            is_triggered: requirement.after.is_none(),
            settles_at: None,
            ends_at: None,
            follows_gap: false,
            opening: None,
        }
    }

    fn open(&mut self, time: i64) {
        self.settles_at = None;
        self.opening = Some(Opening::new(self.requirement, time, self.tolerance, self.follows_gap));
        self.follows_gap = false;
    }

    fn close(&mut self) {
        self.settles_at = None;
        if let Some(opening) = self.opening.take() {
            self.tally.closed(opening.open_waits());
        }
    }

    fn release(&mut self) {
        self.is_triggered = false;
        self.ends_at = None;
        self.close();
    }

    fn update(&mut self, now: i64) {
        if !self.is_while_true || !self.is_triggered {
            self.close();
        } else if self.opening.is_none() && self.settles_at.is_none() {
            match self.requirement.settle {
                Some(settle) => self.settles_at = Some(now + settle + self.tolerance),
                None => self.open(now),
            }
        }
    }

    fn pass(&mut self, now: i64) {
        let until = self.ends_at.map_or(now, |end| end.min(now));
        if let Some(time) = self.settles_at
            && time < until
        {
            self.open(time);
        }
        if let Some(opening) = &mut self.opening {
            opening.pass(until, self.tally);
        }
        if until < now {
            self.release();
        }
    }

    fn take(&mut self, sight: Sight<'_>) {
        let Requirement { per, while_, after, until, for_, .. } = self.requirement;
        let now = sight.record().time;
        self.tally.frame = sight.index as u64 + 1;
        if sight.record().follows_gap {
            self.release();
            self.follows_gap = true;
            self.is_while_true = while_.is_none();
            self.is_triggered = after.is_none() && until.is_none();
        }
        self.update(now);
        self.pass(now);
        if sight.record().is_damaged {
            return;
        }

        let shared = Sight { key: None, ..sight };
        if let Some(truth) = while_.as_ref().and_then(|condition| shared.fresh_truth(condition)) {
            self.is_while_true = truth;
        }
        let has_no_key = per.is_some_and(|per| sight.key_by(per).is_none());
        if let Some(until) = until
            && ((has_no_key && shared.fires(until)) || (sight.is_own() && sight.fires(until)))
        {
            return self.release();
        }
        let was_triggered = self.is_triggered;
        if sight.is_own() && after.as_ref().is_some_and(|after| sight.fires(after)) {
            self.is_triggered = true;
            self.ends_at = for_.map(|length| now + length - self.tolerance);
        }
        self.update(now);
        if let Some(opening) = &mut self.opening
            && was_triggered
            && sight.is_own()
        {
            opening.judge(sight, self.tally);
        }
    }

    fn carry_state(&mut self, is_damaged: bool) -> Lead {
        match &mut self.opening {
            Some(opening) if !is_damaged => opening.carry_state(),
            _ => Lead::default(),
        }
    }
}
