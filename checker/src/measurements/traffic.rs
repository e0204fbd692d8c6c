//! Who sent what and when: the lanes, the latest frames, and the whole run in buckets.

use std::sync::Arc;

use super::budget::Budget;
use super::extremes::Extremes;
use super::subject_index::SubjectIndex;
use crate::outcome::{Activity, Finding, Intervals, Lane, LaneState, Mark, Subject};

/// The frames before a finding that are kept with it.
pub(crate) const FRAMES_BEFORE: usize = 16;
/// The latest frames that each lane keeps.
const OWN_FRAMES: usize = 4;
const BUCKETS: usize = 256;
/// The first buckets are about a microsecond long. They double whenever the run outgrows them.
const FIRST_BUCKET_SHIFT: u32 = 10;
/// A load is shown over this many frames at least, by joining up to so many buckets.
const FRAMES_FOR_LOAD: u64 = 8;
const MAX_JOINED: u64 = 16;

type Row = [u32; BUCKETS];

#[derive(Clone, Debug)]
struct LaneCounts {
    subject: Subject,
    frames: u64,
    findings: u64,
    /// Whether an error has named it, as a cause or as a symptom.
    is_blamed: bool,
    /// A ring, in which frame number `frames` of the lane is the latest.
    latest: [Mark; OWN_FRAMES],
    intervals: Extremes,
    /// Its frames in each bucket, but for those from the number `counted` on, which are all in `bucket`.
    row: Option<Box<Row>>,
    counted: u64,
    bucket: u8,
}

impl LaneCounts {
    fn record(&mut self, mark: &Mark, bucket: u8) {
        if bucket != self.bucket {
            self.move_to(bucket);
        }
        self.frames += 1;
        self.latest[self.frames as usize % OWN_FRAMES] = *mark;
    }

    fn last(&self) -> &Mark {
        &self.latest[self.frames as usize % OWN_FRAMES]
    }

    #[cold]
    fn move_to(&mut self, bucket: u8) {
        if let Some(row) = &mut self.row {
            let count = &mut row[usize::from(self.bucket)];
            *count = count.wrapping_add((self.frames - self.counted) as u32);
        }
        self.counted = self.frames;
        self.bucket = bucket;
    }

