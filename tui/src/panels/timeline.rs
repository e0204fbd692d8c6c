//! Frames and faults in time, with a lane for each node or message.

use std::collections::HashMap;
use std::ops::Range;

use buslint_checker::{BusView, Elapsed, Finding, Lane, LaneState, Mark, Severity, Subject};
use ratatui::style::Style;

use super::{Pane, Size, lanes};
use crate::panel_data::{PanelData, lane_label};
use crate::part::Part;
use crate::row::{Row, cell, padded, spaces};
use crate::style::{self, ACCENT, BAD, BOLD, CAUTION, FAINT, GOOD, span};
use crate::view::{TimeWindow, UNTIMED_FRAME, View, Zoom, column_of_at_least};

/// The columns between two labels of the axis.
const GRID: usize = 10;
/// In a lower pane, the chart of the whole run would leave too few rows for lanes.
const LEAST_HEIGHT_FOR_WHOLE_RUN: usize = 12;
/// The automatic zoom puts a lane's frames at least this far apart, so that they can be told apart.
const MIN_COLUMNS_PER_INTERVAL: i64 = 6;
/// And at most this far, so that several rounds are in view.
const MAX_COLUMNS_PER_INTERVAL: i64 = 12;

fn time_span(bus: &BusView, mark: &Mark) -> (i64, i64) {
    if bus.clock.timed {
        return (mark.start_ns, mark.end_ns);
    }
    let end = (mark.frame as i64).saturating_mul(UNTIMED_FRAME);
    (end - UNTIMED_FRAME, end)
}

pub(crate) fn position_of(bus: &BusView, finding: &Finding) -> i64 {
    let own = finding.context.iter().find(|mark| mark.frame == finding.frame);
    match own {
        Some(mark) if !bus.clock.timed || finding.time_ns <= mark.end_ns => time_span(bus, mark).0,
        _ if bus.clock.timed => finding.time_ns,
        _ => (finding.frame as i64).saturating_mul(UNTIMED_FRAME),
    }
}

/// A column length at which the typical lane's frames stand apart.
fn automatic_column(bus: &BusView) -> i64 {
    if !bus.clock.timed {
        return UNTIMED_FRAME;
    }
    let mut intervals: Vec<_> = bus.lanes.iter().filter_map(|lane| Some(lane.intervals?.mean_ns)).collect();
    intervals.sort_unstable();
    let so_far = bus.recorded_ns / bus.frames.clamp(1, 1 << 40) as i64;
    let typical = intervals.get(intervals.len().saturating_sub(1) / 2);
    column_of_at_least(typical.map_or(so_far, |interval| {
        interval / (2 * intervals.len() as i64).clamp(MIN_COLUMNS_PER_INTERVAL, MAX_COLUMNS_PER_INTERVAL)
    }))
}

/// The shortest column length, to two significant digits, at which `length` fits.
fn column_to_fit(length: i64, columns: usize) -> i64 {
    let least = (length / (columns as i64 - 1).max(2)).max(2);
    let unit = 10_i64.pow(least.ilog10().saturating_sub(1));
    (least / unit + 1) * unit
}

type Track = Vec<(char, Style)>;

/// One stretch of one bus, ready to be drawn.
pub(super) struct Chart<'a> {
    bus: &'a BusView,
    pub window: TimeWindow,
    /// Oldest first. Before them, only the run's coarse activity is known.
    marks: &'a [Mark],
    findings: Vec<&'a Finding>,
    is_present: bool,
}

impl<'a> Chart<'a> {
    /// The stretch that the user has chosen.
    pub fn live(data: &PanelData<'a>, bus: &'a BusView, view: &mut View, columns: usize) -> Self {
        Self::zoomed(data, bus, view, columns, automatic_column(bus))
    }

