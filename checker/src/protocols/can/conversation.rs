//! The layers as a reader of frames sees them: what each frame means, and the messages that they add up to.

use std::collections::BTreeMap;

use buslint_decoder::{Event, EventBuffer, Frame, Interface, LinkType, Payload};

use super::layers::{LayerSettings, Layers};
use super::settings::Settings;
use crate::bus_file::MAX_BUSES;
use crate::engine::Setup;
use crate::learning::Sample;
use crate::outcome::Reading;
use crate::time::{LONGEST_NS, clamp_time};

/// Follows ISO-TP, J1939, NMEA 2000 and CANopen through a capture, and judges nothing.
pub struct Conversation<'a> {
    setup: &'a Setup,
    learning_window: &'a EventBuffer,
    buses: BTreeMap<u32, Layers>,
    /// The interfaces that have been announced.
    names: BTreeMap<u32, String>,
}

impl<'a> Conversation<'a> {
    /// A protocol that shows in `learning_window` is followed from the first frame, and any other from its evidence on.
    pub fn new(setup: &'a Setup, learning_window: &'a EventBuffer) -> Self {
        Self { setup, learning_window, buses: BTreeMap::new(), names: BTreeMap::new() }
    }

    fn start(&self, index: u32) -> Layers {
        let name = self.names.get(&index).cloned().unwrap_or_else(|| index.to_string());
        let declared = self.setup.buses_on(&name).find_map(|(_, bus)| bus.settings::<Settings>());
        let mut settings = match declared {
            Some(declared) => declared.layers.clone(),
            None if self.setup.bus_file.buses.is_empty() => LayerSettings::detecting(&self.setup.hints),
            None => LayerSettings::default(),
        };
        let interface = Interface::new(index, "", LinkType::SOCKETCAN);
        Layers::learn(&mut settings, &Sample::new(self.learning_window, &interface, &self.setup.hints));
        Layers::explaining(&settings)
    }

    /// Takes the capture's next event. `None` unless it is a frame of such a protocol.
    pub fn read(&mut self, event: &Event<'_>) -> Option<Reading> {
        match event {
            Event::Frame(frame) => return self.frame(frame),
            Event::Interface(interface) => {
                self.names.insert(interface.index, interface.name.clone());
            }
            Event::Dropped { .. } | Event::Hole { .. } | Event::Unreadable { .. } => {
                for layers in self.buses.values_mut() {
                    layers.interrupt(u64::MAX);
                }
            }
            _ => {}
        }
        None
    }

    fn frame(&mut self, frame: &Frame<'_>) -> Option<Reading> {
        let Payload::Can(can) = frame.payload() else { return None };
        if !self.buses.contains_key(&frame.interface) && self.buses.len() < MAX_BUSES {
            self.buses.insert(frame.interface, self.start(frame.interface));
        }
        let layers = self.buses.get_mut(&frame.interface)?;
        layers.step.tolerance = if frame.timed { 0 } else { LONGEST_NS };
        layers.listen(&can, frame.number, clamp_time(frame.time_ns))
    }
}
