//! Writes the bus file that a capture implies.

use std::collections::BTreeMap;

use buslint_decoder::{Event, EventBuffer, Interface, Payload};

use super::definition::Definition;
use super::plan::{claim, join};
use super::setup::Setup;
use crate::bus_file::{Bus, Hints};
use crate::learning::{Misfits, Sample, quoted};
use crate::plural::counted;

/// The most interfaces that a message names.
const MAX_NAMED: usize = 16;

/// The bus that some traffic implies.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Learnt {
    /// The interface's name.
    pub interface: String,
    /// The frames that it was learnt from.
    pub frames: u64,
    /// The commented bus file.
    pub text: String,
    /// What was assumed, as sentences.
    pub assumptions: Vec<String>,
    /// That file, read.
    pub bus: Bus,
}

/// An interface, and the frames that each protocol has on it.
struct Tally {
    interface: Interface,
    protocols: Vec<(&'static Definition, u64)>,
}

pub(crate) fn learn_bus_file(
    events: &EventBuffer,
    setup: &Setup,
    definitions: &[&'static Definition],
) -> Result<Learnt, String> {
    let outline = setup.bus_file.buses.first();
    if let Some(bus) = outline.filter(|bus| !bus.is_outline()) {
        return Err(format!("a bus file to learn with needs a `[layout]` and no `[{}]`", bus.protocol.name));
    }
    let (hints, mut tallies) =
        (&with_outline(setup.hints.clone(), outline), tally(events, setup, definitions));
    let names = tallies.iter().take(MAX_NAMED).map(|it| &*it.interface.name).collect::<Vec<_>>().join(", ");
    tallies.retain(|it| {
        hints.interface.as_ref().is_none_or(|name| name.eq_ignore_ascii_case(&it.interface.name))
    });
    let buses =
        tallies.iter().flat_map(|tally| tally.protocols.iter().map(move |&(it, frames)| (tally, it, frames)));
    let Some((Tally { interface, protocols }, definition, _)) = buses.max_by_key(|&(.., frames)| frames)
    else {
        return Err(match (&hints.interface, outline.map(Bus::protocol).or(hints.protocol)) {
            (Some(name), _) if !names.is_empty() => format!("there is no bus on `{name}`, only on: {names}"),
            (_, Some(protocol)) => format!("no frame is of the protocol {}", protocol.name),
            _ => "no frame is of a protocol that buslint knows".into(),
        });
    };
    let others: Vec<_> = tallies.iter().map(|it| &it.interface).filter(|other| *other != interface).collect();
    let joined = join(definition, &Sample::new(events, interface, hints), &others).map(|(_, events)| events);
    let has_others = joined.is_none() && !others.is_empty();
    // A file describes one bus, so it must name its interface if there are others.
    let hints = Hints {
        interface: hints.interface.clone().or(has_others.then(|| interface.name.clone())),
        ..hints.for_channel(&interface.name)
    };
    let mut sample = Sample::new(joined.as_ref().unwrap_or(events), interface, &hints);
    (sample.is_for_file, sample.outline) = (true, outline);
    let Written { frames, text, mut assumptions, bus } = write_bus_file(definition, &sample)?;
    if has_others {
        assumptions
            .push(format!("this is the busiest of several buses ({names}); learn each with `--channel`"));
    }
    for (other, _) in protocols.iter().filter(|(other, _)| other.protocol != definition.protocol) {
        assumptions.push(format!(
            "the interface also carries {0}; learn that with `--protocol {0}`",
            other.protocol.name
        ));
    }
    Ok(Learnt { interface: interface.name.clone(), frames, text, assumptions, bus })
}

fn tally(events: &EventBuffer, setup: &Setup, definitions: &[&'static Definition]) -> Vec<Tally> {
    let (mut announced, mut tallies) = (BTreeMap::new(), BTreeMap::new());
    for event in events.iter() {
        if let Event::Interface(interface) = event {
            announced.insert(interface.index, interface.clone());
        }
        let Event::Frame(frame) = event else { continue };
        let unnamed = || Interface::new(frame.interface, frame.interface.to_string(), frame.link_type);
        let interface = announced.entry(frame.interface).or_insert_with(unnamed);
        let Some((definition, ..)) = claim(setup, definitions, interface, &frame.payload()) else { continue };
        let Tally { protocols, .. } = tallies
            .entry(frame.interface)
            .or_insert_with(|| Tally { interface: interface.clone(), protocols: Vec::new() });
        match protocols.iter_mut().find(|(known, _)| known.protocol == definition.protocol) {
            Some((_, frames)) => *frames += 1,
            None => protocols.push((definition, 1)),
        }
    }
    tallies.into_values().collect()
}

/// A bus file that has been written from a sample and read back.
pub(super) struct Written {
    pub frames: u64,
    pub text: String,
    pub assumptions: Vec<String>,
    pub bus: Bus,
}

/// The hints, with what an outline says in the same matters.
pub(super) fn with_outline(hints: Hints, outline: Option<&Bus>) -> Hints {
    let Some(bus) = outline else { return hints };
    Hints { bitrate: bus.bitrate, data_bitrate: bus.data_bitrate, interface: bus.interface.clone(), ..hints }
}

/// What is wrong with most of a sample's frames under an outline's layout, if they are damaged.
fn misfit(sample: &Sample<'_>, outline: &Bus) -> Option<String> {
    let (decoder, mut misfits, mut frames) = (outline.decoder(), Misfits::default(), 0);
    for frame in sample.frames() {
        let payload = frame.payload();
        let Some(dissection) = decoder.dissect(&payload) else { continue };
        dissection
            .damage
            .inspect(|&damage| misfits.note(damage, frame.number, outline.settings.bytes(&payload)));
        frames += 1;
    }
    misfits.widespread(frames)
}

/// Reads the file back, so that a run without one is judged just as `learn` would have it.
pub(super) fn write_bus_file(definition: &Definition, sample: &Sample<'_>) -> Result<Written, String> {
    let title = definition.protocol.title;
    let not_learnt = |cause: String| format!("{title} could not be learnt: {cause}");
    if let Some(cause) = sample.outline.and_then(|outline| misfit(sample, outline)) {
        return Err(not_learnt(cause));
    }
    let draft = (definition.learn)(sample).map_err(not_learnt)?;
    let is_own = |payload: &Payload<'_>| {
        sample.outline.map_or((definition.claims)(payload), |bus| bus.settings.size(payload).is_some())
    };
    let frames = sample.records().filter(|seen| is_own(&seen.payload)).count() as u64;
    let mut text =
        format!("# Learnt by buslint from {frames} frames. Check each value against the design.\n");
    if sample.hints.interface.is_some() {
        text += &format!("interface = {}\n", quoted(&sample.interface.name));
    }
    text += &draft.text;
    if let Some(outline) = sample.outline.and_then(|bus| bus.outline.as_ref()) {
        text = Bus::fill_outline(outline, &text);
    }
    let bus = Bus::read("learnt", &text, sample.hints, &[definition.syntax()])
        .map_err(|error| not_learnt(error.cause))?;
    let given = if sample.outline.is_some() { "the bus file gives only a layout" } else { "no bus file" };
    let origin = format!("{given}: {title} was learnt from {}", counted(frames, "frame"));
    Ok(Written { frames, text, assumptions: std::iter::once(origin).chain(draft.assumptions).collect(), bus })
}
