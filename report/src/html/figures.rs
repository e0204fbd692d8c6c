//! What was measured on one bus: margins, distributions, its nodes and its protocol's tables.

use buslint_checker::{BusView, Distribution, Elapsed, Finding, Lane, Margin, Quantity, Table, Unit};
use maud::{Markup, html};

use super::markup::{Cell, KB, badge, folded, left_out, list_within, name, sentence, table, titled};
use super::overview::notable_lanes;
use super::{histogram, svg};
use crate::Report;
use crate::words::with_commas;

const MAX_HISTOGRAMS: usize = 12;
const MAX_LISTED_LANES: usize = 512;
const TABLE_BYTES: usize = 100 * KB;
const LANES_BYTES: usize = 250 * KB;
/// A margin under this share of its limit is called near.
const NEAR_SHARE: f64 = 0.1;

pub(super) fn of(report: &Report, bus: &BusView) -> Markup {
    let figures = &bus.figures;
    let known = figures.values.iter().filter(|figure| figure.value != Quantity::None);
    let values = known.map(|figure| (figure.label, figure.value.to_string()));
    let tolerance = bus.tolerance_ns.map(|tolerance| ("tolerance of times", Elapsed(tolerance).to_string()));
    let margins = figures.margins.iter().map(|each| margin(report, bus, each));
    html! {
        div.values { @for (label, value) in values.chain(tolerance) { div { strong { (sentence(&value)) } (label) } } }
        @if !figures.margins.is_empty() {
            h3 { "Margins" span.note { " · how near the run came to each timing rule's limit" } }
            (table(&["rule", "limit", "worst", "margin", "room used", "", "frame", "of"], margins, TABLE_BYTES))
        }
        (distributions(bus))
        (lanes(bus))
        (list_within(figures.tables.iter().map(protocol_table), 3 * TABLE_BYTES, "table"))
    }
}

fn tolerance(bus: &BusView, unit: Unit) -> i64 {
    if unit == Unit::Time { bus.tolerance_ns.unwrap_or(0) } else { 0 }
}

fn margin(report: &Report, bus: &BusView, margin: &Margin) -> Vec<Cell> {
    let tolerance = tolerance(bus, margin.unit);
    let word = match margin.margin {
        room if room < -tolerance => "beyond",
        ..0 => "tolerated",
        room if (room as f64) < NEAR_SHARE * margin.limit as f64 => "near",
        _ => "clear",
    };
    // A node that falls silent leaves no time to measure, so a rule can be broken within its limit.
    let is_raised = |finding: &Finding| finding.rule == margin.rule;
    let has_other_findings = margin.margin >= -tolerance && report.outcome.findings_on(bus).any(is_raised);
    // The bar grows as the room shrinks, and meets the limit at two thirds, so that an excess shows.
    let length = (80.0 * (1.0 - margin.margin as f64 / margin.limit as f64)).clamp(1.0, 120.0);
    let is_least = margin.margin != 0 && (margin.worst > margin.limit) == (margin.margin > 0);
    let meter = html! {
        @if margin.limit > 0 { svg.meter viewBox="0 0 120 14" aria-hidden="true" {
            (svg::rect(if word == "beyond" { "bar beyond" } else { "bar" }, (0.0, length), 3.0, 8.0))
            (svg::vertical_line("mark", 80.0, 0.0, 14.0))
        } }
    };
    vec![
        Cell::markup(html! { span.rule { (margin.rule.name) } }),
        Cell::number(format!("{}{}", if is_least { "at least " } else { "" }, margin.unit.of(margin.limit))),
        Cell::of(&margin.unit.of(margin.worst)),
        Cell::of(&margin.unit.of(margin.margin)),
        Cell::markup(meter),
        Cell::markup(
            html! { (badge(word)) @if has_other_findings { span.note { " apart from its findings" } } },
        ),
        Cell::number(margin.frame),
        Cell::text(margin.subject.map(|subject| svg::lane_name(bus, subject)).unwrap_or_default()),
    ]
}

