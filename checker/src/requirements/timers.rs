//! The deadlines of all cases, in one table.

use super::view::Kept;
use crate::parts::Deadlines;

/// The case that a timer is of.
#[derive(Clone, Debug, Default)]
pub(super) struct Owner {
    pub requirement: usize,
    /// Empty for the case that all keys share.
    pub key: Vec<Kept>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Timers {
    deadlines: Deadlines,
    owners: Vec<Owner>,
    free: Vec<usize>,
}

impl Timers {
    pub fn add(&mut self, owner: Owner) -> usize {
        let timer = self.free.pop().unwrap_or(self.owners.len());
        if timer == self.owners.len() {
            self.owners.push(Owner::default());
        }
        self.owners[timer] = owner;
        timer
    }

    pub fn remove(&mut self, timer: usize) {
        self.deadlines.stop(timer);
        self.free.push(timer);
    }

    #[inline]
    pub fn set(&mut self, timer: usize, due: Option<i64>) {
        match due {
            Some(due) => self.deadlines.start(timer, due, 0),
            None => self.deadlines.stop(timer),
        }
    }

    /// The owner of the first timer that has run out before `now`. It must set that timer again.
    #[inline]
    pub fn overdue(&mut self, now: i64) -> Option<&Owner> {
        Some(&self.owners[self.deadlines.overdue(now)?])
    }
}
