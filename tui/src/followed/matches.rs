//! The latest frames that pass a filter's expression, however long ago they came.

use std::collections::BTreeSet;

use buslint_checker::{Filter, Subject};
use buslint_decoder::Frame;

use super::identifier;
use crate::frame_store::FrameStore;
use crate::snapshot::Snapshot;

/// No bus has more lanes.
const MAX_SENDERS: usize = 20_000;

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

    pub fn add(&mut self, frame: &Frame<'_>, snapshot: &Snapshot) {
        if frame.echo || !self.filter.passes(frame) {
            return;
        }
        self.frames.push(frame);
        if self.senders.len() < MAX_SENDERS {
            let payload = frame.payload();
            let dissection = snapshot.decoder(frame.interface).and_then(|decoder| decoder.dissect(&payload));
            self.senders.extend(dissection.and_then(|it| it.source).map(Subject::Node));
            self.senders.extend(identifier(&payload));
        }
    }
}
