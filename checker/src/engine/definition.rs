//! All that the engine needs to know about a protocol.

use std::sync::Arc;

use buslint_decoder::serial::Line;
use buslint_decoder::{Decoder, Payload};

use crate::bus_file::{Bus, Hints, ReadTables};
use crate::learning::{Baseline, Draft, Sample};
use crate::machine::{BusCheck, Machine, Placement, Supervisor};
use crate::outcome::Protocol;
use crate::time::SECOND;

/// How much of a bus is held back to learn from.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WindowSize {
    pub frames: usize,
    /// On a live bus, the longest time.
    pub live_ns: i64,
}

#[derive(Debug)]
pub(crate) struct Definition {
    pub protocol: &'static Protocol,
    /// Reads its tables of a bus file.
    pub read: ReadTables,
    /// Learns the bus that a sample implies, or says why it cannot.
    pub learn: fn(&Sample<'_>) -> Result<Draft, String>,
    /// Learns a bus file from whole runs. Without one, `learn`'s best draft is taken.
    pub baseline: Option<fn() -> Box<dyn Baseline>>,
    pub start: fn(Placement<'_>) -> Option<Box<dyn BusCheck>>,
    /// Whether a frame could be one of its own under the reference layout.
    pub claims: fn(&Payload<'_>) -> bool,
    /// The decoder to use when there is no bus file.
    pub decoder: fn(&Hints) -> Arc<dyn Decoder>,
    /// The same for cutting frames from a serial line's bytes.
    pub serial_line: fn() -> Option<Line>,
    pub window: WindowSize,
    /// Learns what a bus file leaves open, and says what it assumed.
    pub complete: fn(&mut Bus, &Sample<'_>) -> Vec<String>,
    /// Whether two interfaces are the two directions of one bus. `None` if they never are.
    pub are_one_bus: Option<fn(&Sample<'_>, &Sample<'_>) -> bool>,
}

impl Definition {
    /// A protocol that is checked by `M`, on one interface at a time.
    pub const fn new<M: Machine>(
        protocol: &'static Protocol,
        read: ReadTables,
        learn: fn(&Sample<'_>) -> Result<Draft, String>,
        claims: fn(&Payload<'_>) -> bool,
        decoder: fn(&Hints) -> Arc<dyn Decoder>,
    ) -> Self {
        Self {
            protocol,
            read,
            learn,
            start: |placement| Some(Box::new(Supervisor::<M>::new(placement.bus.settings()?, placement))),
            claims,
            decoder,
            baseline: None,
            serial_line: || None,
            // Hundreds of rounds of a large ring, and no longer than a user cares to wait.
            window: WindowSize { frames: 32_768, live_ns: 2 * SECOND },
            complete: |_, _| Vec::new(),
            are_one_bus: None,
        }
    }

    /// Whether frames may be taken for its own when there is no bus file.
    pub fn is_candidate(&self, hints: &Hints) -> bool {
        hints.protocol.map_or(self.protocol.detectable, |named| self.protocol.carries(named))
    }
}

/// The protocol that a frame is taken for when there is no bus file.
pub(super) fn detect(
    definitions: &[&'static Definition],
    hints: &Hints,
    payload: &Payload<'_>,
) -> Option<&'static Definition> {
    definitions
        .iter()
        .copied()
        .find(|definition| definition.is_candidate(hints) && (definition.claims)(payload))
}
