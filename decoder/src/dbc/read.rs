//! From a DBC file's statements to messages.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};

use super::signal::Selector;
use super::statements::{Attribute, Loss, Owner, SignalLine, Statement, statements};
use super::{Message, SendType, Signal};
use crate::expression::{Encoding, Scale};

/// Vector's tools keep signals that belong to no message in one of this name.
const PSEUDO_MESSAGE: &str = "VECTOR__INDEPENDENT_SIG_MSG";
const CYCLE_TIME: &str = "GenMsgCycleTime";
/// The names of a second cycle time, which a message keeps while one of its signals is active.
const FAST_CYCLE_TIMES: [&str; 2] = ["GenMsgCycleTimeFast", "GenMsgCycleTimeActive"];
const FRAME_FORMAT: &str = "VFrameFormat";
const PROTOCOL_TYPE: &str = "ProtocolType";
const SEND_TYPE: &str = "GenMsgSendType";
const SIGNAL_SEND_TYPE: &str = "GenSigSendType";
const EXTENDED_FLAG: u64 = 1 << 31;
/// A name of over 32 characters is cut short in its own line, and stands whole in one of these.
const LONG_MESSAGE_NAME: &str = "SystemMessageLongSymbol";
const LONG_SIGNAL_NAME: &str = "SystemSignalLongSymbol";
const LONG_NODE_NAME: &str = "SystemNodeLongSymbol";
/// One attribute may be copied to every message, so a longer one could take far more memory than the file.
const LONGEST_NAME: usize = 256;
const NO_NODE: &str = "Vector__XXX";
/// A damaged statement that names none of these costs nothing that a check needs.
const NEEDED_ATTRIBUTES: [&str; 5] = [CYCLE_TIME, FRAME_FORMAT, PROTOCOL_TYPE, SEND_TYPE, "LongSymbol"];
/// Enough to find the line, and short enough for a one-line message.
const QUOTED_CHARACTERS: usize = 80;
const LONGEST_CYCLE_MS: f64 = 86_400_000.0;

/// Why a DBC file, or a part of it, cannot be read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DbcError {
    /// Counts from 1, where the place is known.
    pub line: Option<usize>,
    /// What is wrong.
    pub cause: String,
}

impl fmt::Display for DbcError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(formatter, "line {line}: {}", self.cause),
            None => formatter.write_str(&self.cause),
        }
    }
}

impl std::error::Error for DbcError {}

/// What could be read of a file, and what could not.
pub(super) struct Contents {
    pub messages: Vec<Message>,
    pub warnings: Vec<DbcError>,
    pub lost_promises: Vec<String>,
}

/// A part of the file that is left out.
struct Omission {
    warning: DbcError,
    loses_promise: bool,
}

impl Omission {
    fn new(line: usize, cause: String, loses_promise: bool) -> Self {
        Self { warning: DbcError { line: Some(line), cause }, loses_promise }
    }
}

pub(super) fn contents(text: &str) -> Result<Contents, DbcError> {
    let text = text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n");
    let mut file = File::default();
    for (line, source, statement) in statements(&text) {
        file.add(line, source, statement);
    }
    // A tool that marks no identifier as extended shows in a file that has only long ones.
    let marks_none = file.messages.iter().all(|message| (0x800..0x2000_0000).contains(&message.id));
    let mut messages = Vec::new();
    let mut omissions = std::mem::take(&mut file.omissions);
    let last_lines: HashMap<_, _> = file.messages.iter().map(|message| (message.id, message.line)).collect();
    for declared in &file.messages {
        let is_replaced = last_lines[&declared.id] > declared.line;
        let cause = match declared.id {
            id if is_replaced => Some(format!("line {} declares identifier {id} again", last_lines[&id])),
            0..0x800 | EXTENDED_FLAG..0xA000_0000 => None,
            _ if marks_none => None,
            id @ ..0x2000_0000 => Some(format!(
                "identifier {id} is over 11 bits but not marked as extended (as {} would be)",
                id | EXTENDED_FLAG
            )),
            id => Some(format!("identifier {id} is over 29 bits")),
        };
        if let Some(cause) = cause {
            let cause = format!("{cause}, so the message is left out");
            omissions.push(Omission::new(declared.line, cause, !is_replaced));
        } else {
            messages.push(file.message(declared));
        }
    }
    omissions.sort_by_key(|omission| omission.warning.line);
    let mut contents = Contents { messages, warnings: Vec::new(), lost_promises: Vec::new() };
    for Omission { warning, loses_promise } in omissions {
        if loses_promise {
            contents.lost_promises.push(warning.to_string());
        }
        contents.warnings.push(warning);
    }
    if contents.messages.is_empty() {
        let no_message = DbcError { line: None, cause: "it declares no message (`BO_`)".into() };
        return Err(contents.warnings.into_iter().next().unwrap_or(no_message));
    }
    Ok(contents)
}

