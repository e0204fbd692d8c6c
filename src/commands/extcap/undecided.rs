//! What a live run has not decided. A capture with no comments must not pass for that of a sound bus.

use std::collections::HashSet;

use buslint_checker::{Finding, Outcome, Subject, Verdict};
use buslint_dissectors::Comment;

/// A run is often inconclusive while it gets into step with its bus.
const LOOKS_IN_DOUBT: u64 = 3;

/// A provisional finding's rule, frame and subject.
type Key = (&'static str, u64, Option<Subject>);

#[derive(Default)]
pub struct Undecided {
    /// The provisional findings at the last look, and those of them that have been told.
    seen: HashSet<Key>,
    told: HashSet<Key>,
    /// For how many looks in a row the run has been inconclusive.
    doubts: u64,
}

impl Undecided {
    /// Those that were provisional at the last look too, each once. On a slow or dead bus, what would make them
    /// final may take minutes, or never come.
    pub fn lasting_findings<'a>(&mut self, snapshot: &'a Outcome) -> Vec<&'a Finding> {
        let earlier = std::mem::take(&mut self.seen);
        let mut lasting = Vec::new();
        for finding in snapshot.findings.iter().filter(|finding| finding.provisional) {
            let key = (finding.rule.name, finding.frame, finding.subject);
            self.seen.insert(key);
            if earlier.contains(&key) && self.told.insert(key) {
                lasting.push(finding);
            }
        }
        self.told.retain(|key| self.seen.contains(key));
        lasting
    }

    /// A notice when the run has become inconclusive for long, and one when it passes after all.
    pub fn change_of_doubt(&mut self, snapshot: &Outcome) -> Option<Comment> {
        // An empty list of frames speaks for itself.
        if snapshot.verdict == Verdict::Inconclusive && snapshot.frames > 0 {
            self.doubts += 1;
            let message =
                format!("it is inconclusive so far: {}", snapshot.reason.as_deref().unwrap_or_default());
            return (self.doubts == LOOKS_IN_DOUBT).then(|| Comment::notice("warning", message));
        }
        let was_told = std::mem::take(&mut self.doubts) >= LOOKS_IN_DOUBT;
        let passes = snapshot.verdict == Verdict::Pass;
        (was_told && passes).then(|| Comment::notice("info", "it is no longer inconclusive".into()))
    }
}
