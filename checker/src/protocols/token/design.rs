//! What follows from the token bus's settings alone: its frames, its bounds and the paper's overhead.

use std::sync::Arc;

use buslint_decoder::serial::Line;
use buslint_decoder::{Decoder, Payload};

use super::settings::{Mode, SILENT_CYCLES, Settings, line_of};
use crate::bus_file::ProtocolSettings;
use crate::outcome::{Design, Feasibility, Features, Quantity, Table};
use crate::time::{Size, Wire};

/// The share of a cycle spent on tokens, with n entries, k of them newly dead and j dead before.
pub(super) fn paper_overhead(mode: Mode, [n, k, j]: [usize; 3]) -> f64 {
    let [n, k, j] = [n, k, j].map(|count| count as f64);
    match mode {
        Mode::Virtual => 1.0 / (1.5 * n + 1.0),
        Mode::Explicit if k + j == 0.0 => (n + 1.0) / (2.5 * n + 1.0),
        Mode::Explicit => (1.5 * k + n + 0.5 * j + 2.0) / (2.5 * n + 1.5 * k - j + 2.0),
    }
}

impl ProtocolSettings for Settings {
    #[inline(always)]
    fn size(&self, payload: &Payload<'_>) -> Option<Size> {
        self.layout
            .carrier
            .carried(payload)
            .map(|_| Size::Bits(self.layout.frame as u64 * u64::from(self.bits_per_byte)))
    }

    fn serial_line(&self) -> Option<Line> {
        line_of(&self.layout, self.bits_per_byte)
    }

    fn silence(&self, wire: &Wire) -> Option<i64> {
        match self.mode {
            Mode::Explicit => {
                let pace = self.pace(wire);
                Some(pace.intervals(100).max(i64::from(SILENT_CYCLES) * pace.timeout))
            }
            Mode::Virtual => self.cycle_ns.map(|cycle| i64::from(SILENT_CYCLES) * cycle),
        }
    }

    fn decoder(&self) -> Arc<dyn Decoder> {
        Arc::new(self.layout.clone())
    }

    fn features(&self, _: &dyn ProtocolSettings, features: &mut Features) {
        features.add_nodes(self.schedules.iter().flatten().copied().map(u32::from));
        features.add_time("the cycle", self.cycle_ns);
    }

    fn design(&self, wire: &Wire) -> Design {
        let pace = self.pace(wire);
        let frame = pace.frame;
        let time = Quantity::Time;
        let tokens =
            |entries: usize| frame + if self.mode == Mode::Explicit { frame * entries as i64 } else { 0 };
        let length = |schedule: &Vec<u8>| tokens(schedule.len()) + pace.intervals(schedule.len());
        let overhead = |entries| match self.interval_ns {
            None => Quantity::Share(paper_overhead(self.mode, [entries, 0, 0])),
            Some(_) => {
                Quantity::share(tokens(entries) as f64, (tokens(entries) + pace.intervals(entries)) as f64)
            }
        };
        let entries = self.schedules.iter().map(Vec::len).max().unwrap_or(0);
        let longest = self.schedules.iter().map(length).max().unwrap_or(frame);

        let mut design = Design::default();
        design.bound("frame_time", "a frame, T", time(frame));
        let label = if self.interval_ns.is_some() { "an interval" } else { "an interval, 1.5 T" };
        design.bound("interval", label, time(pace.intervals(1)));
        design.bound("cycle", "longest schedule", time(longest));
        design.bound("overhead", "its token overhead", overhead(entries));
        match (self.mode, self.cycle_ns) {
            (Mode::Explicit, _) => {
                design.bound(
                    "worst_cycle",
                    "a cycle in which every node dies",
                    time(longest + frame + entries as i64 * pace.timeout),
                );
            }
            (Mode::Virtual, None) => design.note(
                "cycle",
                Feasibility::Unchecked,
                "give `cycle` to test that the schedules fit it".into(),
            ),
            (Mode::Virtual, Some(cycle)) => {
                design.bound(
                    "extra_entries",
                    "room for extra entries",
                    Quantity::Count(
                        (2 * (cycle - longest) / pace.intervals(2))
                            .clamp(0, (self.layout.capacity() - entries) as i64),
                    ),
                );
                for (index, schedule) in self.schedules.iter().enumerate() {
                    let detail = format!(
                        "schedule {index} takes T + {} × {} × T = {}, and the cycle is {}",
                        (100.0 * pace.intervals(1) as f64 / frame as f64).round() / 100.0,
                        schedule.len(),
                        time(length(schedule)),
                        time(cycle)
                    );
                    design.test("cycle", length(schedule) <= cycle, detail);
                }
            }
        }
        let row = |(index, schedule): (usize, &Vec<u8>)| {
            [
                Quantity::count(index),
                Quantity::count(schedule.len()),
                time(length(schedule)),
                overhead(schedule.len()),
            ]
        };
        let columns = &["schedule", "entries", "length", "overhead"];
        design.tables.push(Table::new(
            ("schedules", "schedules"),
            columns,
            self.schedules.iter().enumerate().map(row),
        ));
        design
    }
}
