//! The comments that wait for the second reading of the capture, in bounded memory.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashSet};
use std::rc::Rc;

use buslint_dissectors::{Comment, CommentKind};

/// The memory for comments on findings that the report does not keep.
const FINDINGS_MEMORY: usize = 32 << 20;
/// That for repeats and symptoms. It is apart, so that a lasting fault crowds out no finding.
const BREACHES_MEMORY: usize = 64 << 20;
/// What a comment takes beside its text.
const COMMENT_OVERHEAD: usize = 96;
/// Keeps a frame's block well within what readers of pcapng accept.
const COMMENT_BYTES_ON_A_FRAME: usize = 128 << 10;

/// A frame's number and a comment for it. The heap gives the earliest frame first.
type Breach = Reverse<(u64, Rc<String>)>;

#[derive(Default)]
pub struct Store {
    /// By frame, and then in order of discovery.
    findings: BTreeMap<(u64, u64), Rc<String>>,
    findings_memory: usize,
    breaches: BinaryHeap<Breach>,
    /// The frames of a lasting fault share one text.
    texts: HashSet<Rc<String>>,
    breaches_memory: usize,
    pub findings_placed: u64,
    pub breaches_left_out: u64,
}

impl Store {
    /// Keeps a comment for these frames, if there is room.
    pub fn add(&mut self, comment: &Comment, frames: &[u64]) {
        if let CommentKind::Finding(serial) = comment.kind {
            if let (&[frame], true) = (frames, self.findings_memory < FINDINGS_MEMORY) {
                self.set_finding(frame, serial, comment);
            }
        } else if self.breaches_memory < BREACHES_MEMORY {
            let text = Rc::new(comment.to_string());
            if self.texts.insert(Rc::clone(&text)) {
                self.breaches_memory += text.len() + COMMENT_OVERHEAD;
            }
            let text = self.texts.get(&text).unwrap_or(&text);
            self.breaches.extend(frames.iter().map(|&frame| Reverse((frame, Rc::clone(text)))));
            self.breaches_memory += frames.len() * size_of::<Breach>();
        } else {
            self.breaches_left_out += frames.len() as u64;
        }
    }

    /// Keeps or replaces a finding's comment, whether or not there is room.
    pub fn set_finding(&mut self, frame: u64, serial: u64, comment: &Comment) {
        let text = comment.to_string();
        self.findings_memory += text.len() + COMMENT_OVERHEAD;
        self.findings.insert((frame, serial), Rc::new(text));
    }

    /// Takes out the comments up to frame `number`, and returns as many as one frame holds.
    pub fn take(&mut self, number: u64) -> Vec<Rc<String>> {
        let mut taken = Vec::new();
        let mut bytes = 0;
        while let Some(entry) = self.findings.first_entry().filter(|entry| entry.key().0 <= number) {
            let text = entry.remove();
            bytes += text.len();
            taken.extend((bytes <= COMMENT_BYTES_ON_A_FRAME).then_some(text));
        }
        self.findings_placed += taken.len() as u64;
        while self.breaches.peek().is_some_and(|Reverse((frame, _))| *frame <= number)
            && let Some(Reverse((_, text))) = self.breaches.pop()
        {
            if taken.last() == Some(&text) {
                continue;
            }
            bytes += text.len();
            if bytes <= COMMENT_BYTES_ON_A_FRAME {
                taken.push(text);
            } else {
                self.breaches_left_out += 1;
            }
        }
        taken
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn breaches_past_the_limit_are_counted_and_crowd_out_no_finding() {
        let comment = |kind| Comment {
            kind,
            severity: "error",
            rule: "can.late",
            message: "late".into(),
            node: None,
            id: None,
            frame: None,
        };
        let mut store = Store { breaches_memory: BREACHES_MEMORY - 1, ..Store::default() };
        store.add(&comment(CommentKind::Repeat(1)), &[3, 2]);
        store.add(&comment(CommentKind::Repeat(1)), &[4, 5, 6]);
        store.add(&comment(CommentKind::Finding(2)), &[5]);
        assert_eq!([1, 2, 3, 4, 5, 6].map(|frame| store.take(frame).len()), [0, 1, 1, 0, 1, 0]);
        assert_eq!((store.findings_placed, store.breaches_left_out), (1, 3));
    }
}
