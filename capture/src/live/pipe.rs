//! The thread that reads a pipe into the queue, and the guess at how far the pipe's clock has come.

use std::time::{Duration, Instant};

use super::Batch;
use super::clock_steps::shifted;
use super::clocks::nanoseconds;
use super::queue::{BATCH_BYTES, IDLE_BATCH_INTERVAL, Message, Queue};
use crate::{Error, Event, EventBuffer, Reader, TIME_LIMIT_NS};

/// tcpdump holds frames for up to a second even with `-U`, and a network may lie in between.
const PIPE_LATENCY_NS: i64 = 2_500_000_000;
/// A longer time between two ticks may mean that this process was suspended while the pipe filled.
const LONGEST_TICK: Duration = Duration::from_millis(500);

pub(super) fn read(reader: Result<Reader, Error>, queue: &Queue) {
    let mut events = EventBuffer::default();
    match reader.and_then(|mut reader| read_until_stopped(&mut reader, &mut events, queue)) {
        Ok(Ending::Closed) => {
            queue.push(Message::Batch(Batch { events, is_last: true, ..Batch::default() }));
        }
        Ok(Ending::Stopped { drained }) => {
            let batch = Batch { events, is_last: true, leaves_backlog: true, ..Batch::default() };
            queue.push(if drained { Message::Drained(batch) } else { Message::Batch(batch) });
        }
        Err(error) => {
            queue.push(Message::Batch(Batch { events, ..Batch::default() }));
            queue.push(Message::Failed(error));
        }
    }
}

enum Ending {
    Closed,
    Stopped { drained: bool },
}

fn read_until_stopped(reader: &mut Reader, events: &mut EventBuffer, queue: &Queue) -> Result<Ending, Error> {
    while let Some(event) = reader.next_event()? {
        events.push(&event);
        let drained = !reader.has_buffered_input();
        if drained || events.memory() >= BATCH_BYTES {
            let batch = Batch { events: std::mem::take(events), ..Batch::default() };
            *events = queue.push(if drained { Message::Drained(batch) } else { Message::Batch(batch) });
            queue.wait_for_consumer();
            if queue.is_stopping() {
                return Ok(Ending::Stopped { drained });
            }
        }
    }
    Ok(Ending::Closed)
}

/// Lets the last frame's time run on while the pipe is empty.
///
/// Frames that come faster than their own time passes are a stored capture. A pause in that is
/// no silence of the bus, so the clock then stands still.
pub(super) struct PipeClock {
    last_frame_ns: Option<i64>,
    /// A frame's stamp and arrival, since which the frames have not outrun real time.
    paced_since: Option<(i64, Instant)>,
    outruns_real_time: bool,
    drained: bool,
    silence: Duration,
    ticked: Instant,
    deadline: Option<Deadline>,
}

/// The moment up to which the consumer wants the pipe's frames.
struct Deadline {
    at: Instant,
    /// How long the pipe had been silent by then. Zero once a frame has ended that silence.
    silence: Duration,
}

impl PipeClock {
    pub(super) fn new() -> Self {
        Self {
            last_frame_ns: None,
            paced_since: None,
            outruns_real_time: false,
            drained: true,
            silence: Duration::ZERO,
            ticked: Instant::now(),
            deadline: None,
        }
    }

    pub(super) fn received(&mut self, events: &EventBuffer, drained: bool, now: Instant) {
        self.drained = drained;
        self.silence = Duration::ZERO;
        self.ticked = now;
        if let Some(deadline) = &mut self.deadline
            && events.frames().next().is_some()
        {
            deadline.silence = Duration::ZERO;
        }
        let mut first_and_last = None;
        for event in events.iter() {
            match event {
                Event::Frame(frame) if frame.timed => {
                    first_and_last.get_or_insert((frame.time_ns, frame.time_ns)).1 = frame.time_ns;
                }
                Event::ClockStep { step_ns, .. } => {
                    let shift = |time_ns| shifted(time_ns, step_ns);
                    first_and_last = first_and_last.map(|(first, last)| (shift(first), shift(last)));
                    self.paced_since = self.paced_since.map(|(stamp, arrival)| (shift(stamp), arrival));
                    self.last_frame_ns = self.last_frame_ns.map(shift);
                }
                _ => {}
            }
        }
        let Some((first, last)) = first_and_last else { return };
        let (stamp, arrival) = *self.paced_since.get_or_insert((first, now));
        let real_ns = i64::try_from((now - arrival).as_nanos()).unwrap_or(i64::MAX);
        if last.saturating_sub(stamp).saturating_sub(real_ns) > PIPE_LATENCY_NS {
            self.paced_since = Some((last, now));
            self.outruns_real_time = true;
        } else if real_ns > PIPE_LATENCY_NS {
            self.paced_since = Some((last, now));
            self.outruns_real_time = false;
        }
        self.last_frame_ns = Some(last);
    }

