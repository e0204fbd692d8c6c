//! One node or message in full: its intervals, bytes, findings and signals.

use buslint_checker::{BusView, Lane, Quantity};

use super::nodes::{heard, state, time};
use super::{Pane, Size, findings, frames};
use crate::followed::{Contents, Field};
use crate::grid::{Column, Grid};
use crate::panel_data::{PanelData, lane_label};
use crate::part::{self, Part};
use crate::row::{Row, cell, flow, page, range_note, with_label};
use crate::style::{self, ACCENT, BAD, FAINT, PLAIN, span, with_commas};
use crate::view::{LaneKey, SignalKey, View};

const LABEL_WIDTH: usize = 11;
/// Bytes and findings each get at most one row in this many, which leaves the rest to the signals.
const HEIGHT_PARTS: usize = 6;

pub(crate) fn pane(data: &PanelData<'_>, key: LaneKey, view: &mut View, size: Size) -> Pane {
    let Some((bus, lane)) = data.bus.zip(data.lane(key)) else {
        return Pane::new(key.subject, vec![Part::line(cell("It has not been heard yet.", FAINT))]);
    };
    let width = size.width.saturating_sub(LABEL_WIDTH);
    let few_rows = (size.height / HEIGHT_PARTS).max(1);
    let contents = data.contents().filter(|contents| contents.lane == key);
    let mut parts = vec![entry("intervals", intervals(bus, lane, width))];
    if let Some(contents) = contents.filter(|contents| contents.frame > 0) {
        parts.push(entry("bytes", bytes(contents, Size { width, height: few_rows })));
    }
    let mut own = data.outcome.findings.iter().rev().collect::<Vec<_>>();
    own.retain(|finding| {
        finding.subjects.contains(&key.subject)
            && data.bus_of(finding).is_none_or(|it| it.interface == key.interface)
    });
    if !own.is_empty() {
        parts.extend(findings::list(data, &own, None, Size { height: few_rows, ..size }).parts);
    }
    let mut note = Row::default();
    if let Some(contents) = contents {
        let height = size.height.saturating_sub(part::height(&parts, size.width) + 1);
        note = signals(data, bus, contents, view, Size { height, ..size }, &mut parts);
    }
    Pane { title: title(bus, lane), note, parts, skipped: 0 }
}

fn title(bus: &BusView, lane: &Lane) -> Row {
    let mut pieces =
        vec![lane_label(lane), state(lane), cell(format!("{} frames", with_commas(lane.frames)), PLAIN)];
    if lane.last.is_some() && bus.clock.timed {
        pieces.push(cell(format!("heard {} ago", heard(bus, lane)), PLAIN));
    }
    pieces.extend(lane.sender.iter().map(|sender| cell(format!("from {sender}"), PLAIN)));
    flow(pieces, 2, usize::MAX).pop().unwrap_or_default()
}

fn entry(label: &str, rows: Vec<Row>) -> Part {
    Part::Lines(with_label(cell(format!("{label:LABEL_WIDTH$}"), FAINT), rows))
}

/// As many of the latest frame's bytes as fit before its number.
fn bytes(contents: &Contents, size: Size) -> Vec<Row> {
    let number = cell(format!(" frame {}", contents.frame), FAINT);
    // A byte takes two digits and a space, and the last needs no space.
    let in_row = (size.width + 1) / 3;
    let room = (in_row * size.height).saturating_sub((number.width() + 1).div_ceil(3));
    let mut pieces: Vec<_> =
        contents.bytes.iter().take(room).map(|byte| cell(format!("{byte:02x}"), PLAIN)).collect();
    if contents.bytes.len() > room {
        pieces.pop();
        pieces.push(cell('…', FAINT));
    }
    pieces.push(number);
    flow(pieces, 1, size.width)
}

