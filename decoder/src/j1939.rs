//! J1939: what a 29-bit identifier says, and the frames that carry transfers and claim addresses.

use nom::bytes::complete::take;
use nom::number::complete::{le_u8, le_u16, le_u24, le_u32, le_u64};
use nom::{IResult, Parser};

/// The parameter group of active trouble codes, DM1.
pub const TROUBLE_CODES: u32 = 0xFECA;
/// The source of a node that has no address.
pub const NULL_ADDRESS: u8 = 254;
/// An identifier's priority bits.
pub const PRIORITY_MASK: u32 = 7 << 26;
const REQUEST: u32 = 0xEA00;
const CONNECTION: u32 = 0xEC00;
const DATA: u32 = 0xEB00;
const EXTENDED_CONNECTION: u32 = 0xC800;
const EXTENDED_DATA: u32 = 0xC700;
const ACKNOWLEDGEMENT: u32 = 0xE800;
/// The parameter group with which a node claims its address.
pub const ADDRESS_CLAIM: u32 = 0xEE00;
/// The destination of a frame for all nodes.
pub const EVERYONE: u8 = 255;
/// From this PDU format on, a frame has no destination.
const FIRST_BROADCAST_FORMAT: u8 = 240;

/// The parts of an identifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identifier {
    /// 0 is the most urgent.
    pub priority: u8,
    /// The parameter group's number.
    pub pgn: u32,
    /// The sender's address.
    pub source: u8,
    /// The receiver's address, or [`EVERYONE`].
    pub dest: u8,
}

impl Identifier {
    /// Takes a 29-bit identifier apart.
    pub fn of(id: u32) -> Self {
        let [top, format, specific, source] = id.to_be_bytes();
        let (low, dest) = if format < FIRST_BROADCAST_FORMAT { (0, specific) } else { (specific, EVERYONE) };
        Self { priority: top >> 2 & 7, pgn: u32::from_be_bytes([0, top & 3, format, low]), source, dest }
    }

    /// Whether its frames manage the network or carry a transfer, and so keep no rhythm.
    pub fn is_management(&self) -> bool {
        [REQUEST, ACKNOWLEDGEMENT, ADDRESS_CLAIM, CONNECTION, DATA].contains(&self.pgn)
            || self.is_extended_transport()
    }

    /// Whether it is of ISOBUS's transport for long messages.
    pub fn is_extended_transport(&self) -> bool {
        [EXTENDED_CONNECTION, EXTENDED_DATA].contains(&self.pgn)
    }
}

/// A frame of a transfer, a claim or a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pdu<'a> {
    /// RTS or BAM: a parameter group and its length.
    Announce(u32, usize),
    /// CTS: how many packets may come, and the first one's number.
    Clear(u32, u32),
    /// What the next packets' numbers count from.
    Offset(u32),
    /// A packet's number and its seven bytes.
    Packet(u8, &'a [u8]),
    /// The receiver has it all.
    End,
    /// The parameter group, and the reason.
    Abort(u32, u8),
    /// The sender's NAME.
    Claim(u64),
    /// The parameter group that is asked for.
    Request(u32),
}

/// `control | four bytes that depend on it | PGN`
fn connection(bytes: &[u8]) -> IResult<&[u8], Option<Pdu<'_>>, ()> {
    let (rest, (control, details, pgn)) = (le_u8, take(4_usize), le_u24).parse(bytes)?;
    let pdu = match control {
        16 | 32 => Pdu::Announce(pgn, le_u16(details)?.1.into()),
        20 => Pdu::Announce(pgn, le_u32(details)?.1 as usize),
        17 => (le_u8, le_u8).map(|(count, next)| Pdu::Clear(count.into(), next.into())).parse(details)?.1,
        21 => (le_u8, le_u24).map(|(count, next)| Pdu::Clear(count.into(), next)).parse(details)?.1,
        22 => (le_u8, le_u24).map(|(_, offset)| Pdu::Offset(offset)).parse(details)?.1,
        19 | 23 => Pdu::End,
        255 => Pdu::Abort(pgn, details[0]),
        _ => return Ok((rest, None)),
    };
    Ok((rest, Some(pdu)))
}

impl<'a> Pdu<'a> {
    /// `None` for any other frame.
    pub fn parse(id: Identifier, bytes: &'a [u8]) -> Option<Self> {
        let parsed: IResult<_, _, ()> = match id.pgn {
            CONNECTION | EXTENDED_CONNECTION => return connection(bytes).ok()?.1,
            DATA | EXTENDED_DATA => {
                (le_u8, nom::combinator::rest).map(|(number, data)| Self::Packet(number, data)).parse(bytes)
            }
            ADDRESS_CLAIM => le_u64.map(Self::Claim).parse(bytes),
            REQUEST => le_u24.map(Self::Request).parse(bytes),
            _ => return None,
        };
        parsed.ok().map(|(_, pdu)| pdu)
    }
}

/// Why a node aborts a transfer.
pub fn abort_words(reason: u8) -> String {
    let words = match reason {
        1 => "it is busy with another",
        2 => "it needs the resources elsewhere",
        3 => "it waited too long",
        4 => "a CTS came while packets were being sent",
        5 => "packets were asked for too often",
        6 => "a packet came unasked",
        7 => "a packet had the wrong number",
        8 => "a packet came twice",
        9 => "the message is too long",
        _ => return format!("reason {reason}"),
    };
    words.into()
}

/// The SPN and FMI of each fault in a DM1 message.
pub fn trouble_codes(message: &[u8]) -> impl Iterator<Item = (u32, u8)> {
    const NOT_AVAILABLE: u32 = 0x7FFFF;
    let codes = message.get(2..).unwrap_or_default().as_chunks().0.iter();
    let codes = codes
        .map(|&[low, middle, mixed, _]| (u32::from_le_bytes([low, middle, mixed >> 5, 0]), mixed & 0x1F));
    codes.filter(|&(spn, _)| spn != 0 && spn != NOT_AVAILABLE)
}
