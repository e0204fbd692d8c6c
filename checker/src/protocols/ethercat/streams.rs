//! The process data: each stream's working counter, its intervals and its round trips.

mod pauses;

use std::ops::RangeInclusive;

use buslint_decoder::ethercat::{Datagram, register};

use self::pauses::Pause;
use super::line::Line;
use super::period::Period;
use super::rules::{CYCLE, LATE, WATCHDOG, WKC};
use super::settings::{DeclaredStream, MAX_STREAMS, Settings, StreamKey};
use crate::findings::{Basis, Breach, Wording};
use crate::machine::{Interruption, Observer};
use crate::measurements::{Extremes, Histogram};
use crate::outcome::Rule;
use crate::parts::Limit;
use crate::time::Elapsed;

#[derive(Clone, Debug, Default)]
pub(super) struct Stream {
    pub declared: DeclaredStream,
    pub returns: u64,
    pub wkc: Option<u16>,
    /// The counter that the bus file or the FMMUs promise now, and the highest since the last change of state.
    promised: u16,
    highest: u16,
    /// The greatest that it has ever had or been held to.
    pub most_expected: u16,
    /// Set in the first stream of a frame, from the frame on in which one of its counters fell.
    short_since: Option<u64>,
    last_time: Option<i64>,
    /// The time of that frame, or of a later one that the recorder may have lost.
    maybe_sent: Option<i64>,
    /// Whether a declared period promises that it keeps coming: it is listed, or with no list has kept that period.
    is_owed: bool,
    /// The bus file's period while that holds, and the one that is measured.
    promised_period: Option<i64>,
    measured: Period,
    /// The last that it was held to.
    pub last_period: Option<i64>,
    pub intervals: Histogram,
    pub round_trips: Histogram,
    /// The low half of the reference slave's clock in its last frame, and the intervals by that clock.
    last_clock: Option<u32>,
    pub clock_intervals: Extremes,
}

impl Stream {
    fn period(&self) -> Option<i64> {
        self.promised_period.or(self.measured.value)
    }

    pub fn expected(&self) -> u16 {
        self.promised.max(self.highest)
    }

    fn follow(&mut self, line: &Line, is_running: bool) {
        let declared = if is_running { self.declared } else { DeclaredStream::default() };
        self.promised = declared.wkc.unwrap_or(0).max(line.mapped_counter(self.declared.key));
        self.promised_period = declared.cycle_ns;
    }
}

#[derive(Clone, Debug)]
pub(super) struct Streams {
    pub list: Vec<Stream>,
    cycle: Option<i64>,
    declared_watchdog: Option<i64>,
    pub watchdog: Option<i64>,
    /// Until then a slave that was asked for a lower state may go on counting.
    steps_down_until: i64,
    /// Whether the bus file lists any.
    has_list: bool,
    is_running: bool,
    /// Since when frames of any kind have returned from a running bus, and when the last did.
    running: Option<RangeInclusive<i64>>,
    /// The frames that the recorder has lost before the next one, and the last return before them.
    missing: Option<(u64, i64)>,
    pub cycle_limit: Limit,
    pub trip_limit: Limit,
    pub watchdog_limit: Limit,
}

impl Streams {
    pub fn new(settings: &Settings, line: &Line, observer: &mut Observer) -> Self {
        let mut streams = Self {
            list: Vec::new(),
            cycle: settings.cycle_ns,
            declared_watchdog: settings.watchdog_ns,
            watchdog: None,
            steps_down_until: i64::MIN,
            has_list: !settings.streams.is_empty(),
            is_running: line.may_be_running(),
            running: None,
            missing: None,
            cycle_limit: Limit::new(&CYCLE),
            trip_limit: Limit::new(&LATE),
            watchdog_limit: Limit::new(&WATCHDOG),
        };
        for &declared in &settings.streams {
            streams.add(declared, true, line, observer);
        }
        streams
    }

    #[cold]
    fn add(
        &mut self,
        declared: DeclaredStream,
        is_owed: bool,
        line: &Line,
        observer: &mut Observer,
    ) -> Option<usize> {
        if self.list.len() == MAX_STREAMS {
            observer.doubt(format!("only the first {MAX_STREAMS} streams of process data were followed"));
            return None;
        }
        let mut stream = Stream {
            declared: DeclaredStream { cycle_ns: declared.cycle_ns.or(self.cycle), ..declared },
            is_owed,
            intervals: observer.histogram(),
            round_trips: observer.histogram(),
            ..Stream::default()
        };
        stream.follow(line, line.may_be_running());
        self.list.push(stream);
        Some(self.list.len() - 1)
    }

    /// The index of a datagram's stream, if it has process data.
    #[inline(always)]
    fn find(&mut self, datagram: &Datagram<'_>, line: &Line, observer: &mut Observer) -> Option<usize> {
        if !datagram.command.is_logical() {
            return None;
        }
        let key = StreamKey::of(datagram);
        let known = self.list.iter().position(|stream| stream.declared.key == key);
        known.or_else(|| self.add(DeclaredStream { key, wkc: None, cycle_ns: None }, false, line, observer))
    }

