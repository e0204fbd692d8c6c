//! What a machine knows about its bus and the present frame, and how it reports.

use std::sync::Arc;

use super::coverage::CoverageMeter;
use super::redundancy::Redundancy;
use crate::bus_file::Bus;
use crate::findings::{Causes, Hold, Ledger, Moment, Names, Place, Violation, Wording};
use crate::link::{Silence, Traffic};
use crate::measurements::{Budget, Histogram};
use crate::outcome::shared_rules::BUS_RESTART;
use crate::outcome::{Clock, Finding, Label, Mark, Rule, Severity, Subject, Unchecked};
use crate::time::{Elapsed, LONGEST_NS, Timestamp, Timing, clamp_time};

/// The frames before and after a finding that are kept with it.
const FRAMES_BEFORE: usize = 16;
const FRAMES_AFTER: u64 = 8;
/// Once so many frames have been seen, another is seldom so many times as long as the longest of them.
const TELLING_FRAMES: u64 = 16;
const UNSEEN_FRAME_TIMES: i64 = 3;

/// Where a machine is put to work.
#[derive(Clone, Copy)]
pub(crate) struct Placement<'a> {
    pub bus: &'a Bus,
    /// Whether a bus file describes the bus, and not only its own traffic.
    pub is_declared: bool,
    /// Its index among the run's buses, and that of its interface.
    pub index: usize,
    pub interface: u32,
    pub interface_name: &'a str,
    pub clock: Clock,
    /// How many of the latest frames to keep.
    pub history: usize,
    pub budget: &'a Arc<Budget>,
    pub redundancy: &'a Redundancy,
}

/// The state of one bus that is the same under every protocol.
#[derive(Debug)]
pub(crate) struct Observer {
    pub timing: Timing,
    pub clock: Clock,
    pub timestamp: Timestamp,
    pub is_declared: bool,
    pub names: Names,
    /// Set if other buses carry the same messages.
    pub redundancy: Option<Redundancy>,
    pub(super) bus: usize,
    pub(super) interface: u32,
    pub(super) traffic: Traffic,
    pub(super) silence: Silence,
    pub(super) coverage: CoverageMeter,
    pub(super) causes: Causes,
    /// Each with whether the rule was left undecided for all of the capture.
    pub(super) unchecked: Vec<(Unchecked, bool)>,
    pub(super) current: Mark,
    /// The present frame's time stamp, or the clock's time.
    pub(super) time: i64,
    /// The end of the bus's last frame before the present one.
    pub(super) previous_end: Option<i64>,
    round: u64,
    /// The serials of the findings in the ledger that still collect the frames after them.
    collecting: Vec<u64>,
}

impl Observer {
    pub(super) fn new(
        Placement { bus, is_declared, index, interface, interface_name, clock, history, budget, redundancy }: Placement<'_>,
    ) -> Self {
        let timing = Timing { wire: bus.wire(), tolerance: bus.tolerance_ns.max(clock.uncertainty()) };
        let names = bus.names.iter().map(|(&node, name)| (Subject::Node(node), name.clone())).collect();
        Self {
            timing,
            clock,
            timestamp: bus.timestamp,
            is_declared,
            names: Names { names, ..Names::default() },
            redundancy: redundancy.of(interface_name),
            bus: index,
            interface,
            traffic: Traffic::new(history.max(FRAMES_BEFORE), Arc::clone(budget)),
            silence: Silence::new(bus.silence_ns(), timing.tolerance),
            coverage: CoverageMeter::default(),
            causes: Causes::new(bus.protocol),
            unchecked: Vec::new(),
            current: Mark::NONE,
            time: 0,
            previous_end: None,
            round: 0,
            collecting: Vec::new(),
        }
    }

    /// The present frame's number.
    pub fn frame(&self) -> u64 {
        self.current.frame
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
        match self.traffic.frames < TELLING_FRAMES {
            true => LONGEST_NS,
            false => self.traffic.longest_frame.saturating_mul(UNSEEN_FRAME_TIMES),
        }
    }

    /// Says who sent the present frame and what it is. A frame that is not described counts as damaged.
    pub fn saw(&mut self, subject: impl Into<Option<Subject>>, label: &'static Label, number: u32) {
        (self.current.subject, self.current.label, self.current.number) = (subject.into(), label, number);
    }

    /// Notes the protocol's own quantity, such as a queue's length, for the timeline.
    pub fn level(&mut self, level: u32) {
        self.traffic.note_level(level);
    }

