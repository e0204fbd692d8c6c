//! ITP's nodes: each sends in every cycle, and a timeout of silence passes the turn over a dead one.

use buslint_checker::Bus;
use buslint_checker::protocols::itp::Settings;
use buslint_decoder::itp::{HEADER_LEN, Syncs};

use super::{Entry, Model, ModelResult, settings, unused_nodes};
use crate::fault::{FOR_EVER, NO_TARGET};
use crate::injector::ActiveFault;
use crate::link::{Blame, SimulatedLink};
use crate::protocols::ExampleSpec;
use crate::{Error, Fault};

/// The gap between packets in the paper.
const NOMINAL_GAP_NS: i64 = 2_000;
/// A restart's pause is this many timeouts longer than a cycle of dead nodes.
const RESTART_TIMEOUTS: i64 = 4;
/// The checker allows a recorder's clock less drift than one part in so many.
const DRIFT_PARTS: i64 = 1_000;
const MOST_WORDS: usize = 8;

const NEEDS_FINE_CLOCK: &str = "a `tolerance` under half the `timeout`";
static DEAD: Fault = Fault::new("dead", "itp.timeout", "a node dies, and costs a timeout in every cycle")
    .needs("two nodes")
    .lasting(FOR_EVER);
static REJOIN: Fault = Fault::new("rejoin", "itp.rejoin", "a node dies, and is back after 5 cycles")
    .needs("two nodes")
    .lasting(5);
static SLOW_REJOIN: Fault =
    Fault::new("slow-rejoin", "itp.slow-rejoin", "a node dies, and is away for longer than it may be")
        .needs("two nodes, and a `max_outage`")
        .lasting(1);
static LATE: Fault = Fault::new("late", "itp.late", "a node sends after its time").needs(NEEDS_FINE_CLOCK);
static ORDER: Fault = Fault::new("order", "itp.order", "a node sends an extra soundoff out of turn")
    .needs("two nodes, and a `tolerance` under half the `timeout`");
static UNKNOWN_NODE: Fault = Fault::new("unknown-node", "itp.unknown-node", "a node outside the order sends")
    .needs("an address that is not in the order");
static MALFORMED: Fault =
    Fault::new("malformed", "itp.malformed", "a sync or the preamble is damaged, or else a byte is lost")
        .needs("one of those two, if the carrier is an `ethertype`");
static HEADER_CRC: Fault =
    Fault::new("header-crc", "itp.header-crc", "a bit of a header flips").needs("a `header_crc`");
static DATA_CRC: Fault =
    Fault::new("data-crc", "itp.data-crc", "a bit of the data flips").needs("a `data_crc`");
static RESTART: Fault = Fault::new("restart", "bus.restart", "the bus pauses, and begins a cycle afresh")
    .needs("three nodes, all alive, and a `silence` longer than the pause");

pub(super) static ENTRY: Entry = Entry {
    protocol: "itp",
    faults: &[
        &DEAD,
        &REJOIN,
        &SLOW_REJOIN,
        &LATE,
        &ORDER,
        &UNKNOWN_NODE,
        &MALFORMED,
        &HEADER_CRC,
        &DATA_CRC,
        &RESTART,
    ],
    examples: &[ExampleSpec {
        name: "itp",
        bus_file: include_str!("../../buses/itp.toml"),
        frames: 480,
        faults: &["rejoin:4@120+12", "data-crc:6@340"],
        slowed: (10_000, 10_000),
        slow_faults: &["rejoin:4+12", "data-crc:6", "order:2", "late:5"],
    }],
    model,
};

#[derive(Clone, Copy)]
struct Outage {
    active: ActiveFault,
    /// When the node was first due in vain.
    since: i64,
}

struct Sequence {
    bus: Settings,
    outages: Vec<Option<Outage>>,
    living: usize,
    turn: usize,
    record: Vec<u8>,
}

fn model(bus: &Bus, _: &mut SimulatedLink) -> ModelResult {
    let bus: Settings = settings(bus)?;
    let count = bus.order.len();
    Ok(Box::new(Sequence {
        bus,
        outages: vec![None; count],
        living: count,
        turn: count - 1,
        record: Vec::new(),
    }))
}

impl Sequence {
    /// Moves the turn to the next node that sends. Returns the timeouts that it waits for.
    fn pass_turn(&mut self, link: &mut SimulatedLink) -> i64 {
        let mut timeouts = 0;
        loop {
            self.turn = if self.turn + 1 == self.outages.len() { 0 } else { self.turn + 1 };
            if self.turn == 0 {
                link.next_round();
            }
            let node = self.bus.order[self.turn];
            let due = link.elapsed() + timeouts * self.bus.timeout_ns;
            if self.rejoins(due, link) {
                return timeouts;
            }
            if self.outages[self.turn].is_none() {
                let waits = (self.outages.len() - self.living) as i64 + 2;
                let may_die =
                    (self.living > 1 && waits * self.bus.timeout_ns <= link.silence).then_some(node);
                let Some(active) = (link.offer(&DEAD, may_die).or_else(|| link.offer(&REJOIN, may_die)))
                    .or_else(|| link.offer_if(self.bus.max_outage_ns.is_some(), &SLOW_REJOIN, may_die))
                else {
                    return timeouts;
                };
                self.outages[self.turn] = Some(Outage { active, since: due });
                self.living -= 1;
                link.expect(&active, DEAD.rule, Blame::Node(node));
            }
            timeouts += 1;
        }
    }

