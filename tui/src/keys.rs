//! What each key does.

use crate::view::{LaneKey, Mode, SignalKey, Tab, View, Zoom, column_lengths, column_of_at_least};
use crate::{Screen, Source};

const PAGE: isize = 10;
const LONGEST_INPUT: usize = 240;
/// A jump to a finding leaves this much of the timeline to its right, to show what followed.
const COLUMNS_AFTER_FINDING: i64 = 20;

/// A key that the screen knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "they are the keys' names")]
pub enum Key {
    Char(char),
    Up,
    Down,
    Left,
    Right,
    PageUp,
    PageDown,
    Home,
    End,
    Tab,
    BackTab,
    Enter,
    Escape,
    Backspace,
    /// Ctrl-C.
    Interrupt,
}

/// What the user wants of the program around the screen.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    /// End the program.
    Quit,
    /// Stop the replay.
    Pause,
    /// Go on with the replay.
    Resume,
    /// Play one frame, and pause.
    Step,
    /// Play faster.
    Faster,
    /// Play slower.
    Slower,
    /// Play up to the next finding, and pause.
    NextFinding,
    /// Play from the start.
    Restart,
    /// Go back one frame, and pause.
    StepBack,
    /// Go back to the finding before this place, and pause.
    PreviousFinding,
    /// Go to the time or frame that the user has typed, and pause.
    GoTo(String),
    /// Save the [frames in view](Screen::frames_in_view).
    Save,
    /// [Show](Screen::show) the run again, as the user wants something else of it.
    Refresh,
}

impl Screen {
    /// Acts on a key. The screen should be drawn again afterwards.
    pub fn press(&mut self, key: Key) -> Option<Request> {
        let view = &mut self.view;
        view.notice = None;
        match (view.mode, key) {
            (_, Key::Interrupt) | (Mode::Watching | Mode::Help, Key::Char('q')) => {
                return Some(Request::Quit);
            }
            (Mode::Watching, _) => {
                let wanted = |view: &View| (view.opened, view.filter.clone(), view.plotted.clone());
                let before = wanted(view);
                let request = self.command(key);
                return request.or((wanted(&self.view) != before).then_some(Request::Refresh));
            }
            (Mode::Help, _) | (Mode::Filtering, Key::Enter) | (Mode::Going, Key::Escape) => {
                view.mode = Mode::Watching;
            }
            (Mode::Filtering, _) => {
                if key == Key::Escape {
                    view.mode = Mode::Watching;
                    view.filter.clear();
                }
                edit(&mut view.filter, key);
                view.scroll = 0;
                return Some(Request::Refresh);
            }
            (Mode::Going, Key::Enter) => {
                view.mode = Mode::Watching;
                let place = view.place.trim().to_owned();
                return (!place.is_empty()).then_some(Request::GoTo(place));
            }
            (Mode::Going, _) => edit(&mut view.place, key),
        }
        None
    }

    fn command(&mut self, key: Key) -> Option<Request> {
        let view = &mut self.view;
        let tab_after = |steps: usize| Tab::ALL[(view.tab as usize + steps) % Tab::ALL.len()];
        match key {
            Key::Char('?') => view.mode = Mode::Help,
            Key::Char('/') => view.mode = Mode::Filtering,
            Key::Char(digit @ '1'..='7') => view.open(Tab::ALL[digit as usize - '1' as usize]),
            Key::Tab => view.open(tab_after(1)),
            Key::BackTab => view.open(tab_after(Tab::ALL.len() - 1)),
            Key::Enter if view.tab == Tab::Findings => return self.show_finding_in_time(),
            Key::Enter => self.enter(),
            Key::Escape if view.opened.is_some() => view.open(Tab::Nodes),
            Key::Escape if view.filter.is_empty() => view.open(Tab::Bus),
            Key::Escape => view.filter.clear(),
            Key::Char('s') => return Some(Request::Save),
            Key::Char('x') => view.plotted.clear(),
            Key::Char('b') => self.next_bus(),
            Key::Char('+' | '=') => {
                let shorter = column_lengths().rfind(|&length| length < view.window.column);
                view.zoom = shorter.map_or(view.zoom, Zoom::Fixed);
            }
            Key::Char('-') => view.zoom = Zoom::Fixed(column_of_at_least(view.window.column + 1)),
            Key::Char('w') => (view.zoom, view.timeline_end) = (Zoom::WholeRun, None),
            Key::Char('0') => (view.zoom, view.timeline_end) = (Zoom::Automatic, None),
            Key::Left | Key::Char('h') => self.pan(-1),
            Key::Right | Key::Char('l') => self.pan(1),
            Key::Up | Key::Char('k') => return self.scroll(-1),
            Key::Down | Key::Char('j') => return self.scroll(1),
            Key::PageUp => return self.scroll(-PAGE),
            Key::PageDown => return self.scroll(PAGE),
            Key::Home => return self.scroll(-isize::MAX),
            Key::End => return self.scroll(isize::MAX),
            Key::Char(' ' | 'p') => return self.pause(!self.is_paused()),
            Key::Char(character) => return self.replay_command(character),
            _ => {}
        }
        None
    }

