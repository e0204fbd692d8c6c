//! Routes frames to links and machines, and puts the verdict together.

mod definition;
mod learn;
mod learn_file;
mod merge;
mod plan;
mod router;
mod run;
mod setup;
mod trial;
mod verdict;

pub(crate) use definition::{Definition, Stretch};
pub use learn_file::Learnt;
pub(crate) use learn_file::learn_bus_file;
pub use router::STRETCH_MEMORY;
pub use run::Engine;
pub use setup::{Bound, Setup};
pub(crate) use trial::trial;
