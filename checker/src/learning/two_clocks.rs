//! Puts the frames of a recorder with two clocks on one. Some stamp what they send by the computer's clock, and what
//! they receive by the adapter's.

use buslint_decoder::{Event, EventBuffer, Frame};

use super::sample::Sample;
use super::tick::HABIT;
use crate::measurements::percentile;
use crate::time::{MICROSECOND, MILLISECOND, clamp_time};

/// A smaller step back may be a frame that was logged late, with a true stamp.
const LEAST_OFFSET: i64 = 100 * MILLISECOND;
/// The most that one frame corrects the offset by. It follows a crystal's drift, and spoils no interval.
const SLEW: i64 = 100 * MICROSECOND;

#[derive(Clone, Copy, Debug)]
pub(crate) struct TwoClocks {
    /// How far the second clock is ahead of the first frame's.
    pub offset: i64,
    last: Option<Aligned>,
}

#[derive(Clone, Copy, Debug)]
struct Aligned {
    time: i64,
    is_of_second: bool,
}

impl TwoClocks {
    /// Two clocks show in stamps that jump back and forth, always by about as much.
    pub fn find(sample: &Sample<'_>) -> Option<Self> {
        let mut jumps = Vec::new();
        let mut last = None;
        for frame in sample.frames() {
            if !frame.timed {
                continue;
            }
            let time = clamp_time(frame.time_ns);
            let step = time - last.replace(time).unwrap_or(time);
            if step.abs() > LEAST_OFFSET {
                jumps.push(step);
            }
        }
        let mut back: Vec<_> = jumps.iter().filter(|&&jump| jump < 0).map(|jump| -jump).collect();
        let usual = percentile(&mut back, 50)?;
        let all_back = back.len();
        jumps.retain(|jump| (jump.abs() - usual).abs() < usual / 4);
        back.retain(|jump| (jump - usual).abs() < usual / 4);
        let mut forth: Vec<_> = jumps.iter().copied().filter(|&jump| jump > 0).collect();
        if back.len() < HABIT || 2 * back.len().min(forth.len()) <= all_back {
            return None;
        }
        // The time between two frames shortens a jump back, and lengthens one forth.
        let offset = i64::midpoint(percentile(&mut back, 90)?, percentile(&mut forth, 10)?);
        Some(Self { offset: offset * jumps[0].signum(), last: None })
    }

    /// Restamps the interface's next frame by the first clock.
    pub fn align(&mut self, frame: &mut Frame<'_>) {
        if !frame.timed {
            return;
        }
        let by_first = Aligned { time: clamp_time(frame.time_ns), is_of_second: false };
        let by_second = Aligned { time: clamp_time(by_first.time - self.offset), is_of_second: true };
        let mut now = by_first;
        if let Some(last) = self.last {
            let [earlier, later] =
                if self.offset > 0 { [by_second, by_first] } else { [by_first, by_second] };
            now = if last.time - earlier.time < self.offset.abs() / 4 { earlier } else { later };
            if now.is_of_second != last.is_of_second {
                let disorder = last.time - now.time;
                if disorder > LEAST_OFFSET {
                    // It lay in the adapter's buffer.
                    now.time = last.time;
                }
                self.offset += disorder.clamp(0, SLEW) * if now.is_of_second { -1 } else { 1 };
            }
        }
        self.last = Some(now);
        frame.time_ns = now.time;
    }

    /// A sample's events, with the frames of its interface aligned.
    pub fn aligned(mut self, sample: &Sample<'_>) -> EventBuffer {
        let mut events = EventBuffer::default();
        for mut event in sample.events.iter() {
            if let Event::Frame(frame) = &mut event
                && frame.interface == sample.interface.index
            {
                self.align(frame);
            }
            events.push(&event);
        }
        events
    }
}
