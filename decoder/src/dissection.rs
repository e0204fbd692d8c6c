//! A frame's fields by name, for showing them without knowing the protocol.

use std::fmt;

use crate::carrier::{Carried, Record};
use crate::digits::{write_fixed, write_hex, write_rounded, write_whole};
use crate::{Damage, Payload};

/// Few frames have more, so their list is allocated once.
const USUAL_FIELDS: usize = 10;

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

impl Value<'_> {
    /// Appends it as text.
    pub fn write(&self, text: &mut Vec<u8>) {
        self.write_with("", text);
    }

    /// The same with `space` before a unit.
    #[inline]
    fn write_with(&self, space: &str, text: &mut Vec<u8>) {
        match *self {
            Self::Unknown => text.push(b'?'),
            Self::Number(number) => write_whole(text, number),
            Self::Name(name) | Self::Signal { label: Some(name), .. } => {
                text.extend_from_slice(name.as_bytes())
            }
            Self::Bytes(bytes) => write_hex(text, bytes),
            Self::List(ref numbers) => {
                for (index, &number) in numbers.iter().enumerate() {
                    if index > 0 {
                        text.push(b',');
                    }
                    write_whole(text, number);
                }
            }
            Self::Signal { value, whole, decimals, unit, label: None } => {
                match (whole, decimals) {
                    (Some(whole), _) => write_whole(text, whole),
                    (None, Some(decimals)) => write_fixed(text, value, decimals),
                    (None, None) => write_rounded(text, value),
                }
                if !unit.is_empty() {
                    text.extend_from_slice(space.as_bytes());
                    text.extend_from_slice(unit.as_bytes());
                }
            }
        }
    }
}

/// `{:#}` puts a space before a unit, as in a sentence.
impl fmt::Display for Value<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = Vec::new();
        self.write_with(if formatter.alternate() { " " } else { "" }, &mut text);
        formatter.write_str(&String::from_utf8_lossy(&text))
    }
}

/// A number with so many digits after the point.
pub(crate) fn fixed(number: f64, decimals: u8) -> String {
    let mut text = Vec::new();
    write_fixed(&mut text, number, decimals);
    String::from_utf8_lossy(&text).into()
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
        if self.fields.is_empty() {
            self.fields.reserve(USUAL_FIELDS);
        }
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
            let type_name = match types {
                Some(types) if name == "type" => types.name_of(number),
                _ => None,
            };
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
