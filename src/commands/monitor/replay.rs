//! A capture played at a chosen speed.
//!
//! The engine is never told the time, so that it finds just what `check` would.

use std::time::{Duration, Instant};

use buslint_capture::{Cursor, Event, EventBuffer, Frame};
use buslint_checker::{Bound, Setup, Verdict};
use buslint_report::Report;
use buslint_tui::{Request, Screen, Source};

use super::bookmarks::{Bookmark, Bookmarks, Position};
use super::clock::{ReplayClock, Speed};
use super::event_loop::{Change, FrameProvider, TIME_SLICE, deliver_event, deliver_findings, show_end};
use super::tape::{Rewindable, Tape};
use crate::live::Run;

/// A replay that took less than `TOO_SHORT` is slowed to take about `WATCHABLE` when it is played again.
const TOO_SHORT: Duration = Duration::from_secs(2);
const WATCHABLE: Duration = Duration::from_secs(20);
/// Reading the clock after every event would slow a fast replay down.
const EVENTS_PER_CLOCK_READ: usize = 256;

/// After a jump, the frames of so many earlier chunks fill the screen's list again.
const CHUNKS_BEFORE_BOOKMARK: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum PlayState {
    Playing,
    Paused,
    /// Pauses after one frame.
    Stepping,
    /// Pauses after a finding.
    Searching,
    /// Hurries to a place.
    Going {
        place: Bound,
        then_plays: bool,
    },
    Ended,
}

