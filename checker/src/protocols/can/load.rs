//! Holds the load to `max_load`.

use buslint_decoder::can::INTERMISSION_BITS;

use super::rules::LOAD;
use super::settings::Settings;
use crate::findings::{Breach, Wording};
use crate::link::LoadWindow;
use crate::machine::Observer;
use crate::measurements::Nearest;
use crate::outcome::{Margin, Quantity};
use crate::time::Elapsed;

#[derive(Clone, Debug)]
pub(super) struct LoadMeter {
    pub window: LoadWindow,
    is_measuring: bool,
    has_data_bitrate: bool,
    /// The most busy time that a window may have.
    limit: Option<i64>,
    spacing: i64,
    peak: Nearest,
    overloaded_until: i64,
}

impl LoadMeter {
    pub fn new(settings: &Settings, observer: &mut Observer) -> Self {
        if !settings.has_bitrate {
            observer.cannot_judge(&[&LOAD], "the bit rate is not known; give `bitrate`");
        } else if settings.max_load.is_none() {
            observer.cannot_judge(&[&LOAD], "no `max_load` is given");
        }
        let window = LoadWindow::new(settings.load_window_ns);
        let is_measuring = settings.has_bitrate && observer.resolves(settings.load_window_ns, &[&LOAD]);
        if settings.max_load.is_some() && !is_measuring {
            observer
                .doubt("`max_load` could not be judged: that needs `bitrate` and fine time stamps".into());
        }
        Self {
            is_measuring,
            has_data_bitrate: settings.has_data_bitrate,
            limit: settings.max_load.map(|share| (share * window.length() as f64) as i64),
            window,
            spacing: observer.timing.wire.bits_ns(INTERMISSION_BITS.into()),
            peak: Nearest::default(),
            overloaded_until: i64::MIN,
        }
    }

    /// Counts the present frame.
    pub fn record(&mut self, switches_rate: bool, observer: &mut Observer) {
        if !self.is_measuring {
            return;
        }
        if switches_rate && !self.has_data_bitrate {
            observer
                .unchecked(&[&LOAD], "CAN FD frames switch to a rate that is not known; give `data_bitrate`");
        }
        let busy = self.window.record(observer.start(), observer.end() + self.spacing);
        self.peak.at_most(busy, self.limit.unwrap_or(0), observer.frame(), None);
        if let Some(limit) = self.limit
            && observer.timing.longer(busy, limit)
        {
            self.report(busy, limit, observer);
        }
    }

    /// An overload lasts until a whole window has passed without one.
    #[cold]
    fn report(&mut self, busy: i64, limit: i64, observer: &mut Observer) {
        let window = self.window.length();
        if observer.end() > self.overloaded_until {
            observer.recovered(Breach::of(&LOAD));
        }
        self.overloaded_until = observer.end() + window;
        observer.report(Breach::of(&LOAD), |_| {
            let load = Quantity::share(busy as f64, window as f64);
            let most = Quantity::share(limit as f64, window as f64);
            Wording::new(format!("the load reached {load} within {}", Elapsed(window)))
                .versus(format!("at most {most}"), load.to_string())
        });
    }

    /// Some frames are left out of the load, so that a `max_load` cannot be said to be kept.
    #[cold]
    pub fn leave_out(&self, reason: &str, observer: &mut Observer) {
        observer.unchecked(&[&LOAD], reason);
        if self.limit.is_some() {
            observer.doubt(format!("`max_load` could not be judged: {reason}"));
        }
    }

    pub fn peak(&self) -> Quantity {
        self.peak
            .margin(&LOAD)
            .map_or(Quantity::None, |peak| Quantity::share(peak.worst as f64, self.window.length() as f64))
    }

    /// In busy time within a window.
    pub fn margin(&self) -> Option<Margin> {
        self.limit.and(self.peak.margin(&LOAD))
    }
}
