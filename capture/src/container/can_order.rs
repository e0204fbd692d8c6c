//! Finds SocketCAN interfaces whose writer put the identifier little-endian, against the link type's rule.

use crate::can::{ERROR_FLAG, EXTENDED_FLAG, REMOTE_FLAG, STANDARD_ID_MAX, XL_FORMAT};
use crate::parser::Parsed;
use crate::{Event, LinkType};

/// After this many frames that make sense either way, the rule is taken to hold.
const PATIENCE: u32 = 4096;
const ERROR_CLASSES: u32 = 0x3FF;

#[derive(Clone, Copy, Default)]
struct Evidence {
    frames: u32,
    impossible_as_big: u32,
    impossible_as_little: u32,
    little_endian: Option<bool>,
}

/// By interface index.
#[derive(Default)]
pub(super) struct CanOrder {
    interfaces: Vec<Evidence>,
    /// The interfaces that are not known to be big-endian.
    suspects: usize,
}

impl CanOrder {
    pub(super) fn add_interface(&mut self, index: u32, link_type: LinkType) {
        self.interfaces.resize(index as usize + 1, Evidence::default());
        self.suspects += usize::from(link_type == LinkType::SOCKETCAN);
    }

    /// Weighs all the frames of a window, and then marks those that are little-endian.
    pub(super) fn settle(&mut self, window: &[u8], out: &mut Parsed) {
        if self.suspects == 0 {
            return;
        }
        for index in 0..out.len() {
            if let Some((interface, id)) = identifier(out.event(index, window)) {
                self.interfaces[interface].weigh(id);
            }
        }
        let mut found = false;
        for evidence in self.interfaces.iter_mut().filter(|evidence| evidence.little_endian.is_none()) {
            if evidence.impossible_as_big > 4 * evidence.impossible_as_little {
                evidence.little_endian = Some(true);
                found = true;
            } else if evidence.impossible_as_little > 0 || evidence.frames >= PATIENCE {
                evidence.little_endian = Some(false);
                self.suspects -= 1;
            }
        }
        if found {
            out.leading_notice(
                "CAN identifiers are read as little-endian: as big-endian they are out of range".into(),
            );
        }
        if self.interfaces.iter().any(|evidence| evidence.little_endian == Some(true)) {
            for index in 0..out.len() {
                if let Some((interface, _)) = identifier(out.event(index, window))
                    && self.interfaces[interface].little_endian == Some(true)
                {
                    out.mark_little_endian(index, window);
                }
            }
        }
    }
}

impl Evidence {
    fn weigh(&mut self, id: [u8; 4]) {
        if self.little_endian.is_none() {
            self.frames += 1;
            self.impossible_as_big += u32::from(is_impossible(u32::from_be_bytes(id)));
            self.impossible_as_little += u32::from(is_impossible(u32::from_le_bytes(id)));
        }
    }
}

fn identifier(event: Event<'_>) -> Option<(usize, [u8; 4])> {
    let Event::Frame(frame) = event else { return None };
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
