//! `[require.state]`.

use std::sync::Arc;

use buslint_decoder::expression::Expression;

use super::hold;
use super::pattern::{Entered, Pattern};
use super::referee::{Complaint, Referee, Since};
use super::view::View;
use crate::bus_file::Machine;
use crate::time::Elapsed;

#[derive(Clone, Copy)]
struct Stay {
    state: usize,
    since: Since,
    /// Whether the machine began in it, so that it may have lasted longer than was seen.
    is_first: bool,
    /// Whether its time is up, which has been reported.
    is_overdue: bool,
}

#[derive(Clone)]
pub(super) struct Moving {
    rules: Arc<Machine>,
    stay: Option<Stay>,
    entries: u64,
    /// Whether it is known to be there. A key is only once it has had a frame to read, and until then no time is up.
    is_present: bool,
}

impl Moving {
    pub fn new(rules: &Arc<Machine>) -> Self {
        Self { rules: rules.clone(), stay: None, entries: 0, is_present: false }
    }

    fn enter(&mut self, state: usize, since: Since) {
        self.stay = Some(Stay { state, since, is_first: self.stay.is_none(), is_overdue: false });
        self.entries += 1;
    }

    fn name(&self, state: usize) -> String {
        format!("'{}'", self.rules.states[state].name)
    }

    fn names(&self, states: &[usize]) -> String {
        states.iter().map(|&state| self.name(state)).collect::<Vec<_>>().join(" or ")
    }

    /// Whether this frame counts for `expression`. With `each` it does, since only those that fire it get here.
    fn is_read(&self, expression: &Expression, view: &View<'_>) -> bool {
        self.rules.each.is_some() || view.is_fresh(expression)
    }

    fn fits(&self, state: usize, view: &View<'_>) -> bool {
        let Some(enter) = &self.rules.states[state].enter else { return false };
        if self.rules.each.is_some() { enter.expression.truth(view) == Some(true) } else { view.fires(enter) }
    }

    /// Whether anything in the frame concerns it.
    fn reads(&self, view: &View<'_>) -> bool {
        if let Some(each) = &self.rules.each {
            return view.fires(each);
        }
        (0..self.rules.states.len()).any(|state| self.fits(state, view))
            || self.rules.conditions().any(|condition| view.is_fresh(condition))
    }

    fn fitting(&self, view: &View<'_>) -> Vec<usize> {
        (0..self.rules.states.len()).filter(|&state| self.fits(state, view)).collect()
    }

    fn complaint_of_time(&self, stay: Stay, message: String, lasted: i64) -> Complaint {
        Complaint {
            message,
            expected: format!("{} for {}", self.name(stay.state), self.rules.states[stay.state].lasts),
            seen: format!("{} since {}", Elapsed(lasted), stay.since.words("it began")),
            since: Some(stay.since),
        }
    }

    fn make_move(&mut self, stay: Stay, view: &View<'_>, referee: &mut Referee<'_, '_>) {
        let own = &self.rules.states[stay.state];
        let Some(&next) = own.next.iter().find(|&&next| self.fits(next, view)) else {
            if !self.fits(stay.state, view) {
                self.follow_unlisted(stay, view, referee);
            }
            return;
        };
        referee.score.moves.insert(stay.state, next);
        let lasted = referee.run.clock.now - stay.since.time;
        let mut lasts = own.lasts;
        if next == stay.state || stay.is_first {
            lasts.least = 0;
        }
        referee.measure(lasted, lasts);
        if referee.is_early(lasted, lasts) {
            referee.frame_broke(|_| {
                let from = self.name(stay.state);
                let to = self.name(next);
                let message =
                    format!("the state went from {from} to {to} {} early", Elapsed(lasts.least - lasted));
                self.complaint_of_time(stay, message, lasted)
            });
        } else {
            referee.held();
        }
        self.enter(next, referee.now());
    }

