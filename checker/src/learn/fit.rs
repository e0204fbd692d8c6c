//! Finding the bit rate and the stamped end of a frame from the time stamps alone.

use buslint_decoder::CanFrame;
use buslint_decoder::can::{INTERMISSION_BITS, frame_bits};

use super::{Draft, Sample};
use crate::stats::percentile;
use crate::{Timestamp, Wire};

/// The most frames that a fit looks at.
const FIT_FRAMES: usize = 4096;

/// A frame's stamp and length.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Burst {
    pub time: i64,
    pub bits: u64,
    pub part: u32,
}

impl Burst {
    /// CAN FD's fast bits count for little, as their rate is not being fitted.
    pub fn can(time: i64, frame: &CanFrame<'_>, part: u32) -> Self {
        let bits = frame_bits(frame);
        Self { time, bits: (bits.nominal + bits.data / 8).into(), part }
    }
}

/// A bit rate and a kind of stamp.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fit {
    pub bitrate: u64,
    pub timestamp: Timestamp,
    wire: Wire,
}

impl Fit {
    pub fn new(bitrate: u64, timestamp: Timestamp) -> Self {
        Self { bitrate, timestamp, wire: Wire::new(bitrate, bitrate) }
    }

    /// For a bus that is never idle: the fit that leaves the shortest gaps most alike, since a wrong rate
    /// or end adds the frames' differing lengths to them.
    pub fn smoothest(sample: &Sample<'_>, bursts: &[Burst], rates: &[u64]) -> Self {
        Self::best(sample, bursts, rates, |fit, bursts| fit.roughness(bursts))
    }

    /// For CAN: the fit under which most frames follow each other by just the intermission.
    pub fn tightest(sample: &Sample<'_>, bursts: &[Burst]) -> Self {
        const RATES: [u64; 11] =
            [500_000, 250_000, 1_000_000, 125_000, 800_000, 100_000, 83_333, 50_000, 33_333, 20_000, 10_000];
        Self::best(sample, bursts, &RATES, |fit, bursts| {
            // With no such frames, the slowest possible rate takes the fewest gaps for an idle bus.
            (std::cmp::Reverse(fit.back_to_back(sample, bursts)), fit.bitrate)
        })
    }

    /// How many CAN frames follow another by just the intermission; 0 if so few that it may be chance.
    pub fn back_to_back(&self, sample: &Sample<'_>, bursts: &[Burst]) -> usize {
        let (intermission, slack) =
            (self.wire.bits_ns(INTERMISSION_BITS.into()), self.wire.bits_ns(2) + sample.tolerance);
        let tight = self.gaps(bursts).iter().filter(|&&gap| (gap - intermission).abs() <= slack).count();
        if tight < 3 { 0 } else { tight }
    }

    /// Tries the rate that the user gave, or else each of `rates`, with either kind of stamp, and takes
    /// the cheapest of those under which frames hardly ever overlap.
    fn best<C: Ord>(
        sample: &Sample<'_>,
        bursts: &[Burst],
        rates: &[u64],
        cost: impl Fn(&Self, &[Burst]) -> C,
    ) -> Self {
        let bursts = &bursts[..bursts.len().min(FIT_FRAMES)];
        let rates = sample.hints.bitrate.as_ref().map_or(rates, std::slice::from_ref);
        let fits =
            rates.iter().flat_map(|&rate| [Timestamp::End, Timestamp::Start].map(|end| Self::new(rate, end)));
        let possible =
            |fit: &Self| percentile(&mut fit.gaps(bursts), 1).is_some_and(|gap| gap >= -2 * sample.tolerance);
        // Where the stamps are too poor to tell, the most common rate, which is listed first, is the best guess.
        let guess = Self::new(rates.first().copied().unwrap_or(1), Timestamp::End);
        fits.filter(possible).min_by_key(|fit| cost(fit, bursts)).unwrap_or(guess)
    }

    /// Writes the top-level keys that turn bits into time.
    pub fn write(&self, sample: &Sample<'_>, draft: &mut Draft) {
        draft.wire(self.bitrate, sample.hints.bitrate.is_some(), self.timestamp);
        if let Some(rate) = sample.hints.data_bitrate {
            draft.key("data_bitrate", rate, "");
        }
    }

    fn roughness(&self, bursts: &[Burst]) -> i64 {
        let mut gaps = self.gaps(bursts);
        gaps.sort_unstable();
        gaps.truncate(gaps.len() * 3 / 4 + 1);
        let median = gaps[gaps.len() / 2];
        // Where all frames are equally long, every rate is as smooth; the tightest one then wins.
        let spread =
            gaps.iter().map(|&gap| i128::from(gap.abs_diff(median))).sum::<i128>() / gaps.len() as i128;
        (spread + i128::from(median) / 64).clamp(0, i64::MAX.into()) as i64
    }

    pub fn duration(&self, burst: &Burst) -> i64 {
        self.wire.bits_ns(burst.bits)
    }

    pub fn start(&self, burst: &Burst) -> i64 {
        if self.timestamp == Timestamp::End { burst.time - self.duration(burst) } else { burst.time }
    }

    pub fn end(&self, burst: &Burst) -> i64 {
        self.start(burst) + self.duration(burst)
    }

    /// `None` across a hole.
    pub fn gap(&self, earlier: &Burst, later: &Burst) -> Option<i64> {
        (earlier.part == later.part).then(|| self.start(later) - self.end(earlier))
    }

    pub fn gaps(&self, bursts: &[Burst]) -> Vec<i64> {
        bursts.windows(2).filter_map(|pair| self.gap(&pair[0], &pair[1])).collect()
    }
}

/// The greatest of `values`, leaving out the few that stand far above the rest: those are faults, and
/// must not be learnt as normal. A long tail with no such break in it is kept. `floor` is the size below
/// which differences mean nothing.
pub(crate) fn usual_max(values: &mut [i64], floor: i64) -> Option<i64> {
    values.sort_unstable();
    let few = (values.len() / 8).min(2 + values.len() / 100).max(usize::from(values.len() >= 4));
    let mut usual = *values.get(values.len().checked_sub(few + 1)?)?;
    for &value in &values[values.len() - few..] {
        if value / 2 > usual.max(floor) {
            break;
        }
        usual = value;
    }
    Some(usual)
}

/// The same for values that belong to several nodes, where one node may always be slower than the rest.
pub(crate) fn usual_max_by_node(values: &[(u32, i64)], floor: i64) -> Option<i64> {
    let mut by_node = std::collections::BTreeMap::<u32, Vec<i64>>::new();
    values.iter().for_each(|&(node, value)| by_node.entry(node).or_default().push(value));
    let slowest = by_node.values_mut().filter_map(|values| usual_max(values, floor)).max()?;
    values.iter().map(|&(_, value)| value).filter(|value| value / 2 <= slowest.max(floor)).max()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn outliers_are_left_out_and_a_tail_is_kept() {
        let mut values: Vec<i64> = (1..=40).chain([60, 100, 900, 950]).collect();
        assert_eq!(usual_max(&mut values, 0), Some(100));
        assert_eq!(usual_max(&mut [], 0), None);
    }
}
