//! Whose turn it is: the gap before a packet must match the places that it passes over.

use buslint_decoder::itp::WORD_BITS;

use super::load::Loads;
use super::rules::{ORDER, REJOIN, SLOW_REJOIN, TIMEOUT};
use super::settings::{Settings, longest_packet};
use crate::findings::{Breach, Place, says};
use crate::machine::Observer;
use crate::measurements::{Extremes, Histogram};
use crate::parts::{Limit, Ring, RoundTimer, has_room_for_frame, note_misplaced};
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
}

/// The last packet, if it passed over living nodes or was out of turn. The next one tells what the ring made of it.
#[derive(Debug)]
pub(super) struct Jump {
    /// The turn before it, and its sender's place.
    from: usize,
    pub to: usize,
    pub at: Place,
    /// The living nodes between the two.
    pub passed: Vec<usize>,
    /// Whether it counted as in turn, so that they were taken for dead.
    pub is_accepted: bool,
    /// The gap before it could hold the packet of the one node that it passed over.
    pub follows_room: bool,
}

pub(crate) struct Itp {
    pub(super) settings: Settings,
    /// Whether a gap shows how many places were passed over. If not, only the sequence is judged.
    pub(super) can_time: bool,
    pub(super) ring: Ring<Node>,
    pub(super) is_in_step: bool,
    /// The place of the last packet in turn.
    pub(super) turn: usize,
    pub(super) jump: Option<Box<Jump>>,
    pub(super) cycles: RoundTimer,
    pub(super) gaps: Histogram,
    pub(super) soundoffs: Extremes,
    /// The start of the last packet, if it was a soundoff.
    pub(super) soundoff_start: Option<i64>,
    /// Each node that came back, and after how long.
    pub(super) outages: Vec<(u32, i64)>,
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
        let (gap, (earliest, _)) = (observer.gap(), self.window(self.turn, place));
        if gap > self.settings.timeout_ns {
            let packet = longest_packet(&self.settings.layout, &observer.timing.wire);
            self.ring.suspect_restart((self.turn, place), self.settings.timeout_ns, packet, observer);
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
        let (gap, (earliest, latest)) = (observer.gap(), self.window(self.turn, place));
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
        let (from, mut passed) = (self.turn, self.ring.living_between(self.turn, place));
        let has_sent = |place: usize| self.ring[place].state.sent_early;
        passed.retain(|&place| !has_sent(place));
        // Around a swap, the waits for dead nodes may have been spent before the stray or after it.
        if passed.is_empty() && (follows_stray || self.ring.between(from, place).any(has_sent)) {
            return self.accept(place, observer);
        } else if passed.is_empty() && !is_early {
            self.judge_gap(place, observer);
            return self.accept(place, observer);
        }
        let (wire, (earliest, latest)) = (observer.timing.wire, self.window(from, place));
        let spare = observer.gap() - (earliest - self.settings.timeout_ns);
        let has_room = passed.len() == 1
            && has_room_for_frame(spare, wire.bits_ns(2 * WORD_BITS), &self.gaps.extremes, observer)
            && !observer.timing.longer(observer.gap(), latest + longest_packet(&self.settings.layout, &wire));
        let at = observer.place();
        if is_early {
            self.report_stray(&at, place, observer.gap(), observer);
            self.ring[place].state.sent_early = place != from;
        } else if has_room && self.can_time && observer.timing.longer(observer.gap(), latest) {
            self.report_missing(&at, passed[0], place, observer);
            self.accept(place, observer);
        } else {
            self.judge_gap(place, observer);
            passed.iter().for_each(|&silent| self.bury(silent, place, observer));
            self.accept(place, observer);
        }
        self.jump = Some(Box::new(Jump {
            from,
            to: place,
            at,
            passed,
            is_accepted: !is_early,
            follows_room: has_room,
        }));
    }

