//! NOP's nodes: each sends when it has heard its predecessor, or has waited for it in vain.

mod clocks;

use buslint_checker::Bus;
use buslint_checker::protocols::nop::{Repeat, Settings};
use buslint_decoder::carrier::ethernet_bits;
use buslint_decoder::nop::{Kind, Message};
use buslint_decoder::{Carrier, LinkType};

use super::{Entry, Model, ModelResult, settings, unused_nodes};
use crate::fault::{FCS, FOR_EVER};
use crate::injector::ActiveFault;
use crate::link::{Blame, SimulatedLink};
use crate::protocols::ExampleSpec;
use crate::{Error, Fault};
use clocks::{Clocks, DRIFT};

const INTERFRAME_BITS: u64 = 96;
const UART_BITS: u64 = 10;
const ETHERNET_HEADER_LEN: usize = 14;
/// IPv6 and UDP.
const UDP_HEADERS_LEN: usize = 48;
const MTU: usize = 1500;
const LONGEST_MESSAGE: usize = 32;

const NEEDS_SURVIVOR: &str = "two nodes, and a `tolerance` under half the `timeout`";
const NEEDS_TIME_FOR_FRAME: &str = "two nodes, and a `timeout` that a whole frame fits in";
/// The frames that a babbler sends after the one that proves it, which must raise no further finding.
const BABBLE_OVERSHOOT: u32 = 3;
static DEAD: Fault =
    Fault::new("dead", "nop.timeout", "a node dies; the next takes over, and all confirm it")
        .needs(NEEDS_SURVIVOR)
        .lasting(FOR_EVER);
static REJOIN: Fault = Fault::new("rejoin", "nop.rejoin", "a node dies, and is back after 5 rounds")
    .needs(NEEDS_SURVIVOR)
    .lasting(5);
static LATE: Fault = Fault::new("late", "nop.timeout", "a node sends after the timeout, and stays alive");
static LATE_TIMEOUT: Fault =
    Fault::new("late-timeout", "nop.late-timeout", "a node dies, and the next is slow to take over")
        .needs(NEEDS_SURVIVOR)
        .lasting(FOR_EVER);
static SUSPEND: Fault = Fault::new("suspend", "nop.suspend", "a node dies, and another does not confirm it")
    .needs(NEEDS_SURVIVOR)
    .lasting(FOR_EVER);
static ABSENT: Fault =
    Fault::new("absent", "nop.absent", "a node died before the capture").needs("two nodes").since_start();
static EARLY_TIMEOUT: Fault =
    Fault::new("early-timeout", "nop.early-timeout", "a node calls the due one silent too soon")
        .needs(NEEDS_TIME_FOR_FRAME);
static ORDER: Fault =
    Fault::new("order", "nop.order", "a node sends an extra frame out of turn").needs(NEEDS_TIME_FOR_FRAME);
static SWAP: Fault = Fault::new("swap", "nop.order", "a node sends just before its predecessor")
    .needs("three nodes, and a `timeout` that a whole frame fits in");
static BABBLE: Fault =
    Fault::new("babble", "nop.babble", "a node keeps sending out of turn").needs(NEEDS_TIME_FOR_FRAME);
static SHUTDOWN: Fault = Fault::new("shutdown", "nop.shutdown", "a node babbles, and the others send on")
    .needs("`babble_shutdown`, two nodes, and a `timeout` that a whole frame fits in");
static UNKNOWN_NODE: Fault = Fault::new("unknown-node", "nop.unknown-node", "a node outside the order sends")
    .needs("a `timeout` that a whole frame fits in");
static MALFORMED: Fault = Fault::new("malformed", "nop.malformed", "a frame has an unknown type");
static REPEAT: Fault =
    Fault::new("repeat", "nop.repeat", "a node repeats the wrong message").needs("the key `repeat`");

pub(super) static ENTRY: Entry = Entry {
    protocol: "nop",
    faults: &[
        &DEAD,
        &REJOIN,
        &LATE,
        &LATE_TIMEOUT,
        &SUSPEND,
        &ABSENT,
        &EARLY_TIMEOUT,
        &ORDER,
        &SWAP,
        &BABBLE,
        &SHUTDOWN,
        &UNKNOWN_NODE,
        &MALFORMED,
        &REPEAT,
        &DRIFT,
        &FCS,
    ],
    examples: &[ExampleSpec {
        name: "nop",
        bus_file: include_str!("../../buses/nop.toml"),
        frames: 300,
        faults: &["swap:3@100", "dead:4@200"],
        slowed: (400, 1_000_000),
        slow_faults: &["swap:3", "rejoin:4+20", "late:2", "unknown-node:9", "repeat:5"],
    }],
    model,
};

