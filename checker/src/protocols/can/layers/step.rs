//! What a layer knows about the present frame, and how it reports.

use buslint_decoder::j1939::Identifier;

use crate::findings::{Breach, Episode, Note, Wording};
use crate::outcome::{Label, Protocol, Quantity, Reading, Subject};
use crate::parts::{Open, Reassembly, Transfers};
use crate::time::Elapsed;

/// Whether a message is due, by the state of its node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::protocols::can) enum Due {
    Yes,
    No,
    /// Its node has stopped with no command to, which excuses only a period that was learnt.
    IfPromised,
    /// Its node has booted, and waits to be started. If it never is, a promised message has not come.
    OnceStarted,
}

/// A heartbeat whose period a bus file gives.
#[derive(Clone)]
pub(in crate::protocols::can) struct Heartbeat {
    pub id: Subject,
    pub period: i64,
    /// `None` for the first since its node came, came back or was set up.
    pub interval: Option<i64>,
}

#[derive(Clone)]
pub(in crate::protocols::can) struct Step {
    pub frame: u64,
    pub now: i64,
    pub tolerance: i64,
    /// Whether the frame equals the last on its identifier, and came so soon that it may be the recorder's copy.
    pub is_copy: bool,
    pub has_bus_file: bool,
    pub notes: Vec<Note>,
    /// The messages that are due from now on, or no longer.
    pub due: Vec<(Subject, Due)>,
    /// The present frame if it is such a heartbeat, and how far its mean interval may be off.
    pub heartbeat: Option<Heartbeat>,
    pub rate_tolerance: f64,
    /// The longest that a node may be gone before that shows.
    pub longest_wait: i64,
    /// Whether a transfer was turned away, as too many were open.
    pub(super) has_overflowed: bool,
    /// What the frame is, for timelines and the frames around a finding.
    pub label: Option<(&'static Label, u32)>,
    /// Set by a layer that wants to see again the identifiers that it has given up.
    pub(super) widens: bool,
    /// The layer that is at work.
    pub(super) protocol: Option<&'static Protocol>,
    /// Whether someone wants to know what each frame is, whether in words too, and the answer.
    pub reads: bool,
    pub(super) explains: bool,
    pub reading: Option<Reading>,
    deadline: i64,
}

pub(super) struct Said {
    notes: usize,
    due: usize,
    label: Option<(&'static Label, u32)>,
    reading: Option<Reading>,
}

impl Step {
    pub(super) fn new(tolerance: i64) -> Self {
        Self {
            frame: 0,
            now: 0,
            tolerance,
            is_copy: false,
            has_bus_file: false,
            notes: Vec::new(),
            due: Vec::new(),
            heartbeat: None,
            rate_tolerance: 0.0,
            longest_wait: 0,
            has_overflowed: false,
            label: None,
            widens: false,
            protocol: None,
            reads: false,
            explains: false,
            reading: None,
            deadline: i64::MAX,
        }
    }

    pub(super) fn report(&mut self, breach: Breach, wording: Wording) {
        self.notes.push(Note::Breach(breach, wording));
    }

    /// Says that the next such breach is a new fault.
    pub(super) fn recovered(&mut self, breach: Breach) {
        self.notes.push(Note::Recovered(breach));
    }

    pub(super) fn episode(&mut self, episode: Episode) {
        self.notes.push(Note::Episode(episode));
    }

    /// Reports that `what` did not come for a transfer that is overdue.
    pub(super) fn report_overdue<K, S>(
        &mut self,
        breach: Breach,
        wording: Wording,
        what: &str,
        open: &Open<K, S>,
    ) {
        let wording = wording.versus(
            format!("{what} within {}", Elapsed(open.limit)),
            format!("none for {}", Elapsed(self.now - open.since)),
        );
        self.report(breach, wording.due(open.since, open.since + open.limit));
    }

    /// Lets a transfer wait from now on.
    pub(super) fn wait<K: Copy + PartialEq, S>(
        &mut self,
        transfers: &mut Transfers<K, S>,
        key: K,
        state: S,
        limit: i64,
    ) {
        self.wait_since(transfers, Open { key, state, since: self.now, limit });
    }

    pub(super) fn wait_since<K: Copy + PartialEq, S>(
        &mut self,
        transfers: &mut Transfers<K, S>,
        open: Open<K, S>,
    ) {
        transfers.keep(open);
        self.has_overflowed |= std::mem::take(&mut transfers.has_overflowed);
        self.wake_after(transfers.deadline());
    }

    /// The layer wants its deadlines run once this time has surely passed.
    pub(super) fn wake_after(&mut self, time: i64) {
        self.deadline = self.deadline.min(time.saturating_add(self.tolerance));
    }

    /// The time up to which a timer has surely run out.
    pub(super) fn past(&self) -> i64 {
        self.now - self.tolerance
    }

    /// Says what the frame means, and which node sent it.
    pub(super) fn mean(&mut self, node: Option<u8>, meaning: impl FnOnce() -> String) {
        if self.reads
            && let Some(protocol) = self.protocol
        {
            let meaning = if self.explains { meaning() } else { String::new() };
            self.reading =
                Some(Reading { protocol, node: node.map(u32::from), meaning, message: None, group: None });
        }
    }

    /// Adds that the frame carries a part of this parameter group.
    pub(super) fn name_group(&mut self, group: Identifier) {
        if let Some(reading) = &mut self.reading {
            reading.group = Some(group);
        }
    }

    /// Says that the frame completes a message, and what that means.
    pub(super) fn deliver(
        &mut self,
        node: Option<u8>,
        message: Option<&[u8]>,
        meaning: impl FnOnce() -> String,
    ) {
        self.mean(node, meaning);
        if let Some(reading) = &mut self.reading {
            reading.message = message.map(Vec::from);
        }
    }

    pub(super) fn take_deadline(&mut self) -> i64 {
        std::mem::replace(&mut self.deadline, i64::MAX)
    }

    /// What has been said about the frame so far.
    pub(super) fn said(&self) -> Said {
        Said {
            notes: self.notes.len(),
            due: self.due.len(),
            label: self.label,
            reading: self.reading.clone(),
        }
    }

    /// Drops what a layer that is not on has said since then.
    pub(super) fn discard(&mut self, said: Said) {
        self.notes.truncate(said.notes);
        self.due.truncate(said.due);
        self.label = said.label;
        self.reading = said.reading;
    }
}

/// A row of the table of open transfers.
pub(super) fn transfer_row(from: Quantity, what: String, message: &Reassembly) -> [Quantity; 3] {
    [from, Quantity::Text(what), Quantity::Text(format!("{} of {}", message.received, message.length))]
}
