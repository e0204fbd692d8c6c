//! Which two identifiers form an ISO-TP connection: a listed pair, a well-known one, or one that the traffic shows.

use std::collections::VecDeque;

use buslint_decoder::isotp::Pdu;
use buslint_decoder::j1939::PRIORITY_MASK;
use buslint_decoder::uds::Message;
use foldhash::HashMap;

use super::discovery::{FollowUp, Lead};
use crate::measurements::Extremes;
use crate::outcome::Subject;
use crate::protocols::can::layers::settings::Pair;

const MAX_PAIRS: usize = 512;
const FUNCTIONAL: u32 = 0x7DF;
/// A tester here names its server in the first byte, and is answered on 0x600 plus that byte.
const TESTER: u64 = 0x6F1;
const TESTER_FUNCTIONAL: u8 = 0xDF;

/// A connection's position, and whether it is the server's end.
pub(super) type End = (usize, bool);

#[derive(Clone)]
pub(super) struct Connection {
    pub pair: Pair,
    /// Whether the traffic or a bus file has shown that it is one.
    pub is_proven: bool,
    /// Whether the traffic suggested it, and not its identifiers.
    pub is_guess: bool,
    /// Whether flow control suggested it between identifiers that have had more than single frames before. On a busy bus, some
    /// message looks like a first frame and some other like flow control.
    pub may_be_chance: bool,
    /// Until then, the traffic may still show another client, other roles or extended addressing.
    pub is_settled: bool,
    pub server: Server,
    /// The client's and the server's.
    pub sides: [Side; 2],
}

#[derive(Clone, Copy, Default)]
pub(super) struct Side {
    pub was_heard: bool,
    /// Whether its partner has gone on with a transfer though none of its own frames for that were recorded.
    pub has_gone_unlogged: bool,
    /// How long its transfers have waited that were broken off since the last whole one.
    pub waited: i64,
    /// The number that would follow, if its last frame completed a transfer.
    pub after_last: Option<u8>,
}

/// The start of a request that has had no final answer.
#[derive(Clone, Debug)]
pub(super) struct Question {
    pub start: Vec<u8>,
    /// When it got the answer to something else.
    pub misanswered_at: Option<i64>,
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
#[derive(Clone, Debug)]
pub(super) struct Replaced {
    pub request: Request,
    /// Whether its client kept to the protocol, so that an answer to another request does not settle it.
    pub is_binding: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Server {
    pub has_answered: bool,
    /// Its last answer was to a reset, so its client may poll it until it is back.
    pub is_restarting: bool,
    /// For one that is not listed: since when it has ignored the requests that the next one replaces.
    pub silent_since: Option<i64>,
    /// P2 and P2*, as it has stated them.
    pub times: Option<(i64, i64)>,
    /// The frame of the last request to it alone.
    pub asked_at: u64,
    /// How long it took to start an answer or to say that one is pending.
    pub delays: Extremes,
    pub refusals: u64,
    /// For one that the bus file lists: the earlier requests that it has not answered, oldest first.
    pub owed: VecDeque<Replaced>,
    /// What an answer may echo, oldest first.
    pub questions: VecDeque<Question>,
}

#[derive(Clone, Default)]
pub(super) struct Pairs {
    pub connections: Vec<Connection>,
    ends: HashMap<(Subject, Option<u8>), End>,
}

pub(super) fn is_functional(id: Subject, data: &[u8]) -> bool {
    match id {
        Subject::ExtendedId(id) => id >> 16 & 0x3FF == 0xDB,
        _ => {
            id.short_number() == FUNCTIONAL
                || (id.number() == TESTER && data.first() == Some(&TESTER_FUNCTIONAL))
        }
    }
}

/// The pair that a frame belongs to by convention.
fn well_known(id: Subject, data: &[u8]) -> Option<Pair> {
    let pair = |request, response, address| Some(Pair { request: Some(request), response, address });
    match id {
        Subject::Id(id @ 0x7E0..=0x7EF) => pair(Subject::Id(id & !8), Subject::Id(id | 8), None),
        Subject::Id(TESTER) => {
            pair(id, Subject::Id(0x600 + u64::from(*data.first()?)), data.first().copied())
                .filter(|it| it.response != id)
        }
        Subject::ExtendedId(own) if own >> 16 & 0x3FF == 0xDA && (own >> 8) as u8 != own as u8 => {
            let other = Subject::ExtendedId(own & !0xFFFF | u64::from((own as u16).swap_bytes()));
            let is_tester = match Pdu::parse(data).and_then(Pdu::start).and_then(Message::parse) {
                Some(message) if message.is_known() => matches!(message, Message::Request(..)),
                // Most testers have an address from 0xF0 on.
                _ => own as u8 > (own >> 8) as u8,
            };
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
            (Subject::ExtendedId(id & !u64::from(PRIORITY_MASK)), address)
        }
        _ => (id, address),
    }
}

impl Connection {
    pub fn is_well_known(&self) -> bool {
        self.pair.request.is_some_and(is_well_known)
    }
}

impl Pairs {
    /// Adds a pair that a bus file lists, or that has been learnt.
    pub fn add_proven(&mut self, pair: Pair) {
        if let Some(position) = self.add(pair) {
            self.connections[position].is_proven = true;
            self.connections[position].is_settled = pair.request.is_some();
        }
    }

