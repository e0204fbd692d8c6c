//! Learns plain CAN: which messages are periodic, and which carry a rolling counter or a checksum.

mod baseline;
mod checksum;
mod counter;
mod draft;
mod guesses;
mod lookalikes;
mod messages;
mod period;
mod schedule;
mod series;
mod steps;

use std::collections::BTreeMap;
use std::sync::Arc;

use buslint_decoder::j1939::PRIORITY_MASK;

pub(super) use baseline::CanBaseline;
pub(super) use draft::learn;
use messages::{lost_share, messages, summary};
use series::Traffic;

use super::devices::Devices;
use super::layers::{LayerSettings, Layers, at_each_priority};
use super::parse::from_dbc;
use super::settings::{Message, Origin, Settings};
use crate::bus_file::Bus;
use crate::learning::Sample;
use crate::outcome::Subject;

/// Learns what neither the bus file nor a DBC says, and returns what was assumed.
pub(super) fn complete(bus: &mut Bus, sample: &Sample<'_>) -> Vec<String> {
    let Some(mut settings) = bus.settings::<Settings>().cloned() else { return Vec::new() };
    // A DBC's promises go with a device to its next address, as those of a bus file do.
    if settings.learns && settings.dbc.is_some() && settings.devices.listed.is_empty() {
        settings.devices = Devices::that_move(sample);
    }
    settings.devices.begin(sample);
    let mut assumptions = settings.devices.moves();
    if settings.has_open_messages() {
        assumptions.extend(complete_messages(&mut settings, sample));
    }
    bus.settings = Arc::new(settings);
    assumptions
}

fn complete_messages(settings: &mut Settings, sample: &Sample<'_>) -> Option<String> {
    if !sample.has_bus_file {
        settings.layers = LayerSettings::detecting(sample.hints);
    }
    Layers::learn(&mut settings.layers, sample);
    let layers = Layers::new(&settings.layers, 0);
    let traffic = series::series(sample, &layers, &mut settings.devices.clone());
    add_groups(settings, &traffic, &layers);
    drop_unkept_periods(settings, &traffic, sample.tolerance);
    if !settings.learns {
        return None;
    }
    let mut learnt = messages(sample, &traffic, settings.jitter);
    settings.lost_share = lost_share(&traffic, sample.tolerance);
    if settings.lost_share.is_some() {
        // The few messages that chance has spared would be blamed for the recorder.
        for message in &mut learnt {
            message.period_ns = None;
            message.counter = None;
        }
    }
    let summary = summary(&learnt);
    add_learnt(settings, learnt);
    Some(summary)
}

/// A period that a DBC does not promise holds only if the traffic keeps it.
fn drop_unkept_periods(settings: &mut Settings, traffic: &Traffic<'_>, tolerance: i64) {
    for message in settings.messages.iter_mut().filter(|message| message.is_period_doubtful()) {
        let Some(period) = message.period_ns else { continue };
        let is_default = message.origin == Origin::DbcDefault;
        match traffic.messages.find(message.subject()) {
            Some(member) if period::is_kept(&member.state, period, is_default, tolerance) => continue,
            Some(_) => settings.unkept.push((message.subject(), period)),
            None if is_default => {}
            None => continue,
        }
        message.period_ns = None;
        message.origin = Origin::Open;
    }
}

fn add_learnt(settings: &mut Settings, learnt: Vec<Message>) {
    let mut known: BTreeMap<_, _> = settings.messages.drain(..).map(|it| (it.subject(), it)).collect();
    for message in learnt {
        let entry =
            known.entry(message.subject()).or_insert_with(|| Message { length: None, ..message.clone() });
        if entry.origin == Origin::Open {
            entry.period_ns = message.period_ns;
            entry.is_hunch = message.is_hunch;
            entry.jitter = message.jitter;
            entry.event |= message.event;
        }
        entry.counter = message.counter;
        entry.checksum = message.checksum;
    }
    settings.messages = known.into_values().collect();
}

/// A J1939 DBC's message stands for its parameter group, so each identifier that has it takes the DBC's place.
fn add_groups(settings: &mut Settings, traffic: &Traffic<'_>, layers: &Layers) {
    let Some(dbc) = settings.dbc.clone() else { return };
    let seen = &traffic.messages;
    let mut known: BTreeMap<_, _> = settings.messages.drain(..).map(|it| (it.subject(), it)).collect();
    let mut ids: Vec<_> = seen.iter().map(|member| member.subject).collect();
    for &id in &traffic.transferred {
        let Some(group) = dbc.message(id, true) else { continue };
        let is_promised = from_dbc(group, settings.jitter).origin == Origin::Declared;
        if is_promised && at_each_priority(id).all(|other| seen.position(other).is_none()) {
            ids.push(Subject::can(id | group.id & PRIORITY_MASK, true));
        }
    }
    for &id in &ids {
        let Some(group) = dbc.message(id.short_number(), matches!(id, Subject::ExtendedId(_))) else {
            continue;
        };
        if !settings.learns || group.id == id.short_number() {
            continue;
        }
        let original = Subject::can(group.id, true);
        if seen.position(original).is_none() && !ids.contains(&original) {
            known.remove(&original);
        }
        known.insert(id, Message { id: id.short_number(), sender: None, ..from_dbc(group, settings.jitter) });
    }
    for message in known.values_mut().filter(|it| !it.is_listed && layers.role(it.subject()).is_transfer) {
        message.length = None;
        if message.origin == Origin::Declared {
            // The promise holds, but the layer may also send on this identifier in between.
            message.event = true;
        } else {
            message.period_ns = None;
            message.origin = Origin::Open;
        }
    }
    settings.messages = known.into_values().collect();
}
