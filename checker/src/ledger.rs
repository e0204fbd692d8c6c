//! The run's findings: one for each fault, counted exactly, and kept within bounds.

use std::collections::VecDeque;

use foldhash::HashMap;

use crate::rule::EXPECT_UNMET;
use crate::{Due, Expectation, ExpectationResult, Finding, Mark, Rule, RuleResult, Setup, Severity, Subject};

/// The most nodes and identifiers that a run keeps apart.
pub(crate) const MAX_LANES: usize = 20_000;
/// The most lanes with a timeline, and the most distributions with a shape.
pub(crate) const MAX_DETAILED: usize = 1024;
/// The findings of each rule that keep a wide context.
const WIDE_FINDINGS: u64 = 20;
/// The findings that a snapshot shows.
const LATEST: usize = 256;
/// Past this many lasting faults at once, all start afresh.
const MAX_OPEN: usize = 100_000;
/// The most new findings that wait to be taken.
const MAX_FRESH: usize = 65_536;

/// Which rule is broken, by whom, and how long a repeat counts as the same fault.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fault {
    pub rule: &'static Rule,
    pub node: Option<u32>,
    pub id: Option<Subject>,
    rounds: u64,
    merges_subjects: bool,
    is_about_node: bool,
}

impl Fault {
    /// A repeat in the same or the next round is the same fault.
    pub fn of(rule: &'static Rule) -> Self {
        Self { rule, node: None, id: None, rounds: 1, merges_subjects: false, is_about_node: false }
    }

    pub fn node(self, node: u32) -> Self {
        Self { node: Some(node), ..self }
    }

    pub fn id(self, id: Subject) -> Self {
        Self { id: Some(id), ..self }
    }

    pub fn within_rounds(self, rounds: u64) -> Self {
        Self { rounds, ..self }
    }

    /// Every repeat is the same fault, until the machine closes it.
    pub fn until_closed(self) -> Self {
        self.within_rounds(u64::MAX)
    }

    /// A repeat by another node or identifier is the same fault too.
    pub fn whoever_repeats(self) -> Self {
        Self { merges_subjects: true, ..self }
    }

    /// The lane that it belongs to.
    pub fn subject(&self) -> Option<Subject> {
        self.id.filter(|_| !self.is_about_node).or(self.node.map(Subject::Node))
    }

    /// It belongs to its node's lane, though it has an identifier too.
    pub fn about_node(self) -> Self {
        Self { is_about_node: true, ..self }
    }

    fn key(&self, interface: Option<u32>) -> Key {
        let subject = self.node.map(Subject::Node).or(self.id).filter(|_| !self.merges_subjects);
        (interface, std::ptr::from_ref(self.rule).addr(), subject)
    }
}

type Key = (Option<u32>, usize, Option<Subject>);

/// A finding's words.
#[derive(Clone, Debug, Default)]
pub(crate) struct Details {
    message: String,
    expected: Option<String>,
    seen: Option<String>,
    due: Option<Due>,
}

impl Details {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), ..Self::default() }
    }

    pub fn versus(self, expected: impl Into<String>, seen: impl Into<String>) -> Self {
        Self { expected: Some(expected.into()), seen: Some(seen.into()), ..self }
    }

    pub fn due(self, subject: Subject, from_ns: i64, until_ns: i64) -> Self {
        Self { due: Some(Due { subject, from_ns, until_ns }), ..self }
    }
}

/// Where a finding sits.
#[derive(Clone, Debug, Default)]
pub(crate) struct Place {
    pub interface: Option<u32>,
    pub round: u64,
    pub frame: u64,
    pub time: i64,
    pub context: Vec<Mark>,
}

impl Place {
    pub fn finding(self, fault: &Fault, details: Details) -> Finding {
        Finding {
            serial: 0,
            rule: fault.rule,
            severity: fault.rule.severity,
            frame: self.frame,
            time_ns: self.time,
            interface: self.interface,
            node: fault.node,
            id: fault.id.map(Subject::number),
            subject: fault.subject(),
            name: None,
            sender: None,
            occurrences: 1,
            last_frame: self.frame,
            message: details.message,
            expected: details.expected,
            seen: details.seen,
            due: details.due,
            context: self.context,
            last_heard: None,
            wanted: false,
            provisional: false,
        }
    }
}

