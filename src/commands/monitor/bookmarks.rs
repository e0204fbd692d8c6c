//! A replay's place, and the states that it keeps to return to.

use buslint_capture::{Cursor, Frame};
use buslint_checker::{Bound, Finding};

use super::clock::ReplayClock;
use crate::live::RunCheckpoint;

/// Each holds a whole engine. With this many, a jump plays at most a sixteenth of what has been read.
const MAX_BOOKMARKS: usize = 32;
/// In chunks. Less than this is played faster than a screen is drawn.
const FIRST_SPACING: usize = 4;

/// How far a replay has come.
#[derive(Clone, Copy, Debug, Default)]
pub struct Position {
    /// The chunk after the present one.
    pub next_chunk: usize,
    pub cursor: Cursor,
    /// The numbers of the last frame, and of the one before it.
    pub frame: u64,
    pub previous_frame: u64,
    /// The capture's first time stamp.
    pub start_ns: Option<i64>,
    /// The latest time so far, counted from that.
    pub elapsed_ns: i64,
    /// Whether the last frame that was read lay after `--to`.
    pub is_after_range: bool,
    /// The last frame on which a finding showed, and the one before that.
    finding: Option<u64>,
    previous_finding: Option<u64>,
    /// The latest frame that a finding has been about.
    latest_blamed: u64,
}

impl Position {
    pub fn pass(&mut self, frame: &Frame<'_>) {
        self.previous_frame = self.frame;
        self.frame = frame.number;
        self.is_after_range = false;
        if frame.timed {
            let start = *self.start_ns.get_or_insert(frame.time_ns);
            self.elapsed_ns = self.elapsed_ns.max(frame.time_ns.saturating_sub(start));
        }
    }

    /// Moves to another place. The capture's first time stamp stays known.
    pub fn return_to(&mut self, other: &Self) {
        *self = Self { start_ns: other.start_ns.or(self.start_ns), ..*other };
    }

    /// Returns whether the user has not seen it yet. A final finding about an earlier frame has usually been shown
    /// as a provisional one. It is new only if no finding so far was about so late a frame.
    pub fn note_finding(&mut self, finding: &Finding) -> bool {
        let is_news =
            finding.provisional || finding.frame == self.frame || finding.frame > self.latest_blamed;
        self.latest_blamed = self.latest_blamed.max(finding.frame);
        if is_news && self.finding != Some(self.frame) {
            self.previous_finding = self.finding.replace(self.frame);
        }
        is_news
    }

    /// The last frame on which a finding showed, this one too if it `counts`.
    pub fn finding_before(&self, counts: bool) -> Option<u64> {
        if counts || self.finding != Some(self.frame) { self.finding } else { self.previous_finding }
    }

    /// Whether a frame lies beyond a place, which must be [settled](Bound::settle).
    pub fn is_beyond(&self, frame: &Frame<'_>, place: Bound) -> bool {
        let mut alone = Self { start_ns: self.start_ns, ..Self::default() };
        alone.pass(frame);
        alone.is_past(place)
    }

    /// The place must be [settled](Bound::settle).
    pub fn is_past(&self, place: Bound) -> bool {
        match place {
            Bound::Frame(number) => self.frame > number,
            Bound::Time(time) => self.elapsed_ns > time,
            Bound::TimeOfDay(_) | Bound::BeforeEnd(_) => false,
        }
    }
}

pub struct Bookmark {
    /// At the end of a chunk.
    pub position: Position,
    pub clock: ReplayClock,
    pub run: RunCheckpoint,
}

/// Bookmarks at even distances, of which every second one goes when there are too many.
pub struct Bookmarks {
    list: Vec<Bookmark>,
    spacing: usize,
}

impl Bookmarks {
    pub fn new(start: Bookmark) -> Self {
        Self { list: vec![start], spacing: FIRST_SPACING }
    }

    /// Whether one is wanted at the end of this chunk. None is after `--to`, where no frame is played.
    pub fn is_due(&self, position: &Position) -> bool {
        !position.is_after_range
            && self
                .list
                .last()
                .is_some_and(|last| position.next_chunk >= last.position.next_chunk + self.spacing)
    }

    pub fn add(&mut self, bookmark: Bookmark) {
        self.list.push(bookmark);
        if self.list.len() > MAX_BOOKMARKS {
            self.list = std::mem::take(&mut self.list).into_iter().step_by(2).collect();
            self.spacing *= 2;
        }
    }

    /// The last that is not past a place, or else the start.
    pub fn before(&self, place: Bound) -> &Bookmark {
        let count = self.list.partition_point(|bookmark| !bookmark.position.is_past(place));
        &self.list[count.saturating_sub(1)]
    }
}
