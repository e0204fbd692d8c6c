//! The cycle's slots, what each has had so far, and what was measured in it.

use buslint_decoder::hybrid::Kind;

use super::settings::Settings;
use crate::findings::{Place, Wording, says};
use crate::machine::Observer;
use crate::measurements::{Extremes, Histogram, SubjectIndex};
use crate::outcome::Subject;

/// The most slots that a finding names.
const NAMED_SLOTS: usize = 8;

/// The slot that the observer's clock is in.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Phase {
    pub slot: usize,
    pub start: i64,
    /// False for the slot in which the phase was found, of which only a part was seen.
    pub is_judged: bool,
    pub outstanding: usize,
    /// The frames that count against its capacity.
    pub hard: u32,
    pub soft: u32,
    pub last_start: Option<i64>,
    pub sync_end: Option<i64>,
    pub previous_sync_end: Option<i64>,
}

/// A frame that a slot lists.
#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub id: Subject,
    pub is_replica: bool,
    /// The one mode that it is due in, or `None` for all.
    pub mode: Option<u32>,
    /// Also set while it is not due.
    pub is_present: bool,
    /// Whether it came the last time that its slot was judged.
    pub came: Option<bool>,
    /// Whether this bus lacked it then, whatever redundant ones had.
    pub was_missing: bool,
}

