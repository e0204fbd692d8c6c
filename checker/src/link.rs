//! One interface, under whatever protocol: its clock, drops, errors, silence and load.

mod error_rate;
mod health;
mod load;
pub(crate) mod rules;
mod silence;
mod unread;

pub(crate) use health::{Condition, Link};
pub(crate) use load::LoadWindow;
pub(crate) use silence::{INTERFACE_SKEW, Silence, Witness};
pub(crate) use unread::unread_link_type;
