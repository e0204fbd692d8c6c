//! Serial lines, where a tap gives bytes and not frames.
//!
//! A [`Reader`](crate::Reader) that is told which protocols a line may carry cuts its bytes into frames.

mod cutter;
mod framer;

use std::fmt;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

pub(crate) use cutter::{Cut, Cutter};
pub(crate) use framer::Framer;

use crate::LinkType;

/// What some bytes start with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    /// What may be a frame of this length, all of which has come.
    Frame(usize),
    /// More bytes are needed to tell.
    Incomplete,
    /// No frame.
    NoFrame,
}

/// How a protocol's frames are told in a stream of bytes.
pub trait FrameFormat: Send + Sync + RefUnwindSafe {
    /// The link type of its frames.
    fn link_type(&self) -> LinkType;

    /// Looks only at sync marks and lengths. It must come to a decision within a few thousand bytes.
    fn extent(&self, bytes: &[u8]) -> Extent;

    /// Whether a frame passes the rest of its tests, such as a checksum.
    fn is_sound(&self, frame: &[u8]) -> bool;

    /// Whether these bytes may follow a frame without being damage.
    fn is_padding(&self, _bytes: &[u8]) -> bool {
        false
    }
}

/// A protocol that a serial line may carry, and the line's speed.
#[derive(Clone)]
pub struct Line {
    /// Its frames.
    pub format: Arc<dyn FrameFormat>,
    /// The bits that a byte of a record takes on the line.
    pub bits_per_byte: f64,
    /// Without it, gaps are not seen, and a frame has the stamp of its last piece.
    pub bitrate: Option<u64>,
    /// Whether records and frames are stamped at their start, and not at their end.
    pub stamps_start: bool,
}

impl Line {
    /// A line of unknown speed, stamped at each frame's end.
    pub fn new(format: Arc<dyn FrameFormat>, bits_per_byte: f64) -> Self {
        Self { format, bits_per_byte, bitrate: None, stamps_start: false }
    }

    /// The time that so many bytes take.
    fn duration_ns(&self, bytes: usize) -> i64 {
        const DAY_NS: f64 = 86_400e9;
        let time = |rate: u64| (1e9 * self.bits_per_byte * bytes as f64 / rate.max(1) as f64).round();
        self.bitrate.map_or(0, |rate| time(rate).clamp(0.0, DAY_NS) as i64)
    }

    /// Whether a record is as long as one frame.
    fn is_whole(&self, record: &[u8]) -> bool {
        let rest = |length| {
            record.get(length..).is_some_and(|it: &[u8]| it.is_empty() || self.format.is_padding(it))
        };
        matches!(self.format.extent(record), Extent::Frame(length) if rest(length))
    }
}

impl fmt::Debug for Line {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut line = formatter.debug_struct("Line");
        line.field("link_type", &self.format.link_type())
            .field("bitrate", &self.bitrate)
            .finish_non_exhaustive()
    }
}
