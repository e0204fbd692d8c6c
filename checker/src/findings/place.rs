//! Where in the traffic something happened.

use crate::outcome::Mark;

/// A point in a bus's traffic.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Moment {
    /// The frame's number in the capture.
    pub frame: u64,
    /// How many frames of this bus came before it.
    pub index: u64,
    pub time: i64,
    pub round: u64,
}

/// Where a finding sits, with the frames that led to it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Place {
    pub moment: Moment,
    pub context: Vec<Mark>,
}