    /// Whether the pipe carries a stored capture, of which more is waiting whenever reading stops.
    pub(super) fn outruns_real_time(&self) -> bool {
        self.outruns_real_time
    }

    /// Whether the pipe had more after the last batch.
    pub(super) fn is_reading(&self) -> bool {
        !self.drained
    }

    pub(super) fn set_deadline(&mut self) {
        self.deadline.get_or_insert(Deadline { at: Instant::now(), silence: self.silence });
    }

    /// Whether the writer may still hold frames from before the deadline.
    pub(super) fn awaits_frames(&self) -> bool {
        let latency = Duration::from_nanos(PIPE_LATENCY_NS as u64);
        self.deadline.as_ref().is_some_and(|deadline| deadline.at.elapsed() < latency)
    }

    /// No frame is on its way any more, so the whole silence before the deadline is the bus's.
    pub(super) fn complete_last_batch(&self, batch: &mut Batch) {
        let Some(Deadline { silence, .. }) = self.deadline else { return };
        if silence.is_zero() {
            return;
        }
        match self.last_frame_ns {
            Some(last_ns) if !self.outruns_real_time => {
                batch.complete_until_ns = Some(shifted(last_ns, nanoseconds(silence)));
            }
            _ => batch.leaves_silence = true,
        }
    }

    pub(super) fn until_tick(&self) -> Duration {
        IDLE_BATCH_INTERVAL.saturating_sub(self.ticked.elapsed())
    }

    pub(super) fn tick(&mut self) {
        if self.drained {
            self.silence += self.ticked.elapsed().min(LONGEST_TICK);
        }
        self.ticked = Instant::now();
    }

    pub(super) fn complete_until_ns(&self) -> Option<i64> {
        let lead_ns = self.silence.as_nanos() as i64 - PIPE_LATENCY_NS;
        let lead_ns =
            if self.outruns_real_time { (lead_ns > 0).then_some(-PIPE_LATENCY_NS)? } else { lead_ns };
        Some(self.last_frame_ns?.saturating_add(lead_ns).clamp(-TIME_LIMIT_NS, TIME_LIMIT_NS))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Frame, LinkType};

    const SECOND: i64 = 1_000_000_000;

    /// The clock in seconds after 60 s of silence. A frame is its stamp and its arrival, in seconds.
    fn after_silence(frames: &[(i64, u64)]) -> Option<f64> {
        let mut clock = PipeClock::new();
        let start = Instant::now();
        for &(stamp, arrival) in frames {
            let mut events = EventBuffer::default();
            events.push(&Event::Frame(Frame::new(1, stamp * SECOND, LinkType::ETHERNET, &[])));
            clock.received(&events, true, start + Duration::from_secs(arrival));
        }
        clock.silence = Duration::from_secs(60);
        clock.complete_until_ns().map(|time| time as f64 / 1e9)
    }

    #[test]
    fn the_time_of_a_silent_pipe_follows_a_recorded_step() {
        let mut clock = PipeClock::new();
        let mut events = EventBuffer::default();
        events.push(&Event::Frame(Frame::new(1, 100 * SECOND, LinkType::ETHERNET, &[])));
        events.push(&Event::ClockStep { interface: 0, step_ns: -40 * SECOND });
        clock.received(&events, true, Instant::now());
        assert_eq!(clock.complete_until_ns(), Some(60 * SECOND - PIPE_LATENCY_NS));
    }

    #[test]
    fn only_a_pipe_that_keeps_to_real_time_can_fall_silent() {
        assert_eq!(after_silence(&[(100, 0), (101, 1), (110, 10)]), Some(167.5));
        assert_eq!(after_silence(&[(100, 0), (110, 0)]), Some(107.5));
        assert_eq!(after_silence(&[(100, 0), (110, 0), (111, 1), (114, 4)]), Some(171.5));
    }
}
