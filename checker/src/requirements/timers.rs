//! The deadlines of all cases, in one table.

use super::view::Kept;
use crate::parts::{Deadlines, NEVER};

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

    #[inline(always)]
    pub fn set(&mut self, timer: usize, due: i64) {
        if due == NEVER {
            self.deadlines.stop(timer);
        } else {
            self.deadlines.start(timer, due, 0);
        }
    }

    /// The first timer that has run out before `now`. Its owner must set it again.
    #[inline(always)]
    pub fn overdue(&mut self, now: i64) -> Option<usize> {
        self.deadlines.overdue(now)
    }

    pub fn owner(&self, timer: usize) -> &Owner {
        &self.owners[timer]
    }
}
