//! POWERLINK's nodes: the MN polls each CN in every cycle, and then gives one node the asynchronous slot.

use buslint_checker::protocols::powerlink::Settings;
use buslint_checker::{Bus, Elapsed};
use buslint_decoder::LinkType;
use buslint_decoder::carrier::{ethernet_bits, ethernet_frame};
use buslint_decoder::powerlink::{Body, ETHERTYPE, EVERYONE, MN, Message, State, service};

use super::{Entry, Model, ModelResult, settings};
use crate::fault::{FCS, FOR_EVER, NO_TARGET};
use crate::injector::ActiveFault;
use crate::link::{Blame, SimulatedLink};
use crate::protocols::ExampleSpec;
use crate::{Error, Fault};

const DEFAULT_POLL: [u32; 3] = [1, 2, 3];
const MOST_DATA: usize = 64;
/// The longest frame that it sends: both headers and the data.
const LONGEST_FRAME_LEN: usize = 14 + 10 + MOST_DATA;
const ETHERNET_GAP_BITS: u64 = 96;
/// SoC, SoA, the asynchronous frame, and one that a fault adds.
const OTHER_FRAMES: i64 = 4;
/// Added to a node's number for the address of a second station that uses it.
const DUPLICATE_STATION: u32 = 0x100;
/// The same for the standby MN.
const STANDBY_STATION: u32 = 0x200;
/// The checker waits this long for a listed CN.
const ABSENT_CYCLES: u64 = 16;
/// The type of the frame with which a standby MN takes over.
const AMNI: u8 = 7;
const ARP: u16 = 0x0806;
const SDO: u8 = 5;

static MALFORMED: Fault =
    Fault::new("malformed", "powerlink.malformed", "a PRes claims more data than it has");
static DUPLICATE: Fault =
    Fault::new("duplicate", "powerlink.duplicate", "a second station answers a CN's poll");
static MISS: Fault = Fault::new("miss", "powerlink.timeout", "a CN misses one poll");
static DEAD: Fault = Fault::new("dead", "powerlink.timeout", "a CN dies").lasting(FOR_EVER);
static REJOIN: Fault =
    Fault::new("rejoin", "powerlink.join", "a CN dies, and is back after 5 cycles").lasting(5);
static ORDER: Fault = Fault::new("order", "powerlink.order", "a CN sends an ASnd without being invited");
static POLL: Fault =
    Fault::new("poll", "powerlink.poll", "a CN is polled after its successor").needs("two CNs in `poll`");
static LATE: Fault = Fault::new("late", "powerlink.late", "a CN answers after `response`")
    .needs("a `response` that the `tolerance` can judge, and room in the cycle");
static CYCLE: Fault = Fault::new("cycle", "powerlink.cycle", "the MN begins a cycle late")
    .needs("a `cycle` that the `tolerance` can judge");
static FOREIGN: Fault = Fault::new("foreign", "powerlink.foreign", "an ARP frame comes in the polled phase");
static STATE: Fault = Fault::new("state", "powerlink.state", "a CN is pre-operational for one cycle");
static ABSENT: Fault =
    Fault::new("absent", "powerlink.absent", "a listed CN is never polled, and never sends")
        .needs("two CNs in `poll`")
        .since_start();
static TAKEOVER: Fault =
    Fault::new("takeover", "powerlink.takeover", "a standby MN announces itself, and runs the cycle");

pub(super) static ENTRY: Entry = Entry {
    protocol: "powerlink",
    faults: &[
        &MALFORMED, &DUPLICATE, &MISS, &DEAD, &REJOIN, &ORDER, &POLL, &LATE, &CYCLE, &FOREIGN, &STATE,
        &ABSENT, &TAKEOVER, &FCS,
    ],
    examples: &[ExampleSpec {
        name: "powerlink",
        bus_file: include_str!("../../buses/powerlink.toml"),
        frames: 360,
        faults: &["late:2@60", "rejoin:3@130+6", "foreign@290"],
        slowed: (2_500, 40_000),
        slow_faults: &["rejoin:3+5", "late:2", "order:1", "state:17"],
    }],
    model,
};

struct ControlledNode {
    node: u32,
    size: u16,
    outage: Option<ActiveFault>,
    /// Two stations use its number. The checker cannot tell them apart, so it gets no further fault.
    is_duplicate: bool,
}

struct Network {
    bus: Settings,
    nodes: Vec<ControlledNode>,
    cycle: i64,
    /// The least and the longest gap between frames, and the MN's wait for an answer that does not come.
    gaps: (i64, i64),
    response_timeout: i64,
    /// The least idle time in a cycle.
    spare: i64,
    next_start: i64,
    /// The station that is the active MN.
    manager: u32,
    absence: Option<ActiveFault>,
    cycles: u64,
    body: Vec<u8>,
    frame: Vec<u8>,
}

