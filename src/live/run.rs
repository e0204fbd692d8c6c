//! A check in progress, and its report.

use buslint_capture::Event;
use buslint_checker::{Checkpoint, Engine, Setup};
use buslint_report::Report;

use super::Feed;
use crate::input::UnreadableLines;

pub struct Run {
    pub engine: Engine,
    name: String,
    /// `None` if the user has chosen to go on without such lines.
    unreadable: Option<UnreadableLines>,
}

pub struct RunCheckpoint {
    engine: Checkpoint,
    unreadable: Option<UnreadableLines>,
}

impl Run {
    pub fn new(name: &str, setup: Setup, skip_unreadable: bool) -> Self {
        let unreadable = (!skip_unreadable).then(UnreadableLines::default);
        Self { engine: Engine::new(setup), name: name.into(), unreadable }
    }

    #[inline]
    pub fn feed(&mut self, event: &Event<'_>) {
        if let Some(unreadable) = &mut self.unreadable {
            unreadable.note(event);
        }
        self.engine.feed(event);
    }

    pub fn checkpoint(&self) -> RunCheckpoint {
        RunCheckpoint { engine: self.engine.checkpoint(), unreadable: self.unreadable.clone() }
    }

    pub fn restore(&mut self, checkpoint: &RunCheckpoint) {
        self.engine.restore(&checkpoint.engine);
        self.unreadable.clone_from(&checkpoint.unreadable);
    }

    /// Call it after the feed's last batch, so that a run that was cut short is no pass.
    pub fn note_end_of(&mut self, feed: &Feed) {
        if let Some(reason) = feed.why_unfinished() {
            self.engine.stop_early(reason);
        }
    }

    /// What was found before an error is reported with it.
    pub fn finish(&mut self, read: anyhow::Result<()>) -> Report {
        let report = Report::new(&self.name, self.engine.finish());
        let lines = self.unreadable.as_ref().map_or(Ok(()), |lines| lines.verdict(&self.name, false));
        match read.and(lines) {
            Ok(()) => report,
            Err(error) => report.with_error(format!("{error:#}")),
        }
    }
}
