//! The `[hybrid]` table of a bus file.

use std::collections::HashSet;
use std::sync::Arc;

use buslint_decoder::can;
use buslint_decoder::hybrid::Layout;
use serde::{Deserialize, Serialize};
use toml::Spanned;

use crate::bus_file::{
    Channel, Context, Guessed, LayoutField, MAX_LIST, Mistake, Number, Parsed, Place, ProtocolTables, Time,
    Whole, Within, layout_error, or_empty, replace_fields,
};
use crate::time::{Elapsed, LONGEST_NS, MICROSECOND};

/// The most hard frames in one slot, each of which is searched for every frame.
const MAX_HARD_IN_SLOT: usize = 1024;
const MAX_MODES: usize = 16;
const MAX_BUSES: usize = 8;
/// Keeps the range of a 32-bit stamp within that of a time.
pub(super) const MAX_STAMP_UNIT_NS: i64 = 100_000 * MICROSECOND;

/// A `[[hybrid.slot]]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Slot {
    /// Its length.
    pub length_ns: i64,
    /// The most frames in it, the sync frame included.
    pub frames: u32,
    /// The node that sends its sync frame, if it has one.
    pub master: Option<u32>,
    /// Its hard identifiers in each mode that it tells apart. There is at least one.
    pub modes: Vec<Vec<u32>>,
    /// The longest time from the making of its hard frames' data to their delivery.
    pub(super) deadline_ns: Option<i64>,
}

/// The lengths of the zones in which nobody may start a frame. Zone 3 is the rest of a slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Zones {
    /// Silence.
    pub zone1_ns: i64,
    /// Receive only, before sending.
    pub zone2_ns: i64,
    /// Receive only, after sending.
    pub zone4_ns: i64,
}

/// The `[hybrid]` table and the layout.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// The zones. Without them `hybrid.zone` is unchecked.
    pub zones: Option<Zones>,
    /// δ: the largest skew between two good clocks.
    pub precision_ns: i64,
    /// The largest correction that is believed.
    pub max_skew_ns: i64,
    /// One step of a stamp.
    pub stamp_unit_ns: i64,
    /// Whether stamps run on from cycle to cycle, if the bus file says.
    pub is_free_running: Option<bool>,
    /// Lists of hard identifiers that are copies of one message.
    pub replicas: Vec<Vec<u32>>,
    /// The cycle's slots.
    pub slots: Vec<Slot>,
    /// The identifiers and the sync frame's fields.
    pub layout: Layout,
    /// The highest share of the frames that may be error frames, if the bus file gives it.
    pub max_error_rate: Option<f64>,
    /// The interfaces that carry the same schedule.
    pub(super) buses: Vec<String>,
    pub(super) is_capacity_guessed: bool,
}

