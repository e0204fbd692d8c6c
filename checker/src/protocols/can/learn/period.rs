//! Tells a periodic message from an event-driven, bursty or multiplexed one.

use super::schedule::{self, Schedule};
use super::series::{LOST_AFTER, NEAR_PARTS, Series, Traffic};
use crate::findings::SUPPLY_TIME;
use crate::learning::{Sample, round_to, round_up};
use crate::measurements::percentile;
use crate::protocols::can::rhythm::lost_frames;
use crate::time::{LONGEST_NS, SECOND};

/// The steady intervals that it takes to believe in a period.
const EVIDENCE: usize = 7;
/// As many as it takes where there is a doubt: the message starts or stops in mid-capture, or its intervals
/// scatter. A message may also have one outage in so many intervals, after its first.
const STRONG_EVIDENCE: usize = 20;
/// No burst lasts so long, so a slow message that is steady for this time from the start on is periodic.
const LONGEST_BURST: i64 = 3 * SECOND;
/// A fast message at either end of the capture is periodic if it lasts this long, or for one part in
/// [`STRONG_EVIDENCE`] of a short capture.
const USUAL_BURST: i64 = SECOND / 2;
/// "Nearly all" leaves out one in so many.
pub(super) const NEARLY_ALL: usize = 10;
/// Late intervals are lost frames if so many are a whole number of periods for each that is not.
const LOSSES_FOR_DELAY: usize = 4;
/// A message whose single intervals scatter must keep its rate over every run of this many.
const RUN: usize = 8;
/// Faults may make this many strays, and one more in so many intervals. More are the message's habit.
const FEW_STRAYS: usize = 3;
const INTERVALS_FOR_STRAY: usize = 200;
/// A learnt jitter is a fifth more than the longest delay that was seen, in tenths of a period.
const JITTER_TENTHS: f64 = 12.0;

pub(super) struct Rhythm {
    pub period: i64,
    pub jitter: f64,
    /// The intervals that seem to lack frames, and the jitter if the recorder lost those.
    pub losses: u64,
    pub jitter_without_losses: f64,
    pub also_early: bool,

    /// Whether the message may as well be one that is sent for a while.
    pub is_hunch: bool,
}

impl Rhythm {
    /// For a message that keeps no rate, and yet never stays away for longer than `period`.
    fn at_least_every(period: i64, is_hunch: bool) -> Self {
        Self { period, jitter: 0.0, losses: 0, jitter_without_losses: 0.0, also_early: true, is_hunch }
    }
}

/// The intervals that keep a period, and the time that they cover.
#[derive(Default)]
struct Steady {
    count: usize,
    covered: i64,
    /// The longest of them, if they keep no rate.
    bound: Option<i64>,
}

impl Steady {
    fn of(intervals: impl Iterator<Item = i64>) -> Self {
        let mut steady = Self::default();
        for interval in intervals {
            steady.count += 1;
            steady.covered = steady.covered.saturating_add(interval);
        }
        steady
    }

    fn mean(&self) -> i64 {
        self.covered / self.count as i64
    }
}

pub(super) fn rhythm(series: &Series<'_>, traffic: &Traffic<'_>, sample: &Sample<'_>) -> Option<Rhythm> {
    match schedule::find(series, sample.tolerance) {
        Some(schedule) => rhythm_of_rounds(&schedule, series, traffic),
        None => rhythm_of_frames(series, traffic, sample),
    }
}

fn rhythm_of_rounds(schedule: &Schedule, series: &Series<'_>, traffic: &Traffic<'_>) -> Option<Rhythm> {
    let period = tidy(schedule.rest);
    let steady = Steady { count: schedule.rests, covered: series.last - series.first, bound: None };
    let lasts = lasts(series, traffic, LOST_AFTER * period, &steady, true);
    let is_hunch = !lasts || schedule.rests < EVIDENCE;
    (lasts || steady.covered >= LONGEST_BURST).then_some(Rhythm::at_least_every(period, is_hunch))
}

