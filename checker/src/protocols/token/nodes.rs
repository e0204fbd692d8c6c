//! What both modes know and measure: the nodes' health, the intervals of a broadcast token, and cycles.

use std::collections::BTreeMap;

use buslint_decoder::token::PAYLOAD_LEN;

use super::pace::Pace;
use super::rules::{ABSENT, HOLD, ORDER, REJOIN, SLOT, TIMEOUT};
use crate::findings::{Breach, says};
use crate::machine::Observer;
use crate::measurements::Histogram;
use crate::parts::{Limit, RoundTimer};
use crate::time::Elapsed;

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

impl Intervals {
    /// The entry after the last one that has sent.
    pub fn next(&self) -> usize {
        (u32::BITS - self.used.leading_zeros()) as usize
    }

    pub fn is_used(&self, index: usize) -> bool {
        self.used >> index & 1 == 1
    }

    pub fn is_owned_by(&self, index: usize, source: u32) -> bool {
        self.entries.get(index).is_some_and(|&entry| u32::from(entry) == source)
    }

    /// The present frame's entry, where only the sequence can be judged.
    fn find_in_sequence(&mut self, source: u32, observer: &mut Observer) -> Option<usize> {
        let ahead = (self.next()..self.entries.len()).find(|&index| self.is_owned_by(index, source));
        if ahead.is_some() {
            return ahead;
        }
        let last = self.next().checked_sub(1)?;
        if self.is_owned_by(last, source) {
            return Some(last);
        }
        // Two frames running from one node were taken for two of its entries, but this sender's lies between them.
        let before = (0..last).rfind(|&index| self.is_used(index))?;
        if self.entries[before] != self.entries[last] {
            return None;
        }
        let own = (before..last).find(|&index| self.is_owned_by(index, source))?;
        self.used &= !(1 << last);
        report_hold(self.entries[last], observer);
        Some(own)
    }
}

pub(super) fn report_hold(sender: u8, observer: &mut Observer) {
    observer.report(Breach::of(&HOLD).node(sender), |_| {
        says("sent again in the same turn").versus("one data frame", "a second one")
    });
}

