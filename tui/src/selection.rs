//! The frames in view, for saving.

use std::collections::{BTreeMap, BTreeSet};

use buslint_decoder::{Event, EventBuffer, Frame, Interface};

use crate::followed::Heard;
use crate::panel_data::PanelData;
use crate::panels::frames::is_listed;
use crate::view::{Tab, View, position_of_frame};

/// The chosen frames, with a hole wherever one is left out, so that a check does not blame the bus for it.
pub(crate) fn events(
    data: &PanelData<'_>,
    view: &View,
    interfaces: &BTreeMap<u32, Interface>,
) -> EventBuffer {
    let mut events = EventBuffer::default();
    let mut begun = BTreeSet::new();
    let mut with_hole = BTreeSet::new();
    let mut previous = 0;
    for frame in candidates(data, view) {
        if frame.number != previous + 1 {
            with_hole.clone_from(&begun);
        }
        previous = frame.number;
        let interface = frame.interface;
        if !is_in_view(data, view, &frame) {
            with_hole.extend(begun.get(&interface));
        } else {
            if begun.insert(interface) {
                let unnamed = Interface::new(interface, interface.to_string(), frame.link_type);
                events.push(&Event::Interface(interfaces.get(&interface).unwrap_or(&unnamed)));
            }
            if with_hole.remove(&interface) {
                events.push(&Event::Hole { interface });
            }
            events.push(&Event::Frame(frame));
        }
        for note in data.frames.notes_after(frame.number) {
            if note.interface().map_or(!begun.is_empty(), |interface| begun.contains(&interface)) {
                events.push(note);
            }
        }
    }
    // Without the silence since the latest frame, a bus that has died would pass.
    let reaches_present = data.frames.latest().next_back().is_some_and(|latest| latest.number == previous);
    if let Some(bus) = data.bus.filter(|bus| bus.clock.timed && begun.contains(&bus.interface))
        && reaches_present
        && with_hole.is_empty()
    {
        events.push(&Event::End { time_ns: bus.last_ns });
    }
    events
}

fn candidates<'a>(data: &PanelData<'a>, view: &View) -> Vec<Frame<'a>> {
    if view.tab != Tab::Findings {
        return data.listed_frames().latest().collect();
    }
    let findings = data.findings();
    let Some(finding) = findings.get(view.chosen_finding(&findings)) else { return Vec::new() };
    let Some((first, last)) = finding.context.first().zip(finding.context.last()) else {
        return Vec::new();
    };
    data.frames.between(first.frame, last.frame)
}

fn is_in_view(data: &PanelData<'_>, view: &View, frame: &Frame<'_>) -> bool {
    match (view.tab, view.opened) {
        (Tab::Findings, _) => true,
        (_, Some(lane)) => {
            Heard::new(frame, data.snapshot).fields_if_from(lane).is_some() && is_listed(data, frame)
        }
        (Tab::Timeline | Tab::Plot, _) => {
            (view.window.start()..=view.window.end).contains(&position_of_frame(frame))
                && is_listed(data, frame)
        }
        _ => is_listed(data, frame),
    }
}
