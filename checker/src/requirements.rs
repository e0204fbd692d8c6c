//! Judges users' requirements. They hear each frame after its bus's machine, all buses in order of time.
//!
//! The [`Monitor`] wakes only the requirements that a frame can matter to. Each has a `Case` for every key of its
//! `per`, or else one, and a case has a scope, a pattern, and what `prev` and `seen` remember. Nothing excuses a
//! requirement's breach, so it goes straight to the tally.

mod answer;
mod case;
mod filter;
mod hold;
mod machine;
mod monitor;
mod pace;
mod pattern;
mod present;
mod progress;
mod referee;
mod routes;
mod running;
mod scope;
mod sequence;
mod state;
mod summary;
mod timers;
mod view;

pub use filter::Filter;
pub(crate) use monitor::Monitor;