    /// The same, with columns of the length `automatic` unless the user has zoomed.
    pub fn zoomed(
        data: &PanelData<'a>,
        bus: &'a BusView,
        view: &mut View,
        columns: usize,
        automatic: i64,
    ) -> Self {
        let (first, now) = match bus.recent.last() {
            Some(last) if !bus.clock.timed => (0, time_span(bus, last).1),
            _ => (bus.first_ns.min(bus.last_ns), bus.last_ns),
        };
        let column = match view.zoom {
            Zoom::Automatic => automatic,
            Zoom::WholeRun => column_to_fit(now.saturating_sub(first), columns),
            Zoom::Fixed(column) => column,
        };
        view.timeline_end = view.timeline_end.filter(|&end| end < now).map(|end| end.max(first));
        // The end is rounded to a whole column, or frames would flicker between columns as time runs.
        let end = (view.timeline_end.unwrap_or(now).div_euclid(column) + 1).saturating_mul(column);
        view.window = TimeWindow { end, column, columns };
        let findings = data
            .findings()
            .into_iter()
            .filter(|one| data.bus_of(one).is_some_and(|it| std::ptr::eq(it, bus)))
            .collect();
        Self {
            bus,
            window: view.window,
            marks: &bus.recent,
            findings,
            is_present: view.timeline_end.is_none(),
        }
    }

    /// The frames that were kept with a finding.
    pub fn around(bus: &'a BusView, finding: &'a Finding, columns: usize) -> Self {
        let place = position_of(bus, finding);
        let start = finding.context.first().map_or(place, |mark| time_span(bus, mark).0).min(place);
        let end = finding.context.last().map_or(place, |mark| time_span(bus, mark).1).max(place);
        let column = column_to_fit(end.saturating_sub(start), columns);
        let window = TimeWindow { end: end.saturating_add(column), column, columns };
        Self { bus, window, marks: &finding.context, findings: vec![finding], is_present: false }
    }

    /// The columns with an error, or with any finding about this subject.
    pub fn columns_with_findings(&self, subject: Subject) -> Vec<usize> {
        let mut columns = Vec::new();
        for finding in &self.findings {
            if finding.severity == Severity::Error || finding.subjects.contains(&subject) {
                let place = position_of(self.bus, finding);
                columns.extend(self.parts((place, place), 1));
            }
        }
        columns
    }

    /// How much time it shows, and up to when.
    pub fn extent(&self, data: &PanelData<'_>) -> String {
        let length = self.length(self.window.columns);
        match data.format_time(self.window.end) {
            edge if self.is_present || edge.is_empty() => length,
            edge => format!("{length}, up to {edge}"),
        }
    }

    /// The parts, `per_column` to a column, that a stretch of time touches.
    pub fn parts(&self, (start, end): (i64, i64), per_column: usize) -> Range<usize> {
        let TimeWindow { end: edge, column, columns } = self.window;
        let all = (columns * per_column) as i128;
        let part = |time: i64| {
            all + ((i128::from(time) - i128::from(edge)) * per_column as i128).div_euclid(column.into())
        };
        let last = part(end.saturating_sub(1).max(start));
        part(start).clamp(0, all) as usize..(last + 1).clamp(0, all) as usize
    }

    /// The halves of columns that a frame takes. One that is shorter than a half takes only one.
    fn halves(&self, mark: &Mark) -> Range<usize> {
        let (start, end) = time_span(self.bus, mark);
        self.parts((start, end.saturating_sub(self.window.column / 2)), 2)
    }

    /// Each bucket of the run's activity, with the columns that it covers before `before`.
    fn buckets<T: Copy>(&self, values: &[T], before: i64) -> impl Iterator<Item = (T, Range<usize>)> {
        let activity = &self.bus.activity;
        let start =
            |index: usize| activity.start_ns.saturating_add(activity.bucket_ns.saturating_mul(index as i64));
        let known = values
            .iter()
            .enumerate()
            .filter(move |(index, _)| self.bus.clock.timed && start(*index) < before);
        known.map(move |(index, &value)| (value, self.parts((start(index), start(index + 1).min(before)), 1)))
    }

    /// Up to when only the coarse activity is known.
    fn coarse_until(&self) -> i64 {
        let has_more =
            std::ptr::eq(self.marks, &self.bus.recent[..]) && self.bus.frames > self.marks.len() as u64;
        match self.marks.first() {
            Some(mark) if has_more => mark.start_ns,
            _ => i64::MIN,
        }
    }

