//! The figures and panel of hybrid slots.

use super::schedule::{Master, Phase, SlotState};
use super::settings::Zones;
use super::slots::Hybrid;
use crate::machine::View;
use crate::outcome::{Cell, CellState, Distribution, Figures, Lane, LaneState, Panel, Quantity, Table};

/// The most spare frames of a slot that are drawn.
const SHOWN_SPARE: usize = 32;

impl Hybrid {
    fn masters_table(&self) -> Table {
        let row = |master: &Master| {
            let skews = &master.skews.extremes;
            [
                Quantity::node(master.node),
                Quantity::time(master.latest_skew),
                Quantity::time(skews.min()),
                Quantity::time(skews.max()),
            ]
        };
        Table::new(
            ("masters", "clock skew"),
            &["master", "latest", "least", "greatest"],
            self.schedule.masters.iter().map(row),
        )
    }

    fn draw_slot(&self, phase: &Phase, panel: &mut Panel) {
        let slot = &self.schedule.slots[phase.slot];
        if let Some(Zones { zone1_ns, zone2_ns, zone4_ns }) = self.settings.zones {
            let zone3_ns = slot.length - zone1_ns - zone2_ns - zone4_ns;
            let zone = |label, state, length| Cell::new(label, state).lasting(length);
            let quiet = CellState::Quiet;
            let open = CellState::Normal;
            panel.strip(
                "zones",
                [
                    zone("1", quiet, zone1_ns),
                    zone("2", quiet, zone2_ns),
                    zone("3 send", open, zone3_ns),
                    zone("4", quiet, zone4_ns),
                ],
            );
        }
        let hard = slot.entries.iter().map(|entry| {
            Cell::new(entry.id, if entry.is_present { CellState::Normal } else { CellState::Pending })
        });
        let spare = (slot.capacity as usize).saturating_sub(slot.entries.len()).min(SHOWN_SPARE) as u32;
        let soft = (0..spare).map(|index| {
            if index < phase.soft {
                Cell::new("soft", CellState::Normal)
            } else {
                Cell::new("spare", CellState::Quiet)
            }
        });
        panel.strip("this slot", hard.chain(soft));
    }
}

impl View for Hybrid {
    fn describe_lane(&self, lane: &mut Lane) {
        if self.schedule.kind(lane.subject) == buslint_decoder::hybrid::Kind::Soft {
            return;
        }
        let entries = self.schedule.entries().filter(|entry| entry.id == lane.subject);
        if entries.clone().any(|entry| entry.came == Some(false)) {
            lane.state = LaneState::Dead;
        }
        lane.period_ns = (entries.count() == 1).then_some(self.schedule.cycle);
    }

    fn figures(&self, _: i64, figures: &mut Figures) {
        figures.push("cycle", "cycle", Quantity::Time(self.schedule.cycle));
        if self.settings.layout.mode.is_present() {
            figures.push("mode", "mode at the end", Quantity::count(self.schedule.mode));
            figures.push("mode_changes", "mode changes", Quantity::count(self.schedule.mode_changes));
        }
        let slot_row = |(index, slot): (usize, &SlotState)| {
            let spare = slot
                .hard
                .max()
                .map_or(Quantity::None, |hard| Quantity::Count(i64::from(slot.capacity) - hard));
            let room = if self.settings.zones.is_some() {
                Quantity::time(slot.room_in_zone3.min())
            } else {
                Quantity::None
            };
            [
                Quantity::count(index),
                slot.hard.exact_mean(),
                spare,
                slot.soft.exact_mean(),
                slot.soft.max().map_or(Quantity::None, Quantity::Count),
                room,
            ]
        };
        let columns = &["slot", "hard", "spare", "soft", "most_soft", "zone3_margin"];
        figures.tables.push(Table::new(
            ("slots", "slots"),
            columns,
            self.schedule.slots.iter().enumerate().map(slot_row),
        ));
        figures.tables.push(self.masters_table());
        let max_skew = self.settings.max_skew_ns;
        for master in &self.schedule.masters {
            let skews = master.skews.distribution_of(master.id, ("skew", "clock skew"), Some(max_skew));
            figures
                .distributions
                .extend(skews.map(|skews| Distribution { lower_limit: Some(-max_skew), ..skews }));
        }
        figures.margins.extend([self.zone_limit.margin(), self.skew_limit.margin()].into_iter().flatten());
    }

    fn panel(&self, panel: &mut Panel) {
        let state = match (&self.phase, &self.doubt) {
            (None, _) => "synchronising".into(),
            (Some(phase), None) => format!("slot {}", phase.slot),
            (Some(phase), Some(doubt)) => format!("slot {}; {} unbelievable stamps", phase.slot, doubt.count),
        };
        panel.fact("clock", Quantity::Text(state));
        panel.fact("cycle", Quantity::Time(self.schedule.cycle));
        let slot_cell = |(index, slot): (usize, &SlotState)| {
            let state = match self.phase {
                _ if slot.entries.iter().any(|entry| entry.came == Some(false)) => CellState::Dead,
                Some(phase) if phase.slot == index => CellState::Active,
                _ => CellState::Normal,
            };
            Cell::new(format!("{index}: {}H {}S", slot.latest_hard, slot.latest_soft), state)
                .lasting(slot.length)
        };
        panel
            .strip("slots, with hard and soft frames", self.schedule.slots.iter().enumerate().map(slot_cell));
        if let Some(phase) = &self.phase {
            self.draw_slot(phase, panel);
        }
        panel.tables.push(self.masters_table());
    }
}
