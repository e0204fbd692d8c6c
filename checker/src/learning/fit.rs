//! Finding the bit rate and the stamped end of a frame from the time stamps alone.

use buslint_decoder::CanFrame;
use buslint_decoder::can::{INTERMISSION_BITS, frame_bits};

use super::draft::Notes;
use super::sample::Sample;
use crate::bus_file::Whole;
use crate::measurements::percentile;
use crate::outcome::Quantity;
use crate::time::{Timestamp, Wire};

/// The most frames that a bit rate, a layout or a whole draft is tried on.
pub(crate) const TRIAL_FRAMES: usize = 4096;
/// Fewer frames than this may follow another directly by chance.
const LEAST_TIGHT: usize = 3;
/// The common rates of a serial port.
pub(crate) const BAUD_RATES: [u64; 11] =
    [9_600, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600, 4_800, 2_400, 1_200];
const CAN_RATES: [u64; 11] =
    [500_000, 250_000, 1_000_000, 125_000, 800_000, 100_000, 83_333, 50_000, 33_333, 20_000, 10_000];
/// Frames that overlap by a whole shortest frame do so because the rate is wrong, and not by jitter.
const MOST_OVERLAP_BITS: u64 = 44;
/// By chance, fewer than one frame in so many follows another directly.
const CHANCE_PARTS: usize = 20;

/// A frame's stamp and length.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Transmission {
    pub time: i64,
    pub bits: u64,
    pub part: u32,
}

impl Transmission {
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
    /// Whether the stamps are too rough to show the rate, so that it is only the most common one.
    is_guess: bool,
}

impl Fit {
    pub fn new(bitrate: u64, timestamp: Timestamp) -> Self {
        Self { bitrate, timestamp, wire: Wire::new(bitrate, bitrate), is_guess: false }
    }

    /// For a bus that is never idle: the fit that leaves the shortest gaps most alike, since a wrong rate
    /// or end adds the frames' differing lengths to them.
    pub fn smoothest(sample: &Sample<'_>, frames: &[Transmission], rates: &[u64]) -> Self {
        let fit = Self::best(sample, frames, rates, |fit, frames| fit.roughness(frames));
        // Rough stamps make frames overlap at the true rate. A faster one avoids that, but fits worse.
        let frames = &frames[..frames.len().min(TRIAL_FRAMES)];
        let slower = rates.iter().filter(|&&rate| rate < fit.bitrate && sample.hints.bitrate.is_none());
        let others =
            slower.flat_map(|&rate| [Timestamp::End, Timestamp::Start].map(|end| Self::new(rate, end)));
        let is_better =
            |other: &Self| other.gaps(frames).len() > 1 && other.roughness(frames) < fit.roughness(frames);
        others
            .filter(is_better)
            .min_by_key(|it| it.roughness(frames))
            .map_or(fit, |it| Self { is_guess: true, ..it })
    }

    /// For CAN: the fit under which most frames follow each other by just the intermission.
    pub fn tightest(sample: &Sample<'_>, frames: &[Transmission]) -> Self {
        Self::best(sample, frames, &CAN_RATES, |fit, frames| {
            // With no such frames, the slowest possible rate takes the fewest gaps for an idle bus.
            (std::cmp::Reverse(fit.back_to_back(sample, frames)), fit.bitrate)
        })
    }

    /// The same for a bus that is often busy. Stamps that jitter make its frames overlap at the true rate, where
    /// far more of them still follow each other directly than at any other.
    pub fn tightest_when_busy(sample: &Sample<'_>, frames: &[Transmission]) -> Self {
        let strict = Self::tightest(sample, frames);
        let frames = &frames[..frames.len().min(TRIAL_FRAMES)];
        let least = (2 * strict.back_to_back(sample, frames)).max(frames.len() / CHANCE_PARTS);
        let fits = Self::all(sample, &CAN_RATES)
            .filter(|fit| fit.may_only_jitter(frames))
            .map(|fit| (fit.back_to_back(sample, frames), fit));
        fits.filter(|&(tight, _)| tight > least)
            .max_by_key(|&(tight, _)| tight)
            .map_or(strict, |(_, fit)| fit)
    }

    /// The same where an idle bus is evidence. If no rate has frames that follow each other directly, the stamps may
    /// be too rough to show them, and a faster rate than the true one would make gaps of them.
    pub fn with_fewest_gaps(sample: &Sample<'_>, frames: &[Transmission]) -> Self {
        let fit = Self::tightest_when_busy(sample, frames);
        let frames = &frames[..frames.len().min(TRIAL_FRAMES)];
        if fit.back_to_back(sample, frames) > 0 {
            return fit;
        }
        // Jitter makes some frames overlap, and too slow a rate most.
        let leaves_gaps = |other: &Self| percentile(&mut other.gaps(frames), 50).is_some_and(|gap| gap > 0);
        Self::all(sample, &CAN_RATES)
            .filter(|other| {
                other.bitrate < fit.bitrate && other.may_only_jitter(frames) && leaves_gaps(other)
            })
            .min_by_key(|other| (other.bitrate, other.overlap(frames)))
            .map_or(fit, |other| Self { is_guess: true, ..other })
    }

