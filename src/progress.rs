//! A progress bar for work that turns out to take over a second.

use std::io::{IsTerminal, stderr};
use std::time::{Duration, Instant};

use buslint_capture::Reader;
use buslint_checker::printable;
use indicatif::{MultiProgress, ProgressBar, ProgressStyle};

const SHOW_AFTER: Duration = Duration::from_secs(1);
/// The events between two looks at the clock.
const EVENTS_PER_CLOCK_READ: u32 = 64;

/// The place on standard error where bars appear, if that is a terminal.
pub struct Progress {
    bars: Option<MultiProgress>,
    started: Instant,
}

impl Progress {
    pub fn new() -> Self {
        Self { bars: stderr().is_terminal().then(MultiProgress::new), started: Instant::now() }
    }

    pub fn hidden() -> Self {
        Self { bars: None, started: Instant::now() }
    }

    pub fn meter(&self) -> Meter<'_> {
        Meter { progress: self, bar: None, events: 0 }
    }

    /// Takes the bars away while `write` prints.
    pub fn suspend<T>(&self, write: impl FnOnce() -> T) -> T {
        match &self.bars {
            Some(bars) => bars.suspend(write),
            None => write(),
        }
    }
}

/// Follows one task.
pub struct Meter<'a> {
    progress: &'a Progress,
    bar: Option<ProgressBar>,
    events: u32,
}

impl Meter<'_> {
    /// Called for every event, or run of frames, that `reader` gives.
    #[inline]
    pub fn follow(&mut self, reader: &Reader) {
        if self.is_time_to_look() {
            self.show(reader.name(), reader.progress());
        }
    }

    #[inline]
    pub fn is_time_to_look(&mut self) -> bool {
        self.events = self.events.wrapping_add(1);
        self.events.is_multiple_of(EVENTS_PER_CLOCK_READ)
    }

    /// `position` is how much is done, and of how much, where that is known.
    #[cold]
    pub fn show(&mut self, name: &str, position: Option<(u64, u64)>) {
        let Some(bars) = &self.progress.bars else { return };
        if self.progress.started.elapsed() <= SHOW_AFTER {
            return;
        }
        let bar = self.bar.get_or_insert_with(|| {
            let template = if position.is_some() {
                "{msg} [{wide_bar}] {percent}% {eta}"
            } else {
                "{msg} {spinner} {elapsed}"
            };
            let style = ProgressStyle::with_template(template)
                .unwrap_or_else(|_| ProgressStyle::default_bar())
                .progress_chars("=> ");
            let (done, total) = position.unwrap_or_default();
            bars.add(
                ProgressBar::new(total)
                    .with_style(style)
                    .with_position(done)
                    .with_message(printable(name).into_owned()),
            )
        });
        match position {
            Some((done, _)) => bar.set_position(done),
            None => bar.tick(),
        }
    }
}

impl Drop for Meter<'_> {
    fn drop(&mut self) {
        if let Some((bar, bars)) = self.bar.as_ref().zip(self.progress.bars.as_ref()) {
            bar.finish_and_clear();
            bars.remove(bar);
        }
    }
}
