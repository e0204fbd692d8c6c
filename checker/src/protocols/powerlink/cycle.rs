//! The time from one SoC to the next.

use buslint_decoder::powerlink::MN;

use super::rules::CYCLE;
use super::settings::{Settings, silence_of};
use crate::findings::{Breach, Names, Place, Wording, says};
use crate::machine::{Awaited, Observer};
use crate::measurements::{Histogram, Nearest};
use crate::outcome::shared_rules::BUS_SILENT;
use crate::outcome::{Distribution, Figures, Quantity, Subject};
use crate::time::{Elapsed, LONGEST_NS, MICROSECOND};

const SUBJECT: Subject = Subject::Node(MN as u64);
/// How far a PC may fall behind: a CN with its answers, or a recorder with its stamps.
pub(super) const RECENT_CYCLES: u64 = 8;

#[derive(Clone, Copy, Debug)]
struct Start {
    time: i64,
    relative_time: u64,
}

/// A cycle that only the time stamps say was off.
#[derive(Clone, Debug)]
struct Doubt {
    place: Place,
    began: i64,
    length: i64,
    drift: i64,
    cycles: u64,
}

#[derive(Clone)]
pub(super) struct Cycle {
    pub nominal: Option<i64>,
    jitter: i64,
    has_fine_clock: bool,
    is_batched: bool,
    /// The limit of `bus.silent` while cycles run, and whether it must be measured.
    silence: Option<i64>,
    measures_silence: bool,
    last: Option<Start>,
    is_running: bool,
    /// Whether RelativeTime has been seen to count `nominal` for each cycle.
    counts_cycles: bool,
    doubt: Option<Doubt>,
    pub latest: Option<i64>,
    lengths: Histogram,
    nearest: Nearest,
}

impl Cycle {
    pub fn new(settings: &Settings, observer: &mut Observer) -> Self {
        if settings.cycle_ns.is_none() {
            observer.cannot_judge(&[&CYCLE], "`cycle` is not given");
        }
        let silence = observer.silence_limit();
        observer.limit_silence(None);
        Self {
            nominal: settings.cycle_ns,
            jitter: settings.cycle_jitter_ns.or(settings.cycle_ns.map(|cycle| cycle / 10)).unwrap_or(0),
            has_fine_clock: settings.cycle_ns.is_some_and(|cycle| observer.resolves(cycle, &[&CYCLE])),
            is_batched: observer.clock.batching_ns > 0,
            silence,
            measures_silence: silence.is_none(),
            last: None,
            is_running: false,
            counts_cycles: false,
            doubt: None,
            latest: None,
            lengths: observer.histogram(),
            nearest: Nearest::default(),
        }
    }

    /// An SoC may have gone unseen.
    pub fn lose_step(&mut self) {
        self.last = None;
        self.doubt = None;
    }

    /// There are no cycles until two SoC have been seen again. Returns whether there were.
    pub fn stop(&mut self, observer: &mut Observer) -> bool {
        self.lose_step();
        observer.limit_silence(None);
        std::mem::take(&mut self.is_running)
    }

    /// Whether there has been no SoC for as long as the bus may be silent.
    pub fn has_stopped(&self, time: i64, observer: &Observer) -> bool {
        (self.last.zip(observer.silence_limit()))
            .is_some_and(|(last, limit)| observer.timing.longer(time - last.time, limit))
    }

    /// The present frame is an SoC.
    pub fn start(&mut self, relative_time: u64, observer: &mut Observer) {
        let Some(last) = self.last.replace(Start { time: observer.start(), relative_time }) else { return };
        let length = observer.start() - last.time;
        self.latest = Some(length);
        self.lengths.record(length);
        if !self.is_running || self.lengths.extremes.count.is_power_of_two() {
            self.watch_silence(observer);
        }
        let Some(nominal) = self.nominal else { return };
        let counted =
            relative_time.wrapping_sub(last.relative_time).min(LONGEST_NS as u64) as i64 * MICROSECOND;
        let is_counted_once = counted == nominal;
        self.counts_cycles |= is_counted_once;
        if !is_counted_once && self.counts_cycles && counted > nominal && counted % nominal == 0 {
            // A count that the stamps contradict was only set anew.
            if !observer.timing.shorter(length, counted - nominal / 2) {
                return self.report_missing(counted / nominal - 1, last.time, length, observer);
            }
        }
        if !self.has_fine_clock {
            return;
        }
        if let Some(doubt) = &mut self.doubt {
            doubt.drift = doubt.drift.saturating_add(length - nominal);
            doubt.cycles += 1;
            if !observer.timing.over(nominal).longer(doubt.drift.saturating_abs(), self.jitter) {
                self.doubt = None;
            } else if doubt.cycles >= RECENT_CYCLES {
                self.confirm_doubt(observer);
            }
            return;
        }
        let is_off = observer.timing.over(nominal).longer((length - nominal).abs(), self.jitter);
        if is_off && self.is_batched && is_counted_once {
            let place = observer.place();
            self.doubt = Some(Doubt { place, began: last.time, length, drift: length - nominal, cycles: 0 });
            return;
        }
        self.nearest.at_most((length - nominal).abs(), self.jitter, observer.frame(), SUBJECT);
        if is_off {
            observer.report(Self::breach(), |names| self.off(names, last.time, length));
        }
    }

