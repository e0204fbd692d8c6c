//! What a capture's time stamps are worth, measured on its first stretch.

use std::collections::BTreeMap;

use crate::stats::percentile;
use crate::time::{LONGEST_NS, MICROSECOND, SECOND};
use crate::{Elapsed, Timestamp};

/// Windows' timer tick.
const WINDOWS_TICK_NS: i64 = 15_625_000;
/// How long USB serial adapters collect bytes before they hand them over.
const USB_LATENCY_NS: i64 = 16_000_000;
/// How often a full-speed USB adapter is polled.
const USB_POLL_NS: i64 = 1_000_000;
/// Fewer oddities than this are taken for events, not for the way that the recorder works.
const HABIT: usize = 4;

/// The quality of one interface's time stamps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Clock {
    /// False if the capture has no time stamps.
    pub timed: bool,
    /// The clock's real tick, which may be coarser than the format's.
    pub resolution_ns: i64,
    /// How late a stamp may be because frames were stamped in batches; 0 if they were not.
    pub batching_ns: i64,
    /// How far stamps habitually step back; 0 if they do not.
    pub backward_ns: i64,
}

/// A frame of the bus, as the clock saw it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tick {
    pub time: i64,
    pub duration: i64,
}

/// The time from one stamp to the next, and the least that the frames allow.
#[derive(Clone, Copy)]
struct Step {
    seen: i64,
    least: i64,
}

impl Clock {
    pub(crate) const UNTIMED: Self = Self { timed: false, resolution_ns: 0, batching_ns: 0, backward_ns: 0 };

    /// `tolerance` is what the user allows anyway.
    pub(crate) fn measure(
        ticks: &[Tick],
        timestamp: Timestamp,
        format_resolution: i64,
        tolerance: i64,
    ) -> Self {
        let steps: Vec<_> = (ticks.windows(2))
            .map(|pair| Step {
                seen: pair[1].time - pair[0].time,
                least: pair[usize::from(timestamp == Timestamp::End)].duration,
            })
            .collect();
        let resolution_ns = real_resolution(&steps, format_resolution.clamp(1, LONGEST_NS));
        let resolution_ns = resolution_ns.max(host_tick(&steps).unwrap_or(0));
        let allowed = tolerance.max(2 * resolution_ns);
        let mut backward: Vec<_> =
            steps.iter().map(|step| -step.seen).filter(|&back| back > allowed).collect();
        let backward_ns = if backward.len() < HABIT { 0 } else { percentile(&mut backward, 90).unwrap_or(0) };
        let leap = if backward_ns > 0 { leap(&steps).unwrap_or(0) } else { 0 };
        Self {
            timed: true,
            resolution_ns,
            batching_ns: batching(&steps, allowed).max(leap).min(LONGEST_NS),
            backward_ns: backward_ns.min(LONGEST_NS),
        }
    }

    /// The least tolerance that these stamps need.
    pub(crate) fn uncertainty(&self) -> i64 {
        if self.timed {
            (2 * self.resolution_ns.max(self.batching_ns).max(self.backward_ns)).min(LONGEST_NS)
        } else {
            LONGEST_NS
        }
    }

    /// What is wrong with the stamps, for a sentence.
    pub(crate) fn flaw(&self) -> String {
        if !self.timed {
            "the capture has no time stamps".into()
        } else if self.backward_ns > self.resolution_ns.max(self.batching_ns) {
            format!("time stamps often step back, by about {}", Elapsed(self.backward_ns))
        } else if self.backward_ns > 0 {
            format!("time stamps often step back, and are up to {} off", Elapsed(self.batching_ns))
        } else if self.batching_ns > self.resolution_ns {
            format!(
                "time stamps are closer than frames can be, so they are up to {} off (or `bitrate` or `timestamp` is wrong)",
                Elapsed(self.batching_ns)
            )
        } else {
            format!("the recorder's clock ticks every {}", Elapsed(self.resolution_ns))
        }
    }
}

