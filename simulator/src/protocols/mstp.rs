//! MILLISECOND/TP's masters: each uses the token for its data, looks for newcomers now and then, and passes it on.

use buslint_checker::protocols::mstp::Settings;
use buslint_checker::{Bus, MILLISECOND};
use buslint_decoder::LinkType;
use buslint_decoder::mstp::{BITS_PER_BYTE, EVERYONE, HIGHEST_MASTER, Kind, Message};

use super::{Entry, Model, ModelResult, settings};
use crate::fault::FOR_EVER;
use crate::injector::ActiveFault;
use crate::link::{Blame, SimulatedLink};
use crate::protocols::ExampleSpec;
use crate::{Error, Fault};

const DEFAULT_MASTERS: [u32; 3] = [1, 2, 3];
const USAGE_DELAY_NS: i64 = 15 * MILLISECOND;
const NO_TOKEN_NS: i64 = 500 * MILLISECOND;
const SLOT_NS: i64 = 10 * MILLISECOND;
/// The visits of the token between two searches for newcomers.
const VISITS_BETWEEN_SEARCHES: u32 = 50;
/// Longer than the checker waits for a listed master.
const ABSENT_ROUNDS: u64 = 5;
const MOST_DATA: usize = 48;
/// The longest frame's duration at the slowest rate, which the checker with no `bitrate` allows for.
const SLOWEST_FRAME_NS: i64 = 61 * MILLISECOND;

const NEEDS_TWO_MASTERS: &str = "two masters";
const NEEDS_THREE_MASTERS: &str = "three masters";
/// Keeps rounds short, however large `max_info_frames` is.
const MOST_FRAMES_IN_TURN: u32 = 4;
static MALFORMED: Fault = Fault::new("malformed", "mstp.malformed", "a frame breaks off");
static CRC: Fault = Fault::new("crc", "mstp.crc", "a bit of a frame's data flips");
static LOST_TOKEN: Fault =
    Fault::new("lost-token", "mstp.lost-token", "the holder hangs, and the token is made anew")
        .needs("two masters, and a `tolerance` under 250 ms");
static PASS: Fault =
    Fault::new("pass", "mstp.pass", "a master passes the token to itself").needs(NEEDS_TWO_MASTERS);
static ORDER: Fault =
    Fault::new("order", "mstp.order", "a master broadcasts without the token").needs(NEEDS_TWO_MASTERS);
static RETRY: Fault = Fault::new("retry", "mstp.retry", "a master takes the token only when it is repeated")
    .needs(NEEDS_TWO_MASTERS);
static DEAD: Fault =
    Fault::new("dead", "mstp.timeout", "a master dies").needs(NEEDS_THREE_MASTERS).lasting(FOR_EVER);
static REJOIN: Fault = Fault::new("rejoin", "mstp.join", "a master dies, and is back after 5 rounds")
    .needs(NEEDS_THREE_MASTERS)
    .lasting(5);
static NO_REPLY: Fault =
    Fault::new("no-reply", "mstp.no-reply", "a master ignores a request").needs(NEEDS_TWO_MASTERS);
static LATE: Fault = Fault::new("late", "mstp.late", "a master replies after `reply_delay`")
    .needs("two masters, and a `tolerance` under half the `reply_delay`");
static HOLD: Fault = Fault::new("hold", "mstp.hold", "a master sends one data frame too many")
    .needs("two masters, and `max_info_frames`");
static ABSENT: Fault =
    Fault::new("absent", "mstp.absent", "a listed master never sends").needs("three `masters`").since_start();

pub(super) static ENTRY: Entry = Entry {
    protocol: "mstp",
    faults: &[
        &MALFORMED,
        &CRC,
        &LOST_TOKEN,
        &PASS,
        &ORDER,
        &RETRY,
        &DEAD,
        &REJOIN,
        &NO_REPLY,
        &LATE,
        &HOLD,
        &ABSENT,
    ],
    examples: &[ExampleSpec {
        name: "mstp",
        bus_file: include_str!("../../buses/mstp.toml"),
        frames: 560,
        faults: &["retry:3@80", "rejoin:7@180+8", "crc@380", "lost-token:4@460"],
        slowed: (5, 9_600),
        slow_faults: &["rejoin:7+8", "crc", "retry:3", "lost-token:4", "order:12"],
    }],
    model,
};

