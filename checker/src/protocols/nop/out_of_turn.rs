//! Frames that are not simply the due node's: takeovers, strays, and what follows them.

use buslint_decoder::carrier::ethernet_bits;
use buslint_decoder::nop::{Kind, Message};

use super::rules::{ABSENT, BABBLE, EARLY_TIMEOUT, ORDER, TIMEOUT};
use super::state::{Membership, Nop, Shutdown, Stray, Takeover, Turn};
use crate::findings::{Breach, Place, Sequel, says};
use crate::machine::Observer;
use crate::measurements::Extremes;
use crate::parts::{has_room_for_frame, note_misplaced};
use crate::time::Elapsed;

/// A guessed timeout is at most this many times the true one.
const GUESS_FACTOR: i64 = 4;

impl Nop {
    #[cold]
    pub(super) fn out_of_turn(
        &mut self,
        mut turn: Turn,
        place: usize,
        message: &Message<'_>,
        observer: &mut Observer,
    ) {
        let is_timeout = message.kind == Kind::Timeout;
        if let Some(takeover) = self.takeover.take()
            && !is_timeout
        {
            if takeover.silent == place {
                self.reread_takeover(&takeover, observer);
            } else if observer.round() <= takeover.at.moment.round + 2 {
                self.takeover = Some(takeover);
            }
        }
        if let Some(stray) = self.stray.take() {
            self.originals.forget_last();
            turn = self.settle(&stray, turn, place, message, observer);
            if self.ring[place].state.membership == Membership::Ignored {
                return self.ignore(observer);
            }
        }
        let passed = self.ring.living_between(turn.place, place);
        let gap = observer.start() - turn.end;
        let is_unprovoked = is_timeout && self.suspension.owed == 0;
        let has_waited = self.has_waited(gap, passed.len(), is_timeout, observer);
        let have_swapped =
            passed.iter().all(|&place| self.ring[place].state.sent_early) && !(is_timeout && has_waited);

        if (passed.is_empty() || have_swapped) && (has_waited || !is_unprovoked) {
            for &swapped in &passed {
                self.excuse_stray(swapped);
                self.originals.forget(swapped);
            }
            if is_timeout && has_waited && self.accuses(place, message, observer) {
                return self.accept(place, message, observer);
            }
            self.in_turn(turn, place, message, observer);
        } else if has_waited {
            self.take_over(turn, &passed, place, message, observer);
        } else {
            let is_undecided = !is_unprovoked && passed.iter().all(|&place| self.may_be_skipped(place));
            let at = observer.place();
            if is_unprovoked {
                self.ring[place].state.strays.add(observer.round());
                let wait = Elapsed(self.settings.timeouts_for(passed.len()) * self.least_timeout());
                observer.blame(&EARLY_TIMEOUT, |names| {
                    says(format!(
                        "declared {} silent before any timeout had run out",
                        names.node(message.suspect)
                    ))
                    .versus(format!("a gap of at least {wait}"), format!("a gap of {}", Elapsed(gap)))
                });
            } else if !is_undecided {
                self.report_stray(&at, turn, place, observer);
            }
            self.ring[place].state.sent_early = place != turn.place && !passed.is_empty();
            let usual = Extremes::of_all(self.ring.iter().map(|node| &node.state.gaps.extremes));
            let shortest_frame = observer.timing.wire.bits_ns(ethernet_bits(0));
            self.stray = Some(Box::new(Stray {
                turn: Turn { place, end: observer.end() },
                at,
                suspect: is_timeout.then_some(message.suspect),
                is_undecided,
                repeated: message.repeat.map_or(0, <[u8]>::len),
                follows_room: passed.len() == 1
                    && !is_unprovoked
                    && (has_room_for_frame(observer.gap(), shortest_frame, &usual, observer)
                        || place != turn.place && self.originals.follows_unseen(message)),
            }));
        }
    }

    /// Whether the others may be right not to wait for a node.
    fn may_be_skipped(&self, place: usize) -> bool {
        let node = &self.ring[place].state;
        !node.heard || node.membership != Membership::Member
    }

    fn least_timeout(&self) -> i64 {
        self.settings.timeout_ns / if self.settings.is_timeout_guessed { GUESS_FACTOR } else { 1 }
    }

    fn has_waited(&self, gap: i64, silent: usize, is_timeout_frame: bool, observer: &Observer) -> bool {
        !observer.timing.shorter(gap, self.settings.timeouts_for(silent) * self.least_timeout())
            && (self.can_time || is_timeout_frame)
    }

    /// A timeout frame from the due node after a whole timeout says that the others missed its suspect.
    fn accuses(&mut self, place: usize, message: &Message<'_>, observer: &mut Observer) -> bool {
        let suspect = self.ring.place(message.suspect).filter(|&suspect| suspect != place);
        let is_news =
            self.suspension.owed == 0 || (self.can_time && suspect.is_some_and(|it| !self.ring[it].is_dead));
        if is_news {
            self.suspend(suspect.as_slice(), message, observer, |names| {
                says(format!("was declared silent by {}", names.node(message.sender)))
            });
        }
        is_news
    }

