//! The virtual mode: the monitor's `st` gives each entry an interval.

use buslint_decoder::token::{Kind, Message};

use super::extras::Extras;
use super::nodes::{Entries, Health, Intervals, Nodes};
use super::rules::{ABSENT, CYCLE, ORDER, PRIORITY, REQUEST, RULES, SCHEDULE, TIMEOUT, UNKNOWN_NODE};
use super::settings::{SILENT_CYCLES, Settings};
use crate::findings::{Breach, Episode, EpisodeKind, Names, Onset, Wording, says};
use crate::machine::Observer;
use crate::measurements::Nearest;
use crate::outcome::{Cell, CellState, Panel, Quantity, Rule};
use crate::time::Elapsed;

/// What is known of a node since the machine last synchronised.
#[derive(Clone, Copy, Debug, Default)]
struct Talker {
    was_listed: bool,
    has_sent: bool,
    /// It has sent outside its intervals since it was last scheduled.
    has_strayed: bool,
    /// The scheduled cycles running in which it was silent.
    silent_cycles: u32,
}

#[derive(Clone, Default)]
pub(super) struct Scheduled {
    pub(super) schedules: Vec<Vec<u8>>,
    pub cycle: Option<i64>,
    silent_limit: u32,
    /// The present cycle, which began one frame before its intervals.
    current: Option<Intervals>,
    extras: Extras,
    /// The nodes that have put other than periodic traffic into a periodic entry of the present cycle.
    sent_other: Vec<u8>,
    sporadic: Vec<u8>,
    /// The most entries in an `st`.
    capacity: usize,
    /// The places in the hyper-cycle that the next `st` may have; empty while searching.
    places: Vec<usize>,
    tokens_seen: usize,
    /// The frames running that have come with no `st` before them.
    unscheduled_frames: usize,
    /// A bit for each of the present cycle's intervals that had a damaged frame.
    excused: u32,
    /// The sender of the last frame and that frame's number, if it was in none of its intervals.
    stray: Option<(u32, u64)>,
    /// The longest gap before an `st` so far.
    longest_gap: i64,
    talkers: Vec<Talker>,
    requests: Vec<u8>,
    pub nearest_cycle: Nearest,
}

impl Scheduled {
    pub fn new(settings: &Settings) -> Self {
        Self {
            schedules: settings.schedules.clone(),
            cycle: settings.cycle_ns,
            silent_limit: settings.silent_cycles,
            sporadic: settings.sporadic.clone(),
            capacity: settings.layout.capacity(),
            talkers: vec![Talker::default(); 256],
            ..Self::default()
        }
    }

    /// Those that have been silent stay so, unless `is_gap` says that any number of their frames may be missing.
    pub fn lose_step(&mut self, is_gap: bool) {
        self.current = None;
        self.tokens_seen = 0;
        self.unscheduled_frames = 0;
        self.places.clear();
        self.requests.clear();
        for talker in &mut self.talkers {
            *talker =
                Talker { silent_cycles: if is_gap { 0 } else { talker.silent_cycles }, ..Talker::default() };
        }
    }

    /// A damaged frame within an interval is no `st`, and may be its owner's. Returns whether it is within one.
    pub fn tolerates_damage(&mut self, nodes: &Nodes, observer: &Observer) -> bool {
        if nodes.has_fine_clock
            && let Some(intervals) = &self.current
            && let Some(index) = nodes.interval_at(intervals, 0, observer)
        {
            self.excused |= 1 << index;
            return true;
        }
        false
    }

    /// A damaged frame has come after the present cycle, where its next `st` would.
    pub fn end_cycle(&mut self, nodes: &mut Nodes, observer: &mut Observer) {
        if nodes.has_fine_clock
            && let Some(intervals) = self.current
        {
            self.count_silences(nodes, &intervals, observer);
        }
        self.lose_step(false);
    }

    /// When the last `st` started.
    pub fn token_start(&self, nodes: &Nodes) -> Option<i64> {
        Some(self.current.as_ref()?.from - nodes.pace.frame)
    }

