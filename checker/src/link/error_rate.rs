//! The share of a CAN bus's frames that are error frames, within a sliding window.

use std::collections::VecDeque;

use crate::findings::Wording;
use crate::outcome::Quantity;
use crate::time::{Elapsed, SECOND};

const WINDOW: i64 = 10 * SECOND;
/// The window slides by this much at a time.
const STEP: i64 = WINDOW / 100;
/// Fewer error frames than this are no rate, however quiet the bus is.
const LEAST_ERRORS: u64 = 10;
/// A sound bus has next to none.
const DEFAULT_LIMIT: f64 = 0.01;

/// The counts up to some time.
#[derive(Clone, Copy, Debug)]
struct Counts {
    time: i64,
    frames: u64,
    errors: u64,
}

#[derive(Clone, Debug)]
pub(crate) struct ErrorRate {
    limit: f64,
    pub errors: u64,
    /// One for each step of the window, oldest first.
    steps: VecDeque<Counts>,
    pub next_step: i64,
}

impl ErrorRate {
    pub fn new(limit: Option<f64>) -> Self {
        Self { limit: limit.unwrap_or(DEFAULT_LIMIT), errors: 0, steps: VecDeque::new(), next_step: i64::MIN }
    }

    pub fn has_many_errors(&self) -> bool {
        self.steps.front().is_some_and(|start| self.errors - start.errors >= LEAST_ERRORS)
    }

    /// Slides the window to `time`, before which the bus has had so many `frames`. Only a full window is judged.
    pub fn slide(&mut self, time: i64, frames: u64) -> Option<Wording> {
        let has_left = |step: &Counts| time.abs_diff(step.time) >= WINDOW.unsigned_abs();
        let is_full = self.steps.front().is_some_and(has_left) || self.steps.len() as i64 > 2 * WINDOW / STEP;
        let mut excess = None;
        if is_full {
            excess = self.judge(frames);
            self.steps.pop_front();
        }
        while self.steps.front().is_some_and(has_left) {
            self.steps.pop_front();
        }
        self.steps.push_back(Counts { time, frames, errors: self.errors });
        self.next_step = time + STEP;
        excess
    }

    /// Says what the window holds, if that is too many.
    pub fn judge(&self, frames: u64) -> Option<Wording> {
        let start = self.steps.front()?;
        let errors = self.errors - start.errors;
        let frames = frames - start.frames;
        if errors < LEAST_ERRORS || errors as f64 <= self.limit * frames as f64 {
            return None;
        }
        let share = Quantity::share(errors as f64, frames as f64);
        let message = format!("{errors} of {frames} frames within {} were error frames", Elapsed(WINDOW));
        Some(
            Wording::new(message)
                .versus(format!("at most {}", Quantity::Share(self.limit)), share.to_string()),
        )
    }
}
