//! The user's terminal: raw mode, drawing, key input, and restoring it afterwards.

use std::io::{self, BufWriter, IsTerminal, Stdout};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;
use std::{panic, thread};

use ratatui::backend::CrosstermBackend;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyEvent, KeyModifiers};
use ratatui::crossterm::terminal::{self, EnterAlternateScreen, LeaveAlternateScreen};
use ratatui::crossterm::{cursor, execute};
use ratatui::style::Color;

use crate::{Key, Screen};

/// An event from the terminal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Input {
    /// A key was pressed.
    Key(Key),
    /// Its size has changed.
    Resized,
    /// It is gone.
    Closed,
}

/// Standard output as a full screen. It is restored when this is dropped, and before a panic's message.
///
/// Keys come from the controlling terminal, so standard input may be a pipe. They are read until the
/// process ends: open only one.
pub struct Terminal {
    // Its own `drop` would panic if it could not show the cursor on a terminal that is gone.
    terminal: std::mem::ManuallyDrop<ratatui::Terminal<CrosstermBackend<BufWriter<Stdout>>>>,
    inputs: Receiver<Input>,
    color: bool,
}

impl Terminal {
    /// Takes the terminal over. Without `color` only bold, faint, underlined and reversed text is used.
    pub fn open(color: bool) -> io::Result<Self> {
        let backend = CrosstermBackend::new(BufWriter::with_capacity(1 << 16, io::stdout()));
        let terminal = std::mem::ManuallyDrop::new(ratatui::Terminal::new(backend)?);
        let (sender, inputs) = mpsc::sync_channel(256);
        terminal::enable_raw_mode()?;
        let opened = Self { terminal, inputs, color };
        let report_panic = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            restore();
            report_panic(info);
        }));
        execute!(io::stdout(), EnterAlternateScreen, terminal::Clear(terminal::ClearType::All))?;
        // crossterm never returns from a read once the terminal is closed, so it gets a thread to spin in.
        thread::Builder::new().name("keys".into()).spawn(move || {
            while let Ok(event) = event::read() {
                if translate(&event).is_some_and(|input| sender.send(input).is_err()) {
                    break;
                }
            }
        })?;
        Ok(opened)
    }

    /// The next input, or `None` if there is none within `timeout`.
    pub fn next_input(&self, timeout: Duration) -> Option<Input> {
        match self.inputs.recv_timeout(timeout) {
            Ok(input) => Some(input),
            Err(RecvTimeoutError::Timeout) if io::stdout().is_terminal() => None,
            Err(_) => Some(Input::Closed),
        }
    }

    /// Draws what has changed.
    pub fn draw(&mut self, screen: &mut Screen) -> io::Result<()> {
        let drawn = self.terminal.draw(|frame| {
            screen.draw(frame.buffer_mut());
            if !self.color {
                for cell in &mut frame.buffer_mut().content {
                    cell.fg = Color::Reset;
                    cell.bg = Color::Reset;
                }
            }
        });
        drawn.map(drop)
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        restore();
    }
}

/// Errors are ignored: they mean that the terminal has been closed.
fn restore() {
    if terminal::is_raw_mode_enabled().unwrap_or(true) {
        let _ = execute!(io::stdout(), LeaveAlternateScreen, cursor::Show);
        let _ = terminal::disable_raw_mode();
    }
}

fn translate(event: &Event) -> Option<Input> {
    if event.is_resize() {
        return Some(Input::Resized);
    }
    let KeyEvent { code, modifiers, .. } = event.as_key_press_event()?;
    Some(Input::Key(match code {
        KeyCode::Char('c') if modifiers == KeyModifiers::CONTROL => Key::Interrupt,
        KeyCode::Char(_) if modifiers == KeyModifiers::CONTROL => return None,
        KeyCode::Char(character) => Key::Char(character),
        KeyCode::Up => Key::Up,
        KeyCode::Down => Key::Down,
        KeyCode::Left => Key::Left,
        KeyCode::Right => Key::Right,
        KeyCode::PageUp => Key::PageUp,
        KeyCode::PageDown => Key::PageDown,
        KeyCode::Home => Key::Home,
        KeyCode::End => Key::End,
        KeyCode::Tab => Key::Tab,
        KeyCode::BackTab => Key::BackTab,
        KeyCode::Enter => Key::Enter,
        KeyCode::Esc => Key::Escape,
        KeyCode::Backspace => Key::Backspace,
        _ => return None,
    }))
}
