//! Finding the cycle's phase when the stamps run free, so that only the scheduled frames show where slots begin.

use buslint_decoder::hybrid::Sync;

use super::schedule::Phase;
use super::slots::Hybrid;
use super::stamps::nearest;
use crate::machine::Observer;
use crate::outcome::Subject;

/// The most frames that are kept, and the most phases that they are held against.
const MAX_TRIED: usize = 256;

/// What has been heard while there is no phase.
#[derive(Debug, Default)]
pub(super) struct Heard {
    /// The latest sync and hard frames, with their starts.
    frames: Vec<(Subject, i64)>,
    /// The last stamp, and the end of the frame that it was about.
    stamp: Option<(u32, i64)>,
}

impl Heard {
    #[cold]
    pub fn frame(&mut self, id: Subject, start: i64) {
        if self.frames.len() == MAX_TRIED {
            self.frames.remove(0);
        }
        self.frames.push((id, start));
    }
}

impl Hybrid {
    /// Takes the phase once a cycle has been heard, and two stamps in a row agree on the time between them.
    #[cold]
    pub(super) fn search_free_running(&mut self, id: Subject, sync: Sync, observer: &mut Observer) {
        let (Some(last), Some(stamp)) = (self.schedule.last_sync, sync.stamp) else { return };
        let Some((earlier, then)) = self.heard.stamp.replace((stamp, last.end)) else { return };
        let cycle = self.schedule.cycle;
        let allowed = self.allowed_skew(last.end - then, observer);
        let is_beyond_cycle = self.stamps.time(stamp.min(earlier)) > cycle + allowed;
        let has_heard_enough = self.heard.frames.len() == MAX_TRIED
            || self.heard.frames.first().is_some_and(|&(_, start)| observer.start() - start > cycle);
        if !self.has_fine_clock
            || !self.stamps.is_free_running.unwrap_or(is_beyond_cycle)
            || !has_heard_enough
            || self.stamps.gain(earlier, stamp, last.end - then).abs() > allowed
        {
            return;
        }
        let Some((slot, mut origin)) = self.likeliest_origin(id, sync, last.end, observer) else { return };
        // A clock that began with a cycle, and has not wrapped since, still says exactly where cycles begin.
        let shift = nearest(last.end - self.stamps.time(stamp) - origin, cycle);
        let is_aligned = (-self.first_start(observer) - allowed..=allowed).contains(&shift);
        if is_aligned {
            origin += shift;
        }
        self.phase_doubt = if is_aligned { 0 } else { self.settings.precision_ns };
        self.stamps.is_free_running = Some(true);
        self.stamps.anchor(stamp, origin, last.end);
        let start = origin + self.schedule.slots[slot].offset;
        let phase = Phase { sync_end: Some(observer.end()), ..self.schedule.open(slot, start) };
        self.take_phase(phase, observer);
        observer.synchronise();
    }

    /// The present sync frame's slot and the start of its cycle: those that put most frames into their slots.
    /// Any frame since the last sync frame, which ended at `since`, may have been the slot's first.
    fn likeliest_origin(
        &self,
        id: Subject,
        sync: Sync,
        since: i64,
        observer: &Observer,
    ) -> Option<(usize, i64)> {
        let slots = &self.schedule.slots;
        let first_start = self.first_start(observer);
        let is_stated = |slot: usize| !self.settings.layout.slot.is_present() || slot == sync.slot as usize;
        let own_slots = (0..slots.len()).filter(|&slot| slots[slot].sync == Some(id) && is_stated(slot));
        let candidates = own_slots.flat_map(|slot| {
            let firsts = self.heard.frames.iter().filter(move |&&(id, start)| {
                start > since && observer.start() - start < slots[slot].length && self.lists(slot, id)
            });
            firsts.map(move |&(_, start)| (slot, start - first_start - slots[slot].offset))
        });
        let scored = candidates.take(MAX_TRIED).map(|(slot, origin)| {
            let (count, earliest) = self.fitting_frames(origin, first_start);
            (count, slot, origin + earliest)
        });
        scored.max_by_key(|&(count, ..)| count).map(|(_, slot, origin)| (slot, origin))
    }

    /// How many of the frames are in a slot that lists them, and the least time by which one follows `first_start`.
    fn fitting_frames(&self, origin: i64, first_start: i64) -> (usize, i64) {
        let slots = &self.schedule.slots;
        // No frame starts in zone 4, so one that seems to is the next slot's.
        let lead = self.settings.zones.map_or(first_start, |zones| zones.zone4_ns / 2);
        let (mut count, mut earliest) = (0, 0);
        for &(id, start) in &self.heard.frames {
            let place = (start - origin + lead).rem_euclid(self.schedule.cycle);
            let slot = slots.partition_point(|slot| slot.offset <= place) - 1;
            if self.lists(slot, id) {
                count += 1;
                earliest = earliest.min(place - lead - slots[slot].offset - first_start);
            }
        }
        (count, earliest)
    }

    fn lists(&self, slot: usize, id: Subject) -> bool {
        let slot = &self.schedule.slots[slot];
        slot.sync == Some(id) || slot.entries.iter().any(|entry| entry.id == id)
    }
}
