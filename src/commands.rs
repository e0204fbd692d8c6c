//! One file for each command.

pub mod check;
pub mod convert;
pub mod decode;
pub mod demo;
pub mod design;
pub mod diff;
pub mod dissector;
pub mod extcap;
pub mod generate;
pub mod install_extcap;
pub mod interfaces;
pub mod learn;
pub mod monitor;
pub mod record;
pub mod rules;
pub mod simulate;
