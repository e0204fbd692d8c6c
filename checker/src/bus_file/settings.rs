//! What a protocol reads from a bus file, and what the engine needs of the result.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use buslint_decoder::dbc::Database;
use buslint_decoder::serial::Line;
use buslint_decoder::{Decoder, Payload};

use super::error::Mistake;
use super::section::Section;
use crate::outcome::{Design, Protocol};
use crate::time::{Size, Wire};

/// What the user says about the bus outside a bus file. It overrides the file, and guides learning.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Hints {
    /// The protocol, where there is no bus file to name it.
    pub protocol: Option<&'static Protocol>,
    /// Bits a second.
    pub bitrate: Option<u64>,
    /// Bits a second in CAN FD's data phase.
    pub data_bitrate: Option<u64>,
    /// The one interface to look at.
    pub interface: Option<String>,
    /// A CAN database for every channel.
    pub dbc: Option<Arc<Database>>,
    /// Further ones, each for the channel of that name.
    pub channel_dbcs: Vec<(String, Arc<Database>)>,
}

impl Hints {
    /// The hints for one channel, whose `dbc` has that channel's own databases too.
    pub fn for_channel(&self, channel: &str) -> Self {
        self.with_dbcs(|name| name.eq_ignore_ascii_case(channel))
    }

    pub(super) fn with_dbcs(&self, is_meant: impl Fn(&str) -> bool) -> Self {
        let mut dbc = self.dbc.clone();
        for (_, own) in self.channel_dbcs.iter().filter(|(name, _)| is_meant(name)) {
            Arc::make_mut(dbc.get_or_insert_default()).merge(own);
        }
        Self { dbc, channel_dbcs: Vec::new(), ..self.clone() }
    }
}

/// The parts of a bus file that a protocol reads its settings from.
pub(crate) struct Tables<'a> {
    /// The table named after the protocol.
    pub own: Section<'a>,
    pub layout: Section<'a>,
    /// For the tables of its layers.
    pub root: Section<'a>,
    pub wire: Wire,
    pub has_bitrate: bool,
    pub has_data_bitrate: bool,
    pub hints: &'a Hints,
}

impl Tables<'_> {
    /// For a protocol whose standard fixes its frames.
    pub fn refuse_layout(&self, protocol: &Protocol) -> Result<(), Mistake> {
        self.layout.items().next().map_or(Ok(()), |item| {
            Err(item.key_error(format!("{}'s frames are fixed, so it takes no `[layout]`", protocol.title)))
        })
    }
}

/// A protocol's settings for one bus.
pub(crate) trait ProtocolSettings: Any + Debug + Send + Sync {
    /// The frame's size, or `None` if it is foreign traffic.
    fn size(&self, payload: &Payload<'_>) -> Option<Size>;

    /// The default for the bus file's `silence`.
    fn silence(&self, _wire: &Wire) -> Option<i64> {
        None
    }

    fn decoder(&self) -> Arc<dyn Decoder>;

    fn design(&self, wire: &Wire) -> Design;

    /// The bytes of one of its frames that the layout counts in.
    fn bytes<'a>(&self, payload: &Payload<'a>) -> &'a [u8] {
        match *payload {
            Payload::Ethernet(frame) => frame.data,
            Payload::Can(frame) => frame.data,
            Payload::Raw { data, .. } => data,
            _ => &[],
        }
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

    /// Whether the bus file leaves something to be learnt from the run.
    fn is_incomplete(&self) -> bool {
        false
    }
}

pub(crate) type Parsed = Result<Arc<dyn ProtocolSettings>, Mistake>;

/// A protocol that a bus file may name, and the parser of its tables.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Syntax {
    pub protocol: &'static Protocol,
    pub parse: fn(&Tables<'_>) -> Parsed,
}
