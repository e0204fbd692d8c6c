//! The time from one SoC to the next.

use buslint_decoder::powerlink::MN;

use super::super::rules::CYCLE;
use super::super::{Settings, silence_of};
use crate::ledger::{Details, Fault, Place};
use crate::observer::{Context, Names};
use crate::rule::BUS_SILENT;
use crate::stats::{Nearest, Spread};
use crate::time::{LONGEST_NS, MICROSECOND, Timing};
use crate::{Distribution, Elapsed, Figures, Quantity, Subject};

const SUBJECT: Subject = Subject::Node(MN as u32);
/// The cycles within which a recorder that fell behind must have caught up.
const CATCH_UP_CYCLES: u32 = 8;

#[derive(Clone, Copy, Debug)]
struct Start {
    time: i64,
    relative_time: u64,
}

/// A cycle that only the time stamps say was off.
#[derive(Debug)]
struct Doubt {
    place: Place,
    began: i64,
    length: i64,
    drift: i64,
    cycles: u32,
}

pub(super) struct Cycle {
    timing: Timing,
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
    lengths: Spread,
    nearest: Nearest,
}

impl Cycle {
    pub fn new(settings: &Settings, timing: Timing, cx: &mut Context<'_>) -> Self {
        if settings.cycle_ns.is_none() {
            cx.unchecked(&[&CYCLE], "`cycle` is not given");
        }
        let silence = cx.limit_silence(None);
        Self {
            timing,
            nominal: settings.cycle_ns,
            jitter: settings.cycle_jitter_ns.or(settings.cycle_ns.map(|cycle| cycle / 10)).unwrap_or(0),
            has_fine_clock: settings.cycle_ns.is_some_and(|cycle| cx.resolves(&timing, cycle, &[&CYCLE])),
            is_batched: cx.clock().batching_ns > 0,
            silence,
            measures_silence: silence.is_none(),
            last: None,
            is_running: false,
            counts_cycles: false,
            doubt: None,
            latest: None,
            lengths: cx.spread(),
            nearest: Nearest::default(),
        }
    }

    /// An SoC may have gone unseen.
    pub fn lose_step(&mut self) {
        (self.last, self.doubt) = (None, None);
    }

    /// There are no cycles until two SoC have been seen again. Returns whether there were.
    #[inline]
    pub fn stop(&mut self, cx: &mut Context<'_>) -> bool {
        self.lose_step();
        cx.limit_silence(None);
        std::mem::take(&mut self.is_running)
    }

    /// The present frame is an SoC.
    pub fn start(&mut self, relative_time: u64, is_judged: bool, cx: &mut Context<'_>) {
        let Some(last) = self.last.replace(Start { time: cx.start(), relative_time }) else { return };
        let length = cx.start() - last.time;
        self.latest = Some(length);
        self.lengths.record(length);
        if !self.is_running || self.lengths.extremes.count.is_power_of_two() {
            self.watch_silence(cx);
        }
        let Some(nominal) = self.nominal.filter(|_| is_judged) else { return };
        let counted =
            relative_time.wrapping_sub(last.relative_time).min(LONGEST_NS as u64) as i64 * MICROSECOND;
        let is_counted_once = counted == nominal;
        self.counts_cycles |= is_counted_once;
        if !is_counted_once && self.counts_cycles && counted > nominal && counted % nominal == 0 {
            // A count that the stamps contradict was only set anew.
            if !self.timing.shorter(length, counted - nominal / 2) {
                return self.report_missing(counted / nominal - 1, last.time, length, cx);
            }
        }
        if !self.has_fine_clock {
            return;
        }
        if let Some(doubt) = &mut self.doubt {
            (doubt.drift, doubt.cycles) = (doubt.drift.saturating_add(length - nominal), doubt.cycles + 1);
            if !self.timing.longer(doubt.drift.saturating_abs(), self.jitter) {
                self.doubt = None;
            } else if doubt.cycles >= CATCH_UP_CYCLES {
                self.confirm_doubt(cx);
            }
            return;
        }
        let is_off = self.timing.longer((length - nominal).abs(), self.jitter);
        if is_off && self.is_batched && is_counted_once {
            let place = cx.place();
            self.doubt = Some(Doubt { place, began: last.time, length, drift: length - nominal, cycles: 0 });
            return;
        }
        self.nearest.at_most((length - nominal).abs(), self.jitter, cx.frame(), SUBJECT);
        if is_off {
            cx.report(Self::fault(), |names| self.off(names, last.time, length));
        }
    }

