//! A model of the nodes of each protocol. A new one is a module and a line of the registry.
//!
//! Its `ENTRY` has its faults, its example and a `Model`, whose `step` sends the next few frames and offers each fault
//! wherever it could happen. Once it is in `REGISTRY`, the tests include it.

mod can;
mod ethercat;
mod fifo_can;
mod hybrid;
mod itp;
mod layers;
mod mstp;
mod nop;
mod powerlink;
mod token;

use std::any::Any;

use buslint_checker::{Bus, Protocol, Quantity};

use crate::fault::{DROP, SILENCE, TIME_STEP};
use crate::link::SimulatedLink;
use crate::{Error, Fault};

pub(crate) static REGISTRY: &[&Entry] = &[
    &nop::ENTRY,
    &itp::ENTRY,
    &fifo_can::ENTRY,
    &hybrid::ENTRY,
    &token::ENTRY,
    &can::ENTRY,
    &powerlink::ENTRY,
    &mstp::ENTRY,
    &ethercat::ENTRY,
    &layers::isotp::ENTRY,
    &layers::j1939::ENTRY,
    &layers::nmea2000::ENTRY,
    &layers::canopen::ENTRY,
];

/// All the nodes of one bus.
pub(crate) trait Model: Send {
    /// Sends the next few frames. It calls [`SimulatedLink::next_round`] as each round begins, and offers each fault
    /// wherever it could happen and be seen. A fault that is never offered is refused before the run.
    fn step(&mut self, link: &mut SimulatedLink) -> Result<(), Error>;

    /// What the nodes have measured and no capture shows.
    fn figures(&self) -> Vec<(String, Quantity)> {
        Vec::new()
    }
}

type ModelResult = Result<Box<dyn Model>, Error>;

/// What the simulator knows about a protocol.
pub(crate) struct Entry {
    pub protocol: &'static str,
    /// The faults of this protocol only. [`faults`] adds those that all protocols share.
    pub faults: &'static [&'static Fault],
    pub examples: &'static [ExampleSpec],
    pub model: fn(&Bus, &mut SimulatedLink) -> ModelResult,
}

/// The constant data that an [`Example`](crate::Example) is built from.
#[derive(Debug)]
pub(crate) struct ExampleSpec {
    pub name: &'static str,
    pub bus_file: &'static str,
    pub frames: u64,
    /// Injections, as text.
    pub faults: &'static [&'static str],
    /// What durations are multiplied by in the slow variant, and its bit rate.
    pub slowed: (i64, u64),
    /// The slow variant's faults, which the bus must recover from.
    pub slow_faults: &'static [&'static str],
}

/// The faults that can be injected into a protocol's traffic.
pub fn faults(protocol: &Protocol) -> Vec<&'static Fault> {
    let own = find(protocol).map(|entry| entry.faults);
    own.map(|own| own.iter().copied().chain([&SILENCE, &DROP, &TIME_STEP]).collect()).unwrap_or_default()
}

/// The protocol whose traffic and [`faults`] a bus gets: its own, or for a CAN bus that lists no
/// messages, its first layer.
pub fn simulated_protocol(bus: &Bus) -> &'static Protocol {
    let can =
        bus.settings::<buslint_checker::protocols::can::Settings>().filter(|can| can.messages.is_empty());
    can.and_then(|can| can.layers().next()).unwrap_or(bus.protocol())
}

pub(crate) fn find(protocol: &Protocol) -> Option<&'static Entry> {
    REGISTRY.iter().copied().find(|entry| entry.protocol == protocol.name())
}

fn settings<S: Any + Clone>(bus: &Bus) -> Result<S, Error> {
    bus.settings().cloned().ok_or_else(|| Error("the bus is of another protocol".into()))
}

/// Node numbers up to `highest` that are not `taken`, the likeliest mistakes first.
fn unused_nodes(highest: u32, taken: impl Fn(u32) -> bool + Clone) -> impl Iterator<Item = u32> + Clone {
    (1..=highest.min(u16::MAX.into())).chain([0]).filter(move |&node| !taken(node))
}
