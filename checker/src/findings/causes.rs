//! Holds one bus's violations for a bounded time, and lets out one finding for each cause.
//!
//! While a violation is held, it can turn out to be
//! - a repeat of a lasting fault,
//! - a lesser rule that the same frame breaks,
//! - within the scope of a cause that a machine has named,
//! - part of a restart, or of the aftermath of a misplaced frame, or
//! - one of a group that began together.

mod gathering;

use std::collections::VecDeque;

use foldhash::HashMap;

use super::ledger::Ledger;
use super::violation::{Key, Moment, Violation};
use crate::outcome::{Finding, Protocol, Subject};

/// The most violations that are held. Past this, the oldest are let out early.
const MAX_HELD: usize = 1024;
/// The most frames for which one is held, in case rounds or time stand still.
const MAX_HELD_FRAMES: u64 = 65_536;
/// Past this many lasting faults at once, all start afresh.
const MAX_LASTING: usize = 100_000;
/// Even a poor recorder hardly loses one sender's frame so many times running.
const LASTING_LOSSES: u64 = 4;

/// How long a violation waits for an explanation.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Hold {
    /// Until so many more rounds have begun.
    Rounds(u64),
    /// Until so many more frames have come, any of which may still feel it.
    Queue(u64),
    Time(i64),
}

#[derive(Debug)]
struct Held {
    violation: Violation,
    finding: Finding,
    first: Moment,
    /// When it was last raised, from which its scope and its repeats are counted.
    latest: Moment,
    /// The serial of the finding that it repeats, if that has been let out already.
    continues: Option<u64>,
    is_closed: bool,
    is_announced: bool,
    /// For a suspected restart: how many symptoms there must be for it to stand.
    witnesses: Option<usize>,
}

impl Held {
    fn is_in_scope(&self, now: Moment) -> bool {
        self.violation.scope.is_some_and(|scope| {
            now.index <= self.latest.index.saturating_add(scope.frames)
                || now.round < self.latest.round.saturating_add(scope.rounds)
                || scope.times.is_some_and(|(from, until)| (from..=until).contains(&now.time))
        })
    }

    fn set_loss(&mut self, is_loss: bool) {
        (self.violation.is_loss, self.finding.is_loss) = (is_loss, is_loss);
    }

    fn is_visible(&self) -> bool {
        self.continues.is_none() && self.witnesses.is_none()
    }
}

#[derive(Debug)]
enum Amendment {
    /// Words to add, if the finding is on this frame.
    Words(u64, String),
    Symptom(Box<Finding>),
}

/// A fault that has been let out and may come again.
#[derive(Debug)]
struct Lasting {
    serial: u64,
    round: u64,
    is_loss: bool,
}

#[derive(Debug)]
pub(crate) struct Causes {
    protocol: &'static Protocol,
    pub hold: Hold,
    /// Oldest first. Those that are certain go to the front, to be let out at once.
    held: VecDeque<Held>,
    lasting: HashMap<Key, Lasting>,
    /// For findings that have been let out, by serial.
    amendments: Vec<(u64, Amendment)>,
}

impl Causes {
    pub fn new(protocol: &'static Protocol) -> Self {
        Self {
            protocol,
            // The rest of this round, and a whole one more.
            hold: Hold::Rounds(2),
            held: VecDeque::new(),
            lasting: HashMap::default(),
            amendments: Vec::new(),
        }
    }

    /// Whether anything is due to be let out, or was raised within the last `frames` frames.
    #[inline]
    pub fn needs_attention(&self, now: impl FnOnce() -> Moment, frames: u64) -> bool {
        let is_due = |(first, last): (&Held, &Held)| {
            let now = now();
            now.index <= last.latest.index + frames || !self.must_wait(first, now)
        };
        !self.amendments.is_empty() || self.held.front().zip(self.held.back()).is_some_and(is_due)
    }

