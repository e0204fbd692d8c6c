//! The virtual mode: the monitor's `st` gives each entry an interval.

use buslint_decoder::token::{Kind, Message, PAYLOAD_LEN};

use super::Settings;
use super::nodes::{Entries, Health, Intervals, Nodes};
use super::rules::{CYCLE, ORDER, REQUEST, SCHEDULE, TIMEOUT};
use crate::ledger::{Details, Fault};
use crate::observer::Context;
use crate::stats::Nearest;
use crate::{Cell, CellState, Elapsed, Panel, Quantity, Subject};

/// What is known of a node since the machine last synchronised.
#[derive(Clone, Copy, Debug, Default)]
struct Talker {
    was_listed: bool,
    has_sent: bool,
    /// The scheduled cycles running in which it was silent.
    silent_cycles: u32,
}

pub(super) struct Scheduled {
    schedules: Vec<Vec<u8>>,
    pub cycle: Option<i64>,
    silent_limit: u32,
    /// The present cycle, and when its `st` started.
    current: Option<(Intervals, i64)>,
    /// How many of the present cycle's entries are periodic.
    periodic: usize,
    /// The places in the hyper-cycle that the next `st` may have; empty while searching.
    places: Vec<usize>,
    tokens_seen: usize,
    talkers: Box<[Talker; 256]>,
    requests: Vec<u8>,
    pub nearest_cycle: Nearest,
}

impl Scheduled {
    pub fn new(settings: &Settings) -> Self {
        Self {
            schedules: settings.schedules.clone(),
            cycle: settings.cycle_ns,
            silent_limit: settings.silent_cycles,
            current: None,
            periodic: 0,
            places: Vec::new(),
            tokens_seen: 0,
            talkers: Box::new([Talker::default(); 256]),
            requests: Vec::new(),
            nearest_cycle: Nearest::default(),
        }
    }

    pub fn lose_step(&mut self) {
        (self.current, self.tokens_seen) = (None, 0);
        self.places.clear();
        self.requests.clear();
        self.talkers.fill(Talker::default());
    }

    pub fn next_token_due(&self) -> Option<i64> {
        Some(self.current?.1 + self.cycle?)
    }

    #[inline]
    pub fn step(&mut self, nodes: &mut Nodes, message: &Message<'_>, cx: &mut Context<'_>) {
        match (message.kind, &mut self.current) {
            (Kind::St, _) if message.source == u32::from(nodes.monitor) => {
                self.start_cycle(nodes, message, cx)
            }
            (_, None) => {}
            (Kind::St, Some(_)) => {
                nodes.report_order(message.source, u8::try_from(message.source).ok().map(|own| (own, 0)), cx)
            }
            (_, Some((intervals, _))) => {
                let Some((sender, is_blamed)) = nodes.judge_in_interval(intervals, message, cx) else {
                    return;
                };
                self.talkers[usize::from(sender)].has_sent = true;
                nodes.revive(sender, is_blamed, cx);
                if message.request && !self.requests.contains(&sender) {
                    self.requests.push(sender);
                }
            }
        }
    }

    fn start_cycle(&mut self, nodes: &mut Nodes, message: &Message<'_>, cx: &mut Context<'_>) {
        let Some(entries) = message.payload.map(Entries::of) else {
            cx.unchecked(super::rules::RULES, "the snap length cut some schedules");
            nodes.cycles.interrupt();
            return self.lose_step();
        };
        cx.synchronised();
        let previous = self.current.replace((Intervals { entries, from: cx.end(), used: 0 }, cx.start()));
        let length =
            nodes.lap([previous.map_or(0, |(intervals, _)| intervals.entries.len()), 0, 0], nodes.frame, cx);
        let mut is_blamed = false;
        if let Some((intervals, _)) = previous {
            is_blamed = self.cycle.is_none() && self.cuts_short(nodes, &intervals, cx);
            self.count_silences(nodes, &intervals, cx);
        }
        entries.iter().for_each(|&address| self.talkers[usize::from(address)].was_listed = true);
        self.tokens_seen = self.tokens_seen.saturating_add(1);

        let periodic = self.find_place(nodes, &entries, is_blamed, cx);
        self.periodic = periodic.unwrap_or(entries.len());
        if let Some((length, cycle)) = length.zip(self.cycle) {
            self.judge_length(nodes, length, cycle, periodic.is_none(), cx);
        }
        if self.tokens_seen == self.schedules.len() {
            for &address in self.schedules.iter().flatten() {
                if !self.talkers[usize::from(address)].was_listed && nodes.health(address) != Health::Dead {
                    nodes.bury_unseen(address, "the monitor left it out of a whole hyper-cycle", cx);
                }
            }
        }
        if periodic.is_some() {
            self.judge_requests(nodes, &entries, cx);
        }
        self.requests.clear();
    }

