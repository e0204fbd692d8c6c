//! EtherCAT's reference machine.

use arrayvec::ArrayVec;
use buslint_decoder::ethercat::{Datagram, MAX_DATAGRAMS, decode};
use buslint_decoder::{Damage, Payload};

use super::line::Line;
use super::outline::Outline;
use super::pairs::{LONGEST_TRIP, Pairs};
use super::rules::{LATE, LINK, LOST, MALFORMED};
use super::settings::Settings;
use super::streams::Streams;
use super::unjudged;
use crate::findings::Hold;
use crate::link::INTERFACE_SKEW;
use crate::machine::{Interruption, Machine, Observer};
use crate::outcome::{Label, Rule, Subject};

/// The master has no station address, and no slave that has been given one has this.
pub(super) const MASTER: Subject = Subject::Node(0);

static PROCESS_DATA_OUT: Label = Label::plain("process data out");
static PROCESS_DATA_BACK: Label = Label::plain("process data back");
static COMMANDS_OUT: Label = Label::plain("commands out");
static COMMANDS_BACK: Label = Label::plain("commands back");
static OTHER: Label = Label::plain("other type");

#[derive(Clone)]
pub(crate) struct Ethercat {
    pub(super) pairs: Pairs,
    pub(super) line: Line,
    pub(super) streams: Streams,
    settings: Settings,
}

impl Machine for Ethercat {
    type Settings = Settings;
    const MALFORMED: Option<&'static Rule> = Some(&MALFORMED);
    /// Ethernet's gap between frames.
    const SPACING_BITS: u64 = 96;

    fn new(settings: &Settings, observer: &mut Observer) -> Self {
        observer.declare(MASTER);
        observer.name(MASTER, "master");
        observer.hold(Hold::Time(LONGEST_TRIP));
        let has_cycle =
            settings.cycle_ns.is_some() || settings.streams.iter().any(|it| it.cycle_ns.is_some());
        if has_cycle && !observer.clock.timed {
            observer.doubt(format!("the declared times could not be judged: {}", observer.clock.flaw()));
        }
        let line = Line::new(settings);
        let streams = Streams::new(settings, &line, observer);
        Self { pairs: Pairs::default(), line, streams, settings: settings.clone() }
    }

    #[inline(always)]
    fn judge(&mut self, payload: &Payload<'_>, observer: &mut Observer) -> Result<(), Damage> {
        let Payload::Ethernet(frame) = payload else { return Ok(()) };
        let mut datagrams = ArrayVec::<_, MAX_DATAGRAMS>::new();
        let mut outline =
            Outline { start: frame.data.first_chunk().copied().unwrap_or_default(), ..Outline::default() };
        let has_datagrams = decode(frame.into(), |datagram| {
            outline.add(&datagram);
            datagrams.push(datagram);
        })?;
        if !has_datagrams {
            observer.saw(None, &OTHER, 0);
            return Ok(());
        }
        let is_returning = self.pairs.is_returning(frame.source, &outline, &datagrams);
        match (is_returning, outline.has_process_data) {
            (false, true) => observer.saw(MASTER, &PROCESS_DATA_OUT, 0),
            (false, false) => observer.saw(MASTER, &COMMANDS_OUT, 0),
            (true, true) => observer.saw(None, &PROCESS_DATA_BACK, 0),
            (true, false) => observer.saw(None, &COMMANDS_BACK, 0),
        }
        if is_returning || observer.has_synchronised() {
            observer.synchronise();
        }
        self.expire(observer);
        self.streams.excuse_missing_frames(observer.time());
        self.line.is_started |= outline.has_process_data;
        if is_returning {
            return self.take_back(&datagrams, &outline, observer);
        }
        self.pairs.send(outline, observer);
        if outline.has_process_data {
            self.streams.time(&datagrams, &self.line, observer);
        }
        Ok(())
    }

    fn foreign(&mut self, payload: &Payload<'_>, observer: &mut Observer) {
        if let Payload::Ethernet(frame) = payload {
            self.pairs.foreign = Some((observer.frame(), frame.ethertype));
        }
    }

    fn resynchronise(&mut self, cause: Interruption, observer: &mut Observer) {
        self.pairs.forget();
        self.line.lose_track();
        // A change of state takes more than the one frame that is damaged.
        self.line.news.lowers_counters |= cause != Interruption::Damage;
        self.streams.interrupt(cause, observer);
        self.streams.follow(&mut self.line, observer);
    }

    fn never_synchronised(&self) -> &'static str {
        "no frame returned: either no slave is connected, or only one direction was recorded"
    }

    #[inline(always)]
    fn expire(&mut self, observer: &mut Observer) {
        self.pairs.expire(LONGEST_TRIP, observer);
        self.line.expire(observer);
    }

    /// A recorder that stops leaves its last frames unread, and a return may be among them.
    fn end_in_silence(&mut self, observer: &mut Observer) {
        self.pairs.expire(LONGEST_TRIP + INTERFACE_SKEW, observer);
        if observer.silence_limit().is_none() {
            self.streams.doubt_final_silence(observer);
        }
    }

    fn finish(&mut self, observer: &mut Observer) {
        self.pairs.finish(observer);
        self.line.finish(observer);
        self.streams.report_stopped(observer);
        if observer.has_synchronised() {
            unjudged::list_slaves(&self.line, observer);
            unjudged::list_streams(&self.streams.list, &self.settings, &self.line, observer);
            if !self.pairs.has_pair {
                observer.cannot_judge(&[&LOST, &LATE], "only returning frames were recorded");
                observer.unchecked(&[&LINK], "only returning frames were recorded, so no loss shows");
            }
        }
    }
}

impl Ethercat {
    /// A write takes effect after its frame, so the reads and the process data come first.
    #[inline(always)]
    fn take_back(
        &mut self,
        datagrams: &[Datagram<'_>],
        outline: &Outline,
        observer: &mut Observer,
    ) -> Result<(), Damage> {
        let trip = self.pairs.take_back(outline, observer)?;
        if std::mem::take(&mut self.pairs.has_lost_request) {
            self.line.lose_track();
        }
        let passed = trip.and_then(|trip| trip.passed);
        let mut has_write = false;
        for datagram in datagrams {
            if let Some(count) = datagram.slaves_passed() {
                self.line.count_slaves(count, self.pairs.lost_since, observer);
            }
            if datagram.command.reads_registers() && datagram.wkc > 0 {
                self.line.read(datagram, passed, observer);
            }
            has_write |= datagram.command.writes_registers();
        }
        self.streams.follow(&mut self.line, observer);
        if outline.has_process_data {
            if !self.pairs.sees_outgoing() {
                self.streams.time(datagrams, &self.line, observer);
            } else if trip.is_none() {
                // The recorder has missed the copy that is timed.
                self.streams.interrupt(Interruption::Drop(1), observer);
            }
            self.streams.take_back(datagrams, trip.map(|trip| trip.time), &mut self.line, observer);
        }
        if has_write {
            for datagram in datagrams.iter().filter(|it| it.command.writes_registers() && it.wkc > 0) {
                self.line.write(datagram, passed, observer);
            }
            self.streams.follow(&mut self.line, observer);
        }
        if trip.is_some() {
            self.pairs.end_losses(observer);
        }
        self.streams.note_return(observer.time());
        Ok(())
    }
}
