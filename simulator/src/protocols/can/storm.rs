//! A storm of error frames.

use crate::fault::{ERROR_FRAME, ERROR_STORM, NO_TARGET};
use crate::injector::ActiveFault;
use crate::link::{Blame, SimulatedLink};

/// The time within which `can.error-rate` counts.
const WINDOW_NS: i64 = 10_000_000_000;
/// A little more than the ten that the rule needs.
const LEAST_ERRORS: u64 = 12;
/// One in so many frames is twice the default of `max_error_rate`.
const FRAMES_PER_ERROR: u64 = 50;

pub(in crate::protocols) struct Storm {
    active: ActiveFault,
    errors_left: u64,
}

impl Storm {
    /// Begins a storm if an injection asks for one now.
    pub fn offer(link: &mut SimulatedLink) -> Option<Self> {
        let active = link.offer(&ERROR_STORM, Some(NO_TARGET))?;
        let share_in_window = WINDOW_NS as f64 / link.now.max(WINDOW_NS) as f64;
        let frames_in_window = (link.frames() as f64 * share_in_window) as u64;
        Some(Self { active, errors_left: LEAST_ERRORS + frames_in_window / FRAMES_PER_ERROR })
    }

    /// Counts the error frame that is sent next. Returns the rest of the storm, if there is any.
    pub fn count_error(mut self, link: &mut SimulatedLink) -> Option<Self> {
        self.errors_left -= 1;
        if self.errors_left > 0 {
            return Some(self);
        }
        link.expect_since(&self.active, ERROR_FRAME.rule, Blame::Nobody);
        link.expect_by_now(&self.active, Blame::Nobody);
        None
    }
}
