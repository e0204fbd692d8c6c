//! A finding's words.

use foldhash::HashMap;

use super::breach::Breach;
use super::place::Place;
use crate::outcome::{Due, Finding, Subject};

/// What the bus file and the DBC call nodes and messages.
#[derive(Clone, Debug, Default)]
pub(crate) struct Names {
    pub names: HashMap<Subject, String>,
    /// The node that sends each message.
    pub senders: HashMap<Subject, String>,
}

impl Names {
    /// `node 3 (left actuator)` or `0x1A0 (Speed)`.
    pub fn of(&self, subject: Subject) -> String {
        self.names.get(&subject).map_or_else(|| subject.to_string(), |name| format!("{subject} ({name})"))
    }

    pub fn node(&self, node: impl Into<u64>) -> String {
        self.of(Subject::node(node))
    }

    pub fn name_and_sender(&self, subject: Subject) -> (Option<String>, Option<String>) {
        (self.names.get(&subject).cloned(), self.senders.get(&subject).cloned())
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Wording {
    message: String,
    /// Whether the subject's name goes before the message.
    follows_subject: bool,
    expected: Option<String>,
    seen: Option<String>,
    /// When a frame should have come, and from whom if not from the subject.
    due: Option<(i64, i64)>,
    due_from: Option<Subject>,
    span: Option<(i64, i64)>,
}

/// A sentence that starts with the name of the breach's subject, and goes on with `rest`.
pub(crate) fn says(rest: impl Into<String>) -> Wording {
    Wording { follows_subject: true, ..Wording::new(rest) }
}

impl Wording {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), ..Self::default() }
    }

    pub fn versus(self, expected: impl Into<String>, seen: impl Into<String>) -> Self {
        Self { expected: Some(expected.into()), seen: Some(seen.into()), ..self }
    }

    /// When the subject's frame should have come.
    pub fn due(self, from: i64, until: i64) -> Self {
        Self { due: Some((from, until)), ..self }
    }

    /// When another node's frame should have come.
    pub fn due_from(self, node: impl Into<u64>, from: i64, until: i64) -> Self {
        Self { due_from: Some(Subject::node(node)), ..self.due(from, until) }
    }

    /// It is a phase of the whole bus, between these times.
    pub fn spanning(self, from: i64, until: i64) -> Self {
        Self { span: Some((from, until)), ..self }
    }

    /// A finding on no bus, with no symptoms.
    pub fn into_finding(self, breach: &Breach, place: Place, names: &Names) -> Finding {
        let subject = breach.subject;
        let (name, sender) = subject.map(|subject| names.name_and_sender(subject)).unwrap_or_default();
        let due = self.due_from.or(subject).zip(self.due);
        Finding {
            serial: 0,
            rule: breach.rule,
            severity: breach.severity(),
            frame: place.moment.frame,
            time_ns: place.moment.time,
            interface: None,
            bus: None,
            node: breach.node,
            id: breach.id.map(Subject::short_number),
            subject,
            name,
            sender,
            occurrences: 1,
            last_frame: place.moment.frame,
            message: match subject {
                Some(subject) if self.follows_subject => format!("{} {}", names.of(subject), self.message),
                _ => self.message,
            },
            expected: self.expected,
            seen: self.seen,
            due: due.map(|(subject, (from_ns, until_ns))| Due { subject, from_ns, until_ns }),
            span_ns: self.span,
            context: place.context,
            data: None,
            last_heard: None,
            own_frames: Vec::new(),
            wanted: false,
            allowed: None,
            provisional: false,
            symptoms: Vec::new(),
            symptom_count: 0,
            subjects: subject.into_iter().collect(),
        }
    }
}
