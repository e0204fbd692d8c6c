//! Single frames on their lanes: around a finding, with the frame that should have come.

mod layout;

use buslint_checker::{BusView, Elapsed, Finding, Mark};
use maud::{Markup, html};

use super::markup::{Cell, KB, folded, table};
use super::svg::{self, LEFT, Px, RIGHT, centred, key, rect, text_width, vertical_line};
use crate::Report;
use crate::rule_status::severity_label;
use layout::{Frame, Layout, Row};

const TOP: f64 = 19.0;
const LANE: f64 = 20.0;
const FRAME_HEIGHT: f64 = 12.0;
/// The line that a label takes above the expected frame, or below the finding's.
const CAPTION: f64 = 16.0;
const FRAMES_BEFORE: usize = 12;
const FRAMES_AFTER: usize = 4;
/// Narrower shading would look like a frame.
const MIN_SHADED_WIDTH: f64 = 4.0;
/// The space that keeps two labels of the axis from reading as one.
const TICK_LABEL_GAP: f64 = 14.0;

pub(super) fn of_finding(report: &Report, bus: &BusView, finding: &Finding) -> Markup {
    let after = finding.context.partition_point(|mark| mark.frame <= finding.frame);
    let range = after.saturating_sub(FRAMES_BEFORE + 1)..finding.context.len().min(after + FRAMES_AFTER);
    figure(report, bus, &finding.context[range], Some(finding))
}

/// The last frames of a bus, to show its usual pattern.
pub(super) fn of_end(report: &Report, bus: &BusView) -> Markup {
    figure(report, bus, &bus.recent[bus.recent.len().saturating_sub(FRAMES_BEFORE + FRAMES_AFTER)..], None)
}

fn figure(report: &Report, bus: &BusView, marks: &[Mark], finding: Option<&Finding>) -> Markup {
    let Some(layout) = Layout::new(bus, marks, finding) else { return html! {} };
    let mut lanes = Vec::new();
    let mut bottom = TOP;
    for row in &layout.rows {
        let above = if row.is_due { CAPTION } else { 0.0 };
        let below = if row.frames.iter().any(|frame| frame.is_focus) { CAPTION } else { 0.0 };
        lanes.push(lane(&layout, row, bottom + above + LANE / 2.0));
        bottom += above + LANE + below;
    }
    let (background, has_undrawn) = background(&layout, bottom);
    let content = html! { (background) (axis(&layout, bottom)) @for lane in lanes { (lane) } };
    let is_shortened = layout.scale.segments.iter().any(|segment| segment.is_shortened);
    let overlap = marks.windows(2).any(|pair| pair[1].start_ns < pair[0].end_ns);
    let sample = |class: &str| rect(class, (2.0, 22.0), 2.0, FRAME_HEIGHT);
    html! {
        figure {
            (svg::drawing("Single frames, with a row for each sender", bottom + 26.0, content))
            figcaption {
                (key(sample("frame"), "frame"))
                @if let Some(finding) = finding { (key(svg::symbol(severity_label(finding), 12.0, 8.0), "the finding's frame")) }
                @if layout.due.is_some() { (key(sample("due"), "when a frame was expected")) }
                @if has_undrawn { (key(sample("undrawn"), "other traffic not drawn")) }
                @if is_shortened { (key(axis_break(12.0, 8.0), "time shortened")) }
                @if !layout.is_to_scale { "The frames are in the capture's order, not to scale." }
                @else if overlap { "Frames overlap as their time stamps do." }
            }
        }
        (folded("These frames as a table", frame_table(report, bus, marks, finding)))
    }
}

/// The sign for a break in the axis.
fn axis_break(x: f64, y: f64) -> Markup {
    html! { path.cut d={ "M" (Px(x - 5.0)) " " (Px(y + 6.0)) "l5-12m0 12 5-12" } {} }
}

/// Marks the waits that are shortened, and shades the times whose other frames are not known.
fn background(layout: &Layout<'_>, bottom: f64) -> (Markup, bool) {
    let scale = &layout.scale;
    let (known_from, known_until) = layout.known;
    let end = scale.segments.last().map_or(LEFT, |segment| segment.right);
    let start = scale.segments.first().map_or(LEFT, |segment| segment.left);
    let sides = [(start, scale.x(known_from)), (scale.x(known_until), end)];
    let undrawn: Vec<_> = sides.into_iter().filter(|(left, right)| right - left > MIN_SHADED_WIDTH).collect();
    let markup = html! {
        @for &side in &undrawn { (rect("undrawn", side, TOP, bottom - TOP)) }
        @for wait in scale.segments.iter().filter(|segment| segment.is_shortened) {
            @let middle = (wait.left + wait.right) / 2.0;
            @let length = Elapsed(wait.until_ns.saturating_sub(wait.from_ns)).to_string();
            path.span d={ "M" (Px(wait.left + 1.0)) " " (TOP) "v-4H" (Px(wait.right - 1.0)) "v4" } {}
            @if text_width(&length) < wait.right - wait.left { (centred("", middle, 7.0, &length)) }
            (axis_break(middle, bottom))
        }
    };
    (markup, !undrawn.is_empty())
}

