//! The frames on which a finding's rule, or that of one of its symptoms, was broken.

use super::finding::Finding;
use super::rule::Rule;
use super::subject::Subject;

/// Breaches of one rule by one subject, which one [`Finding`] stands for.
#[derive(Clone, Debug)]
pub struct Breaches {
    /// That finding's serial.
    pub serial: u64,
    /// The rule. A symptom's may differ from the finding's.
    pub rule: &'static Rule,
    /// The node or message that broke it.
    pub subject: Option<Subject>,
    /// The node at fault.
    pub node: Option<u64>,
    /// The CAN identifier.
    pub id: Option<u32>,
    /// What happened on the first of the frames, unless that only goes on with an earlier breach.
    pub words: Option<String>,
    /// Their numbers. There is at least one.
    pub frames: Vec<u64>,
}

impl Finding {
    /// Its message, with what was expected and what was seen.
    pub fn words(&self) -> String {
        match self.expected.as_ref().zip(self.seen.as_ref()) {
            Some((expected, seen)) => format!("{}; expected {expected}; seen {seen}", self.message),
            None => self.message.clone(),
        }
    }
}
