//! Events kept for later.

use byteorder_slice::LittleEndian;
use byteorder_slice::result::ReadSlice;

use crate::{Direction, Event, Frame, Interface, LinkType};

const TIMED: u8 = 1;
const LITTLE_ENDIAN: u8 = 2;
const ECHO: u8 = 4;
const NOT_A_FRAME: u8 = 8;
const CORRUPT: u8 = 16;
const RECEIVED: u8 = 32;
const SENT: u8 = 64;

/// A frame without its bytes, or the place of a [`OwnedEvent`], whose index is then in `number`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct EventHeader {
    number: u64,
    time_ns: i64,
    len: u32,
    original_len: u32,
    interface: u32,
    link_type: LinkType,
    flags: u8,
}

const _: () = assert!(size_of::<EventHeader>() == 32);

impl EventHeader {
    #[inline]
    pub(crate) fn of_frame(frame: &Frame<'_>) -> Self {
        Self {
            number: frame.number,
            time_ns: frame.time_ns,
            len: u32::try_from(frame.data.len()).unwrap_or(u32::MAX),
            original_len: frame.original_len,
            interface: frame.interface,
            link_type: frame.link_type,
            flags: (u8::from(frame.timed) * TIMED)
                | (u8::from(frame.little_endian_can_id) * LITTLE_ENDIAN)
                | (u8::from(frame.echo) * ECHO)
                | (u8::from(frame.corrupt) * CORRUPT)
                | direction_flag(frame.direction),
        }
    }

    /// For a frame that has none yet.
    #[inline]
    pub(crate) fn direct(&mut self, direction: Option<Direction>) {
        self.flags |= direction_flag(direction);
    }

    pub(crate) fn of_owned_event(index: usize) -> Self {
        Self { flags: NOT_A_FRAME, ..Self::of_frame(&Frame::new(index as u64, 0, LinkType(0), &[])) }
    }

    pub(crate) fn write(&self, bytes: &mut Vec<u8>) {
        bytes.extend(self.number.to_le_bytes());
        bytes.extend(self.time_ns.to_le_bytes());
        bytes.extend(self.len.to_le_bytes());
        bytes.extend(self.original_len.to_le_bytes());
        bytes.extend(self.interface.to_le_bytes());
        bytes.extend(self.link_type.0.to_le_bytes());
        bytes.push(self.flags);
    }

    /// Reads what [`write`](Self::write) wrote, and moves past it.
    #[inline]
    pub(crate) fn read(bytes: &mut &[u8]) -> std::io::Result<Self> {
        Ok(Self {
            number: bytes.read_u64::<LittleEndian>()?,
            time_ns: bytes.read_i64::<LittleEndian>()?,
            len: bytes.read_u32::<LittleEndian>()?,
            original_len: bytes.read_u32::<LittleEndian>()?,
            interface: bytes.read_u32::<LittleEndian>()?,
            link_type: LinkType(bytes.read_u16::<LittleEndian>()?),
            flags: bytes.read_u8()?,
        })
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len as usize
    }

    /// The event. A frame's bytes are at `start` in `bytes`.
    #[inline(always)]
    pub(crate) fn event<'a>(
        &self,
        bytes: &'a [u8],
        start: usize,
        owned_events: &'a [OwnedEvent],
    ) -> Event<'a> {
        if self.flags & NOT_A_FRAME != 0 {
            return owned_events[self.number as usize].event();
        }
        Event::Frame(self.frame(bytes, start))
    }

    #[inline(always)]
    pub(crate) fn is_frame_on(&self, interface: u32) -> bool {
        self.flags & NOT_A_FRAME == 0 && self.interface == interface
    }

    #[inline(always)]
    pub(crate) fn frame<'a>(&self, bytes: &'a [u8], start: usize) -> Frame<'a> {
        Frame {
            number: self.number,
            time_ns: self.time_ns,
            timed: self.flags & TIMED != 0,
            interface: self.interface,
            link_type: self.link_type,
            data: &bytes[start..start + self.len()],
            original_len: self.original_len,
            little_endian_can_id: self.flags & LITTLE_ENDIAN != 0,
            echo: self.flags & ECHO != 0,
            corrupt: self.flags & CORRUPT != 0,
            direction: (self.flags & (RECEIVED | SENT) != 0).then_some(Direction::of(self.flags & SENT != 0)),
        }
    }
}

#[inline]
fn direction_flag(direction: Option<Direction>) -> u8 {
    match direction {
        Some(Direction::Received) => RECEIVED,
        Some(Direction::Sent) => SENT,
        None => 0,
    }
}

