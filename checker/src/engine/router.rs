//! Takes each run of frames to the buses on its interface.

mod start;

use std::sync::Arc;

use buslint_decoder::{Event, EventBuffer, Frame, Frames, Interface, LinkType, SingleFrame};

use super::backlog::Backlog;
use super::definition::Definition;
use super::merge::Merger;
use super::plan::{Candidate, Plan};
use super::setup::{Setup, redundant_interfaces};
use crate::findings::Ledger;
use crate::learning::TwoClocks;
use crate::machine::{BusCheck, Listener, Observer, Redundancy};
use crate::measurements::Budget;
use crate::outcome::Protocol;
use crate::requirements::Monitor;

/// The most interfaces of any kind. No source announces more.
const MAX_INTERFACES: usize = 65_536;

/// An interface, and where its frames go.
#[derive(Clone)]
pub(super) struct Port {
    pub interface: Interface,
    /// False if the user asked for other interfaces.
    pub is_wanted: bool,
    /// The indices of the buses on it.
    pub buses: Vec<usize>,
    /// What the recorder has said of it, for a bus that starts later.
    pub dropped: u64,
    pub has_carrier: bool,
    has_copies: bool,
    two_clocks: Option<TwoClocks>,
}

#[derive(Clone)]
pub(super) struct CheckedBus {
    pub check: Box<dyn BusCheck>,
    pub candidate: Candidate,
    pub plan: Plan,
}

/// A bus that was seen and cannot be checked.
#[derive(Clone)]
pub(super) struct Refusal {
    pub candidate: Candidate,
    pub reason: String,
    pub frames: u64,
}

#[derive(Clone)]
pub(super) struct Router {
    pub setup: Setup,
    pub definitions: Vec<&'static Definition>,
    pub ledger: Ledger,
    /// Judges the requirements, if there are any.
    pub monitor: Option<Box<Monitor>>,
    pub budget: Arc<Budget>,
    /// One for each bus of the bus file.
    pub redundancies: Vec<Redundancy>,
    pub ports: Vec<Port>,
    pub buses: Vec<CheckedBus>,
    pub refusals: Vec<Refusal>,
    pub backlog: Option<Box<Backlog>>,
    /// For the two directions of a tap, for redundant buses, and for all that requirements see. Other interfaces pass straight through.
    pub merger: Merger,
    /// The buses that were learnt in advance.
    primed: Vec<(Candidate, Result<Plan, String>)>,
    /// No record up to this time can prove another interface's bus silent.
    next_witness: i64,
    /// When the part of the capture began that is judged.
    pub began: Option<i64>,
    /// The interface and the time of the latest record that has gone to its buses.
    latest: Option<(u32, i64)>,
    pub has_too_many_buses: bool,
    /// What the frames look like that are of no bus asked for.
    pub other_protocol: Option<&'static Protocol>,
}

