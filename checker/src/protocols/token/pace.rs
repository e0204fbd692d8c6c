//! The times that a token bus runs by.

/// A frame's duration, and the waits that go with it, in nanoseconds.
#[derive(Clone, Copy, Debug)]
pub struct Pace {
    /// T: one frame's duration.
    pub frame: i64,
    /// Twice the interval, which keeps the paper's 1.5 T exact.
    two_intervals: i64,
    /// How long after a token's end the monitor gives its holder up.
    pub timeout: i64,
}

impl Pace {
    /// An interval is 1.5 T, and the timeout one interval, unless they are given.
    pub(super) fn new(frame: i64, interval: Option<i64>, timeout: Option<i64>) -> Self {
        let two_intervals = interval.map_or(3 * frame, |interval| 2 * interval.max(frame));
        Self { frame, two_intervals, timeout: timeout.unwrap_or(two_intervals / 2) }
    }

    /// The length of `count` intervals.
    #[inline]
    pub fn intervals(&self, count: usize) -> i64 {
        self.two_intervals * count as i64 / 2
    }

    /// The guard time: what an interval has to spare, and so how late in it a frame may start.
    #[inline]
    pub fn guard(&self) -> i64 {
        self.intervals(1) - self.frame
    }
}
