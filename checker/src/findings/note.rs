//! All that a machine or a layer can say. A note is never changed or taken back.

use super::breach::Breach;
use super::wording::Wording;
use crate::outcome::Subject;

#[derive(Clone, Debug)]
pub(crate) enum Note {
    Breach(Breach, Wording),
    /// What followed the breach with this rule and subject.
    Sequel(Breach, Sequel),
    /// Its subject keeps the rule again, so that another breach is a new fault.
    Recovered(Breach),
    Episode(Episode),
    /// Why the bus cannot be said to have passed.
    Doubt(String),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Sequel {
    /// They go on from the breach's sentence.
    pub words: String,
    /// When the subject was heard again.
    pub back_at: Option<i64>,
    /// Whether the bus carried on as if a missing frame had come.
    pub is_loss: bool,
}

/// What befell the bus or some of its senders. The later kinds reach further.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum EpisodeKind {
    /// A node caused trouble on the link.
    Noise,
    /// A frame out of turn took the time of the next ones.
    Intrusion,
    /// A frame was out of its place or missing, which only a later one showed.
    Misplaced,
    /// Something lasts that may upset others, as a wrong rate or a bad clock does, but need not.
    Upset,
    /// The protocol has let senders wait, so that what seemed to be missing was not due. It is no breach.
    Leave,
    /// Senders were away.
    Outage,
    /// The bus woke.
    Wake,
    /// The bus wound down.
    WindDown,
    /// The bus started afresh.
    Restart,
}

impl EpisodeKind {
    pub(super) fn is_of_supply(self) -> bool {
        matches!(self, Self::Wake | Self::WindDown)
    }

    pub(super) fn is_outage(self) -> bool {
        self >= Self::Outage
    }
}

/// When an episode was.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Span {
    /// From the capture's frame `since`, until both the bus's frame `last_index` and the rounds before `end_round`
    /// are over.
    Frames {
        since: u64,
        last_index: u64,
        end_round: u64,
    },
    Time {
        from: i64,
        until: i64,
    },
}

#[derive(Clone, Debug)]
pub(crate) struct Episode {
    pub kind: EpisodeKind,
    pub span: Span,
    /// Who took part, beside the bus as a whole. A node stands for its messages too. `None` is all that are heard
    /// again.
    pub subjects: Option<Vec<Subject>>,
    /// The breach that it was reported as, if it is one.
    pub report: Option<Breach>,
}

impl Episode {
    pub fn new(kind: EpisodeKind, span: Span, subjects: impl IntoIterator<Item = Subject>) -> Self {
        Self { subjects: Some(subjects.into_iter().collect()), ..Self::of_all(kind, span) }
    }

    pub fn of_all(kind: EpisodeKind, span: Span) -> Self {
        Self { kind, span, subjects: None, report: None }
    }

    pub fn reported_as(self, breach: Breach) -> Self {
        Self { report: Some(breach), ..self }
    }
}
