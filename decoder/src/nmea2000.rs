//! NMEA 2000's fast packets.

pub use buslint_capture::fast_packets::{is_fast, is_proprietary};
use nom::Parser;
use nom::combinator::{cond, rest};
use nom::number::complete::le_u8;

/// The bytes of a packet that its first frame holds, and that each later one does.
const FIRST_LEN: u8 = 6;
const LATER_LEN: u8 = 7;
/// The bytes of the longest packet, which has 32 frames.
pub const MAX_LEN: u8 = FIRST_LEN + 31 * LATER_LEN;
/// A maker's own message begins with the maker's code. Its second byte ends in two set bits and the marine industry's 4.
const INDUSTRY_MASK: u8 = 0xF8;
const MARINE_INDUSTRY: u8 = 0x98;

/// How many frames a packet of this length takes.
pub fn frame_count(length: u8) -> u8 {
    1 + length.saturating_sub(FIRST_LEN).div_ceil(LATER_LEN)
}

/// One frame of a fast packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Part<'a> {
    /// The same for all frames of one packet.
    pub sequence: u8,
    /// Counts from 0.
    pub number: u8,
    /// The whole packet's length, in frame 0.
    pub length: Option<u8>,
    /// Its bytes, with any padding.
    pub data: &'a [u8],
}

impl<'a> Part<'a> {
    /// `None` if the frame is too short.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (body, (sequence, number)) =
            le_u8::<_, ()>.map(|first| (first >> 5, first & 0x1F)).parse(bytes).ok()?;
        let (_, (length, data)) = (cond(number == 0, le_u8::<_, ()>), rest).parse(body).ok()?;
        Some(Self { sequence, number, length, data })
    }

    /// Whether it has fewer bytes than a frame holds. Only a packet's last may.
    pub fn is_short(&self) -> bool {
        self.data.len() < usize::from(if self.number == 0 { FIRST_LEN } else { LATER_LEN })
    }

    /// Whether a first frame begins as a maker's own message on a boat does.
    pub fn has_marine_code(&self) -> bool {
        self.data.get(1).is_some_and(|byte| byte & INDUSTRY_MASK == MARINE_INDUSTRY)
    }
}
