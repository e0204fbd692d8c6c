//! The thread that empties an interface into the queue.

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use super::Batch;
use super::queue::{BATCH_BYTES, Message, Queue};
use super::source::TICK;
use crate::parser::Cause;
use crate::{Error, Event, EventBuffer, Frame, Interface, LinkType, TIME_LIMIT_NS};

/// How long frames are gathered, so that the consumer is not woken for each.
const GATHER: Duration = Duration::from_millis(5);
/// After a stop, how long to go on at most for the frames from before it. An adapter's clock may never
/// show that they have all come.
const LAST_DRAIN: Duration = Duration::from_secs(10);

/// How a read ended.
pub(super) enum Read {
    /// More frames may be waiting.
    Partial,
    /// None are waiting, and none can still come with a stamp up to this time.
    Emptied { complete_until_ns: Option<i64> },
}

pub(super) trait Device: Send {
    fn link_type(&self) -> LinkType;

    /// What the user should know about how it was opened.
    fn notice(&self) -> Option<String> {
        None
    }

    /// How long a frame may take from its time stamp until it can be read.
    fn latency(&self) -> Duration;

    /// Takes some of the waiting frames, without waiting. An error comes after the last of them.
    fn read(&mut self, collector: &mut Collector) -> Result<Read, Cause>;

    /// Waits until there may be frames, or for `timeout`.
    fn wait(&mut self, timeout: Duration);
}

/// The time on the clock that the kernel stamps frames by.
pub(super) fn now_ns() -> i64 {
    let elapsed = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    stamp_ns(elapsed.as_secs() as i64, elapsed.subsec_nanos().into())
}

pub(super) fn stamp_ns(seconds: i64, nanoseconds: i64) -> i64 {
    seconds.saturating_mul(1_000_000_000).saturating_add(nanoseconds).clamp(-TIME_LIMIT_NS, TIME_LIMIT_NS)
}

/// Numbers frames and puts drops in their place among them.
#[derive(Default)]
pub(super) struct Collector {
    events: EventBuffer,
    frames: u64,
    unreported_drops: u64,
    latest_ns: i64,
    /// Whether frames are to be dropped because the consumer has fallen behind.
    overflowing: bool,
}

impl Collector {
    #[inline]
    pub(super) fn frame(&mut self, frame: Frame<'_>) {
        self.latest_ns = frame.time_ns;
        if self.overflowing {
            return self.dropped(1);
        }
        self.report_drops();
        self.frames += 1;
        self.events.push(&Event::Frame(Frame { number: self.frames, ..frame }));
    }

    pub(super) fn dropped(&mut self, count: u64) {
        self.unreported_drops += count;
    }

    #[inline]
    fn report_drops(&mut self) {
        if self.unreported_drops > 0 {
            self.events
                .push(&Event::Dropped { interface: 0, count: std::mem::take(&mut self.unreported_drops) });
        }
    }

    fn hand_over(&mut self, queue: &Queue, complete_until_ns: Option<i64>, is_last: bool) {
        self.report_drops();
        let events = std::mem::take(&mut self.events);
        self.events = queue.push(Message::Batch(Batch { events, complete_until_ns, is_last }));
    }
}

pub(super) fn capture(name: &str, device: &mut dyn Device, queue: &Queue) {
    let mut collector = Collector::default();
    collector.events.push(&Event::Interface(&Interface::new(0, name, device.link_type())));
    if let Some(notice) = device.notice() {
        collector.events.push(&Event::Notice(&notice));
    }
    let mut complete_until_ns = None;
    let (mut handed_over, mut stopped) = (Instant::now(), None);
    loop {
        if stopped.is_none() && queue.is_stopping() {
            stopped = Some((Instant::now(), now_ns()));
        }
        let since_stop = stopped.map(|(stopped, stopped_ns)| (stopped.elapsed(), stopped_ns));
        let full = queue.is_full();
        collector.overflowing = full && collector.events.memory() >= BATCH_BYTES;
        let emptied = match device.read(&mut collector) {
            Ok(Read::Partial) => false,
            Ok(Read::Emptied { complete_until_ns: until }) => {
                complete_until_ns = until;
                true
            }
            Err(cause) => {
                collector.hand_over(queue, complete_until_ns, false);
                queue.push(Message::Failed(Error::new(name, cause)));
                return;
            }
        };
        if since_stop.is_some_and(|(waited, stopped_ns)| {
            waited >= if emptied || collector.latest_ns > stopped_ns { device.latency() } else { LAST_DRAIN }
        }) {
            return collector.hand_over(queue, complete_until_ns, true);
        }
        let interval = if collector.events.is_empty() || full { TICK } else { GATHER };
        let mut remaining = interval.saturating_sub(handed_over.elapsed());
        if remaining.is_zero() || collector.events.memory() >= BATCH_BYTES {
            if !full {
                collector.hand_over(queue, complete_until_ns, false);
            }
            (handed_over, remaining) = (Instant::now(), TICK);
        }
        if emptied {
            device.wait(if stopped.is_some() { GATHER } else { remaining });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Has frames stamped 0, 1, 2 and so on, and then fails.
    struct Flood {
        next_ns: i64,
        frames: i64,
    }

    impl Device for Flood {
        fn link_type(&self) -> LinkType {
            LinkType::ETHERNET
        }

        fn latency(&self) -> Duration {
            Duration::ZERO
        }

        fn read(&mut self, collector: &mut Collector) -> Result<Read, Cause> {
            if self.next_ns == self.frames {
                return Err("gone".into());
            }
            collector.frame(Frame::new(0, self.next_ns, LinkType::ETHERNET, &[0; 9000]));
            self.next_ns += 1;
            Ok(Read::Partial)
        }

        fn wait(&mut self, _: Duration) {}
    }

    #[test]
    fn a_stalled_consumer_gets_bounded_frames_then_the_exact_drops_then_the_error() {
        let queue = Queue::default();
        capture("eth0", &mut Flood { next_ns: 0, frames: 10_000 }, &queue);
        let (mut frames, mut dropped, mut memory) = (0, 0, 0);
        let failure = loop {
            match queue.pop(Duration::ZERO).unwrap() {
                Message::Batch(batch) | Message::Drained(batch) => {
                    memory += batch.events.memory();
                    for event in batch.events.iter() {
                        match event {
                            Event::Frame(frame) => {
                                assert_eq!(
                                    (frame.number, frame.time_ns as u64),
                                    (frames + 1, frames + dropped)
                                );
                                frames += 1;
                            }
                            Event::Dropped { count, .. } => dropped += count,
                            _ => {}
                        }
                    }
                }
                Message::Failed(error) => break error,
            }
        };
        assert_eq!(frames + dropped, 10_000);
        assert!(frames > 2000 && memory < 25 << 20, "{frames} frames in {memory} bytes");
        assert_eq!(failure.to_string(), "eth0: gone");
    }
}
