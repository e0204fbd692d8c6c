//! The link that a model sends on. It keeps the time, injects faults and records the frames.

use buslint_checker::{Bus, Timestamp, Wire};
use buslint_decoder::can::INTERMISSION_BITS;
use buslint_decoder::{CanFrame, Carrier, Field, LinkType};

use crate::fault::{DROP, FCS, NO_TARGET, SILENCE, TIME_STEP};
use crate::injector::{ActiveFault, Injector, LAST_FRAME, Position};
use crate::random::Random;
use crate::{Expected, Fault, Options};

const DROPPED_FRAMES: u64 = 3;
const TIME_STEP_NS: i64 = 1_000_000;
/// Twice the resolution of the stamps.
const LEAST_TOLERANCE_NS: i64 = 2;

/// A frame that waits to be handed out.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RecordedFrame {
    pub stamp: i64,
    /// The time from the start to its end, whatever the recorder's clock did.
    pub elapsed: i64,
    pub dropped_before: u64,
    pub is_corrupt: bool,
    pub bytes: (usize, usize),
}

/// Whom a finding names.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Blame {
    Nobody,
    Node(u32),
    Id(u32),
    NodeAndId(u32, u32),
}

pub(crate) struct SimulatedLink {
    pub random: Random,
    pub load: f64,
    pub exact: bool,
    pub minimal: bool,
    pub wire: Wire,
    /// ε. A fault must pass a limit by more than this to be seen.
    pub tolerance: i64,
    /// The longest gap that does not raise `bus.silent`.
    pub silence: i64,
    pub timestamp: Timestamp,
    /// When the last frame ended, by the bus's own time, which starts at 0.
    pub now: i64,
    pub link_type: LinkType,
    pub injector: Injector,
    pub recorded: Vec<RecordedFrame>,
    pub bytes: Vec<u8>,
    bridged: bool,
    record: Vec<u8>,
    position: Position,
    /// The total length of the bus's pauses.
    paused: i64,
    /// What the recorder's clock showed at the start.
    origin: i64,
    last_stamp: i64,
    is_next_corrupt: bool,
    to_drop: u64,
    dropped: u64,
}

impl SimulatedLink {
    pub fn new(bus: &Bus, options: &Options, injector: Injector) -> Self {
        Self {
            random: Random::new(options.seed),
            load: options.load,
            exact: options.exact,
            minimal: options.minimal,
            wire: bus.wire(),
            tolerance: bus.tolerance_ns.max(LEAST_TOLERANCE_NS),
            silence: bus.silence_ns().unwrap_or(i64::MAX),
            timestamp: bus.timestamp,
            now: 0,
            link_type: LinkType::ETHERNET,
            injector,
            recorded: Vec::new(),
            bytes: Vec::new(),
            bridged: options.bridged,
            record: Vec::new(),
            position: Position::default(),
            paused: 0,
            origin: options.start_ns,
            last_stamp: options.start_ns,
            is_next_corrupt: false,
            to_drop: 0,
            dropped: 0,
        }
    }

    /// A time from `least` to `most`, or `nominal` if timing is exact.
    #[inline]
    pub fn vary(&mut self, nominal: i64, least: i64, most: i64) -> i64 {
        if self.exact { nominal } else { self.random.between(least, most) }
    }

    /// Decides at random, by the load, whether a node sends optional traffic.
    #[inline]
    pub fn has_optional_traffic(&mut self) -> bool {
        self.random.chance(self.load)
    }

    /// Whether `time` is long enough for the checker to measure, given the tolerance.
    pub fn can_measure(&self, time: i64) -> bool {
        2 * self.tolerance < time
    }

    /// A gap that exceeds `limit` by `by` plus twice the tolerance; `None` if that would raise `bus.silent`.
    pub fn gap_beyond(&self, limit: i64, by: i64) -> Option<i64> {
        Some(limit + by + 2 * self.tolerance).filter(|&gap| gap <= self.silence)
    }

