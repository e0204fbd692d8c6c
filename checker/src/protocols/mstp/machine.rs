//! MS/TP's reference machine: who holds the token, and who owes an answer.

mod exchange;
mod ring;
mod view;

use buslint_decoder::mstp::{EVERYONE, HIGHEST_MASTER, Kind, Message, Recorded};
use buslint_decoder::{Damage, Payload};

use super::rules::{CRC, HOLD, LATE, LOST_TOKEN, MALFORMED, ORDER, PASS, RULES};
use super::{BITRATES, FULL_FRAME_BITS, NO_TOKEN_NS, SLOT_NS, Settings};
use crate::finding::Label;
use crate::ledger::{Details, Fault};
use crate::observer::{Context, Machine, Names};
use crate::protocols::ring::RoundTimer;
use crate::stats::{Extremes, Nearest, Spread};
use crate::time::Timing;
use crate::{Elapsed, Subject, Wire};
use exchange::Question;
use ring::{Addresses, Pass};

static LABELS: [Label; 10] = [
    Label::with("token", " to node ", ""),
    Label::with("poll", " of address ", ""),
    Label::with("poll-reply", " to node ", ""),
    Label::with("test-request", " to node ", ""),
    Label::with("test-response", " to node ", ""),
    Label::with("request", " to node ", ""),
    Label::with("data", " to node ", ""),
    Label::with("postponed", ", to node ", ""),
    Label::with("other", " type, to node ", ""),
    Label::plain("broadcast"),
];

/// A sole master sends no tokens, so this many polls running show who holds it.
const SOLE_MASTER_POLLS: u32 = 3;

#[derive(Debug, Default)]
struct Node {
    /// Set from its timeout until it is passed the token again.
    dropped: Option<ring::Dropped>,
    /// What it was asked and has not answered, now that the asker has gone on.
    unanswered: Option<Question>,
    owes_reply: bool,
    is_late: bool,
    tokens: u64,
    retries: u64,
    highest_polled: Option<u8>,
    usage: Option<Spread>,
    replies: Extremes,
}

pub(crate) struct Mstp {
    settings: Settings,
    timing: Timing,
    /// The slowest wire that it may be, where `bitrate` is not given.
    slowest: Option<Wire>,
    /// The limits that the stamps can judge.
    usage_delay: Option<i64>,
    reply_delay: Option<i64>,
    sees_lost_tokens: bool,
    nodes: Box<[Node; 256]>,
    /// The masters that have used the token, and the addresses that it now passes over.
    members: Addresses,
    passed_over: Addresses,
    holder: Option<u8>,
    /// The holder before a token that was sent without right, which may not have noticed.
    displaced: Option<u8>,
    pass: Option<Pass>,
    question: Option<Question>,
    /// The data frames of this visit, if it began with a token and has had no poll.
    data_frames: Option<u32>,
    polls_running: (u8, u32),
    last_end: Option<i64>,
    /// The gap before the present frame.
    gap: i64,
    /// How much longer the last frame and the present one may have been than they are reckoned.
    doubts: [i64; 2],
    /// Whether the present frame has its one finding.
    is_blamed: bool,
    rounds: RoundTimer,
    frames: u64,
    polls: u64,
    nearest_usage: Nearest,
    nearest_reply: Nearest,
    nearest_silence: Nearest,
}

