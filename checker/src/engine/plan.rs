//! From an interface's first stretch to what it will be checked against.

use buslint_decoder::{EventBuffer, Interface, Payload};

use super::Setup;
use crate::learn::{self, Sample};
use crate::time::MILLISECOND;
use crate::{Bus, Clock, Elapsed, Protocol};

/// The frames, and on a live bus the time, that the clock is measured on when nothing else is to learn.
const CLOCK_STRETCH: Stretch = Stretch { frames: 8192, live_ns: 200 * MILLISECOND };

/// How long to look before checking begins.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stretch {
    pub frames: usize,
    pub live_ns: i64,
}

/// What one interface is checked against.
#[derive(Clone, Debug)]
pub(super) struct Plan {
    pub bus: Bus,
    pub clock: Clock,
    pub assumptions: Vec<String>,
}

/// A bus that was seen and cannot be checked.
#[derive(Clone, Debug)]
pub(super) struct Refusal {
    pub protocol: &'static Protocol,
    pub reason: String,
}

impl Setup {
    /// The protocol of a frame that this run should check, and the stretch that it needs.
    pub(super) fn claim(&self, payload: &Payload<'_>) -> Option<(&'static Protocol, Stretch)> {
        let (protocol, must_learn) = match &self.bus {
            Some(bus) => bus.duration_ns(payload).map(|_| (bus.protocol, bus.spec.is_incomplete()))?,
            None => (learn::claim(&self.hints, payload)?, true),
        };
        let stretch = Stretch { frames: protocol.stretch_frames, live_ns: protocol.stretch_ns };
        Some((protocol, if must_learn { stretch } else { CLOCK_STRETCH }))
    }

    /// `first` is the protocol of the first frame claimed; most frames may turn out to be another's.
    pub(super) fn plan(
        &self,
        events: &EventBuffer,
        interface: &Interface,
        first: &'static Protocol,
    ) -> Result<Plan, Refusal> {
        let sample = Sample::new(events, interface, &self.hints);
        let (mut bus, mut assumptions) = match &self.bus {
            Some(bus) => (bus.clone(), Vec::new()),
            None => {
                let protocol = sample.protocol().unwrap_or(first);
                let learnt = sample.learn(protocol).map_err(|reason| Refusal { protocol, reason })?;
                (learnt.bus, learnt.assumptions)
            }
        };
        let clock = sample.clock(&bus);
        if bus.spec.is_incomplete() {
            let (spec, more) =
                bus.spec.completed(&sample.with_tolerance(bus.tolerance_ns.max(clock.uncertainty())));
            bus.spec = spec;
            assumptions.extend(more);
        }
        if clock.timed
            && clock.uncertainty() > bus.tolerance_ns.max(interface.resolution_ns.saturating_mul(2))
        {
            assumptions.push(format!("{}; the tolerance is {}", clock.flaw(), Elapsed(clock.uncertainty())));
        }
        Ok(Plan { bus, clock, assumptions })
    }
}