#[derive(Clone, Default)]
struct Node {
    outage: Option<ActiveFault>,
    /// It is dead, and no frame has passed it over yet.
    is_unnoticed: bool,
    message: Vec<u8>,
}

struct Ring {
    bus: Settings,
    nodes: Vec<Node>,
    living: usize,
    /// The place of the last frame in turn.
    turn: usize,
    interframe: i64,
    longest_message: usize,
    /// Whether an extra frame between two others keeps within the timeout.
    has_room: bool,
    /// How many nodes have yet to send a timeout frame, and the node that it names.
    suspension: (usize, u32),
    /// Set if the last of those nodes will send a normal frame instead.
    unconfirmed: Option<ActiveFault>,
    /// A babbler, and how many frames it has sent out of turn.
    babbler: Option<(ActiveFault, u32)>,
    /// A babbler that should have shut the network down, and how many rounds have begun since.
    shutdown: Option<(ActiveFault, u32)>,
    clocks: Clocks,
    message: Vec<u8>,
    last_message: Vec<u8>,
    body: Vec<u8>,
    frame: Vec<u8>,
}

fn model(bus: &Bus, link: &mut SimulatedLink) -> ModelResult {
    let bus: Settings = settings(bus)?;
    let interframe = link.wire.bits_ns(INTERFRAME_BITS).min(bus.timeout_ns).min(link.silence);
    let overhead = bus.layout.header
        + bus.layout.trailer_len()
        + if let Carrier::Udp(_) = bus.layout.carrier { UDP_HEADERS_LEN } else { 0 };
    let extra_frame = link.wire.bits_ns(bits(&bus.layout.carrier, ETHERNET_HEADER_LEN + overhead, overhead));
    let mut ring = Ring {
        nodes: vec![Node::default(); bus.order.len()],
        living: bus.order.len(),
        turn: bus.order.len() - 1,
        interframe,
        longest_message: if link.minimal { 0 } else { LONGEST_MESSAGE.min(MTU.saturating_sub(overhead) / 2) },
        has_room: 2 * interframe + extra_frame + link.tolerance < bus.timeout_ns,
        suspension: (0, 0),
        unconfirmed: None,
        babbler: None,
        shutdown: None,
        clocks: Clocks::default(),
        message: Vec::new(),
        last_message: Vec::new(),
        body: Vec::new(),
        frame: Vec::new(),
        bus,
    };
    for place in (0..ring.nodes.len()).rev() {
        if let Some(active) = link.offer(&ABSENT, (ring.living > 1).then_some(ring.bus.order[place])) {
            ring.nodes[place] = Node { outage: Some(active), is_unnoticed: true, message: Vec::new() };
            ring.living -= 1;
        }
    }
    Ok(Box::new(ring))
}

/// The bits of a frame, whose record is `record_len` long if it is an Ethernet frame.
fn bits(carrier: &Carrier, record_len: usize, frame_len: usize) -> u64 {
    if carrier.link_type() == LinkType::ETHERNET {
        ethernet_bits(record_len)
    } else {
        frame_len as u64 * UART_BITS
    }
}

impl Ring {
    fn next(&self, place: usize) -> usize {
        if place + 1 == self.nodes.len() { 0 } else { place + 1 }
    }

    /// Moves the turn to the next node that sends. Returns the deaths on the way, and how many they are.
    fn pass_turn(&mut self, link: &mut SimulatedLink) -> Option<(ActiveFault, i64)> {
        let mut deaths: Option<(ActiveFault, i64)> = None;
        loop {
            self.turn = self.next(self.turn);
            if self.turn == 0 {
                link.next_round();
            }
            let number = self.bus.order[self.turn];
            let node = &mut self.nodes[self.turn];
            match node.outage {
                Some(active) if node.is_unnoticed && link.frames() > 0 => {
                    node.is_unnoticed = false;
                    link.expect(&active, ABSENT.rule, Blame::Node(number));
                }
                Some(active) if active.fault != &ABSENT && deaths.is_none() && link.is_over(&active) => {
                    node.outage = None;
                    self.living += 1;
                    link.expect(&active, REJOIN.rule, Blame::Node(number));
                    return None;
                }
                Some(_) => {}
                None => {
                    let count = deaths.map_or(0, |(_, count)| count) + 1;
                    let Some(active) = self.offer_death(count, link) else { return deaths };
                    self.nodes[self.turn].outage = Some(active);
                    self.living -= 1;
                    link.expect(&active, DEAD.rule, Blame::Node(number));
                    deaths = Some((deaths.map_or(active, |(first, _)| first), count));
                }
            }
        }
    }

