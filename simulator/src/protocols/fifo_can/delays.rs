//! The delays of the streams with a `rate`, from each frame's arrival, which no capture shows. The paper's
//! sections 2.4 and 4 are about these.

use buslint_checker::Quantity;

/// The queue lengths that get a figure.
const LENGTHS: usize = 6;

#[derive(Clone, Copy, Default)]
struct Counts {
    frames: u64,
    slow: u64,
}

/// A frame time is the mean duration of these frames, with the intermission.
pub(super) struct Delays {
    /// A frame is slow if it takes over so many frame times: twice what the queue allows.
    slow_after: u32,
    by_sender: Vec<Counts>,
    frames: u64,
    total_duration: f64,
    total_delay: f64,
    longest: i64,
    /// How many frames left so many others waiting.
    by_length: [u64; LENGTHS],
}

impl Delays {
    pub fn new(senders: usize, slots: u32) -> Self {
        Self {
            slow_after: slots.saturating_mul(2),
            by_sender: vec![Counts::default(); senders],
            frames: 0,
            total_duration: 0.0,
            total_delay: 0.0,
            longest: 0,
            by_length: [0; LENGTHS],
        }
    }

    pub fn record(&mut self, sender: usize, duration: i64, delay: i64, left: usize) {
        self.frames += 1;
        self.total_duration += duration as f64;
        self.total_delay += delay as f64;
        self.longest = self.longest.max(delay);
        if let Some(count) = self.by_length.get_mut(left) {
            *count += 1;
        }
        let is_slow = delay as f64 > f64::from(self.slow_after) * self.frame_time();
        self.by_sender[sender].frames += 1;
        self.by_sender[sender].slow += u64::from(is_slow);
    }

    fn frame_time(&self) -> f64 {
        self.total_duration / self.frames as f64
    }

    pub fn figures(&self) -> Vec<(String, Quantity)> {
        if self.frames == 0 {
            return Vec::new();
        }
        let share = |count: u64| Quantity::Share(count as f64 / self.frames as f64);
        let senders = || self.by_sender.iter().filter(|counts| counts.frames > 0);
        let slow_shares: f64 = senders().map(|counts| counts.slow as f64 / counts.frames as f64).sum();
        let slow = format!("over {} frame times", self.slow_after);
        let mut figures = vec![
            ("mean frame time".into(), Quantity::Time(self.frame_time() as i64)),
            ("mean delay in frame times".into(), Quantity::Number(self.total_delay / self.total_duration)),
            (
                "longest delay in frame times".into(),
                Quantity::Number(self.longest as f64 / self.frame_time()),
            ),
            (format!("{slow}, of all frames"), share(senders().map(|counts| counts.slow).sum())),
            (
                format!("{slow}, as a mean over the streams"),
                Quantity::Share(slow_shares / senders().count() as f64),
            ),
        ];
        for (length, &count) in self.by_length.iter().enumerate() {
            figures.push((format!("frames that leave {length} waiting"), share(count)));
        }
        figures
    }
}
