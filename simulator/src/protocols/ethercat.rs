//! EtherCAT's master and slaves, all in OP. Each cycle is one frame with every stream and a broadcast read of the
//! state, which the master may follow with commands for one slave.

use buslint_checker::protocols::ethercat::{DeclaredStream, Settings, StreamKey};
use buslint_checker::{Bus, Elapsed};
use buslint_decoder::LinkType;
use buslint_decoder::carrier::{ethernet_bits, ethernet_frame};
use buslint_decoder::ethercat::{
    Command, DATAGRAM_OVERHEAD, Datagram, ERROR_FLAG, ETHERTYPE, MAX_DATA_LEN, RETURN_BIT, State, encode,
    register,
};

use super::{Entry, Model, ModelResult, settings};
use crate::fault::{FCS, NO_TARGET};
use crate::injector::ActiveFault;
use crate::link::{Blame, SimulatedLink};
use crate::protocols::ExampleSpec;
use crate::{Error, Fault};

const DEFAULT_SLAVES: u16 = 3;
const DEFAULT_STREAM: StreamKey = StreamKey { address: 0, command: Command::LRW, length: 16 };
const DEFAULT_CYCLE: i64 = 1_000_000;
const DEFAULT_WATCHDOG: i64 = 100_000_000;
/// The checker takes a frame for lost after this time.
const LONGEST_TRIP: i64 = 100_000_000;
const FIRST_STATION: u32 = 0x1001;
/// Each slave delays a frame by about 1 µs, so that it returns while it is still going out.
const SLAVE_DELAY_BITS: u64 = 100;
const ETHERNET_GAP_BITS: u64 = 96;
/// The process data, and the commands that a fault adds.
const FRAMES_IN_CYCLE: i64 = 4;
/// The bytes of a frame before its first datagram.
const HEADERS_LEN: usize = 14 + 2;
const SOURCE_OFFSET: usize = 6;
/// Where the high bits of the first datagram's length are.
const LENGTH_OFFSET: usize = HEADERS_LEN + 7;
const MAILBOX_ADDRESS: u16 = 0x1080;
const SYNCHRONISATION_ERROR: u8 = 0x1A;
/// CoE: the object 0x6060 does not exist.
const SDO_ABORT: [u8; 16] = [10, 0, 0, 0, 0, 0x13, 0, 0x20, 0x80, 0x60, 0x60, 0, 0, 0, 0x02, 0x06];

static MALFORMED: Fault =
    Fault::new("malformed", "ethercat.malformed", "a datagram returns with a damaged length");
static LOST: Fault = Fault::new("lost", "ethercat.lost", "a frame with process data does not return");
static SLAVES: Fault =
    Fault::new("slaves", "ethercat.slaves", "the last slave is cut off for one cycle").needs("two slaves");
static STATE: Fault =
    Fault::new("state", "ethercat.state", "a slave falls to SAFE-OP, and the master brings it back");
static WKC: Fault = Fault::new("wkc", "ethercat.wkc", "a slave does not take part in one cycle");
static WATCHDOG: Fault =
    Fault::new("watchdog", "ethercat.watchdog", "the master stalls for longer than the watchdog")
        .needs("outputs, and a `cycle` shorter than the watchdog");
static CYCLE: Fault = Fault::new("cycle", "ethercat.cycle", "the master begins a cycle late")
    .needs("a `cycle` that the `tolerance` can judge, and well under the watchdog");
static LATE: Fault = Fault::new("late", "ethercat.late", "process data return after their cycle")
    .needs("a `cycle` that the `tolerance` can judge, and under 80 ms");
static CRC: Fault = Fault::new("crc", "ethercat.link", "a slave counts a damaged frame");
static LOST_READ: Fault =
    Fault::new("lost-read", "ethercat.link", "a read of a slave's state does not return");
static ABORT: Fault = Fault::new("abort", "ethercat.mailbox", "a slave aborts an SDO transfer");

