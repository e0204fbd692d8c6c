//! What the names in requirements' expressions stand for.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use buslint_decoder::FieldKind;
use buslint_decoder::dbc::{Database, Message, Signal};
use buslint_decoder::expression::{Expression, Kind, Meaning, Names, Remembered, Style, Value};
use buslint_decoder::fields::General;

use super::keys::Text;
use super::model::{BusName, NamedInterface, Requirements, Variable, Word};
use crate::bus_file::error::{Mistake, Place};
use crate::suggestion::unknown;
use crate::time::{Elapsed, LONGEST_NS};

/// The nodes of all a run's expressions, which bounds their memory and the work for a frame.
const MAX_NODES: usize = 1 << 18;

/// Each key of a requirement has all its memories.
const MAX_MEMORIES: usize = 64;
const ONE_FRAME_ONLY: &str =
    "this sees one frame only, so it can name no machine, layer, `prev`, `becomes` or `seen`";

/// What the buses of a run may carry.
#[derive(Debug, Default)]
pub(crate) struct Known {
    pub databases: Vec<Arc<Database>>,
    pub fields: Vec<(&'static str, FieldKind)>,
    /// False if `fields` are those of any protocol that may turn up.
    pub are_declared: bool,
    pub layers: Vec<&'static str>,
}

pub(super) struct Vocabulary<'a> {
    pub requirements: &'a mut Requirements,
    pub on: Option<&'a BusName>,
    /// Those of the requirement that is being read. `None` in a field, which sees one frame only.
    pub memories: Option<Vec<Remembered>>,
    /// For that requirement's next trigger.
    pub next_bit: u64,
    /// Whether a machine may be named before its place, as in a definition that is not used yet.
    pub allows_later_machines: bool,
    /// By variable. All mentions of one share its labels, of which there may be many.
    pub expressions: BTreeMap<usize, Expression>,
    known: &'a Known,
    messages: BTreeMap<&'a str, &'a Message>,
    /// By a signal's name, the messages that have one.
    carriers: BTreeMap<&'a str, Vec<&'a Message>>,
    /// The words from this one on are this table's own.
    first_own_word: usize,
}

impl<'a> Vocabulary<'a> {
    pub fn new(requirements: &'a mut Requirements, known: &'a Known, on: Option<&'a BusName>) -> Self {
        let mut messages = BTreeMap::new();
        let mut carriers = BTreeMap::<_, Vec<_>>::new();
        for message in known.databases.iter().flat_map(|database| database.messages()) {
            messages.insert(message.name.as_str(), message);
        }
        for &message in messages.values() {
            for signal in &message.signals {
                carriers.entry(signal.name()).or_default().push(message);
            }
        }
        let first_own_word = requirements.words.len();
        Self {
            requirements,
            on,
            memories: None,
            next_bit: 0,
            allows_later_machines: false,
            expressions: BTreeMap::new(),
            known,
            messages,
            carriers,
            first_own_word,
        }
    }

    pub fn add_word(&mut self, name: &Text, word: Word) -> Result<(), Mistake> {
        let own = &self.requirements.words[self.first_own_word..];
        if own.iter().any(|(other, _)| other == name.get_ref()) {
            return Err(
                name.error(format!("`{name}` is the name of another definition, field or machine too"))
            );
        }
        self.requirements.words.push((name.get_ref().clone(), word));
        Ok(())
    }

    fn variable(&mut self, variable: Variable, kind: Kind, style: Style) -> Meaning {
        let is_of_frame = matches!(
            variable,
            Variable::Message(_) | Variable::Field { .. } | Variable::Signal { is_of_frame: true, .. }
        );
        let variables = &mut self.requirements.variables;
        let index = variables.iter().position(|other| *other == variable).unwrap_or(variables.len());
        if index == variables.len() {
            variables.push(variable);
        }
        let entry = self.expressions.entry(index);
        Meaning::Ready(entry.or_insert_with(|| Expression::variable(index, kind, style, is_of_frame)).clone())
    }

    fn word(&mut self, name: &str, word: Word) -> Result<Meaning, String> {
        match word {
            Word::Definition(source) => Ok(Meaning::Defined(source)),
            Word::Field(field) => Ok(Meaning::Ready(field)),
            Word::Machine { has_per: true, .. } => Err(format!("`{name}` has `per`, and so no one state")),
            Word::Machine { .. } if self.memories.is_none() => Err(ONE_FRAME_ONLY.into()),
            Word::Machine { index, .. }
                if index >= self.requirements.list.len() && !self.allows_later_machines =>
            {
                Err(format!("the machine `{name}` must stand further up to be named here"))
            }
            Word::Machine { index, states, .. } => {
                Ok(self.variable(Variable::Machine(index), Kind::Label, labelled(&states)))
            }
        }
    }

    /// A name of the present frame: a general one, a protocol's field, or both.
    fn field(&mut self, name: &str) -> Option<Meaning> {
        let general = General::ALL.into_iter().find(|(own, ..)| *own == name);
        let mut found = general.map(|(name, _, kind)| (name, kind));
        let general = general.map(|(_, general, _)| general);
        let mut labels = if general == Some(General::Layer) { self.known.layers.clone() } else { Vec::new() };
        for (own, kind) in self.known.fields.iter().filter(|(own, _)| *own == name) {
            let kind = match kind {
                FieldKind::Number => Kind::Whole,
                FieldKind::Bytes => Kind::Bytes,
                FieldKind::List => Kind::List,
                FieldKind::Name(names) => {
                    labels.extend(names);
                    Kind::Label
                }
            };
            found = Some((own, kind));
        }
        let (name, kind) = found?;
        labels.sort_unstable();
        labels.dedup();
        let style = Style {
            is_hexadecimal: matches!(general, Some(General::Id | General::Pgn)),
            ..labelled(&labels)
        };
        Some(self.variable(Variable::Field { name, labels, general }, kind, style))
    }