impl Mstp {
    pub(super) fn new(settings: &Settings, timing: Timing, cx: &mut Context<'_>) -> Self {
        for &master in &settings.masters {
            cx.declare(Subject::Node(master));
        }
        if settings.max_info_frames.is_none() {
            cx.unchecked(&[&HOLD], "`max_info_frames` is not given");
        }
        let sees_lost_tokens = cx.resolves(&timing, NO_TOKEN_NS, &[&LOST_TOKEN]);
        let mut judged = |limit: Option<i64>| limit.filter(|&limit| cx.resolves(&timing, limit, &[&LATE]));
        let (reply_delay, usage_delay) =
            (judged(Some(settings.reply_delay_ns)), judged(settings.usage_delay_ns));
        if settings.usage_delay_ns.is_none() {
            cx.unchecked(&[&LATE], "`usage_delay` is not given, so the time to use the token is not judged");
        }
        Self {
            settings: settings.clone(),
            timing,
            slowest: (!settings.has_bitrate).then(|| Wire::new(BITRATES[0], BITRATES[0])),
            usage_delay,
            reply_delay,
            sees_lost_tokens,
            nodes: Box::new(std::array::from_fn(|_| Node::default())),
            members: Addresses::default(),
            passed_over: Addresses::default(),
            holder: None,
            displaced: None,
            pass: None,
            question: None,
            data_frames: None,
            polls_running: (0, 0),
            last_end: None,
            gap: 0,
            doubts: [0; 2],
            is_blamed: false,
            rounds: RoundTimer::new(cx),
            frames: 0,
            polls: 0,
            nearest_usage: Nearest::default(),
            nearest_reply: Nearest::default(),
            nearest_silence: Nearest::default(),
        }
    }

    #[inline]
    fn node(&mut self, node: u8) -> &mut Node {
        &mut self.nodes[usize::from(node)]
    }

    /// Gives the present frame its one finding about its sender, unless that has dropped out of the ring.
    #[cold]
    fn blame(
        &mut self,
        fault: Fault,
        node: u8,
        cx: &mut Context<'_>,
        describe: impl Fn(String, &Names) -> Details,
    ) {
        if cx.has_synchronised()
            && self.node(node).dropped.is_none()
            && !std::mem::replace(&mut self.is_blamed, true)
        {
            cx.report(fault.node(node.into()), |names| describe(names.node(node.into()), names));
        }
    }

    fn lose_step(&mut self) {
        (self.holder, self.displaced, self.pass, self.data_frames) = (None, None, None, None);
        self.polls_running.1 = 0;
        self.excuse_question();
        self.rounds.interrupt();
    }

    #[cold]
    fn damaged(&mut self, recorded: &Recorded<'_>, damage: Damage, cx: &mut Context<'_>) {
        match damage {
            Damage::Cut => cx.unchecked(&RULES[1..], "the snap length cut some frames' headers"),
            _ if !cx.has_synchronised() => {}
            Damage::Checksum { .. } => cx.report(Fault::of(&CRC), |names| {
                Details::new(match recorded.sound_header() {
                    Some((_, source, _)) => format!(
                        "the data of a frame from {} are damaged: {damage}",
                        names.node(source.into())
                    ),
                    None => format!("a frame's header is damaged: {damage}"),
                })
            }),
            _ => cx.report(Fault::of(&MALFORMED), |_| Details::new(format!("malformed frame: {damage}"))),
        }
        self.lose_step();
    }

    /// Whether the frame is the first after the token was lost.
    #[inline]
    fn makes_new_token(&mut self, message: &Message<'_>, gap: i64, cx: &mut Context<'_>) -> bool {
        let source = message.source;
        if message.kind != Kind::POLL
            || source > HIGHEST_MASTER
            || message.dest != (source + 1) & HIGHEST_MASTER
        {
            return false;
        }
        let is_explained = self.holder == Some(source) || self.pass.is_some_and(|pass| pass.from == source);
        if !self.sees_lost_tokens {
            // The silence cannot be seen, so a poll that would otherwise be out of order gets the benefit.
            return !is_explained && self.holder.is_some() && self.node(source).dropped.is_none();
        }
        // A recorder with a backlog stamps the frame before the silence late, by more than can be measured.
        let backlog = if cx.clock().batching_ns > 0 && !is_explained { NO_TOKEN_NS / 5 } else { 0 };
        if self.timing.shorter(gap + backlog, NO_TOKEN_NS) {
            return false;
        }
        if cx.has_synchronised() {
            let (holder, fault) = (self.holder.map(u32::from), Fault::of(&LOST_TOKEN));
            self.is_blamed = true;
            cx.report(holder.map_or(fault, |holder| fault.node(holder)), |names| {
                let place = holder.map(|holder| format!(" at {}", names.node(holder))).unwrap_or_default();
                let maker = names.node(source.into());
                Details::new(format!(
                    "the token was lost{place}; after {} of silence {maker} made a new one",
                    self.rounded(gap)
                ))
            });
        }
        true
    }

