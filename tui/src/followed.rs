//! What is worked out from every frame of the run, once the user has asked for it.
//!
//! Each part remembers the last frame that it has had. One that starts late gets the earlier frames afterwards,
//! and no new one until it has caught up.

mod contents;
mod matches;
mod trace;

use std::cell::OnceCell;

use buslint_checker::{Filter, Subject};
use buslint_decoder::{Dissection, Frame, Payload};

pub(crate) use self::contents::{Contents, Field};
pub(crate) use self::matches::Matches;
pub(crate) use self::trace::{Stretch, Trace};
use crate::snapshot::Snapshot;
use crate::view::{LaneKey, SignalKey};

#[derive(Clone)]
pub(crate) struct Following<T> {
    pub part: T,
    seen_until: u64,
}

impl<T> Following<T> {
    fn new(part: T) -> Self {
        Self { part, seen_until: 0 }
    }

    /// The part, if it has had the frame `previous` and not yet the frame `number`.
    fn take_turn(&mut self, previous: u64, number: u64) -> Option<&mut T> {
        if !(previous..number).contains(&self.seen_until) {
            return None;
        }
        self.seen_until = number;
        Some(&mut self.part)
    }
}

#[derive(Clone, Default)]
pub(crate) struct Followed {
    pub matches: Option<Following<Matches>>,
    pub contents: Option<Following<Contents>>,
    pub traces: Vec<Following<Trace>>,
}

impl Followed {
    pub fn set_filter(&mut self, filter: Option<&Filter>) {
        self.matches = filter.map(|filter| Following::new(Matches::new(filter.clone())));
    }

    /// Keeps what it has of these, and drops the rest.
    pub fn set_signals(&mut self, opened: Option<LaneKey>, plotted: &[SignalKey]) {
        if self.contents.as_ref().map(|contents| contents.part.lane) != opened {
            self.contents = opened.map(|lane| Following::new(Contents::new(lane)));
        }
        let mut earlier = std::mem::take(&mut self.traces);
        for signal in plotted {
            self.traces.push(match earlier.iter().position(|trace| trace.part.signal == *signal) {
                Some(index) => earlier.swap_remove(index),
                None => Following::new(Trace::new(signal.clone())),
            });
        }
    }

    /// Drops the parts that have had a later frame than this.
    pub fn forget_after(&mut self, frame: u64) {
        self.matches.take_if(|matches| matches.seen_until > frame);
        self.contents.take_if(|contents| contents.seen_until > frame);
        self.traces.retain(|trace| trace.seen_until <= frame);
    }

    /// The last frame that all parts have had, if there are any.
    pub fn seen_until(&self) -> Option<u64> {
        let matches = self.matches.iter().map(|it| it.seen_until);
        let contents = self.contents.iter().map(|it| it.seen_until);
        matches.chain(contents).chain(self.traces.iter().map(|it| it.seen_until)).min()
    }

    /// Gives a frame to the parts that have had the frame `previous`.
    pub fn add(&mut self, frame: &Frame<'_>, previous: u64, snapshot: &Snapshot) {
        if self.seen_until().is_none() {
            return;
        }
        let number = frame.number;
        let heard = Heard::new(frame, snapshot);
        if let Some(matches) = self.matches.as_mut().and_then(|it| it.take_turn(previous, number)) {
            matches.add(&heard);
        }
        if let Some(contents) = self.contents.as_mut().and_then(|it| it.take_turn(previous, number))
            && let Some(dissection) = heard.fields_if_from(contents.lane)
        {
            contents.add(frame, dissection);
        }
        for trace in &mut self.traces {
            if let Some(trace) = trace.take_turn(previous, number)
                && let Some(dissection) = heard.fields_if_from(trace.signal.lane)
            {
                trace.add(frame, dissection);
            }
        }
    }
}

/// A frame that is dissected at most once, however many parts ask about it.
pub(crate) struct Heard<'a> {
    frame: &'a Frame<'a>,
    payload: Payload<'a>,
    snapshot: &'a Snapshot,
    dissection: OnceCell<Option<Dissection<'a>>>,
}

impl<'a> Heard<'a> {
    pub fn new(frame: &'a Frame<'a>, snapshot: &'a Snapshot) -> Self {
        Self { frame, payload: frame.payload(), snapshot, dissection: OnceCell::new() }
    }

    fn dissection(&self) -> Option<&Dissection<'a>> {
        self.dissection
            .get_or_init(|| self.snapshot.decoder(self.frame.interface)?.dissect(&self.payload))
            .as_ref()
    }

    fn node(&self) -> Option<Subject> {
        self.dissection()?.source.map(Subject::Node)
    }

    /// Its fields, if it is a sound frame of this lane.
    pub fn fields_if_from(&self, lane: LaneKey) -> Option<&Dissection<'a>> {
        if self.frame.echo || self.frame.corrupt || !self.snapshot.is_on_bus(self.frame, lane.interface) {
            return None;
        }
        let sender = if lane.subject.is_node() { self.node() } else { identifier(&self.payload) };
        if sender != Some(lane.subject) {
            return None;
        }
        self.dissection().filter(|dissection| dissection.damage.is_none())
    }
}

pub(crate) fn identifier(payload: &Payload<'_>) -> Option<Subject> {
    match payload {
        Payload::Can(can) if !can.error => Some(Subject::can(can.id, can.extended)),
        _ => None,
    }
}
