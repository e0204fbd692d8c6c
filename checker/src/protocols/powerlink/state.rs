//! What the machine knows: the cycle's phase, who was polled and who was invited.

use buslint_decoder::powerlink::{MN, State};

use super::cycle::{Cycle, RECENT_CYCLES};
use super::rules::STATE;
use super::settings::Settings;
use crate::findings::{Breach, says};
use crate::machine::Observer;
use crate::measurements::Histogram;
use crate::outcome::Rule;
use crate::parts::{Limit, MISSED_TURNS};

/// It takes so many cycles to learn a CN's pauses, as one that is multiplexed may not say so.
pub(super) const SETTLING_CYCLES: u64 = MISSED_TURNS * RECENT_CYCLES;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Unknown,
    Polled,
    Asynchronous,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Node {
    /// Zeros until it has sent.
    pub address: [u8; 6],
    pub is_duplicate: bool,
    /// Its place in `poll`, from 1; 0 if it has none.
    pub rank: u8,
    pub state: Option<State>,
    pub boot: Option<Boot>,
    pub was_halted: bool,
    /// Whether it may answer the MN's own PRes, with no poll.
    pub is_chained: bool,
    pub is_multiplexed: bool,
    /// The count of cycles when it was last polled or answered, and the most that have passed without that.
    pub last_served: Option<u64>,
    pub longest_pause: u64,
    /// The cycles for which the MN had been operational when it was first served.
    pub first_pause: u64,
    pub is_absent: bool,
    /// The CN that was polled after it in the last cycle.
    pub next_polled: u8,
    pub is_late: bool,
    /// The cycle of its last PRes.
    pub answered_in: Option<u64>,
    /// The end of the first of its present run of missed polls.
    pub missing_since: Option<i64>,
    /// The polls that it has missed since its last PRes, however late that was.
    pub missed_running: u32,
    /// How many late answers its missed polls still excuse.
    pub excused: u32,
    pub invitations: u32,
    pub invited_in: u64,
    pub polls: u64,
    pub missed: u64,
    pub responses: Option<Histogram>,
}

/// A node's frames in a row that say that it is not operational.
#[derive(Clone, Copy, Debug)]
pub(super) struct Boot {
    pub since: i64,
    pub until: i64,
    pub frames: u64,
    /// Whether it was operational before, which `powerlink.state` or a timeout has told.
    pub has_fallen: bool,
}

/// A poll that waits for its answer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Poll {
    pub node: u8,
    pub end: i64,
    pub is_multiplexed: bool,
}

#[derive(Clone)]
pub(crate) struct Powerlink {
    pub(super) settings: Settings,
    /// `response`, if it is given and the stamps can judge it.
    pub(super) response: Option<i64>,
    pub(super) nodes: Box<[Node; 256]>,
    pub(super) phase: Phase,
    pub(super) cycle: Cycle,
    /// The SoC frames so far, and their number when the MN was last not operational.
    pub(super) cycles: u64,
    pub(super) damaged_frames: u64,
    pub(super) operational_since: u64,
    /// The first count of cycles at which a CN can have been left out for too long.
    pub(super) next_roll_call: u64,
    pub(super) poll: Option<Poll>,
    /// The last CN that this cycle polled, or 0, and the last listed one.
    pub(super) last_polled: u8,
    pub(super) last_listed: Option<u8>,
    /// The MN has sent its own PRes in this cycle, which chained CNs answer.
    pub(super) is_chain_open: bool,
    /// The CNs that seem to be chained, and are not in `poll` though they should be.
    pub(super) unlisted_chained: Vec<u32>,
    /// The node that may now send another protocol's frame.
    pub(super) free_slot: Option<u8>,
    /// The cycle since which no frame is missing.
    pub(super) watched_since: u64,
    pub(super) has_multiplexing: bool,
    pub(super) has_seen_poll: bool,
    pub(super) has_seen_v1: bool,
    pub(super) invitations: u64,
    pub(super) slots: u64,
    pub(super) response_limit: Limit,
}

impl Powerlink {
    pub(super) fn node(&mut self, node: u8) -> &mut Node {
        &mut self.nodes[usize::from(node)]
    }

    /// Where two stations share a number, which of them was asked cannot be told, so nothing is reported.
    #[cold]
    pub(super) fn blame(&mut self, rule: &'static Rule, node: u8, what: &str, observer: &mut Observer) {
        if !self.node(node).is_duplicate {
            observer.report(Breach::of(rule).node(node), |_| says(what));
        }
    }

    pub(super) fn begin_cycle(&mut self, observer: &mut Observer) {
        observer.next_round();
        self.phase = Phase::Polled;
        self.is_chain_open = false;
        self.free_slot = None;
        self.last_polled = 0;
        self.last_listed = None;
    }

    pub(super) fn note_state(&mut self, source: u8, state: State, observer: &mut Observer) {
        let running = self.cycles - self.operational_since;
        let node = self.node(source);
        let before = node.state.replace(state);
        // A CN is there once it has told its state, however long the MN then takes to set it up.
        if before.is_none() && node.last_served.is_none() {
            node.first_pause = running;
        }
        if state == State::OPERATIONAL {
            node.boot = None;
        } else {
            let now = observer.start();
            let boot = node.boot.get_or_insert(Boot {
                since: now,
                until: now,
                frames: 0,
                has_fallen: before.is_some(),
            });
            boot.until = now;
            boot.frames += 1;
        }
        let was_halted = before != Some(state) && std::mem::take(&mut node.was_halted);
        if before == Some(State::OPERATIONAL) && state != State::OPERATIONAL && node.missed_running == 0 {
            let cause = if was_halted { ", on the MN's command" } else { "" };
            self.blame(&STATE, source, &format!("fell back from operational to {state}{cause}"), observer);
            if source == MN {
                for node in &mut self.nodes[..usize::from(MN)] {
                    node.state = None;
                    node.last_served = None;
                }
            }
        }
    }
}
