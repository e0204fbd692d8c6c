//! Cuts frames by the length that their own bytes give, and finds them again after damage.

use std::sync::Arc;

use super::format::{Extent, FrameFormat};
use super::framing::Flaw;
use super::pending::{Flow, LONGEST_FRAME, Method, Pending, Piece};

pub(super) struct Lengths {
    format: Arc<dyn FrameFormat>,
    start: Vec<u8>,
    /// No frame starts in so many of the pending bytes.
    searched: usize,
    /// Whether one of those starts a whole frame that is damaged.
    has_passed_damage: bool,
    /// Where the first two damaged frames in a row end. The rest of a frame from before the capture has no such pair.
    damaged_pair_end: Option<usize>,
}

/// What starts at some byte.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Cut {
    Sound(usize),
    Damaged(usize),
    Unfinished,
    Nothing,
}

impl Lengths {
    pub fn new(format: Arc<dyn FrameFormat>, start: Vec<u8>) -> Self {
        Self { format, start, searched: 0, has_passed_damage: false, damaged_pair_end: None }
    }

    fn cut(&self, bytes: &[u8]) -> Cut {
        if self.start.starts_with(bytes) && bytes.len() < self.start.len().max(1) {
            return Cut::Unfinished;
        } else if !bytes.starts_with(&self.start) {
            return Cut::Nothing;
        }
        match self.format.extent(bytes) {
            Extent::Frame(length) if (self.start.len().max(1)..=bytes.len()).contains(&length) => {
                if self.format.is_sound(&bytes[..length]) { Cut::Sound(length) } else { Cut::Damaged(length) }
            }
            Extent::Incomplete if bytes.len() < LONGEST_FRAME => Cut::Unfinished,
            _ => Cut::Nothing,
        }
    }

    /// Whether a wrong length has only by chance led to a frame's start. Then it holds a frame that passes its
    /// checksum, and is followed by another or by the cut's end.
    fn holds_frames(&self, bytes: &[u8], length: usize) -> bool {
        (1..length).any(|at| match self.cut(&bytes[at..length]) {
            Cut::Sound(inner) if self.format.passes_checksum(&bytes[at..at + inner]) => {
                at + inner == length || matches!(self.cut(&bytes[at + inner..length]), Cut::Sound(_))
            }
            _ => false,
        })
    }

    /// The bytes that the search has passed over. Unless they `are_damage`, they end a frame from before the capture.
    fn passed_over(&mut self, are_damage: bool) -> Piece<'static> {
        self.has_passed_damage = false;
        let length = std::mem::take(&mut self.searched);
        let has_damaged_pair = self.damaged_pair_end.take().is_some_and(|end| end <= length);
        if are_damage || has_damaged_pair {
            Piece::flawed(length, Flaw::NoFrame)
        } else {
            Piece::nothing(length)
        }
    }

    /// The search has come to a frame of this length.
    fn found<'a>(&mut self, length: usize, pending: Pending<'a>) -> Piece<'a> {
        if self.searched > 0 {
            return self.passed_over(pending.has_begun);
        }
        if !pending.has_begun && !self.format.is_sound(&pending.bytes[..length]) {
            return Piece::nothing(length);
        }
        pending.frame(length)
    }
}

impl Method for Lengths {
    fn next<'a>(&'a mut self, pending: Pending<'a>) -> Option<Piece<'a>> {
        let Pending { bytes, flow, .. } = pending;
        let mut next_sound = 0;
        while self.searched < LONGEST_FRAME {
            let at = self.searched;
            match self.cut(&bytes[at..]) {
                Cut::Sound(length) => return Some(self.found(length, pending)),
                Cut::Damaged(length) => match self.cut(&bytes[at + length..]) {
                    Cut::Unfinished if flow == Flow::Open => return None,
                    Cut::Unfinished if at + length < bytes.len() => self.has_passed_damage = true,
                    Cut::Sound(_) | Cut::Unfinished if self.holds_frames(&bytes[at..], length) => {
                        self.has_passed_damage = true;
                    }
                    Cut::Sound(_) | Cut::Unfinished => return Some(self.found(length, pending)),
                    // With no start bytes, any bytes look like such a pair.
                    Cut::Damaged(next) if !self.start.is_empty() => {
                        self.has_passed_damage = true;
                        self.damaged_pair_end.get_or_insert(at + length + next);
                    }
                    _ => self.has_passed_damage = true,
                },
                Cut::Unfinished if flow == Flow::Open => return None,
                Cut::Unfinished if at < next_sound => {}
                Cut::Unfinished => {
                    match (at + 1..bytes.len()).find(|&at| matches!(self.cut(&bytes[at..]), Cut::Sound(_))) {
                        Some(found) => next_sound = found,
                        None if flow == Flow::Paused && (at == 0 || !pending.has_begun) => return None,
                        None if at == 0 => return Some(Piece::nothing(bytes.len())),
                        // With no sound frame at all, the user must be shown the bytes.
                        None => return Some(self.passed_over(pending.has_begun || self.has_passed_damage)),
                    }
                }
                Cut::Nothing => {}
            }
            self.searched += 1;
        }
        Some(self.passed_over(true))
    }
}
