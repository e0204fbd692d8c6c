//! Each node's clock against the others', from the stamps in its frames (the paper's section 5.2).

use super::rules::DRIFT;
use super::settings::Settings;
use crate::findings::{Breach, says};
use crate::machine::Observer;
use crate::time::SECOND;

/// A measurement starts afresh after this long, so that a long good run does not hide a later drift.
const WINDOW: i64 = 60 * SECOND;
/// A clock that is off by more than one part in so many between two frames has been set, and is not drifting.
const JUMP_PARTS: f64 = 5.0;
/// Nobody sets a clock so many times running.
const MOST_JUMPS: u8 = 8;
const PPM: f64 = 1e6;

/// A clock's rate against the recorder's, and how far off that may be.
#[derive(Clone, Copy, Debug, Default)]
struct Rate {
    value: f64,
    error: f64,
}

/// How far a clock has run from the median one, beyond what the limit allows, since it last kept that limit.
#[derive(Clone, Copy, Debug, Default)]
struct Excess {
    time: f64,
    span: f64,
}

/// The signs of the two ways to drift: fast and slow.
const SIDES: [f64; 2] = [1.0, -1.0];

#[derive(Clone, Copy, Debug, Default)]
struct Clock {
    /// Its last stamp, and when that frame started.
    last: Option<(u32, i64)>,
    /// What it has gained on the recorder's clock, and over what time.
    gain: f64,
    span: i64,
    next_look: i64,
    jumps: u8,
    /// The longest gap before one of its frames, and the most that it gained or lost between two.
    longest_gap: i64,
    largest_step: f64,
    rate: Option<Rate>,
    /// For each of the [`SIDES`].
    excesses: [Excess; 2],
}

#[derive(Clone, Debug)]
pub(super) struct Clocks {
    clocks: Vec<Clock>,
    unit: f64,
    wrap: f64,
    /// A node may read its clock at any time between its predecessor's frame and its own: at worst so early.
    latency: f64,
    bound: f64,
    /// The rate of the median clock.
    median: Rate,
}

impl Clocks {
    /// `None` if frames have no stamp.
    pub fn new(settings: &Settings, observer: &Observer) -> Option<Self> {
        let unit = settings.stamp_unit_ns as f64;
        settings.layout.stamp.is_present().then(|| Self {
            clocks: vec![Clock::default(); settings.order.len()],
            unit,
            wrap: (f64::from(settings.layout.stamp.max()) + 1.0) * unit,
            latency: unit + (settings.timeout_ns + observer.timing.tolerance) as f64,
            bound: f64::from(settings.max_drift_ppm) / PPM,
            median: Rate::default(),
        })
    }

    pub fn interrupt(&mut self) {
        for clock in &mut self.clocks {
            *clock = Clock { rate: clock.rate, ..Clock::default() };
        }
    }

    /// Takes the stamp of the present frame, from the node at `place`.
    pub fn judge(&mut self, place: usize, stamp: u32, observer: &mut Observer) {
        let clock = &mut self.clocks[place];
        let now = observer.start();
        clock.longest_gap = clock.longest_gap.max(observer.gap());
        let Some((earlier, then)) = clock.last.replace((stamp, now)) else { return };
        let passed = (now - then) as f64;
        let counted = (f64::from(stamp) - f64::from(earlier)) * self.unit;
        let gain = (counted - passed + self.wrap / 2.0).rem_euclid(self.wrap) - self.wrap / 2.0;
        let has_jumped = gain.abs() > self.latency + passed / JUMP_PARTS;
        if has_jumped || clock.span > WINDOW || now < then {
            let jumps = if has_jumped { clock.jumps.saturating_add(1) } else { 0 };
            let longest_gap = observer.gap();
            let excesses = if has_jumped || now < then { Default::default() } else { clock.excesses };
            *clock = Clock {
                last: clock.last,
                rate: clock.rate,
                jumps,
                longest_gap,
                excesses,
                ..Clock::default()
            };
            if jumps >= MOST_JUMPS && passed > 0.0 {
                self.compare(gain / passed, self.latency / passed, observer);
            }
            return;
        }
        clock.jumps = 0;
        clock.gain += gain;
        clock.largest_step = clock.largest_step.max(gain.abs());
        clock.span = clock.span.saturating_add(now - then);
        if clock.span > clock.next_look {
            clock.next_look = clock.span.saturating_add(clock.span / 8);
            let rate = clock.gain / clock.span as f64;
            // Most nodes answer long before the timeout. One that reads its clock earlier still shows that
            // in uneven steps.
            let seen = (clock.longest_gap + observer.timing.tolerance) as f64 + 2.0 * clock.largest_step;
            let error = self.latency.min(self.unit + seen) / clock.span as f64;
            let is_exact = error < self.bound;
            if is_exact {
                clock.rate = Some(Rate { value: rate, error });
                self.median = self.find_median();
            }
            // Until then the recorder is the only other clock, and it may be off too.
            self.compare(rate, if is_exact { error } else { 2.0 * error }, observer);
        }
        self.judge_latest(place, gain, passed, observer);
    }

