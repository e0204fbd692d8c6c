//! Some frames on their way to another thread, which turns them into lines.

use std::sync::Arc;

use buslint_capture::{Event, EventBuffer, Frame, Payload};
use buslint_checker::protocols::can::Reading;

use super::channels::Channels;
use super::filter::Filter;
use super::formats::Printer;
use super::selection::Selection;

/// Large enough to repay waking a thread, and small enough that its lines take a few MiB at most.
const BATCH_WEIGHT: usize = 128 << 10;

pub struct Batch<'a> {
    frames: EventBuffer,
    /// One for each frame.
    readings: Vec<Option<Reading>>,
    /// What may make long lines, beside the frames' bytes: CAN's bits, as each may be a signal, and messages' bytes.
    extra_weight: usize,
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
            extra_weight: 0,
            channels,
            start_ns: 0,
            lines: Vec::new(),
            filter: Filter::new(selection),
        }
    }

    pub fn push(&mut self, frame: &Frame<'_>, reading: Option<Reading>) {
        self.frames.push(&Event::Frame(*frame));
        if let Payload::Can(can) = frame.payload() {
            self.extra_weight += 8 * can.data.len();
        }
        if let Some(reading) = &reading {
            self.extra_weight += reading.meaning.len() + reading.message.as_ref().map_or(0, Vec::len);
        }
        self.readings.push(reading);
    }

    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.frames.memory() + self.extra_weight >= BATCH_WEIGHT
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
        self.extra_weight = 0;
        self.lines.clear();
    }
}
