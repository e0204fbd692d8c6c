//! Tells a periodic message from an event-driven, bursty or multiplexed one.

use super::Series;
use crate::learn::round_to;
use crate::stats::percentile;
use crate::time::LONGEST_NS;

/// The steady intervals that it takes to believe in a period.
const EVIDENCE: usize = 7;
/// The steady intervals after which a message that starts or stops in mid-capture is believed in, too.
const STRONG_EVIDENCE: usize = 20;

pub(super) struct Rhythm {
    pub period: i64,
    pub jitter: f64,
    pub also_early: bool,
}

/// `span` is the sample's first and last time.
pub(super) fn rhythm(series: &Series<'_>, (start, end): (i64, i64), tolerance: i64) -> Option<Rhythm> {
    let mut intervals: Vec<_> =
        series.successors().map(|index| series.times[index] - series.times[index - 1]).collect();
    let median = percentile(&mut intervals, 50).filter(|median| (1..=LONGEST_NS).contains(median))?;
    // A coarse clock widens what counts as close, but not so far that anything would.
    let near = median / 4 + tolerance.min(median / 4);
    let is_steady = |interval: i64| {
        (interval - median).abs() <= near
            || (2 * tolerance > median && (1..=median + tolerance / 2).contains(&interval))
    };
    let (steady, covered) = intervals
        .iter()
        .filter(|&&interval| is_steady(interval))
        .fold((0, 0_i64), |(count, sum), &interval| (count + 1, sum.saturating_add(interval)));
    let outages = intervals.iter().filter(|&&interval| interval > 3 * median + tolerance).count();
    if steady < EVIDENCE
        || intervals.len() - steady > 1 + intervals.len() / 10
        || outages > 1 + (intervals.len() / 25).min(3) + intervals.len() / 500
    {
        return None;
    }

    // A burst is steady while it lasts. A periodic message fills its time, and its time is the capture's
    // unless it was there from the start or to the end.
    let (first, last) = (*series.times.first()?, *series.times.last()?);
    let reaches = |gap: i64| gap <= 3 * median + tolerance;
    let (from_start, to_end) = (reaches(first - start), reaches(end - last));
    let fills = |time: i64, share: i64| covered >= time / share;
    let lasts = match (from_start, to_end) {
        (true, true) => true,
        (true, false) | (false, true) => steady >= STRONG_EVIDENCE || fills(end - start, 2),
        (false, false) => steady >= STRONG_EVIDENCE && fills(end - start, 2),
    };
    if !lasts || !fills(last - first, if outages <= 1 { 4 } else { 2 }) {
        return None;
    }

    let period = tidy(covered / steady as i64);
    // More strays than a few faults would make are the message's habit.
    let few = 3 + intervals.len() / 200;
    let late: Vec<_> = intervals
        .iter()
        .filter(|&&interval| interval > period + period / 2 + tolerance && interval <= 3 * period)
        .collect();
    let longest = late.iter().max().filter(|_| late.len() > few);
    Some(Rhythm {
        period,
        jitter: longest
            .map_or(0.0, |&&longest| (12.0 * (longest - period) as f64 / period as f64).ceil() / 10.0),
        also_early: intervals.iter().filter(|&&interval| interval < period / 2 - tolerance).count() > few,
    })
}

/// The roundest number within a hundredth.
fn tidy(period: i64) -> i64 {
    (1..3)
        .map(|digits| round_to(period, digits))
        .find(|round| (round - period).abs() <= period / 100)
        .unwrap_or(round_to(period, 3))
}
