//! ISO-TP: what one CAN frame of a transfer says.

use nom::branch::alt;
use nom::bytes::complete::take;
use nom::combinator::{rest, verify};
use nom::number::complete::{be_u8, be_u32};
use nom::sequence::preceded;
use nom::{IResult, Parser};

/// A frame's data, after the address byte if there is one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pdu<'a> {
    /// A whole message.
    Single(&'a [u8]),
    /// The start of a message.
    First {
        /// The whole message's length.
        length: usize,
        /// Its first bytes.
        data: &'a [u8],
    },
    /// A further part.
    Consecutive {
        /// Counts from 1, modulo 16.
        number: u8,
        /// Its bytes, with any padding.
        data: &'a [u8],
    },
    /// The receiver lets the sender go on.
    Go {
        /// The frames until the next flow control; 0 for all.
        block_size: u8,
        /// STmin: the least time between them.
        separation_ns: i64,
        /// Whether its other bytes are all the same, as padding is.
        is_tidy: bool,
    },
    /// The receiver is not ready yet.
    Wait,
    /// The receiver has no room for the message.
    Overflow,
}

type Parsed<'a, T> = IResult<&'a [u8], T, ()>;

/// The low nibble of a byte whose high nibble is `kind`.
fn nibble<'a>(kind: u8) -> impl Parser<&'a [u8], Output = u8, Error = ()> {
    verify(be_u8, move |byte| byte >> 4 == kind).map(|byte| byte & 0x0F)
}

fn single(bytes: &[u8]) -> Parsed<'_, Pdu<'_>> {
    // CAN FD puts a length above 7 into a byte of its own.
    let escaped = preceded(verify(nibble(0), |&length| length == 0 && bytes.len() > 8), be_u8);
    let length = verify(alt((escaped, nibble(0))), |&length| length > 0);
    length.flat_map(take).map(Pdu::Single).parse(bytes)
}

fn first(bytes: &[u8]) -> Parsed<'_, Pdu<'_>> {
    let short = || (nibble(1), be_u8).map(|(high, low)| usize::from(high) << 8 | usize::from(low));
    let escaped = preceded(verify(short(), |&length| length == 0), be_u32).map(|length| length as usize);
    let is_full = |&(length, data): &(usize, &[u8])| length > data.len() && bytes.len() >= 7;
    verify((alt((escaped, short())), rest), is_full)
        .map(|(length, data)| Pdu::First { length, data })
        .parse(bytes)
}

fn consecutive(bytes: &[u8]) -> Parsed<'_, Pdu<'_>> {
    (nibble(2), rest).map(|(number, data)| Pdu::Consecutive { number, data }).parse(bytes)
}

fn flow_control(bytes: &[u8]) -> Parsed<'_, Pdu<'_>> {
    let pdu = |(status, block_size, separation, padding): (u8, u8, u8, &[u8])| {
        let separation_ns = match separation {
            ..=0x7F => i64::from(separation) * 1_000_000,
            0xF1..=0xF9 => i64::from(separation - 0xF0) * 100_000,
            // A sender takes a reserved value for the longest.
            _ => 127_000_000,
        };
        let go =
            Pdu::Go { block_size, separation_ns, is_tidy: padding.iter().all(|byte| *byte == padding[0]) };
        [go, Pdu::Wait, Pdu::Overflow].get(usize::from(status)).copied()
    };
    (nibble(3), be_u8, be_u8, rest).map_opt(pdu).parse(bytes)
}

impl<'a> Pdu<'a> {
    /// The first bytes of the message, if this frame begins one.
    pub fn start(self) -> Option<&'a [u8]> {
        match self {
            Self::Single(data) | Self::First { data, .. } => Some(data),
            _ => None,
        }
    }

    /// `None` if the bytes are no frame of ISO-TP.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        alt((single, consecutive, first, flow_control)).parse(bytes).ok().map(|(_, pdu)| pdu)
    }
}

/// What is wrong with a frame of a known kind that [`Pdu::parse`] refuses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// A single frame has fewer bytes than it states.
    Single,
    /// A first frame is not full, or holds all that it states.
    First,
    /// Flow control is cut short, or has an unknown status.
    FlowControl,
}

impl Flaw {
    /// `None` for other kinds and for a single frame of no length, which receivers ignore and some nodes use as filler.
    pub fn of(refused: &[u8]) -> Option<Self> {
        match refused {
            [0x01..=0x0F, ..] => Some(Self::Single),
            [0, 1..=0xFF, ..] if refused.len() > 8 => Some(Self::Single),
            [0x10..=0x1F, ..] => Some(Self::First),
            [0x30..=0x3F, ..] => Some(Self::FlowControl),
            _ => None,
        }
    }
}
