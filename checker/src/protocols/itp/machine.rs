//! ITP's reference machine: the gap before a packet must match the places that it passes over.

mod view;

use buslint_decoder::itp::{Layout, Packet, TAP};
use buslint_decoder::{Damage, Payload, Record};

use super::Settings;
use super::rules::{DATA_CRC, HEADER_CRC, LATE, MALFORMED, ORDER, REJOIN, RULES, TIMEOUT, UNKNOWN_NODE};
use crate::finding::Label;
use crate::ledger::{Details, Fault};
use crate::observer::{Context, Machine};
use crate::protocols::ring::{Ring, RoundTimer};
use crate::stats::{Nearest, Spread};
use crate::time::Timing;
use crate::{Elapsed, Subject};

static LABELS: [Label; 3] =
    [Label::plain("soundoff"), Label::with("data", ", ", " word"), Label::with("data", ", ", " words")];
/// The outages that are listed one by one.
const MAX_OUTAGES: usize = 256;

#[derive(Clone, Copy, Debug, Default)]
struct Node {
    dead_since: Option<i64>,
    late: bool,
    /// It sent ahead of its turn in this cycle, so the turn may pass it by.
    sent_early: bool,
}

#[derive(Clone, Copy, Debug)]
struct Outage {
    node: u32,
    length: i64,
}

pub(crate) struct Itp {
    layout: Layout,
    timeout: i64,
    timing: Timing,
    has_fine_clock: bool,
    ring: Ring,
    nodes: Vec<Node>,
    is_in_step: bool,
    /// The place of the last packet in turn.
    turn: usize,
    /// The place of the last packet, if it was out of turn.
    stray: Option<usize>,
    /// The end of the last burst of any kind; `None` before the first, and after a hole.
    burst_end: Option<i64>,
    cycles: RoundTimer,
    gaps: Spread,
    soundoffs: crate::stats::Extremes,
    follows_soundoff: Option<i64>,
    outages: Vec<Outage>,
    outage_lengths: Spread,
    data_words: u64,
    nearest_late: Nearest,
    nearest_early: Nearest,
}

impl Itp {
    pub(super) fn new(settings: &Settings, timing: Timing, cx: &mut Context<'_>) -> Self {
        let ring = Ring::new(&settings.order);
        ring.declare(cx);
        Self {
            layout: settings.layout.clone(),
            timeout: settings.timeout_ns,
            timing,
            has_fine_clock: cx.resolves(&timing, settings.timeout_ns, &[&ORDER, &LATE]),
            nodes: vec![Node::default(); ring.len()],
            ring,
            is_in_step: false,
            turn: 0,
            stray: None,
            burst_end: None,
            cycles: RoundTimer::new(cx),
            gaps: cx.spread(),
            soundoffs: crate::stats::Extremes::default(),
            follows_soundoff: None,
            outages: Vec::new(),
            outage_lengths: cx.spread(),
            data_words: 0,
            nearest_late: Nearest::default(),
            nearest_early: Nearest::default(),
        }
    }

