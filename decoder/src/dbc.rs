//! CAN databases: message names, senders, lengths, cycle times and signals.

mod pages;
mod read;
mod signal;
mod statements;

use std::collections::BTreeMap;
use std::sync::OnceLock;

use pages::Pages;
pub use read::DbcError;
pub use signal::Signal;

use crate::j1939::Identifier;
use crate::{Decoder, Dissection, Payload};

/// When a message is sent, from `GenMsgSendType` or else its signals' `GenSigSendType`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SendType {
    /// The file has none, or one that does not say when.
    Unstated,
    /// Once every cycle time.
    Cyclic,
    /// Once every cycle time, and also on events.
    CyclicAndEvent,
    /// Only on events or while active: its cycle time is no promise.
    Event,
}

/// A message of the database.
#[derive(Clone, Debug)]
pub struct Message {
    /// Its identifier.
    pub id: u32,
    /// Whether that has 29 bits.
    pub extended: bool,
    /// Its name.
    pub name: String,
    /// The node that sends it.
    pub sender: Option<String>,
    /// Its data bytes.
    pub length: u64,
    /// From `GenMsgCycleTime`, where that is above 0.
    pub cycle_ns: Option<i64>,
    /// When it is sent.
    pub send_type: SendType,
    /// Whether its cycle time is only the file's default for all messages.
    pub inherits_cycle: bool,
    /// Whether it may come between its cycles too: by its send type, a signal's, or a second, faster cycle time.
    pub may_come_early: bool,
    /// Whether it is a J1939 parameter group, which any source may send at any priority.
    pub is_group: bool,
    /// Its signals.
    pub signals: Vec<Signal>,
    /// Made when its first frame is dissected.
    pages: OnceLock<Option<Pages>>,
}

impl Message {
    /// The raw value of signal number `index`, if `data` holds it and its multiplexers select it.
    #[inline]
    pub fn raw_value(&self, index: usize, data: &[u8]) -> Option<u64> {
        let signal = self.signals.get(index)?;
        if signal.selector.is_some() {
            self.selected(index, data)?;
        }
        signal.raw(data)
    }

    fn selected(&self, index: usize, data: &[u8]) -> Option<&Signal> {
        let wanted = self.signals.get(index)?;
        let mut signal = wanted;
        // The loop is bounded, because a file can make multiplexers select each other in a circle.
        for _ in 0..=self.signals.len().min(16) {
            let Some(selector) = &signal.selector else { return Some(wanted) };
            signal = self.signals.get(selector.multiplexer)?;
            let value = signal.raw(data)?;
            selector.values.iter().find(|range| range.contains(&value))?;
        }
        None
    }

    fn dissect<'a>(&'a self, data: &'a [u8]) -> Dissection<'a> {
        let mut fields = Vec::new();
        match self.pages.get_or_init(|| Pages::of(&self.signals)) {
            Some(pages) => {
                // The pages only narrow the search. `selected` decides, as it does for a single signal.
                let indices = pages.candidates(&self.signals, data);
                fields.reserve(indices.len());
                let signals = indices.into_iter().filter_map(|index| self.selected(index, data));
                fields.extend(signals.filter_map(|signal| signal.field(data)));
            }
            None => {
                fields.reserve(self.signals.len());
                fields.extend(self.signals.iter().filter_map(|signal| signal.field(data)));
            }
        }
        Dissection { name: Some(&self.name), fields, ..Dissection::default() }
    }
}

/// A parsed DBC file.
#[derive(Clone, Debug, Default)]
pub struct Database {
    messages: BTreeMap<(bool, u32), Message>,
    /// The identifier of the first message of each J1939 parameter group.
    groups: BTreeMap<u32, u32>,
    warnings: Vec<DbcError>,
    lost_promises: Vec<String>,
}

impl Database {
    /// Parses a DBC file's text. It is an error only if no message can be read.
    pub fn parse(text: &str) -> Result<Self, DbcError> {
        let read::Contents { messages, warnings, lost_promises } = read::contents(text)?;
        let mut database = Self { warnings, lost_promises, ..Self::default() };
        for message in messages {
            database.add(message);
        }
        Ok(database)
    }

    /// The parts of its file that could not be read, and were left out.
    pub fn warnings(&self) -> &[DbcError] {
        &self.warnings
    }

    /// A sentence for each part that a check needs and that could not be read: a message, a cycle time,
    /// a send type, or the rest of a file that is cut short. Each is also among its file's warnings.
    pub fn lost_promises(&self) -> &[String] {
        &self.lost_promises
    }

    fn add(&mut self, message: Message) {
        if message.is_group {
            self.groups.entry(Identifier::of(message.id).pgn).or_insert(message.id);
        }
        self.messages.insert((message.extended, message.id), message);
    }

    /// Adds another file's messages, which replace those with the same identifier.
    pub fn merge(&mut self, other: &Self) {
        for message in other.messages() {
            self.add(message.clone());
        }
        self.lost_promises.extend_from_slice(&other.lost_promises);
    }

    /// Its messages, by identifier.
    pub fn messages(&self) -> impl Iterator<Item = &Message> {
        self.messages.values()
    }

    /// Each J1939 parameter group's number, and the extended identifier of the message that stands for it.
    pub fn groups(&self) -> impl Iterator<Item = (u32, u32)> {
        self.groups.iter().map(|(&pgn, &id)| (pgn, id))
    }

    /// The message with this identifier, or else the J1939 parameter group that it has.
    pub fn message(&self, id: u32, extended: bool) -> Option<&Message> {
        match self.messages.get(&(extended, id)) {
            None if extended => self.messages.get(&(true, *self.groups.get(&Identifier::of(id).pgn)?)),
            found => found,
        }
    }
}

impl Decoder for Database {
    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        let Payload::Can(frame) = payload else { return None };
        Some(match self.message(frame.id, frame.extended) {
            Some(message) if !frame.error => message.dissect(frame.data),
            _ => Dissection::default(),
        })
    }
}