/// An owned event other than a frame.
#[derive(Clone, Debug)]
pub(crate) enum OwnedEvent {
    Interface(Interface),
    Dropped { interface: u32, count: u64 },
    Hole { interface: u32 },
    Comment(String),
    OtherRecord,
    Unreadable { line: u64, cause: String },
    LeftOut { interface: Option<u32>, what: &'static str },
    Notice(String),
    Truncated,
    Incomplete(String),
    End { time_ns: i64 },
    Copies { interface: u32 },
    Carrier { interface: u32, up: bool },
    ClockStep { interface: u32, step_ns: i64 },
}

impl OwnedEvent {
    /// A copy of an event, or else the frame that it is.
    #[inline]
    pub(crate) fn of<'a>(event: &'a Event<'a>) -> Result<Self, &'a Frame<'a>> {
        Ok(match *event {
            Event::Frame(ref frame) => return Err(frame),
            Event::Interface(interface) => Self::Interface(interface.clone()),
            Event::Dropped { interface, count } => Self::Dropped { interface, count },
            Event::Hole { interface } => Self::Hole { interface },
            Event::Comment(text) => Self::Comment(text.into()),
            Event::OtherRecord => Self::OtherRecord,
            Event::Unreadable { line, cause } => Self::Unreadable { line, cause: cause.into() },
            Event::LeftOut { interface, what } => Self::LeftOut { interface, what },
            Event::Notice(text) => Self::Notice(text.into()),
            Event::Truncated => Self::Truncated,
            Event::Incomplete(cause) => Self::Incomplete(cause.into()),
            Event::End { time_ns } => Self::End { time_ns },
            Event::Copies { interface } => Self::Copies { interface },
            Event::Carrier { interface, up } => Self::Carrier { interface, up },
            Event::ClockStep { interface, step_ns } => Self::ClockStep { interface, step_ns },
        })
    }

    #[inline]
    fn event(&self) -> Event<'_> {
        match *self {
            Self::Interface(ref interface) => Event::Interface(interface),
            Self::Dropped { interface, count } => Event::Dropped { interface, count },
            Self::Hole { interface } => Event::Hole { interface },
            Self::Comment(ref text) => Event::Comment(text),
            Self::OtherRecord => Event::OtherRecord,
            Self::Unreadable { line, ref cause } => Event::Unreadable { line, cause },
            Self::LeftOut { interface, what } => Event::LeftOut { interface, what },
            Self::Notice(ref text) => Event::Notice(text),
            Self::Truncated => Event::Truncated,
            Self::Incomplete(ref cause) => Event::Incomplete(cause),
            Self::End { time_ns } => Event::End { time_ns },
            Self::Copies { interface } => Event::Copies { interface },
            Self::Carrier { interface, up } => Event::Carrier { interface, up },
            Self::ClockStep { interface, step_ns } => Event::ClockStep { interface, step_ns },
        }
    }

    fn memory(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Interface(Interface { name: text, .. })
                | Self::Unreadable { cause: text, .. }
                | Self::Comment(text)
                | Self::Incomplete(text)
                | Self::Notice(text) => text.len(),
                _ => 0,
            }
    }
}

/// Events kept for later. A frame takes 32 bytes beside its own.
#[derive(Clone, Debug, Default)]
pub struct EventBuffer {
    pub(crate) headers: Vec<EventHeader>,
    pub(crate) bytes: Vec<u8>,
    pub(crate) owned_events: Vec<OwnedEvent>,
    pub(crate) owned_event_memory: usize,
}

/// A place in an [`EventBuffer`]. The default is its start.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cursor {
    index: usize,
    /// Where that event's bytes start.
    start: usize,
}

/// Learning goes over a buffer several times, and a closure here would not be inlined into those loops.
#[derive(Clone)]
struct Events<'a> {
    buffer: &'a EventBuffer,
    headers: std::slice::Iter<'a, EventHeader>,
    /// Where the last event's bytes end.
    end: usize,
}

impl<'a> Iterator for Events<'a> {
    type Item = Event<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Event<'a>> {
        let header = self.headers.next()?;
        self.end += header.len();
        Some(header.event(&self.buffer.bytes, self.end - header.len(), &self.buffer.owned_events))
    }
}

impl EventBuffer {
    /// Appends a copy of `event`.
    #[inline]
    pub fn push(&mut self, event: &Event<'_>) {
        let owned = match OwnedEvent::of(event) {
            Ok(owned) => owned,
            Err(frame) => {
                let header = EventHeader::of_frame(frame);
                self.bytes.extend_from_slice(&frame.data[..header.len()]);
                return self.headers.push(header);
            }
        };
        self.headers.push(EventHeader::of_owned_event(self.owned_events.len()));
        self.owned_event_memory += owned.memory();
        self.owned_events.push(owned);
    }

    /// The events, in order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Event<'_>> + Clone {
        Events { buffer: self, headers: self.headers.iter(), end: 0 }
    }

    /// The event at `cursor`, and the place of the next.
    #[inline]
    pub fn get(&self, cursor: Cursor) -> Option<(Event<'_>, Cursor)> {
        let header = self.headers.get(cursor.index)?;
        let next = Cursor { index: cursor.index + 1, start: cursor.start + header.len() };
        Some((header.event(&self.bytes, cursor.start, &self.owned_events), next))
    }

    /// The frames among the events, in order.
    pub fn frames(&self) -> impl Iterator<Item = Frame<'_>> + Clone {
        self.iter().filter_map(|event| match event {
            Event::Frame(frame) => Some(frame),
            _ => None,
        })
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
