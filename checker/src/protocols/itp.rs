//! ITP, Implicit Token Passing: every node sends in every cycle, and silence passes the turn on.

mod learn;
mod load;
mod machine;
mod rules;
mod settings;
mod turns;
mod view;

use std::sync::Arc;

use buslint_decoder::itp::{Layout, TAP};

pub use settings::Settings;

use crate::bus_file::read_tables;
use crate::engine::Definition;

pub(crate) static DEFINITION: Definition = Definition {
    serial_line: || settings::line_of(&Layout::default()),
    ..Definition::new::<turns::Itp>(
        &rules::PROTOCOL,
        read_tables::<settings::Tables>,
        learn::learn,
        |payload| TAP.record(payload).is_some(),
        |_| Arc::new(Layout::default()),
    )
};
