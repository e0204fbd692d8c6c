//! How much it takes to learn something or to give a sender up, and the room that a learnt limit leaves.

use crate::learning::round_up;
use crate::time::{LONGEST_NS, MICROSECOND};

/// What has been seen fewer times than this may be chance.
pub(crate) const ENOUGH: usize = 3;
/// A sender is away once it has missed so many of its turns. Fewer would take a lost frame or two for that.
pub(crate) const MISSED_TURNS: u64 = 3;
/// No node can be expected to answer sooner.
pub(crate) const QUICKEST_ANSWER: i64 = 10 * MICROSECOND;

/// A limit for what was usually no longer than `usual`. Another run has other extremes.
pub(crate) fn limit_above(usual: i64) -> i64 {
    round_up(2 * usual.min(LONGEST_NS))
}
