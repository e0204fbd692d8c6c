//! POWERLINK's reference machine.

use buslint_decoder::carrier::ethernet_bits;
use buslint_decoder::powerlink::{Body, ETHERTYPE, EVERYONE, MN, Message, service};
use buslint_decoder::{Damage, Payload};

use super::cycle::Cycle;
use super::rules::{DUPLICATE, LATE, MALFORMED, ORDER, POLL, TAKEOVER, TIMEOUT};
use super::settings::{Settings, V1_IS_NOT_READ};
use super::state::{Node, Phase, Powerlink};
use crate::findings::{Breach, Episode, EpisodeKind, Wording, says};
use crate::machine::{Awaited, Interruption, Machine, Observer};
use crate::outcome::{Label, Rule, Subject};
use crate::parts::Limit;

static SOC: Label = Label::plain("SoC");
static PREQ: Label = Label::with("PReq", " to node ", "");
static PRES: Label = Label::plain("PRes");
static SOA: Label = Label::plain("SoA");
static INVITING_SOA: Label = Label::with("SoA", ", invites node ", "");
static AINV: Label = Label::with("AInv", ", invites node ", "");
static ASND: Label = Label::with("ASnd", " to node ", "");
static ANNOUNCEMENT: Label = Label::plain("AMNI");
static OTHER: Label = Label::with("other", " type ", "");
static V1: Label = Label::plain("V1");

/// The type of the frame with which a standby MN announces that it is now the active one.
const AMNI: u8 = 7;
const LONGEST_FRAME_LEN: usize = 1514;

impl Machine for Powerlink {
    type Settings = Settings;
    const MALFORMED: Option<&'static Rule> = Some(&MALFORMED);
    /// Ethernet's gap between frames.
    const SPACING_BITS: u64 = 96;

    fn new(settings: &Settings, observer: &mut Observer) -> Self {
        observer.declare(Subject::node(MN));
        observer.name(Subject::node(MN), "MN");
        let mut nodes: Box<[Node; 256]> = Box::new(std::array::from_fn(|_| Node::default()));
        for (rank, &node) in (1..=u8::MAX).zip(&settings.poll) {
            observer.declare(Subject::node(node));
            nodes[node as usize % 256].rank = rank;
        }
        if settings.poll.is_empty() {
            observer.unchecked(&[&POLL], "`poll` is not given");
        }
        if settings.response_ns.is_none() {
            observer.unchecked(
                &[&LATE],
                "`response` is not given, so the time that an answer takes is not judged",
            );
        }
        if !observer.clock.timed && (settings.cycle_ns.is_some() || settings.response_ns.is_some()) {
            observer.doubt(format!("the declared times could not be judged: {}", observer.clock.flaw()));
        }
        Self {
            settings: settings.clone(),
            response: settings.response_ns.filter(|&limit| observer.resolves(limit, &[&LATE])),
            nodes,
            phase: Phase::Unknown,
            cycle: Cycle::new(settings, observer),
            cycles: 0,
            damaged_frames: 0,
            operational_since: 0,
            next_roll_call: 0,
            poll: None,
            last_polled: 0,
            last_listed: None,
            is_chain_open: false,
            unlisted_chained: Vec::new(),
            free_slot: None,
            watched_since: 0,
            has_multiplexing: false,
            has_seen_poll: false,
            has_seen_v1: false,
            invitations: 0,
            slots: 0,
            response_limit: Limit::new(&LATE),
        }
    }

