//! One interface of a capture, on its way from unknown to checked.

use buslint_decoder::{Event, EventBuffer, Interface};

use super::Setup;
use super::plan::{Plan, Refusal, Stretch};
use crate::Protocol;
use crate::ledger::Ledger;
use crate::observer::{Observe, Post};

/// The largest history that a run may ask for.
const MAX_HISTORY: usize = 1 << 18;

/// The first stretch, kept so that it can be learnt from and then checked.
pub(super) struct Gathering {
    pub protocol: &'static Protocol,
    pub stretch: Stretch,
    pub events: EventBuffer,
    pub frames: usize,
    pub first_time: i64,
}

pub(super) enum State {
    /// The user asked for another interface, or there are too many buses.
    Ignored,
    /// No frame of a bus yet.
    Waiting {
        dropped: u64,
        primed: Option<Box<Result<Plan, Refusal>>>,
    },
    Gathering(Box<Gathering>),
    Checking {
        observer: Box<dyn Observe>,
        plan: Box<Plan>,
    },
    Refused(Refusal),
}

pub(super) struct Channel {
    pub interface: Interface,
    pub state: State,
    /// How many of the capture's unreadable lines this channel has been told of.
    pub unreadable_lines: u64,
}

impl Channel {
    pub fn new(interface: Interface, setup: &Setup) -> Self {
        let wanted = setup.interface().is_none_or(|name| name.eq_ignore_ascii_case(&interface.name));
        let state = if wanted { State::Waiting { dropped: 0, primed: None } } else { State::Ignored };
        Self { interface, state, unreadable_lines: 0 }
    }

    /// Frames are missing: `dropped` of them lost, or 0 if left out on purpose.
    pub fn interrupt(&mut self, dropped: u64) {
        let interface = self.interface.index;
        match &mut self.state {
            State::Waiting { dropped: before, .. } => *before = before.saturating_add(dropped),
            State::Gathering(gathering) if dropped == 0 => gathering.events.push(&Event::Hole { interface }),
            State::Gathering(gathering) => {
                gathering.events.push(&Event::Dropped { interface, count: dropped })
            }
            State::Checking { observer, .. } => observer.interrupt(dropped),
            State::Ignored | State::Refused(_) => {}
        }
    }

    /// The state after planning and checking what has been gathered; `None` if it is not gathering.
    pub fn after_gathering(&self, setup: &Setup, ledger: &mut Ledger) -> Option<State> {
        let State::Gathering(gathering) = &self.state else { return None };
        let mut state =
            self.begin(setup.plan(&gathering.events, &self.interface, gathering.protocol), setup, ledger);
        if let State::Checking { observer, .. } = &mut state {
            for event in gathering.events.iter() {
                match event {
                    Event::Frame(frame) if frame.interface == self.interface.index => {
                        observer.frame(&frame, ledger)
                    }
                    Event::Frame(frame) => observer.witness(&frame, ledger),
                    Event::Dropped { count, .. } => observer.interrupt(count),
                    _ => observer.interrupt(0),
                }
            }
        }
        Some(state)
    }

    pub fn stop_gathering(&mut self, setup: &Setup, ledger: &mut Ledger) {
        if let Some(state) = self.after_gathering(setup, ledger) {
            self.state = state;
        }
    }

    pub fn begin(&self, plan: Result<Plan, Refusal>, setup: &Setup, ledger: &mut Ledger) -> State {
        match plan {
            Ok(plan) => {
                let history = setup.history.min(MAX_HISTORY);
                let post = Post { interface: &self.interface, bus: &plan.bus, clock: plan.clock, history };
                State::Checking { observer: plan.bus.spec.observer(post, ledger), plan: Box::new(plan) }
            }
            Err(refusal) => State::Refused(refusal),
        }
    }

    pub fn gathered_memory(&self) -> usize {
        if let State::Gathering(gathering) = &self.state { gathering.events.memory() } else { 0 }
    }
}
