//! The load within a sliding window.

use buslint_decoder::CanFrame;
use buslint_decoder::can::INTERMISSION_BITS;

use super::super::Settings;
use super::super::rules::LOAD;
use crate::ledger::{Details, Fault};
use crate::observer::Context;
use crate::time::Timing;
use crate::{Elapsed, Margin, Quantity};

/// The window slides in this many steps.
const STEPS: usize = 16;

#[derive(Debug)]
pub(super) struct LoadMeter {
    is_measuring: bool,
    has_data_bitrate: bool,
    max_load: Option<f64>,
    step: i64,
    spacing: i64,
    tolerance: i64,
    /// The busy time in each step of the window, as a ring.
    busy: [i64; STEPS],
    current: usize,
    step_end: Option<i64>,
    window_busy: i64,
    /// The most busy time in a window, and the frame where that was.
    peak: Option<(i64, u64)>,
    overloaded_until: Option<i64>,
}

impl LoadMeter {
    pub fn new(settings: &Settings, timing: &Timing, cx: &mut Context<'_>) -> Self {
        if !settings.has_bitrate {
            cx.unchecked(&[&LOAD], "the bit rate is not known; give `bitrate`");
        } else if settings.max_load.is_none() {
            cx.unchecked(&[&LOAD], "no `max_load` is given");
        }
        Self {
            is_measuring: settings.has_bitrate && cx.resolves(timing, settings.load_window_ns, &[&LOAD]),
            has_data_bitrate: settings.has_data_bitrate,
            max_load: settings.max_load,
            step: (settings.load_window_ns / STEPS as i64).max(1),
            spacing: timing.wire.bits_ns(INTERMISSION_BITS.into()),
            tolerance: timing.tolerance,
            busy: [0; STEPS],
            current: 0,
            step_end: None,
            window_busy: 0,
            peak: None,
            overloaded_until: None,
        }
    }

    fn window(&self) -> i64 {
        self.step * STEPS as i64
    }

    pub fn restart(&mut self) {
        (self.busy, self.window_busy, self.step_end) = ([0; STEPS], 0, None);
    }

    #[inline]
    pub fn record(&mut self, frame: &CanFrame<'_>, cx: &mut Context<'_>) {
        if !self.is_measuring {
            return;
        }
        if frame.bit_rate_switch && !self.has_data_bitrate {
            cx.unchecked(&[&LOAD], "CAN FD frames switch to a rate that is not known; give `data_bitrate`");
        }
        // A frame counts in each step for the part that lies there, so the load never passes 1 by rounding.
        let (mut from, until) = (cx.start(), cx.end() + self.spacing);
        let mut step_end = self.step_end.filter(|&end| from - end < self.window()).unwrap_or_else(|| {
            self.restart();
            from + self.step
        });
        for _ in 0..2 * STEPS {
            let part = (until.min(step_end) - from).max(0);
            self.busy[self.current] = self.busy[self.current].saturating_add(part);
            self.window_busy = self.window_busy.saturating_add(part);
            self.judge(cx);
            if until <= step_end {
                break;
            }
            (from, step_end, self.current) = (from + part, step_end + self.step, (self.current + 1) % STEPS);
            self.window_busy -= std::mem::take(&mut self.busy[self.current]);
        }
        self.step_end = Some(step_end);
    }

    #[inline]
    fn judge(&mut self, cx: &mut Context<'_>) {
        if self.peak.is_none_or(|(peak, _)| self.window_busy > peak) {
            self.peak = Some((self.window_busy, cx.frame()));
        }
        if let Some(max_load) = self
            .max_load
            .filter(|max_load| self.window_busy as f64 > max_load * (self.window() + self.tolerance) as f64)
        {
            self.report(max_load, cx);
        }
    }

    /// An overload lasts until a whole window has passed without one.
    #[cold]
    fn report(&mut self, max_load: f64, cx: &mut Context<'_>) {
        let fault = Fault::of(&LOAD).until_closed();
        match self.overloaded_until.replace(cx.end() + self.window()) {
            Some(until) if until == cx.end() + self.window() => return,
            Some(until) if cx.end() > until => cx.close(fault),
            _ => {}
        }
        let (window, load) =
            (Elapsed(self.window()), Quantity::share(self.window_busy as f64, self.window() as f64));
        cx.report(fault, |_| {
            Details::new(format!("the load reached {load} within {window}"))
                .versus(format!("at most {}", Quantity::Share(max_load)), load.to_string())
        });
    }

    pub fn peak(&self) -> Quantity {
        self.peak.map_or(Quantity::None, |(busy, _)| Quantity::share(busy as f64, self.window() as f64))
    }

    /// In busy time within a window.
    pub fn margin(&self) -> Option<Margin> {
        let ((busy, frame), mut nearest) = (self.peak?, crate::stats::Nearest::default());
        nearest.at_most(busy, (self.max_load? * self.window() as f64) as i64, frame, None);
        nearest.margin(&LOAD)
    }
}
