//! Plain CAN's reference machine: a timer, a length and a counter for each message.

mod load;
mod timers;
mod view;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use buslint_decoder::can::{INTERMISSION_BITS, is_bus_off};
use buslint_decoder::{CanFrame, Payload};

use super::rules::{ABSENT, BUS_OFF, COUNTER, LENGTH, PERIOD, SILENCE, TIMEOUT, UNKNOWN_ID};
use super::{Counter, ErrorFrames, Message, Settings};
use crate::directory::Directory;
use crate::finding::Label;
use crate::ledger::{Details, Fault};
use crate::observer::{Context, Machine};
use crate::stats::{Nearest, Spread};
use crate::time::Timing;
use crate::{Elapsed, Subject};
use load::LoadMeter;
use timers::Pause;

static DATA: Label = Label::with("data", ", length ", "");
static REMOTE: Label = Label::plain("remote request");
/// The data bytes that the panel shows.
const SHOWN_BYTES: usize = 8;

/// What a periodic message's intervals are held to.
#[derive(Clone, Copy, Debug)]
struct Rhythm {
    period: i64,
    /// `None` if it may come early.
    shortest: Option<i64>,
    longest: i64,
    lost_after: i64,
}

#[derive(Debug)]
struct Watch {
    id: Subject,
    is_unknown: bool,
    rhythm: Option<Rhythm>,
    length: Option<u8>,
    counter: Option<Counter>,
    /// Its last frame's time, unless frames may have been missed since.
    last: Option<i64>,
    /// When its timer was started; `None` while it is unseen or lost.
    timer: Option<i64>,
    last_count: Option<u64>,
    was_seen: bool,
    is_late: bool,
    /// Whether it has had a good interval since the timers last started afresh.
    kept_rhythm: bool,
    /// Whether a fault of its own waits for a good interval to end it.
    has_open_fault: bool,
    intervals: Spread,
    /// Its first bytes, how many there are, and a bit in each byte that changed in the last frames.
    data: (u64, u8),
    changes: [u64; 2],
}

pub(crate) struct Can {
    timing: Timing,
    missing: f64,
    has_declarations: bool,
    is_self_taught: bool,
    directory: Directory,
    watches: Vec<Watch>,
    /// The watches that have had a frame since the timers last started afresh.
    heard: Vec<usize>,
    /// For each running timer, a time before which it cannot run out.
    timers: BinaryHeap<Reverse<(i64, usize)>>,
    /// The shortest time without a frame that is a silence; `None` if no timer runs.
    silence_limit: Option<i64>,
    last_frame: Option<i64>,
    /// The first frame since the last hole, and the longest run without one before that.
    first_frame: Option<i64>,
    longest_run: i64,
    pause: Option<Pause>,
    error_frames: ErrorFrames,
    is_bus_off: bool,
    load: LoadMeter,
    /// By the share of the period, so that slow and fast messages compare.
    nearest_period: (f64, Nearest),
    nearest_timeout: (f64, Nearest),
}

impl Can {
    pub(super) fn new(settings: &Settings, timing: Timing, cx: &mut Context<'_>) -> Self {
        let mut machine = Self {
            timing,
            missing: settings.missing,
            has_declarations: settings.messages.iter().any(|message| message.is_declared),
            is_self_taught: settings.learns,
            directory: Directory::default(),
            watches: Vec::new(),
            heard: Vec::new(),
            timers: BinaryHeap::new(),
            silence_limit: None,
            last_frame: None,
            first_frame: None,
            longest_run: 0,
            pause: None,
            error_frames: ErrorFrames::default(),
            is_bus_off: false,
            load: LoadMeter::new(settings, &timing, cx),
            nearest_period: (0.0, Nearest::default()),
            nearest_timeout: (0.0, Nearest::default()),
        };
        for message in &settings.messages {
            if let Some(name) = &message.name {
                cx.name(message.subject(), name);
            }
            message.sender.as_ref().inspect(|sender| cx.sender(message.subject(), sender));
            machine.add_watch(message, machine.has_declarations && !message.is_declared);
        }
        machine.list_unchecked(cx);
        machine
    }