pub(super) static ENTRY: Entry = Entry {
    protocol: "ethercat",
    faults: &[
        &MALFORMED, &LOST, &SLAVES, &STATE, &WKC, &WATCHDOG, &CYCLE, &LATE, &CRC, &LOST_READ, &ABORT, &FCS,
    ],
    examples: &[ExampleSpec {
        name: "ethercat",
        bus_file: include_str!("../../buses/ethercat.toml"),
        frames: 360,
        faults: &["cycle@60", "lost@150", "state:0x1003@260"],
        slowed: (250, 400_000),
        slow_faults: &["state:0x1003", "lost", "cycle", "abort:0x1002"],
    }],
    model,
};

struct Line {
    streams: Vec<(StreamKey, u16)>,
    slaves: u16,
    cycle: i64,
    /// Whether the bus file gives the cycle, so that the checker knows it from the first frame.
    has_cycle: bool,
    watchdog: i64,
    /// The time from a frame's start to that of its return, and the longest until the next frame may start.
    delay: i64,
    exchange: i64,
    next_start: i64,
    index: u8,
    /// The slave that the master looks at next.
    turn: u16,
    /// A loss, which the next return proves.
    loss: Option<ActiveFault>,
    image: Vec<u8>,
    body: Vec<u8>,
    frame: Vec<u8>,
}

fn model(bus: &Bus, link: &mut SimulatedLink) -> ModelResult {
    let bus: Settings = settings(bus)?;
    let slaves = bus.slaves.unwrap_or(DEFAULT_SLAVES);
    let with_counter = |stream: &DeclaredStream| (stream.key, stream.wkc.unwrap_or(slaves));
    let mut streams: Vec<_> = bus.streams.iter().map(with_counter).collect();
    if streams.is_empty() {
        streams.push((DEFAULT_STREAM, 3 * slaves));
    }
    let lengths = streams.iter().map(|(key, _)| usize::from(key.length));
    let length: usize = lengths.clone().chain([2]).map(|length| DATAGRAM_OVERHEAD + length).sum();
    if length > DATAGRAM_OVERHEAD + MAX_DATA_LEN {
        return Err(Error("the simulated master needs all streams to fit in one frame".into()));
    }
    let delay = link.wire.bits_ns(SLAVE_DELAY_BITS * u64::from(slaves));
    let exchange = 2 * delay + link.wire.bits_ns(ethernet_bits(HEADERS_LEN + length) + ETHERNET_GAP_BITS);
    let declared = bus.streams.iter().filter_map(|stream| stream.cycle_ns).chain(bus.cycle_ns).min();
    let cycle = declared.unwrap_or(DEFAULT_CYCLE.max(FRAMES_IN_CYCLE * exchange));
    if cycle < FRAMES_IN_CYCLE * exchange || cycle + cycle / 10 > link.silence {
        let needed = Elapsed(FRAMES_IN_CYCLE * exchange);
        return Err(Error(format!(
            "the simulated frames need a `cycle` of {needed}, and a longer `silence`"
        )));
    }
    if 2 * delay > LONGEST_TRIP {
        return Err(Error(
            "at this `bitrate` a frame takes over 100 ms to return, and counts as lost".into(),
        ));
    }
    Ok(Box::new(Line {
        image: vec![0; lengths.max().unwrap_or(0)],
        streams,
        slaves,
        cycle,
        has_cycle: bus.cycle_ns == Some(cycle) && bus.streams.iter().all(|stream| stream.cycle_ns.is_none()),
        watchdog: bus.watchdog_ns.unwrap_or(DEFAULT_WATCHDOG),
        delay,
        exchange,
        next_start: cycle / 10,
        index: 0,
        turn: 0,
        loss: None,
        body: Vec::new(),
        frame: Vec::new(),
    }))
}

/// What the slaves make of a cycle's frame.
#[derive(Clone, Copy)]
struct Answer {
    slaves: u16,
    /// What is missing from the first stream's working counter.
    missing: u16,
    status: u8,
}

fn read(station: u32, first: u16, data: &[u8]) -> Datagram<'_> {
    Datagram::new(Command::FPRD, station as u16, first, data)
}

impl Line {
    fn stations(&self) -> std::ops::Range<u32> {
        FIRST_STATION..FIRST_STATION + u32::from(self.slaves)
    }

    fn earliest_start(&self, link: &SimulatedLink) -> i64 {
        link.now + link.wire.bits_ns(ETHERNET_GAP_BITS)
    }

