//! What a run is asked to do.

use buslint_decoder::{Frame, TextForm};

use super::range::{Bound, settle_both};
use crate::bus_file::{Bus, BusFile, Hints};
use crate::findings::{Ledger, Tally};
use crate::outcome::{Severity, Terms, UsedFiles};

/// What a run is asked to do. The default detects the protocol and learns the bus.
#[derive(Clone, Debug)]
pub struct Setup {
    /// The bus file. With no bus in it, everything is learnt.
    pub bus_file: BusFile,
    /// What guides learning. A bus file takes its hints when it is parsed.
    pub hints: Hints,
    /// Where all that came from, for the reports.
    pub files: UsedFiles,
    /// How a text capture is written.
    pub text: TextForm,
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
    /// Whether [`Engine::take_new_breaches`](crate::Engine::take_new_breaches) is called. They pile up until it is.
    pub lists_breaches: bool,
    /// How many of each bus's latest frames a snapshot has.
    pub history: usize,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            bus_file: BusFile::default(),
            text: TextForm::default(),
            hints: Hints::default(),
            files: UsedFiles::default(),
            fail_on: Severity::Error,
            max_findings: 1000,
            terms: Terms::default(),
            groups: true,
            length_ns: None,
            from: None,
            to: None,
            watched: false,
            lists_breaches: false,
            history: 64,
        }
    }
}

impl Setup {
    /// Checks against `bus`, with the defaults for all else.
    pub fn for_bus(bus: Bus) -> Self {
        Self { bus_file: bus.into(), ..Self::default() }
    }

    /// Whether `from` and `to` can be compared with frames as they are.
    pub fn is_range_settled(&self) -> bool {
        self.from.into_iter().chain(self.to).all(Bound::is_settled)
    }

    /// [Settles](Bound::settle) `from` and `to`. An engine does so on the first time stamp, without the end.
    pub fn settle_range(&mut self, start: i64, end: Option<i64>) -> Result<(), String> {
        [self.from, self.to] = settle_both([self.from, self.to], start, end)?;
        Ok(())
    }

    /// Whether a frame is within `from` and `to`, in a capture whose first time stamp is `start`.
    #[inline]
    pub fn is_in_range(&self, frame: &Frame<'_>, start: Option<i64>) -> bool {
        let compare = |bound: Bound| bound.compare(frame.number, frame.time_ns, start);
        self.from.is_none_or(|from| compare(from).is_ge()) && self.to.is_none_or(|to| compare(to).is_le())
    }

    pub(super) fn ledger(&self) -> Ledger {
        let mut tally = Tally::new(self.fail_on);
        tally.add_terms(&self.bus_file.terms, None);
        for (index, bus) in self.bus_file.buses.iter().enumerate() {
            tally.add_terms(&bus.terms, Some(index));
        }
        tally.add_terms(&self.terms, None);
        let mut ledger = Ledger::new(tally, self.groups, self.max_findings, self.watched);
        ledger.lists_breaches = self.lists_breaches;
        ledger
    }

    /// The buses of the bus file that may be on the interface of this name, each with its index.
    pub(crate) fn buses_on(&self, interface: &str) -> impl Iterator<Item = (usize, &Bus)> {
        self.bus_file.buses_on(interface).filter(|(_, bus)| {
            let copies = redundant_interfaces(bus);
            copies.is_empty() || copies.iter().any(|name| name.eq_ignore_ascii_case(interface))
        })
    }

    /// Whether the user wants the interface of this name checked.
    pub(super) fn wants(&self, interface: &str) -> bool {
        if self.bus_file.buses.is_empty() {
            return self.hints.interface.as_ref().is_none_or(|name| name.eq_ignore_ascii_case(interface));
        }
        self.buses_on(interface).next().is_some()
    }
}

/// The interfaces that each carry a copy of a bus, unless only one is looked at.
pub(super) fn redundant_interfaces(bus: &Bus) -> &[String] {
    if bus.interface.is_some() { &[] } else { bus.settings.redundant_buses() }
}
