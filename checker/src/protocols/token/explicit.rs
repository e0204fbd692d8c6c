//! The explicit mode: a `mat` goes from node to node.

mod monitor;

use buslint_decoder::token::{Kind, Message};

use super::Settings;
use super::nodes::{Entries, Health, Intervals, Nodes};
use super::rules::{PASS, SCHEDULE};
use crate::ledger::{Details, Fault};
use crate::observer::Context;
use crate::stats::Nearest;
use crate::{Cell, CellState, Panel, Quantity};

/// A turn with the token.
#[derive(Clone, Copy, Debug)]
struct Turn {
    /// The holder's entry in the schedule.
    index: usize,
    /// When the token that gave it ended.
    from: i64,
    has_sent_data: bool,
    is_timing_reported: bool,
}

#[derive(Clone, Copy, Debug)]
enum State {
    Searching,
    Holding(Turn),
    /// The token came back at this time.
    Returned(i64),
    Discovery(Intervals),
}

pub(super) struct Explicit {
    configured: Entries,
    /// The schedule as it was sent.
    schedule: Entries,
    state: State,
    /// True from synchronising until the monitor's first schedule, while the dead are taken from its lists.
    is_joining: bool,
    /// The last frame, if it was a `mat` from a node that did not hold the token: its receiver and end.
    stray_mat: Option<(u32, i64)>,
    /// While searching: a bit for each hop of the cycle that the last `mat` may be, and how many `mat`s agree.
    hops: (u64, usize),
    /// The present cycle's newly dead, and the time that it has spent on tokens.
    deaths: usize,
    dead_before: usize,
    token_time: i64,
    pub nearest_monitor: Nearest,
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
            hops: (0, 0),
            deaths: 0,
            dead_before: 0,
            token_time: 0,
            nearest_monitor: Nearest::default(),
        }
    }

    pub fn lose_step(&mut self) {
        (self.state, self.is_joining, self.stray_mat) = (State::Searching, true, None);
        self.hops = (0, 0);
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

    #[inline]
    pub fn step(&mut self, nodes: &mut Nodes, message: &Message<'_>, cx: &mut Context<'_>) {
        let (holder, is_monitor) = (self.holder(nodes), message.source == u32::from(nodes.monitor));
        let holds = holder.is_some_and(|(holder, _)| u32::from(holder) == message.source);
        if self.stray_mat.take().is_some_and(|stray| !holds && self.follow_stray(nodes, stray, message)) {
            return self.step(nodes, message, cx);
        }
        let is_token = matches!(message.kind, Kind::Mat | Kind::Ndt);
        match &mut self.state {
            State::Searching => self.search(nodes, message, cx),
            &mut State::Holding(turn) if holds && message.kind != Kind::Ndt => {
                self.take_turn(nodes, turn, message, cx)
            }
            _ if is_monitor && is_token => self.monitor_goes_on(nodes, message, cx),
            // The monitor holds the token, and is only bound to go on in time.
            State::Returned(_) if is_monitor => {}
            State::Discovery(intervals) if !is_token => match nodes.judge_in_interval(intervals, message, cx)
            {
                Some((sender, false)) => nodes.revive(sender, false, cx),
                // The monitor may or may not have accepted an answer out of its time.
                _ if message.kind == Kind::Alive => {
                    let listed =
                        intervals.entries.iter().filter(|&&address| u32::from(address) == message.source);
                    listed.for_each(|&address| nodes.get(address).health = Health::Unsure);
                }
                _ => {}
            },
            _ => {
                nodes.report_order(message.source, holder, cx);
                self.stray_mat = (message.kind == Kind::Mat).then_some((message.dest, cx.end()));
            }
        }
    }

    /// If the receiver of a stray `mat` acts on it, the bus has moved on from there.
    #[cold]
    fn follow_stray(&mut self, nodes: &Nodes, (receiver, end): (u32, i64), message: &Message<'_>) -> bool {
        let follows = receiver == message.source;
        if follows {
            let after = if let State::Holding(turn) = self.state { turn.index + 1 } else { 0 };
            self.hand_over(nodes, receiver, after, end);
        }
        follows
    }

    fn search(&mut self, nodes: &mut Nodes, message: &Message<'_>, cx: &mut Context<'_>) {
        let monitor = u32::from(nodes.monitor);
        if message.kind == Kind::Mat && self.is_return(nodes.monitor, message) {
            cx.synchronised();
            self.state = State::Returned(cx.end());
        } else if message.kind == Kind::Ndt && message.source == monitor {
            cx.synchronised();
            self.start_discovery(nodes, message, false, cx);
        }
    }

    /// Whether a `mat` ends its cycle. A monitor that is scheduled as a talker also gets the token in mid-cycle,
    /// so then the hops that fit the `mat`s so far are narrowed down.
    fn is_return(&mut self, monitor: u8, message: &Message<'_>) -> bool {
        let schedule = message.payload.unwrap_or(&self.configured);
        if !schedule.contains(&monitor) {
            return message.dest == u32::from(monitor);
        }
        let stops = || schedule.iter().chain([&monitor]).map(|&address| u32::from(address));
        let hops = [u32::from(monitor)].into_iter().chain(stops()).zip(stops()).enumerate();
        let fitting: u64 =
            hops.filter(|&(_, hop)| hop == (message.source, message.dest)).map(|(index, _)| 1 << index).sum();
        let ((earlier, seen), last) = (self.hops, 1 << schedule.len());
        let following = (earlier << 1 | u64::from(earlier & last != 0)) & fitting;
        self.hops = if following == 0 { (fitting, 1) } else { (following, seen + 1) };
        // Places that a whole cycle cannot tell apart are as good as each other.
        self.hops.0 == last || (self.hops.0 & last != 0 && self.hops.1 > schedule.len())
    }

    #[inline]
    fn take_turn(&mut self, nodes: &mut Nodes, mut turn: Turn, message: &Message<'_>, cx: &mut Context<'_>) {
        let holder = self.schedule[turn.index];
        let is_blamed = if message.kind == Kind::Mat {
            let is_blamed = self.pass_on(nodes, turn.index + 1, message, false, cx);
            is_blamed
                || (!turn.is_timing_reported && nodes.judge_start(holder, turn.from, nodes.intervals(1), cx))
        } else {
            if std::mem::replace(&mut turn.has_sent_data, true) {
                nodes.report_hold(holder, cx);
                turn.is_timing_reported = true;
            } else {
                nodes.delays.record(cx.start() - turn.from);
                turn.is_timing_reported = nodes.judge_start(holder, turn.from, nodes.frame / 2, cx);
            }
            self.state = State::Holding(turn);
            turn.is_timing_reported
        };
        nodes.revive(holder, is_blamed, cx);
    }

    /// Judges a `mat` that should go, unchanged, to entry `next`. Returns whether it has a finding now.
    #[inline]
    fn pass_on(
        &mut self,
        nodes: &mut Nodes,
        next: usize,
        message: &Message<'_>,
        is_blamed: bool,
        cx: &mut Context<'_>,
    ) -> bool {
        let is_blamed = is_blamed || self.judge_receiver(nodes, next, message, cx);
        let changed = message.payload.filter(|&sent| sent != &*self.schedule);
        if let Some(sent) = changed {
            if !is_blamed {
                cx.report(Fault::of(&SCHEDULE).node(message.source), |names| {
                    Details::new(format!("{} changed the token's schedule", names.node(message.source)))
                        .versus(format!("{:?}", &*self.schedule), format!("{sent:?}"))
                });
            }
            self.schedule = Entries::of(sent);
        }
        // Entries before the sender's may have come or gone.
        let own_entry = || {
            self.schedule
                .windows(2)
                .position(|pair| u32::from(pair[0]) == message.source && u32::from(pair[1]) == message.dest)
        };
        let stays = self.schedule.get(next).is_some_and(|&entry| u32::from(entry) == message.dest);
        let next = changed.filter(|_| !stays).and_then(|_| own_entry()).map_or(next, |own| own + 1);
        self.token_time = self.token_time.saturating_add(nodes.frame);
        self.hand_over(nodes, message.dest, next, cx.end());
        is_blamed || changed.is_some()
    }

    /// Returns whether the `mat` goes to the wrong node. Passing over a dead one is no fault.
    #[inline]
    fn judge_receiver(
        &self,
        nodes: &Nodes,
        next: usize,
        message: &Message<'_>,
        cx: &mut Context<'_>,
    ) -> bool {
        let mut receivers = self.schedule.iter().skip(next).copied().chain([nodes.monitor]);
        let due = receivers
            .find(|&entry| u32::from(entry) == message.dest || nodes.health(entry) != Health::Dead)
            .unwrap_or(nodes.monitor);
        let is_wrong = u32::from(due) != message.dest;
        if is_wrong {
            cx.report(Fault::of(&PASS).node(message.source), |names| {
                let (receiver, due) = (names.node(message.dest), names.node(due.into()));
                Details::new(format!(
                    "{} passed the token to {receiver}, not to {due}",
                    names.node(message.source)
                ))
                .versus(format!("a mat to {due}"), format!("a mat to {receiver}"))
            });
        }
        is_wrong
    }

    /// Gives the token to the receiver's first entry from `next` on.
    #[inline]
    fn hand_over(&mut self, nodes: &Nodes, receiver: u32, next: usize, from: i64) {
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

    pub fn draw(&self, nodes: &Nodes, panel: &mut Panel) {
        let (holder, active) = match self.state {
            State::Searching => (Quantity::text("synchronising"), None),
            State::Holding(turn) => (Quantity::node(self.schedule[turn.index].into()), Some(turn.index)),
            State::Returned(_) => (Quantity::text("the monitor"), None),
            State::Discovery(_) => (Quantity::text("the monitor, in discovery"), None),
        };
        panel.fact("holder", holder);
        let cell = |(index, &address): (usize, &u8)| match nodes.health(address) {
            _ if active == Some(index) => Cell::new(address, CellState::Active),
            Health::Dead => Cell::new(address, CellState::Dead),
            _ => Cell::new(address, CellState::Normal),
        };
        panel.strip("schedule", self.schedule.iter().enumerate().map(cell));
    }
}