    fn add_watch(&mut self, message: &Message, is_unknown: bool) -> usize {
        let rhythm = message.period_ns.map(|period| {
            let times = |factor: f64| (period as f64 * factor).min(1e17) as i64;
            let shortest = (!message.event).then(|| period - times(message.jitter));
            Rhythm {
                period,
                shortest,
                longest: period + times(message.jitter),
                lost_after: times(self.missing),
            }
        });
        self.directory.insert(message.subject(), self.watches.len());
        self.watches.push(Watch {
            id: message.subject(),
            is_unknown,
            rhythm,
            length: message.length,
            counter: message.counter.clone(),
            last: None,
            timer: None,
            last_count: None,
            was_seen: false,
            is_late: false,
            kept_rhythm: false,
            has_open_fault: false,
            intervals: Spread::default(),
            data: (0, 0),
            changes: [0; 2],
        });
        self.watches.len() - 1
    }

    fn list_unchecked(&self, cx: &mut Context<'_>) {
        let fastest = self.watches.iter().filter_map(|watch| watch.rhythm).min_by_key(|rhythm| rhythm.period);
        // With no time stamps the tolerance is a day, which resolves nothing.
        cx.resolves(
            &self.timing,
            fastest.map_or(crate::time::LONGEST_NS, |rhythm| rhythm.lost_after),
            &[&TIMEOUT, &SILENCE, &PERIOD],
        );
        match fastest {
            Some(rhythm) => drop(cx.resolves(&self.timing, rhythm.period, &[&PERIOD])),
            None => cx.unchecked(
                &[&TIMEOUT, &SILENCE, &PERIOD],
                "no message is known to be periodic; give `period` or a DBC",
            ),
        }
        if self.watches.iter().all(|watch| watch.counter.is_none()) {
            cx.unchecked(&[&COUNTER], "no message is known to have a `counter`");
        }
        if !self.has_declarations {
            cx.unchecked(
                &[&LENGTH, &UNKNOWN_ID, &ABSENT],
                "no message is declared; give a bus file or a DBC",
            );
        } else if self.watches.iter().all(|watch| watch.length.is_none()) {
            cx.unchecked(&[&LENGTH], "no message has a `length`");
        }
    }

    /// An identifier's first frame.
    #[cold]
    fn meet(&mut self, id: Subject, known: Option<usize>, cx: &mut Context<'_>) -> Option<usize> {
        if !cx.declare(id) {
            return None;
        }
        cx.name_by_number(id);
        if known.is_none() && self.is_self_taught {
            cx.unchecked(
                &[&TIMEOUT, &PERIOD, &COUNTER],
                &format!("{id}, and maybe others, first came after the stretch that was learnt from"),
            );
        }
        let undeclared = || Message::new(id.number(), matches!(id, Subject::ExtendedId(_)), 0.0);
        let index = known.unwrap_or_else(|| self.add_watch(&undeclared(), self.has_declarations));
        let watch = &mut self.watches[index];
        (watch.was_seen, watch.intervals) = (true, cx.spread());
        if self.has_declarations || watch.rhythm.is_some() || watch.counter.is_some() {
            cx.synchronised();
        }
        if watch.is_unknown {
            cx.report(Fault::of(&UNKNOWN_ID).id(id), |names| {
                Details::new(format!("{} is not a declared message", names.of(id)))
            });
        }
        Some(index)
    }