    fn may_only_jitter(&self, frames: &[Transmission]) -> bool {
        self.overlap(frames) < self.wire.bits_ns(MOST_OVERLAP_BITS)
    }

    /// How far CAN frames seem to run into the intermission before them, but for the worst few.
    pub fn overlap(&self, frames: &[Transmission]) -> i64 {
        let shortest = percentile(&mut self.gaps(frames), 1);
        shortest.map_or(0, |gap| (self.wire.bits_ns(INTERMISSION_BITS.into()) - gap).max(0))
    }

    /// The rate that the user gave, or else each of `rates`, with either kind of stamp.
    fn all<'a>(sample: &'a Sample<'_>, rates: &'a [u64]) -> impl Iterator<Item = Self> + use<'a> {
        let rates = sample.hints.bitrate.as_ref().map_or(rates, std::slice::from_ref);
        rates.iter().flat_map(|&rate| [Timestamp::End, Timestamp::Start].map(|end| Self::new(rate, end)))
    }

    /// How many CAN frames follow another by just the intermission; 0 if so few that it may be chance.
    pub fn back_to_back(&self, sample: &Sample<'_>, frames: &[Transmission]) -> usize {
        let intermission = self.wire.bits_ns(INTERMISSION_BITS.into());
        let slack = self.wire.bits_ns(2) + sample.tolerance;
        let tight = self.gaps(frames).iter().filter(|&&gap| (gap - intermission).abs() <= slack).count();
        if tight < LEAST_TIGHT { 0 } else { tight }
    }

    /// The cheapest of the fits under which frames hardly ever overlap.
    fn best<C: Ord>(
        sample: &Sample<'_>,
        frames: &[Transmission],
        rates: &[u64],
        cost: impl Fn(&Self, &[Transmission]) -> C,
    ) -> Self {
        let frames = &frames[..frames.len().min(TRIAL_FRAMES)];
        let possible =
            |fit: &Self| percentile(&mut fit.gaps(frames), 1).is_some_and(|gap| gap >= -2 * sample.tolerance);
        // Where the stamps are too poor to tell, the most common rate, which is listed first, is the best guess.
        let first = Self::all(sample, rates).next().unwrap_or(Self::new(1, Timestamp::End));
        let guess = Self { is_guess: true, ..first };
        Self::all(sample, rates).filter(possible).min_by_key(|fit| cost(fit, frames)).unwrap_or(guess)
    }

    /// Notes that hold the keys which turn bits into time.
    pub fn notes(&self, sample: &Sample<'_>) -> Notes {
        let mut notes = Notes::default();
        notes.set_wire(self.bitrate, self.timestamp);
        notes.keys.data_bitrate = sample.hints.data_bitrate.map(Whole::of);
        if sample.hints.bitrate.is_some() {
            return notes;
        }
        if self.is_guess {
            let rate = Quantity::Bitrate(self.bitrate as f64);
            notes.comment("bitrate", "a guess: the time stamps are too rough to show it");
            notes.assume(format!("the time stamps are too rough to show the bit rate; {rate} is a guess"));
        } else {
            notes.assume_wire(self.bitrate, self.timestamp);
        }
        notes
    }

    /// How unlike each other the shortest gaps are.
    pub fn roughness(&self, frames: &[Transmission]) -> i64 {
        let mut gaps = self.gaps(frames);
        gaps.sort_unstable();
        gaps.truncate(gaps.len() * 3 / 4 + 1);
        let median = gaps.get(gaps.len() / 2).copied().unwrap_or(0);
        // Where all frames are equally long, every rate is as smooth; the tightest one then wins.
        let spread = gaps.iter().map(|&gap| i128::from(gap.abs_diff(median))).sum::<i128>()
            / gaps.len().max(1) as i128;
        (spread + i128::from(median.abs()) / 64).clamp(0, i64::MAX.into()) as i64
    }

    pub fn bits_ns(&self, bits: u64) -> i64 {
        self.wire.bits_ns(bits)
    }

    pub fn duration(&self, frame: &Transmission) -> i64 {
        self.wire.bits_ns(frame.bits)
    }

    pub fn start(&self, frame: &Transmission) -> i64 {
        if self.timestamp == Timestamp::End { frame.time - self.duration(frame) } else { frame.time }
    }

    pub fn end(&self, frame: &Transmission) -> i64 {
        self.start(frame) + self.duration(frame)
    }

    /// `None` across a gap in the capture.
    pub fn gap(&self, earlier: &Transmission, later: &Transmission) -> Option<i64> {
        (earlier.part == later.part).then(|| self.start(later) - self.end(earlier))
    }

    pub fn gaps(&self, frames: &[Transmission]) -> Vec<i64> {
        frames.windows(2).filter_map(|pair| self.gap(&pair[0], &pair[1])).collect()
    }
}
