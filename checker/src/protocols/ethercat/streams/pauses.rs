//! How long a stream may stay away: for the slaves' watchdog, and for the bus file's promise that it comes.

use buslint_decoder::ethercat::{Command, Watchdog};

use super::super::rules::WATCHDOG;
use super::super::settings::StreamKey;
use super::{Stream, Streams};
use crate::findings::{Basis, Wording};
use crate::link::INTERFACE_SKEW;
use crate::machine::{Interruption, Observer};
use crate::time::{Elapsed, clamp_time, times};

/// A stream that is silent for so many periods has left out two cycles in a row, which is no jitter.
const STOPPED_PERIODS: u64 = 3;

/// The time for which a stream has not come.
#[derive(Clone, Copy)]
pub(super) struct Pause {
    key: StreamKey,
    pub length: i64,
    pub longest: i64,
    pub basis: Basis,
}

impl Stream {
    /// What its pause counts from, on a bus that has been running `since` then.
    fn pause_start(&self, since: i64) -> i64 {
        self.maybe_sent.map_or(since, |sent| sent.max(since))
    }

    /// Its declared period, while the bus file promises that it comes.
    fn owed_period(&self) -> Option<i64> {
        self.promised_period.filter(|_| self.is_owed)
    }
}

impl Streams {
    /// A frame of any kind has returned, and has been judged.
    #[inline(always)]
    pub fn note_return(&mut self, now: i64) {
        if self.is_running {
            let since = self.running.as_ref().map_or(now, |running| *running.start());
            self.running = Some(since..=now);
        }
    }

    /// The time to each stream's next frame is no cycle.
    pub fn interrupt(&mut self, cause: Interruption, observer: &mut Observer) {
        if cause == Interruption::Gap {
            self.report_stopped(observer);
            self.running = None;
        }
        let earlier = self.missing.map_or(0, |(frames, _)| frames);
        self.missing = self
            .running
            .as_ref()
            .map(|running| (earlier.saturating_add(cause.missing_frames()), *running.end()));
        for stream in &mut self.list {
            stream.last_time = None;
            stream.last_clock = None;
            stream.maybe_sent = self.running.as_ref().map(|running| stream.pause_start(*running.start()));
        }
    }

    /// Each frame that is missing before the one at `now` excuses a period of a pause, if it had the time to pass.
    #[inline(always)]
    pub fn excuse_missing_frames(&mut self, now: i64) {
        let Some((frames, since)) = self.missing else { return };
        self.missing = None;
        for stream in &mut self.list {
            let excused = times(frames, stream.promised_period.unwrap_or(0)).min(now - since).max(0);
            stream.maybe_sent = stream.maybe_sent.map(|sent| clamp_time(sent + excused));
        }
    }

    /// A stream's pause up to `now`, if it has a limit.
    #[inline(always)]
    pub(super) fn pause_of(&self, stream: &Stream, now: i64) -> Option<Pause> {
        let key = stream.declared.key;
        let period = stream.period()?;
        let guarded = self.watchdog.filter(|&watchdog| period < watchdog && key.command != Command::LRD);
        if stream.owed_period().is_none() {
            return Some(Pause {
                key,
                length: now - stream.last_time?,
                longest: guarded?,
                basis: Basis::Guess,
            });
        }
        // Where no slave would notice a pause, it still breaks the bus file's promise.
        let watchdog = self.watchdog.or(self.declared_watchdog).or(Watchdog::default().time())?;
        let longest = guarded.unwrap_or(watchdog.max(times(STOPPED_PERIODS, period)));
        let since = stream.pause_start(*self.running.as_ref()?.start());
        Some(Pause { key, length: now - since, longest, basis: Basis::Promise })
    }

    pub(super) fn report_pause(&self, pause: Pause, what: &str, observer: &mut Observer) {
        let Pause { key, length, longest, basis } = pause;
        observer.report(self.breach(&WATCHDOG).basis(basis), |_| {
            Wording::new(format!("{key} {what}")).versus(
                format!("a frame within {}", Elapsed(longest)),
                format!("none for {}", Elapsed(length)),
            )
        });
    }

    /// A stream that has stopped while other frames went on has no next frame to show that. So this is asked at the
    /// end, at a gap, and when the master asks for another state.
    #[cold]
    pub fn report_stopped(&self, observer: &mut Observer) {
        let Some(running) = &self.running else { return };
        for stream in self.list.iter().filter(|stream| stream.owed_period().is_some() && stream.returns > 0) {
            if let Some(pause) = self.pause_of(stream, *running.end())
                && observer.timing.longer(pause.length, pause.longest)
            {
                self.report_pause(pause, "stopped coming", observer);
            }
        }
    }

    /// The recording has gone on after the bus's last frame. A master that has crashed looks like one that has exited.
    pub fn doubt_final_silence(&self, observer: &mut Observer) {
        let owed = self.list.iter().filter(|stream| stream.owed_period().is_some());
        let mut pauses = owed.filter_map(|stream| self.pause_of(stream, observer.time()));
        if let Some(pause) = pauses.find(|pause| pause.length > pause.longest + INTERFACE_SKEW) {
            observer.doubt(format!(
                "the master fell silent in OP, {} before the recording's end; `silence` says how long it may",
                Elapsed(pause.length)
            ));
        }
    }
}
