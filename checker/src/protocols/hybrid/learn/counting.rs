//! Learns what the stamps count, and turns them into µs since their cycle began, as the rest of learning reads them.

use std::collections::BTreeMap;

use buslint_decoder::hybrid::{Layout, Sync};

use super::super::settings::MAX_STAMP_UNIT_NS;
use super::super::stamps::nearest;
use super::{CYCLE_PARTS, Sent};
use crate::learning::{Fit, likely_tick, round_to};
use crate::measurements::percentile;
use crate::time::{LONGEST_NS, MICROSECOND};

/// What counts fewer steps in a cycle is a sequence number, and no clock.
const LEAST_STEPS: i64 = 256;
/// Among many short runs of random data, some advance evenly by chance.
const LEAST_CYCLES: usize = 8;
/// A CAN frame that follows another within the time of the shortest one was waiting for it.
const BURST_BITS: u64 = 47;

fn stamp_of(frame: &Sent) -> Option<i64> {
    frame.sync?.stamp.map(i64::from)
}

fn set_stamp(frame: &mut Sent, nanoseconds: i64) {
    let stamp = Some(u32::try_from(nanoseconds / MICROSECOND).unwrap_or(u32::MAX));
    frame.sync = frame.sync.map(|sync| Sync { stamp, ..sync });
}

/// Takes each stamp for a number of `unit`s.
pub(super) fn rescale(frames: &mut [Sent], unit: i64) {
    for frame in frames {
        if let Some(stamp) = stamp_of(frame) {
            set_stamp(frame, stamp * unit);
        }
    }
}

/// The step of stamps that count from their cycle's start. Only several sync frames in a cycle show it exactly.
pub(super) fn unit_in_cycle(frames: &[Sent], syncs: &[(u32, bool)], fit: &Fit) -> Option<i64> {
    if let [only] = syncs {
        return unit_that_fits(frames, *only, fit);
    }
    let own: Vec<_> = frames.iter().filter(|frame| syncs.contains(&(frame.id, frame.extended))).collect();
    let mut units = Vec::new();
    // Each stamp is about the sync frame before its own. Those about a cycle's first and last are furthest apart.
    for run in own.windows(syncs.len() + 1) {
        let first = run[0];
        let last = run[syncs.len() - 1];
        let (Some(early), Some(late)) = (stamp_of(run[1]), stamp_of(run[syncs.len()])) else { continue };
        if late > early {
            let passed = fit.end(&last.transmission) - fit.end(&first.transmission);
            units.push(passed.saturating_add((late - early) / 2) / (late - early));
        }
    }
    let unit = percentile(&mut units, 50).filter(|unit| (1..=MAX_STAMP_UNIT_NS).contains(unit))?;
    // The masters' skews are in it, so a round step needs to be only near.
    let round = round_to(unit, 1);
    Some(if (unit - round).abs() <= round / CYCLE_PARTS as i64 { round } else { likely_tick(unit) })
}

/// A step under which a cycle's only sync frame is in its slot, unless a microsecond will do.
fn unit_that_fits(frames: &[Sent], sync: (u32, bool), fit: &Fit) -> Option<i64> {
    let own: Vec<_> =
        (0..frames.len()).filter(|&index| (frames[index].id, frames[index].extended) == sync).collect();
    let mut stamps: Vec<_> = own.iter().filter_map(|&index| stamp_of(&frames[index])).collect();
    let stamp = percentile(&mut stamps, 50).filter(|&stamp| stamp > 0)?;
    let (burst, silence) = burst_and_silence(frames, &own, fit)?;
    let unit = (burst + silence / 2) / stamp;
    // The burst's length rests on a bit rate that may be a guess, so only a clear miss counts.
    let is_clear_miss = !(burst * 3 / 4..=(burst + silence) * 4 / 3).contains(&(stamp * MICROSECOND));
    (is_clear_miss && (1..=MAX_STAMP_UNIT_NS).contains(&unit)).then(|| round_to(unit, 3))
}

