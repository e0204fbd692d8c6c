//! The busy time within a sliding window.

/// The window slides in this many steps.
const STEPS: usize = 16;

#[derive(Clone, Debug)]
pub(crate) struct LoadWindow {
    step: i64,
    /// The busy time in each step of the window, as a ring.
    busy: [i64; STEPS],
    current: usize,
    step_end: Option<i64>,
    total: i64,
}

impl LoadWindow {
    pub fn new(length: i64) -> Self {
        Self { step: (length / STEPS as i64).max(1), busy: [0; STEPS], current: 0, step_end: None, total: 0 }
    }

    pub fn length(&self) -> i64 {
        self.step * STEPS as i64
    }

    pub fn restart(&mut self) {
        self.busy = [0; STEPS];
        self.total = 0;
        self.step_end = None;
    }

    /// Adds a time in which the bus was busy, and returns the most busy time that the window held during it.
    #[inline]
    pub fn record(&mut self, mut from: i64, until: i64) -> i64 {
        let mut step_end = match self.step_end {
            Some(end) if from - end < self.length() => end,
            _ => {
                self.restart();
                from + self.step
            }
        };
        let mut peak = 0;
        // A frame counts in each step for the part that lies there, so the load never passes 1 by rounding.
        for _ in 0..2 * STEPS {
            let part = (until.min(step_end) - from).max(0);
            self.busy[self.current] = self.busy[self.current].saturating_add(part);
            self.total = self.total.saturating_add(part);
            peak = peak.max(self.total);
            if until <= step_end {
                break;
            }
            from += part;
            step_end += self.step;
            self.current = (self.current + 1) % STEPS;
            self.total -= std::mem::take(&mut self.busy[self.current]);
        }
        self.step_end = Some(step_end);
        peak
    }
}
