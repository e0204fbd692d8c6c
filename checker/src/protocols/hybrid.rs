//! Hybrid slots: a TDMA cycle with CAN arbitration inside each slot, hard frames first.

mod clock;
mod design;
mod free_running;
mod heard;
mod learn;
mod machine;
mod receiver;
mod rules;
mod schedule;
mod settings;
mod slots;
mod stamps;
mod tdma;
mod view;

use std::sync::Arc;

use buslint_decoder::{Payload, can};

pub use settings::{Settings, Slot, Zones};

use crate::bus_file::read_tables;
use crate::engine::{Definition, WindowSize};
use crate::time::SECOND;

pub(crate) static DEFINITION: Definition = Definition {
    window: WindowSize { frames: 65_536, live_ns: 3 * SECOND },
    ..Definition::new::<slots::Hybrid>(
        &rules::PROTOCOL,
        read_tables::<settings::Tables>,
        learn::learn,
        |payload| matches!(payload, Payload::Can(_)),
        |_| Arc::new(can::Plain),
    )
};
