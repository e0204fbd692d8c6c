//! Counts each loss of a CAN adapter once, whether its driver tells of it in a counter, an error frame, or both.

pub(super) struct CanDrops {
    /// The driver's counters at the last look.
    counter: u64,
    /// The overflows' error frames since then. A driver counts first, so the next look has these too.
    frames_since_look: u64,
    /// The counted losses whose error frames may still come.
    awaited_frames: u64,
    /// The losses that the counters have told of first.
    total: u64,
}

impl CanDrops {
    pub(super) fn new(counter: u64) -> Self {
        Self { counter, frames_since_look: 0, awaited_frames: 0, total: 0 }
    }

    /// Takes an overflow's error frame. True if its loss has not been counted yet.
    pub(super) fn take_error_frame(&mut self) -> bool {
        if self.awaited_frames > 0 {
            self.awaited_frames -= 1;
            return false;
        }
        self.frames_since_look += 1;
        true
    }

    pub(super) fn take_counter(&mut self, counter: u64) {
        // Some drivers reset their counters with the link.
        let new = counter.saturating_sub(self.counter).saturating_sub(self.frames_since_look);
        self.counter = counter;
        self.frames_since_look = 0;
        self.awaited_frames = self.awaited_frames.saturating_add(new);
        self.total = self.total.saturating_add(new);
    }

    pub(super) fn total(&self) -> u64 {
        self.total
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The losses counted, where `c` is a step of the driver's counter, `f` an error frame and `|` a look.
    fn losses(story: &str) -> u64 {
        let mut counter = 1000;
        let mut drops = CanDrops::new(counter);
        let mut by_frames = 0;
        for step in story.chars() {
            match step {
                'c' => counter += 1,
                'f' => by_frames += u64::from(drops.take_error_frame()),
                _ => drops.take_counter(counter),
            }
        }
        by_frames + drops.total()
    }

    #[test]
    fn each_loss_counts_once_however_the_driver_tells_of_it() {
        assert_eq!(losses("|"), 0);
        for story in ["cc|c|", "ff|f|", "cfcf|cf|", "c|fcf|c|f|", "cc|cf|", "ff|c|"] {
            assert_eq!(losses(story), 3, "{story}");
        }
    }
}