pub struct Replay<T> {
    tape: Tape<T>,
    run: Run,
    chunk: EventBuffer,
    position: Position,
    bookmarks: Bookmarks,
    /// Where it begins to play, and where it ends.
    from: Bound,
    to: Option<Bound>,
    /// The capture's latest time stamp, once its end has been reached.
    end_ns: Option<i64>,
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
        let from = setup.from.unwrap_or(Bound::Frame(0));
        let to = setup.to;
        let mut tape = Tape::new(events);
        let mut run = Run::new(name, setup, skip_unreadable);
        run.engine.prime(&tape.rewind()?);
        let position = Position::default();
        let clock = ReplayClock::default();
        Ok(Self {
            tape,
            bookmarks: Bookmarks::new(Bookmark { position, clock: clock.clone(), run: run.checkpoint() }),
            run,
            chunk: EventBuffer::default(),
            position,
            from,
            to,
            end_ns: None,
            clock,
            speed,
            state: PlayState::Going { place: from, then_plays: true },
            played_at: None,
            report: None,
        })
    }

    /// Starts to hurry to a place, from the nearest state that is known.
    fn go_to(&mut self, place: Bound, then_plays: bool, screen: &mut Screen) -> anyhow::Result<()> {
        let must_go_back = self.state == PlayState::Ended || self.position.is_past(place);
        self.state = PlayState::Going { place, then_plays };
        let bookmark = self.bookmarks.before(if self.tape.can_go_back() { place } else { Bound::Frame(0) });
        if !must_go_back && bookmark.position.frame <= self.position.frame {
            return Ok(());
        }

        self.run.restore(&bookmark.run);
        self.clock = bookmark.clock.clone();
        self.position.return_to(&bookmark.position);
        if !self.tape.can_go_back() {
            self.tape.rewind()?;
        }
        let next_chunk = self.position.next_chunk;
        let first_chunk = next_chunk.saturating_sub(CHUNKS_BEFORE_BOOKMARK);
        screen.jump_to(self.tape.frame_before(first_chunk));
        self.chunk.clear();
        for index in first_chunk..next_chunk {
            self.tape.read(index, &mut self.chunk)?;
            for event in self.chunk.iter().filter(|event| !self.is_after_range(event)) {
                screen.add_event(&event);
            }
        }
        Ok(())
    }

    /// Frames after `--to` are not played. Only the engine gets them, as it does in `check`.
    fn is_after_range(&self, event: &Event<'_>) -> bool {
        matches!((event, self.to), (Event::Frame(frame), Some(to)) if self.position.is_beyond(frame, to))
    }

    /// Goes to a place that the user has named, and pauses there.
    fn seek(&mut self, place: Bound, screen: &mut Screen) -> anyhow::Result<()> {
        let settled = match (place, self.position.start_ns) {
            (Bound::Frame(_), _) => Ok(place),
            (_, None) => Err("no frame so far has a time stamp; give a frame's number".into()),
            // No frame is past this place, so the replay runs to its end, and then seeks it again.
            (Bound::BeforeEnd(_), _) if self.end_ns.is_none() => Ok(place),
            (_, Some(start)) => place.settle(start, self.end_ns),
        };
        match settled {
            Ok(place) => self.go_to(place, false, screen)?,
            Err(cause) => screen.tell(cause),
        }
        Ok(())
    }

    fn restart(&mut self, screen: &mut Screen) -> anyhow::Result<()> {
        let length = self.clock.elapsed().as_secs_f64();
        if self.state == PlayState::Ended && length / self.speed.ratio() < TOO_SHORT.as_secs_f64() {
            self.speed = Speed::at_most(length / WATCHABLE.as_secs_f64());
        }
        self.go_to(self.from, true, screen)
    }

    fn act(&mut self, request: Request, screen: &mut Screen) -> anyhow::Result<()> {
        let has_ended = self.state == PlayState::Ended;
        match request {
            Request::Faster => self.speed = self.speed.faster(),
            Request::Slower => self.speed = self.speed.slower(),
            Request::Pause if !has_ended => self.state = PlayState::Paused,
            Request::Resume if !has_ended => self.state = PlayState::Playing,
            Request::Restart => self.restart(screen)?,
            Request::Step | Request::NextFinding => {
                if has_ended {
                    self.restart(screen)?;
                }
                self.state =
                    if request == Request::Step { PlayState::Stepping } else { PlayState::Searching };
            }
            Request::StepBack => self.go_to(Bound::Frame(self.position.previous_frame), false, screen)?,
            Request::PreviousFinding => match self.position.finding_before(has_ended) {
                Some(frame) => self.go_to(Bound::Frame(frame), false, screen)?,
                None => screen.tell("there is no earlier finding"),
            },
            Request::GoTo(text) => match text.parse::<Bound>() {
                Ok(place) => self.seek(place, screen)?,
                Err(cause) => screen.tell(cause),
            },
            _ => {}
        }
        Ok(())
    }

    fn end(&mut self, read: anyhow::Result<()>) {
        self.report = Some(self.run.finish(read));
        self.end_ns = self.position.start_ns.map(|start| start.saturating_add(self.position.elapsed_ns));
        self.state = PlayState::Ended;
    }

    /// Moves on to the next chunk. False at the end.
    #[cold]
    fn turn_over(&mut self) -> bool {
        // While the engine learns, it holds many frames, which a bookmark would have to copy.
        if self.bookmarks.is_due(&self.position) && !self.run.engine.is_learning() {
            let position = self.position;
            let clock = self.clock.clone();
            self.bookmarks.add(Bookmark { position, clock, run: self.run.checkpoint() });
        }
        let read = self.tape.read(self.position.next_chunk, &mut self.chunk);
        if !matches!(read, Ok(true)) {
            self.end(read.map(drop));
            return false;
        }
        self.position.next_chunk += 1;
        self.position.cursor = Cursor::default();
        true
    }

    /// Whether a frame is played now, and the state from then on.
    fn decide(&self, frame: &Frame<'_>) -> (bool, PlayState) {
        match self.state {
            PlayState::Playing => (self.clock.is_due(frame), self.state),
            PlayState::Stepping => (true, PlayState::Paused),
            PlayState::Searching => (true, self.state),
            PlayState::Going { place, then_plays } => {
                let mut after = self.position;
                after.pass(frame);
                if !after.is_past(place) {
                    return (true, self.state);
                }
                (then_plays, if then_plays { PlayState::Playing } else { PlayState::Paused })
            }
            PlayState::Paused | PlayState::Ended => (false, self.state),
        }
    }

    /// Plays the next event if it is due. False if there is nothing to do for now.
    fn step(&mut self, screen: &mut Screen) -> bool {
        let Some((event, next)) = self.chunk.get(self.position.cursor) else { return self.turn_over() };
        if self.state != PlayState::Paused && self.is_after_range(&event) {
            self.position.is_after_range = true;
            self.position.cursor = next;
            self.run.feed(&event);
            return true;
        }
        if let Event::Frame(frame) = &event {
            let (is_played, state) = self.decide(frame);
            self.state = state;
            if !is_played {
                return false;
            }
            self.clock.played(frame);
            self.position.pass(frame);
        }
        self.position.cursor = next;
        deliver_event(&event, &mut self.run, screen);
        for finding in deliver_findings(&mut self.run, screen) {
            if self.position.note_finding(&finding) && self.state == PlayState::Searching {
                self.state = PlayState::Paused;
            }
        }
        true
    }

    /// Gives the screen earlier frames that it lacks, until the time is up. False if it lacks none.
    fn supply_missed_frames(&mut self, screen: &mut Screen, started: Instant) -> bool {
        let Some(first) = screen.first_missed_frame() else { return false };
        let mut index = self.tape.chunk_of(first);
        let mut chunk = EventBuffer::default();
        while screen.first_missed_frame().is_some() {
            let is_earlier = self.tape.can_go_back() && index < self.position.next_chunk;
            if !is_earlier || self.tape.read(index, &mut chunk).is_err() {
                screen.skip_missed_frames();
                break;
            }
            for frame in chunk.frames() {
                screen.add_missed_frame(&frame);
            }
            index += 1;
            if started.elapsed() >= TIME_SLICE && screen.first_missed_frame() != Some(first) {
                break;
            }
        }
        true
    }
}

