//! Logs of CAN buses and serial lines in text form.

pub(crate) mod asc;
mod busmaster;
mod canboat;
mod candump;
mod canhacker;
mod crtd;
mod encoding;
mod fields;
mod lengths;
mod lines;
mod log;
mod recognise;
mod screen;
mod sigrok;
mod table;
mod trc;
mod yacht_devices;

pub(crate) use encoding::decoded;
pub use encoding::{Encoding, decode_text};
pub(crate) use recognise::recognise;
pub use table::Columns;

/// What the user says about a text log. Captures that are not text ignore it.
#[derive(Clone, Debug, Default)]
pub struct TextForm {
    /// For text without a byte order mark.
    pub encoding: Option<Encoding>,
    /// With these, the text is read as a table, whatever it looks like.
    pub columns: Option<Columns>,
}
