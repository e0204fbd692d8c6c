//! The unit in which frames go through the engine.

use buslint_decoder::can::Bits;
use buslint_decoder::{Frame, Frames};

/// Frames of one interface that follow each other. A live frame is a run of one.
pub(crate) struct Run<'a> {
    pub interface: u32,
    /// How many have been taken.
    pub taken: u64,
    source: Source<'a>,
}

enum Source<'a> {
    One(Frame<'a>),
    Many(Frames<'a>),
}

impl<'a> Run<'a> {
    pub fn of_one(frame: Frame<'a>) -> Self {
        Self { interface: frame.interface, taken: 0, source: Source::One(frame) }
    }

    pub fn of_many(frames: Frames<'a>) -> Self {
        Self { interface: frames.interface(), taken: 0, source: Source::Many(frames) }
    }

    #[inline(always)]
    pub fn take(&mut self) -> Option<Frame<'a>> {
        let frame = match &mut self.source {
            Source::Many(frames) => frames.next()?,
            Source::One(frame) if self.taken == 0 => *frame,
            Source::One(_) => return None,
        };
        self.taken += 1;
        Some(frame)
    }

    /// The frame that was taken last.
    pub fn latest(&self) -> Option<Frame<'a>> {
        match &self.source {
            _ if self.taken == 0 => None,
            Source::One(frame) => Some(*frame),
            Source::Many(frames) => frames.latest(),
        }
    }

    /// Its length on a CAN bus, if the reader has counted it.
    #[inline(always)]
    pub fn latest_can_bits(&self) -> Option<Bits> {
        match &self.source {
            Source::One(_) => None,
            Source::Many(frames) => frames.latest_can_bits(),
        }
    }
}
