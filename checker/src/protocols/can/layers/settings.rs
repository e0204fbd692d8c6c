//! The tables `[isotp]`, `[j1939]`, `[nmea2000]` and `[canopen]` of a bus file.

use std::collections::BTreeMap;

use buslint_decoder::can::HIGHEST_ID;
use serde::{Deserialize, Serialize};
use toml::Spanned;

use super::rules::{canopen, isotp, j1939, nmea2000};
use crate::bus_file::{Hints, Mistake, NoKeys, Place, Time, Whole, Within, unplaced};
use crate::outcome::{Features, Protocol, Quantity, Subject};
use crate::time::SECOND;

pub(in crate::protocols::can) static PROTOCOLS: [&Protocol; 4] =
    [&isotp::PROTOCOL, &j1939::PROTOCOL, &nmea2000::PROTOCOL, &canopen::PROTOCOL];

/// Whether a layer is checked, and who says so.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::protocols::can) enum Choice {
    Off,
    /// Once the traffic shows it.
    OnEvidence,
    Found,
    Declared,
}

impl Choice {
    pub fn is_on(self) -> bool {
        matches!(self, Self::Found | Self::Declared)
    }
}

/// The two identifiers of an ISO-TP connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Pair {
    /// `None` where only one side is recorded.
    pub request: Option<Subject>,
    pub response: Subject,
    /// With extended addressing, the first byte of each request. An answer's may be any, unless there
    /// is no `request`.
    pub address: Option<u8>,
}

#[derive(Clone, Debug)]
pub(in crate::protocols::can) struct LayerSettings {
    /// In the order of [`PROTOCOLS`].
    pub choices: [Choice; 4],
    pub(super) pairs: Vec<Pair>,
    /// How many of them, from the first on, a bus file lists. The others were learnt.
    pub(super) listed_pairs: usize,
    pub(super) timeout_ns: i64,
    /// What the bus file gives, which no server may loosen.
    pub(super) p2_ns: Option<i64>,
    pub(super) p2_star_ns: Option<i64>,
    pub(super) sdo_timeout_ns: i64,
    /// The CANopen nodes, each with its heartbeat's period if a bus file gives that.
    pub(super) nodes: BTreeMap<u8, Option<i64>>,
    pub(super) listed_nodes: Vec<u8>,
    /// For a bus file: the nodes whose heartbeat was seen, each with its period unless a master set that or it came late.
    pub(super) heartbeats: BTreeMap<u8, Option<i64>>,
    /// A heartbeat is lost after this many periods.
    pub(super) missing: f64,
}

impl Default for LayerSettings {
    fn default() -> Self {
        Self {
            choices: [Choice::Off; 4],
            pairs: Vec::new(),
            listed_pairs: 0,
            listed_nodes: Vec::new(),
            timeout_ns: SECOND,
            p2_ns: None,
            p2_star_ns: None,
            sdo_timeout_ns: SECOND,
            nodes: BTreeMap::new(),
            heartbeats: BTreeMap::new(),
            missing: 3.0,
        }
    }
}

impl LayerSettings {
    /// For a run with no bus file.
    pub fn detecting(hints: &Hints) -> Self {
        let is_can = hints.protocol.is_none_or(|named| PROTOCOLS.iter().any(|layer| named.carries(layer)));
        let unnamed = if is_can { Choice::OnEvidence } else { Choice::Off };
        let choices =
            PROTOCOLS.map(|layer| if hints.protocol == Some(layer) { Choice::Declared } else { unnamed });
        Self { choices, ..Self::default() }
    }

