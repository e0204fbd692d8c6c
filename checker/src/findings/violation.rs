//! A broken rule as a machine sees it, before it is known whether it is a cause or a symptom.

use crate::outcome::{Mark, Rule, Severity, Subject};

/// A point in a bus's traffic.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Moment {
    /// The frame's number in the capture.
    pub frame: u64,
    /// How many frames of this bus came before it.
    pub index: u64,
    pub time: i64,
    pub round: u64,
}

/// Where a finding sits, with the frames that led to it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Place {
    pub moment: Moment,
    pub context: Vec<Mark>,
}

/// The other violations that a cause explains: from its own frame on, and for a while after it is raised.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scope {
    pub covers: fn(&Violation) -> bool,
    /// If set, only violations about these.
    pub subjects: Option<[Subject; 2]>,
    /// If set, only violations of this node or of its messages.
    pub node: Option<u32>,
    /// An earlier frame to start from.
    pub since: Option<u64>,
    /// It lasts until both so many more frames have passed, and so many more rounds have begun.
    pub frames: u64,
    pub rounds: u64,
    /// If set, it covers what began between these times instead.
    pub times: Option<(i64, i64)>,
}

/// When a fault began, as far as its subject's frames show. Faults that began together are one finding.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Onset {
    /// What the members do, as in "are absent". Only those that do the same are a group.
    pub(super) verb: &'static str,
    pub(super) from: i64,
    pub(super) until: i64,
    /// If it is over: how long the subject was away, and the earliest and latest time at which it could send again.
    pub(super) end: Option<(i64, i64, i64)>,
    is_stop: bool,
}

impl Onset {
    /// A fault that was there from the start.
    pub fn throughout(verb: &'static str) -> Self {
        Self::between(verb, 0, 0)
    }

    pub fn between(verb: &'static str, from: i64, until: i64) -> Self {
        Self { verb, from, until, end: None, is_stop: false }
    }

    /// The subject was last heard at `since`, and should have been again within `longest`.
    pub fn of_stop(since: i64, longest: i64) -> Self {
        Self { is_stop: true, ..Self::between("stopped together", since, since + longest) }
    }

    /// It was heard again after `interval`.
    pub fn resumed(self, interval: i64, longest: i64) -> Self {
        let back = self.from.saturating_add(interval);
        Self { end: Some((interval, back.saturating_sub(longest), back)), ..self }
    }

    /// Whether both are stops of over `time`, or both for good, that began within `time` of each other.
    pub(super) fn is_like_outage(&self, other: &Self, time: i64) -> bool {
        let is_outage = |it: &Self| it.is_stop && it.end.is_none_or(|(length, ..)| length > time);
        is_outage(self)
            && is_outage(other)
            && self.end.is_some() == other.end.is_some()
            && other.from <= self.until.saturating_add(time)
            && self.from <= other.until.saturating_add(time)
    }
}

/// Which rule is broken and by whom, and how it relates to other violations.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Violation {
    pub rule: &'static Rule,
    pub node: Option<u32>,
    pub id: Option<Subject>,
    /// The sender did its part, only at the wrong time.
    pub is_delay: bool,
    /// The node that the identifier belongs to, where the finding itself names none.
    pub(super) owner: Option<u32>,
    /// Tells faults of one rule and subject apart.
    pub(super) code: u64,
    pub(super) is_about_node: bool,
    pub(super) repeat_rounds: u64,
    pub(super) merges_subjects: bool,
    pub(super) is_fresh: bool,
    pub(super) is_loss: bool,
    pub(super) is_certain: bool,
    pub(super) is_disorder: bool,
    pub(super) severity: Severity,
    pub(super) scope: Option<Scope>,
    pub(super) onset: Option<Onset>,
    /// How long it waits for an explanation at least.
    pub(super) least_hold: i64,
}

/// What the repeats of one lasting fault have in common.
pub(super) type Key = (usize, Option<Subject>, u64);

impl Violation {
    /// A repeat in the same or the next round is the same fault.
    pub fn of(rule: &'static Rule) -> Self {
        Self {
            rule,
            node: None,
            id: None,
            is_delay: false,
            owner: None,
            code: 0,
            is_about_node: false,
            repeat_rounds: 1,
            merges_subjects: false,
            is_fresh: false,
            is_loss: false,
            is_certain: false,
            is_disorder: false,
            severity: rule.severity,
            scope: None,
            onset: None,
            least_hold: 0,
        }
    }

    pub fn node(self, node: impl Into<u32>) -> Self {
        Self { node: Some(node.into()), ..self }
    }

    pub fn id(self, id: Subject) -> Self {
        Self { id: Some(id), ..self }
    }

    /// Names a node or an identifier, whichever `subject` is.
    pub fn about(self, subject: impl Into<Option<Subject>>) -> Self {
        match subject.into() {
            Some(Subject::Node(node)) => self.node(node),
            id => Self { id, ..self },
        }
    }

    /// It belongs to its node's lane, though it has an identifier too.
    pub fn on_node_lane(self) -> Self {
        Self { is_about_node: true, ..self }
    }

