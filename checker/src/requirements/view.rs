//! What one case's expressions see: the present frame, the signals, and its own memories.

use buslint_decoder::expression::{Expression, Real, Remembered, Value, Values};

use super::present::Present;
use crate::bus_file::Variable;

/// The last value of a signal, or a machine's state.
#[derive(Clone, Copy, Debug)]
pub(super) struct Signal {
    pub value: Value<'static>,
    /// The tick of the last frame that carried it, or 0.
    pub tick: u64,
}

impl Signal {
    pub const NEVER_CAME: Self = Self { value: Value::Unknown, tick: 0 };
}

/// A value that outlasts its frame.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kept {
    Truth(bool),
    Whole(i128),
    /// The bits of the number and of its error.
    Real(u64, u64),
    Bytes(Vec<u8>),
}

impl Kept {
    /// `None` if it is unknown.
    pub fn of(value: Value<'_>) -> Option<Self> {
        Some(match value {
            Value::Unknown => return None,
            Value::Truth(truth) => Self::Truth(truth),
            Value::Whole(whole) => Self::Whole(whole),
            Value::Real(real) => Self::Real(real.value.to_bits(), real.error.to_bits()),
            Value::Bytes(bytes) => Self::Bytes(bytes.into()),
        })
    }

    pub fn value(&self) -> Value<'_> {
        match self {
            Self::Truth(truth) => Value::Truth(*truth),
            Self::Whole(whole) => Value::Whole(*whole),
            Self::Real(value, error) => {
                Value::Real(Real { value: f64::from_bits(*value), error: f64::from_bits(*error) })
            }
            Self::Bytes(bytes) => Value::Bytes(bytes),
        }
    }
}

/// The time, as all requirements see it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Clock {
    pub now: i64,
    /// When the capture began, or went on after its last gap.
    pub began: i64,
    pub tolerance: i64,
    /// Counts the frames that are judged, from 1.
    pub tick: u64,
}

#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub variables: &'a [Variable],
    pub signals: &'a [Signal],
    pub present: &'a Present<'a>,
    pub clock: &'a Clock,
    /// For `prev` the last value, and for `seen` the time of the last firing.
    pub memories: &'a [Option<Kept>],
}

impl View<'_> {
    #[inline]
    pub fn is_fresh(&self, expression: &Expression) -> bool {
        expression.is_of_frame
            || expression.signals.iter().any(|&index| self.signals[index].tick == self.clock.tick)
    }

    #[inline(always)]
    pub fn fires(&self, expression: &Expression) -> bool {
        self.is_fresh(expression) && expression.truth(self) == Some(true)
    }

    /// Fills `key` with the values of `expressions`. False unless all are known.
    pub fn read<'e>(
        &self,
        expressions: impl IntoIterator<Item = &'e Expression>,
        key: &mut Vec<Kept>,
    ) -> bool {
        key.clear();
        for expression in expressions {
            let Some(value) = Kept::of(expression.value(self)) else { return false };
            key.push(value);
        }
        true
    }

    /// Lets `memories` take in the present frame, which has been judged.
    #[inline]
    pub fn remember(&self, remembered: &[Remembered], memories: &mut [Option<Kept>]) {
        // Backwards, so that `prev(prev(X))` reads the inner one before that changes.
        for (index, what) in remembered.iter().enumerate().rev() {
            let view = View { memories, ..*self };
            let new = match what {
                Remembered::Value(expression) if view.is_fresh(expression) => {
                    Kept::of(expression.value(&view))
                }
                Remembered::Firing(expression) if view.fires(expression) => {
                    Some(Kept::Whole(self.clock.now.into()))
                }
                _ => None,
            };
            if new.is_some() {
                memories[index] = new;
            }
        }
    }
}

impl Values for View<'_> {
    #[inline(always)]
    fn variable(&self, index: usize) -> Value<'_> {
        match &self.variables[index] {
            Variable::Signal { is_of_frame: true, .. } if self.signals[index].tick != self.clock.tick => {
                Value::Unknown
            }
            Variable::Signal { .. } | Variable::Machine(_) => self.signals[index].value,
            Variable::Message(_) => Value::Truth(self.present.message == Some(index)),
            field => self.present.value(index, field),
        }
    }

    fn element(&self, index: usize, position: i128) -> Value<'_> {
        self.present.element(index, &self.variables[index], position)
    }

    #[inline]
    fn length(&self) -> Option<usize> {
        self.present.frame.length()
    }

    #[inline]
    fn bytes(&self, start: usize, count: usize) -> Option<&[u8]> {
        self.present.frame.bytes(start, count)
    }

    fn previous(&self, memory: usize) -> Value<'_> {
        self.memories.get(memory).and_then(Option::as_ref).map_or(Value::Unknown, Kept::value)
    }

    /// Unknown also where the time stamps cannot tell.
    fn seen(&self, memory: usize, within: i64) -> Option<bool> {
        let Clock { now, began, tolerance, .. } = *self.clock;
        let last = match self.previous(memory) {
            Value::Whole(time) if now - time as i64 <= within - tolerance => return Some(true),
            Value::Whole(time) => time as i64,
            _ => began,
        };
        (now - last > within + tolerance).then_some(false)
    }
}