/// Their extremes beside the limit, and a bar for each of the latest.
fn intervals(bus: &BusView, lane: &Lane, width: usize) -> Vec<Row> {
    let Some(intervals) = lane.intervals else { return Vec::new() };
    let is_off = |interval: i64| {
        let tolerance = bus.tolerance_ns.unwrap_or(0);
        lane.longest_ns.is_some_and(|longest| interval > longest.saturating_add(tolerance))
            || lane.shortest_ns.is_some_and(|shortest| interval < shortest.saturating_sub(tolerance))
    };
    let fact = |label: &str, interval: i64| {
        let style = if is_off(interval) { BAD } else { PLAIN };
        Row::from(vec![span(format!("{label} "), FAINT), span(Quantity::Time(interval), style)])
    };
    let limit = match (lane.shortest_ns, lane.longest_ns, lane.period_ns) {
        (Some(shortest), Some(longest), _) => {
            Some(("limit ", format!("{} to {}", Quantity::Time(shortest.max(0)), Quantity::Time(longest))))
        }
        (None, Some(longest), _) => Some(("limit ", Quantity::Time(longest).to_string())),
        (_, None, period) => period.map(|period| ("period ", Quantity::Time(period).to_string())),
    };
    let mut facts = vec![
        fact("least", intervals.min_ns),
        fact("mean", intervals.mean_ns),
        fact("most", intervals.max_ns),
    ];
    facts.extend(limit.map(|(label, text)| Row::from(vec![span(label, FAINT), span(text, PLAIN)])));
    let mut rows = flow(facts, 2, width);

    let own = bus.recent.iter().rev().filter(|mark| mark.subject == Some(lane.subject));
    let starts: Vec<_> = own.take(width + 1).map(|mark| mark.start_ns).collect();
    let latest: Vec<_> = starts.windows(2).rev().map(|pair| pair[0].saturating_sub(pair[1])).collect();
    let top = lane.longest_ns.or(latest.iter().copied().max()).unwrap_or(0).max(1);
    let bar = |&interval: &i64| {
        if is_off(interval) {
            span('!', BAD)
        } else {
            span(style::level(interval as f64 / top as f64), ACCENT)
        }
    };
    if !latest.is_empty() {
        rows.push(latest.iter().map(bar).collect());
    }
    rows
}

/// Adds the table of signals to `parts`, and returns the pane's note on it.
fn signals(
    data: &PanelData<'_>,
    bus: &BusView,
    contents: &Contents,
    view: &mut View,
    size: Size,
    parts: &mut Vec<Part>,
) -> Row {
    let fields = &contents.fields;
    if fields.is_empty() {
        if contents.frame > 0 {
            parts.push(Part::line(cell(
                "It has no signals. A DBC or the bus file's [fields] can name some.",
                FAINT,
            )));
        }
        return Row::default();
    }
    view.signal = view.signal.min(fields.len() - 1);
    let mut first = view.signal.saturating_sub(size.height / 2);
    let shown = page(fields, &mut first, size.height);
    let mut rows = Vec::new();
    for (index, field) in (first..).zip(shown) {
        let is_plotted = view.plotted.contains(&SignalKey { lane: contents.lane, name: field.name.clone() });
        let mut cells = cells(bus, field, is_plotted);
        if index == view.signal {
            frames::mark_selected(&mut cells);
        }
        rows.push(cells);
    }
    let columns = [
        Column::text("", 2).at_least(2),
        Column::text("signal", size.width / 3),
        Column::text("value", size.width / 4).at_least(9),
        Column::text("unit", 8),
        Column::number("least", 0),
        Column::number("most", 0),
        Column::number("age", 0),
    ];
    parts.push(Part::Grid(Grid::new(&columns, &rows)));
    let mut note = range_note(first, shown.len(), fields.len());
    if let Some(since) = contents.since_ns
        && bus.clock.timed
    {
        note.push_span(span(format!(" since {}", data.format_time(since)), FAINT));
    }
    note
}

fn cells(bus: &BusView, field: &Field, is_plotted: bool) -> Vec<Row> {
    let value = match &field.number {
        Some(number) if field.text.is_empty() => number.exact.to_string(),
        Some(number) => format!("{} ({})", field.text, number.exact),
        None => field.text.clone(),
    };
    let age = bus.last_ns.saturating_sub(field.time_ns).max(0);
    vec![
        cell(if is_plotted { '~' } else { ' ' }, ACCENT),
        cell(&field.name, PLAIN),
        cell(value, PLAIN),
        cell(&field.unit, FAINT),
        field.least.as_ref().map(|number| cell(&number.exact, PLAIN)).unwrap_or_default(),
        field.most.as_ref().map(|number| cell(&number.exact, PLAIN)).unwrap_or_default(),
        if bus.clock.timed { time(Some(age)) } else { Row::default() },
    ]
}
