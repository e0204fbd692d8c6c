//! Finds SocketCAN interfaces whose writer put the identifier little-endian, against the link type's rule.

use crate::can::{ERROR_FLAG, EXTENDED_FLAG, REMOTE_FLAG, STANDARD_ID_MAX, XL_FORMAT};
use crate::parser::Parsed;
use crate::{Frame, LinkType};

/// After this many frames that make sense either way, the identifiers are taken as big-endian.
const AMBIGUOUS_FRAMES_LIMIT: u32 = 4096;
/// How many times more identifiers must be impossible unswapped than swapped, so that a few corrupt ones decide nothing.
const SWAP_MAJORITY: u32 = 4;
const ERROR_CLASSES: u32 = 0x3FF;

#[derive(Clone, Copy, Default)]
struct IdentifierCounts {
    frames: u32,
    impossible_as_big: u32,
    impossible_as_little: u32,
    little_endian: Option<bool>,
}

/// By interface index.
#[derive(Default)]
pub(super) struct CanOrder {
    interfaces: Vec<IdentifierCounts>,
    /// The interfaces that are not known to be big-endian.
    maybe_little_endian: usize,
}

impl CanOrder {
    pub(super) fn add_interface(&mut self, index: u32, link_type: LinkType) {
        self.interfaces.resize(index as usize + 1, IdentifierCounts::default());
        self.maybe_little_endian += usize::from(link_type == LinkType::SOCKETCAN);
    }

    /// Decides each interface's byte order from a window's frames, and marks those that are little-endian.
    pub(super) fn detect_and_mark(&mut self, window: &[u8], out: &mut Parsed) {
        if self.maybe_little_endian == 0 {
            return;
        }
        for index in 0..out.len() {
            if let Some((interface, id)) = out.frame_at(index, window).and_then(identifier) {
                self.interfaces[interface].count(id);
            }
        }
        let mut found = false;
        for counts in self.interfaces.iter_mut().filter(|counts| counts.little_endian.is_none()) {
            if counts.impossible_as_big > SWAP_MAJORITY * counts.impossible_as_little {
                counts.little_endian = Some(true);
                found = true;
            } else if counts.impossible_as_little > 0 || counts.frames >= AMBIGUOUS_FRAMES_LIMIT {
                counts.little_endian = Some(false);
                self.maybe_little_endian -= 1;
            }
        }
        if found {
            out.prepend_notice(
                "CAN identifiers are read as little-endian: as big-endian they are out of range".into(),
            );
        }
        if self.interfaces.iter().any(|counts| counts.little_endian == Some(true)) {
            for index in 0..out.len() {
                if let Some((interface, _)) = out.frame_at(index, window).and_then(identifier)
                    && self.interfaces[interface].little_endian == Some(true)
                {
                    out.mark(index, window, |frame| frame.little_endian_can_id = true);
                }
            }
        }
    }
}

impl IdentifierCounts {
    fn count(&mut self, id: [u8; 4]) {
        if self.little_endian.is_none() {
            self.frames += 1;
            self.impossible_as_big += u32::from(is_impossible(u32::from_be_bytes(id)));
            self.impossible_as_little += u32::from(is_impossible(u32::from_le_bytes(id)));
        }
    }
}

fn identifier(frame: Frame<'_>) -> Option<(usize, [u8; 4])> {
    let &[a, b, c, d, length] = frame.data.first_chunk()?;
    (frame.link_type == LinkType::SOCKETCAN && length & XL_FORMAT == 0)
        .then_some((frame.interface as usize, [a, b, c, d]))
}

fn is_impossible(word: u32) -> bool {
    if word & ERROR_FLAG != 0 {
        word & !(ERROR_FLAG | EXTENDED_FLAG) > ERROR_CLASSES
    } else {
        word & EXTENDED_FLAG == 0 && word & !REMOTE_FLAG > STANDARD_ID_MAX
    }
}
