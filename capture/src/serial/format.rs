//! What a protocol tells of its frames, so that they can be cut from a stream.

use std::panic::RefUnwindSafe;
use std::sync::Arc;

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

    /// Looks only at sync marks and lengths. It must come to a decision within [`LONGEST_FRAME`](super::LONGEST_FRAME) bytes.
    fn extent(&self, bytes: &[u8]) -> Extent;

    /// Whether a frame passes the rest of its tests, such as a checksum.
    fn is_sound(&self, frame: &[u8]) -> bool;

    /// The bits of its frames' checksum, or 0 if it has none.
    fn checksum_bits(&self) -> u32 {
        0
    }

    /// Whether a frame is sound and a checksum vouches for that.
    fn passes_checksum(&self, frame: &[u8]) -> bool {
        self.is_sound(frame)
    }

    /// The format on the interface of this name, if that makes a difference.
    fn on_interface(&self, _name: &str) -> Option<Arc<dyn FrameFormat>> {
        None
    }

    /// Whether these bytes may follow a frame without being damage.
    fn is_padding(&self, _bytes: &[u8]) -> bool {
        false
    }
}
