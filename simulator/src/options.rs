//! What a simulation is asked to do.

use std::fmt;
use std::str::FromStr;

use buslint_checker::Elapsed;

use crate::Error;

/// 2025-01-01, 00:00 UTC.
const DEFAULT_START_NS: i64 = 1_735_689_600_000_000_000;

/// What a simulation is asked to do. The default is endless, healthy traffic.
#[derive(Clone, Debug, PartialEq)]
pub struct Options {
    /// The same seed, options and bus give the same traffic on every machine.
    pub seed: u64,
    /// How much of the traffic that nodes may leave out is sent, from 0 to 1.
    pub load: f64,
    /// Nodes keep the protocol's nominal timing, with no jitter, skew or drift.
    pub exact: bool,
    /// Every frame is as short as it can be.
    pub minimal: bool,
    /// A tap's records are forwarded in Ethernet frames. Other protocols ignore this.
    pub bridged: bool,
    /// When the traffic starts, in nanoseconds since the epoch.
    pub start_ns: i64,
    /// Where it ends; `None` is never.
    pub length: Option<Span>,
    /// The faults.
    pub injections: Vec<Injection>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 1,
            load: 0.5,
            exact: false,
            minimal: false,
            bridged: false,
            start_ns: DEFAULT_START_NS,
            length: None,
            injections: Vec::new(),
        }
    }
}

/// A stretch of traffic. As text it is a number of frames, or a duration such as `1.5ms`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Span {
    /// So many frames.
    Frames(u64),
    /// So many nanoseconds.
    Time(i64),
}

impl FromStr for Span {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text.replace('_', "").parse() {
            Ok(frames) => Ok(Self::Frames(frames)),
            Err(_) => text.parse().map(|Elapsed(time)| Self::Time(time)).map_err(|_| {
                Error(format!("`{text}` is neither a number of frames nor a duration such as 20ms"))
            }),
        }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Frames(frames) => write!(formatter, "{frames} frames"),
            Self::Time(time) => Elapsed(time).fmt(formatter),
        }
    }
}

/// How often a fault comes again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recurrence {
    /// Never.
    Once,
    /// At this interval, once the bus has recovered from the last fault.
    Every(Span),
    /// In every round or cycle.
    EveryRound,
    /// At every chance, which for a fault of one frame is in every frame.
    EveryFrame,
}

/// A fault at a place. As text it is `NAME[:TARGET][@PLACE][+ROUNDS][/EVERY]`, where `PLACE` is a [`Span`],
/// and `EVERY` is a span, `round` or `frame`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Injection {
    /// The name of one of the protocol's [`faults`](crate::faults).
    pub fault: String,
    /// The node or CAN identifier that it affects; `None` is the first possible one.
    pub target: Option<u32>,
    /// It comes at its first chance from here on. There is none in the first rounds, while the checker
    /// synchronises, nor in the rounds after another fault.
    pub at: Span,
    /// How many rounds an outage lasts; `None` is the fault's default.
    pub rounds: Option<u32>,
    /// How often it comes again.
    pub recurrence: Recurrence,
}

impl Injection {
    /// The fault once, at its first chance from `at` on.
    pub fn new(fault: impl Into<String>, at: Span) -> Self {
        Self { fault: fault.into(), target: None, at, rounds: None, recurrence: Recurrence::Once }
    }
}

impl FromStr for Injection {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut rest = text.trim();
        let mut suffix = |mark: char| {
            let (before, after) = rest.split_once(mark)?;
            rest = before;
            Some(after)
        };
        let every = suffix('/');
        let rounds = suffix('+');
        let at = suffix('@');
        let target = suffix(':');
        Ok(Self {
            fault: rest.to_ascii_lowercase(),
            target: target.map(|text| number(text, "a node's number or a CAN identifier")).transpose()?,
            at: at.map_or(Ok(Span::Frames(0)), str::parse)?,
            rounds: rounds.map(|text| number(text, "a number of rounds")).transpose()?,
            recurrence: match every {
                None => Recurrence::Once,
                Some("round") => Recurrence::EveryRound,
                Some("frame") => Recurrence::EveryFrame,
                Some(span) => Recurrence::Every(span.parse()?),
            },
        })
    }
}

fn number(text: &str, what: &str) -> Result<u32, Error> {
    buslint_checker::parse_number(text).map_err(|_| Error(format!("`{text}` is not {what}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_part_of_an_injection_is_read() {
        let all = Injection {
            target: Some(0x1A0),
            rounds: Some(5),
            recurrence: Recurrence::Every(Span::Frames(2000)),
            ..Injection::new("dead", Span::Time(1_500_000))
        };
        assert_eq!("Dead:0x1a0@1.5ms+5/2_000".parse(), Ok(all));
        assert_eq!("late".parse(), Ok(Injection::new("late", Span::Frames(0))));
        for wrong in ["late@", "late@soon", "late:left@5", "late@5+x", "late/often", "late@5:3"] {
            assert!(wrong.parse::<Injection>().is_err(), "{wrong}");
        }
    }
}
