//! One transfer: whose turn it is, and whether a frame fits.

use std::ops::RangeInclusive;

use buslint_decoder::j1939::{Announcement, Block, Clearance, EVERYONE, Identifier};

use super::words::name_of;
use crate::parts::Reassembly;

const PACKET_LEN: u32 = 7;
/// The bytes that the transport carries, and that the extended one does.
const LENGTHS: RangeInclusive<u32> = 9..=1785;
const EXTENDED_LENGTHS: RangeInclusive<u32> = 1786..=117_440_505;

/// Why a frame does not fit, in words that follow its sender's name.
pub(super) type Misfit = String;

#[derive(Clone, Debug, Default)]
pub(super) struct Transfer {
    pub pgn: u32,
    pub message: Reassembly,
    /// The most packets that one CTS may ask for.
    window: u8,
    /// The next packet's number, and how many more may come.
    pub next: u32,
    pub allowed: u32,
    /// What the numbers on the wire count from. `None` while an offset frame is due.
    pub offset: Option<u32>,
    is_extended: bool,
    /// When the first packet came.
    pub began_at: Option<i64>,
    /// A CTS that may be the recorder's copy, or have crossed a late packet, as only the next frame shows.
    pub asked_again: Option<Clearance>,
    /// The parameter group of an unanswered RTS whose place it took.
    pub replaced: Option<u32>,
    /// Whether packets come from a sender whose receiver is not in the recording.
    pub is_one_sided: bool,
    pub has_failed: bool,
}

pub(super) fn packet_count(length: u32) -> u32 {
    length.div_ceil(PACKET_LEN)
}

pub(super) fn why_illegal(id: Identifier, announcement: Announcement) -> Option<Misfit> {
    let Announcement { pgn, length, packets, is_broadcast, .. } = announcement;
    let lengths = if id.is_extended_transport() { EXTENDED_LENGTHS } else { LENGTHS };
    let wrong = if is_broadcast != (id.dest == EVERYONE) {
        format!("to {} with {}", name_of(id.dest), if is_broadcast { "a BAM" } else { "an RTS" })
    } else if !lengths.contains(&length) {
        format!("on a transport for {} to {} bytes", lengths.start(), lengths.end())
    } else {
        let stated = packets.filter(|&stated| u32::from(stated) != packet_count(length))?;
        format!("as {stated} packets, though they take {}", packet_count(length))
    };
    Some(format!("announced {length} bytes of PGN {pgn:#06X} {wrong}"))
}

impl Transfer {
    pub fn new(announcement: Announcement, is_extended: bool) -> Self {
        Self {
            pgn: announcement.pgn,
            message: Reassembly::new(announcement.length as usize, &[]),
            window: announcement.window,
            next: 1,
            allowed: if announcement.is_broadcast { packet_count(announcement.length) } else { 0 },
            offset: (!is_extended).then_some(0),
            is_extended,
            ..Self::default()
        }
    }

    pub fn total(&self) -> u32 {
        packet_count(self.message.length as u32)
    }

    /// The first packet that has not come yet.
    pub fn first_missing(&self) -> u32 {
        packet_count(self.message.received as u32) + 1
    }

    pub fn is_whole(&self) -> bool {
        self.message.received == self.message.length
    }

    /// How many packets the sender owes. A CTS may allow more than the message has left.
    pub fn due(&self) -> u32 {
        self.allowed.min((self.total() + 1).saturating_sub(self.next))
    }

    /// A packet's number within the whole message.
    pub fn place_of(&self, number: u8) -> Option<u32> {
        self.offset.map(|offset| offset + u32::from(number))
    }

    pub fn progress(&self) -> String {
        format!("{} of {} bytes into PGN {:#06X}", self.message.received, self.message.length, self.pgn)
    }

    /// A CTS may ask for any packet again, and go on afterwards. It may pass over none.
    pub fn check_clearance(&self, Clearance { pgn, count, first }: Clearance) -> Result<(), Misfit> {
        if pgn != self.pgn {
            Err(format!("sent a CTS for PGN {pgn:#06X}"))
        } else if count > 0 && !(1..=self.total()).contains(&first) {
            Err(format!("asked for packet {first} of a message that has 1 to {}", self.total()))
        } else if count > 0 && first > self.first_missing() {
            Err(format!("asked for packet {first} before {} had come", self.first_missing()))
        } else if count > self.window {
            Err(format!("asked for {count} packets where the RTS allows {} at a time", self.window))
        } else {
            Ok(())
        }
    }

    pub fn allow(&mut self, clearance: Clearance) {
        self.allowed = clearance.count.into();
        if clearance.count > 0 {
            self.next = clearance.first;
        }
        if self.is_extended {
            self.offset = None;
        }
    }

    /// Whether an offset frame says what is known already.
    pub fn has_block(&self, block: Block) -> bool {
        self.offset == Some(block.offset)
            && self.next == block.offset + 1
            && self.allowed == block.count.into()
    }

    /// An offset frame may announce fewer packets than the CTS allows. Then the next CTS is due sooner.
    pub fn begin_block(&mut self, Block { pgn, count, offset }: Block) -> Result<(), Misfit> {
        if self.offset.is_some() || self.due() == 0 {
            return Err("sent an offset frame with no CTS for it".into());
        } else if pgn != self.pgn {
            return Err(format!("sent an offset frame for PGN {pgn:#06X}"));
        } else if !(1..=self.allowed).contains(&count.into()) {
            return Err(format!("announced {count} packets where the CTS allows {}", self.allowed));
        } else if offset + 1 != self.next {
            return Err(format!("gave the offset {offset} where {} was due", self.next - 1));
        }
        self.offset = Some(offset);
        self.allowed = count.into();
        Ok(())
    }

    /// Returns whether this packet makes the message whole. The last one may lack its padding.
    pub fn take_packet(&mut self, number: u8, data: &[u8]) -> Result<bool, Misfit> {
        let place = self.place_of(number).unwrap_or(number.into());
        if self.due() == 0 {
            return Err(format!("sent packet {place} with no CTS for it"));
        } else if self.offset.is_none() {
            return Err(format!("sent packet {place} with no offset frame before it"));
        } else if place != self.next {
            return Err(format!("sent packet {place} where {} was due", self.next));
        }
        let needed = PACKET_LEN.min(self.message.length as u32 - (place - 1) * PACKET_LEN);
        let Some(part) = data.get(..needed as usize) else {
            return Err(format!("sent only {} of the {needed} bytes of packet {place}", data.len()));
        };
        self.next += 1;
        self.allowed -= 1;
        Ok(place == self.first_missing() && self.message.push(part))
    }

    /// Some receivers count the last packet's padding too.
    pub fn check_end(&self, pgn: u32, length: u32) -> Result<(), Misfit> {
        let has_own_length = (self.message.length as u32..=self.total() * PACKET_LEN).contains(&length);
        if pgn == self.pgn && has_own_length && self.is_whole() {
            Ok(())
        } else {
            Err(format!("acknowledged {length} bytes of PGN {pgn:#06X}"))
        }
    }
}
