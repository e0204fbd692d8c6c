//! A sample's frames, message by message.

use std::collections::BTreeSet;

use buslint_decoder::j1939::PRIORITY_MASK;
use buslint_decoder::{CanFrame, Payload};

use crate::bus_file::MAX_LIST;
use crate::learning::Sample;
use crate::measurements::percentile;

use crate::parts::Roster;
use crate::protocols::can::devices::Devices;
use crate::protocols::can::layers::{Layers, Role, Transferred, at_other_priority, is_continuation};
use crate::time::clamp_time;

/// A step from one frame to the next is a pause if it is so many times the longest usual one.
const PAUSE_STEPS: i64 = 4;
/// One step in so many, and at least so many in all, may be unusual.
const RARE_STEPS: usize = 100;
const FEW_STEPS: usize = 5;
/// A short capture may have more pauses than that: one step in so many, up to so many.
const PAUSED_STEPS: usize = 16;
const SEVERAL_PAUSES: usize = 12;
/// A message that stays away for more than so many periods has an outage, as with `missing`'s default.
pub(super) const LOST_AFTER: i64 = 3;
/// An interval is near a period if it is off by at most one part in so many.
pub(super) const NEAR_PARTS: i64 = 4;
/// One fault may spoil a counter or a checksum in so many frames running.
pub(super) const LONGEST_RUN: usize = 12;

/// One message's frames in the sample.
#[derive(Default)]
pub(super) struct Series<'a> {
    pub role: Role,
    pub data: Vec<&'a [u8]>,
    /// The interval before each. `None` after a gap in the capture, a step back in time, or a pause that upset the message.
    pub intervals: Vec<Option<i64>>,
    /// The times of the first and the last. They count from 0, and stand still while the bus does.
    pub first: i64,
    pub last: i64,
    /// The indices of the intervals that hold a pause.
    paused: Vec<usize>,
    latest: Option<Moment>,
}

/// A time stamp, with the number of gaps and of pauses before it.
#[derive(Clone, Copy, Default)]
struct Moment {
    time: i64,
    gaps: u32,
    pauses: u32,
}

/// Each message's frames.
pub(super) struct Traffic<'a> {
    pub messages: Roster<Series<'a>>,
    /// The J1939 messages that came in transfers, by their identifiers at priority 0.
    pub transferred: BTreeSet<u32>,
    /// The sample's length without its pauses.
    pub length: i64,
    /// The time by which half of the messages have begun.
    pub start: i64,
}

pub(super) fn series<'a>(sample: &Sample<'a>, layers: &Layers, devices: &mut Devices) -> Traffic<'a> {
    let longest_step = longest_step(sample);
    let mut messages = Roster::<Series<'a>>::default();
    let mut transferred = BTreeSet::new();
    let mut length = 0_i64;
    let mut now = Moment::default();
    let mut previous_part = None;
    for seen in sample.records() {
        let Payload::Can(frame @ CanFrame { error: false, .. }) = seen.payload else { continue };
        if let Some(part) = previous_part {
            match seen.time - now.time {
                step if seen.part != part || step < -sample.tolerance => now.gaps += 1,
                step if step > longest_step => now.pauses += 1,
                step => length = clamp_time(length.saturating_add(step)),
            }
        }
        previous_part = Some(seen.part);
        now.time = seen.time;

        let id = devices.follow(&frame);
        let position = match messages.position(id) {
            Some(position) => position,
            None if messages.len() >= MAX_LIST => continue,
            None => {
                let role = layers.role(id);
                at_other_priority(id, &role, &mut messages)
                    .unwrap_or_else(|| messages.add(id, Series { role, ..Series::default() }))
            }
        };
        let role = &messages[position].state.role;
        if role.is_transfer
            && role.ignores_priority
            && transferred.len() < MAX_LIST
            && let Some(Transferred { id, .. }) = Transferred::shown_by(&frame)
        {
            transferred.insert(devices.in_file(id, true).short_number() & !PRIORITY_MASK);
        }
        if !frame.remote {
            messages[position].state.push(&frame, now, length);
        }
    }
    for member in messages.iter_mut() {
        member.state.forget_upset_intervals();
    }
    let mut starts: Vec<_> = messages.iter().map(|member| member.state.first).collect();
    Traffic { messages, transferred, length, start: percentile(&mut starts, 50).unwrap_or(0) }
}

/// The longest step from one frame of the bus to the next that is no pause.
fn longest_step(sample: &Sample<'_>) -> i64 {
    let mut steps = Vec::with_capacity(sample.events.len());
    let mut previous = None;
    for seen in sample.records() {
        let Payload::Can(CanFrame { error: false, .. }) = seen.payload else { continue };
        if let Some(previous) = previous {
            steps.push(seen.time - previous);
        }
        previous = Some(seen.time);
    }
    let unusual = (steps.len() / PAUSED_STEPS).clamp(FEW_STEPS, SEVERAL_PAUSES).max(steps.len() / RARE_STEPS);
    let Some(index) = steps.len().checked_sub(unusual) else { return i64::MAX };
    let usual: i64 = *steps.select_nth_unstable(index).1;
    if usual > 0 { usual.saturating_mul(PAUSE_STEPS) } else { i64::MAX }
}

impl<'a> Series<'a> {
    /// `bus_time` stands still while the bus does.
    fn push(&mut self, frame: &CanFrame<'a>, now: Moment, bus_time: i64) {
        let last = || Some((*self.data.last()?.first()?, now.time - self.latest?.time));
        if self.role.is_fast_packet && is_continuation(frame, last()) {
            return;
        }
        let mut interval = None;
        match self.latest {
            None => self.first = bus_time,
            Some(before) if before.gaps == now.gaps => {
                interval = Some(now.time - before.time);
                if before.pauses != now.pauses {
                    self.paused.push(self.data.len());
                }
            }
            Some(_) => {}
        }
        self.intervals.push(interval);
        self.data.push(frame.data);
        self.latest = Some(now);
        self.last = bus_time;
    }

    /// A slow message keeps its period through a short pause, or through the lulls of a bus that sends in bursts.
    fn forget_upset_intervals(&mut self) {
        if self.paused.is_empty() {
            return;
        }
        let unpaused = (0..self.intervals.len()).filter(|index| self.paused.binary_search(index).is_err());
        let mut usual: Vec<_> = unpaused.filter_map(|index| self.intervals[index]).collect();
        if usual.len() < FEW_STEPS {
            usual = self.known_intervals();
        }
        let median = percentile(&mut usual, 50).unwrap_or(0);
        for &index in &self.paused {
            self.intervals[index].take_if(|interval| (*interval - median).abs() > median / NEAR_PARTS);
        }
    }

    pub fn known_intervals(&self) -> Vec<i64> {
        let mut known = Vec::with_capacity(self.intervals.len());
        known.extend(self.intervals.iter().flatten());
        known
    }
}
