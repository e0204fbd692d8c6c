//! The run's findings: counted exactly, and kept within bounds.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::breach::{Breach, Key};
use super::place::{Moment, Place};
use super::tally::{Standing, Tally};
use super::wording::{Names, Wording};
use crate::outcome::{Breaches, Finding, Rule, RuleResult};

/// The findings of each rule that keep all their frames.
const WIDE_FINDINGS: u64 = 20;
/// The frames up to its own that any other finding keeps.
const NARROW_CONTEXT: usize = 5;
/// The findings that a snapshot shows.
const LATEST: usize = 256;
/// The most new findings that wait to be taken.
const MAX_NEW: usize = 65_536;

#[derive(Clone, Debug)]
pub(crate) struct Ledger {
    pub tally: Tally,
    pub(super) groups: bool,
    max_findings: u64,
    is_watched: bool,
    /// One for each rule that has a finding.
    pub results: Vec<RuleResult>,
    /// Both in order of serial. `overflow` has the latest of those past `max_findings`, for the screen.
    pub kept: Vec<Finding>,
    overflow: VecDeque<Finding>,
    pub new: Vec<Finding>,
    pub lists_breaches: bool,
    /// Those that wait to be taken.
    pub breaches: Vec<Breaches>,
    serial: u64,
    /// The faults of the whole capture.
    of_capture: HashMap<Key, Entry>,
}

/// A fault that has been counted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    /// Its finding's, unless its rule is off or it is a symptom.
    serial: Option<u64>,
    /// That of the finding which it is shown under, if it is a symptom.
    cause: Option<u64>,
    /// Whether it is expected or allowed.
    pub is_accepted: bool,
}

impl Ledger {
    pub fn new(tally: Tally, groups: bool, max_findings: u64, is_watched: bool) -> Self {
        Self {
            tally,
            groups,
            max_findings,
            is_watched,
            results: Vec::new(),
            kept: Vec::new(),
            overflow: VecDeque::new(),
            new: Vec::new(),
            lists_breaches: false,
            breaches: Vec::new(),
            serial: 0,
            of_capture: HashMap::default(),
        }
    }

    fn result_mut(&mut self, rule: &'static Rule) -> &mut RuleResult {
        let index = self.results.iter().position(|result| result.rule == rule).unwrap_or(self.results.len());
        if index == self.results.len() {
            self.results.push(RuleResult::empty(rule, None));
        }
        &mut self.results[index]
    }

    pub(super) fn next_serial(&self) -> u64 {
        self.serial + 1
    }

    pub(super) fn enter(&mut self, mut finding: Finding) {
        self.serial += 1;
        finding.serial = self.serial;
        let fails = self.tally.fails(&finding);
        let result = self.result_mut(finding.rule);
        result.findings += 1;
        result.occurrences += finding.occurrences;
        result.failing += u64::from(fails);
        result.by_severity[finding.severity as usize] += u64::from(finding.allowed.is_none());
        result.severity = result.severity.max(Some(finding.severity));
        let count = result.findings;
        if count > WIDE_FINDINGS {
            finding.context.retain(|mark| mark.frame <= finding.frame);
            finding.context = finding.context.split_off(finding.context.len().saturating_sub(NARROW_CONTEXT));
        }
        self.announce(&finding);
        if count <= self.max_findings {
            self.kept.push(finding);
        } else if self.is_watched {
            if self.overflow.len() == LATEST {
                self.overflow.pop_front();
            }
            self.overflow.push_back(finding);
        }
    }

    /// Takes a breach by the whole capture, which nothing can excuse. All its repeats are one fault.
    pub fn report(&mut self, breach: Breach, moment: Moment, message: String) {
        let place = Place { moment, context: Vec::new() };
        match self.of_capture.get(&breach.key()) {
            Some(&entry) => self.count_again(&breach, entry, moment.frame),
            None => {
                let entry = self
                    .count(&breach, Wording::new(message).into_finding(&breach, place, &Names::default()));
                self.of_capture.insert(breach.key(), entry);
            }
        }
    }

