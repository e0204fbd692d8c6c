//! What both modes know and measure: the nodes' health, the intervals of a broadcast token, and cycles.

use std::collections::BTreeMap;

use buslint_decoder::token::{Message, PAYLOAD_LEN};

use super::rules::{ABSENT, HOLD, ORDER, REJOIN, SLOT, TIMEOUT};
use crate::ledger::{Details, Fault};
use crate::observer::Context;
use crate::protocols::ring::RoundTimer;
use crate::stats::{Nearest, Spread};
use crate::time::Timing;
use crate::{Elapsed, Subject};

/// A token's list of addresses.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Entries {
    length: usize,
    addresses: [u8; PAYLOAD_LEN],
}

impl FromIterator<u8> for Entries {
    fn from_iter<I: IntoIterator<Item = u8>>(addresses: I) -> Self {
        let mut entries = Self::default();
        for address in addresses.into_iter().take(PAYLOAD_LEN) {
            entries.addresses[entries.length] = address;
            entries.length += 1;
        }
        entries
    }
}

impl Entries {
    pub fn of(addresses: &[u8]) -> Self {
        addresses.iter().copied().collect()
    }
}

impl std::ops::Deref for Entries {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.addresses[..self.length]
    }
}

/// What the observer believes about a node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Health {
    #[default]
    Alive,
    Dead,
    /// The monitor may count it as either, and its next list will tell.
    Unsure,
    /// The monitor looks for it, for a reason that the observer did not see. It is dead unless it answers.
    Sought,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Node {
    pub health: Health,
    pub is_listener: bool,
    pub is_late: bool,
    pub was_heard: bool,
    pub frames: u64,
}

/// The intervals that an `ndt` or `st` hands out.
#[derive(Clone, Copy, Debug)]
pub(super) struct Intervals {
    pub entries: Entries,
    pub from: i64,
    /// A bit for each entry that has sent.
    pub used: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Overhead {
    pub cycles: u64,
    pub tokens: f64,
    pub total: f64,
}

#[derive(Debug)]
pub(super) struct Nodes {
    pub monitor: u8,
    /// T.
    pub frame: i64,
    pub timing: Timing,
    /// Whether the stamps can tell which interval a frame is in.
    pub has_fine_clock: bool,
    pub all: Box<[Node; 256]>,
    pub cycles: RoundTimer,
    /// By the cycle's entries, newly dead and dead before.
    pub overheads: BTreeMap<[usize; 3], Overhead>,
    pub delays: Spread,
    pub nearest_slot: Nearest,
}

impl Nodes {
    /// The length of `count` intervals.
    #[inline]
    pub fn intervals(&self, count: usize) -> i64 {
        3 * self.frame * count as i64 / 2
    }

    #[inline]
    pub fn get(&mut self, address: u8) -> &mut Node {
        &mut self.all[usize::from(address)]
    }

    #[inline]
    pub fn health(&self, address: u8) -> Health {
        self.all[usize::from(address)].health
    }

    /// A new cycle starts with the present frame; the one before spent `tokens` on tokens.
    pub fn lap(&mut self, shape: [usize; 3], tokens: i64, cx: &mut Context<'_>) -> Option<i64> {
        let length = self.cycles.lap(cx)?;
        let overhead = self.overheads.entry(shape).or_default();
        *overhead = Overhead {
            cycles: overhead.cycles + 1,
            tokens: overhead.tokens + tokens as f64,
            total: overhead.total + length as f64,
        };
        Some(length)
    }

    /// A node sends in its turn. `is_blamed` says that the frame has its one finding already.
    #[inline]
    pub fn revive(&mut self, address: u8, is_blamed: bool, cx: &mut Context<'_>) {
        let node = self.get(address);
        node.was_heard = true;
        if std::mem::take(&mut node.health) == Health::Dead && !is_blamed {
            cx.report(Fault::of(&REJOIN).node(address.into()), |names| {
                Details::new(format!("{} is back", names.node(address.into())))
            });
        }
    }

