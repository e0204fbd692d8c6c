//! ITP's figures and panel.

use super::turns::Itp;
use crate::machine::View;
use crate::outcome::{Distribution, Figures, Lane, Panel, Quantity, Table};

impl Itp {
    fn living(&self) -> usize {
        self.ring.iter().filter(|node| !node.is_dead).count()
    }

    /// The nodes that are dead now, and for how long.
    fn present_outages(&self) -> impl Iterator<Item = [Quantity; 2]> {
        let dead = self.ring.iter().filter(|node| node.is_dead);
        dead.map(|node| {
            [Quantity::Subject(node.subject), Quantity::Time(self.last_end - node.state.dead_since)]
        })
    }
}

impl View for Itp {
    fn describe_lane(&self, lane: &mut Lane) {
        self.ring.describe_lane(lane);
    }

    fn figures(&self, recorded: i64, figures: &mut Figures) {
        let throughput =
            (recorded > 0).then(|| Quantity::Bitrate(16e9 * self.data_words as f64 / recorded as f64));
        figures.push("cycle_time", "mean cycle time", Quantity::time(self.cycles.mean()));
        figures.push("soundoff", "a soundoff with its gap", Quantity::time(self.soundoffs.mean()));
        figures.push("living_nodes", "living nodes at the end", Quantity::count(self.living()));
        figures.push("throughput", "data throughput", throughput.unwrap_or(Quantity::None));
        figures.distributions.extend(self.cycles.lengths.distribution("cycle_time", "cycle time"));
        let gaps = self.gaps.distribution("gap", "gap, less the waits for dead nodes");
        figures
            .distributions
            .extend(gaps.map(|gaps| Distribution { upper_limit: Some(self.settings.timeout_ns), ..gaps }));
        figures.distributions.extend(self.outage_lengths.distribution("outage", "outage"));
        let ended = self.outages.iter().map(|outage| {
            [Quantity::node(outage.node), Quantity::Time(outage.length), Quantity::text("back")]
        });
        let lasting =
            self.present_outages().map(|[node, length]| [node, length, Quantity::text("still dead")]);
        figures.tables.push(Table::new(
            ("outages", "outages"),
            &["node", "length", "end"],
            ended.chain(lasting),
        ));
        figures.tables.push(self.loads.table());
        figures.margins.extend(self.rejoin_limit.margin());
        if self.can_time {
            figures.margins.extend(self.latest.margin());
            figures.margins.extend(self.earliest.margin());
        }
    }

    fn panel(&self, panel: &mut Panel) {
        let due = self.is_in_step.then(|| self.ring.next_living(self.turn));
        panel.fact(
            "due",
            due.map_or(Quantity::text("synchronising"), |it| Quantity::node(self.ring.node(it))),
        );
        panel.fact("living", Quantity::text(format!("{} of {}", self.living(), self.ring.len())));
        panel.fact("cycle", Quantity::time(self.cycles.latest));
        panel.fact("timeout", Quantity::Time(self.settings.timeout_ns));
        panel.strip("sequence", self.ring.cells(due, |_| false));
        panel.tables.push(Table::new(("dead", "dead nodes"), &["node", "dead_for"], self.present_outages()));
    }
}
