//! Detects steps of the wall clock, and finds the place of each among the frames.
//!
//! When a step is detected, frames from before it may still be waiting in the kernel. So it is pending until a
//! frame with a stamp of the new clock is read, or until no older frame can come any more.

use std::collections::VecDeque;

use super::clocks::Clocks;
use super::collector::{Collector, ReadStart};
use crate::{Event, TIME_LIMIT_NS};

/// Slewing moves both clocks alike, so this only has to lie well above the error of a reading.
const LEAST_STEP_NS: i64 = 1_000_000;
/// A reading that is less exact than this was interrupted. Stamps of different processors also differ by less.
const PRECISION_NS: i64 = 100_000;
/// A thread is hardly ever preempted in this many readings running.
const READING_ATTEMPTS: usize = 8;
/// More than this only come from a clock that is stepped without pause. The oldest is then reported at once.
const MOST_PENDING_STEPS: usize = 16;

/// Both clocks at one moment.
#[derive(Clone, Copy)]
struct Reading {
    wall_ns: i64,
    monotonic_ns: i64,
    /// How far `monotonic_ns` may be from that moment.
    error_ns: i64,
}

impl Reading {
    fn take(clocks: &impl Clocks) -> Self {
        let attempt = || {
            let before_ns = clocks.monotonic_ns();
            let wall_ns = clocks.wall_ns();
            let after_ns = clocks.monotonic_ns();
            let error_ns = (after_ns - before_ns) / 2;
            Self { wall_ns, monotonic_ns: before_ns + error_ns, error_ns }
        };
        let precise = (1..READING_ATTEMPTS).map(|_| attempt()).find(Self::is_precise);
        precise.unwrap_or_else(attempt)
    }

    fn is_precise(&self) -> bool {
        self.error_ns <= PRECISION_NS
    }

    fn offset_ns(&self) -> i64 {
        self.wall_ns - self.monotonic_ns
    }
}

/// A step, which came at some time between two readings.
struct Step {
    step_ns: i64,
    /// The earliest stamp that the new clock can have given, and the latest that the old one can.
    earliest_new_ns: i64,
    latest_old_ns: i64,
    /// On the monotonic clock.
    detected_ns: i64,
}

pub(super) struct ClockSteps {
    /// What the next reading is compared with.
    reference: Reading,
    pending: VecDeque<Step>,
}

impl ClockSteps {
    pub(super) fn new(clocks: &impl Clocks) -> Self {
        Self { reference: Reading::take(clocks), pending: VecDeque::new() }
    }

    pub(super) fn has_pending(&self) -> bool {
        !self.pending.is_empty()
    }

    /// True if there was a step since the last call.
    pub(super) fn detect(&mut self, clocks: &impl Clocks) -> bool {
        let reference = self.reference;
        let reading = Reading::take(clocks);
        let step_ns = (reading.offset_ns() - reference.offset_ns()).clamp(-TIME_LIMIT_NS, TIME_LIMIT_NS);
        let is_step = step_ns.abs() > LEAST_STEP_NS + reference.error_ns + reading.error_ns;
        if is_step {
            self.pending.push_back(Step {
                step_ns,
                earliest_new_ns: reference.wall_ns + step_ns - PRECISION_NS,
                latest_old_ns: (reading.wall_ns - step_ns).saturating_add(PRECISION_NS),
                detected_ns: reading.monotonic_ns,
            });
        }
        if is_step || reading.is_precise() {
            self.reference = reading;
        }
        is_step
    }

    /// Reports each pending step before the first frame of the latest read that came after it.
    pub(super) fn place_among_frames(&mut self, start: ReadStart, collector: &mut Collector) {
        if !self.has_pending() {
            return;
        }
        let stamp = |(index, event)| match event {
            Event::Frame(frame) => Some((index, frame.time_ns)),
            _ => None,
        };
        let stamps: Vec<_> =
            collector.events.iter().enumerate().skip(start.index).filter_map(stamp).collect();
        let mut previous_ns = start.latest_ns;
        let mut inserted = 0;
        for (index, time_ns) in stamps {
            while self.follows_oldest_step(time_ns, previous_ns, collector.complete_until_ns) {
                previous_ns = shifted(previous_ns, self.report_oldest(index + inserted, collector));
                inserted += 1;
            }
            previous_ns = time_ns;
        }
    }

    /// Reports the steps that were detected by `monotonic_ns`, up to which every frame has been read.
    pub(super) fn place_after_frames(&mut self, monotonic_ns: Option<i64>, collector: &mut Collector) {
        while self.pending.len() > MOST_PENDING_STEPS
            || self.pending.front().is_some_and(|step| Some(step.detected_ns) <= monotonic_ns)
        {
            collector.latest_ns =
                shifted(collector.latest_ns, self.report_oldest(collector.events.len(), collector));
        }
    }

    /// Whether the frame stamped `time_ns` came after the oldest pending step. The frame before it did not.
    fn follows_oldest_step(&self, time_ns: i64, previous_ns: i64, complete_until_ns: Option<i64>) -> bool {
        let Some(step) = self.pending.front() else { return false };
        let too_late_for_old_clock = time_ns > step.latest_old_ns;
        let leaps_forward = step.step_ns > 0
            && time_ns >= step.earliest_new_ns
            && time_ns - previous_ns >= step.step_ns - PRECISION_NS;
        let earliest_old_ns = previous_ns.max(complete_until_ns.unwrap_or(i64::MIN)) - PRECISION_NS;
        let leaps_back = time_ns < earliest_old_ns && self.pending.iter().any(|step| step.step_ns < 0);
        too_late_for_old_clock || leaps_forward || leaps_back
    }

    /// Returns the step's size.
    fn report_oldest(&mut self, index: usize, collector: &mut Collector) -> i64 {
        let Some(Step { step_ns, .. }) = self.pending.pop_front() else { return 0 };
        collector.insert(index, Event::ClockStep { interface: 0, step_ns });
        collector.complete_until_ns = collector.complete_until_ns.map(|time_ns| shifted(time_ns, step_ns));
        step_ns
    }
}

/// The same moment on the clock after a step.
pub(super) fn shifted(time_ns: i64, step_ns: i64) -> i64 {
    time_ns.saturating_add(step_ns).clamp(-TIME_LIMIT_NS, TIME_LIMIT_NS)
}
