//! Polls and requests, and their answers.

use buslint_decoder::mstp::{EVERYONE, Kind, Message};

use super::super::rules::{LATE, NO_REPLY};
use super::Mstp;
use crate::ledger::{Details, Fault};
use crate::observer::Context;
use crate::{Elapsed, Subject, Timestamp};

/// The first type that is a vendor's own.
const VENDORS: u8 = 128;

/// A frame that wants an answer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Question {
    pub asker: u8,
    pub asked: u8,
    is_poll: bool,
    end: i64,
    /// False if it was out of order, or the machine lost step since.
    is_judged: bool,
}

impl Question {
    #[inline]
    pub fn is_answered_by(&self, message: &Message<'_>) -> bool {
        let is_reply = matches!(
            message.kind,
            Kind::DATA | Kind::LONG_DATA | Kind::POSTPONED | Kind::TEST_RESPONSE | Kind(VENDORS..)
        );
        (message.source, message.dest) == (self.asked, self.asker)
            && if self.is_poll { message.kind == Kind::POLL_REPLY } else { is_reply }
    }
}

/// What a node may be slow to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Delay {
    Token,
    Poll,
    Reply,
}

fn no_reply_of(node: u8) -> Fault {
    Fault::of(&NO_REPLY).node(node.into()).until_closed()
}

impl Mstp {
    #[inline]
    pub(super) fn ask(&mut self, message: &Message<'_>, is_judged: bool, cx: &Context<'_>) {
        let wants_answer =
            matches!(message.kind, Kind::POLL | Kind::TEST_REQUEST | Kind::REQUEST | Kind::LONG_REQUEST);
        if !wants_answer || message.dest == EVERYONE {
            return;
        }
        let (asker, asked, is_poll) = (message.source, message.dest, message.kind == Kind::POLL);
        let question = Some(Question { asker, asked, is_poll, end: cx.end(), is_judged });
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
    #[inline]
    pub(super) fn go_on(&mut self, cx: &mut Context<'_>) {
        let Some(question) = self.question.take() else { return };
        let node = self.node(question.asked);
        // A poll of its address must not make a node's late reply a frame out of order.
        if !question.is_poll || node.unanswered.is_none_or(|earlier| earlier.is_poll) {
            node.unanswered = Some(question);
        }
        if question.is_poll || node.dropped.is_some_and(|dropped| !dropped.was_heard) {
            return;
        }
        node.owes_reply = true;
        let (asked, until) =
            (Subject::Node(question.asked.into()), question.end + self.settings.reply_delay_ns);
        let seen =
            self.after(cx.start() - question.end).map_or("none".into(), |gap| format!("none for {gap}"));
        cx.report(no_reply_of(question.asked), |names| {
            Details::new(format!(
                "{} did not reply to a request of {}",
                names.of(asked),
                names.node(question.asker.into())
            ))
            .versus(format!("a reply within {}", Elapsed(until - question.end)), seen.clone())
            .due(asked, question.end, until)
        });
    }

    /// Returns whether the frame is an answer, in time or not.
    #[inline]
    pub(super) fn answer(&mut self, message: &Message<'_>, cx: &mut Context<'_>) -> bool {
        let source = message.source;
        if let Some(question) = self.question.take_if(|question| question.is_answered_by(message)) {
            if !question.is_poll {
                self.node(source).replies.record((cx.start() - question.end).max(0));
            } else if !self.members.contains(source) && cx.round() > 0 || self.members.iter().count() == 1 {
                self.passed_over.insert(source);
            }
            self.judge_delay(if question.is_poll { Delay::Poll } else { Delay::Reply }, source, cx);
            if !question.is_poll {
                self.has_answered(source, cx);
            }
            return true;
        }
        if self.holder == Some(source) && message.kind != Kind::POLL_REPLY {
            return false;
        }
        let Some(question) = self.node(source).unanswered.filter(|question| question.is_answered_by(message))
        else {
            return false;
        };
        if question.is_judged && self.holder.is_some() {
            self.answered_too_late(question, cx);
        }
        self.has_answered(source, cx);
        true
    }

    #[inline]
    pub(super) fn has_answered(&mut self, source: u8, cx: &mut Context<'_>) {
        let node = self.node(source);
        node.unanswered = None;
        if let Some(dropped) = &mut node.dropped {
            dropped.was_heard = true;
        }
        if std::mem::take(&mut node.owes_reply) {
            cx.close(no_reply_of(source));
        }
    }

    #[cold]
    fn answered_too_late(&mut self, question: Question, cx: &mut Context<'_>) {
        let gap = cx.start() - question.end;
        let took = self.after(gap).map(|gap| format!(" after {gap},")).unwrap_or_default();
        let stays_out = question.is_poll && self.passed_over.contains(question.asked);
        let node = self.node(question.asked);
        node.is_late = true;
        if !question.is_poll {
            node.replies.record(gap.max(0));
        }
        self.blame(Fault::of(&LATE), question.asked, cx, |name, names| {
            let (asker, what) =
                (names.node(question.asker.into()), if question.is_poll { "poll" } else { "request" });
            let result = if stays_out { ", so it does not get into the ring" } else { "" };
            Details::new(format!("{name} answered a {what}{took} when {asker} had gone on{result}"))
        });
    }

    #[inline]
    pub(super) fn judge_delay(&mut self, delay: Delay, node: u8, cx: &mut Context<'_>) {
        // A master that never gets in stays late, however promptly it replies to requests.
        if delay != Delay::Reply || !self.passed_over.contains(node) {
            self.node(node).is_late = false;
        }
        // Only silence counts, as a node must wait for a frame that came between. It is the least that the
        // unknown bit rate allows.
        let gap = self.gap - self.doubts[usize::from(cx.timestamp() == Timestamp::End)];
        let (since, subject) = (cx.start() - self.gap, Subject::Node(node.into()));
        let (Some(limit), nearest) = (match delay {
            Delay::Reply => (self.reply_delay, &mut self.nearest_reply),
            _ => (self.usage_delay, &mut self.nearest_usage),
        }) else {
            return;
        };
        nearest.at_most(gap, limit, cx.frame(), subject);
        if self.timing.longer(gap, limit) {
            self.node(node).is_late = true;
            let at_least = if self.slowest.is_some() { "at least " } else { "" };
            self.blame(Fault::of(&LATE), node, cx, |name, _| {
                let what = match delay {
                    Delay::Token => "use the token",
                    Delay::Poll => "answer a poll",
                    Delay::Reply => "reply",
                };
                Details::new(format!("{name} took {at_least}{} to {what}", Elapsed(gap)))
                    .versus(
                        format!("a gap of at most {}", Elapsed(limit)),
                        format!("a gap of {at_least}{}", Elapsed(gap)),
                    )
                    .due(subject, since, since + limit)
            });
        }
    }
}
