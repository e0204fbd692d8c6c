//! Listing findings under one another.

use crate::outcome::{Finding, Subject, Symptom};

/// The symptoms that a finding lists. All are counted.
const MAX_SYMPTOMS: usize = 64;
/// The subjects that a finding names, which is more than any real bus has.
const MAX_SUBJECTS: usize = 1024;
/// The members that a group's sentence names.
const NAMED_MEMBERS: usize = 4;

impl Finding {
    /// Lists `other`, and all that is under it, under this finding.
    pub(in crate::findings) fn absorb(&mut self, other: Self) {
        self.list(other.as_symptom());
        self.symptom_count += 1;
        self.take_symptoms(other);
    }

    /// Adds later occurrences of the same fault.
    pub(in crate::findings) fn repeat(&mut self, later: Self) {
        self.occurrences += later.occurrences;
        self.last_frame = self.last_frame.max(later.last_frame);
        self.take_symptoms(later);
    }

    /// Lists its own breach, as its sentence is about to stand for more.
    pub(in crate::findings) fn list_itself(&mut self) {
        self.list(self.as_symptom());
        self.symptom_count += 1;
    }

    /// Says that all `members` did as `verb` says.
    pub(super) fn word_as_group(&mut self, mut members: Vec<Subject>, verb: &str) {
        members.sort_unstable();
        members.dedup();
        let of_sender = self.sender.as_ref().map(|sender| format!(" of {sender}")).unwrap_or_default();
        self.message = format!("{}{of_sender} {verb}", enumerate(&members));
        self.expected = None;
        self.seen = None;
    }

    fn as_symptom(&self) -> Symptom {
        let Self { rule, frame, time_ns, subject, .. } = *self;
        Symptom { rule, frame, time_ns, subject, message: self.message.clone() }
    }

    fn take_symptoms(&mut self, other: Self) {
        self.symptom_count += other.symptom_count;
        for symptom in other.symptoms {
            self.list(symptom);
        }
        for subject in other.subjects {
            if let Err(index) = self.subjects.binary_search(&subject)
                && self.subjects.len() < MAX_SUBJECTS
            {
                self.subjects.insert(index, subject);
            }
        }
    }

    fn list(&mut self, symptom: Symptom) {
        let index = self.symptoms.partition_point(|listed| listed.frame <= symptom.frame);
        self.symptoms.insert(index, symptom);
        self.symptoms.truncate(MAX_SYMPTOMS);
    }
}

/// `0x291, 0x523 and 0x524`, or `0x291, 0x523, 0x524 and 9 more`.
fn enumerate(subjects: &[Subject]) -> String {
    let mut names: Vec<_> = subjects.iter().take(NAMED_MEMBERS).map(Subject::to_string).collect();
    let last = names.pop().unwrap_or_default();
    match subjects.len() {
        0 | 1 => last,
        2..=NAMED_MEMBERS => format!("{} and {last}", names.join(", ")),
        count => format!("{} and {} more", names.join(", "), count - names.len()),
    }
}
