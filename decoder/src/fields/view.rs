//! What expressions see of one frame.

use std::cell::Cell;

use super::names::{General, Name};
use crate::expression::{Value, Values};
use crate::j1939::Identifier;
use crate::{Dissection, Payload, Record};

/// One frame, as the values of variables. It remembers nothing.
pub struct FrameView<'a> {
    names: &'a [Name],
    interface: Option<usize>,
    payload: &'a Payload<'a>,
    /// The bytes that fields lie in.
    pub record: Record<'a>,
    dissection: Option<&'a Dissection<'a>>,
    /// False while its end is being looked for.
    has_end: bool,
    /// Whether an expression has asked for a byte that was not captured, or has not come yet.
    lacks_bytes: Cell<bool>,
}

impl<'a> FrameView<'a> {
    /// `interface` is the value of that name.
    #[inline]
    pub fn new(
        names: &'a [Name],
        interface: Option<usize>,
        payload: &'a Payload<'a>,
        record: Record<'a>,
        dissection: Option<&'a Dissection<'a>>,
    ) -> Self {
        Self { names, interface, payload, record, dissection, has_end: true, lacks_bytes: Cell::new(false) }
    }

    /// The same for bytes that start with a frame of unknown length.
    #[must_use]
    pub fn without_end(self) -> Self {
        Self { has_end: false, ..self }
    }

    pub(crate) fn lacks_bytes(&self) -> bool {
        self.lacks_bytes.get()
    }

    /// CAN's remote and error frames have none.
    #[inline]
    pub fn has_fields(&self) -> bool {
        !matches!(self.payload, Payload::Can(frame) if frame.remote || frame.error)
    }

    /// What can be said of any frame.
    #[inline]
    pub fn general(&self, general: General) -> Option<Value<'a>> {
        Some(match (general, self.payload) {
            (General::Interface, _) => Value::Whole(self.interface? as i128),
            (General::Length, Payload::Can(frame)) if frame.remote => Value::Whole(frame.length.into()),
            (General::Length, _) => Value::Whole(self.length()? as i128),
            (General::Data, _) if self.length()? == self.record.data.len() => Value::Bytes(self.record.data),
            (General::Address(address), _) => Value::Whole(address.of(self.payload)?.into()),
            (General::Fd, Payload::Can(frame)) => Value::Truth(frame.fd),
            (_, Payload::Can(frame)) => {
                general.of_header(frame.id, frame.extended, frame.remote, || Identifier::of(frame.id))
            }
            _ => return None,
        })
    }

    fn dissected(&self, name: &str, labels: &[&str]) -> Option<Value<'a>> {
        Some(match *self.dissection?.field(name)? {
            crate::Value::Number(code) => Value::Whole(i128::from(code) + labels.len() as i128),
            crate::Value::Name(name) => Value::Whole(labels.iter().position(|label| *label == name)? as i128),
            crate::Value::Bytes(bytes) => Value::Bytes(bytes),
            crate::Value::Signal { whole: Some(whole), .. } => Value::Whole(whole),
            crate::Value::Signal { value, .. } => Value::real(value, 2.0 * f64::EPSILON * value.abs()),
            _ => return None,
        })
    }

    fn is_message(&self, name: &str) -> bool {
        self.has_fields() && self.dissection.is_some_and(|dissection| dissection.name == Some(name))
    }

    /// The value of the variable with this index.
    #[inline]
    pub fn value(&self, index: usize) -> Value<'a> {
        let value = match &self.names[index] {
            Name::General(general) => self.general(*general),
            Name::Protocol { name, labels } => self.dissected(name, labels),
            Name::Message(name) => Some(Value::Truth(self.is_message(name))),
            Name::Signal { message, signal } if self.is_message(message) => self.dissected(signal, &[]),
            _ => None,
        };
        value.unwrap_or(Value::Unknown)
    }

    /// A byte of the record. A negative position counts from the end.
    #[inline]
    pub fn byte(&self, position: i128) -> Option<u8> {
        let place = if position < 0 { position + self.length()? as i128 } else { position };
        let byte = self.record.data.get(usize::try_from(place).ok()?);
        if byte.is_none() {
            self.note_missing_bytes();
        }
        byte.copied()
    }

    /// A negative position counts from the end.
    pub fn element_of<T: Copy>(list: &[T], position: i128) -> Option<T> {
        let place = if position < 0 { position + list.len() as i128 } else { position };
        list.get(usize::try_from(place).ok()?).copied()
    }
}

impl Values for FrameView<'_> {
    #[inline]
    fn variable(&self, index: usize) -> Value<'_> {
        self.value(index)
    }

    fn element(&self, index: usize, position: i128) -> Option<u32> {
        match (&self.names[index], self.value(index)) {
            (Name::General(General::Data), _) => Some(self.byte(position)?.into()),
            (_, Value::Bytes(bytes)) => Some(Self::element_of(bytes, position)?.into()),
            (Name::Protocol { name, .. }, _) => match self.dissection?.field(name)? {
                crate::Value::List(numbers) => Self::element_of(numbers, position),
                _ => None,
            },
            _ => None,
        }
    }

    #[inline]
    fn length(&self) -> Option<usize> {
        self.has_end.then(|| self.record.wire_len())
    }

    #[inline]
    fn bytes(&self) -> &[u8] {
        self.record.data
    }

    #[inline]
    fn note_missing_bytes(&self) {
        self.lacks_bytes.set(true);
    }
}
