//! POWERLINK's reference machine: the cycle's phase, who was polled and who was invited.

mod cycle;
mod polls;
mod view;

use buslint_decoder::powerlink::{Body, ETHERTYPE, EVERYONE, MN, Message, State, service};
use buslint_decoder::{Damage, Payload};

use super::rules::{DUPLICATE, FOREIGN, LATE, MALFORMED, ORDER, POLL, RULES, STATE, TIMEOUT};
use super::{Settings, V1_IS_NOT_READ};
use crate::finding::Label;
use crate::ledger::{Details, Fault};
use crate::observer::{Context, Machine};
use crate::stats::{Nearest, Spread};
use crate::time::Timing;
use crate::{Rule, Subject};
use cycle::Cycle;

static SOC: Label = Label::plain("SoC");
static PREQ: Label = Label::with("PReq", " to node ", "");
static PRES: Label = Label::plain("PRes");
static SOA: Label = Label::plain("SoA");
static INVITING_SOA: Label = Label::with("SoA", ", invites node ", "");
static AINV: Label = Label::with("AInv", ", invites node ", "");
static ASND: Label = Label::with("ASnd", " to node ", "");
static OTHER: Label = Label::with("other", " type ", "");
static V1: Label = Label::plain("V1");

/// For this many cycles, an ASnd may be the late answer to an invitation.
const INVITATION_CYCLES: u64 = 8;
/// The MN's commands that take a node out of operation: stop, back to pre-operational 2, and the resets.
const HALTING_COMMANDS: [u8; 6] = [0x22, 0x23, 0x28, 0x29, 0x2A, 0x2B];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Unknown,
    Polled,
    Asynchronous,
}

#[derive(Debug, Default)]
struct Node {
    /// Zeros until it has sent.
    address: [u8; 6],
    is_duplicate: bool,
    /// Its place in `poll`, from 1; 0 if it has none.
    rank: u8,
    state: Option<State>,
    was_halted: bool,
    is_late: bool,
    /// The cycle of its last PRes.
    answered_in: Option<u64>,
    /// The frame on which its present run of missed polls was reported, and the end of the first such poll.
    missing_since: Option<(u64, i64)>,
    /// The polls that it has missed since its last PRes, however late that was.
    missed_running: u32,
    /// How many late answers its missed polls still excuse.
    excused: u32,
    invitations: u32,
    invited_in: u64,
    polls: u64,
    missed: u64,
    responses: Option<Spread>,
}

/// A poll that waits for its answer.
#[derive(Clone, Copy, Debug)]
struct Poll {
    node: u8,
    end: i64,
    is_multiplexed: bool,
}

pub(crate) struct Powerlink {
    timing: Timing,
    /// `response`, if it is given and the stamps can judge it.
    response: Option<i64>,
    given_response: Option<i64>,
    has_poll_order: bool,
    allows_unlisted: bool,
    nodes: Box<[Node; 256]>,
    phase: Phase,
    cycle: Cycle,
    poll: Option<Poll>,
    /// The last listed CN that this cycle polled.
    last_listed: Option<u8>,
    /// The MN has sent its own PRes in this cycle, which chained CNs answer.
    is_chain_open: bool,
    /// The node that may now send another protocol's frame.
    free_slot: Option<u8>,
    /// The cycle since which no frame is missing.
    watched_since: u64,
    /// Whether the present frame has its one finding.
    is_blamed: bool,
    has_seen_poll: bool,
    has_seen_v1: bool,
    invitations: u64,
    slots: u64,
    nearest_response: Nearest,
}

