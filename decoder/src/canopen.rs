//! CANopen: the frames of the predefined identifiers.

use nom::bytes::complete::take;
use nom::number::complete::{le_u8, le_u16, le_u32};
use nom::{IResult, Parser};

use crate::CanFrame;

/// The state in a boot-up message.
pub const BOOT_UP: u8 = 0;
/// The state in which a node sends PDOs.
pub const OPERATIONAL: u8 = 5;
/// The state in which it serves no SDO either.
pub const STOPPED: u8 = 4;
const PRE_OPERATIONAL: u8 = 127;
/// The identifiers of LSS, by which a master gives a node its number.
pub const LSS_REQUEST: u32 = 0x7E5;
/// That of the node's answers.
pub const LSS_ANSWER: u32 = 0x7E4;

/// What a frame is, and the node that it is from or for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pdu<'a> {
    /// The state that a node, or with 0 every node, is told to take. [`BOOT_UP`] is a reset.
    Command(u8),
    /// An error's code.
    Emergency(u16),
    /// Process data, and whether the node sends them.
    Process(bool),
    /// Up to eight bytes from an SDO's client.
    Request(&'a [u8]),
    /// Up to eight bytes from its server.
    Answer(&'a [u8]),
    /// The master asks for a node's state.
    Guard,
    /// A heartbeat, a boot-up or the answer to a guard request.
    State(u8),
    /// A step in giving a node its number. It names no node.
    Lss(Lss),
}

/// What an LSS frame does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lss {
    /// The master looks for a node that has no number.
    Scan,
    /// It gives this number to the node that it has selected.
    Assign(u8),
    /// The node takes it.
    Accept,
    /// The master lets go of all nodes.
    Release,
    /// Any other.
    Other,
}

fn lss(id: u32, bytes: &[u8]) -> Lss {
    match (id, bytes) {
        (LSS_REQUEST, [0x51, ..]) => Lss::Scan,
        (LSS_REQUEST, &[0x11, number @ 1..=127, ..]) => Lss::Assign(number),
        (LSS_ANSWER, [0x11, 0, ..]) => Lss::Accept,
        (LSS_REQUEST, [0x04, 0, ..]) => Lss::Release,
        _ => Lss::Other,
    }
}

/// Whether the bytes after the first few are only filler.
fn is_filled(data: &[u8], used: usize) -> bool {
    data.get(used..).is_some_and(|filler| filler.iter().all(|byte| *byte == filler[0]))
}

fn command(bytes: &[u8]) -> IResult<&[u8], (u8, Pdu<'_>), ()> {
    let state = |code| {
        [(1, OPERATIONAL), (2, STOPPED), (128, PRE_OPERATIONAL), (129, BOOT_UP), (130, BOOT_UP)]
            .into_iter()
            .find(|it| it.0 == code)
    };
    (le_u8.map_opt(state), le_u8).map(|((_, state), node)| (node, Pdu::Command(state))).parse(bytes)
}

impl<'a> Pdu<'a> {
    /// The node and the meaning. `None` for any other frame, SYNC among them. Some stacks leave out the bytes that
    /// they do not need, and some fill each frame up.
    pub fn parse(frame: &CanFrame<'a>) -> Option<(u8, Self)> {
        let node = (frame.id & 0x7F) as u8;
        let data = frame.data;
        let pdu = match (frame.id >> 7, data.len()) {
            _ if frame.extended || frame.error => return None,
            (0, _) if node == 0 && is_filled(data, 2) => {
                return command(data).ok().map(|(_, command)| command).filter(|it| it.0 < 128);
            }
            _ if node == 0 => return None,
            (14, _) if frame.remote => Self::Guard,
            _ if frame.remote => return None,
            (1, 3..=8) => Self::Emergency(le_u16::<_, ()>(data).ok()?.1),
            (function @ 3..=10, _) => Self::Process(function % 2 == 1),
            (11, 1..=8) => Self::Answer(data),
            (12, 1..=8) => Self::Request(data),
            (14, 1..=8) if is_filled(data, 1) && state_name(data[0] & 0x7F).is_some() => {
                Self::State(data[0] & 0x7F)
            }
            (_, 8) if matches!(frame.id, LSS_REQUEST | LSS_ANSWER) => {
                return Some((0, Self::Lss(lss(frame.id, data))));
            }
            _ => return None,
        };
        Some((node, pdu))
    }

    /// Whether a frame with this meaning should have so many bytes.
    pub fn has_length(self, length: usize) -> bool {
        match self {
            Self::State(_) => length == 1,
            Self::Command(_) => length == 2,
            Self::Emergency(_) | Self::Request(_) | Self::Answer(_) | Self::Lss(_) => length == 8,
            Self::Process(_) | Self::Guard => true,
        }
    }
}

