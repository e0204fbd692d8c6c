//! FIFO CAN's reference machine: each frame claims to have lost some rounds, and the claim is tested.

use std::collections::VecDeque;

use buslint_decoder::can::INTERMISSION_BITS;
use buslint_decoder::fifo_can::Identifier;
use buslint_decoder::{Damage, Payload};

use super::history::{Gap, History, Rank, Winner};
use super::rules::{
    BACKGROUND, BOUND, CLASS, DEADLINE, ORDER, SATURATED, SLOTS, TIMEOUT, UNKNOWN_NODE, WAIT,
};
use super::settings::{Settings, Stream};
use crate::findings::{Basis, Breach, Episode, EpisodeKind, Hold, Onset, Place, Wording, says};
use crate::machine::{Interruption, Machine, Observer};
use crate::measurements::{Extremes, Histogram};
use crate::outcome::{Label, Rule, Subject};
use crate::parts::{Deadlines, Limit, Roster};
use crate::time::{Elapsed, Timestamp, times};

static LABEL: Label = Label::with("frame", ", wait ", "");
/// The latest frames that the panel shows.
pub(super) const SHOWN: usize = 32;

/// With no data and no stuff bits.
const SHORTEST_FRAME_BITS: u64 = 44;

#[derive(Clone, Debug)]
pub(super) struct StreamState {
    pub stream: Stream,
    /// How long it may be silent, if it has a `period` or `rate`.
    patience: Option<i64>,
    /// The rounds that its latest frames won, one more than its share.
    wins: VecDeque<i64>,
    pub waits: Histogram,
    pub deliveries: Histogram,
    /// Deliveries if the receiver holds each frame for δ × (N − L).
    pub held: Extremes,
}

impl StreamState {
    /// Whether it has won so many rounds from this one on.
    fn has_won(&self, count: usize, round: i64) -> bool {
        self.wins.len() >= count && self.wins[self.wins.len() - count] >= round
    }
}

/// What a frame says about its past.
#[derive(Clone, Copy)]
struct Claim {
    /// That of its stream.
    position: usize,
    id: Subject,
    parts: Identifier,
    /// L; negative if `wait` is below the stream's offset.
    lost: i64,
    /// The round that it was queued for.
    queued: i64,
}

/// A gap in which frames count a round that was not seen.
#[derive(Clone)]
struct Dispute {
    round: i64,
    /// The node of those frames, or `None` once there are several.
    node: Option<u32>,
    first: Place,
}

#[derive(Clone)]
pub(crate) struct FifoCan {
    pub(super) settings: Settings,
    pub(super) most_lost: i64,
    pub(super) streams: Vec<StreamState>,
    /// Each node's positions in `streams`.
    pub(super) nodes: Roster<Vec<usize>>,
    timers: Deadlines,
    /// The most frames that the capture lacks before the next one.
    missing_frames: u64,
    pub(super) history: History,
    /// The round that the last `fifo-can.order` was about. Frames that were overtaken in one round are one finding.
    overtaken_in: Option<i64>,
    dispute: Option<Dispute>,
    /// A longer gap may hide a frame, or show an idle bus.
    least_gap: i64,
    /// When the bus was last seen idle.
    last_idle: i64,
    /// A ring of the latest frames' nodes and waits, by round.
    pub(super) latest: [Option<(u32, u32)>; SHOWN],
    pub(super) bound: Limit,
    pub(super) deadline: Limit,
}

impl Machine for FifoCan {
    type Settings = Settings;
    const SPACING_BITS: u64 = INTERMISSION_BITS as u64;