    /// Takes in what has changed on the line.
    #[inline(always)]
    pub fn follow(&mut self, line: &mut Line, observer: &mut Observer) {
        if !line.news.has_changed {
            return;
        }
        let news = std::mem::take(&mut line.news);
        if news.has_request {
            // Programs often rest before they shut the bus down, but a request for OP excuses no pause.
            if line.steps_down_until().is_none() {
                self.note_return(observer.time());
            }
            self.interrupt(Interruption::Gap, observer);
        }
        self.watchdog = line.watchdog(self.declared_watchdog);
        self.steps_down_until = line.steps_down_until().unwrap_or(i64::MIN);
        self.is_running = line.may_be_running();
        if !self.is_running {
            self.running = None;
        }
        for stream in &mut self.list {
            stream.follow(line, self.is_running);
            if news.lowers_counters {
                stream.highest = 0;
            }
            if news.has_request {
                stream.measured = Period::default();
            }
        }
    }

    /// A round is one frame with process data, so a stream's next frame comes within so many.
    fn breach(&self, rule: &'static Rule) -> Breach {
        Breach::of(rule).repeats_within(self.list.len() as u64)
    }

    /// The present frame is the copy that is timed.
    #[inline(always)]
    pub fn time(&mut self, datagrams: &[Datagram<'_>], line: &Line, observer: &mut Observer) {
        observer.next_round();
        let mut paused: Option<Pause> = None;
        let mut slow = None;
        for datagram in datagrams {
            let Some(index) = self.find(datagram, line, observer) else { continue };
            if let Some(pause) = self.pause_of(&self.list[index], observer.time())
                && self.watchdog_limit.is_over(pause.length, pause.longest, observer)
                && paused.is_none_or(|first| first.basis != Basis::Promise)
            {
                paused = Some(pause);
            }
            let stream = &mut self.list[index];
            stream.maybe_sent = Some(observer.time());
            let Some(last) = stream.last_time.replace(observer.time()) else { continue };
            let interval = observer.time() - last;
            let period = stream.period();
            stream.intervals.record(interval);
            stream.measured.record(interval);
            let Some(period) = period else { continue };
            stream.last_period = Some(period);
            if self.cycle_limit.is_over(interval, period + period / 2, observer) {
                slow.get_or_insert((stream.declared.key, interval, period));
            } else if !self.has_list && stream.promised_period.is_some() {
                stream.is_owed = true;
            }
        }
        if let Some(pause) = paused {
            self.report_pause(pause, &format!("paused for {}", Elapsed(pause.length)), observer);
        } else if let Some((key, interval, period)) = slow {
            observer.report(self.breach(&CYCLE), |_| {
                let took = Elapsed(interval);
                let limit = Elapsed(period + period / 2);
                Wording::new(format!("a cycle of {key} took {took} instead of {}", Elapsed(period)))
                    .versus(format!("a frame within {limit}"), format!("one after {took}"))
            });
        }
    }

    /// The present frame has returned, after `trip` if its outgoing copy was seen.
    #[inline(always)]
    pub fn take_back(
        &mut self,
        datagrams: &[Datagram<'_>],
        trip: Option<i64>,
        line: &mut Line,
        observer: &mut Observer,
    ) {
        let mut first = None;
        let mut short = None;
        let mut late = None;
        let mut clock = None;
        for datagram in datagrams {
            if datagram.command.sets_clocks() && datagram.wkc > 0 {
                clock = datagram.bytes(register::SYSTEM_TIME).map(u32::from_le_bytes).or(clock);
            }
            let Some(index) = self.find(datagram, line, observer) else { continue };
            first.get_or_insert(index);
            let stream = &mut self.list[index];
            stream.returns += 1;
            stream.wkc = Some(datagram.wkc);
            stream.most_expected = stream.most_expected.max(stream.promised).max(datagram.wkc);
            if datagram.wkc < stream.expected() {
                short.get_or_insert((stream.declared.key, stream.expected(), datagram.wkc));
            } else if observer.time() > self.steps_down_until {
                stream.highest = datagram.wkc;
            }
            let Some(trip) = trip else { continue };
            stream.round_trips.record(trip);
            if let Some(period) = stream.period()
                && self.trip_limit.is_over(trip, period, observer)
            {
                late.get_or_insert((stream.declared.key, trip, period));
            }
        }
        let Some(first) = first else { return };
        let stream = &mut self.list[first];
        if let (Some(before), Some(now)) = (std::mem::replace(&mut stream.last_clock, clock), clock) {
            stream.clock_intervals.record(now.wrapping_sub(before).into());
        }
        if short.is_some() || stream.short_since.is_some() {
            self.report_counter(first, short, line, observer);
        }
        if let Some((key, trip, period)) = late {
            observer.report(self.breach(&LATE), |_| {
                Wording::new(format!("{key} took {} to return, longer than its cycle", Elapsed(trip))).versus(
                    format!("a return within {}", Elapsed(period)),
                    format!("one after {}", Elapsed(trip)),
                )
            });
        }
    }

    /// The frame that begins with the stream `first` has a counter that is too low, or has recovered.
    #[cold]
    fn report_counter(
        &mut self,
        first: usize,
        short: Option<(StreamKey, u16, u16)>,
        line: &mut Line,
        observer: &mut Observer,
    ) {
        let breach = Breach::of(&WKC).code(first as u64).lasting();
        if let Some((key, expected, seen)) = short {
            self.list[first].short_since.get_or_insert(observer.frame());
            observer.report(breach, |_| {
                Wording::new(format!("not all slaves took part in {key}"))
                    .versus(format!("a working counter of {expected}"), seen.to_string())
            });
        } else {
            self.list[first].short_since = None;
            observer.recovered(breach);
        }
        line.short_since = self.list.iter().filter_map(|stream| stream.short_since).min();
    }
}