    fn add(&mut self, pair: Pair) -> Option<usize> {
        let position = self.connections.len();
        if position == MAX_PAIRS {
            return None;
        }
        self.connections.push(Connection {
            pair,
            is_proven: false,
            is_guess: false,
            may_be_chance: false,
            is_settled: false,
            server: Server::default(),
            sides: Default::default(),
        });
        self.link(position);
        Some(position)
    }

    fn link(&mut self, position: usize) {
        let Pair { request, response, address } = self.connections[position].pair;
        if let Some(request) = request {
            self.ends.insert(key(request, address), (position, false));
            self.ends.entry(key(response, None)).or_insert((position, true));
        }
        self.ends.insert(key(response, address), (position, true));
    }

    fn find(&self, id: Subject, address: Option<u8>) -> Option<End> {
        self.ends.get(&key(id, address)).or_else(|| self.ends.get(&key(id, None))).copied()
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
                let pair = well_known(id, data).filter(|it| self.find(it.response, None).is_none())?;
                Some((self.add(pair)?, id == pair.response))
            })?;
        let pair = &mut self.connections[position].pair;
        // Its priority may be another than its partner's.
        if is_server {
            pair.response = id;
        } else {
            pair.request = Some(id);
        }
        Some((position, is_server))
    }

    /// An end's identifier. A client that is not recorded goes by its server's.
    pub fn id(&self, (position, is_server): End) -> Subject {
        let Pair { request, response, .. } = self.connections[position].pair;
        if is_server { response } else { request.unwrap_or(response) }
    }

    pub fn side(&mut self, (position, is_server): End) -> &mut Side {
        &mut self.connections[position].sides[usize::from(is_server)]
    }

    /// Makes a connection of a lead, or corrects one that is not settled. `None` if nothing changes.
    pub fn adopt(&mut self, lead: &Lead) -> Option<usize> {
        let pair = lead.pair;
        let client = pair.request.and_then(|id| self.find(id, pair.address));
        let server = self.find(pair.response, lead.server_address);
        let position = match client.or(server) {
            None => {
                let position = self.add(pair)?;
                self.connections[position].is_guess = true;
                position
            }
            Some((position, _)) => {
                let connection = &mut self.connections[position];
                let has_address = connection.pair.address.is_none() && pair.address.is_some();
                let is_news = match (client, server) {
                    (Some((_, is_swapped)), Some((other, _))) => {
                        let has_swapped = is_swapped && lead.follow_up == FollowUp::Answer;
                        other == position && (has_swapped || has_address)
                    }
                    (Some(_), None) => connection.pair.request.is_none(),
                    (None, _) if pair.request.is_none() => has_address && !connection.sides[0].was_heard,
                    (None, _) => !connection.is_well_known(),
                };
                if connection.is_settled || !is_news {
                    return None;
                }
                connection.pair = pair;
                self.ends.retain(|_, (other, _)| *other != position);
                self.link(position);
                position
            }
        };
        if pair.address.is_some() && pair.address == lead.server_address {
            self.ends.remove(&key(pair.response, None));
        }
        Some(position)
    }
}