    /// Puts the datagrams in `body` into a frame.
    fn wrap(&mut self, is_returning: bool) {
        ethernet_frame(1, ETHERTYPE, &[&self.body], &mut self.frame);
        self.frame[SOURCE_OFFSET] = if is_returning { RETURN_BIT } else { 0 };
    }

    fn transmit(&mut self, start: i64, link: &mut SimulatedLink) {
        if self.frame[SOURCE_OFFSET] == RETURN_BIT
            && let Some(loss) = self.loss.take()
        {
            link.expect_by_now(&loss, Blame::Nobody);
        }
        link.send(LinkType::ETHERNET, start, link.wire.bits_ns(ethernet_bits(self.frame.len())), &self.frame);
    }

    fn trip(&self, link: &mut SimulatedLink) -> i64 {
        link.vary(self.delay, self.delay, self.delay + self.delay / 4)
    }

    /// The cycle's frame as it goes out, or as it returns with an `answer`.
    fn compose_cycle(&mut self, answer: Option<Answer>) {
        let Answer { slaves, mut missing, status } =
            answer.unwrap_or(Answer { slaves: 0, missing: 0, status: 0 });
        let mut datagrams = Vec::with_capacity(self.streams.len() + 1);
        for &(StreamKey { address, command, length }, wkc) in &self.streams {
            let wkc = if answer.is_some() { wkc.saturating_sub(std::mem::take(&mut missing)) } else { 0 };
            datagrams.push(Datagram {
                command,
                index: self.index,
                address,
                data: &self.image[..length.into()],
                wkc,
            });
        }
        let status = [status, 0];
        let read = Datagram::new(Command::BRD, slaves, register::STATUS, &status);
        datagrams.push(Datagram { index: self.index, wkc: slaves, ..read });
        encode(&datagrams, &mut self.body);
        self.wrap(answer.is_some());
    }

    /// Sends a command to one slave, and returns when it started. `data` are what it writes or will read.
    fn send_command(&mut self, datagram: Datagram<'_>, link: &mut SimulatedLink) -> i64 {
        self.index = self.index.wrapping_add(1);
        let zeros = [0; SDO_ABORT.len()];
        let data =
            if datagram.command == Command::FPRD { &zeros[..datagram.data.len()] } else { datagram.data };
        encode(&[Datagram { index: self.index, data, ..datagram }], &mut self.body);
        self.wrap(false);
        let start = self.earliest_start(link);
        self.transmit(start, link);
        start
    }

    /// The same with its return, which shows the finding of `fault`.
    fn command(&mut self, datagram: Datagram<'_>, fault: Option<&ActiveFault>, link: &mut SimulatedLink) {
        let start = self.send_command(datagram, link) + self.trip(link);
        encode(&[Datagram { index: self.index, wkc: 1, ..datagram }], &mut self.body);
        self.wrap(true);
        if let Some(fault) = fault {
            link.expect_by_now(fault, Blame::Node(fault.target));
        }
        self.transmit(start, link);
    }

    /// When the cycle's frame goes out.
    fn begin_cycle(&mut self, link: &mut SimulatedLink) -> i64 {
        if link.has_pending_fault() && self.has_cycle && link.can_measure(self.cycle) {
            let has_outputs = self.streams.iter().any(|(key, _)| key.command != Command::LRD);
            let is_watched = has_outputs && self.cycle < self.watchdog;
            let long = link.gap_beyond(self.cycle * 3 / 2, self.cycle / 4);
            let stall = link.gap_beyond(self.watchdog, self.watchdog / 4);
            if let Some(length) =
                long.filter(|&length| !is_watched || length + self.cycle / 10 < self.watchdog)
                && link.inject_without_blame(&CYCLE, Some(NO_TARGET))
            {
                self.next_start += length - self.cycle;
            } else if let Some(length) = stall
                && is_watched
                && link.inject_without_blame(&WATCHDOG, Some(NO_TARGET))
            {
                self.next_start += length - self.cycle;
            }
        }
        let jitter = self.cycle / 50;
        let start = (self.next_start + link.vary(0, -jitter, jitter)).max(self.earliest_start(link));
        self.next_start += self.cycle;
        start
    }

