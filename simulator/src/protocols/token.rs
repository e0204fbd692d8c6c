//! The controller token bus: what its monitor and nodes do in either mode.

mod explicit;
mod scheduled;

use buslint_checker::Bus;
use buslint_checker::protocols::token::{Mode, Pace, Settings};
use buslint_decoder::token::{Kind, Message, PAYLOAD_LEN};

use super::{Entry, ModelResult, settings, unused_nodes};
use crate::Fault;
use crate::fault::FOR_EVER;
use crate::injector::ActiveFault;
use crate::link::{Blame, SimulatedLink};
use crate::protocols::ExampleSpec;

const NEEDS_SURVIVOR: &str = "a second talker, and a `tolerance` under a quarter of a frame";
static DEAD: Fault = Fault::new("dead", "token.timeout", "a node dies, and the monitor leaves it out")
    .needs(NEEDS_SURVIVOR)
    .lasting(FOR_EVER);
static REJOIN: Fault = Fault::new("rejoin", "token.rejoin", "a node dies, and is back after 5 cycles")
    .needs(NEEDS_SURVIVOR)
    .lasting(5);
static ABSENT: Fault = Fault::new("absent", "token.absent", "a node died before the capture")
    .needs(NEEDS_SURVIVOR)
    .since_start();
static ORDER: Fault = Fault::new("order", "token.order", "a talker sends out of turn")
    .needs("a second talker, or spare time in the cycle");
static UNKNOWN_NODE: Fault = Fault::new("unknown-node", "token.order", "a node outside the schedule sends")
    .needs("an address that is not in use");
static LISTENER: Fault = Fault::new("listener", "token.listener", "a listener sends").needs("`listeners`");
static SLOT: Fault = Fault::new("slot", "token.slot", "a node starts its frame late")
    .needs("a `tolerance` under a quarter of a frame, and under half the guard time");
static SCHEDULE: Fault = Fault::new("schedule", "token.schedule", "the monitor sends the wrong schedule")
    .needs("schedules that the wrong one can be told from");
static MALFORMED: Fault = Fault::new(
    "malformed",
    "token.malformed",
    "a frame lacks its last byte, or where that is padded, has the other mode's type",
);
static CRC: Fault = Fault::new("crc", "token.crc", "a bit of a frame flips").needs("a `frame_crc`");
static HOLD: Fault =
    Fault::new("hold", "token.hold", "a node sends twice in one turn").needs("the explicit mode");
static PASS: Fault = Fault::new("pass", "token.pass", "a node passes the token over the next one")
    .needs("the explicit mode, and a talker after this one");
static DISCOVERY: Fault = Fault::new("discovery", "token.discovery", "the monitor looks for a living node")
    .needs("the explicit mode");
static LATE: Fault = Fault::new("late", "token.timeout", "the monitor is slow to start a cycle")
    .needs("the explicit mode, and a `tolerance` under a quarter of a frame");
static CYCLE: Fault = Fault::new("cycle", "token.cycle", "the monitor starts a cycle late")
    .needs("the virtual mode with a `cycle`");
static REQUEST: Fault = Fault::new("request", "token.request", "the monitor ignores a request for bandwidth")
    .needs("the virtual mode, and room for an extra entry");
static STRANGER: Fault =
    Fault::new("stranger", "token.unknown-node", "the monitor gives an interval to an address in no list")
        .needs("the virtual mode, and room for an extra entry");
static PRIORITY: Fault = Fault::new(
    "priority",
    "token.priority",
    "a node sends its sporadic data before its periodic data",
)
.needs("the virtual mode, room for an extra entry, a `traffic` field, and a schedule that holds no other");

