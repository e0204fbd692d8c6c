//! ITP's nodes: each sends in every cycle, and a timeout of silence passes the turn over a dead one.

use buslint_checker::Bus;
use buslint_checker::protocols::itp::Settings;
use buslint_decoder::itp::{TAP, WORD_BITS, WORD_LEN};

use super::{Built, Entry, Model, settings, strangers};
use crate::example::Story;
use crate::fault::FOR_EVER;
use crate::script::Strike;
use crate::stage::{Blame, Stage};
use crate::{Error, Fault};

/// The gap between packets in the paper.
const NOMINAL_GAP_NS: i64 = 2_000;
const MOST_WORDS: usize = 8;
/// Where the header's four bytes are in a record.
const HEADER_BYTES: [usize; 4] = [1, 2, 4, 5];

const FINE: &str = "a `tolerance` under half the `timeout`";
static DEAD: Fault = Fault::new("dead", "itp.timeout", "a node dies, and costs a timeout in every cycle")
    .needs("two nodes")
    .lasting(FOR_EVER);
static REJOIN: Fault = Fault::new("rejoin", "itp.rejoin", "a node dies, and is back after 5 cycles")
    .needs("two nodes")
    .lasting(5);
static LATE: Fault = Fault::new("late", "itp.late", "a node sends after its time").needs(FINE);
static ORDER: Fault = Fault::new("order", "itp.order", "a node sends an extra soundoff out of turn")
    .needs("two nodes, and a `tolerance` under half the `timeout`");
static UNKNOWN_NODE: Fault = Fault::new("unknown-node", "itp.unknown-node", "a node outside the order sends")
    .needs("an address that is not in the order");
static MALFORMED: Fault = Fault::new("malformed", "itp.malformed", "a word's sync is damaged");
static HEADER_CRC: Fault =
    Fault::new("header-crc", "itp.header-crc", "a bit of a header flips").needs("a `header_crc`");
static DATA_CRC: Fault =
    Fault::new("data-crc", "itp.data-crc", "a bit of the data flips").needs("a `data_crc`");

pub(super) static ENTRY: Entry = Entry {
    protocol: "itp",
    faults: &[&DEAD, &REJOIN, &LATE, &ORDER, &UNKNOWN_NODE, &MALFORMED, &HEADER_CRC, &DATA_CRC],
    stories: &[Story {
        name: "itp",
        bus_file: include_str!("../../buses/itp.toml"),
        frames: 480,
        faults: &["rejoin:4@120+12", "data-crc:6@340"],
        slowed: (10_000, 10_000),
        slow_faults: &["rejoin:4+12", "data-crc:6", "order:2", "late:5"],
    }],
    model,
};

struct Sequence {
    bus: Settings,
    outages: Vec<Option<Strike>>,
    living: usize,
    turn: usize,
    record: Vec<u8>,
}

fn model(bus: &Bus, _: &mut Stage) -> Built {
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
    fn pass_turn(&mut self, stage: &mut Stage) -> i64 {
        let mut timeouts = 0;
        loop {
            self.turn = if self.turn + 1 == self.outages.len() { 0 } else { self.turn + 1 };
            if self.turn == 0 {
                stage.next_round();
            }
            let node = self.bus.order[self.turn];
            if let Some(strike) = self.outages[self.turn].take_if(|strike| stage.is_over(strike)) {
                self.living += 1;
                stage.expect(&strike, REJOIN.rule, Blame::Node(node));
                return timeouts;
            }
            if self.outages[self.turn].is_none() {
                let waits = (self.outages.len() - self.living) as i64 + 2;
                let mortal =
                    Some(node).filter(|_| self.living > 1 && waits * self.bus.timeout_ns <= stage.silence);
                let Some(strike) = stage.offer(&DEAD, mortal).or_else(|| stage.offer(&REJOIN, mortal)) else {
                    return timeouts;
                };
                (self.outages[self.turn], self.living) = (Some(strike), self.living - 1);
                stage.expect(&strike, DEAD.rule, Blame::Node(node));
            }
            timeouts += 1;
        }
    }

    fn gap(&self, stage: &mut Stage) -> i64 {
        let limit = self.bus.timeout_ns.min(stage.silence);
        stage.vary(NOMINAL_GAP_NS.min(limit / 2), limit / 6, limit / 3)
    }

    /// Sends a soundoff ahead of the due node's packet, if a fault asks for one.
    fn interlope(&mut self, stage: &mut Stage) {
        let Self { bus, outages, turn, .. } = &*self;
        let is_visible = stage.resolves(bus.timeout_ns);
        let others =
            (turn + 1..outages.len()).chain(0..*turn).filter(|&at| is_visible && outages[at].is_none());
        let outsiders = strangers(bus.layout.source.max(), |node| bus.order.contains(&node));
        let sender = (stage.inject(&ORDER, others.map(|place| bus.order[place]), Blame::Node))
            .or_else(|| stage.inject(&UNKNOWN_NODE, outsiders, Blame::Node));
        if let Some(sender) = sender {
            self.bus.layout.encode(sender, self.bus.layout.dest.max(), &[], &mut self.record);
            let gap = self.gap(stage);
            self.transmit(gap, stage);
        }
    }

    fn compose(&mut self, stage: &mut Stage) {
        let (sender, layout) = (self.bus.order[self.turn], &self.bus.layout);
        let has_bad_data =
            stage.inject(&DATA_CRC, layout.data_crc.as_ref().map(|_| sender), Blame::Node).is_some();
        let (mut words, mut count, mut dest) =
            ([0; MOST_WORDS], usize::from(has_bad_data), layout.dest.max());
        if !stage.minimal && stage.has_work() {
            count = ((1 + stage.random.index(MOST_WORDS)) & layout.count.max() as usize).max(1);
            dest = self.bus.order[stage.random.index(self.bus.order.len())];
            words[..count].fill_with(|| stage.random.index(1 << 16) as u16);
        }
        layout.encode(sender, dest, &words[..count], &mut self.record);
        if has_bad_data {
            self.record[2 * WORD_LEN + 1] ^= 0x04;
        } else if stage.inject_unnamed(&MALFORMED, Some(sender)) {
            self.record[WORD_LEN] = 0x4C;
        } else if stage.inject_unnamed(&HEADER_CRC, layout.header_crc.as_ref().map(|_| sender)) {
            let mut flip = [0; HEADER_BYTES.len()];
            layout.crc1.write(&mut flip, 1);
            HEADER_BYTES.into_iter().zip(flip).for_each(|(at, bits)| self.record[at] ^= bits);
        }
    }

    fn transmit(&self, gap: i64, stage: &mut Stage) {
        let duration = stage.wire.bits_ns((self.record.len() / WORD_LEN) as u64 * WORD_BITS);
        stage.send_tapped(TAP, stage.now + gap, duration, &self.record);
    }
}

impl Model for Sequence {
    fn step(&mut self, stage: &mut Stage) -> Result<(), Error> {
        let (timeout, living) = (self.bus.timeout_ns, self.living);
        let waited = self.pass_turn(stage) * timeout;
        let mut gap = waited + self.gap(stage);
        if stage.is_armed() && self.living == living {
            self.interlope(stage);
            let late = stage.overrun(waited + timeout, timeout / 2).filter(|_| stage.resolves(timeout));
            let sender = Some(self.bus.order[self.turn]);
            gap = late.filter(|_| stage.inject(&LATE, sender, Blame::Node).is_some()).unwrap_or(gap);
        }
        self.compose(stage);
        self.transmit(gap, stage);
        Ok(())
    }
}
