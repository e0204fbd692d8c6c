//! Works out an expression on one frame by searching the trace backwards, with no memory and no short cuts.

use super::trace::Record;
use super::written::{Condition, Number};

/// The machine `lead`, once it has judged a frame.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lead {
    pub state: Option<usize>,
    pub is_fresh: bool,
}

/// One frame, as one copy of a requirement sees it.
#[derive(Clone, Copy)]
pub struct Sight<'a> {
    pub records: &'a [Record],
    pub lead: &'a [Lead],
    pub tolerance: i64,
    pub index: usize,
    /// `per`, and its value for this copy.
    pub key: Option<(Number, u32)>,
}

impl Sight<'_> {
    pub fn record(&self) -> &Record {
        &self.records[self.index]
    }

    /// The index of the first record since the start or the last gap.
    fn beginning(&self) -> usize {
        self.records[..=self.index].iter().rposition(|record| record.follows_gap).unwrap_or(0)
    }

    /// This copy's earlier frames since then, the latest first.
    fn earlier(self) -> impl Iterator<Item = Self> {
        (self.beginning()..self.index).rev().map(move |index| Self { index, ..self }).filter(Self::is_own)
    }

    pub fn is_own(&self) -> bool {
        !self.record().is_damaged && self.key.is_none_or(|(per, value)| self.key_by(per) == Some(value))
    }

    pub fn key_by(&self, per: Number) -> Option<u32> {
        if self.has_fresh(per) { self.number(per) } else { None }
    }

    pub fn number(&self, number: Number) -> Option<u32> {
        match number {
            Number::Id => Some(self.record().id),
            Number::Byte(index) => self.record().data.get(index).map(|&byte| byte.into()),
            Number::Signal(id) => {
                let records = &self.records[self.beginning()..=self.index];
                Some(records.iter().rfind(|record| carries(record, id))?.data[0].into())
            }
        }
    }

    fn has_fresh(&self, number: Number) -> bool {
        match number {
            Number::Signal(id) => carries(self.record(), id),
            Number::Id | Number::Byte(_) => true,
        }
    }

    pub fn is_fresh(&self, condition: &Condition) -> bool {
        names(condition, &|leaf| match leaf {
            Condition::Is(number, _) => self.has_fresh(*number),
            Condition::Lead(_) => self.lead[self.index].is_fresh,
            _ => true,
        })
    }

    pub fn fires(&self, condition: &Condition) -> bool {
        self.fresh_truth(condition) == Some(true)
    }

    pub fn fresh_truth(&self, condition: &Condition) -> Option<bool> {
        if self.is_fresh(condition) { self.truth(condition) } else { None }
    }

    pub fn truth(&self, condition: &Condition) -> Option<bool> {
        match condition {
            Condition::Is(number, value) => Some(self.number(*number)? == *value),
            Condition::Message(id) => Some(self.record().id == *id),
            Condition::Lead(state) => Some(self.lead[self.index].state? == *state),
            Condition::Not(operand) => not(self.truth(operand)),
            Condition::And(one, other) => and(self.truth(one), self.truth(other)),
            Condition::Or(one, other) => not(and(not(self.truth(one)), not(self.truth(other)))),
            Condition::Prev(operand) => self.previous(operand),
            Condition::Becomes(operand) => and(self.truth(operand), not(self.previous(operand))),
            Condition::Seen(operand, within) => self.seen(operand, *within),
        }
    }

    fn previous(&self, condition: &Condition) -> Option<bool> {
        self.earlier().find_map(|earlier| earlier.fresh_truth(condition))
    }

    fn seen(&self, condition: &Condition, within: i64) -> Option<bool> {
        let firing = self.earlier().find(|earlier| earlier.fires(condition));
        let since = firing.map_or(self.beginning(), |firing| firing.index);
        let age = self.record().time - self.records[since].time;
        if age > within + self.tolerance {
            Some(false)
        } else if firing.is_some() && age <= within - self.tolerance {
            Some(true)
        } else {
            None
        }
    }
}

fn carries(record: &Record, signal: u32) -> bool {
    !record.is_damaged && record.id == signal && !record.data.is_empty()
}

pub fn names_only_signals(condition: &Condition) -> bool {
    !names(condition, &|leaf| !matches!(leaf, Condition::Is(Number::Signal(_), _) | Condition::Lead(_)))
}

/// Whether any part with no operands `is_wanted`.
fn names(condition: &Condition, is_wanted: &dyn Fn(&Condition) -> bool) -> bool {
    match condition {
        Condition::And(one, other) | Condition::Or(one, other) => {
            names(one, is_wanted) || names(other, is_wanted)
        }
        Condition::Not(operand)
        | Condition::Prev(operand)
        | Condition::Becomes(operand)
        | Condition::Seen(operand, _) => names(operand, is_wanted),
        leaf => is_wanted(leaf),
    }
}

fn not(truth: Option<bool>) -> Option<bool> {
    truth.map(|truth| !truth)
}

fn and(one: Option<bool>, other: Option<bool>) -> Option<bool> {
    if one == Some(false) || other == Some(false) { Some(false) } else { one.and(other) }
}
