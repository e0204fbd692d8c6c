//! `when`, `then` and `within`.

use std::collections::VecDeque;
use std::sync::Arc;

use super::pattern::Pattern;
use super::referee::{Complaint, Referee, Since, describe};
use super::view::{Kept, View};
use crate::bus_file::{Answer, Repeats};
use crate::time::Elapsed;

/// The sides of an entry of `same`.
const AT_TRIGGER: usize = 0;
const AT_ANSWER: usize = 1;

#[derive(Clone)]
struct Wait {
    since: Since,
    /// The values of `same` at the trigger.
    key: Vec<Kept>,
}

#[derive(Clone)]
pub(super) struct Answering {
    rules: Arc<Answer>,
    /// Oldest first.
    waits: VecDeque<Wait>,
    /// The values of `same` on the present frame. A wait takes them along, and gives its room back when it is met.
    key: Vec<Kept>,
    spare_key: Vec<Kept>,
}

impl Answering {
    pub fn new(rules: &Arc<Answer>) -> Self {
        Self { rules: rules.clone(), waits: VecDeque::new(), key: Vec::new(), spare_key: Vec::new() }
    }

    /// False if a value is unknown, so that the frame is passed over.
    #[inline(always)]
    fn read_key(&mut self, side: usize, view: &View<'_>) -> bool {
        self.rules.same.is_empty()
            || view.read(self.rules.same.iter().map(|sides| &sides[side]), &mut self.key)
    }

    /// The oldest wait with the present frame's key.
    #[inline(always)]
    fn find(&self, side: usize) -> Option<usize> {
        for (index, wait) in self.waits.iter().enumerate() {
            let mut parts = self.rules.same.iter().zip(wait.key.iter().zip(&self.key));
            if parts.all(|(sides, (one, other))| one.is_near(other, || sides[AT_TRIGGER].slack(&sides[side])))
            {
                return Some(index);
            }
        }
        None
    }

    /// ` (Seq is 3)`, or nothing.
    fn key_words(&self, key: &[Kept], side: usize, interfaces: &[String]) -> String {
        if key.is_empty() {
            return String::new();
        }
        format!(" ({})", describe(self.rules.same.iter().map(|sides| &sides[side]).zip(key), interfaces))
    }

    fn trigger_words(&self, wait: &Wait, interfaces: &[String]) -> String {
        format!("{}{}", wait.since.words(""), self.key_words(&wait.key, AT_TRIGGER, interfaces))
    }

    fn complaint(&self, message: String, seen: String, wait: Option<&Wait>) -> Complaint {
        let Answer { when, then, within, .. } = &*self.rules;
        let expected = format!("`{}`, {within} after `{}`", then.text(), when.text());
        Complaint { message, expected, seen, since: wait.map(|wait| wait.since) }
    }

    fn take_answer(&mut self, referee: &mut Referee<'_, '_>) {
        let Answer { within, must_be_asked, .. } = *self.rules;
        let Some(index) = self.find(AT_ANSWER) else {
            // Its trigger may have come before the scope opened, or have been turned away.
            let is_past_start = referee.run.clock.now - referee.record.opened.time
                > within.most.unwrap_or(0) + referee.run.clock.tolerance;
            if must_be_asked && is_past_start && !referee.score.has_overflowed {
                referee.frame_broke(|referee| {
                    let key = self.key_words(&self.key, AT_ANSWER, referee.run.sink.interfaces);
                    self.complaint(
                        format!("an answer came unasked{key}"),
                        "no trigger that waits for it".into(),
                        None,
                    )
                });
            }
            return;
        };
        let wait = &self.waits[index];
        let waited = referee.run.clock.now - wait.since.time;
        referee.measure(waited, within);
        if referee.is_early(waited, within) {
            referee.frame_broke(|referee| {
                let trigger = self.trigger_words(wait, referee.run.sink.interfaces);
                let message =
                    format!("the answer to {trigger} came {} early", Elapsed(within.least - waited));
                self.complaint(message, format!("one after {}", Elapsed(waited)), Some(wait))
            });
        } else {
            referee.held();
        }
        self.end_wait(index);
    }

    fn end_wait(&mut self, index: usize) {
        let wait = if index == 0 { self.waits.pop_front() } else { self.waits.remove(index) };
        if let Some(wait) = wait {
            self.spare_key = wait.key;
        }
    }

    fn take_trigger(&mut self, referee: &mut Referee<'_, '_>) {
        let earlier = if self.waits.is_empty() || self.rules.repeats == Repeats::Queue {
            None
        } else {
            self.find(AT_TRIGGER)
        };
        match (earlier, self.rules.repeats) {
            (Some(index), Repeats::Restart) => self.end_wait(index),
            (Some(index), Repeats::Error) => {
                return referee.frame_broke(|referee| {
                    let wait = &self.waits[index];
                    let trigger = self.trigger_words(wait, referee.run.sink.interfaces);
                    let message = format!("a second trigger came while {trigger} still waited");
                    self.complaint(message, format!("`{}` again", self.rules.when.text()), Some(wait))
                });
            }
            (Some(_), _) => return,
            (None, _) if !referee.may_keep_wait() => {
                referee.score.has_overflowed = true;
                return;
            }
            (None, _) => {}
        }
        let key = std::mem::replace(&mut self.key, std::mem::take(&mut self.spare_key));
        self.waits.push_back(Wait { since: referee.now(), key });
    }
}

impl Pattern for Answering {
    #[inline(always)]
    fn judge(&mut self, view: &View<'_>, referee: &mut Referee<'_, '_>) {
        let may_matter = !self.waits.is_empty() || self.rules.must_be_asked;
        if may_matter && view.fires(&self.rules.then) && self.read_key(AT_ANSWER, view) {
            self.take_answer(referee);
        }
        let Answer { when, then, same, .. } = &*self.rules;
        if !view.fires(when) {
            return;
        }
        referee.score.has_fired = true;
        // A signal that is sent only when it changes would never answer.
        let is_so_already =
            !then.expression.is_of_frame && same.is_empty() && then.expression.truth(view) == Some(true);
        if !is_so_already && self.read_key(AT_TRIGGER, view) {
            self.take_trigger(referee);
        }
    }

    #[inline]
    fn due(&self) -> Option<i64> {
        Some(self.waits.front()?.since.time + self.rules.within.most?)
    }

    fn expire(&mut self, time: i64, referee: &mut Referee<'_, '_>) {
        while self.due().is_some_and(|due| due < time)
            && let Some(wait) = self.waits.pop_front()
        {
            let waited = referee.run.clock.now - wait.since.time;
            referee.measure(waited, self.rules.within);
            referee.time_ran_out(|referee| {
                let Answer { when, then, .. } = &*self.rules;
                let trigger = self.trigger_words(&wait, referee.run.sink.interfaces);
                let message = format!("`{}` at {trigger} got no `{}` in time", when.text(), then.text());
                self.complaint(message, format!("none for {}", Elapsed(waited)), Some(&wait))
            });
        }
    }

    fn waits(&self, interfaces: &[String], most: usize) -> Vec<String> {
        let words = |wait| format!("the answer to {}", self.trigger_words(wait, interfaces));
        self.waits.iter().take(most).map(words).collect()
    }

    fn open_waits(&self) -> usize {
        self.waits.len()
    }
}
