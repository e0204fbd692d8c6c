//! Takes each frame through its link to the buses on it, and starts a bus for each protocol that turns up.

use std::sync::Arc;

use buslint_decoder::can::Bits;
use buslint_decoder::{Event, EventBuffer, Frame, Frames, Interface, LinkType};

use super::definition::{Definition, detect};
use super::merge::Merger;
use super::plan::{Candidate, Plan, claim, plan};
use super::setup::Setup;
use crate::bus_file::Hints;
use crate::findings::Ledger;
use crate::link::{Link, News, Record};
use crate::machine::{BusCheck, Placement, Redundancy, Run};
use crate::measurements::Budget;
use crate::outcome::{Protocol, all_rules};
use crate::time::clamp_time;

/// The most memory, in bytes, that a first stretch takes.
pub const STRETCH_MEMORY: usize = 10 << 20;
/// The most buses in a run.
pub(super) const MAX_BUSES: usize = 64;
/// The most interfaces of any kind. No source announces more.
const MAX_INTERFACES: usize = 65_536;
/// With more buses than this, other interfaces' records are not used to prove a silence.
const MAX_WITNESSED_BUSES: usize = 4;
/// The largest history that a run may ask for.
const MAX_HISTORY: usize = 1 << 18;

/// An interface, and where its frames go.
pub(super) struct Port {
    pub link: Link,
    /// False if the user asked for another interface.
    pub is_wanted: bool,
    /// The indices of the buses on it. The first one reports what the link notices.
    pub buses: Vec<usize>,
}

pub(super) struct CheckedBus {
    pub check: Box<dyn BusCheck>,
    pub plan: Plan,
    pub interface: u32,
    first_frame: u64,
}

/// A bus that was seen and cannot be checked.
#[derive(Clone)]
pub(super) struct Refusal {
    pub candidate: Candidate,
    pub reason: String,
    pub frames: u64,
}

/// All events since the first frame of a new bus. They are checked once that bus has been learnt from them.
pub(super) struct Backlog {
    pub candidate: Candidate,
    events: EventBuffer,
    /// The frames of the candidate's interface.
    frames: usize,
    /// When a live run stops waiting for more.
    until: i64,
    /// How far its clock has come.
    now: Option<i64>,
}

pub(super) struct Router {
    pub setup: Setup,
    definitions: Vec<&'static Definition>,
    pub ledger: Ledger,
    budget: Arc<Budget>,
    redundancy: Redundancy,
    pub ports: Vec<Port>,
    pub buses: Vec<CheckedBus>,
    pub refusals: Vec<Refusal>,
    pub backlog: Option<Box<Backlog>>,
    /// One for each bus with an interface for each direction, and one for redundant buses.
    mergers: Vec<Merger>,
    /// The buses that were learnt in advance.
    primed: Vec<(Candidate, Result<Plan, String>)>,
    pub has_too_many_buses: bool,
    /// What the frames look like where none is of the bus asked for.
    pub other_protocol: Option<&'static Protocol>,
}

