//! POWERLINK's figures and panel.

use buslint_decoder::powerlink::MN;

use super::cycle::RECENT_CYCLES;
use super::state::{Node, Phase, Powerlink};
use crate::machine::View;
use crate::outcome::{Cell, CellState, Figures, Lane, LaneState, Panel, Quantity, Subject, Table};

impl Powerlink {
    /// The CNs that are listed or were in the cycle, in the order of `poll` and then by number.
    fn controlled(&self) -> Vec<(u8, &Node)> {
        let is_controlled =
            |(_, node): &(u8, &Node)| node.rank > 0 || node.polls > 0 || node.answered_in.is_some();
        let mut nodes: Vec<_> = (0..=u8::MAX).zip(self.nodes.iter()).filter(is_controlled).collect();
        nodes.sort_by_key(|(_, node)| node.rank.wrapping_sub(1));
        nodes
    }

    /// Whether it missed its last poll, or the MN took it out of the cycle.
    fn is_gone(&self, node: &Node) -> bool {
        let latest = self.nodes.iter().filter_map(|node| node.answered_in).max().unwrap_or(0);
        node.missed_running > 0
            || node.is_absent && node.address != [0; 6]
            || node.was_halted && node.answered_in.is_some_and(|round| latest - round > RECENT_CYCLES)
    }

    fn table(&self) -> Table {
        let row = |(number, node): (u8, &Node)| {
            let responses = node.responses.as_ref().map(|times| times.extremes).unwrap_or_default();
            [
                Quantity::node(number.into()),
                node.state.map_or(Quantity::None, |state| Quantity::text(state.to_string())),
                Quantity::count(node.polls),
                Quantity::count(node.missed),
                Quantity::time(responses.mean()),
                Quantity::time(responses.max()),
            ]
        };
        let columns = &["node", "last_state", "polls", "missed", "mean_response", "worst_response"];
        Table::new(("polls", "polls"), columns, self.controlled().into_iter().map(row))
    }
}

impl View for Powerlink {
    fn describe_lane(&self, lane: &mut Lane) {
        let Some(node) = self.nodes.get(lane.subject.short_number() as usize) else { return };
        let is_unlisted = node.polls > 0
            && node.rank == 0
            && !self.settings.poll.is_empty()
            && !self.settings.allow_unlisted;
        lane.state = match node {
            _ if self.is_gone(node) => LaneState::Dead,
            _ if is_unlisted => LaneState::Unknown,
            _ if node.is_late => LaneState::Late,
            _ => lane.state,
        };
    }

    fn figures(&self, _: i64, figures: &mut Figures) {
        self.cycle.add_figures(figures);
        let used = Quantity::share(self.invitations as f64, self.slots as f64);
        figures.push("invitation_share", "asynchronous slots with an invitation", used);
        figures.tables.push(self.table());
        figures.distributions.extend(self.controlled().into_iter().filter_map(|(number, node)| {
            let names = ("response", "time to answer its poll");
            node.responses.as_ref()?.distribution_of(Subject::node(number), names, self.settings.response_ns)
        }));
        figures.margins.extend(self.response_limit.margin());
    }

    fn panel(&self, panel: &mut Panel) {
        let phase = match self.phase {
            Phase::Unknown => "synchronising",
            Phase::Polled => "polled",
            Phase::Asynchronous => "asynchronous",
        };
        let state = self.nodes[usize::from(MN)].state;
        panel.fact("MN", state.map_or(Quantity::None, |state| Quantity::text(state.to_string())));
        panel.fact("phase", Quantity::text(phase));
        panel.fact("cycle", Quantity::time(self.cycle.latest));
        panel.fact("configured", Quantity::time(self.cycle.nominal));
        let cell = |(number, node): (u8, &Node)| {
            let state = match node {
                _ if self.poll.is_some_and(|poll| poll.node == number) => CellState::Active,
                _ if self.is_gone(node) => CellState::Dead,
                _ if node.is_late => CellState::Pending,
                _ if node.answered_in.is_none() => CellState::Quiet,
                _ => CellState::Normal,
            };
            Cell::new(number, state)
        };
        panel.strip("polls", self.controlled().into_iter().map(cell));
        panel.tables.push(self.table());
    }
}
