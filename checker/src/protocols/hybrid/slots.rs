//! Judges each frame by the slot that the observer's clock is in.

use buslint_decoder::hybrid::Kind;

use super::heard::Heard;
use super::receiver::ErrorFrames;
use super::rules::{CAPACITY, DEGRADED, OMISSION, SOFT_EARLY, WRONG_SLOT, ZONE};
use super::schedule::{Phase, Schedule, SlotState};
use super::settings::{Settings, Zones};
use super::stamps::Stamps;
use crate::findings::{Breach, Episode, EpisodeKind, Onset, Place, Wording, says};
use crate::machine::Observer;
use crate::number::counted;
use crate::outcome::Subject;
use crate::parts::Limit;
use crate::time::Elapsed;

/// When a master says that a cycle began.
#[derive(Clone)]
pub(super) struct Origin {
    pub master: Subject,
    pub time: i64,
}

/// Unbelievable sync frames in a row, with the place and identifier of the first.
#[derive(Clone)]
pub(super) struct Doubt {
    pub count: u32,
    pub first: Place,
    pub id: Subject,
}

#[derive(Clone)]
pub(crate) struct Hybrid {
    pub(super) settings: Settings,
    /// Whether the stamps can tell which slot a frame is in.
    pub(super) has_fine_clock: bool,
    /// How long before a slot's start a frame may, by the benefit of the doubt, belong to it.
    pub(super) lead: i64,
    pub(super) schedule: Schedule,
    pub(super) phase: Option<Phase>,
    /// How far off the phase may be, if it was taken from where frames start.
    pub(super) phase_doubt: i64,
    pub(super) stamps: Stamps,
    pub(super) heard: Heard,
    /// Gathered while there is no phase.
    pub(super) origins: Vec<Origin>,
    /// The end of the last frame with a stamp; while there is no phase, of the first.
    pub(super) stamped_at: i64,
    /// The last frame with a stamp that was believed.
    pub(super) believed_frame: u64,
    pub(super) doubt: Option<Doubt>,
    /// Whether no two masters have agreed, so that there is no telling whose clock is wrong.
    pub(super) is_disputed: bool,
    /// With no sync frames: the slots that pass unjudged while the earliest hard frames show where slots start.
    pub(super) settling: usize,
    /// The frames that the recorder has just dropped. So many omissions are excused.
    pub(super) dropped: u64,
    pub(super) error_frames: ErrorFrames,
    pub(super) zone_limit: Limit,
    pub(super) skew_limit: Limit,
}

impl Hybrid {
    /// Ends every slot that is over at `time`.
    pub(super) fn run_until(&mut self, phase: &mut Phase, time: i64, observer: &mut Observer) {
        while time + self.lead >= phase.start + self.schedule.slots[phase.slot].length {
            if phase.is_judged {
                self.close_slot(phase, observer);
            }
            // No dropped frame was in a later slot than the next recorded one.
            if phase.last_start.is_some() {
                self.dropped = 0;
            }
            let next = (phase.slot + 1) % self.schedule.slots.len();
            if next == 0 {
                observer.next_round();
            }
            self.settling = self.settling.saturating_sub(1);
            if self.settling == 0 {
                observer.synchronise();
            }
            let has_sync = self.schedule.slots[phase.slot].sync.is_some();
            let start = phase.start + self.schedule.slots[phase.slot].length;
            *phase = Phase {
                is_judged: self.settling == 0,
                previous_sync_end: if has_sync { phase.sync_end } else { phase.previous_sync_end },
                ..self.schedule.open(next, start)
            };
        }
    }

