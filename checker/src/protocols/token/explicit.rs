//! The explicit mode: who may send, given where the `mat` is.

use buslint_decoder::token::{Kind, Message};

use super::nodes::{Health, Nodes};
use super::passing::{Explicit, Hops, State, StrayMat};
use super::rules::TIMEOUT;
use crate::findings::{Breach, says};
use crate::machine::Observer;
use crate::outcome::{Cell, CellState, Panel, Quantity};

impl Explicit {
    pub fn step(&mut self, nodes: &mut Nodes, message: &Message<'_>, observer: &mut Observer) {
        let holds =
            |this: &Self| this.holder(nodes).is_some_and(|(holder, _)| u32::from(holder) == message.source);
        let stray = self.stray_mat.take();
        if !holds(self) {
            self.follow_token(nodes, stray, message, observer);
        }
        let holder = self.holder(nodes);
        let holds = holds(self);
        let is_monitor = message.source == u32::from(nodes.monitor);
        let is_token = matches!(message.kind, Kind::Mat | Kind::Ndt);
        match &mut self.state {
            State::Searching => self.search(nodes, message, observer),
            &mut State::Holding(turn) if holds && message.kind != Kind::Ndt => {
                self.take_turn(nodes, turn, message, observer)
            }
            _ if is_monitor && is_token => self.monitor_goes_on(nodes, message, observer),
            // The monitor holds the token, and is only bound to go on in time.
            &mut State::Returned(from) if is_monitor => {
                self.monitor_limit.judge_start(from, nodes.intervals(1), "went on", observer);
            }
            State::Discovery(intervals) if !is_token => {
                match nodes.judge_in_interval(intervals, message.source, observer) {
                    Some(used) if !used.is_repeat && !used.is_mistimed => nodes.revive(used.sender, observer),
                    // The monitor may or may not have accepted an answer out of its time.
                    _ if message.kind == Kind::Alive => {
                        for &address in intervals.entries.iter() {
                            if u32::from(address) == message.source {
                                nodes.get(address).health = Health::Unsure;
                            }
                        }
                    }
                    _ => {}
                }
            }
            _ => {
                nodes.report_order(message.source, holder, observer);
                if message.kind == Kind::Mat {
                    self.stray_mat = Some(StrayMat { receiver: message.dest, end: observer.end() });
                }
            }
        }
        if matches!(self.state, State::Searching) {
            observer.lose_synchronisation("the token went to a node that is not in the schedule");
        }
    }

    /// The sender does not hold the token, as far as was seen. Gives it the token if the bus has done so: by a
    /// stray `mat` that it acts on, or by a `mat` that is missing from a gap long enough for it.
    #[cold]
    fn follow_token(
        &mut self,
        nodes: &Nodes,
        stray: Option<StrayMat>,
        message: &Message<'_>,
        observer: &mut Observer,
    ) {
        let next = if let State::Holding(turn) = self.state { turn.index + 1 } else { 0 };
        if let Some(stray) = stray
            && stray.receiver == message.source
        {
            return self.hand_over(nodes, stray.receiver, next, stray.end);
        }
        if matches!(self.state, State::Discovery(_)) {
            return;
        }
        let Some((holder, _)) = self.holder(nodes) else { return };
        let successor = self.schedule.get(next).copied().unwrap_or(nodes.monitor);
        // A monitor that takes over from a dead holder does not count it as alive.
        let lists_holder = message.payload.is_some_and(|list| list.contains(&holder));
        let is_takeover = successor == nodes.monitor
            && match message.kind {
                Kind::Ndt => lists_holder,
                Kind::Mat => !lists_holder || next < self.schedule.len(),
                _ => false,
            };
        if u32::from(successor) == message.source
            && !is_takeover
            // After a mat that seemed to be missing, this may be that very mat.
            && self.missed_at != observer.frames()
            && !observer.timing.shorter(observer.gap(), nodes.pace.frame)
            && !observer.timing.longer(observer.gap(), nodes.intervals(2) + nodes.pace.frame)
            && nodes.has_fine_clock
        {
            self.missed_at = observer.frames() + 1;
            let breach = Breach::of(&TIMEOUT).node(holder).loss(true);
            observer.report(breach, |names| {
                says(format!("has a mat missing; {} went on as if it had come", names.node(successor)))
            });
            self.hand_over(nodes, message.source, next, observer.start());
        }
    }

    fn search(&mut self, nodes: &mut Nodes, message: &Message<'_>, observer: &mut Observer) {
        let monitor = u32::from(nodes.monitor);
        if message.kind == Kind::Mat && self.starts_afresh(monitor, message) {
            observer.synchronise();
            self.start_cycle(nodes, message, observer);
        } else if message.kind == Kind::Mat && self.is_return(nodes.monitor, message) {
            observer.synchronise();
            self.state = State::Returned(observer.end());
        } else if message.kind == Kind::Ndt && message.source == monitor {
            observer.synchronise();
            self.start_discovery(nodes, message, observer);
        }
    }

    /// Whether a `mat` starts a cycle though the token never came back.
    fn starts_afresh(&mut self, monitor: u32, message: &Message<'_>) -> bool {
        let schedule = message.payload.unwrap_or(&self.configured);
        let is_receiver = |entry: &u8| u32::from(*entry) == message.dest;
        let was_away = std::mem::replace(&mut self.hops.is_away, message.dest != monitor);
        if !was_away || message.source != monitor || !schedule.first().is_some_and(is_receiver) {
            return false;
        }
        self.hops.fresh_starts += 1;
        // Taking over from a dead holder, it may call each of that node's later entries once.
        self.hops.fresh_starts >= schedule.iter().filter(|entry| is_receiver(entry)).count()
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
        let last = 1 << schedule.len();
        let Hops { possible, agreeing, .. } = self.hops;
        let following = (possible << 1 | u64::from(possible & last != 0)) & fitting;
        self.hops.possible = if following == 0 { fitting } else { following };
        self.hops.agreeing = if following == 0 { 1 } else { agreeing + 1 };
        // Places that a whole cycle cannot tell apart are as good as each other.
        self.hops.possible == last || (self.hops.possible & last != 0 && self.hops.agreeing > schedule.len())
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
