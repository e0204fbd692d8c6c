//! The bus file: one TOML text that describes one bus.

mod bus;
mod error;
mod file;
mod layout;
mod read;
mod section;
mod settings;

pub use bus::Bus;
pub use error::BusError;
pub(crate) use error::Mistake;
pub use file::BusFile;
pub(crate) use layout::LayoutParts;
pub(crate) use section::{Item, MAX_LIST, Section};
pub use settings::Hints;
pub(crate) use settings::{Parsed, ProtocolSettings, Syntax, Tables};
