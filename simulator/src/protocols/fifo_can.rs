//! FIFO CAN's nodes: each counts the arbitrations that its frames lose, so the oldest frame wins.

mod delays;
mod faults;
mod outages;

use std::collections::VecDeque;

use buslint_checker::protocols::fifo_can::{Settings, Stream};
use buslint_checker::{Bus, Quantity};
use buslint_decoder::can::INTERMISSION_BITS;
use buslint_decoder::fifo_can::Identifier;

use super::can::longest_frame_time;
use super::{Entry, Model, ModelResult, settings};
use crate::Error;
use crate::link::SimulatedLink;
use crate::protocols::ExampleSpec;
use delays::Delays;
use outages::Outage;

/// The nodes on a bus whose file names none.
const DEFAULT_NODES: u32 = 8;
const MAX_QUEUE: usize = 1 << 16;
const LARGEST_BURST: usize = 6;
/// The bus has no cycle, so this many frames count as a round.
const FRAMES_IN_ROUND: i64 = 8;
/// Keeps the time between bursts finite at a load of 0.
const LEAST_LOAD: f64 = 0.01;
/// A typical frame's duration as a share of the longest, which has every possible stuff bit.
const TYPICAL_FRAME_SHARE: f64 = 0.85;

pub(super) static ENTRY: Entry = Entry {
    protocol: "fifo-can",
    faults: faults::FAULTS,
    examples: &[ExampleSpec {
        name: "fifo-can",
        bus_file: include_str!("../../buses/fifo-can.toml"),
        frames: 600,
        faults: &["wait:3@200", "slots:5@400"],
        slowed: (250, 2_000),
        slow_faults: &["wait:3", "slots:5", "order:2", "unknown-node:9"],
    }],
    model,
};

#[derive(Clone, Copy)]
struct Sender {
    stream: Stream,
    class: u32,
    /// The most rounds that a frame can lose, and neither miss its deadline nor saturate its counter.
    max_lost_rounds: i64,
}

/// The next frame of a sender with a `period` or a `rate`.
#[derive(Clone, Copy)]
struct Arrival {
    sender: usize,
    due: i64,
    /// It stays here until it has been sent.
    is_queued: bool,
}

impl Sender {
    /// Whether the bus file says when it sends. The others fill the load.
    fn is_paced(&self) -> bool {
        self.stream.period_ns.is_some() || self.stream.mean_pause_ns.is_some()
    }

    /// The time from one frame's delivery to the next one's arrival, if it goes by a `rate`.
    fn pause(&self, link: &mut SimulatedLink) -> Option<i64> {
        if self.stream.period_ns.is_some() {
            return None;
        }
        let mean = self.stream.mean_pause_ns?;
        Some(link.random.exponential(mean).min(link.silence - link.wire.bits_ns(INTERMISSION_BITS.into())))
    }
}

#[derive(Clone, Copy)]
struct Queued {
    /// What arbitration orders waiting frames by: class, the round in which `wait` was 0, and node.
    rank: (u32, i64, u32),
    sender: usize,
    last_round: i64,
}

struct Queue {
    bus: Settings,
    senders: Vec<Sender>,
    /// A sender's index for each frame that it may still queue.
    free_shares: Vec<usize>,
    arrivals: Vec<Arrival>,
    outage: Option<Outage>,
    delays: Delays,
    waiting: VecDeque<Queued>,
    /// Background senders with a frame waiting. Their priority does not rise as they wait.
    background: Vec<usize>,
    has_background: bool,
    round: i64,
    next_burst: i64,
    /// The longest frame with its intermission.
    frame_time: i64,
}