    pub fn frames(&self) -> u64 {
        self.position.frames
    }

    /// When the last frame ended, by a clock that ran on through the bus's pauses.
    pub fn elapsed(&self) -> i64 {
        self.now.saturating_add(self.paused)
    }

    #[inline]
    pub fn next_round(&mut self) {
        self.injector.round += 1;
    }

    /// Whether any fault is waiting for its chance. Models skip their offers if not.
    #[inline]
    pub fn has_pending_fault(&self) -> bool {
        self.injector.has_pending_fault()
    }

    /// Called where `fault` could happen to any of `candidates`. Returns it if an injection asks for it now.
    #[inline]
    pub fn offer<I>(&mut self, fault: &'static Fault, candidates: I) -> Option<ActiveFault>
    where
        I: IntoIterator<Item = u32, IntoIter: Clone>,
    {
        if !self.has_pending_fault() || self.to_drop + self.dropped > 0 {
            return None;
        }
        self.injector.offer(fault, candidates.into_iter(), self.position)
    }

    /// The same for a fault that can only happen, or be seen, if `is_possible`.
    #[inline]
    pub fn offer_if<I>(
        &mut self,
        is_possible: bool,
        fault: &'static Fault,
        candidates: I,
    ) -> Option<ActiveFault>
    where
        I: IntoIterator<Item = u32, IntoIter: Clone>,
    {
        if is_possible { self.offer(fault, candidates) } else { None }
    }

    /// Offers a fault and expects its finding on the next frame. Returns its target.
    #[inline]
    pub fn inject<I>(&mut self, fault: &'static Fault, candidates: I, blame: fn(u32) -> Blame) -> Option<u32>
    where
        I: IntoIterator<Item = u32, IntoIter: Clone>,
    {
        let active = self.offer(fault, candidates)?;
        self.expect(&active, fault.rule, blame(active.target));
        Some(active.target)
    }

    /// The same for a fault whose finding names nobody.
    #[inline]
    pub fn inject_without_blame(&mut self, fault: &'static Fault, candidate: Option<u32>) -> bool {
        self.inject(fault, candidate, |_| Blame::Nobody).is_some()
    }

    /// Whether an outage is over, and may end without being mixed up with another fault.
    pub fn is_over(&self, outage: &ActiveFault) -> bool {
        self.injector.round >= outage.until && self.injector.is_settled()
    }

    /// Expects a finding on the next frame.
    pub fn expect(&mut self, active: &ActiveFault, rule: &'static str, blame: Blame) {
        self.expect_on([self.frames() + 1; 2], active, rule, blame);
    }

    /// Expects the fault's finding on any frame from its injection to the next one.
    pub fn expect_by_now(&mut self, active: &ActiveFault, blame: Blame) {
        self.expect_since(active, active.fault.rule, blame);
    }

    /// The same for a finding of any rule.
    pub fn expect_since(&mut self, active: &ActiveFault, rule: &'static str, blame: Blame) {
        self.expect_on([active.first_frame, self.frames() + 1], active, rule, blame);
    }

    /// Expects the fault's finding at the end of the capture, provided that it includes the next frame.
    pub fn expect_at_end(&mut self, active: &ActiveFault, blame: Blame) {
        self.expect_on([LAST_FRAME; 2], active, active.fault.rule, blame);
    }

    fn expect_on(
        &mut self,
        [earliest_frame, frame]: [u64; 2],
        active: &ActiveFault,
        rule: &'static str,
        blame: Blame,
    ) {
        let (node, id) = match blame {
            Blame::Nobody => (None, None),
            Blame::Node(node) => (Some(node), None),
            Blame::Id(id) => (None, Some(id)),
            Blame::NodeAndId(node, id) => (Some(node), Some(id)),
        };
        let expected = Expected { injection: 0, rule, frame, earliest_frame, node, id };
        self.injector.expect(active, expected, self.position.frames + 1);
    }

    /// Every node stands still for a while, and then goes on where it was.
    pub fn pause_bus(&mut self, time: i64) {
        self.paused = self.paused.saturating_add(time);
    }

    /// Puts a frame on the bus.
    #[inline]
    pub fn send(&mut self, link_type: LinkType, start: i64, duration: i64, bytes: &[u8]) {
        let marked = if self.timestamp == Timestamp::End { start + duration } else { start };
        if self.has_pending_fault() {
            self.offer_shared_faults(marked);
        }
        self.now = start + duration;
        self.link_type = link_type;
        if self.to_drop > 0 {
            self.to_drop -= 1;
            self.dropped += 1;
            return;
        }
        self.last_stamp = self.stamp(marked);
        self.position = Position { frames: self.position.frames + 1, time: self.elapsed() };
        self.recorded.push(RecordedFrame {
            stamp: self.last_stamp,
            elapsed: self.position.time,
            dropped_before: std::mem::take(&mut self.dropped),
            is_corrupt: std::mem::take(&mut self.is_next_corrupt),
            bytes: (self.bytes.len(), self.bytes.len() + bytes.len()),
        });
        self.bytes.extend_from_slice(bytes);
        self.injector.advance(self.position);
    }

    #[inline]
    fn stamp(&self, time: i64) -> i64 {
        self.origin.saturating_add(self.paused).saturating_add(time)
    }

    fn offer_shared_faults(&mut self, marked: i64) {
        // These faults affect the whole link.
        let all = Some(NO_TARGET);
        if self.silence < i64::MAX && self.inject_without_blame(&SILENCE, all) {
            self.pause_bus(self.silence + self.silence / 2 + 2 * self.tolerance);
        } else if self.inject_without_blame(&DROP, all) {
            self.to_drop = DROPPED_FRAMES;
        } else if self.inject_without_blame(&TIME_STEP, all) {
            let step = self.stamp(marked).saturating_sub(self.last_stamp) + TIME_STEP_NS + 2 * self.tolerance;
            self.origin = self.origin.saturating_sub(step);
        } else {
            self.is_next_corrupt = self.inject_without_blame(&FCS, all);
        }
    }

    /// Puts a frame on its carrier. `place` is the layout's field for `sender`.
    #[inline]
    pub fn send_carried(
        &mut self,
        carrier: &Carrier,
        (sender, place): (u32, &Field),
        start: i64,
        duration: i64,
        frame: &[u8],
    ) {
        let mut record = std::mem::take(&mut self.record);
        let link_type = match carrier {
            Carrier::Tap(tap) if self.bridged => {
                tap.bridge(frame, &mut record);
                LinkType::ETHERNET
            }
            _ => {
                carrier.wrap(sender, place, frame, &mut record);
                carrier.link_type()
            }
        };
        self.send(link_type, start, duration, &record);
        self.record = record;
    }

    /// The earliest start of the next CAN frame.
    #[inline]
    pub fn next_can_start(&self) -> i64 {
        self.now + self.wire.bits_ns(INTERMISSION_BITS.into())
    }

    /// Puts a CAN frame on the bus at `start`, or as soon after as the bus is free.
    #[inline]
    pub fn send_can(&mut self, start: i64, frame: &CanFrame<'_>) {
        self.send_timed_can(start, self.wire.can_ns(frame), frame);
    }

    /// The same for a caller that has worked the duration out.
    #[inline]
    pub fn send_timed_can(&mut self, start: i64, duration: i64, frame: &CanFrame<'_>) {
        self.send(
            LinkType::SOCKETCAN,
            start.max(self.next_can_start()),
            duration,
            frame.to_socketcan(&mut [0; 72]),
        );
    }

    /// The same with so many bytes of random data.
    #[inline]
    pub fn send_random_can(&mut self, start: i64, id: u32, extended: bool, length: usize) {
        let mut data = [0; 64];
        self.random.fill(&mut data[..length]);
        self.send_can(start, &CanFrame::new(id, extended, &data[..length]));
    }
}
