//! What the link and the recorder do to a bus: drops, gaps, steps of the clock and error frames.

use buslint_decoder::{Event, StoredFrame};

use super::{Drop, Supervisor};
use crate::findings::{Breach, Episode, EpisodeKind, Span, Wording};
use crate::link::Condition;
use crate::link::rules::ERROR_RATE;
use crate::machine::redundancy::Redundancy;
use crate::machine::traits::{Interruption, Machine};
use crate::number::counted;
use crate::time::{Elapsed, TIME_LIMIT, clamp_time, times};

impl<M: Machine> Supervisor<M> {
    /// Looks at the present frame, which is not routine.
    #[cold]
    pub(super) fn inspect(&mut self, stored: StoredFrame<'_>) -> Condition {
        let frame = stored.frame();
        let payload = &frame.payload();
        let time = self.observer.time;
        if self.link.follows_gap(time, payload) {
            // Time in which the controller overflowed was recorded, and cannot be judged.
            let dropped = &mut self.observer.coverage.dropped;
            let since = self.observer.previous_end.unwrap_or(time);
            dropped.time = dropped.time.saturating_add((time - since).max(0));
            self.leave_gap();
        }
        self.end_drop();
        // A redundant bus was due from the time that another began.
        if self.observer.frames() == 0
            && let Some(began) = self.observer.redundancy.as_ref().and_then(Redundancy::began)
        {
            self.observer.silence.restart(began, true);
        }
        self.restarts_silence = false;
        let rate = self.link.judge_error_rate(time, self.observer.frames());
        self.report_error_rate(rate);
        let condition = self.link.inspect(self.observer.frame(), time, frame.corrupt, payload);
        for note in self.link.notes.drain(..) {
            self.observer.note(note);
        }
        condition
    }

    pub(super) fn take_recorder_event(&mut self, event: &Event<'_>) {
        match *event {
            Event::Dropped { count, .. } => self.begin_drop(count),
            Event::Hole { .. } | Event::Unreadable { .. } => self.leave_gap(),
            Event::Carrier { up, .. } if self.link.set_carrier(up) => {
                self.leave_gap();
                self.restarts_silence = up;
                self.link.lose(0);
            }
            // The silence goes on, so that a step cannot hide a dead bus.
            Event::ClockStep { step_ns, .. } => {
                self.link.step_clock(clamp_time(step_ns));
                self.observer.silence.postpone(step_ns);
                self.now = -TIME_LIMIT;
                self.drop = None;
                self.miss_frames(Interruption::Gap);
            }
            Event::Copies { .. } => self.machine.lacks_copies(&mut self.observer),
            _ => {}
        }
        self.take_shared_notes();
    }

    /// Passes on the link's notes about what befalls all the buses on the interface.
    pub(super) fn take_shared_notes(&mut self) {
        for note in self.link.notes.drain(..) {
            if self.is_first {
                self.observer.note(note);
            }
        }
    }

    fn miss_frames(&mut self, interruption: Interruption) {
        self.observer.coverage.discount_lone_frame(&self.observer.traffic);
        self.interrupt(interruption, "frames are missing from the capture");
        self.observer.traffic.interrupt();
        self.observer.gaps += 1;
    }

    /// Any number of frames may be missing.
    fn leave_gap(&mut self) {
        self.drop = None;
        self.observer.silence.stop();
        self.miss_frames(Interruption::Gap);
    }

    /// Each dropped frame explains as much silence as may follow one frame, and no more.
    fn begin_drop(&mut self, count: u64) {
        self.link.lose(if self.is_first { count } else { 0 });
        let drop = self.drop.get_or_insert(Drop { count: 0, after: self.observer.previous_end });
        drop.count = drop.count.saturating_add(count);
        let limit = self.observer.silence_limit().unwrap_or(0);
        self.observer.silence.postpone(times(count, limit));
        self.miss_frames(Interruption::Drop(count));
    }

    fn end_drop(&mut self) {
        let Some(Drop { count, after }) = self.drop.take() else { return };
        // Drops before the first frame lie outside what is judged.
        let Some(after) = after else { return };
        let gap = self.observer.end() - after;
        let dropped = &mut self.observer.coverage.dropped;
        dropped.frames = dropped.frames.saturating_add(count);
        dropped.time = dropped.time.saturating_add(gap.max(0));
        self.doubt_drop(count, gap, &format!("frame {}", self.observer.frame()));
    }

    /// Nothing came for `gap` before `what`, and `count` frames were dropped in that time.
    pub(super) fn doubt_drop(&mut self, count: u64, gap: i64, what: &str) {
        let Some(spacing) = self.machine.longest_spacing(&self.observer) else { return };
        if self.observer.timing.longer(gap, times(count.saturating_add(1), spacing)) {
            self.observer.doubt(format!(
                "nothing came for {} before {what}, and the drop of {} explains only a part of that",
                Elapsed(gap),
                counted(count, "frame")
            ));
        }
    }

    fn report_error_rate(&mut self, excess: Option<Wording>) {
        if let (Some(wording), Some(place)) = (excess, &self.last_error_frame) {
            self.observer.report_at(place, Breach::of(&ERROR_RATE).lasting(), |_| wording.clone());
            if let Some(cause) = self.machine.cause_of_errors() {
                let span = Span::Time { from: place.moment.time, until: place.moment.time };
                self.observer.episode(Episode::of_all(EpisodeKind::Noise, span).reported_as(cause));
            }
        }
    }

    pub(super) fn finish_link(&mut self) {
        self.report_error_rate(self.link.error_rate.judge(self.observer.frames()));
        self.link.finish();
        self.take_shared_notes();
    }
}
