//! The observer's clock: finding the cycle's phase, correcting it, and doubting it.

use buslint_decoder::hybrid::Sync;

use super::heard::Heard;
use super::rules::{CLOCK, RULES};
use super::schedule::{Master, Phase};
use super::slots::{Doubt, Hybrid, Origin};
use super::stamps::nearest;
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
        self.phase = None;
        self.doubt = None;
        self.dropped = 0;
        self.origins.clear();
        self.heard = Heard::default();
        self.schedule.forget();
    }

    pub(super) fn take_phase(&mut self, phase: Phase, observer: &Observer) {
        self.phase = Some(phase);
        self.stamped_at = observer.end();
        self.believed_frame = observer.frame();
    }

    /// The present frame, a sync frame, has shown that its `slot` began at `start`.
    pub(super) fn take_phase_from_sync(&mut self, slot: usize, start: i64, observer: &mut Observer) {
        let phase = Phase { sync_end: Some(observer.end()), ..self.schedule.open(slot, start) };
        self.take_phase(phase, observer);
        observer.synchronise();
    }

    pub(super) fn clock_expiry(&self) -> i64 {
        self.stamped_at + FREE_RUN_CYCLES * self.schedule.cycle
    }

    /// The second of two successive sync frames tells the global time of the first. One master may be wrong,
    /// so the phase is taken once another agrees, or once each has had its say.
    #[cold]
    pub(super) fn search(&mut self, id: Subject, sync: Sync, observer: &mut Observer) {
        let slots = &self.schedule.slots;
        let cycle = self.schedule.cycle;
        let is_its_slot = |slot: usize| slots.get(slot).is_some_and(|listed| listed.sync == Some(id));
        let stated = self.settings.layout.slot.is_present().then_some(sync.slot as usize);
        if !self.has_fine_clock || stated.is_some_and(|slot| !is_its_slot(slot)) {
            return;
        }
        let (Some(last), Some(stamp)) = (self.schedule.last_sync, sync.stamp) else { return };
        let start_of = |slot: usize| {
            let earlier = &slots[slots[slot].last_synced];
            let into_earlier = self.stamps.time(stamp) - earlier.offset;
            let start = last.end - into_earlier + slots[slot].since_synced;
            let fits = earlier.sync == Some(last.id)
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
        let origin = start - slots[slot].offset;
        let allowed = self.allowed_skew(cycle, observer);
        self.origins.retain(|other| other.master != id);
        let closest = self.origins.iter().map(|other| nearest(origin - other.time, cycle).abs()).min();
        let is_seconded = closest.is_some_and(|closest| closest <= allowed);
        self.is_disputed = closest.is_some_and(|closest| closest > allowed + self.settings.precision_ns);
        self.origins.push(Origin { master: id, time: origin });
        if is_seconded || self.schedule.masters.len() == 1 || observer.end() - self.stamped_at > cycle {
            self.stamps.anchor(stamp, last.end - self.stamps.time(stamp), last.end);
            self.take_phase_from_sync(slot, start, observer);
        }
    }

    /// How far off the observer's clock may be after running free for `span`. A master rounds its stamp to a
    /// `stamp_unit`, on top of what the recorder does to its own.
    pub(super) fn clock_doubt(&self, span: i64, observer: &Observer) -> i64 {
        observer.timing.over(span).tolerance + self.settings.stamp_unit_ns.max(MICROSECOND)
    }

    pub(super) fn allowed_skew(&self, span: i64, observer: &Observer) -> i64 {
        self.settings.max_skew_ns + self.clock_doubt(span, observer)
    }

    #[cold]
    pub(super) fn expire_clock(&mut self, mut phase: Phase, observer: &mut Observer) {
        self.run_until(&mut phase, self.clock_expiry(), observer);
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
        let slot = &self.schedule.slots[phase.slot];
        let free_run = observer.end() - self.stamped_at + slot.since_synced;
        let allowed = self.allowed_skew(free_run, observer);
        let earlier_origin = phase.start - slot.since_synced - self.schedule.slots[slot.last_synced].offset;
        let mut skew =
            phase.previous_sync_end.map(|end| self.stamps.skew(stamp, earlier_origin, end, allowed));
        let mut stamped_end = phase.previous_sync_end;
        // A master may have stamped a sync frame that was out of its slot, which is not its fault. One from a cycle
        // ago would fit only by chance.
        if let Some(last) = self.schedule.last_sync
            && Some(last.end) != phase.previous_sync_end
            && last.end > phase.start - self.schedule.cycle
            && self.skew_at(phase, stamp, last.end, allowed).abs() <= allowed
        {
            skew = Some(self.skew_at(phase, stamp, last.end, allowed));
            stamped_end = None;
        }
        let skew = skew?;
        self.stamped_at = observer.end();
        self.skew_limit.is_over(skew.abs(), self.settings.max_skew_ns, observer);
        let master = self.schedule.master(id)?;
        master.skews.record(skew);
        master.latest_skew = Some(skew);
        if skew.abs() > allowed {
            self.report_clock(id, stamp, skew, observer);
            return Some(false);
        }
        master.believed_frame = observer.frame();
        phase.start -= skew;
        if let Some(end) = stamped_end {
            self.stamps.follow(stamp, earlier_origin - skew, end);
        }
        Some(true)
    }

    /// How far a master's clock is ahead, if its stamp is about a frame that ended at `end`.
    fn skew_at(&self, phase: &Phase, stamp: u32, end: i64, allowed: i64) -> i64 {
        let origin = phase.start - self.schedule.slots[phase.slot].offset;
        self.stamps.least_skew(stamp, origin, end, allowed)
    }

    /// A sync frame is out of its slot because of its master's clock, if its stamp fits no master's last sync frame.
    #[cold]
    pub(super) fn judge_stray_stamp(
        &mut self,
        phase: &Phase,
        id: Subject,
        stamp: u32,
        observer: &mut Observer,
    ) {
        let Some(last) = self.schedule.last_sync else { return };
        // A copy has the stamp of its original.
        if last.id == id || !phase.is_judged {
            return;
        }
        let allowed = self.allowed_skew(observer.end() - self.stamped_at + self.schedule.cycle, observer);
        let mut ends = self.schedule.masters.iter().filter_map(|master| master.last_end);
        if ends.all(|end| self.skew_at(phase, stamp, end, allowed).abs() > allowed) {
            self.report_clock(id, stamp, self.skew_at(phase, stamp, last.end, allowed), observer);
        }
    }

    #[cold]
    fn report_clock(&mut self, id: Subject, stamp: u32, skew: i64, observer: &mut Observer) {
        let Some(&mut Master { node: master, believed_frame, .. }) = self.schedule.master(id) else { return };
        let mut breach = Breach::of(&CLOCK).id(id);
        if !self.is_disputed {
            breach = breach.node(master).id(id);
        }
        let stated = self.stamps.time(stamp);
        let observed = match self.stamps.is_free_running {
            Some(true) => stated - skew,
            _ => (stated - skew).rem_euclid(self.schedule.cycle),
        };
        let max_skew = self.settings.max_skew_ns;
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
                format!("{} µs", stated / MICROSECOND),
            )
        });
        // Which frames are that master's is not known, and its clock may take any of them out of place.
        let span = observer.span(believed_frame, 2);
        observer.episode(Episode::of_all(EpisodeKind::Upset, span).reported_as(breach));
    }

    /// After several unbelievable sync frames it is the observer's clock that is wrong, and all that it found.
    pub(super) fn weigh(&mut self, is_believable: bool, id: Subject, observer: &mut Observer) {
        if is_believable {
            self.doubt = None;
            self.believed_frame = observer.frame();
            return;
        }
        let doubt = self.doubt.get_or_insert_with(|| Doubt { count: 0, first: observer.place(), id });
        doubt.count += 1;
        if doubt.count == MAX_DOUBTS {
            let breach = Breach::of(&CLOCK).id(doubt.id).code(PHASE_JUMP).shared();
            observer.report_at(&doubt.first, breach, |_| {
                Wording::new("the cycle's phase jumped").versus(
                    "sync frames that agree with the observer's clock",
                    format!("{MAX_DOUBTS} in a row that do not"),
                )
            });
            // It ranks below a restart, so that a jump after a pause is a part of that.
            let span = observer.span(self.believed_frame + 1, 0);
            observer.episode(Episode::of_all(EpisodeKind::Outage, span).reported_as(breach));
            observer.lose_synchronisation("the cycle's phase jumped");
            self.lose_phase();
        }
    }
}
