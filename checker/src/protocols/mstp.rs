//! BACnet MS/TP: masters on RS-485 pass a token up through their addresses.

mod exchange;
mod learn;
mod machine;
mod ring;
mod rules;
mod settings;
mod state;
mod view;

use std::sync::Arc;

use buslint_decoder::mstp::{Dissector, Recorded};

pub use settings::Settings;

use crate::bus_file::read_tables;
use crate::engine::{Definition, WindowSize};
use crate::time::SECOND;

pub(crate) static DEFINITION: Definition = Definition {
    window: WindowSize { frames: 8192, live_ns: 5 * SECOND },
    serial_line: || Some(settings::serial_line()),
    ..Definition::new::<state::Mstp>(
        &rules::PROTOCOL,
        read_tables::<settings::Tables>,
        learn::learn,
        |payload| Recorded::of(payload).is_some(),
        |_| Arc::new(Dissector),
    )
};
