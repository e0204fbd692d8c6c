//! The cycle's slots, what each has had so far, and what was measured in it.

use buslint_decoder::hybrid::Kind;

use super::super::Settings;
use super::Phase;
use crate::Subject;
use crate::directory::Directory;
use crate::ledger::Details;
use crate::observer::Context;
use crate::stats::{Extremes, Spread};

/// A frame that a slot lists. The first is its sync frame.
#[derive(Debug)]
pub(super) struct Entry {
    pub id: Subject,
    pub is_replica: bool,
    pub is_present: bool,
    /// Whether it came the last time that its slot was judged.
    pub came: Option<bool>,
}

#[derive(Debug, Default)]
pub(super) struct SlotState {
    /// From the cycle's start.
    pub offset: i64,
    pub length: i64,
    pub capacity: u32,
    pub entries: Vec<Entry>,
    /// The replica groups whose last copy is here, each as its copies' slots and entries.
    replicas: Vec<Vec<(usize, usize)>>,
    pub hard: Extremes,
    pub soft: Extremes,
    pub latest: (u32, u32),
    pub room_in_zone3: Extremes,
}

/// Replicas that did not come.
pub(super) struct Loss {
    pub id: Subject,
    pub slot: usize,
    pub missing: usize,
    pub copies: usize,
}

#[derive(Debug)]
pub(super) struct Master {
    pub id: Subject,
    pub node: u32,
    pub skews: Spread,
    pub latest_skew: Option<i64>,
}

#[derive(Debug)]
pub(super) struct Schedule {
    pub cycle: i64,
    pub slots: Vec<SlotState>,
    pub masters: Vec<Master>,
    /// The masters' identifiers at their positions, and the hard ones after them.
    scheduled: Directory,
}

impl SlotState {
    /// False if the slot does not list the frame, or has had it.
    #[inline]
    pub fn tick_off(&mut self, id: Subject) -> bool {
        self.entries
            .iter_mut()
            .find(|entry| entry.id == id && !entry.is_present)
            .map(|entry| entry.is_present = true)
            .is_some()
    }

    #[inline]
    pub fn measure(&mut self, phase: &Phase, zone3_end: i64) {
        self.entries.iter_mut().for_each(|entry| entry.came = Some(entry.is_present));
        self.latest = (phase.hard, phase.soft);
        self.hard.record(phase.hard.into());
        self.soft.record(phase.soft.into());
        if let Some(start) = phase.last_start {
            self.room_in_zone3.record(zone3_end - start);
        }
    }
}

impl Schedule {
    pub fn new(settings: &Settings, cx: &mut Context<'_>) -> Self {
        let subject = |id: u32| Subject::can(id, settings.layout.extended);
        let mut schedule =
            Self { cycle: 0, slots: Vec::new(), masters: Vec::new(), scheduled: Directory::default() };
        let groups: foldhash::HashMap<_, _> = settings
            .replicas
            .iter()
            .enumerate()
            .flat_map(|(group, ids)| ids.iter().map(move |&id| (id, group)))
            .collect();
        let mut copies = vec![Vec::new(); settings.replicas.len()];
        for (index, slot) in settings.slots.iter().enumerate() {
            let sync_id = settings.layout.sync_id + slot.master;
            if schedule.scheduled.get(subject(sync_id)).is_none() {
                schedule.scheduled.insert(subject(sync_id), schedule.masters.len());
                cx.name(subject(sync_id), format!("sync of {}", cx.names().node(slot.master)));
                schedule.masters.push(Master {
                    id: subject(sync_id),
                    node: slot.master,
                    skews: cx.spread(),
                    latest_skew: None,
                });
            }
            let mut entries = Vec::new();
            for &id in std::iter::once(&sync_id).chain(&slot.hard) {
                cx.declare(subject(id));
                groups.get(&id).inspect(|&&group| copies[group].push((index, entries.len())));
                entries.push(Entry {
                    id: subject(id),
                    is_replica: groups.contains_key(&id),
                    is_present: false,
                    came: None,
                });
            }
            let (offset, length) = (schedule.cycle, slot.length_ns);
            schedule.slots.push(SlotState {
                offset,
                length,
                capacity: slot.frames,
                entries,
                ..SlotState::default()
            });
            schedule.cycle += length;
        }
        for &id in &settings.layout.hard_ids {
            schedule.scheduled.insert(subject(id), schedule.masters.len());
            if !settings.layout.masters.contains(&id) {
                cx.name_by_number(subject(id));
            }
        }
        for group in copies {
            if let Some(&(last_slot, _)) = group.last() {
                schedule.slots[last_slot].replicas.push(group);
            }
        }
        schedule
    }

    #[inline]
    pub fn kind(&self, id: Subject) -> Kind {
        match self.scheduled.get(id) {
            Some(position) if position < self.masters.len() => Kind::Sync,
            Some(_) => Kind::Hard,
            None => Kind::Soft,
        }
    }

    /// A slot that has had no frame, and is not judged unless the caller says so.
    #[inline]
    pub fn open(
        &mut self,
        slot: usize,
        start: i64,
        previous_sync_end: Option<i64>,
        last_stamp_at: i64,
    ) -> Phase {
        let entries = &mut self.slots[slot].entries;
        entries.iter_mut().for_each(|entry| entry.is_present = false);
        Phase {
            slot,
            start,
            is_judged: false,
            outstanding: entries.len(),
            hard: 0,
            soft: 0,
            has_early_soft: false,
            last_start: None,
            sync_end: None,
            previous_sync_end,
            last_stamp_at,
        }
    }

    pub fn note_skew(&mut self, id: Subject, skew: i64) {
        if let Some(master) = self.scheduled.get(id).and_then(|position| self.masters.get_mut(position)) {
            master.skews.record(skew);
            master.latest_skew = Some(skew);
        }
    }

    pub fn forget_replicas(&mut self) {
        self.slots.iter_mut().flat_map(|slot| &mut slot.entries).for_each(|entry| entry.came = None);
    }

    /// The losses of the groups that end in `slot`. A copy in a slot that was not judged counts as present.
    #[inline]
    pub fn close_replicas(&self, slot: usize) -> impl Iterator<Item = Loss> + '_ {
        self.slots[slot].replicas.iter().filter_map(|group| {
            let copies = group.iter().map(|&(slot, entry)| (slot, &self.slots[slot].entries[entry]));
            let mut lost = copies.filter(|(_, entry)| entry.came == Some(false));
            let missing = lost.clone().count();
            let (slot, named) = if missing == group.len() { lost.next_back() } else { lost.next() }?;
            Some(Loss { id: named.id, slot, missing, copies: group.len() })
        })
    }

    pub fn wrong_slot(&self, name: &str, id: Subject, slot: usize) -> Details {
        let lists = |index: &usize| self.slots[*index].entries.iter().any(|entry| entry.id == id);
        if lists(&slot) {
            return Details::new(format!("{name} came once too often in slot {slot}"));
        }
        let homes: Vec<_> =
            (0..self.slots.len()).filter(lists).take(8).map(|index| index.to_string()).collect();
        Details::new(format!("{name} was sent in slot {slot}, which does not list it"))
            .versus(format!("it in slot {}", homes.join(" or ")), format!("it in slot {slot}"))
    }
}
