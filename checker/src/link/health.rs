//! What a bus's records say about the link and the recorder, before any protocol reads them.

use buslint_decoder::can::{error_cause, is_bus_off, is_overflow, is_trouble};
use buslint_decoder::{CanFrame, Frame, Payload};

use super::error_rate::ErrorRate;
use super::rules::{BUS_OFF, ERROR_FRAME};
use crate::findings::{Breach, Note, Wording};
use crate::number::counted;
use crate::outcome::Clock;
use crate::outcome::shared_rules::{CAPTURE_DROPPED, CAPTURE_TIME, LINK_CARRIER, LINK_FCS};
use crate::time::{Elapsed, TIME_LIMIT, clamp_time};

/// Whether a machine may believe a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Condition {
    Sound,
    ErrorFrame,
    /// An error frame that says nothing of the bus.
    Harmless,
    /// The capture marks it as damaged.
    Corrupt,
    /// It lay in a buffer before the recording began, so its time stamp means nothing.
    Stale,
}

#[derive(Clone, Debug)]
pub(crate) struct Link {
    /// The last record's time stamp.
    time: i64,
    /// A smaller step back is no finding, and one within `tolerance` disturbs no machine.
    step_allowed: i64,
    tolerance: i64,
    /// The frames that the recorder lost before the next one.
    dropped: u64,
    /// Records up to this number are an old buffer.
    stale_until: u64,
    pub error_rate: ErrorRate,
    is_in_error_run: bool,
    is_bus_off: bool,
    has_carrier: bool,
    /// A record from this time on needs a look, whatever it is.
    next_look: i64,
    /// What it has to say, until that is taken.
    pub notes: Vec<Note>,
}

impl Link {
    pub fn new(clock: Clock, declared_tolerance: i64, stale_until: u64, max_error_rate: Option<f64>) -> Self {
        Self {
            time: if clock.timed { -TIME_LIMIT } else { 0 },
            step_allowed: if clock.timed {
                declared_tolerance.max(2 * clock.resolution_ns)
            } else {
                TIME_LIMIT
            },
            tolerance: declared_tolerance.max(clock.uncertainty()),
            dropped: 0,
            stale_until,
            error_rate: ErrorRate::new(max_error_rate),
            is_in_error_run: false,
            is_bus_off: false,
            has_carrier: true,
            next_look: i64::MIN,
            notes: Vec::new(),
        }
    }

    /// With no stamp of its own, time stands.
    #[inline]
    pub fn time_of(&self, frame: &Frame<'_>) -> i64 {
        if frame.timed { clamp_time(frame.time_ns) } else { self.time }
    }

    /// Takes a record if it says nothing about the link. Any other must be [inspected](Self::inspect).
    #[inline]
    pub fn take_if_routine(&mut self, time: i64, is_corrupt: bool, payload: &Payload<'_>) -> bool {
        let is_routine = time < self.next_look
            && self.time - time <= self.step_allowed
            && error_of(payload).is_none()
            && !is_corrupt;
        if is_routine {
            self.time = time;
        }
        is_routine
    }

    /// Whether an unknown number of frames is missing before a record, or time has jumped.
    pub fn follows_gap(&self, time: i64, payload: &Payload<'_>) -> bool {
        self.time - time > self.step_allowed.max(self.tolerance) || error_of(payload).is_some_and(is_overflow)
    }

    /// Judges the error frames up to a record, before which the bus has had so many `frames`.
    pub fn judge_error_rate(&mut self, time: i64, frames: u64) -> Option<Wording> {
        let is_due = time >= self.error_rate.next_step || self.time - time > self.step_allowed;
        if is_due { self.error_rate.slide(time, frames) } else { None }
    }