    fn new(settings: &Settings, observer: &mut Observer) -> Self {
        observer.resolves(2 * settings.idle_ns, &[&WAIT]);
        if let Some(deadline) = settings.streams.iter().filter_map(|stream| stream.deadline_ns).min() {
            observer.resolves(deadline, &[&DEADLINE]);
        }
        let has_time_limit =
            |stream: &Stream| stream.deadline_ns.is_some() || stream.longest_pause_ns().is_some();
        if !observer.clock.timed && settings.streams.iter().any(has_time_limit) {
            observer.doubt(format!(
                "a stream's `deadline`, `period` or `rate` cannot be judged: {}",
                observer.clock.flaw()
            ));
        }
        // Each frame is a round, and a fault is felt until the queue has gone through.
        // The queue is no longer than the listed streams can make it.
        let listed: u64 = settings.streams.iter().map(|stream| u64::from(stream.slots)).sum();
        let slots = u64::from(settings.slots);
        observer.hold(Hold::Queue(if listed > 0 { slots.min(listed) } else { slots }));
        let mut machine = Self {
            settings: settings.clone(),
            most_lost: settings.most_lost_rounds().into(),
            streams: Vec::new(),
            nodes: Roster::default(),
            timers: Deadlines::default(),
            missing_frames: u64::MAX,
            history: History::new(&settings.layout),
            overtaken_in: None,
            dispute: None,
            least_gap: settings.idle_ns.min(observer.timing.wire.bits_ns(SHORTEST_FRAME_BITS)),
            last_idle: i64::MIN,
            latest: [None; SHOWN],
            bound: Limit::new(&BOUND),
            deadline: Limit::new(&DEADLINE),
        };
        for stream in settings.visible_streams() {
            machine.open_stream(stream, observer);
        }
        machine
    }

    #[inline(always)]
    fn judge(&mut self, payload: &Payload<'_>, observer: &mut Observer) -> Result<(), Damage> {
        let Payload::Can(frame) = payload else { return Ok(()) };
        let Some(parts) = self.settings.layout.decode(frame) else { return Ok(()) };
        let sender = Subject::node(parts.node);
        let id = Subject::can(frame.id, frame.extended);
        observer.saw(sender, &LABEL, parts.wait);
        observer.synchronise();
        self.open_round(observer.start(), observer);
        let is_open_to_all = self.settings.streams.is_empty();
        let mut node = self.nodes.position(sender);
        if node.is_none() && is_open_to_all {
            node = self.open_stream(Stream::new(parts.node), observer);
        }
        match node {
            Some(node) => {
                let position = self.stream_of(node, id, parts, observer);
                self.nodes[node].is_late = self.judge_claim(position, id, parts, observer);
                if let Some(patience) = self.streams[position].patience {
                    self.nodes[node].is_dead = false;
                    self.timers.start(position, observer.start(), patience + observer.timing.tolerance);
                }
            }
            None if is_open_to_all => {}
            None => {
                observer.report(self.breach(&UNKNOWN_NODE, id, parts), |_| says("sent, but has no stream"))
            }
        }
        let rank = Rank::of(parts, self.history.round);
        self.latest[self.history.round as usize % SHOWN] = Some((parts.node, parts.wait));
        let winner = Winner { round: self.history.round, rank, frame: observer.frame(), id };
        self.history.close_round(winner, observer.start(), observer.end());
        Ok(())
    }

    /// A foreign frame takes part in arbitration like any other.
    fn foreign(&mut self, payload: &Payload<'_>, observer: &mut Observer) {
        let Payload::Can(frame) = payload else { return };
        let duration = observer.timing.wire.can_ns(frame);
        let start = observer.time() - if observer.timestamp == Timestamp::End { duration } else { 0 };
        self.open_round(start, observer);
        let rank = Rank::of_foreign(frame, &self.settings.layout, self.history.round);
        let id = Subject::can(frame.id, frame.extended);
        self.latest[self.history.round as usize % SHOWN] = None;
        let winner = Winner { round: self.history.round, rank, frame: observer.frame(), id };
        self.history.close_round(winner, start, start + duration);
    }

    /// It hides a round.
    fn error_frame(&mut self, _: &mut Observer) {
        self.history.forget();
    }

    fn resynchronise(&mut self, cause: Interruption, _: &mut Observer) {
        self.history.forget();
        self.missing_frames = self.missing_frames.saturating_add(cause.missing_frames());
    }

    fn expire(&mut self, observer: &mut Observer) {
        self.run_deadlines(observer.time(), observer);
    }

