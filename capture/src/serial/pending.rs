//! What a framing looks at, and what it answers.

use super::framing::Flaw;

/// The longest frame: a length of 16 bits, with room for a header and for escapes.
pub const LONGEST_FRAME: usize = 1 << 17;

/// Whether more bytes will come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flow {
    Open,
    /// Not for a while.
    Paused,
    Ended,
}

#[derive(Clone, Copy)]
pub(super) struct Stamp {
    pub end_ns: i64,
    pub follows_silence: bool,
    pub is_corrupt: bool,
}

/// The bytes that have not been handed out, of which there is at least one.
#[derive(Clone, Copy)]
pub(super) struct Pending<'a> {
    pub bytes: &'a [u8],
    /// One for each byte.
    pub stamps: &'a [Stamp],
    pub flow: Flow,
    /// Whether anything has been cut since the capture began, or went on after a hole.
    pub has_begun: bool,
    /// Whether bytes come in batches that share a stamp.
    pub has_batches: bool,
}

/// What so many of the first pending bytes are.
pub(super) struct Piece<'a> {
    pub length: usize,
    pub content: Content<'a>,
}

pub(super) enum Content<'a> {
    /// This frame, which may be damaged.
    Frame(&'a [u8]),
    Flawed(Flaw),
    /// A delimiter alone, or a frame that the capture has only a part of.
    Nothing,
}

impl<'a> Pending<'a> {
    pub fn frame(&self, length: usize) -> Piece<'a> {
        Piece { length, content: Content::Frame(&self.bytes[..length]) }
    }
}

impl Piece<'_> {
    pub fn flawed(length: usize, flaw: Flaw) -> Self {
        Self { length, content: Content::Flawed(flaw) }
    }

    pub fn nothing(length: usize) -> Self {
        Self { length, content: Content::Nothing }
    }
}

/// One framing at work on one line.
pub(super) trait Method: Send {
    /// `None` if more bytes must come first. The next call has the bytes behind the piece.
    fn next<'a>(&'a mut self, pending: Pending<'a>) -> Option<Piece<'a>>;
}
