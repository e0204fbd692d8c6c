//! From the state of a run to its outcome. The tally says whether it failed, and the doubts whether it passed.

use std::collections::BTreeMap;

use super::plan::Candidate;
use super::router::{CheckedBus, Router};
use super::setup::redundant_interfaces;
use crate::bus_file::{Bus, MAX_BUSES};
use crate::link::unread_link_type;
use crate::number::counted;
use crate::outcome::shared_rules::{self, BUS_SILENT, EXPECT_UNMET};
use crate::outcome::{
    BusView, Coverage, Finding, Outcome, Protocol, RequirementResult, Rule, RuleResult, Unchecked, Verdict,
    all_rules, field_rules,
};
use crate::suggestion::MAX_LISTED;

/// A bus that was not judged keeps the others from a pass, unless it has fewer frames than this and the bus file
/// does not name its interface: a few stray frames on a side channel are no bus.
const LEAST_BUS_FRAMES: u64 = 32;

/// What is counted of the whole capture.
#[derive(Clone, Debug, Default)]
pub(super) struct Totals {
    pub frames: u64,
    /// The frames outside `from` and `to`.
    pub left_out: u64,
    pub dropped: u64,
    /// The records that the reader left out, by interface and kind.
    pub unread: BTreeMap<(Option<u32>, &'static str), u64>,
    pub start: Option<i64>,
    pub notices: Vec<String>,
    /// Why the run did not do all that it was asked to.
    pub unfinished: Option<String>,
}

/// What the buses have to tell, put together.
struct Account<'a> {
    router: &'a Router,
    totals: &'a Totals,
    /// Every bus that was seen, whether or not it could be checked.
    candidates: Vec<Candidate>,
    buses: Vec<BusView>,
    protocols: Vec<&'static Protocol>,
    provisional: Vec<Finding>,
    unchecked: Vec<Unchecked>,
    assumptions: Vec<String>,
    requirements: Vec<RequirementResult>,
    coverage: Coverage,

    /// What rules out a pass, and what does so only if no bus at all was judged.
    doubts: Vec<String>,
    minor_doubts: Vec<String>,
    has_judged_bus: bool,
    has_silence_limit: bool,
    has_fields: bool,
}

impl<'a> Account<'a> {
    fn of(router: &'a Router, totals: &'a Totals) -> Self {
        let preview = router.preview();
        let checked = router.buses.iter().chain(preview.iter().flat_map(|it| &it.buses));
        let refusals = router.refusals.iter().chain(preview.iter().flat_map(|it| &it.refusals));
        let mut account = Self {
            router,
            totals,
            candidates: checked
                .clone()
                .map(|it| it.candidate)
                .chain(refusals.clone().map(|it| it.candidate))
                .collect(),
            buses: Vec::new(),
            protocols: Vec::new(),
            provisional: Vec::new(),
            unchecked: Vec::new(),
            assumptions: totals.notices.clone(),
            requirements: Vec::new(),
            coverage: Coverage::default(),
            doubts: totals.unfinished.iter().cloned().collect(),
            minor_doubts: Vec::new(),
            has_judged_bus: false,
            has_silence_limit: false,
            has_fields: false,
        };
        for (index, bus) in checked.enumerate() {
            account.add_bus(bus, index >= router.buses.len());
        }
        for refusal in refusals {
            account.protocols.push(refusal.candidate.definition.protocol);
            account.coverage.frames = account.coverage.frames.saturating_add(refusal.frames);
            account.add_unjudged(&refusal.candidate, &refusal.reason, refusal.frames);
        }
        account.add_missing_buses();
        account.add_what_was_left_out();
        account.add_unread_records();
        account.add_requirements();
        account
    }

    /// A sentence about a bus, with its interface's name if there are several.
    fn about(&self, candidate: &Candidate, sentence: &str) -> String {
        if self.candidates.iter().all(|other| other.interface == candidate.interface) {
            return sentence.into();
        }
        format!("{}: {sentence}", self.router.ports[candidate.interface as usize].interface.name)
    }

