//! Tells a periodic message from an event-driven, bursty or multiplexed one.

use super::series::Series;
use crate::learning::{Sample, round_to};
use crate::measurements::percentile;
use crate::protocols::can::rhythm::lost_frames;
use crate::time::{LONGEST_NS, SECOND};

/// The steady intervals that it takes to believe in a period.
const EVIDENCE: usize = 7;
/// The steady intervals after which a message that starts or stops in mid-capture is believed in, too.
const STRONG_EVIDENCE: usize = 20;
/// A slow message that is steady for so long from the start on is believed in with fewer.
const LONGEST_BURST: i64 = 3 * SECOND;
/// A periodic message has so many frames for each outage after its first. A few outages say little about it.
const FRAMES_FOR_OUTAGE: usize = 20;
const FEW_OUTAGES: usize = 4;
/// Late intervals are lost frames if so many are a whole number of periods for each that is not.
const LOSSES_FOR_DELAY: usize = 4;
/// A message whose single intervals scatter must keep its rate over every run of this many.
const RUN: usize = 8;

pub(super) struct Rhythm {
    pub period: i64,
    pub jitter: f64,
    /// The intervals that seem to lack frames, and the jitter if the recorder lost those.
    pub losses: u64,
    pub jitter_without_losses: f64,
    pub also_early: bool,
}

/// The intervals that keep a period, and the time that they cover.
struct Steady {
    count: usize,
    covered: i64,
}

/// `length` is the sample's, whose time starts at 0.
pub(super) fn rhythm(series: &Series<'_>, length: i64, sample: &Sample<'_>) -> Option<Rhythm> {
    let tolerance = sample.tolerance;
    let intervals = series.known_intervals();
    let median = percentile(&mut intervals.clone(), 50).filter(|median| (1..=LONGEST_NS).contains(median))?;
    let lost_after = 3 * median + tolerance;
    let outages = intervals.iter().filter(|&&interval| interval > lost_after).count();
    if outages > 1 + intervals.len() / FRAMES_FOR_OUTAGE {
        return None;
    }
    let steady = steady_one_by_one(&intervals, median, tolerance, outages)
        .or_else(|| steady_in_runs(&intervals, lost_after))?;

    // A burst is steady while it lasts. A periodic message fills its time, and that is a good part of the
    // capture's: most of it, unless the message was there from the start or to the end.
    let (first, last) = (series.first, series.last);
    let fills = |time: i64, share: i64| steady.covered >= time / share;
    let is_strong = steady.count >= STRONG_EVIDENCE;
    let lasts = match (first <= lost_after, length - last <= lost_after) {
        (true, true) => true,
        (true, false) if steady.count == intervals.len() && steady.covered >= LONGEST_BURST => true,
        (true, false) | (false, true) => {
            fills(length, 2) || (is_strong && fills(length.min(10 * SECOND), 20))
        }
        (false, false) => is_strong && fills(length, 2),
    };
    // The more often it stays away, the more of its time it must fill, or it is only sent while something is on.
    let least_filled = match outages {
        0 | 1 => (last - first) / 4,
        _ if outages <= FEW_OUTAGES + intervals.len() / 500 => (last - first) / 2,
        _ => (last - first) / 4 * 3,
    };
    if !lasts || steady.covered < least_filled {
        return None;
    }

    let period = tidy(steady.covered / steady.count as i64);
    // More strays than a few faults would make are the message's habit.
    let few = 3 + intervals.len() / 200;
    // A bus file that lets a message come early cannot hold it to its rate, so that takes more.
    let few_early = if sample.is_for_file { few } else { 1 };
    let is_late = |&interval: &i64| interval > period + period / 2 + tolerance && interval <= 3 * period;
    let (mut losses, mut delays): (Vec<_>, Vec<_>) =
        intervals.iter().copied().filter(is_late).partition(|&interval| lost_frames(interval, period) > 0);
    // Among many delays, some are a whole period by chance.
    if LOSSES_FOR_DELAY * delays.len() > losses.len() {
        delays.append(&mut losses);
    }
    let jitter = |late: &[i64]| {
        let longest = late.iter().max().filter(|_| late.len() > few);
        longest.map_or(0.0, |&longest| (12.0 * (longest - period) as f64 / period as f64).ceil() / 10.0)
    };
    Some(Rhythm {
        period,
        jitter: jitter(&[&losses[..], &delays].concat()),
        losses: losses.len() as u64,
        jitter_without_losses: jitter(&delays),
        also_early: intervals.iter().filter(|&&interval| interval < period / 2 - tolerance).count()
            > few_early,
    })
}

/// Whether a message keeps a DBC's cycle time: most of the time if that `is_default`, and else ever.
pub(super) fn is_kept(series: &Series<'_>, period: i64, is_default: bool, tolerance: i64) -> bool {
    let intervals = series.known_intervals();
    let kept =
        intervals.iter().filter(|&&interval| (interval - period).abs() <= period / 2 + tolerance).count();
    kept > 0 && 10 * kept >= intervals.len() * if is_default { 9 } else { 1 }
}

fn sum(intervals: impl Iterator<Item = i64>) -> Steady {
    intervals.fold(Steady { count: 0, covered: 0 }, |all, interval| Steady {
        count: all.count + 1,
        covered: all.covered.saturating_add(interval),
    })
}

/// Nearly all intervals are close to their median.
fn steady_one_by_one(intervals: &[i64], median: i64, tolerance: i64, outages: usize) -> Option<Steady> {
    // A coarse clock widens what counts as close, but not so far that anything would.
    let near = median / 4 + tolerance.min(median / 4);
    let is_rounded =
        |interval: i64| 2 * tolerance > median && (1..=median + tolerance / 2).contains(&interval);
    let steady = sum(intervals
        .iter()
        .copied()
        .filter(|&interval| (interval - median).abs() <= near || is_rounded(interval)));
    (steady.count >= EVIDENCE && intervals.len() - steady.count <= outages.min(1) + intervals.len() / 10)
        .then_some(steady)
}

/// A low priority or a slow task delays single frames a lot, but they never come in bursts and their rate holds.
fn steady_in_runs(intervals: &[i64], lost_after: i64) -> Option<Steady> {
    let kept: Vec<_> = intervals.iter().copied().filter(|&interval| interval <= lost_after).collect();
    let steady = Some(sum(kept.iter().copied())).filter(|steady| steady.count >= 4 * RUN)?;
    let mean = steady.covered / steady.count as i64;
    let bunched = kept.iter().filter(|&&interval| interval < mean / 4).count();
    let off_rate =
        kept.windows(RUN).filter(|run| (run.iter().sum::<i64>() - RUN as i64 * mean).abs() > mean).count();
    (bunched <= kept.len() / 100 && off_rate <= kept.len() / 25).then_some(steady)
}

/// The roundest number within a hundredth.
fn tidy(period: i64) -> i64 {
    (1..3)
        .map(|digits| round_to(period, digits))
        .find(|round| (round - period).abs() <= period / 100)
        .unwrap_or(round_to(period, 3))
}
