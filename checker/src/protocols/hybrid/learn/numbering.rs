//! Finds the slots of sync frames that carry no `slot`. A slot's stamp hardly changes, and lies within the cycle.

use std::collections::BTreeMap;

use buslint_decoder::hybrid::Sync;

use super::{CYCLE_PARTS, Sent};
use crate::measurements::percentile;
use crate::parts::ENOUGH;

/// The most slots of one master that are looked for.
const MOST_TURNS: usize = 16;
/// A stamp's true step may be so many times the least that is tried. Stamps of two slots differ even then.
const UNIT_RANGE: i64 = 100;

/// A frame that may be a sync frame.
#[derive(Clone, Copy)]
struct Stamped {
    index: usize,
    time: i64,
    stamp: i64,
}

/// The smallest stamp is about slot 0, so it comes in slot 1.
pub(super) fn number_slots(frames: &mut [Sent], least_unit: i64) {
    let mut by_id = BTreeMap::<u32, Vec<Stamped>>::new();
    for (index, frame) in frames.iter().enumerate() {
        if let Some(Sync { stamp: Some(stamp), .. }) = frame.sync {
            let stamp = i64::from(stamp) * least_unit;
            by_id.entry(frame.id).or_default().push(Stamped { index, time: frame.transmission.time, stamp });
        }
    }
    let mut slots = Vec::new();
    for own in by_id.values() {
        slots.extend(split_into_turns(own).into_iter().filter_map(|turn| Some((usual_stamp(&turn)?, turn))));
    }
    // A sync frame comes in every cycle. Any data of a rare frame fit into its long period.
    let cycles = slots.iter().map(|(_, turn)| turn.len()).max().unwrap_or(0);
    slots.retain(|(_, turn)| 2 * turn.len() > cycles);
    slots.sort_by_key(|&(stamp, _)| stamp);
    let mut numbers = vec![None; frames.len()];
    for (place, (_, turn)) in slots.iter().enumerate() {
        for frame in turn {
            numbers[frame.index] = Some(((place + 1) % slots.len()) as u32);
        }
    }
    for (frame, slot) in frames.iter_mut().zip(numbers) {
        frame.sync = frame.sync.zip(slot).map(|(sync, slot)| Sync { slot, ..sync });
    }
}

/// `None` unless these are the frames of one slot.
fn usual_stamp(turn: &[Stamped]) -> Option<i64> {
    let mut periods: Vec<_> = turn.windows(2).map(|pair| pair[1].time - pair[0].time).collect();
    let mut stamps: Vec<_> = turn.iter().map(|frame| frame.stamp).collect();
    let period = percentile(&mut periods, 50)?;
    let low = percentile(&mut stamps, 25)?;
    let high = percentile(&mut stamps, 75)?;
    let is_steady = low > 0 && high < period && high - low < period / CYCLE_PARTS as i64;
    (turn.len() >= ENOUGH && is_steady).then_some(high)
}

/// Sorts a master's frames by the slot that they are sent in.
fn split_into_turns(own: &[Stamped]) -> Vec<Vec<Stamped>> {
    let count = count_turns(own);
    let mut stamps: Vec<_> = own.iter().map(|frame| frame.stamp).collect();
    stamps.sort_unstable();
    let medians: Vec<_> =
        (0..count).map(|turn| stamps[(2 * turn + 1) * stamps.len() / (2 * count)]).collect();
    let mut turns = vec![Vec::new(); count];
    for &frame in own {
        let nearest = (0..count).min_by_key(|&turn| medians[turn].abs_diff(frame.stamp));
        turns[nearest.unwrap_or(0)].push(frame);
    }
    turns
}

/// After how many frames the stamps repeat. Each multiple of that fits about as well.
fn count_turns(own: &[Stamped]) -> usize {
    let mut wobbles = Vec::new();
    for turns in 1..=MOST_TURNS.min(own.len() / ENOUGH) {
        let mut changes: Vec<_> =
            own.windows(turns + 1).map(|run| (run[turns].stamp - run[0].stamp).abs()).collect();
        wobbles.extend(percentile(&mut changes, 75));
    }
    let least = wobbles.iter().copied().min().unwrap_or(0);
    let mut intervals: Vec<_> = own.windows(2).map(|pair| pair[1].time - pair[0].time).collect();
    let within_slot = percentile(&mut intervals, 25).unwrap_or(0) / UNIT_RANGE;
    wobbles.iter().position(|&wobble| wobble <= within_slot.max(2 * least)).map_or(1, |index| index + 1)
}
