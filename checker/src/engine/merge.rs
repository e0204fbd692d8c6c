//! Puts the frames of several interfaces in order of time. Recorders write each interface in batches.

use std::collections::VecDeque;

use buslint_decoder::Frame;
use foldhash::HashMap;

use crate::link::INTERFACE_SKEW;

/// The most bytes that wait, in case time stands still.
const MAX_MEMORY: usize = 16 << 20;

/// A frame with its own copy of its bytes.
#[derive(Clone)]
pub(super) struct OwnedFrame {
    frame: Frame<'static>,
    data: Vec<u8>,
}

impl OwnedFrame {
    pub fn frame(&self) -> Frame<'_> {
        self.frame.with_data(&self.data)
    }

    fn memory(&self) -> usize {
        size_of::<Self>() + self.data.len()
    }
}

#[derive(Clone, Default)]
pub(super) struct Merger {
    queues: Vec<(u32, VecDeque<OwnedFrame>)>,
    last_times: HashMap<u32, i64>,
    latest: i64,
    memory: usize,
}

impl Merger {
    /// Merges this interface's frames too, from now on.
    pub fn add(&mut self, interface: u32) {
        if !self.merges(interface) {
            self.queues.push((interface, VecDeque::new()));
        }
    }

    pub fn is_empty(&self) -> bool {
        self.memory == 0
    }

    pub fn merges(&self, interface: u32) -> bool {
        self.queues.iter().any(|(own, _)| *own == interface)
    }

    /// Whether a frame is stamped before the last one of its interface.
    pub fn steps_back(&self, frame: &Frame<'_>) -> bool {
        self.last_times.get(&frame.interface).is_some_and(|&last| frame.time_ns < last)
    }

    /// Ignores a frame of another interface.
    pub fn push(&mut self, frame: &Frame<'_>) {
        if let Some((_, queue)) = self.queues.iter_mut().find(|(own, _)| *own == frame.interface) {
            let owned = OwnedFrame { frame: frame.with_data(&[]), data: frame.data.to_vec() };
            self.latest = frame.time_ns;
            self.last_times.insert(frame.interface, frame.time_ns);
            self.memory += owned.memory();
            queue.push_back(owned);
        }
    }

    /// The next frame, if no earlier one can still come. None can that is stamped up to `complete_until`.
    pub fn pop(&mut self, complete_until: i64) -> Option<OwnedFrame> {
        let is_forced = self.memory > MAX_MEMORY || self.queues.iter().all(|(_, queue)| !queue.is_empty());
        let until = complete_until.max(self.latest.saturating_sub(INTERFACE_SKEW));
        let waiting = self.queues.iter_mut().map(|(_, queue)| queue).filter(|queue| !queue.is_empty());
        let queue = waiting.min_by_key(|queue| (queue[0].frame.time_ns, queue[0].frame.number))?;
        let next = queue.pop_front_if(|next| is_forced || next.frame.time_ns <= until)?;
        self.memory -= next.memory();
        Some(next)
    }
}
