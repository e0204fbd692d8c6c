//! How each rule came out, so that JUnit and HTML cannot disagree.

use buslint_checker::{BusView, Finding, RequirementResult, Rule, RuleResult, Verdict};

use crate::Report;
use crate::words::distinct;

pub(crate) enum RuleStatus {
    /// With the number of findings that fail the run.
    Failed(u64),
    /// With the reason.
    Unchecked(String),
    Off,
    /// It may still have warnings, and expected or allowed findings.
    Passed,
}

impl Report {
    pub(crate) fn fails(&self, finding: &Finding) -> bool {
        finding.severity >= self.outcome.fail_on && !is_accepted(finding)
    }

    /// A rule passes only if all of the capture was checked against it.
    pub(crate) fn rule_status(&self, result: &RuleResult) -> RuleStatus {
        let outcome = &self.outcome;
        // `result.failing` does not include provisional findings.
        let provisional = (outcome.findings.iter())
            .filter(|finding| finding.provisional && finding.rule == result.rule && self.fails(finding));
        let failing = result.failing + provisional.count() as u64;
        let entries = outcome.unchecked.iter().filter(|entry| entry.rule == result.rule);
        let reasons = distinct(entries.map(|entry| match self.interface_label(entry.interface) {
            Some(interface) => format!("{interface}: {}", entry.reason),
            None => entry.reason.clone(),
        }));
        if failing > 0 {
            RuleStatus::Failed(failing)
        } else if result.severity.is_none() && result.findings == 0 {
            RuleStatus::Off
        } else if let Some(reason) = self.requirement(result.rule).and_then(|it| it.untried.as_ref()) {
            RuleStatus::Unchecked(format!("never tried: {reason}"))
        } else if result.findings == 0 && self.requirement(result.rule).is_some_and(|it| it.broken > 0) {
            RuleStatus::Unchecked("broken only as a symptom of damaged frames".into())
        } else if !reasons.is_empty() {
            RuleStatus::Unchecked(reasons.join("; "))
        } else {
            self.why_unchecked().map_or(RuleStatus::Passed, |why| RuleStatus::Unchecked(why.into()))
        }
    }

    /// The requirement that has this rule, if one has.
    pub(crate) fn requirement(&self, rule: &Rule) -> Option<&RequirementResult> {
        self.outcome.requirements.iter().find(|requirement| requirement.rule == rule)
    }

    /// What kept the capture as a whole from being checked.
    pub(crate) fn why_unchecked(&self) -> Option<&str> {
        let is_inconclusive = self.outcome.verdict == Verdict::Inconclusive;
        let reason = || self.outcome.reason.as_deref().unwrap_or("the bus could not be checked");
        self.error.as_deref().or(is_inconclusive.then(reason))
    }

    /// An interface's name, if there are several to tell apart.
    pub(crate) fn interface_label(&self, interface: Option<u32>) -> Option<&str> {
        if self.interface_count() > 1 { self.interface_name(interface) } else { None }
    }

    /// How many interfaces carry a bus.
    pub(crate) fn interface_count(&self) -> usize {
        distinct(self.outcome.buses.iter().map(|bus| bus.interface)).len()
    }

    /// What tells a bus from the run's others: its interface, and its protocol if it shares that.
    pub(crate) fn bus_label(&self, bus: &BusView) -> Option<String> {
        let sharing = self.outcome.buses.iter().filter(|other| other.interface == bus.interface).count();
        match sharing {
            1 => self.interface_label(Some(bus.interface)).map(String::from),
            _ => Some(format!("{} ({})", bus.interface_name, bus.title())),
        }
    }

    /// `frame 412 at 0.004120 s on can1`.
    pub(crate) fn location(&self, finding: &Finding) -> String {
        let mut text = format!("frame {}", finding.frame);
        text.extend(self.since_start(finding.time_ns).map(|time| format!(" at {time}")));
        text.extend(self.interface_label(finding.interface).map(|name| format!(" on {name}")));
        text
    }
}

/// A finding's severity, or `expected` if an `[[expect]]` asks for it, or `allowed` if an allowance accepts it.
pub fn severity_label(finding: &Finding) -> &'static str {
    if finding.wanted {
        "expected"
    } else if finding.allowed.is_some() {
        "allowed"
    } else {
        finding.severity.name()
    }
}

/// Whether it fails nothing, however severe it is.
pub(crate) fn is_accepted(finding: &Finding) -> bool {
    finding.wanted || finding.allowed.is_some()
}

/// Why it is allowed, if it is.
pub(crate) fn why_allowed(finding: &Finding) -> Option<&str> {
    let allowance = finding.allowed.as_ref()?;
    Some(allowance.reason.as_deref().unwrap_or("no reason is given"))
}
