//! The virtual mode: the monitor broadcasts each cycle's schedule, and grants requests where there is room.

use buslint_checker::Elapsed;
use buslint_decoder::token::Kind;

use super::{ABSENT, CYCLE, DEAD, Flags, Network, PRIORITY, REJOIN, REQUEST, SCHEDULE, STRANGER};
use crate::Error;
use crate::injector::ActiveFault;
use crate::link::{Blame, SimulatedLink};
use crate::protocols::{Model, ModelResult};

/// The share of frames that ask for bandwidth at full load.
const REQUEST_SHARE: f64 = 0.2;

struct Scheduled {
    network: Network,
    /// The most entries that fit in a cycle.
    max_entries: usize,
    cycles: usize,
    next_start: i64,
    entries: Vec<u8>,
    requests: Vec<u8>,
    /// For each node, the consecutive cycles in which it was scheduled and silent.
    silences: Box<[u32; 256]>,
    /// A request that the next schedule will not grant.
    ignored: Option<ActiveFault>,
    /// An outage that ends with the node's next frame.
    returning: Option<ActiveFault>,
    /// A node that keeps its periodic data for the last entry of this cycle.
    inverted: Option<ActiveFault>,
}

pub(super) fn model(network: Network, link: &SimulatedLink) -> ModelResult {
    let cycle = network.bus.cycle_ns;
    let fits =
        |&entries: &usize| cycle.is_none_or(|cycle| network.pace.frame + network.intervals(entries) <= cycle);
    let lengths = || network.bus.schedules.iter().map(Vec::len);
    if let Some(entries) = lengths().find(|entries| !fits(entries)) {
        let needed = Elapsed(network.pace.frame + network.intervals(entries));
        return Err(Error::unworkable(format!("a schedule takes {needed}, which is longer than `cycle`")));
    }
    let longest_gap = cycle.map_or(0, |cycle| cycle - network.intervals(lengths().min().unwrap_or(0)));
    if longest_gap.max(network.intervals(1)) > link.silence {
        return Err(Error::unworkable("`silence` is shorter than the pause in a cycle"));
    }
    Ok(Box::new(Scheduled {
        max_entries: (0..=network.capacity()).take_while(fits).last().unwrap_or(0),
        network,
        cycles: 0,
        next_start: 0,
        entries: Vec::new(),
        requests: Vec::new(),
        silences: Box::new([0; 256]),
        ignored: None,
        returning: None,
        inverted: None,
    }))
}

impl Scheduled {
    /// The monitor gives up the nodes that have been silent for too long, and tries one again.
    fn review_health(&mut self, link: &mut SimulatedLink) {
        let network = &mut self.network;
        for (index, &node) in self.entries.iter().enumerate() {
            if self.entries[..index].contains(&node) {
                continue;
            }
            let Some(active) = network.outage(node) else {
                continue;
            };
            let silent = &mut self.silences[usize::from(node)];
            *silent += 1;
            if *silent == network.bus.silent_cycles {
                *silent = 0;
                network.given_up.push(node);
                link.expect(&active, DEAD.rule, Blame::Node(node.into()));
            }
        }
        for node in network.given_up.clone() {
            let is_first_hyper_cycle_over = self.cycles + 1 == network.bus.schedules.len();
            if let Some(active) =
                network.outage(node).filter(|active| active.fault == &ABSENT && is_first_hyper_cycle_over)
            {
                link.expect(&active, ABSENT.rule, Blame::Node(node.into()));
            }
            let is_scheduled =
                network.bus.schedules[self.cycles % network.bus.schedules.len()].contains(&node);
            if is_scheduled && self.returning.is_none() {
                self.returning = network.revive(node, link);
                if self.returning.is_some() {
                    link.injector.restart_settling();
                }
            }
        }
    }

    fn plan(&mut self, link: &mut SimulatedLink) {
        let network = &self.network;
        let monitor = u32::from(self.network.bus.monitor);
        self.entries.clear();
        self.entries.extend(network.living(self.cycles % network.bus.schedules.len()));
        let periodic = self.entries.len();
        self.entries.extend(self.requests.drain(..).take(self.max_entries.saturating_sub(periodic)));
        if let Some(active) = self.ignored.take() {
            link.expect(&active, REQUEST.rule, Blame::Node(active.target));
        }
        if !link.has_pending_fault() {
            return;
        }
        let late = network.bus.cycle_ns.filter(|&cycle| link.can_measure(cycle / 4));
        let late = late.and_then(|_| link.gap_beyond(self.next_start - link.now, network.pace.frame));
        if let Some(gap) = late
            && link.inject(&CYCLE, Some(monitor), Blame::Node).is_some()
        {
            self.next_start = link.now + gap;
        }
        let could_be_due = |wrong: &[u8]| {
            let starts_with = |schedule| {
                network.living(schedule).enumerate().all(|(at, node)| wrong.get(at) == Some(&node))
            };
            (0..network.bus.schedules.len()).any(starts_with)
        };
        let shortened = self.entries.get(1..periodic).into_iter();
        if link
            .inject(&SCHEDULE, shortened.filter(|wrong| !could_be_due(wrong)).map(|_| monitor), Blame::Node)
            .is_some()
        {
            self.entries.truncate(periodic);
            self.entries.remove(0);
        }
        self.offer_extra_entry(periodic, link);
    }

