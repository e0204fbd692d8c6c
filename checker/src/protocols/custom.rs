//! A protocol of the user's own. The bus file describes its frames, and requirements are its state machine.

mod machine;
mod settings;
mod sizes;

use std::sync::Arc;

use buslint_decoder::can::Plain;

pub use settings::Settings;

use crate::bus_file::read_tables;
use crate::engine::{CANNOT_LEARN_CUSTOM, Definition};
use crate::outcome::{Protocol, field_rules};

static PROTOCOL: Protocol = Protocol {
    detectable: false,
    has_carrier: true,
    is_custom: true,
    ..Protocol::new("custom", "custom", field_rules::RULES)
};

pub(crate) static DEFINITION: Definition = Definition::new::<machine::Custom>(
    &PROTOCOL,
    read_tables::<settings::Tables>,
    |_| Err(CANNOT_LEARN_CUSTOM.into()),
    |_| true,
    |_| Arc::new(Plain),
);