    /// Says that the machine is in step. Nothing is reported until it first is.
    pub fn synchronise(&mut self) {
        if !self.coverage.is_synchronised {
            self.coverage.synchronise(&self.traffic);
        }
    }

    /// Says that the machine cannot follow the bus any more, and why. There is no pass unless it recovers.
    pub fn lose_synchronisation(&mut self, cause: &'static str) {
        self.coverage.lose(&self.traffic, self.current.frame, cause, false);
    }

    pub fn has_synchronised(&self) -> bool {
        self.coverage.has_synchronised
    }

    /// Starts the next round or cycle, by which lasting faults are told from new ones.
    pub fn next_round(&mut self) {
        self.round += 1;
    }

    pub fn round(&self) -> u64 {
        self.round
    }

    /// Sets how long violations wait for an explanation, on a bus where two rounds will not do.
    pub fn hold(&mut self, hold: Hold) {
        self.causes.hold = hold;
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

    /// Lists rules that were not decided for some frames or senders. A rule keeps its first reason.
    #[cold]
    pub fn unchecked(&mut self, rules: &[&'static Rule], reason: &str) {
        for &rule in rules {
            if !self.unchecked.iter().any(|(entry, _)| entry.rule == rule) {
                let entry = Unchecked { rule, reason: reason.into(), interface: Some(self.interface) };
                self.unchecked.push((entry, false));
            }
        }
    }

    /// Lists rules that cannot be decided at all.
    pub fn cannot_judge(&mut self, rules: &[&'static Rule], reason: &str) {
        self.unchecked(rules, reason);
        self.unchecked.iter_mut().for_each(|(entry, is_whole)| *is_whole |= rules.contains(&entry.rule));
    }

    /// Whether the time stamps can judge `limit`. If not, `rules` cannot be decided.
    pub fn resolves(&mut self, limit: i64, rules: &[&'static Rule]) -> bool {
        self.too_coarse_for(limit).inspect(|reason| self.cannot_judge(rules, reason)).is_none()
    }

    /// Why the time stamps cannot judge `limit`, if they cannot.
    pub fn too_coarse_for(&self, limit: i64) -> Option<String> {
        let (clock, tolerance) = (self.clock, self.timing.tolerance);
        (!self.timing.resolves(limit)).then(|| match Elapsed(limit) {
            _ if !clock.timed => clock.flaw(),
            limit if clock.uncertainty() < tolerance => {
                format!("a `tolerance` of {} is too wide to judge {limit}", Elapsed(tolerance))
            }
            limit => format!("{}: too coarse to judge {limit}", clock.flaw()),
        })
    }

    /// Raises a violation on the present frame. `describe` runs only if the words are needed.
    #[cold]
    pub fn report(&mut self, violation: Violation, describe: impl Fn(&Names) -> Wording) {
        if self.has_synchronised() || violation.is_certain() {
            self.raise(violation, None, &describe);
        }
    }

    /// The same for a rule that the present frame's sender breaks.
    #[cold]
    pub fn blame(&mut self, rule: &'static Rule, describe: impl Fn(&Names) -> Wording) {
        self.report(Violation::of(rule).about(self.sender()), describe);
    }

    /// The same on an earlier frame.
    #[cold]
    pub fn report_at(&mut self, place: &Place, violation: Violation, describe: impl Fn(&Names) -> Wording) {
        if self.has_synchronised() {
            self.raise(violation, Some(place), &describe);
        }
    }

    /// The same, but as a symptom of the open finding `cause` if there is one.
    #[cold]
    pub fn report_under(
        &mut self,
        cause: Option<Violation>,
        place: &Place,
        violation: Violation,
        describe: impl Fn(&Names) -> Wording,
    ) {
        match cause {
            Some(cause) => {
                self.causes.add_symptom(&cause, self.finding(&violation, place.clone(), &describe))
            }
            None => self.report_at(place, violation, describe),
        }
    }

    /// The subject of `violation`, which should come within `longest`, is back after `interval`.
    pub fn resume(&mut self, violation: Violation, interval: i64, longest: i64) {
        self.causes.resume(&violation, interval, longest);
    }

    /// The present frame, for a finding that only a later frame can decide.
    #[cold]
    pub fn place(&self) -> Place {
        let mut context: Vec<_> = self.traffic.latest(FRAMES_BEFORE).collect();
        // A frame that has not been read yet is added once it has.
        if self.current.frame > context.last().map_or(0, |mark| mark.frame)
            && self.current.label != &Label::DAMAGED
        {
            context.push(self.current);
        }
        Place { moment: self.now(), context }
    }

    /// Says that the present frame begins a round out of turn, after a gap longer than `longest_gap`. If this
    /// round has at least `witnesses` symptoms and the nodes come back, the bus has restarted, which explains them.
    #[cold]
    pub fn suspect_restart(&mut self, longest_gap: i64, witnesses: usize) {
        let (violation, pause) = (Violation::of(&BUS_RESTART).repeats_within(0), self.gap());
        if self.has_synchronised() && self.timing.longer(pause, clamp_time(longest_gap)) {
            let describe = |_: &Names| {
                Wording::new(format!("the bus paused for {} and started afresh", Elapsed(pause))).versus(
                    format!("a frame within {}", Elapsed(longest_gap)),
                    format!("none for {}", Elapsed(pause)),
                )
            };
            let finding = self.finding(&violation, self.place(), &describe);
            self.causes.suspect_restart(violation, self.now(), finding, witnesses);
        }
    }

    /// Adds how it ended to the message of the finding that `violation` began on `frame`.
    pub fn amend(&mut self, violation: Violation, frame: u64, words: String) {
        self.causes.amend(&violation, frame, words);
    }

    /// Ends a lasting fault, so that its next occurrence is a new finding.
    pub fn close(&mut self, violation: Violation) {
        self.causes.close(&violation);
    }

    /// Takes back a violation that is still held, or all that it would explain.
    pub fn withdraw(&mut self, violation: Violation) {
        self.causes.withdraw(&violation);
    }

    pub(super) fn now(&self) -> Moment {
        Moment { frame: self.current.frame, index: self.traffic.frames, time: self.time, round: self.round }
    }

    pub(super) fn finding(
        &self,
        violation: &Violation,
        place: Place,
        describe: &dyn Fn(&Names) -> Wording,
    ) -> Finding {
        let last = violation.subject().and_then(|subject| self.traffic.last_of(subject));
        Finding {
            interface: Some(self.interface),
            bus: Some(self.bus),
            last_heard: last.filter(|mark| mark.frame < place.moment.frame),
            ..describe(&self.names).into_finding(violation, place, &self.names)
        }
    }

    pub(super) fn raise(
        &mut self,
        violation: Violation,
        place: Option<&Place>,
        describe: &dyn Fn(&Names) -> Wording,
    ) {
        if let Some(subject) = violation.subject().filter(|_| violation.rule.severity == Severity::Error) {
            self.traffic.note_blame(subject);
        }
        let (now, at) = (self.now(), place.map_or(self.now(), |place| place.moment));
        if !self.causes.repeat(&violation, at, now) {
            let finding = self.finding(&violation, place.cloned().unwrap_or_else(|| self.place()), describe);
            self.causes.raise(violation, at, now, finding);
        }
    }

    #[inline]
    pub(super) fn has_work(&self) -> bool {
        self.causes.needs_attention(|| self.now(), FRAMES_AFTER + 1) || !self.collecting.is_empty()
    }

    /// Lets out the findings that have waited long enough, or all of them.
    #[cold]
    pub(super) fn release(&mut self, is_all: bool, ledger: &mut Ledger) {
        let now = self.now();
        for finding in self.causes.recent(now.index.saturating_sub(FRAMES_AFTER + 1)) {
            add_following_frames(finding, &self.traffic);
        }
        loop {
            let last_frame = |subject| self.traffic.last_of(subject).map_or(0, |mark| mark.frame);
            let Some(released) = self.causes.release((!is_all).then_some(now), &last_frame, ledger) else {
                break;
            };
            self.traffic.note_faults(released.time, released.occurrences);
            if let Some(serial) = released.new {
                released.subjects.into_iter().for_each(|subject| self.traffic.note_finding(subject));
                self.collecting.extend(ledger.keeps_wide_context(serial).then_some(serial));
            }
        }
        self.collecting
            .retain(|&serial| ledger.find(serial).is_some_and(|it| add_following_frames(it, &self.traffic)));
    }
}

/// Returns whether it wants more.
fn add_following_frames(finding: &mut Finding, traffic: &Traffic) -> bool {
    let Finding { context, frame, .. } = finding;
    let wants_more =
        |context: &[Mark]| context.iter().filter(|mark| mark.frame > *frame).count() < FRAMES_AFTER as usize;
    if wants_more(context) {
        let known = context.last().map_or(0, |mark| mark.frame);
        context.extend(traffic.latest(FRAMES_BEFORE).filter(|mark| mark.frame > known));
    }
    wants_more(context)
}