    #[inline(always)]
    fn judge(&mut self, index: usize, frame: &CanFrame<'_>, cx: &mut Context<'_>) {
        let (now, watch) = (cx.time(), &mut self.watches[index]);
        let interval = watch.last.replace(now).map(|last| now - last);
        if interval.is_none() {
            self.heard.push(index);
        }
        // A frame that ends a timeout has had its finding.
        let was_timed = watch.timer.is_some();
        watch.note_data(frame);
        let is_extreme = interval.is_some_and(|interval| !watch.intervals.extremes.contain(interval));
        if let Some(interval) = interval {
            watch.intervals.record(interval);
        }

        let skip = watch.counter.as_ref().and_then(|counter| {
            let count = counter.read(frame.data);
            let (before, count) = std::mem::replace(&mut watch.last_count, count).zip(count)?;
            (!counter.follows(before, count)).then(|| (counter.next(before), count))
        });
        let wrong_length = watch.length.filter(|&length| length != frame.length);
        let beat = watch.rhythm.zip(interval).filter(|_| was_timed);
        let is_off = |(rhythm, interval): &(Rhythm, i64)| {
            self.timing.longer(*interval, rhythm.longest)
                || rhythm.shortest.is_some_and(|shortest| self.timing.shorter(*interval, shortest))
        };
        let off_beat = beat.filter(is_off);
        watch.is_late = off_beat.is_some();
        watch.kept_rhythm |= beat.is_some() && off_beat.is_none();
        if skip.is_some() || wrong_length.is_some() || off_beat.is_some() {
            watch.report(skip, wrong_length.map(|length| (length, frame.length)), off_beat, cx);
        } else if watch.has_open_fault && (beat.is_some() || watch.rhythm.is_none()) {
            watch.has_open_fault = false;
            for rule in [&TIMEOUT, &COUNTER, &LENGTH, &PERIOD] {
                cx.close(Fault::of(rule).id(watch.id));
            }
        }
        if let Some((rhythm, interval)) = beat.filter(|_| is_extreme) {
            self.measure(index, &rhythm, interval, cx);
        }
        self.restart_timer(index, now);
    }

    #[cold]
    fn measure(&mut self, index: usize, rhythm: &Rhythm, interval: i64, cx: &Context<'_>) {
        let (id, off) = (self.watches[index].id, interval - rhythm.period);
        if interval as f64 > self.nearest_timeout.0 * rhythm.lost_after as f64 {
            self.nearest_timeout = (interval as f64 / rhythm.lost_after as f64, Nearest::default());
            self.nearest_timeout.1.at_most(interval, rhythm.lost_after, cx.frame(), id);
        }
        let (used, allowed) = (
            if rhythm.shortest.is_some() { off.abs() } else { off } as f64,
            (rhythm.longest - rhythm.period).max(1) as f64,
        );
        if used >= self.nearest_period.0 * allowed {
            self.nearest_period = (used / allowed + f64::EPSILON, Nearest::default());
            match rhythm.shortest.filter(|_| off < 0) {
                Some(shortest) => self.nearest_period.1.at_least(interval, shortest, cx.frame(), id),
                None => self.nearest_period.1.at_most(interval, rhythm.longest, cx.frame(), id),
            }
        }
    }

    #[cold]
    fn bus_off(&mut self, cx: &mut Context<'_>) {
        cx.saw(None, &super::error_frames::LABEL, 0);
        if !std::mem::replace(&mut self.is_bus_off, true) {
            cx.close(Fault::of(&BUS_OFF));
        }
        cx.report(Fault::of(&BUS_OFF).until_closed(), |_| Details::new("a controller went bus-off"));
    }
}

impl Watch {
    #[inline]
    fn note_data(&mut self, frame: &CanFrame<'_>) {
        let shown = &frame.data[..frame.data.len().min(SHOWN_BYTES)];
        let data = match shown.first_chunk() {
            Some(&whole) => u64::from_le_bytes(whole),
            None => shown.iter().rev().fold(0, |all, &byte| all << 8 | u64::from(byte)),
        };
        // Two halves take turns, so that a change stays in view for 8 to 16 frames.
        if self.intervals.extremes.count.is_multiple_of(8) {
            self.changes = [0, self.changes[0]];
        }
        self.changes[0] |= if self.data.1 == 0 { 0 } else { data ^ self.data.0 };
        self.data = (data, shown.len() as u8);
    }

