//! The arbitration rounds that were seen, kept so that a claim of any length is tested in a few steps.

use std::collections::VecDeque;

use buslint_decoder::CanFrame;
use buslint_decoder::fifo_can::{Identifier, Layout};

/// The most rounds remembered. Older ones get the benefit of the doubt.
const MAX_ROUNDS: usize = 1 << 16;

/// A frame's standing in the queue. Each lost round raises `wait` and the round number alike, so it stays
/// the same while the frame waits, and of two frames in one round the lower rank wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    class: u32,
    arrival: i64,
    node: u32,
    loses_ties: bool,
}

impl Rank {
    #[inline]
    pub fn of(parts: Identifier, round: i64) -> Self {
        Self {
            class: parts.class,
            arrival: round - i64::from(parts.wait),
            node: parts.node,
            loses_ties: false,
        }
    }

    /// A foreign frame ranks where an identifier of this bus with the same leading bits would.
    pub fn of_foreign(frame: &CanFrame<'_>, layout: &Layout, round: i64) -> Self {
        let id = match (frame.extended, layout.extended) {
            (true, false) => frame.id >> 18,
            (false, true) => frame.id << 18,
            _ => frame.id,
        };
        match layout.decode(&CanFrame::new(id, layout.extended, &[])) {
            Some(parts) => Self { loses_ties: frame.extended, ..Self::of(parts, round) },
            None => Self { class: u32::MAX, arrival: round, node: 0, loses_ties: true },
        }
    }
}

/// The frame that won a round.
#[derive(Clone, Copy, Debug)]
pub(super) struct Winner {
    pub round: i64,
    pub rank: Rank,
    pub frame: u64,
    pub id: crate::Subject,
}

#[derive(Debug)]
pub(super) struct History {
    /// The number of the present round.
    pub round: i64,
    /// The latest round that an idle bus came before, and how long that was.
    pub idle: Option<(i64, i64)>,
    pub last_end: Option<i64>,
    capacity: usize,
    /// When each remembered round started.
    starts: VecDeque<i64>,
    /// The winners that no later one outranks, so their ranks fall.
    weakest: VecDeque<Winner>,
}

impl History {
    pub fn new(layout: &Layout) -> Self {
        let capacity = (layout.max().wait as usize).min(MAX_ROUNDS);
        Self {
            round: 0,
            idle: None,
            last_end: None,
            capacity,
            starts: VecDeque::new(),
            weakest: VecDeque::new(),
        }
    }

    /// The first round that is remembered.
    #[inline]
    pub fn oldest(&self) -> i64 {
        self.round - self.starts.len() as i64
    }

    pub fn forget(&mut self) {
        self.starts.clear();
        self.weakest.clear();
        (self.idle, self.last_end) = (None, None);
    }

    #[inline]
    pub fn close_round(&mut self, winner: Winner, start: i64, end: i64) {
        if self.starts.len() == self.capacity {
            self.starts.pop_front();
        }
        self.starts.push_back(start);
        self.round += 1;
        self.last_end = Some(end);
        while self.weakest.back().is_some_and(|earlier| earlier.rank <= winner.rank) {
            self.weakest.pop_back();
        }
        self.weakest.push_back(winner);
        if self.weakest.front().is_some_and(|earliest| earliest.round < self.oldest()) {
            self.weakest.pop_front();
        }
    }

    /// When `round` started, or the oldest remembered one if that is later. `None` for the present round.
    #[inline]
    pub fn start_of(&self, round: i64) -> Option<i64> {
        self.starts.get((round - self.oldest()).max(0) as usize).copied()
    }

    /// Of the winners from `round` on, the one that was easiest to beat.
    #[inline]
    pub fn weakest_since(&self, round: i64) -> Option<&Winner> {
        self.weakest.get(self.weakest.partition_point(|winner| winner.round < round))
    }
}
