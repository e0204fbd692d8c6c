//! One bus as a run has seen it.

use super::clock::Clock;
use super::coverage::Coverage;
use super::figures::Figures;
use super::mark::Mark;
use super::panel::Panel;
use super::protocol::Protocol;
use super::subject::Subject;
use crate::time::Timestamp;

/// One bus: the frames of one protocol on one interface, or on both directions of a tap.
#[derive(Clone, Debug)]
pub struct BusView {
    /// The (first) interface's index.
    pub interface: u32,
    /// The interface's name.
    pub interface_name: String,
    /// Its protocol.
    pub protocol: &'static Protocol,
    /// The bus file's name for that, if it is custom.
    pub custom_name: Option<String>,
    /// True in a snapshot taken before checking has begun.
    pub learning: bool,
    /// Whether the machine ever got into step.
    pub synchronised: bool,
    /// How much of it was judged.
    pub coverage: Coverage,
    /// Its frames.
    pub frames: u64,
    /// The first frame's start.
    pub first_ns: i64,
    /// The latest frame's end, or the clock's time if that is later.
    pub last_ns: i64,
    /// The time that was recorded, without holes and steps back.
    pub recorded_ns: i64,
    /// Which end of a frame is stamped.
    pub timestamp: Timestamp,
    /// The time that its frames took; `None` without a bit rate.
    pub busy_ns: Option<i64>,
    /// The share of the recorded time that the bus was busy; `None` without a bit rate or time stamps.
    pub load: Option<f64>,
    /// What the time stamps are worth.
    pub clock: Clock,
    /// The tolerance in use; `None` without time stamps.
    pub tolerance_ns: Option<i64>,
    /// Its bit rate, if that was given, learnt or taken from the interface.
    pub bitrate: Option<u64>,
    /// Its nodes or messages.
    pub lanes: Vec<Lane>,
    /// The whole run, in buckets of time.
    pub activity: Activity,
    /// The latest frames, oldest first.
    pub recent: Vec<Mark>,
    /// Measurements and margins.
    pub figures: Figures,
    /// The protocol's state after the last frame.
    pub panel: Panel,
}

/// How a node or message is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LaneState {
    /// It sends as it should.
    Alive,
    /// It sends, but was late the last time.
    Late,
    /// It sends, but was early the last time.
    Early,
    /// It has been silent for much longer than ever before, and no rule calls that a fault.
    Silent,
    /// It has stopped.
    Dead,
    /// It is declared, and has not sent.
    Unheard,
    /// It sends, and should not be there.
    Unknown,
}

impl LaneState {
    /// Its name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Alive => "alive",
            Self::Late => "late",
            Self::Early => "early",
            Self::Silent => "silent",
            Self::Dead => "dead",
            Self::Unheard => "unheard",
            Self::Unknown => "unknown",
        }
    }
}

/// The times from one frame of a lane to its next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Intervals {
    /// The shortest.
    pub min_ns: i64,
    /// The mean.
    pub mean_ns: i64,
    /// The longest.
    pub max_ns: i64,
}

/// A node, or a CAN message.
#[derive(Clone, Debug)]
pub struct Lane {
    /// Which.
    pub subject: Subject,
    /// Its name from the bus file or DBC, or its role.
    pub name: Option<String>,
    /// The node that sends this message, according to the DBC.
    pub sender: Option<String>,
    /// How it is doing.
    pub state: LaneState,
    /// Its frames.
    pub frames: u64,
    /// The findings about it.
    pub findings: u64,
    /// Its last frame.
    pub last: Option<Mark>,
    /// The period that it is held to.
    pub period_ns: Option<i64>,
    /// The shortest interval that it may have.
    pub shortest_ns: Option<i64>,
    /// The longest.
    pub longest_ns: Option<i64>,
    /// For a CAN message, which of `period`, `counter` and `checksum` it is held to.
    pub checks: Vec<&'static str>,
    /// The times between its frames.
    pub intervals: Option<Intervals>,
    /// Its frames in each bucket of the [`Activity`]. Empty for lanes past the limit.
    pub activity: Vec<u32>,
}

/// A whole run in at most 256 buckets of equal length.
#[derive(Clone, Debug, Default)]
pub struct Activity {
    /// When the first bucket starts.
    pub start_ns: i64,
    /// A bucket's length.
    pub bucket_ns: i64,
    /// The frames in each.
    pub frames: Vec<u32>,
    /// The findings and their repeats in each, kept or not.
    pub faults: Vec<u32>,
    /// The load in each, as a share of 1. Empty without a bit rate.
    pub load: Vec<f64>,
    /// A quantity of the protocol's own, such as a queue's length: its name, and its peak in each.
    pub level: Option<(&'static str, Vec<u32>)>,
}

impl BusView {
    /// Its protocol's name for people.
    pub fn title(&self) -> &str {
        self.custom_name.as_deref().unwrap_or(self.protocol.title)
    }
}