pub(super) static ENTRY: Entry = Entry {
    protocol: "token",
    faults: &[
        &DEAD,
        &REJOIN,
        &ABSENT,
        &ORDER,
        &UNKNOWN_NODE,
        &LISTENER,
        &SLOT,
        &SCHEDULE,
        &MALFORMED,
        &CRC,
        &HOLD,
        &PASS,
        &DISCOVERY,
        &LATE,
        &CYCLE,
        &REQUEST,
        &STRANGER,
        &PRIORITY,
    ],
    examples: &[
        ExampleSpec {
            name: "token",
            bus_file: include_str!("../../buses/token.toml"),
            frames: 400,
            faults: &["hold:2@100", "rejoin:3@200+8"],
            slowed: (1, 3_000),
            slow_faults: &["hold:2", "rejoin:3+3", "listener", "pass:1"],
        },
        ExampleSpec {
            name: "token-virtual",
            bus_file: include_str!("../../buses/token-virtual.toml"),
            frames: 400,
            faults: &["slot:2@100", "dead:5@240"],
            slowed: (333, 3_000),
            slow_faults: &["order:2", "rejoin:1+3", "request:2", "cycle"],
        },
    ],
    model,
};

/// What a data frame's header says besides its addresses.
#[derive(Clone, Copy, Default)]
struct Flags {
    request: bool,
    is_sporadic: bool,
}

/// The state that both modes share: the settings, and which nodes are alive.
struct Network {
    bus: Settings,
    pace: Pace,
    /// Whether the checker can see where in an interval a frame starts.
    has_fine_clock: bool,
    /// Every scheduled node, once.
    talkers: Vec<u8>,
    outages: Box<[Option<ActiveFault>; 256]>,
    /// The nodes that the monitor takes for dead.
    given_up: Vec<u8>,
}

fn model(bus: &Bus, link: &mut SimulatedLink) -> ModelResult {
    let bus: Settings = settings(bus)?;
    let pace = bus.pace(&link.wire);
    let mut talkers = bus.schedules.concat();
    talkers.sort_unstable();
    talkers.dedup();
    let has_fine_clock = link.can_measure(pace.frame / 2);
    let mut network =
        Network { bus, pace, has_fine_clock, talkers, outages: Box::new([None; 256]), given_up: Vec::new() };
    for node in network.talkers.clone() {
        if network.kill(&[&ABSENT], node, link).is_some() {
            network.given_up.push(node);
        }
    }
    match network.bus.mode {
        Mode::Explicit => explicit::model(network, link),
        Mode::Virtual => scheduled::model(network, link),
    }
}

impl Network {
    fn intervals(&self, count: usize) -> i64 {
        self.pace.intervals(count)
    }

    fn everyone(&self) -> u32 {
        self.bus.layout.dest.max()
    }

    /// The most entries in a token.
    fn capacity(&self) -> usize {
        self.bus.layout.capacity()
    }

    fn outage(&self, node: u8) -> Option<ActiveFault> {
        self.outages[usize::from(node)]
    }

    /// A configured schedule, less the nodes that the monitor has given up.
    fn living(&self, schedule: usize) -> impl Iterator<Item = u8> + Clone {
        self.bus.schedules[schedule].iter().copied().filter(|node| !self.given_up.contains(node))
    }