/// If some frames' stamps run free, makes those the only sync frames and returns the stamps' step and the cycle.
pub(super) fn fold_free_running(frames: &mut [Sent], layout: &Layout, fit: &Fit) -> Option<(i64, i64)> {
    let wrap = i64::from(layout.stamp.max()) + 1;
    let key = |frame: &Sent| (frame.sync.map_or(0, |sync| sync.slot), frame.id);
    let mut groups = BTreeMap::<(u32, u32), Vec<usize>>::new();
    for (index, frame) in frames.iter().enumerate().filter(|(_, frame)| stamp_of(frame).is_some()) {
        groups.entry(key(frame)).or_default().push(index);
    }
    groups.retain(|_, own| steady_step(frames, own, wrap).is_some());
    let (&first_key, first) = groups.first_key_value()?;
    let (rough_cycle, unit) = steady_step(frames, first, wrap)?;
    let mut clocks: Vec<_> = groups.values().flatten().copied().collect();
    clocks.sort_unstable();

    // What each stamp's clock has counted since the first, with the recorder's time to tell how often it wrapped.
    let mut counts = vec![0];
    for pair in clocks.windows(2) {
        let earlier = &frames[pair[0]];
        let later = &frames[pair[1]];
        let passed = later.transmission.time - earlier.transmission.time;
        let counted = (stamp_of(later)? - stamp_of(earlier)?) * unit;
        counts.push(counts[counts.len() - 1] + passed + nearest(counted - passed, wrap * unit));
    }
    let about_first = (1..clocks.len()).filter(|&at| key(&frames[clocks[at - 1]]) == first_key);
    let ends: Vec<_> = about_first.map(|at| counts[at]).collect();
    let cycle = exact_cycle(&ends, rough_cycle, unit)?;
    let mut offsets: Vec<_> = ends.iter().map(|end| nearest(end - ends[0], cycle)).collect();
    // A slot is taken to begin halfway into the silence before it.
    let (burst, silence) = burst_and_silence(frames, first, fit)?;
    let origin = ends[0] + percentile(&mut offsets, 50)? - burst - silence / 2;

    for (index, frame) in frames.iter_mut().enumerate() {
        match clocks.binary_search(&index) {
            Ok(at) => set_stamp(frame, (counts[at] - origin).rem_euclid(cycle)),
            Err(_) if !groups.contains_key(&key(frame)) => frame.sync = None,
            Err(_) => {}
        }
    }
    Some((unit, cycle))
}

/// The time between these frames and the step of their stamps, if those advance as a clock does.
fn steady_step(frames: &[Sent], own: &[usize], wrap: i64) -> Option<(i64, i64)> {
    let mut periods = Vec::new();
    let mut steps = Vec::new();
    for pair in own.windows(2) {
        let earlier = &frames[pair[0]];
        let later = &frames[pair[1]];
        periods.push(later.transmission.time - earlier.transmission.time);
        steps.push((stamp_of(later)? - stamp_of(earlier)?).rem_euclid(wrap));
    }
    let period = percentile(&mut periods, 50).filter(|period| (1..=LONGEST_NS).contains(period))?;
    let low = percentile(&mut steps, 20)?;
    let usual = percentile(&mut steps, 50)?;
    let high = percentile(&mut steps, 80)?;
    // Stamps that start afresh in each cycle differ by a little either way, which is nearly no turn or a whole one.
    let is_steady = own.len() >= LEAST_CYCLES
        && (LEAST_STEPS..wrap - wrap / CYCLE_PARTS as i64).contains(&usual)
        && percentile(&mut periods, 80)? - percentile(&mut periods, 20)? < period / CYCLE_PARTS as i64
        && high - low < usual / CYCLE_PARTS as i64;
    if !is_steady {
        return None;
    }
    let near = |values: &[i64], usual: i64| {
        let kept = values.iter().filter(|&&value| (value - usual).abs() <= usual / CYCLE_PARTS as i64);
        kept.clone().sum::<i64>() as f64 / kept.count() as f64
    };
    let unit = likely_tick((near(&periods, period) / near(&steps, usual)).round() as i64);
    (unit <= MAX_STAMP_UNIT_NS).then_some((period, unit))
}

/// The roundest cycle that these counts, all at one place in their cycles, allow. Any error in it would add up.
fn exact_cycle(counts: &[i64], rough_cycle: i64, unit: i64) -> Option<i64> {
    let steps: Vec<_> = counts.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let cycles: i64 = steps.iter().map(|step| (step + rough_cycle / 2) / rough_cycle).sum();
    let mean = (counts.last()? - counts.first()?).checked_div(cycles).filter(|&mean| mean >= MICROSECOND)?;
    let wobble = steps.iter().map(|&step| nearest(step, mean).abs()).max()?;
    let error = (2 * wobble + unit) / cycles;
    let mut round = (1..=9).map(|digits| round_to(mean, digits));
    round.find(|cycle| (cycle - mean).abs() <= error)
}

/// How long before these sync frames usually end their burst begins, and the shortest silence before that.
fn burst_and_silence(frames: &[Sent], syncs: &[usize], fit: &Fit) -> Option<(i64, i64)> {
    let burst_gap = fit.bits_ns(BURST_BITS);
    let gap_before = |index: usize| fit.gap(&frames[index - 1].transmission, &frames[index].transmission);
    let mut bursts = Vec::new();
    let mut silences = Vec::new();
    for &sync in syncs {
        let is_first = |&index: &usize| gap_before(index).is_none_or(|gap| gap > burst_gap);
        let Some(first) = (1..=sync).rev().take(LEAST_STEPS as usize).find(is_first) else { continue };
        bursts.push(fit.end(&frames[sync].transmission) - fit.start(&frames[first].transmission));
        silences.extend(gap_before(first));
    }
    Some((percentile(&mut bursts, 50)?, percentile(&mut silences, 0)?))
}