impl Router {
    pub fn new(setup: Setup, definitions: &[&'static Definition]) -> Self {
        let protocols: Vec<_> = definitions.iter().map(|definition| definition.protocol).collect();
        Self {
            ledger: Ledger::new(setup.policy(), all_rules(&protocols)),
            redundancy: Redundancy::new(setup.redundant_buses()),
            setup,
            definitions: definitions.into(),
            budget: Arc::default(),
            ports: Vec::new(),
            buses: Vec::new(),
            refusals: Vec::new(),
            backlog: None,
            mergers: Vec::new(),
            primed: Vec::new(),
            has_too_many_buses: false,
            other_protocol: None,
        }
    }

    /// The port of an interface, unless there are too many. A caller need not announce interfaces.
    pub fn port(&mut self, interface: u32) -> Option<&mut Port> {
        let index = interface as usize;
        self.has_too_many_buses |= index >= MAX_INTERFACES;
        while index < MAX_INTERFACES && self.ports.len() <= index {
            let next = self.ports.len() as u32;
            self.ports.push(self.new_port(Interface::new(next, next.to_string(), LinkType(0))));
        }
        self.ports.get_mut(index)
    }

    fn new_port(&self, interface: Interface) -> Port {
        let is_wanted = self.setup.interface().is_none_or(|name| name.eq_ignore_ascii_case(&interface.name))
            && (self.setup.redundant_buses().is_empty() || self.redundancy.of(&interface.name).is_some());
        Port { link: Link::new(interface), is_wanted, buses: Vec::new() }
    }

    pub fn announce(&mut self, interface: &Interface) {
        let new = self.new_port(interface.clone());
        if let Some(port) = self.port(interface.index).filter(|port| port.buses.is_empty()) {
            *port = new;
        }
    }

    /// Hands a run of frames straight to their bus, if it is alone on their link and nothing is held back.
    pub fn frames<'a>(&mut self, frames: &mut Frames<'a>) -> Run<'a> {
        let is_direct = self.backlog.is_none() && self.mergers.is_empty();
        match self.ports.get_mut(frames.interface() as usize) {
            Some(Port { link, buses, .. }) if is_direct && buses.len() == 1 => {
                let run = self.buses[buses[0]].check.frames(link, frames, &mut self.ledger);
                run.last.into_iter().for_each(|last| self.show_to_other_links(frames.interface(), last));
                run
            }
            _ => Run { count: 0, last: None, next: frames.next() },
        }
    }

    pub fn frame(&mut self, frame: &Frame<'_>, can_bits: Option<Bits>) {
        if self.backlog.is_none() && self.mergers.is_empty() {
            self.route(frame, can_bits);
        } else {
            self.event(&Event::Frame(*frame));
        }
    }

    /// Takes any event about an interface.
    pub fn event(&mut self, event: &Event<'_>) {
        self.merge(event, 0);
        while self
            .backlog
            .as_ref()
            .is_some_and(|it| it.frames >= it.candidate.stretch.frames || it.events.memory() > STRETCH_MEMORY)
        {
            self.learn_and_replay();
        }
    }

    /// Passes an event on in order of time. The mergers before `first` have had it already.
    fn merge(&mut self, event: &Event<'_>, first: usize) {
        let Event::Frame(frame) = event else {
            (first..self.mergers.len()).for_each(|index| self.drain(index, i64::MAX));
            return self.pass_on(event);
        };
        // An interface that was not announced may yet be the other direction of the bus that is being learnt.
        self.port(frame.interface);
        match (first..self.mergers.len()).find(|&index| self.mergers[index].merges(frame.interface)) {
            Some(index) => {
                self.mergers[index].push(frame);
                self.drain(index, i64::MIN);
            }
            None => self.pass_on(event),
        }
    }

    fn drain(&mut self, merger: usize, complete_until: i64) {
        while let Some(next) = self.mergers[merger].pop(complete_until) {
            self.pass_on(&Event::Frame(next.frame()));
        }
    }

    fn pass_on(&mut self, event: &Event<'_>) {
        if let Some(backlog) = &mut self.backlog {
            return backlog.push(event);
        }
        match *event {
            Event::Frame(frame) => self.route(&frame, None),
            Event::Dropped { interface, count } => self.tell_link(interface, |link| link.lose(count)),
            Event::Hole { interface } => self.tell_link(interface, |link| link.lose(0)),
            Event::Carrier { interface, up } => self.tell_link(interface, |link| link.set_carrier(up)),
            Event::ClockStep { interface, step_ns } => {
                self.tell_link(interface, |link| link.step_clock(step_ns))
            }
            // The line may have been a frame of any bus.
            Event::Unreadable { .. } => (0..self.buses.len())
                .for_each(|index| self.tell_link(self.buses[index].interface, |link| link.lose(0))),
            _ => {}
        }
    }

    fn tell_link(&mut self, interface: u32, tell: impl FnOnce(&mut Link)) {
        if let Some(port) = self.port(interface) {
            tell(&mut port.link);
            self.spread_news(interface as usize, None);
        }
    }

    /// The one way of a frame: through its link, to each bus on that.
    fn route(&mut self, frame: &Frame<'_>, can_bits: Option<Bits>) {
        let index = frame.interface as usize;
        let Some(port) = self.ports.get_mut(index).filter(|port| !port.buses.is_empty()) else {
            return self.route_without_bus(*frame);
        };
        let payload = frame.payload();
        let record = port.link.receive(frame, &payload, can_bits);
        if !port.link.news.is_empty() {
            self.spread_news(index, Some((record.number, record.time)));
        }
        let buses = &self.ports[index].buses;
        let owner = buses.iter().position(|&bus| self.buses[bus].check.frame(&record, &mut self.ledger));
        if owner.is_none() || buses.len() > 1 {
            self.route_as_foreign(*frame, &record, owner);
        }
        if self.buses.len() > 1 && frame.timed {
            self.show_to_other_links(frame.interface, (frame.number, frame.time_ns));
        }
    }

    /// The record with this number and time shows that the recorder is still running.
    fn show_to_other_links(&mut self, interface: u32, (frame, time): (u64, i64)) {
        if self.buses.len() > MAX_WITNESSED_BUSES {
            return;
        }
        let own = self.ports.get(interface as usize).map_or(&[][..], |port| &port.buses);
        // Files that were joined end to end say nothing about each other.
        let began = own.first().map(|&bus| self.buses[bus].first_frame);
        for (index, bus) in self.buses.iter_mut().enumerate() {
            if !own.contains(&index) && began.is_none_or(|began| began < bus.check.last_frame()) {
                bus.check.witness(frame, time);
            }
        }
    }

    #[cold]
    fn spread_news(&mut self, port: usize, record: Option<(u64, i64)>) {
        let Port { link, buses, .. } = &mut self.ports[port];
        for news in link.news.drain(..) {
            let audience = if matches!(news, News::Finding(..)) { 1 } else { buses.len() };
            for &bus in buses.iter().take(audience) {
                self.buses[bus].check.link_news(&news, record, &mut self.ledger);
            }
        }
    }

    /// `owner` is the position of the bus that the frame belongs to, among those of its port.
    fn route_as_foreign(&mut self, frame: Frame<'_>, record: &Record<'_>, owner: Option<usize>) {
        if owner.is_none() && self.starts_bus(&frame) {
            return;
        }
        for (position, &bus) in self.ports[frame.interface as usize].buses.iter().enumerate() {
            if Some(position) != owner {
                self.buses[bus].check.foreign(record, &mut self.ledger);
            }
        }
    }

    fn route_without_bus(&mut self, frame: Frame<'_>) {
        let is_taken =
            self.port(frame.interface).is_some_and(|port| port.is_wanted) && self.starts_bus(&frame);
        if !is_taken && frame.timed {
            self.show_to_other_links(frame.interface, (frame.number, frame.time_ns));
        }
    }

    /// Takes a frame that no bus has claimed, if it is the first of a new one.
    fn starts_bus(&mut self, frame: &Frame<'_>) -> bool {
        let Some(candidate) = self.candidate(frame) else {
            let looks_like =
                || detect(&self.definitions, &Hints::default(), &frame.payload()).map(|it| it.protocol);
            self.other_protocol = self.other_protocol.or_else(looks_like);
            return false;
        };
        if let Some(refusal) =
            self.refusals.iter_mut().find(|refusal| is_same(&refusal.candidate, &candidate))
        {
            refusal.frames += 1;
            return false;
        }
        // A learnt layout may turn down a frame that its protocol claims.
        let on_port = &self.ports[frame.interface as usize].buses;
        if on_port.iter().any(|&bus| self.buses[bus].plan.bus.protocol == candidate.definition.protocol) {
            return false;
        }
        if self.buses.len() + self.refusals.len() >= MAX_BUSES {
            self.has_too_many_buses = true;
            return false;
        }
        match self.primed.iter().position(|(primed, _)| is_same(primed, &candidate)) {
            Some(index) => {
                let (first_merger, (_, plan)) = (self.mergers.len(), self.primed.swap_remove(index));
                self.start(candidate, plan);
                self.merge(&Event::Frame(*frame), first_merger);
            }
            None => {
                let until = clamp_time(frame.time_ns) + candidate.stretch.live_ns;
                let backlog =
                    Backlog { candidate, events: EventBuffer::default(), frames: 0, until, now: None };
                self.backlog.insert(Box::new(backlog)).push(&Event::Frame(*frame));
            }
        }
        true
    }

    fn candidate(&self, frame: &Frame<'_>) -> Option<Candidate> {
        let (definition, stretch, _) = claim(
            &self.setup,
            &self.definitions,
            &self.ports[frame.interface as usize].link.interface,
            &frame.payload(),
        )
        .filter(|_| !frame.corrupt)?;
        Some(Candidate { definition, interface: frame.interface, first_frame: frame.number, stretch })
    }

    fn plan(&self, candidate: Candidate, events: &EventBuffer) -> Result<Plan, String> {
        let is_free = |port: &&Port| {
            port.is_wanted && port.buses.is_empty() && port.link.interface.index != candidate.interface
        };
        let others: Vec<_> = self.ports.iter().filter(is_free).map(|port| &port.link.interface).collect();
        plan(
            &self.setup,
            candidate,
            events,
            &self.ports[candidate.interface as usize].link.interface,
            &others,
        )
    }

    fn start(&mut self, candidate: Candidate, plan: Result<Plan, String>) {
        let plan = match plan {
            Ok(plan) => plan,
            Err(reason) => return self.refusals.push(Refusal { candidate, reason, frames: 0 }),
        };
        let interfaces = || std::iter::once(candidate.interface).chain(plan.partner);
        let names: Vec<_> =
            interfaces().map(|index| &*self.ports[index as usize].link.interface.name).collect();
        let placement = Placement {
            bus: &plan.bus,
            is_declared: self.setup.bus_file.buses.first().is_some_and(|bus| !bus.is_outline()),
            index: self.buses.len(),
            interface: candidate.interface,
            interface_name: &names.join("+"),
            clock: plan.clock,
            history: self.setup.history.min(MAX_HISTORY),
            budget: &self.budget,
            redundancy: &self.redundancy,
        };
        let Some(check) = (candidate.definition.start)(placement) else {
            return self.start(candidate, Err("the bus file has the settings of another protocol".into()));
        };
        for interface in interfaces() {
            let port = &mut self.ports[interface as usize];
            port.link.calibrate(plan.clock, plan.bus.tolerance_ns, plan.stale_until);
            port.buses.push(self.buses.len());
        }
        self.mergers.extend(plan.partner.map(|_| Merger::new(interfaces())));
        if self.buses.is_empty() && !self.setup.redundant_buses().is_empty() {
            let wanted = self.ports.iter().filter(|port| port.is_wanted);
            self.mergers.push(Merger::new(wanted.map(|port| port.link.interface.index)));
        }
        self.buses.push(CheckedBus {
            check,
            plan,
            interface: candidate.interface,
            first_frame: candidate.first_frame,
        });
    }

    /// Starts the bus that the backlog was kept for. The replay may meet another, and begin a new backlog.
    fn learn_and_replay(&mut self) {
        let Some(backlog) = self.backlog.take() else { return };
        let first_merger = self.mergers.len();
        self.start(backlog.candidate, self.plan(backlog.candidate, &backlog.events));
        backlog.events.iter().for_each(|event| self.merge(&event, first_merger));
    }

    /// Learns each bus in `events` in advance.
    pub fn prime(&mut self, events: &EventBuffer) {
        events.iter().for_each(|event| {
            if let Event::Interface(interface) = event {
                self.announce(interface)
            }
        });
        for frame in events.frames() {
            let is_wanted = self.primed.len() < MAX_BUSES
                && self.port(frame.interface).is_some_and(|port| port.is_wanted);
            let is_new = |new: &Candidate| !self.primed.iter().any(|(known, _)| is_same(known, new));
            if let Some(candidate) = self.candidate(&frame).filter(|candidate| is_wanted && is_new(candidate))
            {
                self.primed.push((candidate, self.plan(candidate, events)));
            }
        }
    }

    /// Checks all that is held back and was stamped up to `now`.
    pub fn catch_up(&mut self, now: i64) {
        loop {
            (0..self.mergers.len()).for_each(|index| self.drain(index, now));
            if self.backlog.as_ref().is_none_or(|backlog| now < backlog.until) {
                return;
            }
            self.learn_and_replay();
        }
    }

    /// Tells the buses the time of a live run, or keeps it for them while one is being learnt.
    pub fn advance(&mut self, now: i64) {
        match &mut self.backlog {
            Some(backlog) => backlog.now = Some(now),
            None => self.buses.iter_mut().for_each(|bus| bus.check.advance(now, &mut self.ledger)),
        }
    }

    pub fn deadline(&self) -> Option<i64> {
        match &self.backlog {
            Some(backlog) => Some(backlog.until),
            None => self.buses.iter().filter_map(|bus| bus.check.deadline()).min(),
        }
    }

    pub fn finish(&mut self) {
        let now = self.backlog.as_ref().and_then(|backlog| backlog.now);
        self.catch_up(i64::MAX);
        now.into_iter().for_each(|now| self.advance(now));
        self.buses.iter_mut().for_each(|bus| bus.check.finish(&mut self.ledger));
        (0..self.ports.len() as u32).for_each(|interface| self.tell_link(interface, Link::finish));
    }

    /// A router that has checked the backlog on what it has so far, so that a screen can show its buses.
    pub fn preview(&self) -> Option<Self> {
        let backlog = self.backlog.as_ref()?;
        let mut preview = Self::new(self.setup.clone(), &self.definitions);
        self.ports.iter().for_each(|port| preview.announce(&port.link.interface));
        backlog.events.iter().for_each(|event| preview.event(&event));
        preview.catch_up(i64::MAX);
        Some(preview)
    }
}

impl Backlog {
    fn push(&mut self, event: &Event<'_>) {
        match *event {
            Event::Frame(frame) => self.frames += usize::from(frame.interface == self.candidate.interface),
            Event::ClockStep { step_ns, .. } => {
                (self.until, self.now) = (clamp_time(self.until.saturating_add(step_ns)), None);
            }
            _ => {}
        }
        self.events.push(event);
    }
}

fn is_same(one: &Candidate, other: &Candidate) -> bool {
    one.interface == other.interface && one.definition.protocol == other.definition.protocol
}
