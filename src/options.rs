//! Flags that several commands share, and what they resolve to.

mod bus;
mod choice;
mod files;
mod judge;
mod range;
mod reports;
mod run;

pub use bus::{BusOptions, protocol_parser};
pub use choice::{Choice, Choices};
pub use files::{TableOptions, TextFiles, only_bus};
pub use range::RangeOptions;
pub use reports::{ReportOptions, Reports};
pub use run::RunOptions;