impl Powerlink {
    pub(super) fn new(settings: &Settings, timing: Timing, cx: &mut Context<'_>) -> Self {
        cx.declare(Subject::Node(MN.into()));
        cx.name(Subject::Node(MN.into()), "MN");
        let mut nodes: Box<[Node; 256]> = Box::new(std::array::from_fn(|_| Node::default()));
        for (rank, &node) in (1..=u8::MAX).zip(&settings.poll) {
            cx.declare(Subject::Node(node));
            nodes[node as usize % 256].rank = rank;
        }
        if settings.poll.is_empty() {
            cx.unchecked(&[&POLL], "`poll` is not given");
        }
        if settings.response_ns.is_none() {
            cx.unchecked(&[&LATE], "`response` is not given, so the time that an answer takes is not judged");
        }
        Self {
            timing,
            response: settings.response_ns.filter(|&limit| cx.resolves(&timing, limit, &[&LATE])),
            given_response: settings.response_ns,
            has_poll_order: !settings.poll.is_empty(),
            allows_unlisted: settings.allow_unlisted,
            nodes,
            phase: Phase::Unknown,
            cycle: Cycle::new(settings, timing, cx),
            poll: None,
            last_listed: None,
            is_chain_open: false,
            free_slot: None,
            watched_since: 0,
            is_blamed: false,
            has_seen_poll: false,
            has_seen_v1: false,
            invitations: 0,
            slots: 0,
            nearest_response: Nearest::default(),
        }
    }

    #[inline]
    fn node(&mut self, node: u8) -> &mut Node {
        &mut self.nodes[usize::from(node)]
    }

    /// Gives the present frame its one finding. `describe` gets the node's name.
    #[cold]
    fn blame(&mut self, fault: Fault, node: u8, cx: &mut Context<'_>, describe: impl Fn(String) -> Details) {
        if cx.has_synchronised() && !std::mem::replace(&mut self.is_blamed, true) {
            cx.report(fault.node(node.into()), |names| describe(names.node(node.into())));
        }
    }

    /// Where two stations share a number, which of them was asked cannot be told.
    #[cold]
    fn blame_one(&mut self, rule: &'static Rule, node: u8, cx: &mut Context<'_>, what: &str) {
        if !self.node(node).is_duplicate {
            self.blame(Fault::of(rule), node, cx, |name| Details::new(format!("{name} {what}")));
        }
    }

    #[cold]
    fn damaged(&mut self, damage: Damage, cx: &mut Context<'_>) {
        if damage == Damage::Cut {
            cx.unchecked(&RULES[1..], "the snap length cut some frames' headers");
        } else if cx.has_synchronised() {
            cx.report(Fault::of(&MALFORMED), |_| Details::new(format!("malformed frame: {damage}")));
        }
        // It may have been an SoC, or the invitation or poll that the next frame answers.
        (self.phase, self.poll) = (Phase::Unknown, None);
        self.cycle.lose_step();
    }

    #[cold]
    fn new_address(&mut self, source: u8, address: [u8; 6], cx: &mut Context<'_>) {
        let node = self.node(source);
        let first = node.address;
        if first == [0; 6] {
            node.address = address;
        } else if address != [0; 6] && !node.is_duplicate && cx.has_synchronised() {
            node.is_duplicate = true;
            let [first, second] =
                [first, address].map(|bytes| bytes.map(|byte| format!("{byte:02x}")).join(":"));
            self.blame(Fault::of(&DUPLICATE), source, cx, |name| {
                Details::new(format!("two stations send as {name}: {first} and {second}"))
            });
        }
    }

    #[inline]
    fn begin_cycle(&mut self, cx: &mut Context<'_>) {
        cx.next_round();
        (self.phase, self.last_listed, self.is_chain_open, self.free_slot) =
            (Phase::Polled, None, false, None);
    }

    fn start_of_cycle(&mut self, relative_time: u64, cx: &mut Context<'_>) {
        if self.phase == Phase::Polled {
            self.blame_one(&ORDER, MN, cx, "began a cycle before it had ended the last one with an SoA");
        }
        cx.synchronised();
        self.begin_cycle(cx);
        let is_judged = !self.is_blamed && !self.node(MN).is_duplicate;
        self.cycle.start(relative_time, is_judged, cx);
    }

