//! The observer's clock: finding the cycle's phase, correcting it, and doubting it.

use buslint_decoder::hybrid::Sync;

use super::rules::{CLOCK, RULES};
use super::schedule::Phase;
use super::slots::Hybrid;
use crate::findings::{Breach, Episode, EpisodeKind, Wording};
use crate::machine::Observer;
use crate::outcome::Subject;
use crate::time::{Elapsed, MICROSECOND};

/// The unbelievable sync frames in a row after which the observer doubts its own clock.
pub(super) const MAX_DOUBTS: u32 = 3;
/// The cycles without a stamp after which it has drifted too far to judge.
pub(super) const FREE_RUN_CYCLES: i64 = 3;

/// Tells a jump of the whole cycle from one master's clock.
const PHASE_JUMP: u8 = 1;

impl Hybrid {
    pub(super) fn lose_phase(&mut self) {
        (self.phase, self.last_sync, self.doubt) = (None, None, None);
        self.origins.clear();
        self.schedule.forget_replicas();
    }

    /// The second of two successive sync frames tells the global time of the first. One master may be wrong,
    /// so the phase is taken once another agrees, or once each has had its say.
    #[cold]
    pub(super) fn search(&mut self, id: Subject, sync: Sync, observer: &mut Observer) {
        let (slots, cycle) = (&self.schedule.slots, self.schedule.cycle);
        let is_its_slot = |slot: usize| slots.get(slot).is_some_and(|listed| listed.sync == Some(id));
        let stated = self.settings.layout.slot.is_present().then_some(sync.slot as usize);
        if !self.has_fine_clock || stated.is_some_and(|slot| !is_its_slot(slot)) {
            return;
        }
        let Some(((earlier_id, earlier_end), stamp)) =
            self.last_sync.replace((id, observer.end())).zip(sync.stamp)
        else {
            return;
        };
        let start_of = |slot: usize| {
            let (earlier, before) = (&slots[slots[slot].last_synced.0], slots[slot].last_synced.1);
            let into_earlier = i64::from(stamp) * MICROSECOND - earlier.offset;
            let start = earlier_end - into_earlier + before;
            let fits = earlier.sync == Some(earlier_id)
                && (0..=earlier.length).contains(&into_earlier)
                && (-self.lead..slots[slot].length).contains(&(observer.start() - start));
            fits.then_some((slot, start))
        };
        // With no `slot` field, the stamp says which slot the earlier frame was in.
        let candidates = stated.map_or(0..slots.len(), |slot| slot..slot + 1);
        let Some((slot, start)) = candidates.filter(|&slot| is_its_slot(slot)).find_map(start_of) else {
            return;
        };
        if self.origins.is_empty() {
            self.stamped_at = observer.end();
        }
        let (origin, allowed) = (start - slots[slot].offset, self.allowed_skew(cycle, observer));
        self.origins.retain(|&(master, _)| master != id);
        let distance =
            |&(_, other): &(Subject, i64)| ((origin - other + cycle / 2).rem_euclid(cycle) - cycle / 2).abs();
        let nearest = self.origins.iter().map(distance).min();
        let is_seconded = nearest.is_some_and(|nearest| nearest <= allowed);
        self.is_disputed = nearest.is_some_and(|nearest| nearest > allowed + self.settings.precision_ns);
        self.origins.push((id, origin));
        if is_seconded || self.schedule.masters.len() == 1 || observer.end() - self.stamped_at > cycle {
            self.phase = Some(Phase { sync_end: Some(observer.end()), ..self.schedule.open(slot, start) });
            (self.stamped_at, self.believed_frame) = (observer.end(), observer.frame());
        }
    }

    /// How far off the observer's clock may be after running free for `span`. A master rounds its stamp to a
    /// microsecond, on top of what the recorder does to its own.
    pub(super) fn clock_doubt(span: i64, observer: &Observer) -> i64 {
        observer.timing.over(span).tolerance + MICROSECOND
    }

    fn allowed_skew(&self, span: i64, observer: &Observer) -> i64 {
        self.settings.max_skew_ns + Self::clock_doubt(span, observer)
    }

    #[cold]
    pub(super) fn expire_clock(&mut self, mut phase: Phase, observer: &mut Observer) {
        self.run_until(&mut phase, self.stamped_at + FREE_RUN_CYCLES * self.schedule.cycle, observer);
        let cause = "no usable stamp came for three cycles";
        observer.unchecked(
            RULES,
            &format!("before frame {} the observer lost its clock: {cause}", observer.frame()),
        );
        observer.lose_synchronisation(cause);
        self.lose_phase();
    }

    /// Returns whether the stamp is believable, or `None` if the observer missed the frame that it is about.
    pub(super) fn correct_clock(
        &mut self,
        phase: &mut Phase,
        id: Subject,
        stamp: u32,
        observer: &mut Observer,
    ) -> Option<bool> {
        let (earlier, before) = self.schedule.slots[phase.slot].last_synced;
        let observed =
            phase.previous_sync_end? - (phase.start - before) + self.schedule.slots[earlier].offset;
        let (skew, max_skew) = (i64::from(stamp) * MICROSECOND - observed, self.settings.max_skew_ns);
        let free_run = observer.end() - std::mem::replace(&mut self.stamped_at, observer.end()) + before;
        self.schedule.note_skew(id, skew);
        self.skew_limit.is_over(skew.abs(), max_skew, observer);
        if skew.abs() <= self.allowed_skew(free_run, observer) {
            phase.start -= skew;
            return Some(true);
        }
        let (master, breach) = (id.number() - self.settings.layout.sync_id, Breach::of(&CLOCK).id(id));
        let breach = if self.is_disputed { breach } else { breach.node(master).id(id) };
        observer.report(breach, |names| {
            let direction = if skew > 0 { "ahead" } else { "behind" };
            let doubt = if self.is_disputed { ", or else the other master's is wrong" } else { "" };
            Wording::new(format!(
                "the clock of {} is {} {direction}{doubt}",
                names.node(master),
                Elapsed(skew.abs())
            ))
            .versus(
                format!("a stamp of {} µs ± {}", observed / MICROSECOND, Elapsed(max_skew)),
                format!("{stamp} µs"),
            )
        });
        // Which frames are that master's is not known, and its clock may take any of them out of place.
        let span = observer.span(self.believed_frame, 2);
        observer.episode(Episode::of_all(EpisodeKind::Upset, span).reported_as(breach));
        Some(false)
    }

    /// After several unbelievable sync frames it is the observer's clock that is wrong, and all that it found.
    pub(super) fn weigh(&mut self, is_believable: bool, id: Subject, observer: &mut Observer) {
        if is_believable {
            return (self.doubt, self.believed_frame) = (None, observer.frame());
        }
        let (count, first, id) = self.doubt.get_or_insert_with(|| (0, observer.place(), id));
        *count += 1;
        if *count == MAX_DOUBTS {
            let breach = Breach::of(&CLOCK).id(*id).code(PHASE_JUMP).shared();
            observer.report_at(first, breach, |_| {
                Wording::new("the cycle's phase jumped").versus(
                    "sync frames that agree with the observer's clock",
                    format!("{MAX_DOUBTS} in a row that do not"),
                )
            });
            let span = observer.span(self.believed_frame + 1, 0);
            observer.episode(Episode::of_all(EpisodeKind::Restart, span).reported_as(breach));
            observer.lose_synchronisation("the cycle's phase jumped");
            self.lose_phase();
        }
    }
}
