//! The explicit mode's state, and a `mat` on its way from node to node.

use buslint_decoder::token::{Kind, Message};

use super::nodes::{Entries, Health, Intervals, Nodes, report_hold};
use super::rules::{PASS, SCHEDULE, TIMEOUT};
use super::settings::Settings;
use crate::findings::{Breach, Episode, EpisodeKind, says};
use crate::machine::Observer;
use crate::outcome::Subject;
use crate::parts::Limit;

/// A turn with the token.
#[derive(Clone, Copy, Debug)]
pub(super) struct Turn {
    /// The holder's entry in the schedule.
    pub index: usize,
    /// When the token that gave it ended.
    pub from: i64,
    pub has_sent_data: bool,
    pub is_timing_reported: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum State {
    Searching,
    Holding(Turn),
    /// The token came back at this time.
    Returned(i64),
    Discovery(Intervals),
}

/// A `mat` from a node that did not hold the token.
#[derive(Clone, Copy, Debug)]
pub(super) struct StrayMat {
    pub receiver: u32,
    pub end: i64,
}

/// Where in the cycle the token may be, while searching.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Hops {
    /// A bit for each hop that the last `mat` may be.
    pub possible: u64,
    /// How many `mat`s running agree with them.
    pub agreeing: usize,
    /// Whether the last `mat` went to another node than the monitor.
    pub is_away: bool,
    /// How often the monitor has sent the token to the first entry while it was away.
    pub fresh_starts: usize,
}

#[derive(Clone)]
pub(super) struct Explicit {
    pub configured: Entries,
    /// The schedule as it was sent.
    pub schedule: Entries,
    pub state: State,
    /// True from synchronising until the monitor's first schedule, while the dead are taken from its lists.
    pub is_joining: bool,
    /// The last frame, if it was one.
    pub stray_mat: Option<StrayMat>,
    /// The count of frames just after a `mat` last seemed to be missing.
    pub missed_at: u64,
    pub hops: Hops,
    /// The present cycle's newly dead, and the time that it has spent on tokens.
    pub deaths: usize,
    pub dead_before: usize,
    pub token_time: i64,
    pub monitor_limit: Limit,
}

impl Explicit {
    pub fn new(settings: &Settings) -> Self {
        let configured = settings.schedules.iter().flatten().copied().collect();
        Self {
            configured,
            schedule: configured,
            state: State::Searching,
            is_joining: true,
            stray_mat: None,
            missed_at: 0,
            hops: Hops::default(),
            deaths: 0,
            dead_before: 0,
            token_time: 0,
            monitor_limit: Limit::new(&TIMEOUT),
        }
    }

    pub fn lose_step(&mut self) {
        self.state = State::Searching;
        self.is_joining = true;
        self.stray_mat = None;
        self.hops = Hops::default();
    }

    /// Who must go on, and from when its interval counts.
    pub fn holder(&self, nodes: &Nodes) -> Option<(u8, i64)> {
        match self.state {
            State::Searching => None,
            State::Holding(turn) => Some((self.schedule[turn.index], turn.from)),
            State::Returned(from) => Some((nodes.monitor, from)),
            State::Discovery(intervals) => {
                Some((nodes.monitor, intervals.from + nodes.intervals(intervals.entries.len())))
            }
        }
    }

    pub fn take_turn(
        &mut self,
        nodes: &mut Nodes,
        mut turn: Turn,
        message: &Message<'_>,
        observer: &mut Observer,
    ) {
        let holder = self.schedule[turn.index];
        if message.kind == Kind::Mat {
            if !turn.is_timing_reported {
                nodes.judge_start(holder, turn.from, turn.from, nodes.intervals(1), observer);
            }
            self.pass_on(nodes, turn.index + 1, message, observer);
        } else {
            if std::mem::replace(&mut turn.has_sent_data, true) {
                report_hold(holder, observer);
                turn.is_timing_reported = true;
            } else if !turn.is_timing_reported {
                nodes.delays.record(observer.start() - turn.from);
                turn.is_timing_reported =
                    nodes.judge_start(holder, turn.from, turn.from, nodes.pace.guard(), observer);
            }
            self.state = State::Holding(turn);
        }
        nodes.revive(holder, observer);
    }

    /// Judges a `mat` that should go, unchanged, to entry `next`.
    pub fn pass_on(
        &mut self,
        nodes: &mut Nodes,
        mut next: usize,
        message: &Message<'_>,
        observer: &mut Observer,
    ) {
        self.judge_receiver(nodes, next, message, observer);
        if let Some(sent) = message.payload
            && *sent != *self.schedule
        {
            observer.blame(&SCHEDULE, |_| {
                says("changed the token's schedule")
                    .versus(format!("{:?}", &*self.schedule), format!("{sent:?}"))
            });
            self.schedule = Entries::of(sent);
            // Entries before the sender's may have come or gone.
            let stays = sent.get(next).is_some_and(|&entry| u32::from(entry) == message.dest);
            let is_this_hop =
                |pair: &[u8]| u32::from(pair[0]) == message.source && u32::from(pair[1]) == message.dest;
            if !stays && let Some(own) = sent.windows(2).position(is_this_hop) {
                next = own + 1;
            }
        }
        self.token_time = self.token_time.saturating_add(nodes.pace.frame);
        self.hand_over(nodes, message.dest, next, observer.end());
    }

    /// Passing over a dead node is no fault.
    pub fn judge_receiver(&self, nodes: &Nodes, next: usize, message: &Message<'_>, observer: &mut Observer) {
        let mut receivers = self.schedule.iter().skip(next).copied().chain([nodes.monitor]);
        let due = receivers
            .find(|&entry| u32::from(entry) == message.dest || nodes.health(entry) != Health::Dead)
            .unwrap_or(nodes.monitor);
        if u32::from(due) != message.dest {
            let breach = Breach::of(&PASS).node(message.source);
            observer.report(breach, |names| {
                let receiver = names.node(message.dest);
                let due = names.node(due);
                says(format!("passed the token to {receiver}, not to {due}"))
                    .versus(format!("a mat to {due}"), format!("a mat to {receiver}"))
            });
            // The receiver may not expect the token.
            let span = observer.span(observer.frame(), 1);
            observer.episode(
                Episode::new(EpisodeKind::Upset, span, [Subject::node(message.dest)]).reported_as(breach),
            );
        }
    }

    /// Gives the token to the receiver's first entry from `next` on.
    pub fn hand_over(&mut self, nodes: &Nodes, receiver: u32, next: usize, from: i64) {
        match self.schedule.iter().skip(next).position(|&entry| u32::from(entry) == receiver) {
            Some(ahead) => {
                self.state = State::Holding(Turn {
                    index: next + ahead,
                    from,
                    has_sent_data: false,
                    is_timing_reported: false,
                })
            }
            None if receiver == u32::from(nodes.monitor) => self.state = State::Returned(from),
            None => self.lose_step(),
        }
    }
}