struct Declared<'a> {
    line: usize,
    id: u64,
    name: &'a str,
    length: u64,
    sender: Option<&'a str>,
    signals: Vec<SignalLine<'a>>,
}

/// A message's identifier as the file has it, and a signal's name.
type SignalKey<'a> = (u64, &'a str);
/// A signal's multiplexer, and those of its values that select the signal.
type Multiplexing<'a> = (&'a str, Arc<[RangeInclusive<u64>]>);

/// What a file says, much of it in other places than a message's own lines.
#[derive(Default)]
struct File<'a> {
    messages: Vec<Declared<'a>>,
    /// Whether the signals that come now belong to the last of them.
    takes_signals: bool,
    attributes: HashMap<(Owner<'a>, &'a str), Attribute<'a>>,
    choices: HashMap<&'a str, Vec<&'a str>>,
    senders: HashMap<u64, &'a str>,
    labels: HashMap<SignalKey<'a>, Arc<BTreeMap<i128, String>>>,
    floats: HashMap<SignalKey<'a>, bool>,
    multiplexing: HashMap<SignalKey<'a>, Multiplexing<'a>>,
    omissions: Vec<Omission>,
}

impl<'a> File<'a> {
    fn add(&mut self, line: usize, source: &str, statement: Statement<'a>) {
        match statement {
            Statement::Message { id, name, length, sender } => {
                self.takes_signals = name != PSEUDO_MESSAGE;
                self.messages.extend(self.takes_signals.then(|| Declared {
                    line,
                    id,
                    name,
                    length,
                    sender,
                    signals: Vec::new(),
                }));
            }
            // Unless it stands between another message and its signals, those that follow are its own.
            Statement::DisabledMessage => {
                self.takes_signals &= self.messages.last().is_some_and(|last| last.signals.is_empty());
            }
            Statement::Signal(signal) => {
                if let Some(message) = self.messages.last_mut()
                    && self.takes_signals
                {
                    message.signals.push(signal);
                }
            }
            Statement::Sender(id, sender) => drop(self.senders.insert(id, sender)),
            Statement::Attribute(_, name, value) if !self.can_use(name, value) => {
                self.note_broken(line, source, Loss::Detail);
            }
            Statement::Attribute(owner, name, value) => drop(self.attributes.insert((owner, name), value)),
            Statement::Choices(name, names) => drop(self.choices.insert(name, names)),
            Statement::Labels(id, name, labels) => {
                self.labels.insert(
                    (id, name),
                    Arc::new(labels.into_iter().map(|(raw, label)| (raw, unescaped(label))).collect()),
                );
            }
            Statement::Float(id, name, is_float) => drop(self.floats.insert((id, name), is_float)),
            Statement::Multiplexing(id, name, multiplexer, values) => {
                drop(self.multiplexing.insert((id, name), (multiplexer, values.into())))
            }
            Statement::Broken(loss) => self.note_broken(line, source, loss),
            Statement::Cut => {
                let cause = format!("the file ends inside `{}`, so it is cut short", quoted_start(source));
                self.omissions.push(Omission::new(line, cause, true));
            }
            Statement::Other => {}
        }
    }

    /// False for a cycle time that is no time, and a send type that is none of the choices.
    fn can_use(&self, name: &str, value: Attribute<'a>) -> bool {
        match (name, value) {
            (CYCLE_TIME, Attribute::Number(ms)) => ms >= 0.0,
            (CYCLE_TIME, Attribute::Text(text)) => {
                text.trim().is_empty() || text.trim().parse().is_ok_and(|ms: f64| ms >= 0.0)
            }
            (SEND_TYPE, Attribute::Number(index)) => {
                self.choices.get(name).is_none_or(|choices| (0.0..choices.len() as f64).contains(&index))
            }
            _ => true,
        }
    }