    fn never_synchronised(&self) -> &'static str {
        "only error frames were seen"
    }
}

impl FifoCan {
    /// Returns its node's position.
    fn open_stream(&mut self, stream: Stream, observer: &mut Observer) -> Option<usize> {
        let subject = Subject::node(stream.node);
        if !observer.declare(subject) {
            return None;
        }
        let node = self.nodes.position(subject).unwrap_or_else(|| self.nodes.add(subject, Vec::new()));
        self.nodes[node].state.push(self.streams.len());
        self.streams.push(StreamState {
            stream,
            patience: self.settings.patience_ns(&stream),
            wins: VecDeque::new(),
            waits: observer.histogram(),
            deliveries: observer.histogram(),
            held: Extremes::default(),
        });
        if let Some(patience) = self.streams[self.streams.len() - 1].patience {
            self.timers.start(self.streams.len() - 1, 0, patience + observer.timing.tolerance);
        }
        Some(node)
    }

    /// The stream that a frame belongs to. One in the wrong class counts for its node's first.
    fn stream_of(&self, node: usize, id: Subject, parts: Identifier, observer: &mut Observer) -> usize {
        let own = &self.nodes[node].state;
        let fits = |&position: &usize| self.streams[position].stream.class.is_none_or(|it| it == parts.class);
        own.iter().copied().find(fits).unwrap_or_else(|| {
            self.report_class(own, id, parts, observer);
            own[0]
        })
    }

    #[cold]
    fn report_class(&self, own: &[usize], id: Subject, parts: Identifier, observer: &mut Observer) {
        let class = |position: usize| self.streams[position].stream.class;
        let breach = self.breach(&CLASS, id, parts).lasting();
        observer.report(breach, |_| {
            let classes: Vec<_> =
                own.iter().filter_map(|&position| class(position)).map(|it| it.to_string()).collect();
            says(format!("sent in class {}, which is not its own", parts.class))
                .versus(format!("class {}", classes.join(" or ")), format!("class {}", parts.class))
        });
        // It goes ahead of frames that counted on its waiting.
        let span = observer.span(observer.frame(), self.settings.slots.into());
        observer.episode(Episode::of_all(EpisodeKind::Intrusion, span).reported_as(breach));
    }

    #[cold]
    fn report_silent(&mut self, position: usize, since: i64, now: i64, observer: &mut Observer) {
        let node = self.streams[position].stream.node;
        let patience = self.streams[position].patience.unwrap_or(0);
        // Streams that one and the same frame shows to be overdue were stopped by a pause of the whole bus.
        let onset = Onset::between("fell silent together", now, now);
        if let Some(member) = self.nodes.position(Subject::node(node)) {
            self.nodes[member].is_dead = true;
        }
        observer.report(
            Breach::of(&TIMEOUT).node(node).repeats_within(self.settings.slots.into()).began(onset),
            |_| {
                says("fell silent")
                    .versus(
                        format!("a frame within {}", Elapsed(patience)),
                        format!("none for {}", Elapsed(now - since)),
                    )
                    .due(since, since + patience)
            },
        );
    }

    /// A stream may lack as many frames as the capture does, and no more.
    fn run_deadlines(&mut self, now: i64, observer: &mut Observer) {
        let missing = std::mem::take(&mut self.missing_frames);
        if missing > 0 {
            let period = |position: usize| {
                let stream = &self.streams[position].stream;
                stream.period_ns.or(stream.mean_pause_ns).unwrap_or(0)
            };
            self.timers.restart_each(|position, since| {
                if missing == u64::MAX { now } else { now.min(since + times(missing, period(position))) }
            });
        }
        while let Some((position, since)) = self.timers.expire(now) {
            let StreamState { stream, patience, .. } = self.streams[position];
            let queued_by = since + stream.longest_pause_ns().unwrap_or(0);
            // A `rate` promises arrivals, and not that they get through. Only an idle bus shows that none waits.
            if stream.period_ns.is_none() && self.settings.may_starve(&stream) && self.last_idle < queued_by {
                self.timers.start(position, since, now - since + patience.unwrap_or(0).max(1));
            } else {
                self.report_silent(position, since, now, observer);
            }
        }
    }

