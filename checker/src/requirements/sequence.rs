//! `sequence`.

use std::sync::Arc;

use super::pattern::Pattern;
use super::referee::{Complaint, Referee, Since};
use super::view::View;
use crate::bus_file::Sequence;
use crate::time::Elapsed;

#[derive(Clone, Copy)]
struct Underway {
    /// The index of the step that is awaited.
    next: usize,
    /// The step before it.
    since: Since,
}

#[derive(Clone)]
pub(super) struct Sequencing {
    rules: Arc<Sequence>,
    /// `None` while it waits for its first step.
    underway: Option<Underway>,
}

impl Sequencing {
    pub fn new(rules: &Arc<Sequence>) -> Self {
        Self { rules: rules.clone(), underway: None }
    }

    fn step_words(&self, index: usize) -> String {
        format!("step {}, `{}`,", index + 1, self.rules.steps[index].text())
    }

    fn complaint(&self, underway: Underway, message: String, seen: String) -> Complaint {
        let within = self.rules.within;
        let time =
            if within.least == 0 && within.most.is_none() { String::new() } else { format!(" {within}") };
        let expected = format!("{}{time} after {}", self.step_words(underway.next), underway.since.words(""));
        Complaint { message, expected, seen, since: Some(underway.since) }
    }

    /// Returns false if the frame breaks the sequence.
    fn go_on(&mut self, underway: Underway, view: &View<'_>, referee: &mut Referee<'_, '_>) -> bool {
        let Sequence { steps, within, may_repeat } = &*self.rules;
        let Underway { next, since } = underway;
        if !view.fires(&steps[next]) {
            let Some(wrong) = steps.iter().position(|step| view.fires(step)) else { return true };
            if *may_repeat && wrong < next {
                return true;
            }
            let message = || format!("{} came where step {} was due", self.step_words(wrong), next + 1);
            referee
                .frame_broke(|_| self.complaint(underway, message(), steps[wrong].expression.operands(view)));
            return false;
        }
        let waited = referee.run.clock.now - since.time;
        referee.measure(waited, *within);
        if referee.is_early(waited, *within) {
            let message =
                || format!("{} came {} early", self.step_words(next), Elapsed(within.least - waited));
            referee.frame_broke(|_| {
                self.complaint(underway, message(), format!("it after {}", Elapsed(waited)))
            });
            return false;
        }
        if next + 1 < steps.len() {
            self.underway = Some(Underway { next: next + 1, since: referee.now() });
        } else {
            self.underway = None;
            referee.held();
        }
        true
    }
}

impl Pattern for Sequencing {
    #[inline(always)]
    fn judge(&mut self, view: &View<'_>, referee: &mut Referee<'_, '_>) {
        if self.underway.is_some_and(|underway| self.go_on(underway, view, referee)) {
            return;
        }
        self.underway = view.fires(&self.rules.steps[0]).then(|| Underway { next: 1, since: referee.now() });
        referee.score.has_fired |= self.underway.is_some();
    }

    #[inline]
    fn due(&self) -> Option<i64> {
        Some(self.underway?.since.time + self.rules.within.most?)
    }

    fn expire(&mut self, time: i64, referee: &mut Referee<'_, '_>) {
        if self.due().is_some_and(|due| due < time)
            && let Some(underway) = self.underway.take()
        {
            let waited = referee.run.clock.now - underway.since.time;
            referee.measure(waited, self.rules.within);
            let message = format!("{} did not come in time", self.step_words(underway.next));
            referee
                .time_ran_out(|_| self.complaint(underway, message, format!("none for {}", Elapsed(waited))));
        }
    }

    fn waits(&self, _: &[String], _: usize) -> Vec<String> {
        Vec::from_iter(
            self.underway.map(|it| format!("{} after {}", self.step_words(it.next), it.since.words(""))),
        )
    }

    fn open_waits(&self) -> usize {
        self.underway.is_some().into()
    }
}
