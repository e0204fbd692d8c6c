//! Finding the cycle's phase when the stamps run free, so that only the scheduled frames show where slots begin.

use buslint_decoder::hybrid::Sync;

use super::slots::Hybrid;
use super::stamps::nearest;
use crate::machine::Observer;
use crate::outcome::Subject;

/// The most phases that the heard frames are held against.
const MAX_TRIED: usize = 256;
const SHORTEST_FRAME_BITS: u64 = 44;

impl Hybrid {
    /// Takes the phase once a cycle has been heard, and two stamps in a row agree on the time between them.
    #[cold]
    pub(super) fn search_free_running(&mut self, id: Subject, sync: Sync, observer: &mut Observer) {
        let (Some(last), Some(stamp)) = (self.schedule.last_sync, sync.stamp) else { return };
        let Some((earlier, then)) = self.heard.stamp.replace((stamp, last.end)) else { return };
        let cycle = self.schedule.cycle;
        let allowed = self.allowed_skew(last.end - then, observer);
        let is_beyond_cycle = self.stamps.time(stamp.min(earlier)) > cycle + allowed;
        let has_heard_enough = self.heard.is_full()
            || self.heard.frames.first().is_some_and(|&(_, start)| observer.start() - start > cycle);
        if !self.has_fine_clock
            || !self.stamps.is_free_running.unwrap_or(is_beyond_cycle)
            || !has_heard_enough
            || self.stamps.gain(earlier, stamp, last.end - then).abs() > allowed
        {
            return;
        }
        let Some((slot, mut origin)) = self.likeliest_origin(id, sync, observer) else { return };
        // A clock that began with a cycle, and has not wrapped since, still says exactly where cycles begin.
        let shift = nearest(last.end - self.stamps.time(stamp) - origin, cycle);
        let is_aligned = (-self.first_start(observer) - allowed..=allowed).contains(&shift);
        if is_aligned {
            origin += shift;
        }
        // It may be chance, and then the frames were right.
        self.phase_doubt = if is_aligned { shift.abs() } else { self.settings.precision_ns };
        self.stamps.is_free_running = Some(true);
        self.stamps.anchor(stamp, origin, last.end);
        let start = origin + self.schedule.slots[slot].offset;
        self.take_phase_from_sync(slot, start, observer);
    }

    /// The present sync frame's slot and the start of its cycle. Each frame that was heard is tried as the earliest
    /// that a slot allows. The best try puts most frames into their slots, and those nearest to the slots' starts.
    fn likeliest_origin(&self, id: Subject, sync: Sync, observer: &Observer) -> Option<(usize, i64)> {
        let slots = &self.schedule.slots;
        let earliest = self.earliest_start(observer);
        let tries = self.heard.frames.iter().rev().flat_map(|&(id, start)| {
            let own_slots = (0..slots.len()).filter(move |&slot| self.lists(slot, id));
            own_slots.map(move |slot| start - earliest - slots[slot].offset)
        });
        let possible = tries.filter_map(|origin| {
            let (slot, offset) = self.place(id, observer.start() - origin, earliest)?;
            let is_stated = !self.settings.layout.slot.is_present() || slot == sync.slot as usize;
            is_stated.then_some((slot, observer.start() - offset - slots[slot].offset))
        });
        possible.take(MAX_TRIED).min_by_key(|&(_, origin)| {
            let places =
                self.heard.frames.iter().map(|&(id, start)| self.place(id, start - origin, earliest));
            let misfits = places.clone().filter(Option::is_none).count();
            (misfits, places.flatten().map(|(_, offset)| offset).sum::<i64>())
        })
    }

    /// How long after its slot's start the earliest frame is taken to start. Where no zones keep frames from a slot's
    /// end, the shortest frame's length still does, and that leaves room for one that comes earlier yet.
    fn earliest_start(&self, observer: &Observer) -> i64 {
        let room =
            if self.settings.zones.is_none() { observer.timing.wire.bits_ns(SHORTEST_FRAME_BITS) } else { 0 };
        self.first_start(observer) + room
    }

    /// The slot of a frame that starts so long after some cycle did, and how far into it; `None` if it may not be there.
    fn place(&self, id: Subject, time: i64, earliest: i64) -> Option<(usize, i64)> {
        let slots = &self.schedule.slots;
        let time = time.rem_euclid(self.schedule.cycle);
        let slot = slots.partition_point(|slot| slot.offset <= time) - 1;
        let offset = time - slots[slot].offset;
        let latest = slots[slot].length - self.settings.zones.map_or(0, |zones| zones.zone4_ns / 2);
        (self.lists(slot, id) && (earliest..=latest).contains(&offset)).then_some((slot, offset))
    }

    fn lists(&self, slot: usize, id: Subject) -> bool {
        let slot = &self.schedule.slots[slot];
        slot.sync == Some(id) || slot.entries.iter().any(|entry| entry.id == id)
    }
}
