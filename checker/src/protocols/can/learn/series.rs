//! A sample's frames, message by message.

use buslint_decoder::{CanFrame, Payload};

use crate::bus_file::MAX_LIST;
use crate::learning::{Sample, Seen};
use crate::measurements::percentile;
use crate::outcome::Subject;
use crate::parts::Roster;
use crate::protocols::can::layers::{Layers, Role};
use crate::protocols::can::on_layers::{at_other_priority, is_continuation};
use crate::time::clamp_time;

/// A step from one frame to the next is a pause if it is so many times the longest usual one.
const PAUSE_STEPS: i64 = 4;
/// One step in so many, and at least so many in all, may be unusual.
const RARE_STEPS: usize = 100;
const FEW_STEPS: usize = 5;
/// A short capture may have more pauses than that: one step in so many, up to so many.
const PAUSED_STEPS: usize = 16;
const SEVERAL_PAUSES: usize = 12;
/// One fault may spoil a counter or a checksum in so many frames running.
pub(super) const LONGEST_RUN: usize = 12;

/// One message's frames in the sample.
#[derive(Default)]
pub(super) struct Series<'a> {
    pub role: Role,
    pub data: Vec<&'a [u8]>,
    /// The interval before each. `None` after a hole, a step back in time, or a pause that upset the message.
    pub intervals: Vec<Option<i64>>,
    /// The times of the first and the last. They count from 0, and stand still while the bus does.
    pub first: i64,
    pub last: i64,
    /// The indices of the intervals that hold a pause.
    paused: Vec<usize>,
    /// The last frame's time stamp, and the holes and pauses before it.
    latest: Option<(i64, u32, u32)>,
}

/// Each message's frames, and the sample's length without its pauses.
pub(super) fn series<'a>(sample: &Sample<'a>, layers: &Layers) -> (Roster<Series<'a>>, i64) {
    let is_data = |seen: &Seen<'_>| matches!(seen.payload, Payload::Can(CanFrame { error: false, .. }));
    let longest_step = longest_step(sample.records().filter(is_data).map(|seen| seen.time));
    let (mut all, mut previous) = (Roster::<Series<'a>>::default(), None);
    let (mut time, mut holes, mut pauses) = (0_i64, 0, 0);
    for seen in sample.records() {
        let Payload::Can(frame @ CanFrame { error: false, .. }) = seen.payload else { continue };
        let (previous_time, previous_part) =
            previous.replace((seen.time, seen.part)).unwrap_or((seen.time, seen.part));
        match seen.time - previous_time {
            step if seen.part != previous_part || step < -sample.tolerance => holes += 1,
            step if step > longest_step => pauses += 1,
            step => time = clamp_time(time.saturating_add(step)),
        }
        let id = Subject::can(frame.id, frame.extended);
        let position = all.position(id).or_else(|| {
            let role = (all.len() < MAX_LIST).then(|| layers.role(id))?;
            Some(
                at_other_priority(id, &role, &mut all)
                    .unwrap_or_else(|| all.add(id, Series { role, ..Series::default() })),
            )
        });
        let Some(series) = position.filter(|_| !frame.remote).map(|position| &mut all[position].state) else {
            continue;
        };
        let last = || Some((*series.data.last()?.first()?, seen.time - series.latest?.0));
        if series.role.is_fast_packet && is_continuation(&frame, last()) {
            continue;
        }
        let before = series.latest.replace((seen.time, holes, pauses));
        series.first = if before.is_none() { time } else { series.first };
        let before = before.filter(|before| before.1 == holes);
        series.paused.extend(before.is_some_and(|before| before.2 != pauses).then_some(series.data.len()));
        series.intervals.push(before.map(|before| seen.time - before.0));
        series.data.push(frame.data);
        series.last = time;
    }
    all.iter_mut().for_each(|member| member.state.forget_upset_intervals());
    (all, time)
}

fn longest_step(times: impl Iterator<Item = i64>) -> i64 {
    let mut previous = None;
    let mut steps: Vec<_> = times.filter_map(|time| Some(time - previous.replace(time)?)).collect();
    let usual = steps.len().checked_sub(
        (steps.len() / PAUSED_STEPS).clamp(FEW_STEPS, SEVERAL_PAUSES).max(steps.len() / RARE_STEPS),
    );
    let usual = usual.map(|index| *steps.select_nth_unstable(index).1).filter(|&step| step > 0);
    usual.map_or(i64::MAX, |step| step.saturating_mul(PAUSE_STEPS))
}

impl Series<'_> {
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
            self.intervals[index].take_if(|interval| (*interval - median).abs() > median / 4);
        }
    }

    pub fn known_intervals(&self) -> Vec<i64> {
        self.intervals.iter().copied().flatten().collect()
    }
}
