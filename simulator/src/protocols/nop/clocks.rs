//! The clocks that NOP's nodes stamp their frames by.

use buslint_checker::protocols::nop::Settings;

use crate::Fault;
use crate::injector::ActiveFault;
use crate::link::{Blame, SimulatedLink};

pub(super) static DRIFT: Fault =
    Fault::new("drift", "nop.drift", "a node's clock runs 10 % fast from then on")
        .needs("a `stamp` field that counts beyond a round, and a `max_drift_ppm` of at most 10,000");

/// A fast clock gains one part in so many.
const GAIN_PARTS: i64 = 10;
const MOST_DRIFT_PPM: u32 = 10_000;
/// A stamp may be a timeout older than its frame, so only a gain of several timeouts is certain to show.
const SURE_TIMEOUTS: i64 = 8;
/// The checker measures over at most this long, and looks again after an eighth of what it has measured.
const WINDOW_NS: i64 = 60_000_000_000;

struct FastClock {
    active: ActiveFault,
    since: i64,
    /// When its frames will have shown it; `None` once they have.
    shown_by: Option<i64>,
}

#[derive(Default)]
pub(super) struct Clocks {
    fast: Vec<FastClock>,
}

impl Clocks {
    /// What a node's clock showed when the last frame ended.
    #[inline]
    pub fn stamp(&self, node: u32, unit: i64, link: &SimulatedLink) -> u32 {
        let now = link.elapsed();
        let fast = self.fast.iter().find(|clock| clock.active.target == node);
        ((now + fast.map_or(0, |clock| (now - clock.since) / GAIN_PARTS)) / unit) as u32
    }

    /// Called before each frame that is in turn.
    #[inline]
    pub fn take_turn(&mut self, node: u32, bus: &Settings, link: &mut SimulatedLink) {
        if let Some(clock) = self.fast.iter_mut().find(|clock| clock.active.target == node) {
            if clock.shown_by.take_if(|&mut time| link.elapsed() > time).is_some() {
                link.expect_by_now(&clock.active, Blame::Node(node));
            }
        } else if link.has_pending_fault() {
            self.offer_drift(node, bus, link);
        }
    }

    fn offer_drift(&mut self, node: u32, bus: &Settings, link: &mut SimulatedLink) {
        let stamp = &bus.layout.stamp;
        let doubt = bus.timeout_ns + bus.stamp_unit_ns + link.tolerance;
        let range = i64::from(stamp.max()).saturating_mul(bus.stamp_unit_ns);
        let is_visible = stamp.is_present()
            && bus.max_drift_ppm <= MOST_DRIFT_PPM
            && range / doubt > bus.order.len() as i64 + SURE_TIMEOUTS;
        let Some(active) = link.offer_if(is_visible, &DRIFT, Some(node)) else { return };
        let since = link.elapsed();
        let measured = link.elapsed().min(WINDOW_NS);
        // This clock and the median one may each drift by the limit, over all the time that the checker measures.
        let allowed = 2 * measured / 1_000_000 * i64::from(bus.max_drift_ppm);
        let wait = (allowed + SURE_TIMEOUTS * doubt).saturating_mul(GAIN_PARTS) + measured / 8;
        self.fast.push(FastClock { active, since, shown_by: Some(since.saturating_add(wait)) });
    }
}
