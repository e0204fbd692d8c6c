//! The engine: events and "it is now t" in, findings and snapshots out.

mod channel;
mod plan;
mod setup;
mod summary;

use std::sync::Arc;

use buslint_decoder::{Decoder, Event, EventBuffer, Frame, Frames, Interface, LinkType};

use channel::{Channel, Gathering, State};
pub use setup::{Bound, Setup};

use crate::learn::{STRETCH_MEMORY, interfaces_of};
use crate::ledger::{Details, Fault, Ledger, Place};
use crate::observer::clamp_time;
use crate::rule::{CAPTURE_DROPPED, CAPTURE_TRUNCATED, CAPTURE_UNREADABLE};
use crate::{Finding, Outcome, Protocol};

/// The most interfaces that are checked as buses.
pub(crate) const MAX_BUSES: usize = 64;
/// The most interfaces of any kind. No source announces more.
const MAX_INTERFACES: usize = 65_536;
/// With more buses than this, other interfaces' records are not used to prove a silence.
const MAX_WITNESSED_BUSES: usize = 4;
const MAX_NOTICES: usize = 32;

/// Checks one capture or live source. Each interface is a bus of its own.
///
/// Each bus's first stretch is held back, to measure its clock and learn what no bus file says, and is
/// then checked like the rest.
pub struct Engine {
    setup: Setup,
    ledger: Ledger,
    channels: Vec<Channel>,
    /// The indices of the channels that carry a bus.
    buses: Vec<usize>,
    has_too_many_buses: bool,
    /// What the frames look like where none is of the bus asked for.
    other_protocol: Option<&'static Protocol>,
    notices: Vec<String>,
    frames: u64,
    left_out: u64,
    dropped: u64,
    unreadable_lines: u64,
    start: Option<i64>,
    last_number: u64,
    last_time: i64,
    has_range: bool,
}

impl Engine {
    /// An engine that has seen nothing.
    pub fn new(setup: Setup) -> Self {
        Self {
            ledger: Ledger::new(&setup),
            channels: Vec::new(),
            buses: Vec::new(),
            has_too_many_buses: false,
            other_protocol: None,
            notices: Vec::new(),
            frames: 0,
            left_out: 0,
            dropped: 0,
            unreadable_lines: 0,
            start: None,
            last_number: 0,
            last_time: 0,
            has_range: setup.from.is_some() || setup.to.is_some(),
            setup,
        }
    }

    /// Learns from a capture's first stretch in advance, so that a replay of it is judged from its first
    /// frame on. The same events must then be fed.
    pub fn prime(&mut self, first_stretch: &EventBuffer) {
        let buses = interfaces_of(first_stretch, |payload| self.setup.claim(payload));
        for (interface, (first, stretch)) in buses.into_iter().take(MAX_BUSES) {
            self.announce(&interface);
            // Just what a run that gathers its own stretch would have had, so that both learn the same.
            let (mut own, mut frames) = (EventBuffer::default(), 0);
            for event in first_stretch.iter() {
                if let Event::Frame(frame) = event {
                    if frame.interface != interface.index
                        || (frames == 0 && self.setup.claim(&frame.payload()).is_none())
                    {
                        continue;
                    }
                    frames += 1;
                }
                if (1..=stretch.frames).contains(&frames) {
                    own.push(&event);
                }
            }
            if let Some(Channel { state: State::Waiting { primed, .. }, .. }) =
                self.channels.get_mut(interface.index as usize)
            {
                *primed = Some(Box::new(self.setup.plan(&own, &interface, first)));
            }
        }
    }

    /// Takes the next event of the source.
    #[inline]
    pub fn feed(&mut self, event: &Event<'_>) {
        let Event::Frame(frame) = event else { return self.feed_other(event) };
        self.frames += 1;
        (self.last_number, self.last_time) = (frame.number, frame.time_ns);
        match self.channels.get_mut(frame.interface as usize) {
            Some(Channel { state: State::Checking { observer, .. }, unreadable_lines, .. })
                if !self.has_range && *unreadable_lines == self.unreadable_lines =>
            {
                observer.frame(frame, &mut self.ledger);
            }
            _ => self.feed_slowly(frame),
        }
    }

    /// Takes a run of frames, at less cost for each than [`feed`](Self::feed).
    #[inline]
    pub fn feed_frames(&mut self, frames: Frames<'_>) {
        match self.channels.get_mut(frames.interface() as usize) {
            Some(Channel { state: State::Checking { observer, .. }, unreadable_lines, .. })
                if !self.has_range && *unreadable_lines == self.unreadable_lines =>
            {
                if let count @ 1.. = observer.frames(frames, &mut self.ledger) {
                    self.frames += count;
                    (self.last_number, self.last_time) = observer.last_record();
                }
            }
            _ => frames.for_each(|frame| self.feed(&Event::Frame(frame))),
        }
    }

