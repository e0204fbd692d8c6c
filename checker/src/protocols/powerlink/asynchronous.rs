//! The asynchronous phase: invitations, and the frames that answer them.

use buslint_decoder::powerlink::{EVERYONE, MN, Message, State, service};

use super::cycle::RECENT_CYCLES;
use super::rules::{FOREIGN, LATE, ORDER};
use super::state::{Phase, Powerlink};
use crate::findings::{Breach, Wording};
use crate::machine::Observer;

/// The MN's commands that take a node out of operation: stop, back to pre-operational 2, and the resets.
const HALTING_COMMANDS: [u8; 6] = [0x22, 0x23, 0x28, 0x29, 0x2A, 0x2B];

/// The service with which the MN sets a CN up for chaining.
const SYNC_SERVICE: u8 = 6;

impl Powerlink {
    pub(super) fn start_of_asynchronous(&mut self, state: State, observer: &mut Observer) {
        if self.phase == Phase::Asynchronous {
            if self.cycle.stop(observer) && state == State::OPERATIONAL {
                self.blame(&ORDER, MN, "sent an SoA with no SoC before it", observer);
            }
            observer.next_round();
        }
        observer.synchronise();
        self.phase = Phase::Asynchronous;
        if state != State::OPERATIONAL {
            self.operational_since = self.cycles;
        }
        self.note_state(MN, state, observer);
    }

    pub(super) fn invite(&mut self, asked_for: u8, target: u8, observer: &Observer) {
        self.slots += 1;
        self.free_slot = (asked_for == service::ANY).then_some(target);
        if asked_for != service::NOBODY {
            self.invitations += 1;
            let node = self.node(target);
            node.is_chained |= asked_for == SYNC_SERVICE;
            if observer.round() - node.invited_in > RECENT_CYCLES {
                node.invitations = 0;
            }
            node.invitations = node.invitations.saturating_add(1);
            node.invited_in = observer.round();
        }
    }

    pub(super) fn asynchronous_frame(
        &mut self,
        message: Message,
        carried: u8,
        detail: u8,
        observer: &mut Observer,
    ) {
        let source = message.source;
        let phase = self.phase;
        if source == MN {
            if phase == Phase::Polled {
                self.blame(&ORDER, MN, "sent an ASnd in the polled phase", observer);
            }
            if carried == service::COMMAND && HALTING_COMMANDS.contains(&detail) {
                let addressed =
                    if message.dest == EVERYONE { 0..=MN - 1 } else { message.dest..=message.dest };
                for node in addressed {
                    self.node(node).was_halted = true;
                }
            }
            return;
        }
        let node = self.node(source);
        let age = observer.round() - node.invited_in;
        let is_invited = node.invitations > 0 && age <= RECENT_CYCLES;
        node.invitations = node.invitations.saturating_sub(1);
        // A state in an ASnd was written earlier than one in a PRes of the same time.
        let has_fresher_state =
            node.answered_in.is_some_and(|round| observer.round() - round <= RECENT_CYCLES);
        if phase != Phase::Unknown && !is_invited {
            self.blame(&ORDER, source, "sent an ASnd without being invited", observer);
        } else if phase != Phase::Unknown && age > 0 {
            self.blame(&LATE, source, "answered its invitation after the next cycle had begun", observer);
        }
        if matches!(carried, service::IDENT | service::STATUS) && detail != 0 && !has_fresher_state {
            self.note_state(source, State(detail), observer);
        }
    }

    #[cold]
    pub(super) fn foreign_frame(&mut self, ethertype: u16, observer: &mut Observer) {
        if self.phase == Phase::Polled {
            observer.report(Breach::of(&FOREIGN), |_| {
                Wording::new(format!("a frame of EtherType {ethertype:#06X} came in the polled phase"))
            });
        } else {
            self.use_free_slot();
        }
    }

    /// A frame that names no sender is taken for that of the node which may now send.
    pub(super) fn use_free_slot(&mut self) {
        if let Some(target) = self.free_slot.take() {
            let node = self.node(target);
            node.invitations = node.invitations.saturating_sub(1);
        }
    }
}