    fn open_round(&mut self, start: i64, observer: &mut Observer) {
        observer.next_round();
        let length = self.history.last_end.map_or(0, |end| start - end);
        if observer.timing.longer(length, self.least_gap) {
            self.history.hole = Some(Gap { round: self.history.round, length });
            if observer.timing.longer(length, self.settings.idle_ns) {
                self.history.idle = self.history.hole;
                self.last_idle = start;
            }
        }
        self.run_deadlines(start, observer);
    }

    fn breach(&self, rule: &'static Rule, id: Subject, parts: Identifier) -> Breach {
        Breach::of(rule).id(id).node(parts.node).repeats_within(self.settings.slots.into())
    }

    /// Returns whether the frame is late.
    fn judge_claim(
        &mut self,
        position: usize,
        id: Subject,
        parts: Identifier,
        observer: &mut Observer,
    ) -> bool {
        let round = self.history.round;
        let stream = self.streams[position].stream;
        let lost = i64::from(parts.wait) - i64::from(stream.offset);
        let claim = Claim { position, id, parts, lost, queued: round - lost.max(0) };
        let wait = parts.wait;
        let most_lost = self.most_lost;
        if stream.background && wait > 0 {
            observer.report(self.breach(&BACKGROUND, id, parts), |_| {
                says("is a background stream, but counts its wait").versus("wait 0", format!("wait {wait}"))
            });
        }
        // A count of rounds is exact, so it gets no tolerance.
        let is_over_bound =
            parts.class == 0 && (self.bound.is_over(lost, most_lost, observer) || lost > most_lost);
        if is_over_bound {
            observer.report(self.breach(&BOUND, id, parts), |_| {
                says("waited longer than the queue is long")
                    .versus(format!("at most {most_lost} lost rounds"), format!("{lost} lost rounds"))
            });
        }
        let mut is_late = is_over_bound || (stream.staggered && self.judge_stagger(claim, observer));
        if lost < 0 {
            observer.report(self.breach(&WAIT, id, parts), |_| {
                says("counts its wait from below its offset")
                    .versus(format!("wait {} or more", stream.offset), format!("wait {wait}"))
            });
        } else if let Some(idle) = self.history.idle
            && idle.round > claim.queued
        {
            self.report_idle_wait(claim, idle, observer);
        } else {
            self.judge_order(claim, observer);
            is_late |= self.judge_delivery(claim, observer);
        }
        if wait == self.settings.layout.max().wait {
            observer.report(self.breach(&SATURATED, id, parts).shared().lasting(), |_| {
                says(format!("has a wait counter at its maximum of {wait}, so it may have waited longer"))
            });
        }
        let wins = &mut self.streams[position].wins;
        if wins.len() > stream.slots as usize {
            wins.pop_front();
        }
        wins.push_back(round);
        observer.level(lost.max(0) as u32 + 1);
        is_late
    }

    /// Returns whether the stream's two slots are too far apart.
    fn judge_stagger(&self, claim: Claim, observer: &mut Observer) -> bool {
        let Claim { position, id, parts, queued, .. } = claim;
        let most = i64::from(self.settings.stagger_rounds());
        let Some(&earlier) = self.streams[position].wins.back() else { return false };
        let apart = self.history.round - earlier;
        if earlier < queued.max(self.history.oldest) || apart <= most {
            return false;
        }
        observer.report(self.breach(&BOUND, id, parts), |_| {
            says("has its staggered slots more than half the queue apart")
                .versus(format!("at most {most} rounds"), format!("{apart} rounds"))
        });
        true
    }

    #[cold]
    fn report_idle_wait(&mut self, Claim { id, parts, lost, .. }: Claim, idle: Gap, observer: &mut Observer) {
        observer.report(self.breach(&WAIT, id, parts), |_| {
            let most = self.history.round - idle.round;
            says("claims to have waited while the bus was idle").versus(
                format!("at most {most} lost rounds, since the bus was idle for {}", Elapsed(idle.length)),
                format!("{lost} lost rounds"),
            )
        });
        self.dispute(idle, parts.node, observer);
    }

