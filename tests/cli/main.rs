//! The binary, as users and scripts run it.
#![cfg(test)]

mod bad_input;
mod decode;
mod fieldbus;
mod real;
mod run;
mod vectors;
