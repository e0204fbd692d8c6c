//! What is going wrong: the latest findings, and one of them in full.

use std::cmp::Reverse;

use buslint_checker::{Finding, Lane, Outcome, Severity, Symptom};

use super::header::Status;
use super::timeline::{self, Chart};
use super::{NARROW_WIDTH, Pane, Size, frames};
use crate::Source;
use crate::grid::{Column, Grid};
use crate::panel_data::{PanelData, lane_label};
use crate::part::{self, Part};
use crate::row::{Row, cell, page, range_note, with_label};
use crate::style::{self, BAD, BOLD, CAUTION, FAINT, GOOD, PLAIN, counted, span, with_commas};

/// The rows reserved for a finding's frames. Its timeline gets only what is left.
const LEAST_FRAMES: usize = 8;
/// A timeline's rows besides its lanes: the axis, the whole bus and a blank line.
const CHART_EXTRA_ROWS: usize = 3;
/// Symptoms get at most one row in this many, which leaves room for the frames.
const SYMPTOM_ROW_DIVISOR: usize = 4;

/// The title: each broken rule with its count, provisional findings too.
fn by_rule(outcome: &Outcome, grid: Grid) -> Pane {
    let mut broken = Vec::new();
    for result in &outcome.rules {
        let is_pending =
            |it: &&Finding| it.provisional && it.allowed.is_none() && it.rule.name == result.rule.name;
        let count = result.findings + outcome.findings.iter().filter(is_pending).count() as u64;
        if count > 0 {
            broken.push((result, count));
        }
    }
    broken.sort_by_key(|&(result, count)| Reverse((result.severity, count)));
    let mut pane = Pane::new("Findings", vec![Part::Grid(grid)]);
    for (result, count) in broken {
        let style = style::severity(result.severity.unwrap_or(Severity::Info)).1;
        pane.title.push_span(span(format!("  {} ×{}", result.rule.name, with_commas(count)), style));
    }
    pane
}

fn remarks(finding: &Finding) -> String {
    let mut remarks = String::new();
    if finding.occurrences > 1 {
        remarks += &format!("×{} ", with_commas(finding.occurrences));
    }
    if finding.provisional {
        remarks += "(provisional) ";
    }
    if finding.wanted {
        remarks += "(expected) ";
    }
    if finding.allowed.is_some() {
        remarks += "(allowed) ";
    }
    remarks
}

/// `findings` has the latest first.
pub(crate) fn list(data: &PanelData<'_>, findings: &[&Finding], chosen: Option<usize>, size: Size) -> Pane {
    let mut first = chosen.unwrap_or(0).saturating_sub(size.height / 2);
    let shown = page(findings, &mut first, size.height);
    let row = |(index, finding): (usize, &&Finding)| {
        let (sign, style) = style::finding(finding);
        let bus = if data.outcome.buses.len() > 1 { data.bus_of(finding) } else { None };
        let mut cells = vec![
            cell(sign, style),
            cell(finding.rule.name, style),
            cell(
                if size.width < NARROW_WIDTH { String::new() } else { data.format_time(finding.time_ns) },
                FAINT,
            ),
            cell(format!("#{}", finding.frame), FAINT),
            cell(bus.map_or("", |bus| &bus.interface_name), BOLD),
            vec![span(remarks(finding), FAINT), span(&finding.message, PLAIN)].into(),
        ];
        if chosen == Some(first + index) {
            frames::mark_selected(&mut cells);
        }
        cells
    };
    let text = Column::text("", usize::MAX);
    let number = Column::number("", 0);
    let rows: Vec<_> = shown.iter().enumerate().map(row).collect();
    let mut grid = Grid::new(&[text, text, number, number, Column::text("", 12), text], &rows);
    grid.rows.remove(0);
    let note = chosen.map(|_| range_note(first, shown.len(), findings.len())).unwrap_or_default();
    Pane { note, ..by_rule(data.outcome, grid) }
}

/// The latest findings, after whatever keeps the bus from being checked.
pub(crate) fn latest(status: &Status<'_>, size: Size) -> Pane {
    let data = status.data;
    let outcome = status.data.outcome;
    let mut parts = Vec::new();
    if let Source::Ended { error: Some(error), .. } = status.source {
        parts.push(Part::text(Row::default(), cell(format!("✗ {error}"), BAD)));
    }
    let findings = data.findings();
    let mut pane = list(data, &findings, None, size);
    if findings.is_empty() {
        let mut unchecked: Vec<_> = outcome.unchecked.iter().map(|one| one.rule.name).collect();
        unchecked.sort_unstable();
        unchecked.dedup();
        let (text, style) = match &outcome.reason {
            _ if !outcome.findings.is_empty() => ("None passes the filter.".into(), FAINT),
            Some(reason) => (format!("No verdict: {reason}."), CAUTION),
            None if unchecked.is_empty() => ("None.".into(), GOOD),
            None => {
                let rules = counted(unchecked.len() as u64, "rule");
                (format!("None, but {rules} cannot be checked: see 4 Protocol."), CAUTION)
            }
        };
        parts.push(Part::text(Row::default(), cell(text, style)));
    }
    pane.parts.splice(..0, parts);
    pane
}

