//! The binary, as users and scripts run it.
#![cfg(test)]

mod adapters;
mod bad_input;
mod baselines;
mod case_runner;
mod cases;
mod convert;
mod convert_peers;
mod custom;
mod decode;
mod ethercat;
mod fieldbus;
mod framings;
#[cfg(unix)]
mod manual;
#[cfg(unix)]
mod outputs;
mod ranges;
mod real;
mod run;
#[cfg(unix)]
mod serial;
mod several_buses;
mod triage;
mod vectors;
