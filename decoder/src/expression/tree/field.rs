//! A user's field as a part of an expression.

use std::ops::Range;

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
    /// Its bytes, if they are the same in every frame that is long enough. Otherwise no frame is that long.
    fixed: Range<usize>,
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

impl Extent {
    /// The number in its bytes.
    #[inline(always)]
    fn read(&self, bytes: &[u8]) -> u64 {
        let join = |number: u64, byte: &u8| number << 8 | u64::from(*byte);
        let number = match (bytes, self.endian) {
            (&[byte], _) => byte.into(),
            (&[high, low], Endian::Big) | (&[low, high], Endian::Little) => {
                u16::from_be_bytes([high, low]).into()
            }
            (_, Endian::Big) => bytes.iter().fold(0, join),
            (_, Endian::Little) => bytes.iter().rev().fold(0, join),
        };
        (number & self.mask) >> self.mask.trailing_zeros()
    }
}

impl Field {
    /// A field with these parts.
    pub fn new(condition: Option<Expression>, offset: Expression, extent: Extent, scale: Scale) -> Self {
        let mut fixed = usize::MAX..usize::MAX;
        if let Some(Value::Whole(start)) = offset.constant()
            && let Ok(start) = u16::try_from(start)
        {
            fixed = usize::from(start)..usize::from(start) + extent.size;
        }
        Self { condition, offset, extent, scale, fixed }
    }

    /// Whether it lies within these bytes whatever they hold, if it is there at all.
    #[inline(always)]
    pub fn always_fits(&self, bytes: &[u8]) -> bool {
        self.fixed.end <= bytes.len()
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
        Some(self.extent.read(bytes))
    }

    /// Its bits in the present frame.
    #[inline(always)]
    pub(super) fn raw(&self, values: &impl Values) -> Option<u64> {
        if !self.is_there(values) {
            return None;
        }
        match values.bytes().get(self.fixed.clone()) {
            Some(bytes) => Some(self.extent.read(bytes)),
            None => self.find_bits(values),
        }
    }

    #[inline(never)]
    fn find_bits(&self, values: &impl Values) -> Option<u64> {
        let Place::At(start) = self.find_place(values) else { return None };
        self.bits(start, values)
    }

    /// Its value in the present frame.
    #[inline(always)]
    pub fn value(&self, values: &impl Values) -> Value<'static> {
        match self.raw(values) {
            Some(raw) => self.scale.value(raw),
            None => Value::Unknown,
        }
    }
}
