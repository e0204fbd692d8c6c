//! The bus file: one TOML text that describes one bus.

mod error;
mod layout;
mod section;

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

use buslint_decoder::dbc::Database;
use buslint_decoder::{Decoder, Payload};
use toml::de::DeTable;

pub use error::BusError;
pub(crate) use error::{Mistake, unknown};
pub(crate) use layout::LayoutParts;
pub(crate) use section::{Item, MAX_LIST, Section};

use crate::protocol::AnySpec;
use crate::{Design, Protocol, Rule, Severity, Wire};

const MAX_BITRATE: u64 = 1_000_000_000_000;
/// CAN FD's fastest data phase, which stands in while the real rate is unknown.
const FASTEST_DATA_BITRATE: u64 = 8_000_000;
const KEYS: [&str; 11] = [
    "protocol",
    "bitrate",
    "data_bitrate",
    "tolerance",
    "timestamp",
    "interface",
    "silence",
    "names",
    "rules",
    "layout",
    "expect",
];

/// Which end of a frame its time stamp marks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Timestamp {
    /// Its first bit.
    Start,
    /// Its last bit.
    #[default]
    End,
}

/// A finding that a fault-injection test must produce.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Expectation {
    /// Its rule.
    pub rule: &'static Rule,
    /// Its node, if that matters.
    pub node: Option<u32>,
    /// Its CAN identifier, if that matters.
    pub id: Option<u32>,
    /// The exact number of such findings; at least one if `None`.
    pub count: Option<u64>,
}

/// What the user says about the bus outside a bus file. It overrides the file, and guides learning.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Hints {
    /// The protocol, where there is no bus file to name it.
    pub protocol: Option<&'static Protocol>,
    /// Bits a second.
    pub bitrate: Option<u64>,
    /// Bits a second in CAN FD's data phase.
    pub data_bitrate: Option<u64>,
    /// The one interface to look at.
    pub interface: Option<String>,
    /// A CAN database.
    pub dbc: Option<Arc<Database>>,
}

impl Hints {
    /// The protocols that a frame may belong to when there is no bus file, each with a decoder for its
    /// reference layout.
    pub fn decoders(&self) -> Vec<(&'static Protocol, Arc<dyn Decoder>)> {
        let is_candidate =
            |protocol: &&Protocol| self.protocol.map_or(protocol.detectable, |named| named == *protocol);
        Protocol::all()
            .iter()
            .copied()
            .filter(is_candidate)
            .map(|protocol| (protocol, protocol.reference_decoder(self)))
            .collect()
    }
}

/// What a protocol reads its settings from.
pub(crate) struct Source<'a> {
    /// The table named after the protocol.
    pub own: Section<'a>,
    pub layout: Section<'a>,
    pub wire: Wire,
    pub has_bitrate: bool,
    pub has_data_bitrate: bool,
    pub hints: &'a Hints,
}

impl Source<'_> {
    /// For a protocol whose standard fixes its frames.
    pub fn refuse_layout(&self, protocol: &Protocol) -> Result<(), Mistake> {
        self.layout.items().next().map_or(Ok(()), |item| {
            Err(item.key_error(format!("{}'s frames are fixed, so it takes no `[layout]`", protocol.title)))
        })
    }
}

/// A bus, as its file describes it.
#[derive(Clone, Debug)]
#[non_exhaustive]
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
    pub names: BTreeMap<u32, String>,
    pub(crate) silence_ns: Option<i64>,
    pub(crate) severities: Vec<(&'static Rule, Option<Severity>)>,
    pub(crate) expectations: Vec<Expectation>,
    pub(crate) protocol: &'static Protocol,
    pub(crate) spec: Arc<dyn AnySpec>,
}

impl Bus {
    /// Reads a bus file's text. `file` is only for the error.
    pub fn parse(file: &str, text: &str) -> Result<Self, BusError> {
        Self::parse_with(file, text, &Hints::default())
    }

    /// The same, with hints. A file that has a `dbc` key needs that database among them.
    pub fn parse_with(file: &str, text: &str, hints: &Hints) -> Result<Self, BusError> {
        let text = tidy(text);
        let read = || {
            let table = DeTable::parse(&text).map_err(|error| Mistake {
                span: error.span().unwrap_or(0..0),
                cause: error.message().into(),
            })?;
            Self::read(Section::root(table.get_ref()), hints)
        };
        read().map_err(|mistake| BusError::new(file, &text, mistake))
    }

    /// The path in the file's `dbc` key, for the caller to load.
    pub fn dbc_path(text: &str) -> Option<String> {
        let text = tidy(text);
        let table = DeTable::parse(&text).ok()?;
        Some(Section::root(table.get_ref()).section("can").ok()?.get("dbc")?.text().ok()?.into())
    }

