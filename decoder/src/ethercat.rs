//! Frames of EtherCAT: a header, and then datagrams that the slaves read and change as they pass.

mod dissector;
mod mailbox;
mod setup;
mod state;

use std::fmt;

use nom::bytes::complete::take;
use nom::number::complete::{le_u16, le_u32, u8 as byte};
use nom::{IResult, Parser};

pub use dissector::Dissector;
pub use mailbox::Complaint;
pub use setup::{FMMUS, Fmmu, Watchdog};
pub use state::{ERROR_FLAG, State, status_words};

use crate::{Damage, Ethernet, Payload, Record};

/// Its EtherType.
pub const ETHERTYPE: u16 = 0x88A4;
/// The slaves set this bit in the first byte of a frame's source address.
pub const RETURN_BIT: u8 = 0x02;
/// The bytes of a datagram beside its data.
pub const DATAGRAM_OVERHEAD: usize = 12;
/// The most data that one datagram has room for.
pub const MAX_DATA_LEN: usize = 1486;
/// The most datagrams that a header can state the length of.
pub const MAX_DATAGRAMS: usize = LENGTH_MASK as usize / DATAGRAM_OVERHEAD;

const HEADER_LEN: usize = 2;
/// The bytes before a datagram's data. The last two are interrupt flags.
const DATAGRAM_HEAD_LEN: usize = 10;
const LENGTH_MASK: u16 = 0x07FF;
const MORE_FOLLOWS: u16 = 0x8000;
const TYPE_SHIFT: u32 = 12;
/// The type of the frames that hold datagrams.
const DATAGRAMS_TYPE: u16 = 1;

/// The addresses of a slave's registers.
pub mod register {
    /// The station address.
    pub const STATION: u16 = 0x0010;
    /// The state that the master asks for.
    pub const CONTROL: u16 = 0x0120;
    /// The state that the slave is in.
    pub const STATUS: u16 = 0x0130;
    /// Why it has set the error flag.
    pub const STATUS_CODE: u16 = 0x0134;
    /// Eight counters of damaged frames.
    pub const DAMAGED_FRAMES: u16 = 0x0300;
    /// Four counters of frames that an earlier slave has marked as damaged.
    pub const FORWARDED_DAMAGE: u16 = 0x0308;
    /// Four counters of lost links.
    pub const LOST_LINKS: u16 = 0x0310;
    /// The watchdogs' step.
    pub const WATCHDOG_DIVIDER: u16 = 0x0400;
    /// The output watchdog, in those steps.
    pub const WATCHDOG_STEPS: u16 = 0x0420;
    /// The first FMMU, which maps logical addresses to the slave's memory.
    pub const FMMU: u16 = 0x0600;
    /// The sync manager of the slave's outgoing mailbox.
    pub const SYNC_MANAGER_1: u16 = 0x0808;
    /// The slave's clock, in nanoseconds.
    pub const SYSTEM_TIME: u16 = 0x0910;
}

/// What a datagram does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Command(pub u8);

const COMMAND_NAMES: [&str; 15] = [
    "NOP", "APRD", "APWR", "APRW", "FPRD", "FPWR", "FPRW", "BRD", "BWR", "BRW", "LRD", "LWR", "LRW", "ARMW",
    "FRMW",
];

#[allow(missing_docs, reason = "these are the standard's names")]
impl Command {
    pub const APRD: Self = Self(1);
    pub const APWR: Self = Self(2);
    pub const FPRD: Self = Self(4);
    pub const FPWR: Self = Self(5);
    pub const BRD: Self = Self(7);
    pub const BWR: Self = Self(8);
    pub const LRD: Self = Self(10);
    pub const LWR: Self = Self(11);
    pub const LRW: Self = Self(12);
    pub const ARMW: Self = Self(13);
    pub const FRMW: Self = Self(14);
}

