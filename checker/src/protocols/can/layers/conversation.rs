//! The layers as a reader of frames sees them: what each frame means, and the messages that they add up to.

use std::collections::BTreeMap;

use buslint_decoder::{Event, EventBuffer, Interface, LinkType, Payload};

use super::{LayerSettings, Layers, key_of};
use crate::engine::Setup;
use crate::learning::Sample;
use crate::outcome::Protocol;
use crate::parts::Roster;
use crate::protocols::can::Settings;
use crate::time::{LONGEST_NS, clamp_time};

/// The most interfaces that are followed.
const MAX_BUSES: usize = 64;

/// What a frame is to a protocol on top of CAN.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// That protocol.
    pub protocol: &'static Protocol,
    /// The node that sent it, where the protocol tells.
    pub node: Option<u32>,
    /// In words.
    pub meaning: String,
    /// The message that it completes, unless that is over 64 KiB.
    pub message: Option<Vec<u8>>,
}

/// Follows ISO-TP, J1939, NMEA 2000 and CANopen through a capture, and judges nothing.
pub struct Conversation<'a> {
    setup: &'a Setup,
    first_stretch: &'a EventBuffer,
    buses: BTreeMap<u32, (Layers, Roster<()>)>,
}

impl<'a> Conversation<'a> {
    /// A protocol that shows in `first_stretch` is followed from the first frame, and any other from its evidence on.
    pub fn new(setup: &'a Setup, first_stretch: &'a EventBuffer) -> Self {
        Self { setup, first_stretch, buses: BTreeMap::new() }
    }

    fn start(&self, index: u32) -> Layers {
        let mut settings = match self.setup.bus_file.buses.first() {
            Some(bus) => bus.settings().map(|own: &Settings| own.layers.clone()).unwrap_or_default(),
            None => LayerSettings::detecting(&self.setup.hints),
        };
        let interface = Interface::new(index, "", LinkType::SOCKETCAN);
        Layers::learn(&mut settings, &Sample::new(self.first_stretch, &interface, &self.setup.hints));
        let mut layers = Layers::new(&settings, 0);
        layers.step.explains = true;
        layers
    }

    /// Takes the capture's next event. `None` unless it is a frame of such a protocol.
    pub fn read(&mut self, event: &Event<'_>) -> Option<Reading> {
        let Event::Frame(frame) = event else {
            if matches!(event, Event::Dropped { .. } | Event::Hole { .. } | Event::Unreadable { .. }) {
                self.buses.values_mut().for_each(|(layers, _)| layers.interrupt());
            }
            return None;
        };
        let Payload::Can(can) = frame.payload() else { return None };
        if !self.buses.contains_key(&frame.interface) && self.buses.len() < MAX_BUSES {
            self.buses.insert(frame.interface, (self.start(frame.interface), Roster::default()));
        }
        let (layers, keys) = self.buses.get_mut(&frame.interface)?;
        layers.step.tolerance = if frame.timed { 0 } else { LONGEST_NS };
        layers.frame(key_of(&can, keys)?, &can, frame.number, clamp_time(frame.time_ns));
        layers.step.effects.clear();
        layers.step.reading.take()
    }
}