    /// The sender has waited out one timeout for each of the `silent` nodes.
    fn take_over(
        &mut self,
        turn: Turn,
        silent: &[usize],
        place: usize,
        message: &Message<'_>,
        observer: &mut Observer,
    ) {
        let gap = observer.start() - turn.end;
        let timeout = self.settings.timeout_ns;
        if let &[silent] = silent
            && message.kind != Kind::Timeout
        {
            self.takeover = Some(Box::new(Takeover {
                silent,
                successor: place,
                at: observer.place(),
                repeated: message.repeat.map_or(0, <[u8]>::len),
            }));
        }
        self.suspend(silent, message, observer, |names| {
            says(format!("fell silent, and {} took over", names.node(message.sender)))
                .versus(
                    format!("its frame within {}", Elapsed(timeout)),
                    format!("nothing for {}", Elapsed(gap)),
                )
                .due(turn.end, turn.end + timeout)
        });
        if !self.settings.is_timeout_guessed {
            self.takeover_limit.judge_start(
                turn.end,
                (self.settings.timeouts_for(silent.len()) + 1) * timeout,
                "took over",
                observer,
            );
        }
        self.accept(place, message, observer);
    }

    /// The node that seemed to have died sends, and nobody has confirmed its death.
    fn reread_takeover(
        &mut self,
        &Takeover { silent, successor, ref at, repeated }: &Takeover,
        observer: &mut Observer,
    ) {
        self.ring[silent].is_dead = false;
        self.end_suspension();
        if self.last_place != successor || self.ring.next_living(successor) == silent {
            return self.report_missing(at, repeated, silent, successor, observer);
        }
        let due = &self.ring[silent];
        let sender = &self.ring[successor];
        let breach = Breach::of(&ORDER).about(sender.subject);
        observer.report_at(at, breach, |names| {
            says(format!("sent while it was {}'s turn", names.of(due.subject)))
        });
        note_misplaced(at, breach, [due.subject, sender.subject], observer);
    }

    /// No frame will tell what the ring made of the last ones, so their gaps decide.
    pub(super) fn settle_at_end(&mut self, observer: &mut Observer) {
        let Some(turn) = self.turn else { return };
        // The node that seemed to have died has had no turn in which to show that it has not.
        if let Some(takeover) = self.takeover.take()
            && observer.frames() - takeover.at.moment.index < self.ring.len() as u64
        {
            let silent = self.ring[takeover.silent].subject;
            let parties = [silent, self.ring[takeover.successor].subject];
            note_misplaced(&takeover.at, Breach::of(&TIMEOUT).about(silent), parties, observer);
        }
        let Some(stray) = self.stray.take() else { return };
        for passed in self.ring.living_between(turn.place, stray.turn.place) {
            if stray.follows_room {
                self.report_missing(&stray.at, stray.repeated, passed, stray.turn.place, observer);
            } else if stray.is_undecided {
                self.report_skipped(&stray, passed, turn, observer);
            }
        }
    }

    /// Decides what the stray was, and returns the turn that the present frame is counted from.
    fn settle(
        &mut self,
        stray: &Stray,
        turn: Turn,
        place: usize,
        message: &Message<'_>,
        observer: &mut Observer,
    ) -> Turn {
        let sender = stray.turn.place;
        let passed_by_stray = self.ring.living_between(turn.place, sender);
        let from_turn = self.ring.living_between(turn.place, place);
        let from_stray = self.ring.living_between(sender, place);
        if stray.is_undecided {
            let has_swapped =
                passed_by_stray.contains(&place) && !(stray.follows_room && from_stray.is_empty());
            if has_swapped && self.ring[place].state.membership == Membership::Member {
                self.report_stray(&stray.at, turn, sender, observer);
                return turn;
            }
            for &passed in &passed_by_stray {
                if has_swapped && passed == place {
                    self.ring[place].is_dead = true;
                    self.ring[place].state.membership = Membership::Ignored;
                } else {
                    self.report_skipped(stray, passed, turn, observer);
                }
            }
            return self.follow(stray, observer);
        }

        let is_timeout = message.kind == Kind::Timeout;
        if from_stray.is_empty()
            && is_timeout
            && self.suspension.owed == 0
            && stray.suspect == Some(message.suspect)
        {
            let suspect =
                self.ring.place(message.suspect).filter(|&suspect| suspect != place && suspect != sender);
            let accuser = self.ring.node(sender);
            self.suspend(suspect.as_slice(), message, observer, |names| {
                says(format!(
                    "was declared silent by {} and {}",
                    names.node(accuser),
                    names.node(message.sender)
                ))
            });
            // Those passed over will confirm it when their turn comes.
            self.last_place = if sender == 0 { self.ring.len() } else { sender } - 1;
            return self.follow(stray, observer);
        }

        let fits = |passed: &[usize], from: Turn| {
            passed.is_empty()
                || is_timeout && self.has_waited(observer.start() - from.end, passed.len(), true, observer)
        };
        if !fits(&from_stray, stray.turn) || (fits(&from_turn, turn) && !stray.follows_room) {
            return turn;
        }
        for &passed in &passed_by_stray {
            self.skip(passed, turn, observer);
        }
        // A ring that leaps may have started afresh, with no messages to repeat.
        if passed_by_stray.len() > 1 {
            self.originals.forget_all();
        }
        if let &[missing] = &passed_by_stray[..]
            && stray.follows_room
        {
            self.excuse_stray(sender);
            self.report_missing(&stray.at, stray.repeated, missing, sender, observer);
            // That explains this stray, and no later one.
            observer.recovered(Breach::of(&ORDER).node(self.ring.node(sender)));
        } else if passed_by_stray.len() == 1 {
            let sequel = Sequel {
                words: ", unless the capture lacks that frame".into(),
                is_loss: true,
                back_at: None,
            };
            observer.sequel(Breach::of(&ORDER).node(self.ring.node(sender)), sequel);
        }
        self.follow(stray, observer)
    }

