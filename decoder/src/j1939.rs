//! J1939: what a 29-bit identifier says, and the frames that carry transfers and claim addresses.

use nom::combinator::rest;
use nom::number::complete::{le_u8, le_u24, le_u32, le_u64};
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

    /// Puts it together again.
    pub fn number(&self) -> u32 {
        let is_addressed = ((self.pgn >> 8) as u8) < FIRST_BROADCAST_FORMAT;
        let dest = if is_addressed { self.dest } else { 0 };
        u32::from(self.priority) << 26
            | (self.pgn & 0x3_FFFF) << 8
            | u32::from(dest) << 8
            | u32::from(self.source)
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

/// What an RTS or a BAM says of the message that is to come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Announcement {
    /// The parameter group.
    pub pgn: u32,
    /// In bytes.
    pub length: u32,
    /// How many packets that makes. The extended transport does not say.
    pub packets: Option<u8>,
    /// The most packets that one CTS may ask for.
    pub window: u8,
    /// Whether it is a BAM.
    pub is_broadcast: bool,
}

/// What a CTS asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Clearance {
    /// The parameter group.
    pub pgn: u32,
    /// How many packets may come. None holds the connection.
    pub count: u8,
    /// The first one's number.
    pub first: u32,
}

/// What the extended transport's sender says of the packets that follow a CTS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    /// The parameter group.
    pub pgn: u32,
    /// How many packets will come.
    pub count: u8,
    /// What their numbers count from.
    pub offset: u32,
}

/// A frame of a transfer, a claim or a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pdu<'a> {
    /// RTS or BAM.
    Announce(Announcement),
    /// CTS.
    Clear(Clearance),
    /// The packet offset.
    Offset(Block),
    /// A part of a message.
    Packet {
        /// Counts from 1.
        number: u8,
        /// With any padding.
        data: &'a [u8],
    },
    /// The receiver has it all.
    End {
        /// The parameter group.
        pgn: u32,
        /// In bytes.
        length: u32,
    },
    /// Either end gives a transfer up.
    Abort {
        /// The parameter group.
        pgn: u32,
        /// See [`abort_words`].
        reason: u8,
    },
    /// A control frame of under eight bytes.
    Short,
    /// The sender's NAME.
    Claim(u64),
    /// The parameter group that is asked for.
    Request(u32),
}

/// `control | four bytes that depend on it | PGN`
fn connection(bytes: &[u8]) -> Option<Pdu<'_>> {
    let Ok((_, (control, details, pgn))) = (le_u8::<_, ()>, le_u32, le_u24).parse(bytes) else {
        return (!bytes.is_empty()).then_some(Pdu::Short);
    };
    let [first, second, third, fourth] = details.to_le_bytes();
    let length = u32::from(u16::from_le_bytes([first, second]));
    Some(match control {
        16 | 32 => Pdu::Announce(Announcement {
            pgn,
            length,
            packets: Some(third),
            // Older nodes leave this byte blank.
            window: if fourth == 0 { u8::MAX } else { fourth },
            is_broadcast: control == 32,
        }),
        20 => Pdu::Announce(Announcement {
            pgn,
            length: details,
            packets: None,
            window: u8::MAX,
            is_broadcast: false,
        }),
        17 => Pdu::Clear(Clearance { pgn, count: first, first: second.into() }),
        21 => Pdu::Clear(Clearance { pgn, count: first, first: details >> 8 }),
        22 => Pdu::Offset(Block { pgn, count: first, offset: details >> 8 }),
        19 => Pdu::End { pgn, length },
        23 => Pdu::End { pgn, length: details },
        255 => Pdu::Abort { pgn, reason: first },
        _ => return None,
    })
}

impl<'a> Pdu<'a> {
    /// `None` for any other frame.
    pub fn parse(id: Identifier, bytes: &'a [u8]) -> Option<Self> {
        let parsed: IResult<_, _, ()> = match id.pgn {
            CONNECTION | EXTENDED_CONNECTION => return connection(bytes),
            DATA | EXTENDED_DATA => {
                (le_u8, rest).map(|(number, data)| Self::Packet { number, data }).parse(bytes)
            }
            ADDRESS_CLAIM => le_u64.map(Self::Claim).parse(bytes),
            REQUEST => le_u24.map(Self::Request).parse(bytes),
            _ => return None,
        };
        parsed.ok().map(|(_, pdu)| pdu)
    }
}

/// Why a node aborts a transfer. From 9 on, the extended transport has reasons of its own.
pub fn abort_words(reason: u8, is_extended: bool) -> String {
    let words = match reason {
        1 => "it is busy with another",
        2 => "it needs the resources elsewhere",
        3 => "it waited too long",
        4 => "a CTS came while packets were being sent",
        5 => "packets were asked for too often",
        6 => "a packet came unasked",
        7 => "a packet had the wrong number",
        8 => "a packet came twice",
        9 if is_extended => "an offset frame came unasked",
        9 => "the message is too long",
        10 if is_extended => "an offset frame had the wrong PGN",
        11 if is_extended => "an offset frame announced more packets than the CTS allowed",
        12 if is_extended => "an offset was wrong",
        14 if is_extended => "a CTS had the wrong PGN",
        15 if is_extended => "a CTS asked for more packets than the message has",
        _ => return format!("reason {reason}"),
    };
    words.into()
}

/// A fault in a DM1 message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TroubleCode {
    /// What is at fault.
    pub spn: u32,
    /// How it fails.
    pub fmi: u8,
    /// Whether it is marked as being in one of three older bit orders, which the frame does not tell apart.
    /// `spn` is then the least of their readings, as the SPNs of that time were small.
    pub has_old_layout: bool,
}

fn trouble_code(&[first, second, mixed, last]: &[u8; 4]) -> TroubleCode {
    let has_old_layout = last & 0x80 != 0;
    let mut spn = u32::from_le_bytes([first, second, mixed >> 5, 0]);
    if has_old_layout {
        spn = spn.min(u32::from_be_bytes([0, first, second, mixed]) >> 5);
        spn = spn.min(u32::from_be_bytes([0, second, first, mixed]) >> 5);
    }
    TroubleCode { spn, fmi: mixed & 0x1F, has_old_layout }
}

/// The faults in a DM1 message.
pub fn trouble_codes(message: &[u8]) -> impl Iterator<Item = TroubleCode> {
    const NOT_AVAILABLE: u32 = 0x7FFFF;
    let codes = message.get(2..).unwrap_or_default().as_chunks().0.iter().map(trouble_code);
    codes.filter(|code| code.spn != 0 && code.spn != NOT_AVAILABLE)
}