    fn note_broken(&mut self, line: usize, source: &str, loss: Loss) {
        let lost = match loss {
            Loss::Message => "the message",
            Loss::Signal if self.takes_signals => "the signal",
            Loss::Detail
                if !source.starts_with("BA_")
                    || NEEDED_ATTRIBUTES.iter().any(|name| source.contains(name)) =>
            {
                "the line"
            }
            _ => return,
        };
        self.takes_signals &= loss != Loss::Message;
        // As a whole word, since `GenMsgCycleTimeFast` is no promise.
        let names =
            |attribute: &str| source.split(|it: char| !it.is_alphanumeric()).any(|word| word == attribute);
        let is_timing = source.starts_with("BA_") && (names(CYCLE_TIME) || names(SEND_TYPE));
        let cause = format!("`{}` is not valid DBC, so {lost} is left out", quoted_start(source));
        self.omissions.push(Omission::new(line, cause, loss == Loss::Message || is_timing));
    }

    fn attribute(&self, owner: Owner<'a>, name: &'a str) -> Option<Attribute<'a>> {
        self.attributes.get(&(owner, name)).or_else(|| self.attributes.get(&(Owner::Any, name))).copied()
    }

    /// An attribute's text, which the file may give by its number among the choices.
    fn choice(&self, owner: Owner<'a>, name: &'a str) -> Option<&'a str> {
        match self.attribute(owner, name)? {
            Attribute::Text(text) => Some(text),
            Attribute::Number(number) => self.choices.get(name)?.get(number as usize).copied(),
        }
        .filter(|text| text.len() <= LONGEST_NAME)
    }

    fn long_name(&self, owner: Owner<'a>, attribute: &'a str, short: &'a str) -> String {
        self.choice(owner, attribute).filter(|long| !long.is_empty()).unwrap_or(short).into()
    }

    fn message(&self, declared: &Declared<'a>) -> Message {
        let owner = Owner::Message(declared.id);
        let extended = declared.id >= 0x800;
        let mut of_signals =
            declared.signals.iter().map(|signal| self.send_type_of(declared.id, signal.name));
        let send_type = match self.choice(owner, SEND_TYPE).map(classify_send_type) {
            None | Some(SendType::Unstated) => self.send_type_by_signals(declared),
            Some(stated) => stated,
        };
        let is_on_event = |it: SendType| matches!(it, SendType::Event | SendType::CyclicAndEvent);
        let has_fast_cycle = FAST_CYCLE_TIMES.iter().any(|name| self.cycle_ns(owner, name).is_some());
        let formats = [self.choice(Owner::File, PROTOCOL_TYPE), self.choice(owner, FRAME_FORMAT)];
        let positions = declared.signals.iter().map(|signal| signal.name).zip(0..).collect();
        let multiplexer =
            declared.signals.iter().position(|signal| signal.selects && signal.selected_by.is_none());
        let mut senders = declared.sender.iter().chain(self.senders.get(&declared.id));
        Message {
            id: (declared.id & !EXTENDED_FLAG) as u32,
            extended,
            name: self.long_name(owner, LONG_MESSAGE_NAME, declared.name),
            sender: senders
                .find(|&&name| name != NO_NODE && name.len() <= LONGEST_NAME)
                .map(|name| self.long_name(Owner::Node(name), LONG_NODE_NAME, name)),
            length: declared.length,
            cycle_ns: self.cycle_ns(owner, CYCLE_TIME),
            send_type,
            inherits_cycle: !self.attributes.contains_key(&(owner, CYCLE_TIME)),
            may_come_early: is_on_event(send_type) || has_fast_cycle || of_signals.any(is_on_event),
            is_group: extended && formats.into_iter().flatten().any(names_j1939),
            signals: declared
                .signals
                .iter()
                .map(|signal| self.signal(declared.id, signal, &positions, multiplexer))
                .collect(),
            pages: OnceLock::new(),
        }
    }

    fn cycle_ns(&self, owner: Owner<'a>, name: &'a str) -> Option<i64> {
        let ms = match self.attribute(owner, name)? {
            Attribute::Number(number) => number,
            Attribute::Text(_) => self.choice(owner, name)?.trim().parse().ok()?,
        };
        (1e-6..=LONGEST_CYCLE_MS).contains(&ms).then(|| (ms * 1e6).round() as i64)
    }

    fn send_type_of(&self, id: u64, signal: &'a str) -> SendType {
        self.choice(Owner::Signal(id, signal), SIGNAL_SEND_TYPE)
            .map_or(SendType::Unstated, classify_send_type)
    }

    /// A message with no send type is sent when its signals are. The file's default for them promises nothing.
    fn send_type_by_signals(&self, declared: &Declared<'a>) -> SendType {
        let mut stated = Vec::new();
        for signal in &declared.signals {
            if self.attributes.contains_key(&(Owner::Signal(declared.id, signal.name), SIGNAL_SEND_TYPE)) {
                stated.push(self.send_type_of(declared.id, signal.name));
            }
        }
        let on_events = stated.iter().filter(|&&it| it == SendType::Event).count();
        if stated.contains(&SendType::Cyclic) || stated.contains(&SendType::CyclicAndEvent) {
            SendType::Cyclic
        } else if on_events > 0 && on_events == declared.signals.len() {
            SendType::Event
        } else {
            SendType::Unstated
        }
    }

    fn signal(
        &self,
        id: u64,
        signal: &SignalLine<'a>,
        positions: &HashMap<&str, usize>,
        multiplexer: Option<usize>,
    ) -> Signal {
        let key = (id, signal.name);
        let selector = match self.multiplexing.get(&key) {
            Some((name, values)) => {
                positions.get(name).map(|&multiplexer| Selector { multiplexer, values: Arc::clone(values) })
            }
            None => multiplexer
                .zip(signal.selected_by)
                .map(|(multiplexer, value)| Selector { multiplexer, values: Arc::new([value..=value]) }),
        };
        let encoding = match (self.floats.get(&key), signal.is_signed) {
            (Some(true), _) => Encoding::Float,
            (_, true) => Encoding::Signed,
            (_, false) => Encoding::Unsigned,
        };
        Signal {
            name: self.long_name(Owner::Signal(id, signal.name), LONG_SIGNAL_NAME, signal.name),
            short_name: signal.name.into(),
            start_bit: signal.start_bit,
            bits: signal.bits,
            little_endian: signal.little_endian,
            scale: Scale::new(encoding, signal.bits, signal.factor, signal.offset),
            range: signal.range,
            unit: unescaped(signal.unit),
            labels: self.labels.get(&key).cloned(),
            selector,
        }
    }
}

