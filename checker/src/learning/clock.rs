//! Measures what a capture's time stamps are worth, on its first frames.

use super::tick::{HABIT, STEPS_FOR_HABIT, Step, USB_POLL_NS, find_tick};
use super::usual::RARE_OVERLAPS;
use crate::measurements::percentile;
use crate::outcome::Clock;
use crate::time::{LONGEST_NS, Timestamp, Wire};

/// Fewer overlaps than this may be collisions on the bus, and are tested for that.
const LEAST_OVERLAPS: usize = 16;
/// In a short capture fewer overlaps will do, if one step in so many has one.
const FREQUENT_OVERLAPS: usize = 10;
/// A recorder's overlaps run through the capture: of this many parts of it, all but one have some.
const PARTS: usize = 4;
/// No station answers a frame before it has read the preamble.
const TURNAROUND_BITS: u64 = 64;

/// A frame of the bus, as the clock saw it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stamp {
    pub frame: u64,
    pub time: i64,
    pub duration: i64,
}

/// The clock, and the number of the last frame that came from an old buffer. `tolerance` is what the user
/// allows anyway.
pub(super) fn measure(
    stamps: &[Stamp],
    timestamp: Timestamp,
    format_resolution: i64,
    tolerance: i64,
) -> (Clock, Option<u64>) {
    if stamps.is_empty() {
        return (Clock::UNTIMED, None);
    }
    let step = |pair: &[Stamp]| Step {
        seen: pair[1].time - pair[0].time,
        least: pair[usize::from(timestamp == Timestamp::End)].duration,
    };
    let steps: Vec<_> = stamps.windows(2).map(step).collect();
    if stands_still(&steps) {
        return (Clock { stands_still: true, ..Clock::UNTIMED }, None);
    }
    let bunched = steps.iter().take_while(|step| (0..step.least / 2).contains(&step.seen)).count();
    // Where most of the capture is bunched, it may as well be a recorder's first batch.
    let rest = &steps[bunched..];
    let is_rest_spaced = rest.len() > HABIT && rest.iter().all(|step| step.seen >= step.least / 2);
    if (HABIT..steps.len() / 2).contains(&bunched) || (bunched > 0 && is_rest_spaced) {
        // The first frames came faster than the wire allows. If the rest do not, those were an old buffer.
        let clock = measure_steps(&steps[bunched + 1..], format_resolution, tolerance);
        let excess =
            steps[..bunched].iter().fold(0_i64, |sum, step| sum.saturating_add(step.least - step.seen));
        if excess > tolerance.max(clock.uncertainty()) {
            return (clock, Some(stamps[bunched].frame));
        }
    }
    (measure_steps(&steps, format_resolution, tolerance), None)
}

/// The same on a link with a wire for each direction. There a frame may overlap the next, but two of any three share a
/// wire.
pub(super) fn measure_duplex(
    stamps: &[Stamp],
    wire: Wire,
    format_resolution: i64,
    tolerance: i64,
) -> (Clock, Option<u64>) {
    let measure_every = |step: usize, duration: i64| {
        let chosen: Vec<_> = stamps.iter().step_by(step).map(|&stamp| Stamp { duration, ..stamp }).collect();
        measure(&chosen, Timestamp::End, format_resolution, tolerance)
    };
    let (clock, stale) = measure_every(1, wire.bits_ns(TURNAROUND_BITS));
    let (of_one_wire, _) = measure_every(2, stamps.iter().map(|stamp| stamp.duration).min().unwrap_or(0));
    (Clock { batching_ns: clock.batching_ns.max(of_one_wire.batching_ns), ..clock }, stale)
}

/// Most frames share their stamp, and all that the clock shows is too short for them.
fn stands_still(steps: &[Step]) -> bool {
    let shared = steps.iter().filter(|step| step.seen == 0).count();
    let idle = steps.iter().fold(0_i64, |sum, step| sum.saturating_add(step.seen.abs() - step.least));
    shared >= HABIT && 2 * shared > steps.len() && idle < 0
}

fn measure_steps(steps: &[Step], format_resolution: i64, tolerance: i64) -> Clock {
    let resolution_ns = find_tick(steps, format_resolution.clamp(1, LONGEST_NS));
    let allowed = tolerance.max(2 * resolution_ns);
    let mut backward: Vec<_> = steps.iter().map(|step| -step.seen).filter(|&back| back > allowed).collect();
    let backward_ns = if backward.len() < HABIT { 0 } else { percentile(&mut backward, 90).unwrap_or(0) };
    let leap = if backward_ns > 0 { leap(steps).unwrap_or(0) } else { 0 };
    Clock {
        timed: true,
        stands_still: false,
        resolution_ns,
        batching_ns: batching(steps, allowed).max(leap).min(LONGEST_NS),
        backward_ns: backward_ns.min(LONGEST_NS),
    }
}

