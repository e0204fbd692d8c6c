//! How much of a bus a verdict rests on.

use super::subject::Subject;

/// The part of a bus that was judged by a synchronised machine.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Coverage {
    /// The bus's frames, with those that the recorder says it dropped.
    pub frames: u64,
    /// Those that were judged.
    pub judged_frames: u64,
    /// The time that was recorded; 0 without time stamps.
    pub recorded_ns: i64,
    /// The part of it that was judged.
    pub judged_ns: i64,
    /// On plain CAN, what its messages are held to.
    pub messages: Option<MessageCoverage>,
}

/// How many of the CAN messages that were seen have each kind of check.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MessageCoverage {
    /// All that were seen.
    pub seen: u64,
    /// Those held to a period.
    pub with_period: u64,
    /// Those with a rolling counter.
    pub with_counter: u64,
    /// Those with a payload checksum.
    pub with_checksum: u64,
    /// Those with none of the three.
    pub without_check: Vec<Subject>,
}

impl Coverage {
    /// The judged share of the frames; `None` without frames.
    pub fn frame_share(&self) -> Option<f64> {
        (self.frames > 0).then(|| self.judged_frames as f64 / self.frames as f64)
    }

    /// The judged share of the time; `None` if none was recorded.
    pub fn time_share(&self) -> Option<f64> {
        (self.recorded_ns > 0).then(|| (self.judged_ns as f64 / self.recorded_ns as f64).clamp(0.0, 1.0))
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.frames = self.frames.saturating_add(other.frames);
        self.judged_frames += other.judged_frames;
        self.recorded_ns = self.recorded_ns.saturating_add(other.recorded_ns);
        self.judged_ns = self.judged_ns.saturating_add(other.judged_ns);
        if let Some(other) = &other.messages {
            let sum = self.messages.get_or_insert_default();
            sum.seen += other.seen;
            sum.with_period += other.with_period;
            sum.with_counter += other.with_counter;
            sum.with_checksum += other.with_checksum;
            sum.without_check.extend(&other.without_check);
        }
    }
}
