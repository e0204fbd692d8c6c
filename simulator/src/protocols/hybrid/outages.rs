//! Hard frames that are not sent, and the slots whose ends show it.

use buslint_checker::protocols::hybrid::Settings;

use super::{DEGRADED, OMISSION};
use crate::injector::ActiveFault;
use crate::link::{Blame, SimulatedLink};

#[derive(Default)]
pub(super) struct Outages {
    /// Identifiers, and the round in which each is back.
    silent: Vec<(u32, u64)>,
    /// The findings to expect when a slot ends: the slot, the fault and the identifier.
    due: Vec<(usize, ActiveFault, u32)>,
}

impl Outages {
    #[inline]
    pub fn is_out(&self, id: u32) -> bool {
        self.silent.iter().any(|&(silent, _)| silent == id)
    }

    pub fn expect_after(&mut self, slot: usize, active: ActiveFault, id: u32) {
        self.due.push((slot, active, id));
    }

    pub fn start_cycle(&mut self, bus: &Settings, is_visible: bool, link: &mut SimulatedLink) {
        if !self.silent.is_empty() {
            link.injector.restart_settling();
            self.silent.retain(|&(_, until)| until > link.injector.round);
        }
        if !link.has_pending_fault() || !is_visible {
            return;
        }
        let group_of = |id: u32| bus.replicas.iter().find(|group| group.contains(&id));
        let sending =
            bus.slots.iter().flat_map(|slot| &slot.modes[0]).copied().filter(|&id| !self.is_out(id));
        let has_twin = |id: &u32| group_of(*id).is_some_and(|group| group.iter().any(|other| other != id));
        let Some(active) = link
            .offer(&OMISSION, sending.clone())
            .or_else(|| link.offer(&DEGRADED, sending.filter(has_twin)))
        else {
            return;
        };
        let alone = [active.target];
        let group = group_of(active.target);
        let copies = bus
            .slots
            .iter()
            .enumerate()
            .flat_map(|(index, slot)| slot.modes[0].iter().map(move |&id| (index, id)));
        let mut copies = copies.filter(|(_, id)| group.map_or(&alone[..], |group| group).contains(id));
        let Some((slot, last_id)) = (if group.is_some() { copies.next_back() } else { copies.next() }) else {
            return;
        };
        let lost = match group {
            Some(group) if active.fault == &OMISSION => &group[..],
            _ => &alone[..],
        };
        self.silent.extend(lost.iter().map(|&id| (id, active.until)));
        self.expect_after(slot, active, if active.fault == &OMISSION { last_id } else { active.target });
    }

    #[inline]
    pub fn end_slot(&mut self, slot: usize, link: &mut SimulatedLink) {
        for (_, active, id) in self.due.extract_if(.., |due| due.0 == slot) {
            link.expect(&active, active.fault.rule, Blame::Id(id));
        }
    }
}
