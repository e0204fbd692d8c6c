//! Takes one bus's notes through the stages, in order.

use super::breach::{Basis, Breach};
use super::excuse::{Episodes, is_restart};
use super::fault::{FRAMES_AFTER, Fault, Hold, MAX_HELD};
use super::fold::Fold;
use super::group::Group;
use super::ledger::Ledger;
use super::losses::{Losses, tell_from_stalls};
use super::note::{Episode, EpisodeKind, Span};
use super::place::Moment;
use super::tally::{Standing, Tally};
use crate::measurements::Traffic;
use crate::outcome::shared_rules::CAPTURE_LOSSY;
use crate::outcome::{Finding, Rule, RuleKind, Severity};

#[derive(Clone, Debug)]
pub(crate) struct Stages {
    pub hold: Hold,
    index_in_file: Option<usize>,
    /// What a breach rests on unless it says so itself.
    basis: Basis,
    pub fold: Fold,
    episodes: Episodes,
    losses: Losses,
    group: Group,
    /// How many of the fold's faults have been announced, and how many have their later frames.
    announced: u64,
    completed: u64,
    /// Why the bus cannot be said to have passed.
    pub doubt: Option<String>,
}

impl Stages {
    /// A frame that breaks several rules is shown under the first in `precedence`.
    pub fn new(precedence: Vec<&'static Rule>, index_in_file: Option<usize>, basis: Basis) -> Self {
        Self {
            // The rest of this round, and a whole one more.
            hold: Hold::Rounds(2),
            index_in_file,
            basis,
            fold: Fold::default(),
            episodes: Episodes::default(),
            losses: Losses::default(),
            group: Group::new(precedence),
            announced: 0,
            completed: 0,
            doubt: None,
        }
    }

    /// A breach as one of this bus's, which the bus's own terms hold for.
    pub fn on_this_bus(&self, breach: Breach) -> Breach {
        let mut breach = breach.basis(breach.basis.unwrap_or(self.basis));
        breach.index_in_file = self.index_in_file;
        breach
    }

    /// Takes a breach that sits `at` some frame and is seen `now`, if it repeats one that is held.
    pub fn repeat(&mut self, breach: Breach, at: Moment, now: Moment) -> bool {
        let breach = self.on_this_bus(breach);
        let is_repeat = self.fold.repeat(&breach, at);
        if is_repeat {
            self.note_intrusion(breach, at, now);
        }
        is_repeat
    }

    /// Takes any other breach.
    pub fn add(&mut self, breach: Breach, at: Moment, now: Moment, finding: Finding) {
        let breach = self.on_this_bus(breach);
        self.fold.add(breach, at, finding);
        self.note_intrusion(breach, at, now);
    }

    /// On a bus with turns, each error of order is an episode.
    fn note_intrusion(&mut self, breach: Breach, at: Moment, now: Moment) {
        let Some(frames) = self.hold.aftermath() else { return };
        if breach.kind == RuleKind::Order && breach.severity() == Severity::Error {
            let since = at.frame + 1;
            let span = match self.hold {
                // Each frame on the wire is a round of the queue, also one of another protocol.
                Hold::Queue(_) => {
                    Span::Frames { since, last_index: now.index, end_round: now.round + frames + 1 }
                }
                _ => Span::Frames { since, last_index: now.index + frames, end_round: 0 },
            };
            self.episode(Episode::of_all(EpisodeKind::Intrusion, span).reported_as(breach), now);
        }
    }

    /// Takes the breach of a restart, which stands only if at least so many faults follow from it.
    pub fn suspect_restart(&mut self, breach: Breach, now: Moment, least_symptoms: usize, finding: Finding) {
        self.fold.close(&breach);
        self.fold.add(self.on_this_bus(breach), now, finding);
        if let Some(fault) = self.fold.held_part(&breach) {
            fault.least_symptoms = Some(least_symptoms);
            fault.episode = Some(EpisodeKind::Restart);
        }
    }