    /// Counts a violation that sits at `at` and is raised `now`, if it repeats one that is held.
    pub fn repeat(&mut self, violation: &Violation, at: Moment, now: Moment) -> bool {
        if self.repeated(violation, at).is_none() {
            return false;
        }
        let symptoms = self.take_explained(violation, at);
        let Some(held) = self.repeated(violation, at).map(|index| &mut self.held[index]) else {
            return false;
        };
        (held.finding.occurrences, held.finding.last_frame) = (held.finding.occurrences + 1, at.frame);
        (held.latest, held.violation.scope) = (now, violation.scope);
        held.set_loss(
            held.violation.is_loss && violation.is_loss && held.finding.occurrences < LASTING_LOSSES,
        );
        symptoms.into_iter().for_each(|symptom| held.finding.absorb(symptom));
        true
    }

    /// Takes any other violation.
    pub fn raise(&mut self, violation: Violation, at: Moment, now: Moment, mut finding: Finding) {
        self.take_explained(&violation, at).into_iter().for_each(|symptom| finding.absorb(symptom));
        self.place(self.new_entry(violation, at, now, finding), now);
    }

    /// Holds a restart, which stands only if it has `witnesses` symptoms and their subjects come back.
    pub fn suspect_restart(&mut self, violation: Violation, now: Moment, finding: Finding, witnesses: usize) {
        let index =
            self.held.iter().position(|held| held.first.frame == now.frame && !held.violation.is_certain);
        let restart = Held { witnesses: Some(witnesses), ..self.new_entry(violation, now, now, finding) };
        self.held.insert(index.unwrap_or(self.held.len()), restart);
    }

    fn new_entry(&self, violation: Violation, first: Moment, latest: Moment, finding: Finding) -> Held {
        let continues = self.continued(&violation, first.round);
        let is_disorder = violation.is(self.protocol.disorder_rules);
        Held {
            violation: Violation { is_disorder, ..violation },
            finding,
            first,
            latest,
            continues,
            is_closed: false,
            is_announced: false,
            witnesses: None,
        }
    }

    fn continued(&self, violation: &Violation, round: u64) -> Option<u64> {
        let lasting = self.lasting.get(&violation.key()).filter(|_| !violation.is_fresh)?;
        // A loss may yet be put down to the recorder, and would take a worse fault with it.
        let is_worse = lasting.is_loss && !violation.is_loss;
        (round.saturating_sub(lasting.round) <= violation.repeat_rounds && !is_worse)
            .then_some(lasting.serial)
    }

    /// The held violation that this one repeats.
    fn repeated(&self, violation: &Violation, at: Moment) -> Option<usize> {
        self.held.iter().rposition(|held| {
            held.violation.key() == violation.key()
                && !held.is_closed
                && !violation.is_fresh
                && at.round.saturating_sub(held.latest.round) <= violation.repeat_rounds
        })
    }

    pub fn is_repeat(&self, violation: &Violation, now: Moment) -> bool {
        self.repeated(violation, now).is_some() || self.continued(violation, now.round).is_some()
    }

    /// Takes out the held violations that a new cause explains.
    fn take_explained(&mut self, cause: &Violation, at: Moment) -> Vec<Finding> {
        let Some(scope) = cause.scope else { return Vec::new() };
        let since = scope.since.unwrap_or(at.frame);
        self.take(|held| {
            held.first.frame >= since
                && held.violation.key() != cause.key()
                && scope.includes(&held.violation, held.first.time)
        })
    }

    fn take(&mut self, mut is_meant: impl FnMut(&Held) -> bool) -> Vec<Finding> {
        let mut taken = Vec::new();
        self.held.retain(|held| {
            let is_taken = held.witnesses.is_none() && !held.violation.is_certain && is_meant(held);
            taken.extend(is_taken.then(|| held.finding.clone()));
            !is_taken
        });
        taken
    }

