//! From a bus file's text to its buses.

use std::sync::Arc;

use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::bus::{Bus, LayoutOnly, Source};
use super::carrier::CarrierKeys;
use super::error::{BusError, Mistake, Place, deserialize};
use super::file::BusFile;
use super::hints::Hints;
use super::keys::BusKeys;
use super::require::{self, Known, Requirements};
use super::settings::Syntax;
use super::terms::TermTables;
use super::value::{MAX_LIST, OneOrList, unplaced};
use crate::outcome::{Protocol, Terms, find_protocol};
use crate::suggestion::unknown;

/// The most buses in one file or run. Each may have its own copy of the DBCs.
pub(crate) const MAX_BUSES: usize = 64;

type Table<'a> = Spanned<DeValue<'a>>;

#[derive(Deserialize)]
struct ProtocolKey {
    protocol: Spanned<String>,
}

impl BusFile {
    /// Reads a file that may be for any of `syntaxes`.
    pub(crate) fn read(file: &str, text: &str, hints: &Hints, syntaxes: &[Syntax]) -> Result<Self, BusError> {
        let text: Arc<str> = tidy(text).into();
        let root = parse(&text).map_err(|mistake| BusError::new(file, &text, mistake))?;
        let protocols = syntaxes.iter().map(|syntax| syntax.protocol).collect();
        let reader = Reader { text: text.clone(), hints, syntaxes, protocols };
        reader.file(&root).map_err(|mistake| BusError::new(file, &text, mistake.locate(&root)))
    }

    /// The paths in the file's `dbc` keys, for the caller to load into [`Hints::named_dbcs`].
    pub fn dbc_paths(text: &str) -> Vec<String> {
        let text = tidy(text);
        let Ok(root) = parse(&text) else { return Vec::new() };
        let buses = root.get_ref().get("bus").and_then(|buses| buses.get_ref().as_array());
        let mut paths: Vec<_> = buses.into_iter().flatten().chain([&root]).flat_map(dbc_paths).collect();
        paths.sort_unstable();
        paths.dedup();
        paths
    }

    /// Its bus, or an error if it has several.
    pub(crate) fn into_only_bus(self, file: &str, text: &str) -> Result<Bus, BusError> {
        let count = self.buses.len();
        let Ok([mut bus]) = <[Bus; 1]>::try_from(self.buses) else {
            let text = tidy(text);
            let start = text.find("[[").unwrap_or(0);
            let cause = format!("the file describes {count} buses, and only one can be used here");
            return Err(BusError::new(file, &text, Spanned::new(start..start + 2, ()).error(cause)));
        };
        bus.terms.severities.splice(0..0, self.terms.severities);
        bus.terms.expectations.extend(self.terms.expectations);
        bus.terms.allowances.extend(self.terms.allowances);
        bus.requirements = self.requirements;
        Ok(bus)
    }
}