/// A frame in one of its sender's intervals.
#[derive(Clone, Copy, Debug)]
pub(super) struct Use {
    pub sender: u8,
    pub entry: usize,
    pub is_repeat: bool,
    pub is_mistimed: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Overhead {
    pub cycles: u64,
    pub tokens: f64,
    pub total: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Nodes {
    pub monitor: u8,
    pub pace: Pace,
    /// Whether the stamps can tell which interval a frame is in.
    pub has_fine_clock: bool,
    pub all: Box<[Node; 256]>,
    pub cycles: RoundTimer,
    /// By the cycle's entries, newly dead and dead before.
    pub overheads: BTreeMap<[usize; 3], Overhead>,
    pub delays: Histogram,
    pub slot_limit: Limit,
}

impl Nodes {
    /// The length of `count` intervals.
    pub fn intervals(&self, count: usize) -> i64 {
        self.pace.intervals(count)
    }

    pub fn get(&mut self, address: u8) -> &mut Node {
        &mut self.all[usize::from(address)]
    }

    pub fn health(&self, address: u8) -> Health {
        self.all[usize::from(address)].health
    }

    /// A new cycle starts with the present frame; the one before spent `tokens` on tokens.
    pub fn lap(&mut self, shape: [usize; 3], tokens: i64, observer: &mut Observer) -> Option<i64> {
        let length = self.cycles.lap(observer)?;
        let overhead = self.overheads.entry(shape).or_default();
        overhead.cycles += 1;
        overhead.tokens += tokens as f64;
        overhead.total += length as f64;
        Some(length)
    }

    /// A node sends in its turn.
    pub fn revive(&mut self, address: u8, observer: &mut Observer) {
        let node = self.get(address);
        node.was_heard = true;
        if std::mem::take(&mut node.health) == Health::Dead {
            observer.blame(&REJOIN, |_| says("is back"));
        }
    }

    /// The monitor has given a node up while the observer was not looking.
    pub fn bury_unseen(&mut self, address: u8, sign: &str, observer: &mut Observer) {
        let node = self.get(address);
        node.health = Health::Dead;
        let (rule, what) =
            if node.was_heard { (&TIMEOUT, "fell silent") } else { (&ABSENT, "is not on the bus") };
        observer.report(Breach::of(rule).node(address), |_| says(format!("{what}: {sign}")));
    }

    /// Tests that the present frame starts within `limit` of `from`, which its sender has counted off since
    /// `token_end`. Returns whether it does not.
    pub fn judge_start(
        &mut self,
        sender: u8,
        token_end: i64,
        from: i64,
        limit: i64,
        observer: &mut Observer,
    ) -> bool {
        let delay = observer.start() - from;
        let timing = || observer.timing.over(observer.end() - token_end + self.pace.frame);
        let is_off = (self.slot_limit.is_over(delay, limit, observer) || delay < 0)
            && (timing().longer(delay, limit) || timing().shorter(delay, 0));
        self.get(sender).is_late = is_off;
        if is_off {
            observer.report(Breach::of(&SLOT).node(sender).delay(), |_| {
                let (by, how) = if delay < 0 { (-delay, "early") } else { (delay - limit, "late") };
                says(format!("started {} too {how}", Elapsed(by)))
                    .versus(
                        format!("a start within {} of its turn's", Elapsed(limit)),
                        format!("a start after {}", Elapsed(delay)),
                    )
                    .due(from, from + limit)
            });
        }
        is_off
    }

    /// `owner` has the right to send from that time on.
    pub fn report_order(&self, sender: u32, owner: Option<(u8, i64)>, observer: &mut Observer) {
        observer.report(Breach::of(&ORDER).node(sender), |names| match owner {
            Some((owner, _)) if u32::from(owner) == sender => says("sent a token that is not its to send"),
            Some((owner, from)) => says(format!("sent while it was {}'s turn", names.node(owner)))
                .versus(names.node(owner), names.node(sender))
                .due_from(owner, from, from + self.pace.frame / 2),
            None => says("sent outside every interval"),
        });
    }

    /// The interval that the present frame's middle is in, if it is moved by `doubt`.
    pub fn interval_at(&self, intervals: &Intervals, doubt: i64, observer: &Observer) -> Option<usize> {
        let middle = observer.start() + self.pace.frame / 2 - intervals.from + doubt;
        usize::try_from(middle.div_euclid(self.intervals(1)))
            .ok()
            .filter(|&index| index < intervals.entries.len())
    }

    /// Judges a frame that must be in one of its sender's intervals. `None` if it is not.
    pub fn judge_in_interval(
        &mut self,
        intervals: &mut Intervals,
        source: u32,
        observer: &mut Observer,
    ) -> Option<Use> {
        let own = if self.has_fine_clock {
            let tolerance = observer.timing.tolerance;
            [0, -tolerance, tolerance]
                .into_iter()
                .filter_map(|doubt| self.interval_at(intervals, doubt, observer))
                .find(|&index| intervals.is_owned_by(index, source))
        } else {
            intervals.find_in_sequence(source, observer)
        };
        let Some(entry) = own else {
            let present = if self.has_fine_clock { self.interval_at(intervals, 0, observer) } else { None };
            let owner =
                present.map(|index| (intervals.entries[index], intervals.from + self.intervals(index)));
            self.report_order(source, owner, observer);
            return None;
        };
        let sender = intervals.entries[entry];
        if intervals.is_used(entry) {
            report_hold(sender, observer);
            return Some(Use { sender, entry, is_repeat: true, is_mistimed: false });
        }
        intervals.used |= 1 << entry;
        let from = intervals.from + self.intervals(entry);
        self.delays.record(observer.start() - from);
        let is_mistimed = self.has_fine_clock
            && self.judge_start(sender, intervals.from, from, self.pace.guard(), observer);
        Some(Use { sender, entry, is_repeat: false, is_mistimed })
    }
}