    /// Puts a new violation under its cause, or holds it.
    fn place(&mut self, mut new: Held, now: Moment) {
        if new.violation.is_certain {
            let index = self.held.iter().take_while(|held| held.violation.is_certain).count();
            return self.held.insert(index, new);
        }
        // A layer knows more about a frame than the protocol below it.
        let ranked = || self.protocol.layers.iter().flat_map(|layer| layer.rules).chain(self.protocol.rules);
        let rank = |held: &Held| ranked().position(|&rule| rule == held.violation.rule);
        let shares_frame = |held: &Held| {
            held.finding.last_frame == new.first.frame
                && (held.violation.rule != new.violation.rule || held.violation.code == new.violation.code)
                && held.violation.subject().is_some_and(|it| Some(it) == new.violation.subject())
        };
        let explains = |held: &Held| {
            held.violation.scope.is_some_and(|scope| {
                (scope.times.is_some() || held.is_in_scope(now))
                    && scope.includes(&new.violation, new.first.time)
            })
        };
        let cause = self
            .held
            .iter()
            .rposition(|held| explains(held) || shares_frame(held) && rank(held) <= rank(&new));
        if let Some(index) = cause {
            // A lesser rule of the same frame may know what else that frame explains.
            let cause = &mut self.held[index];
            cause.violation.scope = cause.violation.scope.or(new.violation.scope);
            return cause.finding.absorb(new.finding);
        }
        let lesser =
            self.held.iter().rposition(|held| shares_frame(held) && held.first.frame == new.first.frame);
        if let Some(lesser) = lesser.and_then(|index| self.held.remove(index)) {
            new.violation.scope = new.violation.scope.or(lesser.violation.scope);
            new.finding.absorb(lesser.finding);
        }
        self.held.push_back(new);
    }

    /// Ends a lasting fault, so that its next occurrence is a new finding.
    pub fn close(&mut self, violation: &Violation) {
        let key = violation.key();
        self.lasting.remove(&key);
        self.held
            .iter_mut()
            .filter(|held| held.violation.key() == key)
            .for_each(|held| held.is_closed = true);
    }

    /// Drops what is held and has turned out to be no fault: all that `violation` would explain, or else itself.
    pub fn withdraw(&mut self, violation: &Violation) {
        self.take(|held| match violation.scope {
            Some(scope) => scope.includes(&held.violation, held.first.time),
            None => held.violation.key() == violation.key(),
        });
    }

    /// Adds words to the finding that `violation` began on `frame`, if it began one there.
    pub fn amend(&mut self, violation: &Violation, frame: u64, words: String) {
        let is_meant =
            |held: &&mut Held| held.violation.key() == violation.key() && held.first.frame == frame;
        if let Some(held) = self.held.iter_mut().find(is_meant) {
            held.finding.message += &words;
            held.violation.is_disorder |= violation.is_disorder;
            held.set_loss(held.violation.is_loss || violation.is_loss && held.finding.occurrences == 1);
        } else if let Some(lasting) = self.lasting.get(&violation.key()) {
            self.amendments.push((lasting.serial, Amendment::Words(frame, words)));
        }
    }

    /// Lists `symptom` under the open finding of `cause`, however long ago that began.
    pub fn add_symptom(&mut self, cause: &Violation, symptom: Finding) {
        if let Some(held) = self.held.iter_mut().rfind(|held| held.violation.key() == cause.key()) {
            held.finding.absorb(symptom);
        } else if let Some(lasting) = self.lasting.get(&cause.key()) {
            self.amendments.push((lasting.serial, Amendment::Symptom(Box::new(symptom))));
        }
    }

    /// The subject of a held stop was heard again after `interval`. It should come within `longest`.
    pub fn resume(&mut self, violation: &Violation, interval: i64, longest: i64) {
        let held = self.held.iter_mut().rfind(|held| held.violation.key() == violation.key());
        if let Some(held) = held.filter(|held| held.violation.onset.is_some_and(|it| it.end.is_none())) {
            held.violation.onset = held.violation.onset.map(|onset| onset.resumed(interval, longest));
            held.set_loss(violation.is_loss && held.finding.occurrences == 1);
        }
    }

    /// The held violations that would be findings of their own if nothing explained them.
    pub fn provisional(&self) -> impl Iterator<Item = &Finding> {
        self.held.iter().filter(|held| held.is_visible()).map(|held| &held.finding)
    }

