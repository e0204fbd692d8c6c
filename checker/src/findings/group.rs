//! Puts tallied faults together for people to read: one finding for each cause. It cannot change the verdict.
//!
//! A fault is shown under
//! - the report of an episode that it fell in,
//! - a graver rule that the same frame breaks,
//! - the misplaced frame that it came just after,
//! - the first of those that began with it, or
//! - an earlier breach of the same rule by the same subject.

mod listing;

use std::collections::VecDeque;

use foldhash::HashMap;

use super::breach::Key;
use super::fault::{Fault, FaultId, Hold, MAX_HELD, MAX_REMEMBERED};
use super::ledger::Ledger;
use super::onset::Onset;
use super::tally::Standing;
use crate::measurements::{LEAST_SENDERS, Traffic};
use crate::outcome::{Rule, RuleKind, Severity};
use crate::time::Elapsed;

/// One misplaced frame can break a rule twice: where it is, and where it should be.
const PASSING_OCCURRENCES: u64 = 2;

/// A fault, with those that are shown under it.
#[derive(Clone, Debug)]
pub(super) struct Case {
    pub fault: Fault,
    members: Vec<FaultId>,
    is_group: bool,
    /// It waits until the fold has released so many faults, which are all that it may have to do with.
    waits_for: u64,
}

impl Case {
    fn has(&self, id: FaultId) -> bool {
        self.fault.id == id || self.members.contains(&id)
    }

    /// What fails the run is never hidden under what does not, nor the other way round.
    fn may_hold(&self, other: &Self) -> bool {
        other.fault.is_excused || (!self.fault.is_excused && self.fault.standing == other.fault.standing)
    }

    fn absorb(&mut self, other: Self) {
        if !other.fault.is_excused {
            self.fault.finding.severity = self.fault.finding.severity.max(other.fault.finding.severity);
        }
        if !self.has(other.fault.id) {
            self.fault.finding.absorb(other.fault.finding);
            self.members.push(other.fault.id);
        } else if self.fault.id == other.fault.id {
            self.fault.finding.repeat(other.fault.finding);
        }
        self.members.extend(other.members);
        self.fault.breaches.extend(other.fault.breaches);
    }

    /// Its onset, if it could be in one group with `first`: both are over, or both last and break one rule.
    fn onset_beside(&self, first: &Self) -> Option<Onset> {
        let Fault { breach, finding, is_excused, .. } = &self.fault;
        let onset = breach.onset?;
        let is_over = onset.end.is_some();
        let ends_alike = is_over == first.fault.breach.onset?.end.is_some()
            && (is_over || breach.rule == first.fault.breach.rule);
        let is_other = finding.subject != first.fault.finding.subject;
        (ends_alike && is_other && !is_excused && first.may_hold(self)).then_some(onset)
    }

    /// Whether it is a fault of order or time that came once or twice, from a subject that has sent since.
    fn has_passed(&self, traffic: &Traffic) -> bool {
        let Fault { breach, finding, is_continuation, .. } = &self.fault;
        finding.occurrences <= PASSING_OCCURRENCES
            && !is_continuation
            && breach.kind.is_about_order_or_time()
            && breach.subject.is_none_or(|subject| traffic.last_frame(subject) >= finding.last_frame)
    }

    /// Separate outages stay separate, and so does what names nobody.
    fn may_recur(&self) -> bool {
        let breach = &self.fault.breach;
        let is_outage = breach.kind == RuleKind::Absence || (breach.is_loss && breach.kind != RuleKind::Time);
        !self.is_group
            && !is_outage
            && breach.subject.is_some()
            && self.fault.episode.is_none_or(|kind| !kind.is_outage())
    }
}

/// Where the latest fault with some key is shown.
#[derive(Clone, Copy, Debug)]
struct Shown {
    id: FaultId,
    serial: u64,
    standing: Option<Standing>,
    severity: Severity,
    /// Whether the finding is its own, and whether later faults with its key may join that.
    is_leader: bool,
    may_recur: bool,
    last_round: u64,
}

#[derive(Clone, Debug)]
pub(super) struct Group {
    /// A frame that breaks several of these is shown under the first.
    precedence: Vec<&'static Rule>,
    pub waiting: VecDeque<Case>,
    shown: HashMap<Key, Shown>,
}

impl Group {
    pub fn new(precedence: Vec<&'static Rule>) -> Self {
        Self { precedence, waiting: VecDeque::new(), shown: HashMap::default() }
    }

    pub fn add(&mut self, fault: Fault, waits_for: u64, ledger: &mut Ledger) {
        let mut new = Case { fault, members: Vec::new(), is_group: false, waits_for };
        if !ledger.groups {
            return self.waiting.push_back(new);
        }
        let id = new.fault.id;
        for symptom in self.take(|case| case.fault.cause == Some(id) && new.may_hold(case)) {
            new.absorb(symptom);
        }
        let is_home =
            |case: &Case| new.fault.cause.is_some_and(|cause| case.has(cause)) && case.may_hold(&new);
        match self.waiting.iter().rposition(is_home) {
            Some(index) => self.waiting[index].absorb(new),
            None => self.waiting.push_back(new),
        }
    }

