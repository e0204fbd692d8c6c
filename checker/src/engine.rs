//! Routes frames to links and machines, and puts the verdict together.

mod backlog;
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

pub use backlog::WINDOW_MEMORY;
pub(crate) use definition::{Definition, Window};
pub use learn_file::Learnt;
pub(crate) use learn_file::learn_bus_file;
pub use run::Engine;
pub use setup::{Bound, Setup};
pub(crate) use trial::trial;
