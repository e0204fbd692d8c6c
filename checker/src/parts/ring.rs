//! Nodes that send one after the other, round and round.

use super::roster::{Member, Roster};
use crate::findings::{Breach, Episode, EpisodeKind, Place};
use crate::machine::Observer;
use crate::measurements::Extremes;
use crate::outcome::{Cell, CellState, Subject};

/// A pause of so many timeouts is more than one slow node, whose successor would have taken over.
const LONG_PAUSE: i64 = 4;

/// A roster in sending order. A place is a position in it.
pub(crate) type Ring<T> = Roster<T>;

impl<T> Ring<T> {
    pub fn of_nodes(order: &[u32], mut state: impl FnMut() -> T) -> Self {
        let mut ring = Self::default();
        for &node in order {
            ring.add(Subject::Node(node), state());
        }
        ring
    }

    pub fn place(&self, node: u32) -> Option<usize> {
        self.position(Subject::Node(node))
    }

    pub fn node(&self, place: usize) -> u32 {
        self[place].subject.number()
    }

    pub fn next(&self, place: usize) -> usize {
        if place + 1 == self.len() { 0 } else { place + 1 }
    }

    /// The next living place, or `place` itself if all others are dead.
    pub fn next_living(&self, place: usize) -> usize {
        let mut next = self.next(place);
        while self[next].is_dead && next != place {
            next = self.next(next);
        }
        next
    }

    /// Says that the bus may have restarted, if the present frame, at `to`, follows `from` after a gap that neither
    /// timeouts nor one missing frame explain. It must be the first node's, or else pass over several, since a
    /// learnt order may begin anywhere.
    pub fn suspect_restart(
        &self,
        (from, to): (usize, usize),
        timeout: i64,
        longest_frame: i64,
        observer: &mut Observer,
    ) {
        let is_first = self[..to].iter().all(|member| member.is_dead);
        let passed = self.between(from, to).filter(|&place| !self[place].is_dead).count();
        let longest_gap = match passed {
            1 if is_first => 2 * timeout + longest_frame.min(observer.longest_likely_frame()),
            _ if is_first => timeout,
            2.. => timeout * (self.distance(from, to) as i64 + 1),
            _ => return,
        };
        let is_likely = observer.gap() / LONG_PAUSE > timeout || (is_first && passed > 1);
        observer.suspect_restart(longest_gap, if is_likely { 1 } else { 2 });
    }

    /// How many places lie strictly between the two. From a place to itself, that is all the others.
    pub fn distance(&self, from: usize, to: usize) -> usize {
        (if to > from { to - from } else { to + self.len() - from }) - 1
    }

    /// Those places, in order.
    pub fn between(&self, from: usize, to: usize) -> impl Iterator<Item = usize> + Clone + use<T> {
        let length = self.len();
        (from + 1..=from + self.distance(from, to))
            .map(move |place| if place >= length { place - length } else { place })
    }

    pub fn living_between(&self, from: usize, to: usize) -> Vec<usize> {
        self.between(from, to).filter(|&place| !self[place].is_dead).collect()
    }

    /// Opens a lane for each node, in order.
    pub fn declared(self, observer: &mut Observer) -> Self {
        for member in self.iter() {
            observer.declare(member.subject);
        }
        self
    }

    /// The ring for a screen. `is_pending` picks the nodes that owe something.
    pub fn cells(&self, due: Option<usize>, is_pending: fn(&T) -> bool) -> impl Iterator<Item = Cell> {
        self.iter().enumerate().map(move |(place, Member { subject, is_dead, state, .. })| {
            let look = match is_dead {
                true => CellState::Dead,
                false if Some(place) == due => CellState::Active,
                false if is_pending(state) => CellState::Pending,
                false => CellState::Normal,
            };
            Cell::new(subject.number(), look)
        })
    }
}

/// Whether `gap` could hold one more frame of at least `frame`, and is too long to be one of the `usual` gaps.
pub(crate) fn has_room_for_frame(gap: i64, frame: i64, usual: &Extremes, observer: &Observer) -> bool {
    let (least, most) = (usual.min().unwrap_or(0).max(0), usual.max().unwrap_or(0));
    // The fewer gaps have been seen, the further a usual one may lie beyond them.
    let unseen = (most - least) / (usual.count as i64 / 8).clamp(4, 16);
    !observer.timing.shorter(gap, frame + least) && gap > most.saturating_add(unseen)
}

/// The present frame shows that the one `at` an earlier place was out of place or followed a missing one, which was
/// reported as `breach`. What the `parties` have seemed to do since then comes from that.
pub(crate) fn note_misplaced(
    at: &Place,
    breach: Breach,
    parties: impl IntoIterator<Item = Subject>,
    observer: &mut Observer,
) {
    let span = observer.span(at.moment.frame, 0);
    observer.episode(Episode::new(EpisodeKind::Misplaced, span, parties).reported_as(breach));
}
