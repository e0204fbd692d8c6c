//! The engine: events and "it is now t" in, findings and snapshots out.

use std::sync::Arc;

use buslint_decoder::{
    Decoder, Dissection, Event, EventBuffer, Frame, Frames, Interface, Payload, SingleFrame,
};

use super::definition::Definition;
use super::outcome::{Totals, outcome};
use super::range::Bound;
use super::router::Router;
use super::setup::Setup;
use crate::bus_file::Bus;
use crate::findings::{Breach, Moment};
use crate::number::counted;
use crate::outcome::shared_rules::{
    CAPTURE_DROPPED, CAPTURE_TRUNCATED, CAPTURE_UNREADABLE, EXPECT_UNMET, LINK_CARRIER,
};
use crate::outcome::{Breaches, Expectation, Finding, Outcome, Subject};

/// The most notices that a report repeats.
const MAX_NOTICES: usize = 32;

/// Checks one capture or live run. Each protocol on each interface is a bus of its own.
///
/// From a bus's first frame on, events are held back for a while, to measure its clock and learn what no bus
/// file says. They are then checked like the rest.
pub struct Engine {
    pub(super) router: Router,
    pub(super) totals: Totals,
    /// The last frame's number and time.
    pub(super) last: Moment,
    /// The time up to which the recorder is known to have run.
    pub(super) now: Option<i64>,
}