impl Router {
    pub fn new(setup: Setup, definitions: &[&'static Definition]) -> Self {
        Self {
            ledger: setup.ledger(),
            monitor: Monitor::new(&setup.bus_file.requirements, &|name| setup.wants(name)).map(Box::new),
            redundancies: setup
                .bus_file
                .buses
                .iter()
                .map(|bus| Redundancy::new(redundant_interfaces(bus)))
                .collect(),
            setup,
            definitions: definitions.into(),
            budget: Arc::default(),
            ports: Vec::new(),
            buses: Vec::new(),
            refusals: Vec::new(),
            backlog: None,
            merger: Merger::default(),
            primed: Vec::new(),
            next_witness: i64::MIN,
            began: None,
            latest: None,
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
        let is_wanted = self.setup.wants(&interface.name);
        Port {
            interface,
            is_wanted,
            buses: Vec::new(),
            dropped: 0,
            has_carrier: true,
            has_copies: false,
            two_clocks: None,
        }
    }

    pub fn announce(&mut self, interface: &Interface) {
        let new = self.new_port(interface.clone());
        if let Some(port) = self.port(interface.index).filter(|port| port.buses.is_empty()) {
            *port = new;
        }
    }

    /// Takes all of a run.
    pub fn run(&mut self, frames: &mut Frames<'_>) {
        while let Some(interface) = frames.next_interface() {
            self.take_frames(frames, interface);
            self.end_full_windows();
        }
    }

    /// Takes what the recorder says about an interface.
    pub fn recorder_event(&mut self, event: &Event<'_>) {
        self.take_recorder_event(event);
        self.end_full_windows();
    }

    fn take_recorder_event(&mut self, event: &Event<'_>) {
        if let Some(backlog) = &mut self.backlog {
            backlog.push(event);
        } else {
            self.drain(i64::MAX);
            self.tell_buses(event);
        }
    }

    /// Takes events that were held back.
    fn replay(&mut self, events: &EventBuffer) {
        let mut events = events.iter();
        loop {
            let mut frames = events.ready_frames();
            while let Some(interface) = frames.next_interface() {
                self.take_frames(&mut frames, interface);
            }
            let Some(event) = events.next() else { return };
            self.take_recorder_event(&event);
        }
    }

    /// Takes the run's next frame, which is of `interface`, and those after it that go the same way.
    fn take_frames(&mut self, frames: &mut Frames<'_>, interface: u32) {
        // An interface that was not announced may yet be the other direction of the bus that is being learnt.
        if self.port(interface).is_none() {
            frames.next();
        } else if let Some(backlog) = &mut self.backlog {
            backlog.take_frames(frames, interface);
        } else if let Some(frame) = self.judge_own_frames(frames, interface) {
            self.sort(frame);
        }
    }

    /// Lets a bus that has its interface to itself judge its frames. Returns a frame that needs sorting.
    fn judge_own_frames<'a>(&mut self, frames: &mut Frames<'a>, interface: u32) -> Option<Frame<'a>> {
        let port = &self.ports[interface as usize];
        let &[bus] = port.buses.as_slice() else { return frames.next() };
        if port.two_clocks.is_some() || self.merger.merges(interface) {
            return frames.next();
        }
        let listener = listener(&mut self.monitor);
        let other = self.buses[bus].check.judge(frames, self.next_witness, &mut self.ledger, listener);
        if let Some(latest) = frames.latest() {
            self.show_to_other_interfaces(&latest);
        }
        other
    }

    /// Takes a frame that may start a bus, wait for earlier ones or concern several buses.
    fn sort(&mut self, mut frame: Frame<'_>) {
        if self.owner(&frame).is_none() {
            self.look_for_new_bus(&frame);
        }
        if let Some(backlog) = &mut self.backlog {
            return backlog.take_frames(&mut SingleFrame::new(&frame).frames(), frame.interface);
        }
        if let Some(clocks) = &mut self.ports[frame.interface as usize].two_clocks {
            clocks.align(&mut frame);
        }
        if self.merger.merges(frame.interface) {
            // What was stamped before a step of the clock cannot be compared with what comes after it.
            if self.merger.steps_back(&frame) {
                self.drain(i64::MAX);
            }
            self.merger.push(&frame);
            self.drain(i64::MIN);
        } else {
            self.deliver(frame);
        }
    }

    fn owner(&self, frame: &Frame<'_>) -> Option<usize> {
        let payload = frame.payload();
        self.ports[frame.interface as usize]
            .buses
            .iter()
            .copied()
            .find(|&bus| self.buses[bus].check.owns(&payload))
    }

    pub fn drain(&mut self, complete_until: i64) {
        while let Some(next) = self.merger.pop(complete_until) {
            self.deliver(next.frame());
        }
    }

    /// The first bus on its interface that owns a frame judges it, and to the others it is foreign.
    fn deliver(&mut self, frame: Frame<'_>) {
        let mut is_judged = false;
        let buses = &self.ports[frame.interface as usize].buses;
        let single = SingleFrame::new(&frame);
        for &bus in buses {
            let check = &mut self.buses[bus].check;
            let listener = listener(&mut self.monitor);
            if !is_judged && check.judge(&mut single.frames(), i64::MAX, &mut self.ledger, listener).is_none()
            {
                is_judged = true;
            } else {
                check.foreign(&frame, &mut self.ledger);
            }
        }
        if let (false, Some(monitor), Some(&bus)) = (is_judged, &mut self.monitor, buses.first()) {
            monitor.hear(None, self.buses[bus].check.observer(), &mut self.ledger);
        }
        self.show_to_other_interfaces(&frame);
    }

