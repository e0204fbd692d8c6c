//! Running measurements of bounded size, and the limits that keep a run's memory bounded.

mod budget;
mod extremes;
mod histogram;
mod nearest;
mod spread;
mod subject_index;
mod traffic;

pub use budget::MAX_LANES;
pub(crate) use budget::{Budget, MAX_DETAILED};
pub(crate) use extremes::{Extremes, percentile};
pub(crate) use histogram::Histogram;
pub(crate) use nearest::Nearest;
pub(crate) use spread::{LEAST_SENDERS, are_losses_spread};
pub(crate) use subject_index::SubjectIndex;
pub(crate) use traffic::{FRAMES_BEFORE, Traffic};