    /// Returns whether the last packet is taken for out of turn.
    #[cold]
    fn settle(&mut self, jump: &Jump, place: usize, observer: &mut Observer) -> bool {
        let follows_jump = match self.can_time {
            true => self.fits(jump.to, place, observer),
            false => {
                self.ring.living_between(jump.to, place).is_empty()
                    && (jump.to != jump.from || jump.follows_room)
            }
        };
        if jump.is_accepted {
            // Those that it passed over send as if it had not come.
            let is_stray = jump.passed.first() == Some(&place) && !follows_jump;
            if is_stray {
                jump.passed.iter().for_each(|&passed| self.ring[passed].is_dead = false);
                (self.turn, self.ring[jump.to].state.sent_early) = (jump.from, jump.to != jump.from);
                let gap =
                    jump.at.context.windows(2).last().map_or(0, |pair| pair[1].start_ns - pair[0].end_ns);
                self.report_stray(&jump.at, jump.to, gap, observer);
                let parties = jump.passed.iter().chain([&jump.to]).map(|&place| self.ring[place].subject);
                note_misplaced(&jump.at, Breach::of(&ORDER).node(self.ring.node(jump.to)), parties, observer);
            }
            return is_stray;
        }
        let has_moved_on =
            follows_jump && jump.to != place && (jump.follows_room || !self.fits(jump.from, place, observer));
        if has_moved_on {
            self.ring[jump.to].is_dead = false;
            self.move_turn(jump.to, observer);
            if jump.follows_room {
                self.report_missing(&jump.at, jump.passed[0], jump.to, observer);
            }
        }
        !has_moved_on
    }

    fn report_stray(&self, at: &Place, place: usize, gap: i64, observer: &mut Observer) {
        let (due, (earliest, latest)) = (self.ring.next_living(self.turn), self.window(self.turn, place));
        let (since, (from, until)) =
            (at.context.last().map_or(0, |mark| mark.start_ns) - gap, self.window(self.turn, due));
        let breach = Breach::of(&ORDER).node(self.ring.node(place));
        observer.report_at(at, breach, |names| {
            let before = names.node(self.ring.node(self.turn));
            let words = match due == place {
                true => says(format!("sent {} before its turn", Elapsed(earliest - gap))),
                false => says(format!("sent while it was {}'s turn", names.node(self.ring.node(due)))),
            };
            let expected = format!("a gap of {} to {} after {before}", Elapsed(earliest), Elapsed(latest));
            words.versus(expected, format!("a gap of {}", Elapsed(gap))).due_from(
                self.ring.node(due),
                since + from,
                since + until,
            )
        });
    }

    /// The packet at `at` followed one of `missing` that the ring heard and the capture lacks.
    pub(super) fn report_missing(
        &self,
        at: &Place,
        missing: usize,
        successor: usize,
        observer: &mut Observer,
    ) {
        let (missing, successor) = (self.ring[missing].subject, self.ring[successor].subject);
        let breach = Breach::of(&TIMEOUT).about(missing).loss(true);
        observer.report_at(at, breach, |names| {
            says(format!("has a packet missing; {} went on as if it had come", names.of(successor)))
        });
        note_misplaced(at, breach, [missing, successor], observer);
    }

    fn bury(&mut self, silent: usize, successor: usize, observer: &mut Observer) {
        let (since, (from, until)) = (observer.start() - observer.gap(), self.window(self.turn, silent));
        (self.ring[silent].is_dead, self.ring[silent].state.dead_since) = (true, since + from);
        self.ring[silent].state.heard_again = None;
        observer.report(Breach::of(&TIMEOUT).node(self.ring.node(silent)), |names| {
            let instead = format!("{}'s instead", names.node(self.ring.node(successor)));
            says("fell silent")
                .versus(format!("its packet within {}", Elapsed(until)), instead)
                .due(since + from, since + until)
        });
    }

    /// The packet counts as in turn.
    pub(super) fn accept(&mut self, place: usize, observer: &mut Observer) {
        self.move_turn(place, observer);
        if std::mem::take(&mut self.ring[place].is_dead) {
            let length = observer.start() - self.ring[place].state.dead_since;
            self.outage_lengths.record(length);
            self.outages
                .extend((self.outages.len() < MAX_OUTAGES).then_some((self.ring.node(place), length)));
            let resync =
                self.ring[place].state.heard_again.take().map_or(0, |first| observer.start() - first);
            let Settings { max_outage_ns, max_resync_ns, .. } = self.settings;
            for (what, time, limit) in
                [("come back", length, max_outage_ns), ("find its turn", resync, max_resync_ns)]
            {
                if let Some(limit) = limit.filter(|&limit| self.rejoin_limit.is_over(time, limit, observer)) {
                    observer.blame(&SLOW_REJOIN, |_| {
                        says(format!("took {} to {what}", Elapsed(time)))
                            .versus(format!("at most {}", Elapsed(limit)), Elapsed(time).to_string())
                    });
                }
            }
            observer.blame(&REJOIN, |_| says(format!("is back after {}", Elapsed(length))));
        }
    }

    fn move_turn(&mut self, to: usize, observer: &mut Observer) {
        if to <= self.turn {
            self.loads.lap(self.cycles.lap(observer), self.data_words, &observer.timing.wire);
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
