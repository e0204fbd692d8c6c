//! Turns the input into windows of parsed events, in the caller's thread or ahead of it in another.

use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;

use crate::Error;
use crate::error::Place;
use crate::input::{End, Input};
use crate::owned_event::OwnedEvent;
use crate::parser::{Cause, Parsed, Parser};
use crate::serial::Framer;
use crate::twice::RecordedTwice;

/// The windows that go round between the two threads, and how many are given back at once, since
/// waking the other thread costs as much as a hundred frames.
const WINDOWS_AHEAD: usize = 16;
const RETURNED_AT_ONCE: usize = 4;
/// Several times what a window of ordinary records takes.
const LARGEST_REUSED_BYTES: usize = 1 << 20;

/// Some events, and the bytes that their frames borrow.
#[derive(Default)]
pub(crate) struct Window {
    pub parsed: Parsed,
    pub bytes: Vec<u8>,
}

pub(crate) struct WindowParser {
    name: String,
    unpacked: bool,
    input: Input,
    parser: Box<dyn Parser>,
    pub parsed: Parsed,
    pub framer: Option<Framer>,
    twice: RecordedTwice,
    /// How much of the input's window the parsed events came from.
    used: usize,
    /// Whether that window has bytes that the parser has not seen.
    has_unparsed_bytes: bool,
    /// What follows the parsed events, once that is known.
    outcome: Option<Result<(), Error>>,
    /// The recording's end, which waits for a serial line's last frames.
    end_ns: Option<i64>,
}

impl WindowParser {
    pub fn new(name: &str, unpacked: bool, input: Input, parser: Box<dyn Parser>) -> Self {
        Self {
            name: name.into(),
            unpacked,
            input,
            parser,
            parsed: Parsed::default(),
            framer: None,
            twice: RecordedTwice::default(),
            used: 0,
            has_unparsed_bytes: true,
            outcome: None,
            end_ns: None,
        }
    }

    pub fn has_ended(&self) -> bool {
        self.outcome.is_some()
    }

    /// Replaces `window` with the next events. False at the end.
    pub fn fill(&mut self, window: &mut Window) -> Result<bool, Error> {
        self.parsed.clear();
        while self.parsed.len() == 0 {
            if let Some(outcome) = &mut self.outcome {
                return std::mem::replace(outcome, Ok(())).map(|()| false);
            }
            self.input.consume(std::mem::take(&mut self.used));
            if std::mem::take(&mut self.has_unparsed_bytes) || self.input.read_more() {
                if let Err(cause) = self.parser.parse(self.input.window(), &mut self.used, &mut self.parsed) {
                    self.outcome = Some(Err(self.error(cause)));
                }
                self.has_unparsed_bytes = self.parsed.is_full() || self.parser.own_input() == Some(true);
            } else {
                self.outcome = Some(self.finish().map_err(|cause| self.error(cause)));
            }
            self.twice.mark_copies(self.input.window(), &mut self.parsed);
            if let Some(framer) = &mut self.framer {
                self.parsed.cut_frames(framer, self.input.window(), self.outcome.is_some());
            }
            if let Some(time_ns) = self.end_ns.take() {
                self.parsed.push_event(OwnedEvent::End { time_ns });
            }
        }
        self.parsed.swap_events(&mut window.parsed);
        self.input.hand_over(std::mem::take(&mut self.used), &mut window.bytes);
        Ok(true)
    }

    fn finish(&mut self) -> Result<(), Cause> {
        match self.input.end() {
            Some(End::Failed(error)) => return Err(error.to_string()),
            Some(End::Cut) => {
                self.parsed.push_event(OwnedEvent::Incomplete(self.parser.early_end_cause().into()));
                return Ok(());
            }
            Some(End::Whole) | None => {}
        }
        let is_cut = self.parser.finish(self.input.window(), &mut self.parsed)?;
        if let Some(cause) = self.parser.missing_part() {
            self.parsed.push_event(OwnedEvent::Incomplete(cause.into()));
        } else if is_cut {
            self.parsed.push_event(OwnedEvent::Truncated);
        } else {
            self.end_ns = self.parser.end_ns();
        }
        Ok(())
    }

