//! The token's way: passes, repeats, and who drops out and joins.

use buslint_decoder::mstp::HIGHEST_MASTER;

use super::exchange::Delay;
use super::rules::{JOIN, ORDER, RETRY, TIMEOUT};
use super::state::{Dropped, Mstp, Pass, measured};
use crate::findings::{Breach, Episode, EpisodeKind, Sequel, Wording, says};
use crate::machine::Observer;
use crate::outcome::Subject;
use crate::parts::note_misplaced;

impl Mstp {
    pub(super) fn pass_token(&mut self, from: u8, to: u8, is_rightful: bool, observer: &mut Observer) {
        if to < from {
            self.rounds.lap(observer);
        }
        if is_rightful && to <= HIGHEST_MASTER {
            self.members.insert(from);
            self.node(from).successor = Some(to);
            self.passed_over.insert_between(from, to);
        }
        let node = self.node(to);
        (node.dropped, node.tokens) = (None, node.tokens + 1);
        (self.holder, self.data_frames) = (Some(to), Some(0));
        self.pass = Some(Pass {
            from,
            to,
            end: observer.end(),
            is_rightful,
            follows_stray: false,
            repeated_on: None,
        });
    }

    /// Returns whether its new holder was out of the ring.
    pub(super) fn token_used(&mut self, pass: Pass, observer: &mut Observer) -> bool {
        let gap = observer.start() - pass.end;
        self.node(pass.to).usage.get_or_insert_with(|| observer.histogram()).record(gap.max(0));
        match pass.repeated_on {
            None => self.judge_delay(Delay::Token, pass.to, observer),
            Some(_) => {
                self.node(pass.to).is_late = true;
                let words = measured(gap, observer)
                    .map_or(", which then used it".into(), |gap| format!(", which needed {gap} to use it"));
                observer.sequel(Breach::of(&RETRY).node(pass.to), Sequel { words, ..Sequel::default() });
            }
        }
        // The ring carries on from a node that was not seen to get the token.
        if let Some((holder, at)) = self.unpassed.take().filter(|_| !pass.is_rightful) {
            let breach = Breach::of(&ORDER).node(holder).loss(true);
            observer.report_at(&at, breach, |names| {let (holder, next) = (names.node(holder), names.node(pass.from));
                Wording::new(format!("the token from {holder} to {next} seems not to have been recorded; the ring carried on as if it had come")) });
            note_misplaced(&at, breach, [Subject::Node(pass.from.into())], observer);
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
        pass.repeated_on.get_or_insert(observer.frame());
        let (pass, until) = (*pass, observer.start());
        self.node(pass.to).retries += 1;
        let (sender, successor) = (u32::from(pass.from), Subject::Node(pass.to.into()));
        observer.declare(successor);
        observer.report(Breach::of(&RETRY).node(pass.to), |names| {
            Wording::new(format!(
                "{} had to repeat the token for {}",
                names.node(sender),
                names.of(successor)
            ))
            .due(pass.end, until.max(pass.end))
        });
    }

    pub(super) fn drop_out(&mut self, pass: Pass, observer: &mut Observer) {
        let (sender, successor, until) =
            (u32::from(pass.from), Subject::Node(pass.to.into()), observer.start());
        self.node(pass.to).dropped =
            Some(Dropped { frame: observer.frame(), token_end: pass.end, was_heard: false });
        self.passed_over.insert(pass.to);
        self.rounds.interrupt();
        observer.declare(successor);
        observer.report(Breach::of(&TIMEOUT).node(pass.to), |names| {
            let (sender, name) = (names.node(sender), names.of(successor));
            says(format!("did not take the token from {sender}, and is out of the ring"))
                .versus(format!("a frame from {name}"), format!("{sender} looks for another successor"))
                .due(pass.end, until.max(pass.end))
        });
    }

    /// A node that dropped out sends as if it held the token. So it is slow, not dead, and there are two tokens.
    pub(super) fn note_sign_of_life(&mut self, node: u8, observer: &mut Observer) {
        let Some(dropped) = &mut self.node(node).dropped else { return };
        let Dropped { frame, token_end, was_heard } =
            std::mem::replace(dropped, Dropped { was_heard: true, ..*dropped });
        if !was_heard {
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