struct Master {
    address: u8,
    outage: Option<ActiveFault>,
    visits: u32,
    /// The last address that its present search has polled, or its own.
    searched: u8,
}

struct Ring {
    bus: Settings,
    has_bitrate: bool,
    masters: Vec<Master>,
    holder: usize,
    usage: i64,
    /// The silence that comes before the next frame, if it is not the usual one.
    pause: Option<i64>,
    /// A master that ignored a request, and is asked again.
    unanswered: Option<u8>,
    absence: Option<ActiveFault>,
    frame: Vec<u8>,
}

fn model(whole: &Bus, link: &mut SimulatedLink) -> ModelResult {
    let bus: Settings = settings(whole)?;
    let addresses = if bus.masters.is_empty() { &DEFAULT_MASTERS[..] } else { &bus.masters };
    let usage = bus.usage_delay_ns.unwrap_or(USAGE_DELAY_NS);
    if !whole.design().is_feasible() || 2 * usage > link.silence {
        return Err(Error(
            "a node may wait so long that the token counts as lost, or the bus as silent".into(),
        ));
    }
    let absence = link.offer_if(bus.masters.len() > 2, &ABSENT, bus.masters.iter().copied());
    let present =
        addresses.iter().filter(|&&address| absence.is_none_or(|absence| absence.target != address));
    let master = |&address: &u32| {
        let visits = link.random.index(VISITS_BETWEEN_SEARCHES as usize) as u32;
        Master { address: address as u8, outage: None, visits, searched: address as u8 }
    };
    let masters = present.map(master).collect();
    let has_bitrate = whole.bitrate.is_some();
    Ok(Box::new(Ring {
        bus,
        has_bitrate,
        masters,
        holder: 0,
        usage,
        pause: None,
        unanswered: None,
        absence,
        frame: Vec::new(),
    }))
}

fn next_address(address: u8) -> u8 {
    (address + 1) & HIGHEST_MASTER
}

impl Ring {
    fn address(&self) -> u8 {
        self.masters[self.holder].address
    }

    /// The places of the other living masters, in the token's order.
    fn others(&self) -> impl Iterator<Item = usize> + Clone {
        (self.holder + 1..self.masters.len())
            .chain(0..self.holder)
            .filter(|&place| self.masters[place].outage.is_none())
    }

    fn peers(&self) -> impl Iterator<Item = u32> + Clone {
        self.others().map(|place| self.masters[place].address.into())
    }

    fn compose(&mut self, kind: Kind, source: u8, dest: u8, link: &mut SimulatedLink) {
        let mut data = [0; MOST_DATA];
        let length = match kind {
            Kind::REQUEST | Kind::DATA if link.minimal => 2,
            Kind::REQUEST | Kind::DATA => 2 + link.random.index(MOST_DATA - 1),
            _ => 0,
        };
        link.random.fill(&mut data[..length]);
        Message::new(kind, source, dest, &data[..length]).encode(&mut self.frame);
    }

    fn transmit(&mut self, link: &mut SimulatedLink) {
        let limit = self.usage.min(self.bus.reply_delay_ns);
        let gap = self.pause.take().unwrap_or_else(|| link.vary(limit / 3, limit / 4, limit / 2));
        let duration = link.wire.bits_ns(self.frame.len() as u64 * BITS_PER_BYTE);
        link.send(LinkType::BACNET_MSTP, link.now + gap, duration, &self.frame);
    }

    fn send(&mut self, kind: Kind, source: u8, dest: u8, link: &mut SimulatedLink) {
        self.compose(kind, source, dest, link);
        self.transmit(link);
    }

    /// Sends a token or a poll that nobody answers, and waits out the timeout.
    fn send_unanswered(&mut self, kind: Kind, dest: u8, link: &mut SimulatedLink) {
        self.send(kind, self.address(), dest, link);
        self.pause = Some((self.usage * 4 / 3).min(NO_TOKEN_NS / 2));
    }

