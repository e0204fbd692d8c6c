//! Where plain CAN meets its layers: it passes on their notes, and knows what they say of its messages.

use buslint_decoder::CanFrame;
use buslint_decoder::j1939::PRIORITY_MASK;

use super::layers::{COPY_WITHIN, Role, Step};
use super::timeouts::Timeouts;
use super::watch::Watch;
use crate::findings::Note;
use crate::machine::Observer;
use crate::outcome::{RuleKind, Subject};
use crate::parts::Roster;

/// In a fast packet's first byte.
const FRAME_NUMBER_MASK: u8 = 0x1F;

/// Whether a frame of a fast packet is a later one than its first, or the recorder's copy of that. `last` is the
/// first byte of the last packet, and how long ago that began.
pub(super) fn is_continuation(frame: &CanFrame<'_>, last: Option<(u8, i64)>) -> bool {
    let Some(&first) = frame.data.first() else { return false };
    let is_copy = last.is_some_and(|(earlier, ago)| earlier == first && ago <= COPY_WITHIN);
    first & FRAME_NUMBER_MASK != 0 || is_copy
}

/// The member that is the same message at another priority. `id` stands for it from now on.
pub(super) fn at_other_priority<T>(id: Subject, role: &Role, roster: &mut Roster<T>) -> Option<usize> {
    if !role.ignores_priority {
        return None;
    }
    let mut others =
        (0..8).map(|priority| Subject::ExtendedId(id.number() & !PRIORITY_MASK | priority << 26));
    let position = others.find_map(|other| roster.position(other))?;
    roster.alias(id, position);
    Some(position)
}

pub(super) fn pass_on_notes(
    step: &mut Step,
    timeouts: &mut Timeouts,
    watches: &mut Roster<Watch>,
    observer: &mut Observer,
) {
    observer.hold_at_least(step.longest_wait);
    for note in step.notes.drain(..) {
        if let Note::Breach(breach, _) = &note
            && breach.kind == RuleKind::Absence
        {
            timeouts.power.note_while_down(breach, observer.time(), observer);
        }
        observer.note(note);
    }
    for (id, is_due) in step.due.drain(..) {
        if let Some(position) = watches.position(id) {
            timeouts.expect(position, &mut watches[position], is_due, observer.time());
        }
    }
}
