//! The polled phase: polls, their answers, and who comes and goes.

use buslint_decoder::carrier::ethernet_bits;
use buslint_decoder::powerlink::{MN, MULTIPLEXED, State};

use super::cycle::RECENT_CYCLES;
use super::rules::{JOIN, ORDER, POLL, TIMEOUT};
use super::state::{Phase, Poll, Powerlink};
use crate::findings::{Breach, Sequel, says};
use crate::machine::Observer;
use crate::outcome::Subject;
use crate::parts::MISSED_TURNS;
use crate::time::Elapsed;

fn timeout_of(node: u8) -> Breach {
    Breach::of(&TIMEOUT).node(node).lasting()
}

impl Powerlink {
    /// The MN sends, so the poll before is over.
    pub(super) fn go_on(&mut self, observer: &mut Observer) {
        if let Some(poll) = self.poll.take() {
            self.missed(poll, observer);
        }
    }

    #[cold]
    fn missed(&mut self, poll: Poll, observer: &mut Observer) {
        let limit = self.settings.response_ns;
        let node = self.node(poll.node);
        node.excused = node.excused.saturating_add(1);
        if !observer.has_synchronised() {
            return;
        }
        node.missed += 1;
        node.missed_running = node.missed_running.saturating_add(1);
        node.missing_since.get_or_insert(poll.end);
        let until = limit.map_or(observer.start(), |limit| observer.start().min(poll.end + limit));
        observer.declare(Subject::node(poll.node));
        observer.report(timeout_of(poll.node), |_| {
            says("did not answer its poll")
                .versus("its PRes", "the MN went on without it")
                .due(poll.end, until.max(poll.end))
        });
    }

    #[inline(always)]
    pub(super) fn poll(&mut self, dest: u8, flags: u8, observer: &mut Observer) {
        if self.phase == Phase::Asynchronous {
            self.blame(&ORDER, MN, "polled after the SoA, with no SoC before it", observer);
            self.begin_cycle(observer);
            self.cycle.lose_step();
        }
        self.has_seen_poll = true;
        self.poll = Some(Poll { node: dest, end: observer.end(), is_multiplexed: flags & MULTIPLEXED != 0 });
        self.node(dest).polls += 1;
        self.serve(dest, flags);
        self.nodes[usize::from(std::mem::replace(&mut self.last_polled, dest))].next_polled = dest;
        if self.settings.poll.is_empty() || self.phase != Phase::Polled {
            return;
        }
        let rank = self.node(dest).rank;
        if rank == 0 && !self.settings.allow_unlisted {
            observer
                .report(Breach::of(&POLL).lasting().node(dest), |_| says("is polled, but is not in `poll`"));
        } else if rank > 0
            && let Some(before) = self.last_listed.replace(dest)
            && self.node(before).rank >= rank
        {
            observer.report(Breach::of(&POLL).node(dest), |_| {
                if before == dest {
                    says("is polled twice running")
                } else {
                    says(format!("is polled after node {before}, and should come before it"))
                }
            });
        }
    }

    #[inline(always)]
    pub(super) fn answer(&mut self, source: u8, state: State, flags: u8, observer: &mut Observer) {
        let poll = self.poll.take_if(|poll| poll.node == source);
        match poll {
            Some(poll) => self.timely_answer(poll, observer),
            None if !self.unpolled_answer(source, observer) => return,
            None => {}
        }
        self.serve(source, flags);
        self.note_state(source, state, observer);
        let node = self.node(source);
        let before = node.answered_in.replace(observer.round());
        if node.missed_running > 0 || before.is_none_or(|round| observer.round() - round > RECENT_CYCLES) {
            let is_multiplexed = flags & MULTIPLEXED != 0 || poll.is_some_and(|poll| poll.is_multiplexed);
            self.after_absence(source, before, is_multiplexed, observer);
        }
    }