    fn take(&mut self, mut is_meant: impl FnMut(&Case) -> bool) -> Vec<Case> {
        let mut taken = Vec::new();
        let mut index = 0;
        while let Some(case) = self.waiting.get(index) {
            if is_meant(case) {
                taken.extend(self.waiting.remove(index));
            } else {
                index += 1;
            }
        }
        taken
    }

    /// Enters the cases in the ledger that have all they wait for, now that the fold has `released` so many faults.
    pub fn release(&mut self, released: u64, hold: Hold, traffic: &mut Traffic, ledger: &mut Ledger) {
        loop {
            let is_full = self.waiting.len() > MAX_HELD;
            let Some(mut case) = self.waiting.pop_front_if(|case| is_full || case.waits_for <= released)
            else {
                return;
            };
            if let Some(home) = self.earlier_finding(&case, ledger.groups) {
                self.add_to(home, case, traffic, ledger);
                continue;
            }
            // The episode that excuses it is no finding, or its rule is switched off.
            if case.fault.is_excused {
                continue;
            }
            if ledger.groups && case.fault.breach.kind != RuleKind::Link {
                case = self.gather_same_frame(case);
                if let Some(frames) = hold.aftermath() {
                    self.gather_aftermath(&mut case, frames, traffic);
                }
                self.gather_those_that_began_with(&mut case);
            }
            self.enter(case, traffic, ledger);
        }
    }

    /// The finding that already shows an earlier part of a case's fault, or its cause.
    fn earlier_finding(&self, case: &Case, groups: bool) -> Option<Shown> {
        let Fault { id, cause, is_excused, standing, finding, .. } = &case.fault;
        let shown = |id: &FaultId| self.shown.get(&id.key).filter(|shown| shown.id == *id).copied();
        let fits = |shown: &Shown| {
            *is_excused || (shown.standing == *standing && shown.severity >= finding.severity)
        };
        match shown(id) {
            Some(own) if fits(&own) && !is_excused => Some(own),
            _ if groups => cause.as_ref().and_then(shown).filter(fits),
            _ => None,
        }
    }

    fn add_to(&mut self, home: Shown, case: Case, traffic: &mut Traffic, ledger: &mut Ledger) {
        let is_own = home.id == case.fault.id;
        self.remember(&case, Shown { id: case.fault.id, is_leader: home.is_leader && is_own, ..home });
        ledger.list(home.serial, case.fault.breaches);
        let finding = case.fault.finding;
        if !is_own {
            ledger.add_symptom(home.serial, finding);
        } else if home.is_leader {
            traffic.mark(finding.time_ns, finding.occurrences, &[]);
            ledger.repeat(home.serial, finding);
        }
    }

    /// Returns the one that the others are now under.
    fn gather_same_frame(&mut self, first: Case) -> Case {
        let Some(subject) = first.fault.breach.subject else { return first };
        let mut all = self.take(|case| {
            first.may_hold(case)
                && !case.fault.is_excused
                && case.fault.breach.subject == Some(subject)
                && case.fault.breach.rule != first.fault.breach.rule
                && case.fault.first.frame == first.fault.first.frame
        });
        all.insert(0, first);
        let rank = |case: &Case| self.precedence.iter().position(|&rule| rule == case.fault.breach.rule);
        let best = (0..all.len()).min_by_key(|&index| rank(&all[index])).unwrap_or(0);
        let mut leader = all.remove(best);
        for case in all {
            leader.absorb(case);
        }
        leader
    }

    /// Passing trouble is one finding if a misplaced frame is at or near its start, and it goes on with no clean
    /// `frames` between or befalls the same subjects.
    fn gather_aftermath(&mut self, first: &mut Case, frames: u64, traffic: &Traffic) {
        let mut reach = first.fault.last().index + frames;
        let is_misplaced = |case: &Case| {
            let Fault { breach, first, finding, is_excused, .. } = &case.fault;
            breach.kind == RuleKind::Order
                && finding.severity == Severity::Error
                && first.index <= reach
                && !is_excused
        };
        let is_near_one = first.has_passed(traffic) && self.waiting.iter().any(is_misplaced);
        if !is_misplaced(first) && !is_near_one {
            return;
        }
        let mut subjects = first.fault.finding.subjects.clone();
        let aftermath = self.take(|case| {
            let Fault { breach, finding, .. } = &case.fault;
            let is_same_subject = breach.subject.is_some_and(|subject| subjects.contains(&subject));
            let follows = (case.fault.first.index <= reach || is_same_subject)
                && first.may_hold(case)
                && !case.fault.is_excused
                && case.has_passed(traffic)
                && finding.severity <= first.fault.finding.severity;
            if follows {
                reach = reach.max(case.fault.last().index + frames);
                subjects.extend(breach.subject);
            }
            follows
        });
        for case in aftermath {
            first.absorb(case);
        }
    }

