//! Routes frames to links and machines, and puts the verdict together.

mod backlog;
mod best_draft;
mod checkpoint;
mod definition;
mod learn;
mod learn_file;
mod merge;
mod outcome;
mod plan;
mod range;
mod router;
mod run;
mod setup;
mod trial;
mod window_buses;

pub use backlog::WINDOW_MEMORY;
pub use checkpoint::Checkpoint;
pub(crate) use definition::{Definition, WindowSize};
pub(crate) use learn_file::{CANNOT_LEARN_CUSTOM, learn_bus_file};
pub use learn_file::{Learnt, ReadRun};
pub use range::Bound;
pub use run::Engine;
pub use setup::Setup;
pub(crate) use trial::trial;
