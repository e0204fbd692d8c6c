//! One capture's part of the page: the verdict and a summary, then timelines, findings and figures.

use std::cmp::Reverse;

use buslint_checker::{BusView, ExpectationResult, RuleResult, Subject};
use maud::{Markup, html};

use super::findings::{self, Links};
use super::markup::{Cell, KB, badge, list_within, name, path, prose, sentence, table};
use super::{FULL_BYTES, figures, overview, requirements};
use crate::Report;
use crate::grouping::{RuleGroup, SubjectGroup, group_by_rule};
use crate::rule_status::{RuleStatus, severity_label};
use crate::status::Status;
use crate::words::{counted, with_commas};

const TIMELINES_BYTES: usize = 700 * KB;
const FINDINGS_BYTES: usize = 900 * KB;
const FIGURES_BYTES: usize = 900 * KB;
/// For each of seven lists: summary, requirements, expectations, coverage, what went unchecked, assumptions and rules.
const LIST_BYTES: usize = 100 * KB;
const _: () =
    assert!(TIMELINES_BYTES + FINDINGS_BYTES + FIGURES_BYTES + 7 * LIST_BYTES + 100 * KB < FULL_BYTES);

/// Keeps the summary on the first screen, unless more rules than this were broken.
const SUMMARY_LINES: usize = 14;
/// An expectation does not give its identifier's width, so only one beyond 11 bits is shown as extended.
const MAX_STANDARD_ID: u32 = 0x7FF;

pub(super) fn in_full(report: &Report, id: &str) -> Markup {
    let outcome = &report.outcome;
    let rule_groups = group_by_rule(&report.outcome);
    let (findings, links) = findings::rule_sections(report, &rule_groups, id, FINDINGS_BYTES);
    // Where not all buses fit, those with faults stay.
    let mut buses: Vec<_> = outcome.buses.iter().collect();
    buses.sort_by_key(|bus| Reverse(bus.activity.faults.iter().any(|&faults| faults > 0)));
    let heading = |title: &str, bus: &BusView| {
        html! { h2 { (title) @if let Some(label) = report.bus_label(bus) { " on interface " (name(&label)) } } }
    };
    let timelines =
        buses.iter().map(|bus| html! { (heading("The whole run", bus)) (overview::of(report, bus, &links)) });
    let figures =
        buses.iter().map(|bus| html! { (heading("Timing and figures", bus)) (figures::of(report, bus)) });
    let rules = outcome.rules.iter().map(|result| rule_row(report, result));
    html! {
        article id=(id) {
            (verdict(report))
            (summary_table(report, &rule_groups, &links))
            (requirements::list(outcome, LIST_BYTES))
            (expectations(&outcome.expectations))
            (caveats(report))
            (list_within(timelines, TIMELINES_BYTES, "timeline"))
            (findings)
            (list_within(figures, FIGURES_BYTES, "interface"))
            h2 { "Rules" }
            (table(&["rule", "result", "findings", "it finds", "why unchecked"], rules, LIST_BYTES))
        }
    }
}

pub(super) fn in_brief(report: &Report, id: &str) -> Markup {
    html! {
        article.brief id=(id) {
            (verdict(report))
            (summary_table(report, &group_by_rule(&report.outcome), &Links::default()))
            p.note { "Left out to keep this page small: this capture's timelines, figures and assumptions." }
        }
    }
}

fn verdict(report: &Report) -> Markup {
    let status = Status::of(report).name();
    let dropped = report.outcome.dropped_frames;
    html! {
        header class={ "verdict " (status) } {
            h1 { (badge(status)) " " (path(&report.capture)) }
            p.conclusion { (sentence(&report.conclusion())) }
            @if let Some(course) = report.course() { p { "The bus: " (sentence(&course)) } }
            @if let Some(error) = &report.error { p { strong { "Error: " } (sentence(error)) } }
            p.note { (report.traffic_summary()) @if dropped > 0 { "; the recorder lost " (counted(dropped, "frame")) } }
            p.note { (sentence(&report.origin())) }
        }
    }
}

