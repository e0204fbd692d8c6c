//! NOP's reference machine: whose turn it is, who is dead, and who owes a timeout frame.

mod out_of_turn;
mod repeat;
mod view;

use buslint_decoder::carrier::ethernet_bits;
use buslint_decoder::nop::{Kind, Layout, Message};
use buslint_decoder::{Damage, Payload, Record};

use super::rules::{EARLY_TIMEOUT, LATE_TIMEOUT, MALFORMED, REJOIN, REPEAT, SUSPEND, TIMEOUT, UNKNOWN_NODE};
use super::{MTU_FRAME_LEN, Settings};
use crate::finding::Label;
use crate::ledger::{Details, Fault};
use crate::observer::{Context, Machine};
use crate::protocols::ring::{Ring, RoundTimer};
use crate::stats::{Nearest, Spread};
use crate::time::Timing;
use crate::{Elapsed, Subject};
use out_of_turn::Stray;
use repeat::Originals;

static LABELS: [Label; 3] =
    [Label::plain("data"), Label::plain("keepalive"), Label::with("timeout", ", suspects node ", "")];

#[derive(Debug, Default)]
struct Node {
    number: u32,
    dead: bool,
    heard: bool,
    late: bool,
    owes_timeout: bool,
    /// It sent ahead of its turn in this round, so the turn may pass it by.
    sent_early: bool,
    strays: u32,
    last_stray_round: u64,
    passed_over_in: Option<u64>,
    gaps: Spread,
}

/// The last frame that was in turn.
#[derive(Clone, Copy, Debug)]
struct Turn {
    place: usize,
    end: i64,
}

#[derive(Debug, Default)]
struct Suspension {
    /// How many nodes still owe a timeout frame.
    owed: usize,
    suspects: Vec<u32>,
    is_reported: bool,
}

pub(crate) struct Nop {
    layout: Layout,
    timeout: i64,
    babble_limit: u32,
    timing: Timing,
    /// Whether the stamps can tell a timeout from none. If not, the frame's type must.
    has_fine_clock: bool,
    ring: Ring,
    nodes: Vec<Node>,
    turn: Option<Turn>,
    /// The place of the last frame in turn, kept while out of step so that rounds go on being counted.
    last_place: usize,
    stray: Option<Stray>,
    suspension: Suspension,
    originals: Originals,
    rounds: RoundTimer,
    kinds: [u64; 3],
    nearest_timeout: Nearest,
    nearest_takeover: Nearest,
}

impl Nop {
    pub(super) fn new(settings: &Settings, timing: Timing, cx: &mut Context<'_>) -> Self {
        let ring = Ring::new(&settings.order);
        ring.declare(cx);
        Self {
            layout: settings.layout.clone(),
            timeout: settings.timeout_ns,
            babble_limit: settings.babble_limit,
            timing,
            has_fine_clock: cx.resolves(
                &timing,
                settings.timeout_ns,
                &[&TIMEOUT, &EARLY_TIMEOUT, &LATE_TIMEOUT],
            ),
            rounds: RoundTimer::new(cx),
            nodes: settings
                .order
                .iter()
                .map(|&number| Node { number, gaps: cx.spread(), ..Node::default() })
                .collect(),
            originals: Originals::new(settings.repeat, ring.len()),
            ring,
            turn: None,
            last_place: 0,
            stray: None,
            suspension: Suspension::default(),
            kinds: [0; 3],
            nearest_timeout: Nearest::default(),
            nearest_takeover: Nearest::default(),
        }
    }

    /// The next living place, or `place` itself if all others are dead.
    #[inline]
    fn due_after(&self, place: usize) -> usize {
        let mut next = self.ring.next(place);
        while self.nodes[next].dead && next != place {
            next = self.ring.next(next);
        }
        next
    }

    fn living_between(&self, from: usize, to: usize) -> Vec<usize> {
        self.ring.between(from, to).filter(|&place| !self.nodes[place].dead).collect()
    }

