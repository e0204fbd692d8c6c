//! EtherCAT's reference machine.

use buslint_decoder::ethercat::{Addressing, Datagrams, status_words};
use buslint_decoder::{Damage, Payload};

use super::line::Line;
use super::pairs::{LONGEST_TRIP, Outline, Pairs};
use super::rules::{CYCLE, LATE, LINK, LOST, MAILBOX, MALFORMED, SLAVES, STATE, WATCHDOG, WKC};
use super::settings::Settings;
use super::streams::Streams;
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
        let Some(datagrams) = Datagrams::decode(frame.into())? else {
            observer.saw(None, &OTHER, 0);
            return Ok(());
        };
        let outline = Outline::of(datagrams.clone());
        let is_returning = self.pairs.is_returning(frame.source, &outline);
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
        self.line.is_started |= outline.has_process_data;
        if is_returning {
            self.take_back(datagrams, &outline, observer);
        } else {
            self.pairs.send(outline, observer);
            if outline.has_process_data {
                self.streams.time(datagrams, &self.line, observer);
            }
        }
        Ok(())
    }

    fn foreign(&mut self, payload: &Payload<'_>, observer: &mut Observer) {
        if let Payload::Ethernet(frame) = payload {
            self.pairs.foreign = Some((observer.frame(), frame.ethertype));
        }
    }

    fn resynchronise(&mut self, cause: Interruption, _: &mut Observer) {
        self.pairs.forget();
        self.line.lose_track();
        // A change of state takes more than the one frame that is damaged.
        self.line.news.lowers_counters |= cause != Interruption::Damage;
        self.streams.lose_step();
        self.streams.follow(&mut self.line);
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
    }

    fn finish(&mut self, observer: &mut Observer) {
        self.line.finish(observer);
        if observer.has_synchronised() {
            self.list_unchecked_streams(observer);
            self.list_unchecked_slaves(observer);
        }
    }
}

impl Ethercat {
    /// A write takes effect after its frame, so the reads and the process data come first.
    #[inline(always)]
    fn take_back(&mut self, datagrams: Datagrams<'_>, outline: &Outline, observer: &mut Observer) {
        let sent = self.pairs.take_copy(outline, observer);
        if std::mem::take(&mut self.pairs.has_lost_request) {
            self.line.lose_track();
        }
        let positions = outline.position.zip(sent.and_then(|sent| sent.outline.position));
        let passed = positions.map(|(back, out)| back.wrapping_sub(out));
        for datagram in datagrams.clone() {
            if datagram.command.addressing() == Some(Addressing::Broadcast) && datagram.slave() > 0 {
                self.line.count_slaves(datagram.slave(), self.pairs.lost_since, observer);
            }
            if datagram.command.reads_registers() && datagram.wkc > 0 {
                self.line.read(&datagram, passed.or(self.line.count), observer);
            }
        }
        self.streams.follow(&mut self.line);
        if outline.has_process_data {
            if !self.pairs.sees_outgoing() {
                self.streams.time(datagrams.clone(), &self.line, observer);
            }
            let trip = sent.map(|sent| observer.time() - sent.time);
            self.streams.take_back(datagrams.clone(), trip, &mut self.line, observer);
        }
        if outline.has_write {
            for datagram in datagrams.filter(|it| it.command.writes_registers() && it.wkc > 0) {
                self.line.write(&datagram, passed.or(self.line.count), observer);
            }
            self.streams.follow(&mut self.line);
        }
        if sent.is_some() {
            self.pairs.end_losses(observer);
        }
    }

    fn list_unchecked_streams(&self, observer: &mut Observer) {
        let streams = &self.streams.list;
        if let Some(missing) = streams[..self.settings.streams.len()].iter().find(|it| it.returns == 0) {
            observer.doubt(format!(
                "the bus file lists the stream {}, which never returned",
                missing.declared.key
            ));
        }
        if streams.iter().all(|stream| stream.returns == 0) {
            observer.cannot_judge(&[&WKC, &WATCHDOG, &CYCLE, &LATE], "no process data returned");
            if self.settings.cycle_ns.is_some() {
                observer.doubt("the bus file gives a `cycle`, and no process data returned".into());
            }
        }
        if streams.is_empty() {
            observer.cannot_judge(&[&LOST], "there were no process data");
        }
        if !self.pairs.has_pair {
            observer.cannot_judge(&[&LOST, &LATE], "only returning frames were recorded");
            observer.unchecked(&[&LINK], "only returning frames were recorded, so no loss shows");
        }
        if streams.iter().all(|stream| stream.last_period.is_none()) {
            observer.cannot_judge(&[&WATCHDOG, &CYCLE, &LATE], "no stream kept a period");
        }
        for stream in streams {
            if let Some(reason) = stream.last_period.and_then(|period| observer.too_coarse_for(period)) {
                observer.unchecked(&[&CYCLE, &LATE], &reason);
            }
            if stream.returns > 0
                && stream.wkc == Some(0)
                && stream.expected() == 0
                && self.line.may_be_running()
            {
                observer.unchecked(&[&WKC], &format!("no slave takes part in {}", stream.declared.key));
            }
        }
    }

    fn list_unchecked_slaves(&self, observer: &mut Observer) {
        let line = &self.line;
        if !line.is_started {
            observer.unchecked(&[&STATE], "the bus was not started");
            if let Some(code) =
                line.slaves.iter().filter_map(|slave| slave.status.code).find(|&code| code != 0)
            {
                observer.doubt(format!(
                    "a slave still has an error from before the recording: {}",
                    status_words(code)
                ));
            }
        }
        if !line.has_read_state {
            observer.unchecked(&[&STATE, &WATCHDOG], "the master read no slave's state");
        }
        if line.count.is_none() {
            observer.unchecked(&[&SLAVES], "no broadcast counted the slaves");
        } else if !line.is_started && self.settings.slaves.is_none() {
            observer.unchecked(&[&SLAVES], "the bus was not started");
        }
        if line.slaves.iter().all(|slave| slave.mailbox.is_none()) {
            observer.unchecked(&[&MAILBOX], "no mailbox was seen being set up");
        }
    }
}
