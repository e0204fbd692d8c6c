//! The `[can]` table, laid over the DBC.

mod checksum;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use buslint_decoder::Field;
use buslint_decoder::dbc::{self, Database, SendType};

use super::counter::{Bits, Counter};
use super::layers::LayerSettings;
use super::settings::{DEFAULT_JITTER, Message, Origin, Settings};
use crate::bus_file::{Item, MAX_LIST, Mistake, Parsed, Section, Tables};
use crate::suggestion::unknown;
use crate::time::MILLISECOND;

const MESSAGE_KEYS: [&str; 11] = [
    "id",
    "extended",
    "name",
    "period",
    "jitter",
    "event",
    "length",
    "counter",
    "modulo",
    "counter_from",
    "checksum",
];

pub(super) fn parse(tables: &Tables<'_>) -> Parsed {
    let table = tables.own.clone().only(&[
        "dbc",
        "missing",
        "jitter",
        "rate_tolerance",
        "max_load",
        "load_window",
        "message",
    ])?;
    tables.layout.clone().only(&[])?;
    let dbc = tables.hints.dbc.clone();
    if table.optional("dbc", |item| item.one_or_list(Item::text))?.is_some() && dbc.is_none() {
        return Err(table.error_at(&["dbc"], "this DBC file has not been loaded"));
    }
    let jitter = table.optional("jitter", share)?.unwrap_or(DEFAULT_JITTER);
    let mut messages: BTreeMap<_, _> = (dbc.iter().flat_map(|database| database.messages()))
        .map(|message| ((message.extended, message.id), from_dbc(message, jitter)))
        .collect();
    let mut given = BTreeSet::new();
    for entry in table.sections("message", &MESSAGE_KEYS)? {
        let id = entry.require("id")?.integer(0..=0x1FFF_FFFF)?;
        let only_extended = id > 0x7FF
            || (messages.contains_key(&(true, id))
                && !messages.contains_key(&(false, id))
                && !given.contains(&(true, id)));
        let extended = entry.optional("extended", Item::boolean)?.unwrap_or(only_extended);
        if id > 0x7FF && !extended {
            return Err(entry.error_at(&["id"], "an 11-bit identifier is at most 0x7FF"));
        }
        if !given.insert((extended, id)) {
            return Err(entry.error_at(&["id"], format!("identifier {id:#X} is declared twice")));
        }
        overlay(
            &entry,
            messages.entry((extended, id)).or_insert_with(|| Message::new(id, extended, jitter)),
            dbc.as_deref(),
        )?;
    }
    if messages.len() > MAX_LIST {
        return Err(table.error(format!("more than {MAX_LIST} messages are declared")));
    }
    let missing = table.optional("missing", |item| item.number(1.0..=10_000.0))?.unwrap_or(3.0);
    Ok(Arc::new(Settings {
        missing,
        rate_tolerance: table.optional("rate_tolerance", share)?.unwrap_or(0.1),
        layers: LayerSettings::parse(tables, missing)?,
        max_load: table.optional("max_load", |item| item.number(0.0..=1.0))?,
        load_window_ns: table.optional("load_window", Item::duration)?.unwrap_or(100 * MILLISECOND),
        learns: given.is_empty(),
        unkept: Vec::new(),
        messages: messages.into_values().collect(),
        jitter,
        dbc,
        has_bitrate: tables.has_bitrate,
        has_data_bitrate: tables.has_data_bitrate,
    }))
}

fn share(item: &Item<'_>) -> Result<f64, Mistake> {
    item.number(0.0..=10_000.0)
}

pub(super) fn from_dbc(message: &dbc::Message, jitter: f64) -> Message {
    Message {
        name: Some(message.name.clone()),
        sender: message.sender.clone(),
        period_ns: message.cycle_ns.filter(|_| message.send_type != SendType::Event),
        event: message.send_type != SendType::Cyclic,
        // A longer one travels by a transport protocol, in frames of other lengths.
        length: u8::try_from(message.length)
            .ok()
            .filter(|&length| length <= if message.is_group { 8 } else { 64 }),
        origin: match message.cycle_ns {
            _ if message.send_type == SendType::Event => Origin::Declared,
            None => Origin::Open,
            Some(_) if message.inherits_cycle => Origin::DbcDefault,
            Some(_) if message.promises_cycle => Origin::Declared,
            Some(_) => Origin::DbcCycle,
        },
        ..Message::new(message.id, message.extended, jitter)
    }
}

fn overlay(table: &Section<'_>, message: &mut Message, dbc: Option<&Database>) -> Result<(), Mistake> {
    message.is_listed = true;
    message.name = table.optional("name", Item::text)?.map(String::from).or(message.name.take());
    message.period_ns = table.optional("period", Item::duration)?.or(message.period_ns);
    message.origin = if table.get("period").is_some() { Origin::Declared } else { message.origin };
    message.jitter = table.optional("jitter", share)?.unwrap_or(message.jitter);
    message.event = table.optional("event", Item::boolean)?.unwrap_or(message.event);
    message.length = table.optional("length", |item| item.integer(0..=64))?.or(message.length);
    message.counter = counter(table, message, dbc)?;
    if let Some(item) = table.get("checksum") {
        let checksum = checksum::parse(&item, message.counter.as_ref())?;
        ensure_room(&item, checksum.field(), message)?;
        message.checksum = Some(checksum);
    }
    Ok(())
}

fn ensure_room(item: &Item<'_>, field: Field, message: &Message) -> Result<(), Mistake> {
    match message.length.unwrap_or(64) {
        room if field.end() <= room.into() => Ok(()),
        room => Err(item.error(format!(
            "the {} ends at byte {}, but the message has {room}",
            item.key,
            field.end()
        ))),
    }
}

fn counter(
    table: &Section<'_>,
    message: &Message,
    dbc: Option<&Database>,
) -> Result<Option<Counter>, Mistake> {
    let Some(item) = table.get("counter") else {
        return match table.get("modulo").or(table.get("counter_from")) {
            Some(item) => Err(item.key_error(format!("`{}` needs a `counter`", item.key))),
            None => Ok(None),
        };
    };
    let (bits, values) = counter_bits(&item, message, dbc)?;
    let from = table.optional("counter_from", |item| item.integer(0..=values - 2))?.unwrap_or(0);
    let modulo = table.optional("modulo", |item| item.integer(2..=values - from))?.unwrap_or(values - from);
    Ok(Some(Counter::new(bits, from, modulo)))
}

/// Where a counter is, and how many values fit there.
fn counter_bits(item: &Item<'_>, message: &Message, dbc: Option<&Database>) -> Result<(Bits, u64), Mistake> {
    if !item.is_text() {
        let field = item.field()?;
        ensure_room(item, field, message)?;
        return Ok((Bits::Field(field), u64::from(field.max()) + 1));
    }
    let name = item.text()?;
    let declared = dbc.and_then(|database| database.message(message.id, message.extended));
    let declared = declared.ok_or_else(|| item.error("a signal's name needs a DBC that has this message"))?;
    let index = declared.signals.iter().position(|signal| signal.is_called(name));
    let index = index
        .ok_or_else(|| item.error(unknown("signal", name, declared.signals.iter().map(dbc::Signal::name))))?;
    Ok((Bits::Signal(Arc::new(declared.clone()), index), 1 << declared.signals[index].bits().clamp(1, 63)))
}