    fn watch_silence(&mut self, observer: &mut Observer) {
        if self.measures_silence {
            self.silence = self.lengths.extremes.mean().map(|mean| silence_of(mean.max(1)));
        }
        self.is_running = true;
        observer.limit_silence(
            self.silence.filter(|&limit| !self.measures_silence || observer.timing.resolves(limit)),
        );
    }

    #[cold]
    fn confirm_doubt(&mut self, observer: &mut Observer) {
        let (Some(doubt), Some(nominal)) = (self.doubt.take(), self.nominal) else { return };
        self.nearest.at_most((doubt.length - nominal).abs(), self.jitter, doubt.place.moment.frame, SUBJECT);
        let breach = Self::breach().repeats_within(RECENT_CYCLES + 1);
        observer.report_at(&doubt.place, breach, |names| self.off(names, doubt.began, doubt.length));
    }

    #[cold]
    fn report_missing(&mut self, missing: i64, began: i64, length: i64, observer: &mut Observer) {
        let cycles = if missing == 1 { "a cycle".into() } else { format!("{missing} cycles") };
        observer.report(Self::breach(), |_| {
            self.against_nominal(
                says(format!("left out {cycles} by its RelativeTime, or the recorder did")),
                began,
                length,
            )
        });
    }

    fn breach() -> Breach {
        Breach::of(&CYCLE).node(MN)
    }

    fn off(&self, names: &Names, began: i64, length: i64) -> Wording {
        let nominal = Elapsed(self.nominal.unwrap_or(0));
        let took = Elapsed(length);
        let message = format!("a cycle of {} took {took} instead of {nominal}", names.of(SUBJECT));
        self.against_nominal(Wording::new(message), began, length)
    }

    fn against_nominal(&self, words: Wording, began: i64, length: i64) -> Wording {
        let nominal = self.nominal.unwrap_or(0);
        words
            .versus(
                format!("an SoC after {} ± {}", Elapsed(nominal), Elapsed(self.jitter)),
                format!("one after {}", Elapsed(length)),
            )
            .due(began + nominal - self.jitter, began + nominal + self.jitter)
    }

    /// The longest that a cycle may take, while cycles run and the stamps can judge them.
    pub fn longest(&self) -> Option<i64> {
        // Frames that a recorder hands over in batches may be on their way.
        if !self.is_running || !self.has_fine_clock || self.is_batched {
            return None;
        }
        Some(self.nominal? + self.jitter)
    }

    pub fn awaited(&self, observer: &Observer) -> Option<Awaited> {
        Some(Awaited {
            breach: Self::breach(),
            words: "has not begun the next cycle",
            since: self.last?.time,
            limit: self.longest()?,
            longest_frame: observer.timing.wire.bits_ns(buslint_decoder::carrier::ethernet_bits(0)),
        })
    }

    pub fn finish(&mut self, observer: &mut Observer) {
        if let Some(limit) = self.silence
            && self.lengths.extremes.count > 0
        {
            observer.resolves(limit, &[&BUS_SILENT]);
        } else {
            observer.cannot_judge(&[&CYCLE, &BUS_SILENT], "no two SoC came in a row, so there was no cycle");
        }
    }

    pub fn add_figures(&self, figures: &mut Figures) {
        let extremes = &self.lengths.extremes;
        figures.push("cycles", "cycles", Quantity::count(extremes.count));
        figures.push("cycle_time", "mean cycle time", Quantity::time(extremes.mean()));
        figures.push("cycle_jitter", "cycle jitter, least to greatest", Quantity::time(extremes.range()));
        figures.distributions.extend(self.lengths.distribution("cycle_time", "cycle time").map(|lengths| {
            Distribution {
                lower_limit: self.nominal.map(|nominal| nominal - self.jitter),
                upper_limit: self.nominal.map(|nominal| nominal + self.jitter),
                ..lengths
            }
        }));
        figures.margins.extend(self.nearest.margin(&CYCLE));
    }
}
