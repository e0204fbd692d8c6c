//! A finding: one cause, with the symptoms that it explains.

use super::mark::Mark;
use super::rule::{Rule, Severity};
use super::subject::Subject;
use super::terms::Allowance;

/// The frame that should have come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Due {
    /// From whom.
    pub subject: Subject,
    /// The earliest time.
    pub from_ns: i64,
    /// The latest time.
    pub until_ns: i64,
}

/// A broken rule that a [`Finding`] explains, so that it is no finding of its own.
#[derive(Clone, Debug)]
pub struct Symptom {
    /// The rule.
    pub rule: &'static Rule,
    /// The frame on which it showed.
    pub frame: u64,
    /// That frame's time stamp.
    pub time_ns: i64,
    /// The node or message on which it showed.
    pub subject: Option<Subject>,
    /// What was seen, as a sentence.
    pub message: String,
}

/// One cause.
#[derive(Clone, Debug)]
pub struct Finding {
    /// Counts from 1 in the order of discovery; 0 for a provisional finding.
    pub serial: u64,
    /// The rule that was broken.
    pub rule: &'static Rule,
    /// Its severity in this run.
    pub severity: Severity,
    /// The frame that proves it; for a finding raised by the clock, the last frame before it.
    pub frame: u64,
    /// That frame's time stamp, or the clock's time.
    pub time_ns: i64,
    /// The index of the interface, unless it concerns the whole capture.
    pub interface: Option<u32>,
    /// The index of its bus in [`Outcome::buses`](crate::Outcome::buses), if it has one.
    pub bus: Option<usize>,
    /// The node at fault.
    pub node: Option<u64>,
    /// The CAN identifier.
    pub id: Option<u32>,
    /// The lane that it belongs to.
    pub subject: Option<Subject>,
    /// The subject's name.
    pub name: Option<String>,
    /// The node that sends this message, according to the DBC.
    pub sender: Option<String>,
    /// How often a lasting fault was seen.
    pub occurrences: u64,
    /// The frame of its last occurrence.
    pub last_frame: u64,
    /// What happened, as a sentence.
    pub message: String,
    /// What should have been.
    pub expected: Option<String>,
    /// What was.
    pub seen: Option<String>,
    /// Its frame's first bytes, if it is about what that holds. On CAN these are the data.
    pub data: Option<Vec<u8>>,
    /// The frame that should have come.
    pub due: Option<Due>,
    /// When it began and ended, if it is a phase of the whole bus, such as waking.
    pub span_ns: Option<(i64, i64)>,
    /// The frames around it, in order. The first findings of each rule have more of them.
    pub context: Vec<Mark>,
    /// The subject's last frame before it.
    pub last_heard: Option<Mark>,
    /// Up to three of the subject's frames before it, oldest first, where they say more than its neighbours.
    pub own_frames: Vec<Mark>,
    /// True if an `[[expect]]` asks for it, so that it fails nothing.
    pub wanted: bool,
    /// The allowance that accepts it, so that it fails nothing.
    pub allowed: Option<Allowance>,
    /// True while later frames may still explain it.
    pub provisional: bool,
    /// The first symptoms that it explains, in frame order.
    pub symptoms: Vec<Symptom>,
    /// How many it explains in all.
    pub symptom_count: u64,
    /// Its own subject and those of all its symptoms, in rising order.
    pub subjects: Vec<Subject>,
}