    /// The monitor has given a node up while the observer was not looking.
    #[cold]
    pub fn bury_unseen(&mut self, address: u8, sign: &str, cx: &mut Context<'_>) {
        let node = self.get(address);
        node.health = Health::Dead;
        let (rule, what) =
            if node.was_heard { (&TIMEOUT, "fell silent") } else { (&ABSENT, "is not on the bus") };
        cx.report(Fault::of(rule).node(address.into()), |names| {
            Details::new(format!("{} {what}: {sign}", names.node(address.into())))
        });
    }

    /// Tests that the present frame starts within `limit` of `from`. Returns whether it has a finding now.
    #[inline]
    pub fn judge_start(&mut self, sender: u8, from: i64, limit: i64, cx: &mut Context<'_>) -> bool {
        let (delay, subject) = (cx.start() - from, Subject::Node(sender.into()));
        self.nearest_slot.at_most(delay, limit, cx.frame(), subject);
        let is_off = self.timing.longer(delay, limit) || self.timing.shorter(delay, 0);
        self.get(sender).is_late = is_off;
        if is_off {
            cx.report(Fault::of(&SLOT).node(sender.into()), |names| {
                let how = if delay < 0 {
                    format!("{} too early", Elapsed(-delay))
                } else {
                    format!("{} too late", Elapsed(delay - limit))
                };
                Details::new(format!("{} started {how}", names.of(subject)))
                    .versus(
                        format!("a start within {} of its turn's", Elapsed(limit)),
                        format!("a start after {}", Elapsed(delay)),
                    )
                    .due(subject, from, from + limit)
            });
        }
        is_off
    }

    #[cold]
    pub fn report_hold(&self, sender: u8, cx: &mut Context<'_>) {
        cx.report(Fault::of(&HOLD).node(sender.into()), |names| {
            Details::new(format!("{} sent again in the same turn", names.node(sender.into())))
                .versus("one data frame", "a second one")
        });
    }

    /// `owner` has the right to send from `from` on.
    #[cold]
    pub fn report_order(&self, sender: u32, owner: Option<(u8, i64)>, cx: &mut Context<'_>) {
        cx.report(Fault::of(&ORDER).node(sender), |names| match owner {
            Some((owner, _)) if u32::from(owner) == sender => {
                Details::new(format!("{} sent a token that is not its to send", names.node(sender)))
            }
            Some((owner, from)) => {
                let (sender, name) = (names.node(sender), names.node(owner.into()));
                Details::new(format!("{sender} sent while it was {name}'s turn")).versus(name, sender).due(
                    Subject::Node(owner.into()),
                    from,
                    from + self.frame / 2,
                )
            }
            None => Details::new(format!("{} sent outside every interval", names.node(sender))),
        });
    }

    /// Judges a frame that must be in one of its sender's intervals. Returns the sender if it is, and
    /// whether the frame has a finding now.
    #[inline]
    pub fn judge_in_interval(
        &mut self,
        intervals: &mut Intervals,
        message: &Message<'_>,
        cx: &mut Context<'_>,
    ) -> Option<(u8, bool)> {
        let middle = cx.start() + self.frame / 2 - intervals.from;
        let index_at = |offset: i64| usize::try_from(offset.div_euclid(self.intervals(1))).ok();
        let is_own = |index: &usize| {
            intervals.entries.get(*index).is_some_and(|&owner| u32::from(owner) == message.source)
        };
        let own = match self.has_fine_clock {
            true => [0, -self.timing.tolerance, self.timing.tolerance]
                .into_iter()
                .filter_map(|doubt| index_at(middle + doubt))
                .find(is_own),
            // Only the sequence can be judged.
            false => (32 - intervals.used.leading_zeros() as usize..intervals.entries.len()).find(is_own),
        };
        let Some(index) = own else {
            let owner =
                |index: usize| Some((*intervals.entries.get(index)?, intervals.from + self.intervals(index)));
            self.report_order(
                message.source,
                index_at(middle).filter(|_| self.has_fine_clock).and_then(owner),
                cx,
            );
            return None;
        };
        let (sender, from) = (intervals.entries[index], intervals.from + self.intervals(index));
        if intervals.used >> index & 1 == 1 {
            self.report_hold(sender, cx);
            return Some((sender, true));
        }
        intervals.used |= 1 << index;
        self.delays.record(cx.start() - from);
        Some((sender, self.has_fine_clock && self.judge_start(sender, from, self.frame / 2, cx)))
    }
}
