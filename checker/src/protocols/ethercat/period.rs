//! The period of a stream, from its intervals.

use crate::measurements::percentile;
use crate::time::LONGEST_NS;

/// Fewer intervals may be alike by chance.
const LEAST_INTERVALS: usize = 8;
/// Enough that a few long cycles leave the period alone, and few enough to follow a change.
const RECENT_INTERVALS: usize = 64;

fn is_near(interval: i64, period: i64) -> bool {
    interval.abs_diff(period) <= period.unsigned_abs() / 4
}

/// The median, if four in five of the intervals are near it. It reorders them.
pub(super) fn period_of(intervals: &mut [i64]) -> Option<i64> {
    let median = percentile(intervals, 50).filter(|median| (1..=LONGEST_NS).contains(median))?;
    let near = intervals.iter().filter(|&&interval| is_near(interval, median)).count();
    (intervals.len() >= LEAST_INTERVALS && 5 * near >= 4 * intervals.len()).then_some(median)
}

/// The period of the latest intervals.
#[derive(Clone, Debug)]
pub(super) struct Period {
    pub value: Option<i64>,
    recent: [i64; RECENT_INTERVALS],
    count: usize,
}

impl Default for Period {
    fn default() -> Self {
        Self { value: None, recent: [0; RECENT_INTERVALS], count: 0 }
    }
}

impl Period {
    #[inline]
    pub fn record(&mut self, interval: i64) {
        self.recent[self.count % RECENT_INTERVALS] = interval;
        self.count += 1;
        let may_change = match self.value {
            Some(period) => !is_near(interval, period) || self.count.is_power_of_two(),
            None => self.count.is_multiple_of(LEAST_INTERVALS),
        };
        if may_change {
            let mut recent = self.recent;
            self.value = period_of(&mut recent[..self.count.min(RECENT_INTERVALS)]);
        }
    }
}