    /// Nearly every frame is the due node's, in time, on a bus where nothing else is going on. Takes such
    /// a frame by the shortest way, and returns false for any other.
    #[inline(always)]
    fn takes_turn_plainly(&mut self, record: Record<'_>, cx: &mut Context<'_>) -> bool {
        let (Some(turn), Ok(message)) = (self.turn, self.layout.decode(record)) else { return false };
        let (place, gap) = (self.due_after(turn.place), cx.start() - turn.end);
        let node = &mut self.nodes[place];
        let is_calm = self.stray.is_none() && self.suspension.owed == 0 && !node.dead;
        if !is_calm || node.number != message.sender || message.kind == Kind::Timeout || gap > self.timeout {
            return false;
        }
        if self.originals.are_kept() && !self.originals.takes_plainly(place, &message) {
            return false;
        }
        cx.saw(Subject::Node(message.sender), &LABELS[message.kind as usize], 0);
        self.kinds[message.kind as usize] += 1;
        (node.heard, node.late, node.sent_early) = (true, false, false);
        node.gaps.record(gap);
        self.nearest_timeout.at_most(gap, self.timeout, cx.frame(), Subject::Node(message.sender));

        if place <= turn.place {
            self.rounds.lap(cx);
        }
        (self.turn, self.last_place) = (Some(Turn { place, end: cx.end() }), place);
        true
    }

    #[inline(never)]
    fn judge(&mut self, record: Record<'_>, cx: &mut Context<'_>) {
        let message = match self.layout.decode(record) {
            Ok(message) => message,
            Err(damage) => return self.damaged(damage, cx),
        };
        cx.saw(Subject::Node(message.sender), &LABELS[message.kind as usize], message.suspect);
        self.kinds[message.kind as usize] += 1;

        let sender = message.sender;
        let Some(place) = self.ring.place(sender) else {
            if cx.has_synchronised() {
                cx.report(Fault::of(&UNKNOWN_NODE).node(sender), |names| {
                    Details::new(format!("{} sent, but is not in the order", names.node(sender)))
                });
            }
            return;
        };
        match self.turn {
            None => self.synchronise(place, &message, cx),
            Some(turn) => self.unusual(turn, place, &message, cx),
        }
        self.nodes[place].heard = true;
    }

    #[cold]
    fn damaged(&mut self, damage: Damage, cx: &mut Context<'_>) {
        if damage == Damage::Cut {
            cx.unchecked(&super::rules::RULES[1..], "the snap length cut some frames' headers");
        } else if cx.has_synchronised() {
            cx.report(Fault::of(&MALFORMED), |_| Details::new(format!("malformed frame: {damage}")));
        }
        self.lose_step();
    }

    fn lose_step(&mut self) {
        (self.turn, self.stray) = (None, None);
        self.suspension = Suspension::default();
        self.nodes.iter_mut().for_each(|node| (node.owes_timeout, node.sent_early) = (false, false));
        self.originals.forget_all();
        self.rounds.interrupt();
    }

    #[cold]
    fn synchronise(&mut self, place: usize, message: &Message<'_>, cx: &mut Context<'_>) {
        if message.kind == Kind::Timeout {
            // A death that the machine did not witness will show as an absence.
            if let Some(suspect) = self.ring.place(message.suspect) {
                self.nodes[suspect].heard = false;
            }
            return;
        }
        cx.synchronised();
        if place <= self.last_place {
            cx.next_round();
        }
        self.revive(place, false, cx);
        self.originals.compare(place, message, cx);
        (self.turn, self.last_place) = (Some(Turn { place, end: cx.end() }), place);
    }

    /// Returns whether the sender has a finding now.
    fn revive(&mut self, place: usize, is_blamed: bool, cx: &mut Context<'_>) -> bool {
        let was_dead = std::mem::take(&mut self.nodes[place].dead);
        if was_dead && !is_blamed {
            let node = self.ring.node(place);
            cx.report(Fault::of(&REJOIN).node(node), |names| {
                Details::new(format!("{} sends in its old place again, after it was dead", names.node(node)))
            });
        }
        was_dead || is_blamed
    }

