//! The engine: events and "it is now t" in, findings and snapshots out.

use std::sync::Arc;

use buslint_decoder::can::Bits;
use buslint_decoder::{Decoder, Dissection, Event, EventBuffer, Frame, Frames, Payload};

use super::definition::Definition;
use super::router::Router;
use super::setup::{Bound, Setup};
use super::verdict::{Totals, outcome};
use crate::findings::{Moment, Place, Violation, Wording};
use crate::machine::Run;
use crate::outcome::shared_rules::{CAPTURE_DROPPED, CAPTURE_TRUNCATED, CAPTURE_UNREADABLE, LINK_CARRIER};
use crate::outcome::{Finding, Outcome, Rule};
use crate::plural::counted;

const MAX_NOTICES: usize = 32;

/// Checks one capture or live source. Each protocol on each interface is a bus of its own.
///
/// From a bus's first frame on, events are held back for a while, to measure its clock and learn what no bus
/// file says. They are then checked like the rest.
pub struct Engine {
    router: Router,
    totals: Totals,
    /// The last frame's number and time.
    last: (u64, i64),
    /// Whether `from` or `to` is set.
    has_range: bool,
    /// The serial of the finding about unreadable lines.
    unreadable: Option<u64>,
}

impl Engine {
    pub(crate) fn for_protocols(setup: Setup, definitions: &[&'static Definition]) -> Self {
        let has_range = setup.from.is_some() || setup.to.is_some();
        Self {
            router: Router::new(setup, definitions),
            totals: Totals::default(),
            last: (0, 0),
            has_range,
            unreadable: None,
        }
    }

    /// Learns from a capture's first stretch in advance, so that a replay of it is judged from its first
    /// frame on. The same events must then be fed.
    pub fn prime(&mut self, first_stretch: &EventBuffer) {
        self.router.prime(first_stretch);
    }

    /// Takes the next event of the source.
    pub fn feed(&mut self, event: &Event<'_>) {
        match *event {
            Event::Frame(ref frame) => return self.frame(frame, None),
            Event::Interface(interface) => return self.router.announce(interface),
            Event::Dropped { count, .. } => self.totals.dropped = self.totals.dropped.saturating_add(count),
            Event::Hole { .. } | Event::Carrier { .. } | Event::ClockStep { .. } => {}
            Event::Unreadable { line, cause } => {
                let message = format!("line {line} cannot be read: {cause}");
                self.unreadable = self.report(&CAPTURE_UNREADABLE, message, self.unreadable);
            }
            Event::Truncated => {
                self.report(
                    &CAPTURE_TRUNCATED,
                    "the capture ends within the record after this one".into(),
                    None,
                );
                return;
            }
            Event::Notice(text) if self.totals.notices.len() < MAX_NOTICES => {
                return self.totals.notices.push(text.into());
            }
            _ => return,
        }
        self.router.event(event);
    }

    /// Takes a run of frames as [`feed`](Self::feed) would, and uses what the reader has worked out about them.
    pub fn feed_frames(&mut self, mut frames: Frames<'_>) {
        loop {
            let next = if self.has_range || self.totals.start.is_none() {
                frames.next()
            } else {
                let Run { count, last, next } = self.router.frames(&mut frames);
                (self.totals.frames, self.last) = (self.totals.frames + count, last.unwrap_or(self.last));
                next
            };
            let Some(frame) = next else { return };
            self.frame(&frame, frames.latest_can_bits());
        }
    }

    fn frame(&mut self, frame: &Frame<'_>, can_bits: Option<Bits>) {
        self.totals.frames += 1;
        self.last = (frame.number, frame.time_ns);
        if self.totals.start.is_none() && frame.timed {
            self.totals.start = Some(frame.time_ns);
        }
        if self.has_range && !self.is_in_range() {
            return self.leave_out(frame.interface);
        }
        self.router.frame(frame, can_bits);
    }

    /// Whether the last frame is.
    fn is_in_range(&self) -> bool {
        let Setup { from, to, .. } = self.router.setup;
        let compare = |bound| match bound {
            Bound::Frame(number) => self.last.0.cmp(&number),
            Bound::Time(time) => self.last.1.saturating_sub(self.totals.start.unwrap_or(0)).cmp(&time),
        };
        from.is_none_or(|from| compare(from).is_ge()) && to.is_none_or(|to| compare(to).is_le())
    }

    fn leave_out(&mut self, interface: u32) {
        self.totals.left_out += 1;
        if let Some(port) = self.router.port(interface).filter(|port| port.buses.is_empty()) {
            port.link.forget_drops();
        }
    }

    fn end(&self) -> Place {
        Place {
            moment: Moment { frame: self.last.0, time: self.last.1, ..Moment::default() },
            ..Place::default()
        }
    }

    /// Raises a finding about the whole capture, or repeats the one called `serial`.
    fn report(&mut self, rule: &'static Rule, message: String, serial: Option<u64>) -> Option<u64> {
        let place = self.end();
        self.router.ledger.enter_plain(Violation::of(rule), place, Wording::new(message), serial)
    }

    /// Says that it is now `now_ns`, on the frames' clock, and that every earlier frame has been fed.
    /// That raises timeouts on a silent bus, and ends a first stretch that has lasted long enough.
    pub fn advance(&mut self, now_ns: i64) {
        let is_past = |to| match to {
            Bound::Frame(number) => self.last.0 >= number,
            Bound::Time(time) => self.totals.start.is_some_and(|start| now_ns.saturating_sub(start) > time),
        };
        let is_over = self.router.setup.to.is_some_and(is_past);
        self.router.catch_up(now_ns);
        if !is_over {
            self.router.advance(now_ns);
        }
        self.announce_undecided();
    }

    /// Makes what still waits for its cause come from [`take_new_findings`](Self::take_new_findings), as
    /// provisional findings. [`advance`](Self::advance) does that too.
    pub fn announce_undecided(&mut self) {
        let Router { buses, ledger, .. } = &mut self.router;
        buses.iter_mut().for_each(|bus| bus.check.announce(ledger));
    }

    /// The earliest time at which [`advance`](Self::advance) would do something.
    pub fn next_deadline(&self) -> Option<i64> {
        self.router.deadline()
    }

    /// Whether some frames that were fed are still held back, unchecked, in a first stretch.
    pub fn is_learning(&self) -> bool {
        self.router.backlog.is_some()
    }

    /// The decoder for an interface's frames, once it is known to carry a bus.
    pub fn decoder(&self, interface: u32) -> Option<Arc<dyn Decoder>> {
        let Router { setup, ports, buses, refusals, backlog, .. } = &self.router;
        let checked = ports.get(interface as usize)?.buses.iter().map(|&bus| buses[bus].plan.bus.decoder());
        let unplanned = refusals.iter().map(|it| it.candidate).chain(backlog.iter().map(|it| it.candidate));
        let reference = unplanned.filter(|candidate| candidate.interface == interface).map(|candidate| {
            setup
                .bus_file
                .buses
                .first()
                .map_or_else(|| (candidate.definition.decoder)(&setup.hints), |bus| bus.decoder())
        });
        let mut decoders: Vec<_> = checked.chain(reference).collect();
        if decoders.len() > 1 { Some(Arc::new(FirstThatFits(decoders))) } else { decoders.pop() }
    }

    /// The findings since the last call. Only for a run that is [`Setup::watched`].
    ///
    /// A provisional finding comes again as a final one, unless it has been withdrawn or has turned out to be a
    /// symptom of another.
    pub fn take_new_findings(&mut self) -> Vec<Finding> {
        self.router.ledger.take_new()
    }

    /// The run so far, with its latest findings.
    pub fn snapshot(&self) -> Outcome {
        outcome(&self.router, &self.totals, self.router.ledger.latest())
    }

    /// Says that the run stops before it has done what it was asked to, and why. It is then no pass.
    pub fn stop_early(&mut self, reason: String) {
        self.totals.unfinished = Some(reason);
    }

    /// Ends the run. Findings that only its end reveals can be taken afterwards as new ones, too.
    pub fn finish(&mut self) -> Outcome {
        self.router.finish();
        let is_dead =
            |port: &&super::router::Port| port.is_wanted && port.buses.is_empty() && !port.link.has_carrier;
        if let Some(name) =
            self.router.ports.iter().find(is_dead).map(|port| port.link.interface.name.clone())
        {
            self.report(
                &LINK_CARRIER,
                format!("{name} has no carrier: check the cable, and the port at its other end"),
                None,
            );
        }
        if self.router.buses.is_empty() && self.totals.dropped > 0 {
            let lost = counted(self.totals.dropped, "frame");
            self.report(&CAPTURE_DROPPED, format!("the recorder lost {lost}"), None);
        }
        let end = self.end();
        let Router { buses, ledger, .. } = &mut self.router;
        if ledger.has_losses() {
            let views: Vec<_> = buses.iter().map(|bus| bus.check.summary(ledger).view).collect();
            ledger.blame_recorder(&views);
        }
        ledger.judge_expectations(&end);
        outcome(&self.router, &self.totals, self.router.ledger.kept())
    }
}

/// The decoders of the protocols that share an interface.
struct FirstThatFits(Vec<Arc<dyn Decoder>>);

impl Decoder for FirstThatFits {
    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        self.0.iter().find_map(|decoder| decoder.dissect(payload))
    }
}
