//! The latest frames that pass a filter's expression, however long ago they came.

use std::collections::BTreeSet;

use buslint_checker::{Filter, MAX_LANES, Subject};

use super::{Heard, identifier};
use crate::frame_store::FrameStore;

#[derive(Clone)]
pub(crate) struct Matches {
    filter: Filter,
    pub frames: FrameStore,
    /// Those of all frames that have passed.
    pub senders: BTreeSet<Subject>,
}

impl Matches {
    pub fn new(filter: Filter) -> Self {
        Self { filter, frames: FrameStore::default(), senders: BTreeSet::new() }
    }

    pub fn add(&mut self, heard: &Heard<'_>) {
        let frame = heard.frame;
        if frame.echo || !self.filter.passes(frame) {
            return;
        }
        self.frames.push(frame);
        if self.senders.len() < MAX_LANES {
            self.senders.extend(heard.node());
            self.senders.extend(identifier(&heard.payload));
        }
    }
}