    /// A tap that has just started may have caught only the end of a packet.
    #[inline(always)]
    fn decode<'a>(&self, record: Record<'a>) -> Option<Result<Packet<'a>, Damage>> {
        let packet = match self.burst_end {
            Some(_) => record,
            None => self.layout.resynchronise(record)?,
        };
        Some(self.layout.decode(packet))
    }

    #[cold]
    fn damaged(&mut self, damage: Damage, cx: &mut Context<'_>) {
        match damage {
            Damage::Cut => cx.unchecked(&RULES[1..], "the snap length cut some packets' headers"),
            _ if !cx.has_synchronised() => {}
            Damage::Checksum { stated, computed } => cx.report(Fault::of(&HEADER_CRC), |_| {
                Details::new("a packet's header is damaged")
                    .versus(format!("CRC1 {computed:#04x}"), format!("CRC1 {stated:#04x}"))
            }),
            _ => cx.report(Fault::of(&MALFORMED), |_| Details::new(format!("malformed burst: {damage}"))),
        }
        self.lose_step();
    }

    fn lose_step(&mut self) {
        (self.is_in_step, self.stray, self.follows_soundoff) = (false, None, None);
        self.nodes.iter_mut().for_each(|node| node.sent_early = false);
        self.cycles.interrupt();
    }

    /// The shortest and longest gap after `from` that puts `to` in turn.
    #[inline]
    fn window(&self, from: usize, to: usize) -> (i64, i64) {
        let earliest = self.ring.distance(from, to) as i64 * self.timeout;
        (earliest, earliest + self.timeout)
    }

    #[inline]
    fn fits(&self, from: usize, to: usize, gap: i64) -> bool {
        let (earliest, latest) = self.window(from, to);
        !self.timing.shorter(gap, earliest) && !self.timing.longer(gap, latest)
    }

    #[inline]
    fn judge(&mut self, place: usize, packet: &Packet<'_>, gap: i64, cx: &mut Context<'_>) {
        if !self.has_fine_clock || self.fits(self.turn, place, gap) {
            self.measure(place, packet, gap, cx);
            self.stray = None;
            self.accept(place, packet, false, cx);
        } else {
            self.unusual(place, packet, gap, cx);
        }
    }

    #[inline]
    fn measure(&mut self, place: usize, packet: &Packet<'_>, gap: i64, cx: &Context<'_>) {
        let ((earliest, latest), sender) = (self.window(self.turn, place), Subject::Node(packet.source));
        self.gaps.record(gap - earliest);
        self.nearest_late.at_most(gap, latest, cx.frame(), sender);
        if earliest > 0 {
            self.nearest_early.at_least(gap, earliest, cx.frame(), sender);
        } else if let Some(start) = self.follows_soundoff {
            self.soundoffs.record(cx.start() - start);
        }
    }

    #[cold]
    fn unusual(&mut self, place: usize, packet: &Packet<'_>, gap: i64, cx: &mut Context<'_>) {
        let (stray, (earliest, latest)) = (self.stray.take(), self.window(self.turn, place));
        let passed = self.ring.between(self.turn, place).map(|passed| self.nodes[passed]);
        // Around a swap, the waits for dead nodes may have been spent before the stray or after it.
        let is_swap = passed.clone().all(|node| node.sent_early || node.dead_since.is_some())
            && (stray.is_some() || passed.clone().any(|node| node.sent_early));
        let moved_on = stray.filter(|&stray| stray != place && self.fits(stray, place, gap));

        if let Some(stray) = moved_on {
            self.revive(stray, true, cx);
            self.move_turn(stray, cx);
            return self.accept(place, packet, false, cx);
        }
        if is_swap && gap < earliest {
            for passed in self.ring.between(self.turn, place) {
                if self.nodes[passed].sent_early {
                    self.revive(passed, true, cx);
                }
            }
            self.move_turn(place, cx);
            return self.judge_content(place, packet, false, cx);
        }

        let (sender, is_early, burst_end) = (packet.source, gap < earliest, cx.start() - gap);
        let due = if is_early { self.ring.node(self.first_living()) } else { sender };
        cx.report(Fault::of(if is_early { &ORDER } else { &LATE }).node(sender), |names| {
            let what = match is_early {
                true if due != sender => format!("sent while it was {}'s turn", names.node(due)),
                true => format!("sent {} before its turn", Elapsed(earliest - gap)),
                false => format!("sent {} too late", Elapsed(gap - latest)),
            };
            let (from, until) = self.window(self.turn, self.ring.place(due).unwrap_or(place));
            let before = names.node(self.ring.node(self.turn));
            Details::new(format!("{} {what}", names.node(sender)))
                .versus(
                    format!("a gap of {} to {} after {before}", Elapsed(earliest), Elapsed(latest)),
                    format!("a gap of {}", Elapsed(gap)),
                )
                .due(Subject::Node(due), burst_end + from, burst_end + until)
        });
        if is_early {
            self.nodes[place].sent_early = place != self.turn;
            self.stray = Some(place);
        } else {
            self.measure(place, packet, gap, cx);
            self.accept(place, packet, true, cx);
        }
    }

    fn first_living(&self) -> usize {
        self.ring
            .between(self.turn, self.turn)
            .find(|&place| self.nodes[place].dead_since.is_none())
            .unwrap_or(self.turn)
    }

    /// The packet counts as in turn, so those that it passes over were silent.
    #[inline]
    fn accept(&mut self, place: usize, packet: &Packet<'_>, is_late: bool, cx: &mut Context<'_>) {
        if place != self.ring.next(self.turn) {
            self.bury_passed(place, cx);
        }
        self.move_turn(place, cx);
        self.judge_content(place, packet, is_late, cx);
    }

    #[inline(never)]
    fn bury_passed(&mut self, place: usize, cx: &mut Context<'_>) {
        let burst_end = self.burst_end.unwrap_or(cx.start());
        for passed in self.ring.between(self.turn, place) {
            if self.nodes[passed].dead_since.is_none() {
                let (node, (from, until)) = (self.ring.node(passed), self.window(self.turn, passed));
                self.nodes[passed].dead_since = Some(burst_end + from);
                cx.report(Fault::of(&TIMEOUT).node(node), |names| {
                    Details::new(format!("{} fell silent", names.node(node)))
                        .versus(
                            format!("its packet within {}", Elapsed(until)),
                            format!("{}'s instead", names.node(self.ring.node(place))),
                        )
                        .due(Subject::Node(node), burst_end + from, burst_end + until)
                });
            }
        }
    }

    #[inline]
    fn move_turn(&mut self, to: usize, cx: &mut Context<'_>) {
        if to <= self.turn {
            self.cycles.lap(cx);
        }
        loop {
            self.turn = self.ring.next(self.turn);
            self.nodes[self.turn].sent_early = false;
            if self.turn == to {
                break;
            }
        }
    }

    #[inline]
    fn judge_content(&mut self, place: usize, packet: &Packet<'_>, is_late: bool, cx: &mut Context<'_>) {
        self.nodes[place].late = is_late;
        if let Some(Damage::Checksum { stated, computed }) = packet.data_damage.filter(|_| !is_late) {
            cx.report(Fault::of(&DATA_CRC).node(packet.source), |names| {
                Details::new(format!("{} sent damaged data", names.node(packet.source)))
                    .versus(format!("CRC2 {computed:#06x}"), format!("CRC2 {stated:#06x}"))
            });
        }
        if self.nodes[place].dead_since.is_some() {
            self.revive(place, is_late || packet.data_damage.is_some(), cx);
        }
    }

    #[cold]
    fn revive(&mut self, place: usize, is_blamed: bool, cx: &mut Context<'_>) {
        let Some(since) = self.nodes[place].dead_since.take() else { return };
        let (node, length) = (self.ring.node(place), cx.start() - since);
        self.outage_lengths.record(length);
        if self.outages.len() < MAX_OUTAGES {
            self.outages.push(Outage { node, length });
        }
        if !is_blamed {
            cx.report(Fault::of(&REJOIN).node(node), |names| {
                Details::new(format!("{} is back after {}", names.node(node), Elapsed(length)))
            });
        }
    }

    #[inline]
    fn packet(&mut self, packet: &Packet<'_>, cx: &mut Context<'_>) {
        let sender = packet.source;
        cx.saw(Subject::Node(sender), &LABELS[packet.count.min(2) as usize], packet.count);
        self.data_words += u64::from(packet.count);
        match (self.ring.place(sender), self.burst_end) {
            (Some(place), Some(burst_end)) if self.is_in_step => {
                self.judge(place, packet, cx.start() - burst_end, cx)
            }
            (Some(place), _) => {
                cx.synchronised();
                if place <= self.turn {
                    cx.next_round();
                }
                (self.is_in_step, self.turn) = (true, place);
                self.judge_content(place, packet, false, cx);
            }
            (None, _) if cx.has_synchronised() => cx.report(Fault::of(&UNKNOWN_NODE).node(sender), |names| {
                Details::new(format!("{} sent, but is not in the order", names.node(sender)))
            }),
            (None, _) => {}
        }
        self.follows_soundoff = (packet.count == 0).then_some(cx.start());
    }
}