    fn activity(&self, buckets: usize) -> Vec<u32> {
        let Some(mut row) = self.row.as_deref().copied() else { return Vec::new() };
        let latest = &mut row[usize::from(self.bucket)];
        *latest = latest.wrapping_add((self.frames - self.counted) as u32);
        row[..buckets].to_vec()
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Traffic {
    pub budget: Arc<Budget>,
    pub frames: u64,
    pub first: i64,
    pub last: i64,
    /// The longest time that one frame took.
    pub longest_frame: i64,
    /// The frames of nodes or identifiers past the limit.
    pub untracked: u64,
    /// An interval that spans a gap in the capture says nothing about the bus.
    continuous_after: u64,
    recorded_before: i64,

    continuous_from: Option<i64>,
    lanes: Vec<LaneCounts>,
    /// How many of them the machine has opened before its first frame.
    declared: usize,
    index: SubjectIndex,
    /// A ring whose length is a power of two.
    history: Vec<Mark>,
    shift: u32,
    bucket: u8,
    bucket_start: i64,
    /// 0 after an interruption, so that the next frame is looked at.
    bucket_length: u64,
    busy: [i64; BUCKETS],
    counts: Row,
    faults: Box<Row>,
    levels: Box<Row>,
}

impl Traffic {
    pub fn new(history: usize, budget: Arc<Budget>) -> Self {
        Self {
            budget,
            frames: 0,
            first: 0,
            last: 0,
            longest_frame: 0,
            untracked: 0,
            continuous_after: 0,
            recorded_before: 0,

            continuous_from: None,
            lanes: Vec::new(),
            declared: 0,
            index: SubjectIndex::default(),
            history: vec![Mark::NONE; history.max(FRAMES_BEFORE).next_power_of_two()],
            shift: FIRST_BUCKET_SHIFT,
            bucket: 0,
            bucket_start: 0,
            bucket_length: 0,
            busy: [0; BUCKETS],
            counts: [0; BUCKETS],
            faults: Box::new([0; BUCKETS]),
            levels: Box::new([0; BUCKETS]),
        }
    }

    /// Finds or opens a lane. `None` past the limit.
    pub fn lane(&mut self, subject: Subject) -> Option<usize> {
        self.index.get(subject).or_else(|| self.open_lane(subject))
    }

    #[cold]
    fn open_lane(&mut self, subject: Subject) -> Option<usize> {
        if !self.budget.lanes.spend() {
            return None;
        }
        self.index.insert(subject, self.lanes.len());
        let intervals = Extremes::default();
        self.lanes.push(LaneCounts {
            subject,
            frames: 0,
            findings: 0,
            is_blamed: false,
            latest: [Mark::NONE; OWN_FRAMES],
            intervals,
            row: None,
            counted: 0,
            bucket: 0,
        });
        Some(self.lanes.len() - 1)
    }

    /// Moves to the bucket in which a frame starts, before anything is noted about it.
    pub fn move_to(&mut self, start: i64) {
        if start.wrapping_sub(self.bucket_start) as u64 >= self.bucket_length {
            self.change_bucket(start);
        }
    }

    #[cold]
    fn change_bucket(&mut self, start: i64) {
        if self.continuous_from.is_none() {
            if self.frames == 0 {
                self.first = start;
                self.declared = self.lanes.len();
            }
            self.continuous_from = Some(start);
            self.last = start;
        }
        let offset = (start - self.first).max(0);
        while offset >> self.shift >= BUCKETS as i64 {
            self.double_buckets();
        }
        self.bucket = (offset >> self.shift) as u8;
        self.bucket_start = self.first + (i64::from(self.bucket) << self.shift);
        self.bucket_length = 1 << self.shift;
    }

    /// Notes that frames are missing, or that time jumped, after the latest frame.
    pub fn interrupt(&mut self) {
        self.recorded_before = self.recorded();
        let latest = self.latest(1).next();
        self.continuous_after = latest.map_or(0, |mark| mark.frame);
        self.continuous_from = None;
        self.bucket_length = 0;
    }

    /// The time that was recorded, without the interruptions.
    pub fn recorded(&self) -> i64 {
        self.recorded_before.saturating_add(self.continuous_from.map_or(0, |from| self.last - from))
    }

    #[inline(always)]
    pub fn record(&mut self, mark: &Mark, busy: i64) {
        let bucket = usize::from(self.bucket);
        let ring = self.history.len() - 1;
        self.history[self.frames as usize & ring] = *mark;
        self.frames += 1;
        self.last = self.last.max(mark.end_ns);
        self.longest_frame = self.longest_frame.max(busy);
        self.counts[bucket] = self.counts[bucket].wrapping_add(1);
        self.busy[bucket] = self.busy[bucket].wrapping_add(busy);
        let Some(subject) = mark.subject else { return };
        match self.index.get(subject).and_then(|index| self.lanes.get_mut(index)) {
            Some(lane) if lane.last().frame > self.continuous_after => {
                lane.intervals.record(mark.start_ns - lane.last().start_ns);
                lane.record(mark, self.bucket);
            }
            _ => self.record_first(subject),
        }
    }

    /// The latest frame is its lane's first, or its first after an interruption. Passing the mark instead would
    /// make every frame build it in memory.
    #[cold]
    fn record_first(&mut self, subject: Subject) {
        let mark = self.history[(self.frames - 1) as usize & (self.history.len() - 1)];
        let Some(index) = self.lane(subject) else {
            self.untracked += 1;
            return;
        };
        let lane = &mut self.lanes[index];
        if lane.frames == 0 && self.budget.timelines.spend() {
            lane.row = Some(Box::new([0; BUCKETS]));
        }
        lane.record(&mark, self.bucket);
    }

    pub fn note_level(&mut self, level: u32) {
        let peak = &mut self.levels[usize::from(self.bucket)];
        *peak = level.max(*peak);
    }

    pub fn note_blame(&mut self, subject: Subject) {
        if let Some(index) = self.index.get(subject) {
            self.lanes[index].is_blamed = true;
        }
    }

    pub fn has_heard_declared(&self) -> bool {
        self.lanes[..self.declared].iter().any(|lane| lane.frames > 0)
    }

    pub fn is_blamed(&self, subject: Subject) -> bool {
        self.index.get(subject).is_some_and(|index| self.lanes[index].is_blamed)
    }

    #[cold]
    fn double_buckets(&mut self) {
        self.shift += 1;
        fold(&mut self.busy, i64::saturating_add);
        fold(&mut self.levels, u32::max);
        fold(&mut self.counts, u32::saturating_add);
        fold(&mut self.faults, u32::saturating_add);
        for lane in &mut self.lanes {
            lane.move_to(0);
            if let Some(row) = &mut lane.row {
                fold(row, u32::saturating_add);
            }
        }
    }

    /// Up to `count` of the latest frames, oldest first.
    pub fn latest(&self, count: usize) -> impl Iterator<Item = Mark> + '_ {
        let count = self.frames.min(count.min(self.history.len()) as u64);
        (self.frames - count..self.frames)
            .map(|index| self.history[index as usize & (self.history.len() - 1)])
    }

    pub fn last_of(&self, subject: Subject) -> Option<Mark> {
        Some(*self.lanes[self.index.get(subject)?].last()).filter(|mark| mark.frame > 0)
    }

    /// A subject's last few frames before the one with this number, oldest first.
    pub fn frames_of(&self, subject: Subject, before: u64) -> Vec<Mark> {
        let Some(index) = self.index.get(subject) else { return Vec::new() };
        let mut marks = self.lanes[index].latest.to_vec();
        marks.retain(|mark| (1..before).contains(&mark.frame));
        marks.sort_by_key(|mark| mark.frame);
        marks.split_off(marks.len().saturating_sub(OWN_FRAMES - 1))
    }

    pub fn busy(&self) -> i64 {
        self.busy.iter().fold(0, |sum, &busy| sum.saturating_add(busy))
    }

    fn used_buckets(&self) -> usize {
        let used = |bucket: &usize| self.counts[*bucket] > 0 || self.faults[*bucket] > 0;
        (0..BUCKETS).rfind(used).map_or(0, |last| last + 1)
    }

    /// Buckets are joined by this many, so that each holds enough frames for its load to mean something.
    fn coarsening(&self) -> usize {
        let used = self.used_buckets() as u64;
        (FRAMES_FOR_LOAD * used).div_ceil(self.frames.max(1)).clamp(1, MAX_JOINED) as usize
    }

    pub fn activity(&self, with_load: bool, level: Option<&'static str>) -> Activity {
        let used = self.used_buckets();
        let bucket_ns = 1_i64 << self.shift;
        let mut load = Vec::new();
        for (group, busy) in self.busy[..used].chunks(self.coarsening()).enumerate() {
            let from = (group * self.coarsening()) as f64 * bucket_ns as f64;
            // The run ends within the last group.
            let length =
                (busy.len() as f64 * bucket_ns as f64).min((self.last - self.first) as f64 - from).max(1.0);
            let share = busy.iter().map(|&busy| busy as f64).sum::<f64>() / length;
            load.extend(busy.iter().map(|_| share.min(1.0)));
        }
        Activity {
            start_ns: self.first,
            bucket_ns,
            frames: self.counts[..used].to_vec(),
            faults: self.faults[..used].to_vec(),
            load: if with_load { load } else { Vec::new() },
            level: level.map(|name| (name, self.levels[..used].to_vec())),
        }
    }

    /// The declared lanes in their order, then the others by number.
    pub fn lanes(&self) -> Vec<Lane> {
        let used = self.used_buckets();
        let lane = |counts: &LaneCounts| Lane {
            subject: counts.subject,
            name: None,
            sender: None,
            state: if counts.frames == 0 { LaneState::Unheard } else { LaneState::Alive },
            frames: counts.frames,
            findings: counts.findings,
            last: (counts.frames > 0).then_some(*counts.last()),
            period_ns: None,
            shortest_ns: None,
            longest_ns: None,
            checks: Vec::new(),
            intervals: counts.intervals.mean().map(|mean_ns| Intervals {
                // Stamps taken in a batch can put a long frame's start before that of the frame ahead of it.
                min_ns: counts.intervals.min().unwrap_or(mean_ns).max(mean_ns.min(0)),
                mean_ns,
                max_ns: counts.intervals.max().unwrap_or(mean_ns),
            }),
            activity: counts.activity(used),
        };
        let mut lanes: Vec<_> = self.lanes.iter().map(lane).collect();
        lanes[self.declared..].sort_unstable_by_key(|lane| lane.subject);
        lanes
    }

    /// The number of a subject's latest frame, or 0.
    pub fn last_frame(&self, subject: Subject) -> u64 {
        self.last_of(subject).map_or(0, |mark| mark.frame)
    }

    /// Each sender with the number of its frames.
    pub fn senders(&self) -> Vec<(Subject, u64)> {
        self.lanes.iter().map(|lane| (lane.subject, lane.frames)).collect()
    }

    /// Adds the frames that have come since a finding was made to its context.
    pub fn add_later_frames(&self, finding: &mut Finding) {
        let known = finding.context.last().map_or(0, |mark| mark.frame);
        finding.context.extend(self.latest(FRAMES_BEFORE).filter(|mark| mark.frame > known));
    }

    /// Marks a finding on the timeline, and on the lanes of `subjects`.
    pub fn mark(&mut self, time: i64, occurrences: u64, subjects: &[Subject]) {
        let bucket = (time.saturating_sub(self.first) >> self.shift).clamp(0, self.bucket.into());
        let faults = &mut self.faults[bucket as usize];
        *faults = faults.saturating_add(occurrences.try_into().unwrap_or(u32::MAX));
        for &subject in subjects {
            if let Some(index) = self.index.get(subject) {
                self.lanes[index].findings += 1;
            }
        }
    }
}

/// Joins neighbouring buckets, which frees the second half.
fn fold<T: Copy + Default>(row: &mut [T; BUCKETS], join: impl Fn(T, T) -> T) {
    for index in 0..BUCKETS {
        row[index] =
            if index < BUCKETS / 2 { join(row[2 * index], row[2 * index + 1]) } else { T::default() };
    }
}
