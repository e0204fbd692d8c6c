//! A live source that ends when its time or its count is up.

use std::time::{Duration, Instant};

use buslint_capture::Event;
use buslint_capture::live::LiveSource;
use buslint_checker::Elapsed;

use super::merge::Merge;

pub struct Feed {
    name: String,
    sources: Merge,
    started: Instant,
    duration: Option<Duration>,
    count: Option<u64>,
    frames: u64,
    /// How long it had run when it was stopped, or its source ended.
    ran_for: Option<Duration>,
    is_stopped: bool,
    leaves_backlog: bool,
    leaves_silence: bool,
}

/// What came with a batch, besides its events.
#[derive(Clone, Copy, Debug)]
pub struct BatchSummary {
    pub has_events: bool,
    /// Every frame up to this time has been passed on.
    pub complete_until_ns: Option<i64>,
    pub is_last: bool,
}

impl Feed {
    /// How long a caller with nothing else to do waits for a batch.
    pub const BATCH_TIMEOUT: Duration = Duration::from_millis(50);

    pub(super) fn new(sources: Vec<LiveSource>, duration: Option<Duration>, count: Option<u64>) -> Self {
        let names: Vec<_> = sources.iter().map(LiveSource::name).collect();
        Self {
            name: names.join(", "),
            sources: Merge::new(sources),
            started: Instant::now(),
            duration,
            count,
            frames: 0,
            ran_for: None,
            is_stopped: false,
            leaves_backlog: false,
            leaves_silence: false,
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// What has been received still comes, up to a batch that is the last.
    pub fn stop(&mut self) {
        if self.ran_for.is_none() {
            self.ran_for = Some(self.started.elapsed());
            self.is_stopped = true;
        }
        self.sources.stop();
    }

    /// Whether it was stopped before its source ended.
    pub fn is_stopped(&self) -> bool {
        self.is_stopped
    }

    /// After the last batch, why the run has not done what it was asked to.
    pub fn why_unfinished(&self) -> Option<String> {
        if self.count == Some(self.frames) {
            return None;
        }
        let ran_for = self.ran_for.unwrap_or_else(|| self.started.elapsed());
        let ending = if self.is_stopped { "the run was stopped" } else { "the source ended" };
        match (self.duration, self.count) {
            (Some(duration), _) if ran_for < duration => Some(format!(
                "{ending} after {} of its --duration of {}",
                elapsed(ran_for),
                elapsed(duration)
            )),
            (None, Some(count)) => {
                Some(format!("{ending} after {} of its --count of {count} frames", self.frames))
            }
            _ if self.leaves_backlog => Some(format!("{ending} with frames still waiting to be read")),
            _ if self.leaves_silence && self.frames > 0 => Some(
                "the pipe was silent at the end of --duration, and its frames do not keep to real time"
                    .into(),
            ),
            _ => None,
        }
    }

    /// Gives `take` the events of the next batch, if one comes within `timeout`.
    pub fn next_batch(
        &mut self,
        timeout: Duration,
        mut take: impl FnMut(&Event<'_>),
    ) -> anyhow::Result<Option<BatchSummary>> {
        if !self.is_stopped && self.duration.is_some_and(|duration| self.started.elapsed() >= duration) {
            self.sources.stop_when_complete();
            self.stop();
        }
        let Some(batch) = self.sources.next_batch(timeout)? else { return Ok(None) };
        let summary = BatchSummary {
            has_events: !batch.events.is_empty(),
            complete_until_ns: batch.complete_until_ns,
            is_last: batch.is_last,
        };
        if batch.is_last {
            self.ran_for.get_or_insert_with(|| self.started.elapsed());
            self.leaves_backlog = batch.leaves_backlog;
            self.leaves_silence = batch.leaves_silence;
        }
        for event in batch.events.iter() {
            take(&event);
            if matches!(event, Event::Frame(_)) {
                self.frames += 1;
            }
            if self.count == Some(self.frames) {
                // The clock stops here. Otherwise the frames after the last wanted one would be reported as missing.
                return Ok(Some(BatchSummary { complete_until_ns: None, is_last: true, ..summary }));
            }
        }
        Ok(Some(summary))
    }
}

fn elapsed(duration: Duration) -> Elapsed {
    Elapsed(i64::try_from(duration.as_nanos()).unwrap_or(i64::MAX))
}