fn model(bus: &Bus, link: &mut SimulatedLink) -> ModelResult {
    let bus: Settings = settings(bus)?;
    let max = bus.layout.max();
    let frame_time = longest_frame_time(link, bus.layout.extended, if link.minimal { 0 } else { 8 });
    let default_nodes = if bus.streams.is_empty() { DEFAULT_NODES.min(max.node) } else { 0 };
    let defaults = (1..=default_nodes).map(Stream::new);
    let lowest_class = max.class.min(1);
    let can_wait = link.next_can_start() <= bus.idle_ns;
    let sender = |(index, stream): (usize, Stream)| {
        let in_time = stream.deadline_ns.map_or(i64::MAX, |deadline| deadline / frame_time - 1);
        let max_lost_rounds = in_time.min(i64::from(max.wait) - 1 - i64::from(stream.offset));
        let max_lost_rounds =
            if stream.staggered { max_lost_rounds.min(bus.stagger_rounds().into()) } else { max_lost_rounds };
        let is_urgent = !stream.background && (index % 3 != 2 || stream.deadline_ns.is_some());
        Sender {
            stream,
            class: stream.class.unwrap_or(if is_urgent { 0 } else { lowest_class }),
            max_lost_rounds: max_lost_rounds.min(if can_wait { i64::MAX } else { 0 }),
        }
    };
    let senders: Vec<_> = bus.visible_streams().into_iter().chain(defaults).enumerate().map(sender).collect();
    let able = || senders.iter().enumerate().filter(|(_, sender)| sender.max_lost_rounds >= 0);
    let most = (MAX_QUEUE / senders.len()).max(1);
    let arrivals: Vec<_> = able()
        .filter(|(_, sender)| sender.is_paced())
        .map(|(index, sender)| Arrival {
            sender: index,
            due: sender.pause(link).unwrap_or(0),
            is_queued: false,
        })
        .collect();
    let free_shares: Vec<_> = able()
        .filter(|(_, sender)| !sender.is_paced())
        .flat_map(|(index, sender)| std::iter::repeat_n(index, most.min(sender.stream.slots as usize)))
        .collect();
    if free_shares.is_empty() && arrivals.is_empty() {
        return Err(Error::unworkable(
            "each stream's `deadline` is shorter than a frame, or its `offset` saturates",
        ));
    }
    Ok(Box::new(Queue {
        has_background: senders.iter().any(|sender| sender.stream.background),
        delays: Delays::new(senders.len(), bus.slots),
        bus,
        senders,
        free_shares,
        arrivals,
        outage: None,
        waiting: VecDeque::new(),
        background: Vec::new(),
        round: 0,
        next_burst: 0,
        frame_time,
    }))
}

impl Queue {
    fn is_empty(&self) -> bool {
        self.waiting.is_empty() && self.background.is_empty()
    }

    /// Queues a frame of some sender that is not paced.
    fn enqueue_frame(&mut self, link: &mut SimulatedLink) -> bool {
        if self.free_shares.is_empty() {
            return false;
        }
        let share = link.random.index(self.free_shares.len());
        self.enqueue(self.free_shares[share]).then(|| self.free_shares.swap_remove(share)).is_some()
    }

    /// Queues the paced frames that are due at `now`.
    fn enqueue_paced(&mut self, now: i64) {
        for position in 0..self.arrivals.len() {
            let Arrival { sender, due, is_queued } = self.arrivals[position];
            if due <= now && !is_queued && self.enqueue(sender) {
                self.arrivals[position].is_queued = true;
                if let Some(period) = self.senders[sender].stream.period_ns {
                    self.arrivals[position].due = now.max(due + period);
                }
            }
        }
    }

    /// Lets a sender whose frame began at `start`, and has just ended, have its next one.
    fn release(&mut self, sender: usize, start: i64, link: &mut SimulatedLink) {
        if !self.senders[sender].is_paced() {
            return self.free_shares.push(sender);
        }
        let Ok(position) = self.arrivals.binary_search_by_key(&sender, |arrival| arrival.sender) else {
            return;
        };
        self.arrivals[position].is_queued = false;
        if let Some(pause) = self.senders[sender].pause(link) {
            let end = link.next_can_start();
            let arrived = std::mem::replace(&mut self.arrivals[position].due, end.saturating_add(pause));
            let left = self.arrivals.iter().filter(|arrival| arrival.due <= end).count();
            self.delays.record(sender, end - start, end - arrived, left);
        }
    }