/// How far the samples went towards their limits: 1 at a limit, and more beyond it.
fn limit_usage(distribution: &Distribution) -> f64 {
    let upper = distribution.upper_limit.map(|limit| distribution.max as f64 / limit.max(1) as f64);
    let lower = distribution.lower_limit.map(|limit| limit as f64 / distribution.min.max(1) as f64);
    upper.into_iter().chain(lower).fold(0.0, f64::max)
}

fn distributions(bus: &BusView) -> Markup {
    let mut sorted: Vec<_> = bus.figures.distributions.iter().collect();
    sorted.sort_by(|a, b| {
        a.subject.is_some().cmp(&b.subject.is_some()).then(limit_usage(b).total_cmp(&limit_usage(a)))
    });
    let whose =
        |distribution: &Distribution| distribution.subject.map(|subject| svg::lane_name(bus, subject));
    let drawn: Vec<_> =
        sorted.iter().filter(|distribution| !distribution.bins.is_empty()).take(MAX_HISTOGRAMS).collect();
    let row = |distribution: &&Distribution| {
        let times = [
            distribution.lower_limit,
            Some(distribution.min),
            distribution.median,
            distribution.p99,
            Some(distribution.max),
            distribution.upper_limit,
        ];
        let head = [
            Cell::text(distribution.label),
            Cell::text(whose(distribution).unwrap_or_default()),
            Cell::number(with_commas(distribution.count)),
        ];
        head.into_iter()
            .chain(times.map(|time| Cell::optional(time.map(|time| distribution.unit.of(time)))))
            .collect()
    };
    let headings =
        ["what", "of", "samples", "lower limit", "least", "median", "99%", "greatest", "upper limit"];
    html! {
        @if !sorted.is_empty() {
            h3 {
                "Distributions"
                span.note { " · nearest to their limits first; logarithmic heights, so that one stray sample shows" }
            }
            div.histograms { @for distribution in &drawn { (histogram::of(distribution, whose(distribution), tolerance(bus, distribution.unit))) } }
            @let all = table(&headings, sorted.iter().map(row), TABLE_BYTES);
            (folded(&format!("All {} as a table", with_commas(sorted.len() as u64)), all))
        }
    }
}

fn lanes(bus: &BusView) -> Markup {
    let row = |lane: &&Lane| {
        let intervals = lane.intervals.map(|times| [times.min_ns, times.mean_ns, times.max_ns]);
        let mut cells = vec![
            Cell::markup(html! { span.whole { (lane.subject) } }),
            Cell::text(name(lane.name.as_deref().unwrap_or_default())),
            Cell::text(name(lane.sender.as_deref().unwrap_or_default())),
            Cell::markup(badge(lane.state.name())),
            Cell::text(lane.checks.join(", ")),
            Cell::optional((lane.findings > 0).then(|| with_commas(lane.findings))),
            Cell::number(with_commas(lane.frames)),
            Cell::optional(lane.last.map(|mark| mark.frame)),
            Cell::optional(lane.period_ns.map(Elapsed)),
        ];
        cells.extend((0..3).map(|index| Cell::optional(intervals.map(|times| Elapsed(times[index])))));
        cells
    };
    let noun = svg::lane_noun(bus);
    let listed = notable_lanes(bus, MAX_LISTED_LANES);
    let headings = [
        noun,
        "name",
        "sender",
        "at the end",
        "checked",
        "findings",
        "frames",
        "last frame",
        "period",
        "shortest interval",
        "mean",
        "longest",
    ];
    html! {
        @if !listed.is_empty() { h3 { "State and traffic of each " (noun) } }
        (table(&headings, listed.iter().map(row), LANES_BYTES))
        (left_out(bus.lanes.len() - listed.len(), noun))
    }
}

fn protocol_table(figures: &Table) -> Markup {
    let rows = figures.rows.iter().map(|row| row.iter().map(Cell::of).collect());
    html! { div.capital { (titled(figures.title, figures.rows.len(), table(figures.columns, rows, TABLE_BYTES))) } }
}