    /// Plots the chosen signal, or opens the chosen lane, or else the findings.
    fn enter(&mut self) {
        let data = self.panel_data();
        if let Some(lane) = self.view.opened {
            let field = data.contents().and_then(|contents| contents.fields.get(self.view.signal));
            if let Some(name) = field.map(|field| field.name.clone()) {
                self.view.toggle_plot(SignalKey { lane, name });
            }
            return;
        }
        let interface = data.bus.map(|bus| bus.interface);
        let view = &mut self.view;
        let chosen = view.lane.filter(|lane| view.lanes.contains(lane));
        match (view.tab, interface, chosen) {
            (Tab::Bus | Tab::Nodes | Tab::Timeline, Some(interface), Some(subject)) => {
                view.open(Tab::Nodes);
                view.opened = Some(LaneKey { interface, subject });
                view.signal = 0;
            }
            _ => view.open(Tab::Findings),
        }
    }

    /// With a finding chosen, that is the place on offer.
    fn ask_for_place(&mut self) {
        let findings = self.panel_data().findings();
        let chosen = if self.view.tab == Tab::Findings {
            findings.get(self.view.chosen_finding(&findings))
        } else {
            None
        };
        self.view.place = chosen.map(|finding| finding.frame.to_string()).unwrap_or_default();
        self.view.mode = Mode::Going;
    }

    fn replay_command(&mut self, key: char) -> Option<Request> {
        if !self.source.is_replayable() {
            return None;
        }
        let request = match key {
            '<' => return Some(Request::Slower),
            '>' => return Some(Request::Faster),
            'g' => {
                self.ask_for_place();
                return None;
            }
            '.' => Request::Step,
            ',' => Request::StepBack,
            'n' => Request::NextFinding,
            'N' => Request::PreviousFinding,
            'r' => Request::Restart,
            _ => return None,
        };
        self.follow_latest();
        Some(request)
    }

    fn is_paused(&self) -> bool {
        self.is_held() || matches!(self.source, Source::Replay { paused: true, seeking: false, .. })
    }

    fn pause(&mut self, is_paused: bool) -> Option<Request> {
        if !is_paused {
            self.follow_latest();
        }
        self.hold(is_paused && self.source == Source::Live);
        let request = if is_paused { Request::Pause } else { Request::Resume };
        matches!(self.source, Source::Replay { .. }).then_some(request)
    }

    /// Makes the view follow the latest frames and findings again.
    fn follow_latest(&mut self) {
        self.view.finding = None;
        self.view.timeline_end = None;
        if self.view.tab == Tab::Frames {
            self.view.scroll = 0;
        }
    }

    fn scroll(&mut self, lines: isize) -> Option<Request> {
        match self.view.tab {
            Tab::Nodes if self.view.opened.is_some() => {
                self.view.signal = self.view.signal.saturating_add_signed(lines);
            }
            Tab::Bus | Tab::Nodes | Tab::Timeline => self.view.choose_lane(lines),
            Tab::Findings => {
                let findings = self.panel_data().findings();
                let index = self.view.chosen_finding(&findings).saturating_add_signed(lines);
                let chosen = if index > 0 { findings.get(index).or(findings.last()) } else { None };
                self.view.finding = chosen.map(|finding| crate::view::key_of(finding));
            }
            // Scrolling back pauses, or new frames would move the list under the cursor.
            Tab::Frames if lines < 0 => {
                self.view.scroll = self.view.scroll.saturating_add_signed(-lines);
                return self.pause(true);
            }
            Tab::Frames => self.view.scroll = self.view.scroll.saturating_add_signed(-lines),
            Tab::Protocol | Tab::Plot => self.view.scroll = self.view.scroll.saturating_add_signed(lines),
        }
        None
    }

    fn pan(&mut self, direction: i64) {
        let window = self.view.window;
        let step = window.column.saturating_mul(direction * (window.columns as i64 / 4).max(1));
        self.view.timeline_end = Some(self.view.timeline_end.unwrap_or(window.end).saturating_add(step));
        if self.view.zoom == Zoom::WholeRun {
            self.view.zoom = Zoom::Fixed(window.column.max(2));
        }
    }

    fn next_bus(&mut self) {
        self.view.bus = (self.view.bus + 1) % self.panel_data().outcome.buses.len().max(1);
        self.view.open(self.view.tab);
        self.view.timeline_end = None;
    }

    fn show_finding_in_time(&mut self) -> Option<Request> {
        let data = self.panel_data();
        let findings = data.findings();
        let finding = findings.get(self.view.chosen_finding(&findings))?;
        let bus = finding.bus?;
        let place = crate::panels::timeline::position_of(data.bus_of(finding)?, finding);
        let view = &mut self.view;
        view.timeline_end =
            Some(place.saturating_add(view.window.column.saturating_mul(COLUMNS_AFTER_FINDING)));
        view.bus = bus;
        if view.zoom == Zoom::WholeRun {
            view.zoom = Zoom::Automatic;
        }
        view.open(Tab::Timeline);
        self.pause(true)
    }
}

fn edit(text: &mut String, key: Key) {
    match key {
        Key::Backspace => drop(text.pop()),
        Key::Char(character) if text.len() < LONGEST_INPUT => text.push(character),
        _ => {}
    }
}
