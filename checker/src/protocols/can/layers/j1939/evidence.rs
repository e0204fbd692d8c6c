//! The frames that other uses of 29-bit identifiers hardly ever hit by chance.

use buslint_decoder::j1939::{ADDRESS_CLAIM, EVERYONE, Identifier, Pdu, TROUBLE_CODES};

use super::transfer::{packet_count, why_illegal};

const CLAIM_PRIORITY: u8 = 6;
const FILLER: [u8; 2] = [0xFF; 2];
/// What nearly every vehicle sends: brakes, gearbox, two of the engine's control, its temperatures, its fluids, speed,
/// fuel use, and the trouble codes.
const WELL_KNOWN: [u32; 9] = [0xF001, 0xF002, 0xF003, 0xF004, 0xFEEE, 0xFEEF, 0xFEF1, 0xFEF2, TROUBLE_CODES];

#[derive(Clone, Default)]
pub(super) struct Evidence {
    /// One such number may be chance, and a second is not.
    well_known: Option<u32>,
    is_enough: bool,
}

impl Evidence {
    pub fn is_enough(&self) -> bool {
        self.is_enough
    }

    pub fn note_message(&mut self, pgn: u32, data: &[u8]) {
        if data.len() == 8 && WELL_KNOWN.contains(&pgn) {
            self.is_enough |= *self.well_known.get_or_insert(pgn) != pgn;
            self.is_enough |= pgn == TROUBLE_CODES && data.ends_with(&FILLER);
        }
    }

    /// A single frame of either end will do, as the other may be dead or not recorded.
    pub fn note_pdu(&mut self, id: Identifier, pdu: Pdu<'_>, data: &[u8]) {
        let has_filler = data.get(3..5) == Some(&FILLER);
        self.is_enough |= match pdu {
            Pdu::Announce(announcement) => {
                is_pgn(announcement.pgn) && why_illegal(id, announcement).is_none()
            }
            Pdu::Clear(clearance) => is_pgn(clearance.pgn) && has_filler,
            Pdu::Abort { pgn, .. } => is_pgn(pgn) && has_filler,
            Pdu::End { pgn, length } => is_pgn(pgn) && length > 0 && packet_count(length) == data[3].into(),
            Pdu::Claim(_) => id.dest == EVERYONE && id.priority == CLAIM_PRIORITY,
            Pdu::Request(pgn) => pgn == ADDRESS_CLAIM,
            Pdu::Offset(_) | Pdu::Packet { .. } | Pdu::Short => false,
        };
    }
}

/// Whether an identifier can hold this number.
fn is_pgn(number: u32) -> bool {
    Identifier::of(number << 8).pgn == number
}
