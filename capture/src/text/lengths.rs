//! Where a line states no length, one that is cut between two bytes reads as a shorter frame. This tells them apart.

use crate::CanFrame;

/// One for each 11-bit identifier. Longer ones share the places.
const REMEMBERED_IDENTIFIERS: usize = 2048;
/// On a bus where lengths vary, an identifier's length counts as fixed after this many frames.
const FRAMES_FOR_A_FIXED_LENGTH: u8 = 16;

/// The length that an identifier has always had, if it has.
#[derive(Clone, Copy, Default)]
struct History {
    id: Option<u32>,
    length: Option<u8>,
    frames: u8,
}

pub(super) struct Lengths {
    histories: Box<[History; REMEMBERED_IDENTIFIERS]>,
    vary: bool,
}

impl Default for Lengths {
    fn default() -> Self {
        Self { histories: Box::new([History::default(); REMEMBERED_IDENTIFIERS]), vary: false }
    }
}

fn index(id: u32) -> usize {
    (id ^ id >> 11 ^ id >> 22) as usize % REMEMBERED_IDENTIFIERS
}

impl Lengths {
    #[inline]
    pub(super) fn note(&mut self, frame: &CanFrame<'_>) {
        let history = &mut self.histories[index(frame.id)];
        if history.id != Some(frame.id) {
            *history = History { id: Some(frame.id), length: Some(frame.length), frames: 1 };
        } else if history.length == Some(frame.length) {
            history.frames = history.frames.saturating_add(1);
        } else {
            history.length = None;
            self.vary = true;
        }
    }

    /// Whether its identifier has always been longer.
    pub(super) fn is_short(&self, frame: &CanFrame<'_>) -> bool {
        let history = self.histories[index(frame.id)];
        let is_fixed =
            history.id == Some(frame.id) && (!self.vary || history.frames >= FRAMES_FOR_A_FIXED_LENGTH);
        is_fixed && history.length > Some(frame.length) && !frame.remote
    }
}