    /// With no `cycle` to hold it to, the monitor must at least wait for the last interval's end.
    fn cuts_short(&self, nodes: &Nodes, intervals: &Intervals, cx: &mut Context<'_>) -> bool {
        let early = intervals.from + nodes.intervals(intervals.entries.len()) - cx.start();
        if nodes.timing.longer(early, 0) {
            cx.report(Fault::of(&ORDER).node(nodes.monitor.into()), |names| {
                Details::new(format!(
                    "{} started a cycle {} before the last one's end",
                    names.node(nodes.monitor.into()),
                    Elapsed(early)
                ))
            });
        }
        nodes.timing.longer(early, 0)
    }

    fn count_silences(&mut self, nodes: &mut Nodes, intervals: &Intervals, cx: &mut Context<'_>) {
        let Intervals { entries, used, from } = intervals;
        let have_sent = entries
            .iter()
            .enumerate()
            .filter(|(index, _)| used >> index & 1 == 1)
            .map(|(_, &address)| address)
            .collect::<Entries>();
        have_sent.iter().for_each(|&address| self.talkers[usize::from(address)].silent_cycles = 0);
        for (index, &address) in entries.iter().enumerate().filter(|(index, _)| used >> index & 1 == 0) {
            let start = from + nodes.intervals(index);
            if have_sent.contains(&address)
                || entries[..index].contains(&address)
                || nodes.timing.longer(start, cx.start())
            {
                continue;
            }
            let silent = &mut self.talkers[usize::from(address)].silent_cycles;
            *silent = silent.saturating_add(1);
            if *silent >= self.silent_limit
                && std::mem::replace(&mut nodes.get(address).health, Health::Dead) != Health::Dead
            {
                let (subject, silent, frame) = (Subject::Node(address.into()), *silent, nodes.frame);
                cx.report(Fault::of(&TIMEOUT).node(address.into()), |names| {
                    Details::new(format!("{} fell silent", names.of(subject)))
                        .versus(
                            format!("a frame in one of {} scheduled cycles", self.silent_limit),
                            format!("none in {silent}"),
                        )
                        .due(subject, start, start + frame / 2)
                });
            }
        }
    }

    /// Keeps the places in the hyper-cycle that fit this `st`. Returns how many of its entries are
    /// periodic, or `None` if no place fits.
    fn find_place(
        &mut self,
        nodes: &mut Nodes,
        entries: &[u8],
        is_blamed: bool,
        cx: &mut Context<'_>,
    ) -> Option<usize> {
        if self.places.is_empty() {
            self.places.extend(0..self.schedules.len());
        }
        let is_first_hyper_cycle = self.tokens_seen <= self.schedules.len();
        let talker = |address: u8| self.talkers[usize::from(address)];
        let may_be_missing = |address: u8| {
            nodes.health(address) == Health::Dead || (is_first_hyper_cycle && !talker(address).was_listed)
        };
        // The monitor may have begun to count this node's silence before the observer did.
        let was_dying = |address: u8| !talker(address).has_sent && talker(address).silent_cycles > 0;
        let fit = |place: usize, leniently: bool| {
            periodic_part(&self.schedules[place], entries, |address| {
                may_be_missing(address) || (leniently && was_dying(address))
            })
        };
        let due = self.places[0];
        let Some(leniently) = [false, true]
            .into_iter()
            .find(|&leniently| self.places.iter().any(|&place| fit(place, leniently).is_some()))
        else {
            if !is_blamed {
                let expected = match self.places.len() {
                    1 => format!("{:?}, then any extra entries", self.schedules[due]),
                    _ => "one of the hyper-cycle's schedules".into(),
                };
                cx.report(Fault::of(&SCHEDULE).node(nodes.monitor.into()), |names| {
                    Details::new(format!(
                        "{} sent another schedule than the one that is due",
                        names.node(nodes.monitor.into())
                    ))
                    .versus(&expected, format!("{entries:?}"))
                });
            }
            self.places.clear();
            return None;
        };
        self.places.retain(|&place| fit(place, leniently).is_some());
        let periodic = self.places.iter().filter_map(|&place| fit(place, leniently)).min();
        if leniently {
            for &address in self.schedules[self.places[0]]
                .iter()
                .filter(|&&address| was_dying(address) && !entries.contains(&address))
            {
                if nodes.health(address) != Health::Dead {
                    nodes.bury_unseen(address, "it has not sent, and the monitor now leaves it out", cx);
                }
            }
        }
        self.places.iter_mut().for_each(|place| *place = (*place + 1) % self.schedules.len());
        periodic
    }

