//! The monitor's part in the explicit mode: taking over, looking for the dead, and starting a cycle.

use buslint_decoder::token::{Kind, Message};

use super::super::nodes::{Entries, Health, Intervals, Nodes};
use super::super::rules::{DISCOVERY, ORDER, SCHEDULE, TIMEOUT};
use super::{Explicit, State};
use crate::ledger::{Details, Fault};
use crate::observer::Context;
use crate::{Elapsed, Subject};

impl Explicit {
    /// The monitor sends a `mat` or an `ndt`.
    pub(super) fn monitor_goes_on(&mut self, nodes: &mut Nodes, message: &Message<'_>, cx: &mut Context<'_>) {
        let Some((holder, mut from)) = self.holder(nodes) else { return };
        let (state, monitor, interval) = (self.state, nodes.monitor, nodes.intervals(1));
        if let State::Holding(_) = state {
            from += interval;
        }
        let is_early =
            !matches!(state, State::Returned(_)) && holder_is_cut_short(nodes, &state, holder, from, cx);
        match state {
            State::Holding(_) if holder == monitor => {}
            State::Holding(_) if is_early => nodes.get(holder).health = Health::Unsure,
            State::Holding(_) => self.bury_holder(nodes, holder, from - interval, cx),
            State::Discovery(intervals) => {
                for &sought in intervals.entries.iter() {
                    match nodes.health(sought) {
                        Health::Sought if is_early => nodes.get(sought).health = Health::Unsure,
                        Health::Sought => {
                            nodes.bury_unseen(sought, "it does not answer the monitor's discovery", cx)
                        }
                        _ => {}
                    }
                }
            }
            _ => {}
        }

        let is_blamed = match (message.kind, state) {
            (Kind::Ndt, _) => self.start_discovery(nodes, message, is_early, cx),
            (_, State::Holding(turn)) if self.continues_cycle(nodes, turn.index, message) => {
                self.pass_on(nodes, turn.index + 1, message, is_early, cx)
            }
            _ => self.start_cycle(nodes, message, is_early, cx),
        };
        let (delay, subject) = (cx.start() - from, Subject::Node(monitor.into()));
        self.nearest_monitor.at_most(delay, interval, cx.frame(), subject);
        nodes.get(monitor).is_late = nodes.timing.longer(delay, interval);
        if nodes.get(monitor).is_late && !is_blamed {
            cx.report(Fault::of(&TIMEOUT).node(monitor.into()), |names| {
                Details::new(format!("{} went on {} too late", names.of(subject), Elapsed(delay - interval)))
                    .versus(
                        format!("its token within {}", Elapsed(interval)),
                        format!("one after {}", Elapsed(delay)),
                    )
                    .due(subject, from, from + interval)
            });
        }
    }

    /// After a takeover a `mat` goes to a later entry, if a living one is left.
    fn continues_cycle(&self, nodes: &Nodes, silent_entry: usize, message: &Message<'_>) -> bool {
        let mut later = self.schedule.iter().skip(silent_entry + 1);
        message.dest == u32::from(nodes.monitor)
            || later.any(|&entry| u32::from(entry) == message.dest || nodes.health(entry) == Health::Alive)
    }

