//! Which two identifiers form an ISO-TP connection: a listed pair, a well-known one, or one that the traffic shows.

use std::collections::VecDeque;

use buslint_decoder::isotp::Pdu;
use buslint_decoder::j1939::PRIORITY_MASK;
use buslint_decoder::uds::Message;
use foldhash::HashMap;

use crate::measurements::Extremes;
use crate::outcome::Subject;
use crate::protocols::can::layers::settings::Pair;
use crate::time::SECOND;

const MAX_PAIRS: usize = 512;
/// The first frames that may wait for flow control from an unknown partner, and for how long.
const MAX_UNANSWERED: usize = 4;
const ANSWERED_WITHIN: i64 = SECOND;
const FUNCTIONAL: u32 = 0x7DF;
/// A tester here names its server in the first byte, and is answered on 0x600 plus that byte.
const TESTER: u32 = 0x6F1;
const TESTER_FUNCTIONAL: u8 = 0xDF;

/// A connection's position, and whether it is the server's end.
pub(super) type End = (usize, bool);

pub(super) struct Connection {
    pub pair: Pair,
    /// Whether the traffic or a bus file has shown that it is one.
    pub is_proven: bool,
    /// Whether a first frame and flow control suggested it, and not its identifiers.
    pub is_guess: bool,
    pub server: Server,
    /// For the client's and the server's transfers: how long those have waited that were broken off since the last
    /// whole one.
    pub waited: [i64; 2],
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    pub service: u8,
    /// When it was sent, or said to be pending.
    pub asked_at: i64,
    pub wants_answer: bool,
    pub is_pending: bool,
}

/// A request that was still open when the next one came.
#[derive(Debug)]
pub(super) struct Replaced {
    pub request: Request,
    /// Whether its client kept to the protocol, so that an answer to another request does not settle it.
    pub is_binding: bool,
}

#[derive(Debug, Default)]
pub(super) struct Server {
    pub has_answered: bool,
    /// P2 and P2*, as it has stated them.
    pub times: Option<(i64, i64)>,
    /// The frame of the last request to it alone.
    pub asked_at: u64,
    /// How long it took to start an answer or to say that one is pending.
    pub delays: Extremes,
    pub refusals: u64,
    /// For one that the bus file lists: the earlier requests that it has not answered, oldest first.
    pub owed: VecDeque<Replaced>,
}

#[derive(Default)]
pub(super) struct Pairs {
    pub connections: Vec<Connection>,
    ends: HashMap<(Subject, Option<u8>), End>,
    unanswered: Vec<FirstFrame>,
}

/// A recent first frame of no known pair.
struct FirstFrame {
    sender: Subject,
    address: Option<u8>,
    time: i64,
    data: Vec<u8>,
    /// Whether its sender's last frame was one too, as with a periodic message that only looks like one.
    is_habit: bool,
}

pub(super) fn is_functional(id: Subject, data: &[u8]) -> bool {
    match id {
        Subject::ExtendedId(id) => id >> 16 & 0x3FF == 0xDB,
        _ => id.number() == FUNCTIONAL || (id.number() == TESTER && data.first() == Some(&TESTER_FUNCTIONAL)),
    }
}

/// The pair that a frame belongs to by convention.
fn well_known(id: Subject, data: &[u8]) -> Option<Pair> {
    let pair = |request, response, address| Some(Pair { request, response, address });
    match id {
        Subject::Id(id @ 0x7E0..=0x7EF) => pair(Subject::Id(id & !8), Subject::Id(id | 8), None),
        Subject::Id(TESTER) => {
            pair(id, Subject::Id(0x600 + u32::from(*data.first()?)), data.first().copied())
                .filter(|it| it.response != id)
        }
        Subject::ExtendedId(own) if own >> 16 & 0x3FF == 0xDA && (own >> 8) as u8 != own as u8 => {
            let other = Subject::ExtendedId(own & !0xFFFF | u32::from((own as u16).swap_bytes()));
            // Testers have the addresses from 0xF0 on.
            let is_tester = own as u8 > (own >> 8) as u8;
            if is_tester { pair(id, other, None) } else { pair(other, id, None) }
        }
        _ => None,
    }
}

pub(super) fn is_well_known(id: Subject) -> bool {
    well_known(id, &[0]).is_some()
}