    /// Raises the first that applies; each pair is what was expected and what was seen.
    #[cold]
    fn report(
        &mut self,
        count: Option<(u64, u64)>,
        length: Option<(u8, u8)>,
        beat: Option<(Rhythm, i64)>,
        cx: &mut Context<'_>,
    ) {
        let (id, now) = (self.id, cx.time());
        let fault = |rule| Fault::of(rule).id(id).until_closed();
        self.has_open_fault = true;
        if let Some((expected, seen)) = count {
            cx.report(fault(&COUNTER), |names| {
                let repeats = self.counter.as_ref().is_some_and(|counter| counter.next(seen) == expected);
                Details::new(format!(
                    "the counter of {} {}",
                    names.of(id),
                    if repeats { "repeats" } else { "skips" }
                ))
                .versus(format!("count {expected}"), format!("count {seen}"))
            });
        } else if let Some((expected, seen)) = length {
            cx.report(fault(&LENGTH), |names| {
                Details::new(format!("{} has the wrong length", names.of(id)))
                    .versus(format!("{expected} bytes"), format!("{seen} bytes"))
            });
        } else if let Some((Rhythm { period, shortest, longest, .. }, interval)) = beat {
            cx.report(fault(&PERIOD), |names| {
                let (off, shortest) = (Elapsed((interval - period).abs()), shortest.unwrap_or(0).max(0));
                Details::new(format!(
                    "{} came {off} {}",
                    names.of(id),
                    if interval > period { "late" } else { "early" }
                ))
                .versus(
                    format!("an interval of {} to {}", Elapsed(shortest), Elapsed(longest)),
                    format!("one of {}", Elapsed(interval)),
                )
                .due(id, now - interval + shortest, now - interval + longest)
            });
        }
    }
}

impl Machine for Can {
    const SPACING_BITS: u64 = INTERMISSION_BITS as u64;

    #[inline(always)]
    fn step(&mut self, payload: &Payload<'_>, cx: &mut Context<'_>) {
        let Payload::Can(frame) = payload else { return };
        self.load.record(frame, cx);
        if is_bus_off(frame) {
            return self.bus_off(cx);
        }
        if self.error_frames.observe(frame, cx) {
            return;
        }
        self.is_bus_off = false;
        let id = Subject::can(frame.id, frame.extended);
        cx.saw(id, if frame.remote { &REMOTE } else { &DATA }, frame.length.into());
        let index = match self.directory.get(id) {
            Some(index) if self.watches[index].was_seen => Some(index),
            known => self.meet(id, known, cx),
        };
        let index = index.filter(|_| !frame.remote);
        self.run_timers(index, cx);
        if let Some(index) = index {
            self.judge(index, frame, cx);
        }
    }

    fn resynchronise(&mut self, cx: &mut Context<'_>) {
        self.end_pause(cx);
        self.load.restart();
        let run = self.first_frame.take().zip(self.last_frame.take());
        self.longest_run = self.longest_run.max(run.map_or(0, |(first, last)| last - first));
    }

    fn deadline(&self) -> Option<i64> {
        Some(self.last_frame? + self.silence_limit?)
    }

    fn overdue(&self, cx: &mut Context<'_>) {
        self.last_frame.inspect(|&last| self.report_silence(&cx.place(), cx.time() - last, cx));
    }

    fn finish(&mut self, cx: &mut Context<'_>) {
        self.end_pause(cx);
        let recorded = self.first_frame.map_or(0, |first| cx.time() - first).max(self.longest_run);
        for watch in &self.watches {
            if let Some(rhythm) = watch
                .rhythm
                .filter(|rhythm| !watch.was_seen && self.timing.longer(recorded, rhythm.lost_after))
            {
                cx.declare(watch.id);
                cx.report(Fault::of(&ABSENT).id(watch.id), |names| {
                    Details::new(format!("{} never came", names.of(watch.id))).versus(
                        format!("a frame every {}", Elapsed(rhythm.period)),
                        format!("none in {}", Elapsed(recorded)),
                    )
                });
            }
        }
    }

    fn never_synchronised(&self) -> String {
        match self.timing.resolves(crate::time::LONGEST_NS) {
            true => "no message is declared, and none shows a period or a counter; give a bus file or a DBC, or record for longer".into(),
            false => "the capture has no time stamps, no message is declared, and none shows a counter".into(),
        }
    }
}