    /// Whether so many senders have a fault that began with this one that they must have a cause in common.
    fn is_widespread(&self, first: &Case, own: &Onset) -> bool {
        let mut senders = vec![&first.fault.finding.sender];
        for case in &self.waiting {
            let Some(onset) = case.onset_beside(first) else { continue };
            let sender = &case.fault.finding.sender;
            if own.shared_with(&onset).is_some() && !senders.contains(&sender) {
                senders.push(sender);
            }
            if senders.len() >= LEAST_SENDERS {
                return true;
            }
        }
        false
    }

    /// Those that began together, and ended together if they did, are one finding for each sender, or one in all if
    /// the senders are several. So are several long outages that began close together, as when a supply is switched off.
    fn gather_those_that_began_with(&mut self, first: &mut Case) {
        let Some(own) = first.fault.breach.onset else { return };
        let is_widespread = self.is_widespread(first, &own);
        let leader = &first.fault.finding;
        let onset_of = |case: &Case| {
            let is_kin = is_widespread || case.fault.finding.sender == leader.sender;
            if is_kin { case.onset_beside(first) } else { None }
        };
        let outages =
            self.waiting.iter().filter_map(onset_of).filter(|onset| own.shares_supply_with(onset)).count();
        let mut common = own;
        let others = self.take(|case| {
            let Some(onset) = onset_of(case) else { return false };
            if let Some(shared) = common.shared_with(&onset) {
                common = shared;
                return true;
            }
            outages + 1 >= LEAST_SENDERS && own.shares_supply_with(&onset)
        });
        let finding = &mut first.fault.finding;
        if others.is_empty() {
            if let Some(end) = own.end.filter(|end| end.latest > finding.time_ns) {
                finding.message += &format!(" for {}", Elapsed(end.away));
            }
            return;
        }
        finding.list_itself();
        let mut members: Vec<_> = finding.subject.into_iter().collect();
        for case in others {
            members.extend(case.fault.breach.subject);
            if case.fault.finding.sender != first.fault.finding.sender {
                first.fault.finding.sender = None;
            }
            first.absorb(case);
        }
        let verb =
            common.end.map_or(own.verb.into(), |end| format!("stalled together for {}", Elapsed(end.away)));
        first.fault.finding.word_as_group(members, &verb);
        first.is_group = true;
    }

    /// The finding of an earlier fault that this case is a recurrence of.
    fn recurrence_of(&self, case: &Case) -> Option<Shown> {
        let Fault { id, breach, first, standing, finding, .. } = &case.fault;
        let is_alike = |shown: &&Shown| shown.standing == *standing && shown.severity >= finding.severity;
        let own =
            self.shown.get(&id.key).filter(|shown| shown.is_leader && shown.may_recur && case.may_recur());
        let is_recent = |shown: &&Shown| first.round.saturating_sub(shown.last_round) <= breach.repeat_rounds;
        let anyones =
            if breach.is_shared { self.shown.get(&id.key.for_anyone()).filter(is_recent) } else { None };
        own.or(anyones).filter(is_alike).copied()
    }

    fn enter(&mut self, case: Case, traffic: &mut Traffic, ledger: &mut Ledger) {
        let Fault { id, finding, standing, .. } = &case.fault;
        let earlier = if ledger.groups { self.recurrence_of(&case) } else { None };
        let shown = Shown {
            id: *id,
            serial: earlier.map_or(ledger.next_serial(), |earlier| earlier.serial),
            standing: *standing,
            severity: earlier.map_or(finding.severity, |earlier| earlier.severity),
            is_leader: true,
            may_recur: case.may_recur(),
            last_round: 0,
        };
        self.remember(&case, shown);
        ledger.list(shown.serial, case.fault.breaches);
        let finding = case.fault.finding;
        if earlier.is_some() {
            traffic.mark(finding.time_ns, finding.occurrences, &[]);
            ledger.recur(shown.serial, finding);
        } else {
            let lanes = if case.is_group { &finding.subjects } else { finding.subject.as_slice() };
            traffic.mark(finding.time_ns, finding.occurrences, lanes);
            ledger.enter(finding);
        }
    }

    fn remember(&mut self, case: &Case, shown: Shown) {
        if self.shown.len() >= MAX_REMEMBERED {
            self.shown.clear();
        }
        let shown = Shown { last_round: case.fault.last().round, ..shown };
        for &id in &case.members {
            // A subject's own finding stays the place for its recurrences.
            if !self.shown.get(&id.key).is_some_and(|own| own.is_leader && own.may_recur) {
                self.shown.insert(id.key, Shown { id, is_leader: false, ..shown });
            }
        }
        if case.fault.is_excused {
            return;
        }
        self.shown.insert(shown.id.key, shown);
        if case.fault.breach.is_shared {
            self.shown.insert(shown.id.key.for_anyone(), shown);
        }
    }
}
