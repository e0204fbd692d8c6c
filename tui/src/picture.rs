//! All that the tabs show of a run at one moment.

use buslint_decoder::Frame;

use crate::followed::Followed;
use crate::frame_store::FrameStore;
use crate::snapshot::Snapshot;

#[derive(Clone, Default)]
pub(crate) struct Picture {
    pub snapshot: Snapshot,
    pub frames: FrameStore,
    pub followed: Followed,
    /// The number of the latest frame.
    pub present: u64,
}

impl Picture {
    pub fn add_frame(&mut self, frame: &Frame<'_>) {
        self.frames.push(frame);
        self.followed.add(frame, self.present, &self.snapshot);
        self.present = frame.number;
    }

    /// The first frame that a filter, table or plot still lacks. `None` if all are up to date.
    pub fn first_missed(&self) -> Option<u64> {
        self.followed.seen_until().filter(|&seen| seen < self.present).map(|seen| seen + 1)
    }

    /// Gives the filter, table and plots the latest frames, when earlier ones cannot be read again.
    pub fn catch_up_from_latest(&mut self) {
        if self.first_missed().is_some() {
            for frame in self.frames.latest() {
                self.followed.add(&frame, 0, &self.snapshot);
            }
        }
    }
}