    /// A frame that starts an exchange or passes the token.
    #[inline]
    fn initiative(&mut self, message: &Message<'_>, cx: &mut Context<'_>) {
        let source = message.source;
        if message.kind == Kind::TOKEN && (message.dest == source || message.dest == EVERYONE) {
            return self.false_pass(message, cx);
        }
        if self.holder != Some(source) && !self.regains_token(message, cx) {
            return;
        }
        self.displaced = None;
        self.go_on(cx);
        let joins = self.pass.take().is_some_and(|pass| self.token_used(pass, cx));
        match message.kind {
            Kind::TOKEN => self.pass_token(source, message.dest, true, cx),
            Kind::POLL => self.data_frames = None,
            _ => self.count_data_frame(message, cx),
        }
        self.ask(message, true, cx);
        if joins {
            self.join(source, cx);
        }
    }

    /// Judges a frame from a node that is not known to hold the token. Returns whether it holds it now.
    #[cold]
    fn regains_token(&mut self, message: &Message<'_>, cx: &mut Context<'_>) -> bool {
        let source = message.source;
        if let Some(pass) = self.pass.filter(|pass| pass.from == source && pass.is_rightful) {
            match message.kind {
                Kind::TOKEN if message.dest == pass.to => {
                    self.repeat(cx);
                    return false;
                }
                kind if kind == Kind::POLL || kind == Kind::TOKEN && pass.repeated_on.is_some() => {
                    self.drop_out(pass, cx);
                    self.take_token(source);
                    return true;
                }
                // The frame that brought the token back may be missing, so the successor is not to blame.
                _ => self.pass = None,
            }
        }
        let is_sole_master = self.holder.is_none() && self.polls_running.1 >= SOLE_MASTER_POLLS;
        if is_sole_master || self.displaced == Some(source) {
            cx.synchronised();
            self.take_token(source);
            return true;
        }
        self.out_of_order(message, cx);
        if message.kind == Kind::TOKEN {
            let is_rightful = self.holder.is_none();
            self.displaced = self.holder.filter(|&holder| holder != message.dest);
            self.excuse_question();
            self.pass_token(source, message.dest, is_rightful, cx);
            cx.synchronised();
        }
        self.ask(message, false, cx);
        false
    }

    fn out_of_order(&mut self, message: &Message<'_>, cx: &mut Context<'_>) {
        let Some(holder) = self.holder else { return };
        self.note_sign_of_life(message.source, cx);
        self.blame(Fault::of(&ORDER).whoever_repeats(), message.source, cx, |name, names| {
            let what = match message.kind {
                Kind::TOKEN => "passed a token",
                Kind::POLL => "polled",
                Kind::POLL_REPLY => "answered a poll that was not seen",
                _ => "sent",
            };
            Details::new(format!("{name} {what} while {} held the token", names.node(holder.into())))
        });
    }

    fn take_token(&mut self, node: u8) {
        (self.holder, self.displaced, self.pass, self.data_frames) = (Some(node), None, None, None);
        self.members.insert(node);
        self.passed_over.remove(node);
        self.node(node).dropped = None;
    }

    #[cold]
    fn false_pass(&mut self, message: &Message<'_>, cx: &mut Context<'_>) {
        let whom = if message.dest == EVERYONE { "everyone" } else { "itself" };
        self.blame(Fault::of(&PASS), message.source, cx, |name, _| {
            Details::new(format!("{name} passed the token to {whom}"))
        });
        let displaced = self.holder.filter(|&holder| holder != message.source);
        if displaced.is_none() {
            self.go_on(cx);
        }
        self.excuse_question();
        self.take_token(message.source);
        self.displaced = displaced;
    }