    /// Polls upward from `first` until the master at `place` answers, and passes it the token.
    fn find_successor(&mut self, first: u8, place: usize, link: &mut SimulatedLink) {
        let holder = self.address();
        let successor = self.masters[place].address;
        for address in std::iter::successors(Some(first), |&address| Some(next_address(address)))
            .take_while(|&it| it != successor)
        {
            self.send_unanswered(Kind::POLL, address, link);
        }
        self.send(Kind::POLL, holder, successor, link);
        self.send(Kind::POLL_REPLY, successor, holder, link);
        self.hand_over(place, link);
    }

    fn hand_over(&mut self, place: usize, link: &mut SimulatedLink) {
        self.send(Kind::TOKEN, self.address(), self.masters[place].address, link);
        if std::mem::replace(&mut self.holder, place) > place {
            link.next_round();
        }
        if link.injector.round > ABSENT_ROUNDS
            && let Some(absence) = self.absence.take()
        {
            link.expect_by_now(&absence, Blame::Node(absence.target));
        }
    }

    fn exchange(&mut self, peer: u8, pause: Option<i64>, link: &mut SimulatedLink) {
        self.send(Kind::REQUEST, self.address(), peer, link);
        self.pause = pause;
        self.send(Kind::DATA, peer, self.address(), link);
    }

    fn send_data(&mut self, link: &mut SimulatedLink) {
        if let Some(peer) = self.unanswered.take_if(|peer| *peer != self.masters[self.holder].address) {
            return self.exchange(peer, None, link);
        }
        let most = self.bus.max_info_frames.unwrap_or(1).min(MOST_FRAMES_IN_TURN) as usize;
        for _ in 0..if !link.minimal && link.has_optional_traffic() { 1 + link.random.index(most) } else { 0 }
        {
            let peer = &self.masters[link.random.index(self.masters.len())];
            if peer.outage.is_none() && peer.address != self.address() {
                self.exchange(peer.address, None, link);
            } else {
                self.send(Kind::DATA, self.address(), EVERYONE, link);
            }
        }
    }

    fn send_damaged(&mut self, link: &mut SimulatedLink) -> bool {
        let holder = Some(self.address().into());
        let is_fragment = link.inject_without_blame(&MALFORMED, holder);
        if !is_fragment && !link.inject_without_blame(&CRC, holder) {
            return false;
        }
        self.compose(Kind::DATA, self.address(), EVERYONE, link);
        let first_data_byte = 8;
        if is_fragment {
            self.frame.truncate(first_data_byte + 1)
        } else {
            self.frame[first_data_byte] ^= 0x10
        }
        self.transmit(link);
        true
    }

    /// Lets a fault take the place of the holder's data. Returns whether one did.
    fn inject_fault(&mut self, link: &mut SimulatedLink) -> bool {
        let holder = self.address();
        let limit = self.bus.reply_delay_ns;
        let uncertainty = if self.has_bitrate { 0 } else { SLOWEST_FRAME_NS };
        let slow = link.gap_beyond(limit, limit / 10 + uncertainty);
        if link.inject(&PASS, Some(holder.into()), Blame::Node).is_some() {
            self.send(Kind::TOKEN, holder, holder, link);
        } else if let Some(intruder) = link.inject(&ORDER, self.peers(), Blame::Node) {
            self.send(Kind::DATA, intruder as u8, EVERYONE, link);
        } else if let Some(active) = link.offer_if(slow.is_some(), &NO_REPLY, self.peers()) {
            self.send(Kind::REQUEST, holder, active.target as u8, link);
            self.pause = slow;
            self.unanswered = Some(active.target as u8);
            link.expect(&active, NO_REPLY.rule, Blame::Node(active.target));
        } else if slow.is_some()
            && link.can_measure(limit)
            && let Some(active) = link.offer(&LATE, self.peers())
        {
            self.send(Kind::REQUEST, holder, active.target as u8, link);
            self.pause = slow;
            link.expect(&active, LATE.rule, Blame::Node(active.target));
            self.send(Kind::DATA, active.target as u8, holder, link);
        } else if let Some(most) = self.bus.max_info_frames
            && let Some(active) = link.offer(&HOLD, Some(holder.into()))
        {
            for _ in 0..most {
                self.send(Kind::DATA, holder, EVERYONE, link);
            }
            link.expect(&active, HOLD.rule, Blame::Node(active.target));
            self.send(Kind::DATA, holder, EVERYONE, link);
        } else {
            return self.send_damaged(link);
        }
        true
    }