    #[inline(always)]
    fn judge(&mut self, payload: &Payload<'_>, observer: &mut Observer) -> Result<(), Damage> {
        let Payload::Ethernet(frame) = payload else { return Ok(()) };
        if frame.ethertype != ETHERTYPE {
            self.has_seen_v1 = true;
            observer.saw(None, &V1, 0);
            self.foreign_frame(frame.ethertype, observer);
            return Ok(());
        }
        let message = Message::decode(frame.into())?;
        let (label, number) = match message.body {
            Body::SoC { .. } => (&SOC, 0),
            Body::PReq { .. } => (&PREQ, message.dest),
            Body::PRes { .. } => (&PRES, 0),
            Body::SoA { service: service::NOBODY, .. } => (&SOA, 0),
            Body::SoA { target, .. } => (&INVITING_SOA, target),
            Body::AInv { target, .. } => (&AINV, target),
            Body::ASnd { .. } => (&ASND, message.dest),
            Body::Other(AMNI) => (&ANNOUNCEMENT, 0),
            _ => (&OTHER, frame.data.first().map_or(0, |code| code & 0x7F)),
        };
        observer.saw(Subject::node(message.source), label, number.into());
        if self.node(message.source).address != frame.source && message.body != Body::Other(AMNI) {
            self.new_address(message.source, frame.source, observer);
        }
        if matches!(message.body, Body::ASnd { .. } | Body::AInv { .. } | Body::Other(_)) {
            self.notice_stop(observer.start(), observer);
        }
        match message.body {
            Body::PRes { state, flags, .. } if message.source != MN => {
                self.answer(message.source, state, flags, observer)
            }
            Body::ASnd { service, detail } => self.asynchronous_frame(message, service, detail, observer),
            Body::Other(AMNI) if message.source >= MN => self.take_over(frame.source, observer),
            Body::Other(code) if code != AMNI => {}
            _ if message.source != MN => self.usurp(&message, observer),
            _ => self.managing_frame(&message, observer),
        }
        Ok(())
    }

    fn foreign(&mut self, payload: &Payload<'_>, observer: &mut Observer) {
        if let Payload::Ethernet(frame) = payload {
            self.foreign_frame(frame.ethertype, observer);
        }
    }

    /// A damaged frame may have been an SoC, or the invitation or poll that the next frame answers.
    fn resynchronise(&mut self, cause: Interruption, observer: &mut Observer) {
        self.phase = Phase::Unknown;
        self.poll = None;
        self.cycle.lose_step();
        if cause == Interruption::Damage {
            self.damaged_frames += 1;
            self.use_free_slot();
        } else {
            self.excuse_turns(cause.missing_frames());
            self.watched_since = observer.round();
            for node in self.nodes.iter_mut() {
                node.invitations = 0;
            }
        }
        // A counted drop explains only so much silence, so the limit stays.
        if cause == Interruption::Gap {
            self.cycle.stop(observer);
        }
    }

    fn longest_spacing(&self, _: &Observer) -> Option<i64> {
        self.cycle.longest()
    }

    fn never_synchronised(&self) -> &'static str {
        if self.has_seen_v1 { V1_IS_NOT_READ } else { "no SoC or SoA came from the MN, node 240" }
    }

    fn awaited(&self, observer: &Observer) -> Option<Awaited> {
        let answer = self.poll.zip(self.response).map(|(poll, limit)| Awaited {
            breach: Breach::of(&LATE).node(poll.node),
            words: "was polled and has not answered",
            since: poll.end,
            limit,
            longest_frame: observer.timing.wire.bits_ns(ethernet_bits(LONGEST_FRAME_LEN)),
        });
        answer
            .into_iter()
            .chain(self.cycle.awaited(observer))
            .min_by_key(|it| it.since + it.limit + it.longest_frame)
    }

    fn finish(&mut self, observer: &mut Observer) {
        self.cycle.finish(observer);
        self.find_absent(true, observer);
        self.find_unstarted(observer);
        if let Some(end) = observer.previous_end() {
            self.notice_stop(end, observer);
        }
        if !self.has_seen_poll {
            let reason = "no PReq was recorded; a recorder behind a switch does not see them";
            observer.unchecked(&[&TIMEOUT, &ORDER, &POLL, &LATE], reason);
        }
    }
}

impl Powerlink {
    /// Frames other than an SoC, the last of them at `time`, do not keep the cycle alive.
    fn notice_stop(&mut self, time: i64, observer: &mut Observer) {
        if self.cycle.has_stopped(time, observer) {
            self.blame(&ORDER, MN, "has stopped its cycles, though other frames go on", observer);
            observer.lose_synchronisation("the MN stopped its cycles");
            self.resynchronise(Interruption::Gap, observer);
        }
    }

