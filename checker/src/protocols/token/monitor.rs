//! The monitor's part in the explicit mode: taking over, looking for the dead, and starting a cycle.

use buslint_decoder::token::{Kind, Message};

use super::nodes::{Entries, Health, Intervals, Nodes};
use super::passing::{Explicit, State};
use super::rules::{DISCOVERY, ORDER, SCHEDULE, TIMEOUT};
use crate::findings::{Breach, says};
use crate::machine::Observer;
use crate::time::Elapsed;

impl Explicit {
    /// The monitor sends a `mat` or an `ndt`.
    pub fn monitor_goes_on(&mut self, nodes: &mut Nodes, message: &Message<'_>, observer: &mut Observer) {
        let Some((holder, mut from)) = self.holder(nodes) else { return };
        let state = self.state;
        let monitor = nodes.monitor;
        let interval = nodes.intervals(1);
        let timeout = nodes.pace.timeout;
        if let State::Holding(_) = state {
            from += timeout;
            observer.suspect_restart(timeout + interval, 2);
        }
        // A coarse clock may hide the very wait after which the monitor passes over a dead holder.
        let is_early = !matches!(state, State::Returned(_))
            && (nodes.has_fine_clock || message.dest == u32::from(holder))
            && holder_is_cut_short(nodes, &state, holder, from, observer);
        match state {
            State::Holding(_) if holder == monitor => {}
            State::Holding(_) if is_early => nodes.get(holder).health = Health::Unsure,
            State::Holding(_) => self.bury_holder(nodes, holder, from - timeout, observer),
            State::Discovery(intervals) => {
                for &sought in intervals.entries.iter() {
                    match nodes.health(sought) {
                        Health::Sought if is_early => nodes.get(sought).health = Health::Unsure,
                        Health::Sought => {
                            nodes.bury_unseen(sought, "it does not answer the monitor's discovery", observer)
                        }
                        _ => {}
                    }
                }
            }
            _ => {}
        }

        match (message.kind, state) {
            (Kind::Ndt, _) => self.start_discovery(nodes, message, observer),
            (_, State::Holding(turn)) if self.continues_cycle(nodes, turn.index, message) => {
                self.pass_on(nodes, turn.index + 1, message, observer)
            }
            _ => self.start_cycle(nodes, message, observer),
        }
        nodes.get(monitor).is_late = self.monitor_limit.judge_start(from, interval, "went on", observer);
    }

    /// After a takeover a `mat` goes to a later entry, if a living one is left.
    fn continues_cycle(&self, nodes: &Nodes, silent_entry: usize, message: &Message<'_>) -> bool {
        let mut later = self.schedule.iter().skip(silent_entry + 1);
        message.dest == u32::from(nodes.monitor)
            || later.any(|&entry| u32::from(entry) == message.dest || nodes.health(entry) == Health::Alive)
    }

    fn bury_holder(&mut self, nodes: &mut Nodes, holder: u8, from: i64, observer: &mut Observer) {
        if std::mem::replace(&mut nodes.get(holder).health, Health::Dead) != Health::Dead {
            self.deaths += 1;
            let timeout = nodes.pace.timeout;
            let waited = observer.start() - from;
            observer.report(Breach::of(&TIMEOUT).node(holder), |_| {
                says("did not pass the token on, and the monitor took over")
                    .versus(
                        format!("its mat within {}", Elapsed(timeout)),
                        format!("none for {}", Elapsed(waited)),
                    )
                    .due(from, from + timeout)
            });
        }
    }

    fn dead(&self, nodes: &Nodes) -> Vec<u8> {
        let mut dead: Vec<_> = self
            .configured
            .iter()
            .copied()
            .filter(|&address| nodes.health(address) == Health::Dead)
            .collect();
        dead.sort_unstable();
        dead.dedup();
        dead
    }

