//! Runs one machine: times its frames, keeps damaged ones from it, and notices what does not come.

mod clock;
mod recorder;
mod summary;
mod user;

use std::sync::Arc;

use buslint_decoder::{Damage, Decoder, Event, Frame, Frames, Payload, StoredFrame};

use self::summary::{Summary, summarise};
use dyn_clone::DynClone;

use super::field_check::FieldCheck;
use super::listener::Listener;
use super::observer::{Observer, Placement};
use super::traits::{Interruption, Machine};
use crate::bus_file::{Bus, ProtocolSettings};
use crate::findings::{Breach, Ledger, Place, Wording};
use crate::link::{Condition, Link};
use crate::outcome::shared_rules::BUS_SILENT;
use crate::outcome::{Label, Mark};
use crate::time::{Size, TIME_LIMIT, Timestamp, clamp_time};

/// A [`Supervisor`] of any protocol.
pub(crate) trait BusCheck: DynClone + Send {
    fn owns(&self, payload: &Payload<'_>) -> bool;
    /// Judges a run's frames while they are of one interface and its own, and returns the first that is not its own.
    /// It also stops once it has judged a frame stamped after `until`, which other buses may have to hear of.
    fn judge<'a>(
        &mut self,
        frames: &mut Frames<'a>,
        until: i64,
        ledger: &mut Ledger,
        listener: Option<&mut dyn Listener>,
    ) -> Option<Frame<'a>>;
    fn observer(&mut self) -> &mut Observer;
    /// Takes any other record of its interface.
    fn foreign(&mut self, frame: &Frame<'_>, ledger: &mut Ledger);
    /// Takes a record's time, and its number if it is of another interface and so can prove a silence. Returns the
    /// time before which no other record can.
    fn witness(&mut self, frame: Option<u64>, time: i64) -> i64;
    /// The number of its interface's latest record.
    fn last_frame(&self) -> u64;
    /// Takes what the recorder says about its interface.
    fn recorder_event(&mut self, event: &Event<'_>, ledger: &mut Ledger);
    /// It is now `now`, and every earlier frame has been given.
    fn advance(&mut self, now: i64, ledger: &mut Ledger);
    /// Gives the ledger what is held, as provisional findings.
    fn announce(&mut self, ledger: &mut Ledger);
    /// The recording has ended, at `end` if that is known.
    fn finish(&mut self, end: Option<i64>, ledger: &mut Ledger);
    fn summary(&self, ledger: &Ledger) -> Summary;
}

/// A frame that is overdue. The next one will tell what happened.
#[derive(Clone)]
struct Suspicion {
    breach: Breach,
    place: Place,
    wording: Wording,
}

/// Frames that the recorder has lost since the bus's last one, which ended at `after`.
#[derive(Clone)]
struct Drop {
    count: u64,
    after: Option<i64>,
}

#[derive(Clone)]
pub(crate) struct Supervisor<M: Machine> {
    settings: M::Settings,
    machine: M,
    observer: Observer,
    link: Link,
    decoder: Arc<dyn Decoder>,
    /// Set if the user has described fields.
    fields: Option<Box<FieldCheck>>,
    /// For the bytes of a frame that do not follow each other.
    room: Vec<u8>,
    bus: Bus,
    interface_name: String,
    /// Whether it reports for all the buses on its interface.
    is_first: bool,
    spacing: i64,
    /// With a wire for each direction, the load is the mean of the two.
    is_full_duplex: bool,
    /// The bus file's limit on silence, which a machine may lift while its bus starts up.
    declared_silence: Option<i64>,

    suspicion: Option<Box<Suspicion>>,
    drop: Option<Drop>,
    last_error_frame: Option<Place>,
    /// Whether the carrier is back, so that a silence counts from the clock's next tick.
    restarts_silence: bool,
    /// The time up to which the recorder is known to have run.
    now: i64,
}

impl<M: Machine> Supervisor<M> {
    pub fn new(settings: &M::Settings, placement: Placement<'_>) -> Self {
        let mut observer = Observer::new(placement);
        let mut machine = M::new(settings, &mut observer);
        if let Some(time) = placement.due_from {
            machine.begin_at(time);
            observer.silence.restart(time, true);
        }
        if let Some(silence) = placement.bus.silence_ns() {
            observer.resolves(silence, &[&BUS_SILENT]);
        }
        Self {
            settings: settings.clone(),
            machine,
            link: Link::new(
                placement.clock,
                placement.bus.tolerance_ns,
                placement.stale_until,
                settings.max_error_rate(),
            ),
            decoder: settings.decoder(),
            fields: (placement.bus.protocol.is_custom || !placement.fields.list.is_empty())
                .then(|| Box::new(FieldCheck::new(placement.fields.clone()))),
            room: Vec::new(),
            bus: placement.bus.clone(),
            interface_name: placement.interface_name.into(),
            is_first: placement.is_first,
            spacing: observer.timing.wire.bits_ns(M::SPACING_BITS),
            is_full_duplex: placement.bus.protocol.is_full_duplex,
            observer,
            declared_silence: if placement.is_declared { placement.bus.silence_ns() } else { None },
            suspicion: None,
            drop: None,
            last_error_frame: None,
            restarts_silence: false,
            now: -TIME_LIMIT,
        }
    }

    /// Gives `judge` each frame that [`BusCheck::judge`] is to take.
    #[inline(always)]
    fn take_own_frames<'a>(
        &mut self,
        frames: &mut Frames<'a>,
        until: i64,
        mut judge: impl FnMut(&mut Self, StoredFrame<'a>, &Payload<'a>, Size),
    ) -> Option<Frame<'a>> {
        let interface = frames.next_interface()?;
        while let Some(stored) = frames.next_on(interface) {
            let payload = stored.frame().payload();
            let Some(size) = self.settings.size(&payload) else { return frames.latest() };
            judge(self, stored, &payload, size);
            if stored.frame().time_ns > until {
                break;
            }
        }
        None
    }

