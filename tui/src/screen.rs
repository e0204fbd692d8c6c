//! The screen's state: the latest snapshot and frames, and the user's choices.

use std::collections::BTreeMap;

use buslint_checker::{Engine, Finding, Outcome, Setup};
use buslint_decoder::Frame;
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Span;

use crate::frame_store::FrameStore;
use crate::panel_data::{PanelData, Snapshot};
use crate::panels::header::Status;
use crate::rates::Rates;
use crate::source::Source;
use crate::view::View;

/// The frames of each bus that the timeline shows one by one.
const HISTORY: usize = 8192;

/// What the monitor shows. It does no I/O.
pub struct Screen {
    name: String,
    pub(crate) source: Source,
    pub(crate) view: View,
    latest: Snapshot,
    frames: FrameStore,
    /// The picture of a live bus that the user has paused.
    held: Option<(Snapshot, FrameStore)>,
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
            latest: Snapshot { outcome: Engine::new(Setup::default()).snapshot(), decoders: Vec::new() },
            frames: FrameStore::default(),
            held: None,
            rates: BTreeMap::new(),
        }
    }

    /// Forgets the run, for a replay from its start.
    pub fn rewind(&mut self) {
        let mut view = std::mem::take(&mut self.view);
        view.finding = None;
        view.timeline_end = None;
        view.scroll = 0;
        *self = Self { view, ..Self::new(std::mem::take(&mut self.name)) };
    }

    /// Adds a frame to the list of the latest ones.
    pub fn add_frame(&mut self, frame: &Frame<'_>) {
        self.frames.push(frame);
    }

    /// Keeps the frames around a new finding for when they are no longer among the latest.
    pub fn keep_frames_of(&mut self, finding: &Finding) {
        self.frames.pin(finding);
    }

    /// Takes the snapshot or final outcome of `engine`.
    pub fn show(&mut self, outcome: Outcome, engine: &Engine, source: Source) {
        let mut decoders = Vec::new();
        for bus in &outcome.buses {
            self.rates.entry((bus.interface, bus.protocol.name())).or_default().update(bus);
            decoders.extend(engine.decoder(bus.interface).map(|decoder| (bus.interface, decoder)));
        }
        self.latest = Snapshot { outcome, decoders };
        self.source = source;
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
                cells.by_ref().take(Span::raw(cell.symbol()).width().saturating_sub(1)).for_each(drop);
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
            self.held = is_held.then(|| (self.latest.clone(), self.frames.clone()));
        }
    }

    /// What the chosen tab shows.
    pub(crate) fn panel_data(&self) -> PanelData<'_> {
        let (snapshot, frames) =
            self.held.as_ref().map_or((&self.latest, &self.frames), |(snapshot, frames)| (snapshot, frames));
        PanelData::new(snapshot, frames, self.view.bus, &self.view.filter)
    }

    pub(crate) fn draw(&mut self, buffer: &mut Buffer) {
        let mut view = std::mem::take(&mut self.view);
        let present = PanelData::new(&self.latest, &self.frames, view.bus, &view.filter);
        let held = (self.held.as_ref())
            .map(|(snapshot, frames)| PanelData::new(snapshot, frames, view.bus, &view.filter));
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
