//! Opening captures.

use std::io;
use std::path::Path;

use anyhow::anyhow;
use buslint_capture::{Event, EventBuffer, ReadOptions, Reader};
use buslint_checker::WINDOW_MEMORY;

pub fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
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

/// Counts the lines of a log that could not be read, and keeps the first.
#[derive(Debug, Default)]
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
