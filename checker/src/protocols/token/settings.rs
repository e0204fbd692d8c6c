//! The `[token]` table of a bus file.

use std::sync::Arc;

use buslint_decoder::serial::Line;
use buslint_decoder::token::{Layout, PAYLOAD_LEN};
use serde::{Deserialize, Serialize};
use toml::Spanned;

use super::pace::Pace;
use crate::bus_file::{
    ChecksumName, Choice, Context, LayoutField, Mistake, Named, Parsed, Place, ProtocolTables, Time,
    TypeNumbers, Whole, Within, layout_error, or_empty, replace_fields, serial_line,
};
use crate::time::{Elapsed, Wire};

/// The most schedules in a hyper-cycle, each of which may have to be tried on every `st`.
const MAX_SCHEDULES: usize = 1024;
const MAX_FRAME_LEN: usize = 1024;
/// The default for `silent_cycles`, and for the cycles that the whole bus may be silent.
pub(super) const SILENT_CYCLES: u32 = 3;

/// How the right to send is handed out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// A token goes from node to node.
    #[default]
    Explicit,
    /// One broadcast schedule gives each node an interval.
    Virtual,
}

/// The `[token]` table and the layout.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// How the right to send is handed out.
    pub mode: Mode,
    /// The monitor's address.
    pub monitor: u8,
    /// The one schedule, or those of the hyper-cycle.
    pub schedules: Vec<Vec<u8>>,
    /// The nodes that never send.
    pub listeners: Vec<u8>,
    /// The nodes that are in no schedule, and get only extra entries.
    pub sporadic: Vec<u8>,
    /// ϑ: the time from one `st` to the next.
    pub cycle_ns: Option<i64>,
    /// The scheduled cycles running in which a node must be silent to be dead.
    pub silent_cycles: u32,
    /// The time that each entry is given, if it is not 1.5 T.
    pub(super) interval_ns: Option<i64>,
    /// How long the monitor waits for a holder, if not one interval.
    pub(super) timeout_ns: Option<i64>,
    /// 8, or 10 on a UART.
    pub bits_per_byte: u8,
    /// Where the fields are.
    pub layout: Layout,
}

impl Settings {
    /// T: one frame's duration.
    pub fn frame_ns(&self, wire: &Wire) -> i64 {
        wire.bits_ns(self.layout.frame as u64 * u64::from(self.bits_per_byte)).max(1)
    }

    /// The times that the bus runs by.
    pub fn pace(&self, wire: &Wire) -> Pace {
        Pace::new(self.frame_ns(wire), self.interval_ns, self.timeout_ns)
    }
}