impl Engine {
    pub(crate) fn for_protocols(setup: Setup, definitions: &[&'static Definition]) -> Self {
        Self {
            router: Router::new(setup, definitions),
            totals: Totals::default(),
            last: Moment::default(),
            now: None,
        }
    }

    /// Learns from a capture's learning window in advance, so that a replay of it is judged from its first
    /// frame on. The same events must then be fed.
    pub fn prime(&mut self, window: &EventBuffer) {
        self.router.prime(window);
    }

    /// Takes the next event of the source.
    pub fn feed(&mut self, event: &Event<'_>) {
        match *event {
            Event::Frame(frame) => self.feed_frames(SingleFrame::new(&frame).frames()),
            Event::Interface(interface) => self.router.announce(interface),
            Event::Dropped { count, .. } => {
                self.totals.dropped = self.totals.dropped.saturating_add(count);
                self.router.recorder_event(event);
            }
            Event::Hole { .. } | Event::Carrier { .. } | Event::Copies { .. } => {
                self.router.recorder_event(event)
            }
            Event::ClockStep { .. } => {
                self.now = None;
                self.router.recorder_event(event);
            }
            Event::Unreadable { line, cause } => {
                self.report(Breach::of(&CAPTURE_UNREADABLE), format!("line {line} cannot be read: {cause}"));
                self.router.recorder_event(event);
            }
            Event::Truncated => {
                self.report(
                    Breach::of(&CAPTURE_TRUNCATED),
                    "the capture is cut short after this frame".into(),
                );
            }
            Event::Incomplete(cause) => {
                let breach = Breach::of(&CAPTURE_TRUNCATED);
                self.report(breach, format!("the capture is cut short after this frame: {cause}"));
                if !self.router.ledger.tally.accepts(&breach) && !self.is_past_range() {
                    self.stop_early(format!(
                        "the file is cut short: {cause}; `--allow capture.truncated` accepts that"
                    ));
                }
            }
            Event::End { time_ns } => self.now = self.now.max(Some(time_ns)),
            Event::LeftOut { interface, what } => {
                // The limit on interfaces bounds the table.
                let interface = interface.filter(|&index| self.router.port(index).is_some());
                *self.totals.unread.entry((interface, what)).or_default() += 1;
            }
            Event::Notice(text) if self.totals.notices.len() < MAX_NOTICES => {
                self.totals.notices.push(text.into())
            }
            Event::Notice(_) | Event::Comment(_) | Event::OtherRecord => {}
        }
    }

    /// Takes a run of frames as [`feed`](Self::feed) would, and uses what the reader has worked out about them.
    pub fn feed_frames(&mut self, mut frames: Frames<'_>) {
        self.totals.frames += frames.len() as u64;
        // The first stamp and a range each need a look at single frames.
        let has_range = self.router.setup.from.is_some() || self.router.setup.to.is_some();
        while (has_range || self.totals.start.is_none())
            && let Some(frame) = frames.next()
        {
            self.take_if_in_range(frame);
        }
        self.router.run(&mut frames);
        if let Some(frame) = frames.latest() {
            self.last = Moment { frame: frame.number, time: frame.time_ns, ..Moment::default() };
        }
    }

    fn take_if_in_range(&mut self, frame: Frame<'_>) {
        if frame.timed && self.totals.start.is_none() {
            self.totals.start = Some(frame.time_ns);
            if let Err(cause) = self.router.setup.settle_range(frame.time_ns, None) {
                self.stop_early(cause);
            }
        }
        let Setup { from, to, .. } = self.router.setup;
        if self.router.setup.is_in_range(&frame, self.totals.start) {
            if frame.timed && self.router.began.is_none() {
                self.router.began = Some(match from {
                    Some(Bound::Time(offset)) => self.totals.start.unwrap_or(0).saturating_add(offset),
                    _ => frame.time_ns,
                });
            }
            return self.router.run(&mut SingleFrame::new(&frame).frames());
        }
        // The recorder ran until the range's end.
        if frame.timed
            && to.is_some_and(|to| to.compare(frame.number, frame.time_ns, self.totals.start).is_gt())
        {
            self.now = self.now.max(Some(frame.time_ns));
        }
        self.totals.left_out += 1;
        // Drops before the range are outside what is checked.
        if let Some(port) = self.router.port(frame.interface) {
            port.dropped = 0;
        }
    }

    /// Whether all that `to` asks for has come.
    fn is_past_range(&self) -> bool {
        self.router
            .setup
            .to
            .is_some_and(|to| to.compare(self.last.frame, self.last.time, self.totals.start).is_ge())
    }

    /// The part of the time up to `now` that is judged.
    fn within_range(&self, now: i64) -> Option<i64> {
        match self.router.setup.to {
            Some(Bound::Time(offset)) => Some(now.min(self.totals.start?.saturating_add(offset))),
            _ if self.is_past_range() => None,
            _ => Some(now),
        }
    }

    fn report(&mut self, breach: Breach, message: String) {
        self.router.ledger.report(breach, self.last, message);
    }

    /// Says that it is now `now_ns`, on the frames' clock, and that every earlier frame has been fed.
    /// That runs the deadlines of a silent bus, and ends a learning window that has lasted long enough.
    pub fn advance(&mut self, now_ns: i64) {
        self.now = Some(now_ns);
        self.router.catch_up(now_ns);
        if let Some(now) = self.within_range(now_ns) {
            self.router.advance(now);
        }
        self.announce_undecided();
    }

    /// Makes what still waits for its cause come from [`take_new_findings`](Self::take_new_findings), as
    /// provisional findings. [`advance`](Self::advance) does that too.
    pub fn announce_undecided(&mut self) {
        for bus in &mut self.router.buses {
            bus.check.announce(&mut self.router.ledger);
        }
    }

    /// Whether some frames that were fed are still held back, unchecked, in a learning window.
    pub fn is_learning(&self) -> bool {
        self.router.backlog.is_some()
    }

    /// The decoder for an interface's frames, once it is known to carry a bus.
    pub fn decoder(&self, interface: u32) -> Option<Arc<dyn Decoder>> {
        let Router { setup, ports, buses, refusals, backlog, .. } = &self.router;
        let checked = &ports.get(interface as usize)?.buses;
        let mut decoders: Vec<_> = checked.iter().map(|&bus| buses[bus].plan.bus.decoder()).collect();
        let unplanned = refusals.iter().map(|it| it.candidate).chain(backlog.iter().map(|it| it.candidate));
        for candidate in unplanned.filter(|candidate| candidate.interface == interface) {
            decoders.push(match candidate.index_in_file {
                Some(index) => setup.bus_file.buses[index].decoder(),
                None => (candidate.definition.decoder)(&setup.hints),
            });
        }
        if decoders.len() > 1 { Some(Arc::new(FirstThatFits(decoders))) } else { decoders.pop() }
    }

    pub(crate) fn setup(&self) -> &Setup {
        &self.router.setup
    }

    /// Each bus that is being checked, once for each of its interfaces.
    pub(crate) fn buses(&self) -> Vec<(&Interface, &Bus)> {
        let mut buses = Vec::new();
        for port in &self.router.ports {
            for &index in &port.buses {
                buses.push((&port.interface, &self.router.buses[index].plan.bus));
            }
        }
        buses
    }

    /// The findings since the last call. Only for a run that is [`Setup::watched`].
    ///
    /// A provisional finding comes again as a final one, unless something has explained it. A fault that comes
    /// back does so with the serial of its first finding.
    pub fn take_new_findings(&mut self) -> Vec<Finding> {
        std::mem::take(&mut self.router.ledger.new)
    }

    /// The breaches that final findings have come to stand for since the last call, with their repeats and
    /// symptoms. A finding's very first may be among them. Only for a run that [`Setup::lists_breaches`].
    pub fn take_new_breaches(&mut self) -> Vec<Breaches> {
        std::mem::take(&mut self.router.ledger.breaches)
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
        self.router.catch_up(i64::MAX);
        let by_length = self
            .totals
            .start
            .zip(self.router.setup.length_ns)
            .map(|(start, length)| start.saturating_add(length));
        if self.totals.start.is_none() && self.totals.frames > 0 && self.router.setup.length_ns.is_some() {
            self.stop_early("`--length` needs time stamps, and the capture has none".into());
        }
        let end = self.now.max(by_length).and_then(|end| self.within_range(end));
        self.router.finish(end);
        self.report_unused_interfaces();
        self.judge_expectations();
        outcome(&self.router, &self.totals, self.router.ledger.kept.clone())
    }

    /// With no bus on it, nobody has reported what befell an interface.
    fn report_unused_interfaces(&mut self) {
        let dead = self
            .router
            .ports
            .iter()
            .find(|port| port.is_wanted && port.buses.is_empty() && !port.has_carrier);
        if let Some(port) = dead {
            let message = format!(
                "{} has no carrier: check the cable, and the port at its other end",
                port.interface.name
            );
            self.report(Breach::of(&LINK_CARRIER), message);
        }
        if self.router.buses.is_empty() && self.totals.dropped > 0 {
            self.report(
                Breach::of(&CAPTURE_DROPPED),
                format!("the recorder lost {}", counted(self.totals.dropped, "frame")),
            );
        }
    }

    fn judge_expectations(&mut self) {
        for (index, result) in (0_u64..).zip(self.router.ledger.tally.expectations()) {
            if result.met {
                continue;
            }
            let Expectation { rule, node, id, count } = result.expectation;
            let breach = Breach::of(&EXPECT_UNMET)
                .code(index)
                .about(node.map(Subject::Node))
                .about(id.map(|id| Subject::can(id, id > 0x7FF)));
            let about = breach.subject.map(|subject| format!(" for {subject}")).unwrap_or_default();
            let wanted = count.map_or("at least 1".into(), |count| format!("exactly {count}"));
            self.report(breach, format!("expected {wanted} of {}{about}, found {}", rule.name, result.found));
        }
    }
}

/// The decoders of the protocols that share an interface.
struct FirstThatFits(Vec<Arc<dyn Decoder>>);

impl Decoder for FirstThatFits {
    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        self.0.iter().find_map(|decoder| decoder.dissect(payload))
    }
}
