//! What a run has found: at its end, or so far.

use super::bus_view::BusView;
use super::coverage::Coverage;
use super::finding::Finding;
use super::protocol::Protocol;
use super::requirement::{RequirementResult, RequirementStatus};
use super::rule::{Rule, Severity};
use super::terms::ExpectationResult;
use super::used_files::UsedFiles;

/// The answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// No finding at or above the severity that fails.
    Pass,
    /// At least one.
    Fail,
    /// Nothing failed, but the bus could not be checked.
    Inconclusive,
}

impl Verdict {
    /// `pass`, `fail` or `inconclusive`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::Fail => "fail",
            Self::Inconclusive => "inconclusive",
        }
    }
}

/// A finished run, or a snapshot of a running one.
#[derive(Clone, Debug)]
pub struct Outcome {
    /// The answer.
    pub verdict: Verdict,
    /// Why it is inconclusive.
    pub reason: Option<String>,
    /// The protocol of the bus file, or of the busiest bus.
    pub protocol: Option<&'static Protocol>,
    /// The least severity that fails.
    pub fail_on: Severity,
    /// All records of the capture.
    pub frames: u64,
    /// The records that were no frame of a checked bus.
    pub foreign_frames: u64,
    /// The frames that the recorder is known to have lost.
    pub dropped_frames: u64,
    /// The first time stamp, from which times are best shown.
    pub start_ns: Option<i64>,
    /// What it was judged by.
    pub files: UsedFiles,
    /// Each rule that applies, with its exact count.
    pub rules: Vec<RuleResult>,
    /// In frame order: the first findings of each rule, or in a snapshot the latest of all.
    pub findings: Vec<Finding>,
    /// What could not be decided.
    pub unchecked: Vec<Unchecked>,
    /// What was learnt or assumed, as sentences.
    pub assumptions: Vec<String>,
    /// How each `[[expect]]` came out.
    pub expectations: Vec<ExpectationResult>,
    /// How each `[[require]]` came out, in the order of the files.
    pub requirements: Vec<RequirementResult>,
    /// One for each protocol that is checked on each interface.
    pub buses: Vec<BusView>,
    /// How much of all buses was judged, those that could not be checked included.
    pub coverage: Coverage,
}

impl Outcome {
    /// The bus that a finding is on.
    pub fn bus_of(&self, finding: &Finding) -> Option<&BusView> {
        self.buses.get(finding.bus?)
    }

    /// The requirement that a finding breaks, if it is one.
    pub fn requirement_of(&self, finding: &Finding) -> Option<&RequirementResult> {
        self.requirements.iter().find(|requirement| requirement.rule == finding.rule)
    }

    /// How one of its requirements stands.
    pub fn status_of(&self, requirement: &RequirementResult) -> RequirementStatus {
        if self.rules.iter().any(|result| result.rule == requirement.rule && result.severity.is_none()) {
            RequirementStatus::Off
        } else if requirement.broken > 0 {
            RequirementStatus::Broken
        } else if requirement.held > 0 {
            RequirementStatus::Held
        } else {
            RequirementStatus::Untried
        }
    }

    /// The findings on one of its buses.
    pub fn findings_on<'a>(&'a self, bus: &'a BusView) -> impl Iterator<Item = &'a Finding> {
        self.findings
            .iter()
            .filter(move |finding| self.bus_of(finding).is_some_and(|it| std::ptr::eq(it, bus)))
    }

    /// The exact number of findings of this severity, provisional and allowed ones aside.
    pub fn count(&self, severity: Severity) -> u64 {
        self.rules.iter().map(|result| result.by_severity[severity as usize]).sum()
    }
}

/// How one rule came out.
#[derive(Clone, Debug)]
pub struct RuleResult {
    /// The rule.
    pub rule: &'static Rule,
    /// Its severity in this run; `None` if it is switched off.
    pub severity: Option<Severity>,
    /// The exact number of its findings.
    pub findings: u64,
    /// The sum of their occurrences.
    pub occurrences: u64,
    /// How many of them fail the run.
    pub failing: u64,
    /// Its findings of each severity. Some rules are graver for what the bus file declares.
    pub(crate) by_severity: [u64; 3],
}

impl RuleResult {
    pub(crate) fn empty(rule: &'static Rule, severity: Option<Severity>) -> Self {
        Self { rule, severity, findings: 0, occurrences: 0, failing: 0, by_severity: [0; 3] }
    }
}

/// A rule that could not be decided, or not for all of the capture.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unchecked {
    /// The rule.
    pub rule: &'static Rule,
    /// Why.
    pub reason: String,
    /// The index of the interface, unless it concerns the whole capture.
    pub interface: Option<u32>,
}
