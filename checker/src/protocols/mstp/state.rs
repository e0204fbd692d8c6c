//! What the machine knows: who holds the token, and who owes an answer.

use buslint_decoder::mstp::{HIGHEST_MASTER, Kind, Message};

use super::settings::{Settings, USAGE_DELAY_NS};
use crate::findings::{Breach, Names, Place, Wording};
use crate::learning::round_to;
use crate::machine::Observer;
use crate::measurements::{Extremes, Histogram};
use crate::parts::{Limit, RoundTimer};
use crate::time::{Elapsed, Wire};

/// The first type that is a vendor's own.
pub(super) const VENDORS: u8 = 128;

/// A frame that wants an answer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Question {
    pub asker: u8,
    pub asked: u8,
    pub is_poll: bool,
    /// Only its vendor knows whether this type of frame expects a reply.
    pub is_optional: bool,
    pub end: i64,
    /// False if it was out of order, or the machine lost step since.
    pub is_judged: bool,
}

impl Question {
    pub fn is_answered_by(&self, message: &Message<'_>) -> bool {
        let is_reply = matches!(
            message.kind,
            Kind::DATA | Kind::LONG_DATA | Kind::POSTPONED | Kind::TEST_RESPONSE | Kind(VENDORS..)
        );
        (message.source, message.dest) == (self.asked, self.asker)
            && if self.is_poll { message.kind == Kind::POLL_REPLY } else { is_reply }
    }
}

/// A set of masters' addresses.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Addresses(u128);

impl Addresses {
    fn bit(address: u8) -> u128 {
        1_u128.checked_shl(address.into()).unwrap_or(0)
    }

    pub fn contains(self, address: u8) -> bool {
        self.0 & Self::bit(address) != 0
    }

    pub fn insert(&mut self, address: u8) {
        self.0 |= Self::bit(address);
    }

    pub fn remove(&mut self, address: u8) {
        self.0 &= !Self::bit(address);
    }

    /// Adds those strictly between the two, going up and round.
    pub fn insert_between(&mut self, from: u8, to: u8) {
        let above = !(Self::bit(from) << 1).wrapping_sub(1);
        let below = Self::bit(to).wrapping_sub(1);
        self.0 |= if from < to { above & below } else { above | below };
    }

    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn iter(self) -> impl Iterator<Item = u8> {
        (0..=HIGHEST_MASTER).filter(move |&address| self.contains(address))
    }
}

/// A token that has not been used yet.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pass {
    pub from: u8,
    pub to: u8,
    /// The end of its first sending.
    pub end: i64,
    /// False if its sender did not hold it.
    pub is_rightful: bool,
    /// Whether its sender had it out of turn or twice, so that the two passes may have traded places.
    pub follows_stray: bool,
    /// How often it has been sent again.
    pub repeats: u64,
}

/// The polls that one node has sent in a row.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Polling {
    pub node: u8,
    pub count: u32,
}

/// A node's timeout.
#[derive(Clone, Copy, Debug)]
pub(super) struct Dropped {
    pub frame: u64,
    pub token_end: i64,
    pub was_heard: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Node {
    /// Set from its timeout until it is passed the token again.
    pub dropped: Option<Dropped>,
    /// What it was asked and has not answered, now that the asker has gone on.
    pub unanswered: Option<Question>,
    pub owes_reply: bool,
    /// The round in which it last had the token.
    pub last_turn: u64,
    /// Whether a finding since then already tells why it has not had another.
    pub is_missed: bool,
    /// The node that it last passed the token to.
    pub successor: Option<u8>,
    pub is_late: bool,
    pub tokens: u64,
    pub retries: u64,
    pub highest_polled: Option<u8>,
    pub usage: Option<Histogram>,
    pub replies: Extremes,
}

#[derive(Clone)]
pub(crate) struct Mstp {
    pub(super) settings: Settings,
    /// The slowest wire that it may be, where `bitrate` is not given.
    pub(super) slowest: Option<Wire>,
    /// The limits that the stamps can judge.
    pub(super) usage_delay: Option<i64>,
    pub(super) reply_delay: Option<i64>,
    pub(super) sees_lost_tokens: bool,
    pub(super) nodes: Box<[Node; 256]>,
    pub(super) listed: Addresses,
    /// The masters that have used the token, and the addresses that it now passes over.
    pub(super) members: Addresses,
    pub(super) passed_over: Addresses,
    pub(super) holder: Option<u8>,
    /// The holder before a token that was sent without right, which may not have noticed.
    pub(super) displaced: Option<u8>,
    pub(super) pass: Option<Pass>,
    pub(super) question: Option<Question>,
    /// The data frames of this visit, if it began with a token. A sole master's has no end.
    pub(super) data_frames: Option<u32>,
    /// The frames that holders have started since the token was last passed.
    pub(super) kept_for: u64,
    /// The count of frames at the last pad byte.
    pub(super) padded: Option<u64>,
    pub(super) polling: Polling,
    /// The holder when its usual successor began to act as if it had the token, and that frame.
    pub(super) unpassed: Option<(u8, Place)>,
    /// How much longer the last frame and the present one may have been than they are reckoned.
    pub(super) doubts: [i64; 2],
    pub(super) rounds: RoundTimer,
    pub(super) frames: u64,
    pub(super) polls: u64,
    pub(super) usage_limit: Limit,
    pub(super) reply_limit: Limit,
    pub(super) silence_limit: Limit,
}

impl Mstp {
    pub(super) fn node(&mut self, node: u8) -> &mut Node {
        &mut self.nodes[usize::from(node)]
    }

    /// The frames of a node that has dropped out of the ring belong to its timeout.
    #[cold]
    pub(super) fn blame(
        &mut self,
        breach: Breach,
        node: u8,
        observer: &mut Observer,
        describe: impl Fn(&Names) -> Wording,
    ) {
        if self.node(node).dropped.is_none() {
            observer.report(breach.node(node), describe);
        }
    }
}

/// A time for a sentence, if the stamps are fine enough to give it.
pub(super) fn measured(gap: i64, observer: &Observer) -> Option<Elapsed> {
    // Nobody gives up sooner than that, so a shorter time shows a recorder catching up on a backlog.
    (gap > USAGE_DELAY_NS && observer.timing.resolves(gap)).then(|| rounded(gap, observer))
}

/// Without the digits that the stamps cannot vouch for.
pub(super) fn rounded(gap: i64, observer: &Observer) -> Elapsed {
    Elapsed(round_to(gap, if observer.timing.tolerance < gap / 100 { 3 } else { 2 }))
}
