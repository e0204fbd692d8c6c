//! The baseline of a protocol whose values depend on each other: one window's draft is taken whole.

use super::definition::Definition;
use super::learn::{learn_draft, validate};
use super::trial::breaches;
use crate::bus_file::Bus;
use crate::learning::{Baseline, Draft, Window};

/// Each is tried on every window, which takes as long as a check.
const MAX_DRAFTS: usize = 8;

struct Tried {
    draft: Draft,
    bus: Bus,
    run: usize,
    breaches: u64,
}

pub(super) struct BestDraft {
    definition: &'static Definition,
    drafts: Vec<Tried>,
    /// Why the first window that gave none did not.
    failure: Option<String>,
}

impl BestDraft {
    pub fn new(definition: &'static Definition) -> Self {
        Self { definition, drafts: Vec::new(), failure: None }
    }

    fn breaches(&self, tried: &Tried, window: &Window<'_>) -> u64 {
        let mut bus = tried.bus.clone();
        bus.interface = None;
        breaches(self.definition, bus, &window.sample, usize::MAX)
    }
}

impl Baseline for BestDraft {
    fn propose(&mut self, window: &Window<'_>) {
        let is_explained = self.drafts.last().is_some_and(|last| self.breaches(last, window) == 0);
        if is_explained || self.drafts.len() >= MAX_DRAFTS {
            return;
        }
        let sample = &window.sample;
        let learnt = learn_draft(self.definition, sample)
            .and_then(|draft| validate(self.definition, draft, sample.hints, sample.outline, 0));
        match learnt {
            Ok(it) => self.drafts.push(Tried { draft: it.draft, bus: it.bus, run: window.run, breaches: 0 }),
            Err(cause) => self.failure = self.failure.take().or(Some(cause)),
        }
    }

    fn test(&mut self, window: &Window<'_>) {
        if self.drafts.len() > 1 {
            for index in 0..self.drafts.len() {
                self.drafts[index].breaches += self.breaches(&self.drafts[index], window);
            }
        }
    }

    fn draft(self: Box<Self>, runs: &[String]) -> Result<Draft, String> {
        let Some(mut best) = self.drafts.into_iter().min_by_key(|tried| tried.breaches) else {
            return Err(self.failure.unwrap_or_default());
        };
        if runs.len() > 1 {
            best.draft
                .notes
                .assume(format!("the values that {} gives fit all the runs best", runs[best.run]));
        }
        Ok(best.draft)
    }
}
