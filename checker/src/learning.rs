//! What learners work with: a sample of traffic, statistics on it, and the draft that they return.

mod baseline;
mod clock;
mod draft;
mod fit;
mod misfits;
mod order;
mod parallel;
mod sample;
mod tick;
mod two_clocks;
mod usual;

pub(crate) use baseline::{Baseline, Window};
pub(crate) use draft::{Draft, Notes, likely_tick, round_to, round_up};
pub(crate) use fit::{BAUD_RATES, Fit, TRIAL_FRAMES, Transmission};
pub(crate) use misfits::{Misfits, hex};
pub(crate) use order::ring_order;
pub(crate) use parallel::map_in_parallel;
pub(crate) use sample::{Sample, Seen};
pub(crate) use two_clocks::TwoClocks;
pub(crate) use usual::{RARE_OVERLAPS, few_faults, usual_max, usual_max_by_node};
