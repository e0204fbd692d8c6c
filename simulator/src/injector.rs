//! Decides when each injection happens, and collects the findings that it should cause.

use crate::fault::FOR_EVER;
use crate::{Error, Expected, Fault, Injection, Recurrence, Span};

/// The healthy rounds before a fault: enough for the checker to synchronise, and to tell two faults apart.
const SETTLING_ROUNDS: u64 = 3;
/// Bounds the memory of an endless run with recurring faults.
const MAX_EXPECTED: usize = 4096;
/// Stands for whichever frame is the capture's last.
pub(crate) const LAST_FRAME: u64 = u64::MAX;

/// Where the traffic has got to.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Position {
    /// The frames recorded so far.
    pub frames: u64,
    /// The time from the start to the last one's end.
    pub time: i64,
}

/// A fault that has been injected. The model records the findings that it should cause with
/// [`SimulatedLink::expect`](crate::link::SimulatedLink::expect).
#[derive(Clone, Copy, Debug)]
pub(crate) struct ActiveFault {
    pub fault: &'static Fault,
    /// The node or identifier that it affects.
    pub target: u32,
    /// How long it lasts, if it is an outage.
    pub rounds: u64,
    /// The round in which the outage ends.
    pub until: u64,
    injection_index: usize,
    /// The first frame after it was injected.
    pub first_frame: u64,
}

#[derive(Debug)]
struct InjectionState {
    fault: &'static Fault,
    injection: Injection,
    next: Option<Span>,
    injected_in_round: Option<u64>,
    /// It has been injected, and no frame shows that yet.
    awaits_finding: bool,
    shown_by: Option<u64>,
}

