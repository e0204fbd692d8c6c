//! When each frame of a replay is due.

use std::collections::HashMap;
use std::str::FromStr;
use std::time::Duration;

use buslint_capture::Frame;
use buslint_checker::{MILLISECOND, SECOND};

/// The time between frames that have no stamps.
const UNTIMED_STEP: i64 = MILLISECOND;
/// The first frame of an interface that is further than this from the others' is on a clock of its own.
const SAME_CLOCK: i64 = 60 * SECOND;
/// A longer wait for a frame is cut short.
const LONGEST_WAIT: Duration = Duration::from_secs(3);
/// A stamp that goes back further than this is a clock that was reset, not a frame out of order.
const LONGEST_STEP_BACK: i64 = SECOND;
/// Lets a speed match its step in spite of floating-point rounding.
const ROUNDING_ALLOWANCE: f64 = 1.001;
/// Moves a speed up by more than the rounding allowance and less than a step.
const JUST_FASTER: f64 = 1.01;
/// The same downwards.
const JUST_SLOWER: f64 = 0.99;

/// Capture time for each unit of real time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Speed(f64);

impl Speed {
    /// 1, 2 and 5 in each decade from 1/100,000, at which a 10 µs frame takes a second, to 1,000.
    fn steps() -> impl DoubleEndedIterator<Item = f64> {
        (-5..3).flat_map(|power| [1.0, 2.0, 5.0].map(|step| step * 10_f64.powi(power))).chain([1000.0])
    }

    /// The nearest step that is not faster.
    pub fn at_most(ratio: f64) -> Self {
        Self(
            Self::steps()
                .rfind(|&step| step <= ratio * ROUNDING_ALLOWANCE)
                .or(Self::steps().next())
                .unwrap_or(ratio),
        )
    }

    pub fn ratio(self) -> f64 {
        self.0
    }

    pub fn faster(self) -> Self {
        Self::steps().find(|&step| step > self.0 * JUST_FASTER).map_or(self, Self)
    }

    pub fn slower(self) -> Self {
        Self::at_most(self.0 * JUST_SLOWER)
    }
}

impl FromStr for Speed {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (above, below) = text.split_once('/').unwrap_or((text, "1"));
        let ratio = above.parse::<f64>().and_then(|above| Ok(above / below.parse::<f64>()?));
        let ratio = ratio.ok().filter(|ratio| (1e-5..=1e3).contains(ratio));
        ratio.map(Self).ok_or("give a factor from 1/100000 to 1000")
    }
}

/// A frame's stamp, and its place on the replay's own clock.
#[derive(Clone, Copy, Debug)]
struct Anchor {
    stamp: i64,
    due: i64,
}

/// The replay's clock, which never steps back. Each interface's stamps are tied to it on their own.
#[derive(Clone, Debug, Default)]
pub struct ReplayClock {
    now: i64,
    /// The real time since the last frame.
    waited: Duration,
    last: Option<Anchor>,
    by_interface: HashMap<u32, Anchor>,
}

impl ReplayClock {
    fn due(&self, frame: &Frame<'_>) -> i64 {
        let Some(last) = self.last else { return self.now };
        let after = |anchor: &Anchor, longest: i64| {
            let step = frame.time_ns.saturating_sub(anchor.stamp);
            (-LONGEST_STEP_BACK..=longest).contains(&step).then(|| anchor.due.saturating_add(step))
        };
        let due = match self.by_interface.get(&frame.interface) {
            _ if !frame.timed => Some(last.due.saturating_add(UNTIMED_STEP)),
            Some(own) => after(own, i64::MAX),
            None => after(&last, SAME_CLOCK),
        };
        due.unwrap_or(last.due)
    }

    pub fn run(&mut self, real_time: Duration, speed: Speed) {
        self.waited += real_time;
        self.now = self.now.saturating_add((real_time.as_nanos() as f64 * speed.0) as i64);
    }

    pub fn is_due(&self, frame: &Frame<'_>) -> bool {
        self.waited >= LONGEST_WAIT || self.due(frame) <= self.now
    }

    /// Notes that a frame was played, whether it was due or not.
    pub fn played(&mut self, frame: &Frame<'_>) {
        let anchor = Anchor { stamp: frame.time_ns, due: self.due(frame) };
        self.now = self.now.max(anchor.due);
        self.waited = Duration::ZERO;
        self.last = Some(anchor);
        if frame.timed {
            self.by_interface.insert(frame.interface, anchor);
        }
    }

    /// Sets the clock back to the last frame, so that a replay that has fallen behind does not rush to catch
    /// up.
    pub fn drop_backlog(&mut self) {
        self.now = self.last.map_or(self.now, |last| last.due);
    }

    /// The present, as an interface would stamp it.
    pub fn stamp(&self, interface: u32) -> Option<i64> {
        let anchor = self.by_interface.get(&interface)?;
        Some(anchor.stamp.saturating_add(self.now.saturating_sub(anchor.due)))
    }

    /// How much has been played.
    pub fn elapsed(&self) -> Duration {
        Duration::from_nanos(self.last.map_or(0, |last| last.due.max(0).unsigned_abs()))
    }
}

#[cfg(test)]
mod tests {
    use buslint_capture::LinkType;

    use super::*;

    const YEAR_MS: i64 = 31_536_000_000;

    /// The real milliseconds that each frame is waited for. A frame is its interface and its stamp in ms.
    fn waits(frames: &[(u32, Option<i64>)]) -> Vec<u32> {
        let mut clock = ReplayClock::default();
        let wait = |&(interface, stamp): &(u32, Option<i64>)| {
            let mut frame = Frame::new(1, stamp.unwrap_or(0) * 1_000_000, LinkType::ETHERNET, &[]);
            frame.interface = interface;
            frame.timed = stamp.is_some();
            let mut waited = 0;
            while !clock.is_due(&frame) {
                clock.run(Duration::from_millis(1), Speed(1.0));
                waited += 1;
            }
            clock.played(&frame);
            waited
        };
        frames.iter().map(wait).collect()
    }

    #[test]
    fn years_are_cut_short_and_steps_back_take_no_time() {
        let stamps = [100, 110, YEAR_MS, YEAR_MS + 5, 20, 30, 27, 40];
        assert_eq!(waits(&stamps.map(|stamp| (0, Some(stamp)))), [0, 10, 3000, 5, 0, 10, 0, 10]);
    }

    #[test]
    fn interfaces_with_clocks_far_apart_play_side_by_side() {
        let frames = [(0, 0), (1, YEAR_MS), (0, 10), (1, YEAR_MS + 12), (0, 20)];
        assert_eq!(waits(&frames.map(|(interface, stamp)| (interface, Some(stamp)))), [0, 0, 10, 2, 8]);
    }

    #[test]
    fn frames_without_stamps_come_evenly() {
        assert_eq!(waits(&[(0, None); 3]), [0, 1, 1]);
    }

    #[test]
    fn speeds_step_and_stop_at_their_ends() {
        let speed = |text: &str| text.parse::<Speed>().unwrap();
        assert_eq!(
            [speed("1").slower(), speed("3").faster(), speed("1000").faster()],
            ["1/2", "5", "1000"].map(speed)
        );
        assert!((speed("1/100000").slower().ratio() - 1e-5).abs() < 1e-9);
        assert!(["0", "1/0", "NaN", "-1", "fast"].iter().all(|text| text.parse::<Speed>().is_err()));
    }
}
