//! The `[can]` table of a bus file.

use std::sync::Arc;

use buslint_decoder::dbc::Database;

use super::checksum::PayloadChecksum;
use super::counter::Counter;
use super::devices::Devices;
use super::layers::LayerSettings;
use crate::outcome::{Protocol, Subject};

pub(super) const DEFAULT_JITTER: f64 = 0.5;

/// Who says whether a message is periodic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    /// Nobody, so it is learnt.
    Open,
    /// A DBC's default for all its messages.
    DbcDefault,
    /// A DBC's cycle time for it, with no send type that promises it.
    DbcCycle,
    /// The bus file, or a DBC's send type.
    Declared,
}

/// A `[[can.message]]`, a DBC's message, or both together.
#[derive(Clone, Debug)]
pub struct Message {
    /// Its identifier.
    pub id: u32,
    /// Whether that has 29 bits.
    pub extended: bool,
    /// Its name.
    pub name: Option<String>,
    /// The node that sends it, according to the DBC.
    pub sender: Option<String>,
    /// Its period, if it is periodic.
    pub period_ns: Option<i64>,
    /// How far an interval may be from the period, as a share of it.
    pub jitter: f64,
    /// Whether it may also come early.
    pub event: bool,
    /// Whether it may start late or stop, and unless it `is_part_time`, never come.
    pub optional: bool,
    /// Whether it must still come at some time.
    pub is_part_time: bool,
    /// Its data bytes.
    pub length: Option<u8>,
    /// Its rolling counter.
    pub counter: Option<Counter>,
    /// Its checksum.
    pub checksum: Option<PayloadChecksum>,
    pub(super) origin: Origin,
    /// True if the bus file itself lists it.
    pub(super) is_listed: bool,
    /// False if it was only learnt.
    pub(super) is_declared: bool,
    /// True if its period was learnt from too little of the run to earn an error.
    pub(super) is_hunch: bool,
}

impl Message {
    pub(super) fn new(id: u32, extended: bool, jitter: f64) -> Self {
        Self {
            id,
            extended,
            name: None,
            sender: None,
            period_ns: None,
            jitter,
            event: false,
            optional: false,
            is_part_time: false,
            length: None,
            counter: None,
            checksum: None,
            origin: Origin::Open,
            is_listed: false,
            is_declared: true,
            is_hunch: false,
        }
    }

    /// Whether its period is believed only if the traffic keeps it.
    pub(super) fn is_period_doubtful(&self) -> bool {
        self.period_ns.is_some() && matches!(self.origin, Origin::DbcDefault | Origin::DbcCycle)
    }

    pub(super) fn subject(&self) -> Subject {
        Subject::can(self.id, self.extended)
    }
}

/// The `[can]` table, with the DBC's messages.
#[derive(Clone, Debug)]
pub struct Settings {
    /// A message is lost after this many periods.
    pub missing: f64,
    /// How far a promised period's mean may be off, as a share of it.
    pub rate_tolerance: f64,
    /// The highest allowed load, as a share of 1.
    pub max_load: Option<f64>,
    /// The highest share of the frames that may be error frames, if the bus file gives it.
    pub max_error_rate: Option<f64>,
    /// The time that the load is averaged over.
    pub load_window_ns: i64,
    /// The messages, by identifier.
    pub messages: Vec<Message>,
    pub(super) jitter: f64,
    pub(super) dbc: Option<Arc<Database>>,
    pub(super) has_bitrate: bool,
    pub(super) has_data_bitrate: bool,
    /// Whether what is left open is to be learnt from the run itself.
    pub(super) learns: bool,
    /// The messages that do not keep their DBC's cycle time, with that time.
    pub(super) unkept: Vec<(Subject, i64)>,
    /// The share of the frames that the recorder seems to lose, if that hides the periods.
    pub(super) lost_share: Option<f64>,
    pub(super) devices: Devices,
    pub(super) layers: LayerSettings,
}

impl Settings {
    /// Whether some of what its messages are held to depends on the run.
    pub(super) fn has_open_messages(&self) -> bool {
        self.learns || self.messages.iter().any(Message::is_period_doubtful)
    }

    /// The protocols on top of CAN that the bus file switches on.
    pub fn layers(&self) -> impl Iterator<Item = &'static Protocol> {
        self.layers.protocols()
    }
}
