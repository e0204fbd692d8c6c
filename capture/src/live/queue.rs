//! The queue of batches between a capture thread and its consumer, bounded by their bytes.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::Batch;
use crate::{Error, EventBuffer};

/// How often a silent source gives an empty batch: timeouts seem prompt, and cost little CPU time.
pub(super) const IDLE_BATCH_INTERVAL: Duration = Duration::from_millis(50);
/// Nearly two seconds of the shortest frames at 100 Mbit/s.
const QUEUE_BYTES: usize = 24 << 20;
/// A batch is handed over once it is this large.
pub(super) const BATCH_BYTES: usize = 256 << 10;
/// A pipe can wait without losing frames, so little of it is read ahead.
const PIPE_QUEUE_BYTES: usize = 8 * BATCH_BYTES;
/// What a batch counts for even if it is empty.
const BATCH_OVERHEAD: usize = 4 << 10;
/// A consumer that keeps up has no more batches than this in use.
const SPARE_BUFFERS: usize = 4;

pub(super) enum Message {
    Batch(Batch),
    /// A batch after which a pipe had nothing more.
    Drained(Batch),
    Failed(Error),
}

impl Message {
    fn bytes(&self) -> usize {
        match self {
            Self::Batch(batch) | Self::Drained(batch) => BATCH_OVERHEAD + batch.events.memory(),
            Self::Failed(_) => 0,
        }
    }
}

#[derive(Default)]
struct State {
    messages: VecDeque<Message>,
    bytes: usize,
    spare: Vec<EventBuffer>,
    stopping: bool,
}

#[derive(Clone, Default)]
pub(super) struct Queue(Arc<(Mutex<State>, Condvar)>);

impl Queue {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn is_full(&self) -> bool {
        self.state().bytes >= QUEUE_BYTES
    }

    /// Waits until little is queued, or the consumer has asked for a stop.
    pub(super) fn wait_for_consumer(&self) {
        drop(self.0.1.wait_while(self.state(), |state| state.bytes >= PIPE_QUEUE_BYTES && !state.stopping));
    }

    /// Queues a message, full or not, and returns an empty buffer for the next.
    pub(super) fn push(&self, message: Message) -> EventBuffer {
        let mut state = self.state();
        state.bytes += message.bytes();
        state.messages.push_back(message);
        self.0.1.notify_all();
        state.spare.pop().unwrap_or_default()
    }

    pub(super) fn pop(&self, timeout: Duration) -> Option<Message> {
        let waited = self.0.1.wait_timeout_while(self.state(), timeout, |state| state.messages.is_empty());
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let message = state.messages.pop_front()?;
        state.bytes -= message.bytes();
        self.0.1.notify_all();
        Some(message)
    }

    pub(super) fn recycle(&self, mut buffer: EventBuffer) {
        buffer.clear();
        let mut state = self.state();
        if state.spare.len() < SPARE_BUFFERS {
            state.spare.push(buffer);
        }
    }

    pub(super) fn stop(&self) {
        self.state().stopping = true;
        self.0.1.notify_all();
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.state().stopping
    }
}
