//! How a user's requirement came out.

use super::figures::Quantity;
use super::rule::Rule;

/// How one requirement came out, or stands so far.
#[derive(Clone, Debug)]
pub struct RequirementResult {
    /// Its rule, `require.NAME`.
    pub rule: &'static Rule,
    /// Its `name`.
    pub name: String,
    /// Its `about`.
    pub about: Option<String>,
    /// Whether it may go untried.
    pub optional: bool,
    /// How often it held.
    pub held: u64,
    /// Its breaches.
    pub broken: u64,
    /// The waits that a gap, its scope or the end cut short.
    pub undecided: u64,
    /// Its worst margin, if it has a limit.
    pub margin: Option<Room>,
    /// Why it never held and never broke, if it did not.
    pub untried: Option<String>,
    /// A machine's state, or how many of its keys are in each.
    pub state: Option<String>,
    /// The moves that a machine lists and never made, each from one state to another.
    pub unmade_moves: Vec<(String, String)>,
    /// How many waits are open.
    pub open_waits: u64,
    /// The oldest few of them, in words.
    pub waits: Vec<String>,
}

/// The least room that was left to a limit.
#[derive(Clone, Debug, PartialEq)]
pub struct Room {
    /// A time, a count or a number, which is negative beyond the limit.
    pub room: Quantity,
    /// A number's unit. May be empty.
    pub unit: String,
    /// The frame where that was.
    pub frame: u64,
}
