//! What one message is held to, and how it has kept that.

use buslint_decoder::CanFrame;

use super::content::{Content, Miscount};
use super::layers::Role;
use super::layers::is_continuation;
use super::range::Ranges;
use super::rate::{LEAST_INTERVALS, RateMeter};
use super::rhythm::{Rhythm, lost_frames};
use super::rules::{CHECKSUM, COUNTER, LENGTH, PERIOD, TIMEOUT};
use super::settings::{Message, Settings};
use crate::findings::{Breach, Onset, Wording};
use crate::machine::Observer;
use crate::measurements::Histogram;
use crate::outcome::Subject;
use crate::time::MILLISECOND;

/// The data bytes that the panel shows.
const SHOWN_BYTES: usize = 8;
/// A change stays in view for so many frames, or up to twice as many.
const SHOWN_FRAMES: u64 = 8;
/// One event makes a control unit send its messages within about this time.
const TOGETHER_NS: i64 = 20 * MILLISECOND;

/// The interval before a frame, and the rhythm that it is held to.
#[derive(Clone, Copy, Debug)]
pub(super) struct Beat {
    pub rhythm: Rhythm,
    pub interval: i64,
}

/// A message's first bytes, for the panel.
#[derive(Clone, Debug, Default)]
pub(super) struct Shown {
    pub data: u64,
    pub length: u8,
    /// The bits that have changed in the latest frames, and in those before.
    pub changes: [u64; 2],
}

#[derive(Clone, Debug, Default)]
pub(super) struct Watch {
    pub is_unknown: bool,
    pub is_listed: bool,
    pub may_never_come: bool,
    /// Whether its identifier has been seen, and whether a frame with its data has.
    pub was_seen: bool,
    pub has_come: bool,
    /// Whether its first frame is overdue.
    pub is_missed: bool,
    pub rhythm: Option<Rhythm>,
    /// Its rhythm, while its node is in a state in which it is not sent.
    pub suspended: Option<Rhythm>,
    pub role: Role,
    pub rate: RateMeter,
    pub content: Content,
    pub ranges: Option<Box<Ranges>>,
    pub heard_at: Option<i64>,
    /// The same, unless frames may have been missed since.
    pub last: Option<i64>,
    /// For how long it has been missed between the gaps in the capture since then.
    pub missed_for: i64,
    /// Whether one of its frames has followed another with no timeout between them.
    pub has_run: bool,
    /// Whether it has had a good interval since the timers last started afresh.
    pub kept_rhythm: bool,
    /// Whether a fault of its own waits for a good interval to end it.
    pub has_open_fault: bool,
    /// Whether its last interval was too short.
    pub was_early: bool,
    pub intervals: Histogram,
    pub shown: Shown,
}

impl Watch {
    pub fn new(message: &Message, settings: &Settings, is_unknown: bool) -> Self {
        let rhythm = Rhythm::of(message, settings.missing);
        Self {
            is_unknown,
            is_listed: message.is_listed,
            may_never_come: message.optional && !message.is_part_time,
            rhythm,
            rate: rhythm.map(|rhythm| RateMeter::new(&rhythm, settings.rate_tolerance)).unwrap_or_default(),
            content: Content::new(message),
            ..Self::default()
        }
    }

    pub fn is_promised(&self) -> bool {
        self.rhythm.is_some_and(|rhythm| rhythm.is_promised())
    }

    /// Whether a frame is held to its period. A request for it is not, nor is the rest of a fast packet.
    pub fn is_timed(&self, frame: &CanFrame<'_>, now: i64) -> bool {
        let last_packet = || self.last.map(|time| (self.shown.data as u8, now - time));
        !(frame.remote || (self.role.is_fast_packet && is_continuation(frame, last_packet())))
    }

    /// Frames may have been missed, through no fault of the message.
    pub fn forget(&mut self) {
        self.last = None;
        self.kept_rhythm = false;
        self.content.forget_count();
    }