/// The coarsest tick that all steps are multiples of, if there is also a sign that it rounds them.
/// Without such a sign the traffic may simply be that regular.
fn real_resolution(steps: &[Step], format_resolution: i64) -> i64 {
    let decimal = std::iter::successors(Some(SECOND), |tick| Some(tick / 10)).take_while(|&tick| tick > 1);
    let mut ticks: Vec<_> = decimal.map(|tick| (tick, 0)).collect();
    ticks.push((WINDOWS_TICK_NS, WINDOWS_TICK_NS / 100));
    // Kernel timers and USB adapters work in whole milliseconds, and may add a little to each stamp.
    ticks.extend((1..=20).map(|polls| (polls * USB_POLL_NS, USB_POLL_NS / 200)));
    ticks.sort_unstable_by(|a, b| b.cmp(a));
    let is_real = |&(tick, slack): &(i64, i64)| {
        let on_grid = |step: &Step| (step.seen + slack).rem_euclid(tick) <= 2 * slack;
        steps.iter().all(on_grid) && is_rounded(steps, tick)
    };
    ticks
        .into_iter()
        .filter(|&(tick, _)| tick > format_resolution)
        .find(is_real)
        .map_or(format_resolution, |(tick, _)| tick)
}

/// A PC's timer or USB polling, whose grid the stamps keep only roughly. Traffic can keep such a grid
/// too, so it counts only if steps fall on several of its lines, and frames are closer than they can be.
fn host_tick(steps: &[Step]) -> Option<i64> {
    const SLACK_NS: i64 = 1_100_000;
    if steps.iter().filter(|step| (0..step.least).contains(&step.seen)).count() < HABIT {
        return None;
    }
    let is_kept = |&tick: &i64| {
        let mut lines = [0_usize; 32];
        for step in steps.iter().filter(|step| (step.seen + SLACK_NS).rem_euclid(tick) <= 2 * SLACK_NS) {
            lines[((step.seen + SLACK_NS) / tick).clamp(0, 31) as usize] += 1;
        }
        let busy_lines = lines[1..].iter().filter(|&&count| count >= HABIT.max(steps.len() / 100)).count();
        let on_grid: usize = lines.iter().sum();
        busy_lines >= 2 && 4 * (on_grid - lines[0]) >= 3 * (steps.len() - lines[0])
    };
    let misfit = |&tick: &i64| -> i64 {
        steps
            .iter()
            .map(|step| ((step.seen + tick / 2).rem_euclid(tick) - tick / 2).abs().min(SLACK_NS))
            .sum()
    };
    [WINDOWS_TICK_NS, USB_LATENCY_NS].into_iter().filter(is_kept).min_by_key(misfit)
}

/// Where time stands or runs backward for most frames, it passes in leaps, and a stamp may be one leap off.
fn leap(steps: &[Step]) -> Option<i64> {
    let mut forward: Vec<_> =
        steps.iter().map(|step| step.seen.min(LONGEST_NS)).filter(|&seen| seen > 0).collect();
    (4 * forward.len() < steps.len()).then(|| percentile(&mut forward, 90))?
}

/// Rounding gives frames the same stamp, or makes steps waver between neighbouring multiples.
fn is_rounded(steps: &[Step], tick: i64) -> bool {
    let mut multiples = BTreeMap::<i64, usize>::new();
    steps.iter().for_each(|step| *multiples.entry((step.seen + tick / 2).div_euclid(tick)).or_default() += 1);
    let wavering: usize = multiples
        .iter()
        .map(|(multiple, &count)| count.min(*multiples.get(&(multiple + 1)).unwrap_or(&0)))
        .sum();
    let moves = multiples.keys().any(|&multiple| multiple != 0);
    // Frames that are merely close, on a fast bus, do not share a stamp.
    let same = steps.iter().filter(|step| step.seen.abs() < step.least.clamp(1, (tick / 2).max(1))).count();
    // To take stamps for whole microseconds costs little, and slow traffic hardly keeps Windows' odd tick by
    // chance, so a faint sign will do for these.
    let is_likely = tick <= MICROSECOND || (tick == WINDOWS_TICK_NS && !multiples.contains_key(&0));
    let enough = if is_likely { HABIT } else { (steps.len() / 20).max(2 * HABIT) };
    moves && (same >= HABIT || wavering >= enough)
}

