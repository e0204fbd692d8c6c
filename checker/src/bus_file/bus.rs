//! A bus, as its file describes it.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

use buslint_decoder::serial::Line;
use buslint_decoder::{Decoder, Payload};

use super::settings::{Hints, ProtocolSettings};
use crate::outcome::{Design, Feasibility, Protocol, Terms};
use crate::time::{Timestamp, Wire};

pub(super) const MAX_BITRATE: u64 = 1_000_000_000_000;
/// CAN FD's fastest data phase, which stands in while the real rate is unknown.
const FASTEST_DATA_BITRATE: u64 = 8_000_000;

/// A bus, as its file describes it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Bus {
    /// Bits a second. Only some protocols can do without.
    pub bitrate: Option<u64>,
    /// Bits a second in CAN FD's data phase.
    pub data_bitrate: Option<u64>,
    /// How far off a time difference in a capture may be.
    pub tolerance_ns: i64,
    /// Which end of a frame is stamped.
    pub timestamp: Timestamp,
    /// The one interface to look at.
    pub interface: Option<String>,
    /// Names for nodes or, on plain CAN, for identifiers.
    pub names: BTreeMap<u32, String>,
    pub(crate) silence_ns: Option<i64>,
    pub(crate) terms: Terms,
    pub(crate) protocol: &'static Protocol,
    pub(crate) settings: Arc<dyn ProtocolSettings>,
    /// What it was read from, if it must be read again for each channel.
    pub(super) source: Option<Arc<(String, Hints)>>,
    /// The file's text, if it leaves the protocol's table to be learnt.
    pub(crate) outline: Option<Arc<str>>,
}

impl Bus {
    /// Its protocol.
    pub fn protocol(&self) -> &'static Protocol {
        self.protocol
    }

    /// The protocol's own settings, such as [`protocols::nop::Settings`](crate::protocols::nop::Settings).
    /// `None` if the bus has another protocol.
    pub fn settings<S: Any>(&self) -> Option<&S> {
        (&*self.settings as &dyn Any).downcast_ref()
    }

    /// A decoder for its layout.
    pub fn decoder(&self) -> Arc<dyn Decoder> {
        self.settings.decoder()
    }

    /// Turns bits into time. Where a rate is not given, it reckons with the fastest that there is.
    pub fn wire(&self) -> Wire {
        wire(self.protocol, self.bitrate, self.data_bitrate)
    }

    /// A frame's duration, or `None` if it is foreign traffic.
    pub fn duration_ns(&self, payload: &Payload<'_>) -> Option<i64> {
        Some(self.wire().duration(self.settings.size(payload)?, payload, None))
    }

    /// The longest silence that is no `bus.silent`.
    pub fn silence_ns(&self) -> Option<i64> {
        self.silence_ns.or_else(|| self.settings.silence(&self.wire()))
    }

    /// Its bounds, and whether its schedule can work.
    pub fn design(&self) -> Design {
        if !self.is_outline() {
            return self.settings.design(&self.wire());
        }
        let mut design = Design::default();
        let detail = format!("there is no `[{}]` table; `buslint learn --bus` adds one", self.protocol.name);
        design.note("table", Feasibility::Fails, detail);
        design
    }

    /// Whether the file has a `[layout]` and leaves the rest to be learnt. Of its settings, only that layout counts.
    pub fn is_outline(&self) -> bool {
        self.outline.is_some()
    }

    /// How its frames are cut from a serial line's bytes, if it runs on one.
    pub fn serial_line(&self) -> Option<Line> {
        let mut line = self.settings.serial_line()?;
        (line.bitrate, line.stamps_start) = (self.bitrate, self.timestamp == Timestamp::Start);
        Some(line)
    }
}

pub(super) fn wire(protocol: &Protocol, bitrate: Option<u64>, data_bitrate: Option<u64>) -> Wire {
    Wire::new(
        bitrate.or(protocol.fastest_bitrate).unwrap_or(MAX_BITRATE),
        data_bitrate.unwrap_or(FASTEST_DATA_BITRATE),
    )
}
