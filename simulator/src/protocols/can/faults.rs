//! Plain CAN's faults.

use std::cmp::Reverse;

use buslint_decoder::CanFrame;

use super::messages::Sender;
use super::{Network, Storm, error_frame, stuff_error};
use crate::Fault;
use crate::fault::{ERROR_FRAME, ERROR_STORM, FOR_EVER, NO_TARGET};
use crate::link::{Blame, SimulatedLink};

/// The healthy frames of a message before it can have a fault, so that a good interval separates two faults.
const GOOD_FRAMES: u32 = 3;
/// A dead message that would return later than this never does, so that sums of times cannot overflow.
const LATEST_RETURN_NS: i64 = i64::MAX / 4;

/// The checker lists what happens within this time of a waking or a wind-down under it.
const POWER_WINDOW_NS: i64 = 1_000_000_000;
/// Messages that wake or wind down must all show that well within that time.
const LONGEST_BULK_PERIOD_NS: i64 = 300_000_000;
const LONGEST_BULK_LOSS_NS: i64 = 2_000_000_000;
/// Three of the blocks in which the checker measures a rate, so that two whole ones are among them.
const HURRIED_FRAMES: u32 = 24;

static DEAD: Fault =
    Fault::new("dead", "can.timeout", "a periodic message stops; its rounds are its periods")
        .needs("a second periodic message that keeps the bus going")
        .lasting(FOR_EVER);
static ABSENT: Fault = Fault::new("absent", "can.absent", "a declared periodic message never comes")
    .needs("two declared messages, one of them periodic")
    .since_start();
static PERIOD: Fault = Fault::new("period", "can.period", "a periodic message comes late")
    .needs("a periodic message with room between `jitter` and `missing`");
static COUNTER: Fault = Fault::new("counter", "can.counter", "a rolling counter skips").needs("a `counter`");
static CHECKSUM: Fault =
    Fault::new("checksum", "can.checksum", "a bit of a payload's checksum flips").needs("a `checksum`");
static RATE: Fault =
    Fault::new("rate", "can.rate", "a message comes at two thirds of its period for a while").needs(
        "a periodic message that may not come early, with a `jitter` of about 0.5, and room on the bus",
    );
static WIND_DOWN: Fault =
    Fault::new("wind-down", "can.wind-down", "all messages but the fastest stop for good")
        .needs("four periodic messages of under 300 ms");
static WAKE: Fault = Fault::new("wake", "can.wake", "all messages but the fastest begin late")
    .needs("four periodic messages of under 300 ms")
    .since_start();
static LENGTH: Fault = Fault::new("length", "can.length", "a frame has the wrong length").needs("a `length`");
static UNKNOWN_ID: Fault =
    Fault::new("unknown-id", "can.unknown-id", "an undeclared 11-bit identifier is sent")
        .needs("declared messages");
static PAUSE: Fault =
    Fault::new("pause", "can.silence", "every message stops for a while").needs("a periodic message");
static BUS_OFF: Fault = Fault::new("bus-off", "can.bus-off", "a controller goes bus-off");
static OVERLOAD: Fault = Fault::new("overload", "can.load", "an event message floods the bus")
    .needs("a `bitrate`, a `max_load` under 0.7, and a message with no period");

pub(super) static FAULTS: &[&Fault] = &[
    &DEAD,
    &ABSENT,
    &PERIOD,
    &RATE,
    &WIND_DOWN,
    &WAKE,
    &COUNTER,
    &CHECKSUM,
    &LENGTH,
    &UNKNOWN_ID,
    &PAUSE,
    &ERROR_FRAME,
    &ERROR_STORM,
    &BUS_OFF,
    &OVERLOAD,
];

/// Returns the length of the sender's next frame.
pub(super) fn offer_content_faults(sender: &mut Sender, link: &mut SimulatedLink) -> usize {
    // The checker judges a counter only once it has changed, which takes two good frames.
    let id = (sender.good_frames > 1).then_some(sender.id);
    if let Some(counter) =
        sender.counter.as_ref().filter(|counter| counter.read(&[0; 64][..sender.length]).is_some())
        && link.inject(&COUNTER, id, Blame::Id).is_some()
    {
        sender.count = counter.next(sender.count);
    } else if sender.checksum.is_some() && link.inject(&CHECKSUM, id, Blame::Id).is_some() {
        sender.spoils_checksum = true;
    } else if sender.has_declared_length && link.inject(&LENGTH, id, Blame::Id).is_some() {
        return if sender.length == 0 { 1 } else { (sender.length - 1).min(8) };
    }
    sender.length
}

impl Network {
    fn lost_after(&self, period: i64) -> i64 {
        (period as f64 * self.bus.missing) as i64
    }

    /// The periods of the messages that are being sent.
    fn running(&self) -> impl Iterator<Item = (usize, i64)> + Clone {
        let running = self.senders.iter().enumerate().filter(|(_, sender)| sender.last.is_some());
        running.filter_map(|(index, sender)| Some((index, sender.period?)))
    }

