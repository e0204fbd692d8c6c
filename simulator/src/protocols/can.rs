//! Plain CAN's nodes: each message is sent at its period, and event messages in the gaps between.

mod faults;
mod load;
mod messages;
mod storm;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use buslint_checker::protocols::can::Settings;
use buslint_checker::{Bus, Elapsed, Timestamp};
use buslint_decoder::CanFrame;
use buslint_decoder::can::{INTERMISSION_BITS, longest_classic_bits};

use super::{Entry, Model, ModelResult, settings};
use crate::Error;
use crate::injector::ActiveFault;
use crate::link::{Blame, SimulatedLink};
use crate::protocols::ExampleSpec;
use load::LoadWindow;
use messages::Sender;
pub(super) use storm::Storm;

/// The mean time between two frames of an event message at full load.
const EVENT_SPACING_NS: i64 = 50_000_000;
/// Keeps the time between event frames finite at a load of 0.
const LEAST_LOAD: f64 = 0.01;

pub(super) static ENTRY: Entry = Entry {
    protocol: "can",
    faults: faults::FAULTS,
    examples: &[ExampleSpec {
        name: "can",
        bus_file: include_str!("../../buses/can.toml"),
        frames: 720,
        faults: &["counter:0x0C0@240", "dead:0x1A0@420+10"],
        slowed: (20, 25_000),
        slow_faults: &["counter:0x0C0", "dead:0x1A0+10", "length:0x2F0", "period:0x120"],
    }],
    model,
};

/// The shortest length that a frame can have and that holds so many bytes.
pub(super) fn fd_length(bytes: usize) -> usize {
    if bytes <= 8 {
        bytes
    } else {
        [12, 16, 20, 24, 32, 48].into_iter().find(|&length| length >= bytes).unwrap_or(64)
    }
}

/// The longest that a frame of so many bytes keeps the bus, with its intermission.
pub(super) fn longest_frame_time(link: &SimulatedLink, extended: bool, length: usize) -> i64 {
    // Each further byte of a CAN FD frame takes at most 10 bits, and its longer fields 24 more.
    let beyond = if length > 8 { 10 * (length as u32 - 8) + 24 } else { 0 };
    let bits = longest_classic_bits(extended, length.min(8) as u8) + beyond + INTERMISSION_BITS;
    link.wire.bits_ns(bits.into()) + 1
}

fn error_frame(class: u32, details: &'static [u8; 8]) -> CanFrame<'static> {
    let mut frame = CanFrame::new(class, false, details);
    frame.error = true;
    frame
}

/// SocketCAN's report of a stuff error.
pub(super) fn stuff_error() -> CanFrame<'static> {
    error_frame(0x88, &[0, 0, 0x04, 0, 0, 0, 0, 0])
}

struct Network {
    bus: Settings,
    senders: Vec<Sender>,
    /// When each periodic message is next to be stamped.
    periodic: BinaryHeap<Reverse<(i64, usize)>>,
    events: Vec<usize>,
    next_event: i64,
    round_length: i64,
    next_round: i64,
    /// The longest frame, with its intermission.
    frame_time: i64,
    window: Option<LoadWindow>,
    /// Messages that are not being sent, and the stamp after which that is a finding.
    overdue: Vec<(ActiveFault, i64)>,
    flood: Option<ActiveFault>,
    storm: Option<Storm>,
    /// Whether most messages have stopped for good, so that no other stop would be a finding.
    is_down: bool,
}

fn model(bus: &Bus, link: &mut SimulatedLink) -> ModelResult {
    let has_bitrate = bus.bitrate.is_some();
    let switches_rate = bus.data_bitrate.zip(bus.bitrate).is_some_and(|(data, nominal)| data >= nominal);
    let bus: Settings = settings(bus)?;
    let senders = messages::senders(&bus, switches_rate, link)?;
    let shortest = senders.iter().filter_map(|sender| sender.period).min();
    let mut network = Network {
        periodic: senders
            .iter()
            .zip(0..)
            .filter_map(|(sender, index)| sender.period.map(|_| Reverse((sender.due, index))))
            .collect(),
        events: (0..senders.len()).filter(|&index| senders[index].period.is_none()).collect(),
        next_event: 0,
        round_length: 2 * shortest.unwrap_or(EVENT_SPACING_NS),
        next_round: 0,
        frame_time: senders
            .iter()
            .map(|sender| sender.frame_time)
            .chain([longest_frame_time(link, false, 8)])
            .max()
            .unwrap_or(0),
        window: match bus.max_load {
            Some(limit) if has_bitrate => Some(LoadWindow::new(bus.load_window_ns, limit)),
            _ => None,
        },
        overdue: Vec::new(),
        flood: None,
        storm: None,
        is_down: false,
        senders,
        bus,
    };
    if network.periodic.is_empty()
        && network.window.as_ref().is_some_and(|window| !window.could_hold(network.frame_time))
    {
        return Err(Error::unworkable("one frame is more than `max_load`"));
    }
    network.offer_absence(link);
    network.offer_wake(link);
    Ok(Box::new(network))
}