impl Settings {
    /// The cycle's length.
    pub fn cycle_ns(&self) -> i64 {
        self.slots.iter().map(|slot| slot.length_ns).sum()
    }
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(super) struct Tables {
    pub hybrid: Option<Spanned<Keys>>,
    #[serde(skip_serializing)]
    pub layout: Option<Spanned<LayoutKeys>>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Keys {
    pub precision: Time<0>,
    pub sync_id: Option<Whole>,
    pub extended: Option<bool>,
    #[serde(default, skip_serializing_if = "Guessed::is_empty")]
    pub guessed: Guessed,
    pub zone1: Option<Time<0>>,
    pub zone2: Option<Time<0>>,
    pub zone4: Option<Time<0>>,
    pub max_skew: Option<Time<0>>,
    pub stamp_unit: Option<Time>,
    pub free_running: Option<bool>,
    pub max_error_rate: Option<Number>,
    pub replicas: Option<Vec<Spanned<Vec<Whole>>>>,
    pub buses: Option<Spanned<Vec<Channel>>>,
    #[serde(default)]
    pub slot: Vec<Spanned<SlotKeys>>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SlotKeys {
    pub length: Time,
    pub frames: Whole,
    pub master: Option<Whole>,
    #[serde(default)]
    pub hard: Vec<Whole>,
    pub modes: Option<Vec<Vec<Whole>>>,
    pub deadline: Option<Time>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LayoutKeys {
    slot: LayoutField,
    stamp: LayoutField,
    mode: LayoutField,
}

impl ProtocolTables for Tables {
    fn validate(&self, context: &Context<'_>) -> Parsed {
        let mut layout = validate_layout(&or_empty(&self.layout))?;
        let Some(table) = &self.hybrid else {
            // Until the masters are learnt, the lowest identifier is taken for a sync frame's.
            layout.masters = vec![0];
            let settings = Settings { layout, stamp_unit_ns: MICROSECOND, ..Settings::default() };
            return context.layout_only(settings, "hybrid", "the key `precision`, and its slots");
        };
        let keys = table.get_ref();
        layout.extended = keys.extended.unwrap_or(false);
        let highest_id = (1 << can::id_bits(layout.extended)) - 1;
        layout.sync_id = keys.sync_id.within(0..=highest_id)?.unwrap_or(0);

        let zones = match [keys.zone1, keys.zone2, keys.zone4].map(|zone| zone.map(Time::ns)) {
            [Some(zone1_ns), Some(zone2_ns), Some(zone4_ns)] => Some(Zones { zone1_ns, zone2_ns, zone4_ns }),
            [None, None, None] => None,
            _ => return Err(table.error("needs all of `zone1`, `zone2` and `zone4`, or none")),
        };
        let mut slots = Vec::new();
        for entry in &keys.slot {
            slots.push(validate_slot(entry, zones, layout.sync_id, highest_id)?);
        }
        layout.masters = slots.iter().filter_map(|slot| slot.master).collect();
        layout.hard_ids = slots.iter().flat_map(|slot| slot.modes.iter().flatten().copied()).collect();
        let sync_ids: HashSet<_> = layout.masters.iter().map(|master| layout.sync_id + master).collect();
        for (entry, slot) in keys.slot.iter().zip(&slots) {
            if let Some(id) = slot.modes.iter().flatten().find(|id| sync_ids.contains(id)) {
                return Err(entry.error_at(&["hard"], format!("{id} is a sync frame's identifier")));
            }
        }

        let stamp_unit_ns = keys.stamp_unit.map_or(MICROSECOND, Time::ns);
        if stamp_unit_ns > MAX_STAMP_UNIT_NS {
            return Err(
                table.error_at(&["stamp_unit"], format!("must be at most {}", Elapsed(MAX_STAMP_UNIT_NS)))
            );
        }
        let settings = Settings {
            stamp_unit_ns,
            is_free_running: keys.free_running,
            zones,
            precision_ns: keys.precision.ns(),
            max_skew_ns: keys.max_skew.unwrap_or(keys.precision).ns(),
            replicas: validate_replicas(keys.replicas.as_deref().unwrap_or_default(), &layout)?,
            slots,
            layout,
            max_error_rate: keys.max_error_rate.within(0.0..=1.0)?,
            buses: keys.buses.as_ref().map(validate_buses).transpose()?.unwrap_or_default(),
            is_capacity_guessed: keys.guessed.lists("frames")?,
        };
        check_cycle(&settings).map_err(|cause| match keys.slot.last() {
            Some(last) => last.error(cause),
            None => table.error(cause),
        })?;
        Ok(Arc::new(settings))
    }
}

fn validate_layout(table: &Spanned<LayoutKeys>) -> Result<Layout, Mistake> {
    let keys = table.get_ref();
    let mut layout = Layout::default();
    let fields = [
        ("slot", &keys.slot, &mut layout.slot),
        ("stamp", &keys.stamp, &mut layout.stamp),
        ("mode", &keys.mode, &mut layout.mode),
    ];
    replace_fields(fields, None)?;
    layout.validate().map_err(|error| layout_error(table, error))?;
    Ok(layout)
}

fn validate_slot(
    table: &Spanned<SlotKeys>,
    zones: Option<Zones>,
    sync_id: u32,
    highest_id: u32,
) -> Result<Slot, Mistake> {
    let keys = table.get_ref();
    let always = keys.hard.within(0..=highest_id)?;
    let modes = keys.modes.within(0..=highest_id)?.unwrap_or_default();
    if modes.len() > MAX_MODES {
        return Err(table.error_at(&["modes"], format!("a bus has at most {MAX_MODES} modes")));
    }
    let mut modes: Vec<_> = modes.into_iter().map(|own| [&always[..], &own].concat()).collect();
    if modes.is_empty() {
        modes.push(always);
    }
    let master = keys.master.within(0..=highest_id - sync_id)?;
    let slot = Slot {
        length_ns: keys.length.ns(),
        frames: keys.frames.within(1..=1_000_000)?,
        master,
        modes,
        deadline_ns: keys.deadline.map(Time::ns),
    };
    let Zones { zone1_ns, zone2_ns, zone4_ns } = zones.unwrap_or_default();
    if slot.length_ns <= zone1_ns + zone2_ns + zone4_ns {
        let zones = Elapsed(zone1_ns + zone2_ns + zone4_ns);
        return Err(
            table.error_at(&["length"], format!("zones 1, 2 and 4 take {zones}, which leaves no zone 3"))
        );
    }
    if slot.modes.iter().flatten().count() > MAX_HARD_IN_SLOT {
        return Err(table.error_at(&["hard"], format!("a slot has at most {MAX_HARD_IN_SLOT} hard frames")));
    }
    Ok(slot)
}

fn validate_buses(list: &Spanned<Vec<Channel>>) -> Result<Vec<String>, Mistake> {
    let names: Vec<_> = list.get_ref().iter().map(|channel| channel.name().to_ascii_lowercase()).collect();
    if !(2..=MAX_BUSES).contains(&names.len()) || HashSet::<_>::from_iter(&names).len() < names.len() {
        return Err(list.error(format!("needs 2 to {MAX_BUSES} different interfaces")));
    }
    Ok(names)
}

fn validate_replicas(lists: &[Spanned<Vec<Whole>>], layout: &Layout) -> Result<Vec<Vec<u32>>, Mistake> {
    let hard: HashSet<_> = layout.hard_ids.iter().copied().collect();
    let mut in_earlier_lists = HashSet::new();
    let mut replicas = Vec::new();
    for list in lists {
        let ids = list.get_ref().within(0..=u32::MAX)?;
        if ids.is_empty() {
            return Err(list.error("a list of replicas needs an identifier"));
        }
        for (id, entry) in ids.iter().zip(list.get_ref()) {
            if !hard.contains(id) {
                return Err(entry.0.error(format!("{id} is in no slot's `hard`")));
            }
            if in_earlier_lists.contains(id) {
                return Err(entry.0.error(format!("{id} is in two lists of replicas")));
            }
        }
        in_earlier_lists.extend(ids.iter().copied());
        replicas.push(ids);
    }
    Ok(replicas)
}

fn check_cycle(settings: &Settings) -> Result<(), String> {
    let layout = &settings.layout;
    let cycle = settings.cycle_ns();
    let modes: HashSet<_> =
        settings.slots.iter().map(|slot| slot.modes.len() - 1).filter(|&more| more > 0).collect();
    let can_count_cycle = settings.is_free_running == Some(true)
        || cycle / settings.stamp_unit_ns < i64::from(layout.stamp.max());
    if settings.slots.is_empty() {
        Err("a cycle needs at least one `[[hybrid.slot]]`".into())
    } else if layout.masters.is_empty() && layout.hard_ids.is_empty() {
        Err("with no `master`, only hard frames show the cycle, and there are none".into())
    } else if modes.len() > 1 {
        Err("the slots' `modes` must be equally many".into())
    } else if modes.iter().any(|&last| {
        !layout.mode.is_present() || layout.masters.is_empty() || !layout.mode.holds(last as u32)
    }) {
        Err("`modes` need a `master`, and a `mode` field in `[layout]` that can number them".into())
    } else if layout.slot.is_present() && !layout.slot.holds(settings.slots.len() as u32 - 1) {
        Err(format!("the `slot` field cannot number {} slots", settings.slots.len()))
    } else if cycle > LONGEST_NS || !can_count_cycle {
        let steps = if settings.stamp_unit_ns == MICROSECOND { "µs" } else { "steps" };
        Err(format!("the `stamp` field cannot count the {steps} of a cycle of {}", Elapsed(cycle)))
    } else if layout.hard_ids.len() > MAX_LIST {
        Err(format!("a cycle has at most {MAX_LIST} hard frames"))
    } else {
        Ok(())
    }
}
