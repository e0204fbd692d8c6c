//! The process data: each stream's working counter, its intervals and its round trips.

use buslint_decoder::ethercat::{Command, Datagram, Watchdog, register};

use super::line::Line;
use super::period::Period;
use super::rules::{CYCLE, LATE, WATCHDOG, WKC};
use super::settings::{DeclaredStream, MAX_STREAMS, Settings, StreamKey};
use crate::findings::{Basis, Breach, Wording};
use crate::machine::Observer;
use crate::measurements::{Extremes, Histogram};
use crate::outcome::Rule;
use crate::parts::Limit;
use crate::time::{Elapsed, TIME_LIMIT};

/// A stream that is silent for so many periods has left out two cycles in a row, which is no jitter.
const STOPPED_PERIODS: i64 = 3;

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
    /// What its present pause counts from: that frame, or with a declared period the first sight of a slave in OP.
    paused_since: Option<i64>,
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

    /// How long it may pause. `armed` is the watchdog of the slaves that are known to be in OP.
    fn longest_pause(&self, armed: Option<i64>, declared: Option<i64>) -> Option<i64> {
        if let Some(watchdog) = armed
            && self.period()? < watchdog
            && self.declared.key.command != Command::LRD
        {
            return Some(watchdog);
        }
        // No slave may notice, but the bus file has promised that it comes.
        let period = self.promised_period?;
        let watchdog = armed.or(declared).or(Watchdog::default().time())?;
        Some(watchdog.max(period.saturating_mul(STOPPED_PERIODS)))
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
    /// When a frame of any kind last returned.
    pub last_return: i64,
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
            last_return: -TIME_LIMIT,
            cycle_limit: Limit::new(&CYCLE),
            trip_limit: Limit::new(&LATE),
            watchdog_limit: Limit::new(&WATCHDOG),
        };
        for &declared in &settings.streams {
            streams.add(declared, line, observer);
        }
        streams
    }

    #[cold]
    fn add(&mut self, declared: DeclaredStream, line: &Line, observer: &mut Observer) -> Option<usize> {
        if self.list.len() == MAX_STREAMS {
            observer.doubt(format!("only the first {MAX_STREAMS} streams of process data were followed"));
            return None;
        }
        let mut stream = Stream {
            declared: DeclaredStream { cycle_ns: declared.cycle_ns.or(self.cycle), ..declared },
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
        known.or_else(|| self.add(DeclaredStream { key, wkc: None, cycle_ns: None }, line, observer))
    }

    /// Takes in what has changed on the line.
    #[inline(always)]
    pub fn follow(&mut self, line: &mut Line, observer: &mut Observer) {
        if !line.news.has_changed {
            return;
        }
        let news = std::mem::take(&mut line.news);
        if news.has_request {
            self.report_stopped(observer);
            self.lose_step();
        }
        self.watchdog = line.watchdog(self.declared_watchdog);
        self.steps_down_until = line.steps_down_until().unwrap_or(i64::MIN);
        let is_running = line.may_be_running();
        for stream in &mut self.list {
            stream.follow(line, is_running);
            if stream.promised_period.is_some() && self.watchdog.is_some() && !news.has_request {
                stream.paused_since.get_or_insert(observer.time());
            }
            if news.lowers_counters {
                stream.highest = 0;
            }
            if news.has_request {
                stream.measured = Period::default();
            }
        }
    }

    /// The time to each stream's next frame is no cycle.
    pub fn lose_step(&mut self) {
        for stream in &mut self.list {
            stream.last_time = None;
            stream.paused_since = None;
            stream.last_clock = None;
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
        let mut paused = None;
        let mut breaks_promise = false;
        let mut slow = None;
        for datagram in datagrams {
            let Some(index) = self.find(datagram, line, observer) else { continue };
            let stream = &mut self.list[index];
            if let Some(since) = stream.paused_since.replace(observer.time())
                && let Some(longest) = stream.longest_pause(self.watchdog, self.declared_watchdog)
                && self.watchdog_limit.is_over(observer.time() - since, longest, observer)
            {
                paused.get_or_insert((stream.declared.key, observer.time() - since, longest));
                breaks_promise |= stream.promised_period.is_some();
            }
            let Some(last) = stream.last_time.replace(observer.time()) else { continue };
            let interval = observer.time() - last;
            let period = stream.period();
            stream.intervals.record(interval);
            stream.measured.record(interval);
            let Some(period) = period else { continue };
            stream.last_period = Some(period);
            if self.cycle_limit.is_over(interval, period + period / 2, observer) {
                slow.get_or_insert((stream.declared.key, interval, period));
            }
        }
        if let Some((key, pause, longest)) = paused {
            observer.report(self.breach(&WATCHDOG).basis(Basis::of(breaks_promise)), |_| {
                let pause = Elapsed(pause);
                Wording::new(format!("{key} paused for {pause}, longer than the watchdog"))
                    .versus(format!("a frame within {}", Elapsed(longest)), format!("none for {pause}"))
            });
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

    /// A stream that has stopped while other frames went on has no next frame to show that. So this is asked at the
    /// end, and when the master asks for another state.
    #[cold]
    pub fn report_stopped(&self, observer: &mut Observer) {
        for stream in self.list.iter().filter(|stream| stream.promised_period.is_some() && stream.returns > 0)
        {
            let Some(since) = stream.paused_since else { continue };
            let pause = self.last_return - since;
            if let Some(longest) = stream.longest_pause(self.watchdog, self.declared_watchdog)
                && observer.timing.longer(pause, longest)
            {
                observer.report(self.breach(&WATCHDOG), |_| {
                    Wording::new(format!("{} stopped while other frames went on", stream.declared.key))
                        .versus(
                            format!("a frame within {}", Elapsed(longest)),
                            format!("none for {}", Elapsed(pause)),
                        )
                });
            }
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
