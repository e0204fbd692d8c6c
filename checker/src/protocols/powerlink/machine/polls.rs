//! The polled phase: polls, their answers, and who comes and goes.

use buslint_decoder::carrier::ethernet_bits;
use buslint_decoder::powerlink::{MN, MULTIPLEXED, State};

use super::super::rules::{JOIN, LATE, ORDER, POLL, TIMEOUT};
use super::{Phase, Poll, Powerlink};
use crate::ledger::{Details, Fault};
use crate::observer::Context;
use crate::{Elapsed, Subject};

/// A CN that has not answered for more cycles than this has been away, unless it is multiplexed.
pub(super) const AWAY_CYCLES: u64 = 8;
/// A CN that missed this many polls running has been away too.
const AWAY_POLLS: u32 = 3;
const LONGEST_FRAME_LEN: usize = 1514;

fn timeout_of(node: u8) -> Fault {
    Fault::of(&TIMEOUT).node(node.into()).until_closed()
}

impl Powerlink {
    /// The MN sends, so the poll before is over.
    #[inline]
    pub(super) fn go_on(&mut self, cx: &mut Context<'_>) {
        if let Some(poll) = self.poll.take() {
            self.missed(poll, cx);
        }
    }

    #[cold]
    fn missed(&mut self, poll: Poll, cx: &mut Context<'_>) {
        let (limit, subject) = (self.given_response, Subject::Node(poll.node.into()));
        let node = self.node(poll.node);
        node.excused = node.excused.saturating_add(1);
        if !cx.has_synchronised() {
            return;
        }
        (node.missed, node.missed_running) = (node.missed + 1, node.missed_running.saturating_add(1));
        node.missing_since.get_or_insert((cx.frame(), poll.end));
        let until = limit.map_or(cx.start(), |limit| cx.start().min(poll.end + limit));
        cx.declare(subject);
        cx.report(timeout_of(poll.node), |names| {
            Details::new(format!("{} did not answer its poll", names.of(subject)))
                .versus("its PRes", "the MN went on without it")
                .due(subject, poll.end, until.max(poll.end))
        });
    }

    #[inline(always)]
    pub(super) fn poll(&mut self, dest: u8, flags: u8, cx: &mut Context<'_>) {
        if self.phase == Phase::Asynchronous {
            self.blame_one(&ORDER, MN, cx, "polled after the SoA, with no SoC before it");
            self.begin_cycle(cx);
            self.cycle.lose_step();
        }
        self.has_seen_poll = true;
        self.poll = Some(Poll { node: dest, end: cx.end(), is_multiplexed: flags & MULTIPLEXED != 0 });
        self.node(dest).polls += 1;
        if !self.has_poll_order || self.phase != Phase::Polled {
            return;
        }
        let rank = self.node(dest).rank;
        if rank == 0 && !self.allows_unlisted {
            self.blame(Fault::of(&POLL).until_closed(), dest, cx, |name| {
                Details::new(format!("{name} is polled, but is not in `poll`"))
            });
        } else if rank > 0
            && let Some(before) = self.last_listed.replace(dest)
            && self.node(before).rank >= rank
        {
            self.blame(Fault::of(&POLL), dest, cx, |name| {
                Details::new(if before == dest {
                    format!("{name} is polled twice running")
                } else {
                    format!("{name} is polled after node {before}, and should come before it")
                })
            });
        }
    }

    #[inline(always)]
    pub(super) fn answer(&mut self, source: u8, state: State, flags: u8, cx: &mut Context<'_>) {
        let poll = self.poll.take_if(|poll| poll.node == source);
        match poll {
            Some(poll) => self.timely_answer(poll, cx),
            None if !self.unpolled_answer(source, cx) => return,
            None => {}
        }
        self.note_state(source, state, cx);
        let node = self.node(source);
        let before = node.answered_in.replace(cx.round());
        if node.missed_running > 0 || before.is_none_or(|round| cx.round() - round > AWAY_CYCLES) {
            let is_multiplexed = flags & MULTIPLEXED != 0 || poll.is_some_and(|poll| poll.is_multiplexed);
            self.after_absence(source, before, is_multiplexed, cx);
        }
    }

