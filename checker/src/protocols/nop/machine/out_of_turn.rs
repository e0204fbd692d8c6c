//! Frames that are not simply the due node's: takeovers, strays, and what follows a stray.

use buslint_decoder::nop::{Kind, Message};

use super::super::rules::{ABSENT, BABBLE, EARLY_TIMEOUT, ORDER};
use super::{Nop, Turn};
use crate::ledger::{Details, Fault, Place};
use crate::observer::Context;
use crate::{Elapsed, Subject};

/// The last frame, if it was out of turn. Only the next one tells what the ring made of it.
#[derive(Debug)]
pub(super) struct Stray {
    turn: Turn,
    /// Set if it was a timeout frame.
    suspect: Option<u32>,
    /// Set while it is unreported, because it passed over only nodes that may have been dead all along.
    undecided: Option<Place>,
}

impl Nop {
    pub(super) fn unusual(
        &mut self,
        mut turn: Turn,
        place: usize,
        message: &Message<'_>,
        cx: &mut Context<'_>,
    ) {
        if let Some(stray) = self.stray.take() {
            self.originals.forget_last();
            turn = self.settle(stray, turn, place, message, cx);
        }
        let (passed, gap) = (self.living_between(turn.place, place), cx.start() - turn.end);
        let is_timeout = message.kind == Kind::Timeout;
        let is_unprovoked = is_timeout && self.suspension.owed == 0;
        let has_waited = self.has_waited(gap, passed.len().max(1), is_timeout);
        let have_swapped =
            passed.iter().all(|&place| self.nodes[place].sent_early) && !(is_timeout && has_waited);

        if (passed.is_empty() || have_swapped) && (has_waited || !is_unprovoked) {
            for &swapped in &passed {
                self.nodes[swapped].strays = self.nodes[swapped].strays.saturating_sub(1);
                self.originals.forget(swapped);
            }
            self.in_turn(turn, place, message, cx);
        } else if has_waited {
            self.take_over(turn, &passed, place, message, cx);
        } else {
            let may_be_absent = !is_unprovoked && passed.iter().all(|&place| !self.nodes[place].heard);
            let here = cx.place();
            if is_unprovoked {
                self.count_stray(place, cx);
                self.report_early_timeout(message, gap, passed.len().max(1), cx);
            } else if !may_be_absent {
                self.report_stray(&here, turn, place, cx);
            }
            self.nodes[place].sent_early = place != turn.place && !passed.is_empty();
            let (suspect, undecided) = (is_timeout.then_some(message.suspect), may_be_absent.then_some(here));
            self.stray = Some(Stray { turn: Turn { place, end: cx.end() }, suspect, undecided });
        }
    }

    fn has_waited(&self, gap: i64, timeouts: usize, is_timeout_frame: bool) -> bool {
        !self.timing.shorter(gap, timeouts as i64 * self.timeout) && (self.has_fine_clock || is_timeout_frame)
    }

    /// Decides what the stray was, and returns the turn that the present frame is counted from.
    fn settle(
        &mut self,
        stray: Stray,
        turn: Turn,
        place: usize,
        message: &Message<'_>,
        cx: &mut Context<'_>,
    ) -> Turn {
        let passed_by_stray = self.living_between(turn.place, stray.turn.place);
        if let Some(stray_frame) = &stray.undecided {
            if passed_by_stray.contains(&place) {
                self.report_stray(stray_frame, turn, stray.turn.place, cx);
                return turn;
            }
            passed_by_stray.iter().for_each(|&absent| self.report_absent(stray_frame, absent, turn, cx));
            return self.follow(&stray, cx);
        }

        let is_timeout = message.kind == Kind::Timeout;
        let (from_turn, from_stray) =
            (self.living_between(turn.place, place), self.living_between(stray.turn.place, place));
        if from_stray.is_empty()
            && is_timeout
            && self.suspension.owed == 0
            && stray.suspect == Some(message.suspect)
        {
            let suspect = self
                .ring
                .place(message.suspect)
                .filter(|&suspect| suspect != place && suspect != stray.turn.place);
            let accuser = self.ring.node(stray.turn.place);
            self.suspend(suspect.as_slice(), cx, |names, node| {
                let (accuser, seconder) = (names.node(accuser), names.node(message.sender));
                Details::new(format!("{} was declared silent by {accuser} and {seconder}", names.node(node)))
            });
            // Those passed over will confirm it when their turn comes.
            self.last_place = if stray.turn.place == 0 { self.ring.len() } else { stray.turn.place } - 1;
            return self.follow(&stray, cx);
        }

        let takes_over = |passed: &[usize], from: Turn| {
            is_timeout && self.has_waited(cx.start() - from.end, passed.len(), true)
        };
        let fits_turn = from_turn.is_empty() || takes_over(&from_turn, turn);
        if fits_turn || !(from_stray.is_empty() || takes_over(&from_stray, stray.turn)) {
            return turn;
        }
        for passed in passed_by_stray {
            let node = &mut self.nodes[passed];
            // Counted as of the round in which its turn was.
            let round = cx.round() + u64::from(passed <= turn.place);
            node.dead = !node.sent_early
                && node.passed_over_in.replace(round).is_some_and(|earlier| earlier + 1 == round);
        }
        self.follow(&stray, cx)
    }