    /// A record shows that the recorder is still running.
    fn show_to_other_interfaces(&mut self, frame: &Frame<'_>) {
        self.latest = Some((frame.interface, frame.time_ns));
        if !frame.timed || frame.time_ns <= self.next_witness {
            return;
        }
        let own = &self.ports[frame.interface as usize].buses;
        let began = own.first().map_or(0, |&bus| self.buses[bus].candidate.first_frame);
        self.next_witness = i64::MAX;
        for (index, bus) in self.buses.iter_mut().enumerate() {
            // Files that were joined end to end say nothing about each other, unless the bus file names this one.
            let is_named = bus.candidate.index_in_file.is_some() && bus.plan.bus.interface.is_some();
            let is_told = !own.contains(&index) && (is_named || began < bus.check.last_frame());
            let next = bus.check.witness(is_told.then_some(frame.number), frame.time_ns);
            self.next_witness = self.next_witness.min(next);
        }
    }

    fn tell_buses(&mut self, event: &Event<'_>) {
        // An unreadable line may have been a frame of any bus.
        let Some(interface) = event.interface() else {
            for bus in &mut self.buses {
                bus.check.recorder_event(event, &mut self.ledger);
            }
            return;
        };
        let Some(port) = self.port(interface) else { return };
        match *event {
            Event::Dropped { count, .. } if port.buses.is_empty() => {
                port.dropped = port.dropped.saturating_add(count)
            }
            Event::Carrier { up, .. } => port.has_carrier = up,
            Event::Copies { .. } => port.has_copies = true,
            _ => {}
        }
        self.next_witness = i64::MIN;
        for &bus in &self.ports[interface as usize].buses {
            self.buses[bus].check.recorder_event(event, &mut self.ledger);
        }
    }

    /// Checks all that is held back and was stamped up to `now`.
    pub fn catch_up(&mut self, now: i64) {
        while self.backlog.as_ref().is_some_and(|backlog| backlog.until <= now) {
            self.learn_and_replay();
        }
        if self.backlog.is_none() {
            self.drain(now);
        }
    }

    fn end_full_windows(&mut self) {
        while self.backlog.as_ref().is_some_and(|backlog| backlog.is_full()) {
            self.learn_and_replay();
        }
    }

    /// Starts the bus that the backlog was kept for. The replay may meet another, and begin a new backlog.
    fn learn_and_replay(&mut self) {
        let Some(backlog) = self.backlog.take() else { return };
        self.start(backlog.candidate, self.plan(backlog.candidate, &backlog.events));
        self.replay(&backlog.events);
    }

    /// Tells the buses the time, unless frames before it are still held back.
    pub fn advance(&mut self, now: i64) {
        if self.backlog.is_none() {
            for bus in &mut self.buses {
                bus.check.advance(now, &mut self.ledger);
            }
            if let Some(monitor) = &mut self.monitor {
                monitor.advance(now, &mut observers(&mut self.buses), &mut self.ledger);
            }
        }
    }

    /// The recording has ended, at `end` if that is known.
    pub fn finish(&mut self, end: Option<i64>) {
        if let Some(monitor) = &mut self.monitor {
            monitor.finish(end, &mut observers(&mut self.buses), &mut self.ledger);
        }
        for bus in &mut self.buses {
            bus.check.finish(end, &mut self.ledger);
        }
    }

    /// A router that has checked the backlog on what it has so far, so that a screen can show its buses.
    pub fn preview(&self) -> Option<Self> {
        let backlog = self.backlog.as_ref()?;
        let mut preview = Self::new(self.setup.clone(), &self.definitions);
        for port in &self.ports {
            preview.announce(&port.interface);
        }
        preview.replay(&backlog.events);
        preview.catch_up(i64::MAX);
        let is_new = |candidate: &Candidate| !self.knows(candidate);
        preview.buses.retain(|bus| is_new(&bus.candidate));
        preview.refusals.retain(|refusal| is_new(&refusal.candidate));
        Some(preview)
    }
}

fn listener(monitor: &mut Option<Box<Monitor>>) -> Option<&mut dyn Listener> {
    monitor.as_deref_mut().map(|monitor| monitor as _)
}

fn observers(buses: &mut [CheckedBus]) -> Vec<&mut Observer> {
    buses.iter_mut().map(|bus| bus.check.observer()).collect()
}
