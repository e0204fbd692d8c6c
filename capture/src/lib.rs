//! Capture files, pipes and interfaces as a stream of borrowed, time-stamped link frames.

mod can;
mod event;
mod frame;
mod payload;

pub use can::CanFrame;
pub use event::{Event, EventBuffer, Interface};
pub use frame::{Frame, LinkType, TIME_LIMIT_NS};
pub use payload::{Ethernet, Payload};