    /// It follows a move that is not listed, so that one fault is one finding.
    fn follow_unlisted(&mut self, stay: Stay, view: &View<'_>, referee: &mut Referee<'_, '_>) {
        let fitting = self.fitting(view);
        let Some(enter) = fitting.first().and_then(|&first| self.rules.states[first].enter.as_ref()) else {
            return;
        };
        referee.frame_broke(|_| {
            let from = self.name(stay.state);
            let next = &self.rules.states[stay.state].next;
            Complaint {
                message: format!(
                    "the state went from {from} to {}, which is no listed move",
                    self.names(&fitting)
                ),
                expected: if next.is_empty() { format!("no move from {from}") } else { self.names(next) },
                seen: enter.expression.operands(view),
                since: Some(stay.since),
            }
        });
        match fitting[..] {
            [state] => self.enter(state, referee.now()),
            _ => self.stay = None,
        }
    }

    /// Skips the whole rounds of `then` that fit before `time`, which a long pause may hold billions of.
    fn skip_rounds(&mut self, time: i64, referee: &mut Referee<'_, '_>) {
        let Some(stay) = &mut self.stay else { return };
        let mut state = stay.state;
        let mut round = 0;
        for moves in 1..=self.rules.states.len() as u64 {
            let own = &self.rules.states[state];
            let (Some(then), Some(most)) = (own.then, own.lasts.most) else { return };
            state = then;
            round += most;
            if state == stay.state {
                // The last is made move by move.
                let rounds = ((time - stay.since.time) / round - 1).max(0);
                stay.since.time += rounds * round;
                return referee.held_times(rounds as u64 * moves);
            }
        }
    }
}

impl Pattern for Moving {
    fn begin(&mut self, has_start: bool, referee: &mut Referee<'_, '_>) {
        self.is_present = referee.requirement.knows_its_keys();
        if let Some(start) = self.rules.start
            && has_start
        {
            self.enter(start, referee.record.opened);
        }
    }

    fn judge(&mut self, view: &View<'_>, referee: &mut Referee<'_, '_>) {
        if !self.is_present && self.reads(view) {
            self.is_present = true;
            self.expire(referee.run.clock.now - referee.run.clock.tolerance, referee);
        }
        if !self.is_present || self.rules.each.as_ref().is_some_and(|each| !view.fires(each)) {
            return;
        }
        match self.stay {
            Some(stay) => self.make_move(stay, view, referee),
            None => {
                if let [state] = self.fitting(view)[..] {
                    self.enter(state, referee.now());
                }
            }
        }
        let Some(stay) = self.stay else { return };
        referee.score.has_fired = true;
        for condition in &self.rules.states[stay.state].conditions {
            let expression = &condition.expression;
            if !self.is_read(expression, view) {
                continue;
            }
            match expression.truth(view) {
                Some(truth) if truth == condition.wanted => referee.held(),
                Some(_) => referee.frame_broke(|_| {
                    let complaint = hold::complaint(condition, view);
                    let message = format!("in {}, {}", self.name(stay.state), complaint.message);
                    Complaint { message, since: Some(stay.since), ..complaint }
                }),
                None => {}
            }
        }
    }

    #[inline]
    fn due(&self) -> Option<i64> {
        let stay = self.stay.filter(|stay| self.is_present && !stay.is_overdue)?;
        Some(stay.since.time + self.rules.states[stay.state].lasts.most?)
    }

    fn expire(&mut self, time: i64, referee: &mut Referee<'_, '_>) {
        while let Some(stay) = self.stay
            && let Some(due) = self.due().filter(|&due| due < time)
        {
            let own = &self.rules.states[stay.state];
            if let Some(then) = own.then {
                referee.score.moves.insert(stay.state, then);
                referee.held();
                self.enter(then, Since::time(due));
                self.skip_rounds(time, referee);
                continue;
            }
            let lasted = referee.run.clock.now - stay.since.time;
            referee.measure(lasted, own.lasts);
            let message = format!("the state stayed {} for too long", self.name(stay.state));
            referee.time_ran_out(|_| self.complaint_of_time(stay, message, lasted));
            self.stay = Some(Stay { is_overdue: true, ..stay });
        }
    }

    /// With `then`, nothing is awaited: the state may well stay until its time is up.
    fn undecided(&self) -> usize {
        let must_leave = self.stay.is_some_and(|stay| self.rules.states[stay.state].then.is_none());
        (must_leave && self.due().is_some()).into()
    }

    fn is_idle(&self) -> bool {
        self.stay.is_none() || !self.is_present
    }

    fn state(&self) -> Option<Entered> {
        Some(Entered { state: self.stay?.state, entries: self.entries })
    }
}
