//! Plain CAN passes on its layers' notes, and learns from them which messages are due.

use super::layers::Step;
use super::timeouts::Timeouts;
use super::watch::Watch;
use crate::findings::Note;
use crate::machine::Observer;
use crate::outcome::RuleKind;
use crate::parts::Roster;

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
