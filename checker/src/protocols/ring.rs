//! A fixed sending order, and the timing of its rounds.

use crate::directory::Directory;
use crate::observer::Context;
use crate::stats::Spread;
use crate::{Distribution, Subject};

/// Nodes that send one after the other, round and round. A place is an index into the order.
#[derive(Clone, Debug)]
pub(super) struct Ring {
    order: Vec<u32>,
    places: Directory,
}

impl Ring {
    pub fn new(order: &[u32]) -> Self {
        Self { order: order.to_vec(), places: Directory::of_nodes(order.iter().copied()) }
    }

    pub fn declare(&self, cx: &mut Context<'_>) {
        for &node in &self.order {
            cx.declare(Subject::Node(node));
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.order.len()
    }

    #[inline]
    pub fn place(&self, node: u32) -> Option<usize> {
        self.places.node(node)
    }

    #[inline]
    pub fn node(&self, place: usize) -> u32 {
        self.order[place]
    }

    #[inline]
    pub fn next(&self, place: usize) -> usize {
        if place + 1 == self.len() { 0 } else { place + 1 }
    }

    /// How many places lie strictly between the two. From a place to itself, that is all the others.
    #[inline]
    pub fn distance(&self, from: usize, to: usize) -> usize {
        (if to > from { to - from } else { to + self.len() - from }) - 1
    }

    /// Those places, in order.
    pub fn between(&self, from: usize, to: usize) -> impl Iterator<Item = usize> + Clone + use<> {
        let length = self.len();
        (from + 1..=from + self.distance(from, to))
            .map(move |place| if place >= length { place - length } else { place })
    }
}

/// Measures the time from the start of one round to the start of the next.
#[derive(Debug)]
pub(super) struct RoundTimer {
    started: Option<i64>,
    latest: Option<i64>,
    lengths: Spread,
}

impl RoundTimer {
    pub fn new(cx: &mut Context<'_>) -> Self {
        Self { started: None, latest: None, lengths: cx.spread() }
    }

    /// A round starts with the present frame. Returns the length of the one before, if all of it was seen.
    #[inline(always)]
    pub fn lap(&mut self, cx: &mut Context<'_>) -> Option<i64> {
        cx.next_round();
        let length = cx.start() - self.started.replace(cx.start())?;
        self.latest = Some(length);
        self.lengths.record(length);
        Some(length)
    }

    pub fn interrupt(&mut self) {
        self.started = None;
    }

    pub fn latest(&self) -> Option<i64> {
        self.latest
    }

    pub fn mean(&self) -> Option<i64> {
        self.lengths.extremes.mean()
    }

    pub fn distribution(&self, key: &'static str, label: &'static str) -> Option<Distribution> {
        self.lengths.distribution(key, label)
    }
}
