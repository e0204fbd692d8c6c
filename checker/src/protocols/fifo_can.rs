//! FIFO CAN: the identifier counts lost arbitrations, so that the bus is a queue.

mod classes;
mod design;
mod history;
mod learn;
mod machine;
mod queueing;
mod rules;
mod settings;
mod view;

use std::sync::Arc;

use buslint_decoder::Payload;
use buslint_decoder::fifo_can::Layout;

pub use settings::{Settings, Stream};

use crate::bus_file::read_tables;
use crate::engine::{Definition, WindowSize, trial};
use crate::time::SECOND;

pub(crate) static DEFINITION: Definition = Definition {
    window: WindowSize { frames: 65_536, live_ns: 3 * SECOND },
    ..Definition::new::<machine::FifoCan>(
        &rules::PROTOCOL,
        read_tables::<settings::Tables>,
        |sample| learn::learn(sample, &|draft| trial(&DEFINITION, sample, draft)),
        |payload| matches!(payload, Payload::Can(_)),
        |_| Arc::new(Layout::default()),
    )
};