    /// The holder hangs after a frame, and the lowest master makes a new token.
    fn lose_token(&mut self, link: &mut SimulatedLink) -> bool {
        let lowest = self.others().chain([self.holder]).min().unwrap_or(0);
        let silence = NO_TOKEN_NS + SLOT_NS * i64::from(self.masters[lowest].address);
        let is_visible = link.can_measure(NO_TOKEN_NS) && silence <= link.silence;
        let Some(active) = link.offer_if(is_visible, &LOST_TOKEN, Some(self.address().into())) else {
            return false;
        };
        self.send(Kind::DATA, self.address(), EVERYONE, link);
        link.expect(&active, LOST_TOKEN.rule, Blame::Node(active.target));
        self.holder = lowest;
        self.pause = Some(silence);
        let successor = self.others().next().unwrap_or(lowest);
        self.find_successor(next_address(self.address()), successor, link);
        true
    }

    /// Polls one address between the holder and `successor`, if a search is due.
    fn search(&mut self, successor: u8, link: &mut SimulatedLink) {
        let master = &mut self.masters[self.holder];
        master.visits += 1;
        let next = next_address(master.searched);
        let distance = |address: u8| address.wrapping_sub(next_address(master.address)) & HIGHEST_MASTER;
        if master.visits < VISITS_BETWEEN_SEARCHES || link.minimal {
            master.visits = master.visits.min(VISITS_BETWEEN_SEARCHES);
        } else if distance(next) >= distance(successor) {
            master.visits = 0;
            master.searched = master.address;
        } else {
            master.searched = next;
            self.send_unanswered(Kind::POLL, next, link);
        }
    }

    fn pass_on(&mut self, successor: usize, link: &mut SimulatedLink) {
        let address = self.masters[successor].address;
        let count = self.masters.len();
        let mut passed_over =
            (1..count).map(|step| (self.holder + step) % count).take_while(|&place| place != successor);
        if let Some(place) =
            passed_over.find(|&place| self.masters[place].outage.is_some_and(|it| link.is_over(&it)))
            && let Some(active) = self.masters[place].outage.take()
        {
            link.injector.restart_settling();
            self.find_successor(self.masters[place].address, place, link);
            return link.expect(&active, REJOIN.rule, Blame::Node(active.target));
        }
        let next = self.others().nth(1);
        let blame = Blame::Node(address.into());
        let may_die = next.map(|_| address.into());
        let death = link.offer(&DEAD, may_die).or_else(|| link.offer(&REJOIN, may_die));
        if let Some(active) = death.or_else(|| link.offer(&RETRY, Some(address.into()))) {
            self.send_unanswered(Kind::TOKEN, address, link);
            link.expect(&active, RETRY.rule, blame);
        }
        let Some((active, next)) = death.zip(next) else { return self.hand_over(successor, link) };
        self.send_unanswered(Kind::TOKEN, address, link);
        link.expect(&active, DEAD.rule, blame);
        self.masters[successor].outage = death;
        self.find_successor(next_address(address), next, link);
    }
}

impl Model for Ring {
    fn step(&mut self, link: &mut SimulatedLink) -> Result<(), Error> {
        let Some(successor) = self.others().next() else {
            // A sole master passes no token, and keeps polling for other masters.
            link.next_round();
            self.send_damaged(link);
            for step in 1..=HIGHEST_MASTER {
                self.send_unanswered(Kind::POLL, (self.address() + step) & HIGHEST_MASTER, link);
            }
            return Ok(());
        };
        if link.has_pending_fault() && self.lose_token(link) {
            return Ok(());
        }
        if !(link.has_pending_fault() && self.inject_fault(link)) {
            self.send_data(link);
            self.search(self.masters[successor].address, link);
        }
        self.pass_on(successor, link);
        Ok(())
    }
}
