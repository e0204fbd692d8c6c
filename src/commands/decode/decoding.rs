//! From a capture's events to the lines of the chosen frames.

use std::collections::{BTreeMap, HashMap};
use std::io::Write;
use std::sync::Arc;

use buslint_capture::{Event, EventBuffer, Frame, Payload};
use buslint_checker::protocols::can::{Conversation, Reading};
use buslint_checker::{Bus, Protocol, Setup};
use buslint_decoder::Decoder;
use buslint_decoder::dbc::Database;

use super::formats::{Format, Printer};
use super::row::Row;
use super::selection::Selection;
use super::signals::Column;
use crate::exit::say;
use crate::input::UnreadableLines;
use crate::options::Choices;
use crate::output::Output;
use crate::range::Range;

/// Each interface's decoders may hold a copy of the DBCs, and no recorder has more channels.
const MAX_OWN_DECODERS: usize = 256;

/// One way to read an interface's frames.
struct BusDecoder<'a> {
    protocol: &'static Protocol,
    decoder: Arc<dyn Decoder>,
    bus: Option<&'a Bus>,
    database: Option<Arc<Database>>,
}

/// A file's only bus stands for every channel. A channel that none of several is on is read as with no file.
fn decoders<'a>(setup: &'a Setup, channel: &str) -> Vec<BusDecoder<'a>> {
    let buses = &setup.bus_file.buses;
    let mut decoders = Vec::new();
    for bus in buses.iter().filter(|bus| buses.len() == 1 || bus.is_on(channel)) {
        let own = bus.on_channel(channel).unwrap_or_else(|_| bus.clone());
        let (decoder, database) = (own.decoder(), own.database());
        decoders.push(BusDecoder { protocol: bus.protocol(), decoder, bus: Some(bus), database });
    }
    if decoders.is_empty() {
        let hints = setup.hints.for_channel(channel);
        for (protocol, decoder) in hints.decoders() {
            let database = hints.dbcs.first().map(|dbc| dbc.database.clone());
            decoders.push(BusDecoder { protocol, decoder, bus: None, database });
        }
    }
    decoders
}

pub struct Decoding<'a> {
    selection: &'a Selection,
    setup: &'a Setup,
    /// For any interface, and for each by itself, as it may have its own bus or DBC.
    decoders: Vec<BusDecoder<'a>>,
    own_decoders: HashMap<u32, Vec<BusDecoder<'a>>>,
    /// Each interface's name, and whether the user wants it.
    pub interfaces: Vec<(String, bool)>,
    conversations: Vec<Conversation<'a>>,
    /// The conversation of each interface that has its own.
    own_conversations: HashMap<u32, usize>,
    range: Range,
    nodes: Choices,
    ids: Choices,
    pub columns: Vec<Column>,
    pub printer: Printer,
    has_printed: bool,
    pub unreadable: UnreadableLines,
    pub left_out: BTreeMap<&'static str, u64>,
    pub is_past_range: bool,
}

impl<'a> Decoding<'a> {
    pub fn new(
        selection: &'a Selection,
        format: Format,
        setup: &'a Setup,
        alone: &'a [Setup],
        learning_window: &'a EventBuffer,
    ) -> Self {
        let (decoders, own_decoders) = (decoders(setup, ""), HashMap::new());
        let (printer, unreadable) = (Printer::new(format, selection.messages), UnreadableLines::default());
        Self {
            selection,
            setup,
            decoders,
            own_decoders,
            interfaces: Vec::new(),
            conversations: alone.iter().map(|setup| Conversation::new(setup, learning_window)).collect(),
            own_conversations: HashMap::new(),
            range: Range::of(setup),
            nodes: Choices::new("--node", &selection.node),
            ids: Choices::new("--id", &selection.id),
            columns: selection.signal.iter().map(|name| Column::new(name)).collect(),
            printer,
            has_printed: false,
            unreadable,
            left_out: BTreeMap::new(),
            is_past_range: false,
        }
    }

