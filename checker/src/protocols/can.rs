//! Plain CAN: each message must keep coming, on time and in sequence.

mod checksum;
mod content;
mod conversation;
mod counter;
mod design;
mod devices;
mod drops;
mod features;
mod layers;
mod learn;
mod load;
mod machine;
mod on_layers;
mod parse;
mod power;
mod range;
mod rate;
mod response;
mod rhythm;
mod rules;
mod settings;
mod timeouts;
mod view;
mod watch;

use buslint_decoder::Payload;

pub use checksum::PayloadChecksum;
pub use conversation::Conversation;
pub use counter::Counter;

pub use settings::{Message, Settings};

use crate::engine::{Definition, WindowSize};
pub use crate::outcome::Reading;
use crate::time::SECOND;

pub(crate) static DEFINITION: Definition = Definition {
    window: WindowSize { frames: usize::MAX, live_ns: 10 * SECOND },
    complete: learn::complete,
    baseline: Some(|| Box::<learn::CanBaseline>::default()),
    ..Definition::new::<machine::Can>(
        &rules::PROTOCOL,
        parse::read,
        learn::learn,
        |payload| matches!(payload, Payload::Can(_)),
        |hints| design::decoder(hints.dbc_for(None).as_ref()),
    )
};
