//! A copy of an event that is no frame.

use crate::{Event, Frame, Interface};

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
    pub(crate) fn event(&self) -> Event<'_> {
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

    pub(crate) fn memory(&self) -> usize {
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