impl Entry {
    pub fn is_always_due(&self) -> bool {
        !self.is_replica && self.mode.is_none()
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct SlotState {
    /// From the cycle's start.
    pub offset: i64,
    pub length: i64,
    pub capacity: u32,
    pub sync: Option<Subject>,
    /// The last slot before it that has a sync frame, and how much earlier that starts.
    pub last_synced: usize,
    pub since_synced: i64,
    pub entries: Vec<Entry>,
    /// The replica groups whose last copy is here, each as its copies' slots and entries.
    replicas: Vec<Vec<(usize, usize)>>,
    /// The first soft frame of this visit that did not wait for the hard ones, and its place.
    pub early_soft: Option<(Subject, Place)>,
    pub has_reported_early_soft: bool,
    pub hard: Extremes,
    pub soft: Extremes,
    pub latest_hard: u32,
    pub latest_soft: u32,
    pub room_in_zone3: Extremes,
}

/// Replicas that did not come.
pub(super) struct Loss {
    pub id: Subject,
    pub slot: usize,
    pub missing: usize,
    pub copies: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Master {
    pub id: Subject,
    pub node: u32,
    pub skews: Histogram,
    pub latest_skew: Option<i64>,
    /// The end of its last sync frame, in whichever slot.
    pub last_end: Option<i64>,
    /// Its last frame with a stamp that was believed.
    pub believed_frame: u64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct LastSync {
    pub id: Subject,
    pub end: i64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Schedule {
    pub cycle: i64,
    pub slots: Vec<SlotState>,
    pub masters: Vec<Master>,
    pub last_sync: Option<LastSync>,
    /// The mode that the next slot will have.
    pub mode: u32,
    pub mode_changes: u64,
    /// The masters' identifiers at their positions, and the hard ones after them.
    scheduled: SubjectIndex,
}

impl SlotState {
    pub fn awaits(&self, id: Subject) -> bool {
        self.entries.iter().any(|entry| entry.id == id && !entry.is_present)
    }

    /// False if the slot does not list the frame, or has had it.
    pub fn tick_off(&mut self, id: Subject) -> bool {
        let Some(entry) = self.entries.iter_mut().find(|entry| entry.id == id && !entry.is_present) else {
            return false;
        };
        entry.is_present = true;
        true
    }

    pub fn measure(&mut self, phase: &Phase, zone3_end: i64) {
        for entry in &mut self.entries {
            entry.came = Some(entry.is_present);
        }
        self.latest_hard = phase.hard;
        self.latest_soft = phase.soft;
        self.hard.record(phase.hard.into());
        self.soft.record(phase.soft.into());
        if let Some(start) = phase.last_start {
            self.room_in_zone3.record(zone3_end - start);
        }
    }
}

impl Schedule {
    pub fn new(settings: &Settings, observer: &mut Observer) -> Self {
        let subject = |id: u32| Subject::can(id, settings.layout.extended);
        let mut schedule = Self::default();
        let groups: foldhash::HashMap<_, _> = settings
            .replicas
            .iter()
            .enumerate()
            .flat_map(|(group, ids)| ids.iter().map(move |&id| (id, group)))
            .collect();
        let mut copies = vec![Vec::new(); settings.replicas.len()];
        for (index, slot) in settings.slots.iter().enumerate() {
            let sync = slot.master.map(|master| settings.layout.sync_id + master);
            if let Some((node, sync_id)) = slot.master.zip(sync)
                && schedule.scheduled.get(subject(sync_id)).is_none()
            {
                schedule.scheduled.insert(subject(sync_id), schedule.masters.len());
                observer.name(subject(sync_id), format!("sync of {}", observer.names.node(node)));
                schedule.masters.push(Master {
                    id: subject(sync_id),
                    node,
                    skews: observer.histogram(),
                    latest_skew: None,
                    last_end: None,
                    believed_frame: 0,
                });
            }
            let mut entries = Vec::new();
            let hard = slot
                .modes
                .iter()
                .zip(0..)
                .flat_map(|(ids, mode)| ids.iter().map(move |&id| (id, Some(mode))));
            for (id, mode) in sync.map(|id| (id, None)).into_iter().chain(hard) {
                observer.declare(subject(id));
                if let Some(&group) = groups.get(&id) {
                    copies[group].push((index, entries.len()));
                }
                entries.push(Entry {
                    id: subject(id),
                    is_replica: groups.contains_key(&id),
                    mode: if slot.modes.len() == 1 { None } else { mode },
                    is_present: false,
                    came: None,
                    was_missing: false,
                });
            }
            schedule.slots.push(SlotState {
                offset: schedule.cycle,
                length: slot.length_ns,
                capacity: slot.frames,
                sync: sync.map(subject),
                entries,
                ..SlotState::default()
            });
            schedule.cycle += slot.length_ns;
        }
        let mut last_synced = schedule.slots.iter().rposition(|slot| slot.sync.is_some()).unwrap_or(0);
        let mut synced_at = schedule.slots.get(last_synced).map_or(0, |slot| slot.offset) - schedule.cycle;
        for (index, slot) in schedule.slots.iter_mut().enumerate() {
            slot.last_synced = last_synced;
            slot.since_synced = slot.offset - synced_at;
            if slot.sync.is_some() {
                last_synced = index;
                synced_at = slot.offset;
            }
        }
        for &id in &settings.layout.hard_ids {
            schedule.scheduled.insert(subject(id), schedule.masters.len());
            if !settings.layout.masters.contains(&id) {
                observer.name_by_number(subject(id));
            }
        }
        for group in copies {
            if let Some(&(last_slot, _)) = group.last() {
                schedule.slots[last_slot].replicas.push(group);
            }
        }
        schedule
    }

    pub fn kind(&self, id: Subject) -> Kind {
        match self.scheduled.get(id) {
            Some(position) if position < self.masters.len() => Kind::Sync,
            Some(_) => Kind::Hard,
            None => Kind::Soft,
        }
    }

    /// A slot that has had no frame, and is not judged unless the caller says so.
    pub fn open(&mut self, slot: usize, start: i64) -> Phase {
        let SlotState { entries, early_soft, has_reported_early_soft, .. } = &mut self.slots[slot];
        let mut outstanding = 0;
        for entry in entries {
            entry.is_present = entry.mode.is_some_and(|mode| mode != self.mode);
            outstanding += usize::from(!entry.is_present);
        }
        *early_soft = None;
        *has_reported_early_soft = false;
        Phase { slot, start, outstanding, ..Phase::default() }
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry> + Clone {
        self.slots.iter().flat_map(|slot| &slot.entries)
    }

    pub fn master(&mut self, id: Subject) -> Option<&mut Master> {
        self.masters.get_mut(self.scheduled.get(id)?)
    }

    pub fn note_sync(&mut self, id: Subject, end: i64) {
        self.last_sync = Some(LastSync { id, end });
        if let Some(master) = self.master(id) {
            master.last_end = Some(end);
        }
    }

    /// Forgets what has come.
    pub fn forget(&mut self) {
        self.last_sync = None;
        for entry in self.slots.iter_mut().flat_map(|slot| &mut slot.entries) {
            entry.came = None;
        }
    }

    /// The losses of the groups that end in `slot`. A copy in a slot that was not judged counts as present.
    pub fn close_replicas(&self, slot: usize) -> impl Iterator<Item = Loss> + '_ {
        self.slots[slot].replicas.iter().filter_map(|group| {
            let copies = group.iter().map(|&(slot, entry)| (slot, &self.slots[slot].entries[entry]));
            let mut lost = copies.filter(|(_, entry)| entry.came == Some(false));
            let missing = lost.clone().count();
            let (slot, named) = if missing == group.len() { lost.next_back() } else { lost.next() }?;
            Some(Loss { id: named.id, slot, missing, copies: group.len() })
        })
    }

    pub fn wrong_slot(&self, id: Subject, slot: usize) -> Wording {
        let lists = |index: &usize| self.slots[*index].entries.iter().any(|entry| entry.id == id);
        if self.slots[slot]
            .entries
            .iter()
            .any(|entry| entry.id == id && entry.mode.is_some_and(|it| it != self.mode))
        {
            return says(format!("was sent in slot {slot} in mode {}, where it is not due", self.mode));
        } else if lists(&slot) {
            return says(format!("came once too often in slot {slot}"));
        }
        let homes: Vec<_> =
            (0..self.slots.len()).filter(lists).take(NAMED_SLOTS).map(|index| index.to_string()).collect();
        says(format!("was sent in slot {slot}, which does not list it"))
            .versus(format!("it in slot {}", homes.join(" or ")), format!("it in slot {slot}"))
    }
}
