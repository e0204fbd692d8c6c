//! What a table's columns hold, and the names by which a user says so.

use std::str::FromStr;

use crate::text::fields::{MICROSECONDS, MILLISECONDS, NANOSECONDS, SECONDS};

const NAMES: &str = "time (or time:ms, time:us, time:ns), id (or id:dec), data (or data:dec, data:base64), byte, \
                     length, channel, extended, remote, error, fd, brs, esi, flags, and - for one to ignore";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Column {
    Time(Time),
    Id(Notation),
    /// A frame's bytes.
    Data(Notation),
    /// One byte of a serial line.
    Byte(Notation),
    /// In bytes, or as a length code.
    Length,
    Channel,
    /// A channel that must be a number, which shows when a row's cells have slipped.
    ChannelNumber,
    /// `Rx` or `Tx`. Anything else says nothing.
    Direction,
    /// True or false.
    Flag(Flag),
    /// The names of the flags that are set.
    Flags,
    /// Empty unless a serial line's byte was damaged.
    Damage,
    /// `data` in the rows that hold a serial line's byte.
    Kind,
    /// A word that stands in each row, such as `ID:`.
    Label(String),
    Ignored,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Time {
    /// A number in this unit, a time of day, or a date and time.
    In(usize),
    /// A fraction would show that the unit is another.
    WholeMicroseconds,
    /// Seconds as Python prints a float, whose digits say nothing of the resolution.
    Float,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Notation {
    Hex,
    Decimal,
    Base64,
    /// Only with `0x` or `0b`, as bare digits could be decimal or characters.
    Marked,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flag {
    Extended,
    Remote,
    Error,
    Fd,
    BitRateSwitch,
    ErrorPassive,
}

impl Column {
    fn named(name: &str) -> Option<Self> {
        Some(match name {
            "time" => Self::Time(Time::In(SECONDS)),
            "id" => Self::Id(Notation::Hex),
            "data" => Self::Data(Notation::Hex),
            "byte" => Self::Byte(Notation::Hex),
            "length" | "dlc" => Self::Length,
            "channel" => Self::Channel,
            "extended" => Self::Flag(Flag::Extended),
            "remote" => Self::Flag(Flag::Remote),
            "error" => Self::Flag(Flag::Error),
            "fd" => Self::Flag(Flag::Fd),
            "brs" => Self::Flag(Flag::BitRateSwitch),
            "esi" => Self::Flag(Flag::ErrorPassive),
            "flags" => Self::Flags,
            "-" | "_" | "" => Self::Ignored,
            _ => return None,
        })
    }

    /// The same column in a unit or notation, if it can have that one.
    pub(super) fn in_form(&self, form: &str) -> Option<Self> {
        Some(match (self, form) {
            (Self::Time(_), "s" | "sec" | "seconds") => Self::Time(Time::In(SECONDS)),
            (Self::Time(_), "ms") => Self::Time(Time::In(MILLISECONDS)),
            (Self::Time(_), "us" | "µs" | "μs") => Self::Time(Time::In(MICROSECONDS)),
            (Self::Time(_), "ns") => Self::Time(Time::In(NANOSECONDS)),
            (Self::Id(_), "hex") => Self::Id(Notation::Hex),
            (Self::Id(_), "dec") => Self::Id(Notation::Decimal),
            (Self::Data(_), "hex") => Self::Data(Notation::Hex),
            (Self::Data(_), "dec") => Self::Data(Notation::Decimal),
            (Self::Data(_), "base64") => Self::Data(Notation::Base64),
            (Self::Byte(_), "hex") => Self::Byte(Notation::Hex),
            (Self::Byte(_), "dec") => Self::Byte(Notation::Decimal),
            _ => return None,
        })
    }

    fn parse(text: &str) -> Option<Self> {
        match text.split_once(':') {
            None => Self::named(text),
            Some((_, "")) => Some(Self::Label(text.into())),
            Some((name, form)) => Self::named(name)?.in_form(form),
        }
    }
}

/// The columns of a table or log, from left to right.
///
/// ```
/// assert!("time:ms,-,id:dec,data".parse::<buslint_capture::Columns>().is_ok());
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Columns {
    pub(super) list: Vec<Column>,
    /// Whether the data take all the cells that the other columns leave over.
    pub(super) data_spread: bool,
    /// The cells that headings give to single bytes, in the order of the bytes. They come before any other data.
    pub(super) byte_cells: Vec<usize>,
}

impl FromStr for Columns {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut list = Vec::new();
        for name in text.to_lowercase().split(',').map(str::trim) {
            let Some(column) = Column::parse(name) else {
                return Err(format!("`{name}` is no column; the names are {NAMES}"));
            };
            let is_same = |earlier: &Column| match (earlier, &column) {
                (Column::Flag(earlier), Column::Flag(flag)) => earlier == flag,
                (Column::Ignored | Column::Flags | Column::Label(_), _) => false,
                _ => std::mem::discriminant(earlier) == std::mem::discriminant(&column),
            };
            if list.iter().any(is_same) {
                return Err(format!("`{name}` is named twice; one `data` stands for all the cells of bytes"));
            }
            list.push(column);
        }
        let has_id = list.iter().any(|column| matches!(column, Column::Id(_)));
        let has_data = list.iter().any(|column| matches!(column, Column::Data(_)));
        let has_byte = list.iter().any(|column| matches!(column, Column::Byte(_)));
        if has_data == has_byte || (has_id && has_byte) {
            return Err("name `id` and `data` for CAN, or either `data` or `byte` for a serial line".into());
        }
        if !has_id && !list.iter().any(|column| matches!(column, Column::Time(_))) {
            return Err("a serial line's table needs `time`; for CAN, name `id`".into());
        }
        Ok(Self { list, data_spread: true, byte_cells: Vec::new() })
    }
}
