//! CAN logs in text form.

mod candump;
mod encoding;
mod fields;
mod lines;
mod log;
mod recognise;

pub use encoding::decode_text;
pub(crate) use encoding::without_utf16;
pub(crate) use recognise::recognise;
