//! The slaves' states, which a master asks for and reads one by one or all at once.

use buslint_decoder::ethercat::{ERROR_FLAG, State};

use super::line::Line;
use super::slave::Trouble;
use super::status::{LONGEST_CHANGE, Problem, Request};
use crate::machine::Observer;

impl Line {
    pub fn read_status(&mut self, index: usize, status: u8, code: Option<u16>, observer: &mut Observer) {
        self.has_read_state = true;
        if self.slaves[index].status.settled == Some(status) {
            return;
        }
        self.news.has_changed = true;
        self.all.status.settled = None;
        let problem = self.slaves[index].status.read(status, code, observer);
        if State::of(status) == State::OP {
            // What the last broadcast read may be out of date.
            self.all.status.state.take_if(|state| *state != State::OP);
        }
        if let Some(problem) = problem {
            self.note_problem(Some(index), problem, observer);
        }
        let slave = &mut self.slaves[index];
        if let Some(trouble) = &mut slave.trouble {
            trouble.status.code = slave.status.code.or(trouble.status.code);
            if !slave.status.has_error || trouble.status.code.is_some() {
                slave.report_trouble(observer);
            }
        }
        if problem.is_none() && slave.status.is_in_place() {
            let was_faulty = slave.status.is_faulty;
            slave.recover(observer);
            if was_faulty {
                self.all.status.is_faulty &= self.has_faulty_slave();
                self.all.status.must_stay &=
                    self.all.status.state == Some(State::OP) && status == State::OP.0;
            }
            // The slave for which broadcasts waited may have been this one.
            let is_any_awaited =
                self.members().any(|slave| slave.status.request.is_some_and(|it| it.is_open()));
            if !is_any_awaited && let Some(request) = &mut self.all.status.request {
                request.waited = 0;
            }
        }
    }

    /// Some masters read a code by itself, once they have seen the error flag of this slave or of all.
    pub fn read_code(&mut self, index: usize, code: u16, observer: &mut Observer) {
        let own = &self.slaves[index].status;
        let state = match (own.state, self.all.status.state) {
            (Some(state), _) if own.has_flag => state.0,
            // The slave in error is taken to be the one that is furthest behind.
            (_, Some(State(all @ 1..))) if self.all.status.has_error && code != 0 => {
                1 << all.trailing_zeros()
            }
            _ => return,
        };
        self.read_status(index, state | ERROR_FLAG, Some(code), observer);
    }

    pub fn read_status_of_all(&mut self, status: u8, code: Option<u16>, observer: &mut Observer) {
        self.has_read_state = true;
        self.news.has_changed = true;
        match self.all.status.read(status, code, observer) {
            Some(problem) => self.note_problem(None, problem, observer),
            None if self.all.status.is_in_place() => self.all.recover(observer),
            None => {}
        }
        // An OR with one bit set is the state of each slave.
        if !self.all.status.is_faulty && status & ERROR_FLAG == 0 && State::of(status).0.is_power_of_two() {
            let settled = self.all.status.settled;
            self.others.status.is_faulty = false;
            self.others.status.read(status, None, observer);
            for index in 0..self.slaves.len() {
                self.read_status(index, status, None, observer);
            }
            self.all.status.settled = settled;
        }
    }

    fn has_faulty_slave(&self) -> bool {
        self.members().any(|slave| slave.status.is_faulty)
    }

    /// The slave with this index has a problem, or else a broadcast shows that some slave has.
    #[cold]
    fn note_problem(&mut self, index: Option<usize>, problem: Problem, observer: &mut Observer) {
        if !self.is_started {
            return;
        }
        let is_known = match index {
            Some(index) => self.slaves[index].status.is_faulty,
            None => self.all.status.is_faulty || self.has_faulty_slave(),
        };
        self.all.status.is_faulty |= index.is_none();
        if is_known {
            return;
        }
        // A broadcast may have shown it first.
        let (place, omen) = match self.all.trouble.take() {
            Some(earlier) => (earlier.place, earlier.omen),
            None => (observer.place(), self.short_since.map(|since| observer.span(since, 0))),
        };
        if omen.is_some() {
            // The counter's fall must wait for the report that explains it.
            observer.hold_at_least(2 * LONGEST_CHANGE);
        }
        self.trouble_since = Some(observer.time());
        self.news.lowers_counters = true;
        let slave = index.map_or(&mut self.all, |index| &mut self.slaves[index]);
        slave.status.is_faulty = true;
        slave.status.settled = None;
        slave.trouble = Some(Box::new(Trouble { problem, status: slave.status.clone(), place, omen }));
    }

    /// A master reads which slave failed, and why, once it has given up waiting for it.
    #[inline(always)]
    pub fn expire(&mut self, observer: &mut Observer) {
        if self.trouble_since.is_some_and(|since| observer.time().abs_diff(since) > LONGEST_CHANGE as u64) {
            self.report_troubles(observer);
        }
    }

    #[cold]
    pub fn report_troubles(&mut self, observer: &mut Observer) {
        self.trouble_since = None;
        for slave in self.everyone() {
            slave.report_trouble(observer);
        }
    }

    fn ask(&mut self, index: usize, request: Request, observer: &mut Observer) {
        if let Some(problem) = self.slaves[index].status.given_up(request.state, observer) {
            self.note_problem(Some(index), problem, observer);
            self.slaves[index].report_trouble(observer);
        }
        self.news.has_request |= self.slaves[index].status.ask(request);
    }

    pub fn ask_all(&mut self, request: Request, observer: &mut Observer) {
        for index in 0..self.slaves.len() {
            self.ask(index, request, observer);
        }
        self.news.has_request |= self.others.status.ask(request);
        self.sum_up_requests(request, true, observer);
    }

    /// Until its position is tied to its station address, one slave may be known under each.
    pub fn ask_one(&mut self, index: Option<usize>, request: Request, observer: &mut Observer) {
        let asked = index.map_or(&self.others, |index| &self.slaves[index]);
        let has_position = asked.position.is_some();
        let has_station = asked.station.is_some();
        let is_lower = asked.status.is_asked_above(request.state);
        if let Some(index) = index {
            self.ask(index, request, observer);
        }
        for slave in self.slaves.iter_mut().chain([&mut self.others]) {
            let is_another = (has_position && (has_station || slave.position.is_some()))
                || (has_station && slave.station.is_some());
            if !is_another {
                slave.status.ask(request.uncertain());
            }
        }
        self.sum_up_requests(request, is_lower, observer);
    }

    /// A broadcast should come to read the OR of all that was asked for. A master that takes some other slave up has
    /// not given up on that.
    fn sum_up_requests(&mut self, latest: Request, may_give_up: bool, observer: &mut Observer) {
        if may_give_up && let Some(problem) = self.all.status.given_up(latest.state, observer) {
            self.note_problem(None, problem, observer);
        }
        let mut sum = latest;
        for slave in self.members() {
            let request = slave.status.request;
            sum.state.0 |= request.map_or(0, |request| request.state.0);
            sum.acknowledges |= request.map_or(!self.all.status.was_clear, |request| request.acknowledges);
            sum.is_certain &= request.is_some_and(|request| request.is_certain);
        }
        self.all.status.ask(sum);
        self.all.status.state = None;
        self.is_started |= latest.state > State::INIT;
        self.news.lowers_counters |= latest.state != State::OP;
    }
}