    /// The ring went on from `turn` without a node. If it did so in the last round too, the node is dead.
    fn skip(&mut self, place: usize, turn: Turn, observer: &Observer) {
        let node = &mut self.ring[place];
        // Counted as of the round in which its turn was.
        let rounds = node.state.skipped.add(observer.round() + u64::from(place <= turn.place));
        node.is_dead = rounds > 1 && !node.state.sent_early;
        self.originals.forget(place);
    }

    /// The ring has moved on from the stray.
    fn follow(&mut self, stray: &Stray, observer: &mut Observer) -> Turn {
        self.ring[stray.turn.place].is_dead = false;
        self.originals.forget(stray.turn.place);
        self.move_turn(stray.turn, observer);
        stray.turn
    }

    /// Its last stray was a swap or followed a missing frame, which is no babbling.
    fn excuse_stray(&mut self, place: usize) {
        let strays = &mut self.ring[place].state.strays;
        strays.count = strays.count.saturating_sub(1);
    }

    fn report_stray(&mut self, at: &Place, turn: Turn, place: usize, observer: &mut Observer) {
        let strays = self.ring[place].state.strays.add(observer.round());
        let sender = self.ring.node(place);
        let limit = self.settings.babble_limit;
        if strays > u64::from(limit) {
            if self.settings.babble_shutdown {
                self.shutdown.get_or_insert(Shutdown { babbler: sender, round: observer.round() });
            }
            return observer.report_at(at, Breach::of(&BABBLE).node(sender), |_| {
                says("is babbling").versus(
                    format!("at most {limit} frames out of turn"),
                    format!("{strays}, with no clean round between"),
                )
            });
        }
        let due = self.ring.node(self.ring.next_living(turn.place));
        let timeout = self.settings.timeout_ns;
        observer.report_at(at, Breach::of(&ORDER).node(sender), |names| {
            let name = names.node(due);
            let before = names.node(self.ring.node(turn.place));
            says(format!("sent while it was {name}'s turn"))
                .versus(format!("{name}, within {} of {before}", Elapsed(timeout)), names.node(sender))
                .due_from(due, turn.end, turn.end + timeout)
        });
    }

    /// The frame at `at`, which repeats so many bytes, followed one of `missing` that the capture lacks.
    fn report_missing(
        &mut self,
        at: &Place,
        repeated: usize,
        missing: usize,
        successor: usize,
        observer: &mut Observer,
    ) {
        self.recoveries.lose(self.ring[missing].subject, at.moment.frame, repeated, self.originals.mode);
        self.ring.report_missing(&TIMEOUT, at, missing, successor, observer);
    }

    /// The stray passed over a node that [may be skipped](Self::may_be_skipped), and that node did not send next.
    fn report_skipped(&mut self, stray: &Stray, place: usize, turn: Turn, observer: &mut Observer) {
        if self.ring[place].state.heard {
            self.skip(place, turn, observer);
            return self.report_missing(&stray.at, stray.repeated, place, stray.turn.place, observer);
        }
        self.ring[place].is_dead = true;
        self.ring[place].state.membership = Membership::Removed;
        observer.report_at(&stray.at, Breach::of(&ABSENT).node(self.ring.node(place)), |names| {
            says("is not on the bus: the others pass over it without waiting")
                .versus(format!("its frame after {}", names.node(self.ring.node(turn.place))), "none from it")
                .due(turn.end, turn.end + self.settings.timeout_ns)
        });
    }
}
