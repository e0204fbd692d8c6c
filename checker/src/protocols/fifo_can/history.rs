//! The arbitration rounds that were seen, kept so that a claim of any length is tested in a few steps.

use std::collections::VecDeque;

use buslint_decoder::CanFrame;
use buslint_decoder::fifo_can::{Identifier, Layout};

use crate::outcome::Subject;

/// The most rounds remembered. Older ones get the benefit of the doubt.
const MAX_ROUNDS: usize = 1 << 16;

/// A frame's rank in the queue. Each lost round raises `wait` and the round number alike, so it stays
/// the same while the frame waits, and of two frames in one round the lower rank wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank(u128);

impl Rank {
    /// By class, then arrival, then node, in one number that compares without a branch.
    pub fn of(parts: Identifier, round: i64) -> Self {
        let arrival = (round + i64::from(u32::MAX - parts.wait)) as u64;
        Self(u128::from(parts.class) << 96 | u128::from(arrival) << 32 | u128::from(parts.node) << 1)
    }

    /// A foreign frame ranks where an identifier of this bus with the same leading bits would.
    pub fn of_foreign(frame: &CanFrame<'_>, layout: &Layout, round: i64) -> Self {
        let id = match (frame.extended, layout.extended) {
            (true, false) => frame.id >> 18,
            (false, true) => frame.id << 18,
            _ => frame.id,
        };
        match layout.decode(&CanFrame::new(id, layout.extended, &[])) {
            // An extended frame loses against a standard one with the same first bits.
            Some(parts) => Self(Self::of(parts, round).0 | u128::from(frame.extended)),
            None => Self(u128::MAX),
        }
    }
}

/// The frame that won a round.
#[derive(Clone, Copy, Debug)]
pub(super) struct Winner {
    pub round: i64,
    pub rank: Rank,
    pub frame: u64,
    pub id: Subject,
}

/// A time with no frame, just before a round.
#[derive(Clone, Copy, Debug)]
pub(super) struct Gap {
    pub round: i64,
    pub length: i64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct History {
    /// The number of the present round.
    pub round: i64,
    /// The latest gap that shows an idle bus.
    pub idle: Option<Gap>,
    /// The latest gap that is long enough for a frame that was not recorded.
    pub hole: Option<Gap>,
    pub last_end: Option<i64>,
    /// The first round that is remembered.
    pub oldest: i64,
    /// When each remembered round started: a ring whose length is a power of two.
    starts: Vec<i64>,
    /// The latest round's winner, and before it those that no later one outranks, so that their ranks fall.
    /// A queue that keeps its order has none of the latter.
    latest: Option<Winner>,
    weaker: VecDeque<Winner>,
}

impl History {
    pub fn new(layout: &Layout) -> Self {
        Self { starts: vec![0; (layout.max().wait as usize + 1).min(MAX_ROUNDS)], ..Self::default() }
    }

    pub fn forget(&mut self) {
        self.weaker.clear();
        self.idle = None;
        self.hole = None;
        self.last_end = None;
        self.latest = None;
        self.oldest = self.round;
    }

    fn place(&self, round: i64) -> usize {
        round as usize & (self.starts.len() - 1)
    }

    pub fn close_round(&mut self, winner: Winner, start: i64, end: i64) {
        let place = self.place(self.round);
        self.starts[place] = start;
        self.round += 1;
        self.oldest = self.oldest.max(self.round - self.starts.len() as i64);
        self.last_end = Some(end);
        if self.latest.is_some_and(|latest| latest.rank > winner.rank) || !self.weaker.is_empty() {
            self.keep_weaker_than(winner.rank);
        }
        self.latest = Some(winner);
    }

    fn keep_weaker_than(&mut self, rank: Rank) {
        self.weaker.extend(self.latest);
        while self.weaker.back().is_some_and(|earlier| earlier.rank <= rank) {
            self.weaker.pop_back();
        }
        if self.weaker.front().is_some_and(|earliest| earliest.round < self.oldest) {
            self.weaker.pop_front();
        }
    }

    /// When `round` started, or the oldest remembered one if that is later. `None` for the present round.
    pub fn start_of(&self, round: i64) -> Option<i64> {
        let round = round.max(self.oldest);
        (round < self.round).then_some(self.starts[self.place(round)])
    }

    /// Of the winners from `round` on, the one that was easiest to beat.
    pub fn weakest_since(&self, round: i64) -> Option<&Winner> {
        if self.weaker.back().is_some_and(|winner| winner.round >= round) {
            return self.weaker.get(self.weaker.partition_point(|winner| winner.round < round));
        }
        self.latest.as_ref().filter(|winner| winner.round >= round)
    }
}
