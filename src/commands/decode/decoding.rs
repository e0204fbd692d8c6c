//! Follows a capture's events in order, and has other threads print the frames in the range.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::mem;
use std::sync::Arc;

use buslint_capture::{Event, EventBuffer, Frame};
use buslint_checker::Setup;
use buslint_checker::protocols::can::Conversation;

use super::batch::Batch;
use super::channels::Channels;
use super::filter::Filter;
use super::selection::Selection;
use crate::exit::say;
use crate::input::UnreadableLines;
use crate::output::Output;
use crate::range::Range;
use crate::workers::Workers;

pub struct Decoding<'a> {
    selection: &'a Selection,
    setup: &'a Setup,
    pub channels: Arc<Channels<'a>>,
    /// One for each bus. The last is for the interfaces that no bus is on.
    conversations: Vec<Conversation<'a>>,
    /// For each interface, the index of its bus.
    buses: Vec<Option<usize>>,
    range: Range,
    /// The frames that have not been handed over yet.
    batch: Batch<'a>,
    spare_batches: Vec<Batch<'a>>,
    workers: Workers<Batch<'a>>,
    pub output: Output,
    /// What the batches that are written have matched.
    pub filter: Filter,
    pub unreadable: UnreadableLines,
    pub left_out: BTreeMap<&'static str, u64>,
    pub is_past_range: bool,
}

impl<'a> Decoding<'a> {
    pub fn new(
        selection: &'a Selection,
        setup: &'a Setup,
        alone: &'a [Setup],
        learning_window: &'a EventBuffer,
        workers: Workers<Batch<'a>>,
        output: Output,
    ) -> Self {
        let channels = Arc::new(Channels::new(setup));
        Self {
            selection,
            setup,
            batch: Batch::new(selection, channels.clone()),
            channels,
            conversations: alone.iter().map(|setup| Conversation::new(setup, learning_window)).collect(),
            buses: Vec::new(),
            range: Range::of(setup),
            spare_batches: Vec::new(),
            workers,
            output,
            filter: Filter::new(selection),
            unreadable: UnreadableLines::default(),
            left_out: BTreeMap::new(),
            is_past_range: false,
        }
    }

    pub fn take(&mut self, event: &Event<'_>) -> anyhow::Result<()> {
        if let Event::Frame(frame) = event {
            return self.frame(frame);
        }
        self.unreadable.note(event);
        for conversation in &mut self.conversations {
            conversation.read(event);
        }
        match *event {
            Event::Interface(interface) => {
                self.buses.push(self.setup.bus_file.buses_on(&interface.name).next().map(|(index, _)| index));
                Arc::make_mut(&mut self.channels).announce(self.setup, &interface.name);
            }
            Event::LeftOut { what, .. } => *self.left_out.entry(what).or_default() += 1,
            Event::Notice(text) => say("note", text),
            Event::Dropped { count, .. } => say("warning", &format!("the recorder lost {count} frames")),
            Event::Truncated => say("warning", "the last record is cut short"),
            Event::Incomplete(cause) => say("warning", &format!("the file is cut short: {cause}")),
            _ => {}
        }
        Ok(())
    }

    fn frame(&mut self, frame: &Frame<'_>) -> anyhow::Result<()> {
        let bus = self.buses.get(frame.interface as usize).copied().flatten();
        let conversation = bus.unwrap_or(self.conversations.len() - 1);
        let reading = self.conversations[conversation].read(&Event::Frame(*frame));

        let mut is_wanted = self.range.holds(frame)? && self.channels.of(frame).is_wanted;
        if let Some(numbers) = &self.selection.frames {
            self.is_past_range = frame.number >= *numbers.end();
            is_wanted &= numbers.contains(&frame.number);
        }
        if self.selection.messages {
            is_wanted &= reading.as_ref().is_some_and(|reading| reading.message.is_some());
        }
        if is_wanted {
            self.batch.push(frame, reading);
        }
        if self.batch.is_full() {
            self.hand_over()?;
        }
        Ok(())
    }

    fn hand_over(&mut self) -> io::Result<()> {
        let next =
            self.spare_batches.pop().unwrap_or_else(|| Batch::new(self.selection, self.channels.clone()));
        let mut batch = mem::replace(&mut self.batch, next);
        batch.channels = self.channels.clone();
        batch.start_ns = self.range.start_ns().unwrap_or_default();
        match self.workers.give(batch) {
            Some(printed) => self.write(printed),
            None => Ok(()),
        }
    }

    fn write(&mut self, mut printed: Batch<'a>) -> io::Result<()> {
        self.output.write_all(&printed.lines)?;
        self.filter.merge(&printed.filter);
        printed.clear();
        self.spare_batches.push(printed);
        Ok(())
    }

    /// Writes the lines of all frames so far.
    pub fn flush(&mut self) -> io::Result<()> {
        if !self.batch.is_empty() {
            self.hand_over()?;
        }
        while let Some(printed) = self.workers.take() {
            self.write(printed)?;
        }
        self.output.flush()
    }
}
