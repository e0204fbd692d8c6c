//! The messages that are sent, and when each is first due.

use buslint_checker::protocols::can::{Counter, Message, PayloadChecksum, Settings};
use buslint_checker::{Elapsed, Subject};
use buslint_decoder::CanFrame;

use super::{fd_length, longest_frame_time};
use crate::Error;
use crate::injector::ActiveFault;
use crate::link::SimulatedLink;
use crate::random::Random;

/// The identifiers and periods, in milliseconds, on a bus whose file declares none.
const UNDECLARED: [(u32, i64); 5] = [(0x100, 10), (0x140, 10), (0x200, 20), (0x300, 50), (0x400, 100)];
/// A sender is at most one part in this many of its period late.
const MAX_DELAY_PARTS: i64 = 50;

/// Keeps exact traffic off round numbers, where it would look like a coarse clock.
const OFF_GRID_PERMILLE: i64 = 971;

#[derive(Default)]
pub(super) struct Sender {
    pub id: u32,
    extended: bool,
    pub period: Option<i64>,
    /// The shortest and longest interval that raise no finding.
    pub allowed: (i64, i64),
    pub length: usize,
    pub has_declared_length: bool,
    pub counter: Option<Counter>,
    pub count: u64,
    pub checksum: Option<PayloadChecksum>,
    /// Set if its next frame has a wrong checksum on purpose.
    pub spoils_checksum: bool,
    /// Set while it is sent too fast, with the frames so far.
    pub hurry: Option<(ActiveFault, u32)>,
    switches_rate: bool,
    pub frame_time: i64,
    /// When its next frame should be stamped; `i64::MAX` is never.
    pub due: i64,
    pub max_delay: i64,
    /// Its last frame's stamp; `None` after a timing fault, so that the next interval is not checked.
    pub last: Option<i64>,
    /// Its frames since it last had a fault.
    pub good_frames: u32,
    /// Set if its next frame is late on purpose.
    pub late: Option<ActiveFault>,
}

impl Sender {
    fn declared(message: &Message, missing: f64, link: &SimulatedLink) -> Self {
        let times = |factor: f64| (message.period_ns.unwrap_or(0) as f64 * factor) as i64;
        let holds_fields = |&length: &usize| {
            message.counter.as_ref().is_none_or(|counter| counter.read(&[0; 64][..length]).is_some())
                && message.checksum.as_ref().is_none_or(|checksum| checksum.field().end() <= length)
        };
        let least = (if link.minimal { 0 } else { 8 }..=64).find(holds_fields).unwrap_or(64);
        let shortest = if message.event { 0 } else { times(1.0) - times(message.jitter) };
        Self {
            id: message.id,
            extended: message.extended,
            period: message.period_ns,
            allowed: (shortest, (times(1.0) + times(message.jitter)).min(times(missing))),
            length: message.length.map_or(fd_length(least), usize::from),
            has_declared_length: message.length.is_some(),
            counter: message.counter.clone(),
            checksum: message.checksum.clone(),
            count: message.counter.as_ref().map_or(0, |counter| counter.from),
            ..Self::default()
        }
    }

    /// Fills in its next frame.
    pub fn frame<'a>(&mut self, data: &'a mut [u8], random: &mut Random) -> CanFrame<'a> {
        random.fill(data);
        if let Some(counter) = &self.counter {
            counter.write(data, self.count);
            self.count = counter.next(self.count);
        }
        if let Some(checksum) = &self.checksum {
            checksum.write(data);
            let field = checksum.field();
            let flip = std::mem::take(&mut self.spoils_checksum);
            field.write(data, field.read(data).unwrap_or(0) ^ u32::from(flip));
        }
        self.good_frames = self.good_frames.saturating_add(1);
        let mut frame = CanFrame::new(self.id, self.extended, data);
        frame.bit_rate_switch = frame.fd && self.switches_rate;
        frame
    }

    /// Fails if other frames held it up for longer than the bus file allows.
    pub fn note_sent(&mut self, stamp: i64) -> Result<(), Error> {
        match self.last.replace(stamp).map(|last| stamp - last) {
            Some(interval) if !(self.allowed.0..=self.allowed.1).contains(&interval) => {
                Err(Error::unworkable(format!(
                    "other frames leave {} an interval of {}, which its `jitter` does not allow",
                    Subject::can(self.id, self.extended),
                    Elapsed(interval)
                )))
            }
            _ => Ok(()),
        }
    }
}

pub(super) fn senders(
    bus: &Settings,
    switches_rate: bool,
    link: &mut SimulatedLink,
) -> Result<Vec<Sender>, Error> {
    let mut senders: Vec<_> =
        bus.messages.iter().map(|message| Sender::declared(message, bus.missing, link)).collect();
    if senders.is_empty() {
        // On a slow bus they are stretched, so that they take about a tenth of it.
        let length = if link.minimal { 0 } else { 8 };
        let unit = (3 * longest_frame_time(link, false, 8)).max(1_000_000);
        senders.extend(UNDECLARED.map(|(id, period)| {
            let period = period * unit;
            Sender {
                id,
                period: Some(period),
                allowed: (period / 2, period + period / 2),
                length,
                ..Sender::default()
            }
        }));
    }
    let slack = |sender: &Sender| {
        sender.period.map(|period| (period - sender.allowed.0).min(sender.allowed.1 - period))
    };
    let tightest = senders.iter().filter_map(slack).min().unwrap_or(0);
    for sender in &mut senders {
        sender.switches_rate = switches_rate;
        sender.frame_time = longest_frame_time(link, sender.extended, sender.length);
        sender.max_delay = (sender.period.unwrap_or(0) / MAX_DELAY_PARTS).min(tightest / 4);
    }
    let mut periodic: Vec<_> =
        senders.iter_mut().filter_map(|sender| Some((sender.period?, sender))).collect();
    periodic.sort_by_key(|(period, _)| *period);
    let load: f64 = (periodic.iter())
        .map(|(period, sender)| link.wire.can_ns(&sender.shortest_frame()) as f64 / *period as f64)
        .sum();
    if load > 1.0 {
        return Err(Error::unworkable(format!(
            "its periodic messages need {:.0} % of the bit rate",
            100.0 * load
        )));
    }
    assign_phases(&mut periodic);
    Ok(senders)
}

impl Sender {
    fn shortest_frame(&self) -> CanFrame<'static> {
        let mut frame = CanFrame::new(self.id, self.extended, &[0x55; 64][..self.length]);
        frame.bit_rate_switch = frame.fd && self.switches_rate;
        frame
    }
}

/// Gives each message its own phase in the shortest period, and spreads slower ones over several periods.
fn assign_phases(periodic: &mut [(i64, &mut Sender)]) {
    let shortest = periodic.first().map_or(1, |(period, _)| *period);
    let count = periodic.len() as i64;
    let lead = periodic.iter().map(|(_, sender)| sender.frame_time).max().unwrap_or(0);
    // Steps of about 0.618 of the whole keep messages of one period apart.
    let step = (count * 618 / 1000..).find(|&step| (2..=step).all(|by| step % by != 0 || count % by != 0));
    for (index, (period, sender)) in (0..).zip(periodic) {
        let place = index * step.unwrap_or(1).max(1) % count;
        sender.due = 2 * lead
            + shortest / count * OFF_GRID_PERMILLE / 1000 * place
            + shortest * (index % (*period / shortest));
    }
}
