//! What an observer has to tell about its bus.

use super::context::Log;
use super::{Machine, Observer, View};
use crate::ledger::{Ledger, MAX_LANES};
use crate::protocol::Spec;
use crate::{BusView, Figures, Finding, Panel, Quantity, Unchecked, Unit};

/// All that an observer has to tell, findings aside.
pub(crate) struct Account {
    pub view: BusView,
    pub unchecked: Vec<Unchecked>,
    pub provisional: Vec<Finding>,
    /// Set if a limit kept some of the traffic from being checked.
    pub overflow: Option<String>,
    /// Set if the machine never got into step.
    pub never_synchronised: Option<String>,
}

impl<S: Spec> Observer<S> {
    pub(super) fn give_account(&self, ledger: &Ledger) -> Account {
        let Log { traffic, clock, names, .. } = &self.log;
        let mut lanes = traffic.lanes(self.declared_lanes);
        for lane in &mut lanes {
            (lane.name, lane.sender) = names.name_and_sender(lane.subject);
            lane.intervals = lane.intervals.filter(|_| clock.timed);
            self.machine.describe_lane(lane);
        }
        let recorded = if clock.timed { traffic.recorded() } else { 0 };
        let busy_ns = self.has_bitrate.then(|| traffic.busy());
        let load = busy_ns.filter(|_| recorded > 0).map(|busy| (busy as f64 / recorded as f64).min(1.0));
        let (figures, panel) = self.describe_machine(recorded, load);

        let pending = self.log.provisional.iter();
        Account {
            view: BusView {
                interface: self.log.interface,
                interface_name: self.interface_name.clone(),
                protocol: self.protocol,
                learning: false,
                synchronised: self.log.synchronised,
                frames: traffic.frames,
                first_ns: traffic.first,
                last_ns: traffic.last.max(self.now),
                recorded_ns: recorded,
                timestamp: self.log.timestamp,
                busy_ns,
                load,
                clock: *clock,
                tolerance_ns: clock.timed.then_some(self.timing.tolerance),
                lanes,
                activity: traffic.activity(load.is_some(), S::Machine::LEVEL),
                recent: traffic.latest(usize::MAX).collect(),
                figures,
                panel,
            },
            unchecked: self.log.unchecked.clone(),
            provisional: pending
                .filter_map(|entry| ledger.provisional(&entry.fault, entry.round, &entry.finding))
                .collect(),
            overflow: (traffic.untracked > 0).then(|| {
                format!(
                    "{} frames belong to nodes or identifiers past the limit of {MAX_LANES}",
                    traffic.untracked
                )
            }),
            never_synchronised: (!self.log.synchronised).then(|| self.machine.never_synchronised()),
        }
    }

    fn describe_machine(&self, recorded: i64, load: Option<f64>) -> (Figures, Panel) {
        let (mut figures, mut panel) = (Figures::default(), Panel::default());
        figures.push("load", "bus utilisation", load.map_or(Quantity::None, Quantity::Share));
        self.machine.figures(recorded, &mut figures);
        figures.margins.extend(self.log.silence.margin());
        figures.tables.retain(|table| !table.rows.is_empty());
        self.machine.panel(&mut panel);
        if !self.log.clock.timed {
            // With no stamps, every time that was measured is 0 or made up.
            figures.margins.retain(|margin| margin.unit != Unit::Time);
            figures.distributions.retain(|distribution| distribution.unit != Unit::Time);
            let cells = figures
                .tables
                .iter_mut()
                .chain(&mut panel.tables)
                .flat_map(|table| table.rows.iter_mut().flatten());
            let values = figures.values.iter_mut().map(|figure| &mut figure.value);
            cells
                .chain(values)
                .filter(|value| **value == Quantity::Time(0))
                .for_each(|value| *value = Quantity::None);
        }
        (figures, panel)
    }
}