impl Machine for Itp {
    #[inline(always)]
    fn step(&mut self, payload: &Payload<'_>, cx: &mut Context<'_>) {
        let Some(record) = TAP.record(payload) else { return };
        if record.missing_bytes > 0 && self.layout.data_crc.is_some() {
            cx.unchecked(&[&DATA_CRC], "the snap length cut some packets");
        }
        match self.decode(record) {
            Some(Ok(packet)) => self.packet(&packet, cx),
            Some(Err(damage)) => self.damaged(damage, cx),
            None => {}
        }
        self.burst_end = Some(cx.end());
    }

    fn resynchronise(&mut self, _: &mut Context<'_>) {
        self.lose_step();
        self.burst_end = None;
    }

    fn deadline(&self) -> Option<i64> {
        let burst_end = self.burst_end.filter(|_| self.is_in_step && self.stray.is_none())?;
        Some(
            burst_end
                + self.window(self.turn, self.first_living()).1
                + super::longest_packet(&self.layout, &self.timing.wire),
        )
    }

    fn overdue(&self, cx: &mut Context<'_>) {
        let (node, (_, limit)) =
            (self.ring.node(self.first_living()), self.window(self.turn, self.first_living()));
        let waited = Elapsed(cx.time() - self.burst_end.unwrap_or(cx.time()));
        cx.report(Fault::of(&TIMEOUT).node(node), |names| {
            Details::new(format!("{} is due and has not sent", names.node(node)))
                .versus(format!("its packet within {}", Elapsed(limit)), format!("nothing for {waited}"))
        });
    }

    fn never_synchronised(&self) -> String {
        "no packet with a good header came from a node in `order`".into()
    }
}
