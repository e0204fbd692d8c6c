//! Flags that several commands share, and what they resolve to.

mod bus;
mod files;
mod judge;
mod reports;

pub use bus::{BusOptions, protocol_parser};
pub use files::{TableOptions, TextFiles, only_bus};
pub use judge::JudgeOptions;
pub use reports::{ReportOptions, Reports};
