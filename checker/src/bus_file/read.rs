//! Reads a bus file's top-level keys and tables.

use std::collections::BTreeMap;
use std::sync::Arc;

use toml::de::DeTable;

use super::bus::{Bus, MAX_BITRATE, wire};
use super::error::{BusError, Mistake};
use super::section::{Item, Section};
use super::settings::{Hints, Syntax, Tables};
use crate::outcome::{Expectation, Protocol, Rule, Severity, Terms, find_protocol, find_rule, shared_rules};
use crate::time::Timestamp;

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

impl Bus {
    /// Reads a file that may be for any of `syntaxes`.
    pub(crate) fn read(file: &str, text: &str, hints: &Hints, syntaxes: &[Syntax]) -> Result<Self, BusError> {
        let text = tidy(text);
        let read = || {
            let table = DeTable::parse(&text).map_err(|error| Mistake {
                span: error.span().unwrap_or(0..0),
                cause: error.message().into(),
            })?;
            // Until the channel is known, a signal may be in any of the DBCs.
            let bus = Self::read_root(Section::root(table.get_ref()), &hints.with_dbcs(|_| true), syntaxes)?;
            let source = (!hints.channel_dbcs.is_empty()).then(|| Arc::new((text.clone(), hints.clone())));
            let outline = bus.outline.as_ref().map(|_| text.as_str().into());
            Ok(Self { source, outline, ..bus })
        };
        read().map_err(|mistake| BusError::new(file, &text, mistake))
    }

    /// The first path in the file's `dbc` key.
    pub fn dbc_path(text: &str) -> Option<String> {
        Self::dbc_paths(text).into_iter().next()
    }

    /// The paths in the file's `dbc` key, for the caller to load.
    pub fn dbc_paths(text: &str) -> Vec<String> {
        let text = tidy(text);
        let paths = || {
            let table = DeTable::parse(&text).ok()?;
            let item = Section::root(table.get_ref()).section("can").ok()?.get("dbc")?;
            item.one_or_list(|path| path.text().map(String::from)).ok()
        };
        paths().unwrap_or_default()
    }

    /// An outline's text, with what it lacks taken from the `learnt` file.
    pub(crate) fn fill_outline(outline: &str, learnt: &str) -> String {
        let table = DeTable::parse(outline).ok();
        let has =
            |key: &str| table.as_ref().is_some_and(|table| Section::root(table.get_ref()).get(key).is_some());
        let (keys, tables) = learnt.split_at(learnt.find("\n[").unwrap_or(learnt.len()));
        let lacking = keys.lines().filter(|line| !line.split_once(" = ").is_some_and(|(key, _)| has(key)));
        lacking.chain([outline.trim_end(), tables]).collect::<Vec<_>>().join("\n")
    }

    /// The same bus with the DBCs of one channel, if any channel has its own.
    pub(crate) fn on_channel(&self, channel: &str, syntaxes: &[Syntax]) -> Result<Self, String> {
        let Some((text, hints)) = self.source.as_deref() else { return Ok(self.clone()) };
        let own = Self::read("", text, &hints.for_channel(channel), syntaxes).map_err(|error| error.cause)?;
        Ok(Self { settings: own.settings, ..self.clone() })
    }

    fn read_root(root: Section<'_>, hints: &Hints, syntaxes: &[Syntax]) -> Result<Self, Mistake> {
        let protocols: Vec<_> = syntaxes.iter().map(|syntax| syntax.protocol).collect();
        let tables =
            || protocols.iter().flat_map(|protocol| std::iter::once(protocol).chain(protocol.layers));
        let names = tables().map(|protocol| protocol.name);
        let root = root.only(&KEYS.into_iter().chain(names).collect::<Vec<_>>())?;
        let named = root.require("protocol")?;
        if let Some(base) =
            protocols.iter().find(|it| named.text().is_ok_and(|name| find_protocol(it.layers, name).is_ok()))
        {
            return Err(named.error(format!(
                "write `protocol = \"{}\"`, and a table `[{}]`",
                base.name,
                named.text()?
            )));
        }
        let found = find_protocol(&protocols, named.text()?).map_err(|cause| named.error(cause))?;
        let Syntax { protocol, parse } = syntaxes[found];
        if let Some(other) = hints.protocol.filter(|&other| !protocol.carries(other)) {
            return Err(
                named.error(format!("the file is for {}, but {} was asked for", protocol.name, other.name))
            );
        }
        if let Some(table) =
            tables().filter(|other| !protocol.carries(other)).find_map(|other| root.get(other.name))
        {
            return Err(table
                .key_error(format!("`[{}]` does not belong to the protocol {}", table.key, protocol.name)));
        }

        let rate = |key| root.optional(key, |item| item.integer(1..=MAX_BITRATE));
        let (bitrate, data_bitrate) =
            (hints.bitrate.or(rate("bitrate")?), hints.data_bitrate.or(rate("data_bitrate")?));
        let is_outline = root.get(protocol.name).is_none() && root.get("layout").is_some();
        let stand_in = protocol.stand_in.filter(|_| is_outline).and_then(|keys| DeTable::parse(keys).ok());
        if bitrate.is_none() && protocol.fastest_bitrate.is_none() && stand_in.is_none() {
            return Err(named.error(format!("{} needs the key `bitrate`, in bit/s", protocol.name)));
        }
        let tables = Tables {
            own: stand_in
                .as_ref()
                .map_or_else(|| root.section(protocol.name), |keys| Ok(Section::root(keys.get_ref())))?,
            layout: root.section("layout")?,
            root: root.clone(),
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
            terms: Terms {
                severities: read_severities(&root.section("rules")?, &protocols)?,
                expectations: read_expectations(&root, protocol, &protocols)?,
                allowances: Vec::new(),
            },
            protocol,
            settings: parse(&tables)?,
            source: None,
            outline: stand_in.as_ref().map(|_| "".into()),
        })
    }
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

fn read_severities(
    rules: &Section<'_>,
    protocols: &[&'static Protocol],
) -> Result<Vec<(&'static Rule, Option<Severity>)>, Mistake> {
    use Severity::{Error, Info, Warning};
    let mut severities = Vec::new();
    for outer in rules.items() {
        // Without quotes, `nop.rejoin = "error"` is a table `nop` with a key `rejoin`.
        let entries: Vec<_> = match outer.table() {
            Ok(table) => table.items().map(|inner| (format!("{}.{}", outer.key, inner.key), inner)).collect(),
            Err(_) => vec![(outer.key.into(), outer)],
        };
        for (name, item) in entries {
            let rule = find_rule(protocols, &name).map_err(|cause| item.key_error(cause))?;
            let choices =
                [("error", Some(Error)), ("warning", Some(Warning)), ("info", Some(Info)), ("off", None)];
            severities.push((rule, item.choice(&choices)?));
        }
    }
    Ok(severities)
}

fn read_expectations(
    root: &Section<'_>,
    protocol: &Protocol,
    protocols: &[&'static Protocol],
) -> Result<Vec<Expectation>, Mistake> {
    let entry = |table: &Section<'_>| {
        let named = table.require("rule")?;
        let rule = find_rule(protocols, named.text()?).map_err(|cause| named.error(cause))?;
        if !shared_rules::RULES.contains(&rule)
            && !protocol
                .all_rules()
                .chain(protocol.layers.iter().flat_map(|it| it.all_rules()))
                .any(|own| own == rule)
        {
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
