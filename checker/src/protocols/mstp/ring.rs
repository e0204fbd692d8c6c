//! The token's way: passes, repeats, and who drops out and joins.

use buslint_decoder::mstp::HIGHEST_MASTER;

use super::exchange::Delay;
use super::rules::{ABSENT, JOIN, ORDER, RETRY, TIMEOUT};
use super::state::{Dropped, Mstp, Pass, measured};
use crate::findings::{Breach, Episode, EpisodeKind, Sequel, Wording, says};
use crate::machine::Observer;
use crate::outcome::Subject;
use crate::parts::{MISSED_TURNS, note_misplaced};
use crate::time::{Elapsed, MILLISECOND};

/// A listed master is absent after its missed turns, which begin with the next rotation.
const ABSENT_ROUNDS: u64 = MISSED_TURNS + 1;
/// Or after this long, in which a sole master has polled every address, each with the longest wait for an answer.
const ABSENT_TIME: i64 = 128 * 100 * MILLISECOND;
/// The most data frames that a master can be set to send, and a poll of every other address.
const LONGEST_VISIT: u64 = 255 + HIGHEST_MASTER as u64;

impl Mstp {
    pub(super) fn pass_token(
        &mut self,
        from: u8,
        to: u8,
        is_rightful: bool,
        follows_stray: bool,
        observer: &mut Observer,
    ) {
        if to < from {
            self.rounds.lap(observer);
        }
        if is_rightful {
            self.members.insert(from);
            self.node(from).successor = Some(to);
            self.passed_over.insert_between(from, to);
        }
        self.kept_for = 0;
        for address in [from, to] {
            self.node(address).last_turn = observer.round();
        }
        if self.passed_over.meets(self.listed) {
            self.find_absent(false, observer);
        }
        let node = self.node(to);
        node.dropped = None;
        node.is_missed = false;
        node.tokens += 1;
        self.holder = Some(to);
        self.data_frames = Some(0);
        self.pass = Some(Pass { from, to, end: observer.end(), is_rightful, follows_stray, repeats: 0 });
    }

    /// The holder starts a frame and does not pass the token. After the longest visit, it has passed over all others.
    pub(super) fn keep_token(&mut self, holder: u8, observer: &mut Observer) {
        self.kept_for += 1;
        if self.kept_for == LONGEST_VISIT + 1 {
            self.passed_over.insert_between(holder, holder);
            self.find_absent(false, observer);
        }
    }

    /// Reports the listed masters that the token passes over and, at the capture's end, those that never came.
    #[cold]
    pub(super) fn find_absent(&mut self, is_end: bool, observer: &mut Observer) {
        if !observer.is_declared {
            return;
        }
        let recorded = observer.recorded();
        for master in self.listed.iter() {
            let node = &mut self.nodes[usize::from(master)];
            let is_member = self.members.contains(master);
            let rounds = observer.round() - node.last_turn;
            let passed = if node.is_missed {
                continue;
            } else if let Some(holder) = self.holder
                && self.kept_for > LONGEST_VISIT
            {
                format!("{} frames, for which {} kept it", self.kept_for, observer.names.node(holder))
            } else if rounds >= ABSENT_ROUNDS {
                format!("{rounds} rounds")
            } else if !is_member && observer.timing.longer(recorded, ABSENT_TIME) {
                Elapsed(recorded).to_string()
            } else {
                continue;
            };
            let breach = Breach::of(&ABSENT).node(master);
            if self.passed_over.contains(master) {
                node.is_missed = true;
                let what = if is_member { "is no longer given the token" } else { "is not in the ring" };
                observer.report(breach, |_| {
                    says(what).versus("a turn with the token", format!("none in {passed}"))
                });
            } else if is_end {
                observer.report_if_never_heard(breach, &passed);
            }
        }
    }

