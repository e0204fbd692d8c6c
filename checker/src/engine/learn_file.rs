//! Writes the bus file that a capture implies.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use buslint_decoder::{Event, EventBuffer, Interface};

use super::definition::Definition;
use super::learn::{LearntBus, with_layout_only, write_bus_file};
use super::plan::{claim, join};
use super::setup::Setup;
use crate::bus_file::{Bus, BusFile, Channel, MAX_BUSES, print_bus, print_file};
use crate::learning::Sample;
use crate::suggestion::MAX_LISTED;

/// The buses that some traffic implies.
#[derive(Clone, Debug)]
pub struct Learnt {
    /// The buses.
    pub bus_file: BusFile,
    /// The same as a bus file with comments.
    pub text: String,
    /// What was assumed or left out, as sentences.
    pub assumptions: Vec<String>,
}

/// One protocol on one interface.
struct Found<'a> {
    interface: Interface,
    definition: &'static Definition,
    /// Its bus in the layout-only file.
    given: Option<&'a Bus>,
    frames: u64,
    /// The frames of both directions, if another interface carries one.
    joined: Option<EventBuffer>,
}

pub(crate) fn learn_bus_file(
    events: &EventBuffer,
    setup: &Setup,
    definitions: &[&'static Definition],
) -> Result<Learnt, String> {
    let given = &setup.bus_file.buses;
    if let Some(bus) = given.iter().find(|bus| !bus.is_layout_only()) {
        return Err(format!("a bus file to learn with needs a `[layout]` and no `[{}]`", bus.protocol.name));
    }
    let mut found = pick(find_buses(events, setup, definitions), setup)?;
    let mut assumptions = Vec::new();
    if found.len() > MAX_BUSES {
        assumptions.push(format!("only the {MAX_BUSES} busiest of {} buses are learnt", found.len()));
        found.sort_by_key(|bus| Reverse(bus.frames));
        found.truncate(MAX_BUSES);
    }
    join_directions(&mut found, events, setup);

    let is_one_of_several = found.len() > 1;
    let mut buses = Vec::new();
    let mut tables = Vec::new();
    let mut failures = Vec::new();
    for bus in &found {
        let prefix = if is_one_of_several { format!("{}: ", bus.interface.name) } else { String::new() };
        match learn_one(bus, events, setup, is_one_of_several) {
            Ok(LearntBus { bus: learnt, assumptions: own, draft, .. }) => {
                tables.push(print_bus(&draft.notes.keys, &*draft.tables, &draft.notes.comments, bus.given)?);
                assumptions.extend(own.iter().map(|assumption| format!("{prefix}{assumption}")));
                buses.push(learnt);
            }
            Err(cause) => failures.push(format!("{prefix}{cause}")),
        }
    }
    if buses.is_empty() {
        return Err(failures.join("; "));
    }
    assumptions.extend(failures.iter().map(|failure| format!("{failure}; the file leaves that bus out")));
    for bus in given {
        if !found.iter().any(|it| it.given.is_some_and(|own| std::ptr::eq(own, bus))) {
            assumptions.push(format!("no frame is of {}; the file leaves that bus out", bus.label()));
        }
    }
    let bus_file = BusFile { buses, terms: setup.bus_file.terms.clone() };
    Ok(Learnt { bus_file, text: print_file(tables, given.first()), assumptions })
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
            joined: None,
        });
        bus.frames += 1;
    }
    found.into_values().collect()
}

/// The buses on the interface that the user asked for. A file tells interfaces apart only by their names, so of
/// several with one name the busiest stands for all.
fn pick<'a>(all: Vec<Found<'a>>, setup: &Setup) -> Result<Vec<Found<'a>>, String> {
    let names: Vec<_> = all.iter().take(MAX_LISTED).map(|bus| bus.interface.name.clone()).collect();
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
            found[index].joined = Some(joined);
            found.retain(|it| it.interface.index != partner || it.definition.protocol != protocol);
        }
        index += 1;
    }
}

fn learn_one(
    found: &Found<'_>,
    events: &EventBuffer,
    setup: &Setup,
    must_name: bool,
) -> Result<LearntBus, String> {
    let name = &found.interface.name;
    let mut hints = with_layout_only(setup.hints.for_channel(name), found.given);
    if must_name {
        hints.interface = Some(name.clone());
    }
    let mut sample = Sample::new(found.joined.as_ref().unwrap_or(events), &found.interface, &hints);
    sample.is_for_file = true;
    sample.layout_only = found.given;
    let mut learnt = write_bus_file(found.definition, &sample)?;

    let notes = &mut learnt.draft.notes;
    notes.keys.protocol = found.definition.protocol.name.into();
    notes.keys.interface = hints.interface.is_some().then(|| Channel::Name(name.clone()));
    let own = notes.comments.remove("").unwrap_or_default();
    let frames = learnt.frames;
    notes.comment(
        "",
        format!("Learnt by buslint from {frames} frames. Check each value against the design.\n{own}"),
    );
    Ok(learnt)
}