    fn watch_silence(&mut self, cx: &mut Context<'_>) {
        if self.measures_silence {
            self.silence = self.lengths.extremes.mean().map(|mean| silence_of(mean.max(1)));
        }
        self.is_running = true;
        cx.limit_silence(self.silence.filter(|&limit| !self.measures_silence || self.timing.resolves(limit)));
    }

    #[cold]
    fn confirm_doubt(&mut self, cx: &mut Context<'_>) {
        let (Some(doubt), Some(nominal)) = (self.doubt.take(), self.nominal) else { return };
        self.nearest.at_most((doubt.length - nominal).abs(), self.jitter, doubt.place.frame, SUBJECT);
        let fault = Self::fault().within_rounds(u64::from(CATCH_UP_CYCLES) + 1);
        cx.report_at(&doubt.place, fault, |names| self.off(names, doubt.began, doubt.length));
    }

    #[cold]
    fn report_missing(&mut self, missing: i64, began: i64, length: i64, cx: &mut Context<'_>) {
        let cycles = if missing == 1 { "a cycle".into() } else { format!("{missing} cycles") };
        cx.report(Self::fault(), |names| {
            let message =
                format!("{} left out {cycles} by its RelativeTime, or the recorder did", names.of(SUBJECT));
            self.against_nominal(message, began, format!("one after {}", Elapsed(length)))
        });
    }

    fn fault() -> Fault {
        Fault::of(&CYCLE).node(MN.into())
    }

    fn off(&self, names: &Names, began: i64, length: i64) -> Details {
        let (nominal, length) = (Elapsed(self.nominal.unwrap_or(0)), Elapsed(length));
        let message = format!("a cycle of {} took {length} instead of {nominal}", names.of(SUBJECT));
        self.against_nominal(message, began, format!("one after {length}"))
    }

    fn against_nominal(&self, message: String, began: i64, seen: String) -> Details {
        let nominal = self.nominal.unwrap_or(0);
        Details::new(message)
            .versus(format!("an SoC after {} ± {}", Elapsed(nominal), Elapsed(self.jitter)), seen)
            .due(SUBJECT, began + nominal - self.jitter, began + nominal + self.jitter)
    }

    pub fn deadline(&self) -> Option<i64> {
        // Frames that a recorder hands over in batches may be on their way.
        let nominal = self.nominal.filter(|_| self.is_running && self.has_fine_clock && !self.is_batched)?;
        let frame = self.timing.wire.bits_ns(buslint_decoder::carrier::ethernet_bits(0));
        Some(self.last?.time + nominal + self.jitter + frame)
    }

    pub fn overdue(&self, cx: &mut Context<'_>) {
        let Some(last) = self.last else { return };
        let seen = format!("none for {}", Elapsed(cx.time() - last.time));
        cx.report(Self::fault(), |names| {
            self.against_nominal(
                format!("{} has not begun the next cycle", names.of(SUBJECT)),
                last.time,
                seen.clone(),
            )
        });
    }

    pub fn finish(&mut self, cx: &mut Context<'_>) {
        match self.silence.filter(|_| self.lengths.extremes.count > 0) {
            Some(limit) => drop(cx.resolves(&self.timing, limit, &[&BUS_SILENT])),
            None => cx.unchecked(&[&CYCLE, &BUS_SILENT], "no two SoC came in a row, so there was no cycle"),
        }
    }

    pub fn add_figures(&self, figures: &mut Figures) {
        let extremes = &self.lengths.extremes;
        figures.push("cycles", "cycles", Quantity::count(extremes.count));
        figures.push("cycle_time", "mean cycle time", Quantity::time(extremes.mean()));
        figures.push("cycle_jitter", "cycle jitter, least to greatest", Quantity::time(extremes.range()));
        figures.distributions.extend(self.lengths.distribution("cycle_time", "cycle time").map(|spread| {
            Distribution {
                lower_limit: self.nominal.map(|nominal| nominal - self.jitter),
                upper_limit: self.nominal.map(|nominal| nominal + self.jitter),
                ..spread
            }
        }));
        figures.margins.extend(self.nearest.margin(&CYCLE));
    }
}
