//! The state that a slave is in, beside the one that it was asked for.

use buslint_decoder::ethercat::{ERROR_FLAG, State};

use crate::machine::Observer;
use crate::time::SECOND;

/// The longest that common masters wait for a change of state.
pub(super) const LONGEST_CHANGE: i64 = 10 * SECOND;
/// A master that asks for a lower state sooner has changed its mind, and not given up.
pub(super) const LEAST_PATIENCE: i64 = SECOND;

#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    pub state: State,
    pub acknowledges: bool,
    /// False if it may have been for another slave, or another may have followed unseen.
    pub is_certain: bool,
    is_met: bool,
    is_step_down: bool,
    time: i64,
    /// For how long the slave has been read in another state.
    pub waited: i64,
}

impl Request {
    pub fn new(control: u8, time: i64) -> Self {
        let state = State::of(control);
        let acknowledges = control & ERROR_FLAG != 0;
        Self { state, acknowledges, is_certain: true, is_met: false, is_step_down: false, time, waited: 0 }
    }

    pub fn uncertain(self) -> Self {
        Self { is_certain: false, ..self }
    }

    pub fn is_open(&self) -> bool {
        self.is_certain && !self.is_met
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Problem {
    /// It set the error flag instead of going to this state.
    Refused(State),
    /// It set the error flag, and stayed where it was.
    Flagged,
    LeftOp,
    /// It was not in this state after so long.
    Stuck(State, i64),
}

/// One slave's state, or that of all as a broadcast reads it.
#[derive(Clone, Debug, Default)]
pub(super) struct Status {
    pub state: Option<State>,
    /// Whether its error flag is set, whether that can be believed, and the code that was read with it.
    pub has_flag: bool,
    pub has_error: bool,
    pub code: Option<u16>,
    pub request: Option<Request>,
    /// Whether it has had a problem, and has not recovered.
    pub is_faulty: bool,
    pub was_clear: bool,
    /// Whether it was read as OP, and has been asked for nothing else since.
    pub must_stay: bool,
    /// A value of the register that would tell nothing new.
    pub settled: Option<u8>,
}

impl Status {
    pub fn read(&mut self, status: u8, code: Option<u16>, observer: &Observer) -> Option<Problem> {
        let state = State::of(status);
        let has_flag = status & ERROR_FLAG != 0;
        let before = self.state.replace(state);
        if state == State::OP && before.is_some_and(|before| before != State::OP) {
            // The request for OP may have gone unseen.
            self.request.take_if(|request| !request.is_open() && request.state != State::OP);
        }
        self.has_flag = has_flag;
        self.code = if has_flag { code.or(self.code) } else { None };
        // A simple terminal copies the request into its state, with the bit that acknowledges.
        let is_no_copy = self.request.map_or(self.was_clear, |request| !request.acknowledges);
        self.has_error = has_flag && (self.code.is_some_and(|code| code != 0) || is_no_copy);
        self.was_clear |= !has_flag;
        let has_left_op = self.must_stay && state != State::OP;
        self.must_stay = state == State::OP && self.request.is_none_or(|request| request.state == State::OP);
        if let Some(request) = self.request.as_mut().filter(|request| request.is_open()) {
            request.is_met = state == request.state;
            request.waited = observer.time() - request.time;
        }
        let open = self.request.filter(Request::is_open);
        self.settled = (!has_flag && open.is_none() && !self.is_faulty).then_some(status);
        match open {
            _ if has_left_op => Some(Problem::LeftOp),
            Some(request) if self.has_error => Some(Problem::Refused(request.state)),
            None if self.has_error => Some(Problem::Flagged),
            _ => self.stuck_for(LONGEST_CHANGE, observer),
        }
    }

    pub fn stuck_for(&self, limit: i64, observer: &Observer) -> Option<Problem> {
        let request = self.request.filter(Request::is_open)?;
        observer.timing.longer(request.waited, limit).then_some(Problem::Stuck(request.state, request.waited))
    }

    /// The problem that shows if the master now asks for `state`.
    pub fn given_up(&self, state: State, observer: &Observer) -> Option<Problem> {
        if self.is_asked_above(state) { self.stuck_for(LEAST_PATIENCE, observer) } else { None }
    }

    pub fn is_asked_above(&self, state: State) -> bool {
        self.request.is_some_and(|request| request.state > state)
    }

    /// Returns whether it is asked for another state than it was in, or had been asked for.
    pub fn ask(&mut self, new: Request) -> bool {
        self.settled = None;
        self.must_stay &= new.state == State::OP;
        if let Some(old) = &mut self.request
            && old.state == new.state
            && (old.is_certain || !new.is_certain)
        {
            old.acknowledges = new.acknowledges;
            return false;
        }
        let is_step_down = new.state < self.state.unwrap_or(State::OP);
        // A slave that was read as OP and is asked to stay there has nothing to do.
        let is_met = self.must_stay;
        self.request = Some(Request { is_step_down, is_met, ..new });
        !is_met
    }

    /// A request may have gone unseen.
    pub fn lose_track(&mut self) {
        self.settled = None;
        self.must_stay = false;
        self.was_clear = false;
        let lower = self.request.filter(|request| request.state != State::OP);
        self.request = lower.map(|request| Request { acknowledges: true, ..request.uncertain() });
    }

    /// Whether it is in OP, or where it was asked to be.
    pub fn is_in_place(&self) -> bool {
        self.state == Some(State::OP) || self.request.is_some_and(|request| Some(request.state) == self.state)
    }

    /// Whether nothing says that it is anywhere but in OP.
    pub fn may_be_running(&self) -> bool {
        !self.is_faulty
            && self.state.is_none_or(|state| state == State::OP)
            && self.request.is_none_or(|request| request.state == State::OP && !request.is_open())
    }

    /// The time by which it has gone down to a lower state, if it may still be on its way.
    pub fn steps_down_until(&self) -> Option<i64> {
        let request = self.request.filter(|request| request.is_step_down && request.is_open())?;
        Some(request.time + LONGEST_CHANGE)
    }
}
