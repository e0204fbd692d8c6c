//! The bus file: one TOML text that describes one bus or several.
//!
//! Serde reads each table into a plain struct, which is then validated into settings. A learner fills the same
//! structs, so that a learnt bus needs no text.

mod bus;
mod carrier;
mod difference;
mod error;
mod file;
mod hints;
mod keys;
mod layout;
mod print;
mod read;
mod require;
mod settings;
mod terms;
mod value;

pub use bus::Bus;
pub(crate) use carrier::{UART_BITS, serial_line};
pub use difference::{Side, differences};
pub use error::BusError;
pub(crate) use error::{Mistake, Place, deserialize};
pub use file::BusFile;
pub use hints::{Bitrates, Dbc, Hints};
pub(crate) use keys::BusKeys;
pub(crate) use layout::{ChecksumName, FieldKeys, LayoutField, TypeNumbers, layout_error, replace_fields};
pub(crate) use print::{Comments, Printable, print_bus, print_file};
pub(crate) use read::{MAX_BUSES, known, read_requirements};
pub use require::Requirements;
pub(crate) use require::{
    Answer, BusName, Condition, FrameReader, Hold, Known, Limits, MAX_KEYS, MAX_STATES, Machine,
    NumberOrText, Pattern, Repeats, Requirement, ScopeRules, Sequence, Trigger, Variable,
};
pub(crate) use settings::{
    Context, Parsed, ProtocolSettings, ProtocolTables, ReadTables, Syntax, read_tables,
};
pub(crate) use value::{
    Channel, Choice, Guessed, MAX_LIST, Named, NoKeys, Number, OneOrList, TextOr, Time, Whole, Within,
    distinct_nodes, or_empty, unplaced,
};