    fn close_slot(&mut self, phase: &Phase, observer: &mut Observer) {
        let (_, until) = self.zone3(phase);
        for entry in &mut self.schedule.slots[phase.slot].entries {
            if !entry.is_present && self.dropped > 0 {
                self.dropped -= 1;
                entry.is_present = true;
            }
            entry.was_missing = !entry.is_present;
        }
        self.compare_buses(phase, observer);
        self.schedule.slots[phase.slot].measure(phase, until);
        self.report_omissions(phase, observer);
        for loss in self.schedule.close_replicas(phase.slot) {
            let shift = self.schedule.slots[loss.slot].offset - self.schedule.slots[phase.slot].offset;
            let (from, until) = self.zone3(&Phase { slot: loss.slot, start: phase.start + shift, ..*phase });
            let copies = loss.copies;
            let rule = if loss.missing == copies { &OMISSION } else { &DEGRADED };
            observer.report(Breach::of(rule).id(loss.id), |names| {
                Wording::new(format!(
                    "{} of the {copies} replicas of {} did not come",
                    loss.missing,
                    names.of(loss.id)
                ))
                .versus(
                    format!("{copies} copies by the end of slot {}", phase.slot),
                    (copies - loss.missing).to_string(),
                )
                .due(from, until)
            });
        }
    }

    fn report_omissions(&self, phase: &Phase, observer: &mut Observer) {
        let entries = &self.schedule.slots[phase.slot].entries;
        let missing = || entries.iter().filter(|entry| !entry.is_present && !entry.is_replica);
        let (from, until) = self.zone3(phase);
        // It stopped at some time since its last turn.
        let onset = Onset::between("stopped together", until - self.schedule.cycle + 1, until);
        for entry in missing() {
            let breach = Breach::of(&OMISSION).id(entry.id).loss(missing().count() == 1).began(onset);
            observer.report(breach, |names| {
                let due = phase.hard as usize + phase.outstanding;
                Wording::new(format!("slot {} ended without {}", phase.slot, names.of(entry.id)))
                    .versus(counted(due as u64, "scheduled frame"), phase.hard.to_string())
                    .due(from, until)
            });
        }
    }

    /// Counts a frame as present if a redundant bus had it, or if another of them reports it as missing.
    fn compare_buses(&mut self, phase: &Phase, observer: &mut Observer) {
        let Some(redundancy) = observer.redundancy.clone() else { return };
        let (from, until) = self.zone3(phase);
        let cycle = self.schedule.cycle;
        let earliest = phase.start - self.lead - self.settings.precision_ns - observer.timing.tolerance;
        redundancy.note_judged(phase.start);
        for entry in self.schedule.slots[phase.slot].entries.iter_mut().filter(|entry| !entry.is_present) {
            let id = entry.id;
            let shortage = redundancy.shortage(id, earliest, phase.start - cycle - cycle / 2);
            let is_somewhere = shortage.lacking.len() < shortage.buses;
            entry.is_present = is_somewhere || !shortage.is_first;
            if is_somewhere && shortage.is_first {
                observer.report(Breach::of(&DEGRADED).id(id), |names| {
                    Wording::new(format!(
                        "{} did not come on {}",
                        names.of(id),
                        shortage.lacking.join(" or ")
                    ))
                    .versus(
                        format!("it on {} buses in slot {}", shortage.buses, phase.slot),
                        format!("it on {}", shortage.buses - shortage.lacking.len()),
                    )
                    .due(from, until)
                });
            }
        }
    }

    /// When frames may start in this slot, by the observer's clock.
    pub(super) fn zone3(&self, phase: &Phase) -> (i64, i64) {
        let Zones { zone1_ns, zone2_ns, zone4_ns } = self.settings.zones.unwrap_or_default();
        (phase.start + zone1_ns + zone2_ns, phase.start + self.schedule.slots[phase.slot].length - zone4_ns)
    }

