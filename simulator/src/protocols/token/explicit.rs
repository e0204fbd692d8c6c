//! The explicit mode: the token goes from node to node, and the monitor looks for the dead.

use buslint_decoder::token::Kind;

use super::{ABSENT, DEAD, DISCOVERY, Flags, HOLD, LATE, Network, PASS, REJOIN, SCHEDULE};
use crate::Error;
use crate::link::{Blame, SimulatedLink};
use crate::protocols::{Model, ModelResult};

struct Explicit {
    network: Network,
    schedule: Vec<u8>,
    /// From when the monitor may go on.
    monitor_free: i64,
}

pub(super) fn model(network: Network, link: &SimulatedLink) -> ModelResult {
    if link.silence < network.intervals(1) {
        return Err(Error::unworkable("`silence` is shorter than an interval"));
    }
    Ok(Box::new(Explicit { network, schedule: Vec::new(), monitor_free: 0 }))
}

impl Explicit {
    fn pass(&self, start: i64, sender: u8, entry: usize, link: &mut SimulatedLink) {
        let receiver = self.schedule.get(entry).copied().unwrap_or(self.network.bus.monitor);
        self.network.send(start, Kind::Mat, (sender, receiver.into()), &self.schedule, link);
    }

    fn start_cycle(&mut self, link: &mut SimulatedLink) {
        let network = &self.network;
        let monitor = self.network.bus.monitor;
        self.schedule.clear();
        self.schedule.extend(network.living(0));
        let mut start = self.monitor_free + network.reaction_time(link);
        if link.has_pending_fault() {
            let idle = self.monitor_free - link.now;
            let late = link.gap_beyond(idle + network.intervals(1), network.pace.frame);
            if network.has_fine_clock
                && let Some(gap) = late
                && link.inject(&LATE, Some(monitor.into()), Blame::Node).is_some()
            {
                start = link.now + gap;
            } else if link
                .inject(&SCHEDULE, (network.capacity() > 1).then_some(monitor.into()), Blame::Node)
                .is_some()
            {
                match self.schedule.len() < network.capacity() {
                    true => self.schedule.push(self.schedule[0]),
                    false => self.schedule.truncate(self.schedule.len() - 1),
                }
            }
        }
        self.pass(start, monitor, 0, link);
    }

    /// Returns the entry that the holder passes the token to.
    fn take_turn(&self, entry: usize, link: &mut SimulatedLink) -> usize {
        let network = &self.network;
        let holder = self.schedule[entry];
        let from = link.now;
        let start = from + network.reaction_time(link);
        let node = u32::from(holder);
        let mut next = entry + 1;
        if !link.has_pending_fault() {
            if link.has_optional_traffic() {
                network.send_data(start, node, Flags::default(), link);
            }
        } else if let Some(intruder) = network.offer_intruder(&[holder], link) {
            network.send_data(start, intruder, Flags::default(), link);
        } else if let Some(active) = link.offer(&HOLD, Some(node)) {
            network.send_data(start, node, Flags::default(), link);
            link.expect(&active, HOLD.rule, Blame::Node(node));
            network.send_data(start, node, Flags::default(), link);
        } else if let Some(late) = network.offer_late_start(holder, link) {
            network.send_data(from + late, node, Flags::default(), link);
        } else if link.has_optional_traffic() || Network::wants_damage(link) {
            network.send_data(start, node, Flags::default(), link);
        }
        let after_next = self.schedule.get(entry + 2).unwrap_or(&network.bus.monitor);
        let can_skip = self.schedule.get(entry + 1).is_some_and(|due| due != after_next);
        next += usize::from(link.inject(&PASS, can_skip.then_some(node), Blame::Node).is_some());
        let soon = (link.now - from) + link.vary(0, network.pace.guard() / 10, network.pace.guard() / 5);
        let latest = network.intervals(1).min(network.pace.timeout);
        self.pass(from + if link.exact { latest } else { soon }, holder, next, link);
        next
    }

    /// The monitor waits out its timeout for a silent holder, and hands the token to the next entry.
    fn take_over(&mut self, entry: usize, link: &mut SimulatedLink) {
        let network = &mut self.network;
        let holder = self.schedule[entry];
        if let Some(active) = network.outage(holder)
            && !network.given_up.contains(&holder)
        {
            network.given_up.push(holder);
            link.expect(&active, DEAD.rule, Blame::Node(holder.into()));
        }
        self.monitor_free = link.now + network.pace.timeout;
        if entry + 1 < self.schedule.len() {
            let start = self.monitor_free + self.network.reaction_time(link);
            self.pass(start, self.network.bus.monitor, entry + 1, link);
        }
    }

    fn discover(&mut self, link: &mut SimulatedLink) {
        let monitor = self.network.bus.monitor;
        let network = &mut self.network;
        let mistaken =
            self.schedule.iter().copied().find(|&node| node != monitor && network.outage(node).is_none());
        let fits = network.given_up.len() < network.capacity()
            && network.intervals(network.given_up.len() + 2) <= link.silence;
        let mut sought = network.given_up.clone();
        if fits
            && let Some(node) = mistaken
            && link.inject(&DISCOVERY, Some(monitor.into()), Blame::Node).is_some()
        {
            sought.push(node);
        }
        if sought.is_empty() {
            return;
        }
        if link.injector.round == 1 {
            for active in sought.iter().filter_map(|&node| network.outage(node)) {
                link.expect(&active, ABSENT.rule, Blame::Node(active.target));
            }
        }
        network.send(
            self.monitor_free + network.reaction_time(link),
            Kind::Ndt,
            (monitor, network.everyone()),
            &sought,
            link,
        );
        let from = link.now;
        for (index, &node) in sought.iter().enumerate() {
            if let Some(active) = network.revive(node, link) {
                link.expect(&active, REJOIN.rule, Blame::Node(node.into()));
            }
            if network.outage(node).is_none() {
                let start = from + network.intervals(index) + network.reaction_time(link);
                network.send(start, Kind::Alive, (node, monitor.into()), &[], link);
            }
        }
        self.monitor_free = from + network.intervals(sought.len());
    }
}

impl Model for Explicit {
    fn step(&mut self, link: &mut SimulatedLink) -> Result<(), Error> {
        link.next_round();
        self.start_cycle(link);
        let mut entry = 0;
        while let Some(&holder) = self.schedule.get(entry) {
            self.network.kill(&[&DEAD, &REJOIN], holder, link);
            if self.network.outage(holder).is_some() {
                self.take_over(entry, link);
                entry += 1;
            } else {
                entry = self.take_turn(entry, link);
                self.monitor_free = link.now;
            }
        }
        self.discover(link);
        Ok(())
    }
}
