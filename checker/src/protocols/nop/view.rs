//! NOP's figures and panel.

use buslint_decoder::nop::Kind;

use super::state::{Node, Nop};
use crate::machine::View;
use crate::outcome::{Figures, Lane, Panel, Quantity, Table};
use crate::parts::Member;

impl View for Nop {
    fn describe_lane(&self, lane: &mut Lane) {
        self.ring.describe_lane(lane);
    }

    fn figures(&self, _: i64, figures: &mut Figures) {
        let keepalives = self.kinds[Kind::Keepalive as usize];
        let all: u64 = self.kinds.iter().sum();
        figures.push("round_time", "mean round time", Quantity::time(self.rounds.mean()));
        figures.push(
            "keepalive_share",
            "share of keepalives",
            Quantity::share(keepalives as f64, all as f64),
        );
        figures.distributions.extend(self.rounds.lengths.distribution("round_time", "round time"));
        figures.distributions.extend(self.ring.iter().filter_map(|node| {
            node.state.gaps.distribution_of(
                node.subject,
                ("gap", "gap before its frame"),
                Some(self.settings.timeout_ns),
            )
        }));
        self.recoveries.figures(figures);
        let drifts = self.ring.iter().zip(self.clocks.iter().flat_map(|clocks| clocks.drifts()));
        let rows = drifts.map(|(node, drift)| {
            [Quantity::Subject(node.subject), drift.map_or(Quantity::None, Quantity::Number)]
        });
        figures.tables.push(Table::new(("clocks", "clocks"), &["node", "drift_ppm"], rows));
        figures.margins.extend([self.gap_limit.margin(), self.takeover_limit.margin()].into_iter().flatten());
    }

    fn panel(&self, panel: &mut Panel) {
        let due = self.turn.map(|turn| self.ring.next_living(turn.place));
        let state = match (due, self.suspension.suspects.first(), self.suspension.owed) {
            (None, ..) => "synchronising".into(),
            (_, Some(suspect), owed @ 1..) => format!("suspended over node {suspect}; {owed} to confirm"),
            _ => "operating".into(),
        };
        panel.fact("state", Quantity::Text(state));
        panel.fact("due", due.map_or(Quantity::None, |place| Quantity::node(self.ring.node(place))));
        panel.fact("round", Quantity::time(self.rounds.latest));
        panel.fact("timeout", Quantity::Time(self.settings.timeout_ns));
        panel.strip("ring", self.ring.cells(due, |node| node.owes_timeout));
        let row = |Member { subject, state, .. }: &Member<Node>| {
            let mean = Quantity::time(state.gaps.extremes.mean());
            let longest = Quantity::time(state.gaps.extremes.max());
            [Quantity::Subject(*subject), mean, longest, Quantity::count(state.strays.count)]
        };
        let columns = &["node", "mean_gap", "longest_gap", "out_of_turn"];
        panel.tables.push(Table::new(("gaps", "gaps"), columns, self.ring.iter().map(row)));
    }
}
