//! A bus, as its file describes it.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

use buslint_decoder::Decoder;
use buslint_decoder::dbc::Database;
use buslint_decoder::fields::{Fields, WithFields};
use buslint_decoder::serial::Line;
use toml::Spanned;

use super::carrier::{self, CarrierKeys};
use super::error::{Mistake, Place};
use super::hints::Hints;
use super::keys::BusKeys;
use super::require::{BusName, Requirements};
use super::settings::{Context, ProtocolSettings, ProtocolTables};
use super::value::{Channel, Time, Within, unplaced};
use crate::outcome::{Design, Feasibility, Protocol, Terms};
use crate::time::{Timestamp, Wire};

const MAX_BITRATE: u64 = 1_000_000_000_000;
/// CAN FD's fastest data phase, which stands in while the real rate is unknown.
const FASTEST_DATA_BITRATE: u64 = 8_000_000;

/// A bus, as its file describes it.
#[derive(Clone, Debug)]
pub struct Bus {
    /// Bits a second. Only some protocols can do without.
    pub bitrate: Option<u64>,
    /// Bits a second in CAN FD's data phase.
    pub data_bitrate: Option<u64>,
    /// How far off a time difference in a capture may be.
    pub tolerance_ns: i64,
    /// Which end of a frame is stamped.
    pub timestamp: Timestamp,
    /// The one interface to look at.
    pub interface: Option<String>,
    /// Names for nodes or, on plain CAN, for identifiers.
    pub names: BTreeMap<u64, String>,
    /// Its own `[rules]`, `[[expect]]` and `[[allow]]`.
    pub terms: Terms,
    /// Its file's `[fields]`.
    pub fields: Arc<Fields>,
    pub(crate) silence_ns: Option<i64>,
    pub(crate) protocol: &'static Protocol,
    pub(crate) settings: Arc<dyn ProtocolSettings>,
    pub(super) source: Arc<Source>,
    /// Those of its file, so that a file can be made of it again.
    pub(super) requirements: Arc<Requirements>,
}

/// What a bus is made from. It is validated again for each channel, which may have its own DBCs and rates.
#[derive(Debug)]
pub(super) struct Source {
    pub protocol: &'static Protocol,
    pub keys: BusKeys,
    pub carrier: Spanned<CarrierKeys>,
    pub tables: Arc<dyn ProtocolTables>,
    pub hints: Hints,
    pub place: Spanned<()>,
    pub layout_only: Option<LayoutOnly>,
}

/// The file of a bus that leaves its protocol's table to be learnt, for `learn` to add to.
#[derive(Debug)]
pub(super) struct LayoutOnly {
    pub text: Arc<str>,
    /// The bus's place among the `[[bus]]` tables.
    pub index: Option<usize>,
}

impl Bus {
    pub(super) fn new(source: Arc<Source>, channel: Option<&str>, terms: Terms) -> Result<Self, Mistake> {
        let Source { protocol, keys, carrier, tables, hints, place, layout_only } = &*source;
        let interface = hints.interface.clone().or(keys.interface.as_ref().map(Channel::name));
        let own = hints.rates_of(channel.or(interface.as_deref()));
        let bitrate = hints.bitrate.or(keys.bitrate.within(1..=MAX_BITRATE)?).or(own.nominal);
        let data_bitrate = hints.data_bitrate.or(keys.data_bitrate.within(1..=MAX_BITRATE)?).or(own.data);
        if bitrate.is_none() && protocol.needs_bitrate() && layout_only.is_none() {
            let cause = format!("{} needs the key `bitrate`, in bit/s", protocol.name);
            return Err(place.error_at(&["protocol"], cause));
        }
        let settings = tables.validate(&Context {
            wire: wire(protocol, bitrate, data_bitrate),
            has_bitrate: bitrate.is_some(),
            has_data_bitrate: data_bitrate.is_some(),
            carrier: carrier::validate(carrier, bitrate.is_some())?,
            dbc: hints.dbc_for(channel),
            asked_for: hints.protocol,
            is_layout_only: layout_only.is_some(),
            place,
        })?;
        Ok(Self {
            bitrate,
            data_bitrate,
            tolerance_ns: keys.tolerance.map_or(0, Time::ns),
            timestamp: keys.timestamp.map(|named| named.0).unwrap_or_default(),
            interface,
            names: keys.names()?,
            silence_ns: keys.silence.map(Time::ns),
            terms,
            fields: Arc::default(),
            requirements: Arc::default(),
            protocol,
            settings,
            source,
        })
    }