    #[inline]
    fn count_data_frame(&mut self, message: &Message<'_>, cx: &mut Context<'_>) {
        // A postponed reply comes when its sender has the token.
        if self.node(message.source).unanswered.is_some_and(|question| question.is_answered_by(message)) {
            self.has_answered(message.source, cx);
        }
        let (Some(count), Some(limit)) = (&mut self.data_frames, self.settings.max_info_frames) else {
            return;
        };
        *count = count.saturating_add(1);
        if *count == limit + 1 {
            self.blame(Fault::of(&HOLD), message.source, cx, |name, _| {
                Details::new(format!(
                    "{name} sent more than {limit} data frame{} in one visit of the token",
                    if limit == 1 { "" } else { "s" }
                ))
            });
        }
    }
}

impl Machine for Mstp {
    #[inline(always)]
    fn step(&mut self, payload: &Payload<'_>, cx: &mut Context<'_>) {
        let Some(recorded) = Recorded::of(payload) else { return };
        let gap = self.last_end.replace(cx.end()).map_or(0, |end| cx.start() - end);
        self.gap = gap;
        if let Some(slowest) = &self.slowest {
            self.doubts = [self.doubts[1], slowest.bits_ns(recorded.bits()) - (cx.end() - cx.start())];
        }
        let message = match recorded.decode() {
            Ok(message) => message,
            Err(damage) => return self.damaged(&recorded, damage, cx),
        };
        let (kind, source) = (message.kind, message.source);
        let label = match kind {
            _ if message.dest == EVERYONE && kind != Kind::TOKEN => 9,
            Kind::LONG_REQUEST => 5,
            Kind::LONG_DATA => 6,
            Kind(code) => usize::from(code).min(8),
        };
        cx.saw(Subject::Node(source.into()), &LABELS[label], message.dest.into());
        if message.data.is_none() {
            cx.unchecked(&[&CRC], "the snap length cut some frames' data");
        } else if kind.is_long() {
            cx.unchecked(&[&CRC], "the data checksum of long frames (types 32 and 33) is not verified");
        }
        (self.is_blamed, self.frames) = (false, self.frames + 1);
        if kind == Kind::POLL {
            let before = if self.polls_running.0 == source { self.polls_running.1 } else { 0 };
            (self.polls_running, self.polls) = ((source, before.saturating_add(1)), self.polls + 1);
            self.node(source).highest_polled = self.node(source).highest_polled.max(Some(message.dest));
            // A sole master has no rotations by which to tell a new fault from a lasting one.
            if self.polls_running.1.is_multiple_of(HIGHEST_MASTER.into()) {
                cx.next_round();
            }
        } else if self.polls_running.0 != source || kind == Kind::TOKEN {
            self.polls_running.1 = 0;
        }
        if self.sees_lost_tokens && cx.has_synchronised() {
            self.nearest_silence.at_most(gap, NO_TOKEN_NS, cx.frame(), None);
        }
        if self.makes_new_token(&message, gap, cx) {
            self.lose_step();
            self.take_token(source);
            cx.synchronised();
        }
        if !self.answer(&message, cx) {
            self.initiative(&message, cx);
        }
    }

    fn resynchronise(&mut self, _: &mut Context<'_>) {
        self.lose_step();
        self.last_end = None;
    }

    /// By then even the highest master would have made a new token, and any frame would be over.
    fn deadline(&self) -> Option<i64> {
        let highest = self.members.iter().last().filter(|_| self.sees_lost_tokens)?;
        let frame = self.slowest.unwrap_or(self.timing.wire).bits_ns(FULL_FRAME_BITS);
        Some(self.last_end? + NO_TOKEN_NS + SLOT_NS * (i64::from(highest) + 1) + frame)
    }

    fn overdue(&self, cx: &mut Context<'_>) {
        let (silence, fault) =
            (Elapsed(cx.time() - self.last_end.unwrap_or(cx.time())), Fault::of(&LOST_TOKEN));
        cx.report(self.holder.map_or(fault, |holder| fault.node(holder.into())), |_| {
            Details::new(format!(
                "the token is lost, and after {silence} of silence no node has made a new one"
            ))
        });
    }

    fn never_synchronised(&self) -> String {
        "no token came, and no sole master polled".into()
    }
}
