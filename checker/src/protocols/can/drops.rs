//! Holds the frames that are missing around a drop against the number that the recorder gives.

use buslint_decoder::CanFrame;
use foldhash::HashMap;

use super::watch::Watch;
use crate::findings::Basis;
use crate::machine::Observer;
use crate::number::counted;

#[derive(Clone, Debug, Default)]
pub(super) struct Drops {
    /// The frames that were dropped, and those that promised messages have shown to be missing since.
    dropped: u64,
    missing: u64,
    /// By position: the messages that have not come since the drop, each with its last count if that is promised.
    waiting: HashMap<usize, Option<u64>>,
}

impl Drops {
    pub fn add(&mut self, count: u64) {
        if self.waiting.is_empty() {
            *self = Self::default();
        }
        self.dropped = self.dropped.saturating_add(count);
    }

    /// A message is about to forget what came before the drop.
    pub fn remember(&mut self, position: usize, watch: &Watch) {
        let count = if watch.content.basis == Basis::Promise { watch.content.last_count } else { None };
        if watch.last.is_some() && (watch.is_promised() || count.is_some()) {
            self.waiting.insert(position, count);
        }
    }

    /// A message has timed out, which is a finding of its own.
    pub fn give_up(&mut self, position: usize) {
        self.waiting.remove(&position);
    }

    /// Any number of frames may be missing.
    pub fn clear(&mut self) {
        self.waiting.clear();
    }

    /// Takes a message's first frame after it forgot.
    #[cold]
    pub fn settle(
        &mut self,
        position: usize,
        watch: &Watch,
        frame: Option<&CanFrame<'_>>,
        observer: &mut Observer,
    ) {
        let Some(last_count) = self.waiting.remove(&position) else { return };
        let mut missing = 0;
        if let (Some(rhythm), Some(heard), true) = (watch.rhythm, watch.heard_at, watch.is_promised()) {
            let overdue = observer.time() - heard - rhythm.longest - observer.timing.tolerance;
            missing = overdue.max(0).unsigned_abs().div_ceil(watch.rate.greatest.max(1).unsigned_abs());
        }
        if let (Some(counter), Some(before)) = (&watch.content.counter, last_count)
            && counter.rivals.is_empty()
            && let Some(count) = frame.and_then(|frame| counter.read(frame.data))
        {
            missing = missing.max(counter.frames_between(before, count));
        }
        self.missing = self.missing.saturating_add(missing);
        if self.missing > self.dropped {
            observer.doubt(format!(
                "at least {} of declared messages are missing before frame {}, and the recorder says that it dropped {}",
                counted(self.missing, "frame"),
                observer.frame(),
                self.dropped
            ));
        }
    }
}
