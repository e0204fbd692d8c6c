//! FIFO CAN's faults, each a short run of frames that ends with the one that proves it.

use buslint_checker::protocols::fifo_can::Stream;
use buslint_decoder::CanFrame;
use buslint_decoder::can::INTERMISSION_BITS;

use super::outages::DEAD;
use super::{MAX_QUEUE, Queue, Sender};
use crate::Fault;
use crate::fault::{ERROR_FRAME, ERROR_STORM, NO_TARGET};
use crate::link::{Blame, SimulatedLink};
use crate::protocols::can::{Storm, stuff_error};
use crate::protocols::unused_nodes;

static UNKNOWN_NODE: Fault =
    Fault::new("unknown-node", "fifo-can.unknown-node", "a node with no stream sends")
        .needs("streams, and a node number that has none");
static CLASS: Fault = Fault::new("class", "fifo-can.class", "a node sends in a class that is not its own")
    .needs("a node whose streams each have a `class`, and a class that is left over");
static BACKGROUND: Fault =
    Fault::new("background", "fifo-can.background", "a background stream counts its wait")
        .needs("a background stream");
static BOUND: Fault =
    Fault::new("bound", "fifo-can.bound", "foreign frames hold a node up for longer than the queue allows")
        .needs("a `wait` field that counts beyond `slots`, within a stream's deadline");
static WAIT: Fault = Fault::new("wait", "fifo-can.wait", "a node sends with a stale counter on an idle bus")
    .needs("two `slots`, and a `tolerance` under `idle`");
static SLOTS: Fault = Fault::new("slots", "fifo-can.slots", "a node queues one frame more than its share")
    .needs("a queue that is longer than the share");
static ORDER: Fault =
    Fault::new("order", "fifo-can.order", "a node is overtaken by a frame that it should beat")
        .needs("a second stream that it can beat");
static DEADLINE: Fault =
    Fault::new("deadline", "fifo-can.deadline", "foreign frames hold a node up past its deadline")
        .needs("a `deadline` that can pass within the bound");
static SATURATED: Fault =
    Fault::new("saturated", "fifo-can.saturated", "foreign frames hold a node up until its counter is full")
        .needs("a stream whose counter can fill within its bound and deadline");

pub(super) static FAULTS: &[&Fault] = &[
    &UNKNOWN_NODE,
    &CLASS,
    &BACKGROUND,
    &BOUND,
    &WAIT,
    &SLOTS,
    &ORDER,
    &DEADLINE,
    &SATURATED,
    &DEAD,
    &ERROR_FRAME,
    &ERROR_STORM,
];

/// What comes before the frame that proves a fault, all back to back.
#[derive(Clone, Copy)]
enum PrecedingFrames {
    None,
    /// The same sender's frames, queued with it.
    Own,
    /// Another sender's frames, each queued as the last was sent.
    Rival(Sender),
    /// Frames of the other identifier width that win every round, with so many bytes.
    Foreign(usize),
}

/// The frames that come first, and the rounds that the faulty frame says it has lost.
type FaultPlan = (PrecedingFrames, i64);

