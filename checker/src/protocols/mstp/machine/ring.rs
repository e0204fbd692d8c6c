//! The token's way: passes, repeats, and who drops out and joins.

use buslint_decoder::mstp::HIGHEST_MASTER;

use super::super::USAGE_DELAY_NS;
use super::super::rules::{JOIN, RETRY, TIMEOUT};
use super::Mstp;
use super::exchange::Delay;
use crate::learn::round_to;
use crate::ledger::{Details, Fault};
use crate::observer::Context;
use crate::{Elapsed, Subject};

/// A set of masters' addresses.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Addresses(u128);

impl Addresses {
    #[inline]
    fn bit(address: u8) -> u128 {
        1_u128.checked_shl(address.into()).unwrap_or(0)
    }

    #[inline]
    pub fn contains(self, address: u8) -> bool {
        self.0 & Self::bit(address) != 0
    }

    #[inline]
    pub fn insert(&mut self, address: u8) {
        self.0 |= Self::bit(address);
    }

    #[inline]
    pub fn remove(&mut self, address: u8) {
        self.0 &= !Self::bit(address);
    }

    /// Adds those strictly between the two, going up and round.
    #[inline]
    fn insert_between(&mut self, from: u8, to: u8) {
        let (above, below) = (!(Self::bit(from) << 1).wrapping_sub(1), Self::bit(to).wrapping_sub(1));
        self.0 |= if from < to { above & below } else { above | below };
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
    end: i64,
    /// False if its sender did not hold it.
    pub is_rightful: bool,
    /// The frame of its first repeat.
    pub repeated_on: Option<u64>,
}

/// A node's timeout.
#[derive(Clone, Copy, Debug)]
pub(super) struct Dropped {
    frame: u64,
    token_end: i64,
    pub was_heard: bool,
}

impl Mstp {
    #[inline]
    pub(super) fn pass_token(&mut self, from: u8, to: u8, is_rightful: bool, cx: &mut Context<'_>) {
        if to < from {
            self.rounds.lap(cx);
        }
        if is_rightful && to <= HIGHEST_MASTER {
            self.members.insert(from);
            self.passed_over.insert_between(from, to);
        }
        let node = self.node(to);
        (node.dropped, node.tokens) = (None, node.tokens + 1);
        (self.holder, self.data_frames) = (Some(to), Some(0));
        self.pass = Some(Pass { from, to, end: cx.end(), is_rightful, repeated_on: None });
    }

    /// Returns whether its new holder was out of the ring.
    #[inline]
    pub(super) fn token_used(&mut self, pass: Pass, cx: &mut Context<'_>) -> bool {
        let gap = cx.start() - pass.end;
        self.node(pass.to).usage.get_or_insert_with(|| cx.spread()).record(gap.max(0));
        match pass.repeated_on {
            None => self.judge_delay(Delay::Token, pass.to, cx),
            Some(frame) => {
                self.node(pass.to).is_late = true;
                let sequel = self.after(gap);
                cx.add_sequel(Fault::of(&RETRY).node(pass.to.into()), frame, || match sequel {
                    Some(gap) => format!(", which needed {gap} to use it"),
                    None => ", which then used it".into(),
                });
            }
        }
        let joins = self.passed_over.contains(pass.to);
        if !joins {
            self.members.insert(pass.to);
        }
        joins
    }

    /// A time for a sentence, if the stamps are fine enough to give it.
    pub(super) fn after(&self, gap: i64) -> Option<Elapsed> {
        // Nobody gives up sooner than that, so a shorter time shows a recorder catching up on a backlog.
        (gap > USAGE_DELAY_NS && self.timing.resolves(gap)).then(|| self.rounded(gap))
    }

    /// Without the digits that the stamps cannot vouch for.
    pub(super) fn rounded(&self, gap: i64) -> Elapsed {
        Elapsed(round_to(gap, if self.timing.tolerance < gap / 100 { 3 } else { 2 }))
    }

    #[cold]
    pub(super) fn join(&mut self, node: u8, cx: &mut Context<'_>) {
        let what = if self.members.contains(node) { "is back in" } else { "enters" };
        self.members.insert(node);
        self.passed_over.remove(node);
        self.blame(Fault::of(&JOIN), node, cx, |name, _| Details::new(format!("{name} {what} the ring")));
    }

    pub(super) fn repeat(&mut self, cx: &mut Context<'_>) {
        let Some(pass) = &mut self.pass else { return };
        pass.repeated_on.get_or_insert(cx.frame());
        let (pass, until) = (*pass, cx.start());
        self.node(pass.to).retries += 1;
        let (sender, successor) = (u32::from(pass.from), Subject::Node(pass.to.into()));
        cx.declare(successor);
        cx.report(Fault::of(&RETRY).node(pass.to.into()), |names| {
            Details::new(format!(
                "{} had to repeat the token for {}",
                names.node(sender),
                names.of(successor)
            ))
            .due(successor, pass.end, until.max(pass.end))
        });
    }

    pub(super) fn drop_out(&mut self, pass: Pass, cx: &mut Context<'_>) {
        let (sender, successor, until) = (u32::from(pass.from), Subject::Node(pass.to.into()), cx.start());
        self.node(pass.to).dropped =
            Some(Dropped { frame: cx.frame(), token_end: pass.end, was_heard: false });
        self.passed_over.insert(pass.to);
        self.rounds.interrupt();
        cx.declare(successor);
        cx.report(Fault::of(&TIMEOUT).node(pass.to.into()), |names| {
            let (sender, name) = (names.node(sender), names.of(successor));
            Details::new(format!("{name} did not take the token from {sender}, and is out of the ring"))
                .versus(format!("a frame from {name}"), format!("{sender} looks for another successor"))
                .due(successor, pass.end, until.max(pass.end))
        });
    }

    /// A node that dropped out sends as if it held the token. So it is slow, not dead, and there are two tokens.
    pub(super) fn note_sign_of_life(&mut self, node: u8, cx: &mut Context<'_>) {
        let Some(dropped) = &mut self.node(node).dropped else { return };
        let Dropped { frame, token_end, was_heard } =
            std::mem::replace(dropped, Dropped { was_heard: true, ..*dropped });
        if !was_heard {
            let when = self
                .after(cx.start() - token_end)
                .map_or("all the same".into(), |gap| format!("{gap} later"));
            cx.add_sequel(Fault::of(&TIMEOUT).node(node.into()), frame, || {
                format!("; it acted as the holder {when}")
            });
        }
    }
}
