//! Expressions as the tables that `expression.lua` works out.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::sync::Arc;

use buslint_decoder::Endian;
use buslint_decoder::dbc::{Message, Signal};
use buslint_decoder::expression::{Arithmetic, Comparison, Encoding, Expression, Field, Node, Scale, Value};
use buslint_decoder::fields::{General, Name};

use crate::description::Description;
use crate::layout::Layout;
use crate::literal::{bytes, float, is_small, list, string};

/// As far as the decoder follows multiplexers that select each other.
pub(crate) const MAX_MULTIPLEXERS: usize = 16;

pub(super) struct Expressions<'a> {
    bus: &'a Description,
    /// The names in what has been written whose values come from Wireshark's own dissectors.
    pub carrier_names: BTreeSet<&'static str>,
}

impl<'a> Expressions<'a> {
    pub fn new(bus: &'a Description) -> Self {
        Self { bus, carrier_names: BTreeSet::new() }
    }

    pub fn write(&mut self, expression: &Expression) -> String {
        match &expression.node {
            Node::Constant(value) => constant(*value),
            Node::Variable(index) => self.variable(*index),
            Node::Element(index, position) => match &self.bus.fields.names[*index] {
                Name::General(General::Data) => operation("byte", [self.write(position)]),
                Name::Protocol { name, .. } => operation("element", [string(name), self.write(position)]),
                _ => constant(Value::Unknown),
            },
            Node::Field(field) => {
                match self.bus.fields.list.iter().position(|it| Arc::ptr_eq(&it.field, field)) {
                    Some(index) => operation("field", [(index + 1).to_string()]),
                    None => constant(Value::Unknown),
                }
            }
            Node::Previous(_) | Node::Seen { .. } => constant(Value::Unknown),
            Node::Not(operand) => operation("not", [self.write(operand)]),
            Node::All(operands) => operation("and", self.each(operands)),
            Node::Any(operands) => operation("or", self.each(operands)),
            Node::Compare(comparison, sides) => {
                let mut operands = self.each(&**sides);
                let slack = sides[0].slack(&sides[1]);
                if slack > 0.0 && matches!(comparison, Comparison::Equal | Comparison::Unequal) {
                    operands.push(format!("slack = {}", float(slack)));
                }
                operation(comparison_sign(*comparison), operands)
            }
            Node::InRange(parts) => operation("between", self.each(&**parts)),
            Node::InList(member, entries) => {
                let mut operands = vec![self.write(member)];
                operands.extend(self.each(entries));
                if entries.iter().any(|entry| member.slack(entry) > 0.0) {
                    operands
                        .push(format!("slacks = {}", list(entries.iter().map(|it| float(member.slack(it))))));
                }
                operation("among", operands)
            }
            Node::Arithmetic(first, rest) => {
                let mut operands = vec![self.write(first)];
                for (operator, operand) in rest {
                    operands.extend([string(arithmetic_sign(*operator)), self.write(operand)]);
                }
                operation("calculate", operands)
            }
            Node::Abs(operand) => operation("abs", [self.write(operand)]),
            Node::Extreme(Ordering::Less, operands) => operation("min", self.each(operands)),
            Node::Extreme(_, operands) => operation("max", self.each(operands)),
        }
    }

    fn each(&mut self, expressions: &[Expression]) -> Vec<String> {
        expressions.iter().map(|expression| self.write(expression)).collect()
    }

    /// The entries that say where a field is, and what its bits stand for.
    pub fn field(&mut self, field: &Field) -> Vec<String> {
        let mut entries = vec![format!("offset = {}", self.write(&field.offset))];
        entries.extend(bits(
            field.extent.size,
            field.extent.endian == Endian::Little,
            field.extent.mask.into(),
        ));
        entries.extend(scale(&field.scale));
        entries
    }

    fn variable(&mut self, index: usize) -> String {
        match &self.bus.fields.names[index] {
            Name::General(general) => self.general(*general),
            Name::Protocol { name, labels } if labels.is_empty() => operation("own", [string(name)]),
            Name::Protocol { name, labels } => {
                let labels = list(labels.iter().map(|label| string(label)));
                operation("own", [string(name), format!("labels = {labels}")])
            }
            Name::Message(name) => self.is_message(name),
            Name::Signal { message, signal } => {
                self.signal(message, signal).unwrap_or(constant(Value::Unknown))
            }
            Name::Unknown => constant(Value::Unknown),
        }
    }

    fn general(&mut self, general: General) -> String {
        match General::ALL.into_iter().find(|(_, own, _)| *own == general) {
            Some((_, General::Layer | General::Message, _)) | None => constant(Value::Unknown),
            Some((name, General::Length | General::Data, _)) => operation(name, []),
            Some((name, ..)) => {
                self.carrier_names.insert(name);
                operation(name, [])
            }
        }
    }

    fn is_message(&mut self, name: &str) -> String {
        let Layout::Can(bus) = &self.bus.layout else { return false.to_string() };
        let frames = bus.frames_of(name);
        let mut choices = Vec::new();
        let id = self.general(General::Id);
        let extended = self.general(General::Extended);
        let pgn = self.general(General::Pgn);
        let equals = |name: &str, value: &dyn ToString| operation("==", [name.into(), value.to_string()]);
        for (own, is_extended) in frames.ids {
            choices.push(operation("and", [equals(&id, &own), equals(&extended, &is_extended)]));
        }
        for (group, others) in frames.groups {
            let mut conditions = vec![extended.clone(), equals(&pgn, &group)];
            conditions.extend(others.iter().map(|other| operation("not", [equals(&id, other)])));
            choices.push(operation("and", conditions));
        }
        operation("or", choices)
    }