    /// The sender passes over no living node.
    fn in_turn(&mut self, turn: Turn, place: usize, message: &Message<'_>, cx: &mut Context<'_>) {
        let (gap, timeout, sender) = (cx.start() - turn.end, self.timeout, message.sender);
        if message.kind == Kind::Timeout && self.accuses(place, message, gap, cx) {
            return self.accept(place, message, false, cx);
        }
        self.nodes[place].gaps.record(gap);
        self.nearest_timeout.at_most(gap, timeout, cx.frame(), Subject::Node(sender));
        let is_late = self.timing.longer(gap, timeout);
        self.nodes[place].late = is_late;
        if is_late {
            cx.report(Fault::of(&TIMEOUT).node(sender), |names| {
                Details::new(format!("{} sent {} too late", names.node(sender), Elapsed(gap - timeout)))
                    .versus(
                        format!("a gap of at most {}", Elapsed(timeout)),
                        format!("a gap of {}", Elapsed(gap)),
                    )
                    .due(Subject::Node(sender), turn.end, turn.end + timeout)
            });
        }
        self.accept(place, message, is_late, cx);
    }

    /// A timeout frame from the due node after a whole timeout says that the others missed its suspect.
    #[cold]
    fn accuses(&mut self, place: usize, message: &Message<'_>, gap: i64, cx: &mut Context<'_>) -> bool {
        let suspect = self.ring.place(message.suspect).filter(|&suspect| suspect != place);
        let is_news = self.suspension.owed == 0
            || (self.has_fine_clock && suspect.is_some_and(|suspect| !self.nodes[suspect].dead));
        if !is_news || self.timing.shorter(gap, self.timeout) {
            return false;
        }
        self.suspend(suspect.as_slice(), cx, |names, node| {
            Details::new(format!(
                "{} was declared silent by {}",
                names.node(node),
                names.node(message.sender)
            ))
        });
        true
    }

    /// The sender has waited out one timeout for each of the `silent` nodes.
    fn take_over(
        &mut self,
        turn: Turn,
        silent: &[usize],
        place: usize,
        message: &Message<'_>,
        cx: &mut Context<'_>,
    ) {
        let (gap, timeout, sender) = (cx.start() - turn.end, self.timeout, message.sender);
        self.suspend(silent, cx, |names, node| {
            Details::new(format!("{} fell silent, and {} took over", names.node(node), names.node(sender)))
                .versus(
                    format!("its frame within {}", Elapsed(timeout)),
                    format!("nothing for {}", Elapsed(gap)),
                )
                .due(Subject::Node(node), turn.end, turn.end + timeout)
        });
        let limit = (silent.len() as i64 + 1) * timeout;
        self.nearest_takeover.at_most(gap, limit, cx.frame(), Subject::Node(sender));
        let is_late = self.timing.longer(gap, limit);
        if is_late {
            cx.report(Fault::of(&LATE_TIMEOUT).node(sender), |names| {
                Details::new(format!("{} took over {} too late", names.node(sender), Elapsed(gap - limit)))
                    .versus(
                        format!("a gap of {} to {}", Elapsed(limit - timeout), Elapsed(limit)),
                        format!("a gap of {}", Elapsed(gap)),
                    )
                    .due(Subject::Node(sender), turn.end + limit - timeout, turn.end + limit)
            });
        }
        self.accept(place, message, is_late, cx);
    }

    /// The `silent` nodes are dead, and every living one owes a timeout frame.
    fn suspend(
        &mut self,
        silent: &[usize],
        cx: &mut Context<'_>,
        describe: impl Fn(&crate::observer::Names, u32) -> Details,
    ) {
        if self.suspension.owed == 0 {
            self.suspension.suspects.clear();
        }
        for &place in silent {
            let node = self.ring.node(place);
            if !self.suspension.suspects.contains(&node) {
                self.suspension.suspects.push(node);
            }
            if !std::mem::replace(&mut self.nodes[place].dead, true) {
                cx.report(Fault::of(&TIMEOUT).node(node), |names| describe(names, node));
            }
        }
        self.nodes.iter_mut().for_each(|node| node.owes_timeout = !node.dead);
        self.suspension.owed = self.nodes.iter().filter(|node| node.owes_timeout).count();
        self.suspension.is_reported = false;
        self.originals.forget_all();
    }