    /// Returns whether the frame can be believed. The rare cases take it apart again, so that the usual one need not
    /// keep its parts in memory.
    #[inline(always)]
    fn judge_frame(&mut self, stored: StoredFrame<'_>, payload: &Payload<'_>, size: Size) -> bool {
        let frame = stored.frame();
        let time = self.link.time_of(&frame);
        let duration = self.observer.timing.wire.duration(size, payload, stored.can_bits());
        let Mark { start_ns, end_ns, .. } = self.open(frame.number, time, duration, &Label::DAMAGED);
        let mut condition = Condition::Sound;
        if !self.link.take_if_routine(time, frame.corrupt, payload) {
            condition = self.inspect(stored);
        }
        self.observer.traffic.move_to(start_ns);
        if let Some(quiet) = self.observer.silence.before(start_ns, frame.number) {
            self.end_silence(quiet, stored);
        }
        if self.suspicion.is_some() {
            self.suspicion = None;
        }

        if condition != Condition::Sound {
            self.unsound(condition, stored.frame());
        } else if let Err(damage) = self.machine.judge(payload, &mut self.observer) {
            self.damaged(damage, stored);
            condition = Condition::Corrupt;
        }

        if self.observer.wants_data {
            self.give_data(stored);
        }

        let observer = &mut self.observer;
        let Mark { subject, label, number, .. } = observer.current;
        let mark = Mark { frame: frame.number, start_ns, end_ns, subject, label, number };
        let busy = duration + self.spacing;
        observer.traffic.record(&mark, if self.is_full_duplex { busy / 2 } else { busy });
        observer.silence.restart(end_ns, observer.has_synchronised() || observer.has_heard_listed());
        observer.previous_end = Some(end_ns);
        condition == Condition::Sound
    }

    #[cold]
    fn end_silence(&mut self, quiet: i64, stored: StoredFrame<'_>) {
        if !self.machine.explains_silence(&stored.frame().payload()) {
            self.report_silence(quiet);
        }
    }

    #[cold]
    fn give_data(&mut self, stored: StoredFrame<'_>) {
        let frame = stored.frame();
        let data = match frame.payload() {
            Payload::Can(can) => can.data,
            payload => self.decoder.carried(&payload).map_or(frame.data, |carried| carried.record.data),
        };
        self.observer.give_data(data);
    }

    /// Makes a record the present one.
    fn open(&mut self, frame: u64, time: i64, duration: i64, label: &'static Label) -> Mark {
        let start_ns = if self.observer.timestamp == Timestamp::End { time - duration } else { time };
        let mark = Mark { frame, start_ns, end_ns: start_ns + duration, subject: None, label, number: 0 };
        self.observer.current = mark;
        self.observer.time = time;
        mark
    }

    fn resynchronise(&mut self, interruption: Interruption, cause: &'static str) {
        self.observer.pass_over(cause);
        self.machine.resynchronise(interruption, &mut self.observer);
    }

    /// The next frame does not follow from the last.
    fn interrupt(&mut self, interruption: Interruption, cause: &'static str) {
        self.suspicion = None;
        self.observer.previous_end = None;
        self.resynchronise(interruption, cause);
    }

    #[cold]
    fn unsound(&mut self, condition: Condition, frame: Frame<'_>) {
        match condition {
            Condition::ErrorFrame => {
                self.observer.saw(None, &Label::ERROR_FRAME, 0);
                self.last_error_frame = Some(self.observer.place());
                self.machine.error_frame(&mut self.observer);
            }
            Condition::Harmless => self.observer.saw(None, &Label::ERROR_FRAME, 0),
            Condition::Stale => {
                self.observer.saw(None, &Label::STALE, 0);
                self.machine.stale(&frame.payload(), &mut self.observer);
                self.resynchronise(Interruption::Gap, "the frames came from an old buffer");
            }
            _ => self.resynchronise(Interruption::Damage, "frames were damaged on the wire"),
        }
    }