/// A state's name.
pub fn state_name(state: u8) -> Option<&'static str> {
    let names = [
        (BOOT_UP, "booting"),
        (STOPPED, "stopped"),
        (OPERATIONAL, "operational"),
        (PRE_OPERATIONAL, "pre-operational"),
    ];
    names.into_iter().find(|it| it.0 == state).map(|it| it.1)
}

/// An entry of a node's object dictionary.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Object {
    /// Its index.
    pub index: u16,
    /// Its sub-index.
    pub sub: u8,
}

impl std::fmt::Display for Object {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{:#06X}:{:02X}", self.index, self.sub)
    }
}

/// An SDO frame outside a block. Which of its parts mean anything depends on `command`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sdo<'a> {
    /// The first byte's top three bits.
    pub command: u8,
    /// Its other five.
    pub flags: u8,
    /// The object, in a transfer's first frame and in an abort.
    pub object: Object,
    /// The last four bytes: a short value, a length or an abort's code.
    pub value: u32,
    /// All but the first byte.
    pub segment: &'a [u8],
}

impl<'a> Sdo<'a> {
    /// Takes a frame's eight bytes apart.
    pub fn parse(bytes: &'a [u8; 8]) -> Option<Self> {
        let (_, (first, segment)) = (le_u8::<_, ()>, take(7_usize)).parse(&bytes[..]).ok()?;
        let (_, (index, sub, value)) = (le_u16::<_, ()>, le_u8, le_u32).parse(segment).ok()?;
        Some(Self { command: first >> 5, flags: first & 0x1F, object: Object { index, sub }, value, segment })
    }

    /// The value, if a first frame holds all of it.
    pub fn expedited(&self) -> Option<&'a [u8]> {
        let unused = if self.flags & 1 == 1 { usize::from(self.flags >> 2 & 3) } else { 0 };
        (self.flags & 2 != 0).then(|| &self.segment[3..7 - unused])
    }

    /// The size that the first frame of a transfer in segments, or in blocks, states.
    pub fn stated_size(&self, is_in_blocks: bool) -> Option<u32> {
        let is_stated = if is_in_blocks { self.flags & 2 != 0 } else { self.flags & 3 == 1 };
        is_stated.then_some(self.value)
    }

    /// A segment's toggle bit.
    pub fn toggle(&self) -> bool {
        self.flags & 0x10 != 0
    }

    /// A segment's bytes, and whether it is the last.
    pub fn part(&self) -> (&'a [u8], bool) {
        (&self.segment[..7 - usize::from(self.flags >> 1 & 7)], self.flags & 1 == 1)
    }
}

/// Why an SDO transfer was aborted.
pub fn abort_words(code: u32) -> String {
    let words = match code {
        0x0503_0000 => "the toggle bit did not change",
        0x0504_0000 => "it waited too long",
        0x0504_0001 => "unknown command",
        0x0504_0002 => "wrong block size",
        0x0504_0003 => "wrong sequence number",
        0x0504_0004 => "wrong checksum",
        0x0504_0005 => "out of memory",
        0x0601_0000 => "that access is not supported",
        0x0601_0001 => "it can only be written",
        0x0601_0002 => "it can only be read",
        0x0602_0000 => "no such object",
        0x0604_0041 => "it cannot be mapped to a PDO",
        0x0604_0042 => "the PDO would be too long",
        0x0604_0043 | 0x0604_0047 => "it conflicts with other settings",
        0x0606_0000 => "a hardware fault",
        0x0607_0010..=0x0607_0013 => "wrong length",
        0x0609_0011 => "no such sub-index",
        0x0609_0030..=0x0609_0036 => "the value is out of range",
        0x0800_0000 => "no reason given",
        0x0800_0020..=0x0800_0022 => "the application cannot take it now",
        0x0800_0024 => "no data",
        _ => return format!("code {code:#010X}"),
    };
    words.into()
}

/// What kind of error an emergency's code stands for.
pub fn emergency_words(code: u16) -> &'static str {
    match code >> 8 {
        0x20..=0x2F => "a fault of current",
        0x30..=0x3F => "a fault of voltage",
        0x40..=0x4F => "a fault of temperature",
        0x50..=0x5F => "a hardware fault",
        0x60..=0x6F => "a software fault",
        0x70..=0x7F => "a fault of an added module",
        0x81 => "a communication fault",
        0x82 => "a protocol error",
        0x80..=0x8F => "a fault found by monitoring",
        0x90..=0x9F => "an external error",
        0xFF => "a code of the device's own",
        _ => "a general error",
    }
}
