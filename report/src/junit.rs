//! The report for CI systems: a suite for each capture, and a case for each rule.

use std::time::Duration;

use buslint_checker::{Finding, RequirementResult, RuleResult, printable};
use quick_junit::{NonSuccessKind, Property, TestCase, TestCaseStatus, TestSuite};

use crate::Report;
use crate::origin::VERSION;
use crate::rule_status::{RuleStatus, severity_label, why_allowed};
use crate::words::{counted, spaced_bytes, symptom_lines, with_commas};

/// The findings that one case spells out. CI systems refuse large files.
const MAX_LISTED: usize = 50;
const MAX_SYMPTOMS: usize = 8;

/// A JUnit XML document about any number of captures.
///
/// ```
/// use buslint_checker::{Engine, Setup};
/// use buslint_report::{Junit, Report};
///
/// let mut junit = Junit::default();
/// junit.add(&Report::new("empty.pcap", Engine::new(Setup::default()).finish()));
/// assert!(junit.finish()?.contains(r#"<error message="there are no frames""#));
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug, Default)]
pub struct Junit {
    suites: Vec<TestSuite>,
}

impl Junit {
    /// Adds a capture's suite.
    pub fn add(&mut self, report: &Report) {
        let name = printable(&report.capture);
        let outcome = &report.outcome;
        let mut suite = TestSuite::new(&name);
        suite.set_time(Duration::ZERO);
        suite.add_property(("verdict", outcome.verdict.name()));
        suite.add_properties(outcome.protocol.map(|protocol| ("protocol", protocol.name())));
        suite.add_property(("frames", &*outcome.frames.to_string()));
        suite.add_property(("version", VERSION));
        suite.add_properties(report.start().map(|start| Property::new("start", start.to_string())));
        suite.add_properties(report.files().map(|(kind, name)| Property::new(kind, &*printable(name))));
        let shares = [
            ("judged_frames", outcome.coverage.frame_share()),
            ("judged_time", outcome.coverage.time_share()),
        ];
        for (name, share) in shares {
            suite.add_properties(share.map(|share| Property::new(name, format!("{share:.4}"))));
        }
        let rules = outcome.rules.iter().map(|result| rule_case(report, result));
        for mut case in unchecked_capture_case(report).into_iter().chain(rules) {
            // CI systems take a dot for the end of a package's name, and some need a time. All rules are checked in one pass.
            case.set_classname(name.replace('.', "_")).set_time(Duration::ZERO);
            suite.add_test_case(case);
        }
        let assumed = outcome.assumptions.iter().map(|assumption| format!("assumed: {assumption}"));
        let summary = [
            report.traffic_summary(),
            report.origin(),
            format!("{}: {}", outcome.verdict.name(), report.conclusion()),
        ];
        let coverage = report.coverage_lines().into_iter().map(|line| format!("coverage: {line}"));
        suite.set_system_out(joined(summary.into_iter().chain(coverage).chain(assumed)));
        self.suites.push(suite);
    }

    /// The document.
    pub fn finish(self) -> std::io::Result<String> {
        let mut document = quick_junit::Report::new("buslint");
        document.set_time(Duration::ZERO).add_test_suites(self.suites);
        document.to_string().map_err(std::io::Error::other)
    }
}

/// Skipped cases alone would look green, so a capture that could not be checked gets an error.
fn unchecked_capture_case(report: &Report) -> Option<TestCase> {
    let why = printable(report.why_unchecked()?);
    let mut status = TestCaseStatus::non_success(NonSuccessKind::Error);
    status.set_type(if report.error.is_some() { "unreadable" } else { "inconclusive" });
    status.set_message(&why).set_description(&why);
    Some(TestCase::new("capture", status))
}

fn rule_case(report: &Report, result: &RuleResult) -> TestCase {
    let rule = result.rule;
    let own = report.outcome.findings.iter().filter(|finding| finding.rule == rule);
    let (failing, harmless): (Vec<_>, Vec<_>) = own.partition(|finding| report.fails(finding));
    let skipped = |why: &str| {
        let mut status = TestCaseStatus::skipped();
        // Some CI systems show the attribute, and some the text.
        status.set_message(printable(why)).set_description(printable(why));
        status
    };
    let status = match report.rule_status(result) {
        RuleStatus::Passed => TestCaseStatus::success(),
        RuleStatus::Off => skipped("switched off"),
        RuleStatus::Unchecked(reason) => skipped(&format!("unchecked: {reason}")),
        RuleStatus::Failed(count) => {
            let first = failing.first().map_or(rule.summary, |finding| &finding.message);
            let more =
                if count > 1 { format!(" (and {} more)", with_commas(count - 1)) } else { String::new() };
            let mut status = TestCaseStatus::non_success(NonSuccessKind::Failure);
            status.set_type(rule.name).set_message(printable(&format!("{first}{more}")));
            let findings = listed(report, &failing, count);
            status.set_description(format!("{findings}\n{}. {}", printable(rule.summary), rule.explanation));
            status
        }
    };
    let mut case = TestCase::new(rule.name, status);
    let count = result.findings.saturating_sub(result.failing).max(harmless.len() as u64);
    let mut output = report.requirement(rule).map(requirement_lines).unwrap_or_default();
    if count > 0 {
        output += &listed(report, &harmless, count);
    }
    if !output.is_empty() {
        case.set_system_out(output);
    }
    case
}

fn requirement_lines(result: &RequirementResult) -> String {
    let mut lines = Vec::new();
    lines.extend(result.about.clone());
    lines.push(format!("held {}, broken {}, undecided {}", result.held, result.broken, result.undecided));
    if let Some(room) = &result.margin {
        lines.push(format!("worst margin: {room}, at frame {}", room.frame));
    }
    lines.extend(result.remarks());
    joined(lines.into_iter())
}

/// The first of `count` findings, a few lines each.
fn listed(report: &Report, findings: &[&Finding], count: u64) -> String {
    let mut lines = Vec::new();
    for finding in findings.iter().take(MAX_LISTED) {
        lines.push(format!("{}: {}: {}", severity_label(finding), report.location(finding), finding.message));
        lines.extend(finding.expected.iter().map(|expected| format!("  expected: {expected}")));
        lines.extend(finding.seen.iter().map(|seen| format!("      seen: {seen}")));
        lines.extend(finding.data.iter().map(|data| format!("     bytes: {}", spaced_bytes(data))));
        if let Some(reason) = why_allowed(finding) {
            lines.push(format!("   allowed: {reason}"));
        }
        if finding.occurrences > 1 {
            lines.push(format!(
                "  {} times, up to frame {}",
                with_commas(finding.occurrences),
                finding.last_frame
            ));
        }
        lines.extend(symptom_lines(finding, MAX_SYMPTOMS).iter().map(|line| format!("   symptom: {line}")));
    }
    let unlisted = count.saturating_sub(findings.len().min(MAX_LISTED) as u64);
    lines.extend((unlisted > 0).then(|| format!("{} not listed", counted(unlisted, "finding"))));
    joined(lines.into_iter())
}

fn joined(lines: impl Iterator<Item = String>) -> String {
    lines.map(|line| printable(&line).into_owned() + "\n").collect()
}
