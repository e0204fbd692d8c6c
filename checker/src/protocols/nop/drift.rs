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
}

#[derive(Clone, Debug)]
pub(super) struct Clocks {
    clocks: Vec<Clock>,
    unit: f64,
    wrap: f64,
    /// A node may read its clock at any time between its predecessor's frame and its own: at worst so early.
    latency: f64,
    bound: f64,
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
            *clock = Clock { last: clock.last, rate: clock.rate, jumps, longest_gap, ..Clock::default() };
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
            }
            // Until then the recorder is the only other clock, and it may be off too.
            self.compare(rate, if is_exact { error } else { 2.0 * error }, observer);
        }
    }

    /// The rate of the median clock. The recorder's is one of them.
    fn median(&self) -> Rate {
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
        let Rate { value: median, error: median_error } = self.median();
        if (rate - median).abs() > self.bound + error + median_error {
            observer.report(Breach::of(&DRIFT).about(observer.sender()).lasting(), |_| {
                let off = (rate - median).abs() * PPM;
                let how = if rate > median { "fast" } else { "slow" };
                says(format!("has a clock that runs {off:.0} ppm {how}")).versus(
                    format!("a drift of at most {:.0} ppm", self.bound * PPM),
                    format!("{off:.0} ppm"),
                )
            });
        }
    }

    /// Each place's drift from the median clock in ppm, where enough time has passed to tell.
    pub fn drifts(&self) -> impl Iterator<Item = Option<f64>> {
        let median = self.median().value;
        self.clocks.iter().map(move |clock| clock.rate.map(|rate| (rate.value - median) * PPM))
    }
}
