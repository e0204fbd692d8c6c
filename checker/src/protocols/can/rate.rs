//! Holds a periodic message's mean interval to its period. Jitter averages out, and a wrong rate adds up.

use super::rhythm::Rhythm;
use super::rules::RATE;
use crate::findings::{Breach, Episode, EpisodeKind, Onset, Span, says};
use crate::machine::Observer;
use crate::outcome::Subject;
use crate::time::Elapsed;

/// A rate is wrong once the message is so many periods further behind or ahead than the tolerance allows. One interval
/// counts for half a period at most, so that a recorder which loses a few frames in a hundred does not add up to that.
const DRIFT_PERIODS: i64 = 4;
/// A wider tolerance than the default allows for a longer burst too, in proportion.
pub(super) const DEFAULT_TOLERANCE: f64 = 0.1;
/// So it takes more than this many intervals.
pub(super) const LEAST_INTERVALS: i64 = 2 * DRIFT_PERIODS;
/// So many outages of one length, with single frames between them, are a rate.
const LEAST_OUTAGES: i64 = 3;
/// How far off a guessed rate may be. It is two thirds of the jitter, if that is more.
const GUESS_TOLERANCE: f64 = 1.0 / 3.0;

/// Some intervals, and their sum.
#[derive(Clone, Copy, Debug, Default)]
struct Intervals {
    count: i64,
    time: i64,
}

impl Intervals {
    fn add(&mut self, interval: i64) {
        self.count += 1;
        self.time = self.time.saturating_add(interval);
    }

    fn mean(&self) -> i64 {
        self.time / self.count.max(1)
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct RateMeter {
    /// The least and the greatest mean interval.
    least: i64,
    pub greatest: i64,
    /// The drift that is a wrong rate.
    limit: i64,
    all: Intervals,
    /// How far the latest intervals have fallen behind the greatest mean and run ahead of the least.
    behind: i64,
    ahead: i64,
    /// The intervals that there had been when it last was neither.
    before_drift: Intervals,
    /// The latest run of outages of one length, and how many other intervals there had been before it.
    outages: Intervals,
    before_outages: i64,
    pub is_off: bool,
    was_off: bool,
}

impl RateMeter {
    /// `tolerance` is for a period that is promised.
    pub fn new(rhythm: &Rhythm, tolerance: f64) -> Self {
        let period = rhythm.period as f64;
        let guessed =
            1.0 + GUESS_TOLERANCE.max((rhythm.longest as f64 / period - 1.0) * 2.0 * GUESS_TOLERANCE);
        let (least, greatest) =
            if rhythm.is_promised() { (1.0 - tolerance, 1.0 + tolerance) } else { (1.0 / guessed, guessed) };
        Self {
            least: if rhythm.shortest.is_some() { (period * least).max(0.0) as i64 } else { 0 },
            greatest: (period * greatest).min(1e17) as i64,
            limit: (period * DRIFT_PERIODS as f64 * (tolerance / DEFAULT_TOLERANCE).max(1.0)) as i64,
            ..Self::default()
        }
    }

    #[inline]
    pub fn record(&mut self, id: Subject, interval: i64, rhythm: &Rhythm, observer: &mut Observer) {
        self.all.add(interval);
        self.behind = (self.behind + (interval - self.greatest).min(rhythm.period / 2)).max(0);
        self.ahead = (self.ahead + (self.least - interval).min(rhythm.period / 2)).max(0);
        if self.behind == 0 && self.ahead == 0 && !self.is_off {
            self.before_drift = self.all;
        } else {
            self.judge_drift(id, rhythm, observer);
        }
    }

    /// Takes an interval in which the message was lost.
    #[cold]
    pub fn record_outage(&mut self, id: Subject, interval: i64, rhythm: &Rhythm, observer: &mut Observer) {
        let is_alike = (interval - self.outages.mean()).abs() <= interval / 4;
        if !is_alike || self.before_outages != self.all.count {
            self.outages = Intervals::default();
            self.before_outages = self.all.count;
        } else {
            observer.hold_at_least(interval.saturating_mul(LEAST_OUTAGES + 1));
        }
        self.outages.add(interval);
        if self.outages.count < LEAST_OUTAGES {
            return;
        }
        let from = observer.time().saturating_sub(self.outages.time);
        let breach = Breach::of(&RATE).id(id).basis(rhythm.basis);
        if self.outages.count == LEAST_OUTAGES {
            self.was_off = true;
            let onset = Onset::between("keep a wrong rate", from, from.saturating_add(interval));
            describe(breach.began(onset), self.outages, rhythm, observer);
        }
        // What keeps coming back is the message's habit, which only a promise forbids.
        let kind = if rhythm.is_promised() { EpisodeKind::Upset } else { EpisodeKind::Outage };
        let span = Span::Time { from, until: observer.time().saturating_add(interval) };
        observer.episode(Episode::new(kind, span, [id]).reported_as(breach));
        // A bus that has no faster message pauses each time.
        observer.episode(Episode::new(EpisodeKind::Upset, span, []).reported_as(breach));
    }

    /// Frames may be missing from the capture, so the next interval says nothing.
    pub fn forget_outages(&mut self) {
        self.outages = Intervals::default();
    }

    fn judge_drift(&mut self, id: Subject, rhythm: &Rhythm, observer: &mut Observer) {
        let limit = self.limit + observer.timing.tolerance;
        let drift = self.behind.max(self.ahead);
        // What is capped is soon made up for, once the rate is right again.
        self.behind = self.behind.min(limit);
        self.ahead = self.ahead.min(limit);
        if drift > limit && !self.is_off {
            self.is_off = true;
            self.was_off = true;
            let latest = Intervals {
                count: self.all.count - self.before_drift.count,
                time: self.all.time - self.before_drift.time,
            };
            report(id, latest, rhythm, observer);
        } else if self.is_off && drift < limit - rhythm.period {
            *self = Self { behind: 0, ahead: 0, before_drift: self.all, is_off: false, ..*self };
            observer.recovered(Breach::of(&RATE).id(id));
        }
    }

    /// A run may be too short for a drift to add up, so the mean of all is judged too. The intervals at its two ends
    /// may each lack a frame.
    pub fn finish(&self, id: Subject, rhythm: &Rhythm, observer: &mut Observer) {
        let Intervals { count, time } = self.all;
        let slack = (2 * rhythm.period).max(rhythm.longest - rhythm.period) + observer.timing.tolerance;
        let is_slow = time.saturating_sub(slack) > count.saturating_mul(self.greatest);
        let is_fast = time.saturating_add(slack) < count.saturating_mul(self.least);
        if count >= LEAST_INTERVALS && (is_slow || is_fast) && !self.was_off {
            report(id, self.all, rhythm, observer);
        }
    }
}

#[cold]
fn report(id: Subject, intervals: Intervals, rhythm: &Rhythm, observer: &mut Observer) {
    let breach = Breach::of(&RATE).id(id).basis(rhythm.basis);
    describe(breach, intervals, rhythm, observer);
    let span = Span::Time { from: observer.time().saturating_sub(intervals.time), until: observer.time() };
    observer.episode(Episode::new(EpisodeKind::Upset, span, [id]).reported_as(breach));
}

fn describe(breach: Breach, intervals: Intervals, rhythm: &Rhythm, observer: &mut Observer) {
    let mean = Elapsed(intervals.mean());
    let period = Elapsed(rhythm.period);
    observer.report(breach, |_| {
        says(format!("comes every {mean}, not every {period}"))
            .versus(format!("a period of {period}"), format!("one of {mean}"))
    });
}
