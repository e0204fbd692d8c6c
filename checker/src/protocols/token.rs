//! The controller token bus: fixed frames, and a monitor that runs the bus by an explicit or a virtual token.

mod design;
mod explicit;
mod extras;
mod frame_time;
mod hyper_cycle;
mod intervals;
mod learn;
mod machine;
mod monitor;
mod nodes;
mod pace;
mod passing;
mod rules;
mod scheduled;
mod sent;
mod settings;
mod view;

use std::sync::Arc;

use buslint_decoder::token::{Layout, TAP};

pub use pace::Pace;
pub use settings::{Mode, Settings};

use crate::bus_file::read_tables;
use crate::engine::{Definition, WindowSize, trial};
use crate::time::SECOND;

pub(crate) static DEFINITION: Definition = Definition {
    window: WindowSize { frames: 32_768, live_ns: 3 * SECOND },
    serial_line: || settings::line_of(&Layout::default(), 8),
    ..Definition::new::<machine::Token>(
        &rules::PROTOCOL,
        read_tables::<settings::Tables>,
        |sample| learn::learn(sample, &|draft| trial(&DEFINITION, sample, draft)),
        |payload| TAP.record(payload).is_some(),
        |_| Arc::new(Layout::default()),
    )
};
