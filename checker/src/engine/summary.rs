//! From the engine's state to an outcome with a verdict.

use super::channel::{Channel, State};
use super::plan::Refusal;
use super::{Engine, MAX_BUSES};
use crate::ledger::Ledger;
use crate::rule::{BUS_SILENT, EXPECT_UNMET};
use crate::{BusView, Finding, Outcome, Protocol, Rule, Unchecked, Verdict};

/// What the channels have to tell.
#[derive(Default)]
struct Accounts {
    buses: Vec<BusView>,
    protocols: Vec<&'static Protocol>,
    provisional: Vec<Finding>,
    unchecked: Vec<Unchecked>,
    assumptions: Vec<String>,
    /// Why a bus was not checked at all.
    failures: Vec<String>,
    overflows: Vec<String>,
    checked: usize,
    has_silence: bool,
}

impl Accounts {
    fn add(&mut self, channel: &Channel, state: &State, ledger: &Ledger, prefix: &str) {
        let interface = Some(channel.interface.index);
        let learning = matches!(channel.state, State::Gathering(_));
        match state {
            State::Checking { observer, plan } => {
                let account = observer.account(ledger);
                let protocol = plan.bus.protocol;
                let failure =
                    if learning { Some("still learning the bus".into()) } else { account.never_synchronised };
                match failure {
                    Some(reason) => self.fail(protocol, interface, &reason, prefix),
                    None => {
                        self.checked += 1;
                        self.unchecked.extend(account.unchecked);
                    }
                }
                if let Some(reason) = account.overflow {
                    self.leave_unchecked(protocol, interface, &reason);
                    self.overflows.push(format!("{prefix}{reason}"));
                }
                self.has_silence |= plan.bus.silence_ns().is_some();
                self.protocols.push(protocol);
                self.provisional.extend(account.provisional);
                self.assumptions
                    .extend(plan.assumptions.iter().map(|assumption| format!("{prefix}{assumption}")));
                self.buses.push(BusView { learning, ..account.view });
            }
            State::Refused(Refusal { protocol, reason }) => {
                self.protocols.push(protocol);
                self.fail(protocol, interface, reason, prefix);
            }
            _ => {}
        }
    }

    fn fail(&mut self, protocol: &Protocol, interface: Option<u32>, reason: &str, prefix: &str) {
        self.leave_unchecked(protocol, interface, reason);
        self.failures.push(format!("{prefix}{reason}"));
    }

    fn leave_unchecked(&mut self, protocol: &Protocol, interface: Option<u32>, reason: &str) {
        self.unchecked.extend(protocol.all_rules().map(|rule| Unchecked {
            rule,
            reason: reason.into(),
            interface,
        }));
    }
}

impl Engine {
    pub(super) fn outcome(&self, mut findings: Vec<Finding>) -> Outcome {
        let mut accounts = Accounts { assumptions: self.notices.clone(), ..Accounts::default() };
        for channel in self.buses.iter().map(|&index| &self.channels[index]) {
            let prefix =
                if self.buses.len() > 1 { format!("{}: ", channel.interface.name) } else { String::new() };
            // A trial on what has come so far lets a screen show the bus while it is still being learnt.
            let mut scratch = Ledger::new(&self.setup);
            let trial = channel.after_gathering(&self.setup, &mut scratch);
            accounts.add(channel, trial.as_ref().unwrap_or(&channel.state), &self.ledger, &prefix);
        }
        let asked_for = self.setup.bus.as_ref().map(|bus| bus.protocol).or(self.setup.hints.protocol);
        if self.buses.is_empty() {
            let reason = self.why_no_bus(asked_for);
            asked_for.inspect(|protocol| accounts.leave_unchecked(protocol, None, &reason));
            accounts.failures.push(reason);
        }
        if self.has_too_many_buses {
            accounts.overflows.push(format!("only the first {MAX_BUSES} interfaces with a bus were checked"));
        }
        if self.left_out > 0 {
            accounts
                .assumptions
                .push(format!("{} frames outside the chosen range were left out", self.left_out));
        }
        accounts.protocols.extend(asked_for);

        let fails = |finding: &Finding| finding.severity >= self.setup.fail_on && !finding.wanted;
        let failed = self.ledger.results().iter().any(|result| result.failing > 0)
            || accounts.provisional.iter().any(fails);
        let reason = accounts
            .overflows
            .first()
            .or(accounts.failures.first().filter(|_| accounts.checked == 0))
            .cloned();
        let verdict = match (failed, &reason) {
            (true, _) => Verdict::Fail,
            (false, Some(_)) => Verdict::Inconclusive,
            (false, None) => Verdict::Pass,
        };
        findings.sort_by_key(|finding| (finding.frame, finding.serial));
        findings.append(&mut accounts.provisional);

        let expectations = self.ledger.expectations();
        let applies = |rule: &Rule| {
            if rule == &EXPECT_UNMET {
                !expectations.is_empty()
            } else if rule == &BUS_SILENT {
                accounts.has_silence || accounts.unchecked.iter().any(|entry| entry.rule == rule)
            } else {
                Rule::shared().contains(&rule)
                    || accounts.protocols.iter().any(|protocol| protocol.all_rules().any(|own| own == rule))
            }
        };
        let rules: Vec<_> = self
            .ledger
            .results()
            .iter()
            .filter(|result| result.findings > 0 || applies(result.rule))
            .cloned()
            .collect();
        accounts.unchecked.retain(|entry| {
            rules.iter().any(|result| result.rule == entry.rule && result.severity.is_some())
        });
        let busiest = accounts.buses.iter().max_by_key(|bus| bus.frames).map(|bus| bus.protocol);
        Outcome {
            verdict,
            reason: reason.filter(|_| !failed),
            protocol: busiest.or(accounts.protocols.first().copied()),
            fail_on: self.setup.fail_on,
            frames: self.frames,
            foreign_frames: (self.frames - self.left_out)
                .saturating_sub(accounts.buses.iter().map(|bus| bus.frames).sum()),
            dropped_frames: self.dropped,
            start_ns: self.start,
            rules,
            findings,
            unchecked: accounts.unchecked,
            assumptions: accounts.assumptions,
            expectations,
            buses: accounts.buses,
        }
    }

    fn why_no_bus(&self, asked_for: Option<&Protocol>) -> String {
        let is_ignored = |channel: &Channel| matches!(channel.state, State::Ignored);
        if self.frames == 0 {
            "there are no frames".into()
        } else if self.frames == self.left_out {
            "no frame is in the chosen range".into()
        } else if let Some(name) = self.setup.interface().filter(|_| self.channels.iter().all(is_ignored)) {
            let names: Vec<_> =
                self.channels.iter().take(16).map(|channel| &*channel.interface.name).collect();
            format!("there is no interface `{name}`, only: {}", names.join(", "))
        } else if let Some(protocol) = asked_for {
            let hint = self
                .other_protocol
                .map(|other| format!("; some look like {}", other.name))
                .unwrap_or_default();
            format!("no frame is of this {} bus{hint}", protocol.name)
        } else {
            "no frame is of a protocol that buslint knows; a changed layout needs a bus file".into()
        }
    }
}