    /// Queues a sender's frame. It holds back if the queue's N slots are taken, or if a frame would then miss
    /// its deadline or saturate its counter, as on a bus whose design is too tight.
    fn enqueue(&mut self, index: usize) -> bool {
        let Sender { stream, class, max_lost_rounds } = self.senders[index];
        let bound_slack = i64::from(self.has_background && !self.is_empty());
        if stream.background {
            if self.waiting.iter().zip(0..).any(|(frame, ahead)| self.round + ahead + 1 > frame.last_round) {
                return false;
            }
            self.background.push(index);
        } else {
            let rank = (class, self.round - i64::from(stream.offset), stream.node);
            let frame = Queued { rank, sender: index, last_round: self.round + max_lost_rounds };
            let place = self.waiting.partition_point(|other| other.rank <= rank);
            let mut delayed = std::iter::once(&frame).chain(self.waiting.range(place..)).zip(place as i64..);
            if self.waiting.len() >= (self.bus.slots as usize).min(MAX_QUEUE)
                || delayed.any(|(frame, ahead)| self.round + ahead + bound_slack > frame.last_round)
            {
                return false;
            }
            self.waiting.insert(place, frame);
        }
        true
    }

    /// Lets in the frames that are queued by the time of the next arbitration, and returns that time.
    fn enqueue_arrivals(&mut self, link: &mut SimulatedLink) -> i64 {
        let mut start = link.next_can_start();
        if link.load >= 1.0 && !self.free_shares.is_empty() {
            self.enqueue_paced(start);
            while self.enqueue_frame(link) {}
            return start;
        }
        if self.is_empty() {
            self.next_burst = self.next_burst.min(start.max(link.now.saturating_add(link.silence)));
            let due = self.arrivals.iter().map(|arrival| arrival.due);
            start = start.max(
                due.chain((!self.free_shares.is_empty()).then_some(self.next_burst)).min().unwrap_or(start),
            );
        }
        self.enqueue_paced(start);
        while self.next_burst <= start {
            let burst = 1 + link.random.index(LARGEST_BURST);
            let mut queued = 0_usize;
            for _ in 0..burst {
                if self.enqueue_frame(link) {
                    queued += 1;
                }
            }
            let mean = (queued.max(1) as f64 * TYPICAL_FRAME_SHARE * self.frame_time as f64
                / link.load.max(LEAST_LOAD)) as i64;
            self.next_burst = self.next_burst.max(start - self.frame_time) + link.random.between(1, 2 * mean);
        }
        start
    }

    fn identifier(&self, sender: &Sender, wait: i64) -> u32 {
        self.bus.layout.encode(Identifier {
            class: sender.class,
            wait: wait as u32,
            node: sender.stream.node,
        })
    }

    /// Takes the frame with the lowest identifier out of the queue. Returns that and its sender.
    fn arbitrate(&mut self) -> Option<(u32, usize)> {
        let first = self
            .waiting
            .front()
            .map(|frame| self.identifier(&self.senders[frame.sender], self.round - frame.rank.1));
        let ids = self.background.iter().map(|&sender| self.identifier(&self.senders[sender], 0));
        Some(match ids.zip(0..).min().filter(|&(id, _)| first.is_none_or(|first| id < first)) {
            Some((id, place)) => (id, self.background.swap_remove(place)),
            None => (first?, self.waiting.pop_front()?.sender),
        })
    }

    fn send_own(&self, start: i64, id: u32, link: &mut SimulatedLink) {
        link.send_random_can(start, id, self.bus.layout.extended, if link.minimal { 0 } else { 8 });
    }

    fn count_round(&mut self, link: &mut SimulatedLink) {
        self.round += 1;
        if self.round % FRAMES_IN_ROUND == 0 {
            link.next_round();
        }
    }
}

impl Model for Queue {
    fn step(&mut self, link: &mut SimulatedLink) -> Result<(), Error> {
        // A fault is injected only on an empty queue, so that it delays no other frame.
        if self.is_empty() && link.has_pending_fault() {
            self.offer_outage(link);
            if self.inject_fault(link) {
                self.count_round(link);
                return Ok(());
            }
        }
        let is_draining =
            !self.is_empty() && link.injector.is_ready_for(|fault| faults::FAULTS.contains(&fault));
        let start = if is_draining { link.next_can_start() } else { self.enqueue_arrivals(link) };
        if let Some((id, sender)) = self.arbitrate() {
            self.expect_outage(start, link);
            self.send_own(start, id, link);
            self.release(sender, start, link);
            self.count_round(link);
        }
        Ok(())
    }

    fn figures(&self) -> Vec<(String, Quantity)> {
        self.delays.figures()
    }
}
