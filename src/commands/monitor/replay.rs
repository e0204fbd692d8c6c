//! A capture played at a chosen speed.
//!
//! The engine is never told the time, so that it finds just what `check` would.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use buslint_capture::ReadOptions;
use buslint_capture::{Event, EventBuffer, Reader};
use buslint_checker::{Finding, Setup, Verdict};
use buslint_report::Report;
use buslint_tui::{Request, Screen, Source};

use super::clock::{ReplayClock, Speed};
use super::event_loop::{Change, FrameProvider, TIME_SLICE, deliver_event, deliver_findings, show_end};
use crate::input::{learning_window, open_capture};
use crate::live::Run;

/// A replay that took less than `TOO_SHORT` is slowed to take about `WATCHABLE` when it is played again.
const TOO_SHORT: Duration = Duration::from_secs(2);
const WATCHABLE: Duration = Duration::from_secs(20);
/// Reading the clock after every event would slow a fast replay down.
const EVENTS_PER_CLOCK_READ: usize = 256;

/// Events that can be played more than once.
pub trait Rewindable {
    /// Goes to the start, and gives a copy of the learning window.
    fn rewind(&mut self) -> anyhow::Result<EventBuffer>;

    /// Appends the next event, unless there is none.
    fn read(&mut self, into: &mut EventBuffer) -> anyhow::Result<()>;
}

pub struct CaptureFile {
    path: PathBuf,
    options: ReadOptions,
    reader: Option<Reader>,
}

impl CaptureFile {
    pub fn new(path: PathBuf, options: ReadOptions) -> Self {
        Self { path, options, reader: None }
    }
}

impl Rewindable for CaptureFile {
    fn rewind(&mut self) -> anyhow::Result<EventBuffer> {
        // A read error is ignored here, because the replay meets it again and reports it.
        let (window, _) = learning_window(&mut open_capture(&self.path, &self.options)?);
        self.reader = Some(open_capture(&self.path, &self.options)?);
        Ok(window)
    }

