//! The `[can]` table, laid over the DBC.

mod checksum;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use buslint_decoder::Field;
use buslint_decoder::can::HIGHEST_ID;
use buslint_decoder::dbc::{self, Database, SendType};
use buslint_decoder::j1939::NULL_ADDRESS;
use serde::{Deserialize, Serialize};
use toml::Spanned;
use toml::de::DeValue;

pub(super) use self::checksum::ChecksumKeys;
use super::counter::{Bits, Counter};
use super::devices::{Device, Devices};
use super::layers::LayerTables;
use super::rate::DEFAULT_TOLERANCE;
use super::settings::{DEFAULT_JITTER, Message, Origin, Settings};
use crate::bus_file::{
    Context, FieldKeys, MAX_LIST, Mistake, Number, OneOrList, Parsed, Place, ProtocolTables, TextOr, Time,
    Whole, Within, deserialize, or_empty,
};
use crate::suggestion::unknown;
use crate::time::MILLISECOND;

/// The most that a key may be which counts in periods.
const MAX_PERIODS: f64 = 10_000.0;
pub(super) const DEFAULT_MISSING: f64 = 3.0;

#[derive(Debug, Serialize)]
pub(super) struct Tables {
    pub can: Option<Spanned<Keys>>,
    #[serde(flatten)]
    pub layers: LayerTables,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Keys {
    pub dbc: Option<OneOrList<String>>,
    pub missing: Option<Number>,
    pub jitter: Option<Number>,
    pub rate_tolerance: Option<Number>,
    pub max_error_rate: Option<Number>,
    pub max_load: Option<Number>,
    pub load_window: Option<Time>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub message: Vec<Spanned<MessageKeys>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub device: Vec<Spanned<DeviceKeys>>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct DeviceKeys {
    pub name: String,
    pub address: Whole,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct MessageKeys {
    pub id: Whole,
    pub extended: Option<bool>,
    pub name: Option<String>,
    pub period: Option<Time>,
    pub jitter: Option<Number>,
    pub event: Option<bool>,
    pub optional: Option<bool>,
    pub part_time: Option<bool>,
    pub length: Option<Whole>,
    pub counter: Option<Spanned<TextOr<FieldKeys>>>,
    pub counter_or: Option<Vec<Spanned<FieldKeys>>>,
    pub modulo: Option<Whole>,
    pub counter_from: Option<Whole>,
    pub may_wrap_after: Option<Whole>,
    pub checksum: Option<Spanned<ChecksumKeys>>,
}

/// Serde loses the places of what it flattens, so the layers' tables are read by themselves.
pub(super) fn read(bus: &Spanned<DeValue<'_>>) -> Result<Arc<dyn ProtocolTables>, Mistake> {
    let can = bus.get_ref().get("can").map(deserialize).transpose()?;
    Ok(Arc::new(Tables { can, layers: deserialize(bus)? }))
}

impl ProtocolTables for Tables {
    fn validate(&self, context: &Context<'_>) -> Parsed {
        let table = or_empty(&self.can);
        let keys = table.get_ref();
        if keys.dbc.is_some() && context.dbc.is_none() {
            return Err(table.error_at(&["dbc"], "this DBC file has not been loaded"));
        }
        let jitter = keys.jitter.within(0.0..=MAX_PERIODS)?.unwrap_or(DEFAULT_JITTER);
        let messages = validate_messages(&keys.message, context.dbc.as_deref(), jitter)?;
        if messages.len() > MAX_LIST {
            return Err(table.error(format!("more than {MAX_LIST} messages are declared")));
        }
        let missing = keys.missing.within(1.0..=MAX_PERIODS)?.unwrap_or(DEFAULT_MISSING);
        Ok(Arc::new(Settings {
            missing,
            rate_tolerance: keys.rate_tolerance.within(0.0..=1.0)?.unwrap_or(DEFAULT_TOLERANCE),
            layers: self.layers.validate(context.asked_for, missing)?,
            max_load: keys.max_load.within(0.0..=1.0)?,
            max_error_rate: keys.max_error_rate.within(0.0..=1.0)?,
            load_window_ns: keys.load_window.map_or(100 * MILLISECOND, Time::ns),
            learns: keys.message.is_empty(),
            unkept: Vec::new(),
            lost_share: None,
            devices: validate_devices(&keys.device)?,
            messages,
            jitter,
            dbc: context.dbc.clone(),
            has_bitrate: context.has_bitrate,
            has_data_bitrate: context.has_data_bitrate,
        }))
    }
}

fn validate_devices(tables: &[Spanned<DeviceKeys>]) -> Result<Devices, Mistake> {
    let mut listed = Vec::<Device>::new();
    for table in tables {
        let keys = table.get_ref();
        let Ok(name) = u64::from_str_radix(keys.name.trim().trim_start_matches("0x"), 16) else {
            return Err(table.error_at(&["name"], "a NAME is 16 hexadecimal digits, as reports show it"));
        };
        let address = keys.address.within(0..=NULL_ADDRESS - 1)?;
        if listed.iter().any(|other| other.name == name || other.address == address) {
            return Err(table.error("another device has this NAME or this address"));
        }
        listed.push(Device { name, address });
    }
    Ok(Devices::new(listed))
}

fn validate_messages(
    tables: &[Spanned<MessageKeys>],
    dbc: Option<&Database>,
    jitter: f64,
) -> Result<Vec<Message>, Mistake> {
    let mut messages = BTreeMap::new();
    for message in dbc.iter().flat_map(|database| database.messages()) {
        messages.insert((message.extended, message.id), from_dbc(message, jitter));
    }
    let mut given = BTreeSet::new();
    for table in tables {
        let id = table.get_ref().id.within(0..=HIGHEST_ID)?;
        let only_extended = id > 0x7FF
            || (messages.contains_key(&(true, id))
                && !messages.contains_key(&(false, id))
                && !given.contains(&(true, id)));
        let extended = table.get_ref().extended.unwrap_or(only_extended);
        if id > 0x7FF && !extended {
            return Err(table.error_at(&["id"], "an 11-bit identifier is at most 0x7FF"));
        }
        if !given.insert((extended, id)) {
            return Err(table.error_at(&["id"], format!("identifier {id:#X} is declared twice")));
        }
        let message = messages.entry((extended, id)).or_insert_with(|| Message::new(id, extended, jitter));
        overlay(table, message, dbc)?;
    }
    Ok(messages.into_values().collect())
}

pub(super) fn from_dbc(message: &dbc::Message, jitter: f64) -> Message {
    Message {
        name: Some(message.name.clone()),
        sender: message.sender.clone(),
        period_ns: if message.send_type == SendType::Event { None } else { message.cycle_ns },
        event: message.may_come_early,
        // A longer one travels by a transport protocol, in frames of other lengths.
        length: u8::try_from(message.length)
            .ok()
            .filter(|&length| length <= if message.is_group { 8 } else { 64 }),
        origin: match message.cycle_ns {
            _ if message.send_type == SendType::Event => Origin::Declared,
            None => Origin::Open,
            Some(_) if message.inherits_cycle => Origin::DbcDefault,
            Some(_) if message.send_type != SendType::Unstated => Origin::Declared,
            Some(_) => Origin::DbcCycle,
        },
        ..Message::new(message.id, message.extended, jitter)
    }
}

fn overlay(
    table: &Spanned<MessageKeys>,
    message: &mut Message,
    dbc: Option<&Database>,
) -> Result<(), Mistake> {
    let keys = table.get_ref();
    message.is_listed = true;
    message.name = keys.name.clone().or(message.name.take());
    if let Some(period) = keys.period {
        message.period_ns = Some(period.ns());
        message.origin = Origin::Declared;
    }
    message.jitter = keys.jitter.within(0.0..=MAX_PERIODS)?.unwrap_or(message.jitter);
    message.event = keys.event.unwrap_or(message.event);
    message.is_part_time = keys.part_time == Some(true) && keys.optional != Some(true);
    message.optional = keys.optional == Some(true) || message.is_part_time;
    message.length = keys.length.within(0..=64)?.or(message.length);
    if let Some(counter) = &keys.counter {
        let (bits, values) = counter_bits(counter, message, dbc)?;
        let from = keys.counter_from.within(0..=values - 2)?.unwrap_or(0);
        let modulo = keys.modulo.within(2..=values - from)?.unwrap_or(values - from);
        let mut counter = Counter::new(bits, from, modulo);
        counter.may_wrap_after = keys.may_wrap_after.within(from..=from + modulo - 1)?;
        for rival in keys.counter_or.iter().flatten() {
            let field = rival.get_ref().validate(rival)?;
            ensure_room(rival, "counter", field, message)?;
            counter.rivals.push(field);
        }
        message.counter = Some(counter);
    } else if keys.modulo.is_some()
        || keys.counter_from.is_some()
        || keys.counter_or.is_some()
        || keys.may_wrap_after.is_some()
    {
        return Err(
            table.error_at(&["modulo", "counter_from", "counter_or", "may_wrap_after"], "needs a `counter`")
        );
    }
    if let Some(given) = &keys.checksum {
        let checksum = checksum::validate(given, message.counter.as_ref())?;
        ensure_room(given, "checksum", checksum.field(), message)?;
        message.checksum = Some(checksum);
    }
    Ok(())
}

fn ensure_room(place: &impl Place, what: &str, field: Field, message: &Message) -> Result<(), Mistake> {
    let room = message.length.unwrap_or(64);
    if field.end() > room.into() {
        return Err(
            place.error(format!("the {what} ends at byte {}, but the message has {room}", field.end()))
        );
    }
    Ok(())
}

/// Where a counter is, and how many values fit there.
fn counter_bits(
    item: &Spanned<TextOr<FieldKeys>>,
    message: &Message,
    dbc: Option<&Database>,
) -> Result<(Bits, u64), Mistake> {
    let name = match item.get_ref() {
        TextOr::Text(name) => name,
        TextOr::Table(keys) => {
            let field = keys.validate(item)?;
            ensure_room(item, "counter", field, message)?;
            return Ok((Bits::Field(field), u64::from(field.max()) + 1));
        }
    };
    let declared = dbc.and_then(|database| database.message(message.id, message.extended));
    let declared = declared.ok_or_else(|| item.error("a signal's name needs a DBC that has this message"))?;
    let index = declared.signals.iter().position(|signal| signal.is_called(name));
    let index = index
        .ok_or_else(|| item.error(unknown("signal", name, declared.signals.iter().map(dbc::Signal::name))))?;
    Ok((Bits::Signal(Arc::new(declared.clone()), index), 1 << declared.signals[index].bits().clamp(1, 63)))
}