    /// Takes a false claim that a frame in `gap` might make true. If several nodes make one, that frame is missing.
    #[cold]
    fn dispute(&mut self, gap: Gap, node: u32, observer: &mut Observer) {
        let Some(dispute) = self.dispute.as_mut().filter(|dispute| dispute.round == gap.round) else {
            self.dispute = Some(Dispute { round: gap.round, node: Some(node), first: observer.place() });
            return;
        };
        if dispute.node == Some(node) {
            return;
        }
        dispute.node = None;
        let breach = Breach::of(&WAIT).repeats_within(0);
        observer.report_at(&dispute.first, breach, |_| {
            Wording::new(format!(
                "several frames waited through a gap of {}: a frame is missing there",
                Elapsed(gap.length)
            ))
        });
        let span = observer.span(dispute.first.moment.frame, 0);
        observer.episode(Episode::of_all(EpisodeKind::Misplaced, span).reported_as(breach));
    }

    fn judge_order(&mut self, claim: Claim, observer: &mut Observer) {
        let Claim { position, id, parts, lost, queued } = claim;
        let round = self.history.round;
        let state = &self.streams[position];
        let share = state.stream.slots as usize;
        if state.has_won(share, self.history.oldest.max(queued)) {
            let mut breach = self.breach(&SLOTS, id, parts);
            // Traffic cannot tell one frame too many from a slot that is seldom needed.
            if !observer.is_declared && !state.has_won(share + 1, self.history.oldest.max(queued)) {
                breach = breach.basis(Basis::Hunch);
            }
            observer.report(breach, |_| {
                says("held more than its share of the queue").versus(
                    format!("at most {} of its frames in the queue", state.stream.slots),
                    format!("{} more sent during this one's {lost} lost rounds", state.stream.slots),
                )
            });
        } else if let Some(&winner) = self.history.weakest_since(queued)
            && Rank::of(parts, round) < winner.rank
            && self.overtaken_in != Some(winner.round)
        {
            observer.report(self.breach(&ORDER, id, parts), |_| {
                let then = self
                    .settings
                    .layout
                    .encode(Identifier { wait: parts.wait - (round - winner.round) as u32, ..parts });
                let then = Subject::can(then, self.settings.layout.extended);
                says(format!("was overtaken at frame {}, or its counter is wrong", winner.frame))
                    .versus(format!("its {then} to win that round"), format!("{} won", winner.id))
            });
            self.overtaken_in = Some(winner.round);
        } else {
            return;
        }
        if let Some(hole) = self.history.hole
            && hole.round > queued
        {
            self.dispute(hole, parts.node, observer);
        }
    }

    /// Returns whether the frame missed its deadline.
    fn judge_delivery(&mut self, claim: Claim, observer: &mut Observer) -> bool {
        let Claim { position, id, parts, lost, queued } = claim;
        let since = self.history.start_of(queued).unwrap_or(observer.start());
        let delivery = observer.end() - since;
        let member = &mut self.streams[position];
        if queued >= self.history.oldest {
            let hold = self.settings.slot_time_ns.saturating_mul(i64::from(self.settings.slots) - lost);
            member.waits.record(lost);
            member.deliveries.record(delivery);
            member.held.record(delivery.saturating_add(hold));
        }
        let missed = member.stream.deadline_ns.filter(|&it| self.deadline.is_over(delivery, it, observer));
        if let Some(deadline) = missed {
            observer.report(self.breach(&DEADLINE, id, parts), |_| {
                let seen = format!("{}, after {lost} lost rounds", Elapsed(delivery));
                says(format!("was delivered {} late", Elapsed(delivery - deadline)))
                    .versus(format!("delivery within {}", Elapsed(deadline)), seen)
                    .due(since, since + deadline)
            });
        }
        missed.is_some()
    }
}