fn chart(data: &PanelData<'_>, finding: &Finding, size: Size) -> Vec<Row> {
    let Some(bus) = data.bus_of(finding) else { return Vec::new() };
    if finding.context.is_empty() {
        return Vec::new();
    }
    let is_blamed = |lane: &Lane| {
        Some(lane.subject) == finding.subject || finding.due.is_some_and(|due| due.subject == lane.subject)
    };
    let takes_part = |lane: &Lane| finding.context.iter().any(|mark| mark.subject == Some(lane.subject));
    let mut lanes: Vec<_> = bus.lanes.iter().filter(|lane| is_blamed(lane) || takes_part(lane)).collect();
    if lanes.len() + CHART_EXTRA_ROWS > size.height {
        lanes.retain(|lane| is_blamed(lane));
    }
    if lanes.len() + CHART_EXTRA_ROWS > size.height {
        return Vec::new();
    }
    let label_width = timeline::label_width(&lanes, size);
    let chart = Chart::around(bus, finding, size.width.saturating_sub(label_width + 1));
    let tracks = lanes.iter().map(|lane| lane_label(lane)).zip(chart.lanes(&lanes));
    let axis = (Row::default(), chart.axis());
    let all = (cell("bus", FAINT), chart.whole_bus());
    let mut rows = timeline::labelled(std::iter::once(axis).chain(tracks).chain([all]), label_width);
    rows.push(Row::default());
    rows
}

/// At most `height` rows, and one more that counts the rest.
fn symptoms(finding: &Finding, height: usize) -> Vec<Row> {
    let row = |it: &Symptom| {
        Row::from(vec![span(format!("#{} {} ", it.frame, it.rule.name), FAINT), span(&it.message, PLAIN)])
    };
    let mut rows: Vec<_> = finding.symptoms.iter().take(height).map(row).collect();
    let unlisted = finding.symptom_count.saturating_sub(rows.len() as u64);
    rows.extend((unlisted > 0).then(|| cell(counted(unlisted, "more symptom"), FAINT)));
    rows
}

/// What was expected and what was seen, and the frames around it.
pub(crate) fn detail(data: &PanelData<'_>, finding: &Finding, size: Size) -> Pane {
    let mut parts = vec![Part::text(Row::default(), cell(remarks(finding) + &finding.message, BOLD))];
    let why_allowed = finding.allowed.as_ref().and_then(|allowance| allowance.reason.clone());
    let about = data.outcome.requirement_of(finding).and_then(|result| result.about.clone());
    for (label, text) in [
        ("about     ", &about),
        ("allowed   ", &why_allowed),
        ("expected  ", &finding.expected),
        ("seen      ", &finding.seen),
    ] {
        if let Some(text) = text {
            parts.push(Part::text(cell(label, FAINT), cell(text, PLAIN)));
        }
    }
    if finding.occurrences > 1 {
        let text = format!(
            "{} times, from frame {} to {}",
            with_commas(finding.occurrences),
            finding.frame,
            finding.last_frame
        );
        parts.push(Part::text(cell("repeats   ", FAINT), cell(text, PLAIN)));
    }
    let symptoms = symptoms(finding, size.height / SYMPTOM_ROW_DIVISOR);
    parts.push(Part::Lines(with_label(cell("explains  ", FAINT), symptoms)));
    let spare = size.height.saturating_sub(part::height(&parts, size.width) + LEAST_FRAMES);
    parts.push(Part::Lines(chart(data, finding, Size { height: spare, ..size })));

    let height = size.height.saturating_sub(part::height(&parts, size.width) + 1);
    let own = finding.context.partition_point(|mark| mark.frame < finding.frame);
    let shown = page(&finding.context, &mut own.saturating_sub(height * 2 / 3), height);
    let row = |mark| {
        let mut cells = frames::cells_of_mark(data, data.bus_of(finding), mark);
        if mark.frame == finding.frame {
            frames::mark_selected(&mut cells);
        }
        cells
    };
    if !shown.is_empty() {
        parts.push(frames::grid(shown.iter().map(row).collect(), size.width));
    }
    let label = if finding.allowed.is_some() { "allowed" } else { finding.severity.name() };
    let title = vec![
        span(format!("{label} {}", finding.rule.name), style::finding(finding).1),
        span(format!("  {}", finding.rule.summary), PLAIN),
    ];
    Pane { title: title.into(), note: cell(data.format_time(finding.time_ns), FAINT), parts, skipped: 0 }
}
