//! Whose turn it is: the gap before a packet must match the places that it passes over.

use super::load::Loads;
use super::rules::{ORDER, REJOIN, SLOW_REJOIN, TIMEOUT};
use super::settings::{Settings, longest_packet};
use crate::findings::{Breach, MOST_LOST_IN_A_ROW, Place, says};
use crate::machine::Observer;
use crate::measurements::{Extremes, Histogram};
use crate::parts::{Hiatus, Limit, Ring, RoundTimer, Streak, has_room_for_frame, note_misplaced};
use crate::time::Elapsed;

/// The outages that are listed one by one.
const MAX_OUTAGES: usize = 256;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Node {
    pub dead_since: i64,
    /// The start of its first packet since then.
    pub heard_again: Option<i64>,
    /// It sent ahead of its turn in this cycle, so the turn may pass it by.
    pub sent_early: bool,
    /// The cycles in which the ring went on without it and did not wait.
    skipped: Streak,
}

/// What a packet's own gap says about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Reading {
    /// It is out of turn.
    Early,
    /// It is in turn, and the capture lacks the packet before it.
    AfterLoss,
    /// It is in turn, and the nodes that it passed over are dead.
    AfterDeaths,
}

/// The last packet, if it passed over living nodes or was out of turn. The next one tells what the ring made of it.
#[derive(Clone, Debug)]
pub(super) struct Jump {
    /// The turn before it, and its sender's place.
    from: usize,
    to: usize,
    at: Place,
    /// The silence before it, and when that began.
    gap: i64,
    since: i64,
    /// The living nodes between the two.
    passed: Vec<usize>,
    reading: Reading,
    /// The gap before it could hold the packet of the one node that it passed over.
    follows_room: bool,
}

/// A node that came back, and after how long.
#[derive(Clone)]
pub(super) struct Outage {
    pub node: u32,
    pub length: i64,
}

#[derive(Clone)]
pub(crate) struct Itp {
    pub(super) settings: Settings,
    /// Whether a gap shows how many places were passed over. If not, only the sequence is judged.
    pub(super) can_time: bool,
    pub(super) ring: Ring<Node>,
    pub(super) is_in_step: bool,
    /// The place of the last packet in turn.
    pub(super) turn: usize,
    pub(super) jump: Option<Box<Jump>>,
    pub(super) hiatus: Hiatus,
    pub(super) cycles: RoundTimer,
    pub(super) gaps: Histogram,
    pub(super) soundoffs: Extremes,
    /// The start of the last packet, if it was a soundoff.
    pub(super) soundoff_start: Option<i64>,
    pub(super) outages: Vec<Outage>,
    pub(super) outage_lengths: Histogram,
    pub(super) data_words: u64,
    pub(super) loads: Loads,
    pub(super) rejoin_limit: Limit,
    pub(super) last_end: i64,
    pub(super) latest: Limit,
    pub(super) earliest: Limit,
}

impl Itp {
    /// The shortest and longest gap after `from` that puts `to` in turn.
    pub(super) fn window(&self, from: usize, to: usize) -> (i64, i64) {
        let earliest = self.ring.distance(from, to) as i64 * self.settings.timeout_ns;
        (earliest, earliest + self.settings.timeout_ns)
    }

    fn fits(&self, from: usize, to: usize, observer: &Observer) -> bool {
        let (earliest, latest) = self.window(from, to);
        !observer.timing.shorter(observer.gap(), earliest) && !observer.timing.longer(observer.gap(), latest)
    }

    /// Judges the present packet, from the node at `place`.
    pub(super) fn judge_turn(&mut self, place: usize, observer: &mut Observer) {
        if self.ring[place].is_dead {
            self.ring[place].state.heard_again.get_or_insert(observer.start());
        }
        let follows_stray = self.jump.take().is_some_and(|jump| self.settle(&jump, place, observer));
        let gap = observer.gap();
        let (earliest, latest) = self.window(self.turn, place);
        if gap > latest {
            let packet = longest_packet(&self.settings.layout, &observer.timing.wire);
            self.ring.suspect_restart(self.turn, place, self.settings.timeout_ns, packet, observer);
        }
        let is_early = self.can_time && observer.timing.shorter(gap, earliest);
        if is_early || place != self.ring.next(self.turn) {
            self.pass_over(place, is_early, follows_stray, observer);
        } else {
            self.judge_gap(place, observer);
            self.accept(place, observer);
        }
    }

