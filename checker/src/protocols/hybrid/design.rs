//! What follows from the settings of hybrid slots alone: their frames and feasibility tests.

use std::sync::Arc;

use buslint_decoder::can::{INTERMISSION_BITS, longest_classic_bits};
use buslint_decoder::{Decoder, Payload};

use super::settings::{Settings, Slot, Zones};
use crate::bus_file::ProtocolSettings;
use crate::outcome::{Design, Feasibility, Features, Quantity, Table};
use crate::time::{Size, Wire};

impl ProtocolSettings for Settings {
    #[inline(always)]
    fn size(&self, payload: &Payload<'_>) -> Option<Size> {
        matches!(payload, Payload::Can(_)).then_some(Size::Can)
    }

    fn redundant_buses(&self) -> &[String] {
        &self.buses
    }

    fn silence(&self, _: &Wire) -> Option<i64> {
        Some(3 * self.cycle_ns())
    }

    fn max_error_rate(&self) -> Option<f64> {
        self.max_error_rate
    }

    fn decoder(&self) -> Arc<dyn Decoder> {
        Arc::new(self.layout.clone())
    }

    fn features(&self, _: &dyn ProtocolSettings, features: &mut Features) {
        features.add_nodes(self.slots.iter().filter_map(|slot| slot.master));
        features.add(None, "the number of slots", Quantity::count(self.slots.len()));
        features.add(None, "the cycle", Quantity::Time(self.slots.iter().map(|slot| slot.length_ns).sum()));
    }

    fn design(&self, wire: &Wire) -> Design {
        let bits = longest_classic_bits(self.layout.extended, 8);
        let frame = wire.bits_ns(bits.into());
        let pitch = wire.bits_ns((bits + INTERMISSION_BITS).into()).max(1);
        let precision = self.precision_ns;
        let time = Quantity::Time;
        let hard_frames = |slot: &Slot| {
            slot.modes.iter().map(Vec::len).max().unwrap_or(0) + usize::from(slot.master.is_some())
        };
        let spare = |slot: &Slot| i64::from(slot.frames) - hard_frames(slot) as i64;
        // Section 4.1.1.1: data are handed over during the slot before, and delivered when their own ends.
        let slots = &self.slots;
        let delivery =
            |index: usize| slots[(index + slots.len() - 1) % slots.len()].length_ns + slots[index].length_ns;
        let zone3 = |slot: &Slot| {
            self.zones.map(|zones| slot.length_ns - zones.zone1_ns - zones.zone2_ns - zones.zone4_ns)
        };

        let mut design = Design::default();
        design.bound("cycle", "cycle", time(self.cycle_ns()));
        design.bound("longest_frame", "longest frame", time(frame));
        design.bound(
            "spare_frames",
            "spare frames in a cycle",
            Quantity::Count(self.slots.iter().map(spare).sum()),
        );
        match self.zones {
            Some(Zones { zone2_ns, zone4_ns, .. }) => {
                design.test(
                    "zone2",
                    zone2_ns >= precision,
                    format!("zone 2 is {}, and needs δ = {}", time(zone2_ns), time(precision)),
                );
                let needed = precision + frame;
                design.test(
                    "zone4",
                    zone4_ns >= needed,
                    format!(
                        "zone 4 is {}, and needs δ + the longest frame = {}",
                        time(zone4_ns),
                        time(needed)
                    ),
                );
            }
            None => design.note("zones", Feasibility::Unchecked, "give `zone1`, `zone2` and `zone4`".into()),
        }
        for (index, slot) in self.slots.iter().enumerate() {
            let hard = hard_frames(slot);
            if let Some(deadline) = slot.deadline_ns {
                let detail = format!(
                    "slot {index}: delivery takes up to two slots, {}, and its deadline is {}",
                    time(delivery(index)),
                    time(deadline)
                );
                design.test("deadline", delivery(index) <= deadline, detail);
            }
            design.test(
                "hard_frames",
                spare(slot) >= 0,
                format!(
                    "slot {index} has room for {} frames, and {hard} are hard, sync included",
                    slot.frames
                ),
            );
            if let Some(zone3) = zone3(slot) {
                let last_start = i64::from(slot.frames - 1).saturating_mul(pitch);
                let detail = format!(
                    "slot {index}: zone 3 is {}, and frame {} may start {} into it",
                    time(zone3),
                    slot.frames,
                    time(last_start)
                );
                design.test("zone3", last_start <= zone3, detail);
            }
        }
        let row = |(index, slot): (usize, &Slot)| {
            let hard = Quantity::count(hard_frames(slot));
            [
                Quantity::count(index),
                time(slot.length_ns),
                Quantity::time(zone3(slot)),
                Quantity::count(slot.frames),
                hard,
                Quantity::Count(spare(slot)),
                time(delivery(index)),
            ]
        };
        let columns = &["slot", "length", "zone3", "frames", "hard", "spare", "worst_delivery"];
        design.tables.push(Table::new(("slots", "slots"), columns, self.slots.iter().enumerate().map(row)));
        design
    }
}
