//! Cuts frames at their delimiters: SLIP, COBS and HDLC.

use std::sync::Arc;

use super::format::FrameFormat;
use super::framing::{Flaw, Stuffing};
use super::pending::{Content, Flow, LONGEST_FRAME, Method, Pending, Piece};

pub(super) struct Delimiters {
    format: Arc<dyn FrameFormat>,
    stuffing: Stuffing,
    /// So many pending bytes are known to hold no delimiter.
    searched: usize,
    follows_delimiter: bool,
    has_had_frame: bool,
    frame: Vec<u8>,
}

impl Delimiters {
    pub fn new(format: Arc<dyn FrameFormat>, stuffing: Stuffing) -> Self {
        Self {
            format,
            stuffing,
            searched: 0,
            follows_delimiter: false,
            has_had_frame: false,
            frame: Vec::new(),
        }
    }
}

impl Method for Delimiters {
    fn next<'a>(&'a mut self, pending: Pending<'a>) -> Option<Piece<'a>> {
        let bytes = &pending.bytes[..pending.bytes.len().min(LONGEST_FRAME)];
        let searched = std::mem::take(&mut self.searched);
        let Some(distance) = memchr::memchr(self.stuffing.delimiter(), &bytes[searched..]) else {
            if bytes.len() == LONGEST_FRAME {
                self.follows_delimiter = false;
                return Some(Piece::flawed(bytes.len(), Flaw::Endless));
            }
            self.searched = bytes.len();
            return (pending.flow == Flow::Ended).then(|| Piece::nothing(bytes.len()));
        };
        let stuffed = &bytes[..searched + distance];
        let length = stuffed.len() + 1;
        let is_whole = std::mem::replace(&mut self.follows_delimiter, true);
        let is_frame = self.stuffing.unstuff(stuffed, &mut self.frame).is_some();
        if !is_whole || stuffed.is_empty() || (is_frame && self.frame.is_empty()) {
            return Some(Piece::nothing(length));
        }
        // A receiver that starts within a byte reads noise, which may hold a delimiter.
        let is_first = !std::mem::replace(&mut self.has_had_frame, true);
        if is_first && !(is_frame && self.format.is_sound(&self.frame)) {
            return Some(Piece::nothing(length));
        }
        let content = if is_frame { Content::Frame(&self.frame) } else { Content::Flawed(Flaw::Stuffing) };
        Some(Piece { length, content })
    }
}
