//! A serial line's protocol and speed.

use std::fmt;
use std::sync::Arc;

use serialport::Parity;

use super::format::{Extent, FrameFormat};
use super::framing::Framing;
use crate::LinkType;

/// A protocol that a serial line may carry, and the line's speed.
#[derive(Clone)]
pub struct Line {
    /// Its frames.
    pub format: Arc<dyn FrameFormat>,
    /// How they are marked off. Without it they are found by their content, in records of their own link type.
    pub framing: Option<Framing>,
    /// The one interface that it is on.
    pub interface: Option<String>,
    /// The bits that a byte of a record takes on the line.
    pub bits_per_byte: f64,
    /// What a live port is set to.
    pub parity: Parity,
    /// Without it, gaps are not seen, and a frame has the stamp of its last piece.
    pub bitrate: Option<u64>,
    /// Whether records and frames are stamped at their start, and not at their end.
    pub stamps_start: bool,
}

impl Line {
    /// A line of unknown speed, stamped at each frame's end.
    pub fn new(format: Arc<dyn FrameFormat>, bits_per_byte: f64) -> Self {
        Self {
            format,
            framing: None,
            interface: None,
            bits_per_byte,
            parity: Parity::None,
            bitrate: None,
            stamps_start: false,
        }
    }

    /// The same line on the interface of this name, unless it is on another.
    pub fn on_interface(&self, name: &str) -> Option<Self> {
        if self.interface.as_ref().is_some_and(|own| !own.eq_ignore_ascii_case(name)) {
            return None;
        }
        let format = self.format.on_interface(name).unwrap_or_else(|| self.format.clone());
        Some(Self { format, ..self.clone() })
    }

    /// The link type of the frames that are cut from it.
    pub(crate) fn link_type(&self) -> LinkType {
        if self.framing.is_some() { LinkType::CUT_FRAMES } else { self.format.link_type() }
    }

    /// The time that so many bytes take.
    pub(crate) fn duration_ns(&self, bytes: usize) -> i64 {
        const DAY_NS: f64 = 86_400e9;
        let time = |rate: u64| (1e9 * self.bits_per_byte * bytes as f64 / rate.max(1) as f64).round();
        self.bitrate.map_or(0, |rate| time(rate).clamp(0.0, DAY_NS) as i64)
    }

    /// After this silence no more of a frame will come: the longest that an adapter holds bytes back, and the time
    /// to fill its buffer.
    pub(crate) fn pause_ns(&self) -> i64 {
        const HELD_NS: i64 = 100_000_000;
        const BUFFER_BYTES: usize = 64;
        let gap = if let Some(Framing::Gap(gap)) = self.framing { gap } else { 0 };
        HELD_NS + self.duration_ns(BUFFER_BYTES) + gap
    }

    /// Whether a record is as long as one frame.
    pub(super) fn is_whole(&self, record: &[u8]) -> bool {
        let rest = |length| {
            record.get(length..).is_some_and(|it: &[u8]| it.is_empty() || self.format.is_padding(it))
        };
        matches!(self.format.extent(record), Extent::Frame(length) if rest(length))
    }
}

impl fmt::Debug for Line {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut line = formatter.debug_struct("Line");
        line.field("link_type", &self.link_type()).field("bitrate", &self.bitrate).finish_non_exhaustive()
    }
}
