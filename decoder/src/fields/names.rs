//! What an expression may name of the present frame.

use crate::carrier::Address;
use crate::expression::{Kind, Value};
use crate::j1939::Identifier;

/// What a variable stands for on one bus.
#[derive(Clone, Debug, PartialEq)]
pub enum Name {
    /// What can be said of any frame.
    General(General),
    /// A field of the bus's protocol. A label's value is its place in the list, and a code's comes after those.
    Protocol {
        /// Its name.
        name: &'static str,
        /// Its labels.
        labels: Vec<&'static str>,
    },
    /// Whether the frame is of this DBC message.
    Message(String),
    /// A DBC's signal, if the frame has it.
    Signal {
        /// Its message's name.
        message: String,
        /// Its own.
        signal: String,
    },
    /// Something that one frame of this bus does not tell.
    Unknown,
}

/// What can be said of a frame without knowing its protocol's fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "`ALL` gives each its name in expressions")]
pub enum General {
    Interface,
    Length,
    Data,
    Id,
    Extended,
    Remote,
    Fd,
    Layer,
    Message,
    Pgn,
    Source,
    Dest,
    Address(Address),
}

impl General {
    /// Each with its name and its type.
    pub const ALL: [(&str, Self, Kind); 19] = [
        ("interface", Self::Interface, Kind::Label),
        ("length", Self::Length, Kind::Whole),
        ("data", Self::Data, Kind::Bytes),
        ("id", Self::Id, Kind::Whole),
        ("extended", Self::Extended, Kind::Truth),
        ("remote", Self::Remote, Kind::Truth),
        ("fd", Self::Fd, Kind::Truth),
        ("layer", Self::Layer, Kind::Label),
        ("message", Self::Message, Kind::Bytes),
        ("pgn", Self::Pgn, Kind::Whole),
        ("source", Self::Source, Kind::Whole),
        ("dest", Self::Dest, Kind::Whole),
        ("source_mac", Self::Address(Address::SourceMac), Kind::Whole),
        ("dest_mac", Self::Address(Address::DestMac), Kind::Whole),
        ("vlan", Self::Address(Address::Vlan), Kind::Whole),
        ("source_ip", Self::Address(Address::SourceIp), Kind::Whole),
        ("dest_ip", Self::Address(Address::DestIp), Kind::Whole),
        ("source_port", Self::Address(Address::SourcePort), Kind::Whole),
        ("dest_port", Self::Address(Address::DestPort), Kind::Whole),
    ];

    /// Its value where a CAN frame's header tells that. `parts` are those of an extended identifier.
    #[inline]
    pub fn of_header(
        self,
        id: u32,
        is_extended: bool,
        is_remote: bool,
        parts: impl Fn() -> Identifier,
    ) -> Value<'static> {
        match self {
            Self::Id => Value::Whole(id.into()),
            Self::Extended => Value::Truth(is_extended),
            Self::Remote => Value::Truth(is_remote),
            Self::Pgn if is_extended => Value::Whole(parts().pgn.into()),
            Self::Source if is_extended => Value::Whole(parts().source.into()),
            Self::Dest if is_extended => Value::Whole(parts().dest.into()),
            _ => Value::Unknown,
        }
    }
}
