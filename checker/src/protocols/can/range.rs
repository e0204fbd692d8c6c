//! Holds a message's signals to their DBC's ranges.

use std::collections::BTreeMap;
use std::sync::Arc;

use buslint_decoder::CanFrame;
use buslint_decoder::dbc::{Database, Message};
use buslint_decoder::j1939::Identifier;

use super::rules::RANGE;
use crate::findings::{Basis, Breach, says};
use crate::machine::Observer;
use crate::outcome::Subject;

#[derive(Clone, Debug)]
pub(super) struct Ranges {
    message: Message,
    /// For each signal that is out of range, the number of that run among the message's.
    runs: Vec<Option<u64>>,
    run_count: u64,
}

impl Ranges {
    pub fn new(message: &Message) -> Self {
        Self { message: message.clone(), runs: vec![None; message.signals.len()], run_count: 0 }
    }

    pub fn judge(&mut self, id: Subject, data: &[u8], observer: &mut Observer) {
        for (index, (signal, run)) in self.message.signals.iter().zip(&mut self.runs).enumerate() {
            let Some(raw) = self.message.raw_value(index, data) else { continue };
            let Some((least, most)) = signal.range_missed_by(raw) else {
                *run = None;
                continue;
            };
            self.run_count += u64::from(run.is_none());
            let code = *run.get_or_insert(self.run_count);
            observer.report(Breach::of(&RANGE).id(id).code(code).basis(Basis::Promise), |_| {
                let name = signal.name();
                let value = signal.scaled(raw);
                let range = format!("{least} to {most} {}", signal.unit());
                says(format!("has {name} out of its range")).versus(range.trim_end(), format!("{value:#}"))
            });
        }
    }
}

/// The same for the messages that a layer joins from several frames.
#[derive(Clone, Debug)]
pub(super) struct JoinedRanges {
    dbc: Arc<Database>,
    /// By the DBC's identifier and the sender's address.
    by_sender: BTreeMap<(u32, u8), Ranges>,
}

impl JoinedRanges {
    pub fn new(dbc: Arc<Database>) -> Self {
        Self { dbc, by_sender: BTreeMap::new() }
    }

    #[cold]
    pub fn judge(&mut self, joined: &CanFrame<'_>, observer: &mut Observer) {
        let Some(message) = self.dbc.message(joined.id, true) else { return };
        let key = (message.id, Identifier::of(joined.id).source);
        let ranges = self.by_sender.entry(key).or_insert_with(|| Ranges::new(message));
        ranges.judge(Subject::can(joined.id, true), joined.data, observer);
    }
}
