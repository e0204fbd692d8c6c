//! Finds a message that sends in rounds: some pages or a burst, and then always the same rest.

use super::series::{LOST_AFTER, NEAR_PARTS, Series};
use crate::measurements::percentile;

/// A rest that has come so often at even distances is a habit. Two may be outages.
const LEAST_RESTS: usize = 3;
/// Rounds are alike if they differ by at most one part in so many, since a timer drives them.
const ALIKE_PARTS: i64 = 20;
/// A page's number is a byte or a nibble among the first so many bytes.
const PAGE_BYTES: usize = 8;
const PAGE_MASKS: [u8; 3] = [0xFF, 0x0F, 0xF0];

pub(super) struct Schedule {
    pub rest: i64,
    /// How many rests there are like it.
    pub rests: usize,
}

struct Rest {
    /// The index of the frame that ends it, and that frame's time from the first.
    index: usize,
    end: i64,
    length: i64,
}

pub(super) fn find(series: &Series<'_>, tolerance: i64) -> Option<Schedule> {
    // In bursts of two, half of the intervals are rests.
    let within_round = percentile(&mut series.known_intervals(), 25)?;
    let jitter = within_round / NEAR_PARTS;
    // A rest that jitter may stretch to an outage is one too.
    let shortest_rest = within_round.saturating_mul(LOST_AFTER).saturating_add(tolerance) - jitter;
    let tolerance = tolerance.saturating_add(jitter);
    let mut rests = Vec::new();
    let mut time = 0_i64;
    for (index, interval) in series.intervals.iter().enumerate() {
        let Some(length) = *interval else { continue };
        time = time.saturating_add(length);
        if length > shortest_rest {
            rests.push(Rest { index, end: time, length });
        }
    }
    let mut lengths: Vec<_> = rests.iter().map(|rest| rest.length).collect();
    let rest = usual(&mut lengths, tolerance)?;
    let has_pages_in = |byte| PAGE_MASKS.iter().any(|&mask| is_paged(series, &rests, byte, mask));
    (is_timed(&rests, time, tolerance) || (0..PAGE_BYTES).any(has_pages_in))
        .then_some(Schedule { rest, rests: rests.len() })
}

/// The median, if nine in ten are alike. One stray is a fault, as long as the others are enough for a habit.
fn usual(lengths: &mut [i64], tolerance: i64) -> Option<i64> {
    let median = percentile(lengths, 50)?;
    let strays =
        lengths.iter().filter(|&&length| (length - median).abs() > median / ALIKE_PARTS + tolerance).count();
    let most_strays = (lengths.len() / 10).max((lengths.len() > LEAST_RESTS).into());
    (strays <= most_strays).then_some(median)
}

/// Whether the rests come at even distances, all through the message's `life`.
fn is_timed(rests: &[Rest], life: i64, tolerance: i64) -> bool {
    let mut rounds: Vec<_> = rests.windows(2).map(|pair| pair[1].end - pair[0].end).collect();
    let (Some(round), [first, .., last]) = (usual(&mut rounds, tolerance), rests) else { return false };
    rests.len() >= LEAST_RESTS && first.end - first.length < round && life - last.end < round
}

/// Whether some bits go through the same pages again and again, and one of them is always followed by a rest.
fn is_paged(series: &Series<'_>, rests: &[Rest], byte: usize, mask: u8) -> bool {
    let page = |index: usize| series.data[index].get(byte).map(|value| value & mask);
    let frames = series.data.len();
    let Some(pages @ 2..) = (1..frames).find(|&index| page(index) == page(0)) else { return false };
    let due = (1..frames).filter(|index| index % pages == rests[0].index % pages);
    // A counter's one stall is no rest, unless it comes just as the count starts again.
    let is_habit = rests.len() > 1 || page(rests[0].index) < page(rests[0].index - 1);
    is_habit
        && (pages..frames).all(|index| page(index) == page(index - pages))
        && due.eq(rests.iter().map(|rest| rest.index))
}
