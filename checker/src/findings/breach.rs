//! A broken rule, as a machine sees it.

use super::onset::Onset;
use crate::outcome::{Breaches, Rule, RuleKind, Severity, Subject};

/// What a breach is measured against.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Basis {
    /// It was learnt from too little of the run to earn an error.
    Hunch,
    /// It was learnt from the run that is being judged.
    #[default]
    Guess,
    /// A bus file or a DBC's send type gave it.
    Promise,
}

impl Basis {
    pub fn of(is_promised: bool) -> Self {
        if is_promised { Self::Promise } else { Self::Guess }
    }
}

/// Which rule is broken, and by whom.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Breach {
    pub rule: &'static Rule,
    pub kind: RuleKind,
    pub node: Option<u64>,
    pub id: Option<Subject>,
    /// The lane that it belongs to: the node or the identifier, whichever was named last.
    pub subject: Option<Subject>,
    /// The node that the identifier belongs to, where the finding names none.
    pub(super) owner: Option<u64>,
    /// Tells faults of one rule and subject apart.
    code: u64,
    /// `None` leaves it to the bus: a promise with a bus file, and a guess without.
    pub(super) basis: Option<Basis>,
    /// The index in the bus file of the bus that it is on, which the stages fill in.
    pub(super) index_in_file: Option<usize>,
    /// A repeat within so many rounds is the same fault.
    pub(super) repeat_rounds: u64,
    /// Whether it is about what its frame holds.
    pub shows_data: bool,
    pub(super) is_shared: bool,
    pub(super) is_loss: bool,
    pub(super) onset: Option<Onset>,
}

/// What the repeats of one fault have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Key {
    rule: &'static Rule,
    subject: Option<Subject>,
    code: u64,
}

impl Key {
    pub fn for_anyone(self) -> Self {
        Self { subject: None, ..self }
    }
}

impl Breach {
    /// A repeat in the same or the next round is the same fault. Plain CAN has no rounds, so there any repeat is.
    pub fn of(rule: &'static Rule) -> Self {
        Self {
            rule,
            kind: rule.kind,
            node: None,
            id: None,
            subject: None,
            owner: None,
            code: 0,
            basis: None,
            index_in_file: None,
            repeat_rounds: 1,
            shows_data: rule.kind == RuleKind::Content,
            is_shared: false,
            is_loss: false,
            onset: None,
        }
    }

    pub fn node(self, node: impl Into<u64>) -> Self {
        let node = node.into();
        Self { node: Some(node), subject: Some(Subject::Node(node)), ..self }
    }

    pub fn id(self, id: Subject) -> Self {
        Self { id: Some(id), subject: Some(id), ..self }
    }

    /// Names a node or an identifier, whichever `subject` is.
    pub fn about(self, subject: impl Into<Option<Subject>>) -> Self {
        match subject.into() {
            Some(Subject::Node(node)) => self.node(node),
            Some(id) => self.id(id),
            None => self,
        }
    }

    pub fn owned_by(self, owner: Option<u32>) -> Self {
        Self { owner: owner.map(u64::from), ..self }
    }

    /// Only a repeat with the same code is the same fault.
    pub fn code(self, code: impl Into<u64>) -> Self {
        Self { code: code.into(), ..self }
    }

    pub fn basis(self, basis: Basis) -> Self {
        Self { basis: Some(basis), ..self }
    }

    /// The sender did its part, only at the wrong time.
    pub fn delay(self) -> Self {
        Self { kind: RuleKind::Time, ..self }
    }

    /// The frame's bytes show it, though its rule is not one of content.
    pub fn in_data(self) -> Self {
        Self { shows_data: true, ..self }
    }

    pub fn repeats_within(self, rounds: u64) -> Self {
        Self { repeat_rounds: rounds, ..self }
    }

    /// Every repeat is the same fault, until the subject has recovered.
    pub fn lasting(self) -> Self {
        self.repeats_within(u64::MAX)
    }

    /// Every sender breaks the rule for the same reason, so their faults are shown as one.
    pub fn shared(self) -> Self {
        Self { is_shared: true, ..self }
    }

    /// Whether a frame is missing, and the bus carried on as if it had come.
    pub fn loss(self, is_loss: bool) -> Self {
        Self { is_loss, ..self }
    }

    pub fn began(self, onset: Onset) -> Self {
        Self { onset: Some(onset), ..self }
    }

    /// It and its repeats on these frames, under no finding yet.
    pub(super) fn on_frames(&self, frames: Vec<u64>, words: Option<String>) -> Breaches {
        let Self { rule, subject, node, id, .. } = *self;
        Breaches { serial: 0, rule, subject, node, id: id.map(Subject::short_number), words, frames }
    }

    pub(super) fn key(&self) -> Key {
        Key { rule: self.rule, subject: self.node.map(Subject::Node).or(self.id), code: self.code }
    }

    pub fn is_promised(&self) -> bool {
        self.basis == Some(Basis::Promise)
    }

    /// Its severity unless the user changes it.
    pub(super) fn severity(&self) -> Severity {
        match self.basis {
            Some(Basis::Promise) => self.rule.severity_if_promised,
            Some(Basis::Hunch) => self.rule.severity.min(Severity::Warning),
            _ => self.rule.severity,
        }
    }
}