    fn bury_holder(&mut self, nodes: &mut Nodes, holder: u8, from: i64, cx: &mut Context<'_>) {
        if std::mem::replace(&mut nodes.get(holder).health, Health::Dead) != Health::Dead {
            self.deaths += 1;
            let (interval, waited) = (nodes.intervals(1), cx.start() - from);
            cx.report(Fault::of(&TIMEOUT).node(holder.into()), |names| {
                Details::new(format!(
                    "{} did not pass the token on, and the monitor took over",
                    names.node(holder.into())
                ))
                .versus(
                    format!("its mat within {}", Elapsed(interval)),
                    format!("none for {}", Elapsed(waited)),
                )
                .due(Subject::Node(holder.into()), from, from + interval)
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

    /// Returns whether the `ndt` has a finding now.
    pub(super) fn start_discovery(
        &mut self,
        nodes: &mut Nodes,
        message: &Message<'_>,
        is_blamed: bool,
        cx: &mut Context<'_>,
    ) -> bool {
        let dead = self.dead(nodes);
        let entries = Entries::of(message.payload.unwrap_or(&dead));
        let is_power_up = self.is_joining && self.configured.iter().all(|address| entries.contains(address));
        let (is_first, mut is_wrong) = (cx.round() == 0, false);
        for &address in self.configured.iter() {
            let (is_listed, health) = (entries.contains(&address), nodes.health(address));
            nodes.get(address).health = match (is_listed, health) {
                (true, Health::Dead | Health::Sought) | (false, Health::Alive) => health,
                (true, Health::Alive) if self.is_joining && is_first && !is_power_up => {
                    nodes.bury_unseen(address, "the monitor lists it as dead", cx);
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
        if is_wrong && !is_blamed {
            cx.report(Fault::of(&DISCOVERY).node(message.source), |names| {
                Details::new(format!(
                    "{} looks for other nodes than the dead ones",
                    names.node(message.source)
                ))
                .versus(format!("an ndt that lists {dead:?}"), format!("one that lists {:?}", &*entries))
            });
        }
        self.token_time = self.token_time.saturating_add(nodes.frame + nodes.intervals(entries.len()));
        self.state = State::Discovery(Intervals { entries, from: cx.end(), used: 0 });
        is_wrong || is_blamed
    }

    /// Returns whether the `mat` has a finding now.
    fn start_cycle(
        &mut self,
        nodes: &mut Nodes,
        message: &Message<'_>,
        mut is_blamed: bool,
        cx: &mut Context<'_>,
    ) -> bool {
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
                    nodes.bury_unseen(address, "the monitor leaves it out", cx);
                }
                _ => {}
            }
        }
        let (due, dead_before) =
            (living(nodes), self.configured.len() - sent.len().min(self.configured.len()));
        let was_owed_discovery = !has_discovered
            && !is_joining
            && self.deaths + self.dead_before > 0
            && due.len() < self.configured.len();
        nodes.lap([self.configured.len(), self.deaths, self.dead_before], self.token_time, cx);
        (self.schedule, self.deaths, self.dead_before, self.token_time) =
            (sent, 0, dead_before.max(self.configured.len() - due.len()), nodes.frame);

        is_blamed = is_blamed || self.judge_receiver(nodes, 0, message, cx);
        if was_owed_discovery && !is_blamed {
            let dead = self.dead(nodes);
            cx.report(Fault::of(&DISCOVERY).node(message.source), |names| {
                Details::new(format!(
                    "{} started a cycle without looking for the dead nodes",
                    names.node(message.source)
                ))
                .versus(format!("an ndt that lists {dead:?}"), "a mat")
            });
        } else if *sent != *due && !is_blamed {
            cx.report(Fault::of(&SCHEDULE).node(message.source), |names| {
                Details::new(format!(
                    "{} sent another schedule than the one that is due",
                    names.node(message.source)
                ))
                .versus(format!("{:?}", &*due), format!("{:?}", &*sent))
            });
        }
        self.hand_over(nodes, message.dest, 0, cx.end());
        is_blamed || was_owed_discovery || *sent != *due
    }
}

/// Reports a monitor that goes on before `from`, while others still have their time.
fn holder_is_cut_short(nodes: &Nodes, state: &State, holder: u8, from: i64, cx: &mut Context<'_>) -> bool {
    let early = from - cx.start();
    let is_own_turn = matches!(state, State::Holding(_)) && holder == nodes.monitor;
    if is_own_turn || !nodes.timing.longer(early, 0) {
        return false;
    }
    cx.report(Fault::of(&ORDER).node(nodes.monitor.into()), |names| {
        let whose = if let State::Holding(_) = state {
            format!("{}'s", names.node(holder.into()))
        } else {
            "the last discovery".into()
        };
        Details::new(format!(
            "{} took the token back {} too early",
            names.node(nodes.monitor.into()),
            Elapsed(early)
        ))
        .versus(format!("a wait until {whose} interval is over"), "its token before that")
    });
    true
}
