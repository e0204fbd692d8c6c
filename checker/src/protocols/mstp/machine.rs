//! MS/TP's reference machine.

use buslint_decoder::mstp::{EVERYONE, HIGHEST_MASTER, Kind, Message, Recorded};
use buslint_decoder::{Damage, Payload};

use super::rules::{BITRATES, CRC, HOLD, LATE, LOST_TOKEN, MALFORMED, ORDER, PASS};
use super::settings::{FULL_FRAME_BITS, NO_TOKEN_NS, REPLY_DELAY_NS, SLOT_NS, Settings, TOKEN_BITS};
use super::state::{Addresses, Mstp, Node, Polling, rounded};
use crate::findings::{Breach, Wording, says};
use crate::machine::{Awaited, Interruption, Machine, Observer};
use crate::number::counted;
use crate::outcome::{Label, Rule, Subject};
use crate::parts::{ENOUGH, Limit, RoundTimer};
use crate::time::{Elapsed, Wire};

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

/// A recorder with a backlog stamps the frame before a silence late, by up to this much that cannot be measured.
const BACKLOG_NS: i64 = NO_TOKEN_NS / 5;

impl Machine for Mstp {
    type Settings = Settings;
    const MALFORMED: Option<&'static Rule> = Some(&MALFORMED);
    const CHECKSUM: Option<&'static Rule> = Some(&CRC);

    fn new(settings: &Settings, observer: &mut Observer) -> Self {
        let mut listed = Addresses::default();
        for &master in &settings.masters {
            listed.insert(master as u8);
            observer.declare(Subject::node(master));
        }
        if settings.max_info_frames.is_none() {
            observer.unchecked(&[&HOLD], "`max_info_frames` is not given");
        }
        if !observer.clock.timed
            && (settings.usage_delay_ns.is_some() || settings.reply_delay_ns != REPLY_DELAY_NS)
        {
            observer.doubt(format!("the declared delays could not be judged: {}", observer.clock.flaw()));
        }
        let sees_lost_tokens = observer.resolves(NO_TOKEN_NS, &[&LOST_TOKEN]);
        let mut judged = |limit: Option<i64>| limit.filter(|&limit| observer.resolves(limit, &[&LATE]));
        let reply_delay = judged(Some(settings.reply_delay_ns));
        let usage_delay = judged(settings.usage_delay_ns);
        if settings.usage_delay_ns.is_none() {
            observer.unchecked(
                &[&LATE],
                "`usage_delay` is not given, so the time to use the token is not judged",
            );
        }
        Self {
            settings: settings.clone(),
            slowest: (!settings.has_bitrate).then(|| Wire::new(BITRATES[0], BITRATES[0])),
            usage_delay,
            reply_delay,
            sees_lost_tokens,
            nodes: Box::new(std::array::from_fn(|_| Node::default())),
            listed,
            members: Addresses::default(),
            passed_over: Addresses::default(),
            holder: None,
            displaced: None,
            pass: None,
            question: None,
            data_frames: None,
            kept_for: 0,
            padded: None,
            polling: Polling::default(),
            unpassed: None,
            doubts: [0; 2],
            rounds: RoundTimer::new(observer),
            frames: 0,
            polls: 0,
            usage_limit: Limit::new(&LATE),
            reply_limit: Limit::new(&LATE),
            silence_limit: Limit::new(&LOST_TOKEN),
        }
    }

