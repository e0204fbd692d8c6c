//! The time from the start of one round to the start of the next.

use crate::machine::Observer;
use crate::measurements::Histogram;

#[derive(Clone, Debug)]
pub(crate) struct RoundTimer {
    started: Option<i64>,
    pub latest: Option<i64>,
    pub lengths: Histogram,
}

impl RoundTimer {
    pub fn new(observer: &mut Observer) -> Self {
        Self { started: None, latest: None, lengths: observer.histogram() }
    }

    /// A round starts with the present frame. Returns the length of the one before, if all of it was seen.
    pub fn lap(&mut self, observer: &mut Observer) -> Option<i64> {
        observer.next_round();
        let length = observer.start() - self.started.replace(observer.start())?;
        self.latest = Some(length);
        self.lengths.record(length);
        Some(length)
    }

    pub fn interrupt(&mut self) {
        self.started = None;
    }

    pub fn mean(&self) -> Option<i64> {
        self.lengths.extremes.mean()
    }
}