    /// Ends the outage of the node that is due, if its time has come.
    #[inline]
    fn rejoins(&mut self, due: i64, link: &mut SimulatedLink) -> bool {
        let Some(Outage { active, since }) = self.outages[self.turn] else { return false };
        let excess = self.bus.max_outage_ns.map_or(i64::MIN, |limit| due - since - limit);
        // A node does not return this close to the limit: its own delay and the recorder's drift would decide the verdict.
        let doubt = self.bus.timeout_ns + 2 * link.tolerance + (due - since) / DRIFT_PARTS;
        let is_slow = excess > doubt;
        let is_in_time = excess < -doubt && active.fault != &SLOW_REJOIN;
        if !link.is_over(&active) || !(is_slow || is_in_time) {
            return false;
        }
        self.outages[self.turn] = None;
        self.living += 1;
        link.expect(
            &active,
            if is_slow { SLOW_REJOIN.rule } else { REJOIN.rule },
            Blame::Node(active.target),
        );
        link.injector.count_as_shown(&active, link.frames() + 1);
        true
    }

    /// A restart comes only early in a cycle. At its end, it would look like a late first node.
    fn offer_restart(&mut self, link: &mut SimulatedLink) {
        let count = self.outages.len();
        let timeout = self.bus.timeout_ns;
        let is_visible = self.turn + 2 < count && self.living == count && link.can_measure(timeout);
        let pause = link.gap_beyond((count as i64 + RESTART_TIMEOUTS) * timeout, timeout);
        if is_visible
            && let Some(pause) = pause
            && link.inject_without_blame(&RESTART, Some(NO_TARGET))
        {
            link.pause_bus(pause - timeout);
            self.turn = count - 1;
        }
    }

    fn gap(&self, link: &mut SimulatedLink) -> i64 {
        let limit = self.bus.timeout_ns.min(link.silence);
        link.vary(NOMINAL_GAP_NS.min(limit / 2), limit / 6, limit / 3)
    }

    /// Sends a soundoff ahead of the due node's packet, if a fault asks for one.
    fn send_out_of_turn(&mut self, link: &mut SimulatedLink) {
        let Self { bus, outages, turn, .. } = &*self;
        let is_visible = link.can_measure(bus.timeout_ns);
        let others =
            (turn + 1..outages.len()).chain(0..*turn).filter(|&at| is_visible && outages[at].is_none());
        let outsiders = unused_nodes(bus.layout.source.max(), |node| bus.order.contains(&node));
        let sender = (link.inject(&ORDER, others.map(|place| bus.order[place]), Blame::Node))
            .or_else(|| link.inject(&UNKNOWN_NODE, outsiders, Blame::Node));
        if let Some(sender) = sender {
            self.bus.layout.encode(sender, self.bus.layout.dest.max(), &[], &mut self.record);
            let gap = self.gap(link);
            self.transmit(sender, gap, link);
        }
    }

    fn compose(&mut self, link: &mut SimulatedLink) {
        let sender = self.bus.order[self.turn];
        let layout = &self.bus.layout;
        let has_bad_data =
            link.inject(&DATA_CRC, layout.data_crc.as_ref().map(|_| sender), Blame::Node).is_some();
        let mut words = [0; MOST_WORDS];
        let mut count = usize::from(has_bad_data);
        let mut dest = layout.dest.max();
        if !link.minimal && link.has_optional_traffic() {
            count = ((1 + link.random.index(MOST_WORDS)) & layout.count.max() as usize).max(1);
            dest = self.bus.order[link.random.index(self.bus.order.len())];
            words[..count].fill_with(|| link.random.index(1 << 16) as u16);
        }
        layout.encode(sender, dest, &words[..count], &mut self.record);
        // Padding would make up for a missing byte.
        let can_be_malformed =
            layout.syncs.is_some() || !layout.preamble.is_empty() || !layout.carrier.pads();
        if has_bad_data {
            self.record[layout.place_of(HEADER_LEN)] ^= 0x04;
        } else if link.inject_without_blame(&MALFORMED, can_be_malformed.then_some(sender)) {
            match layout.syncs {
                Some(Syncs { header, data }) => {
                    let unknown = (0x4C..).find(|sync| ![header, data].contains(sync)).unwrap_or(0);
                    self.record[layout.preamble.len() + layout.word_len()] = unknown;
                }
                None if layout.preamble.is_empty() => self.record.truncate(self.record.len() - 1),
                None => self.record[0] ^= 0x04,
            }
        } else if link.inject_without_blame(&HEADER_CRC, layout.header_crc.as_ref().map(|_| sender)) {
            let mut flip = [0; HEADER_LEN];
            layout.crc1.write(&mut flip, 1);
            for (index, bits) in flip.into_iter().enumerate() {
                self.record[layout.place_of(index)] ^= bits;
            }
        }
    }

    fn transmit(&self, sender: u32, gap: i64, link: &mut SimulatedLink) {
        let layout = &self.bus.layout;
        let duration = link.wire.bits_ns(layout.bits(self.record.len()));
        link.send_carried(&layout.carrier, (sender, &layout.source), link.now + gap, duration, &self.record);
    }
}

impl Model for Sequence {
    fn step(&mut self, link: &mut SimulatedLink) -> Result<(), Error> {
        self.offer_restart(link);
        let timeout = self.bus.timeout_ns;
        let living = self.living;
        let waited = self.pass_turn(link) * timeout;
        let mut gap = waited + self.gap(link);
        if link.has_pending_fault() && self.living == living {
            self.send_out_of_turn(link);
            if link.can_measure(timeout)
                && let Some(late) = link.gap_beyond(waited + timeout, timeout / 2)
                && link.inject(&LATE, Some(self.bus.order[self.turn]), Blame::Node).is_some()
            {
                gap = late;
            }
        }
        self.compose(link);
        self.transmit(self.bus.order[self.turn], gap, link);
        Ok(())
    }
}
