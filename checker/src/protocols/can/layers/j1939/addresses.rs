//! Who has which address, and which trouble codes each has shown.

use std::collections::{BTreeMap, BTreeSet};

use buslint_decoder::j1939::{NULL_ADDRESS, trouble_codes};

use super::super::step::Step;
use crate::findings::{Breach, Episode, EpisodeKind, Note, Sequel, Span, Wording, says};
use crate::outcome::{Quantity, Subject, Table};
use crate::protocols::can::layers::rules::j1939::{CANNOT_CLAIM, CONFLICT, DTC};
use crate::time::MILLISECOND;

/// A node that has lost its address stops using it within this time.
const GIVE_UP_TIME: i64 = 250 * MILLISECOND;
const MAX_TROUBLE_CODES: usize = 4096;

#[derive(Debug, Default)]
pub(super) struct Addresses {
    /// Each address that has sent, with its NAME if it has claimed.
    nodes: BTreeMap<u8, Option<u64>>,
    /// By address: the NAME that has just lost it, and the breach about that.
    losers: BTreeMap<u8, (u64, Breach)>,
    /// The NAMEs that have no address, each with when it first said so.
    homeless: BTreeMap<u64, i64>,
    trouble_codes: BTreeSet<(u8, u32, u8)>,
}

impl Addresses {
    pub fn hear(&mut self, address: u8) {
        self.nodes.entry(address).or_default();
    }

    pub fn claim(&mut self, address: u8, name: u64, step: &mut Step) {
        step.mean(Some(address), || format!("claim by NAME {name:016X}"));
        for (_, (_, conflict)) in
            self.losers.extract_if(.., |&lost, loser| loser.0 == name && lost != address)
        {
            let fate =
                if address == NULL_ADDRESS { "found no other".into() } else { format!("moved to {address}") };
            step.notes.push(Note::Sequel(
                conflict,
                Sequel { words: format!(", and the other {fate}"), ..Sequel::default() },
            ));
        }
        for held in self.nodes.values_mut() {
            held.take_if(|held| *held == name);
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
            step.episode(Episode::new(EpisodeKind::Leave, span, [Subject::Node(NULL_ADDRESS.into())]));
        }
        let holder = self.nodes.entry(address).or_default();
        let Some(earlier) = holder.replace(name) else { return };
        let (winner, loser) = (earlier.min(name), earlier.max(name));
        *holder = Some(winner);
        let conflict = Breach::of(&CONFLICT).node(address).code(winner ^ loser);
        let words =
            format!("NAMEs {earlier:016X} and {name:016X} both claim address {address}; {winner:016X} won");
        step.report(conflict, Wording::new(words));
        // The loser's messages stop at that address.
        let span = Span::Time { from: step.now, until: step.now + GIVE_UP_TIME };
        step.episode(Episode::new(EpisodeKind::Outage, span, conflict.subject).reported_as(conflict));
        self.losers.insert(address, (loser, conflict));
    }

    pub fn note_trouble(&mut self, address: u8, message: &[u8], step: &mut Step) {
        for (spn, fmi) in trouble_codes(message) {
            if self.trouble_codes.len() < MAX_TROUBLE_CODES && self.trouble_codes.insert((address, spn, fmi))
            {
                let finding = Breach::of(&DTC).node(address).code(spn << 5 | u32::from(fmi));
                step.report(finding, says(format!("reports the trouble code SPN {spn}, FMI {fmi}")));
            }
        }
    }

    pub fn table(&self) -> Table {
        let row = |(&address, name): (&u8, &Option<u64>)| {
            let codes = self.trouble_codes.range((address, 0, 0)..=(address, u32::MAX, u8::MAX)).count();
            [
                Quantity::node(address.into()),
                name.map_or(Quantity::None, |name| Quantity::Text(format!("{name:016X}"))),
                Quantity::count(codes),
            ]
        };
        Table::new(
            ("addresses", "J1939 nodes"),
            &["node", "name", "trouble_codes"],
            self.nodes.iter().map(row),
        )
    }
}
