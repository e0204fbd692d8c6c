//! FIFO CAN's figures and panel.

use super::machine::{FifoCan, SHOWN, StreamState};
use crate::machine::View;
use crate::measurements::MAX_DETAILED;
use crate::outcome::{
    Cell, CellState, Distribution, Figures, Lane, Margin, Panel, Quantity, Subject, Table, Unit,
};

impl FifoCan {
    fn streams_table(&self) -> Table {
        let row = |state: &StreamState| {
            let waits = &state.waits.extremes;
            let deliveries = &state.deliveries.extremes;
            [
                Quantity::node(state.stream.node),
                waits.exact_mean(),
                waits.max().map_or(Quantity::None, Quantity::Count),
                Quantity::time(deliveries.max()),
                Quantity::time(deliveries.range()),
                Quantity::time(state.held.range()),
            ]
        };
        let columns = &["node", "mean_wait", "worst_wait", "worst_delivery", "jitter", "jitter_if_held"];
        Table::new(("streams", "streams"), columns, self.streams.iter().map(row))
    }
}

impl View for FifoCan {
    const LEVEL: Option<&'static str> = Some("queue length");

    fn describe_lane(&self, lane: &mut Lane) {
        self.nodes.describe_lane(lane);
    }

    fn figures(&self, _: i64, figures: &mut Figures) {
        let worst = |of: fn(&StreamState) -> Option<i64>| self.streams.iter().filter_map(of).max();
        let longest_queue = worst(|state| state.waits.extremes.max()).map(|lost| Quantity::Count(lost + 1));
        figures.push(
            "worst_delivery",
            "worst delivery",
            Quantity::time(worst(|state| state.deliveries.extremes.max())),
        );
        figures.push(
            "delivery_bound",
            "its bound, N × δ",
            Quantity::Time(self.settings.slot_time_ns.saturating_mul(self.settings.slots.into())),
        );
        figures.push("longest_queue", "longest queue", longest_queue.unwrap_or(Quantity::None));
        figures.tables.push(self.streams_table());
        for state in self.streams.iter().take(MAX_DETAILED) {
            let subject = Subject::node(state.stream.node);
            let waits = state.waits.distribution_of(subject, ("wait", "rounds lost"), Some(self.most_lost));
            figures.distributions.extend(waits.map(|waits| Distribution { unit: Unit::Count, ..waits }));
            figures.distributions.extend(state.deliveries.distribution_of(
                subject,
                ("delivery", "delivery time"),
                state.stream.deadline_ns,
            ));
        }
        figures.margins.extend(self.bound.margin().map(|margin| Margin { unit: Unit::Count, ..margin }));
        figures.margins.extend(self.deadline.margin());
    }

    /// A frame shows what was queued only when it is sent, so the queue is known only in hindsight.
    fn panel(&self, panel: &mut Panel) {
        let rounds = (self.history.round - SHOWN as i64).max(0)..self.history.round;
        let served: Vec<_> = rounds.filter_map(|round| self.latest[round as usize % SHOWN]).collect();
        let queue_length = served.last().map_or(0, |&(node, wait)| {
            let offset =
                self.nodes.find(Subject::node(node)).map_or(0, |it| self.streams[it.state[0]].stream.offset);
            wait.saturating_sub(offset) as usize + 1
        });
        panel.fact("queue", Quantity::text(format!("{queue_length} of {} slots", self.settings.slots)));
        panel.fact("slot time", Quantity::Time(self.settings.slot_time_ns));
        let cell = |(index, (node, wait)): (usize, &(u32, u32))| {
            Cell::new(
                format!("{node}:{wait}"),
                if index + 1 == served.len() { CellState::Active } else { CellState::Normal },
            )
        };
        panel.strip(
            "last queue, as node:wait",
            served.iter().enumerate().skip(served.len().saturating_sub(queue_length)).map(cell),
        );
        panel.tables.push(self.streams_table());
    }
}
