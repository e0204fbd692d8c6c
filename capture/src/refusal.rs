//! Words for input whose format is not read, or not known.

use crate::input::{End, Input};
use crate::parser::Cause;

pub(crate) fn unread(name: &str, remedy: &str) -> Cause {
    format!("this is {name}, which buslint does not read: {remedy}")
}

/// Why the input ended before its format was known.
pub(crate) fn explain_end(input: &Input, otherwise: &str) -> Cause {
    match input.end() {
        Some(End::Failed(error)) => format!("at byte offset {}: {error}", input.window().len()),
        Some(End::Cut) => "the compressed data ends before the first record".into(),
        Some(End::Whole) | None => otherwise.into(),
    }
}