    pub fn step(&mut self, nodes: &mut Nodes, message: &Message<'_>, observer: &mut Observer) {
        let stray = self.stray.take();
        if message.kind == Kind::St && message.source == u32::from(nodes.monitor) {
            self.start_cycle(nodes, message, observer);
            if let Some((sender, frame)) = stray {
                self.note_overtaking(sender, frame, observer);
            }
            return;
        }
        let Some(intervals) = &mut self.current else {
            self.unscheduled_frames += 1;
            if let Some(talker) = self.talkers.get_mut(message.source as usize) {
                talker.silent_cycles = 0;
            }
            return;
        };
        if message.kind == Kind::St {
            return observer.blame(&ORDER, |_| says("sent a token that is not its to send"));
        }
        // The time by which the next `st` is over, if it is due at a known time or could have come.
        let next_token_end = intervals.from
            + self.cycle.unwrap_or(nodes.intervals(intervals.entries.len()) + nodes.pace.frame);
        if nodes.has_fine_clock
            && !observer.timing.shorter(observer.start(), next_token_end)
            && is_scheduled(&self.schedules, message.source)
        {
            return self.miss_token(nodes, observer);
        }
        let Some(used) = nodes.judge_in_interval(intervals, message.source, observer) else {
            self.stray = Some((message.source, observer.frame()));
            // It is out of place, but not silent.
            if let Some(talker) = self.talkers.get_mut(message.source as usize) {
                talker.has_strayed = true;
            }
            return;
        };
        if !used.is_repeat {
            self.judge_priority(used.sender, used.entry, message.traffic, observer);
        }
        self.talkers[usize::from(used.sender)].has_sent = true;
        nodes.revive(used.sender, observer);
        if message.request && !self.requests.contains(&used.sender) {
            self.requests.push(used.sender);
        }
    }

    /// A stray `frame` came just before the present `st`. If it belongs to the cycle's first entry, the two have changed
    /// places, and the others count from where the `st` should have been.
    #[cold]
    fn note_overtaking(&self, sender: u32, frame: u64, observer: &mut Observer) {
        if self.current.is_some_and(|intervals| intervals.is_owned_by(0, sender)) {
            let episode = Episode::of_all(EpisodeKind::Misplaced, observer.span(frame, 1));
            observer.episode(episode.reported_as(Breach::of(&ORDER).node(sender)));
        }
    }

    /// A cycle's periodic messages are there at its start, so none of them can have arrived after a lesser one left.
    fn judge_priority(&mut self, sender: u8, entry: usize, traffic: u32, observer: &mut Observer) {
        match (self.extras.has(entry), traffic) {
            (false, 1..) => self.sent_other.push(sender),
            (true, 0) if self.sent_other.contains(&sender) && self.places.len() == 1 => {
                observer.blame(&PRIORITY, |_| {
                    says("sent periodic data in an extra entry, after other data in its periodic one")
                });
            }
            _ => {}
        }
    }

    /// The talkers go on though no `st` came.
    #[cold]
    fn miss_token(&mut self, nodes: &mut Nodes, observer: &mut Observer) {
        let talker = observer.sender();
        let due = self.token_start(nodes).zip(self.cycle).map(|(start, cycle)| start + cycle);
        observer.report(Breach::of(&TIMEOUT).node(nodes.monitor).loss(true), |names| {
            let words = says(format!(
                "sent no st, and {} went on as if it had",
                talker.map(|it| names.of(it)).unwrap_or_default()
            ));
            due.map_or(words.clone(), |due| words.due(due, due))
        });
        observer.lose_synchronisation("the monitor sent no `st`");
        nodes.cycles.interrupt();
        self.lose_step(false);
    }

    /// Whether the first `st` is overdue, by the frames or by the time without one.
    #[cold]
    fn has_waited_for_st(&self, observer: &Observer) -> bool {
        let longest = self.cycle.map(|cycle| cycle.saturating_mul(SILENT_CYCLES.into()));
        let is_overdue =
            longest.is_some_and(|longest| observer.timing.longer(observer.time_alive(), longest));
        // An `st` may have been lost, damaged or cut wherever the count began afresh.
        let has_seen_all = self.unscheduled_frames as u64 == observer.frames();
        self.unscheduled_frames > self.capacity || (is_overdue && has_seen_all)
    }

