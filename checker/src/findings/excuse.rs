//! Decides which faults cannot but follow from an episode. Those are not tallied.

use std::collections::VecDeque;

use super::breach::Breach;
use super::fault::{Fault, FaultId, Hold, MAX_HELD};
use super::note::{Episode, EpisodeKind, Span};
use super::place::Moment;
use super::tally::Tally;
use crate::measurements::Traffic;
use crate::outcome::{RuleKind, Severity, Subject};

/// The kinds of breach that happen within each kind of episode, and whether they must follow from it.
fn reach(episode: EpisodeKind) -> (&'static [RuleKind], bool) {
    use RuleKind::{Absence, Link, Order, Time};
    match episode {
        EpisodeKind::Noise => (&[Link], false),
        EpisodeKind::Upset => (&[Absence, Time, Order], false),
        EpisodeKind::Intrusion => (&[Time], true),
        EpisodeKind::Leave => (&[Absence], true),
        EpisodeKind::Misplaced
        | EpisodeKind::Outage
        | EpisodeKind::Wake
        | EpisodeKind::WindDown
        | EpisodeKind::Restart => (&[Absence, Time, Order], true),
    }
}

/// What a fault's episodes make of it.
pub(super) struct Excuse {
    pub cause: Option<FaultId>,
    pub is_excused: bool,
}

#[derive(Clone, Debug)]
struct Noted {
    episode: Episode,
    report: Option<FaultId>,
    at: Moment,
}

impl Noted {
    fn concerns(&self, fault: &Fault, traffic: &Traffic) -> bool {
        let Episode { kind, subjects, .. } = &self.episode;
        let Breach { subject, owner, .. } = fault.breach;
        let is_back = |subject| traffic.last_frame(subject) >= fault.finding.last_frame;
        let takes_part = match (subject, subjects) {
            (None, None) => true,
            (None, Some(subjects)) => kind.is_of_supply() || subjects.is_empty(),
            (Some(subject), None) => *kind == EpisodeKind::Upset || is_back(subject),
            // A wake-up makes nobody stop for good.
            (Some(subject), Some(_))
                if *kind == EpisodeKind::Wake && fault.breach.is_promised() && !is_back(subject) =>
            {
                false
            }
            (Some(subject), Some(subjects)) => {
                subjects.contains(&subject)
                    || owner.is_some_and(|node| subjects.contains(&Subject::node(node)))
            }
        };
        // Two episodes must not excuse each other's reports, or neither would count.
        let outranks = fault.episode.is_none_or(|own| own < *kind);
        takes_part && outranks && reach(*kind).0.contains(&fault.breach.kind)
    }

    /// A guess never excuses a broken promise, and a promise none that is graver than its own breach.
    fn excuses(&self, fault: &Fault, tally: &Tally) -> bool {
        let is_weighty = match &self.episode.report {
            Some(report) => {
                let severity = report.severity().max(tally.severity(report));
                report.is_promised() && severity >= tally.severity(&fault.breach)
            }
            None => self.episode.kind == EpisodeKind::Leave,
        };
        // A message that still sends can count, whatever the supply does.
        let is_avoidable = self.episode.kind.is_of_supply()
            && fault.breach.kind == RuleKind::Order
            && fault.breach.id.is_some();
        reach(self.episode.kind).1 && ((is_weighty && !is_avoidable) || !fault.breach.is_promised())
    }
}

impl Span {
    /// Whether a breach at this moment, which `began` at that time or later, falls within it.
    fn contains(self, at: Moment, began: i64) -> bool {
        match self {
            Self::Frames { since, .. } => at.frame >= since && !self.is_over(at),
            Self::Time { from, until } => at.time >= from && began <= until,
        }
    }

    pub(super) fn is_over(self, at: Moment) -> bool {
        match self {
            Self::Frames { last_index, end_round, .. } => at.index > last_index && at.round >= end_round,
            Self::Time { until, .. } => at.time > until,
        }
    }
}

/// The episodes that faults may still fall in, oldest first.
#[derive(Clone, Debug, Default)]
pub(super) struct Episodes(VecDeque<Noted>);

impl Episodes {
    pub fn add(&mut self, episode: Episode, report: Option<FaultId>, at: Moment) {
        if self.0.len() == MAX_HELD {
            self.0.pop_front();
        }
        self.0.push_back(Noted { episode, report, at });
    }

    /// Forgets those that a fault at `oldest` or later cannot fall in.
    pub fn forget_before(&mut self, oldest: Moment, hold: Hold) {
        while self.0.front().is_some_and(|it| {
            hold.is_over(it.at, oldest) && it.episode.span.is_over(oldest) && oldest.index > it.at.index
        }) {
            self.0.pop_front();
        }
    }

    /// `None` unless each of a fault's occurrences falls in an episode.
    pub fn excuse(&self, fault: &Fault, traffic: &Traffic, tally: &Tally) -> Option<Excuse> {
        let mut episodes: Vec<_> =
            self.0.iter().filter(|it| it.report != Some(fault.id) && it.concerns(fault, traffic)).collect();
        episodes.sort_by_key(|it| std::cmp::Reverse((it.excuses(fault, tally), it.episode.kind)));
        let best = |at, began| episodes.iter().find(|it| it.episode.span.contains(at, began));
        let began = fault.breach.onset.map_or(fault.first.time, |onset| onset.earliest);
        let first = best(fault.first, began)?;
        let mut is_excused = first.excuses(fault, tally);
        for &repeat in &fault.repeats {
            is_excused &= best(repeat, repeat.time)?.excuses(fault, tally);
        }
        Some(Excuse { cause: first.report, is_excused })
    }
}

/// A suspected restart stands if trouble began with it, and most of those that it befell have come back.
pub(super) fn is_restart(restart: &Fault, later: &VecDeque<Fault>, hold: Hold, traffic: &Traffic) -> bool {
    let Moment { frame, index, .. } = restart.first;
    let may_follow = |fault: &&Fault| {
        fault.first.frame >= frame
            && fault.least_symptoms.is_none()
            && fault.breach.severity() > Severity::Info
            && reach(EpisodeKind::Restart).0.contains(&fault.breach.kind)
    };
    let symptoms: Vec<_> = later.iter().filter(may_follow).collect();
    let mut subjects: Vec<_> = symptoms.iter().filter_map(|fault| fault.breach.subject).collect();
    subjects.sort_unstable();
    subjects.dedup();
    let back = subjects.iter().filter(|&&subject| traffic.last_frame(subject) >= frame).count();
    let is_prompt = symptoms.iter().any(|fault| fault.first.index <= index + hold.aftermath().unwrap_or(0));
    is_prompt && Some(symptoms.len()) >= restart.least_symptoms && 2 * back > subjects.len()
}
