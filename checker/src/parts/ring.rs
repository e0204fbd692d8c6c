//! Nodes that send one after the other, round and round.

use super::roster::{Member, Roster};
use crate::findings::{Breach, Episode, EpisodeKind, Place, says};
use crate::machine::{Interruption, Observer};
use crate::measurements::Extremes;
use crate::number::counted;
use crate::outcome::{Cell, CellState, Rule, Subject};

/// A pause of so many timeouts is more than one slow node, whose successor would have taken over.
const LONG_PAUSE: i64 = 4;

/// A roster in sending order. A place is a position in it.
pub(crate) type Ring<T> = Roster<T>;

/// How often something has happened, with no whole round's pause.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Streak {
    pub count: u64,
    round: u64,
}

impl Streak {
    /// It happens again in `round`. Returns the count.
    pub fn add(&mut self, round: u64) -> u64 {
        if round > self.round + 1 {
            self.count = 0;
        }
        self.count += 1;
        self.round = round;
        self.count
    }
}

/// The frames that a machine could not judge since its last one in turn.
#[derive(Clone, Debug, Default)]
pub(crate) struct Hiatus {
    /// That frame's place, unless the turn was in doubt.
    after: Option<usize>,
    frames: u64,
}

impl Hiatus {
    pub fn after(place: usize) -> Self {
        Self { after: Some(place), frames: 0 }
    }

    pub fn add(&mut self, cause: Interruption) {
        self.frames = self.frames.saturating_add(cause.missing_frames());
    }

    /// The machine finds its place again at `place`. Each frame that it missed accounts for one turn.
    pub fn end<T>(&mut self, ring: &Ring<T>, place: usize, observer: &mut Observer) {
        let Self { after: Some(after), frames } = std::mem::take(self) else { return };
        let turns = ring.living_between(after, place).len() as u64;
        if turns > frames {
            observer.doubt(format!(
                "{turns} turns are missing before frame {}, and drops and damage account for only {}",
                observer.frame(),
                counted(frames, "frame")
            ));
        }
    }
}

impl<T> Ring<T> {
    pub fn of_nodes(order: &[u32], mut state: impl FnMut() -> T) -> Self {
        let mut ring = Self::default();
        for &node in order {
            ring.add(Subject::node(node), state());
        }
        ring
    }

    pub fn place(&self, node: u32) -> Option<usize> {
        self.position(Subject::node(node))
    }

    pub fn node(&self, place: usize) -> u32 {
        self[place].subject.short_number()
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
        from: usize,
        to: usize,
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

    /// The frame `at` an earlier place followed one of `missing` that the ring heard and the capture lacks.
    pub fn report_missing(
        &self,
        rule: &'static Rule,
        at: &Place,
        missing: usize,
        successor: usize,
        observer: &mut Observer,
    ) {
        let parties = [self[missing].subject, self[successor].subject];
        let breach = Breach::of(rule).about(parties[0]).loss(true);
        observer.report_at(at, breach, |names| {
            says(format!("has a frame missing; {} went on as if it had come", names.of(parties[1])))
        });
        note_misplaced(at, breach, parties, observer);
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
            let look = if *is_dead {
                CellState::Dead
            } else if Some(place) == due {
                CellState::Active
            } else if is_pending(state) {
                CellState::Pending
            } else {
                CellState::Normal
            };
            Cell::new(subject.short_number(), look)
        })
    }
}

/// Whether gaps can be held to a `timeout` that is no guess. If not, `rules` cannot be decided.
pub(crate) fn can_time(timeout: i64, rules: &[&'static Rule], observer: &mut Observer) -> bool {
    if observer.is_declared && !observer.clock.timed {
        observer.doubt(format!("the `timeout` could not be used: {}", observer.clock.flaw()));
    }
    observer.resolves(timeout, rules)
}

/// Whether `gap` could hold one more frame of at least `frame`, and is too long to be one of the `usual` gaps.
pub(crate) fn has_room_for_frame(gap: i64, frame: i64, usual: &Extremes, observer: &Observer) -> bool {
    let least = usual.min().unwrap_or(0).max(0);
    let most = usual.max().unwrap_or(0);
    // The fewer gaps have been seen, the further a usual one may lie beyond them.
    let unseen = (most - least) / usual.count.max(1).isqrt() as i64;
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
