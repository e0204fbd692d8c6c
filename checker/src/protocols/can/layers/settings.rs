//! The tables `[isotp]`, `[j1939]`, `[nmea2000]` and `[canopen]` of a bus file.

use std::collections::BTreeMap;

use super::{canopen, isotp, j1939, nmea2000};
use crate::bus_file::{Hints, Item, Mistake, Section, Tables};
use crate::learning::Draft;
use crate::outcome::{Protocol, Subject};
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
    pub request: Subject,
    pub response: Subject,
    /// With extended addressing, the first byte of each request. An answer's may be any.
    pub address: Option<u8>,
}

#[derive(Clone, Debug)]
pub(in crate::protocols::can) struct LayerSettings {
    /// In the order of [`PROTOCOLS`].
    pub choices: [Choice; 4],
    pub(super) pairs: Vec<Pair>,
    pub(super) timeout_ns: i64,
    /// What the bus file gives, which no server may loosen.
    pub(super) p2_ns: Option<i64>,
    pub(super) p2_star_ns: Option<i64>,
    pub(super) sdo_timeout_ns: i64,
    /// The CANopen nodes, each with its heartbeat's period if a bus file gives that.
    pub(super) nodes: BTreeMap<u8, Option<i64>>,
    /// The periods that were seen, for a bus file.
    pub(super) heartbeats: BTreeMap<u8, i64>,
    /// A heartbeat is lost after this many periods.
    pub(super) missing: f64,
}

impl Default for LayerSettings {
    fn default() -> Self {
        Self {
            choices: [Choice::Off; 4],
            pairs: Vec::new(),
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
        let is_can = hints.protocol.is_none_or(|named| crate::protocols::can::rules::PROTOCOL.carries(named));
        let unnamed = if is_can { Choice::OnEvidence } else { Choice::Off };
        let choices =
            PROTOCOLS.map(|layer| if hints.protocol == Some(layer) { Choice::Declared } else { unnamed });
        Self { choices, ..Self::default() }
    }

    pub fn parse(tables: &Tables<'_>, missing: f64) -> Result<Self, Mistake> {
        let (root, usual) = (&tables.root, Self::default());
        let isotp = root.section("isotp")?.only(&["timeout", "p2", "p2_star", "pair"])?;
        let canopen = root.section("canopen")?.only(&["sdo_timeout", "node"])?;
        root.section("j1939")?.only(&[])?;
        root.section("nmea2000")?.only(&[])?;
        let node = |table: &Section<'_>| {
            Ok((table.require("id")?.integer(1..=127)?, table.optional("heartbeat", Item::duration)?))
        };
        let is_declared =
            |layer: &Protocol| root.get(layer.name).is_some() || tables.hints.protocol == Some(layer);
        Ok(Self {
            choices: PROTOCOLS.map(|layer| if is_declared(layer) { Choice::Declared } else { Choice::Off }),
            pairs: isotp
                .sections("pair", &["request", "response", "address"])?
                .iter()
                .map(parse_pair)
                .collect::<Result<_, _>>()?,
            timeout_ns: isotp.optional("timeout", Item::duration)?.unwrap_or(usual.timeout_ns),
            p2_ns: isotp.optional("p2", Item::duration)?,
            p2_star_ns: isotp.optional("p2_star", Item::duration)?,
            sdo_timeout_ns: canopen.optional("sdo_timeout", Item::duration)?.unwrap_or(usual.sdo_timeout_ns),
            nodes: canopen
                .sections("node", &["id", "heartbeat"])?
                .iter()
                .map(node)
                .collect::<Result<_, Mistake>>()?,
            missing,
            ..usual
        })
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

    pub fn write(&self, draft: &mut Draft) {
        // NMEA 2000's nodes claim their addresses by J1939's rules, but perhaps not in this run.
        let lacks_j1939 = self.is_on(&nmea2000::PROTOCOL) && !self.is_on(&j1939::PROTOCOL);
        for layer in self.protocols().chain(lacks_j1939.then_some(&j1939::PROTOCOL)) {
            draft.table(&format!("[{}]", layer.name));
            draft.assume(format!("the bus carries {}", layer.title));
        }
        for pair in &self.pairs {
            draft.table("[[isotp.pair]]");
            draft.key("request", pair.request, "");
            draft.key("response", pair.response, "");
            pair.address.inspect(|address| draft.key("address", format!("{address:#04X}"), ""));
        }
        for node in self.nodes.keys() {
            draft.table("[[canopen.node]]");
            draft.key("id", node, "");
            self.heartbeats.get(node).inspect(|&&period| draft.duration("heartbeat", period, ""));
        }
    }
}

fn parse_pair(table: &Section<'_>) -> Result<Pair, Mistake> {
    let id = |key| table.require(key)?.integer(0..=0x1FFF_FFFF_u32);
    let (request, response) = (id("request")?, id("response")?);
    if request == response {
        return Err(table.error_at(&["response"], "a pair needs two identifiers"));
    }
    let subject = |id| Subject::can(id, request.max(response) > 0x7FF);
    let address = table.optional("address", |item| item.integer(0..=u8::MAX))?;
    Ok(Pair { request: subject(request), response: subject(response), address })
}
