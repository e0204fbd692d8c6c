//! The live commands, end to end: on pipes, on a veth pair, on vcan in a guest, and on a terminal.
//!
//! No test depends on how fast the machine is: each waits for what it needs, and the limits are only there to
//! end a test that hangs.

#![cfg(test)]
#![cfg(target_os = "linux")]

mod can;
mod ethernet;
mod extcap;
mod gateway;
mod modbus;
mod pipe;
mod record;
mod several;
mod signals;
mod support;
mod terminal;
mod tmux;
