//! A distribution of bounded size.

use super::extremes::Extremes;
use crate::outcome::{Bin, Distribution, Subject, Unit};

const BINS: i128 = 32;
/// A sample further than this (17 minutes) from the first one is counted at this distance.
const FURTHEST: f32 = 1e12;
/// A bucket's number is an `f32`'s exponent and first six binary places, so a bucket is at most 1/64 of
/// its distance wide. hdrhistogram takes several times the instructions, and this is on every frame's path.
const DROPPED_BITS: u32 = 17;
const FIRST_BUCKET: u32 = 1.0_f32.to_bits() >> DROPPED_BITS;

/// A distribution. It buckets each sample's distance from the first one, above and below apart, so
/// that it takes negative values and is finest where a steady value jitters.
#[derive(Clone, Debug, Default)]
pub(crate) struct Histogram {
    pub extremes: Extremes,
    centre: i64,
    has_shape: bool,
    /// For each bucket of distance, the samples below the first one and the others.
    counts: Vec<[u32; 2]>,
}

impl Histogram {
    /// One that keeps the shape as well as the extremes.
    pub fn shaped() -> Self {
        Self { has_shape: true, ..Self::default() }
    }

    #[inline]
    pub fn record(&mut self, value: i64) {
        let (bucket, side) = self.place(value);
        match self.counts.get_mut(bucket) {
            Some(counts) => counts[side] = counts[side].saturating_add(1),
            None if self.has_shape => self.grow(value),
            None => {}
        }
        self.extremes.record(value);
    }

    fn place(&self, value: i64) -> (usize, usize) {
        let offset = value.wrapping_sub(self.centre);
        let distance = (offset as f32).abs().min(FURTHEST) + 1.0;
        (((distance.to_bits() >> DROPPED_BITS) - FIRST_BUCKET) as usize, usize::from(offset >= 0))
    }

    #[cold]
    fn grow(&mut self, value: i64) {
        if self.counts.is_empty() {
            self.centre = value;
        }
        let (bucket, side) = self.place(value);
        self.counts.reserve_exact((bucket + 1).next_multiple_of(64) - self.counts.len());
        self.counts.resize(bucket + 1, [0; 2]);
        self.counts[bucket][side] = 1;
    }

    /// The bucketed samples in rising order, as values with their counts.
    fn buckets(&self) -> Vec<(i64, u64)> {
        let side = |side: usize, sign: i64| {
            self.counts.iter().enumerate().filter(move |(_, counts)| counts[side] > 0).map(
                move |(bucket, counts)| {
                    let middle = f32::from_bits(
                        (bucket as u32 + FIRST_BUCKET) << DROPPED_BITS | 1 << (DROPPED_BITS - 1),
                    );
                    let value = self.centre.saturating_add(sign * (middle as i64 - 1));
                    (value.clamp(self.extremes.min, self.extremes.max), u64::from(counts[side]))
                },
            )
        };
        side(0, -1).rev().chain(side(1, 1)).collect()
    }

    /// `None` without samples.
    pub fn distribution(&self, key: &'static str, label: &'static str) -> Option<Distribution> {
        let min = self.extremes.min()?;
        let max = self.extremes.max;
        let buckets = self.buckets();
        let quantile = |percent: u64| {
            let wanted = (self.extremes.count * percent).div_ceil(100);
            let mut passed = 0;
            buckets.iter().find_map(|&(value, count)| {
                passed += count;
                (passed >= wanted).then_some(value)
            })
        };
        let offset = |value: i64| i128::from(value) - i128::from(min);
        let width = offset(max) / BINS + 1;
        let edge = |offset: i128| (i128::from(min) + offset).min(max.into()) as i64;
        let bin_count = if buckets.is_empty() { 0 } else { offset(max) / width + 1 };
        let mut bins: Vec<_> = (0..bin_count)
            .map(|index| Bin { from: edge(index * width), to: edge((index + 1) * width - 1), count: 0 })
            .collect();
        for &(value, count) in buckets.iter() {
            bins[(offset(value) / width) as usize].count += count;
        }
        Some(Distribution {
            key,
            label,
            subject: None,
            unit: Unit::Time,
            count: self.extremes.count,
            min,
            mean: self.extremes.mean()?,
            max,
            median: quantile(50),
            p99: quantile(99),
            lower_limit: None,
            upper_limit: None,
            bins,
        })
    }

    /// One subject's distribution, set against its upper limit.
    pub fn distribution_of(
        &self,
        subject: Subject,
        (key, label): (&'static str, &'static str),
        upper_limit: Option<i64>,
    ) -> Option<Distribution> {
        Some(Distribution { subject: Some(subject), upper_limit, ..self.distribution(key, label)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_value_with_little_jitter_keeps_its_shape() {
        let mut histogram = Histogram::shaped();
        for jitter in [0, -40, 40, 10, -10].iter() {
            histogram.record(10_000_000 + jitter);
        }
        let shape = histogram.distribution("", "").unwrap();
        assert_eq!((shape.min, shape.median, shape.max), (9_999_960, Some(10_000_000), 10_000_040));
        assert_eq!(shape.bins.iter().filter(|bin| bin.count == 1).count(), 5);
    }

    #[test]
    fn the_widest_values_do_not_overflow() {
        let mut histogram = Histogram::shaped();
        for value in [i64::MAX, i64::MIN, 0] {
            histogram.record(value);
        }
        assert_eq!(histogram.distribution("", "").unwrap().bins.iter().map(|bin| bin.count).sum::<u64>(), 3);
    }
}
