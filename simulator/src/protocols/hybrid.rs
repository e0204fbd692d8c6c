//! The nodes of hybrid slots: in each slot the sync and hard frames arbitrate, and soft ones fill what is left.

mod outages;
mod plan;
mod receiver;

use buslint_checker::protocols::hybrid::Settings;
use buslint_checker::{Bus, MICROSECOND};
use buslint_decoder::CanFrame;
use buslint_decoder::hybrid::Sync;

use super::can::{fd_length, stuff_error};
use super::{Entry, Model, ModelResult, settings};
use crate::fault::{ERROR_FRAME, NO_TARGET};
use crate::link::{Blame, SimulatedLink};
use crate::protocols::ExampleSpec;
use crate::{Error, Fault};
use outages::Outages;
use plan::{Plan, SlotPlan};
use receiver::{RECEIVER, Receiver};

/// The checker needs so many more cycles to find the phase if the stamps run free.
const SEARCH_CYCLES: u64 = 2;

static OMISSION: Fault =
    Fault::new("omission", "hybrid.omission", "a hard frame, with all its replicas, is not sent")
        .needs("a hard frame")
        .lasting(1);
static DEGRADED: Fault = Fault::new("degraded", "hybrid.degraded", "one of several replicas is not sent")
    .needs("`replicas` with two identifiers")
    .lasting(1);
static LOST_SYNC: Fault = Fault::new("lost-sync", "hybrid.omission", "a master does not send its sync frame");
static CLOCK: Fault =
    Fault::new("clock", "hybrid.clock", "a master's clock is off").needs("a `tolerance` under `max_skew`");
static MALFORMED: Fault = Fault::new("malformed", "hybrid.malformed", "a master's sync frame is too short");
static ZONE: Fault = Fault::new("zone", "hybrid.zone", "a soft frame starts in zone 4")
    .needs("a zone 4 that is clearly longer than `precision`");
static WRONG_SLOT: Fault = Fault::new("wrong-slot", "hybrid.wrong-slot", "a hard frame is sent once more")
    .needs("a hard frame, and a slot with time for one more");
static SOFT_EARLY: Fault =
    Fault::new("soft-early", "hybrid.soft-early", "a soft frame goes before the hard ones")
        .needs("a slot with a spare frame");
static CAPACITY: Fault = Fault::new("capacity", "hybrid.capacity", "a slot gets one soft frame too many")
    .needs("a slot with time for one frame more than `frames`");

pub(super) static ENTRY: Entry = Entry {
    protocol: "hybrid",
    faults: &[
        &OMISSION,
        &DEGRADED,
        &LOST_SYNC,
        &CLOCK,
        &MALFORMED,
        &ZONE,
        &WRONG_SLOT,
        &SOFT_EARLY,
        &CAPACITY,
        &RECEIVER,
        &ERROR_FRAME,
    ],
    examples: &[ExampleSpec {
        name: "hybrid",
        bus_file: include_str!("../../buses/hybrid.toml"),
        frames: 600,
        faults: &["degraded@150", "omission:0x30@300+3", "clock:2@450"],
        slowed: (500, 2_000),
        slow_faults: &["degraded", "omission:0x30", "soft-early", "clock:2"],
    }],
    model,
};

struct Cycle {
    bus: Settings,
    plan: Plan,
    outages: Outages,
    receiver: Receiver,
    slot: usize,
    /// When that slot starts, by the recorder's clock.
    start: i64,
    /// What the masters' clocks showed when the cycle began: 0, unless they run free.
    cycle_start: i64,
    /// When the last slot's sync frame ended, by those clocks.
    last_sync_end: Option<i64>,
    data: Vec<u8>,
}

fn model(bus: &Bus, link: &mut SimulatedLink) -> ModelResult {
    let bus: Settings = settings(bus)?;
    let plan = Plan::new(&bus, link)?;
    // A free-running clock was started at no particular time.
    let cycle_start =
        if bus.is_free_running == Some(true) { link.random.between(0, stamp_range(&bus)) } else { 0 };
    Ok(Box::new(Cycle {
        cycle_start,
        bus,
        plan,
        outages: Outages::default(),
        receiver: Receiver::default(),
        slot: 0,
        start: 0,
        last_sync_end: None,
        data: Vec::new(),
    }))
}

