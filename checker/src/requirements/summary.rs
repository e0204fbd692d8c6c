//! What there is to tell about the requirements.

use std::collections::BTreeMap;

use super::present::Source;
use super::progress::Progress;
use super::referee::{MAX_PLACES, Score, describe};
use super::view::Signal;
use crate::bus_file::{MAX_KEYS, Machine, Pattern, Requirement, Requirements, Variable};
use crate::number::with_commas;
use crate::outcome::{Finding, RequirementResult, Rule, Unchecked};
use crate::time::{Elapsed, LONGEST_NS};

/// The waits of one requirement that are spelt out.
const SHOWN_WAITS: usize = 8;

#[derive(Default)]
pub(crate) struct Summary {
    pub results: Vec<RequirementResult>,
    pub provisional: Vec<Finding>,
    pub unchecked: Vec<Unchecked>,
    /// What rules out a pass.
    pub doubts: Vec<String>,
}

/// What all requirements share.
pub(super) struct Standing<'a> {
    pub requirements: &'a Requirements,
    pub signals: &'a [Signal],
    pub sources: &'a [Source],
    pub interfaces: &'a [String],
    pub tolerance: i64,
}

impl Standing<'_> {
    pub fn summarise(&self, all: &[Progress], is_on: &dyn Fn(&Rule) -> bool) -> Summary {
        let mut summary = Summary::default();
        for (index, progress) in all.iter().enumerate() {
            let Progress { requirement, score, .. } = progress;
            let mut result = self.result(progress);
            if let Some(name) = self.missing_interface(index)
                && result.untried.is_some()
            {
                result.untried = Some(format!("no bus is checked on `{name}`"));
            }
            let rule = requirement.rule;
            if score.is_too_coarse {
                summary.unchecked.push(Unchecked {
                    rule,
                    reason: self.too_coarse(requirement),
                    interface: None,
                });
            }
            let is_needed = is_on(rule) && !requirement.is_optional;
            let doubt = match (&result.untried, self.missing_interface(index)) {
                _ if is_on(rule) && score.has_overflowed => Some(format!(
                    "has passed a limit of buslint's: {} keys or open waits for a requirement, and {} for a run",
                    with_commas(MAX_KEYS as u64),
                    with_commas(MAX_PLACES as u64)
                )),
                (_, Some(name)) if is_needed => {
                    Some(format!("names the interface `{name}`, which has no bus"))
                }
                (Some(reason), _) if is_needed => Some(format!("was never tried: {reason}")),
                _ => None,
            };
            summary.doubts.extend(doubt.map(|doubt| format!("{} {doubt}", rule.name)));
            summary.results.push(result);
        }
        summary
    }

    /// An interface that is named by the requirement with this index, and is not there.
    fn missing_interface(&self, requirement: usize) -> Option<&str> {
        for (index, interface) in self.requirements.interfaces.iter().enumerate() {
            let is_there = self.sources.iter().any(|source| source.interface == index);
            if interface.named_by.contains(&requirement) && !is_there {
                return Some(&interface.name);
            }
        }
        None
    }

    fn result(&self, progress: &Progress) -> RequirementResult {
        let Progress { requirement, score, .. } = progress;
        let mut result = RequirementResult {
            rule: requirement.rule,
            name: requirement.name.clone(),
            about: requirement.about.clone(),
            optional: requirement.is_optional,
            held: score.held,
            broken: score.broken,
            undecided: score.undecided,
            margin: score.margin.as_ref().map(|margin| margin.shown.clone()),
            untried: (score.held == 0 && score.broken == 0).then(|| self.why_untried(requirement, score)),
            state: None,
            unmade_moves: Vec::new(),
            open_waits: progress.open_waits() as u64,
            waits: Vec::new(),
        };
        if let Pattern::Machine(machine) = &requirement.pattern {
            result.state = state(machine, progress);
            result.unmade_moves = unmade_moves(machine, score);
        }
        if result.open_waits > 0 {
            result.waits = self.waits(progress);
        }
        result
    }

    fn waits(&self, progress: &Progress) -> Vec<String> {
        let mut waits = Vec::new();
        for (key, case) in progress.cases() {
            let Some(pattern) = &case.pattern else { continue };
            for mut wait in pattern.waits(self.interfaces, SHOWN_WAITS - waits.len()) {
                if !key.is_empty() {
                    wait += &format!(
                        ", where {}",
                        describe(progress.requirement.per.iter().zip(key), self.interfaces)
                    );
                }
                waits.push(wait);
            }
            if waits.len() >= SHOWN_WAITS {
                break;
            }
        }
        waits
    }

    fn why_untried(&self, requirement: &Requirement, score: &Score) -> String {
        for index in requirement.signals() {
            if let Variable::Signal { message, signal, .. } = &self.requirements.variables[index]
                && self.signals[index].tick == 0
            {
                return format!("`{message}.{signal}` never came");
            }
        }
        let reason = match &requirement.pattern {
            _ if !score.has_opened => "the scope never opened",
            _ if !score.has_fired => "the trigger never fired",
            _ if score.is_too_coarse => return self.too_coarse(requirement),
            Pattern::Answer(_) | Pattern::Sequence(_) if score.undecided > 0 => {
                "each wait was cut short, by a gap, the scope or the end"
            }
            Pattern::Hold(_) => "its condition was always unknown",
            Pattern::Answer(_) => "no trigger needed an answer, or `same` was always unknown",
            Pattern::Machine(_) => "the machine never moved",
            _ => "nothing followed the first frame",
        };
        reason.into()
    }

    fn too_coarse(&self, requirement: &Requirement) -> String {
        if self.tolerance >= LONGEST_NS {
            return "the capture has no time stamps".into();
        }
        let limit = Elapsed(requirement.shortest_limit().unwrap_or(0));
        format!("a tolerance of {} is too wide to confirm {limit}", Elapsed(self.tolerance))
    }
}

fn state(machine: &Machine, progress: &Progress) -> Option<String> {
    if progress.requirement.per.is_empty() {
        return progress.state().map(|entered| machine.states[entered.state].name.clone());
    }
    let mut counts = BTreeMap::<usize, usize>::new();
    for entered in progress.cases().filter_map(|(_, case)| case.pattern.as_ref()?.state()) {
        *counts.entry(entered.state).or_default() += 1;
    }
    let parts: Vec<_> =
        counts.iter().map(|(&state, count)| format!("{count} {}", machine.states[state].name)).collect();
    (!parts.is_empty()).then(|| parts.join(", "))
}

fn unmade_moves(machine: &Machine, score: &Score) -> Vec<(String, String)> {
    let mut moves = Vec::new();
    for (index, from) in machine.states.iter().enumerate() {
        for to in from.next.iter().copied().chain(from.then.filter(|then| !from.next.contains(then))) {
            if !score.moves.contains(index, to) {
                moves.push((from.name.clone(), machine.states[to].name.clone()));
            }
        }
    }
    moves
}
