//! Why traffic cannot be made as asked.

use std::fmt;

/// Why traffic cannot be made as asked, as a sentence.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(pub(crate) String);

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

impl Error {
    pub(crate) fn unworkable(cause: impl fmt::Display) -> Self {
        Self(format!("no conforming traffic can be made for this bus: {cause}"))
    }
}