/// Adds the requirements of a file that has no bus, and returns its terms. `own` are the protocols that the run may
/// meet, and `all` those whose rules have a name.
pub(crate) fn read_requirements(
    file: &str,
    text: &str,
    requirements: &mut Requirements,
    known: &Known,
    own: &[&'static Protocol],
    all: &[&'static Protocol],
) -> Result<Terms, BusError> {
    let text = tidy(text);
    let root = parse(&text).map_err(|mistake| BusError::new(file, &text, mistake))?;
    let mut read = || {
        if let Some(key) = keys(&root).find(|key| !common_keys().any(|known| known == *key.get_ref())) {
            return Err(key.error(unknown("key", key.get_ref(), common_keys())));
        }
        if keys(&root).next().is_none() {
            return Err(root.error("needs a `[[require]]`"));
        }
        requirements.add(&root, &text, known, None)?;
        deserialize::<TermTables>(&root)?.validate(own, all, &requirements.rules())
    };
    read().map_err(|mistake| BusError::new(file, &text, mistake.locate(&root)))
}

/// What requirements may name on these buses.
pub(crate) fn known(buses: &[Bus], protocols: &[&'static Protocol]) -> Known {
    let layers = protocols.iter().flat_map(|protocol| protocol.layers).map(|layer| layer.name).collect();
    let mut known = Known { layers, are_declared: !buses.is_empty(), ..Known::default() };
    for bus in buses {
        known.databases.extend(bus.source.hints.dbcs.iter().map(|dbc| dbc.database.clone()));
        known.fields.extend(bus.settings.decoder().field_kinds());
    }
    known
}

/// The keys that may stand inside a bus or outside.
fn common_keys() -> impl Iterator<Item = &'static str> {
    TermTables::KEYS.into_iter().chain(require::KEYS)
}

/// Takes away what editors add: a byte order mark, and other line ends.
fn tidy(text: &str) -> String {
    text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n")
}

fn parse(text: &str) -> Result<Table<'_>, Mistake> {
    let mut root = Spanned::new(0..0, DeValue::Table(DeTable::parse(text)?.into_inner()));
    normalise("", &mut root)?;
    Ok(root)
}

/// Puts keys into lower case, and refuses what no key takes.
fn normalise(key: &str, value: &mut Table<'_>) -> Result<(), Mistake> {
    if value.get_ref().as_array().is_some_and(|entries| entries.len() > MAX_LIST) {
        return Err(value.error(format!("`{key}` has more than {MAX_LIST} entries")));
    }
    if value.get_ref().is_datetime() {
        return Err(value.error(format!("`{key}` cannot be a date or a time of day")));
    }
    match value.get_mut() {
        DeValue::Array(entries) => entries.iter_mut().try_for_each(|entry| normalise(key, entry))?,
        // The keys of these are the user's names, in which case counts.
        DeValue::Table(table) if ["define", "fields", "state", "values"].contains(&key) => {
            table.iter_mut().try_for_each(|(_, value)| normalise("", value))?;
        }
        // The keys of these two are the user's, and may be there in two spellings.
        DeValue::Table(table) if key != "names" && key != "rules" => {
            let mut entries: Vec<_> = std::mem::take(table).into_iter().collect();
            entries.sort_by_key(|(key, _)| key.span().start);
            for (mut key, mut value) in entries {
                key.get_mut().to_mut().make_ascii_lowercase();
                normalise(key.get_ref(), &mut value)?;
                if table.insert(key.clone(), value).is_some() {
                    return Err(key.error(format!("`{key}` is given twice")));
                }
            }
        }
        _ => {}
    }
    Ok(())
}

fn dbc_paths(bus: &Table<'_>) -> Vec<String> {
    let key = bus.get_ref().get("can").and_then(|can| can.get_ref().get("dbc"));
    let paths = key.and_then(|key| deserialize::<OneOrList<String>>(key).ok());
    paths.map(|paths| paths.entries().to_vec()).unwrap_or_default()
}

/// Takes the carrier's keys out of a bus's `[layout]`, which leaves those of its protocol.
fn take_carrier(bus: &mut Table<'_>) -> Result<Spanned<CarrierKeys>, Mistake> {
    let DeValue::Table(bus) = bus.get_mut() else { return Ok(unplaced(CarrierKeys::default())) };
    let Some(layout) = bus.get_mut("layout") else { return Ok(unplaced(CarrierKeys::default())) };
    let keys = deserialize(layout)?;
    if let DeValue::Table(layout) = layout.get_mut() {
        for key in CarrierKeys::KEYS {
            layout.remove(key);
        }
    }
    Ok(keys)
}

/// An unknown key of `[layout]` may be a misspelt one of the carrier's.
fn with_carrier_keys(mut mistake: Mistake, layout: Option<&Table<'_>>, protocol: &Protocol) -> Mistake {
    if protocol.has_carrier && layout.into_iter().flat_map(keys).any(|key| key.span() == mistake.span) {
        mistake.also_expect(&CarrierKeys::KEYS);
    }
    mistake
}

fn keys<'a>(table: &'a Table<'_>) -> impl Iterator<Item = Spanned<&'a str>> {
    let entries = table.get_ref().as_table().into_iter().flatten();
    entries.map(|(key, _)| Spanned::new(key.span(), key.get_ref().as_ref()))
}

struct Reader<'a> {
    text: Arc<str>,
    hints: &'a Hints,
    syntaxes: &'a [Syntax],
    protocols: Vec<&'static Protocol>,
}