    fn blank(&self) -> Track {
        let dot =
            |index: usize| if (self.window.columns - 1 - index).is_multiple_of(GRID) { '·' } else { ' ' };
        (0..self.window.columns).map(|index| (dot(index), FAINT)).collect()
    }

    fn track(&self, halves: &[bool], activity: &[u32], style: Style) -> Track {
        let mut track = self.blank();
        for (_, columns) in self.buckets(activity, self.coarse_until()).filter(|(frames, _)| *frames > 0) {
            track[columns].fill(('░', style));
        }
        for (spot, halves) in track.iter_mut().zip(halves.chunks(2)) {
            match halves {
                [true, true] => *spot = ('▄', style),
                [true, false] => *spot = ('▖', style),
                [false, true] => *spot = ('▗', style),
                _ => {}
            }
        }
        track
    }

    /// Marks the findings that `concerns` picks, the gravest on top.
    fn with_findings(&self, mut track: Track, concerns: impl Fn(&Finding) -> bool) -> Row {
        let mut findings: Vec<_> = self.findings.iter().filter(|finding| concerns(finding)).collect();
        findings.sort_by_key(|finding| (finding.allowed.is_none(), finding.severity));
        for finding in findings {
            let place = position_of(self.bus, finding);
            track[self.parts((place, place), 1)].fill(style::finding(finding));
        }
        track.into_iter().map(|(sign, style)| span(sign, style)).collect()
    }

    pub fn lanes(&self, lanes: &[&'a Lane]) -> Vec<Row> {
        let empty = vec![false; 2 * self.window.columns];
        let mut halves: HashMap<Subject, _> =
            lanes.iter().map(|lane| (lane.subject, empty.clone())).collect();
        for mark in self.marks {
            let parts = self.halves(mark);
            if !parts.is_empty()
                && let Some(subject) = mark.subject
                && let Some(halves) = halves.get_mut(&subject)
            {
                halves[parts].fill(true);
            }
        }
        let row = |lane: &&'a Lane| {
            let style = if lane.state == LaneState::Unknown { style::lane_state(lane.state).1 } else { GOOD };
            let mut track = self.track(halves.get(&lane.subject).unwrap_or(&empty), &lane.activity, style);
            let dues = self.findings.iter().filter_map(|finding| finding.due);
            for due in dues.filter(|due| due.subject == lane.subject && self.bus.clock.timed) {
                let spots = track[self.parts((due.from_ns, due.until_ns), 1)].iter_mut();
                for spot in spots.filter(|(_, style)| *style == FAINT) {
                    *spot = ('┄', CAUTION);
                }
            }
            self.with_findings(track, |finding| finding.subject == Some(lane.subject))
        };
        lanes.iter().map(row).collect()
    }

    /// Every frame and every finding, so that nothing hides in a lane that is out of view. Waking and
    /// winding down are shaded.
    pub fn whole_bus(&self) -> Row {
        let mut halves = vec![false; 2 * self.window.columns];
        for mark in self.marks {
            halves[self.halves(mark)].fill(true);
        }
        let mut track = self.track(&halves, &self.bus.activity.frames, ACCENT);
        for phase in self.findings.iter().filter_map(|finding| finding.span_ns) {
            track[self.parts(phase, 1)].fill(('▒', CAUTION));
        }
        self.with_findings(track, |_| true)
    }

    /// A bar for the highest value in each column, out of `top`.
    fn bars<T: Copy + Into<f64>>(&self, values: &[T], top: f64, style: Style) -> Row {
        let mut peaks = vec![0.0_f64; self.window.columns];
        for (value, columns) in self.buckets(values, self.bus.last_ns) {
            for peak in &mut peaks[columns] {
                *peak = peak.max(value.into());
            }
        }
        cell(peaks.into_iter().map(|peak| style::level(peak / top)).collect::<String>(), style)
    }