/// A burst is steady while it lasts, but a periodic message lasts for a good part of the capture.
fn lasts(
    series: &Series<'_>,
    traffic: &Traffic<'_>,
    lost_after: i64,
    steady: &Steady,
    is_flawless: bool,
) -> bool {
    let length = traffic.length;
    let is_at_start = series.first <= lost_after;
    let is_at_end = length - series.last <= lost_after;
    let is_strong = steady.count >= STRONG_EVIDENCE;
    // The time before the bus woke does not count against a message that woke with it.
    let woke_with_bus = traffic.start > lost_after && (series.first - traffic.start).abs() <= SUPPLY_TIME;
    let time_up = if woke_with_bus { length - series.first } else { length };
    let fills_half = steady.covered >= time_up / 2;
    match (is_at_start, is_at_end) {
        (true, true) => true,
        (true, false) if is_flawless && steady.covered >= LONGEST_BURST => true,
        (true, false) | (false, true) => {
            fills_half || (is_strong && steady.covered >= USUAL_BURST.min(length / STRONG_EVIDENCE as i64))
        }
        (false, false) => is_strong && fills_half,
    }
}

fn rhythm_of_frames(series: &Series<'_>, traffic: &Traffic<'_>, sample: &Sample<'_>) -> Option<Rhythm> {
    let tolerance = sample.tolerance;
    let intervals = series.known_intervals();
    let median = percentile(&mut intervals.clone(), 50).filter(|median| (1..=LONGEST_NS).contains(median))?;
    let lost_after = LOST_AFTER * median + tolerance;
    let outages = intervals.iter().filter(|&&interval| interval > lost_after).count();
    if outages > 1 + intervals.len() / STRONG_EVIDENCE {
        return None;
    }
    let steady = steady_one_by_one(&intervals, median, tolerance, outages)
        .or_else(|| steady_in_runs(&intervals, lost_after))?;
    let few = FEW_STRAYS + intervals.len() / INTERVALS_FOR_STRAY;

    let lasts = lasts(series, traffic, lost_after, &steady, steady.count == intervals.len());
    let is_hunch = !lasts && steady.covered >= LONGEST_BURST;
    // The more often it stays away, the more of its time it must fill, or it is only sent while something is on.
    let least_quarters = match outages {
        0 | 1 => 1,
        _ if outages <= few => 2,
        _ => 3,
    };
    if !(lasts || is_hunch) || steady.covered < (series.last - series.first) / 4 * least_quarters {
        return None;
    }

    if let Some(bound) = steady.bound {
        return Some(Rhythm::at_least_every(round_up(bound), is_hunch));
    }
    // Coarse stamps add to one interval what they take from others, so only the mean of all is right.
    let all = Steady::of(intervals.iter().copied().filter(|&interval| interval <= lost_after));
    let period = tidy(if is_coarse(median, tolerance) { all.mean() } else { steady.mean() });
    let is_late =
        |&interval: &i64| interval > period + period / 2 + tolerance && interval <= LOST_AFTER * period;
    let (mut losses, mut delays): (Vec<_>, Vec<_>) =
        intervals.iter().copied().filter(is_late).partition(|&interval| lost_frames(interval, period) > 0);
    // Among many delays, some are a whole period by chance.
    if LOSSES_FOR_DELAY * delays.len() > losses.len() {
        delays.append(&mut losses);
    }
    let jitter = |late: &[i64]| match late.iter().max() {
        Some(longest) if late.len() > few => {
            (JITTER_TENTHS * (longest - period) as f64 / period as f64).ceil() / 10.0
        }
        _ => 0.0,
    };
    let is_early = |interval: i64| interval < period / 2 - tolerance;
    let early = intervals.iter().filter(|&&interval| is_early(interval)).count();
    // A frame that follows a late one is early only by comparison.
    let has_extra_frame =
        intervals.windows(2).any(|pair| is_early(pair[1]) && pair[0] <= period + period / NEAR_PARTS);
    Some(Rhythm {
        period,
        jitter: jitter(&[&losses[..], &delays].concat()),
        losses: losses.len() as u64,
        jitter_without_losses: jitter(&delays),
        // In the run that is judged, one early frame is worth a warning. A run that is learnt from is healthy.
        also_early: if sample.is_for_file { has_extra_frame || early > few } else { early > 1 },

        is_hunch,
    })
}