    #[inline(never)]
    fn feed_slowly(&mut self, frame: &Frame<'_>) {
        if frame.timed && self.start.is_none() {
            self.start = Some(frame.time_ns);
        }
        let is_in_range = self.is_in_range(frame);
        self.left_out += u64::from(!is_in_range);
        let Some(index) = self.channel_index(frame.interface) else { return };
        let channel = &mut self.channels[index];
        if !is_in_range {
            if let State::Waiting { dropped, .. } = &mut channel.state {
                *dropped = 0;
            }
            return;
        }
        if std::mem::replace(&mut channel.unreadable_lines, self.unreadable_lines) != self.unreadable_lines {
            channel.interrupt(0);
        }
        if matches!(channel.state, State::Waiting { .. }) {
            self.look_for_bus(index, frame);
        }
        match &mut self.channels[index].state {
            State::Checking { observer, .. } => observer.frame(frame, &mut self.ledger),
            State::Gathering(gathering) => {
                gathering.events.push(&Event::Frame(*frame));
                gathering.frames += 1;
                if gathering.frames >= gathering.stretch.frames {
                    self.channels[index].stop_gathering(&self.setup, &mut self.ledger);
                }
                self.bound_memory();
            }
            State::Waiting { .. } | State::Ignored if self.buses.len() <= MAX_WITNESSED_BUSES => {
                self.pass_witness(frame)
            }
            _ => {}
        }
    }

    fn is_in_range(&self, frame: &Frame<'_>) -> bool {
        let compare = |bound| match bound {
            Bound::Frame(number) => frame.number.cmp(&number),
            Bound::Time(time) => frame.time_ns.saturating_sub(self.start.unwrap_or(0)).cmp(&time),
        };
        self.setup.from.is_none_or(|from| compare(from).is_ge())
            && self.setup.to.is_none_or(|to| compare(to).is_le())
    }

    fn look_for_bus(&mut self, index: usize, frame: &Frame<'_>) {
        let payload = frame.payload();
        let Some((protocol, stretch)) = self.setup.claim(&payload) else {
            self.other_protocol = self.other_protocol.or_else(|| Protocol::detect(&payload));
            return;
        };
        let channel = &mut self.channels[index];
        let State::Waiting { dropped, primed } = std::mem::replace(&mut channel.state, State::Ignored) else {
            return;
        };
        if self.buses.len() == MAX_BUSES {
            self.has_too_many_buses = true;
            return;
        }
        self.buses.push(index);
        channel.state = match primed {
            Some(plan) => channel.begin(*plan, &self.setup, &mut self.ledger),
            None => {
                let (events, first_time) = (EventBuffer::default(), clamp_time(frame.time_ns));
                State::Gathering(Box::new(Gathering { protocol, stretch, events, frames: 0, first_time }))
            }
        };
        if dropped > 0 {
            channel.interrupt(dropped);
        }
    }

    fn pass_witness(&mut self, frame: &Frame<'_>) {
        for &index in &self.buses {
            match &mut self.channels[index].state {
                State::Checking { observer, .. } => observer.witness(frame, &mut self.ledger),
                State::Gathering(gathering) => gathering.events.push(&Event::Frame(frame.with_data(&[]))),
                _ => {}
            }
        }
        self.bound_memory();
    }

    /// All stretches together stay within one limit: when they reach it, the largest one ends.
    fn bound_memory(&mut self) {
        let memory = |index: &usize| self.channels[*index].gathered_memory();
        if self.buses.iter().map(memory).sum::<usize>() > STRETCH_MEMORY
            && let Some(largest) = self.buses.iter().copied().max_by_key(memory)
        {
            self.channels[largest].stop_gathering(&self.setup, &mut self.ledger);
        }
    }

    #[cold]
    fn feed_other(&mut self, event: &Event<'_>) {
        match *event {
            Event::Interface(interface) => self.announce(interface),
            Event::Dropped { interface, count } => self.interrupt(interface, count),
            Event::Hole { interface } => self.interrupt(interface, 0),
            Event::Unreadable { line, cause } => {
                self.unreadable_lines += 1;
                self.ledger.enter_plain(Fault::of(&CAPTURE_UNREADABLE).until_closed(), self.end(), &|| {
                    Details::new(format!("line {line} cannot be read: {cause}"))
                });
            }
            Event::Notice(text) if self.notices.len() < MAX_NOTICES => self.notices.push(text.into()),
            Event::Truncated => self.ledger.enter_plain(Fault::of(&CAPTURE_TRUNCATED), self.end(), &|| {
                Details::new("the capture ends within the record after this one")
            }),
            _ => {}
        }
    }

