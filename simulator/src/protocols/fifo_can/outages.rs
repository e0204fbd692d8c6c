//! A stream that falls silent, though its `period` or `rate` promises frames.

use super::Queue;
use crate::Fault;
use crate::injector::ActiveFault;
use crate::link::{Blame, SimulatedLink};

pub(super) static DEAD: Fault = Fault::new("dead", "fifo-can.timeout", "a stream stops for good")
    .needs("a stream with a `period`, or with a `rate` and no class above it, and a second stream");

/// An outage that the traffic does not yet prove.
#[derive(Clone, Copy)]
pub(super) struct Outage {
    active: ActiveFault,
    proven_after: i64,
}

impl Queue {
    pub(super) fn offer_outage(&mut self, link: &mut SimulatedLink) {
        let patience = |sender: usize| {
            let stream = &self.senders[sender].stream;
            let may_starve = stream.period_ns.is_none() && self.bus.may_starve(stream);
            if may_starve { None } else { self.bus.patience_ns(stream) }
        };
        let mortals = (self.arrivals.iter().enumerate()).filter_map(|(position, arrival)| {
            Some((position, self.senders[arrival.sender].stream.node, patience(arrival.sender)?))
        });
        let is_possible = self.outage.is_none() && (self.arrivals.len() > 1 || !self.free_shares.is_empty());
        let Some(active) = link.offer_if(is_possible, &DEAD, mortals.clone().map(|(_, node, _)| node)) else {
            return;
        };
        let Some((position, _, patience)) = mortals.clone().find(|&(_, node, _)| node == active.target)
        else {
            return;
        };
        self.arrivals.remove(position);
        self.outage = Some(Outage { active, proven_after: link.now + patience + 2 * link.tolerance });
    }

    /// Called before a frame that begins at `start`.
    #[inline]
    pub(super) fn expect_outage(&mut self, start: i64, link: &mut SimulatedLink) {
        if let Some(Outage { active, .. }) = self.outage.take_if(|outage| start > outage.proven_after) {
            link.expect_by_now(&active, Blame::Node(active.target));
        }
    }
}