    /// Offers the faults that add an entry to the `periodic` ones and the requests.
    fn offer_extra_entry(&mut self, periodic: usize, link: &mut SimulatedLink) {
        let network = &self.network;
        let entries = &self.entries;
        if !(periodic..self.max_entries).contains(&entries.len()) {
            return;
        }
        // The checker can tell the extra entries only if the list contains just one of the schedules.
        let is_within = |&schedule: &usize| network.living(schedule).all(|node| entries.contains(&node));
        let is_visible = (0..network.bus.schedules.len()).filter(is_within).count() == 1
            && network.bus.layout.traffic.is_present()
            && network.has_fine_clock;
        let (scheduled, extra) = entries.split_at(periodic);
        let senders =
            scheduled.iter().filter(|&&node| !extra.contains(&node) && network.outage(node).is_none());
        // Where no `length` says otherwise, a list ends at the address 0.
        let stranger = link.inject(&STRANGER, network.strangers().filter(|&node| node != 0), Blame::Node);
        self.inverted = link.offer_if(is_visible, &PRIORITY, senders.map(|&node| node.into()));
        self.entries.extend(stranger.or(self.inverted.map(|active| active.target)).map(|node| node as u8));
    }

    fn offer_for_cycle(&mut self, link: &mut SimulatedLink) {
        for &node in &self.entries {
            self.network.kill(&[&DEAD, &REJOIN], node, link);
        }
        let network = &self.network;
        let has_room =
            network.bus.schedules[self.cycles % network.bus.schedules.len()].len() < self.max_entries;
        let askers = self.entries.iter().filter(|&&node| {
            has_room && network.bus.layout.request.is_present() && network.outage(node).is_none()
        });
        self.ignored = link.offer(&REQUEST, askers.map(|&node| node.into()));
    }

    /// `spare` is the time between the last interval's end and the next cycle.
    fn use_interval(&mut self, index: usize, from: i64, spare: i64, link: &mut SimulatedLink) {
        let network = &self.network;
        let node = self.entries[index];
        let mut delay = network.reaction_time(link);
        if let Some(active) = self.returning.take_if(|active| active.target == u32::from(node)) {
            link.expect(&active, REJOIN.rule, Blame::Node(node.into()));
        } else if link.has_pending_fault() {
            // With no time to spare, an intruder can only take another's place.
            let may_be_displaced =
                spare < network.intervals(1) && network.bus.silent_cycles > 1 && network.has_fine_clock;
            if let Some(intruder) = may_be_displaced.then(|| network.offer_intruder(&[node], link)).flatten()
            {
                return network.send_data(from + delay, intruder, Flags::default(), link);
            }
            if index + 1 < self.entries.len() || spare >= network.pace.frame / 2 {
                delay = network.offer_late_start(node, link).unwrap_or(delay);
            }
        }
        let asks = match self.ignored {
            Some(active) => active.target == u32::from(node),
            None => !link.exact && link.random.chance(link.load * REQUEST_SHARE),
        };
        let request = asks && network.talkers.binary_search(&node).is_ok();
        if request && self.ignored.is_none() && !self.requests.contains(&node) {
            self.requests.push(node);
        }
        if index + 1 == self.entries.len()
            && let Some(active) = self.inverted.take()
        {
            link.expect(&active, PRIORITY.rule, Blame::Node(active.target));
        }
        let is_sporadic = self.inverted.is_some_and(|active| active.target == u32::from(node));
        network.send_data(from + delay, node.into(), Flags { request, is_sporadic }, link);
    }
}

impl Model for Scheduled {
    fn step(&mut self, link: &mut SimulatedLink) -> Result<(), Error> {
        if self.cycles.is_multiple_of(self.network.bus.schedules.len()) {
            link.next_round();
        }
        self.review_health(link);
        self.plan(link);
        let network = &self.network;
        let start = self.next_start;
        network.send(start, Kind::St, (network.bus.monitor, network.everyone()), &self.entries, link);
        let from = link.now;
        let cycle = network.bus.cycle_ns;
        let end = from + network.intervals(self.entries.len());
        let spare = cycle.map_or(i64::MAX, |cycle| start + cycle - end);
        self.cycles += 1;
        if link.has_pending_fault() {
            self.offer_for_cycle(link);
        }
        for index in 0..self.entries.len() {
            if self.network.outage(self.entries[index]).is_none() {
                self.use_interval(index, from + self.network.intervals(index), spare, link);
            }
        }
        let network = &self.network;
        let has_time = link.has_pending_fault() && spare >= network.intervals(1) && network.has_fine_clock;
        if let Some(intruder) = has_time.then(|| network.offer_intruder(&[], link)).flatten() {
            network.send_data(
                end + (network.pace.guard() / 2).min(network.pace.frame / 4),
                intruder,
                Flags::default(),
                link,
            );
        }
        self.next_start =
            cycle.map_or_else(|| end.max(link.now) + network.reaction_time(link), |cycle| start + cycle);
        Ok(())
    }
}