    /// Returns whether its new holder was out of the ring.
    pub(super) fn token_used(&mut self, pass: Pass, observer: &mut Observer) -> bool {
        let gap = observer.start() - pass.end;
        self.node(pass.to).usage.get_or_insert_with(|| observer.histogram()).record(gap.max(0));
        if pass.repeats == 0 {
            self.judge_delay(Delay::Token, pass.to, observer);
        } else {
            self.node(pass.to).is_late = true;
            let words = measured(gap, observer)
                .map_or(", which then used it".into(), |gap| format!(", which needed {gap} to use it"));
            observer.sequel(Breach::of(&RETRY).node(pass.to), Sequel { words, ..Sequel::default() });
        }
        // The ring carries on from a node that was not seen to get the token.
        if let Some((holder, at)) = self.unpassed.take()
            && !pass.is_rightful
        {
            let breach = Breach::of(&ORDER).node(holder).loss(true);
            observer.report_at(&at, breach, |names| {
                Wording::new(format!(
                    "the token from {} to {} seems not to have been recorded; the ring carried on as if it had come",
                    names.node(holder),
                    names.node(pass.from)
                ))
            });
            note_misplaced(&at, breach, [Subject::node(pass.from)], observer);
        }
        let joins = self.passed_over.contains(pass.to);
        if !joins {
            self.members.insert(pass.to);
        }
        joins
    }

    #[cold]
    pub(super) fn join(&mut self, node: u8, observer: &mut Observer) {
        let what = if self.members.contains(node) { "is back in" } else { "enters" };
        self.members.insert(node);
        self.passed_over.remove(node);
        self.blame(Breach::of(&JOIN), node, observer, |_| says(format!("{what} the ring")));
    }

    pub(super) fn repeat(&mut self, observer: &mut Observer) {
        let Some(pass) = &mut self.pass else { return };
        pass.repeats += 1;
        let pass = *pass;
        let until = observer.start();
        self.node(pass.to).retries += 1;
        let successor = Subject::node(pass.to);
        observer.declare(successor);
        observer.report(Breach::of(&RETRY).node(pass.to), |names| {
            Wording::new(format!(
                "{} had to repeat the token for {}",
                names.node(pass.from),
                names.of(successor)
            ))
            .due(pass.end, until.max(pass.end))
        });
        // A sender that never gives up makes no rotations, so each repeat counts as one.
        if pass.repeats == ABSENT_ROUNDS {
            self.node(pass.to).is_missed = true;
            observer.report(Breach::of(&TIMEOUT).node(pass.to), |names| {
                says(format!(
                    "did not take the token from {}, which keeps repeating it",
                    names.node(pass.from)
                ))
                .due(pass.end, until.max(pass.end))
            });
        }
    }

    pub(super) fn drop_out(&mut self, pass: Pass, observer: &mut Observer) {
        let successor = Subject::node(pass.to);
        let until = observer.start();
        self.node(pass.to).is_missed = true;
        self.node(pass.to).dropped =
            Some(Dropped { frame: observer.frame(), token_end: pass.end, was_heard: false });
        self.passed_over.insert(pass.to);
        self.rounds.interrupt();
        observer.declare(successor);
        observer.report(Breach::of(&TIMEOUT).node(pass.to), |names| {
            let sender = names.node(pass.from);
            let name = names.of(successor);
            says(format!("did not take the token from {sender}, and is out of the ring"))
                .versus(format!("a frame from {name}"), format!("{sender} looks for another successor"))
                .due(pass.end, until.max(pass.end))
        });
    }

    /// A node that dropped out sends as if it held the token. So it is slow, not dead, and there are two tokens.
    pub(super) fn note_sign_of_life(&mut self, node: u8, observer: &mut Observer) {
        let Some(dropped) = &mut self.node(node).dropped else { return };
        let Dropped { frame, token_end, was_heard } = *dropped;
        dropped.was_heard = true;
        if !was_heard {
            self.passed_over.remove(node);
            let when = measured(observer.start() - token_end, observer)
                .map_or("all the same".into(), |gap| format!("{gap} later"));
            let breach = Breach::of(&TIMEOUT).node(node);
            observer.sequel(
                breach,
                Sequel { words: format!("; it acted as the holder {when}"), ..Sequel::default() },
            );
            let span = observer.span(frame, 1);
            observer.episode(Episode::new(EpisodeKind::Upset, span, breach.subject).reported_as(breach));
        }
    }
}