    fn start_cycle(&mut self, nodes: &mut Nodes, message: &Message<'_>, observer: &mut Observer) {
        let Some(entries) = message.payload.map(Entries::of) else {
            observer.unchecked(RULES, "the snap length cut some schedules");
            observer.lose_synchronisation("the snap length cut the schedules");
            nodes.cycles.interrupt();
            return self.lose_step(true);
        };
        let is_late = !observer.has_synchronised() && self.has_waited_for_st(observer);
        observer.synchronise();
        if is_late && observer.is_declared {
            observer.blame(&ABSENT, |_| {
                says("came late")
                    .versus("an st in each cycle", format!("none in {} frames", self.unscheduled_frames))
            });
        }
        let is_repeat = |last: Intervals| {
            *last.entries == *entries
                && last.used == 0
                && observer
                    .timing
                    .shorter(observer.start(), last.from + nodes.intervals(entries.len().min(1)))
        };
        if self.current.is_some_and(is_repeat) {
            return report_mistimed(&ORDER, observer, |_| says("sent the same st twice running"));
        }
        if observer.gap() > self.longest_gap {
            let usual = std::mem::replace(&mut self.longest_gap, observer.gap()).max(nodes.intervals(1));
            // A monitor that only leaves out cycles keeps its rhythm.
            let has_new_rhythm = self.token_start(nodes).zip(self.cycle).is_some_and(|(last, cycle)| {
                let length = observer.start() - last;
                let off = ((length + cycle / 2).rem_euclid(cycle.max(1)) - cycle / 2).abs();
                observer.gap() > cycle && observer.timing.over(length).longer(off, 0)
            });
            observer.suspect_restart(usual.saturating_mul(2), if has_new_rhythm { 1 } else { 2 });
        }
        let previous = self.current.replace(Intervals { entries, from: observer.end(), used: 0 });
        let length = nodes.lap(
            [previous.map_or(0, |intervals| intervals.entries.len()), 0, 0],
            nodes.pace.frame,
            observer,
        );
        if let Some(intervals) = previous {
            self.judge_length(nodes, &intervals, length, observer);
            self.count_silences(nodes, &intervals, observer);
        }
        self.excused = 0;
        for &address in entries.iter() {
            self.talkers[usize::from(address)].was_listed = true;
        }
        self.tokens_seen = self.tokens_seen.saturating_add(1);

        let extras = self.find_place(nodes, &entries, observer);
        self.extras = extras.unwrap_or_default();
        self.sent_other.clear();
        if self.tokens_seen == self.schedules.len() {
            for &address in self.schedules.iter().flatten() {
                if !self.talkers[usize::from(address)].was_listed && nodes.health(address) != Health::Dead {
                    nodes.bury_unseen(address, "the monitor left it out of a whole hyper-cycle", observer);
                }
            }
        }
        if extras.is_some() {
            self.judge_extras(nodes, &entries, observer);
        }
        self.requests.clear();
    }

    /// With no `cycle` to hold it to, the monitor must at least wait for the last interval's end.
    fn judge_length(
        &mut self,
        nodes: &Nodes,
        last: &Intervals,
        length: Option<i64>,
        observer: &mut Observer,
    ) {
        let timing = observer.timing.over(observer.start() - last.from + nodes.pace.frame);
        let Some((length, cycle)) = length.zip(self.cycle) else {
            let early = last.from + nodes.intervals(last.entries.len()) - observer.start();
            if self.cycle.is_none() && timing.longer(early, 0) {
                report_mistimed(&ORDER, observer, |_| {
                    says(format!("started a cycle {} before the last one's end", Elapsed(early)))
                });
            }
            return;
        };
        // The cycle is exact, so all the room that there is comes from the tolerance.
        let off = (length - cycle).abs();
        let due = observer.start() - length + cycle;
        self.nearest_cycle.at_most(off, timing.tolerance, observer.frame(), observer.sender());
        if timing.longer(off, 0) {
            report_mistimed(&CYCLE, observer, |_| {
                says(format!(
                    "started a cycle {} too {}",
                    Elapsed(off),
                    if length > cycle { "late" } else { "early" }
                ))
                .versus(format!("a cycle of {}", Elapsed(cycle)), format!("one of {}", Elapsed(length)))
                .due(due, due)
            });
        }
    }

    fn count_silences(&mut self, nodes: &mut Nodes, intervals: &Intervals, observer: &mut Observer) {
        let entries = &intervals.entries;
        for (index, &address) in entries.iter().enumerate() {
            let talker = &mut self.talkers[usize::from(address)];
            if intervals.is_used(index) {
                talker.silent_cycles = 0;
                continue;
            }
            let start = intervals.from + nodes.intervals(index);
            let has_sent_later =
                (index..entries.len()).any(|later| entries[later] == address && intervals.is_used(later));
            if has_sent_later
                || entries[..index].contains(&address)
                || self.excused >> index & 1 == 1
                || std::mem::take(&mut talker.has_strayed)
                || observer.timing.longer(start, observer.start())
            {
                continue;
            }
            talker.silent_cycles = talker.silent_cycles.saturating_add(1);
            if talker.silent_cycles >= self.silent_limit && nodes.health(address) != Health::Dead {
                nodes.get(address).health = Health::Dead;
                observer.report(Breach::of(&TIMEOUT).node(address), |_| {
                    says("fell silent")
                        .versus(
                            format!("a frame in one of {} scheduled cycles", self.silent_limit),
                            format!("none in {}", talker.silent_cycles),
                        )
                        .due(start, start + nodes.pace.guard())
                });
            }
        }
    }

