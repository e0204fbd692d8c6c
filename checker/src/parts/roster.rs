//! The nodes or messages that a machine knows, and how each is doing.

use std::ops::{Deref, DerefMut};

use crate::measurements::SubjectIndex;
use crate::outcome::{Lane, LaneState, Subject};

/// A node or message, with what its protocol keeps about it.
#[derive(Clone, Debug)]
pub(crate) struct Member<T> {
    pub subject: Subject,
    pub is_dead: bool,
    /// Whether its last frame was late.
    pub is_late: bool,
    pub state: T,
}

/// Members in the order in which they were added. It is a slice of them, with a quick look-up.
#[derive(Clone, Debug)]
pub(crate) struct Roster<T> {
    members: Vec<Member<T>>,
    index: SubjectIndex,
}

impl<T> Default for Roster<T> {
    fn default() -> Self {
        Self { members: Vec::new(), index: SubjectIndex::default() }
    }
}

impl<T> Roster<T> {
    /// Returns the new member's position.
    pub fn add(&mut self, subject: Subject, state: T) -> usize {
        self.index.insert(subject, self.members.len());
        self.members.push(Member { subject, is_dead: false, is_late: false, state });
        self.members.len() - 1
    }

    /// Lets another subject stand for the member at `position`.
    pub fn alias(&mut self, subject: Subject, position: usize) {
        self.index.insert(subject, position);
    }

    pub fn position(&self, subject: Subject) -> Option<usize> {
        self.index.get(subject)
    }

    pub fn find(&self, subject: Subject) -> Option<&Member<T>> {
        self.position(subject).map(|position| &self.members[position])
    }

    /// A lane that is no member's is of an unknown sender.
    pub fn describe_lane(&self, lane: &mut Lane) {
        lane.state = match self.find(lane.subject) {
            None => LaneState::Unknown,
            Some(member) if member.is_dead => LaneState::Dead,
            Some(member) if member.is_late => LaneState::Late,
            Some(_) => lane.state,
        };
    }
}

impl<T> Deref for Roster<T> {
    type Target = [Member<T>];

    fn deref(&self) -> &Self::Target {
        &self.members
    }
}

impl<T> DerefMut for Roster<T> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.members
    }
}