    pub fn episode(&mut self, mut episode: Episode, now: Moment) {
        let mut id = None;
        if let Some(report) = episode.report {
            id = self.fold.id_of(&report);
            // An episode whose breach was not taken must not excuse anything.
            if id.is_none() {
                return;
            }
            episode.report = Some(self.on_this_bus(report));
            if let Some(fault) = self.fold.held_part(&report) {
                fault.episode = fault.episode.max(Some(episode.kind));
            }
        }
        self.episodes.forget_before(self.fold.held.front().map_or(now, |oldest| oldest.first), self.hold);
        self.episodes.add(episode, id, now);
    }

    /// Whether [`advance`](Self::advance) has something to do.
    #[inline(always)]
    pub fn is_due(&self, now: impl FnOnce() -> Moment) -> bool {
        !self.fold.held.is_empty() && self.has_work(now())
    }

    #[inline(never)]
    fn has_work(&self, now: Moment) -> bool {
        self.fold.held.front().is_some_and(|oldest| self.is_ripe(oldest, now))
            || self.next_incomplete(now).is_some()
    }

    fn is_ripe(&self, fault: &Fault, now: Moment) -> bool {
        // A loss is held until it is known whether it lasts.
        let mut since = if fault.breach.is_loss { fault.last() } else { fault.first };
        // A restart may begin anywhere in a round, and each node must have had its turn since.
        since.round += u64::from(fault.least_symptoms.is_some());
        self.hold.is_over(since, now) || self.fold.held.len() > MAX_HELD
    }

    /// The index among the held faults of the next one whose later frames have come.
    fn next_incomplete(&self, now: Moment) -> Option<usize> {
        let index = self.completed.saturating_sub(self.fold.released) as usize;
        (now.index > self.fold.held.get(index)?.first.index + FRAMES_AFTER).then_some(index)
    }

    /// Passes on the faults that have waited long enough.
    #[cold]
    pub fn advance(&mut self, now: Moment, traffic: &mut Traffic, ledger: &mut Ledger) {
        while let Some(index) = self.next_incomplete(now) {
            traffic.add_later_frames(&mut self.fold.held[index].finding);
            self.completed = self.fold.released + index as u64 + 1;
        }
        while self.fold.held.front().is_some_and(|oldest| self.is_ripe(oldest, now)) {
            self.pass_on_oldest(now, traffic, ledger);
        }
    }

    /// Passes on all that is held, as no frame will come that could explain it.
    pub fn flush(&mut self, now: Moment, traffic: &mut Traffic, ledger: &mut Ledger) {
        while !self.fold.held.is_empty() {
            self.pass_on_oldest(now, traffic, ledger);
        }
    }

    pub fn finish(&mut self, now: Moment, traffic: &mut Traffic, ledger: &mut Ledger) {
        self.flush(now, traffic, ledger);
        self.decide_losses(traffic, ledger);
        self.group.release(self.fold.released, self.hold, traffic, ledger);
    }

    fn pass_on_oldest(&mut self, now: Moment, traffic: &mut Traffic, ledger: &mut Ledger) {
        let is_complete = self.fold.released < self.completed;
        let Some(mut fault) = self.fold.release() else { return };
        if !is_complete {
            traffic.add_later_frames(&mut fault.finding);
        }
        if self.stands(&fault, now, traffic) {
            if ledger.lists_breaches {
                fault.list_breaches();
            }
            self.episodes.forget_before(fault.first, self.hold);
            if let Some(excuse) = self.episodes.excuse(&fault, traffic, &ledger.tally) {
                fault.cause = excuse.cause;
                fault.is_excused = excuse.is_excused;
            }
            tell_from_stalls(&mut fault, &mut self.fold.held);
            if fault.breach.is_loss
                && fault.cause.is_none()
                && !fault.is_excused
                && !ledger.tally.accepts(&fault.breach)
            {
                self.losses.add(fault);
            } else {
                self.tally(fault, ledger);
            }
        }
        if self.losses.waiting.len() >= MAX_HELD {
            self.decide_losses(traffic, ledger);
        }
        self.group.release(self.fold.released, self.hold, traffic, ledger);
    }

