//! NOP's figures and panel.

use buslint_decoder::nop::Kind;

use super::super::rules::{LATE_TIMEOUT, TIMEOUT};
use super::Nop;
use crate::observer::View;
use crate::{Cell, CellState, Figures, Lane, LaneState, Panel, Quantity, Subject, Table};

impl View for Nop {
    fn describe_lane(&self, lane: &mut Lane) {
        lane.state = match self.ring.place(lane.subject.number()).map(|place| &self.nodes[place]) {
            None => LaneState::Unknown,
            Some(node) if node.dead => LaneState::Dead,
            Some(node) if node.late => LaneState::Late,
            Some(_) => lane.state,
        };
    }

    fn figures(&self, _: i64, figures: &mut Figures) {
        let keepalives = Quantity::share(
            self.kinds[Kind::Keepalive as usize] as f64,
            self.kinds.iter().sum::<u64>() as f64,
        );
        figures.push("round_time", "mean round time", Quantity::time(self.rounds.mean()));
        figures.push("keepalive_share", "share of keepalives", keepalives);
        figures.distributions.extend(self.rounds.distribution("round_time", "round time"));
        for (place, node) in self.nodes.iter().enumerate() {
            let subject = Subject::Node(self.ring.node(place));
            figures.distributions.extend(node.gaps.distribution_of(
                subject,
                ("gap", "gap before its frame"),
                Some(self.timeout),
            ));
        }
        figures.margins.extend(self.nearest_timeout.margin(&TIMEOUT));
        figures.margins.extend(self.nearest_takeover.margin(&LATE_TIMEOUT));
    }

    fn panel(&self, panel: &mut Panel) {
        let due = self.turn.map(|turn| self.due_after(turn.place));
        let state = match (due, self.suspension.suspects.first()) {
            (None, _) => "synchronising".into(),
            (_, Some(suspect)) if self.suspension.owed > 0 => {
                format!("suspended over node {suspect}; {} to confirm", self.suspension.owed)
            }
            _ => "operating".into(),
        };
        panel.fact("state", Quantity::Text(state));
        panel.fact("due", due.map_or(Quantity::None, |place| Quantity::node(self.ring.node(place))));
        panel.fact("round", Quantity::time(self.rounds.latest()));
        panel.fact("timeout", Quantity::Time(self.timeout));
        let cell = |(place, node): (usize, &super::Node)| {
            let state = match node {
                _ if Some(place) == due => CellState::Active,
                node if node.dead => CellState::Dead,
                node if node.owes_timeout => CellState::Pending,
                _ => CellState::Normal,
            };
            Cell::new(self.ring.node(place), state)
        };
        panel.strip("ring", self.nodes.iter().enumerate().map(cell));
        let row = |(place, node): (usize, &super::Node)| {
            let gaps = &node.gaps.extremes;
            [
                Quantity::node(self.ring.node(place)),
                Quantity::time(gaps.mean()),
                Quantity::time(gaps.max()),
                Quantity::count(node.strays),
            ]
        };
        let columns = &["node", "mean_gap", "longest_gap", "out_of_turn"];
        panel.tables.push(Table::new(("gaps", "gaps"), columns, self.nodes.iter().enumerate().map(row)));
    }
}
