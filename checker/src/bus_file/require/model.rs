//! Requirements whose names and types have been checked.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use buslint_decoder::FieldKind;
use buslint_decoder::expression::{Expression, Node, Remembered, Source};
use buslint_decoder::fields::{Fields, General, Name, UserField};

use crate::outcome::{Protocol, Rule};
use crate::time::Elapsed;

/// The most keys, and the most open waits, of one requirement.
pub(crate) const MAX_KEYS: usize = 4096;
/// A machine looks at each of its states on a frame, and keeps count of each move.
pub(crate) const MAX_STATES: usize = 256;

/// The requirements of a run.
#[derive(Clone, Debug, Default)]
pub struct Requirements {
    /// In the order in which they judge a frame.
    pub(crate) list: Vec<Arc<Requirement>>,
    /// What their expressions' variables stand for.
    pub(crate) variables: Vec<Variable>,
    /// The entries of `[fields]`, each with the one bus that it is for.
    pub(super) fields: Vec<(Option<BusName>, UserField)>,
    /// The interfaces that they name. An interface's value is its place here.
    pub(crate) interfaces: Vec<NamedInterface>,
    /// The names that the files have given, for later files to use. The last of two holds.
    pub(super) words: Vec<(String, Word)>,
    /// The size of all expressions.
    pub(super) nodes: usize,
}