    fn read(&mut self, into: &mut EventBuffer) -> anyhow::Result<()> {
        if let Some(event) = self.reader.as_mut().map_or(Ok(None), Reader::next_event)? {
            into.push(&event);
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum PlayState {
    Playing,
    Paused,
    /// Pauses after one frame.
    Stepping,
    /// Pauses after a finding.
    Seeking,
    Ended,
}

pub struct Replay<T> {
    events: T,
    new_run: Box<dyn Fn() -> Run>,
    run: Run,
    /// The event that has been read and is not due yet.
    next: EventBuffer,
    clock: ReplayClock,
    speed: Speed,
    state: PlayState,
    played_at: Option<Instant>,
    /// From the last time that the end was reached.
    report: Option<Report>,
}

impl<T: Rewindable> Replay<T> {
    pub fn new(
        name: &str,
        events: T,
        setup: Setup,
        skip_unreadable: bool,
        speed: Speed,
    ) -> anyhow::Result<Self> {
        let name = name.to_owned();
        let new_run = Box::new(move || Run::new(&name, setup.clone(), skip_unreadable));
        let mut replay = Self {
            events,
            run: new_run(),
            new_run,
            next: EventBuffer::default(),
            clock: ReplayClock::default(),
            speed,
            state: PlayState::Playing,
            played_at: None,
            report: None,
        };
        replay.rewind()?;
        Ok(replay)
    }

    fn rewind(&mut self) -> anyhow::Result<()> {
        let window = self.events.rewind()?;
        (self.run, self.clock, self.played_at) = ((self.new_run)(), ReplayClock::default(), None);
        self.run.engine.prime(&window);
        self.next.clear();
        Ok(())
    }

    /// Plays the next event if it is due. False if there is nothing to do for now.
    fn step(&mut self, screen: &mut Screen) -> bool {
        let read = if self.next.is_empty() { self.events.read(&mut self.next) } else { Ok(()) };
        let Some(event) = self.next.iter().next() else {
            (self.report, self.state) = (Some(self.run.finish(read)), PlayState::Ended);
            return false;
        };
        if let Event::Frame(frame) = &event {
            match self.state {
                PlayState::Playing if self.clock.is_due(frame) => {}
                PlayState::Stepping => self.state = PlayState::Paused,
                PlayState::Seeking => {}
                _ => return false,
            }
            self.clock.played(frame);
        }
        deliver_event(&event, &mut self.run, screen);
        // A finding on an earlier frame has had its pause, when it was provisional.
        let is_news =
            |it: &Finding| it.provisional || matches!(event, Event::Frame(frame) if frame.number == it.frame);
        if deliver_findings(&mut self.run, screen).iter().any(is_news) && self.state == PlayState::Seeking {
            self.state = PlayState::Paused;
        }
        self.next.clear();
        true
    }
}

impl<T: Rewindable> FrameProvider for Replay<T> {
    fn deliver_frames(&mut self, screen: &mut Screen) -> Change {
        let started = Instant::now();
        let real_time = self.played_at.replace(started).map_or(Duration::ZERO, |then| started - then);
        match self.state {
            PlayState::Paused | PlayState::Ended => return Change::Nothing,
            PlayState::Playing => self.clock.run(real_time, self.speed),
            PlayState::Stepping | PlayState::Seeking => {}
        }
        while (0..EVENTS_PER_CLOCK_READ).all(|_| self.step(screen)) {
            if started.elapsed() >= TIME_SLICE {
                self.clock.drop_backlog();
                return Change::Backlog;
            }
        }
        Change::Frames
    }

    fn handle_request(&mut self, request: Request, screen: &mut Screen) {
        let state = match request {
            Request::Faster => return self.speed = self.speed.faster(),
            Request::Slower => return self.speed = self.speed.slower(),
            Request::Pause | Request::Resume if self.state == PlayState::Ended => return,
            Request::Pause => PlayState::Paused,
            Request::Step => PlayState::Stepping,
            Request::NextFinding => PlayState::Seeking,
            _ => PlayState::Playing,
        };
        if self.state == PlayState::Ended || request == Request::Restart {
            let length = self.clock.elapsed().as_secs_f64();
            if self.state == PlayState::Ended && length / self.speed.ratio() < TOO_SHORT.as_secs_f64() {
                self.speed = Speed::at_most(length / WATCHABLE.as_secs_f64());
            }
            if let Err(error) = self.rewind() {
                let report = self.report.take().unwrap_or_else(|| self.run.finish(Ok(())));
                (self.report, self.state) = (Some(report.with_error(format!("{error:#}"))), PlayState::Ended);
                return;
            }
            screen.rewind();
        }
        self.state = state;
    }

    fn show(&self, screen: &mut Screen) {
        if let Some(report) = self.report.as_ref().filter(|_| self.state == PlayState::Ended) {
            return show_end(report, &self.run, true, screen);
        }
        let mut outcome = self.run.engine.snapshot();
        for bus in &mut outcome.buses {
            bus.last_ns = self.clock.stamp(bus.interface).map_or(bus.last_ns, |now| now.max(bus.last_ns));
        }
        let (paused, seeking) = (self.state == PlayState::Paused, self.state == PlayState::Seeking);
        screen.show(outcome, &self.run.engine, Source::Replay { speed: self.speed.ratio(), paused, seeking });
    }

    fn into_report(mut self) -> Report {
        self.report.unwrap_or_else(|| {
            let mut report = self.run.finish(Ok(()));
            let stop = format!("the replay was left after frame {}", report.outcome.frames);
            if report.outcome.verdict == Verdict::Fail {
                report.outcome.assumptions.push(stop);
            } else {
                (report.outcome.verdict, report.outcome.reason) = (Verdict::Inconclusive, Some(stop));
            }
            report
        })
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use buslint_checker::Hints;

    use super::*;
    use crate::options::TextFiles;

    #[test]
    fn a_replay_ends_with_the_report_of_check_with_or_without_a_bus_file() {
        let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("samples");
        for example in buslint_simulator::examples() {
            let path = samples.join(format!("{}-faulty.pcapng", example.name));
            let bus = TextFiles::default()
                .bus_file(&samples.join(format!("{}.toml", example.name)), &Hints::default())
                .unwrap()
                .buses
                .remove(0);
            for setup in [Setup::for_bus(bus), Setup::default()] {
                let (mut reader, mut run) =
                    (Reader::open(&path).unwrap(), Run::new("sample", setup.clone(), false));
                while let Some(event) = reader.next_event().unwrap() {
                    run.feed(&event);
                }
                let checked = run.finish(Ok(()));
                let (events, mut screen) =
                    (CaptureFile::new(path.clone(), ReadOptions::default()), Screen::new(""));
                let mut replay = Replay::new(
                    &checked.capture,
                    events,
                    Screen::watching(setup),
                    false,
                    Speed::at_most(1.0),
                )
                .unwrap();
                while replay.state != PlayState::Ended {
                    replay.handle_request(Request::NextFinding, &mut screen);
                    replay.deliver_frames(&mut screen);
                }
                assert_eq!(buslint_report::json(&replay.into_report()), buslint_report::json(&checked));
            }
        }
    }
}