/// What became of a fault that was entered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Entry {
    /// Its rule is switched off.
    Ignored,
    Repeat,
    /// A new finding; with its serial if it should get the frames that follow, too.
    New(Option<u64>),
}

/// What is left of the limits that all buses of a run share.
#[derive(Debug)]
pub(crate) struct Budget {
    pub lanes: usize,
    pub timelines: usize,
    pub shapes: usize,
}

/// Takes one from a budget, if there is one left.
pub(crate) fn spend(left: &mut usize) -> bool {
    left.checked_sub(1).map(|rest| *left = rest).is_some()
}

#[derive(Debug)]
struct Open {
    serial: u64,
    round: u64,
}

#[derive(Debug)]
pub(crate) struct Ledger {
    pub budget: Budget,
    fail_on: Severity,
    max_findings: u64,
    watched: bool,
    results: Vec<RuleResult>,
    expectations: Vec<ExpectationResult>,
    open: HashMap<Key, Open>,
    /// Both in order of serial. `overflow` has the latest of those past `max_findings`, for the screen.
    kept: Vec<Finding>,
    overflow: VecDeque<Finding>,
    fresh: Vec<Finding>,
    serial: u64,
}

impl Ledger {
    pub fn new(setup: &Setup) -> Self {
        let from_file = setup.bus.iter().flat_map(|bus| &bus.severities);
        let changes: Vec<_> = from_file.chain(&setup.severities).collect();
        let result = |rule: &'static Rule| {
            let change = changes.iter().rfind(|(changed, _)| *changed == rule);
            let severity = change.map_or(Some(rule.severity), |(_, severity)| *severity);
            RuleResult { rule, severity, findings: 0, occurrences: 0, failing: 0 }
        };
        let expectations = setup.bus.iter().flat_map(|bus| &bus.expectations).cloned();
        Self {
            budget: Budget { lanes: MAX_LANES, timelines: MAX_DETAILED, shapes: MAX_DETAILED },
            fail_on: setup.fail_on,
            max_findings: setup.max_findings,
            watched: setup.watched,
            results: Rule::all().map(result).collect(),
            expectations: expectations
                .map(|expectation| ExpectationResult { expectation, found: 0, met: false })
                .collect(),
            open: HashMap::default(),
            kept: Vec::new(),
            overflow: VecDeque::new(),
            fresh: Vec::new(),
            serial: 0,
        }
    }

    /// Enters a fault at `place`, whose context is ignored. `build` is called only for a finding that
    /// someone will see, and is told whether to give it a wide context.
    pub fn enter(&mut self, fault: &Fault, place: &Place, build: &dyn Fn(bool) -> Finding) -> Entry {
        let Some(index) = self.results.iter().position(|result| result.rule == fault.rule) else {
            return Entry::Ignored;
        };
        let expected = self.expectations.iter().any(|result| matches(&result.expectation, fault));
        let Some(severity) = self.results[index].severity.or(expected.then_some(Severity::Info)) else {
            return Entry::Ignored;
        };
        self.results[index].occurrences += 1;
        let key = fault.key(place.interface);
        if let Some(open) =
            self.open.get_mut(&key).filter(|open| place.round.saturating_sub(open.round) <= fault.rounds)
        {
            open.round = open.round.max(place.round);
            let serial = open.serial;
            if let Some(finding) = self.find(serial) {
                finding.occurrences += 1;
                finding.last_frame = place.frame;
            }
            return Entry::Repeat;
        }

        self.serial += 1;
        if self.open.len() >= MAX_OPEN {
            self.open.clear();
        }
        self.open.insert(key, Open { serial: self.serial, round: place.round });
        self.expectations
            .iter_mut()
            .filter(|result| matches(&result.expectation, fault))
            .for_each(|result| result.found += 1);
        let result = &mut self.results[index];
        result.findings += 1;
        result.failing += u64::from(severity >= self.fail_on && !expected);
        let (keep, wide) = (result.findings <= self.max_findings, result.findings <= WIDE_FINDINGS);
        if keep || self.watched {
            self.store(Finding { serial: self.serial, severity, wanted: expected, ..build(wide) }, keep);
        }
        Entry::New(Some(self.serial).filter(|_| keep && wide))
    }

    /// Enters a fault that concerns no one bus.
    pub fn enter_plain(&mut self, fault: Fault, place: Place, details: &dyn Fn() -> Details) {
        self.enter(&fault, &place, &|_| place.clone().finding(&fault, details()));
    }

    fn store(&mut self, finding: Finding, keep: bool) {
        if self.watched && self.fresh.len() < MAX_FRESH {
            self.fresh.push(finding.clone());
        }
        if keep {
            self.kept.push(finding);
        } else {
            if self.overflow.len() == LATEST {
                self.overflow.pop_front();
            }
            self.overflow.push_back(finding);
        }
    }

    pub fn find(&mut self, serial: u64) -> Option<&mut Finding> {
        if let Ok(index) = self.kept.binary_search_by_key(&serial, |finding| finding.serial) {
            return self.kept.get_mut(index);
        }
        let index = self.overflow.binary_search_by_key(&serial, |finding| finding.serial).ok()?;
        self.overflow.get_mut(index)
    }

    /// The finding that a repeat of `fault` would belong to.
    pub fn latest_of(&mut self, fault: &Fault, interface: u32) -> Option<&mut Finding> {
        self.find(self.open.get(&fault.key(Some(interface)))?.serial)
    }

    /// Ends a lasting fault, so that its next occurrence is a new finding.
    pub fn close(&mut self, fault: &Fault, interface: u32) {
        self.open.remove(&fault.key(Some(interface)));
    }

    /// Dresses a finding of the clock's for showing, unless its rule is off or it only repeats a fault.
    pub fn provisional(&self, fault: &Fault, round: u64, finding: &Finding) -> Option<Finding> {
        let severity = self.results.iter().find(|result| result.rule == fault.rule)?.severity?;
        let open = self.open.get(&fault.key(finding.interface));
        let is_repeat = open.is_some_and(|open| round.saturating_sub(open.round) <= fault.rounds);
        let wanted = self.expectations.iter().any(|result| matches(&result.expectation, fault));
        (!is_repeat).then(|| Finding { severity, wanted, provisional: true, ..finding.clone() })
    }

    pub fn announce(&mut self, finding: Finding) {
        if self.watched && self.fresh.len() < MAX_FRESH {
            self.fresh.push(finding);
        }
    }

    pub fn take_fresh(&mut self) -> Vec<Finding> {
        std::mem::take(&mut self.fresh)
    }

    /// Raises a finding for each `[[expect]]` that was not met.
    pub fn judge_expectations(&mut self, end: &Place) {
        for (index, result) in self.expectations().into_iter().enumerate().filter(|(_, result)| !result.met) {
            let Expectation { rule, node, id, count } = result.expectation;
            let id = id.map(|id| Subject::can(id, id > 0x7FF));
            let fault = Fault { node, id, ..Fault::of(&EXPECT_UNMET).within_rounds(0) };
            let about = fault.subject().map(|subject| format!(" for {subject}")).unwrap_or_default();
            let wanted = count.map_or("at least 1".into(), |count| format!("exactly {count}"));
            self.enter_plain(fault, Place { round: index as u64, ..end.clone() }, &|| {
                Details::new(format!("expected {wanted} of {}{about}, found {}", rule.name, result.found))
            });
        }
    }

    pub fn expectations(&self) -> Vec<ExpectationResult> {
        let judged = |result: &ExpectationResult| ExpectationResult {
            met: result.expectation.count.map_or(result.found > 0, |count| count == result.found),
            ..result.clone()
        };
        self.expectations.iter().map(judged).collect()
    }

    pub fn results(&self) -> &[RuleResult] {
        &self.results
    }

    pub fn kept(&self) -> Vec<Finding> {
        self.kept.clone()
    }

    pub fn latest(&self) -> Vec<Finding> {
        let mut latest: Vec<_> = self.kept.iter().rev().take(LATEST).chain(&self.overflow).collect();
        latest.sort_unstable_by_key(|finding| std::cmp::Reverse(finding.serial));
        latest.into_iter().take(LATEST).cloned().collect()
    }
}

fn matches(expectation: &Expectation, fault: &Fault) -> bool {
    expectation.rule == fault.rule
        && expectation.node.is_none_or(|node| fault.node == Some(node))
        && expectation.id.is_none_or(|id| fault.id.map(Subject::number) == Some(id))
}
