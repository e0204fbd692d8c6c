//! The table of nodes, and what `--stats` adds.

use buslint_checker::{BusView, Distribution, Elapsed, Lane, LaneState, Margin, Quantity, Severity};

use super::page::{Cell, PLAIN, Page, severity_style};
use crate::words::with_commas;

/// The most nodes or messages that are listed.
const MAX_LANES: usize = 512;

pub(super) fn lanes(page: &mut Page, bus: &BusView) {
    let time = |nanoseconds: Option<i64>| {
        Cell::right(nanoseconds.map(|time| Elapsed(time).to_string()).unwrap_or_default())
    };
    let row = |lane: &Lane| {
        let style = match lane.state {
            LaneState::Dead | LaneState::Unknown => severity_style(Severity::Error),
            LaneState::Late | LaneState::Early | LaneState::Silent | LaneState::Unheard => {
                severity_style(Severity::Warning)
            }
            _ => PLAIN,
        };
        vec![
            if lane.subject.is_node() {
                Cell::right(lane.subject.number())
            } else {
                Cell::left(lane.subject)
            },
            Cell::left(lane.name.as_deref().unwrap_or_default()),
            Cell::left(lane.sender.as_deref().unwrap_or_default()),
            Cell::left(lane.state.name()).styled(style),
            Cell::left(lane.checks.join(", ")),
            Cell::right(with_commas(lane.frames)),
            time(lane.period_ns),
            time(lane.intervals.map(|intervals| intervals.min_ns)),
            time(lane.intervals.map(|intervals| intervals.mean_ns)),
            time(lane.intervals.map(|intervals| intervals.max_ns)),
            Cell::right(if lane.findings == 0 { String::new() } else { with_commas(lane.findings) }),
        ]
    };
    let first = if bus.lanes.iter().all(|lane| lane.subject.is_node()) { "node" } else { "id" };
    let headings = [
        first,
        "name",
        "sender",
        "state",
        "checked",
        "frames",
        "period",
        "shortest interval",
        "mean",
        "longest",
        "findings",
    ];
    page.table((PLAIN, "  "), &headings, bus.lanes.iter().take(MAX_LANES).map(row).collect());
    if bus.lanes.len() > MAX_LANES {
        page.line(&[(
            PLAIN,
            &format!(
                "  and {} more, which the JSON report lists",
                with_commas((bus.lanes.len() - MAX_LANES) as u64)
            ),
        )]);
    }
}

pub(super) fn statistics(page: &mut Page, bus: &BusView) {
    let figures = &bus.figures;
    page.heading("figures");
    let mut values: Vec<_> = figures
        .values
        .iter()
        .map(|figure| vec![Cell::left(figure.label), Cell::right(&figure.value)])
        .collect();
    values.extend(
        bus.tolerance_ns.map(|tolerance| vec![Cell::left("tolerance"), Cell::right(Elapsed(tolerance))]),
    );
    page.table((PLAIN, "  "), &[], values);
    if !figures.margins.is_empty() {
        page.heading("margins");
        page.table(
            (PLAIN, "  "),
            &["rule", "limit", "worst", "margin", "frame", "of"],
            figures.margins.iter().map(margin).collect(),
        );
    }
    if !figures.distributions.is_empty() {
        page.heading("distributions");
        let headings = ["what", "of", "samples", "least", "median", "99%", "greatest", "limit"];
        page.table(
            (PLAIN, "  "),
            &headings,
            figures.distributions.iter().take(MAX_LANES).map(distribution).collect(),
        );
    }
    for table in figures.tables.iter().filter(|table| !table.lists_nodes) {
        page.figures_table(table);
    }
}

fn margin(margin: &Margin) -> Vec<Cell> {
    let value = |value| Cell::of(&margin.unit.of(value));
    vec![
        Cell::left(margin.rule.name),
        value(margin.limit),
        value(margin.worst),
        value(margin.margin).styled(if margin.margin < 0 {
            severity_style(Severity::Warning)
        } else {
            PLAIN
        }),
        Cell::right(margin.frame),
        Cell::left(margin.subject.map(|subject| subject.to_string()).unwrap_or_default()),
    ]
}

fn distribution(distribution: &Distribution) -> Vec<Cell> {
    let value =
        |value: Option<i64>| Cell::of(&value.map_or(Quantity::None, |value| distribution.unit.of(value)));
    vec![
        Cell::left(distribution.label),
        Cell::left(distribution.subject.map(|subject| subject.to_string()).unwrap_or_default()),
        Cell::right(with_commas(distribution.count)),
        value(Some(distribution.min)),
        value(distribution.median),
        value(distribution.p99),
        value(Some(distribution.max)),
        value(distribution.upper_limit),
    ]
}
