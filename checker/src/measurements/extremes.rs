//! Exact statistics of a series of values.

use crate::outcome::Quantity;

/// Exact count, extremes and mean.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extremes {
    pub count: u64,
    pub(super) min: i64,
    pub(super) max: i64,
    sum: i64,
}

impl Default for Extremes {
    fn default() -> Self {
        Self { count: 0, min: i64::MAX, max: i64::MIN, sum: 0 }
    }
}

impl Extremes {
    pub fn record(&mut self, value: i64) {
        self.count += 1;
        if !self.contain(value) {
            std::hint::cold_path();
            self.min = self.min.min(value);
            self.max = self.max.max(value);
        }
        self.sum = self.sum.wrapping_add(value);
    }

    pub fn contain(&self, value: i64) -> bool {
        (self.min..=self.max).contains(&value)
    }

    /// The extremes of several series together.
    pub fn of_all<'a>(series: impl Iterator<Item = &'a Self>) -> Self {
        series.fold(Self::default(), |all, one| Self {
            count: all.count + one.count,
            min: all.min.min(one.min),
            max: all.max.max(one.max),
            sum: all.sum.wrapping_add(one.sum),
        })
    }

    pub fn min(&self) -> Option<i64> {
        (self.count > 0).then_some(self.min)
    }

    pub fn max(&self) -> Option<i64> {
        (self.count > 0).then_some(self.max)
    }

    pub fn mean(&self) -> Option<i64> {
        // Only centuries overflow the sum.
        self.sum.checked_div(self.count as i64).map(|mean| mean.clamp(self.min, self.max))
    }

    /// The difference between the greatest and the least: the jitter.
    pub fn range(&self) -> Option<i64> {
        Some(self.max()?.saturating_sub(self.min))
    }

    /// The mean with its fraction, for counts.
    pub fn exact_mean(&self) -> Quantity {
        if self.count == 0 { Quantity::None } else { Quantity::Number(self.sum as f64 / self.count as f64) }
    }
}

/// The value that `percent` of `values` do not exceed. It reorders them.
pub(crate) fn percentile(values: &mut [i64], percent: usize) -> Option<i64> {
    let index = values.len().checked_sub(1)? * percent / 100;
    Some(*values.select_nth_unstable(index).1)
}
