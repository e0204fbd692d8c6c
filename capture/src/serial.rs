//! Serial lines, where a tap gives bytes and not frames.
//!
//! A [`Reader`](crate::Reader) that is told which protocols a line may carry cuts its bytes into frames: by the
//! line's [`Framing`], or without one by searching for frames that are sound.

mod cutter;
mod delimiters;
mod format;
mod framer;
mod framing;
mod gaps;
mod lengths;
mod line;
mod pending;
mod search;
mod stream;

pub(crate) use cutter::{Cut, Cutter, Record};
pub use format::{Extent, FrameFormat};
pub(crate) use framer::{Framer, cutter_of};
pub use framing::{CUT_MARK, CutFrame, Flaw, Framing, Stuffing};
pub use line::Line;
pub use pending::LONGEST_FRAME;
pub use serialport::Parity;
