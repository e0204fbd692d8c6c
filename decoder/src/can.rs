//! Plain CAN: a frame's exact length on the wire, arbitration, and the causes of error frames.

mod error_frame;

pub use buslint_capture::can_bits::{Bits, INTERMISSION_BITS, frame_bits, longest_classic_bits};
pub use error_frame::{error_cause, is_bus_off};

use crate::{CanFrame, Decoder, Dissection, Payload};

/// An identifier's width.
pub fn id_bits(extended: bool) -> u32 {
    if extended { 29 } else { 11 }
}

/// The arbitration field as a number: of two frames, the lower one wins the bus.
#[inline]
pub fn arbitration_rank(frame: &CanFrame<'_>) -> u32 {
    let remote = u32::from(frame.remote);
    if frame.extended {
        (frame.id >> 18) << 21 | 0b11 << 19 | (frame.id & 0x3FFFF) << 1 | remote
    } else {
        frame.id << 21 | remote << 20
    }
}

/// Decodes CAN frames about which nothing is declared.
#[derive(Clone, Copy, Debug, Default)]
pub struct Plain;

impl Decoder for Plain {
    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        matches!(payload, Payload::Can(_)).then(Dissection::default)
    }
}
