//! The reference machine of hybrid slots: one more slave clock.

use buslint_decoder::can::INTERMISSION_BITS;
use buslint_decoder::hybrid::{Kind, Sync};
use buslint_decoder::{CanFrame, Damage, Payload};

use super::clock::{FREE_RUN_CYCLES, MAX_DOUBTS};
use super::heard::Heard;
use super::receiver::ErrorFrames;
use super::rules::{CAPACITY, CLOCK, DEGRADED, MALFORMED, OMISSION, RECEIVER, RULES, WRONG_SLOT, ZONE};
use super::schedule::{Entry, Phase, Schedule};
use super::settings::{Settings, Zones};
use super::slots::Hybrid;
use super::stamps::Stamps;
use crate::findings::{Breach, Hold, Onset, Sequel, Wording, says};
use crate::machine::{Awaited, Interruption, Machine, Observer, Redundancy};
use crate::outcome::{Label, Subject};
use crate::parts::Limit;
use crate::time::{Elapsed, MICROSECOND};

static SYNC: Label = Label::with("sync", " of slot ", "");
static HARD: Label = Label::plain("hard");
static SOFT: Label = Label::plain("soft");

/// What is said of frames that are missing from the start. They may come later.
const NOT_YET: &str = "were missing from the start";

impl Machine for Hybrid {
    type Settings = Settings;
    const SPACING_BITS: u64 = INTERMISSION_BITS as u64;

    fn new(settings: &Settings, observer: &mut Observer) -> Self {
        let shortest_slot = settings.slots.iter().map(|slot| slot.length_ns).min().unwrap_or(0);
        let Zones { zone1_ns, zone2_ns, zone4_ns } = settings.zones.unwrap_or_default();
        let guard = settings.zones.map_or(shortest_slot / 4, |_| zone1_ns + zone2_ns + zone4_ns);
        let has_fine_clock = observer.resolves(guard, RULES);
        observer.resolves(2 * settings.max_skew_ns.max(MICROSECOND), &[&CLOCK]);
        if settings.layout.masters.is_empty() {
            observer.unchecked(&[&CLOCK], "with no sync frames, only a jump of the whole cycle can be seen");
        }
        if settings.zones.is_none() {
            observer.cannot_judge(&[&ZONE], "give `zone1`, `zone2` and `zone4`: traffic cannot show them");
        }
        if settings.is_capacity_guessed {
            observer
                .cannot_judge(&[&CAPACITY], "each slot's `frames` is only a guess; give them in a bus file");
        }
        // With one slot in a cycle, it takes this long to see that the phase has jumped.
        observer.hold(Hold::Rounds(u64::from(MAX_DOUBTS) + FREE_RUN_CYCLES as u64));
        let doubt_at_start = settings.precision_ns + observer.timing.tolerance - zone1_ns - zone2_ns;
        Self {
            settings: settings.clone(),
            has_fine_clock,
            lead: settings.zones.map_or(0, |_| doubt_at_start.clamp(0, zone4_ns / 2)),
            schedule: Schedule::new(settings, observer),
            phase: None,
            phase_doubt: 0,
            stamps: Stamps::new(settings),
            heard: Heard::default(),
            origins: Vec::new(),
            stamped_at: 0,
            believed_frame: 0,
            doubt: None,
            is_disputed: false,
            settling: 0,
            dropped: 0,
            error_frames: ErrorFrames::default(),
            zone_limit: Limit::new(&ZONE),
            skew_limit: Limit::new(&CLOCK),
        }
    }

    #[inline(always)]
    fn judge(&mut self, payload: &Payload<'_>, observer: &mut Observer) -> Result<(), Damage> {
        let Payload::Can(frame) = payload else { return Ok(()) };
        let id = Subject::can(frame.id, frame.extended);
        let kind = self.schedule.kind(id);
        let sync = (kind == Kind::Sync).then(|| self.settings.layout.decode_sync(frame));
        match sync {
            None => observer.saw(id, if kind == Kind::Hard { &HARD } else { &SOFT }, 0),
            Some(Ok(sync)) => observer.saw(id, &SYNC, sync.slot),
            Some(Err(_)) => observer.saw(id, &Label::DAMAGED, 0),
        }
        self.error_frames.frame(id, observer);
        let sets_clock = kind == Kind::Hard && self.schedule.masters.is_empty();
        if observer.gap() > self.schedule.cycle {
            observer.suspect_restart(self.schedule.cycle, 2);
        }
        match self.phase {
            Some(phase) if observer.start() > self.clock_expiry() => self.expire_clock(phase, observer),
            Some(mut phase) => {
                let belongs = self.judge_place(&mut phase, frame, kind, observer);
                let is_believable = match sync {
                    Some(sync) => self.judge_sync(&mut phase, id, sync, belongs, observer),
                    None => sets_clock.then_some(belongs),
                };
                self.phase = Some(phase);
                if let Some(is_believable) = is_believable {
                    self.weigh(is_believable, id, observer);
                }
            }
            None => self.judge_first_frame(id, observer),
        }
        let was_searching = self.phase.is_none();
        if was_searching && kind != Kind::Soft {
            self.report_long_absences(Some(id), observer);
            self.heard.frame(id, observer.start());
        }
        match (&self.phase, sync) {
            (None, Some(Ok(sync))) => {
                if self.stamps.is_free_running != Some(true) {
                    self.search(id, sync, observer);
                }
                if self.phase.is_none() {
                    self.search_free_running(id, sync, observer);
                }
            }
            (None, None) if sets_clock => self.search_by_frame(id, observer),
            _ => {}
        }
        if was_searching && self.phase.is_some() {
            self.report_long_absences(None, observer);
        }
        if kind == Kind::Sync {
            self.schedule.note_sync(id, observer.end());
            if let Some(mode) = self.settings.layout.mode.read(frame.data) {
                self.change_mode(mode, observer);
            }
        }
        Ok(())
    }