impl Requirements {
    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    /// The rule of each.
    pub fn rules(&self) -> Vec<&'static Rule> {
        self.list.iter().map(|requirement| requirement.rule).collect()
    }

    /// The fields of a bus whose protocol has these of its `own`, and what each variable is on one frame of it.
    pub(crate) fn fields_on(&self, bus: &BusName, own: &[(&'static str, FieldKind)]) -> Fields {
        let name = |variable: &Variable| match variable.clone() {
            Variable::Field { name, labels, .. } if own.iter().any(|(known, _)| *known == name) => {
                Name::Protocol { name, labels }
            }
            Variable::Field { general: Some(general), .. } => Name::General(general),
            Variable::Message(message) => Name::Message(message),
            Variable::Signal { message, signal, .. } => Name::Signal { message, signal },
            _ => Name::Unknown,
        };
        Fields {
            list: self
                .fields
                .iter()
                .filter(|(on, _)| bus.is(on.as_ref()))
                .map(|(_, user)| user.clone())
                .collect(),
            names: self.variables.iter().map(name).collect(),
            interfaces: self.interfaces.iter().map(|interface| interface.name.clone()).collect(),
            interface: None,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct NamedInterface {
    pub name: String,
    /// The indices of the requirements that name it.
    pub named_by: BTreeSet<usize>,
}

/// What a name from a file stands for.
#[derive(Clone, Debug)]
pub(super) enum Word {
    Definition(Source),
    Field(Expression),
    Machine { index: usize, states: Vec<String>, has_per: bool },
}

/// One of a file's several buses.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct BusName {
    pub protocol: &'static Protocol,
    pub interface: Option<String>,
}

impl BusName {
    /// Whether it is seen by what is `on` one bus, or on all.
    pub fn is(&self, on: Option<&Self>) -> bool {
        let Some(Self { protocol, interface }) = on else { return true };
        let is_named =
            |name: &String| self.interface.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(name));
        *protocol == self.protocol && interface.as_ref().is_none_or(is_named)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Variable {
    /// A DBC signal's last value, on any bus or on one. If it `is_of_frame`, only the present frame's.
    Signal { message: String, signal: String, on: Option<BusName>, is_of_frame: bool },
    /// The state of the requirement with this index.
    Machine(usize),
    /// Whether the frame is of this DBC message.
    Message(String),
    /// A protocol's field of this name, with its labels. On a bus that has no such field it is `general`.
    Field { name: &'static str, labels: Vec<&'static str>, general: Option<General> },
}

#[derive(Debug)]
pub(crate) struct Requirement {
    pub rule: &'static Rule,
    pub name: String,
    pub about: Option<String>,
    pub is_optional: bool,
    /// The one bus that it sees.
    pub on: Option<BusName>,
    pub per: Vec<Expression>,
    pub scope: ScopeRules,
    pub pattern: Pattern,
    /// What its `prev` and `seen` keep.
    pub memories: Vec<Remembered>,
}

/// A condition that matters on the frames on which it fires.
#[derive(Debug)]
pub(crate) struct Trigger {
    pub expression: Expression,
    /// Tells it from the others of its requirement. It is 0 once the bits have run out.
    pub bit: u64,
}

impl Trigger {
    pub fn text(&self) -> &str {
        self.expression.text()
    }
}

#[derive(Debug)]
pub(crate) struct ScopeRules {
    /// `while`.
    pub condition: Option<Expression>,
    pub after: Option<Trigger>,
    pub until: Option<Trigger>,
    /// `for`.
    pub length: Option<i64>,
    pub settle: i64,
}

#[derive(Debug)]
pub(crate) enum Pattern {
    Hold(Arc<Hold>),
    Answer(Arc<Answer>),
    Every { each: Arc<Trigger>, limits: Limits },
    AtMost { each: Arc<Trigger>, count: usize, window: Option<i64> },
    Sequence(Arc<Sequence>),
    Machine(Arc<Machine>),
}

#[derive(Debug)]
pub(crate) struct Hold {
    pub each: Option<Trigger>,
    pub condition: Condition,
}

/// An `always` or a `never`.
#[derive(Debug)]
pub(crate) struct Condition {
    pub expression: Expression,
    pub wanted: bool,
}

#[derive(Debug)]
pub(crate) struct Answer {
    pub when: Trigger,
    pub then: Trigger,
    pub within: Limits,
    /// What is read at the trigger, and what must equal it at the answer.
    pub same: Vec<[Expression; 2]>,
    pub repeats: Repeats,
    pub must_be_asked: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Repeats {
    Ignore,
    Queue,
    Restart,
    Error,
}

#[derive(Debug)]
pub(crate) struct Sequence {
    pub steps: Vec<Trigger>,
    pub within: Limits,
    pub may_repeat: bool,
}

#[derive(Debug)]
pub(crate) struct Machine {
    pub each: Option<Trigger>,
    pub states: Vec<State>,
    pub start: Option<usize>,
}

#[derive(Debug)]
pub(crate) struct State {
    pub name: String,
    pub enter: Option<Trigger>,
    pub next: Vec<usize>,
    pub lasts: Limits,
    pub then: Option<usize>,
    pub conditions: Vec<Condition>,
}

/// A range of time. The default allows any.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Limits {
    pub least: i64,
    pub most: Option<i64>,
}

impl fmt::Display for Limits {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.least, self.most) {
            (0, Some(most)) => write!(formatter, "at most {}", Elapsed(most)),
            (least, Some(most)) => write!(formatter, "{} to {}", Elapsed(least), Elapsed(most)),
            (least, None) => write!(formatter, "at least {}", Elapsed(least)),
        }
    }
}

impl Requirement {
    /// Nothing says which keys of `per` should be there, unless each opens its own scope.
    pub fn knows_its_keys(&self) -> bool {
        self.per.is_empty() || self.scope.after.is_some()
    }

    /// Whether each frame that it judges tells all, so that a frame which it has missed cannot be to blame.
    pub fn sees_one_frame(&self, variables: &[Variable]) -> bool {
        let ScopeRules { condition, after, until, .. } = &self.scope;
        let mut messages = self.signals().into_iter().map(|index| match &variables[index] {
            Variable::Signal { message, .. } => Some(message),
            _ => None,
        });
        let has_one_message =
            messages.next().is_none_or(|first| first.is_some() && messages.all(|it| it == first));
        let has_scope = condition.is_some() || after.is_some() || until.is_some();
        matches!(self.pattern, Pattern::Hold(_)) && self.memories.is_empty() && has_one_message && !has_scope
    }

    /// Whether a frame matters to no more than its pattern and its `while`.
    pub fn is_simple(&self) -> bool {
        self.per.is_empty()
            && self.scope.after.is_none()
            && self.scope.until.is_none()
            && self.memories.is_empty()
    }

    /// Whether `prev` or `seen` is read outside the cases of its keys, where all keys remember together.
    pub fn shares_memories(&self) -> bool {
        let remembers = |node: &Node| matches!(node, Node::Previous(_) | Node::Seen { .. });
        let until = self.scope.until.as_ref().map(|until| &until.expression);
        self.per.iter().chain(&self.scope.condition).chain(until).any(|expression| expression.any(&remembers))
    }

    /// Whether it is a machine with a `start`.
    pub fn has_start(&self) -> bool {
        matches!(&self.pattern, Pattern::Machine(machine) if machine.start.is_some())
    }

    /// The expressions of its scope and its pattern that matter only on a frame on which they fire.
    pub fn triggers(&self) -> Vec<&Trigger> {
        let mut triggers: Vec<_> = self.scope.after.iter().chain(&self.scope.until).collect();
        match &self.pattern {
            Pattern::Hold(hold) => triggers.extend(&hold.each),
            Pattern::Answer(answer) => triggers.extend([&answer.when, &answer.then]),
            Pattern::Every { each, .. } | Pattern::AtMost { each, .. } => triggers.push(each),
            Pattern::Sequence(sequence) => triggers.extend(&sequence.steps),
            Pattern::Machine(machine) => match &machine.each {
                Some(each) => triggers.push(each),
                None => triggers.extend(machine.states.iter().flat_map(|state| &state.enter)),
            },
        }
        triggers
    }

    /// Those that matter on every frame on which they are fresh.
    pub fn readings(&self) -> Vec<&Expression> {
        let mut readings: Vec<_> = self.scope.condition.iter().collect();
        match &self.pattern {
            Pattern::Hold(hold) if hold.each.is_none() => readings.push(&hold.condition.expression),
            Pattern::Machine(machine) if machine.each.is_none() => readings.extend(machine.conditions()),
            _ => {}
        }
        readings
    }

    /// The variables that it names which keep their value, such as signals.
    pub fn signals(&self) -> Vec<usize> {
        let mut all = Vec::from_iter(self.triggers().into_iter().map(|trigger| &trigger.expression));
        all.extend(self.readings());
        all.extend(&self.per);
        for Remembered::Firing(expression) | Remembered::Value(expression) in &self.memories {
            all.push(expression);
        }
        match &self.pattern {
            Pattern::Hold(hold) => all.push(&hold.condition.expression),
            Pattern::Answer(answer) => all.extend(answer.same.iter().flatten()),
            Pattern::Machine(machine) => {
                let enters = machine.states.iter().flat_map(|state| &state.enter);
                all.extend(enters.map(|enter| &enter.expression).chain(machine.conditions()));
            }
            _ => {}
        }
        all.iter().flat_map(|expression| &expression.signals).copied().collect()
    }

    /// Its shortest limit on a time between frames.
    pub fn shortest_limit(&self) -> Option<i64> {
        let limits = match &self.pattern {
            Pattern::Hold(_) => Vec::new(),
            Pattern::Answer(answer) => vec![answer.within],
            Pattern::Every { limits, .. } => vec![*limits],
            Pattern::AtMost { window, .. } => vec![Limits { least: 0, most: *window }],
            Pattern::Sequence(sequence) => vec![sequence.within],
            Pattern::Machine(machine) => machine.states.iter().map(|state| state.lasts).collect(),
        };
        limits
            .iter()
            .flat_map(|limits| [limits.least, limits.most.unwrap_or(0)])
            .filter(|&limit| limit > 0)
            .min()
    }
}

impl Machine {
    pub fn conditions(&self) -> impl Iterator<Item = &Expression> {
        self.states.iter().flat_map(|state| &state.conditions).map(|condition| &condition.expression)
    }
}
