//! What a learner returns.

use std::sync::Arc;

use crate::bus_file::{BusKeys, Choice, Comments, Named, Printable, Whole};
use crate::outcome::Quantity;
use crate::time::{LONGEST_NS, SECOND, Timestamp};

/// A learnt bus: the values that its file would hold, and what is to be said about them.
pub(crate) struct Draft {
    pub tables: Arc<dyn Printable>,
    pub notes: Notes,
}

/// All of a draft but its protocol's tables.
#[derive(Debug, Default)]
pub(crate) struct Notes {
    pub keys: BusKeys,
    pub comments: Comments,
    /// What the report should say was assumed.
    pub assumptions: Vec<String>,
}

impl Notes {
    pub fn assume(&mut self, assumption: impl Into<String>) {
        self.assumptions.push(assumption.into());
    }

    /// A comment on the key or table at `path`, which is printed only if that is there.
    pub fn comment(&mut self, path: impl Into<String>, comment: impl Into<String>) {
        self.comments.insert(path.into(), comment.into());
    }

    /// Explains the key `guessed` of a protocol's table.
    pub fn comment_on_guess(&mut self, table: &str) {
        self.comment(format!("{table}.guessed"), "not judged; give the true value and delete this line");
    }

    /// Sets the keys that turn bits into time.
    pub fn set_wire(&mut self, bitrate: u64, timestamp: Timestamp) {
        self.keys.bitrate = Whole::some(bitrate);
        self.keys.timestamp = Some(Named(timestamp));
        self.comment("timestamp", "which end of a frame the recorder stamps");
    }

    /// Says that the rate comes from the time stamps, and not from the user.
    pub fn assume_wire(&mut self, bitrate: u64, timestamp: Timestamp) {
        let rate = Quantity::Bitrate(bitrate as f64);
        let end = timestamp.name();
        self.comment("bitrate", "the common rate that fits the time stamps best");
        self.assume(format!(
            "{rate}, stamped at each frame's {end}, fits best; give `bitrate` if that is wrong"
        ));
    }

    pub fn with(self, tables: impl Printable) -> Draft {
        Draft { tables: Arc::new(tables), notes: self }
    }
}

/// Rounds up to two significant digits, as a person would choose a limit.
pub(crate) fn round_up(nanoseconds: i64) -> i64 {
    let nanoseconds = nanoseconds.clamp(1, LONGEST_NS);
    let step = 10_i64.pow(nanoseconds.ilog10().saturating_sub(1));
    (nanoseconds + step - 1) / step * step
}

/// The step of a clock that was measured to take about so long: a round time, or a watch crystal's.
pub(crate) fn likely_tick(nanoseconds: i64) -> i64 {
    /// A measurement is good to one part in so many.
    const PARTS: i64 = 200;
    let of_crystal = (10..=20).map(|power| (SECOND + (1 << (power - 1))) >> power);
    let candidates = [round_to(nanoseconds, 1)].into_iter().chain(of_crystal);
    let mut candidates = candidates.chain([2, 3].map(|digits| round_to(nanoseconds, digits)));
    candidates.find(|tick| (tick - nanoseconds).abs() <= nanoseconds / PARTS).unwrap_or(nanoseconds.max(1))
}

/// Rounds to the nearest number of `digits` significant digits.
pub(crate) fn round_to(nanoseconds: i64, digits: u32) -> i64 {
    let nanoseconds = nanoseconds.clamp(1, LONGEST_NS);
    let step = 10_i64.pow((nanoseconds.ilog10() + 1).saturating_sub(digits));
    (nanoseconds + step / 2) / step * step
}