/// The time after which a stamp wraps.
fn stamp_range(bus: &Settings) -> i64 {
    (i64::from(bus.layout.stamp.max()) + 1) * bus.stamp_unit_ns
}

impl Cycle {
    /// The stamp of a master whose clock is off by `error`; `None` if that would be the one for a missed frame.
    fn stamp(&self, error: i64) -> Option<u32> {
        let mut time = self.last_sync_end? + error;
        if self.bus.is_free_running == Some(true) {
            time = time.rem_euclid(stamp_range(&self.bus));
        }
        u32::try_from(time.max(0) / self.bus.stamp_unit_ns)
            .ok()
            .filter(|&stamp| stamp < self.bus.layout.stamp.max())
    }

    fn send_soft(&self, start: i64, id: u32, length: usize, link: &mut SimulatedLink) {
        link.send_random_can(start, id, self.bus.layout.extended, length);
    }

    /// Returns whether the master sent it.
    fn send_sync(&mut self, start: i64, link: &mut SimulatedLink) -> bool {
        let layout = &self.bus.layout;
        let master = self.bus.slots[self.slot].master.unwrap_or(0);
        let id = layout.sync_id + master;
        let skew = link.vary(0, -self.plan.skew, self.plan.skew);
        let mut stamp_sent = self.stamp(skew);
        let mut length = fd_length(layout.sync_len());
        if link.has_pending_fault() && self.plan.is_visible {
            // The error must also be more than a recorder's clock could drift between two stamps.
            let cycle: i64 = self.bus.slots.iter().map(|slot| slot.length_ns).sum();
            let margin = (cycle / 1000).max(10 * MICROSECOND).max(4 * self.bus.stamp_unit_ns);
            let wrong = self.stamp(2 * (self.bus.max_skew_ns + link.tolerance) + margin);
            let is_visible = wrong.is_some() && link.can_measure(2 * self.bus.max_skew_ns.max(MICROSECOND));
            if let Some(active) = link.offer(&LOST_SYNC, Some(master)) {
                self.outages.expect_after(self.slot, active, id);
                return false;
            } else if let Some(active) = link.offer(&CLOCK, is_visible.then_some(master)) {
                link.expect(&active, CLOCK.rule, Blame::NodeAndId(master, id));
                stamp_sent = wrong;
            } else if let Some(active) = link.offer(&MALFORMED, Some(master)) {
                link.expect(&active, MALFORMED.rule, Blame::Id(id));
                length = (layout.sync_len() - 1).min(2);
            }
        }
        layout.encode_sync(Sync { slot: self.slot as u32, stamp: stamp_sent }, &mut self.data);
        self.data.resize(length, 0);
        link.send_can(start, &CanFrame::new(id, layout.extended, &self.data));
        true
    }

    /// Returns whether all were sent.
    fn send_scheduled(&mut self, start: i64, link: &mut SimulatedLink) -> bool {
        let mut sync_end = None;
        let mut is_complete = true;
        let slot = &self.bus.slots[self.slot];
        let sync_id = slot.master.map(|master| self.bus.layout.sync_id + master);
        for index in 0..self.plan.slots[self.slot].ids.len() {
            let SlotPlan { offset, hard_length, .. } = self.plan.slots[self.slot];
            let id = self.plan.slots[self.slot].ids[index];
            self.receiver.destroy_attempt(start, link);
            match id {
                _ if Some(id) == sync_id && self.send_sync(start, link) => {
                    sync_end = Some(self.cycle_start + offset + link.now - self.start)
                }
                _ if Some(id) == sync_id || self.outages.is_out(id) => is_complete = false,
                _ => link.send_random_can(start, id, self.bus.layout.extended, hard_length),
            }
        }
        self.last_sync_end = sync_id.map_or(self.last_sync_end, |_| sync_end);
        is_complete
    }