    /// If the machine has named a sender, the header was sound and only the rest was not.
    #[cold]
    fn damaged(&mut self, damage: Damage, stored: StoredFrame<'_>) {
        let frame = stored.frame();
        let bytes = self.decoder.carried(&frame.payload()).map_or(frame.data, |carried| carried.record.data);
        let rounds = self.machine.rounds_between_turns();
        let observer = &mut self.observer;
        let sender = observer.current.subject;
        observer.saw(None, &Label::DAMAGED, 0);
        observer.coverage.misfits.note(damage, observer.current.frame, bytes);
        match (damage, M::MALFORMED, M::CHECKSUM) {
            (Damage::Checksum { stated, computed }, _, Some(rule)) => {
                observer.report_damage(Breach::of(rule).repeats_within(rounds), bytes, |names| {
                    let message = match sender {
                        Some(sender) => format!("the data of a frame from {} are damaged", names.of(sender)),
                        None => "a frame is damaged".into(),
                    };
                    Wording::new(message)
                        .versus(format!("checksum {computed:#04x}"), format!("checksum {stated:#04x}"))
                })
            }
            (Damage::Malformed(cause), Some(rule), _) => {
                observer.report_damage(
                    Breach::of(rule).about(sender).repeats_within(rounds),
                    bytes,
                    |names| {
                        let from =
                            sender.map(|sender| format!(" from {}", names.of(sender))).unwrap_or_default();
                        Wording::new(format!("malformed frame{from}: {cause}"))
                    },
                );
            }
            _ => {
                // A frame that is too short on the wire is told from one that was cut.
                let rules =
                    self.bus.protocol.rules.iter().copied().filter(|&rule| Some(rule) != M::MALFORMED);
                observer.unchecked(&rules.collect::<Vec<_>>(), "the snap length cut some frames' headers");
            }
        }
        self.resynchronise(Interruption::Damage, "frames were damaged");
    }
}

dyn_clone::clone_trait_object!(BusCheck);

impl<M: Machine> BusCheck for Supervisor<M> {
    fn owns(&self, payload: &Payload<'_>) -> bool {
        self.settings.size(payload).is_some()
    }

    fn observer(&mut self) -> &mut Observer {
        &mut self.observer
    }

    fn judge<'a>(
        &mut self,
        frames: &mut Frames<'a>,
        until: i64,
        ledger: &mut Ledger,
        listener: Option<&mut dyn Listener>,
    ) -> Option<Frame<'a>> {
        if listener.is_some() || self.fields.is_some() {
            return self.judge_for_user(frames, until, ledger, listener);
        }
        self.take_own_frames(
            frames,
            until,
            #[inline(always)]
            |supervisor, stored, payload, size| {
                supervisor.judge_frame(stored, payload, size);
                supervisor.observer.release(ledger);
            },
        )
    }

    fn foreign(&mut self, frame: &Frame<'_>, ledger: &mut Ledger) {
        let time = self.link.time_of(frame);
        self.open(frame.number, time, 0, &Label::FOREIGN);
        if let Some(quiet) = self.observer.silence.before(time, frame.number) {
            self.report_silence(quiet);
        } else if self.observer.silence_limit().is_none() {
            self.witness(Some(frame.number), time);
        }
        if frame.corrupt {
            // It may have been a frame of this bus.
            self.link.report_damage();
            self.take_shared_notes();
            self.unsound(Condition::Corrupt, *frame);
        } else {
            self.machine.foreign(&frame.payload(), &mut self.observer);
        }
        self.observer.release(ledger);
    }

    fn witness(&mut self, frame: Option<u64>, time: i64) -> i64 {
        self.observer.silence.witness(frame, clamp_time(time))
    }

    fn last_frame(&self) -> u64 {
        self.observer.frame()
    }

    fn recorder_event(&mut self, event: &Event<'_>, ledger: &mut Ledger) {
        self.take_recorder_event(event);
        self.observer.release(ledger);
    }

    fn advance(&mut self, now: i64, ledger: &mut Ledger) {
        self.run_clock(clamp_time(now), ledger);
    }

    fn announce(&mut self, ledger: &mut Ledger) {
        self.observer.stages.announce(&self.observer.traffic, ledger);
    }

    fn finish(&mut self, end: Option<i64>, ledger: &mut Ledger) {
        self.now = end.map_or(self.now, clamp_time);
        self.judge_final_silence();
        self.machine.finish(&mut self.observer);
        self.finish_link();
        let observer = &mut self.observer;
        observer.stages.finish(observer.now(), &mut observer.traffic, ledger);
    }

    fn summary(&self, ledger: &Ledger) -> Summary {
        summarise(self, ledger)
    }
}