impl Queue {
    fn foreign_frame(&self, length: usize) -> CanFrame<'static> {
        CanFrame::new(0, !self.bus.layout.extended, &[0x55; 64][..length])
    }

    fn most_lost(&self) -> i64 {
        let offset = self.senders.iter().map(|sender| sender.stream.offset).max().unwrap_or(0);
        i64::from(self.bus.slots) - 1 + i64::from(offset) + i64::from(self.has_background)
    }

    fn plan_fault(
        &self,
        fault: &Fault,
        sender: &Sender,
        (most_lost, longest_hold): (i64, i64),
        link: &SimulatedLink,
    ) -> Option<FaultPlan> {
        let Sender { stream, class, max_lost_rounds } = *sender;
        let countable = i64::from(self.bus.layout.max().wait - stream.offset);
        let allowed = countable.min(MAX_QUEUE as i64).min(if class == 0 { most_lost } else { i64::MAX });
        let foreign_frame_time = |length| {
            link.wire.can_ns(&self.foreign_frame(length)) + link.wire.bits_ns(INTERMISSION_BITS.into())
        };
        // Foreign frames that make the frame lose so many arbitrations. `None` if it would then miss its deadline
        // too, or if other nodes would seem dead.
        let held_up = |lost: i64| {
            let delivery = lost.saturating_mul(foreign_frame_time(0)).saturating_add(self.frame_time);
            let is_in_time =
                stream.deadline_ns.is_none_or(|deadline| delivery <= deadline) && delivery <= longest_hold;
            is_in_time.then_some((PrecedingFrames::Foreign(0), lost))
        };
        let can_wait = link.next_can_start() - link.now <= self.bus.idle_ns;
        if stream.background {
            return if fault == &BACKGROUND && can_wait { held_up(1) } else { None };
        }
        let plan = if fault == &WAIT {
            link.can_measure(2 * self.bus.idle_ns).then_some((PrecedingFrames::None, 1))
        } else if !can_wait {
            None
        } else if fault == &BOUND && class == 0 && most_lost < countable.min(MAX_QUEUE as i64) {
            return held_up(most_lost + 1);
        } else if fault == &SLOTS && i64::from(stream.slots) <= max_lost_rounds + 1 {
            Some((PrecedingFrames::Own, stream.slots.into()))
        } else if fault == &ORDER {
            (1..=2).find_map(|lost| {
                let own = self.identifier(sender, i64::from(stream.offset) + lost - 1);
                let is_beaten = |rival: &&Sender| {
                    rival.stream.node != stream.node
                        && rival.max_lost_rounds >= 0
                        && own < self.identifier(rival, rival.stream.offset.into())
                };
                Some((PrecedingFrames::Rival(*self.senders.iter().find(is_beaten)?), lost))
            })
        } else if fault == &DEADLINE {
            let late =
                stream.deadline_ns.filter(|&deadline| link.can_measure(deadline))? + 2 * link.tolerance;
            let plans = [8, 64].map(|length| {
                (PrecedingFrames::Foreign(length), late / foreign_frame_time(length).max(1) + 1)
            });
            plans.into_iter().find(|&(_, lost)| lost <= allowed)
        } else if fault == &SATURATED {
            held_up(countable)
        } else {
            None
        };
        plan.filter(|&(_, lost)| lost <= allowed)
    }

    fn inject_wrong_class(&self, start: i64, link: &mut SimulatedLink) -> bool {
        let streams_of = |node: u32| self.senders.iter().filter(move |sender| sender.stream.node == node);
        let in_wrong_class = |node: u32| {
            let is_foreign =
                |class: &u32| streams_of(node).all(|own| own.stream.class.is_some_and(|it| it != *class));
            let class = (0..=self.bus.layout.max().class.min(self.senders.len() as u32)).find(is_foreign)?;
            Some(Sender { class, ..*streams_of(node).next()? })
        };
        let nodes = self.senders.iter().map(|sender| sender.stream.node);
        let Some(active) = link.offer(&CLASS, nodes.filter(|&node| in_wrong_class(node).is_some())) else {
            return false;
        };
        let Some(sender) = in_wrong_class(active.target) else { return false };
        let id = self.identifier(&sender, sender.stream.offset.into());
        link.expect(&active, CLASS.rule, Blame::NodeAndId(active.target, id));
        self.send_own(start, id, link);
        true
    }

    /// Sends the frames of a pending fault. Returns whether there was one.
    pub(super) fn inject_fault(&self, link: &mut SimulatedLink) -> bool {
        if link.inject_without_blame(&ERROR_FRAME, Some(NO_TARGET)) {
            link.send_can(0, &stuff_error());
            return true;
        }
        let mut storm = Storm::offer(link);
        if storm.is_some() {
            while let Some(rest) = storm {
                storm = rest.count_error(link);
                link.send_can(0, &stuff_error());
            }
            return true;
        }
        let Some(idle) = link.gap_beyond(self.bus.idle_ns, self.frame_time) else { return false };
        let has_stream =
            |node| self.bus.streams.is_empty() || self.bus.streams.iter().any(|stream| stream.node == node);
        if let Some(active) = link.offer(&UNKNOWN_NODE, unused_nodes(self.bus.layout.max().node, has_stream))
        {
            let unknown_sender = Sender { stream: Stream::new(active.target), class: 0, max_lost_rounds: 0 };
            let id = self.identifier(&unknown_sender, 0);
            link.expect(&active, UNKNOWN_NODE.rule, Blame::NodeAndId(active.target, id));
            self.send_own(link.now + idle, id, link);
            return true;
        }
        if self.inject_wrong_class(link.now + idle, link) {
            return true;
        }
        for &fault in FAULTS {
            if !link.injector.is_ready_for(|wanted| wanted == fault) {
                continue;
            }
            let patience =
                self.senders.iter().filter_map(|sender| self.bus.patience_ns(&sender.stream)).min();
            let limits = (self.most_lost(), patience.map_or(i64::MAX, |patience| patience / 2));
            let plans: Vec<_> = (self.senders.iter())
                .filter_map(|sender| Some((sender, self.plan_fault(fault, sender, limits, link)?)))
                .collect();
            let Some(active) = link.offer(fault, plans.iter().map(|(sender, _)| sender.stream.node)) else {
                continue;
            };
            let Some(&(sender, (preceding, lost))) =
                plans.iter().find(|(sender, _)| sender.stream.node == active.target)
            else {
                continue;
            };
            let start = link.now + idle;
            let offset = i64::from(sender.stream.offset);
            for round in 0..lost {
                match preceding {
                    PrecedingFrames::None => break,
                    PrecedingFrames::Own => {
                        self.send_own(start, self.identifier(sender, offset + round), link)
                    }
                    PrecedingFrames::Rival(rival) => {
                        self.send_own(start, self.identifier(&rival, rival.stream.offset.into()), link)
                    }
                    PrecedingFrames::Foreign(length) => link.send_can(start, &self.foreign_frame(length)),
                }
            }
            let id = self.identifier(sender, offset + lost);
            link.expect(&active, fault.rule, Blame::NodeAndId(active.target, id));
            self.send_own(start, id, link);
            return true;
        }
        false
    }
}
