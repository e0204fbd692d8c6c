//! A user's field as a part of an expression.

use super::{Expression, Node, Values};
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
    /// Its first byte, if that is the same in every frame that is long enough.
    fixed_start: Option<usize>,
    /// The same, if it is a plain number that every such frame has.
    plain_start: Option<usize>,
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

impl Field {
    /// A field with these parts.
    pub fn new(condition: Option<Expression>, offset: Expression, extent: Extent, scale: Scale) -> Self {
        let fixed_start = match offset.node {
            Node::Constant(Value::Whole(start)) => u32::try_from(start).ok().map(|start| start as usize),
            _ => None,
        };
        let plain_start = fixed_start.filter(|_| condition.is_none() && scale.is_plain);
        Self { condition, offset, extent, scale, fixed_start, plain_start }
    }

    /// Its value, where that takes no evaluation and no scaling.
    #[inline(always)]
    pub(super) fn plain_value(&self, values: &impl Values) -> Option<u64> {
        let start = self.plain_start?;
        if start + self.extent.size > values.length()? {
            return None;
        }
        self.bits(start, values)
    }

    /// Where it is in the present frame.
    #[inline(always)]
    pub fn place(&self, values: &impl Values) -> Place {
        if self.condition.as_ref().is_some_and(|condition| condition.truth(values) != Some(true)) {
            return Place::Absent;
        }
        match (self.fixed_start, values.length()) {
            (Some(start), Some(length)) if start + self.extent.size <= length => Place::At(start),
            _ => self.find_place(values),
        }
    }

    #[inline(never)]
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
        let bytes = values.bytes(start, self.extent.size)?;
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
        let Place::At(start) = self.place(values) else { return Value::Unknown };
        self.bits(start, values).map_or(Value::Unknown, |bits| self.scale.value(bits))
    }
}