    pub(super) fn offer_absence(&mut self, link: &mut SimulatedLink) {
        for index in (0..self.bus.messages.len()).rev() {
            let id = self.senders[index].id;
            let others = self.periodic.len() + self.events.len() - 1;
            let Some(period) = self.senders[index].period else { continue };
            if let Some(active) = link.offer_if(others > 0, &ABSENT, Some(id)) {
                self.periodic.retain(|entry| entry.0.1 != index);
                // The capture's first frame comes within the longest period.
                let longest = self.senders.iter().filter_map(|sender| sender.period).max().unwrap_or(0);
                self.overdue
                    .push((active, self.lost_after(period) + longest + 4 * self.frame_time + link.tolerance));
            }
        }
    }

    /// The periodic messages but the fastest, and their longest period, if they are enough to be the bus.
    fn bulk(&self, link: &SimulatedLink) -> Option<(Vec<usize>, i64)> {
        let mut all: Vec<_> =
            (self.senders.iter().enumerate()).filter_map(|(index, it)| Some((it.period?, index))).collect();
        all.sort_unstable();
        let fastest = all.first()?.0;
        let slowest = all.last()?.0;
        let is_whole = self.periodic.len() == all.len() && self.senders.iter().all(|it| it.due < i64::MAX);
        let is_clear = slowest < LONGEST_BULK_PERIOD_NS
            && self.lost_after(slowest) < LONGEST_BULK_LOSS_NS
            && self.bus.missing >= 2.0;
        (all.len() >= 4 && is_whole && is_clear && link.can_measure(fastest) && 2 * fastest < link.silence)
            .then(|| (all[1..].iter().map(|&(_, index)| index).collect(), slowest))
    }

    pub(super) fn offer_wake(&mut self, link: &mut SimulatedLink) {
        let Some((bulk, slowest)) = self.bulk(link) else { return };
        let Some(active) = link.offer(&WAKE, Some(NO_TARGET)) else { return };
        // A whole number of its periods, so that each keeps its phase.
        for sender in
            self.senders.iter_mut().enumerate().filter(|(index, _)| bulk.contains(index)).map(|it| it.1)
        {
            sender.due += sender.period.map_or(0, |period| (4 * slowest / period + 1) * period);
        }
        let due = |index: usize| Reverse((self.senders[index].due, index));
        self.periodic = self.periodic.iter().map(|entry| due(entry.0.1)).collect();
        // Other faults wait until the checker no longer lists them under this one.
        self.overdue.push((active, 7 * slowest + POWER_WINDOW_NS));
    }

    fn offer_wind_down(&mut self, link: &mut SimulatedLink) {
        let is_running =
            |(bulk, _): &(Vec<usize>, i64)| bulk.iter().all(|&index| self.senders[index].last.is_some());
        let Some((bulk, slowest)) = self.bulk(link).filter(is_running) else { return };
        if let Some(active) = link.offer(&WIND_DOWN, Some(NO_TARGET)) {
            self.periodic.retain(|entry| !bulk.contains(&entry.0.1));
            for index in bulk {
                self.senders[index].last = None;
            }
            self.overdue.push((active, link.now + self.lost_after(slowest) + 2 * slowest));
            self.is_down = true;
        }
    }

    /// Returns the time to the message's next frame.
    pub(super) fn next_period(&mut self, index: usize, period: i64, link: &mut SimulatedLink) -> i64 {
        let sender = &mut self.senders[index];
        let Some((active, frames)) = sender.hurry.take() else { return period };
        match frames {
            HURRIED_FRAMES => link.expect_by_now(&active, Blame::Id(active.target)),
            _ => sender.hurry = Some((active, frames + 1)),
        }
        period * 2 / 3
    }

    pub(super) fn expect_overdue(&mut self, stamp: i64, link: &mut SimulatedLink) {
        for (active, _) in self.overdue.extract_if(.., |(_, after)| stamp > *after) {
            match active.fault {
                fault if fault == &ABSENT => link.expect_at_end(&active, Blame::Id(active.target)),
                fault if fault == &DEAD => link.expect(&active, fault.rule, Blame::Id(active.target)),
                _ => link.expect_by_now(&active, Blame::Nobody),
            }
        }
    }

    /// Returns whether the message that is due is sent now. If not, it has a new due time.
    pub(super) fn offer_timing_faults(&mut self, index: usize, link: &mut SimulatedLink) -> bool {
        let sender = &self.senders[index];
        let Some((period, last)) = sender.period.zip(sender.last) else { return true };
        if sender.good_frames < GOOD_FRAMES {
            return true;
        }
        let lost_after = self.lost_after(period);
        let id = sender.id;
        let longest = sender.allowed.1;
        let uncertainty = 2 * (link.tolerance + sender.max_delay) + 4 * self.frame_time;
        let quiet_limit = |network: &Self| {
            let shortest = network.running().map(|(_, period)| period).min().unwrap_or(period);
            network.lost_after(shortest).min(link.silence)
        };
        let keeps_bus_going =
            |&(other, period): &(usize, i64)| other != index && period + uncertainty < quiet_limit(self);
        let wants = |fault: &'static Fault| {
            link.can_measure(period) && link.injector.is_ready_for(|wanted| wanted == fault) && !self.is_down
        };
        let can_die = wants(&DEAD) && self.running().any(|other| keeps_bus_going(&other));
        let can_be_late = wants(&PERIOD) && longest + 2 * uncertainty < lost_after.min(link.silence);