/// On J1939, an identifier is the same at any priority.
fn key(id: Subject, address: Option<u8>) -> (Subject, Option<u8>) {
    match id {
        Subject::ExtendedId(id) if id >> 16 & 0x3FF == 0xDA => {
            (Subject::ExtendedId(id & !PRIORITY_MASK), address)
        }
        _ => (id, address),
    }
}

pub(super) fn first_message(frame: &[u8]) -> Option<Message> {
    if let Some(Pdu::First { data, .. }) = Pdu::parse(frame) { Message::parse(data) } else { None }
}

impl Pairs {
    pub fn add(&mut self, pair: Pair, is_proven: bool, is_guess: bool) -> Option<usize> {
        let position = Some(self.connections.len()).filter(|&count| count < MAX_PAIRS)?;
        self.ends.insert(key(pair.request, pair.address), (position, false));
        self.ends.insert(key(pair.response, pair.address), (position, true));
        self.ends.entry(key(pair.response, None)).or_insert((position, true));
        self.connections.push(Connection {
            pair,
            is_proven,
            is_guess,
            server: Server::default(),
            waited: [0; 2],
        });
        Some(position)
    }

    /// The end that sent a frame.
    pub fn end_of(&mut self, id: Subject, data: &[u8]) -> Option<End> {
        let addressed = self.ends.get(&key(id, data.first().copied())).copied();
        if addressed.is_some_and(|(_, is_server)| is_server) && !data.is_empty() {
            // Its answers carry the server's own address, so those with another are another server's.
            self.ends.remove(&key(id, None));
        }
        let (position, is_server) =
            addressed.or_else(|| self.ends.get(&key(id, None)).copied()).or_else(|| {
                let pair = well_known(id, data)?;
                Some((self.add(pair, false, false)?, id == pair.response))
            })?;
        let pair = &mut self.connections[position].pair;
        // Its priority may be another than its partner's.
        *(if is_server { &mut pair.response } else { &mut pair.request }) = id;
        Some((position, is_server))
    }

    pub fn id(&self, (position, is_server): End) -> Subject {
        let Pair { request, response, .. } = self.connections[position].pair;
        if is_server { response } else { request }
    }

    /// Watches a frame of no known pair. If it is flow control for a first frame, returns the first frame's end and data.
    pub fn suggest(&mut self, id: Subject, data: &[u8], now: i64) -> Option<(End, Vec<u8>)> {
        let is_habit = self.unanswered.iter().any(|it| it.sender == id);
        self.unanswered.retain(|it| it.sender != id && now - it.time <= ANSWERED_WITHIN);
        for (skipped, address) in [(0, None), (1, data.first().copied())] {
            match data.get(skipped..).and_then(Pdu::parse) {
                Some(Pdu::First { .. }) if data.len() >= 8 => {
                    self.unanswered.drain(..(self.unanswered.len() + 1).saturating_sub(MAX_UNANSWERED));
                    self.unanswered.push(FirstFrame {
                        sender: id,
                        address,
                        time: now,
                        data: data[skipped..].into(),
                        is_habit,
                    });
                }
                Some(Pdu::Go { is_tidy: true, .. }) => {
                    // Servers that are asked at once get their flow control in turn. Other traffic may look like a
                    // first frame at any time, so of that the latest counts.
                    let waiting = || {
                        self.unanswered
                            .iter()
                            .enumerate()
                            .filter(|(_, it)| it.address.is_some() == address.is_some() && it.sender != id)
                    };
                    let new = || waiting().filter(|(_, it)| !it.is_habit);
                    let oldest = new().find(|(_, it)| first_message(&it.data).is_some_and(Message::is_usual));
                    let Some((index, _)) = oldest.or(new().next_back()).or(waiting().next_back()) else {
                        continue;
                    };
                    let FirstFrame { sender, address: sender_address, data: first, .. } =
                        self.unanswered.remove(index);
                    let is_answer = !matches!(first_message(&first), None | Some(Message::Request(..)));
                    let pair = if is_answer {
                        Pair { request: id, response: sender, address }
                    } else {
                        Pair { request: sender, response: id, address: sender_address }
                    };
                    let position = self.add(pair, false, true)?;
                    if address.is_some() && address == sender_address {
                        self.ends.remove(&key(pair.response, None));
                    }
                    return Some(((position, is_answer), first));
                }
                _ => {}
            }
        }
        None
    }
}
