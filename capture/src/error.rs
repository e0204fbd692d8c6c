//! Why a capture cannot be read.

use std::fmt;

use crate::printable;

/// Where in a capture something is wrong.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Place {
    Whole,
    Byte(u64),
    UnpackedByte(u64),
    Line(u64),
}

/// A capture or interface that cannot be read. Its text names the source, the place and the cause.
#[derive(Clone, Debug)]
pub struct Error(Box<str>);

impl Error {
    pub(crate) fn new(source: &str, cause: impl fmt::Display) -> Self {
        Self::at(source, Place::Whole, cause)
    }

    pub(crate) fn at(source: &str, place: Place, cause: impl fmt::Display) -> Self {
        let text = match place {
            Place::Whole => format!("{source}: {cause}"),
            Place::Byte(offset) => format!("{source}: at byte offset {offset}: {cause}"),
            Place::UnpackedByte(offset) => {
                format!("{source}: at byte offset {offset} of the unpacked data: {cause}")
            }
            Place::Line(line) => format!("{source}: line {line}: {cause}"),
        };
        Self(printable(&text).into())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for Error {}