    pub fn protocols(&self) -> impl Iterator<Item = &'static Protocol> {
        PROTOCOLS.into_iter().zip(self.choices).filter(|(_, choice)| choice.is_on()).map(|(layer, _)| layer)
    }

    pub(super) fn is_on(&self, layer: &Protocol) -> bool {
        self.protocols().any(|on| on == layer)
    }

    pub(super) fn is_declared(&self, layer: &Protocol) -> bool {
        PROTOCOLS.into_iter().zip(self.choices).any(|choice| choice == (layer, Choice::Declared))
    }

    /// The shortest time within which a bus file promises a heartbeat or an answer.
    pub fn shortest_promise(&self) -> Option<i64> {
        let heartbeats = self.listed_nodes.iter().filter_map(|node| *self.nodes.get(node)?);
        let lost_after = heartbeats.map(|period| (period as f64 * self.missing) as i64);
        let of_pairs = (self.listed_pairs > 0).then_some(self.timeout_ns);
        lost_after.chain(self.p2_ns).chain(self.p2_star_ns).chain(of_pairs).min()
    }

    /// Whether its nodes claim their addresses, as in J1939.
    pub fn has_addresses(&self) -> bool {
        self.is_on(&j1939::PROTOCOL) || self.is_on(&nmea2000::PROTOCOL)
    }

    /// Adds the layers, pairs and nodes that were found in another part of the run.
    pub fn add(&mut self, other: &Self) {
        for (choice, other) in self.choices.iter_mut().zip(other.choices) {
            if other.is_on() {
                *choice = other;
            }
        }
        for pair in &other.pairs {
            if !self.pairs.contains(pair) {
                self.pairs.push(*pair);
            }
        }
        // A server whose client is known by now is no longer one-sided.
        let all = self.pairs.clone();
        let has_client = |server| all.iter().any(|it| it.response == server && it.request.is_some());
        self.pairs.retain(|pair| pair.request.is_some() || !has_client(pair.response));
        self.nodes.extend(&other.nodes);
        self.heartbeats.extend(&other.heartbeats);
    }

    /// The layers and pairs of any of several runs, with the nodes that have a heartbeat in all of them. Any
    /// other node may be silent for a whole run.
    pub fn common_to(runs: impl IntoIterator<Item = Self>) -> Self {
        let runs: Vec<_> = runs.into_iter().collect();
        let mut common = Self::default();
        for run in &runs {
            common.add(run);
        }
        common.nodes.retain(|node, _| runs.iter().all(|run| run.heartbeats.contains_key(node)));
        common
            .heartbeats
            .retain(|node, period| runs.iter().all(|run| run.heartbeats.get(node) == Some(period)));
        common
    }

    /// Its CANopen nodes, with their heartbeats.
    pub fn add_features(&self, features: &mut Features) {
        for (&node, &heartbeat) in &self.nodes {
            let node = Subject::node(node);
            features.subjects.push(node);
            features.add(node, "its heartbeat", Quantity::time(heartbeat));
        }
    }

    /// The tables that switch these layers on.
    pub fn to_tables(&self) -> LayerTables {
        let pair = |pair: &Pair| {
            unplaced(PairKeys {
                request: pair.request.map(|id| Whole::of(id.short_number())),
                response: Whole::of(pair.response.short_number()),
                address: pair.address.map(Whole::of),
            })
        };
        let node = |node: &u8| NodeKeys {
            id: Whole::of(*node),
            heartbeat: self.heartbeats.get(node).copied().flatten().map(Time::of),
        };
        let isotp = IsotpKeys { pair: self.pairs.iter().map(pair).collect(), ..IsotpKeys::default() };
        let canopen = CanopenKeys { node: self.nodes.keys().map(node).collect(), sdo_timeout: None };
        let has_nmea2000 = self.is_on(&nmea2000::PROTOCOL);
        LayerTables {
            isotp: (self.is_on(&isotp::PROTOCOL) || !self.pairs.is_empty()).then_some(isotp),
            // NMEA 2000's nodes claim their addresses by J1939's rules, but perhaps not in this run.
            j1939: self.has_addresses().then_some(NoKeys {}),
            nmea2000: has_nmea2000.then_some(NoKeys {}),
            canopen: (self.is_on(&canopen::PROTOCOL) || !self.nodes.is_empty()).then_some(canopen),
        }
    }
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(in crate::protocols::can) struct LayerTables {
    isotp: Option<IsotpKeys>,
    j1939: Option<NoKeys>,
    nmea2000: Option<NoKeys>,
    canopen: Option<CanopenKeys>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct IsotpKeys {
    timeout: Option<Time>,
    p2: Option<Time>,
    p2_star: Option<Time>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pair: Vec<Spanned<PairKeys>>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct PairKeys {
    request: Option<Whole>,
    response: Whole,
    address: Option<Whole>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct CanopenKeys {
    sdo_timeout: Option<Time>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    node: Vec<NodeKeys>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct NodeKeys {
    id: Whole,
    heartbeat: Option<Time>,
}

impl LayerTables {
    /// The layers that have a table.
    pub fn protocols(&self) -> impl Iterator<Item = &'static Protocol> {
        let present =
            [self.isotp.is_some(), self.j1939.is_some(), self.nmea2000.is_some(), self.canopen.is_some()];
        PROTOCOLS.into_iter().zip(present).filter_map(|(layer, is_present)| is_present.then_some(layer))
    }

    pub fn validate(&self, asked_for: Option<&Protocol>, missing: f64) -> Result<LayerSettings, Mistake> {
        let mut settings = LayerSettings { missing, ..LayerSettings::default() };
        for (layer, choice) in PROTOCOLS.into_iter().zip(&mut settings.choices) {
            if asked_for == Some(layer) || self.protocols().any(|present| present == layer) {
                *choice = Choice::Declared;
            }
        }
        if let Some(keys) = &self.isotp {
            settings.pairs = keys.pair.iter().map(validate_pair).collect::<Result<_, _>>()?;
            settings.timeout_ns = keys.timeout.map_or(settings.timeout_ns, Time::ns);
            settings.p2_ns = keys.p2.map(Time::ns);
            settings.p2_star_ns = keys.p2_star.map(Time::ns);
        }
        if let Some(keys) = &self.canopen {
            settings.sdo_timeout_ns = keys.sdo_timeout.map_or(settings.sdo_timeout_ns, Time::ns);
            for node in &keys.node {
                settings.nodes.insert(node.id.within(1..=127)?, node.heartbeat.map(Time::ns));
            }
        }
        settings.listed_pairs = settings.pairs.len();
        settings.listed_nodes = settings.nodes.keys().copied().collect();
        Ok(settings)
    }
}

fn validate_pair(table: &Spanned<PairKeys>) -> Result<Pair, Mistake> {
    let keys = table.get_ref();
    let request: Option<u32> = keys.request.within(0..=HIGHEST_ID)?;
    let response = keys.response.within(0..=HIGHEST_ID)?;
    if request == Some(response) {
        return Err(table.error_at(&["response"], "a pair needs two identifiers"));
    }
    let subject = |id| Subject::can(id, request.unwrap_or(0).max(response) > 0x7FF);
    Ok(Pair {
        request: request.map(subject),
        response: subject(response),
        address: keys.address.within(0..=u8::MAX)?,
    })
}