    fn judge_length(
        &mut self,
        nodes: &Nodes,
        length: i64,
        cycle: i64,
        is_blamed: bool,
        cx: &mut Context<'_>,
    ) {
        let (monitor, off) = (Subject::Node(nodes.monitor.into()), (length - cycle).abs());
        // The cycle is exact, so all the room that there is comes from the tolerance.
        self.nearest_cycle.at_most(off, nodes.timing.tolerance, cx.frame(), monitor);
        if nodes.timing.longer(off, 0) && !is_blamed {
            let due = cx.start() - length + cycle;
            cx.report(Fault::of(&CYCLE).node(nodes.monitor.into()), |names| {
                Details::new(format!(
                    "{} started a cycle {} too {}",
                    names.of(monitor),
                    Elapsed(off),
                    if length > cycle { "late" } else { "early" }
                ))
                .versus(format!("a cycle of {}", Elapsed(cycle)), format!("one of {}", Elapsed(length)))
                .due(monitor, due, due)
            });
        }
    }

    fn judge_requests(&self, nodes: &Nodes, entries: &[u8], cx: &mut Context<'_>) {
        let has_room = entries.len() < PAYLOAD_LEN
            && self.cycle.is_none_or(|cycle| nodes.frame + nodes.intervals(entries.len() + 1) <= cycle);
        for &asker in
            self.requests.iter().filter(|asker| has_room && !entries[self.periodic..].contains(asker))
        {
            cx.report(Fault::of(&REQUEST).node(asker.into()), |names| {
                Details::new(format!(
                    "{} asked for bandwidth and got none, though there was room",
                    names.node(asker.into())
                ))
                .versus("an extra entry for it", format!("the extra entries {:?}", &entries[self.periodic..]))
            });
        }
    }

    pub fn draw(&self, nodes: &Nodes, panel: &mut Panel) {
        let Some((Intervals { entries, used, .. }, _)) = self.current else {
            return panel.fact("holder", Quantity::text("synchronising"));
        };
        let next = 32 - used.leading_zeros() as usize;
        panel.fact(
            "holder",
            entries.get(next).map_or(Quantity::text("the monitor"), |&owner| Quantity::node(owner.into())),
        );
        if let [place] = self.places[..] {
            let count = self.schedules.len();
            panel.fact("schedule", Quantity::text(format!("{} of {count}", (place + count - 1) % count + 1)));
        }
        let cell = |(index, &address): (usize, &u8)| {
            let state = match nodes.health(address) {
                Health::Dead => CellState::Dead,
                _ if index == next => CellState::Active,
                _ if index < next && used >> index & 1 == 0 => CellState::Quiet,
                _ => CellState::Normal,
            };
            Cell::new(format!("{}{address}", if index < self.periodic { "" } else { "+" }), state)
        };
        panel.strip("schedule, + for extra entries", entries.iter().enumerate().map(cell));
        panel.strip("requests", self.requests.iter().map(|asker| Cell::new(asker, CellState::Pending)));
    }
}

/// How many of `entries` are `schedule`, less nodes that may be missing; `None` if they do not start with it.
fn periodic_part(schedule: &[u8], entries: &[u8], may_be_missing: impl Fn(u8) -> bool) -> Option<usize> {
    schedule.iter().try_fold(0, |matched, &address| match entries.get(matched) {
        Some(&entry) if entry == address => Some(matched + 1),
        _ => may_be_missing(address).then_some(matched),
    })
}