    fn add_bus(&mut self, bus: &CheckedBus, is_learning: bool) {
        let summary = bus.check.summary(&self.router.ledger);
        let mut assumptions = Vec::new();
        // A run that fails shows no reason, and yet the layout is the first thing to look at.
        if self.router.ledger.tally.has_failed {
            assumptions.extend(summary.misfit);
        }
        if is_learning {
            self.add_unjudged(&bus.candidate, "still learning the bus", summary.view.frames);
        } else {
            self.provisional.extend(summary.provisional);
            self.doubts.extend(summary.doubt.map(|doubt| self.about(&bus.candidate, &doubt)));
            if summary.view.synchronised {
                self.unchecked.extend(summary.unchecked);
            }
            let is_decided =
                self.router.monitor.as_ref().is_some_and(|it| it.has_decided_on(self.buses.len()));
            match summary.shortfall.or(if is_decided { None } else { summary.undecided }) {
                Some(reason) => self.add_unjudged(&bus.candidate, &reason, summary.view.frames),
                None => self.has_judged_bus = true,
            }
        }
        self.has_silence_limit |= bus.plan.bus.silence_ns().is_some();
        self.has_fields |= summary.has_fields;
        self.protocols.push(summary.view.protocol);
        for (layer, assumption) in summary.layers {
            self.protocols.push(layer);
            assumptions.extend(assumption);
        }
        for assumption in assumptions.iter().chain(&bus.plan.assumptions) {
            self.assumptions.push(self.about(&bus.candidate, assumption));
        }
        self.coverage.add(&summary.view.coverage);
        self.buses.push(BusView { learning: is_learning, ..summary.view });
    }

    /// Notes why a bus of so many frames cannot be said to have passed any rule.
    fn add_unjudged(&mut self, candidate: &Candidate, reason: &str, frames: u64) {
        self.list_unchecked(candidate.definition.protocol, Some(candidate.interface), reason);
        let declared = candidate.index_in_file.map(|index| &self.router.setup.bus_file.buses[index]);
        let is_named =
            declared.is_some_and(|bus| bus.interface.is_some() || !redundant_interfaces(bus).is_empty());
        let doubt = self.about(candidate, reason);
        if frames < LEAST_BUS_FRAMES && !is_named {
            self.minor_doubts.push(doubt);
        } else {
            self.doubts.push(doubt);
        }
    }

    fn list_unchecked(&mut self, protocol: &Protocol, interface: Option<u32>, reason: &str) {
        for rule in protocol.all_rules() {
            if !self.unchecked.iter().any(|entry| entry.rule == rule && entry.interface == interface) {
                self.unchecked.push(Unchecked { rule, reason: reason.into(), interface });
            }
        }
    }

    /// Each bus that was asked for must be there, unless it is optional and another is.
    fn add_missing_buses(&mut self) {
        let setup = &self.router.setup;
        if setup.bus_file.buses.is_empty() && self.candidates.is_empty() {
            self.add_missing_bus(setup.hints.protocol, setup.hints.interface.as_deref());
        }
        for (index, bus) in setup.bus_file.buses.iter().enumerate() {
            if self.candidates.iter().any(|candidate| candidate.index_in_file == Some(index)) {
                self.add_missing_copies(bus);
            } else if self.candidates.is_empty() || !bus.settings.is_optional() {
                self.add_missing_bus(Some(bus.protocol), bus.interface.as_deref());
            }
        }
    }

    fn add_missing_copies(&mut self, bus: &Bus) {
        for name in redundant_interfaces(bus) {
            if !self.buses.iter().any(|bus| bus.interface_name.eq_ignore_ascii_case(name)) {
                self.doubts.push(format!("the bus file lists the bus `{name}`, and no frame is from it"));
            }
        }
    }

    fn add_missing_bus(&mut self, protocol: Option<&'static Protocol>, interface: Option<&str>) {
        let mut reasons = vec![self.why_missing(protocol, interface)];
        reasons.extend(self.unread_interfaces());
        let reason = reasons.join("; ");
        if let Some(protocol) = protocol {
            self.list_unchecked(protocol, None, &reason);
            self.protocols.push(protocol);
        }
        self.doubts.push(reason);
    }

