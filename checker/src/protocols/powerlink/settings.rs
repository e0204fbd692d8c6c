//! The `[powerlink]` table of a bus file.

use std::sync::Arc;

use buslint_decoder::carrier::ethernet_bits;
use buslint_decoder::powerlink::{Dissector, MN, carrier};
use buslint_decoder::{Decoder, Payload};
use serde::{Deserialize, Serialize};
use toml::Spanned;

use crate::bus_file::{
    Context, Parsed, Place, ProtocolSettings, ProtocolTables, Time, Whole, distinct_nodes, or_empty,
};
use crate::outcome::{Design, Feasibility, Features, Quantity};
use crate::time::{Elapsed, LONGEST_NS, Size, Wire};

const SILENT_CYCLES: i64 = 10;
pub(super) const V1_IS_NOT_READ: &str =
    "the frames are POWERLINK V1 (EtherType 0x3E3F), another format; only V2 is checked";

/// The `[powerlink]` table.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The time from one SoC to the next.
    pub cycle_ns: Option<i64>,
    /// How far off that may be.
    pub cycle_jitter_ns: Option<i64>,
    /// The CNs in the order in which they are polled; empty if it is not given.
    pub poll: Vec<u32>,
    /// Whether CNs that are not in `poll` may be polled too.
    pub allow_unlisted: bool,
    /// The longest gap between a poll and its answer.
    pub response_ns: Option<i64>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(super) struct Tables {
    pub powerlink: Option<Spanned<Keys>>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Keys {
    pub cycle: Option<Time>,
    pub cycle_jitter: Option<Time<0>>,
    pub poll: Option<Spanned<Vec<Whole>>>,
    pub allow_unlisted: Option<bool>,
    pub response: Option<Time>,
}

impl ProtocolTables for Tables {
    fn validate(&self, _: &Context<'_>) -> Parsed {
        let table = or_empty(&self.powerlink);
        let keys = table.get_ref();
        if keys.cycle_jitter.is_some() && keys.cycle.is_none() {
            return Err(table.error_at(&["cycle_jitter"], "needs the key `cycle`"));
        }
        let poll = match &keys.poll {
            Some(list) => distinct_nodes(list, 1..=u32::from(MN) - 1)?,
            None => Vec::new(),
        };
        Ok(Arc::new(Settings {
            cycle_ns: keys.cycle.map(Time::ns),
            cycle_jitter_ns: keys.cycle_jitter.map(Time::ns),
            poll,
            allow_unlisted: keys.allow_unlisted.unwrap_or(false),
            response_ns: keys.response.map(Time::ns),
        }))
    }
}

pub(super) fn silence_of(cycle: i64) -> i64 {
    cycle.saturating_mul(SILENT_CYCLES).min(LONGEST_NS)
}

impl ProtocolSettings for Settings {
    #[inline(always)]
    fn size(&self, payload: &Payload<'_>) -> Option<Size> {
        Some(Size::Bits(ethernet_bits(carrier(payload)?.wire_len)))
    }

    fn silence(&self, _: &Wire) -> Option<i64> {
        self.cycle_ns.map(silence_of)
    }

    fn decoder(&self) -> Arc<dyn Decoder> {
        Arc::new(Dissector)
    }

    fn features(&self, _: &dyn ProtocolSettings, features: &mut Features) {
        features.add_nodes(self.poll.iter().copied());
        features.add_time("the cycle", self.cycle_ns);
    }

    fn design(&self, wire: &Wire) -> Design {
        let mut design = Design::default();
        let nodes = self.poll.len() as i64;
        let frame = wire.bits_ns(ethernet_bits(0));
        let gap = wire.bits_ns(96);
        // SoC, SoA and one asynchronous frame, and a poll with its answer for each CN.
        let cycle_with =
            |answer_gap: i64| 3 * (frame + gap) + nodes * (2 * frame + gap + answer_gap.max(gap));
        let shortest = cycle_with(gap);
        let slowest = self.response_ns.map(cycle_with);
        if nodes > 0 {
            design.bound("nodes", "controlled nodes", Quantity::Count(nodes));
            design.bound(
                "shortest_cycle",
                "shortest cycle: least frames, prompt answers",
                Quantity::Time(shortest),
            );
            design.bound(
                "slowest_cycle",
                "the same if every answer takes `response`",
                Quantity::time(slowest),
            );
        }
        let cycle = match self.cycle_ns {
            Some(cycle) if nodes > 0 => cycle,
            _ => {
                design.note("cycle", Feasibility::Unchecked, "needs the keys `cycle` and `poll`".into());
                return design;
            }
        };
        let (result, needed, how) = match slowest {
            _ if shortest > cycle => (Feasibility::Fails, shortest, "polling every CN once"),
            Some(slowest) if slowest > cycle => {
                (Feasibility::Doubtful, slowest, "waiting `response` for every CN")
            }
            _ => (Feasibility::Holds, slowest.unwrap_or(shortest), "polling every CN once"),
        };
        design.note(
            "cycle",
            result,
            format!("{how} takes {} of the cycle's {}", Elapsed(needed), Elapsed(cycle)),
        );
        design
    }
}
