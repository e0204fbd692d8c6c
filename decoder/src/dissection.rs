//! A frame's fields by name, for showing them without knowing the protocol.

use std::fmt;

use crate::carrier::{Carried, Record};
use crate::{Damage, Payload};

/// A field's value.
#[derive(Clone, Debug, PartialEq)]
pub enum Value<'a> {
    /// A user's field that the frame has, and whose value is not known.
    Unknown,
    /// A plain number.
    Number(u64),
    /// A name for a number.
    Name(&'a str),
    /// Opaque bytes.
    Bytes(&'a [u8]),
    /// A list of numbers.
    List(Vec<u32>),
    /// The scaled value of a DBC's signal or a user's field.
    Signal {
        /// The value, scaled.
        value: f64,
        /// The same, exactly, where scale and offset are whole numbers.
        whole: Option<i128>,
        /// The digits after the point that its step has. A float has none of its own.
        decimals: Option<u8>,
        /// Its unit; may be empty.
        unit: &'a str,
        /// The DBC's name for this raw value.
        label: Option<&'a str>,
    },
}

impl From<u32> for Value<'_> {
    fn from(number: u32) -> Self {
        Self::Number(number.into())
    }
}

/// `{:#}` puts a space before a unit, as in a sentence.
impl fmt::Display for Value<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_spaced =
            formatter.alternate() && matches!(self, Self::Signal { unit, .. } if !unit.is_empty());
        let space = if is_spaced { " " } else { "" };
        match self {
            Self::Unknown => formatter.write_str("?"),
            Self::Number(number) => write!(formatter, "{number}"),
            Self::Name(name) => formatter.write_str(name),
            Self::Bytes(bytes) => bytes.iter().try_for_each(|byte| write!(formatter, "{byte:02x}")),
            Self::List(numbers) => numbers.iter().enumerate().try_for_each(|(index, number)| {
                write!(formatter, "{}{number}", if index == 0 { "" } else { "," })
            }),
            Self::Signal { label: Some(label), .. } => formatter.write_str(label),
            Self::Signal { whole: Some(whole), unit, .. } => write!(formatter, "{whole}{space}{unit}"),
            Self::Signal { value, unit, decimals: Some(decimals), .. } => {
                write!(formatter, "{}{space}{unit}", fixed(*value, *decimals))
            }
            // Scaling leaves binary noise in the last digits, which nobody wants to read.
            Self::Signal { value, unit, .. } => {
                let rounded: f64 = format!("{value:.11e}").parse().unwrap_or(*value);
                write!(formatter, "{rounded}{space}{unit}")
            }
        }
    }
}

/// A number with so many digits after the point.
pub(crate) fn fixed(number: f64, decimals: u8) -> String {
    let text = format!("{number:.*}", usize::from(decimals));
    // Scaling may leave a zero just below zero.
    let is_zero = text.bytes().all(|byte| b"-0.".contains(&byte));
    if is_zero { text.replace('-', "") } else { text }
}

/// What a decoder makes of one frame. A damaged frame has the fields that could be read.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Dissection<'a> {
    /// The sending node.
    pub source: Option<u64>,
    /// The receiving node, where the frame names one.
    pub dest: Option<u32>,
    /// The message's name, where it has one.
    pub name: Option<&'a str>,
    /// The fields, named as in the layout.
    pub fields: Vec<(&'a str, Value<'a>)>,
    /// What is wrong with it.
    pub damage: Option<Damage>,
}

impl<'a> Dissection<'a> {
    /// The value of the field called `name`.
    pub fn field(&self, name: &str) -> Option<&Value<'a>> {
        self.fields.iter().find(|(known, _)| *known == name).map(|(_, value)| value)
    }

    pub(crate) fn push(&mut self, name: &'a str, value: impl Into<Value<'a>>) {
        self.fields.push((name, value.into()));
    }

    /// Adds each field that `read` finds; `type` by its name, if it has one.
    pub(crate) fn push_layout(
        &mut self,
        fields: &[(&'static str, crate::Field)],
        types: Option<&crate::TypeCodes>,
        read: impl Fn(&crate::Field) -> Option<u32>,
    ) {
        for &(name, field) in fields {
            let Some(number) = read(&field) else { continue };
            let type_name = types.filter(|_| name == "type").and_then(|types| types.name_of(number));
            self.push(name, type_name.map_or(number.into(), Value::Name));
        }
    }
}

/// Which kind of [`Value`] a protocol's field has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum FieldKind {
    /// A number.
    Number,
    /// One of these names, or a number that has none.
    Name(Vec<&'static str>),
    /// Bytes.
    Bytes,
    /// A list of numbers.
    List,
}

impl FieldKind {
    pub(crate) fn numbers(names: &[&'static str]) -> Vec<(&'static str, Self)> {
        names.iter().map(|&name| (name, Self::Number)).collect()
    }

    /// The kinds of what [`Dissection::push_layout`] adds.
    pub(crate) fn of_layout(
        fields: &[(&'static str, crate::Field)],
        types: Option<&crate::TypeCodes>,
    ) -> Vec<(&'static str, Self)> {
        let kind = |name| match types {
            Some(types) if name == "type" => Self::Name(types.iter().map(|(name, _)| name).collect()),
            _ => Self::Number,
        };
        fields.iter().map(|&(name, _)| (name, kind(name))).collect()
    }
}

/// Names the fields of one protocol's frames.
pub trait Decoder: Send + Sync {
    /// The frame's fields, or `None` if it is foreign traffic.
    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>>;

    /// One of its frames, below the carrier and without any padding that it knows of.
    fn carried<'a>(&self, payload: &Payload<'a>) -> Option<Carried<'a>> {
        Carried::whole(payload)
    }

    /// The bytes of that frame in which offsets count. They are put into `room` if they do not follow each other.
    fn gather<'a>(&self, frame: Record<'a>, _room: &'a mut Vec<u8>) -> Record<'a> {
        frame
    }

    /// What is wrong with the first thing like a frame in bytes that hold no sound one.
    fn explain_flaw(&self, _bytes: &[u8]) -> Option<Damage> {
        None
    }

    /// Each field that some frame may have. A DBC's signals are not among them.
    fn field_kinds(&self) -> Vec<(&'static str, FieldKind)> {
        Vec::new()
    }
}
