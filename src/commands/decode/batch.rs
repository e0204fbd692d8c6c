//! Some frames on their way to another thread, which turns them into lines.

use std::sync::Arc;

use buslint_capture::{Event, EventBuffer, Frame};
use buslint_checker::protocols::can::Reading;

use super::channels::Channels;
use super::filter::Filter;
use super::formats::Printer;
use super::selection::Selection;

/// Large enough to repay waking a thread, and small enough for its lines to stay in the processor's cache.
const BATCH_BYTES: usize = 96 << 10;

pub struct Batch<'a> {
    frames: EventBuffer,
    /// One for each frame.
    readings: Vec<Option<Reading>>,
    pub channels: Arc<Channels<'a>>,
    /// The capture's first time stamp, from which a table's times count.
    pub start_ns: i64,
    /// What printing gives.
    pub lines: Vec<u8>,
    pub filter: Filter,
}

impl<'a> Batch<'a> {
    pub fn new(selection: &Selection, channels: Arc<Channels<'a>>) -> Self {
        Self {
            frames: EventBuffer::default(),
            readings: Vec::new(),
            channels,
            start_ns: 0,
            lines: Vec::new(),
            filter: Filter::new(selection),
        }
    }

    pub fn push(&mut self, frame: &Frame<'_>, reading: Option<Reading>) {
        self.frames.push(&Event::Frame(*frame));
        self.readings.push(reading);
    }

    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.frames.memory() >= BATCH_BYTES
    }

    pub fn print(&mut self, printer: &mut Printer) {
        for (frame, reading) in self.frames.frames().zip(&self.readings) {
            let row = self.channels.of(&frame).decode(&frame, reading.as_ref());
            if self.filter.passes(&row) {
                printer.line(&mut self.lines, &row, &self.filter.columns, self.start_ns);
            }
        }
    }

    /// Makes room for other frames, and keeps the memory.
    pub fn clear(&mut self) {
        self.frames.clear();
        self.readings.clear();
        self.lines.clear();
    }
}
