//! The binary, as users and scripts run it.
#![cfg(test)]

mod bad_input;
mod baselines;
mod case_runner;
mod cases;
mod decode;
mod fieldbus;
#[cfg(unix)]
mod manual;
#[cfg(unix)]
mod outputs;
mod real;
mod run;
#[cfg(unix)]
mod serial;
mod several_buses;
mod vectors;
