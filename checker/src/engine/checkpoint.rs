//! An engine's state, kept so that a replay can go back to it.

use super::outcome::Totals;
use super::router::Router;
use super::run::Engine;
use crate::findings::Moment;
use crate::machine::Redundancy;
use crate::measurements::Budget;
use crate::outcome::Outcome;

/// All that an [`Engine`] knew at some event.
pub struct Checkpoint {
    router: Router,
    totals: Totals,
    last: Moment,
    now: Option<i64>,
    /// A router's clone shares these two with the original, which goes on changing them.
    budget: Budget,
    redundancies: Vec<Redundancy>,
}

impl Engine {
    /// Keeps the present state.
    pub fn checkpoint(&self) -> Checkpoint {
        let budget = Budget::default();
        budget.set_to(&self.router.budget);
        Checkpoint {
            router: self.router.clone(),
            totals: self.totals.clone(),
            last: self.last,
            now: self.now,
            budget,
            redundancies: self.router.redundancies.iter().map(Redundancy::detached).collect(),
        }
    }

    /// A [`snapshot`](Self::snapshot) in which the frames that wait for those of other interfaces are judged too. It
    /// costs a checkpoint, and leaves the run as it was.
    pub fn snapshot_of_all_frames(&mut self) -> Outcome {
        if self.router.merger.is_empty() {
            return self.snapshot();
        }
        let before = self.checkpoint();
        self.router.drain(i64::MAX);
        let outcome = self.snapshot();
        self.restore(&before);
        outcome
    }

    /// Returns to one of this engine's own checkpoints. The events that came after it must be fed again.
    pub fn restore(&mut self, checkpoint: &Checkpoint) {
        self.router = checkpoint.router.clone();
        self.totals = checkpoint.totals.clone();
        self.last = checkpoint.last;
        self.now = checkpoint.now;
        self.router.budget.set_to(&checkpoint.budget);
        for (shared, kept) in self.router.redundancies.iter().zip(&checkpoint.redundancies) {
            shared.set_to(kept);
        }
    }
}
