//! Where plain CAN meets its layers: it passes on their findings, and does not miss what they excuse.

use buslint_decoder::CanFrame;
use buslint_decoder::j1939::PRIORITY_MASK;

use super::layers::{COPY_WITHIN, Effect, Role};
use super::machine::{Can, HOLD};
use super::rhythm::LONGEST_HOLD;
use crate::findings::Hold;
use crate::machine::Observer;
use crate::outcome::Subject;
use crate::parts::Roster;
use crate::time::SECOND;

/// The first identifier of each of a CANopen node's PDOs is its number above one of these.
const PDO_BASES: [u32; 8] = [0x180, 0x200, 0x280, 0x300, 0x380, 0x400, 0x480, 0x500];

/// Whether a frame of a fast packet is a later one than its first, or the recorder's copy of that. `last` is the
/// first byte of the last packet, and how long ago that began.
pub(super) fn is_continuation(frame: &CanFrame<'_>, last: Option<(u8, i64)>) -> bool {
    let is_copy = |first: u8| last.is_some_and(|(earlier, ago)| earlier == first && ago <= COPY_WITHIN);
    frame.data.first().is_some_and(|&first| first & 0x1F != 0 || is_copy(first))
}

/// The member that is the same message at another priority. `id` stands for it from now on.
pub(super) fn at_other_priority<T>(id: Subject, role: &Role, roster: &mut Roster<T>) -> Option<usize> {
    let others = (0..8).map(|priority| Subject::ExtendedId(id.number() & !PRIORITY_MASK | priority << 26));
    let position = others.filter(|_| role.ignores_priority).find_map(|other| roster.position(other))?;
    roster.alias(id, position);
    Some(position)
}

impl Can {
    pub(super) fn apply_effects(&mut self, observer: &mut Observer) {
        for effect in std::mem::take(&mut self.layers.step.effects) {
            match effect {
                Effect::Report(finding) => {
                    let (violation, wording) = *finding;
                    let wind_down = self
                        .timeouts
                        .power
                        .wind_down(observer)
                        .filter(|_| violation.rule.name.ends_with("timeout"));
                    observer.report_under(wind_down, &observer.place(), violation, |_| wording.clone());
                }
                Effect::Amend(violation, frame, words) => observer.amend(*violation, frame, words),
                Effect::Close(violation) => observer.close(*violation),
                Effect::Withdraw(violation) => observer.withdraw(*violation),
                Effect::Hold(time) => observer.hold(Hold::Time((time + SECOND).clamp(HOLD, LONGEST_HOLD))),
                Effect::Expect(node, is_due) => {
                    for base in PDO_BASES {
                        if let Some(position) = self.watches.position(Subject::Id(base + node)) {
                            self.timeouts.expect(
                                position,
                                &mut self.watches[position],
                                is_due,
                                observer.time(),
                            );
                        }
                    }
                }
            }
        }
    }
}