impl InjectionState {
    fn is_continuous(&self) -> bool {
        matches!(self.injection.recurrence, Recurrence::EveryRound | Recurrence::EveryFrame)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Injector {
    states: Vec<InjectionState>,
    /// Indices of the injections whose frame or time has been reached.
    pending: Vec<usize>,
    /// The earliest frame and time at which another injection becomes pending.
    next_pending_at: (u64, i64),
    pub round: u64,
    last_fault_round: u64,
    last_injected: Option<usize>,
    pub expected: Vec<Expected>,
}

impl Injector {
    pub fn new(injections: &[Injection], faults: &[&'static Fault]) -> Result<Self, Error> {
        let state = |injection: &Injection| {
            let name = &injection.fault;
            let fault = faults.iter().copied().find(|fault| fault.name == name).ok_or_else(|| {
                let names: Vec<_> = faults.iter().map(|fault| fault.name).collect();
                Error(format!("this protocol has no fault `{name}`; it has {}", names.join(", ")))
            })?;
            let is_placed = !matches!(injection.at, Span::Frames(0 | 1) | Span::Time(0));
            if fault.is_from_start && (is_placed || injection.recurrence != Recurrence::Once) {
                return Err(Error(format!("the fault `{name}` holds from the start, so it takes no place")));
            }
            if injection.rounds.is_some() && fault.outage.is_none() {
                return Err(Error(format!(
                    "the fault `{name}` is no outage, so it takes no number of rounds"
                )));
            }
            let next = Some(injection.at);
            let injection = injection.clone();
            Ok(InjectionState {
                fault,
                injection,
                next,
                injected_in_round: None,
                awaits_finding: false,
                shown_by: None,
            })
        };
        let mut injector =
            Self { states: injections.iter().map(state).collect::<Result<_, _>>()?, ..Self::default() };
        injector.advance(Position::default());
        Ok(injector)
    }

    #[inline]
    pub fn advance(&mut self, position: Position) {
        if position.frames + 1 >= self.next_pending_at.0 || position.time >= self.next_pending_at.1 {
            self.update_pending(position);
        }
    }

    fn update_pending(&mut self, position: Position) {
        self.next_pending_at = (u64::MAX, i64::MAX);
        for (index, state) in self.states.iter_mut().enumerate() {
            match state.next {
                None => {}
                Some(Span::Frames(frame)) if frame > position.frames + 1 => {
                    self.next_pending_at.0 = self.next_pending_at.0.min(frame);
                }
                Some(Span::Time(time)) if time > position.time => {
                    self.next_pending_at.1 = self.next_pending_at.1.min(time)
                }
                Some(_) => {
                    state.next = None;
                    self.pending.push(index);
                }
            }
        }
    }

    #[inline]
    pub fn has_pending_fault(&self) -> bool {
        !self.pending.is_empty()
    }

    /// Whether a fault that `is_meant` picks would be injected if it were offered now.
    pub fn is_ready_for(&self, is_meant: impl Fn(&Fault) -> bool) -> bool {
        self.pending.iter().any(|&index| is_meant(self.states[index].fault) && self.may_inject(index))
    }

    pub fn is_settled(&self) -> bool {
        self.round >= self.last_fault_round + SETTLING_ROUNDS
            && !self.states.iter().any(|state| state.awaits_finding)
    }

    pub fn restart_settling(&mut self) {
        self.last_fault_round = self.round;
    }

    fn may_inject(&self, index: usize) -> bool {
        let state = &self.states[index];
        // Outages that are given the same place begin together.
        let joins_last = |last: &InjectionState| {
            state.injected_in_round.is_none()
                && state.fault.outage.is_some()
                && (last.fault, last.injection.at) == (state.fault, state.injection.at)
        };
        match (state.injection.recurrence, state.injected_in_round) {
            (Recurrence::EveryFrame, Some(_)) => true,
            (Recurrence::EveryRound, Some(round)) => round < self.round,
            _ => {
                state.fault.is_from_start
                    || self.is_settled()
                    || self.last_injected.is_some_and(|last| joins_last(&self.states[last]))
            }
        }
    }

    pub fn offer(
        &mut self,
        fault: &'static Fault,
        candidates: impl Iterator<Item = u32> + Clone,
        position: Position,
    ) -> Option<ActiveFault> {
        let (slot, index, target) = self.pending.iter().enumerate().find_map(|(slot, &index)| {
            let state = Some(&self.states[index]).filter(|state| std::ptr::eq(state.fault, fault))?;
            let is_meant = |candidate: &u32| state.injection.target.is_none_or(|target| target == *candidate);
            Some((slot, index, self.may_inject(index).then(|| candidates.clone().find(is_meant))??))
        })?;
        let state = &mut self.states[index];
        if state.injected_in_round.replace(self.round).is_none() || !state.is_continuous() {
            state.awaits_finding = true;
            self.last_fault_round = self.round;
            self.last_injected = Some(index);
        }
        if !state.is_continuous() {
            self.pending.remove(slot);
        }
        if let Recurrence::Every(span) = state.injection.recurrence {
            self.next_pending_at = (0, 0);
            state.next = Some(match span {
                Span::Frames(frames) => Span::Frames(frames.saturating_add(position.frames + 1)),
                Span::Time(time) => Span::Time(time.saturating_add(position.time)),
            });
        }
        let rounds = state.injection.rounds.or(fault.outage).unwrap_or(1).max(1);
        let until = if rounds == FOR_EVER { u64::MAX } else { self.round + u64::from(rounds) };
        Some(ActiveFault {
            fault,
            target,
            rounds: rounds.into(),
            until,
            injection_index: index,
            first_frame: position.frames + 1,
        })
    }

    /// `shown_by` is the frame that the capture must reach.
    pub fn expect(&mut self, active: &ActiveFault, mut expected: Expected, shown_by: u64) {
        let state = &mut self.states[active.injection_index];
        state.awaits_finding = false;
        if !state.is_continuous() {
            self.last_fault_round = self.round;
        }
        if expected.rule == state.fault.rule {
            self.count_as_shown(active, shown_by);
        }
        if self.expected.len() < MAX_EXPECTED {
            expected.injection = active.injection_index;
            self.expected.push(expected);
        }
    }

    /// Called directly if the fault's own finding is listed under another.
    pub fn count_as_shown(&mut self, active: &ActiveFault, frame: u64) {
        self.states[active.injection_index].shown_by.get_or_insert(frame);
    }

    pub fn has_injected(&self) -> bool {
        self.last_injected.is_some()
    }

    /// The first injection whose finding is not within the first `frames` frames.
    pub fn first_unshown(&self, frames: u64) -> Option<&Injection> {
        self.states
            .iter()
            .find(|state| state.shown_by.is_none_or(|frame| frame > frames))
            .map(|state| &state.injection)
    }
}
