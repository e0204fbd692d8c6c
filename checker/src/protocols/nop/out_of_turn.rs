//! Frames that are not simply the due node's: takeovers, strays, and what follows them.

use buslint_decoder::carrier::ethernet_bits;
use buslint_decoder::nop::{Kind, Message};

use super::rules::{ABSENT, BABBLE, EARLY_TIMEOUT, ORDER, TIMEOUT};
use super::state::{Nop, Stray, Takeover, Turn};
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
        let is_over = |it: &mut Box<Takeover>| {
            is_timeout || it.silent == place || observer.round() > it.at.moment.round + 2
        };
        if let Some(takeover) = self.takeover.take_if(is_over).filter(|it| it.silent == place && !is_timeout)
        {
            self.reread_takeover(&takeover, observer);
        }
        if let Some(stray) = self.stray.take() {
            self.originals.forget_last();
            turn = self.settle(&stray, turn, place, message, observer);
        }
        let (passed, gap) = (self.ring.living_between(turn.place, place), observer.start() - turn.end);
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
            let is_undecided = !is_unprovoked && passed.iter().all(|&place| !self.ring[place].state.heard);
            let at = observer.place();
            if is_unprovoked {
                self.count_stray(place, observer);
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
            self.suspend(suspect.as_slice(), observer, |names| {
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
        let (gap, timeout) = (observer.start() - turn.end, self.settings.timeout_ns);
        if let (&[silent], false) = (silent, message.kind == Kind::Timeout) {
            self.takeover = Some(Box::new(Takeover {
                silent,
                successor: place,
                at: observer.place(),
                repeated: message.repeat.map_or(0, <[u8]>::len),
            }));
        }
        self.suspend(silent, observer, |names| {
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
            return self.report_missing((at, repeated), silent, successor, observer);
        }
        let (due, sender) = (&self.ring[silent], &self.ring[successor]);
        let breach = Breach::of(&ORDER).about(sender.subject);
        observer.report_at(at, breach, |names| {
            says(format!("sent while it was {}'s turn", names.of(due.subject)))
        });
        note_misplaced(at, breach, [due.subject, sender.subject], observer);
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
        let (at, sender) = (&stray.at, stray.turn.place);
        let passed_by_stray = self.ring.living_between(turn.place, sender);
        let (from_turn, from_stray) =
            (self.ring.living_between(turn.place, place), self.ring.living_between(sender, place));
        if stray.is_undecided
            && passed_by_stray.contains(&place)
            && !(stray.follows_room && from_stray.is_empty())
        {
            self.report_stray(at, turn, sender, observer);
            return turn;
        } else if stray.is_undecided {
            passed_by_stray.iter().for_each(|&absent| self.report_absent(at, absent, turn, observer));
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
            self.suspend(suspect.as_slice(), observer, |names| {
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
            let node = &mut self.ring[passed];
            // Counted as of the round in which its turn was.
            let round = observer.round() + u64::from(passed <= turn.place);
            let was_passed_before =
                node.state.passed_over_in.replace(round).is_some_and(|earlier| earlier + 1 == round);
            node.is_dead = !node.state.sent_early && was_passed_before;
            self.originals.forget(passed);
        }
        if let (&[missing], true) = (&passed_by_stray[..], stray.follows_room) {
            self.excuse_stray(sender);
            self.report_missing((at, stray.repeated), missing, sender, observer);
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

    /// The ring has moved on from the stray.
    fn follow(&mut self, stray: &Stray, observer: &mut Observer) -> Turn {
        self.ring[stray.turn.place].is_dead = false;
        self.originals.forget(stray.turn.place);
        self.move_turn(stray.turn, observer);
        stray.turn
    }

    /// Returns how many strays the node has sent without a whole round's pause.
    fn count_stray(&mut self, place: usize, observer: &Observer) -> u32 {
        let (count, round) = &mut self.ring[place].state.strays;
        *count = if observer.round() > *round + 1 { 1 } else { count.saturating_add(1) };
        *round = observer.round();
        *count
    }

    /// Its last stray was a swap or followed a missing frame, which is no babbling.
    fn excuse_stray(&mut self, place: usize) {
        let (count, _) = &mut self.ring[place].state.strays;
        *count = count.saturating_sub(1);
    }

    fn report_stray(&mut self, at: &Place, turn: Turn, place: usize, observer: &mut Observer) {
        let (strays, limit, timeout) =
            (self.count_stray(place, observer), self.settings.babble_limit, self.settings.timeout_ns);
        let (sender, due) = (self.ring.node(place), self.ring.node(self.ring.next_living(turn.place)));
        if strays > limit && self.settings.babble_shutdown {
            self.shutdown.get_or_insert((sender, observer.round()));
        }

        let breach = Breach::of(if strays > limit { &BABBLE } else { &ORDER }).node(sender);
        observer.report_at(at, breach, |names| match strays > limit {
            true => says("is babbling").versus(
                format!("at most {limit} frames out of turn"),
                format!("{strays}, with no clean round between"),
            ),
            false => {
                let (name, before) = (names.node(due), names.node(self.ring.node(turn.place)));
                says(format!("sent while it was {name}'s turn"))
                    .versus(format!("{name}, within {} of {before}", Elapsed(timeout)), names.node(sender))
                    .due_from(due, turn.end, turn.end + timeout)
            }
        });
    }

    /// The frame at `at`, which repeats so many bytes, followed one of `missing` that the ring heard and the capture lacks.
    pub(super) fn report_missing(
        &mut self,
        (at, repeated): (&Place, usize),
        missing: usize,
        successor: usize,
        observer: &mut Observer,
    ) {
        let (missing, successor) = (self.ring[missing].subject, self.ring[successor].subject);
        self.recoveries.lose(missing, (at.moment.frame, repeated), self.originals.mode);
        let breach = Breach::of(&TIMEOUT).about(missing).loss(true);
        observer.report_at(at, breach, |names| {
            says(format!("has a frame missing; {} went on as if it had come", names.of(successor)))
        });
        note_misplaced(at, breach, [missing, successor], observer);
    }

    fn report_absent(&mut self, at: &Place, place: usize, turn: Turn, observer: &mut Observer) {
        self.ring[place].is_dead = true;
        observer.report_at(at, Breach::of(&ABSENT).node(self.ring.node(place)), |names| {
            says("is not on the bus: the others pass over it without waiting")
                .versus(format!("its frame after {}", names.node(self.ring.node(turn.place))), "none from it")
                .due(turn.end, turn.end + self.settings.timeout_ns)
        });
    }
}