fn quoted_start(source: &str) -> String {
    source.lines().next().unwrap_or_default().trim().chars().take(QUOTED_CHARACTERS).collect()
}

/// A quotation mark within a text has a backslash before it.
fn unescaped(text: &str) -> String {
    text.replace("\\\"", "\"")
}

fn names_j1939(name: &str) -> bool {
    let name = name.to_ascii_uppercase();
    ["J1939", "NMEA", "11783"].iter().any(|family| name.contains(family))
}

fn names_cycle(send_type: &str) -> bool {
    send_type.contains("cycl") || send_type.contains("periodic") || send_type == "ce"
}

/// Each manufacturer has its own names for send types, so they are told by their words.
fn classify_send_type(name: &str) -> SendType {
    let name = name.to_ascii_lowercase().replace(['_', ' ', '-'], "");
    let has = |words: &[&str]| words.iter().any(|word| name.contains(word));
    // Cyclic, and faster while a signal is active.
    if name == "ca" || (names_cycle(&name) && has(&["andifactive", "andactive", "fast", "dual"])) {
        return SendType::CyclicAndEvent;
    }
    if has(&["active", "enabled", "noncyclic", "nonperiodic", "acyclic", "aperiodic"]) {
        return SendType::Event;
    }
    let on_event = has(&["event", "spont", "change", "write", "request", "trigger"]);
    match (names_cycle(&name), on_event || name == "ce") {
        (true, true) => SendType::CyclicAndEvent,
        (false, true) => SendType::Event,
        (true, false) => SendType::Cyclic,
        (false, false) => SendType::Unstated,
    }
}