impl Network {
    /// Sends a frame at `start`, or as soon after as the bus is free. Returns its stamp.
    fn transmit(&mut self, start: i64, duration: i64, frame: &CanFrame<'_>, link: &mut SimulatedLink) -> i64 {
        let start = start.max(link.next_can_start());
        let stamp = if link.timestamp == Timestamp::End { start + duration } else { start };
        if !self.overdue.is_empty() && !frame.error {
            self.expect_overdue(stamp, link);
        }
        if let Some(window) = &mut self.window {
            window.add(start, start + duration + link.next_can_start() - link.now);
        }
        link.send_timed_can(start, duration, frame);
        stamp
    }

    fn send_periodic(&mut self, due: i64, index: usize, link: &mut SimulatedLink) -> Result<(), Error> {
        let mut data = [0; 64];
        let is_sent = !link.has_pending_fault() || self.offer_timing_faults(index, link);
        if is_sent {
            if let Some(active) = self.senders[index].late.take() {
                link.expect(&active, active.fault.rule, Blame::Id(active.target));
            }
            let frame = self.compose(index, &mut data, link);
            let duration = link.wire.can_ns(&frame);
            let start = if link.timestamp == Timestamp::End { due - duration } else { due };
            let stamp = self.transmit(start, duration, &frame, link);
            self.senders[index].note_sent(stamp)?;
            if self.flood.is_none() && self.window.as_ref().is_some_and(LoadWindow::is_over_limit) {
                let window = Elapsed(self.bus.load_window_ns);
                return Err(Error::unworkable(format!(
                    "its periodic messages take more than `max_load` of {window}"
                )));
            }
        }
        if let Some(period) = self.senders[index].period
            && self.senders[index].due < i64::MAX
        {
            let step = if is_sent { self.next_period(index, period, link) } else { 0 };
            let sender = &mut self.senders[index];
            sender.due += step;
            self.periodic.push(Reverse((sender.due + link.vary(0, 0, sender.max_delay), index)));
        }
        Ok(())
    }

    fn send_event(&mut self, index: usize, start: i64, link: &mut SimulatedLink) {
        let mut data = [0; 64];
        let frame = self.compose(index, &mut data, link);
        self.transmit(start, link.wire.can_ns(&frame), &frame, link);
    }

    fn compose<'a>(
        &mut self,
        index: usize,
        data: &'a mut [u8; 64],
        link: &mut SimulatedLink,
    ) -> CanFrame<'a> {
        let sender = &mut self.senders[index];
        let length =
            if link.has_pending_fault() { faults::offer_content_faults(sender, link) } else { sender.length };
        sender.frame(&mut data[..length], &mut link.random)
    }
}

impl Model for Network {
    fn step(&mut self, link: &mut SimulatedLink) -> Result<(), Error> {
        if link.now >= self.next_round {
            self.next_round = link.now + self.round_length;
            link.next_round();
        }
        // Event and fault frames must end before the next periodic frame has to start.
        let next_due = self.periodic.peek().map_or(i64::MAX, |next| next.0.0);
        let last_start = next_due - self.frame_time * if link.timestamp == Timestamp::End { 2 } else { 1 };
        if (link.has_pending_fault() || self.flood.is_some() || self.storm.is_some())
            && link.next_can_start() <= last_start
            && self.inject_fault(link)
        {
            return Ok(());
        }
        let start = self.next_event.max(link.next_can_start());
        if !self.events.is_empty() && start <= last_start {
            let mean =
                (EVENT_SPACING_NS as f64 / link.load.max(LEAST_LOAD)) as i64 / self.events.len() as i64;
            let spacing = link.random.between(1, 2 * mean.max(self.frame_time));
            self.next_event = start + spacing.min(link.silence / 2).max(1);
            let is_alone = self.periodic.is_empty();
            if self.window.as_mut().is_none_or(|window| window.has_room(start, self.frame_time, is_alone)) {
                let index = self.events[link.random.index(self.events.len())];
                self.send_event(index, start, link);
            }
            return Ok(());
        }
        match self.periodic.pop() {
            Some(Reverse((due, _))) if due - self.frame_time - link.now > link.silence => {
                Err(Error::unworkable("its messages leave a pause that is longer than `silence`"))
            }
            Some(Reverse((due, index))) => self.send_periodic(due, index, link),
            None => Err(Error::unworkable("no message is left to send")),
        }
    }
}