impl Command {
    /// Its name, if it has one.
    pub fn name(self) -> Option<&'static str> {
        COMMAND_NAMES.get(usize::from(self.0)).copied()
    }

    /// Whether it is for the slave at a place in the line.
    #[inline]
    pub fn is_by_position(self) -> bool {
        matches!(self.0, 1..=3 | 13)
    }

    /// Whether it is for the slave with a station address.
    #[inline]
    pub fn is_by_station(self) -> bool {
        matches!(self.0, 4..=6 | 14)
    }

    /// Whether it is for every slave.
    #[inline]
    pub fn is_broadcast(self) -> bool {
        matches!(self.0, 7..=9)
    }

    /// Whether it carries process data, for the slaves that have mapped its address.
    #[inline]
    pub fn is_logical(self) -> bool {
        matches!(self.0, 10..=12)
    }

    /// Whether it returns with what registers held.
    #[inline]
    pub fn reads_registers(self) -> bool {
        matches!(self.0, 1 | 3 | 4 | 6 | 7 | 9)
    }

    /// Whether it returns with what it wrote into registers.
    #[inline]
    pub fn writes_registers(self) -> bool {
        matches!(self, Self::APWR | Self::FPWR | Self::BWR)
    }

    /// Whether it hands one slave's clock to the others.
    #[inline]
    pub fn sets_clocks(self) -> bool {
        matches!(self, Self::ARMW | Self::FRMW)
    }
}

impl fmt::Display for Command {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(name) => formatter.write_str(name),
            None => write!(formatter, "command {}", self.0),
        }
    }
}

/// One command with its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datagram<'a> {
    /// What it does.
    pub command: Command,
    /// The master's own number for it.
    pub index: u8,
    /// A logical address, or else the register above the slave's address.
    pub address: u32,
    /// Its data.
    pub data: &'a [u8],
    /// The working counter, which each slave that did as it was told has raised.
    pub wkc: u16,
}

impl<'a> Datagram<'a> {
    /// One for a slave's registers, as it goes out.
    pub fn new(command: Command, slave: u16, register: u16, data: &'a [u8]) -> Self {
        Self { command, index: 0, address: u32::from(register) << 16 | u32::from(slave), data, wkc: 0 }
    }

    /// The station address. In a broadcast or by position, each slave adds 1 to it.
    #[inline]
    pub fn slave(&self) -> u16 {
        self.address as u16
    }

    /// How many slaves it has passed, if it is a broadcast that has passed any.
    #[inline]
    pub fn slaves_passed(&self) -> Option<u16> {
        (self.command.is_broadcast() && self.slave() > 0).then(|| self.slave())
    }

    /// The first register that it covers.
    #[inline]
    pub fn register(&self) -> u16 {
        (self.address >> 16) as u16
    }

    /// Whether it covers any of so many registers from `first` on.
    #[inline]
    pub fn touches(&self, first: u16, count: usize) -> bool {
        let own = usize::from(self.register());
        let first = usize::from(first);
        own.max(first) < (own + self.data.len()).min(first + count)
    }

    /// Its data from `register` on; none if it does not cover that.
    #[inline]
    fn data_from(&self, register: u16) -> &'a [u8] {
        let Some(offset) = register.checked_sub(self.register()) else { return &[] };
        self.data.get(usize::from(offset)..).unwrap_or_default()
    }

    /// Its bytes from `register` on, if it covers them all.
    #[inline]
    pub fn bytes<const N: usize>(&self, register: u16) -> Option<[u8; N]> {
        self.data_from(register).first_chunk().copied()
    }

    /// Its byte at `register`.
    #[inline]
    pub fn byte(&self, register: u16) -> Option<u8> {
        self.bytes(register).map(u8::from_le_bytes)
    }

    /// Its two bytes at `register`.
    #[inline]
    pub fn word(&self, register: u16) -> Option<u16> {
        self.bytes(register).map(u16::from_le_bytes)
    }
}

/// A datagram, and whether another follows.
#[inline(always)]
fn datagram(bytes: &[u8]) -> IResult<&[u8], (Datagram<'_>, bool), ()> {
    let (rest, head) = take(DATAGRAM_HEAD_LEN).parse_complete(bytes)?;
    let (_, (command, index, address, length)) =
        (byte.map(Command), byte, le_u32, le_u16).parse_complete(head)?;
    let (rest, (data, wkc)) = (take(length & LENGTH_MASK), le_u16).parse_complete(rest)?;
    Ok((rest, (Datagram { command, index, address, data, wkc }, length & MORE_FOLLOWS != 0)))
}