    /// A bus from a learner's values. What a layout-only file has `given` overrides them.
    pub(crate) fn learnt(
        protocol: &'static Protocol,
        mut keys: BusKeys,
        tables: Arc<dyn ProtocolTables>,
        hints: Hints,
        given: Option<&Self>,
    ) -> Result<Self, String> {
        let mut carrier = unplaced(CarrierKeys::default());
        if let Some(given) = given {
            keys = given.source.keys.clone().or(keys);
            carrier = given.source.carrier.clone();
        }
        let source =
            Source { protocol, keys, carrier, tables, hints, place: unplaced(()), layout_only: None };
        let terms = given.map(|given| given.terms.clone()).unwrap_or_default();
        let bus = Self::new(Arc::new(source), None, terms).map_err(|mistake| match mistake.cause {
            cause if cause.starts_with("must ") => format!("a value {cause}"),
            cause => cause,
        })?;
        Ok(Self { fields: given.map(|given| given.fields.clone()).unwrap_or_default(), ..bus })
    }

    /// The same bus on one channel, which may have its own DBCs and rates.
    pub fn on_channel(&self, channel: &str) -> Result<Self, String> {
        let mut bus = Self { fields: Arc::new(self.fields.on_interface(channel)), ..self.clone() };
        let hints = &self.source.hints;
        if hints.dbc_channels().next().is_some() || hints.interface_rates.len() > 1 {
            let own =
                Self::new(self.source.clone(), Some(channel), Terms::default()).map_err(|it| it.cause)?;
            bus.bitrate = own.bitrate;
            bus.data_bitrate = own.data_bitrate;
            bus.settings = own.settings;
        }
        bus.settings = self.settings.on_interface(channel).unwrap_or(bus.settings);
        Ok(bus)
    }

    /// Its protocol's tables as its file has them.
    pub(crate) fn tables<T: Any>(&self) -> Option<&T> {
        (&*self.source.tables as &dyn Any).downcast_ref()
    }

    /// Whether it may be on the interface of this name.
    pub fn is_on(&self, interface: &str) -> bool {
        self.interface.as_ref().is_none_or(|own| own.eq_ignore_ascii_case(interface))
    }

    pub(crate) fn name(&self) -> BusName {
        BusName { protocol: self.protocol, interface: self.interface.clone() }
    }

    /// What tells it from a file's other buses, as in "can on vcan0".
    pub fn label(&self) -> String {
        match &self.interface {
            Some(interface) => format!("{} on {interface}", self.protocol.name),
            None => self.protocol.name.into(),
        }
    }

    /// Its protocol.
    pub fn protocol(&self) -> &'static Protocol {
        self.protocol
    }

    /// The protocol's own settings, such as [`protocols::nop::Settings`](crate::protocols::nop::Settings).
    /// `None` if the bus has another protocol.
    pub fn settings<S: Any>(&self) -> Option<&S> {
        (&*self.settings as &dyn Any).downcast_ref()
    }

    /// The name that its file gives a custom protocol.
    pub fn custom_name(&self) -> Option<&str> {
        self.settings.name()
    }

    /// Its DBC files' messages, if it is plain CAN and has any.
    pub fn database(&self) -> Option<Arc<Database>> {
        self.settings.database()
    }

    /// A decoder for its layout and its fields.
    pub fn decoder(&self) -> Arc<dyn Decoder> {
        let decoder = self.settings.decoder();
        if self.fields.list.is_empty() || self.custom_name().is_some() {
            return decoder;
        }
        Arc::new(WithFields { decoder, fields: Fields::clone(&self.fields) })
    }

    /// Turns bits into time. Where a rate is not given, it reckons with the fastest that there is.
    pub fn wire(&self) -> Wire {
        wire(self.protocol, self.bitrate, self.data_bitrate)
    }

    /// The longest silence that is no `bus.silent`.
    pub fn silence_ns(&self) -> Option<i64> {
        self.silence_ns.or_else(|| self.settings.silence(&self.wire()))
    }

    /// Its bounds, and whether its schedule can work.
    pub fn design(&self) -> Design {
        if !self.is_layout_only() {
            return self.settings.design(&self.wire());
        }
        let mut design = Design::default();
        let detail = format!("there is no `[{}]` table; `buslint learn --bus` adds one", self.protocol.name);
        design.note("table", Feasibility::Fails, detail);
        design
    }

    /// Whether the file has a `[layout]` and leaves the rest to be learnt. Of its settings, only that layout counts.
    pub fn is_layout_only(&self) -> bool {
        self.source.layout_only.is_some()
    }

    /// How its frames are cut from a serial line's bytes, if it runs on one.
    pub fn serial_line(&self) -> Option<Line> {
        let mut line = self.settings.serial_line()?;
        line.interface.clone_from(&self.interface);
        line.bitrate = self.bitrate;
        line.stamps_start = self.timestamp == Timestamp::Start;
        Some(line)
    }
}

fn wire(protocol: &Protocol, bitrate: Option<u64>, data_bitrate: Option<u64>) -> Wire {
    Wire::new(
        bitrate.or(protocol.fastest_bitrate).unwrap_or(MAX_BITRATE),
        data_bitrate.unwrap_or(FASTEST_DATA_BITRATE),
    )
}
