//! From the state of a run to an outcome with a verdict.

use super::router::{CheckedBus, MAX_BUSES, Refusal, Router};
use crate::link::unread_link_type;
use crate::machine::Summary;
use crate::outcome::shared_rules::{self, BUS_SILENT, EXPECT_UNMET};
use crate::outcome::{BusView, Coverage, Finding, Outcome, Protocol, Rule, Unchecked, Verdict};
use crate::plural::counted;

/// A bus that was not judged keeps the others from a pass, unless it has fewer frames than this: a few stray
/// frames on a side channel are no bus.
const LEAST_BUS_FRAMES: u64 = 32;
/// The most interfaces that a reason names.
const MAX_NAMED: usize = 16;

/// What is counted of the whole capture.
#[derive(Debug, Default)]
pub(super) struct Totals {
    pub frames: u64,
    /// The frames outside `from` and `to`.
    pub left_out: u64,
    pub dropped: u64,
    pub start: Option<i64>,
    pub notices: Vec<String>,
    pub unfinished: Option<String>,
}

/// What the buses have to tell, put together.
#[derive(Default)]
struct Collected {
    buses: Vec<BusView>,
    protocols: Vec<&'static Protocol>,
    provisional: Vec<Finding>,
    unchecked: Vec<Unchecked>,
    assumptions: Vec<String>,
    coverage: Coverage,
    /// What rules out a pass, and what does so only if no bus at all was judged.
    doubts: Vec<String>,
    minor_doubts: Vec<String>,
    judged_buses: usize,
    has_silence: bool,
    has_several_interfaces: bool,
}

impl Collected {
    fn prefix(&self, router: &Router, interface: u32) -> String {
        let name = &router.ports[interface as usize].link.interface.name;
        if self.has_several_interfaces { format!("{name}: ") } else { String::new() }
    }

    fn add_bus(
        &mut self,
        router: &Router,
        CheckedBus { check, plan, interface, .. }: &CheckedBus,
        is_learning: bool,
    ) {
        let Summary { view, unchecked, provisional, overflow, shortfall, misfit, layers } =
            check.summary(&router.ledger);
        let (prefix, interface) = (self.prefix(router, *interface), Some(*interface));
        // A run that fails shows no reason, and yet the layout is the first thing to look at.
        if router.ledger.results().iter().any(|result| result.failing > 0) {
            self.assumptions.extend(misfit.map(|misfit| format!("{prefix}{misfit}")));
        }
        if let Some(reason) = overflow {
            self.doubt(view.protocol, interface, &prefix, &reason, u64::MAX);
        }
        match if is_learning { Some("still learning the bus".into()) } else { shortfall } {
            Some(reason) => {
                self.unchecked.extend(unchecked.into_iter().filter(|_| view.synchronised && !is_learning));
                self.doubt(view.protocol, interface, &prefix, &reason, view.frames);
            }
            None => {
                self.judged_buses += 1;
                self.unchecked.extend(unchecked);
            }
        }
        self.has_silence |= plan.bus.silence_ns().is_some();
        self.protocols.push(view.protocol);
        for (layer, assumption) in layers {
            self.protocols.push(layer);
            self.assumptions.extend(assumption.map(|assumption| format!("{prefix}{assumption}")));
        }
        self.provisional.extend(provisional.into_iter().filter(|_| !is_learning));
        self.assumptions.extend(plan.assumptions.iter().map(|assumption| format!("{prefix}{assumption}")));
        self.coverage.add(&view.coverage);
        self.buses.push(BusView { learning: is_learning, ..view });
    }

    fn add_refusal(&mut self, router: &Router, Refusal { candidate, reason, frames }: &Refusal) {
        let (protocol, prefix) = (candidate.definition.protocol, self.prefix(router, candidate.interface));
        self.protocols.push(protocol);
        self.coverage.frames += frames;
        self.doubt(protocol, Some(candidate.interface), &prefix, reason, *frames);
    }

    /// Notes why a bus of so many frames cannot be said to have passed any rule.
    fn doubt(
        &mut self,
        protocol: &Protocol,
        interface: Option<u32>,
        prefix: &str,
        reason: &str,
        frames: u64,
    ) {
        for rule in protocol.all_rules() {
            if !self.unchecked.iter().any(|entry| entry.rule == rule && entry.interface == interface) {
                self.unchecked.push(Unchecked { rule, reason: reason.into(), interface });
            }
        }
        let doubts = if frames < LEAST_BUS_FRAMES { &mut self.minor_doubts } else { &mut self.doubts };
        doubts.push(format!("{prefix}{reason}"));
    }

    fn applies(&self, rule: &Rule, has_expectations: bool) -> bool {
        if rule == &EXPECT_UNMET {
            has_expectations
        } else if rule == &BUS_SILENT {
            self.has_silence || self.unchecked.iter().any(|entry| entry.rule == rule)
        } else {
            shared_rules::RULES.contains(&rule)
                || self.protocols.iter().any(|protocol| protocol.all_rules().any(|own| own == rule))
        }
    }
}

