//! What the machine knows: whose turn it is, who is dead, and who owes a timeout frame.

use buslint_decoder::nop::{Kind, Message};

use super::drift::Clocks;
use super::recovery::Recoveries;
use super::repeat::Originals;
use super::rules::{ORDER, REJOIN, SHUTDOWN, SUSPEND, TIMEOUT};
use super::settings::Settings;
use crate::findings::{Breach, Names, Place, Wording, says};
use crate::machine::Observer;
use crate::measurements::Histogram;
use crate::outcome::Label;
use crate::parts::{Hiatus, Limit, Ring, RoundTimer, Streak};

pub(super) static LABELS: [Label; 3] =
    [Label::plain("data"), Label::plain("keepalive"), Label::with("timeout", ", suspects node ", "")];

/// Whether the other nodes have a node in their order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Membership {
    #[default]
    Member,
    /// They have taken it out. If it sends again, they may take it back or ignore it.
    Removed,
    /// It sends again, and they ignore it.
    Ignored,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Node {
    pub membership: Membership,
    pub heard: bool,
    pub owes_timeout: bool,
    /// It sent ahead of its turn in this round, so the turn may pass it by.
    pub sent_early: bool,
    /// Its frames out of turn.
    pub strays: Streak,
    /// The rounds in which the ring went on without it and did not wait.
    pub skipped: Streak,
    pub gaps: Histogram,
}

/// A frame's place in the order, and its end.
#[derive(Clone, Copy, Debug)]
pub(super) struct Turn {
    pub place: usize,
    pub end: i64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Suspension {
    /// How many nodes still owe a timeout frame.
    pub owed: usize,
    pub suspects: Vec<u32>,
    is_reported: bool,
}

/// A frame that was out of turn. Only the next one tells what the ring made of it.
#[derive(Clone, Debug)]
pub(super) struct Stray {
    pub turn: Turn,
    pub at: Place,
    /// Set if it was a timeout frame.
    pub suspect: Option<u32>,
    /// It has not been reported, because it passed over only nodes that the ring may not have in its order.
    pub is_undecided: bool,
    /// The gap before it could hold the frame of the one node that it passed over.
    pub follows_room: bool,
    /// The bytes that it repeats.
    pub repeated: usize,
}

/// A takeover from one node with no timeout frame. If that node sends on, the ring has heard it after all.
#[derive(Clone, Debug)]
pub(super) struct Takeover {
    pub silent: usize,
    pub successor: usize,
    pub at: Place,
    pub repeated: usize,
}

/// A babbler that should have shut the network down.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shutdown {
    pub babbler: u32,
    pub round: u64,
}

#[derive(Clone)]
pub(crate) struct Nop {
    pub(super) settings: Settings,
    /// Whether a gap tells a timeout from none. If not, the frame's type must.
    pub(super) can_time: bool,
    pub(super) ring: Ring<Node>,
    /// The last frame that was in turn.
    pub(super) turn: Option<Turn>,
    /// Its place, kept while out of step so that rounds go on being counted.
    pub(super) last_place: usize,
    pub(super) stray: Option<Box<Stray>>,
    pub(super) takeover: Option<Box<Takeover>>,
    pub(super) suspension: Suspension,
    pub(super) originals: Originals,
    pub(super) recoveries: Recoveries,
    pub(super) clocks: Option<Clocks>,
    pub(super) shutdown: Option<Shutdown>,
    pub(super) hiatus: Hiatus,
    pub(super) rounds: RoundTimer,
    pub(super) kinds: [u64; 3],
    pub(super) gap_limit: Limit,
    pub(super) takeover_limit: Limit,
}

impl Nop {
    /// The sender passes over no living node.
    #[inline(always)]
    pub(super) fn in_turn(
        &mut self,
        turn: Turn,
        place: usize,
        message: &Message<'_>,
        observer: &mut Observer,
    ) {
        let node = &mut self.ring[place];
        node.state.gaps.record(observer.start() - turn.end);
        node.is_late = !self.settings.is_timeout_guessed
            && self.gap_limit.judge_start(turn.end, self.settings.timeout_ns, "sent", observer);
        self.accept(place, message, observer);
    }

