//! Goes through events that are kept, one by one or in runs of frames.

use crate::header::{Bytes, EventHeader, StoredFrame};
use crate::owned_event::OwnedEvent;
use crate::{Event, Frame};

/// Events that are kept, in order.
#[derive(Clone)]
pub struct Events<'a> {
    pub(crate) headers: &'a [EventHeader],
    pub(crate) bytes: Bytes<'a>,
    pub(crate) owned_events: &'a [OwnedEvent],
}

impl<'a> Events<'a> {
    /// Takes the next event if it is a frame.
    #[inline(always)]
    pub fn next_frame(&mut self) -> Option<StoredFrame<'a>> {
        let (header, rest) = self.headers.split_first()?;
        if header.owned_event().is_some() {
            return None;
        }
        self.headers = rest;
        Some(header.stored(self.bytes))
    }

    /// Takes the frames up to the next other event.
    #[inline]
    pub fn ready_frames(&mut self) -> Frames<'a> {
        let count = self.headers.iter().take_while(|header| header.owned_event().is_none()).count();
        let (headers, rest) = self.headers.split_at(count);
        self.headers = rest;
        Frames { headers, bytes: self.bytes, taken: 0 }
    }
}

impl<'a> Iterator for Events<'a> {
    type Item = Event<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Event<'a>> {
        let (header, rest) = self.headers.split_first()?;
        self.headers = rest;
        Some(match header.owned_event() {
            Some(index) => self.owned_events[index].event(),
            None => Event::Frame(header.stored(self.bytes).frame()),
        })
    }
}

/// A run of frames with no other event between them. They may be of several interfaces.
#[derive(Clone)]
pub struct Frames<'a> {
    headers: &'a [EventHeader],
    bytes: Bytes<'a>,
    taken: usize,
}

impl<'a> Frames<'a> {
    /// The interface of the next frame.
    #[inline]
    pub fn next_interface(&self) -> Option<u32> {
        self.headers.get(self.taken).map(EventHeader::interface)
    }

    /// Takes the next frame if it is of this interface.
    #[inline(always)]
    pub fn next_on(&mut self, interface: u32) -> Option<StoredFrame<'a>> {
        let header = self.headers.get(self.taken)?;
        if header.interface() != interface {
            return None;
        }
        self.taken += 1;
        Some(header.stored(self.bytes))
    }

    /// The frame that was taken last.
    #[inline]
    pub fn latest(&self) -> Option<Frame<'a>> {
        Some(self.headers[..self.taken].last()?.stored(self.bytes).frame())
    }
}

impl<'a> Iterator for Frames<'a> {
    type Item = Frame<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Frame<'a>> {
        Some(self.next_on(self.next_interface()?)?.frame())
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let left = self.headers.len() - self.taken;
        (left, Some(left))
    }
}

impl ExactSizeIterator for Frames<'_> {}

/// Makes a run of one frame, such as a live one.
pub struct SingleFrame<'a> {
    header: EventHeader,
    data: &'a [u8],
}

impl<'a> SingleFrame<'a> {
    /// Borrows the frame's bytes.
    #[inline]
    pub fn new(frame: &Frame<'a>) -> Self {
        Self { header: EventHeader::of_frame(frame, 0), data: frame.data }
    }

    /// The run.
    #[inline]
    pub fn frames(&self) -> Frames<'_> {
        let bytes = Bytes { window: &[], copied: self.data };
        Frames { headers: std::slice::from_ref(&self.header), bytes, taken: 0 }
    }
}