    pub fn start_discovery(&mut self, nodes: &mut Nodes, message: &Message<'_>, observer: &mut Observer) {
        let dead = self.dead(nodes);
        let entries = Entries::of(message.payload.unwrap_or(&dead));
        let is_power_up = self.is_joining && self.configured.iter().all(|address| entries.contains(address));
        let is_first = observer.round() == 0;
        let mut is_wrong = false;
        for &address in self.configured.iter() {
            let is_listed = entries.contains(&address);
            let health = nodes.health(address);
            nodes.get(address).health = match (is_listed, health) {
                (true, Health::Dead | Health::Sought) | (false, Health::Alive) => health,
                (true, Health::Alive) if self.is_joining && is_first && !is_power_up => {
                    nodes.bury_unseen(address, "the monitor lists it as dead", observer);
                    Health::Dead
                }
                (true, _) if self.is_joining => Health::Sought,
                (false, _) if self.is_joining => Health::Alive,
                (_, Health::Unsure) => Health::Unsure,
                (false, _) => {
                    is_wrong = true;
                    health
                }
                (true, Health::Alive) => {
                    is_wrong = true;
                    Health::Unsure
                }
            };
        }
        let is_stranger =
            |&address: &u8| !self.configured.contains(&address) && nodes.health(address) != Health::Dead;
        is_wrong |= !is_power_up && entries.iter().any(is_stranger);
        if is_wrong {
            observer.blame(&DISCOVERY, |_| {
                says("looks for other nodes than the dead ones")
                    .versus(format!("an ndt that lists {dead:?}"), format!("one that lists {:?}", &*entries))
            });
        }
        if matches!(self.state, State::Discovery(_)) && self.configured.iter().any(|it| !entries.contains(it))
        {
            observer
                .blame(&DISCOVERY, |_| says("looks for the dead again, and starts no cycle for the living"));
        }
        self.token_time = self.token_time.saturating_add(nodes.pace.frame + nodes.intervals(entries.len()));
        self.state = State::Discovery(Intervals { entries, from: observer.end(), used: 0 });
    }

    pub fn start_cycle(&mut self, nodes: &mut Nodes, message: &Message<'_>, observer: &mut Observer) {
        let has_discovered = matches!(self.state, State::Discovery(_));
        let living = |nodes: &Nodes| {
            self.configured
                .iter()
                .copied()
                .filter(|&address| nodes.health(address) != Health::Dead)
                .collect::<Entries>()
        };
        let sent = message.payload.map_or_else(|| living(nodes), Entries::of);
        let is_joining = std::mem::take(&mut self.is_joining) && !has_discovered;
        let is_configured_less_some =
            self.configured.iter().filter(|address| sent.contains(address)).eq(sent.iter());
        for &address in self.configured.iter() {
            match (nodes.health(address), sent.contains(&address)) {
                (Health::Unsure, true) => nodes.get(address).health = Health::Alive,
                (Health::Unsure, false) => nodes.get(address).health = Health::Dead,
                (Health::Dead | Health::Sought, true) if is_joining => {
                    nodes.get(address).health = Health::Alive
                }
                (Health::Alive | Health::Sought, false) if is_joining && is_configured_less_some => {
                    nodes.bury_unseen(address, "the monitor leaves it out", observer);
                }
                _ => {}
            }
        }
        let due = living(nodes);
        let was_owed_discovery = !has_discovered
            && !is_joining
            && self.deaths + self.dead_before > 0
            && due.len() < self.configured.len();
        nodes.lap([self.configured.len(), self.deaths, self.dead_before], self.token_time, observer);
        self.schedule = sent;
        self.deaths = 0;
        self.dead_before = self.configured.len() - sent.len().min(due.len());
        self.token_time = nodes.pace.frame;

        self.judge_receiver(nodes, 0, message, observer);
        if was_owed_discovery {
            observer.blame(&DISCOVERY, |_| {
                says("started a cycle without looking for the dead nodes")
                    .versus(format!("an ndt that lists {:?}", self.dead(nodes)), "a mat")
            });
        } else if *sent != *due {
            observer.blame(&SCHEDULE, |_| {
                says("sent another schedule than the one that is due")
                    .versus(format!("{:?}", &*due), format!("{:?}", &*sent))
            });
        }
        self.hand_over(nodes, message.dest, 0, observer.end());
    }
}

/// Reports a monitor that goes on before `from`, while others still have their time.
fn holder_is_cut_short(nodes: &Nodes, state: &State, holder: u8, from: i64, observer: &mut Observer) -> bool {
    let early = from - observer.start();
    let is_own_turn = matches!(state, State::Holding(_)) && holder == nodes.monitor;
    let is_early = !is_own_turn && observer.timing.over(observer.gap()).longer(early, 0);
    if is_early {
        observer.blame(&ORDER, |names| {
            let whose = if let State::Holding(_) = state {
                format!("{}'s", names.node(holder))
            } else {
                "the last discovery".into()
            };
            says(format!("took the token back {} too early", Elapsed(early)))
                .versus(format!("a wait until {whose} interval is over"), "its token before that")
        });
    }
    is_early
}
