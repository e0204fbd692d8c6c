//! Reads a capture of any format.

use std::fmt;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::detect::{Detected, detect};
use crate::input::{Input, Stream};
use crate::mf4::Seekable;
use crate::serial::{Framer, Line};
use crate::window::{ReadAhead, Window, WindowParser};
use crate::{Error, Event, Frames, TextForm};

/// A file that is longer than this many windows is parsed ahead of its reader, in another thread.
/// A shorter one would not repay starting the thread.
const WINDOWS_BEFORE_READ_AHEAD: usize = 4;

/// What a reader cannot tell from the capture itself.
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    /// How a text log is written.
    pub text: TextForm,
    /// A serial line's bytes are cut into frames, if they are of one of these. The frames are numbered afresh.
    pub lines: Vec<Line>,
}

/// A capture as a stream of events. Its memory does not depend on the capture's size.
pub struct Reader {
    name: String,
    format: &'static str,
    /// One of the two is set, unless the thread could not be started.
    window_parser: Option<Box<WindowParser>>,
    read_ahead: Option<ReadAhead>,
    window: Window,
    /// How many of the window's events have been handed out.
    delivered: usize,
    windows: usize,
    /// The bytes read from a regular file, and its size.
    progress: Option<(Arc<AtomicU64>, u64)>,
}

impl Reader {
    /// Opens a file or a named pipe.
    pub fn open(path: &Path) -> Result<Self, Error> {
        Self::open_with(path, &ReadOptions::default())
    }

    /// [`open`](Self::open), with options.
    pub fn open_with(path: &Path, options: &ReadOptions) -> Result<Self, Error> {
        let name = path.display().to_string();
        let cannot_open = |error| Error::new(&name, format_args!("cannot open it: {error}"));
        let file = File::open(path).map_err(cannot_open)?;
        let metadata = file.metadata().map_err(cannot_open)?;
        if metadata.is_dir() {
            return Err(Error::new(&name, "this is a directory, not a capture"));
        }
        let count = Arc::new(AtomicU64::new(0));
        let counting = |file| ByteCountingFile { file, count: Arc::clone(&count) };
        let again: Option<Box<dyn Seekable>> = match file.try_clone() {
            Ok(file) if metadata.is_file() => Some(Box::new(counting(file))),
            _ => None,
        };
        let reader = Self::start(&name, Box::new(counting(file)), again, options)?;
        Ok(Self { progress: metadata.is_file().then_some((count, metadata.len())), ..reader })
    }

    /// Reads from `input`, which errors call `name`. This waits until enough has come to tell the format.
    pub fn new(name: &str, input: impl Read + Send + 'static) -> Result<Self, Error> {
        Self::new_with(name, input, &ReadOptions::default())
    }

    /// [`new`](Self::new), with options.
    pub fn new_with(
        name: &str,
        input: impl Read + Send + 'static,
        options: &ReadOptions,
    ) -> Result<Self, Error> {
        Self::start(name, Box::new(input), None, options)
    }

    fn start(
        name: &str,
        input: Stream,
        file: Option<Box<dyn Seekable>>,
        options: &ReadOptions,
    ) -> Result<Self, Error> {
        let Detected { format, unpacked, input, parser } =
            detect(Input::new(input), file, &options.text).map_err(|cause| Error::new(name, cause))?;
        let mut window_parser = Box::new(WindowParser::new(name, unpacked, input, parser));
        if !options.lines.is_empty() {
            let framer = Framer::new(options.lines.clone());
            window_parser.parsed.bitrate = framer.bitrate();
            window_parser.framer = Some(framer);
        }
        Ok(Self {
            name: name.into(),
            format,
            window_parser: Some(window_parser),
            read_ahead: None,
            window: Window::default(),
            delivered: 0,
            windows: 0,
            progress: None,
        })
    }

    /// Makes it give the first 256 comments on each frame of a pcapng file, as [`Event::Comment`].
    #[must_use]
    pub fn with_comments(mut self) -> Self {
        if let Some(window_parser) = &mut self.window_parser {
            window_parser.parsed.wants_comments = true;
        }
        self
    }

    /// The next event, or `None` at the end. An error comes after every record before it, and is the end.
    #[inline(always)]
    pub fn next_event(&mut self) -> Result<Option<Event<'_>>, Error> {
        if self.delivered >= self.window.parsed.len() && !self.parse_more()? {
            return Ok(None);
        }
        let index = self.delivered;
        self.delivered += 1;
        Ok(self.window.parsed.events(index, &self.window.bytes).next())
    }

    /// Takes the next events as long as they are frames and need no reading: a quicker way to most frames than
    /// [`next_event`](Self::next_event).
    #[inline]
    pub fn ready_frames(&mut self) -> Frames<'_> {
        let index = self.delivered.min(self.window.parsed.len());
        let frames = self.window.parsed.events(index, &self.window.bytes).ready_frames();
        self.delivered += frames.len();
        frames
    }

    /// The name that errors give the capture.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The format's name, such as `pcap`, `pcapng`, `candump log`, `candump screen`, `ASC`, `BLF`, `MF4`, `TRC` or `GVRET CSV`.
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
        self.delivered < self.window.parsed.len()
            || self.progress.is_some()
            || self.window_parser.as_ref().is_none_or(|window_parser| window_parser.has_ended())
    }

    /// Parses until there are new events. False at the end.
    #[inline(never)]
    fn parse_more(&mut self) -> Result<bool, Error> {
        self.windows += 1;
        let is_long_file = self.windows > WINDOWS_BEFORE_READ_AHEAD && self.progress.is_some();
        if is_long_file && let Some(window_parser) = self.window_parser.take() {
            self.read_ahead = Some(ReadAhead::start(window_parser)?);
        }
        let is_filled = match (&mut self.window_parser, &mut self.read_ahead) {
            (Some(window_parser), _) => window_parser.fill(&mut self.window)?,
            (_, Some(read_ahead)) => read_ahead.fill(&mut self.window)?,
            _ => false,
        };
        if is_filled {
            self.delivered = 0;
        }
        Ok(is_filled)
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

struct ByteCountingFile {
    file: File,
    count: Arc<AtomicU64>,
}

impl Seek for ByteCountingFile {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.file.seek(position)
    }
}

impl Read for ByteCountingFile {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(output)?;
        self.count.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}