    fn start_of_asynchronous(&mut self, state: State, cx: &mut Context<'_>) {
        if self.phase == Phase::Asynchronous {
            if self.cycle.stop(cx) && state == State::OPERATIONAL {
                self.blame_one(&ORDER, MN, cx, "sent an SoA with no SoC before it");
            }
            cx.next_round();
        }
        cx.synchronised();
        self.phase = Phase::Asynchronous;
        self.note_state(MN, state, cx);
    }

    #[inline]
    fn invite(&mut self, asked_for: u8, target: u8, cx: &Context<'_>) {
        self.slots += 1;
        self.free_slot = (asked_for == service::ANY).then_some(target);
        if asked_for != service::NOBODY {
            self.invitations += 1;
            let node = self.node(target);
            let still_open =
                if cx.round() - node.invited_in > INVITATION_CYCLES { 0 } else { node.invitations };
            (node.invitations, node.invited_in) = (still_open.saturating_add(1), cx.round());
        }
    }

    fn asynchronous_frame(&mut self, message: Message, carried: u8, detail: u8, cx: &mut Context<'_>) {
        let (source, phase) = (message.source, self.phase);
        if source == MN {
            if phase == Phase::Polled {
                self.blame_one(&ORDER, MN, cx, "sent an ASnd in the polled phase");
            }
            if carried == service::COMMAND && HALTING_COMMANDS.contains(&detail) {
                let addressed =
                    if message.dest == EVERYONE { 0..=MN - 1 } else { message.dest..=message.dest };
                addressed.for_each(|node| self.node(node).was_halted = true);
            }
            return;
        }
        let node = self.node(source);
        let age = cx.round() - node.invited_in;
        let is_invited = node.invitations > 0 && age <= INVITATION_CYCLES;
        node.invitations = node.invitations.saturating_sub(1);
        // A state in an ASnd was written earlier than one in a PRes of the same time.
        let has_fresher_state = node.answered_in.is_some_and(|round| cx.round() - round <= INVITATION_CYCLES);
        if phase != Phase::Unknown && !is_invited {
            self.blame_one(&ORDER, source, cx, "sent an ASnd without being invited");
        } else if phase != Phase::Unknown && age > 0 {
            self.blame_one(&LATE, source, cx, "answered its invitation after the next cycle had begun");
        }
        if matches!(carried, service::IDENT | service::STATUS) && detail != 0 && !has_fresher_state {
            self.note_state(source, State(detail), cx);
        }
    }

    #[inline]
    fn note_state(&mut self, source: u8, state: State, cx: &mut Context<'_>) {
        if self.node(source).state != Some(state) {
            self.change_state(source, state, cx);
        }
    }

    #[cold]
    fn change_state(&mut self, source: u8, state: State, cx: &mut Context<'_>) {
        let node = self.node(source);
        let was_halted = std::mem::take(&mut node.was_halted);
        if node.state.replace(state) != Some(State::OPERATIONAL) || node.missed_running > 0 {
            return;
        }
        let cause = if was_halted { ", on the MN's command" } else { "" };
        self.blame_one(&STATE, source, cx, &format!("fell back from operational to {state}{cause}"));
        if source == MN {
            self.nodes[..usize::from(MN)].iter_mut().for_each(|node| node.state = None);
        }
    }

    #[inline(always)]
    fn managing_frame(&mut self, message: &Message, cx: &mut Context<'_>) {
        if message.source != MN {
            return self.blame_one(&ORDER, message.source, cx, "sent a frame that only the MN may send");
        }
        self.go_on(cx);
        match message.body {
            Body::SoC { relative_time } => self.start_of_cycle(relative_time, cx),
            Body::PReq { flags, .. } => self.poll(message.dest, flags, cx),
            Body::SoA { state, service, target } => {
                self.start_of_asynchronous(state, cx);
                self.invite(service, target, cx);
            }
            Body::AInv { service, target, .. } => {
                if self.phase == Phase::Polled {
                    self.blame_one(&ORDER, MN, cx, "sent an AInv before the SoA");
                    self.phase = Phase::Asynchronous;
                }
                self.invite(service, target, cx);
            }
            _ if self.phase == Phase::Asynchronous => {
                self.blame_one(&ORDER, MN, cx, "sent a PRes after the SoA")
            }
            _ => self.is_chain_open = true,
        }
    }

