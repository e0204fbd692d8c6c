//! The simulator against the checker, on random bus files. `BUSLINT_CASES` sets how many for each protocol,
//! `BUSLINT_FIRST_CASE` where they start, and `BUSLINT_PROTOCOL` picks one example by its name.
#![cfg(test)]

mod buses;
mod cases;
mod conforming;
mod edits;
mod faults;
mod files;
mod learning;
mod mutations;
mod own_formats;
mod papers;
mod queueing;
#[allow(dead_code, reason = "the tests need only a part of it")]
#[path = "../../src/random.rs"]
mod random;
mod recorders;
mod traffic;
mod verdicts;
