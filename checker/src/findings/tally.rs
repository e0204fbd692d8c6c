//! Counts the faults that stand, on the user's terms. The verdict follows from this alone.

use super::breach::Breach;
use crate::outcome::{Allowance, Expectation, ExpectationResult, Finding, Rule, Severity, Subject, Terms};

/// What the user's terms make of a fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    Counted,
    Expected,
    /// By the allowance with this index.
    Allowed(usize),
    /// Its rule is switched off.
    Off,
}

/// One of the user's terms.
#[derive(Clone, Debug)]
struct Term<T> {
    /// The index of the one bus of the bus file that it is for.
    bus: Option<usize>,
    term: T,
    /// The faults that it has matched.
    matched: u64,
}

impl<T> Term<T> {
    /// What concerns the whole capture has no `bus`, and concerns each.
    fn holds_on(&self, bus: Option<usize>) -> bool {
        self.bus.is_none() || bus.is_none() || self.bus == bus
    }
}

/// Whether a breach has this rule and, where they are given, this node and identifier.
fn fits(breach: &Breach, rule: &Rule, node: Option<u64>, id: Option<u32>) -> bool {
    breach.rule == rule
        && (node.is_none() || breach.node.or(breach.owner) == node)
        && (id.is_none() || breach.id.map(Subject::short_number) == id)
}

impl Term<Expectation> {
    fn asks_for(&self, breach: &Breach) -> bool {
        self.holds_on(breach.index_in_file) && fits(breach, self.term.rule, self.term.node, self.term.id)
    }
}

impl Term<Allowance> {
    fn accepts(&self, breach: &Breach) -> bool {
        let Allowance { rule, node, id, at_most, .. } = self.term;
        self.holds_on(breach.index_in_file)
            && fits(breach, rule, node, id)
            && at_most.is_none_or(|most| self.matched < most)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Tally {
    fail_on: Severity,
    severities: Vec<Term<(&'static Rule, Option<Severity>)>>,
    expectations: Vec<Term<Expectation>>,
    allowances: Vec<Term<Allowance>>,
    pub has_failed: bool,
}

impl Tally {
    pub fn new(fail_on: Severity) -> Self {
        Self {
            fail_on,
            severities: Vec::new(),
            expectations: Vec::new(),
            allowances: Vec::new(),
            has_failed: false,
        }
    }

    /// Adds terms for one bus or for all. Their severities override earlier ones.
    pub fn add_terms(&mut self, terms: &Terms, bus: Option<usize>) {
        self.severities.extend(terms.severities.iter().map(|&term| Term { bus, term, matched: 0 }));
        self.expectations.extend(terms.expectations.iter().cloned().map(|term| Term {
            bus,
            term,
            matched: 0,
        }));
        self.allowances.extend(terms.allowances.iter().cloned().map(|term| Term { bus, term, matched: 0 }));
    }

    /// The severity that the user has chosen for a rule, or else `usual`. `None` if it is switched off.
    fn chosen(&self, rule: &Rule, usual: Severity, bus: Option<usize>) -> Option<Severity> {
        let chosen = self.severities.iter().rfind(|it| it.term.0 == rule && it.holds_on(bus));
        chosen.map_or((!rule.is_off_by_default).then_some(usual), |it| it.term.1)
    }

    /// The rules that are off by default, and on for this bus of the bus file.
    pub fn asked_for(&self, bus: Option<usize>) -> Vec<&'static Rule> {
        let is_on = |rule: &&Rule| rule.is_off_by_default && self.chosen(rule, rule.severity, bus).is_some();
        self.severities.iter().map(|it| it.term.0).filter(is_on).collect()
    }

    /// A rule's severity in this run, on the bus where it is gravest.
    pub fn severity_of_rule(&self, rule: &Rule, buses: usize) -> Option<Severity> {
        (0..buses.max(1)).filter_map(|bus| self.chosen(rule, rule.severity, Some(bus))).max()
    }

    pub(super) fn severity(&self, breach: &Breach) -> Severity {
        self.chosen(breach.rule, breach.severity(), breach.index_in_file).unwrap_or(Severity::Info)
    }

    /// What would become of a fault if it were counted now.
    pub(super) fn standing(&self, breach: &Breach) -> Standing {
        if self.expectations.iter().any(|it| it.asks_for(breach)) {
            Standing::Expected
        } else if self.chosen(breach.rule, breach.severity(), breach.index_in_file).is_none() {
            Standing::Off
        } else if let Some(index) = self.allowances.iter().position(|it| it.accepts(breach)) {
            Standing::Allowed(index)
        } else {
            Standing::Counted
        }
    }

    /// Whether the user has said that this may happen.
    pub fn accepts(&self, breach: &Breach) -> bool {
        self.standing(breach) != Standing::Counted
    }

    pub(super) fn would_fail(&self, breach: &Breach) -> bool {
        !self.accepts(breach) && self.severity(breach) >= self.fail_on
    }

    pub(super) fn count(&mut self, breach: &Breach) -> Standing {
        let standing = self.standing(breach);
        self.has_failed |= self.would_fail(breach);
        if let Standing::Allowed(index) = standing {
            self.allowances[index].matched += 1;
        }
        for expectation in &mut self.expectations {
            expectation.matched += u64::from(expectation.asks_for(breach));
        }
        standing
    }

    /// Writes into a breach's finding what the terms make of it.
    pub(super) fn grade(&self, finding: &mut Finding, breach: &Breach, standing: Standing) {
        finding.severity = self.severity(breach);
        finding.wanted = standing == Standing::Expected;
        if let Standing::Allowed(index) = standing {
            finding.allowed = Some(self.allowances[index].term.clone());
        }
    }

    pub fn fails(&self, finding: &Finding) -> bool {
        finding.severity >= self.fail_on && !finding.wanted && finding.allowed.is_none()
    }

    pub fn expectations(&self) -> Vec<ExpectationResult> {
        let result = |it: &Term<Expectation>| ExpectationResult {
            expectation: it.term.clone(),
            found: it.matched,
            met: it.term.count.map_or(it.matched > 0, |count| count == it.matched),
        };
        self.expectations.iter().map(result).collect()
    }
}
