//! What a source tells its reader.

use crate::{Frame, LinkType};

/// An interface or channel of a capture.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Interface {
    /// Counts from 0, in the order in which the source announces interfaces.
    pub index: u32,
    /// The name that the capture gives it (`can0`, a channel number), or else its index.
    pub name: String,
    /// How its frames are framed.
    pub link_type: LinkType,
    /// The smallest step that the format can write, at least 1. The recorder's clock may be coarser.
    pub resolution_ns: i64,
}

impl Interface {
    /// An interface with nanosecond time stamps.
    pub fn new(index: u32, name: impl Into<String>, link_type: LinkType) -> Self {
        Self { index, name: name.into(), link_type, resolution_ns: 1 }
    }
}

/// One step of a capture. Files, pipes and live interfaces all speak in these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event<'a> {
    /// Comes once for each interface, before its first frame.
    Interface(&'a Interface),
    /// A record.
    Frame(Frame<'a>),
    /// The recorder lost frames before this interface's next one.
    Dropped {
        /// The interface's index.
        interface: u32,
        /// How many were lost.
        count: u64,
    },
    /// The recorder left frames out on purpose before this interface's next one.
    Hole {
        /// The interface's index.
        interface: u32,
    },
    /// A line of a text log could not be read, and reading goes on.
    Unreadable {
        /// Counts from 1.
        line: u64,
        /// Why, with the start of the line's text.
        cause: &'a str,
    },
    /// Something that the reader assumed, which the user should know.
    Notice(&'a str),
    /// The last record is cut short. It is not delivered, and nothing follows.
    Truncated,
}

#[derive(Clone, Debug)]
enum Stored {
    Interface(Box<Interface>),
    Frame { header: Frame<'static>, start: usize },
    Unreadable { line: u64, cause: Box<str> },
    Notice(Box<str>),
    Plain(Event<'static>),
}

/// Events kept for later, with the bytes of all frames in one allocation.
#[derive(Clone, Debug, Default)]
pub struct EventBuffer {
    events: Vec<(Stored, usize)>,
    bytes: Vec<u8>,
}

impl EventBuffer {
    /// Appends a copy of `event`.
    pub fn push(&mut self, event: &Event<'_>) {
        let stored = match *event {
            Event::Frame(frame) => {
                let start = self.bytes.len();
                self.bytes.extend_from_slice(frame.data);
                Stored::Frame { header: frame.with_data(&[]), start }
            }
            Event::Interface(interface) => Stored::Interface(Box::new(interface.clone())),
            Event::Unreadable { line, cause } => Stored::Unreadable { line, cause: cause.into() },
            Event::Notice(text) => Stored::Notice(text.into()),
            Event::Dropped { interface, count } => Stored::Plain(Event::Dropped { interface, count }),
            Event::Hole { interface } => Stored::Plain(Event::Hole { interface }),
            Event::Truncated => Stored::Plain(Event::Truncated),
        };
        self.events.push((stored, self.bytes.len()));
    }

    /// The events, in order.
    pub fn iter(&self) -> impl Iterator<Item = Event<'_>> + Clone {
        self.events.iter().map(|(stored, end)| match stored {
            Stored::Frame { header, start } => Event::Frame(header.with_data(&self.bytes[*start..*end])),
            Stored::Interface(interface) => Event::Interface(interface),
            Stored::Unreadable { line, cause } => Event::Unreadable { line: *line, cause },
            Stored::Notice(text) => Event::Notice(text),
            Stored::Plain(event) => *event,
        })
    }

    /// The frames among the events, in order.
    pub fn frames(&self) -> impl Iterator<Item = Frame<'_>> + Clone {
        self.iter().filter_map(|event| match event {
            Event::Frame(frame) => Some(frame),
            _ => None,
        })
    }

    /// The number of events.
    pub fn len(&self) -> usize {
        self.events.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.events.is_empty()
    }

    /// About how many bytes of memory the events take.
    pub fn memory(&self) -> usize {
        self.bytes.len() + self.events.len() * size_of::<(Stored, usize)>()
    }

    /// Forgets the events and keeps the memory.
    pub fn clear(&mut self) {
        self.events.clear();
        self.bytes.clear();
    }
}
