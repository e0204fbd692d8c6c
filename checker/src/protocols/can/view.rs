//! Plain CAN's figures and panel.

use super::machine::Can;
use super::rules::{PERIOD, TIMEOUT};
use super::watch::Watch;
use crate::machine::View;
use crate::measurements::MAX_DETAILED;
use crate::outcome::{
    Distribution, Figures, Lane, LaneState, MessageCoverage, Panel, Protocol, Quantity, Subject, Table,
};

use crate::time::Timing;

impl Watch {
    /// A period is not held to by a clock that cannot tell whether the message is lost.
    fn is_held_to_period(&self, timing: &Timing) -> bool {
        self.rhythm.or(self.suspended).is_some_and(|rhythm| timing.resolves(rhythm.lost_after))
    }

    fn checks(&self, timing: &Timing) -> Vec<&'static str> {
        let checks = [
            ("period", self.is_held_to_period(timing)),
            ("counter", self.content.counter.is_some()),
            ("checksum", self.content.checksum.is_some()),
        ];
        checks.into_iter().filter_map(|(name, is_checked)| is_checked.then_some(name)).collect()
    }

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
        let changes = (self.shown.changes[0] | self.shown.changes[1]).to_le_bytes();
        let changed = changes.iter().rev().fold(0, |all, &byte| all << 1 | u64::from(byte != 0));
        Quantity::Bytes { data: self.shown.data.to_le_bytes()[..self.shown.length.into()].to_vec(), changed }
    }
}

impl Can {
    fn seen(&self) -> Vec<(Subject, &Watch)> {
        let mut seen: Vec<_> = self
            .watches
            .iter()
            .map(|it| (it.subject, &it.state))
            .filter(|(_, watch)| watch.was_seen)
            .collect();
        seen.sort_unstable_by_key(|&(id, _)| id);
        seen
    }

    fn count(&self, has: impl Fn(&Watch) -> bool) -> u64 {
        self.watches.iter().filter(|it| it.state.was_seen && has(&it.state)).count() as u64
    }
}

impl View for Can {
    fn describe_lane(&self, lane: &mut Lane) {
        self.watches.describe_lane(lane);
        let Some(watch) = self.watches.find(lane.subject).map(|it| &it.state) else { return };
        lane.checks = watch.checks(&self.timing);
        if self.layers.role(lane.subject).is_transfer {
            lane.checks.push("protocol");
        }
        lane.period_ns = watch.rhythm.map(|rhythm| rhythm.period);
        lane.shortest_ns = watch.rhythm.and_then(|rhythm| rhythm.shortest);
        lane.longest_ns = watch.rhythm.map(|rhythm| rhythm.longest);
        if watch.was_early && lane.state == LaneState::Late {
            lane.state = LaneState::Early;
        }
        if watch.is_unknown && lane.state != LaneState::Dead {
            lane.state = LaneState::Unknown;
        }
    }

    fn layers(&self) -> Vec<(&'static Protocol, Option<String>)> {
        self.layers.protocols()
    }

    fn has_busy_layer(&self) -> bool {
        self.layers.is_busy()
    }

    fn message_coverage(&self) -> Option<MessageCoverage> {
        Some(MessageCoverage {
            seen: self.count(|_| true),
            with_period: self.count(|watch| watch.is_held_to_period(&self.timing)),
            with_counter: self.count(|watch| watch.content.counter.is_some()),
            with_checksum: self.count(|watch| watch.content.checksum.is_some()),
            without_check: (self.seen().into_iter())
                .filter(|&(id, watch)| {
                    watch.checks(&self.timing).is_empty() && !self.layers.role(id).is_transfer
                })
                .map(|(id, _)| id)
                .collect(),
        })
    }

    fn figures(&self, _: i64, figures: &mut Figures) {
        let seen = self.seen();
        figures.push("peak_load", "peak load in a window", self.load.peak());
        figures.push("messages", "messages", Quantity::count(seen.len()));
        figures.push(
            "periodic",
            "periodic messages",
            Quantity::count(self.count(|watch| watch.rhythm.is_some())),
        );
        figures.push("error_frames", "error frames", Quantity::count(self.error_frames));
        let row = |&(id, watch): &(Subject, &Watch)| {
            let modulo = watch
                .content
                .counter
                .as_ref()
                .map_or(Quantity::None, |counter| Quantity::count(counter.modulo));
            [
                Quantity::Subject(id),
                watch.period(),
                Quantity::time(watch.intervals.extremes.mean()),
                watch.jitter(),
                modulo,
            ]
        };
        figures.tables.extend(self.layers.nodes());
        let columns = &["id", "period", "mean_interval", "jitter", "counter_modulo"];
        figures.tables.push(Table::new(("messages", "messages"), columns, seen.iter().map(row)));
        for &(id, watch) in seen.iter().take(MAX_DETAILED) {
            let intervals = watch.intervals.distribution_of(
                id,
                ("interval", "interval"),
                watch.rhythm.map(|rhythm| rhythm.longest),
            );
            let lower_limit =
                watch.rhythm.and_then(|rhythm| rhythm.shortest).filter(|&shortest| shortest > 0);
            figures
                .distributions
                .extend(intervals.map(|intervals| Distribution { lower_limit, ..intervals }));
        }
        figures.margins.extend(self.timeouts.worst.nearest.margin(&TIMEOUT));
        figures.margins.extend(self.worst_period.nearest.margin(&PERIOD));
        figures.margins.extend(self.load.margin());
    }

    fn panel(&self, panel: &mut Panel) {
        let seen = self.seen();
        panel.fact("messages", Quantity::count(seen.len()));
        panel.fact("periodic", Quantity::count(self.count(|watch| watch.rhythm.is_some())));
        panel.fact("error frames", Quantity::count(self.error_frames));
        let row = |&(id, watch): &(Subject, &Watch)| {
            [Quantity::Subject(id), watch.period(), watch.jitter(), watch.bytes()]
        };
        panel.tables.extend(self.layers.nodes().chain(self.layers.transfers()));
        panel.tables.push(Table::new(
            ("messages", "messages"),
            &["id", "period", "jitter", "data"],
            seen.iter().map(row),
        ));
    }
}
