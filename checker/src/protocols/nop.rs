//! NOP, the Node Ordering Protocol: nodes on a shared Ethernet send in a fixed order.

mod drift;
mod learn;
mod machine;
mod out_of_turn;
mod recovery;
mod repeat;
mod rules;
mod settings;
mod state;
mod view;

use std::sync::Arc;

use buslint_decoder::Payload;
use buslint_decoder::nop::Layout;

pub use settings::{Repeat, Settings};

use crate::bus_file::read_tables;
use crate::engine::Definition;

const REFERENCE_ETHERTYPE: u16 = 0x88B5;

pub(crate) static DEFINITION: Definition = Definition::new::<state::Nop>(
    &rules::PROTOCOL,
    read_tables::<settings::Tables>,
    learn::learn,
    |payload| matches!(payload, Payload::Ethernet(frame) if frame.ethertype == REFERENCE_ETHERTYPE),
    |_| Arc::new(Layout::default()),
);
