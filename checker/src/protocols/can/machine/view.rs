//! Plain CAN's figures and panel.

use super::super::rules::{PERIOD, TIMEOUT};
use super::{Can, Watch};
use crate::ledger::MAX_DETAILED;
use crate::observer::View;
use crate::{Distribution, Figures, Lane, LaneState, Panel, Quantity, Table};

impl Watch {
    fn period(&self) -> Quantity {
        Quantity::time(self.rhythm.map(|rhythm| rhythm.period))
    }

    /// The furthest that an interval was from the period.
    fn jitter(&self) -> Quantity {
        let intervals = &self.intervals.extremes;
        let furthest = |period: i64| Some((intervals.max()? - period).max(period - intervals.min()?));
        Quantity::time(self.rhythm.and_then(|rhythm| furthest(rhythm.period)))
    }

    fn bytes(&self) -> Quantity {
        let changes = (self.changes[0] | self.changes[1]).to_le_bytes();
        let changed = changes.iter().rev().fold(0, |all, &byte| all << 1 | u64::from(byte != 0));
        Quantity::Bytes { data: self.data.0.to_le_bytes()[..self.data.1.into()].to_vec(), changed }
    }
}

impl Can {
    fn seen(&self) -> Vec<&Watch> {
        let mut seen: Vec<_> = self.watches.iter().filter(|watch| watch.was_seen).collect();
        seen.sort_unstable_by_key(|watch| watch.id);
        seen
    }
}

impl View for Can {
    fn describe_lane(&self, lane: &mut Lane) {
        let Some(watch) = self.directory.get(lane.subject).map(|index| &self.watches[index]) else { return };
        lane.period_ns = watch.rhythm.map(|rhythm| rhythm.period);
        lane.state = match watch {
            Watch { is_unknown: true, .. } => LaneState::Unknown,
            Watch { rhythm: Some(_), timer: None, has_open_fault: true, .. } => LaneState::Dead,
            Watch { is_late: true, .. } => LaneState::Late,
            _ => lane.state,
        };
    }

    fn figures(&self, _: i64, figures: &mut Figures) {
        let seen = self.seen();
        figures.push("peak_load", "peak load in a window", self.load.peak());
        figures.push("messages", "messages", Quantity::count(seen.len()));
        figures.push(
            "periodic",
            "periodic messages",
            Quantity::count(seen.iter().filter(|watch| watch.rhythm.is_some()).count()),
        );
        figures.push("error_frames", "error frames", Quantity::count(self.error_frames.count));
        let row = |watch: &&Watch| {
            let modulo =
                watch.counter.as_ref().map_or(Quantity::None, |counter| Quantity::count(counter.modulo));
            [
                Quantity::Subject(watch.id),
                watch.period(),
                Quantity::time(watch.intervals.extremes.mean()),
                watch.jitter(),
                modulo,
            ]
        };
        let columns = &["id", "period", "mean_interval", "jitter", "counter_modulo"];
        figures.tables.push(Table::new(("messages", "messages"), columns, seen.iter().map(row)));
        for watch in seen.iter().take(MAX_DETAILED) {
            let intervals = watch.intervals.distribution_of(
                watch.id,
                ("interval", "interval"),
                watch.rhythm.map(|rhythm| rhythm.longest),
            );
            let lower_limit =
                watch.rhythm.and_then(|rhythm| rhythm.shortest).filter(|&shortest| shortest > 0);
            figures
                .distributions
                .extend(intervals.map(|intervals| Distribution { lower_limit, ..intervals }));
        }
        figures.margins.extend(self.nearest_timeout.1.margin(&TIMEOUT));
        figures.margins.extend(self.nearest_period.1.margin(&PERIOD));
        figures.margins.extend(self.load.margin());
    }

    fn panel(&self, panel: &mut Panel) {
        let seen = self.seen();
        panel.fact("messages", Quantity::count(seen.len()));
        panel.fact("periodic", Quantity::count(seen.iter().filter(|watch| watch.rhythm.is_some()).count()));
        panel.fact("error frames", Quantity::count(self.error_frames.count));
        let row =
            |watch: &&Watch| [Quantity::Subject(watch.id), watch.period(), watch.jitter(), watch.bytes()];
        panel.tables.push(Table::new(
            ("messages", "messages"),
            &["id", "period", "jitter", "data"],
            seen.iter().map(row),
        ));
    }
}
