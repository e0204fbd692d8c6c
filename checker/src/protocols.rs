//! Each protocol's settings, as a bus file gives them. Its rules, machine and learner live beside them.

pub mod can;
pub mod custom;
pub mod ethercat;
pub mod fifo_can;
pub mod hybrid;
pub mod itp;
pub mod mstp;
pub mod nop;
pub mod powerlink;
pub mod token;