        // Each single interval stays within its jitter, so only the rate is wrong.
        let can_hurry = wants(&RATE)
            && (1..period * 2 / 3 - uncertainty).contains(&sender.allowed.0)
            && longest <= period + period / 2
            && uncertainty < period / 4;

        if let Some(active) = link.offer(&RATE, can_hurry.then_some(id)) {
            self.senders[index].hurry = Some((active, 0));
            return true;
        } else if let Some(active) = link.offer(&DEAD, can_die.then_some(id)) {
            let periods = (active.rounds as i64).max((lost_after + uncertainty) / period + 1);
            let back = Some(sender.due.saturating_add(periods.saturating_mul(period)));
            self.overdue.push((active, last + lost_after + link.tolerance));
            self.senders[index].due =
                back.filter(|&back| active.until < u64::MAX && back < LATEST_RETURN_NS).unwrap_or(i64::MAX);
        } else if let Some(active) = link.offer(&PERIOD, can_be_late.then_some(id)) {
            self.senders[index].due = last + (longest + lost_after.min(link.silence)) / 2;
            self.senders[index].late = Some(active);
        } else {
            return true;
        }
        self.senders[index].last = None;
        self.senders[index].good_frames = 0;
        false
    }

    /// Sends a storm's next error frame, unless that would overload the bus. Returns whether it did.
    fn continue_storm(&mut self, link: &mut SimulatedLink) -> bool {
        let start = link.next_can_start();
        let is_alone = self.periodic.is_empty();
        if self.window.as_mut().is_some_and(|window| !window.has_room(start, self.frame_time, is_alone)) {
            return false;
        }
        self.storm = self.storm.take().and_then(|storm| storm.count_error(link));
        let frame = stuff_error();
        self.transmit(start, link.wire.can_ns(&frame), &frame, link);
        true
    }

    /// Uses a gap between periodic frames for a fault. Returns whether it sent a frame.
    pub(super) fn inject_fault(&mut self, link: &mut SimulatedLink) -> bool {
        if self.storm.is_none() {
            self.storm = Storm::offer(link);
        }
        if self.storm.is_some() {
            return self.continue_storm(link);
        }
        let is_floodable =
            self.window.as_ref().is_some_and(|window| window.can_be_flooded(self.frame_time, link.tolerance));
        let flooders = self.events.iter().map(|&index| self.senders[index].id);
        if self.flood.is_none() && is_floodable {
            self.flood = link.offer(&OVERLOAD, flooders);
        }
        if let Some(active) = self.flood {
            if self.window.as_mut().is_some_and(|window| window.is_clearly_over_limit(link.tolerance)) {
                link.expect_by_now(&active, Blame::Nobody);
                self.flood = None;
            }
            let flooder = self.events.iter().copied().find(|&index| self.senders[index].id == active.target);
            if let Some(index) = flooder {
                self.send_event(index, 0, link);
            }
            return true;
        }
        if link.injector.is_ready_for(|fault| fault == &WIND_DOWN) {
            self.offer_wind_down(link);
        } else if link.injector.is_ready_for(|fault| fault == &PAUSE) && !self.is_down {
            let shortest =
                self.running().map(|(_, period)| period).min().filter(|&period| link.can_measure(period));
            let pause = shortest
                .and_then(|period| Some(link.gap_beyond(3 * self.lost_after(period), period)? - period));
            if let Some(pause) = pause
                && link.inject_without_blame(&PAUSE, Some(NO_TARGET))
            {
                link.pause_bus(pause);
            }
        }
        let is_declared = |id: &u32| self.bus.messages.iter().any(|message| message.id == *id);
        let undeclared = (0..0x7E0)
            .rev()
            .chain(0x7E0..0x800)
            .filter(|id| !self.bus.messages.is_empty() && !is_declared(id));
        let frame = if let Some(id) = link.inject(&UNKNOWN_ID, undeclared, Blame::Id) {
            CanFrame::new(id, false, &[0x02, 0x01, 0x0D])
        } else if link.inject_without_blame(&ERROR_FRAME, Some(NO_TARGET)) {
            stuff_error()
        } else if link.inject_without_blame(&BUS_OFF, Some(NO_TARGET)) {
            error_frame(0x40, &[0; 8])
        } else {
            return false;
        };
        self.transmit(0, link.wire.can_ns(&frame), &frame, link);
        true
    }
}
