//! What fits in each slot.

use buslint_checker::protocols::hybrid::{Settings, Slot};

use super::MICROSECOND;
use crate::Error;
use crate::link::SimulatedLink;
use crate::protocols::can::{fd_length, longest_frame_time};

const SOFT_MESSAGES: usize = 5;
/// The recorder's clock is at most one part in this many off the bus's.
const DRIFT_PARTS: i64 = 10_000;

/// Times count from the slot's start.
pub(super) struct SlotPlan {
    /// From the cycle's start.
    pub offset: i64,
    /// The sync and hard identifiers, in the order in which they win the bus.
    pub ids: Vec<u32>,
    pub hard_length: usize,
    pub first_start: i64,
    pub last_soft_start: i64,
    /// The soft frames that it may have.
    pub spare: i64,
    /// The frames with no data that there is time for besides the hard ones.
    pub short_frames: i64,
}

pub(super) struct Plan {
    pub slots: Vec<SlotPlan>,
    pub soft_ids: Vec<u32>,
    pub soft_frame_time: i64,
    /// How far a node's clock may be off.
    pub skew: i64,
    /// How much longer than its length each slot seems to the recorder.
    pub drift: i64,
    /// Whether the checker can tell which slot a frame is in.
    pub is_visible: bool,
    /// How far frames keep from the ends of zone 3, for clocks that are off and stamps in whole steps.
    margin: i64,
}

impl Plan {
    pub fn new(bus: &Settings, link: &mut SimulatedLink) -> Result<Self, Error> {
        let layout = &bus.layout;
        let zones = bus.zones.unwrap_or_default();
        let shortest = bus.slots.iter().map(|slot| slot.length_ns).min().unwrap_or(0);
        let skew =
            if link.exact { 0 } else { (bus.precision_ns.min(bus.max_skew_ns) / 4).min(shortest / 64) };
        let drift = (skew / 8).min(shortest / DRIFT_PARTS);
        let is_soft = |id: &u32| {
            !layout.hard_ids.contains(id)
                && id.checked_sub(layout.sync_id).is_none_or(|node| !layout.masters.contains(&node))
        };
        let guard = bus.zones.map_or(shortest / 4, |_| zones.zone1_ns + zones.zone2_ns + zones.zone4_ns);
        let mut plan = Self {
            slots: Vec::new(),
            soft_ids: (0x600..0x800).chain(0..0x600).filter(is_soft).take(SOFT_MESSAGES).collect(),
            soft_frame_time: longest_frame_time(link, layout.extended, if link.minimal { 0 } else { 8 }),
            skew,
            drift: link.vary(0, -drift, drift),
            is_visible: link.can_measure(guard.max(shortest / 16)),
            margin: 2 * skew
                + 2 * bus.stamp_unit_ns.max(MICROSECOND)
                + if bus.zones.is_none() { link.tolerance.min(shortest / 8) } else { 0 },
        };
        let mut offset = 0;
        for (index, slot) in bus.slots.iter().enumerate() {
            if slot.length_ns > link.silence {
                return Err(Error::unworkable(format!("slot {index} is longer than `silence`")));
            }
            let planned = plan.slot(bus, slot, offset, link);
            plan.slots.push(
                planned.ok_or_else(|| {
                    Error::unworkable(format!("slot {index} has no room for its hard frames"))
                })?,
            );
            offset += slot.length_ns;
        }
        Ok(plan)
    }

    fn slot(&self, bus: &Settings, slot: &Slot, offset: i64, link: &SimulatedLink) -> Option<SlotPlan> {
        let layout = &bus.layout;
        let zones = bus.zones.unwrap_or_default();
        let hard = slot.modes[0].len() as i64;
        let frame_time = |length| longest_frame_time(link, layout.extended, length);
        let sync = if slot.master.is_some() { frame_time(fd_length(layout.sync_len())) } else { 0 };
        let first_start = zones.zone1_ns + zones.zone2_ns + self.margin;
        let last_start = slot.length_ns - zones.zone4_ns - self.margin;
        let end = slot.length_ns - self.margin;
        // When the bus is free again, at the latest, if the hard frames have so many bytes.
        let free = |length| first_start + self.skew + sync + hard * frame_time(length);
        let fits = |&length: &usize| {
            let last = if hard == 0 {
                sync
            } else if slot.master.is_some() {
                sync.min(frame_time(length))
            } else {
                frame_time(length)
            };
            free(length) <= end && free(length) - last <= last_start
        };
        let hard_length = (0..=if link.minimal { 0 } else { 8 }).rev().find(fits)?;
        let mut ids: Vec<_> =
            slot.modes[0].iter().copied().chain(slot.master.map(|master| layout.sync_id + master)).collect();
        ids.sort_unstable();
        // A frame that goes first holds the last hard frame up, so whole frames are counted.
        let short_frames = (last_start.min(end) - free(hard_length)).max(0) / frame_time(0);
        Some(SlotPlan {
            offset,
            hard_length,
            first_start,
            last_soft_start: last_start.min(end - self.soft_frame_time),
            spare: Some(i64::from(slot.frames) - ids.len() as i64).filter(|&spare| spare >= 0)?,
            short_frames,
            ids,
        })
    }

    /// A start that is clearly in zone 4, and lets a frame with no data end before the next slot's first.
    pub fn zone4_start(&self, bus: &Settings, slot: usize, link: &SimulatedLink) -> Option<i64> {
        let zones = bus.zones?;
        let length = bus.slots[slot].length_ns;
        // The checker allows for the recorder's drift since the last stamp, which is less than this.
        let drift = bus.slots.iter().map(|slot| slot.length_ns).sum::<i64>() / 1000;
        // With free-running stamps, the checker finds the slots' starts from the frames, and is less sure of them.
        let phase_doubt = if bus.is_free_running == Some(true) { bus.precision_ns + self.margin } else { 0 };
        let uncertainty = phase_doubt + bus.precision_ns + 2 * link.tolerance + drift + self.margin;
        let start = length - zones.zone4_ns + uncertainty;
        let next_zone3 = length + zones.zone1_ns + zones.zone2_ns;
        let is_clear = start + self.margin < length && start + uncertainty < next_zone3;
        (is_clear && start + longest_frame_time(link, bus.layout.extended, 0) <= next_zone3).then_some(start)
    }
}