    /// Sends what a fault adds after the hard frames, in place of the soft ones.
    fn inject_fault(&self, link: &mut SimulatedLink) -> bool {
        let slot = &self.plan.slots[self.slot];
        let soft_ids = self.plan.soft_ids.iter().copied();
        let fits = |frames: i64| slot.short_frames >= frames;
        let hard_ids = self.bus.layout.hard_ids.iter().copied();
        let in_zone4 = self.plan.zone4_start(&self.bus, self.slot, link).map(|offset| self.start + offset);
        let in_zone4 = in_zone4.filter(|&start| start >= link.next_can_start());
        if fits(1)
            && let Some(id) = link.inject(&WRONG_SLOT, hard_ids, Blame::Id)
        {
            self.send_soft(0, id, 0, link);
        } else if let Some(active) = link.offer_if(fits(slot.spare + 1), &CAPACITY, soft_ids.clone()) {
            for _ in 0..slot.spare {
                self.send_soft(0, active.target, 0, link);
            }
            link.expect(&active, CAPACITY.rule, Blame::Id(active.target));
            self.send_soft(0, active.target, 0, link);
        } else if let Some(start) = in_zone4
            && let Some(id) = link.inject(&ZONE, soft_ids, Blame::Id)
        {
            self.send_soft(start, id, 0, link);
        } else if link.inject_without_blame(&ERROR_FRAME, fits(2).then_some(NO_TARGET)) {
            link.send_can(0, &stuff_error());
        } else {
            return false;
        }
        true
    }

    fn fill(&self, link: &mut SimulatedLink) {
        let slot = &self.plan.slots[self.slot];
        let last_start = self.start + slot.last_soft_start;
        let length = if link.minimal { 0 } else { 8 };
        for left in (1..=slot.spare).rev() {
            let room = last_start - link.next_can_start();
            if room < 0 || self.plan.soft_ids.is_empty() {
                break;
            }
            if link.has_optional_traffic() {
                let idle = link.vary(
                    0,
                    0,
                    ((room - (left - 1) * self.plan.soft_frame_time) / 2).min(self.plan.soft_frame_time),
                );
                let id = self.plan.soft_ids[link.random.index(self.plan.soft_ids.len())];
                self.send_soft(link.next_can_start() + idle, id, length, link);
            }
        }
    }
}

impl Model for Cycle {
    fn step(&mut self, link: &mut SimulatedLink) -> Result<(), Error> {
        if self.slot == 0 {
            link.next_round();
            if self.bus.is_free_running == Some(true) && link.injector.round <= SEARCH_CYCLES {
                link.injector.restart_settling();
            }
            self.outages.start_cycle(&self.bus, self.plan.is_visible, link);
            self.receiver.start_cycle(&self.plan, link);
        }
        let slot = &self.plan.slots[self.slot];
        let start = self.start + slot.first_start + link.vary(0, 0, self.plan.skew);
        let has_spare = self.plan.is_visible && slot.spare > 0 && slot.short_frames > 0;
        let early = if has_spare {
            link.inject(&SOFT_EARLY, self.plan.soft_ids.iter().copied(), Blame::Id)
        } else {
            None
        };
        if let Some(id) = early {
            self.send_soft(start, id, 0, link);
        }
        // Nodes hold their soft frames back until they have heard every hard one.
        let is_open = self.send_scheduled(start, link) && early.is_none() && !self.receiver.is_faulty();
        if is_open && !(link.has_pending_fault() && self.plan.is_visible && self.inject_fault(link)) {
            self.fill(link);
        }
        self.outages.end_slot(self.slot, link);
        self.start += self.bus.slots[self.slot].length_ns + self.plan.drift;
        self.slot = (self.slot + 1) % self.bus.slots.len();
        if self.slot == 0 && self.bus.is_free_running == Some(true) {
            let cycle: i64 = self.bus.slots.iter().map(|slot| slot.length_ns).sum();
            self.cycle_start = (self.cycle_start + cycle) % stamp_range(&self.bus);
        }
        Ok(())
    }
}