fn model(bus: &Bus, link: &mut SimulatedLink) -> ModelResult {
    let bus: Settings = settings(bus)?;
    let poll = if bus.poll.is_empty() { &DEFAULT_POLL[..] } else { &bus.poll };
    let least = link.wire.bits_ns(ETHERNET_GAP_BITS);
    let frames = 2 * poll.len() as i64 + OTHER_FRAMES;
    let frame = link.wire.bits_ns(ethernet_bits(if link.minimal { 0 } else { LONGEST_FRAME_LEN }));
    let wanted = bus.response_ns.map_or(4 * least, |response| response / 2).min(link.silence);
    let cycle = bus.cycle_ns.unwrap_or(2 * frames * (frame + wanted));
    let max_jitter = bus.cycle_jitter_ns.unwrap_or(0).min(cycle / 10);
    let gap = wanted.min((cycle - max_jitter) / frames - frame);
    if gap < least.min(wanted) || cycle > link.silence {
        let needed = Elapsed(frames * (frame + least) + max_jitter);
        return Err(Error(format!(
            "the simulated frames need a `cycle` of {needed}, and a `silence` no shorter"
        )));
    }
    let absence = link.offer_if(bus.poll.len() > 1, &ABSENT, bus.poll.iter().copied());
    let present = poll.iter().filter(|&&node| absence.is_none_or(|absence| absence.target != node));
    let controlled = |&node: &u32| {
        let size = if link.minimal { 0 } else { 2 * link.random.index(MOST_DATA / 2 + 1) as u16 };
        ControlledNode { node, size, outage: None, is_duplicate: false }
    };
    Ok(Box::new(Network {
        nodes: present.map(controlled).collect(),
        cycle,
        gaps: ((2 * gap / 3).max(least).min(gap), gap),
        response_timeout: 2 * gap + frame,
        spare: cycle - max_jitter - frames * (frame + gap),
        next_start: max_jitter,
        manager: MN.into(),
        absence,
        cycles: 0,
        body: Vec::new(),
        frame: Vec::new(),
        bus,
    }))
}

impl Network {
    fn transmit(&mut self, start: i64, link: &mut SimulatedLink) {
        let duration = link.wire.bits_ns(ethernet_bits(self.frame.len()));
        link.send(LinkType::ETHERNET, start, duration, &self.frame);
    }

    fn compose(&mut self, station: u32, dest: u8, body: Body) {
        Message::new(station as u8, dest, body).encode(&mut self.body);
        ethernet_frame(station, ETHERTYPE, &[&self.body], &mut self.frame);
    }

    fn next_frame_start(&self, link: &mut SimulatedLink) -> i64 {
        link.now + link.vary(self.gaps.1, self.gaps.0, self.gaps.1)
    }

    fn send(&mut self, station: u32, dest: u8, body: Body, link: &mut SimulatedLink) {
        self.compose(station, dest, body);
        self.transmit(self.next_frame_start(link), link);
    }

    /// The CNs that can be given a fault: alive, and not duplicated.
    fn faultable(&self) -> impl Iterator<Item = u32> + Clone {
        self.nodes.iter().filter(|it| it.outage.is_none() && !it.is_duplicate).map(|it| it.node)
    }

    fn begin_cycle(&mut self, link: &mut SimulatedLink) {
        let jitter = self.bus.cycle_jitter_ns.unwrap_or(self.cycle / 10);
        let is_visible = self.bus.cycle_ns.is_some() && link.can_measure(self.cycle);
        let overrun = link.gap_beyond(self.cycle + jitter, jitter + self.cycle / 10);
        if is_visible
            && let Some(length) = overrun
            && link.inject(&CYCLE, Some(MN.into()), Blame::Node).is_some()
        {
            self.next_start += length - self.cycle;
        }
        let max_jitter = self.bus.cycle_jitter_ns.unwrap_or(0).min(self.cycle / 10) / 4;
        let start = self.next_start + link.vary(0, -max_jitter, max_jitter);
        // RelativeTime counts whole microseconds, so it stays 0 if the cycle is not a whole number of them.
        let step = if self.cycle % 1000 == 0 { self.cycle as u64 / 1000 } else { 0 };
        self.next_start += self.cycle;
        self.cycles += 1;
        self.compose(self.manager, EVERYONE, Body::SoC { relative_time: self.cycles.wrapping_mul(step) });
        self.transmit(start, link);
    }