    /// A drift that has begun lately hardly moves the rate of a whole measurement, so its own time is added up too.
    fn judge_latest(&mut self, place: usize, gain: f64, passed: f64, observer: &mut Observer) {
        if self.clocks[place].rate.is_none() {
            return;
        }
        let allowed = self.bound + self.median.error;
        for (side, sign) in SIDES.into_iter().enumerate() {
            let clock = &mut self.clocks[place];
            let excess = &mut clock.excesses[side];
            excess.time += sign * (gain - self.median.value * passed) - allowed * passed;
            excess.span += passed;
            if excess.time <= 0.0 {
                *excess = Excess::default();
            }
            let Excess { time, span } = *excess;
            // One step may be a correction of the clock.
            if time > 2.0 * self.latency + clock.largest_step && !self.is_recorders(side, time) {
                self.report(sign * (allowed + time / span), observer);
            }
        }
    }

    /// Whether most clocks seem to have about this excess, so that it is the recorder's rate that has changed.
    fn is_recorders(&self, side: usize, excess: f64) -> bool {
        let alike = self.clocks.iter().filter(|clock| clock.excesses[side].time > excess / 2.0).count();
        2 * alike > self.clocks.len()
    }

    /// The recorder's clock is one of those that count.
    fn find_median(&self) -> Rate {
        let mut rates: Vec<_> = self.clocks.iter().filter_map(|clock| clock.rate).collect();
        rates.push(Rate::default());
        rates.sort_by(|a, b| a.value.total_cmp(&b.value));
        let lower = rates[(rates.len() - 1) / 2].value;
        let upper = rates[rates.len() / 2].value;
        Rate {
            // Of two in the middle, the one nearer to the recorder's.
            value: if upper.abs() < lower.abs() { upper } else { lower },
            error: rates.iter().map(|rate| rate.error).fold(0.0, f64::max),
        }
    }

    fn compare(&self, rate: f64, error: f64, observer: &mut Observer) {
        let drift = rate - self.median.value;
        if drift.abs() > self.bound + error + self.median.error {
            self.report(drift, observer);
        }
    }

    fn report(&self, drift: f64, observer: &mut Observer) {
        observer.report(Breach::of(&DRIFT).about(observer.sender()).lasting(), |_| {
            let off = drift.abs() * PPM;
            let how = if drift > 0.0 { "fast" } else { "slow" };
            says(format!("has a clock that runs {off:.0} ppm {how}"))
                .versus(format!("a drift of at most {:.0} ppm", self.bound * PPM), format!("{off:.0} ppm"))
        });
    }

    /// Each place's drift from the median clock in ppm, where enough time has passed to tell.
    pub fn drifts(&self) -> impl Iterator<Item = Option<f64>> {
        let median = self.median.value;
        self.clocks.iter().map(move |clock| clock.rate.map(|rate| (rate.value - median) * PPM))
    }
}