    fn error(&self, cause: Cause) -> Error {
        let offset = self.input.offset() + self.used as u64;
        let place = match self.parser.line() {
            Some(line) => Place::Line(line),
            None if self.parser.own_input().is_some() => Place::Whole,
            None if self.unpacked => Place::UnpackedByte(offset),
            None => Place::Byte(offset),
        };
        Error::at(&self.name, place, cause)
    }
}

/// The windows that the read-ahead thread may fill.
struct SpareWindows {
    returned: Receiver<Vec<Window>>,
    ready: Vec<Window>,
    made: usize,
}

impl SpareWindows {
    /// New memory is slow at its first use, so a returned window goes first. `None` once the reader is gone.
    fn take(&mut self) -> Option<Window> {
        if self.ready.is_empty() {
            self.ready = match self.returned.try_recv() {
                Ok(windows) => windows,
                Err(_) if self.made < WINDOWS_AHEAD => {
                    self.made += 1;
                    return Some(Window::default());
                }
                Err(_) => self.returned.recv().ok()?,
            };
        }
        self.ready.pop()
    }
}

/// A [`WindowParser`] in a thread of its own, which ends when this is dropped.
pub(crate) struct ReadAhead {
    full: Receiver<Result<Option<Window>, Error>>,
    empty: Sender<Vec<Window>>,
    read: Vec<Window>,
    /// The error for a thread that is gone before the end; `None` after the end.
    early_end_error: Option<Error>,
}

impl ReadAhead {
    pub fn start(mut window_parser: Box<WindowParser>) -> Result<Self, Error> {
        let (full_sender, full) = mpsc::channel();
        let (empty, empty_receiver) = mpsc::channel::<Vec<Window>>();
        let name = window_parser.name.clone();
        // Unpacking, or parsing text or MF4, keeps the thread busy as it is.
        let parser = &window_parser.parser;
        let counts_can_bits =
            !window_parser.unpacked && parser.line().is_none() && parser.own_input().is_none();
        let work = move || {
            let mut spares = SpareWindows { returned: empty_receiver, ready: Vec::new(), made: 0 };
            while let Some(mut window) = spares.take() {
                let is_filled = window_parser.fill(&mut window);
                if counts_can_bits && matches!(is_filled, Ok(true)) {
                    window.parsed.count_can_bits(&window.bytes);
                }
                let filled = is_filled.map(|is_filled| is_filled.then_some(window));
                let is_last = !matches!(filled, Ok(Some(_)));
                if full_sender.send(filled).is_err() || is_last {
                    break;
                }
            }
        };
        match thread::Builder::new().name("read ahead".into()).spawn(work) {
            Ok(_) => Ok(Self {
                full,
                empty,
                read: Vec::new(),
                early_end_error: Some(Error::new(&name, "reading stopped early")),
            }),
            Err(error) => Err(Error::new(&name, format_args!("cannot start a thread to read it: {error}"))),
        }
    }

    /// Replaces `window` with the next events. False at the end.
    pub fn fill(&mut self, window: &mut Window) -> Result<bool, Error> {
        match self.full.recv() {
            Ok(Ok(Some(next))) => self.read.push(std::mem::replace(window, next)),
            Ok(end) => {
                self.early_end_error = None;
                return end.map(|_| false);
            }
            Err(_) => return self.early_end_error.take().map_or(Ok(false), Err),
        }
        // A window that a huge record has enlarged is not kept, or a few such records would pin much memory.
        if let Some(oversized) = self.read.last_mut().filter(|read| read.bytes.len() > LARGEST_REUSED_BYTES) {
            *oversized = Window::default();
        }
        if self.read.len() == RETURNED_AT_ONCE {
            // The thread is gone once it has read everything.
            let _ = self.empty.send(std::mem::take(&mut self.read));
        }
        Ok(true)
    }
}