    /// Returns whether the frame starts within zone 3.
    pub(super) fn judge_zone(&mut self, phase: &Phase, observer: &mut Observer) -> bool {
        let (from, until) = self.zone3(phase);
        let start = observer.start();
        let precision = self.settings.precision_ns + self.phase_doubt;
        let offset = start - phase.start;
        let earliest = from - precision - phase.start;
        let latest = until + precision - phase.start;
        let is_early = self.zone_limit.is_under(offset, earliest, observer);
        let is_off = self.zone_limit.is_over(offset, latest, observer) || is_early;
        // The observer's clock has run free since the last stamp's frame, which is up to two slots back.
        let doubt = || self.clock_doubt(start - self.stamped_at + self.schedule.cycle, observer);
        if !is_off || (earliest - doubt()..=latest + doubt()).contains(&offset) {
            let overrun = observer.end() - phase.start - self.schedule.slots[phase.slot].length;
            let ends_late = overrun > precision && overrun > precision + doubt();
            if ends_late {
                observer.blame(&ZONE, |_| {
                    says(format!("ended {} into the zone 1 after slot {}", Elapsed(overrun), phase.slot))
                        .versus(
                            format!("an end at most {} into it", Elapsed(precision)),
                            Elapsed(overrun).to_string(),
                        )
                        .due(from, until)
                });
            }
            return !ends_late;
        }
        observer.blame(&ZONE, |_| {
            let (by, place) =
                if is_early { (from - start, "before zone 3") } else { (start - until, "into zone 4") };
            let expected = format!("a start {} to {} into the slot", Elapsed(earliest), Elapsed(latest));
            says(format!("started {} {place} of slot {}", Elapsed(by), phase.slot))
                .versus(expected, format!("a start at {}", Elapsed(offset)))
                .due(from, until)
        });
        false
    }

    /// Counts a frame in its slot, and returns whether it belongs there. A soft frame that is not `in_zone` is
    /// not counted, or a later frame that keeps the rules would be blamed for the same fault.
    pub(super) fn place_frame(
        &mut self,
        phase: &mut Phase,
        id: Subject,
        kind: Kind,
        in_zone: bool,
        observer: &mut Observer,
    ) -> bool {
        phase.last_start = Some(observer.start());
        let slot = &mut self.schedule.slots[phase.slot];
        let belongs = kind == Kind::Soft || slot.tick_off(id);
        if kind != Kind::Soft
            && let Some(redundancy) = &observer.redundancy
        {
            redundancy.note_frame(id, observer.start());
        }
        if !phase.is_judged || (kind == Kind::Soft && !in_zone) {
            return belongs;
        } else if !belongs {
            let breach = Breach::of(&WRONG_SLOT).id(id);
            observer.report(breach, |_| self.schedule.wrong_slot(id, phase.slot));
            // If it has only moved, its own slot lacks it.
            let span = observer.span(self.believed_frame, 2);
            observer.episode(Episode::new(EpisodeKind::Misplaced, span, [id]).reported_as(breach));
            return false;
        } else if kind != Kind::Soft {
            phase.outstanding -= 1;
            phase.hard += 1;
            slot.judge_early_soft(id, phase.slot, observer);
        } else {
            phase.soft = phase.soft.saturating_add(1);
            if phase.outstanding > 0 && slot.early_soft.is_none() {
                slot.early_soft = Some((id, observer.place()));
            }
        }
        let count = phase.hard.saturating_add(phase.soft);
        let capacity = slot.capacity;
        if count == capacity + 1 && !self.settings.is_capacity_guessed {
            observer.blame(&CAPACITY, |_| {
                says(format!("is one frame too many for slot {}", phase.slot))
                    .versus(format!("at most {capacity} frames"), format!("frame {count}"))
            });
        }
        true
    }
}

impl SlotState {
    /// A soft frame is at fault only once a `hard` one comes after it. Nobody need wait for one that has not come
    /// lately.
    fn judge_early_soft(&mut self, hard: Subject, slot: usize, observer: &mut Observer) {
        let Some((soft, place)) = &self.early_soft else { return };
        let was_awaited = self.entries.iter().any(|entry| entry.id == hard && !entry.was_missing);
        if was_awaited && !self.has_reported_early_soft {
            self.has_reported_early_soft = true;
            observer.report_at(place, Breach::of(&SOFT_EARLY).id(*soft), |names| {
                Wording::new(format!(
                    "soft frame {} went before a hard frame of slot {slot}",
                    names.of(*soft)
                ))
                .versus(format!("{} first", names.of(hard)), names.of(*soft))
            });
        }
    }
}