    /// A CN sends a frame of the MN's. The node that it asks may well answer.
    #[cold]
    fn usurp(&mut self, message: &Message, observer: &mut Observer) {
        self.blame(&ORDER, message.source, "sent a frame that only an MN may send", observer);
        match message.body {
            Body::PReq { .. } => self.node(message.dest).excused = self.node(message.dest).excused.max(1),
            Body::SoA { service, target, .. } | Body::AInv { service, target, .. } => {
                self.invite(service, target, observer)
            }
            _ => {}
        }
    }

    #[cold]
    fn new_address(&mut self, source: u8, address: [u8; 6], observer: &mut Observer) {
        let node = self.node(source);
        let first = node.address;
        if first == [0; 6] {
            node.address = address;
        } else if address != [0; 6] && !node.is_duplicate && observer.has_synchronised() {
            node.is_duplicate = true;
            let [first, second] =
                [first, address].map(|bytes| bytes.map(|byte| format!("{byte:02x}")).join(":"));
            observer.blame(&DUPLICATE, |names| {
                Wording::new(format!("two stations send as {}: {first} and {second}", names.node(source)))
            });
        }
    }

    /// The old MN may have stopped anywhere in its cycle.
    #[cold]
    fn take_over(&mut self, address: [u8; 6], observer: &mut Observer) {
        if std::mem::replace(&mut self.node(MN).address, address) != address {
            observer.blame(&TAKEOVER, |_| says("took over as the managing node"));
            self.resynchronise(Interruption::Damage, observer);
        }
    }

    #[inline(always)]
    fn managing_frame(&mut self, message: &Message, observer: &mut Observer) {
        if let (Body::SoC { .. } | Body::SoA { .. }, Some(cycle)) =
            (message.body, self.cycle.nominal.or(self.cycle.latest))
            && observer.gap() / 2 > cycle.max(0)
        {
            // A cycle that was cut short is proof enough. After a whole one, the MN is only late.
            observer.suspect_restart(2 * cycle, if self.phase == Phase::Polled { 1 } else { 2 });
        }
        self.go_on(observer);
        match message.body {
            Body::SoC { relative_time } => self.start_of_cycle(relative_time, observer),
            Body::PReq { .. } if matches!(message.dest, 0 | MN | EVERYONE) => {
                self.blame(&ORDER, MN, "polled an address that no CN can have", observer)
            }
            Body::PReq { flags, .. } => self.poll(message.dest, flags, observer),
            Body::SoA { state, service, target } => {
                self.start_of_asynchronous(state, observer);
                self.invite(service, target, observer);
            }
            Body::AInv { service, target, .. } => {
                if self.phase == Phase::Polled {
                    self.blame(&ORDER, MN, "sent an AInv before the SoA", observer);
                    self.phase = Phase::Asynchronous;
                }
                self.invite(service, target, observer);
            }
            _ if self.phase == Phase::Asynchronous => {
                self.blame(&ORDER, MN, "sent a PRes after the SoA", observer)
            }
            _ => self.is_chain_open = true,
        }
    }

    fn start_of_cycle(&mut self, relative_time: u64, observer: &mut Observer) {
        if self.phase == Phase::Polled {
            self.blame(&ORDER, MN, "began a cycle before it had ended the last one with an SoA", observer);
            // What followed the last poll may have answered the SoA that is missing.
            let span = observer.span(observer.frame().saturating_sub(1), 0);
            observer.episode(
                Episode::of_all(EpisodeKind::Misplaced, span).reported_as(Breach::of(&ORDER).node(MN)),
            );
        }
        observer.synchronise();
        self.begin_cycle(observer);
        self.cycles += 1;
        if self.node(MN).is_duplicate {
            self.cycle.lose_step();
        }
        self.cycle.start(relative_time, observer);
        if self.cycles >= self.next_roll_call {
            self.find_absent(false, observer);
        }
    }
}