    fn length(&self, columns: usize) -> String {
        let length = self.window.column.saturating_mul(columns as i64);
        if self.bus.clock.timed {
            Elapsed(length).to_string()
        } else {
            format!("{} fr.", length / UNTIMED_FRAME)
        }
    }

    /// How long before the right edge each dotted column lies.
    pub fn axis(&self) -> Row {
        let mut text = String::from(if self.is_present { "now" } else { "0" });
        for back in (GRID..self.window.columns).step_by(GRID) {
            let label = format!("-{}", self.length(back));
            let used = text.chars().count();
            let length = label.chars().count();
            if used < back && back + length <= self.window.columns {
                text = label + &" ".repeat(back - used) + &text;
            }
        }
        cell(format!("{text:>width$}", width = self.window.columns), FAINT)
    }
}

/// Each track after its label.
pub(super) fn labelled(tracks: impl IntoIterator<Item = (Row, Row)>, label_width: usize) -> Vec<Row> {
    let row = |(label, track): (Row, Row)| {
        padded(label, label_width).into_iter().chain([spaces(1)]).chain(track).collect()
    };
    tracks.into_iter().map(row).collect()
}

pub(super) fn label_width(lanes: &[&Lane], size: Size) -> usize {
    lanes.iter().map(|lane| lane_label(lane).width() + 3).max().unwrap_or(0).max(13).min(size.width / 4)
}

/// The whole run at a glance, with the part that `detail` shows.
fn whole_run<'a>(data: &PanelData<'a>, bus: &'a BusView, detail: TimeWindow) -> Vec<(Row, Row)> {
    let chart = Chart::live(data, bus, &mut View::of_whole_run(), detail.columns);
    let activity = &bus.activity;
    let mut shown = vec![' '; detail.columns];
    shown[chart.parts((detail.start(), detail.end), 1)].fill('▔');
    let counts = |name: &str, values: &[u32], style| {
        let peak = values.iter().copied().max().unwrap_or(0).max(1);
        (cell(format!("  {name}"), FAINT), chart.bars(values, peak.into(), style))
    };
    let mut tracks = vec![(cell("whole run", BOLD), chart.axis()), counts("faults", &activity.faults, BAD)];
    tracks.extend(activity.level.iter().map(|(name, levels)| counts(name, levels, CAUTION)));
    tracks.push(match activity.load.is_empty() {
        true => counts("frames", &activity.frames, ACCENT),
        false => (cell("  load", FAINT), chart.bars(&activity.load, 1.0, ACCENT)),
    });
    tracks.push((cell("  shown above", FAINT), cell(String::from_iter(shown), BOLD)));
    tracks
}

pub(crate) fn pane(data: &PanelData<'_>, view: &mut View, size: Size) -> Pane {
    let Some(bus) = data.bus else { return Pane::default() };
    let has_whole_run = bus.clock.timed && size.height >= LEAST_HEIGHT_FOR_WHOLE_RUN;
    let reserved = 2 + if has_whole_run { 4 + usize::from(bus.activity.level.is_some()) } else { 0 };
    let (lanes, note) = lanes::visible(data, view, size.height.saturating_sub(reserved));
    let label_width = label_width(&lanes, size);
    let chart = Chart::live(data, bus, view, size.width.saturating_sub(label_width + 1));
    let label = |lane: &&Lane| {
        let (sign, style) = style::lane_state(lane.state);
        std::iter::once(span(format!("{sign} "), style)).chain(lanes::label(lane, view)).collect()
    };
    let mut tracks = vec![(Row::default(), chart.axis())];
    tracks.extend(lanes.iter().map(label).zip(chart.lanes(&lanes)));
    tracks.push((cell("  bus", FAINT), chart.whole_bus()));
    if has_whole_run {
        tracks.extend((lanes.len() + reserved < size.height).then(Default::default));
        tracks.extend(whole_run(data, bus, chart.window));
    }
    let mut pane = Pane::new("Timeline", vec![Part::Lines(labelled(tracks, label_width))]);
    pane.title.push_span(span(format!("  {}", chart.extent(data)), FAINT));
    Pane { note, ..pane }
}
