//! The observer's clock: finding the cycle's phase, correcting it, and doubting it.

use buslint_decoder::hybrid::Sync;

use super::super::rules::{CLOCK, RULES};
use super::{Hybrid, Phase};
use crate::ledger::{Details, Fault};
use crate::observer::Context;
use crate::time::MICROSECOND;
use crate::{Elapsed, Subject};

/// The unbelievable sync frames in a row after which the observer doubts its own clock.
const PATIENCE: u32 = 3;
/// The cycles without a stamp after which it has drifted too far to judge.
const FREE_RUN_CYCLES: i64 = 3;

impl Hybrid {
    pub(super) fn lose_phase(&mut self) {
        (self.phase, self.candidate, self.doubt, self.is_confirmed) = (None, None, None, false);
        self.schedule.forget_replicas();
    }

    /// The second of two successive sync frames tells the global time of the first.
    #[cold]
    pub(super) fn search(&mut self, id: Subject, sync: Sync, cx: &mut Context<'_>) {
        let (slots, slot) = (&self.schedule.slots, sync.slot as usize);
        if !self.has_fine_clock || slots.get(slot).is_none_or(|listed| listed.entries[0].id != id) {
            return;
        }
        let Some(((earlier, earlier_end), stamp)) = self.candidate.replace((slot, cx.end())).zip(sync.stamp)
        else {
            return;
        };
        let into_earlier = i64::from(stamp) * MICROSECOND - slots[earlier].offset;
        let start = earlier_end - into_earlier + slots[earlier].length;
        let fits = (0..=slots[earlier].length).contains(&into_earlier)
            && (-self.lead..slots[slot].length).contains(&(cx.start() - start));
        if fits && (earlier + 1) % slots.len() == slot {
            self.phase =
                Some(Phase { sync_end: Some(cx.end()), ..self.schedule.open(slot, start, None, cx.end()) });
            self.candidate = None;
        }
    }

    #[inline]
    pub(super) fn expire_clock(&mut self, cx: &mut Context<'_>) {
        let free_run = FREE_RUN_CYCLES * self.schedule.cycle;
        let Some(mut phase) = self.phase.filter(|phase| cx.start() - phase.last_stamp_at > free_run) else {
            return;
        };
        let expiry = phase.last_stamp_at + free_run;
        self.run_until(&mut phase, expiry, cx);
        cx.unchecked(
            RULES,
            &format!(
                "from frame {} the observer had no clock: no usable stamp came for three cycles",
                cx.frame()
            ),
        );
        self.lose_phase();
        cx.release();
    }

    /// Returns whether the stamp is believable, or `None` if the observer missed the frame that it is about.
    pub(super) fn correct_clock(
        &mut self,
        phase: &mut Phase,
        id: Subject,
        stamp: u32,
        is_blamed: bool,
        cx: &mut Context<'_>,
    ) -> Option<bool> {
        let earlier =
            &self.schedule.slots[phase.slot.checked_sub(1).unwrap_or(self.schedule.slots.len() - 1)];
        let observed = phase.previous_sync_end? - (phase.start - earlier.length) + earlier.offset;
        let (stated, max_skew) = (i64::from(stamp) * MICROSECOND, self.max_skew);
        let (skew, master) = (stated - observed, id.number() - self.layout.sync_id);
        phase.last_stamp_at = cx.end();
        self.schedule.note_skew(id, skew);
        self.nearest_skew.at_most(skew.abs(), max_skew, cx.frame(), id);
        // A stamp counts whole microseconds, whatever the capture's resolution.
        if skew.abs() <= max_skew + self.timing.tolerance.max(MICROSECOND) {
            phase.start -= skew;
            return Some(true);
        }
        if !is_blamed {
            cx.report(Fault::of(&CLOCK).id(id).node(master), |names| {
                let direction = if skew > 0 { "ahead" } else { "behind" };
                Details::new(format!(
                    "the clock of {} is {} {direction}",
                    names.node(master),
                    Elapsed(skew.abs())
                ))
                .versus(
                    format!("a stamp of {} µs ± {}", observed / MICROSECOND, Elapsed(max_skew)),
                    format!("{stamp} µs"),
                )
            });
        }
        Some(false)
    }

    /// The frames break off. If the only stamp that the phase rests on is disputed, it may be the wrong one.
    pub(super) fn close_doubt(&self, cx: &mut Context<'_>) {
        match &self.doubt {
            Some((_, place, _)) if !self.is_confirmed => {
                cx.retract();
                let reason = format!(
                    "the stamps disagree at frame {}, and too few follow to say whose is wrong",
                    place.frame
                );
                cx.unchecked(&[&CLOCK], &reason);
            }
            _ => cx.release(),
        }
    }

    /// Keeps findings back while it is open whether a master is wrong or the observer.
    pub(super) fn weigh(&mut self, is_believable: Option<bool>, id: Subject, cx: &mut Context<'_>) {
        match is_believable {
            Some(true) => (self.doubt, self.is_confirmed) = (None, true),
            Some(false) => self.doubt.get_or_insert_with(|| (0, cx.place(), id)).0 += 1,
            None => {}
        }
        match &self.doubt {
            None => cx.release(),
            Some((PATIENCE.., first, id)) => {
                cx.retract();
                cx.report_at(first, Fault::of(&CLOCK).id(*id), |_| {
                    Details::new("the cycle's phase jumped").versus(
                        "sync frames that agree with the observer's clock",
                        format!("{PATIENCE} in a row that do not"),
                    )
                });
                self.lose_phase();
            }
            Some(_) => {}
        }
    }
}
