//! A breach with its repeats, on its way through the stages.

use super::breach::{Breach, Key};
use super::note::EpisodeKind;
use super::place::Moment;
use super::tally::Standing;
use crate::outcome::{Breaches, Finding};

/// The frames after a finding that are kept with it.
pub(super) const FRAMES_AFTER: u64 = 8;
/// After so many frames, a bus with turns has got over one that was out of turn.
const AFTERMATH_FRAMES: u64 = 3;
/// The most faults that one stage holds. Past this, the oldest go on early.
pub(super) const MAX_HELD: usize = 1024;
/// The most frames for which one is held, in case rounds or time stand still.
const MAX_HELD_FRAMES: u64 = 65_536;
/// The most faults that a stage remembers after they have gone on. Past this, a repeat counts as a new fault.
pub(super) const MAX_REMEMBERED: usize = 100_000;

/// How long a fault waits for what may explain it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Hold {
    /// Until so many more rounds have begun.
    Rounds(u64),
    /// Until so many more frames have come, any of which may still feel it.
    Queue(u64),
    Time(i64),
}

impl Hold {
    pub(super) fn is_over(self, since: Moment, now: Moment) -> bool {
        let frames = now.index.saturating_sub(since.index);
        let has_waited = match self {
            Self::Rounds(rounds) => now.round >= since.round + rounds && frames > FRAMES_AFTER,
            Self::Queue(length) => frames >= length && frames > FRAMES_AFTER,
            Self::Time(time) => now.time.abs_diff(since.time) > time.unsigned_abs(),
        };
        has_waited || frames > MAX_HELD_FRAMES
    }

    /// For how many frames one that is out of turn is felt. `None` on a bus with no turns.
    pub(super) fn aftermath(self) -> Option<u64> {
        match self {
            Self::Rounds(_) => Some(AFTERMATH_FRAMES),
            Self::Queue(length) => Some(length),
            Self::Time(_) => None,
        }
    }
}

/// Tells a fault from earlier and later ones with the same key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct FaultId {
    pub key: Key,
    pub number: u64,
}

/// A fault that outlasts its hold goes on in several parts, which share their `id`.
#[derive(Clone, Debug)]
pub(super) struct Fault {
    pub id: FaultId,
    pub breach: Breach,
    pub finding: Finding,
    pub first: Moment,
    pub repeats: Vec<Moment>,
    pub is_continuation: bool,
    pub has_sequel: bool,
    /// The furthest-reaching episode that it reports.
    pub episode: Option<EpisodeKind>,
    /// For a suspected restart: how many faults must follow for it to stand.
    pub least_symptoms: Option<usize>,
    /// The report of the episode that it fell in.
    pub cause: Option<FaultId>,
    pub is_excused: bool,
    /// How it or an earlier part of it was tallied.
    pub standing: Option<Standing>,
    /// Its own and those of the faults under it, once it has left the fold, if the run lists them.
    pub breaches: Vec<Breaches>,
}

impl Fault {
    pub fn list_breaches(&mut self) {
        let frames = [&self.first].into_iter().chain(&self.repeats).map(|moment| moment.frame).collect();
        self.breaches.push(self.breach.on_frames(frames, Some(self.finding.words())));
    }

    pub fn last(&self) -> Moment {
        self.repeats.last().copied().unwrap_or(self.first)
    }
}
