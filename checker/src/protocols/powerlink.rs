//! Ethernet POWERLINK V2: a managing node (MN) polls controlled nodes (CNs) in a fixed cycle.

mod absence;
mod asynchronous;
mod boot;
mod cycle;
mod learn;
mod machine;
mod polls;
mod rules;
mod settings;
mod state;
mod view;

use std::sync::Arc;

use buslint_decoder::powerlink::{Dissector, carrier};

pub use settings::Settings;

use crate::bus_file::read_tables;
use crate::engine::{Definition, WindowSize};
use crate::time::SECOND;

pub(crate) static DEFINITION: Definition = Definition {
    window: WindowSize { frames: 16_384, live_ns: 2 * SECOND },
    are_one_bus: Some(learn::are_one_bus),
    ..Definition::new::<state::Powerlink>(
        &rules::PROTOCOL,
        read_tables::<settings::Tables>,
        learn::learn,
        |payload| carrier(payload).is_some(),
        |_| Arc::new(Dissector),
    )
};