    /// Judges the present frame, and returns whether its interval is off.
    #[inline(always)]
    pub fn judge(
        &mut self,
        id: Subject,
        frame: Option<&CanFrame<'_>>,
        beat: Option<Beat>,
        observer: &mut Observer,
    ) -> bool {
        let is_sound = match frame {
            Some(frame) => self.judge_data(id, frame, beat, observer),
            None => true,
        };
        let mut is_off = false;
        if let Some(beat @ Beat { rhythm, interval }) = beat {
            self.was_early = rhythm.is_early(interval, observer);
            is_off = self.was_early || rhythm.is_late(interval, observer);
            if is_off && !self.rate.is_off {
                self.report_interval(id, beat, observer);
            }
            self.rate.record(id, interval, &rhythm, observer);
            self.kept_rhythm |= !is_off;
            self.has_run = true;
        }
        if is_off || !is_sound {
            self.has_open_fault = true;
        } else if self.has_open_fault && (beat.is_some() || self.rhythm.is_none()) {
            self.recover(id, observer);
        }
        is_off
    }

    /// Returns whether they are sound.
    #[inline(always)]
    fn judge_data(
        &mut self,
        id: Subject,
        frame: &CanFrame<'_>,
        beat: Option<Beat>,
        observer: &mut Observer,
    ) -> bool {
        self.show(frame);
        let is_sound = self.content.judge(id, frame, observer);
        if let Some(ranges) = &mut self.ranges
            && is_sound
        {
            ranges.judge(id, frame.data, observer);
        }
        if let Some(miscount) = self.content.count(frame.data, is_sound) {
            self.report_miscount(id, miscount, beat, observer);
            return false;
        }
        is_sound
    }

    #[cold]
    fn recover(&mut self, id: Subject, observer: &mut Observer) {
        self.has_open_fault = false;
        for rule in [&TIMEOUT, &CHECKSUM, &COUNTER, &LENGTH, &PERIOD] {
            observer.recovered(Breach::of(rule).id(id));
        }
    }

    #[cold]
    fn report_interval(&self, id: Subject, beat: Beat, observer: &mut Observer) {
        let Beat { rhythm, interval } = beat;
        if self.has_open_fault {
            // It may turn out to be a wrong rate, which takes a slow message long to show.
            observer.hold_at_least(interval.saturating_mul(3 * LEAST_INTERVALS));
        }
        let now = observer.time();
        let breach =
            Breach::of(&PERIOD).id(id).basis(rhythm.basis).loss(lost_frames(interval, rhythm.period) > 0);
        observer.report(breach.began(onset("came early together", Some(beat), observer)), |_| {
            rhythm.describe_off(interval, now)
        });
    }

    #[cold]
    fn report_miscount(&self, id: Subject, miscount: Miscount, beat: Option<Beat>, observer: &mut Observer) {
        let Some(counter) = &self.content.counter else { return };
        let Miscount { before, count } = miscount;
        // A frame that comes on time, by a clock that can tell, follows no lost one.
        let lost = match beat {
            Some(Beat { rhythm, interval }) if observer.timing.resolves(rhythm.period / 2) => {
                lost_frames(interval, rhythm.period)
            }
            _ => 1,
        };
        let is_loss = counter.skips(before, count, lost);
        let breach = Breach::of(&COUNTER).id(id).in_data().basis(self.content.basis).loss(is_loss);
        observer.report(breach.began(onset("miscounted together", beat, observer)), |names| {
            let what = if count == before { "repeats" } else { "skips" };
            Wording::new(format!("the counter of {} {what}", names.of(id)))
                .versus(format!("count {}", counter.next(before)), format!("count {count}"))
        });
    }

    fn show(&mut self, frame: &CanFrame<'_>) {
        let bytes = &frame.data[..frame.data.len().min(SHOWN_BYTES)];
        let data = match bytes.first_chunk() {
            Some(&whole) => u64::from_le_bytes(whole),
            None => bytes.iter().rev().fold(0, |all, &byte| all << 8 | u64::from(byte)),
        };
        let shown = &mut self.shown;
        if self.intervals.extremes.count.is_multiple_of(SHOWN_FRAMES) {
            shown.changes = [0, shown.changes[0]];
        }
        if shown.length > 0 {
            shown.changes[0] |= data ^ shown.data;
        }
        shown.data = data;
        shown.length = bytes.len() as u8;
    }
}

/// The present frame's fault is a stall if it ends a late interval, and else what `verb` says.
fn onset(verb: &'static str, beat: Option<Beat>, observer: &Observer) -> Onset {
    let now = observer.time();
    match beat {
        Some(Beat { rhythm, interval }) if rhythm.is_late(interval, observer) => {
            Onset::of_stop(now - interval, rhythm.longest).ended(now)
        }
        _ => Onset::between(verb, now - TOGETHER_NS, now),
    }
}