    /// The findings that were raised or repeated since `index`, for the caller to add frames to.
    pub fn recent(&mut self, index: u64) -> impl Iterator<Item = &mut Finding> {
        let recent = self.held.iter_mut().rev().take_while(move |held| held.latest.index >= index);
        recent.map(|held| &mut held.finding)
    }

    /// Shows those who watch the run what has been raised since the last call.
    pub fn announce(&mut self, ledger: &mut Ledger) {
        let first = self.held.iter().rposition(|held| held.is_announced).map_or(0, |last| last + 1);
        for held in self.held.range_mut(first..) {
            held.is_announced = true;
            if held.is_visible() {
                ledger.announce(&held.finding);
            }
        }
    }

    /// Lets the next finding out into the ledger, if one has waited long enough; with no `now`, any has.
    /// `last_frame` gives the number of a subject's last frame.
    pub fn release(
        &mut self,
        now: Option<Moment>,
        last_frame: &dyn Fn(Subject) -> u64,
        ledger: &mut Ledger,
    ) -> Option<Released> {
        for (serial, amendment) in self.amendments.drain(..) {
            match (ledger.find(serial), amendment) {
                (Some(finding), Amendment::Words(frame, words)) if finding.frame == frame => {
                    finding.message += &words
                }
                (Some(finding), Amendment::Symptom(symptom)) => finding.absorb(*symptom),
                _ => {}
            }
        }
        loop {
            if now.is_some_and(|now| self.held.front().is_some_and(|held| self.must_wait(held, now))) {
                return None;
            }
            let mut held = self.held.pop_front()?;
            if held.witnesses.is_none_or(|witnesses| self.confirm_restart(&mut held, witnesses, last_frame)) {
                self.gather_aftermath(&mut held, last_frame);
                self.gather_group(&mut held);
                return Some(self.file(held, ledger));
            }
        }
    }

    fn must_wait(&self, held: &Held, now: Moment) -> bool {
        // A loss is held until it is known whether it lasts.
        let since = if held.violation.is_loss { held.latest } else { held.first };
        let is_young = match self.hold {
            // A restart may begin anywhere in a round, and each node must have had its turn since.
            Hold::Rounds(rounds) => now.round - since.round < rounds + u64::from(held.witnesses.is_some()),
            Hold::Queue(frames) => now.index - held.first.index < frames,
            Hold::Time(time) => (now.time - held.first.time).abs() <= time.max(held.violation.least_hold),
        };
        (is_young || held.is_in_scope(now))
            && !held.violation.is_certain
            && self.held.len() <= MAX_HELD
            && now.index - held.first.index <= MAX_HELD_FRAMES
    }

    fn file(&mut self, held: Held, ledger: &mut Ledger) -> Released {
        let Held { violation, mut finding, continues, .. } = held;
        if continues.is_some() {
            finding.is_loss &= self.lasting.get(&violation.key()).is_some_and(|it| it.is_loss);
        }
        let is_loss = finding.is_loss;
        let (time, occurrences, subjects) = (finding.time_ns, finding.occurrences, finding.subjects.clone());
        let serial = match continues {
            Some(serial) => ledger.repeat(serial, finding),
            None => ledger.enter(finding),
        };
        if self.lasting.len() >= MAX_LASTING {
            self.lasting.clear();
        }
        if let Some(serial) = serial.filter(|_| !held.is_closed) {
            self.lasting.insert(violation.key(), Lasting { serial, round: held.latest.round, is_loss });
        }
        let new = serial.filter(|_| continues.is_none());
        // A group is about all its members. Any other cause is about its own subject alone.
        let subjects =
            if violation.onset.is_some() { subjects } else { violation.subject().into_iter().collect() };
        Released { new, time, occurrences: if serial.is_some() { occurrences } else { 0 }, subjects }
    }
}

/// What went into the ledger.
pub(crate) struct Released {
    /// The serial of a new finding; `None` for a repeat, or a rule that is switched off.
    pub new: Option<u64>,
    pub time: i64,
    pub occurrences: u64,
    pub subjects: Vec<Subject>,
}
