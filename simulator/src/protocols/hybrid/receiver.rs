//! The faulty receiver of the paper's section 6, which answers sound frames with error frames.

use std::collections::BTreeSet;

use super::plan::Plan;
use crate::Fault;
use crate::fault::NO_TARGET;
use crate::injector::ActiveFault;
use crate::link::{Blame, SimulatedLink};
use crate::protocols::can::stuff_error;

pub(super) static RECEIVER: Fault = Fault::new(
    "receiver",
    "hybrid.receiver",
    "a receiver destroys the first attempt of each sync and hard frame",
)
.needs("three such identifiers, and slots with time to send them all twice");

/// Errors on fewer frames could be noise, and those on fewer identifiers could be their senders'.
const LEAST_HITS: u32 = 12;
const LEAST_IDS: usize = 3;
/// An error frame is no longer than so many frames with no data.
const SHORT_FRAMES_IN_ERROR: i64 = 2;

#[derive(Default)]
pub(super) struct Receiver {
    fault: Option<ActiveFault>,
    hits: u32,
}

impl Receiver {
    pub fn is_faulty(&self) -> bool {
        self.fault.is_some()
    }

    /// The fault lasts for whole cycles.
    pub fn start_cycle(&mut self, plan: &Plan, link: &mut SimulatedLink) {
        if self.hits >= LEAST_HITS
            && let Some(active) = self.fault.take()
        {
            link.expect_by_now(&active, Blame::Nobody);
        } else if !self.is_faulty() && link.has_pending_fault() && plan.is_visible {
            let ids: BTreeSet<_> = plan.slots.iter().flat_map(|slot| &slot.ids).collect();
            let has_time = plan
                .slots
                .iter()
                .all(|slot| slot.short_frames >= SHORT_FRAMES_IN_ERROR * slot.ids.len() as i64);
            self.fault = link.offer_if(has_time && ids.len() >= LEAST_IDS, &RECEIVER, Some(NO_TARGET));
            self.hits = 0;
        }
    }

    /// Called before each sync or hard frame.
    #[inline]
    pub fn destroy_attempt(&mut self, start: i64, link: &mut SimulatedLink) {
        if self.is_faulty() {
            self.hits += 1;
            link.send_can(start, &stuff_error());
        }
    }
}
