//! What a machine knows about its bus and the present frame.

mod damage;
mod notes;
mod unchecked;

use std::sync::Arc;

use buslint_decoder::fields::Fields;

use super::coverage::CoverageMeter;
use super::redundancy::Redundancy;
use crate::bus_file::Bus;
use crate::findings::{Basis, Names, Stages};
use crate::link::Silence;
use crate::measurements::{Budget, Histogram, Traffic};
use crate::outcome::{Clock, Label, Mark, Rule, Subject, Unchecked};
use crate::time::{LONGEST_NS, Timestamp, Timing};

/// Once so many frames have been seen, another is seldom so many times as long as the longest of them.
const TELLING_FRAMES: u64 = 16;
const UNSEEN_FRAME_TIMES: i64 = 3;

/// Where a machine is put to work.
#[derive(Clone, Copy)]
pub(crate) struct Placement<'a> {
    pub bus: &'a Bus,
    /// Whether a bus file describes the bus, and not only its layout or its own traffic.
    pub is_declared: bool,
    /// Its index in the bus file.
    pub index_in_file: Option<usize>,
    /// Its index among the run's buses, and that of its interface.
    pub index: usize,
    pub interface: u32,
    pub interface_name: &'a str,
    /// Whether it is the first bus on its interface, which reports for all what befalls that.
    pub is_first: bool,
    pub clock: Clock,
    /// The number of the last frame that came from an old buffer, or 0.
    pub stale_until: u64,
    /// When its first frame was due, if the recording shows that to be before it came.
    pub due_from: Option<i64>,
    /// How many of the latest frames to keep.
    pub history: usize,
    pub budget: &'a Arc<Budget>,
    pub redundancy: Option<&'a Redundancy>,
    /// The rules that are off by default, and that the user has switched on.
    pub asked_for: &'a [&'static Rule],
    /// Whether requirements need to know what each frame is to a layer.
    pub wants_readings: bool,
    /// The fields that the user has described for it, in the bus file or beside requirements.
    pub fields: &'a Fields,
}

/// The state of one bus that is the same under every protocol.
#[derive(Clone, Debug)]
pub(crate) struct Observer {
    pub timing: Timing,
    pub clock: Clock,
    pub timestamp: Timestamp,
    pub is_declared: bool,
    pub names: Names,
    /// Set if other buses carry the same messages.
    pub redundancy: Option<Redundancy>,
    pub asked_for: Vec<&'static Rule>,
    pub wants_readings: bool,
    /// Whether the present frame does not fit the user's fields.
    pub is_misfit: bool,
    /// How often the recorder has lost frames, or its clock has stepped.
    pub gaps: u64,
    /// Its index among the run's buses.
    pub bus: usize,
    pub(super) interface: u32,
    pub(super) traffic: Traffic,
    pub(super) silence: Silence,
    pub(super) coverage: CoverageMeter,
    pub(super) stages: Stages,
    pub(super) unchecked: Vec<Unchecked>,
    /// Those of them that were not decided for any of the capture.
    undecidable: Vec<&'static Rule>,
    pub(super) current: Mark,
    /// The present frame's time stamp, or the clock's time.
    pub(super) time: i64,
    /// The end of the bus's last frame before the present one.
    pub(super) previous_end: Option<i64>,
    /// Whether a finding waits for the present frame's bytes, so that no other frame has to be copied.
    pub(super) wants_data: bool,
    /// How long all the silences that were reported have lasted.
    pub(super) dead_time: i64,
    early_damage: Vec<damage::EarlyDamage>,
    round: u64,
}

impl Observer {
    pub(super) fn new(placement: Placement<'_>) -> Self {
        let Placement { bus, is_declared, clock, .. } = placement;
        // A layer knows more about a frame than the protocol below it.
        let precedence = bus.protocol.layers.iter().flat_map(|layer| layer.rules).chain(bus.protocol.rules);
        let timing = Timing { wire: bus.wire(), tolerance: bus.tolerance_ns.max(clock.uncertainty()) };
        let names = bus.names.iter().map(|(&node, name)| (Subject::Node(node), name.clone())).collect();
        Self {
            timing,
            clock,
            timestamp: bus.timestamp,
            is_declared,
            names: Names { names, ..Names::default() },
            redundancy: placement.redundancy.and_then(|all| all.of(placement.interface_name)),
            asked_for: placement.asked_for.to_vec(),
            wants_readings: placement.wants_readings,
            is_misfit: false,
            early_damage: Vec::new(),
            gaps: 0,
            bus: placement.index,
            interface: placement.interface,
            traffic: Traffic::new(placement.history, Arc::clone(placement.budget)),
            silence: Silence::new(bus.silence_ns(), timing.tolerance),
            coverage: CoverageMeter::default(),
            stages: Stages::new(
                precedence.copied().collect(),
                placement.index_in_file,
                Basis::of(is_declared),
            ),
            undecidable: Vec::new(),
            unchecked: Vec::new(),
            current: Mark::NONE,
            time: 0,
            previous_end: None,
            wants_data: false,
            dead_time: 0,
            round: 0,
        }
    }

