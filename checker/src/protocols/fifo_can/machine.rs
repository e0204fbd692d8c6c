//! FIFO CAN's reference machine: each frame claims to have lost some rounds, and the claim is tested.

mod view;

use buslint_decoder::can::INTERMISSION_BITS;
use buslint_decoder::fifo_can::{Identifier, Layout};
use buslint_decoder::{CanFrame, Payload};

use super::history::{History, Rank, Winner, Wins};
use super::rules::{BACKGROUND, BOUND, DEADLINE, ORDER, SATURATED, SLOTS, UNKNOWN_NODE, WAIT};
use super::{Settings, Stream};
use crate::directory::Directory;
use crate::finding::Label;
use crate::ledger::{Details, Fault};
use crate::observer::{Context, Machine};
use crate::protocols::can::ErrorFrames;
use crate::stats::{Extremes, Nearest, Spread};
use crate::time::Timing;
use crate::{Elapsed, Rule, Subject, Timestamp};

static LABEL: Label = Label::with("frame", ", wait ", "");
/// The latest frames that the panel shows.
const SHOWN: usize = 32;

#[derive(Debug)]
struct StreamState {
    stream: Stream,
    wins: Wins,
    late: bool,
    waits: Spread,
    deliveries: Spread,
    /// Deliveries if the receiver holds each frame for δ × (N − L).
    held: Extremes,
}

/// What a frame says about its past.
#[derive(Clone, Copy)]
struct Claim {
    parts: Identifier,
    /// L; negative if `wait` is below the stream's offset.
    lost: i64,
    /// The round that it was queued for.
    queued: i64,
    delivery: i64,
}

pub(crate) struct FifoCan {
    layout: Layout,
    slots: u32,
    slot_time: i64,
    idle: i64,
    most_lost: i64,
    is_open_to_all: bool,
    timing: Timing,
    timestamp: Timestamp,
    directory: Directory,
    streams: Vec<StreamState>,
    history: History,
    /// The round that the last `fifo-can.order` was about.
    overtaken_in: Option<i64>,
    error_frames: ErrorFrames,
    /// A ring of the latest frames' nodes and waits, by round.
    latest: [Option<(u32, u32)>; SHOWN],
    nearest_bound: Nearest,
    nearest_deadline: Nearest,
}

impl FifoCan {
    pub(super) fn new(settings: &Settings, timing: Timing, cx: &mut Context<'_>) -> Self {
        cx.resolves(&timing, 2 * settings.idle_ns, &[&WAIT]);
        if let Some(deadline) = settings.streams.iter().filter_map(|stream| stream.deadline_ns).min() {
            cx.resolves(&timing, deadline, &[&DEADLINE]);
        }
        let mut machine = Self {
            layout: settings.layout,
            slots: settings.slots,
            slot_time: settings.slot_time_ns,
            idle: settings.idle_ns,
            most_lost: settings.most_lost_rounds().into(),
            is_open_to_all: settings.streams.is_empty(),
            timing,
            timestamp: cx.timestamp(),
            directory: Directory::default(),
            streams: Vec::new(),
            history: History::new(&settings.layout),
            overtaken_in: None,
            error_frames: ErrorFrames::default(),
            latest: [None; SHOWN],
            nearest_bound: Nearest::default(),
            nearest_deadline: Nearest::default(),
        };
        for &stream in &settings.streams {
            machine.open_stream(stream, cx);
        }
        machine
    }

    #[cold]
    fn open_stream(&mut self, stream: Stream, cx: &mut Context<'_>) -> Option<usize> {
        cx.declare(Subject::Node(stream.node)).then(|| {
            self.directory.insert(Subject::Node(stream.node), self.streams.len());
            let (waits, deliveries) = (cx.spread(), cx.spread());
            self.streams.push(StreamState {
                stream,
                wins: Wins::new(stream.slots),
                late: false,
                waits,
                deliveries,
                held: Extremes::default(),
            });
            self.streams.len() - 1
        })
    }

    #[inline]
    fn open_round(&mut self, start: i64) {
        if let Some(gap) =
            self.history.last_end.map(|end| start - end).filter(|&gap| self.timing.longer(gap, self.idle))
        {
            self.history.idle = Some((self.history.round, gap));
        }
    }

