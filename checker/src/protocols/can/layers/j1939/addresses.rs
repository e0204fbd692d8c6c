//! Who has which address, and which trouble codes each has shown.

use std::collections::{BTreeMap, BTreeSet};

use buslint_decoder::j1939::{NULL_ADDRESS, TroubleCode, trouble_codes};

use super::super::step::Step;
use crate::findings::{Breach, Episode, EpisodeKind, Note, Sequel, Span, Wording, says};
use crate::outcome::{Quantity, Subject, Table};
use crate::protocols::can::layers::rules::j1939::{CANNOT_CLAIM, CONFLICT, DTC};
use crate::time::MILLISECOND;

/// A node answers a claim for its address, or stops using that, within this time.
pub(in crate::protocols::can) const CLAIM_TIME: i64 = 250 * MILLISECOND;
/// The bits of a NAME that an installer sets: the device's instance and the system's.
const INSTANCES: u64 = 0x0F00_00FF_0000_0000;
const MAX_TROUBLE_CODES: usize = 4096;

/// An address that has sent.
#[derive(Clone, Debug, Default)]
struct Address {
    /// The NAME that claimed it last, unless that has left.
    holder: Option<u64>,
    /// The NAME whose place the holder took.
    rival: Option<Rival>,
}

#[derive(Clone, Copy, Debug)]
struct Rival {
    name: u64,
    /// Until when it must speak up, if it may be the holder itself under its old instance.
    in_doubt_until: Option<i64>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Addresses {
    addresses: BTreeMap<u8, Address>,
    /// The NAMEs that have no address, each with when it first said so.
    homeless: BTreeMap<u64, i64>,
    /// By address.
    trouble_codes: BTreeSet<(u8, u32)>,
}

fn conflict(address: u8, one: u64, other: u64) -> Breach {
    Breach::of(&CONFLICT).node(address).code(one ^ other)
}

/// The messages of a node that leaves an address stop there.
fn departure(address: u8, step: &Step) -> Episode {
    let span = Span::Time { from: step.now, until: step.now + CLAIM_TIME };
    Episode::new(EpisodeKind::Outage, span, [Subject::node(address)])
}

fn report_conflict(address: u8, earlier: u64, later: u64, step: &mut Step) {
    let breach = conflict(address, earlier, later);
    let words = format!("NAMEs {earlier:016X} and {later:016X} both claim address {address}");
    step.report(breach, Wording::new(words));
    step.episode(departure(address, step).reported_as(breach));
}

impl Address {
    fn take_claim(&mut self, address: u8, name: u64, step: &mut Step) {
        let Some(earlier) = self.holder.replace(name).filter(|&earlier| earlier != name) else { return };
        let returning = self.rival.filter(|rival| rival.name == name);
        let mut rival = Rival { name: earlier, in_doubt_until: None };
        match returning {
            None if (earlier ^ name) & !INSTANCES == 0 => rival.in_doubt_until = Some(step.now + CLAIM_TIME),
            // The lower NAME rightly defends its address.
            Some(Rival { in_doubt_until: None, .. }) if name < earlier => {}
            _ => report_conflict(address, earlier, name, step),
        }
        self.rival = Some(rival);
    }

    /// `name` has claimed `new_address`. If it contended for this one, the other has won.
    fn release(&mut self, address: u8, name: u64, new_address: u8, step: &mut Step) {
        let Some(holder) = self.holder else { return };
        let Some(rival) = self.rival.take_if(|rival| rival.name == name || holder == name) else {
            if holder == name {
                self.holder = None;
                step.episode(departure(address, step));
            }
            return;
        };
        let winner = if holder == name { rival.name } else { holder };
        self.holder = Some(winner);
        if rival.in_doubt_until.is_some() {
            report_conflict(address, rival.name, holder, step);
        }
        let fate = if new_address == NULL_ADDRESS {
            "found no other".into()
        } else {
            format!("moved to {new_address}")
        };
        let words = if winner < name {
            format!("; {winner:016X} won, and the other {fate}")
        } else {
            format!("; {winner:016X} won, as the lower NAME gave way and {fate}")
        };
        step.notes.push(Note::Sequel(conflict(address, winner, name), Sequel { words, ..Sequel::default() }));
    }
}

impl Addresses {
    pub fn hear(&mut self, address: u8) {
        self.addresses.entry(address).or_default();
    }

    pub fn has_sent(&self, address: u8) -> bool {
        self.addresses.contains_key(&address)
    }

    pub fn claim(&mut self, address: u8, name: u64, step: &mut Step) {
        for (&other, state) in &mut self.addresses {
            state.rival.take_if(|rival| rival.in_doubt_until.is_some_and(|until| until < step.past()));
            if other != address {
                state.release(other, name, address, step);
            }
        }
        if address == NULL_ADDRESS {
            if self.homeless.len() <= usize::from(NULL_ADDRESS) {
                self.homeless.entry(name).or_insert(step.now);
            }
            let words = Wording::new(format!("the node with NAME {name:016X} could not claim an address"));
            return step.report(Breach::of(&CANNOT_CLAIM).node(NULL_ADDRESS).code(name), words);
        }
        // A node may look for an address for a while before it finds one.
        if let Some(from) = self.homeless.remove(&name) {
            // Others may be looking too, so only the time of its own word is named.
            let span = Span::Time { from, until: if self.homeless.is_empty() { step.now } else { from } };
            step.episode(Episode::new(EpisodeKind::Leave, span, [Subject::node(NULL_ADDRESS)]));
        }
        self.addresses.entry(address).or_default().take_claim(address, name, step);
    }

    pub fn note_trouble(&mut self, address: u8, message: &[u8], step: &mut Step) {
        for TroubleCode { spn, fmi, has_old_layout } in trouble_codes(message) {
            let code = spn << 5 | u32::from(fmi);
            if self.trouble_codes.len() < MAX_TROUBLE_CODES && self.trouble_codes.insert((address, code)) {
                let doubt = if has_old_layout { ", by the likeliest of three old layouts" } else { "" };
                let words = says(format!("reports the trouble code SPN {spn}, FMI {fmi}{doubt}"));
                step.report(Breach::of(&DTC).node(address).code(code), words);
            }
        }
    }

    pub fn table(&self) -> Table {
        let row = |(&address, state): (&u8, &Address)| {
            let codes = self.trouble_codes.range((address, 0)..=(address, u32::MAX)).count();
            [
                Quantity::node(address.into()),
                state.holder.map_or(Quantity::None, |name| Quantity::Text(format!("{name:016X}"))),
                Quantity::count(codes),
            ]
        };
        Table::new(
            ("addresses", "J1939 nodes"),
            &["node", "name", "trouble_codes"],
            self.addresses.iter().map(row),
        )
    }
}
