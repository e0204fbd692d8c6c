//! Requirements as data, and their text in a file. Times are in nanoseconds.

use std::fmt;

#[derive(Clone, Debug)]
pub enum Condition {
    Is(Number, u32),
    Message(u32),
    /// The machine `lead` is in this state.
    Lead(usize),
    Not(Box<Self>),
    And(Box<Self>, Box<Self>),
    Or(Box<Self>, Box<Self>),
    Prev(Box<Self>),
    Becomes(Box<Self>),
    Seen(Box<Self>, i64),
}

#[derive(Clone, Copy, Debug)]
pub enum Number {
    Id,
    Byte(usize),
    Signal(u32),
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    pub least: Option<i64>,
    pub most: Option<i64>,
}

#[derive(Clone, Debug)]
pub struct Requirement {
    pub per: Option<Number>,
    pub while_: Option<Condition>,
    pub after: Option<Condition>,
    pub until: Option<Condition>,
    pub for_: Option<i64>,
    pub settle: Option<i64>,
    pub pattern: Pattern,
}

#[derive(Clone, Debug)]
pub enum Pattern {
    Hold { each: Option<Condition>, claim: Claim },
    Answer(Answer),
    Every { each: Condition, limits: Limits },
    AtMost { each: Condition, count: usize, window: Option<i64> },
    Sequence(Sequence),
    Machine(Machine),
}

/// An `always` or a `never`.
#[derive(Clone, Debug)]
pub struct Claim {
    pub condition: Condition,
    pub wanted: bool,
}

#[derive(Clone, Debug)]
pub struct Answer {
    pub when: Condition,
    pub then: Condition,
    pub within: Limits,
    /// What is read at the trigger, and what at the answer.
    pub same: Option<[Number; 2]>,
    pub repeats: &'static str,
    pub must_be_asked: bool,
}

#[derive(Clone, Debug)]
pub struct Sequence {
    pub steps: Vec<Condition>,
    pub within: Limits,
    pub repeats: &'static str,
}

#[derive(Clone, Debug)]
pub struct Machine {
    pub each: Option<Condition>,
    pub start: Option<usize>,
    pub states: Vec<State>,
}

#[derive(Clone, Debug)]
pub struct State {
    pub enter: Condition,
    pub next: Vec<usize>,
    pub lasts: Limits,
    pub then: Option<usize>,
    pub claim: Option<Claim>,
}

impl fmt::Display for Number {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Id => write!(out, "id"),
            Self::Byte(index) => write!(out, "data[{index}]"),
            Self::Signal(id) => write!(out, "M{id}.S{id}"),
        }
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Is(number, value) => write!(out, "{number} == {value}"),
            Self::Message(id) => write!(out, "M{id}"),
            Self::Lead(state) => write!(out, "lead == 's{state}'"),
            Self::Not(operand) => write!(out, "not {operand}"),
            Self::And(one, other) => write!(out, "({one} and {other})"),
            Self::Or(one, other) => write!(out, "({one} or {other})"),
            Self::Prev(operand) => write!(out, "prev({operand})"),
            Self::Becomes(operand) => write!(out, "becomes({operand})"),
            Self::Seen(operand, within) => write!(out, "seen({operand}, {within}ns)"),
        }
    }
}

fn time(nanoseconds: i64) -> String {
    format!("{nanoseconds}ns")
}

fn state_name(index: usize) -> String {
    format!("s{index}")
}

/// The lines of a TOML file.
#[derive(Default)]
struct Lines(String);

impl Lines {
    fn string(&mut self, key: &str, value: impl fmt::Display) {
        self.0 += &format!("{key} = \"{value}\"\n");
    }

    fn optional(&mut self, key: &str, value: Option<impl fmt::Display>) {
        if let Some(value) = value {
            self.string(key, value);
        }
    }

    fn list(&mut self, key: &str, values: impl Iterator<Item = String>) {
        let quoted: Vec<_> = values.map(|value| format!("\"{value}\"")).collect();
        self.0 += &format!("{key} = [{}]\n", quoted.join(", "));
    }

    fn limits(&mut self, key: &str, limits: Limits) {
        let [least, most] = [limits.least, limits.most].map(|limit| limit.map(time).unwrap_or_default());
        if !least.is_empty() || !most.is_empty() {
            self.string(key, format!("{least}..{most}"));
        }
    }

    fn claim(&mut self, claim: &Claim) {
        self.string(if claim.wanted { "always" } else { "never" }, &claim.condition);
    }

    fn machine(&mut self, machine: &Machine) {
        self.optional("each", machine.each.as_ref());
        self.optional("start", machine.start.map(state_name));
        for (index, state) in machine.states.iter().enumerate() {
            self.0 += &format!("[require.state.{}]\n", state_name(index));
            self.string("enter", &state.enter);
            self.list("next", state.next.iter().copied().map(state_name));
            self.limits("lasts", state.lasts);
            self.optional("then", state.then.map(state_name));
            if let Some(claim) = &state.claim {
                self.claim(claim);
            }
        }
    }

    fn pattern(&mut self, pattern: &Pattern) {
        match pattern {
            Pattern::Hold { each, claim } => {
                self.optional("each", each.as_ref());
                self.claim(claim);
            }
            Pattern::Answer(answer) => {
                self.string("when", &answer.when);
                self.string("then", &answer.then);
                self.limits("within", answer.within);
                self.optional("same", answer.same.map(|[left, right]| format!("{left} == {right}")));
                self.string("repeats", answer.repeats);
                self.optional("unasked", answer.must_be_asked.then_some("error"));
            }
            Pattern::Every { each, limits } => {
                self.string("each", each);
                self.limits("every", *limits);
            }
            Pattern::AtMost { each, count, window } => {
                self.string("each", each);
                match window {
                    Some(window) => self.string("at_most", format!("{count} in {window}ns")),
                    None => self.string("at_most", count),
                }
            }
            Pattern::Sequence(sequence) => {
                self.list("sequence", sequence.steps.iter().map(Condition::to_string));
                self.limits("within", sequence.within);
                self.string("repeats", sequence.repeats);
            }
            Pattern::Machine(machine) => self.machine(machine),
        }
    }
}

impl Requirement {
    pub fn text(&self, name: &str) -> String {
        let mut lines = Lines("[[require]]\n".into());
        lines.string("name", name);
        lines.optional("per", self.per);
        lines.optional("while", self.while_.as_ref());
        lines.optional("after", self.after.as_ref());
        lines.optional("until", self.until.as_ref());
        lines.optional("for", self.for_.map(time));
        lines.optional("settle", self.settle.map(time));
        lines.pattern(&self.pattern);
        lines.0
    }
}
