//! What there is to tell about one bus.

use super::Supervisor;
use crate::findings::Ledger;
use crate::machine::observer::Observer;
use crate::machine::traits::{Machine, View};
use crate::measurements::MAX_LANES;
use crate::outcome::{
    BusView, Coverage, Figures, Finding, Lane, LaneState, Panel, Protocol, Quantity, Unchecked, Unit,
};

/// A sender is shown as silent after so many intervals, as two lost frames in a row are no stop. It is no rule.
const SILENT_INTERVALS: i64 = 3;
/// What is assumed of a sender that has sent once: few cyclic messages are slower.
const FIRST_INTERVAL_NS: i64 = 1_000_000_000;

pub(crate) struct Summary {
    pub view: BusView,
    pub unchecked: Vec<Unchecked>,
    pub provisional: Vec<Finding>,
    /// Set if something rules out a pass.
    pub doubt: Option<String>,
    /// Set if too little of the bus was judged for a pass.
    pub shortfall: Option<String>,
    /// Set if none of its own rules about order or time could be decided.
    pub undecided: Option<String>,
    /// Set if most frames do not fit the layout.
    pub misfit: Option<String>,
    pub has_fields: bool,
    pub layers: Vec<(&'static Protocol, Option<String>)>,
}

pub(super) fn summarise<M: Machine>(supervisor: &Supervisor<M>, ledger: &Ledger) -> Summary {
    let Supervisor { machine, observer, bus, .. } = supervisor;
    let Observer { traffic, clock, names, coverage, .. } = observer;
    let last_ns = traffic.last.max(supervisor.now);
    let mut lanes = traffic.lanes();
    for lane in &mut lanes {
        (lane.name, lane.sender) = names.name_and_sender(lane.subject);
        if !clock.timed {
            lane.intervals = None;
        }
        machine.describe_lane(lane);
        if clock.timed && has_fallen_silent(lane, last_ns) {
            lane.state = LaneState::Silent;
        }
    }
    let recorded = observer.recorded();
    let busy_ns = bus.bitrate.is_some().then(|| traffic.busy());
    let load = match busy_ns {
        Some(busy) if recorded > 0 => Some((busy as f64 / recorded as f64).min(1.0)),
        _ => None,
    };
    let (figures, panel) = describe(machine, observer, recorded, load);
    let view = BusView {
        interface: observer.interface,
        interface_name: supervisor.interface_name.clone(),
        protocol: bus.protocol,
        custom_name: bus.custom_name().map(String::from),
        learning: false,
        synchronised: observer.has_synchronised(),
        coverage: Coverage {
            messages: machine.message_coverage(),
            ..coverage.coverage(traffic, clock.timed)
        },
        frames: traffic.frames,
        first_ns: traffic.first,
        last_ns,
        recorded_ns: recorded,
        timestamp: observer.timestamp,
        busy_ns,
        load,
        clock: *clock,
        tolerance_ns: clock.timed.then_some(observer.timing.tolerance),
        bitrate: bus.bitrate,
        lanes,
        activity: traffic.activity(load.is_some(), M::LEVEL),
        recent: traffic.latest(usize::MAX).collect(),
        figures,
        panel,
    };
    let mut doubt = observer.stages.doubt.clone();
    if traffic.untracked > 0 {
        doubt = Some(format!(
            "{} frames belong to nodes or identifiers past the limit of {MAX_LANES}",
            traffic.untracked
        ));
    }
    let shortfall = coverage.shortfall(traffic, observer.round(), machine.never_synchronised());
    let has_decided =
        machine.has_busy_layer() || supervisor.fields.as_ref().is_some_and(|fields| fields.has_tested_most());
    let idle =
        || machine.why_idle().map(String::from).or_else(|| observer.why_nothing_was_decided(bus.protocol));
    let undecided = if has_decided { None } else { idle() };
    let mut provisional = observer.stages.all_provisional(traffic, &ledger.tally);
    provisional.extend(supervisor.suspected_finding(ledger));
    Summary {
        view,
        unchecked: observer.unchecked.clone(),
        provisional,
        layers: machine.layers(),
        has_fields: supervisor.fields.is_some(),
        misfit: coverage.misfits.widespread(traffic.frames),
        doubt,
        shortfall,
        undecided,
    }
}

/// Whether a sender that no rule has given up on has stopped all the same.
fn has_fallen_silent(lane: &Lane, now: i64) -> bool {
    let (LaneState::Alive | LaneState::Late | LaneState::Early, Some(last)) = (lane.state, lane.last) else {
        return false;
    };
    // One long outage must not excuse the next, so a known period counts before what was seen.
    let usual =
        lane.period_ns.or(lane.intervals.map(|intervals| intervals.max_ns)).unwrap_or(FIRST_INTERVAL_NS);
    now.saturating_sub(last.end_ns) > usual.saturating_mul(SILENT_INTERVALS)
}

fn describe(machine: &impl View, observer: &Observer, recorded: i64, load: Option<f64>) -> (Figures, Panel) {
    let mut figures = Figures::default();
    let mut panel = Panel::default();
    figures.push("load", "bus utilisation", load.map_or(Quantity::None, Quantity::Share));
    machine.figures(recorded, &mut figures);
    figures.margins.extend(observer.silence.margin());
    figures.tables.retain(|table| !table.rows.is_empty());
    machine.panel(&mut panel);
    if !observer.clock.timed {
        // With no stamps, every time that was measured is 0 or made up.
        figures.margins.retain(|margin| margin.unit != Unit::Time);
        figures.distributions.retain(|distribution| distribution.unit != Unit::Time);
        let tables = figures.tables.iter_mut().chain(&mut panel.tables);
        let cells = tables.flat_map(|table| table.rows.iter_mut().flatten());
        let values = figures.values.iter_mut().map(|figure| &mut figure.value);
        for value in cells.chain(values) {
            if *value == Quantity::Time(0) {
                *value = Quantity::None;
            }
        }
    }
    (figures, panel)
}
