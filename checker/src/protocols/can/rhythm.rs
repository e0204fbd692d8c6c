//! What a periodic message's intervals are held to: each by itself, and their rate.

use super::rules::{PERIOD, RATE};
use super::settings::Message;
use crate::findings::{Violation, says};
use crate::machine::Observer;
use crate::outcome::{Severity, Subject};
use crate::time::{Elapsed, SECOND};

/// The rate is measured over so many intervals, and must be off in two such blocks running.
const BLOCK: i64 = 8;
/// How far off the rate may be. Single intervals may be half a period off, but a clock is never near this.
const LEAST_RATE_SLACK: f64 = 1.0 / 3.0;
/// However slow a message or a heartbeat is, no finding waits longer than this for it.
pub(super) const LONGEST_HOLD: i64 = 120 * SECOND;
/// Even a poor recorder hardly loses more frames of one message in a row.
const MOST_LOST_FRAMES: i64 = 3;

#[derive(Clone, Copy, Debug)]
pub(super) struct Rhythm {
    pub period: i64,
    /// `None` if it may come early.
    pub shortest: Option<i64>,
    pub longest: i64,
    pub lost_after: i64,
}

impl Rhythm {
    /// It is lost after `missing` periods.
    pub fn of(message: &Message, missing: f64) -> Option<Self> {
        let period = message.period_ns?;
        let times = |factor: f64| (period as f64 * factor).min(1e17) as i64;
        let shortest = (!message.event).then(|| period - times(message.jitter));
        Some(Self { period, shortest, longest: period + times(message.jitter), lost_after: times(missing) })
    }

    pub fn is_late(&self, interval: i64, observer: &Observer) -> bool {
        observer.timing.longer(interval, self.longest)
    }

    pub fn is_early(&self, interval: i64, observer: &Observer) -> bool {
        self.shortest.is_some_and(|shortest| observer.timing.shorter(interval, shortest))
    }

    #[cold]
    pub fn report(&self, interval: i64, violation: Violation, observer: &mut Observer) {
        let (Self { period, longest, .. }, since) = (*self, observer.time() - interval);
        // A wrong rate shows by the end of the second whole block.
        observer.report(violation.held_for(interval.saturating_mul(3 * BLOCK).min(LONGEST_HOLD)), |_| {
            let (off, shortest) = (Elapsed((interval - period).abs()), self.shortest.unwrap_or(0).max(0));
            says(format!("came {off} {}", if interval > period { "late" } else { "early" }))
                .versus(
                    format!("an interval of {} to {}", Elapsed(shortest), Elapsed(longest)),
                    format!("one of {}", Elapsed(interval)),
                )
                .due(since + shortest, since + longest)
        });
    }
}

/// How many frames an interval lacks, if it is about a whole number of periods and they are few.
pub(super) fn lost_frames(interval: i64, period: i64) -> u64 {
    (1..=MOST_LOST_FRAMES).find(|lost| (interval - (lost + 1) * period).abs() <= period / 3).unwrap_or(0)
        as u64
}

#[derive(Debug, Default)]
pub(super) struct RateMeter {
    /// Whether the period is declared, and not merely learnt.
    is_promised: bool,
    intervals: i64,
    time: i64,
    /// The whole blocks so far, how many of the last were off, and the last one's mean interval.
    blocks: u64,
    off_blocks: u64,
    mean: i64,
}

impl RateMeter {
    pub fn new(is_promised: bool) -> Self {
        Self { is_promised, ..Self::default() }
    }

    pub fn is_off(&self) -> bool {
        self.off_blocks >= 2
    }

    #[inline]
    pub fn record(&mut self, id: Subject, interval: i64, rhythm: &Rhythm, observer: &mut Observer) {
        (self.intervals, self.time) = (self.intervals + 1, self.time.saturating_add(interval));
        if self.intervals == BLOCK {
            self.close_block(id, rhythm, observer);
        }
    }

    fn close_block(&mut self, id: Subject, rhythm: &Rhythm, observer: &mut Observer) {
        let (period, was_off) = (rhythm.period as f64, self.is_off());
        // A message that may stray further than usual may also keep its rate less well.
        let factor = 1.0 + LEAST_RATE_SLACK.max((rhythm.longest as f64 / period - 1.0) * 2.0 / 3.0);
        let (time, tolerance) = (std::mem::take(&mut self.time), observer.timing.tolerance);
        let is_slow = time.saturating_sub(tolerance) as f64 > BLOCK as f64 * period * factor;
        let is_fast = rhythm.shortest.is_some()
            && (time.saturating_add(tolerance) as f64) < BLOCK as f64 * period / factor;
        (self.intervals, self.blocks, self.mean) = (0, self.blocks + 1, time / BLOCK);
        self.off_blocks = if is_slow || is_fast { self.off_blocks + 1 } else { 0 };
        if self.is_off() {
            self.report(id, rhythm, observer);
        } else if was_off {
            observer.close(Violation::of(&RATE).id(id));
        }
    }

    /// A message too slow for two blocks is judged on its one.
    pub fn finish(&self, id: Subject, rhythm: &Rhythm, observer: &mut Observer) {
        if (self.blocks, self.off_blocks) == (1, 1) {
            self.report(id, rhythm, observer);
        }
    }

    #[cold]
    fn report(&self, id: Subject, rhythm: &Rhythm, observer: &mut Observer) {
        let severity = if self.is_promised { Severity::Error } else { Severity::Warning };
        let cause = Violation::of(&RATE).id(id).severity(severity).until_closed();
        let (mean, period) = (Elapsed(self.mean), Elapsed(rhythm.period));
        observer.report(cause.explains(|it| it.is(&[&PERIOD])).between(id, id).since(0), |_| {
            says(format!("comes every {mean}, not every {period}"))
                .versus(format!("a period of {period}"), format!("one of {mean}"))
        });
    }
}