    #[inline]
    fn offer_death(&self, count: i64, link: &mut SimulatedLink) -> Option<ActiveFault> {
        if !link.has_pending_fault() {
            return None;
        }
        let number = self.bus.order[self.turn];
        let timeout = self.bus.timeout_ns;
        let can_die = self.living > 1
            && (self.bus.layout.suspect.holds(number) || !self.bus.layout.suspect.is_present())
            && link.can_measure(timeout)
            && link.gap_beyond((count + 1) * timeout, timeout / 2).is_some();
        [&DEAD, &REJOIN, &LATE_TIMEOUT, &SUSPEND]
            .into_iter()
            .find_map(|fault| link.offer(fault, can_die.then_some(number)))
    }

    /// The gap that the node whose turn it is leaves after the last frame in turn.
    fn gap(&mut self, deaths: Option<(ActiveFault, i64)>, link: &mut SimulatedLink) -> i64 {
        let sender = self.bus.order[self.turn];
        let timeout = self.bus.timeout_ns;
        let Some((active, count)) = deaths else {
            if link.can_measure(timeout)
                && let Some(late) = link.gap_beyond(timeout, timeout / 2)
                && link.inject(&LATE, Some(sender), Blame::Node).is_some()
            {
                return late;
            }
            let slowest = (timeout / 4).min(link.silence);
            return link.vary(self.interframe, self.interframe.max(slowest / 4), slowest);
        };
        let count = self.bus.timeouts_for(count as usize);
        self.suspension = (self.living, active.target);
        self.unconfirmed = self.unconfirmed.or((active.fault == &SUSPEND).then_some(active));
        if active.fault == &LATE_TIMEOUT {
            link.expect(&active, LATE_TIMEOUT.rule, Blame::Node(sender));
            return link.gap_beyond((count + 1) * timeout, timeout / 2).unwrap_or(timeout);
        }
        count * timeout + link.vary(self.interframe.min(timeout), timeout / 8, timeout / 4)
    }

    /// Sends a frame ahead of the due node's, if a fault asks for one. Returns the place of a node that has used
    /// up its turn with it.
    fn send_out_of_turn(&mut self, link: &mut SimulatedLink) -> Option<usize> {
        let bus = &self.bus;
        let nodes = &self.nodes;
        let turn = self.turn;
        let others = (turn + 1..nodes.len()).chain(0..turn).filter(|&place| nodes[place].outage.is_none());
        let due = bus.order[turn];
        let limit = bus.babble_limit;
        let numbers = others.clone().map(|at| bus.order[at]);
        let follower = if self.living > 2 && limit > 0 { others.clone().next() } else { None };
        if self.babbler.is_none() {
            self.babbler = (link.offer(&BABBLE, numbers.clone()))
                .or_else(|| link.offer_if(bus.babble_shutdown, &SHUTDOWN, numbers.clone()))
                .map(|active| (active, 0));
        }
        let mut message = Message::new(Kind::Keepalive, 0);
        let mut swapped = None;
        if let Some((active, sent)) = self.babbler.filter(|(active, _)| active.target != due) {
            match sent {
                _ if sent == limit => link.expect(&active, BABBLE.rule, Blame::Node(active.target)),
                0 => link.expect(&active, ORDER.rule, Blame::Node(active.target)),
                _ => link.injector.restart_settling(),
            }
            if sent == limit && bus.babble_shutdown {
                self.shutdown = Some((active, 0));
            }
            message.sender = active.target;
            self.babbler = (sent < limit + BABBLE_OVERSHOOT).then_some((active, sent + 1));
        } else if let Some(sender) = link.inject(&SWAP, follower.map(|place| bus.order[place]), Blame::Node) {
            message.sender = sender;
            swapped = follower;
        } else if limit > 0
            && let Some(sender) = link.inject(&ORDER, numbers.clone(), Blame::Node)
        {
            message.sender = sender;
        } else if link.can_measure(bus.timeout_ns)
            && let Some(sender) = link.inject(&EARLY_TIMEOUT, numbers, Blame::Node)
        {
            message.kind = Kind::Timeout;
            message.sender = sender;
            message.suspect = due;
        } else {
            let outsiders = unused_nodes(bus.layout.sender.max(), |node| bus.order.contains(&node));
            message.sender = link.inject(&UNKNOWN_NODE, outsiders, Blame::Node)?;
        }
        message.stamp = self.clocks.stamp(message.sender, self.bus.stamp_unit_ns, link);
        self.bus.layout.encode(&message, &mut self.body);
        self.transmit(message.sender, link.now + self.interframe, link);
        swapped
    }

