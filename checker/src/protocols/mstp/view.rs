//! MS/TP's figures and panel.

use super::state::{Mstp, Node};
use crate::machine::View;
use crate::outcome::{Cell, CellState, Figures, Lane, LaneState, Panel, Quantity, Subject, Table};

impl Mstp {
    /// The nodes that are listed, were passed the token, or have polled or replied.
    fn known(&self) -> impl Iterator<Item = (u8, &Node)> {
        (0..=u8::MAX).zip(self.nodes.iter()).filter(|&(address, node)| {
            self.listed.contains(address)
                || self.members.contains(address)
                || node.tokens > 0
                || node.replies.count > 0
                || node.is_late
        })
    }

    fn is_gone(&self, address: u8, node: &Node) -> bool {
        node.dropped.is_some() || self.members.contains(address) && self.passed_over.contains(address)
    }

    fn live_list(&self) -> Quantity {
        let live = self.members.iter().filter(|&address| !self.passed_over.contains(address));
        Quantity::text(live.map(|address| address.to_string()).collect::<Vec<_>>().join(", "))
    }

    fn table(&self) -> Table {
        let row = |(address, node): (u8, &Node)| {
            [
                Quantity::node(address.into()),
                Quantity::count(node.tokens),
                Quantity::count(node.retries),
                Quantity::time(node.usage.as_ref().and_then(|times| times.extremes.max())),
                Quantity::time(node.replies.max()),
                node.highest_polled.map_or(Quantity::None, Quantity::count),
            ]
        };
        let columns =
            &["node", "tokens", "retries", "worst_usage_delay", "worst_reply_delay", "highest_polled"];
        Table::new(("stations", "stations"), columns, self.known().map(row))
    }
}

impl View for Mstp {
    fn describe_lane(&self, lane: &mut Lane) {
        let Ok(address) = u8::try_from(lane.subject.short_number()) else { return };
        let is_stranger = self.members.contains(address)
            && !self.settings.masters.is_empty()
            && !self.listed.contains(address);
        lane.state = match &self.nodes[usize::from(address)] {
            node if node.dropped.is_some_and(|dropped| dropped.was_heard) => LaneState::Late,
            node if self.is_gone(address, node) => LaneState::Dead,
            _ if is_stranger => LaneState::Unknown,
            node if node.is_late => LaneState::Late,
            _ => lane.state,
        };
    }

    fn figures(&self, _: i64, figures: &mut Figures) {
        figures.push("live_list", "masters in the ring at the end", self.live_list());
        figures.push("rotation_time", "mean token rotation time", Quantity::time(self.rounds.mean()));
        figures.push("poll_share", "share of polls", Quantity::share(self.polls as f64, self.frames as f64));
        figures.tables.push(self.table());
        figures
            .distributions
            .extend(self.rounds.lengths.distribution("rotation_time", "token rotation time"));
        figures.distributions.extend(self.known().filter_map(|(address, node)| {
            let names = ("usage_delay", "time to use the token");
            let limit = self.settings.usage_delay_ns;
            node.usage.as_ref()?.distribution_of(Subject::node(address), names, limit)
        }));
        figures.margins.extend(
            [self.silence_limit, self.usage_limit, self.reply_limit].iter().filter_map(|it| it.margin()),
        );
    }

    fn panel(&self, panel: &mut Panel) {
        let awaited = self.question.map(|question| question.asked);
        panel.fact(
            "token",
            self.holder.map_or(Quantity::text("unknown"), |holder| Quantity::node(holder.into())),
        );
        panel.fact("waits for", awaited.map_or(Quantity::None, |asked| Quantity::node(asked.into())));
        panel.fact("rotation", Quantity::time(self.rounds.latest));
        let cell = |(address, node): (u8, &Node)| {
            let state = match node {
                _ if self.holder == Some(address) => CellState::Active,
                _ if self.is_gone(address, node) => CellState::Dead,
                _ if awaited == Some(address) || node.is_late => CellState::Pending,
                _ if !self.members.contains(address) => CellState::Quiet,
                _ => CellState::Normal,
            };
            Cell::new(address, state)
        };
        panel.strip("ring", self.known().map(cell));
        panel.tables.push(self.table());
    }
}
