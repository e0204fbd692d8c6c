//! The reference machine of hybrid slots: one more slave clock, which judges each frame by its slot.

mod clock;
mod schedule;
mod view;

use buslint_decoder::can::INTERMISSION_BITS;
use buslint_decoder::hybrid::{Kind, Layout, Sync};
use buslint_decoder::{CanFrame, Damage, Payload};

use super::rules::{CAPACITY, CLOCK, DEGRADED, MALFORMED, OMISSION, RULES, SOFT_EARLY, WRONG_SLOT, ZONE};
use super::{Settings, Zones};
use crate::finding::Label;
use crate::ledger::{Details, Fault, Place};
use crate::observer::{Context, Machine};
use crate::protocols::can::ErrorFrames;
use crate::stats::Nearest;
use crate::time::Timing;
use crate::{Elapsed, Subject};
use schedule::Schedule;

static SYNC: Label = Label::with("sync", " of slot ", "");
static HARD: Label = Label::plain("hard");
static SOFT: Label = Label::plain("soft");

/// The slot that the observer's clock is in.
#[derive(Clone, Copy, Debug)]
struct Phase {
    slot: usize,
    start: i64,
    /// False for the slot in which the phase was found, of which only a part was seen.
    is_judged: bool,
    outstanding: usize,
    /// The frames that count against its capacity.
    hard: u32,
    soft: u32,
    has_early_soft: bool,
    last_start: Option<i64>,
    sync_end: Option<i64>,
    previous_sync_end: Option<i64>,
    last_stamp_at: i64,
}

pub(crate) struct Hybrid {
    layout: Layout,
    zones: Option<Zones>,
    precision: i64,
    max_skew: i64,
    timing: Timing,
    /// Whether the stamps can tell which slot a frame is in.
    has_fine_clock: bool,
    /// How long before a slot's start a frame may, by the benefit of the doubt, belong to it.
    lead: i64,
    /// Whether the snap length cut the present frame, whose stuff bits, and so its start, are then not known.
    is_cut: bool,
    schedule: Schedule,
    phase: Option<Phase>,
    /// While there is no phase: the last sync frame's slot and end.
    candidate: Option<(usize, i64)>,
    /// The unbelievable sync frames in a row, and the first of them.
    doubt: Option<(u32, Place, Subject)>,
    /// Whether a second stamp has agreed with the one that the phase was taken from.
    is_confirmed: bool,
    error_frames: ErrorFrames,
    nearest_zone: Nearest,
    nearest_skew: Nearest,
}

impl Hybrid {
    pub(super) fn new(settings: &Settings, timing: Timing, cx: &mut Context<'_>) -> Self {
        let shortest_slot = settings.slots.iter().map(|slot| slot.length_ns).min().unwrap_or(0);
        let Zones { zone1_ns, zone2_ns, zone4_ns } = settings.zones.unwrap_or_default();
        let guard = settings.zones.map_or(shortest_slot / 4, |_| zone1_ns + zone2_ns + zone4_ns);
        let has_fine_clock = cx.resolves(&timing, guard.max(shortest_slot / 16), RULES);
        cx.resolves(&timing, 2 * settings.max_skew_ns.max(crate::time::MICROSECOND), &[&CLOCK]);
        if settings.zones.is_none() {
            cx.unchecked(&[&ZONE], "give `zone1`, `zone2` and `zone4`: traffic cannot show them");
        }
        let doubt_at_start = settings.precision_ns + timing.tolerance - zone1_ns - zone2_ns;
        Self {
            layout: settings.layout.clone(),
            zones: settings.zones,
            precision: settings.precision_ns,
            max_skew: settings.max_skew_ns,
            timing,
            has_fine_clock,
            lead: settings.zones.map_or(0, |_| doubt_at_start.clamp(0, zone4_ns / 2)),
            is_cut: false,
            schedule: Schedule::new(settings, cx),
            phase: None,
            candidate: None,
            doubt: None,
            is_confirmed: false,
            error_frames: ErrorFrames::default(),
            nearest_zone: Nearest::default(),
            nearest_skew: Nearest::default(),
        }
    }

    /// Ends every slot that is over at `time`.
    #[inline]
    fn run_until(&mut self, phase: &mut Phase, time: i64, cx: &mut Context<'_>) {
        while time + self.lead >= phase.start + self.schedule.slots[phase.slot].length {
            if phase.is_judged {
                self.close_slot(phase, cx);
            }
            let next = (phase.slot + 1) % self.schedule.slots.len();
            if next == 0 {
                cx.next_round();
            }
            cx.synchronised();
            let start = phase.start + self.schedule.slots[phase.slot].length;
            *phase = Phase {
                is_judged: true,
                ..self.schedule.open(next, start, phase.sync_end, phase.last_stamp_at)
            };
        }
    }

