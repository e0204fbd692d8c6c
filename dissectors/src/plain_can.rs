//! A plain CAN bus with `[fields]`, and the DBC messages that their expressions may name.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use buslint_checker::{Bus, protocols};
use buslint_decoder::dbc::{Database, Message};
use buslint_decoder::fields::Fields;
use buslint_decoder::j1939::Identifier;
use buslint_decoder::{CanFrame, Decoder, Dissection, Payload};

/// An identifier, and whether it is extended.
pub(crate) type CanId = (u32, bool);

#[derive(Clone)]
pub(crate) struct PlainCan {
    /// It knows messages and signals, and not the user's fields.
    decoder: Arc<dyn Decoder>,
    database: Arc<Database>,
    /// Those that the DBC or the bus file lists.
    listed: BTreeSet<CanId>,
}

/// The frames of one message.
#[derive(Default)]
pub(crate) struct Frames {
    pub ids: Vec<CanId>,
    /// J1939's parameter groups, each with the identifiers in it that are another message's.
    pub groups: Vec<(u32, Vec<u32>)>,
}

impl PlainCan {
    /// `None` if it is not plain CAN, or has nothing to add to Wireshark's own dissector.
    pub fn of_bus(bus: &Bus) -> Option<Self> {
        if bus.fields.list.is_empty() {
            return None;
        }
        let settings: &protocols::can::Settings = bus.settings()?;
        let database = bus.database().unwrap_or_default();
        let mut listed: BTreeSet<_> = database.messages().map(|it| (it.id, it.extended)).collect();
        listed.extend(settings.messages.iter().map(|it| (it.id, it.extended)));
        let mut without_fields = bus.clone();
        without_fields.fields = Arc::new(Fields::default());
        Some(Self { decoder: without_fields.decoder(), database, listed })
    }

    pub fn message(&self, name: &str) -> Option<&Message> {
        self.database.messages().filter(|message| message.name == name).last()
    }

    /// Those that the decoder takes for the message with this name.
    pub fn frames_of(&self, name: &str) -> Frames {
        let is_named = |&(id, is_extended): &CanId| {
            let payload = Payload::Can(CanFrame::new(id, is_extended, &[]));
            self.decoder.dissect(&payload).is_some_and(|dissection| dissection.name == Some(name))
        };
        let mut frames =
            Frames { ids: self.listed.iter().copied().filter(is_named).collect(), groups: Vec::new() };
        for message in self.database.messages().filter(|message| message.is_group && message.name == name) {
            let mut from_any_source = (0..=u8::MAX).map(|source| (message.id ^ u32::from(source), true));
            if from_any_source.find(|id| !self.listed.contains(id)).is_some_and(|id| is_named(&id)) {
                let pgn = Identifier::of(message.id).pgn;
                let in_group = self
                    .listed
                    .iter()
                    .filter(|(id, is_extended)| *is_extended && Identifier::of(*id).pgn == pgn);
                frames.groups.push((pgn, in_group.filter(|id| !is_named(id)).map(|(id, _)| *id).collect()));
            }
        }
        frames
    }
}

/// Only data frames have fields, so the others are left to Wireshark.
impl Decoder for PlainCan {
    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        let Payload::Can(CanFrame { remote: false, error: false, .. }) = payload else { return None };
        self.decoder.dissect(payload)
    }
}

impl fmt::Debug for PlainCan {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("PlainCan").field("listed", &self.listed).finish_non_exhaustive()
    }
}
