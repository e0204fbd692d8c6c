//! How a user's requirement came out.

use std::fmt;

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

impl RequirementResult {
    /// What its counts do not tell, a line each: why it is untried, its state and the moves that it never made.
    pub fn remarks(&self) -> Vec<String> {
        let mut remarks = Vec::new();
        if let Some(reason) = &self.untried {
            let optional = if self.optional { "optional, and " } else { "" };
            remarks.push(format!("{optional}never tried: {reason}"));
        }
        if let Some(state) = &self.state {
            remarks.push(format!("state: {state}"));
        }
        if !self.unmade_moves.is_empty() {
            let moves: Vec<_> = self.unmade_moves.iter().map(|(from, to)| format!("{from} → {to}")).collect();
            remarks.push(format!("moves never made: {}", moves.join(", ")));
        }
        remarks
    }
}

/// A requirement's result in one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RequirementStatus {
    /// It broke at least once.
    Broken,
    /// It never held and never broke.
    Untried,
    /// It held at least once, and never broke.
    Held,
    /// Its rule is switched off.
    Off,
}

impl RequirementStatus {
    /// The word.
    pub fn name(self) -> &'static str {
        match self {
            Self::Broken => "broken",
            Self::Untried => "untried",
            Self::Held => "held",
            Self::Off => "off",
        }
    }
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

impl fmt::Display for Room {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let room = match self.room {
            // A signal's steps may be finer than the two decimals of other figures.
            Quantity::Number(number) => (number as f32).to_string(),
            _ => self.room.to_string(),
        };
        formatter.pad(format!("{room} {}", self.unit).trim_end())
    }
}