    fn close_slot(&mut self, phase: &Phase, cx: &mut Context<'_>) {
        let zone3 = self.zone3(phase);
        self.schedule.slots[phase.slot].measure(phase, zone3.1);
        if phase.outstanding > 0 {
            self.report_omissions(phase, cx);
        }
        for loss in self.schedule.close_replicas(phase.slot) {
            let shift = self.schedule.slots[loss.slot].offset - self.schedule.slots[phase.slot].offset;
            let zone3 = self.zone3(&Phase { slot: loss.slot, start: phase.start + shift, ..*phase });
            let rule = if loss.missing == loss.copies { &OMISSION } else { &DEGRADED };
            cx.report(Fault::of(rule).id(loss.id), |names| {
                Details::new(format!(
                    "{} of the {} replicas of {} did not come",
                    loss.missing,
                    loss.copies,
                    names.of(loss.id)
                ))
                .versus(
                    format!("{} copies by the end of slot {}", loss.copies, phase.slot),
                    (loss.copies - loss.missing).to_string(),
                )
                .due(loss.id, zone3.0, zone3.1)
            });
        }
    }

    #[cold]
    fn report_omissions(&self, phase: &Phase, cx: &mut Context<'_>) {
        let (slot, (from, until)) = (&self.schedule.slots[phase.slot], self.zone3(phase));
        for entry in slot.entries.iter().filter(|entry| !entry.is_present && !entry.is_replica) {
            cx.report(Fault::of(&OMISSION).id(entry.id), |names| {
                let (scheduled, came) = (slot.entries.len(), slot.entries.len() - phase.outstanding);
                Details::new(format!("slot {} ended without {}", phase.slot, names.of(entry.id)))
                    .versus(format!("{scheduled} hard frames, sync included"), came.to_string())
                    .due(entry.id, from, until)
            });
        }
    }

    /// When frames may start in this slot, by the observer's clock.
    #[inline]
    fn zone3(&self, phase: &Phase) -> (i64, i64) {
        let Zones { zone1_ns, zone2_ns, zone4_ns } = self.zones.unwrap_or_default();
        (phase.start + zone1_ns + zone2_ns, phase.start + self.schedule.slots[phase.slot].length - zone4_ns)
    }

    /// Returns whether the frame has a finding now.
    #[inline]
    fn judge_zone(&mut self, phase: &Phase, id: Subject, cx: &mut Context<'_>) -> bool {
        if self.is_cut {
            cx.unchecked(&[&ZONE], "the snap length cut some frames");
            return false;
        }
        let ((from, until), start) = (self.zone3(phase), cx.start());
        let (offset, earliest, latest) =
            (start - phase.start, from - self.precision - phase.start, until + self.precision - phase.start);
        self.nearest_zone.at_least(offset, earliest, cx.frame(), id);
        self.nearest_zone.at_most(offset, latest, cx.frame(), id);
        let is_early = self.timing.shorter(offset, earliest);
        if !is_early && !self.timing.longer(offset, latest) {
            return false;
        }
        cx.report(Fault::of(&ZONE).id(id), |names| {
            let when = if is_early {
                format!("{} before zone 3", Elapsed(from - start))
            } else {
                format!("{} into zone 4", Elapsed(start - until))
            };
            Details::new(format!("{} started {when} of slot {}", names.of(id), phase.slot))
                .versus(
                    format!("a start {} to {} into the slot", Elapsed(earliest), Elapsed(latest)),
                    format!("a start at {}", Elapsed(offset)),
                )
                .due(id, from, until)
        });
        true
    }

    /// Judges a frame in its slot. Returns whether it belongs there, and whether it has a finding now.
    #[inline]
    fn place_frame(
        &mut self,
        phase: &mut Phase,
        id: Subject,
        kind: Kind,
        mut is_blamed: bool,
        cx: &mut Context<'_>,
    ) -> (bool, bool) {
        is_blamed = is_blamed || !phase.is_judged || (self.zones.is_some() && self.judge_zone(phase, id, cx));
        phase.last_start = Some(cx.start());
        let slot = &mut self.schedule.slots[phase.slot];
        let belongs = kind == Kind::Soft || slot.tick_off(id);
        if !belongs {
            if !is_blamed {
                cx.report(Fault::of(&WRONG_SLOT).id(id), |names| {
                    self.schedule.wrong_slot(&names.of(id), id, phase.slot)
                });
            }
            return (false, true);
        }
        if kind != Kind::Soft {
            (phase.outstanding, phase.hard) = (phase.outstanding - 1, phase.hard + 1);
        } else if is_blamed {
            // Were it counted, a later frame that keeps the rules would be blamed for the same fault.
            return (true, true);
        } else {
            phase.soft = phase.soft.saturating_add(1);
            if phase.outstanding > 0 && !std::mem::replace(&mut phase.has_early_soft, true) {
                cx.report(Fault::of(&SOFT_EARLY).id(id), |names| {
                    let waiting =
                        slot.entries.iter().find(|entry| !entry.is_present).map(|entry| names.of(entry.id));
                    Details::new(format!(
                        "soft frame {} went before a hard frame of slot {}",
                        names.of(id),
                        phase.slot
                    ))
                    .versus(format!("{} first", waiting.unwrap_or_default()), names.of(id))
                });
                return (true, true);
            }
        }
        let (count, capacity) = (phase.hard.saturating_add(phase.soft), slot.capacity);
        if count == capacity + 1 && !is_blamed {
            cx.report(Fault::of(&CAPACITY).id(id), |names| {
                Details::new(format!("{} is one frame too many for slot {}", names.of(id), phase.slot))
                    .versus(format!("at most {capacity} frames"), format!("frame {count}"))
            });
            is_blamed = true;
        }
        (true, is_blamed)
    }

