//! The token bus's figures and panel.

use super::design::paper_overhead;
use super::machine::{Run, Token};
use super::nodes::{Health, Node, Nodes};
use super::rules::CYCLE;
use super::settings::Mode;
use crate::machine::View;
use crate::outcome::{Cell, CellState, Distribution, Figures, Lane, LaneState, Panel, Quantity, Table};

impl View for Token {
    fn describe_lane(&self, lane: &mut Lane) {
        let address = u8::try_from(lane.subject.short_number()).ok();
        lane.state = match address
            .map(|address| (self.members.contains(&address), self.nodes.all[usize::from(address)]))
        {
            Some((_, Node { health: Health::Dead, .. })) => LaneState::Dead,
            Some((_, Node { is_late: true, .. })) => LaneState::Late,
            Some((true, _) | (_, Node { was_heard: true, .. })) => lane.state,
            _ => LaneState::Unknown,
        };
    }

    fn figures(&self, _: i64, figures: &mut Figures) {
        let Nodes { overheads, cycles, all, .. } = &self.nodes;
        let (tokens, total) = overheads
            .values()
            .fold((0.0, 0.0), |sum, overhead| (sum.0 + overhead.tokens, sum.1 + overhead.total));
        figures.push("cycle_time", "mean cycle time", Quantity::time(cycles.mean()));
        figures.push("overhead", "token overhead", Quantity::share(tokens, total));
        let mode = if matches!(self.run, Run::Explicit(_)) { Mode::Explicit } else { Mode::Virtual };
        let rows = overheads.iter().map(|(&shape, overhead)| {
            let [entries, newly_dead, dead_before] = shape.map(Quantity::count);
            let paper = paper_overhead(mode, shape);
            [
                entries,
                newly_dead,
                dead_before,
                Quantity::count(overhead.cycles),
                Quantity::share(overhead.tokens, overhead.total),
                Quantity::Share(paper),
            ]
        });
        let columns = &["entries", "newly_dead", "dead_before", "cycles", "measured", "paper"];
        figures.tables.push(Table::new(("overhead", "token overhead"), columns, rows));
        let frames = all.iter().map(|node| node.frames as f64).sum();
        let share = |&address: &u8| {
            [Quantity::node(address.into()), Quantity::share(all[usize::from(address)].frames as f64, frames)]
        };
        figures.tables.push(Table::new(
            ("shares", "share of the frames"),
            &["node", "share"],
            self.members.iter().map(share),
        ));

        let data_frames = self.classes.iter().sum::<u64>() as f64;
        let classes = ["periodic", "sporadic", "aperiodic"].into_iter().zip(self.classes);
        let rows = (classes.filter(|&(_, count)| count > 0 && self.layout.traffic.is_present())).map(
            |(name, count)| {
                [Quantity::text(name), Quantity::count(count), Quantity::share(count as f64, data_frames)]
            },
        );
        figures.tables.push(Table::new(("classes", "traffic classes"), &["class", "frames", "share"], rows));

        let cycle = if let Run::Virtual(run) = &self.run { run.cycle } else { None };
        let lengths = cycles.lengths.distribution("cycle_time", "cycle time");
        figures.distributions.extend(lengths.map(|lengths| Distribution {
            lower_limit: cycle,
            upper_limit: cycle,
            ..lengths
        }));
        let delays = self.nodes.delays.distribution("delay", "start of data within its turn");
        figures.distributions.extend(
            delays.map(|delays| Distribution { upper_limit: Some(self.nodes.pace.guard()), ..delays }),
        );
        figures.margins.extend(self.nodes.slot_limit.margin());
        figures.margins.extend(match &self.run {
            Run::Explicit(run) => run.monitor_limit.margin(),
            Run::Virtual(run) => run.nearest_cycle.margin(&CYCLE),
        });
    }

    fn panel(&self, panel: &mut Panel) {
        match &self.run {
            Run::Explicit(run) => run.draw(&self.nodes, panel),
            Run::Virtual(run) => run.draw(&self.nodes, panel),
        }
        panel.fact("cycle", Quantity::time(self.nodes.cycles.latest));
        let dead = self.members.iter().filter(|&&address| self.nodes.health(address) == Health::Dead);
        panel.strip("dead", dead.map(|address| Cell::new(address, CellState::Dead)));
    }
}
