//! What a protocol reads from a bus file, and what the engine needs of the result.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use buslint_decoder::dbc::Database;
use buslint_decoder::serial::Line;
use buslint_decoder::{Carrier, Decoder, Payload};
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::DeValue;

use super::error::{Mistake, Place, deserialize};
use super::require::FrameReader;
use crate::outcome::{Design, Features, Protocol};
use crate::time::{Size, Wire};

/// What a protocol's tables are validated with.
pub(crate) struct Context<'a> {
    pub wire: Wire,
    pub has_bitrate: bool,
    pub has_data_bitrate: bool,
    /// The carrier that `[layout]` names.
    pub carrier: Option<Carrier>,
    pub dbc: Option<Arc<Database>>,
    /// The protocol or layer that the user asked for.
    pub asked_for: Option<&'static Protocol>,
    pub(super) is_layout_only: bool,
    /// Where the bus starts in its file.
    pub(super) place: &'a Spanned<()>,
}

impl Context<'_> {
    /// For a bus without its protocol's table, which only a layout-only file may be.
    pub fn layout_only(&self, settings: impl ProtocolSettings, table: &str, needed: &str) -> Parsed {
        if !self.is_layout_only {
            return Err(self.place.error(format!("the table `[{table}]` is missing; it needs {needed}")));
        }
        Ok(Arc::new(settings))
    }
}

/// A protocol's tables as a bus file has them, whether they were read or learnt.
pub(crate) trait ProtocolTables: Any + Debug + Send + Sync {
    fn validate(&self, context: &Context<'_>) -> Parsed;
}

pub(crate) type ReadTables = fn(&Spanned<DeValue<'_>>) -> Result<Arc<dyn ProtocolTables>, Mistake>;

/// Takes a protocol's tables from among all of a bus's.
pub(crate) fn read_tables<T: ProtocolTables + DeserializeOwned>(
    bus: &Spanned<DeValue<'_>>,
) -> Result<Arc<dyn ProtocolTables>, Mistake> {
    Ok(Arc::new(deserialize::<T>(bus)?))
}

/// A protocol's settings for one bus.
pub(crate) trait ProtocolSettings: Any + Debug + Send + Sync {
    /// The frame's size, or `None` if it is foreign traffic. It should be inlined, to keep the payload in registers.
    fn size(&self, payload: &Payload<'_>) -> Option<Size>;

    /// The default for the bus file's `silence`.
    fn silence(&self, _wire: &Wire) -> Option<i64> {
        None
    }

    fn decoder(&self) -> Arc<dyn Decoder>;

    fn design(&self, wire: &Wire) -> Design;

    /// What `diff` compares. Subjects that may go by other numbers are given those that they have in `like`.
    fn features(&self, like: &dyn ProtocolSettings, features: &mut Features);

    /// Whether a frame on the interface of this name is its own.
    fn claims(&self, _interface: &str, payload: &Payload<'_>) -> bool {
        self.size(payload).is_some()
    }

    /// The settings with the file's fields and its own expressions, if it needs those to know its frames.
    fn with_fields(
        &self,
        _reader: &mut FrameReader<'_, '_>,
    ) -> Result<Option<Arc<dyn ProtocolSettings>>, Mistake> {
        Ok(None)
    }

    /// Such settings on the interface of this name.
    fn on_interface(&self, _name: &str) -> Option<Arc<dyn ProtocolSettings>> {
        None
    }

    /// The user's name for the protocol.
    fn name(&self) -> Option<&str> {
        None
    }

    /// The DBC that names its messages and signals.
    fn database(&self) -> Option<Arc<Database>> {
        None
    }

    /// How its frames are cut from a serial line's bytes, if it runs on one.
    fn serial_line(&self) -> Option<Line> {
        None
    }

    /// The highest share of a CAN bus's frames that may be error frames, if the bus file gives it.
    fn max_error_rate(&self) -> Option<f64> {
        None
    }

    /// The interfaces that each carry a copy of the bus.
    fn redundant_buses(&self) -> &[String] {
        &[]
    }

    /// Whether it lets a run do without the whole bus.
    fn is_optional(&self) -> bool {
        false
    }

    /// Whether the bus file leaves something to be learnt from the run.
    fn is_incomplete(&self) -> bool {
        false
    }
}

pub(crate) type Parsed = Result<Arc<dyn ProtocolSettings>, Mistake>;

/// A protocol that a bus file may name, and the reader of its tables.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Syntax {
    pub protocol: &'static Protocol,
    pub read: ReadTables,
}
