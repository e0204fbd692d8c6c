//! An interface or pipe on the screen.

use std::time::{Duration, Instant};

use buslint_report::Report;
use buslint_tui::{Screen, Source};

use super::event_loop::{Change, FrameProvider, TIME_SLICE, deliver_event, deliver_findings, show_end};
use crate::live::{Feed, Run};

pub struct LiveProvider {
    feed: Feed,
    run: Run,
    has_frames: bool,
    report: Option<Report>,
}

impl LiveProvider {
    pub fn new(feed: Feed, run: Run) -> Self {
        Self { feed, run, has_frames: false, report: None }
    }

    /// Takes one batch, if one comes within `timeout`.
    fn listen(&mut self, timeout: Duration, screen: &mut Screen) -> Option<Change> {
        let batch = self.feed.next_batch(timeout, |event| {
            self.has_frames |= matches!(event, buslint_capture::Event::Frame(_));
            deliver_event(event, &mut self.run, screen);
        });
        let batch = match batch {
            Ok(batch) => batch?,
            Err(error) => {
                self.report = Some(self.run.finish(Err(error)));
                return Some(Change::Frames);
            }
        };
        if let Some(now_ns) = batch.complete_until_ns {
            self.run.engine.advance(now_ns);
        }
        if batch.is_last {
            self.run.note_end_of(&self.feed);
            self.report = Some(self.run.finish(Ok(())));
        }
        Some(match !deliver_findings(&mut self.run, screen).is_empty() || batch.has_events || batch.is_last {
            true => Change::Frames,
            false if self.has_frames => Change::Clock,
            false => Change::Nothing,
        })
    }
}

impl FrameProvider for LiveProvider {
    fn deliver_frames(&mut self, screen: &mut Screen) -> Change {
        let started = Instant::now();
        let mut all = Change::Nothing;
        while self.report.is_none()
            && let Some(change) = self.listen(Duration::ZERO, screen)
        {
            all = all.max(change);
            if started.elapsed() >= TIME_SLICE {
                return Change::Backlog;
            }
        }
        all
    }

    fn show(&mut self, screen: &mut Screen) {
        match &self.report {
            Some(report) => show_end(report, &self.run, false, screen),
            None => screen.show(self.run.engine.snapshot(), &self.run.engine, Source::Live),
        }
    }

    fn into_report(mut self) -> Report {
        self.feed.stop();
        let mut unseen = Screen::new("");
        loop {
            match self.report.take() {
                Some(report) => return report,
                None => drop(self.listen(Feed::BATCH_TIMEOUT, &mut unseen)),
            }
        }
    }
}