    /// False for a suspected restart that was none. One that was becomes an episode.
    fn stands(&mut self, fault: &Fault, now: Moment, traffic: &Traffic) -> bool {
        if fault.least_symptoms.is_none() {
            return true;
        }
        let stands = is_restart(fault, &self.fold.held, self.hold, traffic);
        if stands {
            // It reaches over the rounds that any fault is held for, and not over the one that confirmed it.
            let Moment { frame, index, round, .. } = fault.first;
            let end_round = if let Hold::Rounds(rounds) = self.hold { round + rounds } else { now.round };
            let span = Span::Frames { since: frame, last_index: index, end_round };
            let episode = Episode::of_all(EpisodeKind::Restart, span).reported_as(fault.breach);
            self.episodes.add(episode, Some(fault.id), now);
        }
        stands
    }

    fn tally(&mut self, mut fault: Fault, ledger: &mut Ledger) {
        if !fault.is_excused {
            let standing = self.fold.tally_once(&fault, || ledger.tally.count(&fault.breach));
            if standing == Standing::Off {
                return;
            }
            fault.standing = Some(standing);
            ledger.tally.grade(&mut fault.finding, &fault.breach, standing);
        }
        self.group.add(fault, self.fold.total(), ledger);
    }

    /// Tallies the losses that wait: each by itself, or all as one warning if they point to the recorder.
    fn decide_losses(&mut self, traffic: &Traffic, ledger: &mut Ledger) {
        let mut losses = std::mem::take(&mut self.losses.waiting).into_iter();
        if !self.losses.are_the_recorders(&traffic.senders()) {
            for loss in losses {
                self.tally(loss, ledger);
            }
            return;
        }
        let lossy = self.on_this_bus(Breach::of(&CAPTURE_LOSSY));
        let is_broken_promise =
            |loss: &Fault| loss.breach.is_promised() && ledger.tally.would_fail(&loss.breach);
        if losses.as_slice().iter().any(is_broken_promise) && !ledger.tally.accepts(&lossy) {
            self.doubt.get_or_insert(
                "promised frames are missing, and the recorder is only suspected of losing them; \
                 `--allow capture.lossy` accepts that"
                    .into(),
            );
        }
        let Some(first) = losses.next() else { return };
        let mut report = self.losses.report(first, lossy);
        for loss in losses {
            report.finding.absorb(loss.finding);
            report.breaches.extend(loss.breaches);
        }
        self.tally(report, ledger);
    }

    /// A breach's finding as it would be if nothing explained it, unless its rule is switched off.
    pub fn provisional(&self, breach: &Breach, finding: &Finding, tally: &Tally) -> Option<Finding> {
        let breach = self.on_this_bus(*breach);
        let standing = tally.standing(&breach);
        let mut finding = Finding { provisional: true, ..finding.clone() };
        tally.grade(&mut finding, &breach, standing);
        (standing != Standing::Off).then_some(finding)
    }

    pub fn is_repeat(&self, breach: &Breach, round: u64) -> bool {
        self.fold.is_repeat(&self.on_this_bus(*breach), round)
    }

    /// The same for a fault in the fold, unless it is no news.
    fn provisional_if_new(&self, fault: &Fault, traffic: &Traffic, tally: &Tally) -> Option<Finding> {
        let excuse = self.episodes.excuse(fault, traffic, tally);
        if fault.standing.is_some()
            || fault.least_symptoms.is_some()
            || excuse.is_some_and(|it| it.is_excused)
        {
            return None;
        }
        self.provisional(&fault.breach, &fault.finding, tally)
    }

    /// All that is not final yet.
    pub fn all_provisional(&self, traffic: &Traffic, tally: &Tally) -> Vec<Finding> {
        let mut all = Vec::new();
        for loss in &self.losses.waiting {
            all.extend(self.provisional(&loss.breach, &loss.finding, tally));
        }
        for case in
            self.group.waiting.iter().filter(|case| !case.fault.is_excused && !case.fault.is_continuation)
        {
            all.push(Finding { provisional: true, ..case.fault.finding.clone() });
        }
        for fault in &self.fold.held {
            all.extend(self.provisional_if_new(fault, traffic, tally));
        }
        all
    }

    /// Shows those who watch the run what has come since the last call.
    pub fn announce(&mut self, traffic: &Traffic, ledger: &mut Ledger) {
        let first = self.announced.saturating_sub(self.fold.released) as usize;
        for fault in self.fold.held.range(first..) {
            if let Some(finding) = self.provisional_if_new(fault, traffic, &ledger.tally) {
                ledger.announce(&finding);
            }
        }
        self.announced = self.fold.total();
    }
}
