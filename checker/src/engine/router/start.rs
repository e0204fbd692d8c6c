//! Starts a bus for each protocol that turns up on an interface.

use buslint_decoder::{Event, EventBuffer, Frame};

use super::{CheckedBus, Port, Refusal, Router};
use crate::bus_file::{Bus, BusName, Hints, MAX_BUSES};
use crate::engine::backlog::Backlog;
use crate::engine::definition::detect;
use crate::engine::plan::{Candidate, Plan, claim, plan};
use crate::engine::range::Bound;
use crate::link::INTERFACE_SKEW;
use crate::machine::Placement;
use crate::time::clamp_time;

/// The largest history that a run may ask for.
const MAX_HISTORY: usize = 1 << 18;

impl Router {
    /// Whether a bus is being checked or has been refused.
    pub(super) fn knows(&self, candidate: &Candidate) -> bool {
        let is_checked = self.ports[candidate.interface as usize].buses.iter().any(|&bus| {
            Candidate { interface: candidate.interface, ..self.buses[bus].candidate }.is_same_bus(candidate)
        });
        is_checked || self.refusals.iter().any(|refusal| refusal.candidate.is_same_bus(candidate))
    }

    fn candidate(&self, frame: &Frame<'_>) -> Option<Candidate> {
        let port =
            self.ports.get(frame.interface as usize).filter(|port| port.is_wanted && !frame.corrupt)?;
        let (definition, window, index_in_file) =
            claim(&self.setup, &self.definitions, &port.interface, &frame.payload())?;
        Some(Candidate {
            definition,
            interface: frame.interface,
            first_frame: frame.number,
            due_from: index_in_file.and_then(|index| self.due_from(&self.setup.bus_file.buses[index], frame)),
            window,
            index_in_file,
        })
    }

    /// A declared bus is due from the time that the user chose, or else with the other interfaces.
    fn due_from(&self, bus: &Bus, first: &Frame<'_>) -> Option<i64> {
        if bus.is_layout_only() || !first.timed {
            return None;
        }
        let began = self.began?;
        if let Some(Bound::Time(_)) = self.setup.from {
            return Some(clamp_time(began));
        }
        let (interface, latest) = self.latest?;
        // Both clocks must show the delay, since they need not agree.
        let delay = latest.min(first.time_ns).saturating_sub(began);
        let is_late = bus.interface.is_some() && interface != first.interface && delay > INTERFACE_SKEW;
        is_late.then(|| clamp_time(first.time_ns.saturating_sub(delay)))
    }

    /// If a frame that no bus owns is the first of a new one, starts that bus or its learning window.
    pub(super) fn look_for_new_bus(&mut self, frame: &Frame<'_>) {
        let Some(candidate) = self.candidate(frame) else {
            if self.other_protocol.is_none() && self.ports[frame.interface as usize].is_wanted {
                self.other_protocol =
                    detect(&self.definitions, &Hints::default(), &frame.payload()).map(|it| it.protocol);
            }
            return;
        };
        if let Some(refusal) =
            self.refusals.iter_mut().find(|refusal| refusal.candidate.is_same_bus(&candidate))
        {
            refusal.frames += 1;
        } else if self.knows(&candidate) {
            // A learnt layout has turned down a frame that its protocol claims.
        } else if self.buses.len() + self.refusals.len() >= MAX_BUSES {
            self.has_too_many_buses = true;
        } else if let Some(index) = self.primed.iter().position(|(primed, _)| primed.is_same_bus(&candidate))
        {
            let (_, plan) = self.primed.swap_remove(index);
            self.start(candidate, plan);
        } else {
            self.backlog = Some(Box::new(Backlog::new(candidate, frame.time_ns)));
        }
    }

    pub(super) fn plan(&self, candidate: Candidate, events: &EventBuffer) -> Result<Plan, String> {
        let may_be_partner = |port: &&Port| {
            let mut declared = self.setup.buses_on(&port.interface.name).map(|(index, _)| index);
            // In a file of several buses, each names only one of its directions.
            let is_free = match candidate.index_in_file {
                Some(_) if !port.is_wanted => self.setup.bus_file.buses.len() > 1,
                Some(index) => declared.any(|own| own == index),
                None => port.is_wanted,
            };
            is_free && port.buses.is_empty() && port.interface.index != candidate.interface
        };
        let others: Vec<_> = self.ports.iter().filter(may_be_partner).map(|port| &port.interface).collect();
        let interface = &self.ports[candidate.interface as usize].interface;
        plan(&self.setup, candidate, events, interface, &others)
    }

