//! Who is on the bus: each node or message, and how it is doing.

use buslint_checker::{BusView, Intervals, Lane, LaneState, Quantity};

use super::lanes::{label, noun, visible};
use super::timeline::Chart;
use super::{NARROW_WIDTH, Pane, Size};
use crate::grid::{Column, GUTTER, Grid};
use crate::panel_data::PanelData;
use crate::part::Part;
use crate::row::{Row, cell};
use crate::style::{self, BAD, FAINT, PLAIN, counted, span, with_commas};
use crate::view::View;

/// The worst first.
const STATES: [LaneState; 7] = [
    LaneState::Dead,
    LaneState::Unknown,
    LaneState::Silent,
    LaneState::Late,
    LaneState::Early,
    LaneState::Unheard,
    LaneState::Alive,
];

fn pane_with_counts(data: &PanelData<'_>, note: Row, grid: Grid) -> Pane {
    let lanes = data.bus.map_or(&[][..], |bus| &bus.lanes);
    let mut pane =
        Pane { note, ..Pane::new(counted(lanes.len() as u64, noun(data)), vec![Part::Grid(grid)]) };
    for state in STATES {
        let number = lanes.iter().filter(|lane| lane.state == state).count();
        let words = span(format!("  {number} {}", state.name()), style::lane_state(state).1);
        pane.title.extend((number > 0).then_some(words));
    }
    pane
}

pub(super) fn state(lane: &Lane) -> Row {
    let (sign, style) = style::lane_state(lane.state);
    cell(format!("{sign} {}", lane.state.name()), style)
}

pub(super) fn heard(bus: &BusView, lane: &Lane) -> Row {
    let last = if bus.clock.timed { lane.last } else { None };
    time(last.map(|last| bus.last_ns.saturating_sub(last.end_ns).max(0)))
}

pub(super) fn time(nanoseconds: Option<i64>) -> Row {
    nanoseconds.map_or(cell(Quantity::None, FAINT), |time| cell(Quantity::Time(time), PLAIN))
}

fn interval(lane: &Lane, which: fn(Intervals) -> i64) -> Row {
    time(lane.intervals.map(which))
}

/// The main facts of each lane, with its timeline beside them.
pub(crate) fn overview(data: &PanelData<'_>, view: &mut View, size: Size) -> Pane {
    let Some(bus) = data.bus else { return Pane::default() };
    let (lanes, range_note) = visible(data, view, size.height.saturating_sub(2));
    let columns = [
        Column::text("", size.width / 4),
        Column::text("state", 9).at_least(7),
        Column::number("heard", 8),
        Column::number("frames", 6),
        Column::number("every", 8),
    ];
    let columns = &columns[..if size.width < NARROW_WIDTH { 4 } else { 5 }];
    let row = |lane: &&Lane| {
        let every = interval(lane, |intervals| intervals.mean_ns);
        vec![label(lane, view), state(lane), heard(bus, lane), cell(with_commas(lane.frames), PLAIN), every]
    };
    let whole_bus =
        [cell("bus", FAINT), Row::default(), Row::default(), cell(with_commas(bus.frames), FAINT)];
    let whole_bus = whole_bus.into_iter().chain([Row::default()]).collect();
    let rows: Vec<_> = lanes.iter().map(row).chain([whole_bus]).collect();
    let mut grid = Grid::new(columns, &rows);
    let width = size.width.saturating_sub(grid.width() + GUTTER);
    let chart = Chart::live(data, bus, view, width);
    grid.add_column(
        width,
        std::iter::once(chart.axis()).chain(chart.lanes(&lanes)).chain([chart.whole_bus()]),
    );
    pane_with_counts(data, range_note, grid)
}

/// All that is known of each lane.
pub(crate) fn list(data: &PanelData<'_>, view: &mut View, size: Size) -> Pane {
    let Some(bus) = data.bus else { return Pane::default() };
    let (lanes, range_note) = visible(data, view, size.height.saturating_sub(1));
    let columns = [
        Column::text("", (size.width / 3).min(40)),
        Column::text("state", 9).at_least(7),
        Column::number("heard", 8),
        Column::number("frames", 6),
        Column::number("found", 5),
        Column::number("every", 8),
        Column::number("least", 8),
        Column::number("most", 8),
        Column::number("period", 0),
        Column::text("checked", 25),
        Column::text("sender", 20),
        Column::text("last frame", 30),
    ];
    let row = |lane: &&Lane| {
        vec![
            label(lane, view),
            state(lane),
            heard(bus, lane),
            cell(with_commas(lane.frames), PLAIN),
            cell(with_commas(lane.findings), if lane.findings > 0 { BAD } else { FAINT }),
            interval(lane, |intervals| intervals.mean_ns),
            interval(lane, |intervals| intervals.min_ns),
            interval(lane, |intervals| intervals.max_ns),
            lane.period_ns.map(|period| time(Some(period))).unwrap_or_default(),
            cell(lane.checks.join(", "), PLAIN),
            cell(lane.sender.as_deref().unwrap_or_default(), PLAIN),
            lane.last.map(|last| cell(last, PLAIN)).unwrap_or_default(),
        ]
    };
    let cells: Vec<_> = lanes.iter().map(row).collect();
    let mut grids = (4..=columns.len()).rev().map(|shown| Grid::new(&columns[..shown], &cells));
    let fitting = grids.find(|grid| grid.width() <= size.width);
    pane_with_counts(data, range_note, fitting.unwrap_or_else(|| Grid::new(&columns, &cells)))
}
