//! What the observer keeps while it has no phase, in case the stamps run free.

use std::collections::BTreeMap;

use crate::outcome::Subject;

const MAX_FRAMES: usize = 256;

#[derive(Clone, Debug, Default)]
pub(super) struct Heard {
    /// The latest sync and hard frames, with their starts.
    pub frames: Vec<(Subject, i64)>,
    /// The last stamp, and the end of the frame that it was about.
    pub stamp: Option<(u32, i64)>,
    /// The start of the first such frame, and of each identifier's last.
    first_start: Option<i64>,
    last_starts: BTreeMap<Subject, i64>,
}

impl Heard {
    pub fn is_full(&self) -> bool {
        self.frames.len() == MAX_FRAMES
    }

    #[cold]
    pub fn frame(&mut self, id: Subject, start: i64) {
        if self.is_full() {
            self.frames.remove(0);
        }
        self.frames.push((id, start));
        self.first_start.get_or_insert(start);
        self.last_starts.insert(id, start);
    }

    /// Since when a sync or hard frame has not come.
    pub fn missing_since(&self, id: Subject) -> Option<i64> {
        self.last_starts.get(&id).copied().or(self.first_start)
    }
}