/// Labels the instants that matter most, then as many others as have room.
fn axis(layout: &Layout<'_>, bottom: f64) -> Markup {
    let mut ticks: Vec<(f64, &str)> = Vec::new();
    for (x, label) in &layout.ticks {
        let collides = |&(other_x, other): &(f64, &str)| {
            (x - other_x).abs() < (text_width(label) + text_width(other)) / 2.0 + TICK_LABEL_GAP
        };
        if !ticks.iter().any(collides) {
            ticks.push((*x, label));
        }
    }
    html! {
        path.axis d={ "M" (LEFT) " " (Px(bottom)) "H" (RIGHT) } {}
        (svg::text("end soft", LEFT - 36.0, bottom + 15.0, &layout.axis_title))
        @for (x, label) in ticks { (vertical_line("grid", x, TOP, bottom + 5.0)) (centred("soft", x, bottom + 15.0, label)) }
    }
}

fn lane(layout: &Layout<'_>, row: &Row<'_>, y: f64) -> Markup {
    let due = if row.is_due { layout.due.as_ref() } else { None };
    html! {
        (svg::lane_label(&row.name, y, row.is_notable))
        path.grid d={ "M" (LEFT) " " (Px(y)) "H" (RIGHT) } {}
        @if let Some(due) = due {
            (rect("due", (due.left, due.right.max(due.left + 4.0)), y - LANE / 2.0 + 1.0, LANE - 2.0))
            (centred("strong due-label", (due.left + due.right) / 2.0, y - LANE / 2.0 - 7.0, &due.label))
        }
        @for (index, each) in row.frames.iter().enumerate() {
            @let next = row.frames.get(index + 1).map_or(RIGHT + 60.0, |next| next.left);
            // A label must not run into the expected frame's outline.
            @let edges = due.into_iter().flat_map(|due| [due.left, due.right]).filter(|&edge| edge > each.right);
            (frame(layout, each, y, next, edges.fold(next, f64::min)))
        }
    }
}

/// A frame with its label, if that fits within it or before `free_until`.
fn frame(layout: &Layout<'_>, frame: &Frame<'_>, y: f64, next_left: f64, free_until: f64) -> Markup {
    let Frame { mark, left, right, .. } = *frame;
    let middle = (left + right) / 2.0;
    let top = y - FRAME_HEIGHT / 2.0;
    let width = text_width(&frame.label);
    let finding = if frame.is_focus { layout.finding } else { None };
    // A finding about a missing frame sits on another node's frame, which must not be drawn as faulty.
    let is_at_fault =
        finding.is_some_and(|finding| mark.subject.is_none() || mark.subject == finding.subject);
    let noticed = if is_at_fault { "" } else { "noticed at " };
    html! {
        g {
            title { "frame " (mark.frame) ": " @if let Some(subject) = mark.subject { (subject) ", " } (mark) }
            (rect(if is_at_fault { "frame focus" } else { "frame" }, (left, right), top, FRAME_HEIGHT))
            @if let Some(finding) = finding {
                @let label = format!("{noticed}frame {}: {mark}", mark.frame);
                @let below = y + LANE / 2.0 + 6.0;
                (svg::symbol(severity_label(finding), middle, below))
                @if middle + svg::BOLDER * text_width(&label) < RIGHT + 40.0 {
                    (svg::text("strong focus-label", middle + 11.0, below, &label))
                } @else {
                    (svg::text("strong focus-label end", middle - 11.0, below, &label))
                }
            } @else if width < right - left && next_left >= right {
                (svg::text("mid inside", middle, y - 0.5, &frame.label))
            } @else if right + 4.0 + width < free_until {
                (svg::text("soft beside", right + 4.0, y, &frame.label))
            } @else if frame.label.starts_with(mark.kind()) && right + 4.0 + text_width(mark.kind()) < free_until {
                (svg::text("soft beside", right + 4.0, y, mark.kind()))
            }
        }
    }
}

fn frame_table(report: &Report, bus: &BusView, marks: &[Mark], finding: Option<&Finding>) -> Markup {
    let length = |from: i64, until: i64| bus.clock.timed.then_some(Elapsed(until.saturating_sub(from)));
    let row = |(index, mark): (usize, &Mark)| {
        let is_focus = finding.is_some_and(|finding| finding.frame == mark.frame);
        vec![
            Cell::number(mark.frame),
            Cell::optional(if bus.clock.timed { report.since_start(mark.start_ns) } else { None }),
            Cell::optional(
                index.checked_sub(1).and_then(|before| length(marks[before].end_ns, mark.start_ns)),
            ),
            Cell::optional(length(mark.start_ns, mark.end_ns).filter(|length| length.0 > 0)),
            Cell::text(mark.subject.map(|subject| svg::lane_name(bus, subject)).unwrap_or_default()),
            Cell::markup(html! { (mark) @if is_focus { strong { " ← here" } } }),
        ]
    };
    table(
        &["frame", "starts", "gap before", "lasts", "from", "what"],
        marks.iter().enumerate().map(row),
        16 * KB,
    )
}