    fn why_missing(&self, protocol: Option<&Protocol>, interface: Option<&str>) -> String {
        if self.totals.frames == 0 {
            return "there are no frames".into();
        } else if self.totals.frames == self.totals.left_out {
            return "no frame is in the chosen range".into();
        }
        if let Some(name) = interface.filter(|name| !self.has_interface(name)) {
            return format!("there is no interface `{name}`, only: {}", self.interface_names());
        }
        let Some(protocol) = protocol else {
            return "no frame is of a protocol that buslint knows; a changed layout needs a bus file".into();
        };
        let place = interface.map(|name| format!(" on `{name}`")).unwrap_or_default();
        let hint = self.router.other_protocol.map(|other| format!("; some look like {}", other.name));
        format!("no frame{place} is of this {} bus{}", protocol.name, hint.unwrap_or_default())
    }

    fn has_interface(&self, name: &str) -> bool {
        self.router.ports.iter().any(|port| port.interface.name.eq_ignore_ascii_case(name))
    }

    fn interface_names(&self) -> String {
        let names: Vec<_> =
            self.router.ports.iter().take(MAX_LISTED).map(|port| &*port.interface.name).collect();
        names.join(", ")
    }

    fn unread_interfaces(&self) -> Vec<String> {
        let unused = self.router.ports.iter().filter(|port| port.is_wanted && port.buses.is_empty());
        unused.filter_map(|port| unread_link_type(&port.interface)).take(MAX_LISTED).collect()
    }

    fn add_what_was_left_out(&mut self) {
        let Router { setup, ports, other_protocol, .. } = self.router;
        if !self.candidates.is_empty() {
            self.assumptions.extend(self.unread_interfaces());
            if let Some(other) = other_protocol.filter(|other| !self.protocols.contains(other))
                && !setup.bus_file.buses.is_empty()
            {
                self.assumptions.push(format!(
                    "other frames look like {}, and were not checked: the bus file is not theirs",
                    other.title
                ));
            }
        }
        if setup.bus_file.buses.len() > 1 {
            for port in ports.iter().filter(|port| !port.is_wanted && port.buses.is_empty()).take(MAX_LISTED)
            {
                self.assumptions.push(format!(
                    "the bus file has no bus on `{}`, so that was not checked",
                    port.interface.name
                ));
            }
        }
        if self.router.has_too_many_buses {
            self.doubts.push(format!("only the first {MAX_BUSES} buses were checked"));
        }
        for channel in setup.hints.dbc_channels() {
            if !self.has_interface(channel) {
                self.doubts.push(format!(
                    "a DBC was not used: there is no channel `{channel}`, only: {}",
                    self.interface_names()
                ));
            }
        }
        if self.totals.left_out > 0 {
            self.assumptions
                .push(format!("the chosen range left out {}", counted(self.totals.left_out, "frame")));
        }
    }

    /// What was not read may have broken a rule, if it is on an interface that is to be judged.
    fn add_unread_records(&mut self) {
        for (index, (&(interface, what), count)) in self.totals.unread.iter().enumerate() {
            let port = interface.map(|index| &self.router.ports[index as usize]);
            let place = port.map(|port| format!(" on `{}`", port.interface.name)).unwrap_or_default();
            let sentence = format!("{what} are not read, and the capture has {count}{place}");
            if port.is_some_and(|port| port.is_wanted) {
                self.doubts.push(sentence.clone());
            }
            if index < MAX_LISTED {
                self.assumptions.push(sentence);
            }
        }
    }

    fn add_requirements(&mut self) {
        let Router { monitor: Some(monitor), ledger, setup, .. } = self.router else { return };
        let is_on = |rule: &Rule| ledger.tally.severity_of_rule(rule, setup.bus_file.buses.len()).is_some();
        let summary = monitor.summary(&is_on);
        self.requirements = summary.results;
        self.provisional.extend(summary.provisional);
        self.unchecked.extend(summary.unchecked);
        if !self.router.buses.is_empty() {
            self.doubts.extend(summary.doubts);
            return;
        }
        // Why no bus is checked says more than what each requirement has missed.
        self.minor_doubts.extend(summary.doubts);
        for requirement in &mut self.requirements {
            requirement.untried = Some("no frame has been judged".into());
        }
    }

