//! The plotted signals, one below the other, on the timeline's axis.

use buslint_checker::{BusView, LaneState};
use ratatui::style::Style;

use super::timeline::{Chart, labelled};
use super::{Pane, Size, lanes};
use crate::followed::{Stretch, Trace};
use crate::panel_data::PanelData;
use crate::part::Part;
use crate::plot::Plot;
use crate::row::{Row, cell, clipped, left_and_right, padded, spaces};
use crate::style::{ACCENT, BOLD, CAUTION, FAINT, GOOD, PLAIN, UNKNOWN, span};
use crate::view::{SignalKey, TimeWindow, UNTIMED_FRAME, View, column_of_at_least};

const COLOURS: [Style; 4] = [ACCENT, GOOD, CAUTION, UNKNOWN];
/// The automatic zoom puts about so many values of the slowest signal into a column, which has two dots.
const VALUES_PER_COLUMN: i64 = 2;
/// A signal's name and value take a row each, and its states stand beside them.
const STATE_ROWS: usize = 2;
const LABEL_WIDTH: usize = 24;

pub(crate) fn pane(data: &PanelData<'_>, view: &mut View, size: Size) -> Pane {
    let traces: Vec<_> = data.followed.traces.iter().map(|trace| &trace.part).collect();
    let bus = match data.bus {
        Some(bus) if !traces.is_empty() => bus,
        _ => {
            let noun = lanes::noun(data);
            let advice = format!(
                "Nothing is plotted. In view 2, Enter opens a {noun}, and there it plots a signal or field."
            );
            return Pane::new("Plot", vec![Part::text(Row::default(), cell(advice, FAINT))]);
        }
    };
    let label_width = LABEL_WIDTH.min(size.width / 4);
    let columns = size.width.saturating_sub(label_width + 1);
    let chart = Chart::zoomed(data, bus, view, columns, automatic_column(data, bus, &traces, columns));

    let with_states = traces.iter().filter(|trace| trace.has_states()).count();
    let spare_rows = size.height.saturating_sub(2 + STATE_ROWS * with_states);
    let rows = (spare_rows / (traces.len() - with_states).max(1)).max(1);
    let mut parts = vec![Part::Lines(labelled([(Row::default(), chart.axis())], label_width))];
    for (&trace, style) in traces.iter().zip(COLOURS) {
        let name = cell(name(data, trace, &traces), style.patch(BOLD));
        let shown =
            Shown { trace, name, chart: &chart, style, stretches: in_view(data, bus, trace, view.window) };
        parts.push(if trace.has_states() {
            shown.states(label_width)
        } else {
            shown.line(label_width, rows)
        });
    }
    parts.push(Part::Lines(labelled([(cell("bus", FAINT), chart.whole_bus())], label_width)));
    let mut pane = Pane::new("Plot", parts);
    pane.title.push_span(span(format!("  {}", chart.extent(data)), FAINT));
    pane
}

fn automatic_column(data: &PanelData<'_>, bus: &BusView, traces: &[&Trace], columns: usize) -> i64 {
    let interval = |trace: &&Trace| Some(data.lane(trace.signal.lane)?.intervals?.mean_ns);
    let fallback = UNTIMED_FRAME * bus.lanes.len() as i64;
    let slowest = traces.iter().filter_map(interval).max().unwrap_or(fallback);
    let mut column = slowest.saturating_mul(VALUES_PER_COLUMN);
    // A short run is not squeezed into a corner.
    if bus.clock.timed {
        let to_fit = bus.last_ns.saturating_sub(bus.first_ns) / (columns as i64 - 1).max(1);
        column = column.min(to_fit.max(slowest / columns.max(1) as i64));
    }
    column_of_at_least(column)
}

/// With its lane's, if another plotted signal has the same.
fn name(data: &PanelData<'_>, trace: &Trace, all: &[&Trace]) -> String {
    let SignalKey { lane, name } = &trace.signal;
    if all.iter().all(|other| other.signal.name != *name || other.signal.lane == *lane) {
        return name.clone();
    }
    let lane =
        data.lane(*lane).and_then(|lane| lane.name.clone()).unwrap_or_else(|| lane.subject.to_string());
    format!("{lane}.{name}")
}

/// The stretches in a window, with the value that it begins with and the one that it ends with.
fn in_view(data: &PanelData<'_>, bus: &BusView, trace: &Trace, window: TimeWindow) -> Vec<Stretch> {
    let mut stretches: Vec<Stretch> = Vec::new();
    for &stretch in trace.stretches() {
        if stretch.end < window.start() {
            stretches.clear();
            stretches.push(Stretch { least: stretch.last, most: stretch.last, ..stretch });
        } else if stretch.start <= window.end {
            stretches.push(stretch);
        } else {
            return held_until(stretches, window.end);
        }
    }
    // A value holds until the next, unless its sender has stopped.
    let state = data.lane(trace.signal.lane).map(|lane| lane.state);
    if bus.clock.timed && !matches!(state, Some(LaneState::Dead | LaneState::Silent)) {
        return held_until(stretches, bus.last_ns);
    }
    if stretches.last().is_some_and(|last| last.end < window.start()) {
        stretches.clear();
    }
    stretches
}

