//! What one case's expressions see: the present frame, the signals, and its own memories.

use std::cell::Cell;
use std::cmp::Ordering;

use buslint_decoder::expression::{Expression, Real, Remembered, Value, Values};
use buslint_decoder::fields::Name;

use super::present::Present;
use crate::bus_file::Trigger;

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
    #[inline(always)]
    pub fn of(value: Value<'_>) -> Option<Self> {
        Some(match value {
            Value::Unknown => return None,
            Value::Truth(truth) => Self::Truth(truth),
            Value::Whole(whole) => Self::Whole(whole),
            Value::Real(real) => Self::Real(real.value.to_bits(), real.error.to_bits()),
            Value::Bytes(bytes) => Self::Bytes(bytes.into()),
        })
    }

    /// Whether the two are equal, or no further apart than the `slack`.
    #[inline(always)]
    pub fn is_near(&self, other: &Self, slack: impl FnOnce() -> f64) -> bool {
        match (self, other) {
            (Self::Whole(one), Self::Whole(other)) if one == other => true,
            _ => self.value().compare(other.value(), slack()) == Some(Ordering::Equal),
        }
    }

    #[inline]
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

/// The bits of a requirement's triggers that fire on all frames of a route, and of those that fire on none.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Decided {
    pub always: u64,
    pub never: u64,
}

#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub decided: Decided,
    /// A machine's state changes while a frame is being judged.
    pub signals: &'a [Cell<Signal>],
    pub present: &'a Present<'a>,
    pub clock: &'a Clock,
    /// For `prev` the last value, and for `seen` the time of the last firing.
    pub memories: &'a [Option<Kept>],
}

impl View<'_> {
    #[inline(always)]
    pub fn is_fresh(&self, expression: &Expression) -> bool {
        expression.is_of_frame
            || expression.signals.iter().any(|&index| self.signals[index].get().tick == self.clock.tick)
    }

    #[inline(always)]
    pub fn fires(&self, trigger: &Trigger) -> bool {
        if self.decided.always & trigger.bit != 0 {
            return true;
        }
        self.decided.never & trigger.bit == 0 && self.is_fresh_and_true(&trigger.expression)
    }

    #[inline(always)]
    pub fn is_fresh_and_true(&self, expression: &Expression) -> bool {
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
                Remembered::Firing(expression) if view.is_fresh_and_true(expression) => {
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
    #[inline(never)]
    fn variable(&self, index: usize) -> Value<'_> {
        match &self.present.source.names[index] {
            Name::General(general) => self.present.general(*general).unwrap_or(Value::Unknown),
            Name::Message(_) => Value::Truth(self.present.message == Some(index)),
            Name::Signal { .. } if self.signals[index].get().tick == self.clock.tick => {
                self.signals[index].get().value
            }
            Name::Signal { .. } => Value::Unknown,
            _ => self.present.frame.value(index),
        }
    }

    #[inline(always)]
    fn signal(&self, index: usize) -> Value<'_> {
        self.signals[index].get().value
    }

    #[inline]
    fn element(&self, index: usize, position: i128) -> Option<u32> {
        self.present.element(index, position)
    }

    #[inline]
    fn length(&self) -> Option<usize> {
        self.present.frame.length()
    }

    #[inline]
    fn bytes(&self) -> &[u8] {
        self.present.frame.bytes()
    }

    #[inline]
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
