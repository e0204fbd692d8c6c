//! What a run is asked to do.

use crate::bus_file::{Bus, BusFile, Hints};
use crate::findings::Policy;
use crate::outcome::{Severity, Terms};

/// One end of the part of a capture that is checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bound {
    /// A frame's number.
    Frame(u64),
    /// Nanoseconds after the capture's first time stamp.
    Time(i64),
}

/// What a run is asked to do. The default detects the protocol and learns the bus.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Setup {
    /// The bus file. With no bus in it, everything is learnt.
    pub bus_file: BusFile,
    /// What guides learning. A bus file takes its hints when it is parsed.
    pub hints: Hints,
    /// The least severity that fails.
    pub fail_on: Severity,
    /// How many findings of each rule to keep. All are counted.
    pub max_findings: u64,
    /// What the command line says, which overrides the bus file.
    pub terms: Terms,
    /// Whether findings that have one cause are put under one another. The verdict is the same either way.
    pub groups: bool,
    /// How long the recording went on from its first frame, for a log that does not say.
    pub length_ns: Option<i64>,
    /// Frames before this are left out.
    pub from: Option<Bound>,
    /// Frames after this are left out.
    pub to: Option<Bound>,
    /// Whether someone follows the run, through snapshots or [`Engine::take_new_findings`](crate::Engine::take_new_findings).
    pub watched: bool,
    /// How many of each bus's latest frames a snapshot has.
    pub history: usize,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            bus_file: BusFile::default(),
            hints: Hints::default(),
            fail_on: Severity::Error,
            max_findings: 1000,
            terms: Terms::default(),
            groups: true,
            length_ns: None,
            from: None,
            to: None,
            watched: false,
            history: 64,
        }
    }
}

impl Setup {
    /// Checks against `bus`, with the defaults for all else.
    pub fn for_bus(bus: Bus) -> Self {
        Self { bus_file: bus.into(), ..Self::default() }
    }

    pub(super) fn policy(&self) -> Policy {
        let from_file = self.bus_file.buses.iter().flat_map(|bus| &bus.terms.severities);
        Policy {
            fail_on: self.fail_on,
            max_findings: self.max_findings,
            watched: self.watched,
            severities: from_file.chain(&self.terms.severities).copied().collect(),
            expectations: self
                .bus_file
                .buses
                .iter()
                .flat_map(|bus| &bus.terms.expectations)
                .cloned()
                .collect(),
        }
    }

    /// The interfaces that each carry a copy of the bus, unless only one is looked at.
    pub(super) fn redundant_buses(&self) -> &[String] {
        self.bus_file
            .buses
            .first()
            .filter(|_| self.interface().is_none())
            .map_or(&[], |bus| bus.settings.redundant_buses())
    }

    /// The name of the one interface to look at.
    pub(crate) fn interface(&self) -> Option<&str> {
        self.bus_file.buses.first().map_or(&self.hints.interface, |bus| &bus.interface).as_deref()
    }
}
