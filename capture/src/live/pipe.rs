//! The thread that reads a pipe into the queue, and the guess at how far the pipe's clock has come.

use std::time::{Duration, Instant};

use super::Batch;
use super::queue::{BATCH_BYTES, Message, Queue};
use super::source::TICK;
use crate::{Error, EventBuffer, Reader, TIME_LIMIT_NS};

/// tcpdump holds frames for up to a second even with `-U`, and a network may lie in between.
const MARGIN_NS: i64 = 2_500_000_000;

pub(super) fn read(reader: Result<Reader, Error>, queue: &Queue) {
    let mut events = EventBuffer::default();
    let outcome = reader.and_then(|mut reader| {
        while let Some(event) = reader.next_event()? {
            events.push(&event);
            let drained = !reader.has_buffered_input();
            if drained || events.memory() >= BATCH_BYTES {
                let batch = Batch { events: std::mem::take(&mut events), ..Batch::default() };
                events = queue.push(if drained { Message::Drained(batch) } else { Message::Batch(batch) });
                queue.wait_for_consumer();
                if queue.is_stopping() {
                    break;
                }
            }
        }
        Ok(())
    });
    queue.push(Message::Batch(Batch { events, complete_until_ns: None, is_last: outcome.is_ok() }));
    if let Err(error) = outcome {
        queue.push(Message::Failed(error));
    }
}

/// Lets the last frame's time run on while the pipe is empty.
pub(super) struct PipeClock {
    last_frame_ns: Option<i64>,
    drained: bool,
    silence: Duration,
    ticked: Instant,
}

impl PipeClock {
    pub(super) fn new() -> Self {
        Self { last_frame_ns: None, drained: true, silence: Duration::ZERO, ticked: Instant::now() }
    }

    pub(super) fn received(&mut self, events: &EventBuffer, drained: bool) {
        let last = events.frames().filter(|frame| frame.timed).last();
        *self = Self {
            last_frame_ns: last.map(|frame| frame.time_ns).or(self.last_frame_ns),
            drained,
            ..Self::new()
        };
    }

    pub(super) fn until_tick(&self) -> Duration {
        TICK.saturating_sub(self.ticked.elapsed())
    }

    pub(super) fn tick(&mut self) {
        if self.drained {
            // A long step may mean that this process was suspended, while the pipe filled.
            self.silence += self.ticked.elapsed().min(10 * TICK);
        }
        self.ticked = Instant::now();
    }

    pub(super) fn complete_until_ns(&self) -> Option<i64> {
        let until_ns = self.last_frame_ns?.saturating_add(self.silence.as_nanos() as i64 - MARGIN_NS);
        Some(until_ns.clamp(-TIME_LIMIT_NS, TIME_LIMIT_NS))
    }
}