/// One row for each rule and subject, in the order in which things happened.
fn summary_table(report: &Report, rule_groups: &[RuleGroup<'_>], links: &Links) -> Markup {
    let share = (SUMMARY_LINES / rule_groups.len().max(1)).max(1);
    let mut lines = Vec::new();
    for rule_group in rule_groups {
        let others = rule_group.subject_groups.len().saturating_sub(share) as u64;
        let at_least = if rule_group.count > rule_group.kept() { "at least " } else { "" };
        let more_note = (others > 0).then(|| format!("; likewise {at_least}{} more", with_commas(others)));
        for (index, group) in rule_group.subject_groups.iter().take(share).enumerate() {
            lines.push((group, if index + 1 == share { more_note.clone() } else { None }));
        }
    }
    lines.sort_by_key(|(group, _)| group.first().frame);
    let row = |(group, more_note): &(&SubjectGroup<'_>, Option<String>)| {
        let first = group.first();
        vec![
            Cell::number(first.frame),
            Cell::optional(report.since_start(first.time_ns)),
            Cell::text(name(report.interface_label(first.interface).unwrap_or_default())),
            Cell::markup(badge(severity_label(first))),
            Cell::markup(html! { a.rule href=[links.to(first)] { (first.rule.name) } }),
            Cell::markup(html! {
                (sentence(&group.headline()))
                @if group.occurrences() > 1 {
                    span.note { " (" (with_commas(group.occurrences())) " times, to frame " (group.last_frame()) ")" }
                }
                @if let Some(more_note) = more_note { span.note { (more_note) } }
            }),
        ]
    };
    table(&["frame", "time", "on", "severity", "rule", "what happened"], lines.iter().map(row), LIST_BYTES)
}

fn expectations(results: &[ExpectationResult]) -> Markup {
    let row = |result: &ExpectationResult| {
        let wanted = &result.expectation;
        let subjects =
            [wanted.node.map(Subject::Node), wanted.id.map(|id| Subject::can(id, id > MAX_STANDARD_ID))];
        vec![
            Cell::markup(badge(if result.met { "met" } else { "unmet" })),
            Cell::markup(html! { span.rule { (wanted.rule.name) } }),
            Cell::text(subjects.iter().flatten().map(Subject::to_string).collect::<Vec<_>>().join(", ")),
            Cell::number(wanted.count.map_or("at least 1".into(), with_commas)),
            Cell::number(with_commas(result.found)),
        ]
    };
    html! {
        @if !results.is_empty() {
            h3 { "Faults that this test expects" }
            (table(&["result", "rule", "of", "expected", "found"], results.iter().map(row), LIST_BYTES))
        }
    }
}

/// What the verdict rests on, and what it does not cover.
fn caveats(report: &Report) -> Markup {
    let unchecked = report.unchecked_by_reason();
    let assumptions = &report.outcome.assumptions;
    let gap = |(rules, reason): &(String, String)| html! { p.item { strong { (sentence(rules)) } ": " (prose(&sentence(reason))) } };
    let coverage = report.coverage_lines();
    let item = |text: &String| html! { p.item { (prose(&sentence(text))) } };
    html! {
        @if !coverage.is_empty() { h3 { "Coverage" } (list_within(coverage.iter().map(item), LIST_BYTES, "line")) }
        @if !unchecked.is_empty() { h3 { "Unchecked" } (list_within(unchecked.iter().map(gap), LIST_BYTES, "reason")) }
        @if !assumptions.is_empty() {
            h3 { "Assumed" }
            (list_within(assumptions.iter().map(item), LIST_BYTES, "assumption"))
        }
    }
}

fn rule_row(report: &Report, result: &RuleResult) -> Vec<Cell> {
    let (word, reason) = match report.rule_status(result) {
        RuleStatus::Failed(_) => ("fail", String::new()),
        RuleStatus::Unchecked(reason) => ("unchecked", reason),
        RuleStatus::Off => ("off", String::new()),
        RuleStatus::Passed => ("pass", String::new()),
    };
    vec![
        Cell::markup(html! { span.rule { (result.rule.name) } }),
        Cell::markup(badge(word)),
        Cell::optional((result.findings > 0).then(|| with_commas(result.findings))),
        Cell::markup(prose(&sentence(result.rule.summary))),
        Cell::markup(prose(&name(&reason))),
    ]
}