    fn signal(&mut self, message: &Message, signal: &Signal) -> Meaning {
        let variable = Variable::Signal {
            message: message.name.clone(),
            signal: signal.name().into(),
            on: self.on.cloned(),
            is_of_frame: self.memories.is_none(),
        };
        self.variable(
            variable,
            if signal.scale().is_whole() { Kind::Whole } else { Kind::Real },
            signal.style(),
        )
    }

    fn signal_of(&mut self, message: &Message, name: &str) -> Result<Meaning, String> {
        match message.signals.iter().find(|signal| signal.is_called(name)) {
            Some(signal) if signal.bits() > 64 => {
                Err(format!("`{name}` has over 64 bits; read it from `data`"))
            }
            Some(signal) => Ok(self.signal(message, signal)),
            None => Err(unknown("signal", name, message.signals.iter().map(Signal::name))),
        }
    }

    fn unknown_name(&self, name: &str) -> String {
        let mut known: Vec<&str> = General::ALL.iter().map(|(name, ..)| *name).collect();
        known.extend(self.requirements.words.iter().map(|(name, _)| name.as_str()));
        known.extend(self.known.fields.iter().map(|(name, _)| *name));
        known.extend(self.messages.keys().chain(self.carriers.keys()));
        known.sort_unstable();
        known.dedup();
        self.with_advice(unknown("name", name, known))
    }

    fn with_advice(&self, cause: String) -> String {
        if self.messages.is_empty() { format!("{cause} (messages and signals need a DBC)") } else { cause }
    }
}

/// Each label's value is its place.
fn labelled(labels: &[impl AsRef<str>]) -> Style {
    let labels = labels.iter().zip(0..).map(|(label, index)| (label.as_ref().into(), Value::Whole(index)));
    Style { labels: labels.collect(), ..Style::default() }
}

impl Names for Vocabulary<'_> {
    fn meaning(&mut self, name: &str) -> Result<Meaning, String> {
        if let Some((message, signal)) = name.split_once('.') {
            return match self.messages.get(message) {
                Some(message) => self.signal_of(message, signal),
                None => Err(self.with_advice(unknown("message", message, self.messages.keys()))),
            };
        }
        if let Some((_, word)) = self.requirements.words.iter().rfind(|(own, _)| own == name) {
            return self.word(name, word.clone());
        }
        // A DBC's own name comes before the field of a protocol that the bus may not even carry.
        if !General::ALL.iter().any(|(own, ..)| *own == name) {
            if self.messages.contains_key(name) {
                return Ok(self.variable(Variable::Message(name.into()), Kind::Truth, Style::default()));
            }
            match self.carriers.get(name).map(Vec::as_slice) {
                Some(&[message]) => return self.signal_of(message, name),
                Some([one, other, ..]) => {
                    let one = &one.name;
                    let other = &other.name;
                    return Err(format!(
                        "several messages have `{name}`: write `{one}.{name}` or `{other}.{name}`"
                    ));
                }
                _ => {}
            }
        }
        let is_of_layer =
            ["layer", "message"].contains(&name) && !self.known.fields.iter().any(|(own, _)| *own == name);
        if is_of_layer && self.memories.is_none() {
            return Err(ONE_FRAME_ONLY.into());
        }
        self.field(name).ok_or_else(|| self.unknown_name(name))
    }

    fn interface(&mut self, name: &str) -> Value<'static> {
        let Requirements { interfaces, list, .. } = &mut *self.requirements;
        let index =
            interfaces.iter().position(|own| own.name.eq_ignore_ascii_case(name)).unwrap_or(interfaces.len());
        if index == interfaces.len() {
            interfaces.push(NamedInterface { name: name.into(), named_by: BTreeSet::new() });
        }
        if self.memories.is_some() {
            interfaces[index].named_by.insert(list.len());
        }
        Value::Whole(index as i128)
    }

    fn duration(&self, text: &str) -> Result<i64, String> {
        duration(text)
    }

    fn remember(&mut self, remembered: Remembered) -> Result<usize, String> {
        let memories = self.memories.as_mut().ok_or(ONE_FRAME_ONLY)?;
        if memories.len() == MAX_MEMORIES {
            return Err(format!("a requirement has at most {MAX_MEMORIES} of `prev`, `becomes` and `seen`"));
        }
        memories.push(remembered);
        Ok(memories.len() - 1)
    }

    fn spend(&mut self, nodes: usize) -> Result<(), String> {
        self.requirements.nodes += nodes;
        if self.requirements.nodes > MAX_NODES {
            return Err(format!(
                "with their definitions written out, the expressions have over {MAX_NODES} parts"
            ));
        }
        Ok(())
    }

    fn unknown(&self, what: &str, name: &str, known: &[&str]) -> String {
        unknown(what, name, known)
    }
}

pub(super) fn duration(text: &str) -> Result<i64, String> {
    match text.parse()? {
        Elapsed(time @ ..=LONGEST_NS) => Ok(time),
        _ => Err("a time is at most a day".into()),
    }
}