    pub fn inspect(&mut self, number: u64, time: i64, is_corrupt: bool, payload: &Payload<'_>) -> Condition {
        let error = error_of(payload);
        // A live source has announced the overflow as a drop already.
        let dropped = std::mem::take(&mut self.dropped).max(error.is_some_and(is_overflow).into());
        if dropped > 0 {
            self.report(Breach::of(&CAPTURE_DROPPED), format!("{} before this one", lost(dropped)));
        }
        let step_back = self.time - time;
        if step_back > self.step_allowed {
            let message = format!("the recorder's time steps back by {}", Elapsed(step_back));
            self.report(Breach::of(&CAPTURE_TIME).lasting(), message);
        }
        self.time = time;
        let is_harmless = error.is_some_and(|frame| !is_trouble(frame));
        if !is_harmless {
            self.note_error(error);
        }
        let is_unsettled = self.is_in_error_run || self.is_bus_off || number < self.stale_until;
        self.next_look = if is_unsettled { i64::MIN } else { self.error_rate.next_step };
        if is_corrupt {
            self.report_damage();
            Condition::Corrupt
        } else if is_harmless {
            Condition::Harmless
        } else if error.is_some() {
            Condition::ErrorFrame
        } else if number <= self.stale_until {
            Condition::Stale
        } else {
            Condition::Sound
        }
    }

    /// A run of error frames is one fault, and so is a bus-off until the next good frame.
    fn note_error(&mut self, error: Option<&CanFrame<'_>>) {
        let Some(frame) = error else {
            self.is_in_error_run = false;
            self.is_bus_off = false;
            return;
        };
        if is_bus_off(frame) {
            if !self.is_bus_off {
                self.notes.push(Note::Recovered(Breach::of(&BUS_OFF)));
            }
            self.is_bus_off = true;
            return self.report(Breach::of(&BUS_OFF).lasting(), "a controller went bus-off".into());
        }
        if !self.is_in_error_run && !self.error_rate.has_many_errors() {
            self.notes.push(Note::Recovered(Breach::of(&ERROR_FRAME)));
        }
        self.is_in_error_run = true;
        self.error_rate.errors += 1;
        self.report(Breach::of(&ERROR_FRAME).lasting(), format!("error frame: {}", error_cause(frame)));
    }

    fn report(&mut self, breach: Breach, message: String) {
        self.notes.push(Note::Breach(breach, Wording::new(message)));
    }

    pub fn report_damage(&mut self) {
        self.report(Breach::of(&LINK_FCS), "the capture marks this frame as damaged on the wire".into());
    }

    /// The recorder has lost so many frames before the next one.
    pub fn lose(&mut self, dropped: u64) {
        self.dropped = self.dropped.saturating_add(dropped);
        self.next_look = i64::MIN;
    }

    pub fn step_clock(&mut self, step: i64) {
        self.time = -TIME_LIMIT;
        self.error_rate.next_step = i64::MIN;
        self.next_look = i64::MIN;
        let direction = if step < 0 { "back" } else { "forward" };
        let message = format!("the recorder's clock was set {direction} by {}", Elapsed(step.abs()));
        self.report(Breach::of(&CAPTURE_TIME).lasting(), message);
    }

    /// Returns whether that is news.
    pub fn set_carrier(&mut self, is_up: bool) -> bool {
        let is_news = self.has_carrier != is_up;
        self.has_carrier = is_up;
        // A controller that is bus-off has no carrier either.
        if is_news && !is_up && !self.is_bus_off {
            self.notes.push(Note::Recovered(Breach::of(&LINK_CARRIER)));
            self.report(Breach::of(&LINK_CARRIER), "the link lost its carrier after this frame".into());
        }
        is_news
    }

    /// The capture has ended. Drops that no frame has followed may have been anywhere.
    pub fn finish(&mut self) {
        let dropped = std::mem::take(&mut self.dropped);
        if dropped > 0 {
            let message =
                format!("{} and does not say where; other findings may be due to that", lost(dropped));
            self.report(Breach::of(&CAPTURE_DROPPED), message);
        }
    }
}

fn error_of<'a>(payload: &'a Payload<'a>) -> Option<&'a CanFrame<'a>> {
    if let Payload::Can(frame @ CanFrame { error: true, .. }) = payload { Some(frame) } else { None }
}

fn lost(dropped: u64) -> String {
    format!("the recorder lost {}", counted(dropped, "frame"))
}