    fn applies(&self, rule: &Rule) -> bool {
        if rule == &EXPECT_UNMET {
            !self.router.ledger.tally.expectations().is_empty()
        } else if rule == &BUS_SILENT {
            self.has_silence_limit || self.unchecked.iter().any(|entry| entry.rule == rule)
        } else {
            shared_rules::RULES.contains(&rule)
                || (self.has_fields && field_rules::RULES.contains(&rule))
                || self.requirements.iter().any(|requirement| requirement.rule == rule)
                || self.protocols.iter().any(|protocol| protocol.all_rules().any(|own| own == rule))
        }
    }

    /// A result for each rule that applies or has a finding.
    fn rule_results(&self) -> Vec<RuleResult> {
        let Router { ledger, definitions, setup, .. } = self.router;
        let protocols: Vec<_> = definitions.iter().map(|definition| definition.protocol).collect();
        let mut results = Vec::new();
        for rule in all_rules(&protocols).chain(setup.bus_file.requirements.rules()) {
            let severity = ledger.tally.severity_of_rule(rule, setup.bus_file.buses.len());
            match ledger.results.iter().find(|result| result.rule == rule) {
                Some(found) => {
                    results.push(RuleResult { severity: severity.max(found.severity), ..found.clone() })
                }
                None if self.applies(rule) => results.push(RuleResult::empty(rule, severity)),
                None => {}
            }
        }
        for found in &ledger.results {
            if !results.iter().any(|result| result.rule == found.rule) {
                results.push(found.clone());
            }
        }
        results
    }

    fn verdict(&self) -> (Verdict, Option<String>) {
        let tally = &self.router.ledger.tally;
        if tally.has_failed || self.provisional.iter().any(|finding| tally.fails(finding)) {
            return (Verdict::Fail, None);
        }
        let minor_doubt = if self.has_judged_bus { None } else { self.minor_doubts.first() };
        match self.doubts.first().or(minor_doubt) {
            Some(doubt) => (Verdict::Inconclusive, Some(doubt.clone())),
            None => (Verdict::Pass, None),
        }
    }
}

pub(super) fn outcome(router: &Router, totals: &Totals, mut findings: Vec<Finding>) -> Outcome {
    let mut account = Account::of(router, totals);
    let (verdict, reason) = account.verdict();
    let rules = account.rule_results();
    findings.sort_by_key(|finding| (finding.frame, finding.serial));
    for finding in &account.provisional {
        let Some(bus) = finding.bus.and_then(|index| account.buses.get_mut(index)) else { continue };
        for lane in &mut bus.lanes {
            lane.findings += u64::from(finding.subjects.binary_search(&lane.subject).is_ok());
        }
    }
    findings.append(&mut account.provisional);
    account
        .unchecked
        .retain(|entry| rules.iter().any(|result| result.rule == entry.rule && result.severity.is_some()));
    let busiest = account.buses.iter().max_by_key(|bus| bus.frames).map(|bus| bus.protocol);
    let own_frames = account.buses.iter().map(|bus| bus.frames).sum();
    Outcome {
        verdict,
        reason,
        protocol: busiest.or(account.protocols.first().copied()),
        fail_on: router.setup.fail_on,
        frames: totals.frames,
        foreign_frames: (totals.frames - totals.left_out).saturating_sub(own_frames),
        dropped_frames: totals.dropped,
        start_ns: totals.start,
        files: router.setup.files.clone(),
        rules,
        findings,
        unchecked: account.unchecked,
        assumptions: account.assumptions,
        expectations: router.ledger.tally.expectations(),
        requirements: account.requirements,
        buses: account.buses,
        coverage: account.coverage,
    }
}
