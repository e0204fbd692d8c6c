//! The bus's load in the latest window, so that traffic can keep under `max_load`, or pass it on purpose.

use std::collections::VecDeque;

/// Frames are merged into at most this many runs, which bounds a window's memory.
const MAX_RUNS: i64 = 4096;
/// The oldest part in this many of a window is not counted on, because the checker's window slides in steps.
const STEP_MARGIN_PARTS: i64 = 8;
/// The load that a flood is sure to show in the rest of the window, in tenths. A higher limit may not be
/// passed.
const FLOOD_LOAD_TENTHS: i64 = 7;

pub(super) struct LoadWindow {
    length: i64,
    /// The most busy time that it may hold.
    limit: i64,
    /// The start, end and busy time of runs of frames that reach into it.
    runs: VecDeque<(i64, i64, i64)>,
    busy: i64,
    /// Until then it may still hold part of an overload.
    excused_until: i64,
}

impl LoadWindow {
    pub fn new(length: i64, max_load: f64) -> Self {
        Self {
            length,
            limit: (length as f64 * max_load) as i64,
            runs: VecDeque::new(),
            busy: 0,
            excused_until: 0,
        }
    }

    fn slide_to(&mut self, time: i64) {
        while let Some((.., busy)) = self.runs.pop_front_if(|run| run.1 <= time - self.length) {
            self.busy -= busy;
        }
    }

    pub fn add(&mut self, start: i64, end: i64) {
        self.slide_to(end);
        match self.runs.back_mut().filter(|run| start - run.0 < self.length / MAX_RUNS) {
            Some(run) => *run = (run.0, end, run.2 + end - start),
            None => self.runs.push_back((start, end, end - start)),
        }
        self.busy += end - start;
    }

    fn end(&self) -> i64 {
        self.runs.back().map_or(0, |run| run.1)
    }

    pub fn could_hold(&self, frame: i64) -> bool {
        frame <= self.limit
    }

    /// Whether an event frame fits. Half the limit is reserved for periodic frames, if there are any.
    pub fn has_room(&mut self, start: i64, frame: i64, is_alone: bool) -> bool {
        self.slide_to(start);
        self.busy + frame <= if is_alone { self.limit } else { self.limit / 2 }
    }

    pub fn is_over_limit(&self) -> bool {
        let outside = self.runs.front().map_or(0, |run| (self.end() - self.length - run.0).clamp(0, run.2));
        self.busy - outside > self.limit && self.end() > self.excused_until
    }

    /// Whether the checker must see the overload too, though its window slides in steps and its stamps are
    /// inexact.
    pub fn is_clearly_over_limit(&mut self, tolerance: i64) -> bool {
        let end = self.end();
        let inner = self.length - self.length / STEP_MARGIN_PARTS;
        self.excused_until = end + 2 * self.length;
        let inside = self.runs.iter().rev().take_while(|run| run.0 >= end - inner);
        inside.map(|run| run.2).sum::<i64>() > self.limit + tolerance
    }

    pub fn can_be_flooded(&self, frame: i64, tolerance: i64) -> bool {
        self.limit + 2 * (frame + tolerance) < self.length * FLOOD_LOAD_TENTHS / 10
    }
}
