//! `every` and `at_most`.

use std::collections::VecDeque;
use std::sync::Arc;

use super::pattern::Pattern;
use super::referee::{Complaint, Referee, Since, Unit};
use super::view::View;
use crate::bus_file::{Limits, Trigger};
use crate::time::Elapsed;

#[derive(Clone)]
pub(super) struct Every {
    each: Arc<Trigger>,
    limits: Limits,
    /// What the upper limit runs from, until it has run out.
    since: Option<Since>,
    /// Whether that is a firing, and not the scope's opening.
    has_fired: bool,
}

impl Every {
    pub fn new(each: &Arc<Trigger>, limits: Limits) -> Self {
        Self { each: each.clone(), limits, since: None, has_fired: false }
    }

    fn complaint(&self, what: &str, seen: String, since: Since) -> Complaint {
        Complaint {
            message: format!("`{}` {what}", self.each.text()),
            expected: format!("an interval of {}", self.limits),
            seen: format!(
                "{seen} after {}",
                if self.has_fired { since.words("") } else { "the scope opened".into() }
            ),
            since: Some(since),
        }
    }
}

impl Pattern for Every {
    fn begin(&mut self, _: bool, referee: &mut Referee<'_, '_>) {
        if referee.requirement.knows_its_keys() {
            self.since = Some(referee.record.opened);
        }
    }

    #[inline(always)]
    fn judge(&mut self, view: &View<'_>, referee: &mut Referee<'_, '_>) {
        if !view.fires(&self.each) {
            return;
        }
        referee.score.has_fired = true;
        if let Some(since) = self.since
            && self.has_fired
        {
            let interval = referee.run.clock.now - since.time;
            referee.measure(interval, self.limits);
            if referee.is_early(interval, self.limits) {
                let what = format!("came {} early", Elapsed(self.limits.least - interval));
                referee.frame_broke(|_| self.complaint(&what, format!("one {}", Elapsed(interval)), since));
            } else {
                referee.held();
            }
        }
        self.since = Some(referee.now());
        self.has_fired = true;
    }

    #[inline]
    fn due(&self) -> Option<i64> {
        Some(self.since?.time + self.limits.most?)
    }

    fn expire(&mut self, time: i64, referee: &mut Referee<'_, '_>) {
        if self.due().is_some_and(|due| due < time)
            && let Some(since) = self.since.take()
        {
            let waited = referee.run.clock.now - since.time;
            referee.measure(waited, self.limits);
            let what = if self.has_fired { "did not come again in time" } else { "did not come in time" };
            referee.time_ran_out(|_| self.complaint(what, format!("none for {}", Elapsed(waited)), since));
        }
    }

    fn undecided(&self) -> usize {
        self.due().is_some().into()
    }

    fn is_idle(&self) -> bool {
        self.since.is_none()
    }
}

#[derive(Clone)]
pub(super) struct AtMost {
    each: Arc<Trigger>,
    most: usize,
    window: Option<i64>,
    /// With no window, the firings since the scope opened.
    count: usize,
    /// With one, the times of the latest within it.
    times: VecDeque<i64>,
}

impl AtMost {
    pub fn new(each: &Arc<Trigger>, most: usize, window: Option<i64>) -> Self {
        Self { each: each.clone(), most, window, count: 0, times: VecDeque::new() }
    }

    /// Counts the present frame, and returns how many there are with it.
    #[inline]
    fn add_firing(&mut self, referee: &mut Referee<'_, '_>) -> usize {
        let Some(window) = self.window else {
            self.count += 1;
            return self.count;
        };
        let now = referee.run.clock.now;
        while self.times.front().is_some_and(|time| now - time >= window - referee.run.clock.tolerance) {
            self.times.pop_front();
        }
        let count = self.times.len() + 1;
        if count > self.most {
            self.times.pop_front();
        } else if !referee.has_free_place() {
            referee.score.has_overflowed = true;
            return count;
        }
        self.times.push_back(now);
        count
    }
}

impl Pattern for AtMost {
    #[inline(always)]
    fn judge(&mut self, view: &View<'_>, referee: &mut Referee<'_, '_>) {
        if !view.fires(&self.each) {
            return;
        }
        referee.score.has_fired = true;
        let count = self.add_firing(referee);
        referee.note_room((self.most as i64 - count as i64) as f64, Unit::Count);
        if count <= self.most {
            return referee.held();
        }
        referee.frame_broke(|referee| {
            let span = self
                .window
                .map_or("since the scope opened".into(), |window| format!("in {}", Elapsed(window)));
            Complaint {
                message: format!("`{}` came too often", self.each.text()),
                expected: format!("at most {} {span}", self.most),
                seen: count.to_string(),
                since: self.window.is_none().then_some(referee.record.opened),
            }
        });
    }

    /// Once the window is empty, the key's place is free for another.
    #[inline]
    fn due(&self) -> Option<i64> {
        Some(self.times.back()? + self.window?)
    }

    fn expire(&mut self, time: i64, _: &mut Referee<'_, '_>) {
        if self.due().is_some_and(|due| due < time) {
            self.times = VecDeque::new();
        }
    }

    fn size(&self) -> usize {
        self.times.len()
    }

    fn is_idle(&self) -> bool {
        self.count == 0 && self.times.is_empty()
    }
}
