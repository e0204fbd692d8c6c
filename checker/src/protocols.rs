//! Each protocol's settings, as a bus file gives them. Its rules, machine and learner live beside them.

pub mod can;
pub mod fifo_can;
pub mod hybrid;
pub mod itp;
pub mod mstp;
pub mod nop;
pub mod powerlink;
mod ring;
pub mod token;

use crate::Protocol;

pub(crate) static REGISTRY: &[&Protocol] = &[
    &nop::PROTOCOL,
    &itp::PROTOCOL,
    &fifo_can::PROTOCOL,
    &hybrid::PROTOCOL,
    &token::PROTOCOL,
    &can::PROTOCOL,
    &powerlink::PROTOCOL,
    &mstp::PROTOCOL,
];