    fn judge_gap(&mut self, place: usize, observer: &mut Observer) {
        let gap = observer.gap();
        let (earliest, latest) = self.window(self.turn, place);
        self.gaps.record(gap - earliest);
        if earliest > 0 {
            self.earliest.is_under(gap, earliest, observer);
        } else if let Some(start) = self.soundoff_start {
            self.soundoffs.record(observer.start() - start);
        }
        self.ring[place].is_late =
            self.can_time && self.latest.judge_start(observer.start() - gap, latest, "sent", observer);
    }

    /// The packet passes over places, or came too early.
    fn pass_over(&mut self, place: usize, is_early: bool, follows_stray: bool, observer: &mut Observer) {
        self.ring[place].state.skipped = Streak::default();
        let from = self.turn;
        let mut passed = self.ring.living_between(from, place);
        let has_sent = |place: usize| self.ring[place].state.sent_early;
        passed.retain(|&place| !has_sent(place));
        // Around a swap, the waits for dead nodes may have been spent before the stray or after it.
        if passed.is_empty() && (follows_stray || self.ring.between(from, place).any(has_sent)) {
            return self.accept(place, observer);
        } else if passed.is_empty() && !is_early {
            self.judge_gap(place, observer);
            return self.accept(place, observer);
        }
        let wire = observer.timing.wire;
        let gap = observer.gap();
        let (earliest, latest) = self.window(from, place);
        let spare = gap - (earliest - self.settings.timeout_ns);
        let follows_room = passed.len() == 1
            && has_room_for_frame(
                spare,
                wire.bits_ns(self.settings.layout.packet_bits(0)),
                &self.gaps.extremes,
                observer,
            )
            && !observer.timing.longer(gap, latest + longest_packet(&self.settings.layout, &wire));
        let reading = if is_early {
            Reading::Early
        } else if follows_room && self.can_time && observer.timing.longer(gap, latest) {
            Reading::AfterLoss
        } else {
            Reading::AfterDeaths
        };
        let jump = Jump {
            from,
            to: place,
            at: observer.place(),
            gap,
            since: observer.start() - gap,
            passed,
            reading,
            follows_room,
        };
        match reading {
            Reading::Early => self.report_stray(&jump, observer),
            Reading::AfterLoss => self.accept(place, observer),
            Reading::AfterDeaths => {
                self.judge_gap(place, observer);
                for &silent in &jump.passed {
                    self.bury(silent, &jump, observer);
                }
                self.accept(place, observer);
            }
        }
        self.jump = Some(Box::new(jump));
    }

    /// Returns whether the last packet is taken for out of turn.
    #[cold]
    fn settle(&mut self, jump: &Jump, place: usize, observer: &mut Observer) -> bool {
        let follows_jump = if self.can_time {
            self.fits(jump.to, place, observer)
        } else {
            self.ring.living_between(jump.to, place).is_empty() && (jump.to != jump.from || jump.follows_room)
        };
        if jump.reading != Reading::Early {
            // Those that it passed over send as if it had not come.
            let is_stray = jump.passed.first() == Some(&place) && !follows_jump;
            if is_stray {
                self.take_back(jump, observer);
            } else if jump.reading == Reading::AfterLoss {
                self.ring.report_missing(&TIMEOUT, &jump.at, jump.passed[0], jump.to, observer);
            }
            return is_stray;
        }
        let has_moved_on =
            follows_jump && jump.to != place && (jump.follows_room || !self.fits(jump.from, place, observer));
        if has_moved_on {
            self.follow(jump, observer);
        }
        !has_moved_on
    }

    /// No packet will tell what the ring made of the last one, so its gap decides.
    pub(super) fn settle_by_gap(&mut self, observer: &mut Observer) {
        let Some(jump) = self.jump.take() else { return };
        if jump.follows_room && jump.reading != Reading::AfterDeaths {
            self.ring.report_missing(&TIMEOUT, &jump.at, jump.passed[0], jump.to, observer);
        }
    }

    /// The packet that counted as in turn was not.
    fn take_back(&mut self, jump: &Jump, observer: &mut Observer) {
        let mut parties = vec![self.ring[jump.to].subject];
        for &passed in &jump.passed {
            self.ring[passed].is_dead = false;
            parties.push(self.ring[passed].subject);
        }
        self.turn = jump.from;
        self.report_stray(jump, observer);
        note_misplaced(&jump.at, Breach::of(&ORDER).node(self.ring.node(jump.to)), parties, observer);
    }

