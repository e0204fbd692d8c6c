//! What a capture's time stamps are worth.

use crate::time::{Elapsed, LONGEST_NS};

/// The quality of one interface's time stamps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Clock {
    /// False if the capture has no time stamps.
    pub timed: bool,
    /// True if it has some that do not advance, and so are as good as none.
    pub stands_still: bool,
    /// The clock's real tick, which may be coarser than the format's.
    pub resolution_ns: i64,
    /// How late a stamp may be because frames were stamped in batches; 0 if they were not.
    pub batching_ns: i64,
    /// How far stamps habitually step back; 0 if they do not.
    pub backward_ns: i64,
}

impl Clock {
    pub(crate) const UNTIMED: Self =
        Self { timed: false, stands_still: false, resolution_ns: 0, batching_ns: 0, backward_ns: 0 };

    /// The least tolerance that these stamps need.
    pub(crate) fn uncertainty(&self) -> i64 {
        if self.timed {
            (2 * self.resolution_ns.max(self.batching_ns).max(self.backward_ns)).min(LONGEST_NS)
        } else {
            LONGEST_NS
        }
    }

    /// What is wrong with the stamps, for a sentence.
    pub(crate) fn flaw(&self) -> String {
        if self.stands_still {
            "the capture's time stamps do not advance".into()
        } else if !self.timed {
            "the capture has no time stamps".into()
        } else if self.backward_ns > self.resolution_ns.max(self.batching_ns) {
            format!("time stamps often step back, by about {}", Elapsed(self.backward_ns))
        } else if self.backward_ns > 0 {
            format!("time stamps often step back, and are up to {} off", Elapsed(self.batching_ns))
        } else if self.batching_ns > self.resolution_ns {
            format!(
                "time stamps are closer than frames can be, so they are up to {} off (or `bitrate` or `timestamp` is wrong)",
                Elapsed(self.batching_ns)
            )
        } else {
            format!("the recorder's clock ticks every {}", Elapsed(self.resolution_ns))
        }
    }
}