    /// The ring has moved on from the stray.
    fn follow(&mut self, stray: &Stray, cx: &mut Context<'_>) -> Turn {
        self.revive(stray.turn.place, stray.undecided.is_none(), cx);
        self.originals.forget(stray.turn.place);
        self.move_turn(stray.turn, cx);
        stray.turn
    }

    /// Returns how many strays the node has sent without a whole round's pause.
    fn count_stray(&mut self, place: usize, cx: &Context<'_>) -> u32 {
        let node = &mut self.nodes[place];
        let earlier = if cx.round() > node.last_stray_round + 1 { 0 } else { node.strays };
        (node.strays, node.last_stray_round) = (earlier.saturating_add(1), cx.round());
        node.strays
    }

    fn report_stray(&mut self, at: &Place, turn: Turn, place: usize, cx: &mut Context<'_>) {
        let (strays, limit) = (self.count_stray(place, cx), self.babble_limit);
        let (sender, due) = (self.ring.node(place), self.ring.node(self.due_after(turn.place)));
        if strays > limit {
            return cx.report_at(at, Fault::of(&BABBLE).node(sender), |names| {
                Details::new(format!("{} is babbling", names.node(sender))).versus(
                    format!("at most {limit} frames out of turn"),
                    format!("{strays}, with no clean round between"),
                )
            });
        }
        cx.report_at(at, Fault::of(&ORDER).node(sender), |names| {
            let (sender_name, due_name, before) =
                (names.node(sender), names.node(due), names.node(self.ring.node(turn.place)));
            Details::new(format!("{sender_name} sent while it was {due_name}'s turn"))
                .versus(format!("{due_name}, within {} of {before}", Elapsed(self.timeout)), sender_name)
                .due(Subject::Node(due), turn.end, turn.end + self.timeout)
        });
    }

    fn report_early_timeout(&self, message: &Message<'_>, gap: i64, timeouts: usize, cx: &mut Context<'_>) {
        cx.report(Fault::of(&EARLY_TIMEOUT).node(message.sender), |names| {
            let (sender, suspect) = (names.node(message.sender), names.node(message.suspect));
            Details::new(format!("{sender} declared {suspect} silent before any timeout had run out")).versus(
                format!("a gap of at least {}", Elapsed(timeouts as i64 * self.timeout)),
                format!("a gap of {}", Elapsed(gap)),
            )
        });
    }

    fn report_absent(&mut self, at: &Place, place: usize, turn: Turn, cx: &mut Context<'_>) {
        let node = self.ring.node(place);
        self.nodes[place].dead = true;
        cx.report_at(at, Fault::of(&ABSENT).node(node), |names| {
            Details::new(format!(
                "{} is not on the bus: the others pass over it without waiting",
                names.node(node)
            ))
            .versus(format!("its frame after {}", names.node(self.ring.node(turn.place))), "none from it")
            .due(Subject::Node(node), turn.end, turn.end + self.timeout)
        });
    }
}