    fn error_frame(&mut self, observer: &mut Observer) {
        self.error_frames.error(observer);
    }

    fn cause_of_errors(&self) -> Option<Breach> {
        self.error_frames.is_receivers.then(|| Breach::of(&RECEIVER))
    }

    /// The clock runs on through a counted drop, unless a dropped frame may have changed the mode.
    fn resynchronise(&mut self, cause: Interruption, _: &mut Observer) {
        if let Interruption::Drop(count) = cause
            && let Some(phase) = &mut self.phase
            && !self.settings.layout.mode.is_present()
        {
            phase.last_start = None;
            self.schedule.last_sync = None;
            self.dropped = self.dropped.saturating_add(count);
        } else {
            self.lose_phase();
        }
    }

    fn end_in_silence(&mut self, observer: &mut Observer) {
        let Some(mut phase) = self.phase else { return };
        if self.doubt.is_none() && observer.redundancy.is_none() {
            let doubt = self.lead + self.settings.precision_ns + observer.timing.tolerance;
            self.run_until(&mut phase, self.clock_expiry().min(observer.time() - doubt), observer);
            self.phase = Some(phase);
        }
    }

    fn finish(&mut self, observer: &mut Observer) {
        // A redundant bus that has died sends no frame that would end its slots, and `silence` may not be over.
        if let Some((bus, lag)) = observer.redundancy.as_ref().and_then(Redundancy::lag)
            && self.phase.is_some()
            && observer.timing.longer(lag, self.schedule.cycle)
        {
            observer.report(Breach::of(&DEGRADED), |_| {
                Wording::new(format!("nothing came on {bus} in the last {}", Elapsed(lag)))
            });
        }
        for entry in self.schedule.entries() {
            self.report_if_never_heard(entry, observer);
        }
    }

    fn longest_spacing(&self, _: &Observer) -> Option<i64> {
        Some(2 * self.schedule.cycle)
    }

    fn never_synchronised(&self) -> &'static str {
        if !self.has_fine_clock {
            "the time stamps are too coarse to tell which slot a frame is in"
        } else if self.schedule.masters.is_empty() {
            "no hard frame that only one slot lists gave the cycle's phase"
        } else {
            "no sync frames of successive slots gave the cycle's phase"
        }
    }

    fn awaited(&self, observer: &Observer) -> Option<Awaited> {
        let phase = self.phase?;
        if !phase.is_judged || self.doubt.is_some() || self.dropped > 0 || observer.redundancy.is_some() {
            return None;
        }
        let slot = &self.schedule.slots[phase.slot];
        let entry = slot.entries.iter().find(|entry| !entry.is_present && !entry.is_replica)?;
        Some(Awaited {
            breach: Breach::of(&OMISSION).id(entry.id),
            words: "has not come in its slot",
            since: phase.start,
            limit: slot.length,
            longest_frame: self.settings.precision_ns,
        })
    }
}

impl Hybrid {
    /// Moves the clock on to a frame, and returns whether the frame belongs in the slot that it is in.
    #[inline(always)]
    fn judge_place(
        &mut self,
        phase: &mut Phase,
        frame: &CanFrame<'_>,
        kind: Kind,
        observer: &mut Observer,
    ) -> bool {
        let id = Subject::can(frame.id, frame.extended);
        let sets_clock = kind == Kind::Hard && self.schedule.masters.is_empty();
        self.run_until(phase, observer.start(), observer);
        // On a coarse or drifting clock, the next slot's first frame may seem to come in this one. What a slot that is
        // not judged still awaits, it may have had before the phase was found.
        if kind != Kind::Soft && !(phase.is_judged && self.schedule.slots[phase.slot].awaits(id)) {
            let doubt = self.clock_doubt(observer.start() - self.stamped_at + self.schedule.cycle, observer);
            self.run_until(phase, observer.start() + doubt, observer);
        }
        if sets_clock {
            self.settle_on(phase, id, observer);
            self.run_until(phase, observer.start(), observer);
        }
        // Without all its data a frame's stuff bits are not known, and so neither is its start.
        let is_cut = !frame.remote && frame.data.len() < frame.length.into();
        if is_cut {
            observer.unchecked(&[&ZONE, &CLOCK], "the snap length cut some frames");
        }
        let in_zone =
            is_cut || !phase.is_judged || self.settings.zones.is_none() || self.judge_zone(phase, observer);
        let belongs = self.place_frame(phase, id, kind, in_zone, observer);
        if sets_clock && belongs {
            self.follow_frame(phase, observer);
        }
        belongs
    }