    fn poll(&mut self, place: usize, link: &mut SimulatedLink) {
        let ControlledNode { node, size, .. } = self.nodes[place];
        self.send(self.manager, node as u8, Body::PReq { flags: 1, size }, link);
        if let Some(active) = self.nodes[place].outage.take_if(|active| link.is_over(active)) {
            link.expect(&active, REJOIN.rule, Blame::Node(node));
        }
        let faultable = if self.nodes[place].is_duplicate { None } else { Some(node) };
        if self.nodes[place].outage.is_none()
            && let Some(active) = link.offer(&DEAD, faultable).or_else(|| link.offer(&REJOIN, faultable))
        {
            link.expect(&active, DEAD.rule, Blame::Node(node));
            self.nodes[place].outage = Some(active);
        }
        if self.nodes[place].outage.is_some() || link.inject(&MISS, faultable, Blame::Node).is_some() {
            link.now += self.response_timeout - self.gaps.1;
        } else {
            self.answer(place, faultable, link);
        }
    }

    fn answer(&mut self, place: usize, faultable: Option<u32>, link: &mut SimulatedLink) {
        let ControlledNode { node, size, .. } = &self.nodes[place];
        let mut start = self.next_frame_start(link);
        let node = *node;
        let size = *size;
        let has_fallen = link.inject(&STATE, faultable, Blame::Node).is_some();
        let state = if has_fallen { State::PRE_OPERATIONAL_2 } else { State::OPERATIONAL };
        let limit = self.bus.response_ns.filter(|&limit| link.can_measure(limit));
        let late = limit
            .and_then(|limit| link.gap_beyond(limit, limit / 2))
            .filter(|&gap| gap <= self.spare + self.gaps.1);
        if let Some(gap) = late
            && link.inject(&LATE, Some(node), Blame::Node).is_some()
        {
            start = link.now + gap;
        }
        let answer = Body::PRes { state, flags: 1, size };
        self.compose(node, EVERYONE, answer);
        if link.inject_without_blame(&MALFORMED, Some(node)) {
            let size_high_byte = 14 + 9;
            self.frame[size_high_byte] = 0x05;
        }
        self.transmit(start, link);
        if link.inject(&DUPLICATE, faultable, Blame::Node).is_some() {
            self.nodes[place].is_duplicate = true;
            self.send(node + DUPLICATE_STATION, EVERYONE, answer, link);
        }
    }

    fn asynchronous_phase(&mut self, link: &mut SimulatedLink) {
        let chosen =
            (!link.minimal && link.has_optional_traffic()).then(|| link.random.index(self.nodes.len()));
        let invited =
            chosen.map(|place| &self.nodes[place]).filter(|it| it.outage.is_none()).map(|it| it.node);
        let (service, target) = invited.map_or((service::NOBODY, 0), |node| (service::ANY, node as u8));
        self.send(self.manager, EVERYONE, Body::SoA { state: State::OPERATIONAL, service, target }, link);
        let sdo = Body::ASnd { service: SDO, detail: 0 };
        if let Some(node) = invited {
            self.send(node, MN, sdo, link);
        }
        if let Some(node) = link.inject(&ORDER, self.faultable(), Blame::Node) {
            self.send(node, MN, sdo, link);
        } else if link.inject(&TAKEOVER, Some(MN.into()), Blame::Node).is_some() {
            self.manager ^= STANDBY_STATION;
            self.send(self.manager, EVERYONE, Body::Other(AMNI), link);
        }
    }
}

impl Model for Network {
    fn step(&mut self, link: &mut SimulatedLink) -> Result<(), Error> {
        link.next_round();
        if self.cycles > ABSENT_CYCLES
            && let Some(absence) = self.absence.take()
        {
            link.expect_at_end(&absence, Blame::Node(absence.target));
        }
        self.begin_cycle(link);
        if link.inject_without_blame(&FOREIGN, Some(NO_TARGET)) {
            ethernet_frame(DUPLICATE_STATION, ARP, &[], &mut self.frame);
            self.transmit(self.next_frame_start(link), link);
        }
        let mut place = 0;
        while place < self.nodes.len() {
            let has_successor = place + 1 < self.bus.poll.len().min(self.nodes.len());
            if let Some(active) = link.offer_if(has_successor, &POLL, Some(self.nodes[place].node)) {
                self.poll(place + 1, link);
                link.expect(&active, POLL.rule, Blame::Node(active.target));
                self.poll(place, link);
                place += 2;
            } else {
                self.poll(place, link);
                place += 1;
            }
        }
        self.asynchronous_phase(link);
        Ok(())
    }
}