    #[inline]
    fn timely_answer(&mut self, poll: Poll, cx: &mut Context<'_>) {
        let (gap, subject) = (cx.start() - poll.end, Subject::Node(poll.node.into()));
        let node = &mut self.nodes[usize::from(poll.node)];
        // Stamps taken in a batch can put an answer before the end of its poll.
        node.responses.get_or_insert_with(|| cx.spread()).record(gap.max(0));
        if node.missing_since.take().is_some() {
            cx.close(timeout_of(poll.node));
        }
        node.is_late = false;
        let Some(limit) = self.response else { return };
        self.nearest_response.at_most(gap, limit, cx.frame(), subject);
        if self.timing.longer(gap, limit) {
            node.is_late = true;
            self.blame(Fault::of(&LATE), poll.node, cx, |name| {
                Details::new(format!("{name} took {} to answer its poll", Elapsed(gap)))
                    .versus(
                        format!("a gap of at most {}", Elapsed(limit)),
                        format!("a gap of {}", Elapsed(gap)),
                    )
                    .due(subject, poll.end, poll.end + limit)
            });
        }
    }

    /// Returns whether the frame shows its sender to be in the cycle.
    #[inline(never)]
    fn unpolled_answer(&mut self, source: u8, cx: &mut Context<'_>) -> bool {
        let node = &mut self.nodes[usize::from(source)];
        let is_first_in_cycle = node.answered_in != Some(cx.round());
        if node.excused > 0 {
            (node.excused, node.is_late) = (node.excused - 1, true);
            // Only the first late answer after a single miss is surely the answer to that poll.
            if let Some((frame, poll_end)) = node.missing_since.filter(|_| node.missed_running == 1) {
                let gap = Elapsed(cx.start() - poll_end);
                let is_known = gap.0 > 2 * self.timing.tolerance;
                cx.add_sequel(timeout_of(source), frame, || {
                    if is_known { format!(" in time: it took {gap}") } else { " in time".into() }
                });
                node.missing_since = Some((0, poll_end));
            }
        } else if self.is_chain_open && self.phase == Phase::Polled && is_first_in_cycle {
            if node.answered_in.is_none() {
                cx.unchecked(&[&TIMEOUT], "chained CNs answer with no poll, so none of theirs can be missed");
            }
        } else if self.has_seen_poll && self.phase != Phase::Unknown {
            let what =
                if is_first_in_cycle { "sent a PRes without being polled" } else { "sent a second PRes" };
            self.blame_one(&ORDER, source, cx, what);
            return false;
        }
        true
    }

    /// `before` is the cycle of its last answer.
    #[cold]
    fn after_absence(&mut self, source: u8, before: Option<u64>, is_multiplexed: bool, cx: &mut Context<'_>) {
        let watched_since = self.watched_since;
        let node = self.node(source);
        let missed = std::mem::take(&mut node.missed_running);
        let away = cx.round() - before.unwrap_or(0).max(watched_since);
        let is_booting = node.state != Some(State::OPERATIONAL);
        let was_away = match before {
            _ if missed >= AWAY_POLLS => true,
            None if is_booting => away > 1,
            _ => away > AWAY_CYCLES && (!is_multiplexed || is_booting && missed > 0),
        };
        if was_away && !node.is_duplicate {
            self.blame(Fault::of(&JOIN), source, cx, |name| {
                Details::new(match before {
                    None => format!("{name} enters the cycle"),
                    Some(_) => format!("{name} is back in the cycle, {away} cycles after its last answer"),
                })
            });
        }
    }

    pub(super) fn answer_deadline(&self) -> Option<i64> {
        Some(self.poll?.end + self.response? + self.timing.wire.bits_ns(ethernet_bits(LONGEST_FRAME_LEN)))
    }

    pub(super) fn answer_overdue(&self, cx: &mut Context<'_>) {
        let (Some(poll), Some(limit)) = (self.poll, self.response) else { return };
        let (subject, waited) = (Subject::Node(poll.node.into()), Elapsed(cx.time() - poll.end));
        cx.report(Fault::of(&LATE).node(poll.node.into()), |names| {
            Details::new(format!("{} was polled and has not answered", names.of(subject)))
                .versus(format!("its PRes within {}", Elapsed(limit)), format!("nothing for {waited}"))
                .due(subject, poll.end, poll.end + limit)
        });
    }
}
