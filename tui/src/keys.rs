//! What each key does.

use crate::view::{Mode, Tab, Zoom, column_lengths, column_of_at_least};
use crate::{Screen, Source};

const PAGE: isize = 10;
const LONGEST_FILTER: usize = 80;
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
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
}

impl Screen {
    /// Acts on a key. The screen should be drawn again afterwards.
    pub fn press(&mut self, key: Key) -> Option<Request> {
        let view = &mut self.view;
        match (view.mode, key) {
            (_, Key::Interrupt) | (Mode::Watching | Mode::Help, Key::Char('q')) => {
                return Some(Request::Quit);
            }
            (Mode::Watching, _) => return self.command(key),
            (Mode::Help, _) | (Mode::Filtering, Key::Enter) => view.mode = Mode::Watching,
            (Mode::Filtering, Key::Escape) => (view.mode, view.filter) = (Mode::Watching, String::new()),
            (Mode::Filtering, Key::Backspace) => drop(view.filter.pop()),
            (Mode::Filtering, Key::Char(character)) if view.filter.len() < LONGEST_FILTER => {
                view.filter.push(character);
                view.scroll = 0;
            }
            (Mode::Filtering, _) => {}
        }
        None
    }

    fn command(&mut self, key: Key) -> Option<Request> {
        let view = &mut self.view;
        let tab_after = |steps: usize| Tab::ALL[(view.tab as usize + steps) % Tab::ALL.len()];
        match key {
            Key::Char('?') => view.mode = Mode::Help,
            Key::Char('/') => view.mode = Mode::Filtering,
            Key::Char(digit @ '1'..='6') => view.open(Tab::ALL[digit as usize - '1' as usize]),
            Key::Tab => view.open(tab_after(1)),
            Key::BackTab => view.open(tab_after(Tab::ALL.len() - 1)),
            Key::Enter if view.tab == Tab::Findings => return self.show_finding_in_time(),
            Key::Enter => view.open(Tab::Findings),
            Key::Escape if view.filter.is_empty() => view.open(Tab::Bus),
            Key::Escape => view.filter.clear(),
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

    fn replay_command(&mut self, key: char) -> Option<Request> {
        if !matches!(self.source, Source::Replay { .. } | Source::Ended { replayable: true, .. }) {
            return None;
        }
        let request = match key {
            '<' => return Some(Request::Slower),
            '>' => return Some(Request::Faster),
            '.' | 's' => Request::Step,
            'n' => Request::NextFinding,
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
            Tab::Findings => {
                let findings = self.panel_data().findings();
                let index = self.view.chosen_finding(&findings).saturating_add_signed(lines);
                let chosen = findings.get(index).or(findings.last()).filter(|_| index > 0);
                self.view.finding = chosen.map(|finding| crate::view::key_of(finding));
            }
            // Scrolling back pauses, or new frames would move the list under the cursor.
            Tab::Frames if lines < 0 => {
                self.view.scroll = self.view.scroll.saturating_add_signed(-lines);
                return self.pause(true);
            }
            Tab::Frames => self.view.scroll = self.view.scroll.saturating_add_signed(-lines),
            _ => self.view.scroll = self.view.scroll.saturating_add_signed(lines),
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
        self.view.scroll = 0;
        self.view.timeline_end = None;
    }

    fn show_finding_in_time(&mut self) -> Option<Request> {
        let data = self.panel_data();
        let findings = data.findings();
        let finding = findings.get(self.view.chosen_finding(&findings))?;
        let (bus, place) =
            (finding.bus?, crate::panels::timeline::position_of(data.bus_of(finding)?, finding));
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
