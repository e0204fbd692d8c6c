//! Polls and requests, and their answers.

use buslint_decoder::mstp::{EVERYONE, Kind, Message};

use super::rules::{LATE, NO_REPLY};
use super::state::{Mstp, Question, VENDORS, measured};
use crate::findings::{Breach, says};
use crate::machine::Observer;
use crate::time::{Elapsed, Timestamp};

/// What a node may be slow to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Delay {
    Token,
    Poll,
    Reply,
}

fn no_reply_of(node: u8) -> Breach {
    Breach::of(&NO_REPLY).node(node).lasting()
}

impl Mstp {
    pub(super) fn ask(&mut self, message: &Message<'_>, is_judged: bool, observer: &Observer) {
        let wants_answer =
            matches!(message.kind, Kind::POLL | Kind::TEST_REQUEST | Kind::REQUEST | Kind::LONG_REQUEST);
        let is_optional = message.kind.0 >= VENDORS;
        if !(wants_answer || is_optional) || message.dest == EVERYONE {
            return;
        }
        let asked = message.dest;
        let question = Some(Question {
            asker: message.source,
            asked,
            is_poll: message.kind == Kind::POLL,
            is_optional,
            end: observer.end(),
            is_judged,
        });
        if is_judged {
            self.question = question;
        } else {
            self.node(asked).unanswered = question;
        }
    }

    /// The open question may still be answered, or not, without a finding.
    pub(super) fn excuse_question(&mut self) {
        if let Some(question) = self.question.take() {
            self.node(question.asked).unanswered = Some(Question { is_judged: false, ..question });
        }
    }

    /// The holder sends, so it waits for no answer any more.
    pub(super) fn go_on(&mut self, observer: &mut Observer) {
        let Some(question) = self.question.take().filter(|question| !question.is_optional) else { return };
        let node = self.node(question.asked);
        // A poll of its address must not make a node's late reply a frame out of order.
        if !question.is_poll || node.unanswered.is_none_or(|earlier| earlier.is_poll) {
            node.unanswered = Some(question);
        }
        if question.is_poll || node.dropped.is_some_and(|dropped| !dropped.was_heard) {
            return;
        }
        node.owes_reply = true;
        let limit = self.settings.reply_delay_ns;
        let seen = measured(observer.start() - question.end, observer)
            .map_or("none".into(), |gap| format!("none for {gap}"));
        observer.report(no_reply_of(question.asked), |names| {
            says(format!("did not reply to a request of {}", names.node(question.asker)))
                .versus(format!("a reply within {}", Elapsed(limit)), &seen)
                .due(question.end, question.end + limit)
        });
    }

    /// Returns whether the frame is an answer, in time or not.
    pub(super) fn answer(&mut self, message: &Message<'_>, observer: &mut Observer) -> bool {
        let source = message.source;
        if let Some(question) = self.question.take_if(|question| question.is_answered_by(message)) {
            if !question.is_poll {
                self.node(source).replies.record((observer.start() - question.end).max(0));
            } else if !self.members.contains(source) && observer.round() > 0
                || self.members.iter().count() == 1
            {
                self.passed_over.insert(source);
            }
            self.judge_delay(if question.is_poll { Delay::Poll } else { Delay::Reply }, source, observer);
            if !question.is_poll {
                self.has_answered(source, observer);
            }
            return true;
        }
        // A holder whose token may have gone on unseen only answers, like any other node.
        if self.holder == Some(source) && message.kind != Kind::POLL_REPLY && self.unpassed.is_none() {
            return false;
        }
        let Some(question) = self.node(source).unanswered.filter(|question| question.is_answered_by(message))
        else {
            return false;
        };
        if question.is_judged && self.holder.is_some() {
            self.answered_too_late(question, observer);
        }
        self.has_answered(source, observer);
        true
    }

    pub(super) fn has_answered(&mut self, source: u8, observer: &mut Observer) {
        let node = self.node(source);
        node.unanswered = None;
        if let Some(dropped) = &mut node.dropped {
            dropped.was_heard = true;
        }
        if std::mem::take(&mut node.owes_reply) {
            observer.recovered(no_reply_of(source));
        }
    }

    #[cold]
    fn answered_too_late(&mut self, question: Question, observer: &mut Observer) {
        let gap = observer.start() - question.end;
        let took = measured(gap, observer).map(|gap| format!(" after {gap},")).unwrap_or_default();
        let stays_out = question.is_poll && self.passed_over.contains(question.asked);
        let node = self.node(question.asked);
        node.is_late = true;
        if !question.is_poll {
            node.replies.record(gap.max(0));
        }
        self.blame(Breach::of(&LATE), question.asked, observer, |names| {
            let asker = names.node(question.asker);
            let what = if question.is_poll { "poll" } else { "request" };
            let result = if stays_out { ", so it does not get into the ring" } else { "" };
            says(format!("answered a {what}{took} when {asker} had gone on{result}"))
        });
    }

    pub(super) fn judge_delay(&mut self, delay: Delay, node: u8, observer: &mut Observer) {
        // A master that never gets in stays late, however promptly it replies to requests.
        if delay != Delay::Reply || !self.passed_over.contains(node) {
            self.node(node).is_late = false;
        }
        // Only silence counts, as a node must wait for a frame that came between. It is the least that the
        // unknown bit rate allows.
        let since = observer.start() - observer.gap()
            + self.doubts[usize::from(observer.timestamp == Timestamp::End)];
        let (limit, most, did) = match delay {
            Delay::Token => (&mut self.usage_limit, self.usage_delay, "used the token"),
            Delay::Poll => (&mut self.usage_limit, self.usage_delay, "answered a poll"),
            Delay::Reply => (&mut self.reply_limit, self.reply_delay, "replied"),
        };
        let node = &mut self.nodes[usize::from(node)];
        node.is_late |=
            node.dropped.is_none() && most.is_some_and(|most| limit.judge_start(since, most, did, observer));
    }
}