    /// The frame counts as in turn.
    #[inline(always)]
    pub(super) fn accept(&mut self, place: usize, message: &Message<'_>, observer: &mut Observer) {
        if std::mem::take(&mut self.ring[place].is_dead) {
            observer.blame(&REJOIN, |_| says("sends in its old place again, after it was dead"));
        }
        if self.ring[place].state.owes_timeout {
            self.judge_confirmation(message, observer);
        }
        let may_be_ignored = self.ring[place].state.membership != Membership::Member;
        self.originals.judge(place, message, may_be_ignored, observer);
        self.recoveries.hear(
            self.ring[place].subject,
            observer.frame(),
            message.repeat.map_or(0, <[u8]>::len),
        );
        if let Some(clocks) = &mut self.clocks {
            clocks.judge(place, message.stamp, observer);
        }
        if let Some(Shutdown { babbler, round }) = self.shutdown
            && observer.round() > round + 1
        {
            let breach = Breach::of(&SHUTDOWN).about(observer.sender()).shared().lasting();
            observer.report(breach, |names| {
                says(format!(
                    "sends on, though the babbling of {} should have shut the network down",
                    names.node(babbler)
                ))
            });
        }
        self.move_turn(Turn { place, end: observer.end() }, observer);
    }

    /// Takes a frame from a node that the ring ignores. It does not move the turn.
    #[cold]
    pub(super) fn ignore(&mut self, observer: &mut Observer) {
        self.originals.forget_last();
        observer.report(Breach::of(&ORDER).about(observer.sender()).lasting(), |_| {
            says("sends on, though the others have taken it out of the order")
        });
    }

    /// Whom a timeout frame with no `suspect` field must mean.
    #[cold]
    pub(super) fn implied_suspect(&self, sender: u32) -> u32 {
        if self.suspension.owed > 0
            && let Some(&suspect) = self.suspension.suspects.first()
        {
            return suspect;
        }
        if let Some(suspect) = self.stray.as_ref().and_then(|stray| stray.suspect) {
            return suspect;
        }
        let Some(turn) = self.turn else { return sender };
        let due = self.ring.node(self.ring.next_living(turn.place));
        if due == sender { self.ring.node(turn.place) } else { due }
    }

    fn judge_confirmation(&mut self, message: &Message<'_>, observer: &mut Observer) {
        let Suspension { suspects, is_reported, .. } = &mut self.suspension;
        let is_right = message.kind == Kind::Timeout && suspects.contains(&message.suspect);
        if is_right || std::mem::replace(is_reported, true) {
            return;
        }
        observer.blame(&SUSPEND, |names| {
            let suspect =
                suspects.first().map_or("another node of the order".into(), |&node| names.node(node));
            let expected = format!("a timeout frame that suspects {suspect}");
            match message.kind {
                Kind::Timeout => says("named the wrong suspect")
                    .versus(expected, format!("one that suspects {}", names.node(message.suspect))),
                kind => says("went on as usual while the bus was suspended")
                    .versus(expected, format!("a {} frame", LABELS[kind as usize].kind)),
            }
        });
    }

    /// Gives the turn to `to`. Those that it passes have had their chance in this round.
    #[inline(always)]
    pub(super) fn move_turn(&mut self, to: Turn, observer: &mut Observer) {
        if to.place <= self.last_place {
            self.rounds.lap(observer);
        }
        loop {
            self.last_place = self.ring.next(self.last_place);
            let node = &mut self.ring[self.last_place].state;
            self.suspension.owed -= usize::from(node.owes_timeout);
            node.owes_timeout = false;
            node.sent_early = false;
            if self.last_place == to.place {
                break;
            }
        }
        self.turn = Some(to);
    }

    /// The `silent` nodes are dead, and every living one owes a timeout frame.
    pub(super) fn suspend(
        &mut self,
        silent: &[usize],
        message: &Message<'_>,
        observer: &mut Observer,
        describe: impl Fn(&Names) -> Wording,
    ) {
        if self.suspension.owed == 0 {
            self.suspension.suspects.clear();
        }
        for &place in silent {
            let node = self.ring.node(place);
            if !self.suspension.suspects.contains(&node) {
                self.suspension.suspects.push(node);
            }
            if message.kind == Kind::Timeout {
                self.ring[place].state.membership = Membership::Removed;
            }
            if !std::mem::replace(&mut self.ring[place].is_dead, true) {
                observer.report(Breach::of(&TIMEOUT).node(node), &describe);
            }
        }
        for node in self.ring.iter_mut() {
            node.state.owes_timeout = !node.is_dead;
        }
        self.suspension.owed = self.ring.iter().filter(|node| !node.is_dead).count();
        self.suspension.is_reported = false;
        self.originals.forget_all();
    }

    pub(super) fn end_suspension(&mut self) {
        self.suspension = Suspension::default();
        for node in self.ring.iter_mut() {
            node.state.owes_timeout = false;
        }
    }
}