/// Parses the bytes after the EtherType, and gives `take` each datagram that is whole. False is a frame of another
/// type, which has none.
#[inline(always)]
pub fn decode<'a>(record: Record<'a>, mut take: impl FnMut(Datagram<'a>)) -> Result<bool, Damage> {
    record.header(HEADER_LEN)?;
    let parsed: IResult<_, _, ()> = le_u16(record.data);
    let Ok((body, header)) = parsed else { return Err(Damage::Cut) };
    if header >> TYPE_SHIFT != DATAGRAMS_TYPE {
        return Ok(false);
    }
    let stated = usize::from(header & LENGTH_MASK);
    let mut bytes = &body[..body.len().min(stated)];
    while let Ok((rest, (datagram, has_more))) = datagram(bytes) {
        take(datagram);
        if !has_more {
            return Ok(true);
        }
        bytes = rest;
    }
    if stated <= body.len() {
        Err(Damage::Malformed("a datagram runs past the length that the frame states"))
    } else if HEADER_LEN + stated <= record.wire_len() {
        Err(Damage::Cut)
    } else {
        Err(Damage::Malformed("a datagram runs past the frame's end"))
    }
}

/// Replaces `out` with the bytes after the EtherType. The datagrams must fit in one frame.
pub fn encode(datagrams: &[Datagram<'_>], out: &mut Vec<u8>) {
    let length: usize = datagrams.iter().map(|datagram| DATAGRAM_OVERHEAD + datagram.data.len()).sum();
    out.clear();
    out.extend((DATAGRAMS_TYPE << TYPE_SHIFT | length as u16 & LENGTH_MASK).to_le_bytes());
    for (place, datagram) in datagrams.iter().enumerate() {
        let more = if place + 1 < datagrams.len() { MORE_FOLLOWS } else { 0 };
        out.extend([datagram.command.0, datagram.index]);
        out.extend(datagram.address.to_le_bytes());
        out.extend((datagram.data.len() as u16 | more).to_le_bytes());
        out.extend([0, 0]);
        out.extend_from_slice(datagram.data);
        out.extend(datagram.wkc.to_le_bytes());
    }
}

/// The Ethernet frame in `payload`, if it is of EtherCAT.
#[inline]
pub fn carrier<'a, 'p>(payload: &'p Payload<'a>) -> Option<&'p Ethernet<'a>> {
    match payload {
        Payload::Ethernet(frame) if frame.ethertype == ETHERTYPE => Some(frame),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn datagrams_survive_a_round_trip(parts in vec((any::<(u8, u8, u32, u16)>(), vec(any::<u8>(), 0..200)), 1..7)) {
            let mut datagrams = Vec::new();
            for &((command, index, address, wkc), ref data) in &parts {
                datagrams.push(Datagram { command: Command(command), index, address, data, wkc });
            }
            let mut bytes = Vec::new();
            encode(&datagrams, &mut bytes);
            bytes.extend([0xAA; 16]);
            let mut decoded = Vec::new();
            prop_assert_eq!(decode(Record::whole(&bytes), |datagram| decoded.push(datagram)), Ok(true));
            prop_assert_eq!(decoded, datagrams);
        }
    }

    #[test]
    fn a_short_frame_is_told_from_a_cut_one() {
        let mut bytes = [0x0E, 0x10, 7, 9, 2, 0, 0x30, 1, 2, 0, 0, 0, 8, 0, 2, 0];
        let decode = |data: &[u8], missing_bytes| decode(Record { data, missing_bytes }, drop);
        assert_eq!(decode(&bytes, 0), Ok(true));
        assert_eq!(decode(&bytes[..15], 31), Err(Damage::Cut));
        assert_eq!(decode(&bytes[..15], 0), Err(Damage::Malformed("a datagram runs past the frame's end")));
        bytes[9] = 0x80;
        let too_long = Damage::Malformed("a datagram runs past the length that the frame states");
        assert_eq!(decode(&bytes, 30), Err(too_long));
        bytes[1] = 0x50;
        assert_eq!(decode(&bytes, 0), Ok(false));
    }

    #[test]
    fn a_datagram_may_cover_several_registers() {
        let read = Datagram::new(Command::FPRD, 0x1001, register::STATUS, &[0x12, 0, 0, 0, 0x1D, 0]);
        assert_eq!((read.byte(register::STATUS), read.word(register::STATUS_CODE)), (Some(0x12), Some(0x1D)));
        assert_eq!((read.byte(0x012F), read.word(0x0135)), (None, None));
        assert!(read.touches(0x0135, 9) && !read.touches(0x0136, 9) && !read.touches(0x0120, 16));
    }
}
