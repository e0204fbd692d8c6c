//! The screen's state: the latest snapshot and frames, and the user's choices.

use std::collections::BTreeMap;

use buslint_checker::{Engine, Finding, Outcome, Setup};
use buslint_decoder::{Event, EventBuffer, Frame, Interface};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Span;

use crate::panel_data::PanelData;
use crate::panels::header::Status;
use crate::picture::Picture;
use crate::rates::Rates;
use crate::snapshot::Snapshot;
use crate::source::Source;
use crate::view::View;

/// The frames of each bus that the timeline shows one by one.
const HISTORY: usize = 8192;

/// What the monitor shows. It does no I/O.
pub struct Screen {
    name: String,
    pub(crate) source: Source,
    pub(crate) view: View,
    latest: Picture,
    /// The picture of a live bus that the user has paused.
    held: Option<Picture>,
    interfaces: BTreeMap<u32, Interface>,
    /// The text that the filter was last read from, and how many buses were being checked then.
    filter_read: Option<(String, usize)>,
    /// By interface and protocol.
    rates: BTreeMap<(u32, &'static str), Rates>,
}

impl Screen {
    /// `setup`, changed so that its engine keeps what a screen needs.
    pub fn watching(mut setup: Setup) -> Setup {
        setup.watched = true;
        setup.history = HISTORY;
        setup
    }

    /// An empty screen for the interface or capture called `name`.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            source: Source::Live,
            view: View::default(),
            latest: Picture::default(),
            held: None,
            interfaces: BTreeMap::new(),
            filter_read: None,
            rates: BTreeMap::new(),
        }
    }

    /// Says that a replay has jumped, and goes on after the frame of this number.
    pub fn jump_to(&mut self, frame: u64) {
        self.view.finding = None;
        self.view.timeline_end = None;
        self.view.scroll = 0;
        self.rates.clear();
        self.latest.frames.forget_latest();
        self.latest.followed.forget_after(frame);
        self.latest.present = frame;
        if self.latest.followed.matches.is_none() {
            self.filter_read = None;
        }
    }

    /// Takes the next event of the source.
    #[inline]
    pub fn add_event(&mut self, event: &Event<'_>) {
        match event {
            Event::Frame(frame) => self.latest.add_frame(frame),
            Event::Interface(interface) => {
                drop(self.interfaces.insert(interface.index, (*interface).clone()))
            }
            _ => self.latest.frames.note(event),
        }
    }

    /// Keeps the frames around a new finding for when they are no longer among the latest.
    pub fn keep_frames_of(&mut self, finding: &Finding) {
        self.latest.frames.pin(finding);
    }

    /// Takes the snapshot or final outcome of `engine`.
    pub fn show(&mut self, outcome: Outcome, engine: &Engine, source: Source) {
        for bus in &outcome.buses {
            self.rates.entry((bus.interface, bus.protocol.name())).or_default().update(bus);
        }
        self.latest.snapshot = Snapshot::new(outcome, engine, self.interfaces.keys().copied());
        self.source = source;
        self.read_filter(engine);
        for picture in self.held.iter_mut().chain([&mut self.latest]) {
            picture.followed.set_signals(self.view.opened, &self.view.plotted);
        }
        if !self.source.is_replayable() {
            self.skip_missed_frames();
        }
    }

    /// A filter is an expression if it can be read as one, and otherwise plain text.
    fn read_filter(&mut self, engine: &Engine) {
        let checked = self.latest.snapshot.outcome.buses.iter().filter(|bus| !bus.learning).count();
        let wanted = Some((self.view.filter.clone(), checked));
        if self.filter_read == wanted {
            return;
        }
        self.filter_read = wanted;
        let filter =
            if self.view.filter.is_empty() { Err(String::new()) } else { engine.filter(&self.view.filter) };
        for picture in self.held.iter_mut().chain([&mut self.latest]) {
            picture.followed.set_filter(filter.as_ref().ok());
        }
        self.view.filter_mistake = filter.err();
    }

    /// A new filter, table or plot needs the frames from the start. This is the first that one still lacks.
    pub fn first_missed_frame(&self) -> Option<u64> {
        self.latest.first_missed()
    }

    /// Takes an earlier frame again, in order from [`first_missed_frame`](Self::first_missed_frame) on.
    pub fn add_missed_frame(&mut self, frame: &Frame<'_>) {
        let Picture { followed, snapshot, present, .. } = &mut self.latest;
        if frame.number <= *present {
            followed.add(frame, 0, snapshot);
        }
    }

    /// Says that the missed frames cannot be had again, so that the latest must do.
    pub fn skip_missed_frames(&mut self) {
        for picture in self.held.iter_mut().chain([&mut self.latest]) {
            picture.catch_up_from_latest();
        }
    }

    /// The frames in view, as events that can be written to a capture.
    pub fn frames_in_view(&self) -> EventBuffer {
        crate::selection::events(&self.panel_data(), &self.view, &self.interfaces)
    }

    /// Shows a line until the next key.
    pub fn tell(&mut self, text: impl Into<String>) {
        self.view.notice = Some(text.into());
    }

    /// The screen as plain text.
    pub fn text(&mut self, width: u16, height: u16) -> String {
        let mut buffer = Buffer::empty(Rect::new(0, 0, width, height));
        self.draw(&mut buffer);
        let mut text = String::new();
        for row in buffer.content.chunks(width.max(1).into()) {
            let mut cells = row.iter();
            while let Some(cell) = cells.next() {
                text += cell.symbol();
                // A wide character covers the cells after it.
                for _ in 1..Span::raw(cell.symbol()).width() {
                    cells.next();
                }
            }
            text.truncate(text.trim_end_matches(' ').len());
            text.push('\n');
        }
        text
    }

    pub(crate) fn is_held(&self) -> bool {
        self.held.is_some()
    }

    pub(crate) fn hold(&mut self, is_held: bool) {
        if is_held != self.is_held() {
            self.held = is_held.then(|| self.latest.clone());
        }
    }

    /// What the chosen tab shows.
    pub(crate) fn panel_data(&self) -> PanelData<'_> {
        PanelData::new(self.held.as_ref().unwrap_or(&self.latest), &self.view)
    }

    pub(crate) fn draw(&mut self, buffer: &mut Buffer) {
        let mut view = std::mem::take(&mut self.view);
        let present = PanelData::new(&self.latest, &view);
        let held = self.held.as_ref().map(|picture| PanelData::new(picture, &view));
        let status = Status {
            name: &self.name,
            source: &self.source,
            is_held: held.is_some(),
            rates: present.bus.and_then(|bus| self.rates.get(&(bus.interface, bus.protocol.name()))),
            data: &present,
        };
        crate::layout::draw(&status, held.as_ref().unwrap_or(&present), &mut view, buffer);
        self.view = view;
    }
}