impl Choice for Mode {
    const NAMES: &[(&str, Self)] = &[("explicit", Self::Explicit), ("virtual", Self::Virtual)];
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(super) struct Tables {
    pub token: Option<Spanned<Keys>>,
    #[serde(skip_serializing)]
    pub layout: Option<Spanned<LayoutKeys>>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Keys {
    pub mode: Named<Mode>,
    pub monitor: Option<Whole>,
    pub bits_per_byte: Option<Whole>,
    pub schedules: Vec<Spanned<Vec<Whole>>>,
    pub listeners: Option<Vec<Whole>>,
    pub sporadic: Option<Vec<Whole>>,
    pub interval: Option<Time>,
    pub timeout: Option<Time>,
    pub cycle: Option<Time>,
    pub silent_cycles: Option<Whole>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LayoutKeys {
    dest: LayoutField,
    source: LayoutField,
    r#type: LayoutField,
    traffic: LayoutField,
    request: LayoutField,
    length: LayoutField,
    crc: LayoutField,
    frame_crc: Option<ChecksumName>,
    #[serde(default)]
    types: TypeNumbers,
    header: Option<Whole>,
    frame: Option<Whole>,
}

impl ProtocolTables for Tables {
    fn validate(&self, context: &Context<'_>) -> Parsed {
        let layout = validate_layout(&or_empty(&self.layout), context)?;
        let Some(table) = &self.token else {
            let settings = Settings { layout, bits_per_byte: 8, ..Settings::default() };
            return context.layout_only(settings, "token", "the keys `mode` and `schedules`");
        };
        let keys = table.get_ref();
        // All ones is everyone.
        let highest = layout.source.max().min(layout.dest.max().saturating_sub(1)).min(u8::MAX.into()) as u8;
        let monitor = keys.monitor.within(0..=highest)?.unwrap_or(0);
        let schedules = validate_schedules(table, &layout, highest)?;
        if keys.mode.0 == Mode::Explicit && keys.sporadic.is_some() {
            return Err(table.error_at(&["sporadic"], "only the virtual mode has extra entries"));
        }
        if keys.mode.0 == Mode::Explicit && keys.cycle.is_some() {
            return Err(table.error_at(&["cycle"], "only the virtual mode has a fixed `cycle`"));
        }
        if keys.mode.0 == Mode::Virtual && keys.timeout.is_some() {
            let cause = "only the explicit mode waits for a holder; the virtual one has `silent_cycles`";
            return Err(table.error_at(&["timeout"], cause));
        }
        let listeners = keys.listeners.within(0..=highest)?.unwrap_or_default();
        for node in &listeners {
            if *node == monitor || schedules.iter().any(|schedule| schedule.contains(node)) {
                let cause = format!("node {node} must send, so it cannot be a listener");
                return Err(table.error_at(&["listeners"], cause));
            }
        }
        let settings = Settings {
            mode: keys.mode.0,
            monitor,
            schedules,
            listeners,
            sporadic: keys.sporadic.within(0..=highest)?.unwrap_or_default(),
            interval_ns: keys.interval.map(Time::ns),
            timeout_ns: keys.timeout.map(Time::ns),
            cycle_ns: keys.cycle.map(Time::ns),
            silent_cycles: keys.silent_cycles.within(1..=1_000_000_000)?.unwrap_or(SILENT_CYCLES),
            bits_per_byte: keys.bits_per_byte.within(8..=16)?.unwrap_or(8),
            layout,
        };
        let frame = settings.frame_ns(&context.wire);
        if settings.interval_ns.is_some_and(|interval| interval < frame) {
            let cause = format!("must be at least as long as a frame, which takes {}", Elapsed(frame));
            return Err(table.error_at(&["interval"], cause));
        }
        Ok(Arc::new(settings))
    }
}

fn validate_schedules(table: &Spanned<Keys>, layout: &Layout, highest: u8) -> Result<Vec<Vec<u8>>, Mistake> {
    let mode = table.get_ref().mode.0;
    let mut schedules = Vec::new();
    for list in &table.get_ref().schedules {
        let schedule = list.get_ref().within(0..=highest)?;
        if schedule.len() > layout.capacity() {
            return Err(list.error(format!("a token holds at most {} entries", layout.capacity())));
        }
        if schedule.contains(&0) && !layout.length.is_present() {
            return Err(
                list.error("with no `length` a list ends at its first zero, so node 0 cannot be in it")
            );
        }
        if schedule.is_empty() && mode == Mode::Explicit {
            return Err(list.error("a schedule needs at least one node"));
        }
        schedules.push(schedule);
    }
    match (mode, schedules.len()) {
        (Mode::Explicit, 1) | (Mode::Virtual, 1..=MAX_SCHEDULES) => Ok(schedules),
        (Mode::Explicit, _) => {
            Err(table.error_at(&["schedules"], "the explicit mode has exactly one schedule"))
        }
        (Mode::Virtual, _) => {
            Err(table.error_at(&["schedules"], format!("give 1 to {MAX_SCHEDULES} schedules")))
        }
    }
}

pub(super) fn line_of(layout: &Layout, bits_per_byte: u8) -> Option<Line> {
    serial_line(&layout.carrier, layout.clone(), bits_per_byte.into())
}

fn validate_layout(table: &Spanned<LayoutKeys>, context: &Context<'_>) -> Result<Layout, Mistake> {
    let keys = table.get_ref();
    let mut layout = Layout::default();
    layout.carrier = context.carrier.clone().unwrap_or(layout.carrier);
    layout.header = keys.header.within(0..=MAX_FRAME_LEN)?.unwrap_or(layout.header);
    layout.frame = keys.frame.within(0..=MAX_FRAME_LEN)?.unwrap_or(layout.frame);
    let fields = [
        ("dest", &keys.dest, &mut layout.dest),
        ("source", &keys.source, &mut layout.source),
        ("type", &keys.r#type, &mut layout.kind),
        ("traffic", &keys.traffic, &mut layout.traffic),
        ("request", &keys.request, &mut layout.request),
        ("length", &keys.length, &mut layout.length),
        ("crc", &keys.crc, &mut layout.crc),
    ];
    replace_fields(fields, Some(layout.frame))?;
    layout.frame_crc = keys.frame_crc.clone().map_or(layout.frame_crc, |named| named.0);
    keys.types.replace(&mut layout.types)?;
    // The payload ends where the fields at the frame's end begin.
    let fields = layout.fields();
    let mut end = layout.frame;
    while let Some((_, field)) = fields
        .iter()
        .find(|(_, it)| !it.is_from_end() && (layout.header..end).contains(&it.offset()) && it.end() >= end)
    {
        end = field.offset();
    }
    layout.payload = end.saturating_sub(layout.header).min(PAYLOAD_LEN);
    layout.validate().map_err(|error| layout_error(table, error))?;
    Ok(layout)
}
