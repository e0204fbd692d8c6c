//! Joins the repeats of a lasting fault, and holds each fault until it is known what followed.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::breach::{Basis, Breach, Key};
use super::fault::{Fault, FaultId, MAX_HELD, MAX_REMEMBERED};
use super::note::Sequel;
use super::place::Moment;
use super::tally::Standing;
use crate::outcome::{Finding, Mark};

/// Even a poor recorder hardly loses more frames of one sender in a row.
pub(crate) const MOST_LOST_IN_A_ROW: u64 = 3;

/// A fault that may come again.
#[derive(Clone, Debug)]
struct Open {
    id: FaultId,
    basis: Option<Basis>,
    last_round: u64,
    /// The position of its latest part among all that have been held.
    position: u64,
    /// How it was tallied, once a part of it has been.
    standing: Option<Standing>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Fold {
    /// Oldest first.
    pub(super) held: VecDeque<Fault>,
    /// How many have gone on to the next stage.
    pub(super) released: u64,
    open: HashMap<Key, Open>,
}

impl Fold {
    /// How many have been held so far.
    pub(super) fn total(&self) -> u64 {
        self.released + self.held.len() as u64
    }

    /// The open fault that a breach in this round repeats.
    fn repeated(&self, breach: &Breach, round: u64) -> Option<&Open> {
        let open = self.open.get(&breach.key())?;
        let is_recent = round.saturating_sub(open.last_round) <= breach.repeat_rounds;
        (is_recent && open.basis == breach.basis).then_some(open)
    }

    pub(super) fn is_repeat(&self, breach: &Breach, round: u64) -> bool {
        self.repeated(breach, round).is_some()
    }

    /// The open fault with a breach's rule and subject.
    pub(super) fn id_of(&self, breach: &Breach) -> Option<FaultId> {
        Some(self.open.get(&breach.key())?.id)
    }

    /// That fault's latest part, if it is still held.
    pub(super) fn held_part(&mut self, breach: &Breach) -> Option<&mut Fault> {
        let index = self.open.get(&breach.key())?.position.checked_sub(self.released)?;
        self.held.get_mut(index as usize)
    }

    /// Counts a breach if it repeats one that is held.
    pub(super) fn repeat(&mut self, breach: &Breach, at: Moment) -> bool {
        if !self.is_repeat(breach, at.round) {
            return false;
        }
        let Some(part) = self.held_part(breach).filter(|part| part.repeats.len() < MAX_HELD) else {
            return false;
        };
        part.repeats.push(at);
        part.finding.occurrences += 1;
        part.finding.last_frame = at.frame;
        part.breach.is_loss &= breach.is_loss && part.finding.occurrences <= MOST_LOST_IN_A_ROW;
        if let Some(open) = self.open.get_mut(&breach.key()) {
            open.last_round = at.round;
        }
        true
    }

    /// Holds a new fault, or a further part of one.
    pub(super) fn add(&mut self, breach: Breach, at: Moment, finding: Finding) {
        let position = self.total();
        let earlier = self.repeated(&breach, at.round).map(|open| (open.id, open.standing));
        let (id, standing) = earlier.unwrap_or((FaultId { key: breach.key(), number: position }, None));
        if self.open.len() >= MAX_REMEMBERED {
            self.open.clear();
        }
        let open = Open { id, basis: breach.basis, last_round: at.round, position, standing };
        self.open.insert(id.key, open);
        self.held.push_back(Fault {
            id,
            // What goes on for longer than the hold is no single lost frame.
            breach: breach.loss(breach.is_loss && standing.is_none()),
            finding,
            first: at,
            repeats: Vec::new(),
            is_continuation: earlier.is_some(),
            has_sequel: false,
            episode: None,
            least_symptoms: None,
            cause: None,
            standing,
            is_excused: false,
            breaches: Vec::new(),
        });
    }

    /// A fault keeps only the sequel of its first occurrence.
    pub fn add_sequel(&mut self, breach: &Breach, sequel: Sequel) {
        let Some(fault) = self.held_part(breach) else { return };
        if fault.has_sequel || !fault.repeats.is_empty() {
            return;
        }
        fault.has_sequel = true;
        fault.finding.message += &sequel.words;
        fault.breach.is_loss = sequel.is_loss && !fault.is_continuation;
        if let (Some(onset), Some(time)) = (fault.breach.onset, sequel.back_at) {
            fault.breach.onset = Some(onset.ended(time));
        }
    }

    /// Gives the bytes of the latest frame to the faults that they show.
    pub fn add_data(&mut self, mark: &Mark, data: &[u8]) {
        for fault in self.held.iter_mut().rev().filter(|fault| fault.first.frame == mark.frame) {
            let is_about_another = fault
                .breach
                .id
                .zip(mark.subject)
                .is_some_and(|(id, sender)| !sender.is_node() && id != sender);
            if fault.breach.shows_data && !is_about_another {
                fault.finding.data = Some(data.to_vec());
            }
        }
    }

    pub fn close(&mut self, breach: &Breach) {
        self.open.remove(&breach.key());
    }

    pub(super) fn release(&mut self) -> Option<Fault> {
        let fault = self.held.pop_front()?;
        self.released += 1;
        Some(fault)
    }

    /// Tallies a fault with `tally`, unless an earlier part of it has been.
    pub(super) fn tally_once(&mut self, fault: &Fault, tally: impl FnOnce() -> Standing) -> Standing {
        let standing = fault.standing.unwrap_or_else(tally);
        if let Some(open) = self.open.get_mut(&fault.id.key)
            && open.id == fault.id
        {
            open.standing = Some(standing);
        }
        for part in self.held.iter_mut().filter(|part| part.id == fault.id) {
            part.standing = Some(standing);
        }
        standing
    }
}
