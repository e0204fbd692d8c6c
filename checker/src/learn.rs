//! Learning a bus from its traffic.

mod draft;
mod fit;
mod order;
mod sample;

use std::collections::BTreeMap;

use buslint_decoder::{Event, EventBuffer, Interface, Payload};

pub(crate) use draft::{Draft, round_to, round_up};
pub(crate) use fit::{Burst, Fit, usual_max, usual_max_by_node};
pub(crate) use order::ring_order;
pub(crate) use sample::Sample;

use crate::{Bus, Hints, Protocol};

/// The most memory, in bytes, that a first stretch takes.
pub const STRETCH_MEMORY: usize = 10 << 20;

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

/// Learns the one bus in `events`, or the one on the interface that `hints` name.
/// The error says what is missing.
pub fn learn(events: &EventBuffer, hints: &Hints) -> Result<Learnt, String> {
    let mut buses = interfaces_of(events, |payload| claim(hints, payload));
    let names = buses.iter().take(16).map(|(interface, _)| &*interface.name).collect::<Vec<_>>().join(", ");
    buses.retain(|(interface, _)| {
        hints.interface.as_ref().is_none_or(|name| name.eq_ignore_ascii_case(&interface.name))
    });
    let frames =
        |interface: &Interface| events.frames().filter(|frame| frame.interface == interface.index).count();
    let busiest = buses.iter().take(crate::engine::MAX_BUSES).max_by_key(|(interface, _)| frames(interface));
    let Some((interface, first)) = busiest else {
        return Err(match (&hints.interface, hints.protocol) {
            (Some(name), _) if !names.is_empty() => format!("there is no bus on `{name}`, only on: {names}"),
            (_, Some(protocol)) => format!("no frame is of the protocol {}", protocol.name),
            _ => "no frame is of a protocol that buslint knows".into(),
        });
    };
    // A file describes one bus, so it must name its interface if there are others.
    let hints = Hints {
        interface: hints.interface.clone().or((buses.len() > 1).then(|| interface.name.clone())),
        ..hints.clone()
    };
    let mut sample = Sample::new(events, interface, &hints);
    sample.is_for_file = true;
    let mut learnt = sample.learn(sample.protocol().unwrap_or(first))?;
    if buses.len() > 1 {
        learnt
            .assumptions
            .push(format!("this is the busiest of several buses ({names}); learn each with `--channel`"));
    }
    Ok(learnt)
}

/// The protocol that a frame is taken for when there is no bus file.
pub(crate) fn claim(hints: &Hints, payload: &Payload<'_>) -> Option<&'static Protocol> {
    match hints.protocol {
        Some(protocol) => (protocol.claims)(payload).then_some(protocol),
        None => Protocol::detect(payload),
    }
}

/// The interfaces on which some frame is claimed, each with the first claim.
pub(crate) fn interfaces_of<C>(
    events: &EventBuffer,
    claim: impl Fn(&Payload<'_>) -> Option<C>,
) -> Vec<(Interface, C)> {
    let (mut announced, mut buses) = (BTreeMap::new(), BTreeMap::new());
    for event in events.iter() {
        match event {
            Event::Interface(interface) => drop(announced.insert(interface.index, interface)),
            Event::Frame(frame) if !buses.contains_key(&frame.interface) => {
                if let Some(first) = claim(&frame.payload()) {
                    let unnamed =
                        || Interface::new(frame.interface, frame.interface.to_string(), frame.link_type);
                    let interface =
                        announced.get(&frame.interface).map_or_else(unnamed, |&known| known.clone());
                    buses.insert(frame.interface, (interface, first));
                }
            }
            _ => {}
        }
    }
    buses.into_values().collect()
}
