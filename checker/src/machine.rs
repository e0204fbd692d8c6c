//! The trait of a reference state machine, and what is done once for all of them.

mod coverage;
mod field_check;
mod listener;
mod observer;
mod redundancy;
mod supervisor;
mod traits;

pub(crate) use listener::{Heard, Listener};
pub(crate) use observer::{Observer, Placement};
pub(crate) use redundancy::Redundancy;
pub(crate) use supervisor::{BusCheck, Supervisor};
pub(crate) use traits::{Awaited, Interruption, Machine, View};