impl<T: Rewindable> FrameProvider for Replay<T> {
    fn deliver_frames(&mut self, screen: &mut Screen) -> Change {
        let started = Instant::now();
        let real_time = self.played_at.replace(started).map_or(Duration::ZERO, |then| started - then);
        // A jump is finished first, as the user waits for it.
        if !matches!(self.state, PlayState::Going { .. }) && self.supply_missed_frames(screen, started) {
            return Change::Backlog;
        }
        match self.state {
            PlayState::Paused | PlayState::Ended => return Change::Nothing,
            PlayState::Playing => self.clock.run(real_time, self.speed),
            PlayState::Stepping | PlayState::Searching | PlayState::Going { .. } => {}
        }
        let state = self.state;
        while (0..EVENTS_PER_CLOCK_READ).all(|_| self.step(screen)) {
            if started.elapsed() >= TIME_SLICE {
                self.clock.drop_backlog();
                return Change::Backlog;
            }
        }
        if (state, self.state) == (PlayState::Searching, PlayState::Ended) {
            screen.tell("the end came before another finding");
        }
        if let PlayState::Going { place: place @ Bound::BeforeEnd(_), .. } = state
            && let Err(error) = self.seek(place, screen)
        {
            self.end(Err(error));
        }
        Change::Frames
    }

    fn handle_request(&mut self, request: Request, screen: &mut Screen) {
        if let Err(error) = self.act(request, screen) {
            self.end(Err(error));
        }
    }

    fn show(&mut self, screen: &mut Screen) {
        if let Some(report) = &self.report
            && self.state == PlayState::Ended
        {
            return show_end(report, &self.run, true, screen);
        }
        let paused = self.state == PlayState::Paused;
        let engine = &mut self.run.engine;
        let mut outcome = if paused { engine.snapshot_of_all_frames() } else { engine.snapshot() };
        for bus in &mut outcome.buses {
            bus.last_ns = self.clock.stamp(bus.interface).map_or(bus.last_ns, |now| now.max(bus.last_ns));
        }
        let seeking = matches!(self.state, PlayState::Searching | PlayState::Going { .. });
        screen.show(outcome, &self.run.engine, Source::Replay { speed: self.speed.ratio(), paused, seeking });
    }

    fn into_report(mut self) -> Report {
        self.report.unwrap_or_else(|| {
            let mut report = self.run.finish(Ok(()));
            let stop = format!("the replay was left after frame {}", report.outcome.frames);
            if report.outcome.verdict == Verdict::Fail {
                report.outcome.assumptions.push(stop);
            } else {
                report.outcome.verdict = Verdict::Inconclusive;
                report.outcome.reason = Some(stop);
            }
            report
        })
    }
}

#[cfg(test)]
mod tests;