    /// Keeps the places in the hyper-cycle that fit this `st`. Returns its extra entries,
    /// or `None` if no place fits.
    fn find_place(&mut self, nodes: &mut Nodes, entries: &[u8], observer: &mut Observer) -> Option<Extras> {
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
            Extras::beside(&self.schedules[place], entries, |address| {
                may_be_missing(address) || (leniently && was_dying(address))
            })
        };
        let due = self.places[0];
        let extras = |leniently| self.places.iter().filter_map(|&it| fit(it, leniently)).reduce(Extras::or);
        let strict = extras(false);
        let leniently = strict.is_none();
        let Some(extras) = strict.or_else(|| extras(true)) else {
            // One wrong schedule comes again in each hyper-cycle.
            let breach =
                Breach::of(&SCHEDULE).node(nodes.monitor).repeats_within(2 * self.schedules.len() as u64);
            observer.report(breach, |_| {
                let expected = match self.places.len() {
                    1 => format!("{:?}, with any extra entries", self.schedules[due]),
                    _ => "one of the hyper-cycle's schedules".into(),
                };
                says("sent another schedule than the one that is due")
                    .versus(expected, format!("{entries:?}"))
            });
            self.places.clear();
            return None;
        };
        if self.places.len() > 1 {
            self.places.retain(|&place| fit(place, leniently).is_some());
        }
        if leniently {
            for &address in &self.schedules[self.places[0]] {
                if was_dying(address) && !entries.contains(&address) && nodes.health(address) != Health::Dead
                {
                    nodes.bury_unseen(
                        address,
                        "it has not sent, and the monitor now leaves it out",
                        observer,
                    );
                }
            }
        }
        for place in &mut self.places {
            *place = (*place + 1) % self.schedules.len();
        }
        Some(extras)
    }

    fn judge_extras(&self, nodes: &Nodes, entries: &[u8], observer: &mut Observer) {
        let extras = self.extras.of(entries);
        let is_listed = |node: u8| {
            node == nodes.monitor
                || is_scheduled(&self.schedules, node.into())
                || self.sporadic.contains(&node)
        };
        for &stranger in extras.iter().filter(|&&node| !is_listed(node)) {
            observer.report(Breach::of(&UNKNOWN_NODE).node(stranger).lasting(), |_| {
                says("is given an interval, but is in neither `schedules` nor `sporadic`")
            });
        }
        let has_room = entries.len() < self.capacity
            && self.cycle.is_none_or(|cycle| nodes.pace.frame + nodes.intervals(entries.len() + 1) <= cycle);
        for &asker in self.requests.iter().filter(|asker| has_room && !extras.contains(asker)) {
            let onset = Onset::between("asked for bandwidth and got none", observer.time(), observer.time());
            observer.report(Breach::of(&REQUEST).node(asker).began(onset), |_| {
                says("asked for bandwidth and got none, though there was room")
                    .versus("an extra entry for it", format!("the extra entries {:?}", &*extras))
            });
        }
    }

    pub fn draw(&self, nodes: &Nodes, panel: &mut Panel) {
        let Some(intervals) = self.current else {
            return panel.fact("holder", Quantity::text("synchronising"));
        };
        let entries = intervals.entries;
        let next = intervals.next();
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
                _ if index < next && !intervals.is_used(index) => CellState::Quiet,
                _ => CellState::Normal,
            };
            Cell::new(format!("{}{address}", if self.extras.has(index) { "+" } else { "" }), state)
        };
        panel.strip("schedule, + for extra entries", entries.iter().enumerate().map(cell));
        panel.strip("requests", self.requests.iter().map(|asker| Cell::new(asker, CellState::Pending)));
    }
}

fn is_scheduled(schedules: &[Vec<u8>], source: u32) -> bool {
    schedules.iter().flatten().any(|&address| u32::from(address) == source)
}

/// The present `st` is out of its time. Talkers may count from where it should have been.
fn report_mistimed(rule: &'static Rule, observer: &mut Observer, describe: impl Fn(&Names) -> Wording) {
    let breach = Breach::of(rule).about(observer.sender());
    observer.report(breach, describe);
    let span = observer.span(observer.frame(), 1);
    observer.episode(Episode::of_all(EpisodeKind::Misplaced, span).reported_as(breach));
}