    #[inline(always)]
    fn judge(&mut self, payload: &Payload<'_>, observer: &mut Observer) -> Result<(), Damage> {
        let Some(recorded) = Recorded::of(payload) else { return Ok(()) };
        if let Some(slowest) = &self.slowest {
            self.doubts =
                [self.doubts[1], slowest.bits_ns(recorded.bits()) - (observer.end() - observer.start())];
        }
        let decoded = recorded.decode();
        if let Err(Damage::Checksum { .. }) = decoded
            && let Some((_, source, _)) = recorded.sound_header()
        {
            observer.saw(Subject::node(source), &Label::DAMAGED, 0);
        }
        let message = decoded?;
        let Message { kind, source, .. } = message;
        if source == EVERYONE {
            return Err(Damage::Malformed("its source is the address of everyone"));
        }
        let label = match kind {
            _ if message.dest == EVERYONE && kind != Kind::TOKEN => 9,
            Kind::LONG_REQUEST => 5,
            Kind::LONG_DATA => 6,
            Kind(code) => usize::from(code).min(8),
        };
        observer.saw(Subject::node(source), &LABELS[label], message.dest.into());
        if message.data.is_none() {
            observer.unchecked(&[&CRC], "the snap length cut some frames' data");
        }
        self.frames += 1;
        if kind == Kind::POLL {
            if self.polling.node != source {
                self.polling = Polling { node: source, count: 0 };
            }
            self.polling.count = self.polling.count.saturating_add(1);
            self.polls += 1;
            self.node(source).highest_polled = self.node(source).highest_polled.max(Some(message.dest));
            // A sole master has no rotations by which to tell a new fault from a lasting one.
            if self.polling.count.is_multiple_of(HIGHEST_MASTER.into()) {
                observer.next_round();
            }
        } else if self.polling.node != source || kind == Kind::TOKEN {
            self.polling.count = 0;
        }
        if self.sees_lost_tokens && observer.has_synchronised() {
            self.silence_limit.is_over(observer.gap(), NO_TOKEN_NS, observer);
        }
        if kind != Kind::POLL && observer.gap() > NO_TOKEN_NS {
            // A holder that goes on may only have been slow, so one symptom is not enough.
            observer.suspect_restart(NO_TOKEN_NS, if self.holder == Some(source) { 2 } else { 1 });
        }
        if self.makes_new_token(&message, observer) {
            if let Some(holder) = self.holder {
                self.node(holder).is_missed = true;
            }
            self.resynchronise(Interruption::Gap, observer);
            self.take_token(source);
            observer.synchronise();
        } else if observer.gap() > NO_TOKEN_NS {
            self.judge_silence(observer);
        }
        if !self.answer(&message, observer) {
            self.initiative(&message, observer);
        }
        Ok(())
    }

    /// One pad byte may follow a frame. More are noise.
    fn foreign(&mut self, payload: &Payload<'_>, observer: &mut Observer) {
        if Recorded::is_pad_byte(payload) && self.padded.replace(observer.frames()) == Some(observer.frames())
        {
            observer.report(Breach::of(&MALFORMED), |_| Wording::new("a pad byte follows no frame"));
        }
    }

    fn resynchronise(&mut self, _: Interruption, _: &mut Observer) {
        self.holder = None;
        self.displaced = None;
        self.pass = None;
        self.data_frames = None;
        self.kept_for = 0;
        self.unpassed = None;
        self.polling.count = 0;
        self.excuse_question();
        self.rounds.interrupt();
    }

    fn never_synchronised(&self) -> &'static str {
        "no token came, and no sole master polled"
    }

    fn awaited(&self, observer: &Observer) -> Option<Awaited> {
        Some(Awaited {
            breach: self.lost_token(),
            words: if self.holder.is_some() {
                "has lost the token, and no node has made a new one"
            } else {
                "the token is lost"
            },
            since: observer.previous_end()?,
            limit: self.longest_silence()?,
            longest_frame: self.longest_frame(observer),
        })
    }

    fn finish(&mut self, observer: &mut Observer) {
        self.find_absent(true, observer);
    }

    fn longest_spacing(&self, observer: &Observer) -> Option<i64> {
        Some(self.longest_silence()? + self.longest_frame(observer))
    }
}

impl Mstp {
    fn longest_frame(&self, observer: &Observer) -> i64 {
        self.slowest.unwrap_or(observer.timing.wire).bits_ns(FULL_FRAME_BITS)
    }

    fn lost_token(&self) -> Breach {
        Breach::of(&LOST_TOKEN).about(self.holder.map(Subject::node))
    }