/// The part of a trace that is in view.
struct Shown<'a> {
    trace: &'a Trace,
    chart: &'a Chart<'a>,
    style: Style,
    name: Row,
    stretches: Vec<Stretch>,
}

impl Shown<'_> {
    fn line(&self, label_width: usize, rows: usize) -> Part {
        let window = self.chart.window;
        let share = |time: i64| {
            (time.saturating_sub(window.start()) as f64
                / (window.column as f64 * window.columns.max(1) as f64))
                .clamp(0.0, 1.0)
        };
        let mut line = Vec::new();
        let mut held = None;
        for &Stretch { start, end, least, most, last } in &self.stretches {
            let start = share(start);
            let end = share(end);
            line.extend(held.map(|held| (start, held)));
            // Of several values only the range is known, so that is drawn as a box.
            if least < most {
                line.extend([
                    (start, least),
                    (end, least),
                    (end, most),
                    (start, most),
                    (start, least),
                    (end, least),
                ]);
            }
            line.extend([(if least < most { end } else { start }, last), (end, last)]);
            held = Some(last);
        }
        let least = self.stretches.iter().map(|stretch| stretch.least).reduce(f64::min);
        let most = self.stretches.iter().map(|stretch| stretch.most).reduce(f64::max);
        let bounds = match least.zip(most) {
            Some((least, most)) if least < most => [least, most],
            Some((flat, _)) => [flat - 1.0 - flat.abs(), flat + 1.0 + flat.abs()],
            None => [0.0, 1.0],
        };

        let mut labels = vec![Row::default(); rows];
        labels[0] = self.name.clone();
        if rows > 1 {
            labels[1] = cell(format!(" {}", self.trace.latest()), PLAIN);
        }
        if let Some((least, most)) = least.zip(most).filter(|(least, most)| least < most && rows > 2) {
            labels[0] = left_and_right(self.name.clone(), cell(short(most), FAINT), label_width);
            labels[rows - 1] = left_and_right(Row::default(), cell(short(least), FAINT), label_width);
        }
        let marked = self.chart.columns_with_findings(self.trace.signal.lane.subject);
        Part::Plot(Plot { labels, label_width, line, bounds, style: self.style, marked })
    }

    /// Each state's label, from the column in which it began.
    fn states(&self, label_width: usize) -> Part {
        // A column has the state that it ended in, and whether there was another in it.
        let mut columns: Vec<Option<(f64, bool)>> = vec![None; self.chart.window.columns];
        let mut before: Option<Stretch> = None;
        for &stretch in &self.stretches {
            if let Some(before) = before {
                for column in &mut columns[self.chart.parts((before.end, stretch.start), 1)] {
                    column.get_or_insert((before.last, false));
                }
            }
            let changes = stretch.least < stretch.most || before.is_some_and(|it| it.last != stretch.last);
            for column in &mut columns[self.chart.parts((stretch.start, stretch.end), 1)] {
                *column = Some((stretch.last, changes || column.is_some_and(|(_, changed)| changed)));
            }
            before = Some(stretch);
        }
        let mut band = Row::default();
        let mut words = Row::default();
        for run in
            columns.chunk_by(|one, next| next.is_some() == one.is_some() && !next.is_some_and(|it| it.1))
        {
            let Some((level, changed)) = run[0] else {
                band.push_span(spaces(run.len()));
                words.push_span(spaces(run.len()));
                continue;
            };
            band.push_span(span(
                format!("{}{}", if changed { '╋' } else { '━' }, "━".repeat(run.len() - 1)),
                self.style,
            ));
            words.extend(padded(clipped(cell(self.trace.state(level), PLAIN), run.len() - 1), run.len()));
        }
        let latest = cell(format!(" {}", self.trace.latest()), PLAIN);
        Part::Lines(labelled([(self.name.clone(), band), (latest, words)], label_width))
    }
}

fn held_until(mut stretches: Vec<Stretch>, time: i64) -> Vec<Stretch> {
    if let Some(&Stretch { end, last, .. }) = stretches.last() {
        let time = time.max(end);
        stretches.push(Stretch { start: time, end: time, least: last, most: last, last });
    }
    stretches
}

/// A value for an axis, rounded to six digits.
fn short(value: f64) -> f64 {
    format!("{value:.5e}").parse().unwrap_or(value)
}
