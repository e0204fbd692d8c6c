//! Reads a capture of any format.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::buffer::Note;
use crate::detect::{Detected, detect};
use crate::error::Place;
use crate::input::{End, Input};
use crate::parser::{Cause, Parsed, Parser};
use crate::{Error, Event};

/// A capture as a stream of events. Its memory does not depend on the capture's size.
pub struct Reader {
    name: String,
    format: &'static str,
    unpacked: bool,
    input: Input,
    parser: Box<dyn Parser>,
    parsed: Parsed,
    /// How many of the parsed events have been handed out.
    delivered: usize,
    /// How much of the window the parsed events came from.
    used: usize,
    /// Whether the window has bytes that the parser has not seen.
    fresh: bool,
    /// What follows the parsed events, once that is known.
    outcome: Option<Result<(), Error>>,
    /// The bytes read from a regular file, and its size.
    progress: Option<(Arc<AtomicU64>, u64)>,
}

impl Reader {
    /// Opens a file or a named pipe.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let name = path.display().to_string();
        let cannot_open = |error| Error::new(&name, format_args!("cannot open it: {error}"));
        let file = File::open(path).map_err(cannot_open)?;
        let metadata = file.metadata().map_err(cannot_open)?;
        if metadata.is_dir() {
            return Err(Error::new(&name, "this is a directory, not a capture"));
        }
        let count = Arc::new(AtomicU64::new(0));
        let reader = Self::new(&name, Counted { file, count: Arc::clone(&count) })?;
        Ok(Self { progress: metadata.is_file().then_some((count, metadata.len())), ..reader })
    }

    /// Reads from `input`, which errors call `name`. This waits until enough has come to tell the format.
    pub fn new(name: &str, input: impl Read + Send + 'static) -> Result<Self, Error> {
        let Detected { format, unpacked, input, parser } =
            detect(Input::new(Box::new(input))).map_err(|cause| Error::new(name, cause))?;
        Ok(Self {
            name: name.into(),
            format,
            unpacked,
            input,
            parser,
            parsed: Parsed::default(),
            delivered: 0,
            used: 0,
            fresh: true,
            outcome: None,
            progress: None,
        })
    }

    /// Makes it give the first 256 comments on each frame of a pcapng file, as [`Event::Comment`].
    #[must_use]
    pub fn with_comments(mut self) -> Self {
        self.parsed.wants_comments = true;
        self
    }

    /// The next event, or `None` at the end. An error comes after every record before it, and is the end.
    #[inline(always)]
    pub fn next_event(&mut self) -> Result<Option<Event<'_>>, Error> {
        if self.delivered >= self.parsed.len() && !self.parse_more()? {
            return Ok(None);
        }
        let index = self.delivered;
        self.delivered += 1;
        Ok(Some(self.parsed.event(index, self.input.window_and_more())))
    }

    /// The name that errors give the capture.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// `pcap`, `pcapng`, `candump log`, `candump screen`, `ASC`, `BLF`, `TRC` or `GVRET CSV`.
    pub fn format(&self) -> &'static str {
        self.format
    }

    /// The bytes read so far and the file's size, if this is a regular file.
    pub fn progress(&self) -> Option<(u64, u64)> {
        self.progress.as_ref().map(|(count, size)| (count.load(Ordering::Relaxed).min(*size), *size))
    }

    /// False if the next call of [`next_event`](Self::next_event) may wait for a pipe.
    #[inline]
    pub fn has_buffered_input(&self) -> bool {
        self.delivered < self.parsed.len() || self.progress.is_some() || self.outcome.is_some()
    }

    /// Parses until there are new events. False at the end.
    #[inline(never)]
    fn parse_more(&mut self) -> Result<bool, Error> {
        self.parsed.clear();
        self.delivered = 0;
        while self.parsed.len() == 0 {
            if let Some(outcome) = &mut self.outcome {
                return std::mem::replace(outcome, Ok(())).map(|()| false);
            }
            self.input.consume(std::mem::take(&mut self.used));
            if std::mem::take(&mut self.fresh) || self.input.read_more() {
                if let Err(cause) = self.parser.parse(self.input.window(), &mut self.used, &mut self.parsed) {
                    self.outcome = Some(Err(self.error(cause)));
                }
                self.fresh = self.parsed.is_full();
            } else {
                self.outcome = Some(self.finish().map_err(|cause| self.error(cause)));
            }
        }
        Ok(true)
    }

    fn finish(&mut self) -> Result<(), Cause> {
        let cut = match self.input.end() {
            Some(End::Failed(error)) => return Err(error.to_string()),
            Some(End::Cut) => true,
            Some(End::Whole) | None => self.parser.finish(self.input.window(), &mut self.parsed)?,
        };
        if cut {
            self.parsed.note(Note::Truncated);
        }
        Ok(())
    }

    fn error(&self, cause: Cause) -> Error {
        let offset = self.input.offset() + self.used as u64;
        let place = match self.parser.line() {
            Some(line) => Place::Line(line),
            None if self.unpacked => Place::UnpackedByte(offset),
            None => Place::Byte(offset),
        };
        Error::at(&self.name, place, cause)
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Reader")
            .field("name", &self.name)
            .field("format", &self.format)
            .finish_non_exhaustive()
    }
}

struct Counted {
    file: File,
    count: Arc<AtomicU64>,
}

impl Read for Counted {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(output)?;
        self.count.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}
