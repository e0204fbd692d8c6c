//! Events kept for later.

use crate::header::{Bytes, EventHeader};
use crate::owned_event::OwnedEvent;
use crate::{Event, Events, Frame, StoredFrame};

/// Events kept for later. A frame takes 40 bytes beside its own, and all frames' own must stay under 4 GiB.
#[derive(Clone, Debug, Default)]
pub struct EventBuffer {
    pub(crate) headers: Vec<EventHeader>,
    pub(crate) bytes: Vec<u8>,
    pub(crate) owned_events: Vec<OwnedEvent>,
    pub(crate) owned_event_memory: usize,
}

/// A place in an [`EventBuffer`]. The default is its start.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cursor(usize);

impl EventBuffer {
    /// Appends a copy of `event`.
    #[inline]
    pub fn push(&mut self, event: &Event<'_>) {
        let owned = match OwnedEvent::of(event) {
            Ok(owned) => owned,
            Err(frame) => {
                self.headers.push(EventHeader::of_frame(frame, self.bytes.len()));
                return self.bytes.extend_from_slice(frame.data);
            }
        };
        self.headers.push(EventHeader::of_owned_event(self.owned_events.len()));
        self.owned_event_memory += owned.memory();
        self.owned_events.push(owned);
    }

    /// Appends a copy of a frame that will be looked at several times, so that a CAN frame's bits are counted once.
    #[inline]
    pub fn push_counted(&mut self, frame: StoredFrame<'_>) {
        let mut header = frame.header.copied_to(self.bytes.len());
        header.count_can_bits(frame.data);
        self.headers.push(header);
        self.bytes.extend_from_slice(frame.data);
    }

    /// The events, in order.
    #[inline]
    pub fn iter(&self) -> Events<'_> {
        let bytes = Bytes { window: &[], copied: &self.bytes };
        Events { headers: &self.headers, bytes, owned_events: &self.owned_events }
    }

    /// The event at `cursor`, and the place of the next.
    #[inline]
    pub fn get(&self, Cursor(index): Cursor) -> Option<(Event<'_>, Cursor)> {
        let mut events = Events { headers: self.headers.get(index..)?, ..self.iter() };
        Some((events.next()?, Cursor(index + 1)))
    }

    /// The frames among the events, in order.
    pub fn frames(&self) -> impl Iterator<Item = Frame<'_>> + Clone {
        let Events { headers, bytes, .. } = self.iter();
        let of_frames = headers.iter().filter(|header| header.owned_event().is_none());
        of_frames.map(move |header| header.stored(bytes).frame())
    }

    /// The number of events.
    #[inline]
    pub fn len(&self) -> usize {
        self.headers.len()
    }

    /// Whether there are none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.headers.is_empty()
    }

    /// About how many bytes of memory the events take.
    #[inline]
    pub fn memory(&self) -> usize {
        self.bytes.len() + self.headers.len() * size_of::<EventHeader>() + self.owned_event_memory
    }

    /// Forgets the events and keeps the memory.
    pub fn clear(&mut self) {
        self.headers.clear();
        self.bytes.clear();
        self.owned_events.clear();
        self.owned_event_memory = 0;
    }
}