    /// Encodes the due node's frame.
    fn compose(&mut self, link: &mut SimulatedLink) {
        let sender = self.bus.order[self.turn];
        let layout = &self.bus.layout;
        let mut message = Message::new(Kind::Keepalive, sender);
        self.message.clear();
        if self.suspension.0 > 0 {
            self.suspension.0 -= 1;
            let unconfirmed = if self.suspension.0 == 0 { self.unconfirmed.take() } else { None };
            match unconfirmed {
                Some(active) => link.expect(&active, SUSPEND.rule, Blame::Node(sender)),
                None => {
                    message.kind = Kind::Timeout;
                    message.suspect = self.suspension.1;
                }
            }
        } else if self.longest_message > 0 && link.has_optional_traffic() {
            let length = 1 + link.random.index(self.longest_message);
            self.message.resize(length & (layout.length.max() & layout.repeat_length.max()) as usize, 0);
            link.random.fill(&mut self.message);
            message.kind = Kind::Data;
        }
        self.message
            .resize(self.message.len().max(layout.length.min().max(layout.repeat_length.min()) as usize), 0);
        let original = match self.bus.repeat {
            Repeat::Own => &mut self.nodes[self.turn].message,
            Repeat::Bus | Repeat::Off => &mut self.last_message,
        };
        let repeats =
            self.bus.repeat != Repeat::Off && layout.length.is_present() && layout.repeat_length.is_present();
        message.stamp = self.clocks.stamp(sender, self.bus.stamp_unit_ns, link);
        if repeats && link.inject(&REPEAT, Some(sender), Blame::Node).is_some() {
            match original.first_mut() {
                Some(byte) => *byte ^= 0x10,
                None => original.push(0),
            }
        }
        message.message = Some(&self.message[..]);
        message.repeat = Some(&original[..]);
        layout.encode(&message, &mut self.body);
        if repeats {
            std::mem::swap(original, &mut self.message);
        }
        if link.inject_without_blame(&MALFORMED, Some(sender)) {
            let is_free =
                |&code: &u32| layout.kind.holds(code) && layout.types.iter().all(|(_, used)| used != code);
            layout.kind.write(&mut self.body, (0..=layout.kind.max()).find(is_free).unwrap_or(0));
        }
    }

    /// The nodes have the rest of the babbler's round and one more to shut down, and the due one has not.
    fn send_on(&mut self, begins_round: bool, link: &mut SimulatedLink) {
        let Some((active, rounds)) = self.shutdown.take() else { return };
        if rounds > 1 {
            link.expect(&active, SHUTDOWN.rule, Blame::Node(self.bus.order[self.turn]));
        } else {
            link.injector.restart_settling();
            self.shutdown = Some((active, rounds + u32::from(begins_round)));
        }
    }

    fn transmit(&mut self, sender: u32, start: i64, link: &mut SimulatedLink) {
        self.bus.layout.wrap(sender, &self.body, &mut self.frame);
        let carrier = &self.bus.layout.carrier;
        let duration = link.wire.bits_ns(bits(carrier, self.frame.len(), self.body.len()));
        link.send(carrier.link_type(), start, duration, &self.frame);
    }
}

impl Model for Ring {
    fn step(&mut self, link: &mut SimulatedLink) -> Result<(), Error> {
        let last_end = link.now;
        let frames = link.frames();
        let living = self.living;
        let last_turn = self.turn;
        let deaths = self.pass_turn(link);
        let is_ordinary = self.has_room && self.living == living && self.suspension.0 == 0;
        let may_send_out_of_turn = is_ordinary && (link.has_pending_fault() || self.babbler.is_some());
        let swapped = may_send_out_of_turn.then(|| self.send_out_of_turn(link)).flatten();
        let start = match link.frames() > frames {
            true => link.now + self.interframe,
            false => last_end + self.gap(deaths, link),
        };
        self.send_on(self.turn <= last_turn, link);
        self.clocks.take_turn(self.bus.order[self.turn], &self.bus, link);
        self.compose(link);
        self.transmit(self.bus.order[self.turn], start, link);
        if let Some(place) = swapped {
            if place < self.turn {
                link.next_round();
            }
            self.turn = place;
        }
        Ok(())
    }
}
