//! The batch that the capture thread is filling.

use super::Batch;
use super::queue::{Message, Queue};
use crate::{Event, EventBuffer, Frame};

/// Numbers frames and puts drops in their place among them.
#[derive(Default)]
pub(super) struct Collector {
    pub(super) events: EventBuffer,
    /// As in [`Batch`].
    pub(super) complete_until_ns: Option<i64>,
    /// The stamp of the latest frame, even if that was dropped.
    pub(super) latest_ns: i64,
    /// Whether frames are to be dropped because the consumer has fallen behind.
    pub(super) overflowing: bool,
    /// As in [`Batch`].
    pub(super) leaves_backlog: bool,
    frames: u64,
    unreported_drops: u64,
}

/// Where a [`Collector`] stood before a read.
#[derive(Clone, Copy)]
pub(super) struct ReadStart {
    /// The index of the read's first event.
    pub(super) index: usize,
    pub(super) latest_ns: i64,
}

impl Collector {
    #[inline]
    pub(super) fn frame(&mut self, frame: Frame<'_>) {
        self.latest_ns = frame.time_ns;
        if self.overflowing {
            return self.dropped(1);
        }
        self.report_drops();
        self.frames += 1;
        self.events.push(&Event::Frame(Frame { number: self.frames, ..frame }));
    }

    pub(super) fn dropped(&mut self, count: u64) {
        self.unreported_drops = self.unreported_drops.saturating_add(count);
    }

    #[inline]
    fn report_drops(&mut self) {
        if self.unreported_drops > 0 {
            self.events
                .push(&Event::Dropped { interface: 0, count: std::mem::take(&mut self.unreported_drops) });
        }
    }

    pub(super) fn read_start(&self) -> ReadStart {
        ReadStart { index: self.events.len(), latest_ns: self.latest_ns }
    }

    /// Copies the whole batch, so it is only for rare events.
    pub(super) fn insert(&mut self, index: usize, event: Event<'_>) {
        let old = std::mem::take(&mut self.events);
        let events = old.iter().take(index).chain([event]).chain(old.iter().skip(index));
        for event in events {
            self.events.push(&event);
        }
    }

    pub(super) fn hand_over(&mut self, queue: &Queue, is_last: bool) {
        self.report_drops();
        let batch = Batch {
            events: std::mem::take(&mut self.events),
            complete_until_ns: self.complete_until_ns,
            is_last,
            leaves_backlog: self.leaves_backlog,
            leaves_silence: false,
        };
        self.events = queue.push(Message::Batch(batch));
    }
}
