//! The report for a terminal.

mod figures;
mod findings;
pub(crate) mod page;
mod requirements;
mod verdicts;

use buslint_checker::{Elapsed, RequirementResult, RequirementStatus};

use crate::Report;
use crate::grouping::group_by_rule;
use crate::words::{counted, with_commas};
use page::{BOLD, DIM, PLAIN, Page};
pub use verdicts::Verdicts;

/// How the text report looks.
#[derive(Clone, Copy, Debug, Default)]
pub struct TextOptions {
    /// Whether to use ANSI colours.
    pub color: bool,
    /// Whether to add timing figures and margins.
    pub stats: bool,
}

/// The report for a terminal.
pub fn text(report: &Report, options: TextOptions) -> String {
    let mut page = Page::new(options.color);
    let outcome = &report.outcome;
    page.line(&[(BOLD, &report.capture), (PLAIN, ": "), (PLAIN, &report.traffic_summary())]);
    page.line(&[(PLAIN, "  "), (DIM, &report.origin())]);
    if let Some(course) = report.course() {
        page.bullet(&course);
    }

    let rule_groups = group_by_rule(outcome);
    if rule_groups.iter().map(|rule_group| rule_group.subject_groups.len()).sum::<usize>() > 1 {
        findings::summary_table(&mut page, report, &rule_groups);
    }
    for rule_group in &rule_groups {
        findings::rule_section(&mut page, report, rule_group);
    }
    requirements::list(&mut page, outcome);

    for bus in outcome.buses.iter().filter(|bus| !bus.lanes.is_empty()) {
        for table in bus.figures.tables.iter().filter(|table| table.lists_nodes) {
            page.figures_table(table);
        }
        let noun = if bus.lanes.iter().all(|lane| lane.subject.is_node()) { "node" } else { "message" };
        let place = report.bus_label(bus).map(|label| format!(" on {label}")).unwrap_or_default();
        page.heading(&format!("{}{place}", counted(bus.lanes.len() as u64, noun)));
        figures::lanes(&mut page, bus);
        if options.stats {
            figures::statistics(&mut page, bus);
        }
    }
    let unchecked = report.unchecked_by_reason().into_iter().map(|(rules, why)| format!("{rules}: {why}"));
    page.list("assumed", &outcome.assumptions);
    page.list("coverage", &report.coverage_lines());
    page.list("unchecked", &unchecked.collect::<Vec<_>>());

    page.verdict_line(outcome.verdict, &report.conclusion());
    page.finish()
}

impl Report {
    /// `NOP, 1,200 frames in 12 ms`, or with `--from` or `--to`, `NOP, 100 of 1,200 frames in 1 ms`.
    pub(crate) fn traffic_summary(&self) -> String {
        let outcome = &self.outcome;
        let busiest = outcome.buses.iter().max_by_key(|bus| bus.frames);
        let title = busiest.map(|bus| bus.title()).or(outcome.protocol.map(|protocol| protocol.title()));
        let protocol = title.map(|title| format!("{title}, ")).unwrap_or_default();
        let length = outcome.buses.iter().filter(|bus| bus.clock.timed).map(|bus| bus.recorded_ns).max();
        let in_range = outcome.foreign_frames + outcome.buses.iter().map(|bus| bus.frames).sum::<u64>();
        let mut extent = protocol;
        if in_range < outcome.frames {
            extent += &format!("{} of ", with_commas(in_range));
        }
        extent += &counted(outcome.frames, "frame");
        extent.extend(length.map(|length| format!(" in {}", Elapsed(length))));
        if outcome.buses.len() > 1 {
            extent += &format!(" on {} buses", outcome.buses.len());
        }
        if outcome.foreign_frames > 0 && !outcome.buses.is_empty() {
            extent += &format!(", {} of them foreign", with_commas(outcome.foreign_frames));
        }
        extent
    }

    /// What follows the verdict: its reason, or the number of findings.
    pub(crate) fn conclusion(&self) -> String {
        let outcome = &self.outcome;
        let mut parts: Vec<_> = outcome.reason.iter().cloned().collect();
        if parts.is_empty() || outcome.rules.iter().any(|result| result.findings > 0) {
            parts.push(self.finding_counts());
        }
        if !outcome.requirements.is_empty() {
            let is_held = |result: &&RequirementResult| outcome.status_of(result) == RequirementStatus::Held;
            let held = outcome.requirements.iter().filter(is_held).count();
            parts.push(format!(
                "{held} of {} held",
                counted(outcome.requirements.len() as u64, "requirement")
            ));
        }
        if !outcome.expectations.is_empty() {
            let met = outcome.expectations.iter().filter(|result| result.met).count();
            parts.push(format!("{met} of {} met", counted(outcome.expectations.len() as u64, "expectation")));
        }
        let unchecked = crate::words::distinct(outcome.unchecked.iter().map(|entry| entry.rule)).len() as u64;
        if unchecked > 0 && outcome.reason.is_none() {
            parts.push(format!("{} unchecked", counted(unchecked, "rule")));
        }
        parts.join("; ")
    }
}