    /// By then even the highest master would have made a new token.
    fn longest_silence(&self) -> Option<i64> {
        if !self.sees_lost_tokens {
            return None;
        }
        let highest = self.members.iter().last()?;
        Some(NO_TOKEN_NS + SLOT_NS * (i64::from(highest) + 1))
    }

    /// The present frame ends a long silence, and makes no new token.
    #[cold]
    fn judge_silence(&self, observer: &mut Observer) {
        let backlog = if observer.clock.batching_ns > 0 { BACKLOG_NS } else { 0 };
        if let Some(limit) =
            self.longest_silence().filter(|it| observer.timing.longer(observer.gap(), it + backlog))
        {
            let silence = rounded(observer.gap(), observer);
            observer.report(self.lost_token(), |_| {
                Wording::new(format!("the bus was silent for {silence}, and no master made a new token"))
                    .versus(format!("a frame within {}", Elapsed(limit)), format!("none for {silence}"))
            });
        }
    }

    /// Whether the frame is the first after the token was lost.
    fn makes_new_token(&mut self, message: &Message<'_>, observer: &mut Observer) -> bool {
        let source = message.source;
        // Each device has its own Max_Master, which shows only in that it addresses nobody above itself.
        let node = self.node(source);
        let may_be_highest = node.highest_polled.max(node.successor).is_none_or(|highest| highest < source);
        let is_next =
            message.dest == source.wrapping_add(1) & HIGHEST_MASTER || (message.dest == 0 && may_be_highest);
        if message.kind != Kind::POLL || source > HIGHEST_MASTER || !is_next {
            return false;
        }
        let is_explained = self.holder == Some(source) || self.pass.is_some_and(|pass| pass.from == source);
        if !self.sees_lost_tokens {
            // The silence cannot be seen, so a poll that would otherwise be out of order gets the benefit.
            return !is_explained && self.holder.is_some() && self.node(source).dropped.is_none();
        }
        let backlog = if observer.clock.batching_ns > 0 && !is_explained { BACKLOG_NS } else { 0 };
        let is_new = !observer.timing.shorter(observer.gap() + backlog, NO_TOKEN_NS);
        if is_new {
            let silence = rounded(observer.gap(), observer);
            observer.report(self.lost_token(), |names| {
                let place =
                    self.holder.map(|holder| format!(" at {}", names.node(holder))).unwrap_or_default();
                Wording::new(format!(
                    "the token was lost{place}; after {silence} of silence {} made a new one",
                    names.node(source)
                ))
            });
        }
        is_new
    }

    /// A frame that starts an exchange or passes the token.
    fn initiative(&mut self, message: &Message<'_>, observer: &mut Observer) {
        let source = message.source;
        if message.kind == Kind::TOKEN && (message.dest == source || message.dest > HIGHEST_MASTER) {
            return self.false_pass(message, observer);
        }
        if self.holder != Some(source) && !self.regains_token(message, observer) {
            return;
        }
        self.displaced = None;
        self.unpassed.take_if(|(holder, _)| *holder == source);
        self.go_on(observer);
        let follows_stray = self.pass.is_some_and(|pass| !pass.is_rightful || pass.repeats > 0);
        let joins = self.pass.take().is_some_and(|pass| self.token_used(pass, observer));
        match message.kind {
            Kind::TOKEN => self.pass_token(source, message.dest, true, follows_stray, observer),
            Kind::POLL => self.keep_token(source, observer),
            _ => {
                self.keep_token(source, observer);
                self.count_data_frame(message, observer);
            }
        }
        self.ask(message, true, observer);
        if joins {
            self.join(source, observer);
        }
    }

