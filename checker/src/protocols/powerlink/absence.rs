//! The CNs that should be in the cycle and are not.

use buslint_decoder::powerlink::MULTIPLEXED;

use super::rules::ABSENT;
use super::state::{Node, Powerlink};
use crate::findings::{Breach, says};
use crate::machine::Observer;

/// A CN is absent after so many of its longest pauses, or of cycles if it has never been served.
const ABSENT_PAUSES: u64 = 3;
/// It takes so many cycles to learn a CN's pauses, as one that is multiplexed may not say so.
const SETTLING_CYCLES: u64 = 24;
/// A multiplexed CN may have a slot in only one of 255 cycles.
const LONGEST_MULTIPLEX: u64 = 256;

impl Node {
    /// The cycles for which a CN that has been served may be left out.
    fn patience(&self, has_multiplexing: bool) -> u64 {
        let least = match self.longest_pause {
            1 if self.polls > ABSENT_PAUSES && !self.is_multiplexed => 0,
            _ if has_multiplexing => LONGEST_MULTIPLEX,
            _ => SETTLING_CYCLES,
        };
        least.max(ABSENT_PAUSES * self.longest_pause)
    }
}

impl Powerlink {
    /// Reports the CNs that are no longer in the cycle and, at the capture's end, the listed ones that never were.
    pub(super) fn find_absent(&mut self, is_end: bool, observer: &mut Observer) {
        // A CN may be behind a frame that is damaged in most cycles.
        let may_be_hidden = 2 * self.damaged_frames > self.cycles;
        if !observer.is_declared || may_be_hidden || !(is_end || self.cycles.is_multiple_of(ABSENT_PAUSES)) {
            return;
        }
        let patience = if self.has_multiplexing { LONGEST_MULTIPLEX } else { ABSENT_PAUSES };
        let has_run = self.cycles - self.operational_since > patience;
        let has_booted_for_long = observer.round() > patience.max(SETTLING_CYCLES);
        let unlisted = self.unlisted_chained.iter().filter(|_| !self.settings.allow_unlisted);
        for number in self.settings.poll.iter().copied().chain(unlisted.map(|&node| node.into())) {
            let node = &mut self.nodes[number as usize % 256];
            let what = match node.last_served {
                _ if node.is_absent || node.missed_running > 0 => continue,
                Some(served) if self.cycles - served <= node.patience(self.has_multiplexing) => continue,
                Some(_) if node.rank == 0 => "sent as if it were chained, and then no more",
                Some(_) => "is no longer polled",
                None if is_end && node.address == [0; 6] && (has_run || has_booted_for_long) => "never came",
                None if is_end && has_run => "is never polled",
                None => continue,
            };
            node.is_absent = true;
            let cycles = self.cycles - node.last_served.unwrap_or(0);
            observer.report(Breach::of(&ABSENT).node(number), |_| {
                says(what).versus("a poll and its answer", format!("none in {cycles} cycles"))
            });
        }
    }

    /// The CN is polled, or answers.
    pub(super) fn serve(&mut self, node: u8, flags: u8) {
        let node = &mut self.nodes[usize::from(node)];
        node.is_multiplexed |= flags & MULTIPLEXED != 0;
        self.has_multiplexing |= node.is_multiplexed;
        let pause = node.last_served.replace(self.cycles).map_or(0, |before| self.cycles - before);
        if !std::mem::take(&mut node.is_absent) {
            node.longest_pause = node.longest_pause.max(pause);
        }
    }
}
