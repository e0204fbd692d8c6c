//! A message's steps from one frame to the next, and what they do to a field.

use buslint_decoder::Field;

use super::series::{LOST_AFTER, Series};

/// A frame, the one before it, and how many frames seem to be lost between them.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub before: &'a [u8],
    pub after: &'a [u8],
    pub lost: u64,
    /// Whether it is the first since the message started.
    pub is_first: bool,
}

/// A step as one field shows it.
#[derive(Clone, Copy)]
pub(super) struct Change {
    pub before: u64,
    pub after: u64,
    pub lost: u64,
}

impl Step<'_> {
    pub fn change(&self, field: Field) -> Option<Change> {
        Some(Change {
            before: field.read(self.before)?.into(),
            after: field.read(self.after)?.into(),
            lost: self.lost,
        })
    }
}

pub(super) fn steps<'a>(series: &Series<'a>, period: Option<i64>, tolerance: i64) -> Vec<Step<'a>> {
    let mut steps = Vec::with_capacity(series.data.len());
    let mut is_first = true;
    for (pair, interval) in series.data.windows(2).zip(series.intervals.iter().skip(1)) {
        let periods = |time: i64| period.map_or(1, |period| (time + period / 2) / period);
        // The check will judge a step that only the time stamps make look like an outage.
        let Some(interval) = interval.filter(|&interval| periods(interval - tolerance) <= LOST_AFTER) else {
            is_first = true;
            continue;
        };
        let lost = if period > Some(2 * tolerance) { periods(interval).max(1) as u64 - 1 } else { 0 };
        steps.push(Step { before: pair[0], after: pair[1], lost, is_first });
        is_first = false;
    }
    steps
}

/// About `count` steps, spread over all. An odd stride meets every value of a counter that fills its bits.
pub(super) fn glance<'a>(steps: &'a [Step<'a>], count: usize) -> impl Iterator<Item = &'a Step<'a>> {
    steps.iter().step_by((steps.len() / count) | 1)
}

/// The changes that a guess is held to. After a start a field is free until it first moves.
pub(super) fn bound_changes(field: Field, steps: &[Step<'_>]) -> Vec<Change> {
    let mut changes = Vec::with_capacity(steps.len());
    let mut has_moved = false;
    for step in steps {
        let Some(change) = step.change(field) else { continue };
        if step.is_first || !has_moved {
            has_moved = change.before != change.after;
        } else {
            changes.push(change);
        }
    }
    changes
}