    fn sync_frame(
        &mut self,
        mut phase: Phase,
        id: Subject,
        sync: Result<Sync, Damage>,
        cx: &mut Context<'_>,
    ) {
        // If this frame turns out to be the first sign of a lost phase, what it reveals must be taken back.
        cx.hold();
        self.run_until(&mut phase, cx.start(), cx);
        let is_malformed = phase.is_judged && matches!(sync, Err(Damage::Malformed(_)));
        if is_malformed {
            let needed = self.layout.sync_len();
            cx.report(Fault::of(&MALFORMED).id(id), |names| {
                Details::new(format!("sync frame {} is too short", names.of(id)))
                    .versus(format!("{needed} bytes"), "fewer")
            });
        }
        let (belongs, is_blamed) = self.place_frame(&mut phase, id, Kind::Sync, is_malformed, cx);
        let stated_slot = sync.map_or(phase.slot, |sync| sync.slot as usize);
        if stated_slot != phase.slot && !is_blamed {
            cx.report(Fault::of(&WRONG_SLOT).id(id), |names| {
                Details::new(format!("sync frame {} names the wrong slot", names.of(id)))
                    .versus(format!("slot {}", phase.slot), format!("slot {stated_slot}"))
            });
        }
        if belongs {
            phase.sync_end = Some(cx.end());
        }
        let is_believable = match sync {
            _ if !belongs || stated_slot != phase.slot => Some(false),
            Ok(Sync { stamp: Some(stamp), .. }) => self.correct_clock(&mut phase, id, stamp, is_blamed, cx),
            _ => None,
        };
        self.phase = Some(phase);
        self.weigh(is_believable, id, cx);
    }
}

impl Machine for Hybrid {
    const SPACING_BITS: u64 = INTERMISSION_BITS as u64;

    #[inline(always)]
    fn step(&mut self, payload: &Payload<'_>, cx: &mut Context<'_>) {
        let Payload::Can(frame) = payload else { return };
        if self.error_frames.observe(frame, cx) {
            return;
        }
        let id = Subject::can(frame.id, frame.extended);
        let kind = self.schedule.kind(id);
        self.is_cut = !frame.remote && frame.data.len() < frame.length.into();
        let sync = (kind == Kind::Sync).then(|| self.read_sync(frame, id, cx));
        if sync.is_none() {
            cx.saw(id, if kind == Kind::Hard { &HARD } else { &SOFT }, 0);
        }
        self.expire_clock(cx);
        match (self.phase, sync) {
            (Some(phase), Some(sync)) => self.sync_frame(phase, id, sync, cx),
            (Some(mut phase), None) => {
                self.run_until(&mut phase, cx.start(), cx);
                self.place_frame(&mut phase, id, kind, false, cx);
                self.phase = Some(phase);
            }
            (None, _) => {}
        }
        if let (None, Some(Ok(sync))) = (&self.phase, sync) {
            self.search(id, sync, cx);
        }
    }

    fn resynchronise(&mut self, cx: &mut Context<'_>) {
        self.finish(cx);
        self.lose_phase();
    }

    fn finish(&mut self, cx: &mut Context<'_>) {
        self.close_doubt(cx);
    }

    fn deadline(&self) -> Option<i64> {
        let phase =
            self.phase.filter(|phase| phase.is_judged && phase.outstanding > 0 && self.doubt.is_none())?;
        Some(phase.start + self.schedule.slots[phase.slot].length + self.precision)
    }

    fn overdue(&self, cx: &mut Context<'_>) {
        self.phase.inspect(|phase| self.report_omissions(phase, cx));
    }

    fn never_synchronised(&self) -> String {
        match self.has_fine_clock {
            true => "no two sync frames of successive slots gave the cycle's phase".into(),
            false => "the time stamps are too coarse to tell which slot a frame is in".into(),
        }
    }
}

impl Hybrid {
    fn read_sync(&self, frame: &CanFrame<'_>, id: Subject, cx: &mut Context<'_>) -> Result<Sync, Damage> {
        let sync = self.layout.decode_sync(frame);
        cx.saw(id, if sync.is_ok() { &SYNC } else { &Label::DAMAGED }, sync.map_or(0, |sync| sync.slot));
        if sync == Err(Damage::Cut) {
            cx.unchecked(&[&CLOCK], "the snap length cut some sync frames");
        }
        sync
    }
}