    /// The frame counts as in turn. A frame gets one finding, so `is_blamed` silences the later rules.
    fn accept(&mut self, place: usize, message: &Message<'_>, mut is_blamed: bool, cx: &mut Context<'_>) {
        if self.nodes[place].dead {
            is_blamed = self.revive(place, is_blamed, cx);
        }
        if self.nodes[place].owes_timeout && !is_blamed {
            is_blamed = self.judge_confirmation(message, cx);
        }
        if let Some(difference) = self.originals.compare(place, message, cx).filter(|_| !is_blamed) {
            cx.report(Fault::of(&REPEAT).node(message.sender), |names| {
                difference.details(&names.node(message.sender))
            });
        }
        self.move_turn(Turn { place, end: cx.end() }, cx);
    }

    #[cold]
    fn judge_confirmation(&mut self, message: &Message<'_>, cx: &mut Context<'_>) -> bool {
        let Suspension { suspects, is_reported, .. } = &mut self.suspension;
        if (message.kind == Kind::Timeout && suspects.contains(&message.suspect))
            || std::mem::replace(is_reported, true)
        {
            return false;
        }
        cx.report(Fault::of(&SUSPEND).node(message.sender), |names| {
            let (sender, suspect) =
                (names.node(message.sender), suspects.first().map(|&node| names.node(node)));
            let expected = format!(
                "a timeout frame that suspects {}",
                suspect.as_deref().unwrap_or("another node of the order")
            );
            match message.kind {
                Kind::Timeout => Details::new(format!("{sender} named the wrong suspect"))
                    .versus(expected, format!("one that suspects {}", names.node(message.suspect))),
                kind => Details::new(format!("{sender} went on as usual while the bus was suspended"))
                    .versus(expected, format!("a {} frame", LABELS[kind as usize].kind)),
            }
        });
        true
    }

    /// Gives the turn to `to`. Those that it passes have had their chance in this round.
    fn move_turn(&mut self, to: Turn, cx: &mut Context<'_>) {
        let mut place = self.last_place;
        loop {
            place = self.ring.next(place);
            let node = &mut self.nodes[place];
            self.suspension.owed -= usize::from(node.owes_timeout);
            (node.owes_timeout, node.sent_early) = (false, false);
            if place == to.place {
                break;
            }
        }
        if to.place <= self.last_place {
            self.rounds.lap(cx);
        }
        (self.turn, self.last_place) = (Some(to), to.place);
    }
}

impl Machine for Nop {
    #[inline(always)]
    fn step(&mut self, payload: &Payload<'_>, cx: &mut Context<'_>) {
        let Payload::Ethernet(frame) = payload else { return };
        if !self.takes_turn_plainly(frame.into(), cx) {
            self.judge(frame.into(), &mut cx.reborrow());
        }
    }

    fn resynchronise(&mut self, _: &mut Context<'_>) {
        self.lose_step();
        self.nodes.iter_mut().for_each(|node| node.heard = false);
    }

    fn deadline(&self) -> Option<i64> {
        let longest_frame = self.timing.wire.bits_ns(ethernet_bits(MTU_FRAME_LEN));
        self.turn.filter(|_| self.stray.is_none()).map(|turn| turn.end + self.timeout + longest_frame)
    }

    fn overdue(&self, cx: &mut Context<'_>) {
        let Some(turn) = self.turn else { return };
        let (node, waited) = (self.ring.node(self.due_after(turn.place)), Elapsed(cx.time() - turn.end));
        cx.report(Fault::of(&TIMEOUT).node(node), |names| {
            Details::new(format!("{} is due and has not sent", names.node(node)))
                .versus(
                    format!("its frame within {}", Elapsed(self.timeout)),
                    format!("nothing for {waited}"),
                )
                .due(Subject::Node(node), turn.end, turn.end + self.timeout)
        });
    }

    fn never_synchronised(&self) -> String {
        "no data or keepalive frame came from a node in `order`".into()
    }
}
