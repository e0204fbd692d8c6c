//! What a source tells its reader.

use crate::{Frame, LinkType};

/// An interface or channel of a capture.
#[derive(Clone, Debug, PartialEq, Eq)]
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
    /// A comment on the next frame. Only a reader [`with_comments`](crate::Reader::with_comments) gives these.
    Comment(&'a str),
    /// A record that is no frame but takes a frame number in Wireshark, such as a custom block.
    OtherRecord,
    /// A line of a text log could not be read, and reading goes on.
    Unreadable {
        /// Counts from 1.
        line: u64,
        /// Why, with the start of the line's text.
        cause: &'a str,
    },
    /// A record that may be a frame is of a kind that is not read.
    LeftOut {
        /// The interface's index. `None` if the record is of a kind of bus that no protocol here runs on.
        interface: Option<u32>,
        /// Its kind, in the plural: `LIN frames`.
        what: &'static str,
    },
    /// Something that the reader assumed, which the user should know.
    Notice(&'a str),
    /// The last record is cut short, or a recording lacks the end time that it promises. Nothing follows.
    Truncated,
    /// The file shows that more than its last record is missing. This has the cause, and nothing follows.
    Incomplete(&'a str),
    /// The recording went on until this time. It comes at most once, after the last frame, and nothing follows.
    End {
        /// On the frames' clock.
        time_ns: i64,
    },
    /// From here on, the interface's frames that seem recorded twice are marked as [`Frame::echo`].
    /// Comes at most once for each interface.
    Copies {
        /// The interface's index.
        interface: u32,
    },
    /// A live interface lost or regained its carrier. One that has none at the start says so right after
    /// its [`Interface`](Self::Interface) event.
    Carrier {
        /// The interface's index.
        interface: u32,
        /// Whether it has a carrier now.
        up: bool,
    },
    /// The wall clock was stepped during a live capture. The interface's frames before this event are stamped
    /// by the clock as it was, and those after it by the clock as it is now.
    ClockStep {
        /// The interface's index.
        interface: u32,
        /// How far the clock was put forward; negative if it was put back.
        step_ns: i64,
    },
}

impl Event<'_> {
    /// The index of the one interface that it is about, to renumber that. An [`Interface`](Self::Interface) is
    /// borrowed, and has none.
    #[inline]
    pub fn interface_mut(&mut self) -> Option<&mut u32> {
        match self {
            Self::Frame(Frame { interface, .. })
            | Self::Dropped { interface, .. }
            | Self::Hole { interface }
            | Self::Copies { interface }
            | Self::Carrier { interface, .. }
            | Self::ClockStep { interface, .. } => Some(interface),
            Self::LeftOut { interface, .. } => interface.as_mut(),
            _ => None,
        }
    }

    /// The index of the one interface that it is about.
    pub fn interface(&self) -> Option<u32> {
        match *self {
            Self::Interface(interface) => Some(interface.index),
            Self::Frame(Frame { interface, .. })
            | Self::Dropped { interface, .. }
            | Self::Hole { interface }
            | Self::Copies { interface }
            | Self::Carrier { interface, .. }
            | Self::ClockStep { interface, .. } => Some(interface),
            Self::LeftOut { interface, .. } => interface,
            Self::Comment(_)
            | Self::OtherRecord
            | Self::Unreadable { .. }
            | Self::Notice(_)
            | Self::Truncated
            | Self::Incomplete(_)
            | Self::End { .. } => None,
        }
    }
}
