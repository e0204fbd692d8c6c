//! A bus's frame rate and load over about the last second of its own time.

use std::collections::VecDeque;

use buslint_checker::BusView;

const WINDOW_NS: i64 = 1_000_000_000;
/// A few readings in each window let it slide without keeping one for every update.
const READING_INTERVAL_NS: i64 = WINDOW_NS / 4;

#[derive(Clone, Copy, Debug)]
struct Reading {
    time_ns: i64,
    frames: u64,
    busy_ns: i64,
}

#[derive(Debug, Default)]
pub(crate) struct Rates {
    readings: VecDeque<Reading>,
    pub frames_a_second: Option<f64>,
    pub load: Option<f64>,
}

impl Rates {
    pub fn update(&mut self, bus: &BusView) {
        // Until its first frame, a bus has no time to count from.
        if bus.frames == 0 {
            return;
        }
        let now = Reading { time_ns: bus.last_ns, frames: bus.frames, busy_ns: bus.busy_ns.unwrap_or(0) };
        let age = |reading: &Reading| now.time_ns.saturating_sub(reading.time_ns);
        match self.readings.back() {
            None => self.readings.push_back(Reading { time_ns: bus.first_ns, frames: 0, busy_ns: 0 }),
            Some(latest) if age(latest) < -WINDOW_NS => self.readings.clear(),
            Some(_) => {}
        }
        if self.readings.back().is_none_or(|latest| age(latest) >= READING_INTERVAL_NS) {
            self.readings.push_back(now);
        }
        while self.readings.get(1).is_some_and(|second| age(second) >= WINDOW_NS) {
            self.readings.pop_front();
        }
        let base = self.readings.front().filter(|base| bus.clock.timed && age(base) > 0);
        self.frames_a_second =
            base.map(|base| now.frames.saturating_sub(base.frames) as f64 * 1e9 / age(base) as f64);
        self.load = match base {
            Some(base) if bus.busy_ns.is_some() => {
                Some((now.busy_ns.saturating_sub(base.busy_ns) as f64 / age(base) as f64).clamp(0.0, 1.0))
            }
            _ => None,
        };
    }
}
