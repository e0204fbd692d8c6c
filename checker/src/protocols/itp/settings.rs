//! The `[itp]` table of a bus file.

use std::sync::Arc;

use buslint_decoder::itp::{DATA_SYNC, HEADER_LEN, HEADER_SYNC, Layout, MAX_DATA_WORDS, Syncs};
use buslint_decoder::serial::Line;
use buslint_decoder::{Decoder, Endian, Payload};
use serde::{Deserialize, Serialize};
use toml::Spanned;

use crate::bus_file::{
    ChecksumName, Context, Guessed, LayoutField, Mistake, Named, OneOrList, Parsed, Place, ProtocolSettings,
    ProtocolTables, Time, Whole, Within, distinct_nodes, layout_error, or_empty, replace_fields, serial_line,
};
use crate::outcome::{Design, Feasibility, Features, Quantity, Table};
use crate::time::{LONGEST_NS, MICROSECOND, Size, Wire};

/// The gap between packets that the paper reckons with.
const PAPER_GAP_NS: i64 = 2 * MICROSECOND;
/// It is tried at every byte of a damaged stream.
const MAX_PREAMBLE: usize = 32;

/// The `[itp]` table and the layout.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// The nodes in sending order.
    pub order: Vec<u32>,
    /// T: the silence that passes the turn on.
    pub timeout_ns: i64,
    /// Where the fields are.
    pub layout: Layout,
    /// The longest that a node may be away.
    pub max_outage_ns: Option<i64>,
    /// The longest from its first packet to its first in turn.
    pub(super) max_resync_ns: Option<i64>,
    pub(super) is_timeout_guessed: bool,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(super) struct Tables {
    pub itp: Option<Spanned<Keys>>,
    #[serde(skip_serializing)]
    pub layout: Option<Spanned<LayoutKeys>>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Keys {
    pub order: Spanned<Vec<Whole>>,
    pub timeout: Option<Time>,
    #[serde(default, skip_serializing_if = "Guessed::is_empty")]
    pub guessed: Guessed,
    pub propagation: Option<Time<0>>,
    pub switchover: Option<Time<0>>,
    pub max_outage: Option<Time>,
    pub max_resync: Option<Time>,
    pub bits_per_byte: Option<Whole>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LayoutKeys {
    source: LayoutField,
    dest: LayoutField,
    count: LayoutField,
    crc1: LayoutField,
    header_crc: Option<ChecksumName>,
    data_crc: Option<ChecksumName>,
    header_sync: Option<Spanned<SyncKey>>,
    data_sync: Option<Spanned<SyncKey>>,
    word_endian: Option<Named<Endian>>,
    preamble: Option<Spanned<OneOrList>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "must be a byte or \"none\"")]
enum SyncKey {
    Byte(f64),
    Text(String),
}

impl ProtocolTables for Tables {
    fn validate(&self, context: &Context<'_>) -> Parsed {
        let mut layout = validate_layout(&or_empty(&self.layout), context)?;
        let Some(table) = &self.itp else {
            return context.layout_only(
                Settings { layout, ..Settings::default() },
                "itp",
                "the keys `order` and `timeout`",
            );
        };
        let keys = table.get_ref();
        layout.bits_per_byte = keys.bits_per_byte.within(8..=16)?;
        Ok(Arc::new(Settings {
            order: distinct_nodes(&keys.order, 0..=layout.source.max())?,
            timeout_ns: timeout(table)?,
            layout,
            max_outage_ns: keys.max_outage.map(Time::ns),
            max_resync_ns: keys.max_resync.map(Time::ns),
            is_timeout_guessed: keys.guessed.lists("timeout")?,
        }))
    }
}

fn validate_layout(table: &Spanned<LayoutKeys>, context: &Context<'_>) -> Result<Layout, Mistake> {
    let keys = table.get_ref();
    let mut layout = Layout::default();
    let fields = [
        ("source", &keys.source, &mut layout.source),
        ("dest", &keys.dest, &mut layout.dest),
        ("count", &keys.count, &mut layout.count),
        ("crc1", &keys.crc1, &mut layout.crc1),
    ];
    replace_fields(fields, Some(HEADER_LEN))?;
    layout.carrier = context.carrier.clone().unwrap_or(layout.carrier);
    layout.header_crc = keys.header_crc.clone().map_or(layout.header_crc, |named| named.0);
    layout.data_crc = keys.data_crc.clone().map_or(layout.data_crc, |named| named.0);
    layout.syncs = match (sync(&keys.header_sync, HEADER_SYNC)?, sync(&keys.data_sync, DATA_SYNC)?) {
        (Some(header), Some(data)) => Some(Syncs { header, data }),
        (None, None) => None,
        _ => {
            let cause = "`header_sync` and `data_sync` must both be \"none\", or neither";
            return Err(table.error_at(&["header_sync", "data_sync"], cause));
        }
    };
    layout.word_endian = keys.word_endian.map_or(layout.word_endian, |named| named.0);
    let preamble = keys.preamble.within(0..=u8::MAX.into())?.unwrap_or_default();
    if preamble.len() > MAX_PREAMBLE {
        return Err(table.error_at(&["preamble"], format!("must have at most {MAX_PREAMBLE} bytes")));
    }
    layout.preamble = preamble.into_iter().map(|byte| byte as u8).collect();
    layout.validate().map_err(|error| layout_error(table, error))?;
    Ok(layout)
}

fn sync(key: &Option<Spanned<SyncKey>>, default: u8) -> Result<Option<u8>, Mistake> {
    let Some(key) = key else { return Ok(Some(default)) };
    match key.get_ref() {
        &SyncKey::Byte(number) if f64::from(number as u8) == number => Ok(Some(number as u8)),
        SyncKey::Text(text) if text.trim().eq_ignore_ascii_case("none") => Ok(None),
        _ => Err(key.error("must be from 0 to 255, or \"none\"")),
    }
}

fn timeout(table: &Spanned<Keys>) -> Result<i64, Mistake> {
    let keys = table.get_ref();
    match (keys.timeout, keys.propagation, keys.switchover) {
        (Some(timeout), None, None) => Ok(timeout.ns()),
        (Some(_), ..) => {
            Err(table.error_at(&["timeout"], "give `timeout`, or `propagation` and `switchover`, not both"))
        }
        (None, None, None) => Err(table.error("needs the key `timeout`")),
        (None, None, Some(_)) => Err(table.error("needs the key `propagation`")),
        (None, Some(_), None) => Err(table.error("needs the key `switchover`")),
        (None, Some(propagation), Some(switchover)) => match 2 * propagation.ns() + switchover.ns() {
            timeout @ 1..=LONGEST_NS => Ok(timeout),
            _ => Err(table.error_at(
                &["propagation"],
                "2 × `propagation` + `switchover` must be above 0 and at most a day",
            )),
        },
    }
}

pub(super) fn longest_packet(layout: &Layout, wire: &Wire) -> i64 {
    wire.bits_ns(layout.packet_bits(MAX_DATA_WORDS.min(layout.count.max())))
}

pub(super) fn line_of(layout: &Layout) -> Option<Line> {
    serial_line(&layout.carrier, layout.clone(), layout.word_bits() as f64 / layout.word_len() as f64)
}

impl ProtocolSettings for Settings {
    fn serial_line(&self) -> Option<Line> {
        line_of(&self.layout)
    }

    #[inline(always)]
    fn size(&self, payload: &Payload<'_>) -> Option<Size> {
        Some(Size::Bits(self.layout.bits(self.layout.carried(payload)?.record.wire_len())))
    }

    fn silence(&self, _: &Wire) -> Option<i64> {
        Some((self.order.len() as i64 + 100).saturating_mul(self.timeout_ns).min(LONGEST_NS))
    }

    fn decoder(&self) -> Arc<dyn Decoder> {
        Arc::new(self.layout.clone())
    }

    fn features(&self, _: &dyn ProtocolSettings, features: &mut Features) {
        features.add_ring(&self.order);
    }

    fn design(&self, wire: &Wire) -> Design {
        let nodes = self.order.len() as i64;
        let time = Quantity::Time;
        let gap = PAPER_GAP_NS.min(self.timeout_ns);
        let soundoff = wire.bits_ns(self.layout.packet_bits(0)) + gap;
        let longest = longest_packet(&self.layout, wire);
        let mut design = Design::default();
        design.bound("nodes", "nodes", Quantity::Count(nodes));
        design.bound("soundoff", "a soundoff with the paper's 2 µs gap", time(soundoff));
        design.bound("dead_node", "a dead node", time(self.timeout_ns));
        design.bound("idle_cycle", "cycle of soundoffs only", time(nodes * soundoff));
        design.bound(
            "longest_cycle",
            "longest cycle: nodes × (longest packet + timeout)",
            time(nodes * (longest + self.timeout_ns)),
        );
        let (result, verb) = match self.timeout_ns <= soundoff {
            true => (Feasibility::Holds, "shorten"),
            false => (Feasibility::Doubtful, "can lengthen"),
        };
        let detail = format!(
            "a dead node takes {} and a soundoff {}, so failures {verb} the cycle",
            time(self.timeout_ns),
            time(soundoff)
        );
        design.note("degradation", result, detail);
        // Every cycle spends the same time on headers, and data words take the share `load` of it.
        let row = |load: f64| {
            let cycle = ((nodes * soundoff) as f64 / (1.0 - load)) as i64;
            let throughput =
                load * 16e9 * 1024.0 / wire.bits_ns(1024 * self.layout.word_bits()).max(1) as f64;
            [Quantity::Share(load), Quantity::Bitrate(throughput), time(cycle), time(cycle / 2)]
        };
        let columns = &["load", "throughput", "cycle", "mean_wait"];
        design.tables.push(Table::new(
            ("load", "throughput and delay against load"),
            columns,
            [0.1, 0.25, 0.5, 0.75, 0.9, 0.95].map(row),
        ));
        design
    }
}
