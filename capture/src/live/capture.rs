//! The thread that empties an interface into the queue.

#[cfg(test)]
mod tests;

use std::time::Duration;

use super::clock_steps::ClockSteps;
use super::clocks::{Clocks, nanoseconds};
use super::collector::{Collector, ReadStart};
use super::device::{Device, Read};
use super::link_watch::{LinkStatus, LinkWatch};
use super::queue::{BATCH_BYTES, IDLE_BATCH_INTERVAL, Message, Queue};
use crate::parser::Cause;
use crate::{Error, Event, Interface};

/// How long frames are gathered, so that the consumer is not woken for each.
const BUSY_BATCH_INTERVAL: Duration = Duration::from_millis(5);
/// After a stop, how long to go on at most for the frames from before it. An adapter's clock may never
/// show that they have all come.
const LONGEST_STOP: Duration = Duration::from_secs(10);

/// When the consumer asked for a stop.
#[derive(Clone, Copy)]
struct Stop {
    monotonic_ns: i64,
    wall_ns: i64,
}

pub(super) struct Capture<C> {
    name: String,
    device: Box<dyn Device>,
    clocks: C,
    collector: Collector,
    clock_steps: ClockSteps,
    link: LinkWatch,
    /// When the link's status was last asked for, on the monotonic clock.
    link_checked_ns: i64,
    stop: Option<Stop>,
}

impl<C: Clocks> Capture<C> {
    pub(super) fn new(name: &str, mut device: Box<dyn Device>, clocks: C) -> Self {
        let mut collector = Collector::default();
        collector.latest_ns = clocks.wall_ns() - nanoseconds(device.latency());
        let interface = Interface {
            resolution_ns: nanoseconds(device.resolution()),
            ..Interface::new(0, name, device.link_type())
        };
        collector.events.push(&Event::Interface(&interface));
        let status =
            device.link_status().unwrap_or(LinkStatus { has_carrier: true, ..LinkStatus::default() });
        let link = LinkWatch::new(status, &mut collector);
        if let Some(notice) = device.notice() {
            collector.events.push(&Event::Notice(&notice));
        }
        let clock_steps = ClockSteps::new(&clocks);
        let link_checked_ns = clocks.monotonic_ns();
        Self { name: name.into(), device, clocks, collector, clock_steps, link, link_checked_ns, stop: None }
    }

    pub(super) fn run(mut self, queue: &Queue) {
        let outcome = self.read_until_stopped(queue);
        let end = self.collector.read_start();
        self.detect_clock_step();
        self.check_link(end);
        self.report_pending(Some(i64::MAX));
        self.collector.hand_over(queue, outcome.is_ok());
        if let Err(cause) = outcome {
            queue.push(Message::Failed(Error::new(&self.name, cause)));
        }
    }

    fn read_until_stopped(&mut self, queue: &Queue) -> Result<(), Cause> {
        let mut handed_over_ns = self.clocks.monotonic_ns();
        loop {
            let started_ns = self.clocks.monotonic_ns();
            if self.stop.is_none() && queue.is_stopping() {
                self.stop = Some(Stop { monotonic_ns: started_ns, wall_ns: self.clocks.wall_ns() });
            }
            let full = queue.is_full();
            self.collector.overflowing = full && self.collector.events.memory() >= BATCH_BYTES;
            let emptied = self.read(started_ns)?;
            if self.has_read_up_to_stop(started_ns, emptied) {
                self.collector.leaves_backlog =
                    !emptied && self.device.stamps_by_wall_clock() && !self.has_frame_after_stop();
                return Ok(());
            }
            let is_idle = self.collector.events.is_empty() || full;
            let interval = if is_idle { IDLE_BATCH_INTERVAL } else { BUSY_BATCH_INTERVAL };
            let now_ns = self.clocks.monotonic_ns();
            let mut remaining =
                interval.saturating_sub(Duration::from_nanos(now_ns.abs_diff(handed_over_ns)));
            if remaining.is_zero() || self.collector.events.memory() >= BATCH_BYTES {
                if !full {
                    self.collector.hand_over(queue, false);
                }
                handed_over_ns = now_ns;
                remaining = IDLE_BATCH_INTERVAL;
            }
            if emptied {
                self.device.wait(if self.stop.is_some() { BUSY_BATCH_INTERVAL } else { remaining });
            }
        }
    }

    /// Reads once, and puts what happened to the clock and the link among the frames. True if none are left.
    fn read(&mut self, started_ns: i64) -> Result<bool, Cause> {
        let start = self.collector.read_start();
        let read = self.device.read(&mut self.collector);
        // Nothing may be added for a consumer that has stalled. The changes still show at the next look.
        if self.collector.overflowing {
            return Ok(matches!(read?, Read::Emptied { .. }));
        }
        // After the read, so that no frame is passed on before the step that preceded it is known.
        let has_stepped = self.detect_clock_step();
        self.clock_steps.place_among_frames(start, &mut self.collector);
        // Without a carrier, any frame may be the first after its return.
        if !self.link.has_carrier()
            || started_ns - self.link_checked_ns >= nanoseconds(self.device.link_status_interval())
        {
            self.link_checked_ns = started_ns;
            self.check_link(start);
        }
        let Read::Emptied { complete_until_ns } = read? else {
            self.report_pending(None);
            return Ok(false);
        };
        self.report_pending(Some(started_ns - nanoseconds(self.device.latency())));
        // The consumer's time must not pass an event that it has not been given.
        if !(has_stepped || self.clock_steps.has_pending() || self.link.has_pending()) {
            self.collector.complete_until_ns = complete_until_ns;
        }
        Ok(true)
    }

    fn detect_clock_step(&mut self) -> bool {
        if !(self.device.stamps_by_wall_clock() && self.clock_steps.detect(&self.clocks)) {
            return false;
        }
        self.device.wall_clock_stepped();
        if let Some(stop) = &mut self.stop {
            stop.wall_ns = self.clocks.wall_ns() - (self.clocks.monotonic_ns() - stop.monotonic_ns);
        }
        true
    }

    fn check_link(&mut self, start: ReadStart) {
        if let Some(status) = self.device.link_status() {
            self.link.update(status, self.clocks.monotonic_ns(), start, &mut self.collector);
        }
    }

    /// Reports the events that no frame can precede any more. `read_until_ns` is on the monotonic clock.
    fn report_pending(&mut self, read_until_ns: Option<i64>) {
        self.clock_steps.place_after_frames(read_until_ns, &mut self.collector);
        self.link.place_after_frames(read_until_ns, &mut self.collector);
    }

    fn has_frame_after_stop(&self) -> bool {
        let Some(stop) = self.stop else { return false };
        !self.clock_steps.has_pending() && self.collector.latest_ns > stop.wall_ns
    }

    fn has_read_up_to_stop(&self, started_ns: i64, emptied: bool) -> bool {
        let Some(stop) = self.stop else { return false };
        let wait = if emptied || self.has_frame_after_stop() { self.device.latency() } else { LONGEST_STOP };
        started_ns - stop.monotonic_ns >= nanoseconds(wait)
    }
}
