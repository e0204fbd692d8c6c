//! One file for each command.

pub mod check;
pub mod decode;
pub mod design;
pub mod learn;
pub mod rules;
