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

/// If a frame begins a J1939 transfer, the identifier that its message would have as a single frame.
pub(in crate::protocols::can) fn announced_id(frame: &CanFrame<'_>) -> Option<u32> {
    if !frame.extended || frame.error {
        return None;
    }
    let id = Identifier::of(frame.id);
    let Pdu::Announce(announcement) = Pdu::parse(id, frame.data)? else { return None };
    Some(Identifier { pgn: announcement.pgn, ..id }.number())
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
