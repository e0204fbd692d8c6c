//! What the layers know of a message, which plain CAN needs to judge its period.

use buslint_decoder::CanFrame;
use buslint_decoder::j1939::{Identifier, PRIORITY_MASK, Pdu};

use super::COPY_WITHIN;
use crate::outcome::Subject;
use crate::parts::Roster;

/// What the layers say about an identifier.
#[derive(Clone, Debug, Default)]
pub(in crate::protocols::can) struct Role {
    /// Its frames belong to transfers, so they keep no period and have no counter.
    pub is_transfer: bool,
    /// Only the first frame of each message keeps the period.
    pub is_fast_packet: bool,
    /// It is the same message at any priority.
    pub ignores_priority: bool,
    /// The node whose fate it shares, and whether that node's state decides if it is sent.
    pub owner: Option<u32>,
    pub follows_state: bool,
    pub sender: Option<String>,
}

/// In a fast packet's first byte.
const FRAME_NUMBER_MASK: u8 = 0x1F;

/// Whether a frame of a fast packet is a later one than its first, or the recorder's copy of that. `last` is the
/// first byte of the last packet, and how long ago that began.
pub(in crate::protocols::can) fn is_continuation(frame: &CanFrame<'_>, last: Option<(u8, i64)>) -> bool {
    let Some(&first) = frame.data.first() else { return false };
    let is_copy = last.is_some_and(|(earlier, ago)| earlier == first && ago <= COPY_WITHIN);
    first & FRAME_NUMBER_MASK != 0 || is_copy
}

/// A J1939 message that has come in a transfer.
pub(in crate::protocols::can) struct Transferred {
    /// The identifier that it would have as a single frame.
    pub id: u32,
    pub length: u32,
}

impl Transferred {
    /// A broadcast shows by its BAM, as its packets are slow. A connection may be refused, so it shows by its end.
    pub fn shown_by(frame: &CanFrame<'_>) -> Option<Self> {
        if !frame.extended || frame.error {
            return None;
        }
        let id = Identifier::of(frame.id);
        let (own, length) = match Pdu::parse(id, frame.data)? {
            Pdu::Announce(bam) if bam.is_broadcast => (Identifier { pgn: bam.pgn, ..id }, bam.length),
            Pdu::End { pgn, length } => (Identifier { pgn, source: id.dest, dest: id.source, ..id }, length),
            _ => return None,
        };
        // A group for all that goes to one node answers a request, and is not the periodic message.
        (Identifier::of(own.number()).dest == own.dest).then(|| Self { id: own.number(), length })
    }
}

/// The identifiers that are one J1939 message.
pub(in crate::protocols::can) fn at_each_priority(id: u32) -> impl Iterator<Item = Subject> {
    (0..8).map(move |priority| Subject::can(id & !PRIORITY_MASK | priority << 26, true))
}

/// The member that is the same message at another priority. `id` stands for it from now on.
pub(in crate::protocols::can) fn at_other_priority<T>(
    id: Subject,
    role: &Role,
    roster: &mut Roster<T>,
) -> Option<usize> {
    if !role.ignores_priority {
        return None;
    }
    let position = at_each_priority(id.short_number()).find_map(|other| roster.position(other))?;
    roster.alias(id, position);
    Some(position)
}