    /// A master that starts late keeps the phase from being found, so that no slot shows its absence.
    #[cold]
    fn judge_first_frame(&self, id: Subject, observer: &mut Observer) {
        if observer.has_synchronised() || self.schedule.kind(id) == Kind::Soft {
            return;
        }
        if let Some(entry) = self.schedule.entries().find(|entry| entry.id == id) {
            self.report_if_never_heard(entry, observer);
            let words = format!(" until frame {}", observer.frame());
            observer.sequel(Breach::of(&OMISSION).id(id), Sequel { words, ..Sequel::default() });
        }
    }

    /// While the phase is sought no slot shows what is missing, but several cycles without a frame do. This asks of
    /// the `only` identifier, or else of all.
    #[cold]
    fn report_long_absences(&self, only: Option<Subject>, observer: &mut Observer) {
        if !observer.is_declared || observer.redundancy.is_some() {
            return;
        }
        let cycle = self.schedule.cycle;
        for entry in self.schedule.entries().filter(|entry| only.is_none_or(|id| id == entry.id)) {
            let Some(since) = self.heard.missing_since(entry.id) else { return };
            let quiet = observer.start() - since;
            if entry.is_always_due() && observer.timing.longer(quiet, FREE_RUN_CYCLES * cycle) {
                let onset = if observer.has_heard(entry.id) {
                    Onset::of_stop(since, cycle)
                } else {
                    Onset::throughout(NOT_YET)
                };
                observer.report(Breach::of(&OMISSION).id(entry.id).began(onset), |_| {
                    says("stayed away while the cycle's phase was not known").versus(
                        format!("a frame every {}", Elapsed(cycle)),
                        format!("none for {}", Elapsed(quiet)),
                    )
                });
            }
        }
    }

    /// Needs no phase: a frame that is due in every cycle must have come once some cycles have passed.
    fn report_if_never_heard(&self, entry: &Entry, observer: &mut Observer) {
        let recorded = observer.time_alive();
        if entry.is_always_due()
            && entry.came.is_none()
            && observer.timing.longer(recorded, FREE_RUN_CYCLES * self.schedule.cycle)
        {
            let breach = Breach::of(&OMISSION).id(entry.id).began(Onset::throughout(NOT_YET));
            observer.report_if_never_heard(breach, &Elapsed(recorded).to_string());
        }
    }

    fn change_mode(&mut self, mode: u32, observer: &mut Observer) {
        let last = self.settings.slots.iter().map(|slot| slot.modes.len() - 1).max().unwrap_or(0);
        if last > 0 && mode as usize > last {
            observer.blame(&MALFORMED, |_| {
                says("names a mode that the bus does not have")
                    .versus(format!("mode 0 to {last}"), format!("mode {mode}"))
            });
            return;
        }
        if self.schedule.mode != mode && observer.has_synchronised() {
            self.schedule.mode_changes += 1;
        }
        self.schedule.mode = mode;
    }

    /// Returns whether a sync frame agrees with the observer's clock, if it says anything about that.
    fn judge_sync(
        &mut self,
        phase: &mut Phase,
        id: Subject,
        sync: Result<Sync, Damage>,
        belongs: bool,
        observer: &mut Observer,
    ) -> Option<bool> {
        if belongs {
            phase.sync_end = Some(observer.end());
        }
        let stated_slot = match sync {
            Ok(sync) if self.settings.layout.slot.is_present() => sync.slot as usize,
            _ => phase.slot,
        };
        if phase.is_judged && matches!(sync, Err(Damage::Malformed(_))) {
            let needed = self.settings.layout.sync_len();
            observer.blame(&MALFORMED, |_| {
                says("is too short for a sync frame").versus(format!("{needed} bytes"), "fewer")
            });
        } else if phase.is_judged && belongs && stated_slot != phase.slot {
            observer.blame(&WRONG_SLOT, |_| {
                says("names the wrong slot")
                    .versus(format!("slot {}", phase.slot), format!("slot {stated_slot}"))
            });
        }
        if belongs && stated_slot == phase.slot {
            return self.correct_clock(phase, id, sync.ok()?.stamp?, observer);
        }
        if !belongs && let Ok(Sync { stamp: Some(stamp), .. }) = sync {
            self.judge_stray_stamp(phase, id, stamp, observer);
        }
        Some(false)
    }
}