    #[inline]
    fn kill(&mut self, faults: &[&'static Fault], node: u8, link: &mut SimulatedLink) -> Option<ActiveFault> {
        if !link.has_pending_fault()
            || !self.has_fine_clock
            || node == self.bus.monitor
            || self.outage(node).is_some()
        {
            return None;
        }
        let has_survivor = self.talkers.iter().any(|&other| other != node && self.outage(other).is_none());
        let longest_pause = self.intervals(self.talkers.len() + 1) + self.pace.timeout;
        let may_die = (has_survivor && longest_pause <= link.silence).then_some(node.into());
        let active = faults.iter().find_map(|fault| link.offer(fault, may_die))?;
        self.outages[usize::from(node)] = Some(active);
        Some(active)
    }

    /// Ends the outage of a node that the monitor has given up, if its time has come.
    fn revive(&mut self, node: u8, link: &SimulatedLink) -> Option<ActiveFault> {
        let is_over = |active: &mut ActiveFault| active.fault != &ABSENT && link.is_over(active);
        let active = self.outages[usize::from(node)].take_if(is_over)?;
        self.given_up.retain(|&other| other != node);
        Some(active)
    }

    /// How long after its turn begins a node starts a frame.
    #[inline]
    fn reaction_time(&self, link: &mut SimulatedLink) -> i64 {
        let limit = self.pace.guard().min(self.pace.timeout);
        link.vary(0, limit / 4, 2 * limit / 3)
    }

    /// The start of a frame that is clearly late, in its turn; it still lets the next node start in time.
    fn offer_late_start(&self, node: u8, link: &mut SimulatedLink) -> Option<i64> {
        let slack = self.pace.guard().min(self.pace.frame / 2);
        let late = link.inject(&SLOT, link.can_measure(slack).then_some(node.into()), Blame::Node);
        late.map(|_| self.pace.guard() + slack / 4 + link.tolerance)
    }

    /// The addresses that the bus file does not know.
    fn strangers(&self) -> impl Iterator<Item = u32> + Clone {
        let Settings { monitor, listeners, sporadic, layout, .. } = &self.bus;
        let is_taken = move |node: u32| {
            node == u32::from(*monitor)
                || [&self.talkers, listeners, sporadic].iter().any(|nodes| nodes.contains(&(node as u8)))
        };
        unused_nodes(layout.source.max().min(self.everyone() - 1).min(254), is_taken)
    }

    /// Offers the faults in which a node sends out of turn. `entitled` nodes are left out, since their frame
    /// would look legal.
    fn offer_intruder(&self, entitled: &[u8], link: &mut SimulatedLink) -> Option<u32> {
        let is_out_of_turn = |node: &&u8| !entitled.contains(node) && self.outage(**node).is_none();
        (link.inject(
            &ORDER,
            self.talkers.iter().filter(is_out_of_turn).map(|&node| node.into()),
            Blame::Node,
        ))
        .or_else(|| link.inject(&UNKNOWN_NODE, self.strangers(), Blame::Node))
        .or_else(|| link.inject(&LISTENER, self.bus.listeners.iter().map(|&node| node.into()), Blame::Node))
    }

    /// Whether a fault waits to damage a data frame.
    fn wants_damage(link: &SimulatedLink) -> bool {
        link.has_pending_fault() && link.injector.is_ready_for(|fault| fault == &MALFORMED || fault == &CRC)
    }

    fn send_data(&self, start: i64, sender: u32, flags: Flags, link: &mut SimulatedLink) {
        let mut payload = [0; PAYLOAD_LEN];
        let layout = &self.bus.layout;
        let length = if link.minimal {
            0
        } else {
            (1 + link.random.index(layout.payload)) & layout.length.max() as usize
        };
        link.random.fill(&mut payload[..length]);
        let mut message = Message::new(Kind::Data, sender, self.everyone(), &payload[..length]);
        message.request = flags.request;
        message.traffic = flags.is_sporadic.into();
        let mut bytes = layout.encode(&message);
        if link.inject_without_blame(&MALFORMED, Some(sender)) {
            if layout.carrier.pads() {
                message.kind = if self.bus.mode == Mode::Virtual { Kind::Mat } else { Kind::St };
                bytes = layout.encode(&message);
            } else {
                bytes.pop();
            }
        } else if link.inject_without_blame(&CRC, layout.frame_crc.as_ref().map(|_| sender)) {
            bytes[layout.header] ^= 0x20;
        }
        self.transmit(start, sender, &bytes, link);
    }

    fn send(
        &self,
        start: i64,
        kind: Kind,
        (sender, receiver): (u8, u32),
        entries: &[u8],
        link: &mut SimulatedLink,
    ) {
        let bytes = self.bus.layout.encode(&Message::new(kind, sender.into(), receiver, entries));
        self.transmit(start, sender.into(), &bytes, link);
    }

    fn transmit(&self, start: i64, sender: u32, frame: &[u8], link: &mut SimulatedLink) {
        let layout = &self.bus.layout;
        link.send_carried(
            &layout.carrier,
            (sender, &layout.source),
            start.max(link.now),
            self.pace.frame,
            frame,
        );
    }
}