    /// The lane that it belongs to.
    pub fn subject(&self) -> Option<Subject> {
        self.id.filter(|_| !self.is_about_node).or(self.node.map(Subject::Node))
    }

    /// Whether its rule is one of these.
    pub fn is(&self, rules: &[&Rule]) -> bool {
        rules.contains(&self.rule)
    }

    pub fn owned_by(self, owner: Option<u32>) -> Self {
        Self { owner, ..self }
    }

    /// Only a repeat with the same code is the same fault.
    pub fn code(self, code: impl Into<u64>) -> Self {
        Self { code: code.into(), ..self }
    }

    pub fn delay(self) -> Self {
        Self { is_delay: true, ..self }
    }

    /// Overrides the rule's default severity. The user's choice overrides both.
    pub fn severity(self, severity: Severity) -> Self {
        Self { severity, ..self }
    }

    pub fn repeats_within(self, rounds: u64) -> Self {
        Self { repeat_rounds: rounds, ..self }
    }

    /// It repeats no earlier fault.
    pub fn afresh(self) -> Self {
        Self { is_fresh: true, ..self }
    }

    /// Every repeat is the same fault, until the machine closes it.
    pub fn until_closed(self) -> Self {
        self.repeats_within(u64::MAX)
    }

    /// A repeat by another node or identifier is the same fault too.
    pub fn whoever_repeats(self) -> Self {
        Self { merges_subjects: true, ..self }
    }

    /// One frame is missing, and the bus carried on as if it had come. Many of these point to the recorder.
    /// A fault that lasts is no loss, however it began.
    pub fn loss(self) -> Self {
        Self { is_loss: true, ..self }
    }

    /// It is a fact about the link or the capture: no machine need be in step, and nothing can explain it.
    pub fn certain(self) -> Self {
        Self { is_certain: true, ..self }
    }

    /// It has turned out to come from a misplaced frame, as the protocol's `disorder_rules` always do.
    pub fn disorder(self) -> Self {
        Self { is_disorder: true, ..self }
    }

    pub fn is_certain(&self) -> bool {
        self.is_certain
    }

    /// Its cause may take this long to show, on a bus that holds violations for a time.
    pub fn held_for(self, least_hold: i64) -> Self {
        Self { least_hold, ..self }
    }

    pub fn began(self, onset: Onset) -> Self {
        Self { onset: Some(onset), ..self }
    }

    /// It is the cause of the violations that `covers` picks, from its frame to the present one.
    pub fn explains(self, covers: fn(&Violation) -> bool) -> Self {
        Self {
            scope: Some(Scope {
                covers,
                subjects: None,
                node: None,
                since: None,
                frames: 0,
                rounds: 0,
                times: None,
            }),
            ..self
        }
    }

    /// Only of those about these two.
    pub fn between(self, one: Subject, other: Subject) -> Self {
        Self { scope: self.scope.map(|scope| Scope { subjects: Some([one, other]), ..scope }), ..self }
    }

    /// Only of those about its own node, or about that node's messages.
    pub fn on_its_node(self) -> Self {
        Self { scope: self.scope.map(|scope| Scope { node: self.node, ..scope }), ..self }
    }

    /// Of those from this earlier frame on, too.
    pub fn since(self, frame: u64) -> Self {
        Self { scope: self.scope.map(|scope| Scope { since: Some(frame), ..scope }), ..self }
    }

    /// Of those in so many more frames, too.
    pub fn for_frames(self, frames: u64) -> Self {
        Self { scope: self.scope.map(|scope| Scope { frames, ..scope }), ..self }
    }

    /// Of those until so many more rounds have begun, too.
    pub fn for_rounds(self, rounds: u64) -> Self {
        Self { scope: self.scope.map(|scope| Scope { rounds, ..scope }), ..self }
    }

    /// Of those that began between these times.
    pub fn during(self, from: i64, until: i64) -> Self {
        Self {
            scope: self.scope.map(|scope| Scope { since: Some(0), times: Some((from, until)), ..scope }),
            ..self
        }
    }

    pub(super) fn key(&self) -> Key {
        let subject = self.node.map(Subject::Node).or(self.id).filter(|_| !self.merges_subjects);
        (std::ptr::from_ref(self.rule).addr(), subject, self.code)
    }
}

impl Scope {
    /// Whether it covers `other`, which was raised at `time`.
    pub fn includes(&self, other: &Violation, time: i64) -> bool {
        let (earliest, latest) = other.onset.map_or((time, time), |onset| (onset.from, onset.until));
        let is_within = self.times.is_none_or(|(from, until)| from <= latest && earliest <= until);
        let is_meant = |subjects: [Subject; 2]| other.subject().is_some_and(|it| subjects.contains(&it));
        let is_on_node = self.node.is_none_or(|node| other.node.or(other.owner) == Some(node));
        is_within
            && is_on_node
            && !other.is_certain
            && (self.covers)(other)
            && self.subjects.is_none_or(is_meant)
    }
}
