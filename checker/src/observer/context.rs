//! What a machine knows about the present frame, and how it reports.

use foldhash::HashMap;

use super::silence::Silence;
use super::traffic::Traffic;
use crate::finding::Label;
use crate::ledger::{Details, Entry, Fault, Ledger, Place, spend};
use crate::stats::Spread;
use crate::time::Timing;
use crate::{Bus, Clock, Elapsed, Finding, Mark, Rule, Subject, Timestamp, Unchecked};

/// The frames before and after a finding that are kept with it.
const NARROW_CONTEXT: usize = 4;
const WIDE_CONTEXT: usize = 16;
const FOLLOWING: usize = 8;
/// The most findings that wait for a machine's decision.
const MAX_HELD: usize = 4096;

/// Names for a finding's words.
#[derive(Debug, Default)]
pub(crate) struct Names {
    names: HashMap<Subject, String>,
    senders: HashMap<Subject, String>,
}

impl Names {
    /// `node 3 (left actuator)` or `0x1A0 (Speed)`.
    pub fn of(&self, subject: Subject) -> String {
        self.names.get(&subject).map_or_else(|| subject.to_string(), |name| format!("{subject} ({name})"))
    }

    pub fn node(&self, node: u32) -> String {
        self.of(Subject::Node(node))
    }

    pub(super) fn name_and_sender(&self, subject: Subject) -> (Option<String>, Option<String>) {
        (self.names.get(&subject).cloned(), self.senders.get(&subject).cloned())
    }
}

/// Where reports go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Route {
    Ledger,
    Held,
    Provisional,
}

/// A finding that is not in the ledger yet.
#[derive(Debug)]
pub(super) struct Pending {
    pub fault: Fault,
    pub round: u64,
    pub finding: Finding,
}

/// All that is noted about one bus, whatever its protocol.
#[derive(Debug)]
pub(super) struct Log {
    pub interface: u32,
    pub clock: Clock,
    pub timestamp: Timestamp,
    pub silence: Silence,
    pub names: Names,
    pub traffic: Traffic,
    pub current: Mark,
    /// The present frame's time stamp, or the clock's time.
    pub time: i64,
    pub round: u64,
    pub synchronised: bool,
    pub unchecked: Vec<Unchecked>,
    pub route: Route,
    pub held: Vec<Pending>,
    pub provisional: Vec<Pending>,
    /// The serials of findings that still collect the frames after them.
    pub following: Vec<u64>,
}

impl Log {
    pub fn new(interface: u32, bus: &Bus, clock: Clock, tolerance: i64, history: usize) -> Self {
        let names = bus.names.iter().map(|(&node, name)| (Subject::Node(node), name.clone())).collect();
        Self {
            interface,
            clock,
            timestamp: bus.timestamp,
            silence: Silence::new(bus.silence_ns(), tolerance),
            names: Names { names, senders: HashMap::default() },
            traffic: Traffic::new(history.max(WIDE_CONTEXT)),
            current: Mark::NONE,
            time: 0,
            round: 0,
            synchronised: false,
            unchecked: Vec::new(),
            route: Route::Ledger,
            held: Vec::new(),
            provisional: Vec::new(),
            following: Vec::new(),
        }
    }

    fn place(&self, frames_before: usize) -> Place {
        let mut context: Vec<_> = self.traffic.latest(frames_before).collect();
        if frames_before > 0 && self.current.frame > context.last().map_or(0, |mark| mark.frame) {
            context.push(self.current);
        }
        Place {
            interface: Some(self.interface),
            round: self.round,
            frame: self.current.frame,
            time: self.time,
            context,
        }
    }

    fn finding(&self, fault: &Fault, place: Place, describe: &dyn Fn(&Names) -> Details) -> Finding {
        let subject = fault.subject();
        let (name, sender) = subject.map(|subject| self.names.name_and_sender(subject)).unwrap_or_default();
        let last_heard =
            subject.and_then(|subject| self.traffic.last_of(subject)).filter(|mark| mark.frame < place.frame);
        Finding { name, sender, last_heard, ..place.finding(fault, describe(&self.names)) }
    }
}

/// A machine's view of the present frame and its way to the findings.
pub(crate) struct Context<'a> {
    pub(super) log: &'a mut Log,
    pub(super) ledger: &'a mut Ledger,
}