    /// Returns the cycle's frame, which went out at `start`. False if the master has no time for more in this cycle.
    fn answer(&mut self, start: i64, link: &mut SimulatedLink) -> bool {
        let all = Some(NO_TARGET);
        if let Some(loss) = link.offer(&LOST, all) {
            self.loss = Some(loss);
            return false;
        }
        let mut answer = Answer { slaves: self.slaves, missing: 0, status: State::OP.0 };
        let fall = link.offer(&STATE, self.stations());
        if fall.is_some() {
            let others = if self.slaves > 1 { State::OP.0 } else { 0 };
            answer = Answer { missing: 2, status: others | State::SAFE_OP.0 | ERROR_FLAG, ..answer };
        } else if self.slaves > 1 && link.inject_without_blame(&SLAVES, all) {
            answer = Answer { slaves: self.slaves - 1, missing: 1, ..answer };
        } else if link.inject_without_blame(&WKC, all) {
            answer.missing = 1;
        }
        self.compose_cycle(Some(answer));
        if link.inject_without_blame(&MALFORMED, all) {
            self.frame[LENGTH_OFFSET] |= 0x07;
        }
        // The master waits for a late return, which must not make the cycle too long as well.
        let longest =
            (self.cycle * 7 / 5 - self.exchange).min(LONGEST_TRIP).min(self.watchdog - self.cycle / 3);
        let late =
            link.gap_beyond(self.cycle, self.cycle / 16).filter(|&trip| self.has_cycle && trip < longest);
        let is_late = late.is_some() && link.inject_without_blame(&LATE, all);
        let trip = match late {
            Some(trip) if is_late => trip,
            _ => self.trip(link),
        };
        self.transmit(start + trip, link);
        if let Some(fall) = &fall {
            self.restore(fall, link);
        }
        fall.is_none() && !is_late
    }

    /// The master reads why a slave fell, acknowledges that, and asks for OP again.
    fn restore(&mut self, fall: &ActiveFault, link: &mut SimulatedLink) {
        let station = fall.target as u16;
        let fallen = State::SAFE_OP.0 | ERROR_FLAG;
        let status = [fallen, 0, 0, 0, SYNCHRONISATION_ERROR, 0];
        self.command(Datagram::new(Command::FPRD, station, register::STATUS, &status), Some(fall), link);
        for control in [fallen, State::OP.0] {
            self.command(Datagram::new(Command::FPWR, station, register::CONTROL, &[control, 0]), None, link);
        }
    }

    /// What the master does between two cycles.
    fn look_after_slaves(&mut self, link: &mut SimulatedLink) {
        let status = [State::OP.0, 0, 0, 0, 0, 0];
        if let Some(fault) = link.offer(&CRC, self.stations()) {
            let clear = Datagram::new(Command::FPWR, fault.target as u16, register::DAMAGED_FRAMES, &[0; 8]);
            self.command(clear, None, link);
            self.command(read(fault.target, register::DAMAGED_FRAMES, &[1, 0]), Some(&fault), link);
        } else if let Some(fault) = link.offer(&ABORT, self.stations()) {
            let [low, high] = MAILBOX_ADDRESS.to_le_bytes();
            let manager = [low, high, SDO_ABORT.len() as u8, 0, 0x22, 0x08, 1, 0];
            self.command(read(fault.target, register::SYNC_MANAGER_1, &manager), None, link);
            self.command(read(fault.target, MAILBOX_ADDRESS, &SDO_ABORT), Some(&fault), link);
        } else if let Some(loss) = link.offer(&LOST_READ, Some(NO_TARGET)) {
            self.send_command(read(FIRST_STATION, register::STATUS, &status), link);
            self.loss = Some(loss);
        } else if !link.minimal && link.has_optional_traffic() {
            self.command(read(FIRST_STATION + u32::from(self.turn), register::STATUS, &status), None, link);
            self.turn = (self.turn + 1) % self.slaves;
        }
    }
}

impl Model for Line {
    fn step(&mut self, link: &mut SimulatedLink) -> Result<(), Error> {
        link.next_round();
        let start = self.begin_cycle(link);
        self.index = self.index.wrapping_add(1);
        link.random.fill(&mut self.image);
        self.compose_cycle(None);
        self.transmit(start, link);
        if self.answer(start, link) {
            self.look_after_slaves(link);
        }
        Ok(())
    }
}
