//! J1939: nodes claim their addresses, and send long messages in numbered packets.

mod addresses;
mod evidence;
mod transfer;
mod transport;
mod words;

pub(in crate::protocols::can) use addresses::CLAIM_TIME;

use addresses::Addresses;
use buslint_decoder::CanFrame;
use buslint_decoder::j1939::{Identifier, Pdu, TROUBLE_CODES};
use evidence::Evidence;
use transport::Transport;

use super::step::Step;
use super::{Layer, Role};
use crate::outcome::{Quantity, Subject, Table};

#[derive(Clone, Default)]
pub(super) struct J1939 {
    transport: Transport,
    addresses: Addresses,
    evidence: Evidence,
}

impl Layer for J1939 {
    fn may_own(&self, id: Subject) -> bool {
        matches!(id, Subject::ExtendedId(_))
    }

    fn frame(&mut self, frame: &CanFrame<'_>, step: &mut Step) -> bool {
        let id @ Identifier { source, pgn, .. } = Identifier::of(frame.id);
        self.addresses.hear(source);
        let Some(pdu) = Pdu::parse(id, frame.data) else {
            // ISO-TP on J1939 has said more.
            if step.reading.is_none() {
                step.mean(Some(source), || format!("PGN {pgn:#06X}"));
            }
            self.evidence.note_message(pgn, frame.data);
            if pgn == TROUBLE_CODES {
                self.addresses.note_trouble(source, frame.data, step);
            }
            return step.reads || pgn == TROUBLE_CODES || id.is_management();
        };
        self.evidence.note_pdu(id, pdu, frame.data);
        step.label = Some(words::label(pdu));
        step.mean(Some(source), || words::meaning(pdu, id));
        match pdu {
            Pdu::Claim(name) if !step.is_copy => self.addresses.claim(source, name, step),
            _ => self.transport.follow(id, pdu, &mut self.addresses, step),
        }
        true
    }

    fn expire(&mut self, step: &mut Step) -> i64 {
        self.transport.expire(step)
    }

    fn interrupt(&mut self, _: u64, _: &mut Step) {
        self.transport.interrupt();
    }

    fn has_evidence(&self) -> bool {
        self.evidence.is_enough() || self.transport.has_carried_data
    }

    fn role(&self, id: Subject) -> Role {
        let Subject::ExtendedId(_) = id else { return Role::default() };
        let id = Identifier::of(id.short_number());
        // DM1 leaves its identifier for a transfer whenever it has more than one code.
        let is_transfer = id.is_management() || id.pgn == TROUBLE_CODES;
        Role {
            is_transfer,
            ignores_priority: true,
            owner: Some(id.source.into()),
            sender: Some(format!("node {}", id.source)),
            ..Role::default()
        }
    }

    fn nodes(&self) -> Option<Table> {
        Some(self.addresses.table())
    }

    fn transfers(&self) -> Vec<[Quantity; 3]> {
        self.transport.rows()
    }
}