    #[inline(always)]
    fn timely_answer(&mut self, poll: Poll, observer: &mut Observer) {
        let gap = observer.start() - poll.end;
        let node = &mut self.nodes[usize::from(poll.node)];
        // Stamps taken in a batch can put an answer before the end of its poll.
        node.responses.get_or_insert_with(|| observer.histogram()).record(gap.max(0));
        if node.missing_since.take().is_some() {
            observer.recovered(timeout_of(poll.node));
        }
        let is_late = |limit| self.response_limit.judge_start(poll.end, limit, "answered its poll", observer);
        node.is_late = self.response.is_some_and(is_late);
    }

    /// Returns whether the frame shows its sender to be in the cycle.
    fn unpolled_answer(&mut self, source: u8, observer: &mut Observer) -> bool {
        let is_next = self.phase == Phase::Polled
            && self.poll.is_none()
            && self.node(self.last_polled).next_polled == source;
        let has_room = observer.gap() >= observer.timing.wire.bits_ns(ethernet_bits(0));
        let node = &mut self.nodes[usize::from(source)];
        let is_first_in_cycle = node.answered_in != Some(observer.round());
        // Chaining that is there from the first cycle on was set up before the capture began.
        let may_chain = node.is_chained || node.rank > 0 || observer.round() <= self.watched_since + 2;
        if node.excused > 0 {
            node.excused -= 1;
            node.is_late = true;
            // Only the first late answer after a single miss is surely the answer to that poll.
            if let (Some(poll_end), 1) = (node.missing_since, node.missed_running) {
                let gap = Elapsed(observer.start() - poll_end);
                let is_known = gap.0 > 2 * observer.timing.tolerance;
                let words = if is_known { format!(" in time: it took {gap}") } else { " in time".into() };
                observer.sequel(timeout_of(source), Sequel { words, ..Sequel::default() });
            }
        } else if self.is_chain_open && self.phase == Phase::Polled && is_first_in_cycle && may_chain {
            if !node.is_chained && node.rank == 0 && !self.settings.allow_unlisted {
                self.unlisted_chained.push(source.into());
            }
            node.is_chained = true;
            observer
                .unchecked(&[&TIMEOUT], "chained CNs answer with no poll, so none of theirs can be missed");
            if node.rank == 0 && !self.settings.poll.is_empty() && !self.settings.allow_unlisted {
                observer.report(Breach::of(&POLL).lasting().node(source), |_| {
                    says("is chained, but is not in `poll`")
                });
            }
        } else if is_next && is_first_in_cycle && has_room {
            self.last_polled = source;
            observer.report(Breach::of(&ORDER).node(MN).loss(true), |names| {
                says(format!("has a PReq missing; {} answered as if it had come", names.node(source)))
            });
        } else if self.has_seen_poll && self.phase != Phase::Unknown {
            let what =
                if is_first_in_cycle { "sent a PRes without being polled" } else { "sent a second PRes" };
            self.blame(&ORDER, source, what, observer);
            return false;
        }
        true
    }

    /// `before` is the cycle of its last answer.
    #[cold]
    fn after_absence(
        &mut self,
        source: u8,
        before: Option<u64>,
        is_multiplexed: bool,
        observer: &mut Observer,
    ) {
        let watched_since = self.watched_since;
        let node = self.node(source);
        let missed = std::mem::take(&mut node.missed_running);
        let away = observer.round() - before.unwrap_or(0).max(watched_since);
        let is_booting = node.state != Some(State::OPERATIONAL);
        let was_away = match before {
            _ if u64::from(missed) >= MISSED_TURNS => true,
            None if is_booting => away > 1,
            _ => away > RECENT_CYCLES && (!is_multiplexed || is_booting && missed > 0),
        };
        if was_away && !node.is_duplicate {
            observer.blame(&JOIN, |_| match before {
                None => says("enters the cycle"),
                Some(_) => says(format!("is back in the cycle, {away} cycles after its last answer")),
            });
        }
    }
}