    pub(super) fn start(&mut self, candidate: Candidate, plan: Result<Plan, String>) {
        let plan = match plan {
            Ok(plan) => plan,
            Err(reason) => return self.refusals.push(Refusal { candidate, reason, frames: 0 }),
        };
        let interfaces: Vec<_> = std::iter::once(candidate.interface).chain(plan.partner).collect();
        let names: Vec<_> =
            interfaces.iter().map(|&index| &*self.ports[index as usize].interface.name).collect();
        let redundancy = candidate.index_in_file.map(|index| &self.redundancies[index]);
        let name = BusName { protocol: plan.bus.protocol, interface: Some(names[0].into()) };
        let fields =
            self.setup.bus_file.requirements.fields_on(&name, &plan.bus.settings.decoder().field_kinds());
        let placement = Placement {
            fields: &fields.on_interface(names[0]),
            bus: &plan.bus,
            is_declared: candidate
                .index_in_file
                .is_some_and(|index| !self.setup.bus_file.buses[index].is_layout_only()),
            index_in_file: candidate.index_in_file,
            index: self.buses.len(),
            interface: candidate.interface,
            interface_name: &names.join("+"),
            is_first: self.ports[candidate.interface as usize].buses.is_empty(),
            clock: plan.clock,
            stale_until: plan.stale_until,
            due_from: candidate.due_from,
            history: self.setup.history.min(MAX_HISTORY),
            budget: &self.budget,
            asked_for: &self.ledger.tally.asked_for(candidate.index_in_file),
            wants_readings: self.monitor.as_ref().is_some_and(|monitor| monitor.wants_readings(&plan.bus)),
            redundancy,
        };
        let Some(mut check) = (candidate.definition.start)(placement) else {
            return self.start(candidate, Err("the bus file has the settings of another protocol".into()));
        };
        if let Some(monitor) = &mut self.monitor {
            monitor.add_bus(&plan.bus, names[0], check.observer());
            if self.buses.is_empty() && matches!(self.setup.from, Some(Bound::Time(_))) {
                monitor.due_from = self.began.map(clamp_time);
            }
        }
        // Requirements see all buses in order of time.
        let wanted = || self.ports.iter().filter(|port| port.is_wanted);
        if self.monitor.is_some() && wanted().nth(1).is_some() {
            for port in wanted().take(MAX_BUSES).chain([&self.ports[candidate.interface as usize]]) {
                self.merger.add(port.interface.index);
            }
        }
        for port in &self.ports {
            let is_copy = redundancy.is_some_and(|all| all.of(&port.interface.name).is_some());
            if is_copy || (plan.partner.is_some() && interfaces.contains(&port.interface.index)) {
                self.merger.add(port.interface.index);
            }
        }
        for interface in interfaces {
            let port = &mut self.ports[interface as usize];
            port.buses.push(self.buses.len());
            port.two_clocks = port.two_clocks.or(plan.two_clocks);
            if port.dropped > 0 {
                check.recorder_event(
                    &Event::Dropped { interface, count: std::mem::take(&mut port.dropped) },
                    &mut self.ledger,
                );
            }
            if port.has_copies {
                check.recorder_event(&Event::Copies { interface }, &mut self.ledger);
            }
        }
        self.buses.push(CheckedBus { check, candidate, plan });
        self.next_witness = i64::MIN;
    }

    /// Learns each bus in `events` in advance.
    pub fn prime(&mut self, events: &EventBuffer) {
        for event in events.iter() {
            if let Event::Interface(interface) = event {
                self.announce(interface);
            }
        }
        for frame in events.frames() {
            self.port(frame.interface);
            let Some(candidate) = self.candidate(&frame) else { continue };
            let is_new = !self.primed.iter().any(|(known, _)| known.is_same_bus(&candidate));
            if is_new && self.primed.len() < MAX_BUSES {
                self.primed.push((candidate, self.plan(candidate, events)));
            }
        }
    }
}
