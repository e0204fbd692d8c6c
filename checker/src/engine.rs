//! Routes frames to links and machines, and puts the verdict together.

mod backlog;
mod best_draft;
mod definition;
mod learn;
mod learn_file;
mod merge;
mod outcome;
mod plan;
mod router;
mod run;
mod setup;
mod trial;
mod window_buses;

pub use backlog::STRETCH_MEMORY;
pub(crate) use definition::{Definition, Stretch};
pub(crate) use learn_file::learn_bus_file;
pub use learn_file::{Learnt, ReadRun};
pub use run::Engine;
pub use setup::{Bound, Setup};
pub(crate) use trial::trial;