    fn fault(&self, rule: &'static Rule, id: Subject, node: u32) -> Fault {
        Fault::of(rule).node(node).id(id).about_node().within_rounds(self.slots.into())
    }

    #[inline(always)]
    fn judge(&mut self, index: usize, frame: &CanFrame<'_>, parts: Identifier, cx: &mut Context<'_>) {
        let (round, state) = (self.history.round, &self.streams[index]);
        let lost = i64::from(parts.wait) - i64::from(state.stream.offset);
        let queued = round - lost.max(0);
        let claim = Claim {
            parts,
            lost,
            queued,
            delivery: cx.end() - self.history.start_of(queued).unwrap_or(cx.start()),
        };
        let broken = self.first_broken_rule(state, &claim);
        if let Some(rule) = broken {
            self.report(rule, index, Subject::can(frame.id, frame.extended), claim, cx);
        }

        let (state, sender) = (&mut self.streams[index], Subject::Node(parts.node));
        state.wins.add(round);
        state.late = broken.is_some_and(|rule| rule == &DEADLINE || rule == &BOUND);
        cx.level(lost.max(0) as u32 + 1);
        if parts.class == 0 {
            self.nearest_bound.at_most(lost, self.most_lost, cx.frame(), sender);
        }
        if broken != Some(&WAIT) && queued >= self.history.oldest() {
            state.waits.record(lost);
            state.deliveries.record(claim.delivery);
            state.held.record(
                claim.delivery.saturating_add(self.slot_time.saturating_mul(i64::from(self.slots) - lost)),
            );
            if let Some(deadline) = state.stream.deadline_ns {
                self.nearest_deadline.at_most(claim.delivery, deadline, cx.frame(), sender);
            }
        }
    }

    #[inline(always)]
    fn first_broken_rule(&self, state: &StreamState, claim: &Claim) -> Option<&'static Rule> {
        let (Claim { parts, lost, queued, delivery }, history) = (claim, &self.history);

        if state.stream.background && parts.wait > 0 {
            Some(&BACKGROUND)
        } else if parts.class == 0 && *lost > self.most_lost {
            Some(&BOUND)
        } else if *lost < 0 || history.idle.is_some_and(|(round, _)| round > *queued) {
            Some(&WAIT)
        } else if state.wins.fill_share_since(history.oldest().max(*queued)) {
            Some(&SLOTS)
        } else if self.overtaker(claim).is_some() {
            Some(&ORDER)
        } else if state.stream.deadline_ns.is_some_and(|deadline| self.timing.longer(*delivery, deadline)) {
            Some(&DEADLINE)
        } else {
            (parts.wait == self.layout.max().wait).then_some(&SATURATED)
        }
    }

    /// A winner that the frame should have beaten, unless that round has been reported.
    #[inline(always)]
    fn overtaker(&self, claim: &Claim) -> Option<&Winner> {
        let winner = self.history.weakest_since(claim.queued)?;
        (Rank::of(claim.parts, self.history.round) < winner.rank && self.overtaken_in != Some(winner.round))
            .then_some(winner)
    }

    #[cold]
    fn report(&mut self, rule: &'static Rule, index: usize, id: Subject, claim: Claim, cx: &mut Context<'_>) {
        let (stream, overtaker) = (self.streams[index].stream, self.overtaker(&claim).copied());
        let (Claim { parts, lost, delivery, .. }, round, end) = (claim, self.history.round, cx.end());
        cx.report(self.fault(rule, id, parts.node), |names| {
            let (sender, wait) = (names.node(parts.node), parts.wait);
            let details = |what: &str| Details::new(format!("{sender} {what}"));
            match (overtaker, self.history.idle, stream.deadline_ns) {
                _ if rule == &BACKGROUND => details("is a background stream, but counts its wait")
                    .versus("wait 0", format!("wait {wait}")),
                _ if rule == &BOUND => details("waited longer than the queue is long")
                    .versus(format!("at most {} lost rounds", self.most_lost), format!("{lost} lost rounds")),
                _ if rule == &WAIT && lost < 0 => details("counts its wait from below its offset")
                    .versus(format!("wait {} or more", stream.offset), format!("wait {wait}")),
                (_, Some((idle_round, gap)), _) if rule == &WAIT => {
                    details("claims to have waited while the bus was idle").versus(
                        format!(
                            "at most {} lost rounds, since the bus was idle for {}",
                            round - idle_round,
                            Elapsed(gap)
                        ),
                        format!("{lost} lost rounds"),
                    )
                }
                _ if rule == &SLOTS => details("held more than its share of the queue").versus(
                    format!("at most {} of its frames in the queue", stream.slots),
                    format!("{} more sent during this one's {lost} lost rounds", stream.slots),
                ),
                (Some(winner), ..) if rule == &ORDER => {
                    let then = self
                        .layout
                        .encode(Identifier { wait: wait - (round - winner.round) as u32, ..parts });
                    details(&format!("was overtaken at frame {}, or its counter is wrong", winner.frame))
                        .versus(
                            format!("its {} to win that round", Subject::can(then, self.layout.extended)),
                            format!("{} won", winner.id),
                        )
                }
                (.., Some(deadline)) if rule == &DEADLINE => {
                    details(&format!("was delivered {} late", Elapsed(delivery - deadline)))
                        .versus(
                            format!("delivery within {}", Elapsed(deadline)),
                            format!("{}, after {lost} lost rounds", Elapsed(delivery)),
                        )
                        .due(Subject::Node(parts.node), end - delivery, end - delivery + deadline)
                }
                _ => details(&format!(
                    "has a wait counter at its maximum of {wait}, so it may have waited longer"
                )),
            }
        });
        if rule == &ORDER {
            self.overtaken_in = overtaker.map(|winner| winner.round);
        }
    }
}

