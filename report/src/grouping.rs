//! Groups findings by rule and then by subject, so that a report can summarise them.

use std::collections::HashMap;

use buslint_checker::{Finding, Outcome, Rule, Severity, Subject};

use crate::rule_status::{is_accepted, severity_label, why_allowed};

/// What the findings of one group have in common.
#[derive(PartialEq, Eq, Hash)]
struct GroupKey<'a> {
    bus: Option<usize>,
    label: &'static str,
    why_allowed: Option<&'a str>,
    subject: Option<Subject>,
    subjects: &'a [Subject],
}

impl<'a> GroupKey<'a> {
    fn of(finding: &'a Finding) -> Self {
        Self {
            bus: finding.bus,
            label: severity_label(finding),
            why_allowed: why_allowed(finding),
            subject: finding.subject,
            subjects: &finding.subjects,
        }
    }
}

/// The findings of one rule about the same nodes or messages.
pub(crate) struct SubjectGroup<'a> {
    /// At least one, in frame order.
    pub findings: Vec<&'a Finding>,
}

/// The findings of one rule.
pub(crate) struct RuleGroup<'a> {
    pub rule: &'static Rule,
    pub severity: Severity,
    /// The exact number, which may be more than were kept.
    pub count: u64,
    /// In order of first finding, with the expected and allowed ones last.
    pub subject_groups: Vec<SubjectGroup<'a>>,
}

impl<'a> SubjectGroup<'a> {
    pub fn first(&self) -> &'a Finding {
        self.findings[0]
    }

    pub fn occurrences(&self) -> u64 {
        self.findings.iter().map(|finding| finding.occurrences).sum()
    }

    pub fn last_frame(&self) -> u64 {
        self.findings.iter().map(|finding| finding.last_frame).max().unwrap_or(0)
    }

    /// The first finding's message, with its sender and why it is allowed.
    pub fn headline(&self) -> String {
        let first = self.first();
        let mut headline = first.message.clone();
        if let Some(sender) = &first.sender
            && !first.message.contains(&format!(" of {sender} "))
        {
            headline += &format!("; sent by {sender}");
        }
        if let Some(reason) = first.allowed.as_ref().and_then(|allowance| allowance.reason.as_ref()) {
            headline += &format!("; allowed: {reason}");
        }
        headline
    }
}

impl<'a> RuleGroup<'a> {
    /// Splits a rule's notes into those before the run's first warning or error and the rest, because the
    /// later ones show how the bus recovered. Warnings and errors all go into the second part.
    pub fn split_at_first_problem(
        &self,
        rule_groups: &[RuleGroup<'_>],
    ) -> (Vec<SubjectGroup<'a>>, Vec<SubjectGroup<'a>>) {
        let problems = rule_groups.iter().filter(|rule_group| rule_group.severity > Severity::Info);
        let first_problem =
            problems.filter_map(|rule_group| Some(rule_group.subject_groups.first()?.first().frame)).min();
        let split_frame = if self.severity == Severity::Info { first_problem.unwrap_or(0) } else { 0 };
        let part = |is_before: bool| {
            let of = |group: &SubjectGroup<'a>| {
                let findings =
                    group.findings.iter().filter(|finding| (finding.frame < split_frame) == is_before);
                Some(SubjectGroup { findings: findings.copied().collect() })
                    .filter(|part| !part.findings.is_empty())
            };
            let mut subject_groups: Vec<_> = self.subject_groups.iter().filter_map(of).collect();
            subject_groups.sort_by_key(|group| (is_accepted(group.first()), group.first().frame));
            subject_groups
        };
        (part(true), part(false))
    }

    pub fn kept(&self) -> u64 {
        self.subject_groups.iter().map(|group| group.findings.len() as u64).sum()
    }
}

/// One group for each rule with findings, ordered by falling severity and then by first frame.
pub(crate) fn group_by_rule(outcome: &Outcome) -> Vec<RuleGroup<'_>> {
    let mut rule_groups = Vec::new();
    for result in &outcome.rules {
        let mut subject_groups = Vec::<SubjectGroup<'_>>::new();
        let mut places = HashMap::new();
        for finding in outcome.findings.iter().filter(|finding| finding.rule == result.rule) {
            let place = *places.entry(GroupKey::of(finding)).or_insert(subject_groups.len());
            match subject_groups.get_mut(place) {
                Some(group) => group.findings.push(finding),
                None => subject_groups.push(SubjectGroup { findings: vec![finding] }),
            }
        }
        // Allowed and expected findings must not crowd out those that fail the run.
        subject_groups.sort_by_key(|group| is_accepted(group.first()));
        let rule_group = RuleGroup {
            rule: result.rule,
            severity: result.severity.unwrap_or(Severity::Info),
            count: result.findings,
            subject_groups,
        };
        if rule_group.count.max(rule_group.kept()) > 0 {
            rule_groups.push(RuleGroup { count: rule_group.count.max(rule_group.kept()), ..rule_group });
        }
    }
    rule_groups.sort_by_key(|rule_group| {
        (
            std::cmp::Reverse(rule_group.severity),
            rule_group.subject_groups.first().map(|group| group.first().frame),
        )
    });
    rule_groups
}
