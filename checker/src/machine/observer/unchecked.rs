//! The rules that a machine could not decide.

use super::Observer;
use crate::outcome::{Protocol, Rule, Unchecked};
use crate::time::Elapsed;

impl Observer {
    /// Lists rules that were not decided for some frames or senders. A rule keeps its first reason.
    #[cold]
    pub fn unchecked(&mut self, rules: &[&'static Rule], reason: &str) {
        for &rule in rules {
            if !self.unchecked.iter().any(|entry| entry.rule == rule) {
                self.unchecked.push(Unchecked {
                    rule,
                    reason: reason.into(),
                    interface: Some(self.interface),
                });
            }
        }
    }

    /// Lists rules that cannot be decided at all.
    pub fn cannot_judge(&mut self, rules: &[&'static Rule], reason: &str) {
        self.unchecked(rules, reason);
        self.undecidable.extend(rules);
    }

    /// Says why the bus cannot be said to have passed.
    #[cold]
    pub fn doubt(&mut self, reason: String) {
        self.stages.doubt.get_or_insert(reason);
    }

    /// Whether the time stamps can judge `limit`. If not, `rules` cannot be decided.
    pub fn resolves(&mut self, limit: i64, rules: &[&'static Rule]) -> bool {
        let Some(reason) = self.too_coarse_for(limit) else { return true };
        self.cannot_judge(rules, &reason);
        false
    }

    /// Why the time stamps cannot judge `limit`, if they cannot.
    pub fn too_coarse_for(&self, limit: i64) -> Option<String> {
        let tolerance = self.timing.tolerance;
        if self.timing.resolves(limit) {
            None
        } else if !self.clock.timed {
            Some(self.clock.flaw())
        } else if self.clock.uncertainty() < tolerance {
            Some(format!("a `tolerance` of {} is too wide to judge {}", Elapsed(tolerance), Elapsed(limit)))
        } else {
            Some(format!("{}: too coarse to judge {}", self.clock.flaw(), Elapsed(limit)))
        }
    }

    /// Why no rule about order or time could be decided, if none could.
    pub(in crate::machine) fn why_nothing_was_decided(&self, protocol: &Protocol) -> Option<String> {
        let rules: Vec<_> = protocol.rules.iter().filter(|rule| rule.kind.is_about_order_or_time()).collect();
        if !rules.iter().all(|rule| self.undecidable.contains(rule)) {
            return None;
        }
        let first = self.unchecked.iter().find(|entry| rules.contains(&&entry.rule))?;
        Some(format!("no rule about order or time could be decided: {}", first.reason))
    }
}