fn collect(router: &Router, totals: &Totals) -> Collected {
    let preview = router.preview();
    let routers = || std::iter::once(router).chain(&preview);
    let checked = routers().flat_map(|it| &it.buses).map(|bus| bus.interface);
    let mut interfaces =
        checked.chain(routers().flat_map(|it| &it.refusals).map(|it| it.candidate.interface));
    let first = interfaces.next();
    let mut all = Collected {
        assumptions: totals.notices.clone(),
        has_several_interfaces: interfaces.any(|interface| Some(interface) != first),
        ..Collected::default()
    };
    router.buses.iter().for_each(|bus| all.add_bus(router, bus, false));
    router.refusals.iter().for_each(|refusal| all.add_refusal(router, refusal));
    if let Some(preview) = &preview {
        let is_new = |interface: u32, protocol: &Protocol| {
            !router.ports[interface as usize]
                .buses
                .iter()
                .any(|&bus| router.buses[bus].plan.bus.protocol == protocol)
        };
        let buses = preview.buses.iter().filter(|bus| is_new(bus.interface, bus.plan.bus.protocol));
        buses.for_each(|bus| all.add_bus(preview, bus, true));
        let refusals = preview
            .refusals
            .iter()
            .filter(|it| is_new(it.candidate.interface, it.candidate.definition.protocol));
        refusals.for_each(|refusal| all.add_refusal(preview, refusal));
    }
    let asked_for =
        router.setup.bus_file.buses.first().map(|bus| bus.protocol).or(router.setup.hints.protocol);
    let unused = router.ports.iter().filter(|port| port.is_wanted && port.buses.is_empty());
    let unread = unused.filter_map(|port| unread_link_type(&port.link.interface)).take(MAX_NAMED);
    if all.protocols.is_empty() {
        let reasons: Vec<_> = [why_no_bus(router, totals, asked_for)].into_iter().chain(unread).collect();
        let reason = reasons.join("; ");
        match asked_for {
            Some(protocol) => all.doubt(protocol, None, "", &reason, 0),
            None => all.doubts.push(reason),
        }
    } else {
        all.assumptions.extend(unread);
        let other = router.other_protocol.filter(|other| !all.protocols.contains(other));
        all.assumptions.extend(other.filter(|_| router.setup.bus_file.buses.first().is_some()).map(
            |other| {
                format!(
                    "other frames look like {}, and were not checked: the bus file is not theirs",
                    other.title
                )
            },
        ));
    }
    for name in router.setup.redundant_buses() {
        if !all.buses.iter().any(|bus| bus.interface_name.eq_ignore_ascii_case(name)) {
            all.doubts.push(format!("the bus file lists the bus `{name}`, and no frame is from it"));
        }
    }
    all.doubts.extend(totals.unfinished.clone());
    if router.has_too_many_buses {
        all.doubts.push(format!("only the first {MAX_BUSES} buses were checked"));
    }
    for (channel, _) in &router.setup.hints.channel_dbcs {
        if !router.ports.iter().any(|port| port.link.interface.name.eq_ignore_ascii_case(channel)) {
            all.assumptions.push(format!("there is no channel `{channel}`, so its DBC was not used"));
        }
    }
    if totals.left_out > 0 {
        all.assumptions.push(format!("the chosen range left out {}", counted(totals.left_out, "frame")));
    }
    all.protocols.extend(asked_for);
    all
}

pub(super) fn outcome(router: &Router, totals: &Totals, mut findings: Vec<Finding>) -> Outcome {
    let (mut all, ledger) = (collect(router, totals), &router.ledger);
    let has_failed = ledger.results().iter().any(|result| result.failing > 0)
        || all.provisional.iter().any(|finding| ledger.policy.fails(finding));
    let reason = all.doubts.first().or(all.minor_doubts.first().filter(|_| all.judged_buses == 0)).cloned();
    findings.sort_by_key(|finding| (finding.frame, finding.serial));
    findings.append(&mut all.provisional);

    let expectations = ledger.expectations();
    let results = ledger.results().iter();
    let rules: Vec<_> = results
        .filter(|it| it.findings > 0 || all.applies(it.rule, !expectations.is_empty()))
        .cloned()
        .collect();
    all.unchecked
        .retain(|entry| rules.iter().any(|result| result.rule == entry.rule && result.severity.is_some()));
    let busiest = all.buses.iter().max_by_key(|bus| bus.frames).map(|bus| bus.protocol);
    Outcome {
        verdict: match (has_failed, &reason) {
            (true, _) => Verdict::Fail,
            (false, Some(_)) => Verdict::Inconclusive,
            (false, None) => Verdict::Pass,
        },
        reason: reason.filter(|_| !has_failed),
        protocol: busiest.or(all.protocols.first().copied()),
        fail_on: router.setup.fail_on,
        frames: totals.frames,
        foreign_frames: (totals.frames - totals.left_out)
            .saturating_sub(all.buses.iter().map(|bus| bus.frames).sum()),
        dropped_frames: totals.dropped,
        start_ns: totals.start,
        rules,
        findings,
        unchecked: all.unchecked,
        assumptions: all.assumptions,
        expectations,
        buses: all.buses,
        coverage: all.coverage,
    }
}

fn why_no_bus(router: &Router, totals: &Totals, asked_for: Option<&Protocol>) -> String {
    let missing_interface =
        router.setup.interface().filter(|_| router.ports.iter().all(|port| !port.is_wanted));
    if totals.frames == 0 {
        "there are no frames".into()
    } else if totals.frames == totals.left_out {
        "no frame is in the chosen range".into()
    } else if let Some(name) = missing_interface {
        let names: Vec<_> =
            router.ports.iter().take(MAX_NAMED).map(|port| &*port.link.interface.name).collect();
        format!("there is no interface `{name}`, only: {}", names.join(", "))
    } else if let Some(protocol) = asked_for {
        let hint = router.other_protocol.map(|other| format!("; some look like {}", other.name));
        format!("no frame is of this {} bus{}", protocol.name, hint.unwrap_or_default())
    } else {
        "no frame is of a protocol that buslint knows; a changed layout needs a bus file".into()
    }
}
