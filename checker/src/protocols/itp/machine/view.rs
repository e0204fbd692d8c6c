//! ITP's figures and panel.

use super::super::rules::{LATE, ORDER};
use super::{Itp, Node};
use crate::observer::View;
use crate::{Cell, CellState, Distribution, Figures, Lane, LaneState, Panel, Quantity, Table};

impl Itp {
    fn living(&self) -> usize {
        self.nodes.iter().filter(|node| node.dead_since.is_none()).count()
    }

    /// The nodes that are dead now, and for how long.
    fn present_outages(&self) -> impl Iterator<Item = (u32, Quantity)> + '_ {
        let length = |since: i64| Quantity::time(self.burst_end.map(|now| now - since));
        self.nodes
            .iter()
            .enumerate()
            .filter_map(move |(place, node)| Some((self.ring.node(place), length(node.dead_since?))))
    }
}

impl View for Itp {
    fn describe_lane(&self, lane: &mut Lane) {
        lane.state = match self.ring.place(lane.subject.number()).map(|place| self.nodes[place]) {
            None => LaneState::Unknown,
            Some(Node { dead_since: Some(_), .. }) => LaneState::Dead,
            Some(Node { late: true, .. }) => LaneState::Late,
            Some(_) => lane.state,
        };
    }

    fn figures(&self, recorded: i64, figures: &mut Figures) {
        let throughput =
            (recorded > 0).then(|| Quantity::Bitrate(16e9 * self.data_words as f64 / recorded as f64));
        figures.push("cycle_time", "mean cycle time", Quantity::time(self.cycles.mean()));
        figures.push("soundoff", "a soundoff with its gap", Quantity::time(self.soundoffs.mean()));
        figures.push("living_nodes", "living nodes at the end", Quantity::count(self.living()));
        figures.push("throughput", "data throughput", throughput.unwrap_or(Quantity::None));
        figures.distributions.extend(self.cycles.distribution("cycle_time", "cycle time"));
        let gaps = self.gaps.distribution("gap", "gap, less the waits for dead nodes");
        figures
            .distributions
            .extend(gaps.map(|gaps| Distribution { upper_limit: Some(self.timeout), ..gaps }));
        figures.distributions.extend(self.outage_lengths.distribution("outage", "outage"));
        let ended = self.outages.iter().map(|outage| {
            [Quantity::node(outage.node), Quantity::Time(outage.length), Quantity::text("back")]
        });
        let lasting = self
            .present_outages()
            .map(|(node, length)| [Quantity::node(node), length, Quantity::text("still dead")]);
        figures.tables.push(Table::new(
            ("outages", "outages"),
            &["node", "length", "end"],
            ended.chain(lasting),
        ));
        if self.has_fine_clock {
            figures.margins.extend(self.nearest_late.margin(&LATE));
            figures.margins.extend(self.nearest_early.margin(&ORDER));
        }
    }

    fn panel(&self, panel: &mut Panel) {
        let due = self.is_in_step.then(|| self.first_living());
        panel.fact(
            "due",
            due.map_or(Quantity::text("synchronising"), |place| Quantity::node(self.ring.node(place))),
        );
        panel.fact("living", Quantity::text(format!("{} of {}", self.living(), self.nodes.len())));
        panel.fact("cycle", Quantity::time(self.cycles.latest()));
        panel.fact("timeout", Quantity::Time(self.timeout));
        let cell = |(place, node): (usize, &Node)| match node.dead_since {
            Some(_) => Cell::new(self.ring.node(place), CellState::Dead),
            None => Cell::new(
                self.ring.node(place),
                if Some(place) == due { CellState::Active } else { CellState::Normal },
            ),
        };
        panel.strip("sequence", self.nodes.iter().enumerate().map(cell));
        let dead = self.present_outages().map(|(node, length)| [Quantity::node(node), length]);
        panel.tables.push(Table::new(("dead", "dead nodes"), &["node", "dead_for"], dead));
    }
}
