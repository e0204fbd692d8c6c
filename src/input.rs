//! Opening and reading captures.

use std::io;
use std::path::Path;

use anyhow::anyhow;
use buslint_capture::{Event, EventBuffer, ReadOptions, Reader};
use buslint_checker::{Engine, Setup, WINDOW_MEMORY};
use buslint_report::Report;

use crate::progress::Progress;
use crate::range::{Extent, ensure_no_end};

pub fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Whether a capture can be read only once.
pub fn is_pipe(path: &Path) -> bool {
    is_standard_stream(path) || path.metadata().is_ok_and(|it| !it.is_file() && !it.is_dir())
}

/// Opens a file, or standard input for `-`.
pub fn open_capture(path: &Path, options: &ReadOptions) -> anyhow::Result<Reader> {
    let reader = if is_standard_stream(path) {
        Reader::new_with("standard input", io::stdin(), options)
    } else {
        Reader::open_with(path, options)
    };
    Ok(reader?)
}

/// Settles the range for this capture. For a time of day or a time before the end, that reads a file once more.
pub fn settle_range(path: &Path, setup: &mut Setup) -> anyhow::Result<()> {
    if setup.is_range_settled() {
        Ok(())
    } else if is_pipe(path) {
        ensure_no_end(setup)
    } else {
        Extent::of(open_capture(path, &setup.read_options())?).settle(&path.display().to_string(), setup)
    }
}

/// Reads as much as is learnt from. An error comes with all that was read before it.
pub fn learning_window(reader: &mut Reader) -> (EventBuffer, anyhow::Result<()>) {
    let mut events = EventBuffer::default();
    while events.memory() < WINDOW_MEMORY {
        match reader.next_event() {
            Ok(Some(event)) => events.push(&event),
            Ok(None) => break,
            Err(error) => return (events, Err(error.into())),
        }
    }
    (events, Ok(()))
}

/// Checks a capture. What was found before an error is reported with it. `watch` runs after every run of events, and at the end.
pub fn check_reader(
    path: &Path,
    reader: anyhow::Result<Reader>,
    setup: &Setup,
    skip_unreadable: bool,
    progress: &Progress,
    mut watch: impl FnMut(&mut Engine),
) -> Report {
    let mut setup = setup.clone();
    let reader = reader.and_then(|reader| settle_range(path, &mut setup).map(|()| reader));
    let mut engine = Engine::new(setup);
    let read = reader.and_then(|reader| feed(reader, &mut engine, skip_unreadable, progress, &mut watch));
    let report = Report::new(path.display().to_string(), engine.finish());
    watch(&mut engine);
    match read {
        Ok(()) => report,
        Err(error) => report.with_error(format!("{error:#}")),
    }
}

fn feed(
    mut reader: Reader,
    engine: &mut Engine,
    skip_unreadable: bool,
    progress: &Progress,
    mut watch: impl FnMut(&mut Engine),
) -> anyhow::Result<()> {
    let mut meter = progress.meter();
    let mut unreadable = UnreadableLines::default();
    while let Some(event) = reader.next_event()? {
        unreadable.note(&event);
        engine.feed(&event);
        engine.feed_frames(reader.ready_frames());
        meter.follow(&reader);
        watch(engine);
    }
    // The report has a warning for them.
    if skip_unreadable { Ok(()) } else { unreadable.verdict(reader.name(), false) }
}

/// Counts the lines of a log that could not be read, and keeps the first.
#[derive(Clone, Debug, Default)]
pub struct UnreadableLines {
    count: u64,
    first: Option<(u64, String)>,
}

impl UnreadableLines {
    #[inline]
    pub fn note(&mut self, event: &Event<'_>) {
        if let Event::Unreadable { line, cause } = *event {
            self.count += 1;
            self.first.get_or_insert_with(|| (line, cause.into()));
        }
    }

    pub fn summary(&self, capture: &str) -> Option<String> {
        let (line, cause) = self.first.as_ref()?;
        let count = if self.count == 1 { "1 line".into() } else { format!("{} lines in all", self.count) };
        Some(format!("{capture}: line {line}: {cause} ({count} could not be read)"))
    }

    /// An error if there were any, unless the user has chosen to go on without them.
    pub fn verdict(&self, capture: &str, skip: bool) -> anyhow::Result<()> {
        match self.summary(capture) {
            Some(summary) if skip => crate::exit::say("warning", &summary),
            Some(summary) => return Err(anyhow!("{summary}; mend the file, or give --skip-unreadable")),
            None => {}
        }
        Ok(())
    }
}
