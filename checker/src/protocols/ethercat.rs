//! EtherCAT: a master sends every frame through a line of slaves, which change it on its way back.

mod learn;
mod line;
mod machine;
mod outline;
mod pairs;
mod period;
mod rules;
mod settings;
mod slave;
mod states;
mod status;
mod streams;
mod unjudged;
mod view;

use std::sync::Arc;

use buslint_decoder::ethercat::{Dissector, carrier};

pub use settings::{DeclaredStream, Settings, StreamKey};

use crate::bus_file::read_tables;
use crate::engine::{Definition, WindowSize};
use crate::time::MILLISECOND;

pub(crate) static DEFINITION: Definition = Definition {
    // The machine learns as it goes, so only the clock is measured beforehand.
    window: WindowSize { frames: 8192, live_ns: 200 * MILLISECOND },
    ..Definition::new::<machine::Ethercat>(
        &rules::PROTOCOL,
        read_tables::<settings::Tables>,
        learn::learn,
        |payload| carrier(payload).is_some(),
        |_| Arc::new(Dissector),
    )
};