    /// Counts and enters a fault that nothing can excuse.
    pub fn count(&mut self, breach: &Breach, mut finding: Finding) -> Entry {
        let standing = self.tally.count(breach);
        if standing == Standing::Off {
            return Entry { serial: None, cause: None, is_accepted: false };
        }
        self.tally.grade(&mut finding, breach, standing);
        self.enter(finding);
        Entry { serial: Some(self.serial), cause: None, is_accepted: standing != Standing::Counted }
    }

    /// The same for one that follows from the `cause`, and is shown under that if both fail the run alike.
    pub fn count_under(&mut self, cause: Entry, breach: &Breach, mut finding: Finding) -> Entry {
        let severity = self.tally.severity(breach);
        let is_alike = self.groups && !cause.is_accepted && !self.tally.accepts(breach);
        let home = cause
            .serial
            .filter(|&serial| is_alike && self.find(serial).is_some_and(|it| it.severity >= severity));
        let Some(serial) = home else { return self.count(breach, finding) };
        let standing = self.tally.count(breach);
        self.tally.grade(&mut finding, breach, standing);
        self.list_one(serial, breach, finding.frame, Some(&finding));
        self.add_symptom(serial, finding);
        Entry { serial: None, cause: Some(serial), is_accepted: false }
    }

    /// Such a fault has occurred again, on this frame.
    pub fn count_again(&mut self, breach: &Breach, entry: Entry, frame: u64) {
        if let Some(serial) = entry.serial.or(entry.cause) {
            self.list_one(serial, breach, frame, None);
        }
        let Some(serial) = entry.serial else { return };
        self.result_mut(breach.rule).occurrences += 1;
        if let Some(finding) = self.find(serial) {
            finding.occurrences += 1;
            finding.last_frame = finding.last_frame.max(frame);
        }
    }

    /// Says that the finding with this serial stands for these breaches.
    pub(super) fn list(&mut self, serial: u64, breaches: Vec<Breaches>) {
        self.breaches.extend(breaches.into_iter().map(|breaches| Breaches { serial, ..breaches }));
    }

    fn list_one(&mut self, serial: u64, breach: &Breach, frame: u64, finding: Option<&Finding>) {
        if self.lists_breaches {
            self.list(serial, vec![breach.on_frames(vec![frame], finding.map(Finding::words))]);
        }
    }

    /// One with the same terms and no findings, to try what would be found.
    pub fn scratch(&self) -> Self {
        Self { serial: self.serial, ..Self::new(self.tally.clone(), self.groups, self.max_findings, true) }
    }

    /// Adds later occurrences of a lasting fault to its finding.
    pub(super) fn repeat(&mut self, serial: u64, later: Finding) {
        self.result_mut(later.rule).occurrences += later.occurrences;
        if let Some(finding) = self.find(serial) {
            finding.repeat(later);
        }
    }

    /// The same for a fault that has come back, which is news and is listed.
    pub(super) fn recur(&mut self, serial: u64, mut later: Finding) {
        later.serial = serial;
        self.announce(&later);
        later.list_itself();
        self.repeat(serial, later);
    }

    pub(super) fn add_symptom(&mut self, serial: u64, symptom: Finding) {
        if let Some(finding) = self.find(serial) {
            finding.absorb(symptom);
        }
    }

    fn find(&mut self, serial: u64) -> Option<&mut Finding> {
        if let Ok(index) = self.kept.binary_search_by_key(&serial, |finding| finding.serial) {
            return self.kept.get_mut(index);
        }
        let index = self.overflow.binary_search_by_key(&serial, |finding| finding.serial).ok()?;
        self.overflow.get_mut(index)
    }

    /// Shows a finding to those who watch the run.
    pub fn announce(&mut self, finding: &Finding) {
        if self.is_watched && self.new.len() < MAX_NEW {
            self.new.push(finding.clone());
        }
    }

    pub fn latest(&self) -> Vec<Finding> {
        let mut latest: Vec<_> = self.kept.iter().rev().take(LATEST).chain(&self.overflow).collect();
        latest.sort_unstable_by_key(|finding| std::cmp::Reverse(finding.serial));
        latest.into_iter().take(LATEST).cloned().collect()
    }
}