    fn read(root: Section<'_>, hints: &Hints) -> Result<Self, Mistake> {
        let names = Protocol::all().iter().map(|protocol| protocol.name);
        let root = root.only(&KEYS.into_iter().chain(names).collect::<Vec<_>>())?;
        let named = root.require("protocol")?;
        let protocol = Protocol::by_name(named.text()?).map_err(|cause| named.error(cause))?;
        if let Some(other) = hints.protocol.filter(|&other| other != protocol) {
            return Err(
                named.error(format!("the file is for {}, but {} was asked for", protocol.name, other.name))
            );
        }
        if let Some(table) =
            Protocol::all().iter().filter(|&&other| other != protocol).find_map(|other| root.get(other.name))
        {
            return Err(table
                .key_error(format!("`[{}]` does not belong to the protocol {}", table.key, protocol.name)));
        }

        let rate = |key| root.optional(key, |item| item.integer(1..=MAX_BITRATE));
        let (bitrate, data_bitrate) =
            (hints.bitrate.or(rate("bitrate")?), hints.data_bitrate.or(rate("data_bitrate")?));
        if bitrate.is_none() && protocol.fastest_bitrate.is_none() {
            return Err(named.error(format!("{} needs the key `bitrate`, in bit/s", protocol.name)));
        }
        let source = Source {
            own: root.section(protocol.name)?,
            layout: root.section("layout")?,
            wire: wire(protocol, bitrate, data_bitrate),
            has_bitrate: bitrate.is_some(),
            has_data_bitrate: data_bitrate.is_some(),
            hints,
        };
        let timestamp = root.optional("timestamp", |item| {
            item.choice(&[("end", Timestamp::End), ("start", Timestamp::Start)])
        })?;
        let interface = root.optional("interface", |item| match item.integer(0..=u32::MAX) {
            Ok(channel) => Ok(channel.to_string()),
            Err(_) => item.text().map(String::from),
        })?;
        Ok(Self {
            bitrate,
            data_bitrate,
            tolerance_ns: root.optional("tolerance", Item::duration_or_zero)?.unwrap_or(0),
            timestamp: timestamp.unwrap_or_default(),
            interface: hints.interface.clone().or(interface),
            names: read_names(&root.section("names")?)?,
            silence_ns: root.optional("silence", Item::duration)?,
            severities: read_severities(&root.section("rules")?)?,
            expectations: read_expectations(&root, protocol)?,
            protocol,
            spec: (protocol.parse)(&source)?,
        })
    }

    /// Its protocol.
    pub fn protocol(&self) -> &'static Protocol {
        self.protocol
    }

    /// The protocol's own settings, such as [`protocols::nop::Settings`](crate::protocols::nop::Settings).
    /// `None` if the bus has another protocol.
    pub fn settings<S: Any>(&self) -> Option<&S> {
        (&*self.spec as &dyn Any).downcast_ref()
    }

    /// A decoder for its layout.
    pub fn decoder(&self) -> Arc<dyn Decoder> {
        self.spec.decoder()
    }

    /// Turns bits into time. Where a rate is not given, it reckons with the fastest that there is.
    pub fn wire(&self) -> Wire {
        wire(self.protocol, self.bitrate, self.data_bitrate)
    }

    /// A frame's duration, or `None` if it is foreign traffic.
    pub fn duration_ns(&self, payload: &Payload<'_>) -> Option<i64> {
        self.spec.duration(&self.wire(), payload)
    }

    /// The longest silence that is no `bus.silent`.
    pub fn silence_ns(&self) -> Option<i64> {
        self.silence_ns.or_else(|| self.spec.silence(&self.wire()))
    }

    /// Its bounds, and whether its schedule can work.
    pub fn design(&self) -> Design {
        self.spec.design(self)
    }
}

fn wire(protocol: &Protocol, bitrate: Option<u64>, data_bitrate: Option<u64>) -> Wire {
    Wire::new(
        bitrate.or(protocol.fastest_bitrate).unwrap_or(MAX_BITRATE),
        data_bitrate.unwrap_or(FASTEST_DATA_BITRATE),
    )
}

/// Takes away what editors add: a byte order mark, and other line ends.
fn tidy(text: &str) -> String {
    text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n")
}

fn read_names(names: &Section<'_>) -> Result<BTreeMap<u32, String>, Mistake> {
    let entry = |item: Item<'_>| {
        let number = match item.key.to_ascii_lowercase().strip_prefix("0x") {
            Some(hex) => u32::from_str_radix(hex, 16),
            None => item.key.parse(),
        };
        Ok((
            number.map_err(|_| item.key_error("a key of `[names]` must be a node's number"))?,
            item.text()?.into(),
        ))
    };
    names.items().map(entry).collect()
}

fn read_severities(rules: &Section<'_>) -> Result<Vec<(&'static Rule, Option<Severity>)>, Mistake> {
    use Severity::{Error, Info, Warning};
    let mut severities = Vec::new();
    for outer in rules.items() {
        // Without quotes, `nop.rejoin = "error"` is a table `nop` with a key `rejoin`.
        let entries: Vec<_> = match outer.table() {
            Ok(table) => table.items().map(|inner| (format!("{}.{}", outer.key, inner.key), inner)).collect(),
            Err(_) => vec![(outer.key.into(), outer)],
        };
        for (name, item) in entries {
            let rule = Rule::by_name(&name).map_err(|cause| item.key_error(cause))?;
            let choices =
                [("error", Some(Error)), ("warning", Some(Warning)), ("info", Some(Info)), ("off", None)];
            severities.push((rule, item.choice(&choices)?));
        }
    }
    Ok(severities)
}

fn read_expectations(root: &Section<'_>, protocol: &Protocol) -> Result<Vec<Expectation>, Mistake> {
    let entry = |table: &Section<'_>| {
        let named = table.require("rule")?;
        let rule = Rule::by_name(named.text()?).map_err(|cause| named.error(cause))?;
        if !Rule::shared().contains(&rule) && !protocol.all_rules().any(|own| own == rule) {
            return Err(named.error(format!("{} cannot be raised on a {} bus", rule.name, protocol.name)));
        }
        Ok(Expectation {
            rule,
            node: table.optional("node", |item| item.integer(0..=u32::MAX))?,
            id: table.optional("id", |item| item.integer(0..=0x1FFF_FFFF))?,
            count: table.optional("count", |item| item.integer(0..=u64::from(u32::MAX)))?,
        })
    };
    root.sections("expect", &["rule", "node", "id", "count"])?.iter().map(entry).collect()
}
