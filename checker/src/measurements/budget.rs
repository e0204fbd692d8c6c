//! The limits that all buses of a run share.

use std::sync::atomic::{AtomicUsize, Ordering};

/// The most nodes and identifiers that a run keeps apart.
pub const MAX_LANES: usize = 20_000;
/// The most lanes with a timeline, and the most distributions with a shape.
pub(crate) const MAX_DETAILED: usize = 1024;

/// What is left of one limit.
#[derive(Debug)]
pub(crate) struct Quota(AtomicUsize);

impl Quota {
    /// Takes one, if there is one left.
    pub fn spend(&self) -> bool {
        self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1)).is_ok()
    }

    fn set_to(&self, other: &Self) {
        self.0.store(other.0.load(Ordering::Relaxed), Ordering::Relaxed);
    }
}

#[derive(Debug)]
pub(crate) struct Budget {
    pub lanes: Quota,
    pub timelines: Quota,
    pub shapes: Quota,
}

impl Budget {
    /// Makes what is left of each limit the same as in `other`.
    pub fn set_to(&self, other: &Self) {
        self.lanes.set_to(&other.lanes);
        self.timelines.set_to(&other.timelines);
        self.shapes.set_to(&other.shapes);
    }
}

impl Default for Budget {
    fn default() -> Self {
        let of = |limit: usize| Quota(limit.into());
        Self { lanes: of(MAX_LANES), timelines: of(MAX_DETAILED), shapes: of(MAX_DETAILED) }
    }
}