    /// A DBC's signal is a field that only its message has, and only if its multiplexers select it.
    fn signal(&mut self, message: &str, name: &str) -> Option<String> {
        let Layout::Can(bus) = &self.bus.layout else { return None };
        let message = bus.message(message)?;
        let signal = message.signals.iter().find(|signal| signal.name() == name)?;
        let mut conditions = vec![self.is_message(&message.name)];
        conditions.extend(selections(message, signal, |_, bits| operation("field", [bits]))?);
        let mut entries = raw_signal(signal)?;
        entries.extend(scale(signal.scale()));
        entries.push(format!("condition = {}", operation("and", conditions)));
        Some(operation("field", [list(entries)]))
    }
}

/// What each multiplexer above a signal must hold. `None` if the signal is never there.
///
/// `read` writes the expression for a multiplexer's raw value, given its index and the field that has its bits.
pub(crate) fn selections<'a>(
    message: &'a Message,
    mut signal: &'a Signal,
    mut read: impl FnMut(usize, String) -> String,
) -> Option<Vec<String>> {
    let mut conditions = Vec::new();
    while let Some((multiplexer, ranges)) = signal.selector() {
        if conditions.len() >= MAX_MULTIPLEXERS {
            return None;
        }
        signal = message.signals.get(multiplexer)?;
        let raw = read(multiplexer, list(raw_signal(signal)?));
        let is_within = |range: &std::ops::RangeInclusive<u64>| {
            operation("between", [raw.clone(), whole((*range.start()).into()), whole((*range.end()).into())])
        };
        conditions.push(operation("or", ranges.iter().map(is_within)));
    }
    Some(conditions)
}

/// The entries of a field that has a signal's bits. `None` if those are no number.
pub(crate) fn raw_signal(signal: &Signal) -> Option<Vec<String>> {
    if !(1..=64).contains(&signal.bits()) {
        return None;
    }
    let (bytes, shift) = signal.span();
    let mut entries = vec![format!("offset = {}", whole(*bytes.start() as i128))];
    entries.extend(bits(bytes.count(), signal.is_little_endian(), ((1 << signal.bits()) - 1) << shift));
    Some(entries)
}

fn bits(size: usize, is_little_endian: bool, mask: i128) -> Vec<String> {
    let mut entries = vec![format!("size = {size}")];
    if is_little_endian {
        entries.push("little = true".into());
    }
    if mask != (1 << (8 * size)) - 1 {
        entries.push(format!("mask = {}, shift = {}", whole(mask), mask.trailing_zeros()));
    }
    entries
}

pub(crate) fn scale(scale: &Scale) -> Vec<String> {
    let mut entries = Vec::new();
    match scale.encoding() {
        Encoding::Unsigned => {}
        Encoding::Signed => entries.push(format!("sign_bit = {}", whole(1 << (scale.bits() - 1)))),
        Encoding::Float => entries.push(format!("float = {}", if scale.bits() == 32 { 32 } else { 64 })),
    }
    if !scale.is_whole() {
        entries.push("real = true".into());
    }
    for (key, number, default) in [("scale", scale.factor(), 1.0), ("add", scale.offset(), 0.0)] {
        if number != default {
            entries.push(format!(
                "{key} = {}",
                if scale.is_whole() { whole(number as i128) } else { float(number) }
            ));
        }
    }
    entries
}

pub(crate) fn constant(value: Value<'_>) -> String {
    match value {
        Value::Unknown => operation("unknown", []),
        Value::Truth(truth) => truth.to_string(),
        Value::Whole(number) => whole(number),
        Value::Real(real) => operation("real", [float(real.value), float(real.error)]),
        Value::Bytes(data) => bytes(data),
    }
}

pub(crate) fn whole(number: i128) -> String {
    if is_small(number) { number.to_string() } else { operation("whole", [format!("\"{number}\"")]) }
}

pub(crate) fn operation(name: &str, operands: impl IntoIterator<Item = String>) -> String {
    list([string(name)].into_iter().chain(operands))
}

fn comparison_sign(comparison: Comparison) -> &'static str {
    match comparison {
        Comparison::Equal => "==",
        Comparison::Unequal => "!=",
        Comparison::Less => "<",
        Comparison::AtMost => "<=",
        Comparison::Greater => ">",
        Comparison::AtLeast => ">=",
    }
}

fn arithmetic_sign(operator: Arithmetic) -> &'static str {
    match operator {
        Arithmetic::Add => "+",
        Arithmetic::Subtract => "-",
        Arithmetic::Multiply => "*",
        Arithmetic::Divide => "/",
        Arithmetic::Remainder => "%",
        Arithmetic::And => "&",
        Arithmetic::Or => "|",
        Arithmetic::Xor => "^",
        Arithmetic::ShiftLeft => "<<",
        Arithmetic::ShiftRight => ">>",
    }
}