/// What a message lacks.
#[derive(Clone, Copy, Default)]
pub(super) struct Missing {
    pub frames: u64,
    /// The intervals that lack any.
    pub gaps: u64,
}

/// `None` unless nearly all its intervals are a whole number of its shortest usual one.
pub(super) fn missing(series: &Series<'_>, tolerance: i64) -> Option<Missing> {
    let mut intervals = series.known_intervals();
    let period = percentile(&mut intervals, 100 / NEARLY_ALL).filter(|&period| period > 2 * tolerance)?;
    let mut missing = Missing::default();
    let mut strays = 0;
    for &interval in &intervals {
        let periods = interval.saturating_add(period / 2) / period;
        if periods < 1 || (interval - periods * period).abs() > period / NEAR_PARTS {
            strays += 1;
        } else if periods > 1 {
            missing.frames = missing.frames.saturating_add(periods as u64 - 1).min(u32::MAX.into());
            missing.gaps += 1;
        }
    }
    (intervals.len() >= EVIDENCE && strays <= intervals.len() / NEARLY_ALL).then_some(missing)
}

/// Whether a message keeps a DBC's cycle time: nearly always if that `is_default`, and else more than hardly ever.
pub(super) fn is_kept(series: &Series<'_>, period: i64, is_default: bool, tolerance: i64) -> bool {
    let intervals = series.known_intervals();
    let kept =
        intervals.iter().filter(|&&interval| (interval - period).abs() <= period / 2 + tolerance).count();
    let least_parts = if is_default { NEARLY_ALL - 1 } else { 1 };
    kept > 0 && NEARLY_ALL * kept >= intervals.len() * least_parts
}

/// Whether the time stamps cannot tell such an interval from one that lacks a frame.
fn is_coarse(interval: i64, tolerance: i64) -> bool {
    2 * tolerance > interval
}

/// Nearly all intervals are close to their median.
fn steady_one_by_one(intervals: &[i64], median: i64, tolerance: i64, outages: usize) -> Option<Steady> {
    // A coarse clock widens what counts as close, but not so far that anything would.
    let near = median / NEAR_PARTS + tolerance.min(median / NEAR_PARTS);
    let is_rounded =
        |interval: i64| is_coarse(median, tolerance) && (1..=median + tolerance / 2).contains(&interval);
    let is_steady = |&interval: &i64| (interval - median).abs() <= near || is_rounded(interval);
    let steady = Steady::of(intervals.iter().copied().filter(is_steady));
    let strays = intervals.len() - steady.count;
    (steady.count >= EVIDENCE && strays <= outages.min(1) + intervals.len() / NEARLY_ALL).then_some(steady)
}

/// A low priority or a slow task delays single frames a lot, but they never come in bursts and their rate holds. A
/// program that sleeps between its frames keeps no rate, but its delays have a bound, far below any outage.
fn steady_in_runs(intervals: &[i64], lost_after: i64) -> Option<Steady> {
    let kept: Vec<_> = intervals.iter().copied().filter(|&interval| interval <= lost_after).collect();
    if kept.len() < STRONG_EVIDENCE + RUN {
        return None;
    }
    let steady = Steady::of(kept.iter().copied());
    let mean = steady.mean();
    let bunched = kept.iter().filter(|&&interval| interval < mean / NEAR_PARTS).count();
    let off_rate =
        kept.windows(RUN).filter(|run| (run.iter().sum::<i64>() - RUN as i64 * mean).abs() > mean).count();
    // A stray bunches the frames on both its sides, and is in every run that holds it.
    let is_rare = |count: usize, each_stray: usize| count <= each_stray * kept.len() / INTERVALS_FOR_STRAY;
    if !is_rare(bunched, 2) {
        return None;
    } else if is_rare(off_rate, RUN) {
        return Some(steady);
    }
    let bound = *kept.iter().max()?;
    let has_tail = intervals.iter().any(|&interval| interval > bound && interval <= LOST_AFTER * bound);
    (!has_tail).then_some(Steady { bound: Some(bound), ..steady })
}

/// The roundest number within a hundredth.
fn tidy(period: i64) -> i64 {
    (1..3)
        .map(|digits| round_to(period, digits))
        .find(|round| (round - period).abs() <= period / 100)
        .unwrap_or(round_to(period, 3))
}
