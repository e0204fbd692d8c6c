//! The observer's clock on a bus with no sync frames, where only the hard frames show the slots.

use super::schedule::Phase;
use super::slots::Hybrid;
use crate::machine::Observer;
use crate::outcome::Subject;

/// The cycles in which the earliest hard frame is looked for.
const SETTLING_CYCLES: usize = 2;

impl Hybrid {
    /// How long after its slot's start the earliest frame starts.
    pub(super) fn first_start(&self, observer: &Observer) -> i64 {
        let doubt = self.settings.precision_ns + observer.timing.tolerance;
        self.settings.zones.map_or(doubt, |zones| zones.zone1_ns + zones.zone2_ns)
    }

    /// Takes a hard frame that only one slot lists for the first of that slot.
    #[cold]
    pub(super) fn search_by_frame(&mut self, id: Subject, observer: &mut Observer) {
        let slots = &self.schedule.slots;
        let mut homes =
            (0..slots.len()).filter(|&slot| slots[slot].entries.iter().any(|entry| entry.id == id));
        if self.has_fine_clock
            && let Some(slot) = homes.next()
            && homes.next().is_none()
        {
            self.settling = SETTLING_CYCLES * slots.len();
            let phase = self.schedule.open(slot, observer.start() - self.first_start(observer));
            self.take_phase(phase, observer);
        }
    }

    /// While it settles, moves the clock to a hard frame that comes before its slot should have begun.
    pub(super) fn settle_on(&mut self, phase: &mut Phase, id: Subject, observer: &Observer) {
        let slots = &self.schedule.slots;
        let next = (phase.slot + 1) % slots.len();
        if self.settling > 0
            && !slots[phase.slot].awaits(id)
            && slots[next].entries.iter().any(|entry| entry.id == id)
        {
            phase.start =
                phase.start.min(observer.start() - self.first_start(observer) - slots[phase.slot].length);
        }
    }

    /// Follows a hard frame that is in its slot. A node may start late, so only drift can make the clock later.
    pub(super) fn follow_frame(&mut self, phase: &mut Phase, observer: &Observer) {
        let error = observer.start() - phase.start - self.first_start(observer);
        let passed = observer.end() - self.stamped_at;
        self.stamped_at = observer.end();
        let drift = observer.timing.over(passed).tolerance - observer.timing.tolerance;
        if self.settling > 0 || error >= -self.settings.max_skew_ns - observer.timing.tolerance {
            phase.start += error.min(drift);
        }
    }
}