    /// The ring has moved on from an early packet. A node that it skips more often than a recorder loses packets
    /// is dead, and so no longer explains why that packet is early.
    fn follow(&mut self, jump: &Jump, observer: &mut Observer) {
        self.ring[jump.to].is_dead = false;
        self.move_turn(jump.to, observer);
        for &passed in &jump.passed {
            if self.ring[passed].state.skipped.add(observer.round()) > MOST_LOST_IN_A_ROW {
                self.bury(passed, jump, observer);
            } else if jump.follows_room {
                self.ring.report_missing(&TIMEOUT, &jump.at, passed, jump.to, observer);
                // That explains this early packet, and no later one.
                observer.recovered(Breach::of(&ORDER).node(self.ring.node(jump.to)));
            }
        }
    }

    fn report_stray(&mut self, jump: &Jump, observer: &mut Observer) {
        self.ring[jump.to].state.sent_early = jump.to != jump.from;
        let due = self.ring.next_living(jump.from);
        let (earliest, latest) = self.window(jump.from, jump.to);
        let (from, until) = self.window(jump.from, due);
        observer.report_at(&jump.at, Breach::of(&ORDER).node(self.ring.node(jump.to)), |names| {
            let before = names.node(self.ring.node(jump.from));
            let words = if due == jump.to {
                says(format!("sent {} before its turn", Elapsed(earliest - jump.gap)))
            } else {
                says(format!("sent while it was {}'s turn", names.node(self.ring.node(due))))
            };
            let expected = format!("a gap of {} to {} after {before}", Elapsed(earliest), Elapsed(latest));
            words.versus(expected, format!("a gap of {}", Elapsed(jump.gap))).due_from(
                self.ring.node(due),
                jump.since + from,
                jump.since + until,
            )
        });
    }

    fn bury(&mut self, silent: usize, jump: &Jump, observer: &mut Observer) {
        let (from, until) = self.window(jump.from, silent);
        let (_, latest) = self.window(jump.from, jump.to);
        let due = jump.since + from;
        let node = &mut self.ring[silent];
        node.is_dead = true;
        // If the whole bus paused, that is no part of this node's outage.
        node.state.dead_since = due + (jump.gap - latest).max(0);
        node.state.heard_again = None;
        let breach = Breach::of(&TIMEOUT).about(node.subject);
        observer.report_at(&jump.at, breach, |names| {
            let instead = format!("{}'s instead", names.node(self.ring.node(jump.to)));
            says("fell silent")
                .versus(format!("its packet within {}", Elapsed(until)), instead)
                .due(due, jump.since + until)
        });
    }

    /// The packet counts as in turn.
    pub(super) fn accept(&mut self, place: usize, observer: &mut Observer) {
        self.move_turn(place, observer);
        if self.ring[place].is_dead {
            self.rejoin(place, observer);
        }
    }

    #[cold]
    fn rejoin(&mut self, place: usize, observer: &mut Observer) {
        let node = &mut self.ring[place];
        node.is_dead = false;
        let length = observer.start() - node.state.dead_since;
        let resync = node.state.heard_again.take().map_or(0, |first| observer.start() - first);
        self.outage_lengths.record(length);
        if self.outages.len() < MAX_OUTAGES {
            self.outages.push(Outage { node: self.ring.node(place), length });
        }
        self.judge_rejoin("come back", length, self.settings.max_outage_ns, observer);
        self.judge_rejoin("find its turn", resync, self.settings.max_resync_ns, observer);
        observer.blame(&REJOIN, |_| says(format!("is back after {}", Elapsed(length))));
    }

    fn judge_rejoin(&mut self, what: &str, time: i64, limit: Option<i64>, observer: &mut Observer) {
        let Some(limit) = limit else { return };
        if self.rejoin_limit.is_over(time, limit, observer) {
            observer.blame(&SLOW_REJOIN, |_| {
                says(format!("took {} to {what}", Elapsed(time)))
                    .versus(format!("at most {}", Elapsed(limit)), Elapsed(time).to_string())
            });
        }
    }

    fn move_turn(&mut self, to: usize, observer: &mut Observer) {
        if to <= self.turn {
            self.loads.lap(
                self.cycles.lap(observer),
                self.data_words,
                self.settings.layout.word_bits(),
                &observer.timing.wire,
            );
        }
        loop {
            self.turn = self.ring.next(self.turn);
            self.ring[self.turn].state.sent_early = false;
            if self.turn == to {
                break;
            }
        }
    }
}
