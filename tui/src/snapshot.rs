//! The engine's latest outcome, with the means to decode its frames.

use std::collections::BTreeMap;
use std::sync::Arc;

use buslint_checker::{Engine, Outcome, Setup};
use buslint_decoder::{Decoder, Frame};

#[derive(Clone)]
pub(crate) struct Snapshot {
    pub outcome: Outcome,
    /// By interface.
    decoders: BTreeMap<u32, Arc<dyn Decoder>>,
}

impl Default for Snapshot {
    fn default() -> Self {
        Self { outcome: Engine::new(Setup::default()).snapshot(), decoders: BTreeMap::new() }
    }
}

impl Snapshot {
    /// `interfaces` are those that the source has announced.
    pub fn new(outcome: Outcome, engine: &Engine, interfaces: impl Iterator<Item = u32>) -> Self {
        let mut decoders = BTreeMap::new();
        for interface in interfaces.chain(outcome.buses.iter().map(|bus| bus.interface)) {
            if !decoders.contains_key(&interface) {
                decoders.extend(engine.decoder(interface).map(|decoder| (interface, decoder)));
            }
        }
        Self { outcome, decoders }
    }

    pub fn decoder(&self, interface: u32) -> Option<&dyn Decoder> {
        self.decoders.get(&interface).map(Arc::as_ref)
    }

    /// Whether a frame is listed with the bus on this interface. A bus that is alone may have several.
    pub fn is_on_bus(&self, frame: &Frame<'_>, interface: u32) -> bool {
        frame.interface == interface || self.outcome.buses.len() < 2
    }
}
