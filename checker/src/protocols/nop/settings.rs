//! The `[nop]` table of a bus file.

use std::sync::Arc;

use buslint_decoder::carrier::ethernet_bits;
use buslint_decoder::nop::Layout;
use buslint_decoder::serial::{Framing, Line};
use buslint_decoder::{Carrier, Decoder, Payload};
use serde::{Deserialize, Serialize};
use toml::Spanned;

use crate::bus_file::{
    Choice, Context, Guessed, LayoutField, Mistake, Named, Parsed, Place, ProtocolSettings, ProtocolTables,
    Time, TypeNumbers, UART_BITS, Whole, Within, distinct_nodes, layout_error, or_empty, replace_fields,
    serial_line,
};
use crate::outcome::{Design, Features, Quantity};
use crate::time::{LONGEST_NS, MICROSECOND, Size, Wire};

/// An Ethernet header and 1,500 bytes.
const MTU_FRAME_LEN: usize = 1514;

/// Two crystals that each keep to the paper's 10⁻⁴ differ by no more.
const USUAL_DRIFT_PPM: u32 = 200;

/// Which earlier message a frame repeats.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Repeat {
    /// None is checked.
    #[default]
    Off,
    /// That of the in-turn frame before it.
    Bus,
    /// That of its sender's last in-turn frame.
    Own,
}

/// The `[nop]` table and the layout.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// The nodes in sending order.
    pub order: Vec<u32>,
    /// The longest gap that a node waits for.
    pub timeout_ns: i64,
    /// Out-of-turn frames from one node before it counts as babbling.
    pub babble_limit: u32,
    /// Which earlier message a frame repeats.
    pub repeat: Repeat,
    /// Where the fields are.
    pub layout: Layout,
    /// Whether a node takes over after one timeout, however many have fallen silent before it.
    pub single_timeout: bool,
    /// What one step of the `stamp` field stands for.
    pub stamp_unit_ns: i64,
    /// How far a clock's rate may be from the others'.
    pub max_drift_ppm: u32,
    /// Whether a babbler must make the network shut down.
    pub babble_shutdown: bool,
    pub(super) is_timeout_guessed: bool,
}

impl Settings {
    /// The timeouts that pass before a node takes over from so many silent ones.
    pub fn timeouts_for(&self, silent: usize) -> i64 {
        if self.single_timeout { 1 } else { silent.max(1) as i64 }
    }
}

impl Choice for Repeat {
    const NAMES: &[(&str, Self)] = &[("off", Self::Off), ("bus", Self::Bus), ("own", Self::Own)];
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(super) struct Tables {
    pub nop: Option<Spanned<Keys>>,
    #[serde(skip_serializing)]
    pub layout: Option<Spanned<LayoutKeys>>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Keys {
    pub order: Spanned<Vec<Whole>>,
    pub timeout: Time,
    #[serde(default, skip_serializing_if = "Guessed::is_empty")]
    pub guessed: Guessed,
    pub single_timeout: Option<bool>,
    pub babble_limit: Option<Whole>,
    pub babble_shutdown: Option<bool>,
    pub repeat: Option<Named<Repeat>>,
    pub stamp_unit: Option<Time>,
    pub max_drift_ppm: Option<Whole>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LayoutKeys {
    r#type: LayoutField,
    sender: LayoutField,
    suspect: LayoutField,
    length: LayoutField,
    repeat_length: LayoutField,
    stamp: LayoutField,
    #[serde(default)]
    types: TypeNumbers,
    header: Option<Whole>,
}

impl ProtocolTables for Tables {
    fn validate(&self, context: &Context<'_>) -> Parsed {
        let layout = validate_layout(&or_empty(&self.layout), context)?;
        let Some(keys) = self.nop.as_ref().map(Spanned::get_ref) else {
            return context.layout_only(
                Settings { layout, ..Settings::default() },
                "nop",
                "the keys `order` and `timeout`",
            );
        };
        Ok(Arc::new(Settings {
            order: distinct_nodes(&keys.order, 0..=layout.sender.max())?,
            timeout_ns: keys.timeout.ns(),
            babble_limit: keys.babble_limit.within(0..=1_000_000_000)?.unwrap_or(8),
            repeat: keys.repeat.map_or(Repeat::Off, |named| named.0),
            layout,
            single_timeout: keys.single_timeout.unwrap_or(false),
            stamp_unit_ns: keys.stamp_unit.map_or(MICROSECOND, Time::ns),
            max_drift_ppm: keys.max_drift_ppm.within(1..=100_000)?.unwrap_or(USUAL_DRIFT_PPM),
            babble_shutdown: keys.babble_shutdown.unwrap_or(false),
            is_timeout_guessed: keys.guessed.lists("timeout")?,
        }))
    }
}

fn validate_layout(table: &Spanned<LayoutKeys>, context: &Context<'_>) -> Result<Layout, Mistake> {
    let keys = table.get_ref();
    let mut layout = Layout::default();
    let fields = [
        ("type", &keys.r#type, &mut layout.kind),
        ("sender", &keys.sender, &mut layout.sender),
        ("suspect", &keys.suspect, &mut layout.suspect),
        ("length", &keys.length, &mut layout.length),
        ("repeat_length", &keys.repeat_length, &mut layout.repeat_length),
        ("stamp", &keys.stamp, &mut layout.stamp),
    ];
    replace_fields(fields, None)?;
    keys.types.replace(&mut layout.types)?;
    layout.carrier = context.carrier.clone().unwrap_or(layout.carrier);
    if matches!(layout.carrier, Carrier::Stream(Framing::Length(_)))
        && (!layout.length.is_present() || layout.length.is_from_end())
    {
        return Err(table
            .error_at(&["length"], "frames can be cut by their length only if the header has a `length`"));
    }
    layout.header = keys.header.within(0..=1500)?.unwrap_or(layout.header);
    if layout.header + layout.trailer_len() > 1500 {
        return Err(table.error("the header and the fields at the end take more than 1,500 bytes"));
    }
    layout.validate().map_err(|error| layout_error(table, error))?;
    Ok(layout)
}

pub(super) fn longest_frame(wire: &Wire) -> i64 {
    wire.bits_ns(ethernet_bits(MTU_FRAME_LEN))
}

impl ProtocolSettings for Settings {
    #[inline(always)]
    fn size(&self, payload: &Payload<'_>) -> Option<Size> {
        let carried = self.layout.carrier.carried(payload)?;
        Some(Size::Bits(carried.bits(UART_BITS)))
    }

    fn serial_line(&self) -> Option<Line> {
        serial_line(&self.layout.carrier, self.layout.clone(), UART_BITS.into())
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
        let frame = |length| wire.bits_ns(ethernet_bits(length));
        let mut design = Design::default();
        design.bound("nodes", "nodes", Quantity::Count(nodes));
        design.bound("longest_frame", "longest frame", Quantity::Time(frame(MTU_FRAME_LEN)));
        design.bound("shortest_round", "shortest round: keepalives only", Quantity::Time(nodes * frame(0)));
        let longest = nodes * (frame(MTU_FRAME_LEN) + self.timeout_ns);
        design.bound(
            "longest_round",
            "longest round: nodes × (longest frame + timeout)",
            Quantity::Time(longest),
        );
        let gap = wire.bits_ns(96);
        let detail = format!(
            "timeout {} must exceed Ethernet's gap of {}",
            Quantity::Time(self.timeout_ns),
            Quantity::Time(gap)
        );
        design.test("timeout", self.timeout_ns > gap, detail);
        design
    }
}