impl Context<'_> {
    /// A copy for a rare call, so that the usual way need not keep this one in memory.
    #[inline(always)]
    pub fn reborrow(&mut self) -> Context<'_> {
        Context { log: self.log, ledger: self.ledger }
    }

    /// The present frame's number.
    #[inline]
    pub fn frame(&self) -> u64 {
        self.log.current.frame
    }

    #[inline]
    pub fn start(&self) -> i64 {
        self.log.current.start_ns
    }

    #[inline]
    pub fn end(&self) -> i64 {
        self.log.current.end_ns
    }

    /// The present frame's time stamp, or the clock's time where no frame is present.
    #[inline]
    pub fn time(&self) -> i64 {
        self.log.time
    }

    pub fn timestamp(&self) -> Timestamp {
        self.log.timestamp
    }

    pub fn clock(&self) -> Clock {
        self.log.clock
    }

    /// Whether `bus.silent` has a limit.
    pub fn watches_silence(&self) -> bool {
        self.log.silence.limit().is_some()
    }

    /// Sets the limit of `bus.silent` from now on, for a bus that is not always busy. Returns the old one.
    #[inline]
    pub fn limit_silence(&mut self, limit: Option<i64>) -> Option<i64> {
        self.log.silence.replace_limit(limit)
    }

    /// Says who sent the present frame and what it is, before anything is reported about it.
    /// A frame that is not described counts as damaged.
    #[inline]
    pub fn saw(&mut self, subject: impl Into<Option<Subject>>, label: &'static Label, number: u32) {
        (self.log.current.subject, self.log.current.label, self.log.current.number) =
            (subject.into(), label, number);
    }

    /// Notes the protocol's own quantity, such as a queue's length, for the timeline.
    #[inline]
    pub fn level(&mut self, level: u32) {
        self.log.traffic.note_level(level);
    }

    /// Says that the machine is in step, so that the run can be a pass.
    #[inline]
    pub fn synchronised(&mut self) {
        self.log.synchronised = true;
    }

    /// Whether the machine has ever been in step. Nothing is reported before.
    #[inline]
    pub fn has_synchronised(&self) -> bool {
        self.log.synchronised
    }

    /// Starts the next round or cycle, by which lasting faults are told from new ones.
    #[inline]
    pub fn next_round(&mut self) {
        self.log.round += 1;
    }

    #[inline]
    pub fn round(&self) -> u64 {
        self.log.round
    }

    /// Opens a lane, if it is not open. False past the limit, which makes the run inconclusive.
    pub fn declare(&mut self, subject: Subject) -> bool {
        self.log.traffic.lane(subject, &mut self.ledger.budget).is_some()
    }

    /// Gives a subject a name, unless the bus file did.
    pub fn name(&mut self, subject: Subject, name: impl Into<String>) {
        self.log.names.names.entry(subject).or_insert_with(|| name.into());
    }

    /// Lets a CAN identifier have the name that `[names]` has under its number.
    pub fn name_by_number(&mut self, id: Subject) {
        if let Some(name) = self.log.names.names.get(&Subject::Node(id.number())).cloned() {
            self.name(id, name);
        }
    }

    pub fn names(&self) -> &Names {
        &self.log.names
    }

    pub fn sender(&mut self, id: Subject, sender: &str) {
        self.log.names.senders.insert(id, sender.into());
    }

    /// A distribution, which keeps its shape while the run's budget lasts.
    pub fn spread(&mut self) -> Spread {
        if spend(&mut self.ledger.budget.shapes) { Spread::shaped() } else { Spread::default() }
    }

    /// Lists rules as undecided. A rule keeps its first reason.
    #[cold]
    pub fn unchecked(&mut self, rules: &[&'static Rule], reason: &str) {
        for &rule in rules {
            if !self.log.unchecked.iter().any(|entry| entry.rule == rule) {
                self.log.unchecked.push(Unchecked {
                    rule,
                    reason: reason.into(),
                    interface: Some(self.log.interface),
                });
            }
        }
    }

    /// Whether the time stamps can judge `limit`. If not, `rules` are listed as undecided.
    pub fn resolves(&mut self, timing: &Timing, limit: i64, rules: &[&'static Rule]) -> bool {
        if !timing.resolves(limit) {
            let (clock, limit) = (self.log.clock, Elapsed(limit));
            let reason = if !clock.timed {
                clock.flaw()
            } else if clock.uncertainty() < timing.tolerance {
                format!("a `tolerance` of {} is too wide to judge {limit}", Elapsed(timing.tolerance))
            } else {
                format!("{}: too coarse to judge {limit}", clock.flaw())
            };
            self.unchecked(rules, &reason);
        }
        timing.resolves(limit)
    }

    /// Raises a finding on the present frame. `describe` runs only if the words are needed.
    #[cold]
    pub fn report(&mut self, fault: Fault, describe: impl Fn(&Names) -> Details) {
        self.raise(fault, None, &describe);
    }

    /// The present frame, for a finding that only a later frame can decide.
    #[cold]
    pub fn place(&self) -> Place {
        self.log.place(WIDE_CONTEXT)
    }

    #[cold]
    pub fn report_at(&mut self, place: &Place, fault: Fault, describe: impl Fn(&Names) -> Details) {
        self.raise(fault, Some(place), &describe);
    }

    /// Adds how it ended to the message of the finding that `fault` began on `frame`, if it began one there.
    #[cold]
    pub fn add_sequel(&mut self, fault: Fault, frame: u64, sequel: impl FnOnce() -> String) {
        if let Some(finding) =
            self.ledger.latest_of(&fault, self.log.interface).filter(|it| it.frame == frame)
        {
            finding.message += &sequel();
        }
    }

    /// Ends a lasting fault, so that its next occurrence is a new finding.
    pub fn close(&mut self, fault: Fault) {
        self.ledger.close(&fault, self.log.interface);
    }

    /// Keeps findings back from now on, until they are released or retracted.
    #[inline]
    pub fn hold(&mut self) {
        self.log.route = Route::Held;
    }

    #[inline]
    pub fn release(&mut self) {
        self.log.route = Route::Ledger;
        if !self.log.held.is_empty() {
            let held = std::mem::take(&mut self.log.held);
            self.commit(held);
        }
    }

    pub fn retract(&mut self) {
        self.log.held.clear();
        self.release();
    }

    pub(super) fn commit(&mut self, pending: Vec<Pending>) {
        for Pending { fault, round, finding } in pending {
            let place =
                Place { interface: finding.interface, round, frame: finding.frame, ..Place::default() };
            let entry = self.ledger.enter(&fault, &place, &|wide| narrowed(finding.clone(), wide));
            self.note(&fault, entry);
        }
    }

    #[inline(never)]
    fn raise(&mut self, fault: Fault, earlier: Option<&Place>, describe: &dyn Fn(&Names) -> Details) {
        let log = &*self.log;
        let build = |wide: bool| match earlier {
            Some(place) => narrowed(log.finding(&fault, place.clone(), describe), wide),
            None => {
                log.finding(&fault, log.place(if wide { WIDE_CONTEXT } else { NARROW_CONTEXT }), describe)
            }
        };
        if log.route == Route::Ledger {
            let entry = self.ledger.enter(&fault, earlier.unwrap_or(&log.place(0)), &build);
            return self.note(&fault, entry);
        }
        let pending = Pending { fault, round: log.round, finding: build(true) };
        if log.route == Route::Provisional {
            self.log.provisional.push(pending);
        } else {
            self.log.held.push(pending);
            if self.log.held.len() >= MAX_HELD {
                self.release();
            }
        }
    }

    fn note(&mut self, fault: &Fault, entry: Entry) {
        if entry != Entry::Ignored {
            self.log.traffic.note_fault(fault.subject(), entry != Entry::Repeat);
        }
        if let Entry::New(Some(serial)) = entry {
            self.log.following.push(serial);
        }
    }

    /// Adds the latest frames to the findings that came just before them.
    #[cold]
    pub(super) fn extend_contexts(&mut self) {
        let (traffic, ledger) = (&self.log.traffic, &mut *self.ledger);
        self.log.following.retain(|&serial| {
            let Some(Finding { context, frame, .. }) = ledger.find(serial) else { return false };
            // A silence or a step in time is raised before the machine has said what its frame is.
            if let Some(last) = context.last_mut().filter(|last| last.label == &Label::UNREAD)
                && let Some(described) = traffic.latest(WIDE_CONTEXT).find(|mark| mark.frame == last.frame)
            {
                *last = described;
            }
            let known = context.last().map_or(0, |mark| mark.frame);
            context.extend(traffic.latest(WIDE_CONTEXT).filter(|mark| mark.frame > known));
            context.iter().filter(|mark| mark.frame > *frame).count() < FOLLOWING
        });
    }
}

fn narrowed(mut finding: Finding, wide: bool) -> Finding {
    if !wide {
        finding.context = finding.context.split_off(finding.context.len().saturating_sub(NARROW_CONTEXT + 1));
    }
    finding
}