impl Reader<'_> {
    fn file(&self, root: &Table<'_>) -> Result<BusFile, Mistake> {
        let Some(list) = root.get_ref().get("bus") else {
            let mut buses = vec![self.bus(root, None, self.hints.clone())?];
            let requirements = self.requirements(root, &mut buses, &[])?;
            buses[0].terms = self.terms(root, &buses, &requirements)?;
            return Ok(BusFile { buses, terms: Terms::default(), requirements: requirements.into() });
        };
        let tables = match list.get_ref().as_array() {
            Some(tables) if !tables.is_empty() && tables.iter().all(|it| it.get_ref().is_table()) => tables,
            _ => return Err(list.error("write `[[bus]]`, with double brackets, before each bus")),
        };
        if tables.len() > MAX_BUSES {
            return Err(list.error(format!("a file has at most {MAX_BUSES} buses")));
        }
        for key in keys(root) {
            if self.bus_keys().any(|known| known == *key.get_ref()) {
                return Err(key.error(format!("`{key}` belongs to one bus: put it inside a `[[bus]]`")));
            }
            if *key.get_ref() != "bus" && !common_keys().any(|known| known == *key.get_ref()) {
                return Err(key.error(unknown("key", key.get_ref(), common_keys().chain(["bus"]))));
            }
        }
        let mut buses = match &tables[..] {
            [table] => vec![self.bus(table, Some(0), self.hints.clone())?],
            _ => self.several_buses(tables)?,
        };
        let requirements = self.requirements(root, &mut buses, tables)?;
        let terms = self.terms(root, &buses, &requirements)?;
        for (bus, table) in buses.iter_mut().zip(tables) {
            bus.terms = self.terms(table, std::slice::from_ref(bus), &requirements)?;
        }
        self.pick(&mut buses).map_err(|cause| list.error(cause))?;
        Ok(BusFile { buses, terms, requirements: requirements.into() })
    }

    /// Those that stand in the `root`, and then those in each bus's own table.
    fn requirements(
        &self,
        root: &Table<'_>,
        buses: &mut [Bus],
        own_tables: &[Table<'_>],
    ) -> Result<Requirements, Mistake> {
        let mut requirements = Requirements::default();
        requirements.add(root, &self.text, &known(buses, &self.protocols), None)?;

        for (index, bus) in buses.iter_mut().enumerate() {
            let own = known(std::slice::from_ref(bus), &self.protocols);
            let name = bus.name();
            requirements.add_on(&name, own_tables.get(index), &self.text, &own, |reader| {
                if let Some(settings) = bus.settings.with_fields(reader)? {
                    bus.settings = settings;
                }
                bus.fields = Arc::new(reader.fields());
                Ok(())
            })?;
        }
        Ok(requirements)
    }

    fn terms(&self, table: &Table<'_>, buses: &[Bus], requirements: &Requirements) -> Result<Terms, Mistake> {
        let own: Vec<_> = buses.iter().map(Bus::protocol).collect();
        deserialize::<TermTables>(table)?.validate(&own, &self.protocols, &requirements.rules())
    }

    fn several_buses(&self, tables: &[Table<'_>]) -> Result<Vec<Bus>, Mistake> {
        let mut buses = Vec::<Bus>::new();
        for (index, table) in tables.iter().enumerate() {
            // Among several buses these hints pick, and override nothing but a CAN bus's layers.
            let protocol = self.syntax(table)?.protocol;
            let mut hints = Hints { interface: None, ..self.hints.clone() };
            hints.protocol.take_if(|named| !protocol.carries(named));
            let bus = self.bus(table, Some(index), hints)?;
            let Some(interface) = &bus.interface else {
                return Err(table.error("needs the key `interface`, as the file has several buses"));
            };
            if buses.iter().any(|other| other.protocol == protocol && other.is_on(interface)) {
                let cause = format!("an earlier {} bus is on `{interface}` too", protocol.name);
                return Err(table.error_at(&["interface"], cause));
            }
            buses.push(bus);
        }
        Ok(buses)
    }

    /// Keeps the buses that the hints ask for.
    fn pick(&self, buses: &mut Vec<Bus>) -> Result<(), String> {
        let all: Vec<_> = buses.iter().map(Bus::label).collect();
        buses.retain(|bus| {
            self.hints.interface.as_ref().is_none_or(|name| bus.is_on(name))
                && self.hints.protocol.is_none_or(|named| bus.protocol.carries(named))
        });
        if buses.is_empty() {
            return Err(format!(
                "the bus that was asked for is not in the file, which has {}",
                all.join(", ")
            ));
        }
        Ok(())
    }

    /// The protocols and their layers, each of which has a table of its name.
    fn with_layers(&self) -> impl Iterator<Item = &&'static Protocol> {
        self.protocols.iter().flat_map(|protocol| std::iter::once(protocol).chain(protocol.layers))
    }

    fn bus_keys(&self) -> impl Iterator<Item = &'static str> {
        BusKeys::KEYS.into_iter().chain(["layout"]).chain(self.with_layers().map(|protocol| protocol.name))
    }

    /// The syntax of a bus's protocol, if all its keys and tables belong to that.
    fn syntax(&self, table: &Table<'_>) -> Result<Syntax, Mistake> {
        let known: Vec<_> = self.bus_keys().chain(common_keys()).collect();
        if let Some(key) =
            keys(table).filter(|key| !known.contains(key.get_ref())).min_by_key(|key| key.span().start)
        {
            return Err(key.error(unknown("key", key.get_ref(), known.iter().chain(&["bus"]))));
        }
        let has = |name: &str| keys(table).any(|key| *key.get_ref() == name);
        if has("require") && !has("protocol") {
            return Err(
                table.error("needs the key `protocol`; give a file of only requirements with `--require`")
            );
        }
        let named = deserialize::<ProtocolKey>(table)?.protocol;
        if let Some(base) = self.protocols.iter().find(|it| find_protocol(it.layers, named.get_ref()).is_ok())
        {
            return Err(named.error(format!("write `protocol = \"{}\"`, and a table `[{named}]`", base.name)));
        }
        let index = find_protocol(&self.protocols, named.get_ref()).map_err(|cause| named.error(cause))?;
        let protocol = self.protocols[index];
        for (key, value) in table.get_ref().as_table().into_iter().flatten() {
            let owner = self.with_layers().find(|it| it.name == key.get_ref());
            if owner.is_some_and(|owner| !protocol.carries(owner)) {
                return Err(key.error(format!("`[{key}]` does not belong to the protocol {}", protocol.name)));
            }
            // Serde would take a list's entries for a table's keys.
            if (owner.is_some() || key.get_ref() == "layout") && !value.get_ref().is_table() {
                return Err(key.error(format!("`{key}` must be a table: write `[{key}]`")));
            }
        }
        Ok(self.syntaxes[index])
    }

    /// `index` is its place among the `[[bus]]` tables.
    fn bus(&self, table: &Table<'_>, index: Option<usize>, mut hints: Hints) -> Result<Bus, Mistake> {
        let Syntax { protocol, read } = self.syntax(table)?;
        if let Some(other) = hints.protocol.filter(|&other| !protocol.carries(other)) {
            let cause = format!("the file is for {}, but {} was asked for", protocol.name, other.name);
            return Err(table.error_at(&["protocol"], cause));
        }
        // The standard that limits a protocol's bit rate fixes its frames too.
        let is_fixed = protocol.fastest_bitrate.is_some();
        let layout = table.get_ref().get("layout");
        if is_fixed && let Some(key) = layout.into_iter().flat_map(keys).next() {
            return Err(
                key.error(format!("{}'s frames are fixed, so it takes no `[layout]`", protocol.title))
            );
        }
        let is_layout_only =
            protocol.needs_bitrate() && layout.is_some() && table.get_ref().get(protocol.name).is_none();
        if !hints.has_common_dbc() {
            for database in dbc_paths(table).iter().filter_map(|path| self.hints.named_dbcs.get(path)) {
                hints.dbcs.push(Arc::clone(database).into());
            }
        }
        let mut own = table.clone();
        let carrier =
            if protocol.has_carrier { take_carrier(&mut own)? } else { unplaced(CarrierKeys::default()) };
        let source = Source {
            protocol,
            keys: deserialize(table)?,
            carrier,
            tables: read(&own).map_err(|mistake| with_carrier_keys(mistake, layout, protocol))?,
            hints,
            place: Spanned::new(table.span(), ()),
            layout_only: is_layout_only.then(|| LayoutOnly { text: self.text.clone(), index }),
        };
        Bus::new(Arc::new(source), None, Terms::default())
    }
}
