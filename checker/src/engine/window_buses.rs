//! The buses in one window of a run.

use std::collections::BTreeMap;

use buslint_decoder::{Event, EventBuffer, Interface};

use super::definition::Definition;
use super::plan::{claim, join};
use super::setup::Setup;
use crate::bus_file::Bus;
use crate::learning::{Sample, TwoClocks};

/// The most interfaces that a message names.
const MAX_NAMED: usize = 16;

/// One protocol on one interface.
pub(super) struct Found<'a> {
    pub interface: Interface,
    pub definition: &'static Definition,
    /// Its bus in the layout-only file.
    pub given: Option<&'a Bus>,
    pub frames: u64,
    /// What to learn from in place of the window: the frames of both its directions, or of its two clocks, in order.
    pub own_events: Option<EventBuffer>,
}

/// Those that the user asks for. The error says why there is none.
pub(super) fn buses_in<'a>(
    events: &EventBuffer,
    setup: &'a Setup,
    definitions: &[&'static Definition],
) -> Result<Vec<Found<'a>>, String> {
    let mut found = pick(find_buses(events, setup, definitions), setup)?;
    join_directions(&mut found, events, setup);
    for bus in found.iter_mut().filter(|bus| bus.own_events.is_none()) {
        let sample = Sample::new(events, &bus.interface, &setup.hints);
        bus.own_events = TwoClocks::find(&sample).map(|clocks| clocks.aligned(&sample));
    }
    Ok(found)
}

fn find_buses<'a>(
    events: &EventBuffer,
    setup: &'a Setup,
    definitions: &[&'static Definition],
) -> Vec<Found<'a>> {
    let mut announced = BTreeMap::new();
    let mut found = BTreeMap::new();
    for event in events.iter() {
        if let Event::Interface(interface) = event {
            announced.insert(interface.index, interface.clone());
        }
        let Event::Frame(frame) = event else { continue };
        let unnamed = || Interface::new(frame.interface, frame.interface.to_string(), frame.link_type);
        let interface = announced.entry(frame.interface).or_insert_with(unnamed);
        let Some((definition, _, index)) = claim(setup, definitions, interface, &frame.payload()) else {
            continue;
        };
        let bus = found.entry((frame.interface, definition.protocol.name)).or_insert_with(|| Found {
            interface: interface.clone(),
            definition,
            given: index.map(|index| &setup.bus_file.buses[index]),
            frames: 0,
            own_events: None,
        });
        bus.frames += 1;
    }
    found.into_values().collect()
}

/// The buses on the interface that the user asked for. A file tells interfaces apart only by their names, so of
/// several with one name the busiest stands for all.
fn pick<'a>(all: Vec<Found<'a>>, setup: &Setup) -> Result<Vec<Found<'a>>, String> {
    let names: Vec<_> = all.iter().take(MAX_NAMED).map(|bus| bus.interface.name.clone()).collect();
    let mut by_name = BTreeMap::<_, Found<'_>>::new();
    for bus in all {
        let key = (bus.interface.name.to_ascii_lowercase(), bus.definition.protocol.name);
        let is_wanted = setup.hints.interface.as_ref().is_none_or(|name| name.eq_ignore_ascii_case(&key.0));
        if is_wanted && by_name.get(&key).is_none_or(|earlier| earlier.frames < bus.frames) {
            by_name.insert(key, bus);
        }
    }
    if !by_name.is_empty() {
        return Ok(by_name.into_values().collect());
    }
    let protocol = setup.bus_file.buses.first().map(Bus::protocol).or(setup.hints.protocol);
    Err(match (&setup.hints.interface, protocol) {
        (Some(name), _) if !names.is_empty() => {
            format!("there is no bus on `{name}`, only on: {}", names.join(", "))
        }
        (_, Some(protocol)) => format!("no frame is of the protocol {}", protocol.name),
        _ => "no frame is of a protocol that buslint knows".into(),
    })
}

/// Makes one bus of two interfaces that are its two directions.
fn join_directions(found: &mut Vec<Found<'_>>, events: &EventBuffer, setup: &Setup) {
    let mut index = 0;
    while let Some((bus, later)) = found[index..].split_first() {
        let protocol = bus.definition.protocol;
        let others: Vec<_> =
            later.iter().filter(|it| it.definition.protocol == protocol).map(|it| &it.interface).collect();
        let sample = Sample::new(events, &bus.interface, &setup.hints);
        if let Some((partner, joined)) = join(bus.definition, &sample, &others) {
            let partner = partner.index;
            found[index].own_events = Some(joined);
            found.retain(|it| it.interface.index != partner || it.definition.protocol != protocol);
        }
        index += 1;
    }
}
