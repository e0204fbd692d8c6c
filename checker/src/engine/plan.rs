//! From the first frames of a bus to what it will be checked against.

use buslint_decoder::{Event, EventBuffer, Interface, Payload};

use super::definition::{Definition, WindowSize, detect};
use super::learn::{with_layout_only, write_bus_file};
use super::merge::Merger;
use super::setup::Setup;
use crate::bus_file::Bus;
use crate::learning::{Sample, TwoClocks};
use crate::outcome::Clock;
use crate::time::{Elapsed, MILLISECOND};

/// What the clock is measured on when there is nothing else to learn.
const CLOCK_WINDOW: WindowSize = WindowSize { frames: 8192, live_ns: 200 * MILLISECOND };
/// The most interfaces that are tried as the other direction of a bus.
const MAX_PARTNERS: usize = 16;

/// A protocol that has been recognised on an interface.
#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    pub definition: &'static Definition,
    pub interface: u32,
    /// The number of its first frame, and when that was due if the recording shows it to be late.
    pub first_frame: u64,
    pub due_from: Option<i64>,
    pub window: WindowSize,
    /// The index of its bus in the bus file.
    pub index_in_file: Option<usize>,
}

impl Candidate {
    pub fn is_same_bus(&self, other: &Self) -> bool {
        self.interface == other.interface
            && self.definition.protocol == other.definition.protocol
            && self.index_in_file == other.index_in_file
    }
}

/// What one bus is checked against.
#[derive(Clone, Debug)]
pub(super) struct Plan {
    pub bus: Bus,
    pub clock: Clock,
    pub two_clocks: Option<TwoClocks>,
    /// The number of the last frame that came from an old buffer, or 0.
    pub stale_until: u64,
    /// The interface that carries its other direction.
    pub partner: Option<u32>,
    pub assumptions: Vec<String>,
}

/// The protocol of a frame that this run should check, its learning window, and its bus in the bus file.
pub(super) fn claim(
    setup: &Setup,
    definitions: &[&'static Definition],
    interface: &Interface,
    payload: &Payload<'_>,
) -> Option<(&'static Definition, WindowSize, Option<usize>)> {
    if setup.bus_file.buses.is_empty() {
        let definition = detect(definitions, &setup.hints, payload)?;
        return Some((definition, definition.window, None));
    }
    let (index, bus) =
        setup.buses_on(&interface.name).find(|(_, bus)| bus.settings.claims(&interface.name, payload))?;
    let definition = definitions.iter().find(|definition| definition.protocol == bus.protocol)?;
    let must_learn = bus.settings.is_incomplete() || bus.is_layout_only();
    Some((definition, if must_learn { definition.window } else { CLOCK_WINDOW }, Some(index)))
}

/// `others` are the interfaces that may carry its other direction. The error says why it cannot be checked.
pub(super) fn plan(
    setup: &Setup,
    candidate: Candidate,
    events: &EventBuffer,
    interface: &Interface,
    others: &[&Interface],
) -> Result<Plan, String> {
    let Candidate { definition, first_frame, window, .. } = candidate;
    let declared = candidate.index_in_file.map(|index| &setup.bus_file.buses[index]);
    let layout_only = declared.filter(|bus| bus.is_layout_only());
    let hints = &with_layout_only(setup.hints.for_channel(&interface.name), layout_only);
    let mut own = Sample::new(events, interface, hints).limited(first_frame, window.frames);
    let two_clocks = TwoClocks::find(&own);
    let aligned = two_clocks.map(|clocks| clocks.aligned(&own));
    own.events = aligned.as_ref().unwrap_or(events);
    let joined = join(definition, &own, others);
    let mut sample = match &joined {
        Some((_, events)) => Sample::new(events, interface, hints).limited(0, window.frames),
        None => own,
    };
    sample.layout_only = layout_only;
    sample.has_bus_file = declared.is_some();
    let (mut bus, mut assumptions) = match declared {
        Some(bus) if layout_only.is_none() => (bus.on_channel(&interface.name)?, Vec::new()),
        _ => write_bus_file(definition, &sample).map(|written| (written.bus, written.assumptions))?,
    };
    let (clock, stale) = sample.clock(&bus);
    let tolerance = bus.tolerance_ns.max(clock.uncertainty());
    if bus.settings.is_incomplete() {
        assumptions.extend((definition.complete)(&mut bus, &sample.with_tolerance(tolerance)));
    }
    if clock.timed && clock.uncertainty() > bus.tolerance_ns.max(interface.resolution_ns.saturating_mul(2)) {
        assumptions.push(format!("{}; the tolerance is {}", clock.flaw(), Elapsed(tolerance)));
    }
    if let Some(clocks) = two_clocks {
        let apart = Elapsed(clocks.offset.abs());
        assumptions.push(format!(
            "the frames are stamped by two clocks, {apart} apart; times are by the first frame's"
        ));
    }
    if let Some(last) = stale {
        assumptions.push(format!(
            "the frames up to {last} came faster than the wire allows, so they are an old buffer"
        ));
    }
    if let Some((partner, _)) = &joined {
        assumptions
            .push(format!("{} and {} are the two directions of one bus", interface.name, partner.name));
    }
    Ok(Plan {
        bus,
        clock,
        two_clocks,
        stale_until: stale.unwrap_or(0),
        partner: joined.map(|(it, _)| it.index),
        assumptions,
    })
}

/// The interface that carries the other direction of a sample's bus, and the frames of both as the sample's own.
pub(super) fn join<'a>(
    definition: &Definition,
    sample: &Sample<'a>,
    others: &[&'a Interface],
) -> Option<(&'a Interface, EventBuffer)> {
    let are_one_bus = definition.are_one_bus?;
    let own = sample.interface.index;
    let is_partner =
        |other: &&&Interface| are_one_bus(sample, &Sample::new(sample.events, other, sample.hints));
    let partner = *others.iter().take(MAX_PARTNERS).find(is_partner)?;
    let mut merger = Merger::default();
    merger.add(own);
    merger.add(partner.index);
    let mut joined = EventBuffer::default();
    let mut drain = |merger: &mut Merger, complete_until, is_gap: bool| {
        while let Some(next) = merger.pop(complete_until) {
            let mut frame = next.frame();
            frame.interface = own;
            joined.push(&Event::Frame(frame));
        }
        if is_gap {
            joined.push(&Event::Hole { interface: own });
        }
    };
    for event in sample.events.iter() {
        match event {
            Event::Frame(frame) => {
                merger.push(&frame);
                drain(&mut merger, i64::MIN, false);
            }
            Event::Dropped { .. } | Event::Hole { .. } => drain(&mut merger, i64::MAX, true),
            _ => {}
        }
    }
    drain(&mut merger, i64::MAX, false);
    Some((partner, joined))
}
