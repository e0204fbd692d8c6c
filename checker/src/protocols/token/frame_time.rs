//! Finds T, a frame's duration, and the interval. All frames are equally long, so only the windows that they keep can tell.

use buslint_decoder::token::Kind;

use super::intervals::{self, Step};
use super::pace::Pace;
use super::sent::Sent;
use crate::bus_file::UART_BITS;
use crate::learning::{BAUD_RATES, Sample, few_faults, round_to, usual_max};
use crate::measurements::percentile;
use crate::time::{LONGEST_NS, SECOND};

const RATES: [u64; 10] =
    [1_000_000, 500_000, 250_000, 125_000, 100_000, 2_000_000, 4_000_000, 5_000_000, 10_000_000, 1_500_000];
/// A schedule's last entry multiplies the interval's error by 32.
const INTERVAL_DIGITS: u32 = 6;
const FIT_FRAMES: usize = 2048;
/// Other rates are tried in this many steps down from the closest spacing of two frames.
const STEPS: i64 = 100;
/// Being outside a window by one part in so many of a frame is noise.
pub(super) const NOISE_PARTS: i64 = 64;
/// A clock is good if it puts so many frames in a hundred within their windows.
const CLOSE_PERCENT: usize = 75;

#[derive(Clone, Copy)]
pub(super) struct FrameTime {
    pub bitrate: u64,
    pub bits_per_byte: u64,
    pub frame: i64,
    /// The interval, unless the paper's fits.
    pub interval: Option<i64>,
    /// How far frames usually are outside their windows.
    pub excess: i64,
}

impl FrameTime {
    pub fn pace(&self) -> Pace {
        Pace::new(self.frame, self.interval, None)
    }
}

pub(super) fn fit(sample: &Sample<'_>, frames: &[Sent<'_>], frame_len: usize) -> Result<FrameTime, String> {
    let tried = &frames[..frames.len().min(FIT_FRAMES)];
    let mut steps: Vec<_> = tried.windows(2).map(|pair| pair[1].time - pair[0].time).collect();
    let closest = percentile(&mut steps, 2).filter(|closest| (1..=LONGEST_NS).contains(closest));
    let mut rates: Vec<_> = match sample.hints.bitrate {
        Some(rate) => [8, 10, 11].map(|bits| (rate, bits)).into(),
        None => RATES.iter().chain(&BAUD_RATES).flat_map(|&rate| [(rate, 8), (rate, 10)]).collect(),
    };
    let common = rates.len();
    if sample.hints.bitrate.is_none() {
        let closest =
            closest.ok_or("the time stamps are too coarse to show the bit rate; give `--bitrate`")?;
        let rate = |step: i64| {
            (8 * frame_len as i64 * SECOND / (closest - closest * step / (2 * STEPS)).max(1)).max(1) as u64
        };
        rates.extend((0..STEPS).map(|step| (rate(step), 8)));
    }
    let mut fits = Vec::new();
    for (index, &(bitrate, bits_per_byte)) in rates.iter().enumerate() {
        let frame = (frame_len as u64 * bits_per_byte * SECOND as u64 / bitrate.max(1)).max(1) as i64;
        for interval in intervals::candidates(tried, frame).into_iter().map(Some).chain([None]) {
            let fit = FrameTime { bitrate, bits_per_byte, frame, interval, excess: 0 };
            // A common rate and the paper's interval win unless others do clearly better.
            let oddities = usize::from(index >= common) + usize::from(interval.is_some());
            fits.push((misses(sample, frames, fit.pace()) + oddities * few_faults(tried.len()), fit));
        }
    }
    // Of equals, the longest frame leaves least unexplained.
    let (_, best) =
        fits.into_iter().min_by_key(|(cost, fit)| (*cost, -fit.frame)).ok_or("give `--bitrate`")?;
    Ok(with_excess(frames, best))
}

/// A UART's longer frames at the same rate, if those fit as well. Its 1.2 T are 1.5 T of plain bytes.
pub(super) fn on_uart(sample: &Sample<'_>, frames: &[Sent<'_>], plain: FrameTime) -> Option<FrameTime> {
    if plain.bits_per_byte != 8 {
        return None;
    }
    let frame = plain.frame * i64::from(UART_BITS) / 8;
    let same = Some(plain.pace().intervals(1)).filter(|&interval| interval > frame);
    let others = intervals::candidates(&frames[..frames.len().min(FIT_FRAMES)], frame);
    let uart =
        |interval| FrameTime { bits_per_byte: UART_BITS.into(), frame, interval: Some(interval), ..plain };
    let misses = |fit: &FrameTime| misses(sample, frames, fit.pace());
    let best = same.into_iter().chain(others).map(uart).min_by_key(misses)?;
    (misses(&best) <= misses(&plain)).then(|| with_excess(frames, best))
}

/// How many of the first frames are clearly outside their windows.
fn misses(sample: &Sample<'_>, frames: &[Sent<'_>], pace: Pace) -> usize {
    let noise = sample.tolerance + pace.frame / NOISE_PARTS;
    excesses(&frames[..frames.len().min(FIT_FRAMES)], pace).filter(|&excess| excess > noise).count()
}

fn with_excess(frames: &[Sent<'_>], mut best: FrameTime) -> FrameTime {
    best.interval = best.interval.map(|interval| round_to(interval, INTERVAL_DIGITS).max(best.frame));
    let mut all: Vec<_> = excesses(frames, best.pace()).collect();
    // One lost token puts a whole cycle's frames far outside their windows, and says nothing about the clock.
    if percentile(&mut all, CLOSE_PERCENT).is_some_and(|excess| excess < best.frame / NOISE_PARTS) {
        all.retain(|&excess| excess < best.frame);
    }
    let excess = usual_max(&mut all, best.frame / NOISE_PARTS).unwrap_or(0);
    FrameTime { excess: excess.min(LONGEST_NS), ..best }
}

/// For each frame, how far it would be outside its window at this pace.
fn excesses<'a>(frames: &'a [Sent<'a>], pace: Pace) -> impl Iterator<Item = i64> + 'a {
    intervals::after_tokens(frames).map(move |step @ Step { token, before, sent, .. }| {
        let delay = sent.time - token.time - pace.frame;
        let outside = |from: i64, length: i64| (from - delay).max(delay - from - length).max(0);
        let listed = pace.intervals(token.entries.len());
        let missed = match (token.kind, sent.kind) {
            (Kind::Mat, Kind::Mat) if token.dest == sent.source => outside(0, pace.intervals(1)),
            (Kind::Mat, Kind::Data) if token.dest == sent.source => outside(0, pace.guard()),
            (Kind::Ndt | Kind::St, Kind::Data | Kind::Alive) => {
                step.entries().map(|index| outside(pace.intervals(index), pace.guard())).min().unwrap_or(0)
            }
            // The next cycle waits for the end of the last interval.
            (Kind::St, Kind::St) => (listed - delay).max(0),
            (Kind::Ndt, Kind::Mat) if token.source == sent.source => outside(listed, pace.intervals(1)),
            _ => 0,
        };
        missed.max(pace.frame - (sent.time - before.time))
    })
}
