//! The CNs that should be in the cycle and are not.

use buslint_decoder::powerlink::MULTIPLEXED;

use super::rules::ABSENT;
use super::state::{Node, Powerlink, SETTLING_CYCLES};
use crate::findings::{Breach, says};
use crate::machine::Observer;
use crate::parts::MISSED_TURNS;

/// A multiplexed CN may have a slot in only one of 255 cycles.
const LONGEST_MULTIPLEX: u64 = 256;

impl Node {
    /// The cycles for which a CN that has been served may be left out.
    fn patience(&self, has_multiplexing: bool) -> u64 {
        let least = match self.longest_pause {
            1 if self.polls > MISSED_TURNS && !self.is_multiplexed => 0,
            _ if has_multiplexing => LONGEST_MULTIPLEX,
            _ => SETTLING_CYCLES,
        };
        least.max(MISSED_TURNS * self.longest_pause)
    }
}

impl Powerlink {
    /// Reports the CNs that are not in the cycle, or came late.
    pub(super) fn find_absent(&mut self, is_end: bool, observer: &mut Observer) {
        // A CN may be behind a frame that is damaged in most cycles.
        let may_be_hidden = 2 * self.damaged_frames > self.cycles;
        if !observer.is_declared || may_be_hidden {
            return;
        }
        self.next_roll_call = self.cycles + MISSED_TURNS;
        let patience = if self.has_multiplexing { LONGEST_MULTIPLEX } else { MISSED_TURNS };
        let running = self.cycles - self.operational_since;
        let has_run = running > patience;
        let has_booted_for_long = observer.round() > patience.max(SETTLING_CYCLES);
        for number in self.settings.poll.iter().chain(&self.unlisted_chained).copied() {
            let node = &mut self.nodes[number as usize % 256];
            if node.is_absent || node.missed_running > 0 {
                continue;
            }
            let breach = Breach::of(&ABSENT).node(number);
            let patience = node.patience(self.has_multiplexing);
            if node.rank > 0 && node.first_pause > patience {
                let cycles = std::mem::take(&mut node.first_pause);
                observer.report(breach, |_| {
                    says("came late").versus("a poll and its answer", format!("none in {cycles} cycles"))
                });
            }
            let what = match node.last_served {
                Some(served) if self.cycles - served <= patience => {
                    self.next_roll_call = self.next_roll_call.min(served + patience + 1);
                    continue;
                }
                Some(_) if node.rank == 0 => "sent as if it were chained, and then no more",
                Some(_) => "is no longer polled",
                None if is_end && node.address == [0; 6] && (has_run || has_booted_for_long) => "never came",
                None if is_end && has_run => "is never polled",
                None => continue,
            };
            node.is_absent = true;
            let cycles = self.cycles - node.last_served.unwrap_or(0);
            observer.report(breach, |_| {
                says(what).versus("a poll and its answer", format!("none in {cycles} cycles"))
            });
        }
    }

    /// The recorder has missed so many frames. This cycle does not count against a CN whose turn fits in them.
    pub(super) fn excuse_turns(&mut self, missing_frames: u64) {
        self.operational_since = self.cycles.min(self.operational_since + 1);
        for node in self.nodes.iter_mut() {
            let frames_in_turn = if node.polls > 0 { 2 } else { 1 };
            if missing_frames >= frames_in_turn
                && let Some(served) = &mut node.last_served
            {
                *served = self.cycles.min(*served + 1);
            }
        }
    }

    /// The CN is polled, or answers.
    pub(super) fn serve(&mut self, node: u8, flags: u8) {
        let node = &mut self.nodes[usize::from(node)];
        node.is_multiplexed |= flags & MULTIPLEXED != 0;
        self.has_multiplexing |= node.is_multiplexed;
        let was_absent = std::mem::take(&mut node.is_absent);
        match node.last_served.replace(self.cycles) {
            None if node.state.is_none() => node.first_pause = self.cycles - self.operational_since,
            Some(before) if !was_absent => node.longest_pause = node.longest_pause.max(self.cycles - before),
            _ => {}
        }
    }
}
