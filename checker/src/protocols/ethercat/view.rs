//! EtherCAT's figures and panel.

use buslint_decoder::ethercat::{State, status_words};

use super::machine::{Ethercat, MASTER};
use super::slave::Slave;
use super::streams::Stream;
use crate::machine::View;
use crate::outcome::{
    Cell, CellState, Distribution, Figures, Lane, LaneState, Panel, Quantity, Subject, Table,
};

fn state(state: Option<State>, is_of_several: bool) -> Quantity {
    state.map_or(Quantity::None, |state| Quantity::Text(state.words(is_of_several)))
}

fn count(number: Option<u16>) -> Quantity {
    number.map_or(Quantity::None, Quantity::count)
}

fn label(slave: &Slave) -> String {
    match slave.station {
        Some(station) => format!("{station:#06X}"),
        None => format!("#{}", slave.position.unwrap_or(0)),
    }
}

impl Ethercat {
    /// In the order of the line, as far as that is known.
    fn slaves(&self) -> Vec<&Slave> {
        let mut slaves: Vec<_> = self.line.slaves.iter().collect();
        slaves.sort_by_key(|slave| (slave.position.is_none(), slave.position, slave.station));
        slaves
    }

    fn is_cut_off(&self, slave: &Slave) -> bool {
        slave.position.zip(self.line.count).is_some_and(|(position, count)| position >= count)
    }

    fn slave_table(&self) -> Table {
        let row = |slave: &Slave| {
            let status = &slave.status;
            let error = match status.code {
                _ if self.is_cut_off(slave) => Quantity::text("cut off"),
                _ if !status.has_error => Quantity::None,
                Some(code @ 1..) => Quantity::Text(status_words(code)),
                _ => Quantity::text("error flag"),
            };
            let asked = status.request.filter(|request| request.is_certain).map(|request| request.state);
            [
                Quantity::Text(label(slave)),
                count(slave.position),
                state(status.state, false),
                state(asked, false),
                error,
            ]
        };
        let columns = &["slave", "position", "last_state", "asked_for", "error"];
        Table::new(("slaves", "slaves"), columns, self.slaves().into_iter().map(row))
    }

    fn stream_table(&self) -> Table {
        let row = |stream: &Stream| {
            [
                Quantity::Text(stream.declared.key.to_string()),
                count(stream.wkc),
                count(Some(stream.expected()).filter(|&expected| expected > 0)),
                Quantity::time(stream.last_period),
                Quantity::time(stream.intervals.extremes.range()),
                Quantity::time(stream.round_trips.extremes.mean()),
                Quantity::time(stream.round_trips.extremes.max()),
            ]
        };
        let columns = &["stream", "wkc", "expected", "period", "jitter", "mean_trip", "worst_trip"];
        Table::new(("streams", "streams"), columns, self.streams.list.iter().map(row))
    }

    fn clock_table(&self) -> Table {
        let row = |stream: &Stream| {
            let intervals = &stream.clock_intervals;
            [
                Quantity::Text(stream.declared.key.to_string()),
                Quantity::time(intervals.min()),
                Quantity::time(intervals.mean()),
                Quantity::time(intervals.max()),
            ]
        };
        let timed = self.streams.list.iter().filter(|stream| stream.clock_intervals.count > 0);
        let names = ("slave_clock", "cycles by the reference slave's clock");
        Table::new(names, &["stream", "shortest", "mean", "longest"], timed.map(row))
    }
}

impl View for Ethercat {
    fn describe_lane(&self, lane: &mut Lane) {
        if lane.subject == MASTER {
            return;
        }
        lane.name.get_or_insert_with(|| format!("slave {:#06X}", lane.subject.number()));
        let is_it = |slave: &&Slave| slave.station.map(Subject::node) == Some(lane.subject);
        if let Some(slave) = self.line.slaves.iter().find(is_it) {
            let is_dead = slave.status.is_faulty || self.is_cut_off(slave);
            lane.state = if is_dead { LaneState::Dead } else { LaneState::Alive };
        }
    }

    fn figures(&self, _: i64, figures: &mut Figures) {
        let streams = &self.streams;
        figures.push("slaves", "slaves", count(self.line.count));
        figures.push("lost_frames", "frames that did not return", Quantity::count(self.pairs.lost_frames));
        figures.tables.extend([self.slave_table(), self.stream_table(), self.clock_table()]);
        if let Some(busiest) = streams.list.iter().max_by_key(|stream| stream.returns) {
            let period = busiest.last_period;
            let cycles = busiest.intervals.distribution("cycle_time", "cycle time of the busiest stream");
            let trips = busiest.round_trips.distribution("round_trip", "round trip of the busiest stream");
            let upper_limit = period.map(|period| period + period / 2);
            figures.distributions.extend(cycles.map(|cycles| Distribution { upper_limit, ..cycles }));
            figures.distributions.extend(trips.map(|trips| Distribution { upper_limit: period, ..trips }));
        }
        for limit in [streams.cycle_limit, streams.trip_limit, streams.watchdog_limit] {
            figures.margins.extend(limit.margin());
        }
    }

    fn panel(&self, panel: &mut Panel) {
        panel.fact("slaves", count(self.line.count));
        panel.fact("state of all", state(self.line.all.status.state, true));
        panel.fact("under way", Quantity::count(self.pairs.under_way()));
        panel.fact("lost", Quantity::count(self.pairs.lost_frames));
        panel.fact("watchdog", Quantity::time(self.streams.watchdog));
        let cell = |slave: &Slave| {
            let status = &slave.status;
            let state = match status.state {
                _ if status.is_faulty || self.is_cut_off(slave) => CellState::Dead,
                _ if status.request.is_some_and(|request| request.is_open()) => CellState::Pending,
                Some(State::OP) => CellState::Normal,
                _ => CellState::Quiet,
            };
            Cell::new(label(slave), state)
        };
        panel.strip("line", self.slaves().into_iter().map(cell));
        panel.tables.extend([self.slave_table(), self.stream_table()]);
    }
}
