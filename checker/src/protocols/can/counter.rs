//! A rolling counter in a message's data.

use std::sync::Arc;

use buslint_decoder::{Field, dbc};

#[derive(Clone, Debug)]
pub(super) enum Bits {
    Field(Field),
    Signal(Arc<dbc::Message>, usize),
}

/// A rolling counter in a message's data.
#[derive(Clone, Debug)]
pub struct Counter {
    pub(super) bits: Bits,
    /// The value that it wraps to.
    pub from: u64,
    /// How many values it goes through.
    pub modulo: u64,
    /// For a learnt counter whose wrap was not seen: the highest value that was.
    pub(super) may_wrap_after: Option<u64>,
    /// For a learnt counter: other steps, from one value to another, that are its habit.
    pub(super) slips: Vec<(u64, u64)>,
    /// Other fields that may be the counter, as traffic has not told them from it. Only one of all must count.
    pub(super) rivals: Vec<Field>,
}

impl Counter {
    pub(super) fn new(bits: Bits, from: u64, modulo: u64) -> Self {
        Self { bits, from, modulo, may_wrap_after: None, slips: Vec::new(), rivals: Vec::new() }
    }

    pub(super) fn field(&self) -> Option<Field> {
        if let Bits::Field(field) = self.bits { Some(field) } else { None }
    }

    /// Its value in a frame's data.
    pub fn read(&self, data: &[u8]) -> Option<u64> {
        match &self.bits {
            Bits::Field(field) => field.read(data).map(u64::from),
            Bits::Signal(message, index) => message.raw_value(*index, data),
        }
    }

    /// Whether a frame's data end before it. One of a multiplexer's pages need not be in every frame.
    pub(super) fn lies_beyond(&self, data: &[u8]) -> bool {
        match &self.bits {
            Bits::Field(field) => data.len() < field.offset() + field.size(),
            Bits::Signal(message, _) => (data.len() as u64) < message.length && self.read(data).is_none(),
        }
    }

    /// Stores a value in a frame's data.
    pub fn write(&self, data: &mut [u8], value: u64) {
        match &self.bits {
            Bits::Field(field) => field.write(data, value as u32),
            Bits::Signal(message, index) => message.signals[*index].write(data, value),
        }
    }

    pub(super) fn follows(&self, before: u64, after: u64) -> bool {
        after == self.next(before)
            || (after <= 1 && self.may_wrap_after.is_some_and(|highest| before >= highest))
            || self.slips.contains(&(before, after))
    }

    /// Whether it goes from `before` to `after` when so many frames between them are lost.
    pub(super) fn skips(&self, before: u64, after: u64, lost: u64) -> bool {
        lost > 0 && after == (0..=lost).fold(before, |value, _| self.next(value))
    }

    /// The fewest frames that lie between one with the count `before` and one with `after`.
    pub(super) fn frames_between(&self, before: u64, after: u64) -> u64 {
        (i128::from(after) - i128::from(before) - 1).rem_euclid(self.modulo.max(1).into()) as u64
    }

    /// The value after `value`.
    pub fn next(&self, value: u64) -> u64 {
        if value.saturating_add(1) >= self.from + self.modulo { self.from } else { value + 1 }
    }
}
