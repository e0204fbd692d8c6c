//! A user's field as a part of an expression.

use super::{Expression, Values};
use crate::Endian;
use crate::expression::scale::Scale;
use crate::expression::value::Value;

/// The bytes and bits of a user's field.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    /// 1 to 8 bytes.
    pub size: usize,
    /// Their order.
    pub endian: Endian,
    /// Not 0.
    pub mask: u64,
}

/// A number in the present frame's bytes.
#[derive(Debug)]
pub struct Field {
    /// It is there only if this is true.
    pub condition: Option<Expression>,
    /// A negative one counts from the end.
    pub offset: Expression,
    /// Its bytes and bits.
    pub extent: Extent,
    /// What those stand for.
    pub scale: Scale,
    /// Set if it is at the same place in every frame.
    word: Option<Word>,
    /// The same if it also has no condition, and its value is just its bits.
    pub(super) plain_word: Option<Word>,
    /// A frame of this length holds it, whatever else is in that.
    pub(crate) sure_length: usize,
}

/// Some bits, as a part of eight bytes that are read as one number.
#[derive(Clone, Copy, Debug)]
pub(super) struct Word {
    start: u16,
    endian: Endian,
    shift: u32,
    mask: u64,
}

/// Where a field is in some frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// Its `if` is not true, or its offset is unknown.
    Absent,
    /// It does not lie within the frame.
    Outside,
    /// It starts at this byte, which the snap length may have cut off.
    At(usize),
}

impl Word {
    /// The eight bytes end with the field's last, unless that comes too early.
    fn new(field_start: u16, extent: Extent) -> Self {
        let start = field_start.saturating_sub(8 - extent.size as u16);
        let before = u32::from(field_start - start);
        let lower_bytes =
            if extent.endian == Endian::Little { before } else { 8 - before - extent.size as u32 };
        let unused_bits = extent.mask.trailing_zeros();
        Self {
            start,
            endian: extent.endian,
            shift: 8 * lower_bytes + unused_bits,
            mask: extent.mask >> unused_bits,
        }
    }

    /// `None` if one of the eight bytes is not there.
    #[inline(always)]
    pub fn read(&self, bytes: &[u8]) -> Option<u64> {
        let start = usize::from(self.start);
        let eight = bytes.get(start..start + 8)?.try_into().ok()?;
        let number = match self.endian {
            Endian::Big => u64::from_be_bytes(eight),
            Endian::Little => u64::from_le_bytes(eight),
        };
        Some(number >> self.shift & self.mask)
    }
}

impl Field {
    /// A field with these parts.
    pub fn new(condition: Option<Expression>, offset: Expression, extent: Extent, scale: Scale) -> Self {
        let start = match offset.constant() {
            Some(Value::Whole(start)) => u16::try_from(start).ok(),
            _ => None,
        };
        let word = start.map(|start| Word::new(start, extent));
        let plain_word = if condition.is_none() && scale.is_plain { word } else { None };
        let sure_length = start.map_or(usize::MAX, |start| usize::from(start) + extent.size);
        Self { condition, offset, extent, scale, word, plain_word, sure_length }
    }

    #[inline(always)]
    fn is_there(&self, values: &impl Values) -> bool {
        self.condition.as_ref().is_none_or(|condition| condition.truth(values) == Some(true))
    }

    /// Where it is in the present frame.
    #[inline]
    pub fn place(&self, values: &impl Values) -> Place {
        if self.is_there(values) { self.find_place(values) } else { Place::Absent }
    }

    #[inline]
    fn find_place(&self, values: &impl Values) -> Place {
        let Value::Whole(offset) = self.offset.value(values) else { return Place::Absent };
        let Some(length) = values.length() else {
            return usize::try_from(offset).map_or(Place::Outside, Place::At);
        };
        match usize::try_from(if offset < 0 { offset + length as i128 } else { offset }) {
            Ok(start) if start.saturating_add(self.extent.size) <= length => Place::At(start),
            _ => Place::Outside,
        }
    }

    /// Its bits, if they start at this byte and were captured.
    #[inline(always)]
    pub fn bits(&self, start: usize, values: &impl Values) -> Option<u64> {
        let Some(bytes) = values.bytes().get(start..start.saturating_add(self.extent.size)) else {
            values.note_missing_bytes();
            return None;
        };
        let join = |number: u64, byte: &u8| number << 8 | u64::from(*byte);
        let number = match (bytes, self.extent.endian) {
            (&[byte], _) => byte.into(),
            (_, Endian::Big) => bytes.iter().fold(0, join),
            (_, Endian::Little) => bytes.iter().rev().fold(0, join),
        };
        Some((number & self.extent.mask) >> self.extent.mask.trailing_zeros())
    }

    /// Its value in the present frame.
    #[inline(always)]
    pub fn value(&self, values: &impl Values) -> Value<'static> {
        match self.plain_word.and_then(|word| word.read(values.bytes())) {
            Some(raw) => Value::Whole(raw.into()),
            None => self.find_value(values),
        }
    }

    #[inline(never)]
    fn find_value(&self, values: &impl Values) -> Value<'static> {
        if !self.is_there(values) {
            return Value::Unknown;
        }
        let raw = self.word.and_then(|word| word.read(values.bytes())).or_else(|| self.find_bits(values));
        raw.map_or(Value::Unknown, |raw| self.scale.value(raw))
    }

    #[inline(never)]
    fn find_bits(&self, values: &impl Values) -> Option<u64> {
        let Place::At(start) = self.find_place(values) else { return None };
        self.bits(start, values)
    }
}