/// Where time stands or runs backward for most frames, it passes in leaps, and a stamp may be one leap off.
fn leap(steps: &[Step]) -> Option<i64> {
    let mut forward: Vec<_> =
        steps.iter().map(|step| step.seen.min(LONGEST_NS)).filter(|&seen| seen > 0).collect();
    if 4 * forward.len() < steps.len() { percentile(&mut forward, 90) } else { None }
}

/// Whole frames never overlap on a shared medium, so stamps that say they do were taken late.
fn batching(steps: &[Step], allowed: i64) -> i64 {
    let overlaps = |step: &Step| step.seen >= -allowed && step.seen < step.least - allowed;
    let count = steps.iter().filter(|step| overlaps(step)).count();
    let parts =
        steps.chunks(steps.len().div_ceil(PARTS).max(1)).filter(|part| part.iter().any(overlaps)).count();
    let enough =
        (steps.len() / RARE_OVERLAPS).max(LEAST_OVERLAPS).min((steps.len() / FREQUENT_OVERLAPS).max(HABIT));
    if count < enough || parts < PARTS - 1 || (count < LEAST_OVERLAPS && are_collisions(steps, overlaps)) {
        return 0;
    }
    // Walking back, each frame must have been over before its successor began.
    let mut lateness = 0_i64;
    let mut worst = 0;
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
    let habitual = (pauses.len() >= HABIT && in_bunches >= steps.len() / STEPS_FOR_HABIT)
        || 2 * in_bunches > steps.len();
    // Frames longer than a USB poll overlap by only a part of it, but their stamps keep its grid.
    let is_polled = |step: &Step| step.is_on_grid(USB_POLL_NS, USB_POLL_NS / 20);
    if steps.iter().all(is_polled) && steps.iter().any(|step| step.seen > USB_POLL_NS / 2) {
        worst = worst.max(USB_POLL_NS);
    }
    if habitual { worst.max(percentile(&mut pauses, 25).unwrap_or(0)) } else { worst }
}

/// A stamp that is late lengthens the gap before it too. If most overlaps follow an ordinary gap, they are the bus's.
fn are_collisions(steps: &[Step], overlaps: impl Fn(&Step) -> bool) -> bool {
    let tightest = steps.iter().filter(|step| !overlaps(step)).map(Step::gap).min().unwrap_or(0);
    let pairs = || steps.windows(2).filter(|pair| overlaps(&pair[1]));
    let is_sudden =
        |pair: &&[Step]| !overlaps(&pair[0]) && pair[0].gap().saturating_sub(tightest) < -pair[1].gap() / 2;
    2 * pairs().filter(is_sudden).count() > pairs().count()
}

#[cfg(test)]
mod tests {
    use super::super::tick::{USB_LATENCY_NS, WINDOWS_TICK_NS};
    use super::*;
    use crate::time::SECOND;

    fn measure(stamp: impl Fn(i64) -> i64) -> Clock {
        let stamps: Vec<_> =
            (0..400).map(|index| Stamp { frame: 0, time: stamp(index), duration: 100_000 }).collect();
        super::measure(&stamps, Timestamp::End, 1_000, 0).0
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
    fn a_few_collisions_in_a_short_capture_are_no_batches() {
        let stamp = |index: i64| index * 103_000 - index / 8 * 30_000;
        let stamps: Vec<_> =
            (0..60).map(|index| Stamp { frame: 0, time: stamp(index), duration: 100_000 }).collect();
        assert_eq!(super::measure(&stamps, Timestamp::End, 1_000, 0).0.batching_ns, 0);
    }

    #[test]
    fn an_old_buffer_may_hold_few_frames_or_most() {
        for old in [2, 30, 300] {
            let time = |index: i64| if index < old { index * 1_000 } else { index * 250_000 };
            let stamps: Vec<_> = (0..400)
                .map(|index| Stamp { frame: index as u64 + 1, time: time(index), duration: 100_000 })
                .collect();
            assert_eq!(super::measure(&stamps, Timestamp::End, 1_000, 0).1, Some(old as u64));
        }
    }

    #[test]
    fn a_tick_shows_in_twenty_frames() {
        let time = |index: i64| index * 430_000 / 125_000 * 125_000;
        let stamps: Vec<_> =
            (0..20).map(|index| Stamp { frame: 0, time: time(index), duration: 296_000 }).collect();
        assert_eq!(super::measure(&stamps, Timestamp::End, 1, 0).0.resolution_ns, 125_000);
    }

    #[test]
    fn frames_that_overlap_on_two_wires_are_no_batches() {
        let uncertainty = |time: fn(i64) -> i64| {
            let stamps: Vec<_> =
                (0..400).map(|index| Stamp { frame: 0, time: time(index), duration: 20_000 }).collect();
            measure_duplex(&stamps, Wire::new(100_000_000, 100_000_000), 1_000, 0).0.uncertainty()
        };
        assert_eq!(uncertainty(|index| index / 2 * 1_003_000 + index % 2 * 8_000), 2_000);
        assert!(
            uncertainty(|index| index / 8 * 4_300_000 + index / 80 * 77_000 + index % 8 * 1_000) > 4_000_000
        );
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