    #[cold]
    fn foreign_frame(&mut self, ethertype: u16, cx: &mut Context<'_>) {
        if self.phase == Phase::Polled && cx.has_synchronised() {
            cx.report(Fault::of(&FOREIGN), |_| {
                Details::new(format!("a frame of EtherType {ethertype:#06X} came in the polled phase"))
            });
        } else if let Some(target) = self.free_slot.take() {
            let node = self.node(target);
            node.invitations = node.invitations.saturating_sub(1);
        }
    }
}

impl Machine for Powerlink {
    /// Ethernet's gap between frames.
    const SPACING_BITS: u64 = 96;

    #[inline(always)]
    fn step(&mut self, payload: &Payload<'_>, cx: &mut Context<'_>) {
        let Payload::Ethernet(frame) = payload else { return };
        if frame.ethertype != ETHERTYPE {
            self.has_seen_v1 = true;
            cx.saw(None, &V1, 0);
            return self.foreign_frame(frame.ethertype, cx);
        }
        let message = match Message::decode(frame.into()) {
            Ok(message) => message,
            Err(damage) => return self.damaged(damage, cx),
        };
        let (label, number) = match message.body {
            Body::SoC { .. } => (&SOC, 0),
            Body::PReq { .. } => (&PREQ, message.dest),
            Body::PRes { .. } => (&PRES, 0),
            Body::SoA { service: service::NOBODY, .. } => (&SOA, 0),
            Body::SoA { target, .. } => (&INVITING_SOA, target),
            Body::AInv { target, .. } => (&AINV, target),
            Body::ASnd { .. } => (&ASND, message.dest),
            _ => (&OTHER, frame.data.first().map_or(0, |code| code & 0x7F)),
        };
        cx.saw(Subject::Node(message.source.into()), label, number.into());
        self.is_blamed = false;
        if self.node(message.source).address != frame.source {
            self.new_address(message.source, frame.source, cx);
        }
        match message.body {
            Body::PRes { state, flags, .. } if message.source != MN => {
                self.answer(message.source, state, flags, cx)
            }
            Body::ASnd { service, detail } => self.asynchronous_frame(message, service, detail, cx),
            Body::Other(_) => {}
            _ => self.managing_frame(&message, cx),
        }
    }

    fn foreign(&mut self, payload: &Payload<'_>, cx: &mut Context<'_>) {
        if let Payload::Ethernet(frame) = payload {
            self.foreign_frame(frame.ethertype, cx);
        }
    }

    fn resynchronise(&mut self, cx: &mut Context<'_>) {
        (self.phase, self.poll, self.watched_since) = (Phase::Unknown, None, cx.round());
        self.cycle.stop(cx);
        self.nodes.iter_mut().for_each(|node| node.invitations = 0);
    }

    fn deadline(&self) -> Option<i64> {
        self.answer_deadline().into_iter().chain(self.cycle.deadline()).min()
    }

    fn overdue(&self, cx: &mut Context<'_>) {
        if self.answer_deadline() == self.deadline() {
            self.answer_overdue(cx)
        } else {
            self.cycle.overdue(cx)
        }
    }

    fn finish(&mut self, cx: &mut Context<'_>) {
        self.cycle.finish(cx);
        if !self.has_seen_poll {
            let reason = "no PReq was recorded; a recorder behind a switch does not see them";
            cx.unchecked(&[&TIMEOUT, &ORDER, &POLL, &LATE], reason);
        }
    }

    fn never_synchronised(&self) -> String {
        if self.has_seen_v1 { V1_IS_NOT_READ } else { "no SoC or SoA came from the MN, node 240" }.into()
    }
}