/// Whole frames never overlap on a shared medium, so stamps that say they do were taken late.
fn batching(steps: &[Step], allowed: i64) -> i64 {
    let overlaps = |step: &Step| step.seen >= -allowed && step.seen < step.least - allowed;
    if steps.iter().filter(|step| overlaps(step)).count() < (steps.len() / 200).max(HABIT) {
        return 0;
    }
    // Walking back, each frame must have been over before its successor began.
    let (mut lateness, mut worst) = (0_i64, 0);
    for step in steps.iter().rev() {
        lateness =
            if step.seen < -allowed { 0 } else { (lateness + step.least - step.seen).clamp(0, LONGEST_NS) };
        worst = worst.max(lateness);
    }
    // On a quiet bus a batch holds few frames, and the pause before it tells more.
    let bunched = |step: &Step| overlaps(step) && step.seen < step.least / 2;
    let mut pauses: Vec<_> = steps
        .windows(2)
        .filter(|pair| !overlaps(&pair[0]) && bunched(&pair[1]))
        .map(|pair| pair[0].seen)
        .collect();
    let in_bunches = steps.iter().filter(|step| bunched(step)).count();
    // On a fast bus a batch holds so many frames that a capture may have only a few.
    let habitual = (pauses.len() >= HABIT && in_bunches >= steps.len() / 20) || 2 * in_bunches > steps.len();
    // Frames longer than a USB poll overlap by only a part of it, but their stamps keep its grid.
    let is_polled = |step: &Step| (step.seen + USB_POLL_NS / 20).rem_euclid(USB_POLL_NS) <= USB_POLL_NS / 10;
    if steps.iter().all(is_polled) && steps.iter().any(|step| step.seen > USB_POLL_NS / 2) {
        worst = worst.max(USB_POLL_NS);
    }
    worst.max(percentile(&mut pauses, 25).filter(|_| habitual).unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn measure(stamp: impl Fn(i64) -> i64) -> Clock {
        let ticks: Vec<_> = (0..400).map(|index| Tick { time: stamp(index), duration: 100_000 }).collect();
        Clock::measure(&ticks, Timestamp::End, 1_000, 0)
    }

    #[test]
    fn regular_traffic_is_not_taken_for_a_coarse_clock() {
        assert_eq!(measure(|index| index * 10_000_000).uncertainty(), 2_000);
    }

    #[test]
    fn ticks_are_found_whether_or_not_frames_share_them() {
        assert_eq!(measure(|index| index * 300_000 / 1_000_000 * 1_000_000).resolution_ns, 1_000_000);
        assert_eq!(
            measure(|index| index * 40_000_000 / WINDOWS_TICK_NS * WINDOWS_TICK_NS).resolution_ns,
            WINDOWS_TICK_NS
        );
    }

    #[test]
    fn a_rough_grid_is_found_only_where_frames_overlap() {
        // Pairs of frames, one, two or three ticks apart.
        let line = |index: i64| index / 6 * 6 + [0, 1, 3][index as usize / 2 % 3];
        let in_whole_milliseconds = |index| line(index) * WINDOWS_TICK_NS / 1_000_000 * 1_000_000;
        assert_eq!(measure(in_whole_milliseconds).resolution_ns, WINDOWS_TICK_NS);
        let polled = |index: i64, apart: i64| line(index) * USB_LATENCY_NS + index % 2 * apart;
        assert_eq!(measure(|index| polled(index, 31_000)).resolution_ns, USB_LATENCY_NS);
        assert_eq!(measure(|index| polled(index, 131_000)).uncertainty(), 2_000);
    }

    #[test]
    fn a_clock_that_leaps_and_steps_back_is_good_for_nothing_shorter_than_its_leaps() {
        let clock = measure(|index| index / 40 * SECOND - index % 40 / 4 * 5_501_000);
        assert!(clock.uncertainty() > 2 * SECOND, "{clock:?}");
    }

    #[test]
    fn one_pause_on_a_fast_bus_is_no_tick() {
        assert_eq!(measure(|index| index * 123_000 + index / 300 * 15_500_000).uncertainty(), 2_000);
    }

    #[test]
    fn a_few_large_batches_are_found() {
        assert!(measure(|index| index / 150 * 160_000_000 + index % 150 * 3_000).batching_ns > 150_000_000);
    }

    #[test]
    fn batches_are_found() {
        let clock = measure(|index| index / 4 * 16_003_000 + index % 4 * 3_000);
        assert_eq!(clock.batching_ns, 15_994_000);
    }

    #[test]
    fn one_step_back_is_an_event_and_many_are_a_habit() {
        assert_eq!(measure(|index| index * 201_000 - (index / 300) * SECOND).uncertainty(), 2_000);
        assert_eq!(
            measure(|index| index * 201_000 - i64::from(index % 10 == 0) * 5_201_000).backward_ns,
            5_000_000
        );
    }
}
