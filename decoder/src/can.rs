//! Plain CAN: a frame's exact length on the wire,  and the causes of error frames.

mod error_frame;

pub use buslint_capture::can_bits::{Bits, INTERMISSION_BITS, frame_bits, longest_classic_bits};
pub use error_frame::{error_cause, is_bus_off, is_overflow, is_trouble};

/// The highest identifier, which has 29 bits.
pub const HIGHEST_ID: u32 = 0x1FFF_FFFF;

use crate::{Decoder, Dissection, Payload};

/// An identifier's width.
pub fn id_bits(extended: bool) -> u32 {
    if extended { 29 } else { 11 }
}

/// Decodes CAN frames about which nothing is declared.
#[derive(Clone, Copy, Debug, Default)]
pub struct Plain;

impl Decoder for Plain {
    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        matches!(payload, Payload::Can(_)).then(Dissection::default)
    }
}
