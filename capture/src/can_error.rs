//! The errors that CAN loggers report, as SocketCAN's error frames.

use crate::CanFrame;

const CLASS_PROTOCOL: u32 = 0x08;
const CLASS_NO_ACK: u32 = 0x20;
pub(crate) const CLASS_BUS_OFF: u32 = 0x40;
const CLASS_BUS_ERROR: u32 = 0x80;
const CLASS_COUNTERS: u32 = 0x200;
const WHILE_SENDING: u8 = 0x80;
const LOCATION_MASK: u8 = 0x1F;
const LOCATION_CRC: u8 = 0x08;
const LOCATION_ACK_SLOT: u8 = 0x19;
const LOCATION_ACK_DELIMITER: u8 = 0x1B;

/// SocketCAN's kinds of protocol violation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Violation {
    Other = 0,
    Bit = 1,
    Form = 2,
    Stuff = 4,
}

#[derive(Clone, Copy)]
pub(crate) struct CanError {
    class: u32,
    details: [u8; 8],
}

impl CanError {
    /// An error frame of no stated cause.
    pub(crate) const UNEXPLAINED: Self = Self { class: CLASS_BUS_ERROR, details: [0; 8] };
    pub(crate) const BUS_OFF: Self = Self { class: CLASS_BUS_OFF, details: [0; 8] };

    /// `location` is the SJA1000's code for a part of the frame, which SocketCAN shares.
    pub(crate) fn violation(kind: Violation, location: u8, sending: bool) -> Self {
        let location = location & LOCATION_MASK;
        let unanswered = kind == Violation::Other && location == LOCATION_ACK_SLOT;
        Self {
            class: CLASS_BUS_ERROR | if unanswered { CLASS_NO_ACK } else { CLASS_PROTOCOL },
            details: [0, 0, kind as u8 | if sending { WHILE_SENDING } else { 0 }, location, 0, 0, 0, 0],
        }
    }

    /// From the SJA1000's error code capture register.
    pub(crate) fn from_ecc(ecc: u8) -> Self {
        let kind =
            [Violation::Bit, Violation::Form, Violation::Stuff, Violation::Other][usize::from(ecc >> 6)];
        Self::violation(kind, ecc, ecc & 0x20 == 0)
    }

    /// From the error code of Vector's own controller.
    pub(crate) fn from_vector_code(code: u8) -> Self {
        let (kind, location) = match code & 0x3F {
            0 => (Violation::Bit, 0),
            1 => (Violation::Form, 0),
            2 => (Violation::Stuff, 0),
            4 => (Violation::Other, LOCATION_CRC),
            5 => (Violation::Form, LOCATION_ACK_DELIMITER),
            7 => (Violation::Other, LOCATION_ACK_SLOT),
            _ => return Self::UNEXPLAINED,
        };
        Self::violation(kind, location, false)
    }

    /// From the flags, which say which controller it was, and that controller's code.
    pub(crate) fn from_vector(flags: u32, code: u8) -> Self {
        match flags & 3 {
            0 => Self::UNEXPLAINED,
            2 => Self::from_vector_code(code),
            _ => Self::from_ecc(code),
        }
    }

    pub(crate) fn with_counters(mut self, transmit: u8, receive: u8) -> Self {
        self.class |= CLASS_COUNTERS;
        self.details[6] = transmit;
        self.details[7] = receive;
        self
    }

    pub(crate) fn frame(&self) -> CanFrame<'_> {
        CanFrame { error: true, ..CanFrame::new(self.class, false, &self.details) }
    }
}