    /// The present frame's number.
    pub fn frame(&self) -> u64 {
        self.current.frame
    }

    pub fn mark(&self) -> Mark {
        self.current
    }

    pub fn sender(&self) -> Option<Subject> {
        self.current.subject
    }

    pub fn start(&self) -> i64 {
        self.current.start_ns
    }

    pub fn end(&self) -> i64 {
        self.current.end_ns
    }

    /// The present frame's time stamp.
    pub fn time(&self) -> i64 {
        self.time
    }

    /// The end of the last frame that has been judged; `None` before the first, and after a gap in the capture.
    pub fn previous_end(&self) -> Option<i64> {
        self.previous_end
    }

    /// The silence before the present frame; 0 if it is not known.
    pub fn gap(&self) -> i64 {
        self.previous_end.map_or(0, |end| self.start() - end)
    }

    /// The longest time that a frame which was not recorded is likely to have taken.
    pub fn longest_likely_frame(&self) -> i64 {
        if self.traffic.frames < TELLING_FRAMES {
            return LONGEST_NS;
        }
        self.traffic.longest_frame.saturating_mul(UNSEEN_FRAME_TIMES)
    }

    /// Says who sent the present frame and what it is. A frame that is not described counts as damaged.
    pub fn saw(&mut self, subject: impl Into<Option<Subject>>, label: &'static Label, number: u32) {
        self.current.subject = subject.into();
        self.current.label = label;
        self.current.number = number;
    }

    /// Notes the protocol's own quantity, such as a queue's length, for the timeline.
    pub fn level(&mut self, level: u32) {
        self.traffic.note_level(level);
    }

    /// Says that the machine is in step. Nothing is reported until it first is.
    pub fn synchronise(&mut self) {
        if !self.coverage.is_synchronised {
            self.coverage.synchronise(&self.traffic);
            self.report_early_damage();
        }
    }

    /// Says that the machine cannot follow the bus any more, and why. There is no pass unless it recovers.
    pub fn lose_synchronisation(&mut self, cause: &'static str) {
        self.coverage.lose(&self.traffic, self.current.frame, cause, false);
    }

    /// Says that the present frame cannot be judged, and why. The next one may be.
    pub fn pass_over(&mut self, cause: &'static str) {
        self.coverage.lose(&self.traffic, self.current.frame, cause, true);
    }

    pub fn has_synchronised(&self) -> bool {
        self.coverage.has_synchronised
    }

    pub fn has_heard(&self, subject: Subject) -> bool {
        self.traffic.last_of(subject).is_some()
    }

    /// Whether a sender that the bus file lists has been heard, so that the bus is there even if it is not in step.
    #[cold]
    pub fn has_heard_listed(&self) -> bool {
        self.is_declared && self.traffic.has_heard_declared()
    }

    /// Starts the next round or cycle, by which lasting faults are told from new ones.
    pub fn next_round(&mut self) {
        self.round += 1;
    }

    pub fn round(&self) -> u64 {
        self.round
    }

    /// How many frames the bus has had before the present one, and how long it has been recorded.
    pub fn frames(&self) -> u64 {
        self.traffic.frames
    }

    pub fn recorded(&self) -> i64 {
        if self.clock.timed { self.traffic.recorded() } else { 0 }
    }

    /// The same without the times in which the whole bus was dead, when nobody is missed.
    pub fn time_alive(&self) -> i64 {
        self.recorded().saturating_sub(self.dead_time).max(0)
    }

    /// The limit of `bus.silent`.
    pub fn silence_limit(&self) -> Option<i64> {
        self.silence.limit()
    }

    /// Changes that limit, for a bus that is not always busy.
    pub fn limit_silence(&mut self, limit: Option<i64>) {
        self.silence.set_limit(limit);
    }

    /// Opens a lane, if it is not open. False past the limit, which makes the run inconclusive.
    pub fn declare(&mut self, subject: Subject) -> bool {
        self.traffic.lane(subject).is_some()
    }

    /// Gives a subject a name, unless the bus file did.
    pub fn name(&mut self, subject: Subject, name: impl Into<String>) {
        self.names.names.entry(subject).or_insert_with(|| name.into());
    }

    /// Lets a CAN identifier have the name that `[names]` has under its number.
    pub fn name_by_number(&mut self, id: Subject) {
        if let Some(name) = self.names.names.get(&Subject::Node(id.number())).cloned() {
            self.name(id, name);
        }
    }

    /// A distribution, which keeps its shape while the run's budget lasts.
    pub fn histogram(&mut self) -> Histogram {
        if self.traffic.budget.shapes.spend() { Histogram::shaped() } else { Histogram::default() }
    }
}
