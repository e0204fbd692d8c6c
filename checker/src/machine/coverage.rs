//! Keeps count of how much of a bus its machine has judged, and whether that is enough for a pass.

use crate::learning::Misfits;
use crate::measurements::Traffic;
use crate::outcome::Coverage;
use crate::time::Elapsed;

/// A machine that is still searching after so many rounds' worth of frames has stopped judging.
const SEARCH_ROUNDS: u64 = 3;

/// A part of a bus's traffic.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Amount {
    pub frames: u64,
    pub time: i64,
}

impl Amount {
    fn of(traffic: &Traffic) -> Self {
        Self { frames: traffic.frames, time: traffic.recorded() }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct CoverageMeter {
    pub is_synchronised: bool,
    pub has_synchronised: bool,
    /// What had been recorded when the machine last got into step or out of it, and what it had judged by then.
    changed_at: Amount,
    judged: Amount,
    /// What the recorder says that it lost.
    pub dropped: Amount,
    /// The capture's frame at which it last got out of step, and why.
    lost_at: u64,
    lost_because: &'static str,
    /// Whether a gap or damage did that, after which any machine needs some frames to find its place.
    was_interrupted: bool,
    pub misfits: Misfits,
}

impl CoverageMeter {
    #[cold]
    pub fn synchronise(&mut self, traffic: &Traffic) {
        self.is_synchronised = true;
        self.has_synchronised = true;
        self.changed_at = Amount::of(traffic);
    }

    pub fn lose(&mut self, traffic: &Traffic, frame: u64, cause: &'static str, is_interruption: bool) {
        if self.is_synchronised {
            self.judged = self.judged_so_far(traffic);
            self.is_synchronised = false;
            self.changed_at = Amount::of(traffic);
            self.lost_at = frame;
            self.lost_because = cause;
            self.was_interrupted = is_interruption;
        }
    }

    /// Frames are missing from here on. A frame alone between two gaps shows neither order nor time.
    pub fn discount_lone_frame(&mut self, traffic: &Traffic) {
        if self.is_synchronised && traffic.frames - self.changed_at.frames == 1 {
            self.changed_at = Amount::of(traffic);
        }
    }

    fn judged_so_far(&self, traffic: &Traffic) -> Amount {
        let mut judged = self.judged;
        if self.is_synchronised {
            judged.frames += traffic.frames - self.changed_at.frames;
            judged.time = judged.time.saturating_add(traffic.recorded() - self.changed_at.time);
        }
        judged
    }

    pub fn coverage(&self, traffic: &Traffic, is_timed: bool) -> Coverage {
        let judged = self.judged_so_far(traffic);
        Coverage {
            frames: traffic.frames.saturating_add(self.dropped.frames),
            judged_frames: judged.frames,
            recorded_ns: if is_timed { traffic.recorded().saturating_add(self.dropped.time) } else { 0 },
            judged_ns: if is_timed { judged.time } else { 0 },
            messages: None,
        }
    }

    /// Why too little was judged for a pass. `never` is the machine's reason for not having begun.
    pub fn shortfall(&self, traffic: &Traffic, rounds: u64, never: &str) -> Option<String> {
        let frames = traffic.frames.saturating_add(self.dropped.frames);
        let judged = self.judged_so_far(traffic).frames;
        let search = SEARCH_ROUNDS * judged / rounds.max(1);
        let has_given_up = !self.was_interrupted || traffic.frames - self.changed_at.frames > search;
        let reason = if !self.has_synchronised {
            never.into()
        } else if !self.is_synchronised && has_given_up {
            format!("judging stopped at frame {} and never resumed: {}", self.lost_at, self.lost_because)
        } else if 2 * judged < frames {
            let cause = if self.lost_because.is_empty() {
                format!("during the others, {never}")
            } else {
                self.lost_because.into()
            };
            format!("only {judged} of {frames} frames were judged: {cause}")
        } else if self.dropped.time > traffic.recorded() {
            format!(
                "the recorder was losing frames for {}, which is most of the time",
                Elapsed(self.dropped.time)
            )
        } else if judged < 2 {
            "one frame shows neither order nor time".into()
        } else {
            return None;
        };
        self.misfits.widespread(traffic.frames).or(Some(reason))
    }
}