impl Machine for FifoCan {
    const LEVEL: Option<&'static str> = Some("queue length");
    const SPACING_BITS: u64 = INTERMISSION_BITS as u64;

    #[inline(always)]
    fn step(&mut self, payload: &Payload<'_>, cx: &mut Context<'_>) {
        let Payload::Can(frame) = payload else { return };
        if self.error_frames.observe(frame, cx) {
            return self.history.forget();
        }
        let Some(parts) = self.layout.decode(frame) else { return };
        cx.saw(Subject::Node(parts.node), &LABEL, parts.wait);
        cx.synchronised();
        cx.next_round();
        self.open_round(cx.start());
        let opened = |machine: &mut Self, cx: &mut Context<'_>| {
            machine.is_open_to_all.then(|| machine.open_stream(Stream::new(parts.node), cx))?
        };
        match self.directory.node(parts.node).or_else(|| opened(self, cx)) {
            Some(index) => self.judge(index, frame, parts, cx),
            None if self.is_open_to_all => {}
            None => cx.report(
                self.fault(&UNKNOWN_NODE, Subject::can(frame.id, frame.extended), parts.node),
                |names| Details::new(format!("{} sent, but has no stream", names.node(parts.node))),
            ),
        }
        let round = self.history.round;
        self.latest[round as usize % SHOWN] = Some((parts.node, parts.wait));
        let winner = Winner {
            round,
            rank: Rank::of(parts, round),
            frame: cx.frame(),
            id: Subject::can(frame.id, frame.extended),
        };
        self.history.close_round(winner, cx.start(), cx.end());
    }

    fn foreign(&mut self, payload: &Payload<'_>, cx: &mut Context<'_>) {
        let Payload::Can(frame) = payload else { return };
        let (round, duration) = (self.history.round, self.timing.wire.can_ns(frame));
        let start = if self.timestamp == Timestamp::End { cx.time() - duration } else { cx.time() };
        cx.next_round();
        self.open_round(start);
        self.latest[round as usize % SHOWN] = None;
        let rank = Rank::of_foreign(frame, &self.layout, round);
        let winner = Winner { round, rank, frame: cx.frame(), id: Subject::can(frame.id, frame.extended) };
        self.history.close_round(winner, start, start + duration);
    }

    fn resynchronise(&mut self, _: &mut Context<'_>) {
        self.history.forget();
    }

    fn never_synchronised(&self) -> String {
        "only error frames were seen".into()
    }
}