    /// Judges a frame from a node that is not known to hold the token. Returns whether it holds it now.
    #[cold]
    fn regains_token(&mut self, message: &Message<'_>, observer: &mut Observer) -> bool {
        let source = message.source;
        if let Some(pass) = self.pass.filter(|pass| pass.from == source && pass.is_rightful) {
            match message.kind {
                Kind::TOKEN if message.dest == pass.to => {
                    self.repeat(observer);
                    return false;
                }
                // It would repeat the token before it gave its successor up.
                _ if pass.follows_stray && pass.repeats == 0 => {
                    self.take_token(source);
                    return true;
                }
                kind if kind == Kind::POLL || kind == Kind::TOKEN && pass.repeats > 0 => {
                    self.drop_out(pass, observer);
                    self.take_token(source);
                    return true;
                }
                // The frame that brought the token back may be missing, so the successor is not to blame.
                _ => self.pass = None,
            }
        }
        // A sole master sends no tokens, so only its polls show who holds it.
        let is_sole_master = self.holder.is_none() && self.polling.count as usize >= ENOUGH;
        if is_sole_master || self.displaced == Some(source) {
            observer.synchronise();
            self.take_token(source);
            return true;
        }
        self.out_of_order(message, observer);
        if message.kind == Kind::TOKEN {
            let is_rightful = self.holder.is_none();
            self.displaced = self.holder.filter(|&holder| holder != message.dest);
            self.excuse_question();
            self.pass_token(source, message.dest, is_rightful, false, observer);
            observer.synchronise();
        }
        self.ask(message, false, observer);
        false
    }

    fn out_of_order(&mut self, message: &Message<'_>, observer: &mut Observer) {
        let Some(holder) = self.holder else { return };
        self.note_sign_of_life(message.source, observer);
        let has_room = !observer.timing.shorter(observer.gap(), observer.timing.wire.bits_ns(TOKEN_BITS));
        // One that has dropped out was seen to get the token.
        let is_due = self.node(holder).successor == Some(message.source)
            && self.node(message.source).dropped.is_none();
        if is_due && has_room && self.unpassed.is_none() {
            self.unpassed = Some((holder, observer.place()));
        }
        let cause = Breach::of(&ORDER).shared();
        self.blame(cause, message.source, observer, |names| {
            let what = match message.kind {
                Kind::TOKEN => "passed a token",
                Kind::POLL => "polled",
                Kind::POLL_REPLY => "answered a poll that was not seen",
                _ => "sent",
            };
            says(format!("{what} while {} held the token", names.node(holder)))
        });
    }

    fn take_token(&mut self, node: u8) {
        self.holder = Some(node);
        self.displaced = None;
        self.pass = None;
        self.data_frames = None;
        self.members.insert(node);
        self.passed_over.remove(node);
        self.node(node).dropped = None;
    }

    #[cold]
    fn false_pass(&mut self, message: &Message<'_>, observer: &mut Observer) {
        let whom = match message.dest {
            EVERYONE => "everyone".into(),
            dest if dest == message.source => "itself".into(),
            dest => format!("address {dest}, which no master may have"),
        };
        self.blame(Breach::of(&PASS), message.source, observer, |_| {
            says(format!("passed the token to {whom}"))
        });
        let displaced = self.holder.filter(|&holder| holder != message.source);
        if displaced.is_none() {
            self.go_on(observer);
        }
        self.excuse_question();
        self.take_token(message.source);
        // A node at that address may take the token all the same.
        self.displaced = displaced.or(Some(message.dest));
    }

    fn count_data_frame(&mut self, message: &Message<'_>, observer: &mut Observer) {
        // A postponed reply comes when its sender has the token.
        if self.node(message.source).unanswered.is_some_and(|question| question.is_answered_by(message)) {
            self.has_answered(message.source, observer);
        }
        let (Some(count), Some(limit)) = (&mut self.data_frames, self.settings.max_info_frames) else {
            return;
        };
        *count = count.saturating_add(1);
        if *count == limit + 1 {
            self.blame(Breach::of(&HOLD), message.source, observer, |_| {
                says(format!(
                    "sent more than {} in one visit of the token",
                    counted(limit.into(), "data frame")
                ))
            });
        }
    }
}
