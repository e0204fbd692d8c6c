//! Tells a recorder that loses frames from senders that leave them out.

use std::collections::{BTreeMap, VecDeque};

use super::breach::Breach;
use super::fault::{Fault, FaultId};
use super::place::Place;
use super::wording::{Names, Wording};
use crate::measurements::are_losses_spread;
use crate::outcome::{RuleKind, Subject};

/// Losses in fewer places than this are taken one by one, however many frames they lack.
const LEAST_PLACES: u64 = 6;

/// The faults of one bus that are each a missing frame. They wait until it is known whether the recorder lost them.
#[derive(Clone, Debug, Default)]
pub(super) struct Losses {
    pub waiting: Vec<Fault>,
    /// The lost frames of each sender in the whole run.
    by_sender: BTreeMap<Subject, u64>,
    places: u64,
}

impl Losses {
    pub fn add(&mut self, fault: Fault) {
        // One missing frame may break several rules, and one hiccup of the recorder may hit several senders.
        let recent = || self.waiting.iter().rev().take_while(|it| it.first.frame == fault.first.frame);
        let is_new_frame = !recent().any(|it| it.breach.subject == fault.breach.subject);
        let is_new_place = !self.waiting.last().is_some_and(|last| stalled_together(last, &fault));
        if let (true, Some(sender)) = (is_new_frame, fault.breach.subject) {
            *self.by_sender.entry(sender).or_default() += fault.finding.occurrences;
            self.places += u64::from(is_new_place);
        }
        self.waiting.push(fault);
    }

    /// Whether they are spread as a recorder would spread them. `senders` has the frames that came from each.
    pub fn are_the_recorders(&self, senders: &[(Subject, u64)]) -> bool {
        let lost = |sender| self.by_sender.get(sender).copied().unwrap_or(0);
        let shares: Vec<_> = senders.iter().map(|(sender, frames)| (*frames, lost(sender))).collect();
        self.places >= LEAST_PLACES && are_losses_spread(&shares)
    }

    /// Makes the first of the recorder's losses the fault of the breach `lossy`. All such are parts of one fault.
    pub fn report(&self, first: Fault, lossy: Breach) -> Fault {
        let message = format!(
            "{} single frames of {} senders are missing here and there; the recorder probably lost them",
            self.by_sender.values().sum::<u64>(),
            self.by_sender.len()
        );
        let place = Place { moment: first.first, context: first.finding.context.clone() };
        let mut finding = Wording::new(message).into_finding(&lossy, place, &Names::default());
        finding.interface = first.finding.interface;
        finding.bus = first.finding.bus;
        finding.absorb(first.finding);
        Fault { id: FaultId { key: lossy.key(), number: 0 }, breach: lossy, finding, episode: None, ..first }
    }
}

fn stalled_together(one: &Fault, other: &Fault) -> bool {
    match (one.breach.onset, other.breach.onset) {
        (Some(one), Some(other)) => one.shared_with(&other).is_some_and(|both| both.end.is_some()),
        _ => false,
    }
}

/// A frame that went missing while another sender stalled for longer is part of that stall, and no single loss.
pub(super) fn tell_from_stalls(fault: &mut Fault, later: &mut VecDeque<Fault>) {
    let is_stall = |it: &Fault| !it.breach.is_loss && it.breach.kind == RuleKind::Absence;
    if fault.breach.is_loss {
        fault.breach.is_loss = !later.iter().any(|other| is_stall(other) && stalled_together(fault, other));
    } else if is_stall(fault) {
        for other in later.iter_mut() {
            other.breach.is_loss &= !stalled_together(fault, other);
        }
    }
}
