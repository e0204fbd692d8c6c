//! One bus under watch: what every protocol's machine is wrapped in.
//!
//! The observer times frames, blames the capture and not the bus for drops and backward steps, and
//! notices a dead bus. The machine sees only what is left.

mod account;
mod context;
mod silence;
mod traffic;

use buslint_decoder::can::Bits;
use buslint_decoder::{Frame, Frames, Interface, Payload};

pub(crate) use account::Account;
pub(crate) use context::{Context, Names};

use context::{Log, Route};

use crate::finding::Label;
use crate::ledger::{Details, Fault, Ledger, Place};
use crate::protocol::Spec;
use crate::rule::{BUS_SILENT, CAPTURE_DROPPED, CAPTURE_TIME};

use crate::time::Timing;
use crate::{Bus, Clock, Elapsed, Figures, Lane, Mark, Panel, Protocol, Timestamp};

/// Times are clamped to this (the year 2096), which leaves room to add any limit to any difference.
const TIME_LIMIT: i64 = 4_000_000_000_000_000_000;

#[inline]
pub(crate) fn clamp_time(time: i64) -> i64 {
    time.clamp(-TIME_LIMIT, TIME_LIMIT)
}

/// A protocol's reference state machine.
pub(crate) trait Machine: View + Send + 'static {
    /// The name of the quantity that it notes with [`Context::level`].
    const LEVEL: Option<&'static str> = None;
    /// Bits that the medium stays reserved after each frame, for the load.
    const SPACING_BITS: u64 = 0;

    /// Judges a frame of this bus.
    fn step(&mut self, payload: &Payload<'_>, cx: &mut Context<'_>);

    /// Sees any other record of the interface.
    fn foreign(&mut self, _payload: &Payload<'_>, _cx: &mut Context<'_>) {}

    /// Forgets its place, because frames are missing or time jumped. It remembers who was dead.
    fn resynchronise(&mut self, cx: &mut Context<'_>);

    /// The time stamp by which a frame that is due must have come, however long it is.
    fn deadline(&self) -> Option<i64> {
        None
    }

    /// Reports what is missing now that the deadline has passed. The findings are provisional.
    fn overdue(&self, _cx: &mut Context<'_>) {}

    /// The capture has ended.
    fn finish(&mut self, _cx: &mut Context<'_>) {}

    /// Why it never got into step.
    fn never_synchronised(&self) -> String;
}

/// What a machine shows of its bus.
pub(crate) trait View {
    /// Sets a lane's state and period.
    fn describe_lane(&self, lane: &mut Lane);

    /// Adds its measurements. `recorded` is the time that they were taken over.
    fn figures(&self, recorded: i64, figures: &mut Figures);

    fn panel(&self, panel: &mut Panel);
}

/// Where an observer is posted, and with what.
#[derive(Clone, Copy)]
pub(crate) struct Post<'a> {
    pub interface: &'a Interface,
    pub bus: &'a Bus,
    pub clock: Clock,
    /// How many of the latest frames to keep.
    pub history: usize,
}

/// An [`Observer`] of any protocol.
pub(crate) trait Observe: Send {
    fn frame(&mut self, frame: &Frame<'_>, ledger: &mut Ledger);
    /// The same for many, which spares each the way here.
    /// Returns how many there were.
    fn frames(&mut self, frames: Frames<'_>, ledger: &mut Ledger) -> u64;
    /// The number and time of the last record.
    fn last_record(&self) -> (u64, i64);
    /// Frames are missing before the next one: `dropped` of them lost, or 0 if left out on purpose.
    fn interrupt(&mut self, dropped: u64);
    /// A record of an interface that carries no bus, which can only prove a silence.
    fn witness(&mut self, frame: &Frame<'_>, ledger: &mut Ledger);
    fn advance(&mut self, now: i64, ledger: &mut Ledger);
    fn deadline(&self) -> Option<i64>;
    fn finish(&mut self, ledger: &mut Ledger);
    fn account(&self, ledger: &Ledger) -> Account;
}

pub(crate) struct Observer<S: Spec> {
    spec: S,
    machine: S::Machine,
    log: Log,
    protocol: &'static Protocol,
    interface_name: String,
    timing: Timing,
    has_bitrate: bool,
    spacing: i64,
    declared_lanes: usize,
    /// A smaller step back is no finding.
    step_allowed: i64,
    previous_stamp: i64,

    interruption: Option<u64>,
    /// Whether the next frame has more to do than usual.
    is_unsettled: bool,
    overdue_is_reported: bool,
    now: i64,
}

impl<S: Spec> Observer<S> {
    pub fn new(spec: S, Post { interface, bus, clock, history }: Post<'_>, ledger: &mut Ledger) -> Self {
        let timing = Timing { wire: bus.wire(), tolerance: bus.tolerance_ns.max(clock.uncertainty()) };
        let mut log = Log::new(interface.index, bus, clock, timing.tolerance, history);
        let mut cx = Context { log: &mut log, ledger };
        let machine = spec.machine(timing, &mut cx);
        if let Some(silence) = bus.silence_ns() {
            cx.resolves(&timing, silence, &[&BUS_SILENT]);
        }
        Self {
            spec,
            machine,
            protocol: bus.protocol,
            interface_name: interface.name.clone(),
            timing,
            has_bitrate: bus.bitrate.is_some(),
            spacing: timing.wire.bits_ns(S::Machine::SPACING_BITS),
            declared_lanes: log.traffic.lane_count(),
            step_allowed: if clock.timed {
                bus.tolerance_ns.max(2 * clock.resolution_ns)
            } else {
                TIME_LIMIT
            },
            previous_stamp: -TIME_LIMIT,

            interruption: None,
            is_unsettled: false,
            overdue_is_reported: false,
            now: -TIME_LIMIT,
            log,
        }
    }

    /// Nearly every record is a frame of this bus that follows the last one with nothing in between to
    /// look into. Judges such a frame by the shortest way, and returns false for any other record.
    #[inline(always)]
    fn observe_routine(&mut self, frame: &Frame<'_>, can_bits: Option<Bits>, ledger: &mut Ledger) -> bool {
        let (time, is_usual) =
            (frame.time_ns, frame.link_type == S::USUAL_LINK && frame.timed && !frame.echo);
        if !is_usual || self.is_unsettled || time < self.previous_stamp || time > TIME_LIMIT {
            return false;
        }
        let payload = frame.payload();
        let duration = match (&payload, can_bits) {
            (Payload::Can(can), Some(bits)) if self.spec.owns_can_frame(can) => {
                Some(self.timing.wire.can_bits_ns(bits))
            }
            _ => self.spec.duration(&self.timing.wire, &payload),
        };
        let Some(length) = duration else { return false };
        let start = self.start(time, length);
        if !self.log.traffic.is_in_bucket(start) || self.log.silence.is_notable(start) {
            return false;
        }
        self.previous_stamp = time;
        self.open(frame.number, time, length, &Label::DAMAGED);
        self.judge(&payload, start, length, ledger);
        true
    }

    #[inline(never)]
    fn observe(&mut self, frame: Frame<'_>, ledger: &mut Ledger) {
        let payload = frame.payload();
        let duration = self.spec.duration(&self.timing.wire, &payload);
        // A record with no stamp of its own, among others that have one, keeps the time standing.
        let time = if frame.timed { clamp_time(frame.time_ns) } else { self.log.time };
        let label = if duration.is_some() { &Label::UNREAD } else { &Label::FOREIGN };
        let start = self.open(frame.number, time, duration.unwrap_or(0), label);

        let step_back = std::mem::replace(&mut self.previous_stamp, time) - time;
        if self.is_unsettled || step_back > self.step_allowed {
            self.settle(step_back, duration.is_some(), ledger);
        }
        if duration.is_some() {
            self.log.traffic.move_to(start);
        }
        if let Some(quiet) = self.log.silence.before(start, frame.number) {
            self.report_silence(quiet, ledger);
        }
        match duration {
            Some(length) => {
                self.log.current.label = &Label::DAMAGED;
                self.judge(&payload, start, length, ledger);
            }
            None => self.machine.foreign(&payload, &mut Context { log: &mut self.log, ledger }),
        }
    }

    #[inline(always)]
    fn start(&self, time: i64, length: i64) -> i64 {
        if self.log.timestamp == Timestamp::End { time - length } else { time }
    }

    /// Makes a record the present one, and returns its start.
    #[inline(always)]
    fn open(&mut self, frame: u64, time: i64, length: i64, label: &'static Label) -> i64 {
        let start_ns = self.start(time, length);
        self.log.current =
            Mark { frame, start_ns, end_ns: start_ns + length, subject: None, label, number: 0 };
        self.log.time = time;
        start_ns
    }

    #[inline(always)]
    fn judge(&mut self, payload: &Payload<'_>, start: i64, length: i64, ledger: &mut Ledger) {
        self.machine.step(payload, &mut Context { log: &mut self.log, ledger });
        let spacing = if S::Machine::SPACING_BITS == 0 { 0 } else { self.spacing };
        self.log.traffic.record(&self.log.current, length + spacing, &mut ledger.budget);
        if !self.log.following.is_empty() {
            Context { log: &mut self.log, ledger }.extend_contexts();
        }
        self.log.silence.restart(start + length, self.log.synchronised);
    }

    fn resynchronise(&mut self, ledger: &mut Ledger) {
        self.log.provisional.clear();
        self.log.silence.stop();
        self.machine.resynchronise(&mut Context { log: &mut self.log, ledger });
    }

    /// Deals with what the capture did between the last record and the present one.
    #[cold]
    fn settle(&mut self, step_back: i64, is_ours: bool, ledger: &mut Ledger) {
        let interruption = self.interruption.take();
        if interruption.is_some() || step_back > self.timing.tolerance {
            self.resynchronise(ledger);
            self.log.traffic.interrupt(self.log.current.frame.saturating_sub(1));
        }
        if is_ours {
            self.log.provisional.clear();
            self.overdue_is_reported = false;
        }
        self.is_unsettled = !is_ours;
        let mut cx = Context { log: &mut self.log, ledger };
        if let Some(dropped @ 1..) = interruption {
            cx.report(Fault::of(&CAPTURE_DROPPED), |_| {
                Details::new(format!("{} before this one", lost(dropped)))
            });
        }
        if step_back > self.step_allowed {
            cx.report(Fault::of(&CAPTURE_TIME).until_closed(), |_| {
                Details::new(format!("the recorder's time steps back by {}", Elapsed(step_back)))
            });
        }
    }

    #[cold]
    fn report_silence(&mut self, quiet: i64, ledger: &mut Ledger) {
        let (witness, limit) =
            (self.log.silence.stop(), Elapsed(self.log.silence.limit().unwrap_or_default()));
        self.resynchronise(ledger);
        let mut cx = Context { log: &mut self.log, ledger };
        cx.report_at(&witness.unwrap_or_else(|| cx.place()), Fault::of(&BUS_SILENT), |_| {
            Details::new(format!("the whole bus was silent for {}", Elapsed(quiet)))
                .versus(format!("a frame within {limit}"), format!("none for {}", Elapsed(quiet)))
        });
    }

    fn machine_deadline(&self) -> Option<i64> {
        let deadline =
            self.machine.deadline().filter(|_| !self.overdue_is_reported && self.interruption.is_none());
        deadline.map(|deadline| deadline + self.timing.tolerance)
    }
}

fn lost(dropped: u64) -> String {
    format!("the recorder lost {dropped} frame{}", if dropped == 1 { "" } else { "s" })
}

impl<S: Spec> Observe for Observer<S> {
    fn frame(&mut self, frame: &Frame<'_>, ledger: &mut Ledger) {
        self.observe(*frame, ledger);
    }

    fn frames(&mut self, mut frames: Frames<'_>, ledger: &mut Ledger) -> u64 {
        let mut count = 0;
        while let Some(frame) = frames.next() {
            if !self.observe_routine(&frame, frames.latest_can_bits(), ledger) {
                // Fetched again, which lets all the others stay in registers.
                frames.latest().into_iter().for_each(|frame| self.observe(frame, ledger));
            }
            count += 1;
        }
        count
    }

    fn last_record(&self) -> (u64, i64) {
        (self.log.current.frame, self.log.time)
    }

    fn interrupt(&mut self, dropped: u64) {
        self.interruption = Some(self.interruption.unwrap_or(0).saturating_add(dropped));
        self.is_unsettled = true;
        self.log.silence.stop();
        self.log.provisional.clear();
    }

    fn witness(&mut self, frame: &Frame<'_>, ledger: &mut Ledger) {
        let time = clamp_time(frame.time_ns);
        if frame.timed && self.log.silence.wants_witness(time) {
            let place = Context { log: &mut self.log, ledger }.place();
            self.log.silence.note_witness(Place { frame: frame.number, time, ..place });
        }
    }

    fn advance(&mut self, now: i64, ledger: &mut Ledger) {
        let now = clamp_time(now);
        self.now = self.now.max(now);
        let stamp = std::mem::replace(&mut self.log.time, now);
        if let Some(quiet) = self.log.silence.until(now) {
            self.log.traffic.move_to(now);
            self.report_silence(quiet, ledger);
        } else if self.machine_deadline().is_some_and(|deadline| now > deadline) {
            (self.overdue_is_reported, self.is_unsettled) = (true, true);
            let route = std::mem::replace(&mut self.log.route, Route::Provisional);
            self.machine.overdue(&mut Context { log: &mut self.log, ledger });
            self.log.route = route;
            for pending in &self.log.provisional {
                let shown = ledger.provisional(&pending.fault, pending.round, &pending.finding);
                shown.into_iter().for_each(|finding| ledger.announce(finding));
            }
        }
        self.log.time = stamp;
    }

    fn deadline(&self) -> Option<i64> {
        let silent = self.log.silence.deadline();
        silent.into_iter().chain(self.machine_deadline()).min().map(|deadline| deadline + 1)
    }

    fn finish(&mut self, ledger: &mut Ledger) {
        if let Some(quiet) = self.log.silence.witnessed() {
            self.report_silence(quiet, ledger);
        }
        let provisional = std::mem::take(&mut self.log.provisional);
        let mut cx = Context { log: &mut self.log, ledger };
        self.machine.finish(&mut cx);
        cx.release();
        cx.commit(provisional);
        if let Some(dropped @ 1..) = self.interruption.take() {
            cx.report(Fault::of(&CAPTURE_DROPPED), |_| {
                Details::new(format!(
                    "{} and does not say where; other findings may be due to that",
                    lost(dropped)
                ))
            });
        }
    }

    fn account(&self, ledger: &Ledger) -> Account {
        self.give_account(ledger)
    }
}