    pub fn take(&mut self, event: &Event<'_>, output: &mut Output) -> anyhow::Result<()> {
        self.unreadable.note(event);
        if let Event::Frame(frame) = event {
            let index = self.own_conversations.get(&frame.interface).copied();
            let others = self.conversations.len() - 1;
            let reading = self.conversations[index.unwrap_or(others)].read(event);
            return self.frame(frame, reading.as_ref(), output);
        }
        for conversation in &mut self.conversations {
            conversation.read(event);
        }
        match *event {
            Event::Interface(interface) => {
                if let Some((index, _)) = self.setup.bus_file.buses_on(&interface.name).next() {
                    self.own_conversations.insert(interface.index, index);
                }
                let wanted = self
                    .setup
                    .hints
                    .interface
                    .as_ref()
                    .is_none_or(|name| name.eq_ignore_ascii_case(&interface.name));
                if self.own_decoders.len() < MAX_OWN_DECODERS {
                    self.own_decoders.insert(interface.index, decoders(self.setup, &interface.name));
                }
                self.interfaces.push((interface.name.clone(), wanted));
            }
            Event::LeftOut { what, .. } => *self.left_out.entry(what).or_default() += 1,
            Event::Notice(text) => say("note", text),
            Event::Dropped { count, .. } => say("warning", &format!("the recorder lost {count} frames")),
            Event::Truncated => say("warning", "the last record is cut short"),
            Event::Incomplete(cause) => say("warning", &format!("the file is cut short: {cause}")),
            _ => {}
        }
        Ok(())
    }

    fn frame(
        &mut self,
        frame: &Frame<'_>,
        reading: Option<&Reading>,
        output: &mut Output,
    ) -> anyhow::Result<()> {
        let (interface, wanted) = self
            .interfaces
            .get(frame.interface as usize)
            .map_or(("", true), |(name, wanted)| (name, *wanted));
        self.printer.note_start(frame);
        self.is_past_range = self.selection.frames.as_ref().is_some_and(|range| frame.number >= *range.end());
        if !self.range.holds(frame)?
            || !wanted
            || self.selection.frames.as_ref().is_some_and(|range| !range.contains(&frame.number))
        {
            return Ok(());
        }
        if self.selection.messages && reading.is_none_or(|reading| reading.message.is_none()) {
            return Ok(());
        }
        // The checker counts an echo once; here it is a record like any other.
        let mut unmarked = *frame;
        unmarked.echo = false;
        let payload = unmarked.payload();
        let decoders = self.own_decoders.get(&frame.interface).unwrap_or(&self.decoders);
        let whole = reading.and_then(Reading::joined).map_or(payload, Payload::Can);
        let found = decoders.iter().find_map(|own| Some((own, own.decoder.dissect(&whole)?)));
        let names = found.as_ref().and_then(|(own, _)| own.bus).map(|bus| &bus.names);
        let database = found.as_ref().and_then(|(own, _)| own.database.as_ref());
        let in_dbc = match whole {
            Payload::Can(can) if !can.error => {
                database.and_then(|database| database.message(can.id, can.extended))
            }
            _ => None,
        };
        let decoded = found.map(|(own, dissection)| (own.protocol.name(), dissection));
        let source = decoded.as_ref().and_then(|(_, dissection)| dissection.source);
        let can = if let Payload::Can(can) = payload { Some(can) } else { None };
        let id = can.filter(|can| !can.error).map(|can| u64::from(can.id));
        let own_name = names.and_then(|names| names.get(&source.or(id)?)).map(String::as_str);
        let name = own_name.or(decoded.as_ref().and_then(|(_, dissection)| dissection.name));
        let row = Row { frame, interface, can, decoded, name, in_dbc, reading };

        let node = source.or(reading.and_then(|reading| reading.node).map(u64::from));
        let sender = in_dbc.and_then(|message| message.sender.as_deref());
        let is_from_node = self.nodes.wants(node, if source.is_some() { own_name } else { sender });
        let has_id =
            self.ids.wants(id, name) | self.ids.wants(id, in_dbc.map(|message| message.name.as_str()));
        if !is_from_node || !has_id {
            return Ok(());
        }
        let mut has_signal = self.columns.is_empty();
        for column in &mut self.columns {
            has_signal |= column.take(&row);
        }
        if has_signal {
            self.has_printed = true;
            output.write_all(self.printer.line(&row, &self.columns)?)?;
        }
        Ok(())
    }

    pub fn warn_of_unmatched(&self) {
        let has_warned = self.nodes.warn_of_unmatched() | self.ids.warn_of_unmatched();
        self.columns.iter().for_each(Column::warn_if_empty_or_mixed);
        if !self.has_printed && !has_warned && self.columns.is_empty() {
            say("warning", "no frame matches");
        }
    }
}