    fn interrupt(&mut self, interface: u32, dropped: u64) {
        self.dropped = self.dropped.saturating_add(dropped);
        if let Some(index) = self.channel_index(interface) {
            self.channels[index].interrupt(dropped);
            self.bound_memory();
        }
    }

    fn announce(&mut self, interface: &Interface) {
        if let Some(index) = self.channel_index(interface.index)
            && matches!(self.channels[index].state, State::Waiting { primed: None, .. } | State::Ignored)
        {
            self.channels[index] = Channel::new(interface.clone(), &self.setup);
        }
    }

    /// A caller who feeds frames by hand need not announce interfaces.
    fn channel_index(&mut self, interface: u32) -> Option<usize> {
        let index = interface as usize;
        self.has_too_many_buses |= index >= MAX_INTERFACES;
        while index < MAX_INTERFACES && self.channels.len() <= index {
            let next = self.channels.len() as u32;
            self.channels
                .push(Channel::new(Interface::new(next, next.to_string(), LinkType(0)), &self.setup));
        }
        (index < MAX_INTERFACES).then_some(index)
    }

    fn end(&self) -> Place {
        Place { frame: self.last_number, time: self.last_time, ..Place::default() }
    }

    /// Says that it is now `now_ns`, on the frames' clock, and that every earlier frame has been fed.
    /// That raises timeouts on a silent bus, and ends a first stretch that has lasted long enough.
    pub fn advance(&mut self, now_ns: i64) {
        let past_end = |to| match to {
            Bound::Frame(number) => self.last_number >= number,
            Bound::Time(time) => self.start.is_some_and(|start| now_ns.saturating_sub(start) > time),
        };
        let is_over = self.setup.to.is_some_and(past_end);
        for &index in &self.buses {
            let channel = &mut self.channels[index];
            if matches!(&channel.state, State::Gathering(gathering) if now_ns >= gathering.first_time + gathering.stretch.live_ns)
            {
                channel.stop_gathering(&self.setup, &mut self.ledger);
            }
            if let State::Checking { observer, .. } = &mut channel.state
                && !is_over
            {
                observer.advance(now_ns, &mut self.ledger);
            }
        }
    }

    /// The earliest time at which [`advance`](Self::advance) would do something.
    pub fn next_deadline(&self) -> Option<i64> {
        let deadline = |&index: &usize| match &self.channels[index].state {
            State::Gathering(gathering) => Some(gathering.first_time + gathering.stretch.live_ns),
            State::Checking { observer, .. } => observer.deadline(),
            _ => None,
        };
        self.buses.iter().filter_map(deadline).min()
    }

    /// Whether some frames that were fed are still held back, unchecked, in a first stretch.
    pub fn is_learning(&self) -> bool {
        self.buses.iter().any(|&index| matches!(self.channels[index].state, State::Gathering(_)))
    }

    /// The decoder for an interface's frames, once it is known to carry a bus.
    pub fn decoder(&self, interface: u32) -> Option<Arc<dyn Decoder>> {
        let protocol = match &self.channels.get(interface as usize)?.state {
            State::Checking { plan, .. } => return Some(plan.bus.decoder()),
            State::Gathering(gathering) => gathering.protocol,
            State::Refused(refusal) => refusal.protocol,
            State::Waiting { .. } | State::Ignored => return None,
        };
        Some(
            self.setup
                .bus
                .as_ref()
                .map_or_else(|| protocol.reference_decoder(&self.setup.hints), crate::Bus::decoder),
        )
    }

    /// The findings since the last call, provisional ones too. Only for a run that is [`Setup::watched`].
    pub fn take_new_findings(&mut self) -> Vec<Finding> {
        self.ledger.take_fresh()
    }

    /// The run so far, with its latest findings.
    pub fn snapshot(&self) -> Outcome {
        self.outcome(self.ledger.latest())
    }

    /// Ends the run. Findings that only its end reveals can be taken afterwards as new ones, too.
    pub fn finish(&mut self) -> Outcome {
        for &index in &self.buses {
            let channel = &mut self.channels[index];
            channel.stop_gathering(&self.setup, &mut self.ledger);
            if let State::Checking { observer, .. } = &mut channel.state {
                observer.finish(&mut self.ledger);
            }
        }
        if self.buses.is_empty() && self.dropped > 0 {
            self.ledger.enter_plain(Fault::of(&CAPTURE_DROPPED), self.end(), &|| {
                Details::new(format!("the recorder lost {} frames", self.dropped))
            });
        }
        self.ledger.judge_expectations(&self.end());
        let findings = self.ledger.kept();
        self.outcome(findings)
    }
}
