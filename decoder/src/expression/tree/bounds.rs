//! A comparison with constants, which most conditions are made of, as it is prepared on loading.

use std::cmp::Ordering;
use std::sync::Arc;

use super::{Comparison, Expression, Field, Kind, Node, Values};
use crate::expression::value::{Real, Value};

/// The values between two constants, or on one side of one.
#[derive(Debug)]
pub(in crate::expression) struct Bounds {
    operand: Operand,
    low: Option<Limit>,
    high: Option<Limit>,
    slack: f64,
    /// The whole numbers within them, if no rounding has a part in that.
    wholes: Option<Wholes>,
    /// True for `!=`.
    is_negated: bool,
    /// False for `==` and `!=`, which leave no room to speak of.
    pub has_room: bool,
}

#[derive(Debug)]
enum Operand {
    Signal(usize),
    /// A field whose value is just its bits.
    Bits(Arc<Field>),
    Other(Expression),
}

#[derive(Clone, Copy, Debug)]
struct Limit {
    value: Value<'static>,
    real: Real,
    is_included: bool,
}

#[derive(Clone, Copy, Debug)]
struct Wholes {
    least: i128,
    most: i128,
}

impl Limit {
    /// `None` unless the expression is a constant number.
    fn new(expression: &Expression, is_included: bool) -> Option<Self> {
        let value = expression.constant()?;
        Some(Self { value, real: value.as_real()?, is_included })
    }

    /// The nearest whole number that it admits, if it is one itself. `inwards` is 1 or -1.
    fn whole(&self, inwards: i128) -> Option<i128> {
        let Value::Whole(whole) = self.value else { return None };
        if self.is_included { Some(whole) } else { whole.checked_add(inwards) }
    }
}

impl Bounds {
    /// `None` if the node is no such comparison.
    pub fn of(node: &Node) -> Option<Self> {
        match node {
            Node::Compare(comparison, sides) => {
                let [left, right] = &**sides;
                Self::of_comparison(left, *comparison, right)
                    .or_else(|| Self::of_comparison(right, comparison.mirrored(), left))
            }
            Node::InRange(parts) => {
                let [operand, low, high] = &**parts;
                Some(Self::new(operand, Some(Limit::new(low, true)?), Some(Limit::new(high, true)?), 0.0))
            }
            _ => None,
        }
    }

    fn of_comparison(operand: &Expression, comparison: Comparison, constant: &Expression) -> Option<Self> {
        if !matches!(operand.kind, Kind::Whole | Kind::Real | Kind::Label) {
            return None;
        }
        let is_included = !matches!(comparison, Comparison::Less | Comparison::Greater);
        let limit = Some(Limit::new(constant, is_included)?);
        Some(match comparison {
            Comparison::Less | Comparison::AtMost => Self::new(operand, None, limit, 0.0),
            Comparison::Greater | Comparison::AtLeast => Self::new(operand, limit, None, 0.0),
            Comparison::Equal | Comparison::Unequal => Self {
                is_negated: comparison == Comparison::Unequal,
                has_room: false,
                ..Self::new(operand, limit, limit, operand.slack(constant))
            },
        })
    }

    fn new(operand: &Expression, low: Option<Limit>, high: Option<Limit>, slack: f64) -> Self {
        let operand = match &operand.node {
            Node::Variable(index) if !operand.is_of_frame => Operand::Signal(*index),
            Node::Field(field) if field.scale.is_plain => Operand::Bits(field.clone()),
            _ => Operand::Other(operand.clone()),
        };
        let least = low.map_or(Some(i128::MIN), |low| low.whole(1));
        let most = high.map_or(Some(i128::MAX), |high| high.whole(-1));
        let wholes = match (least, most) {
            (Some(least), Some(most)) if slack < 1.0 => Some(Wholes { least, most }),
            _ => None,
        };
        Self { operand, low, high, slack, wholes, is_negated: false, has_room: true }
    }

    /// `None` if the operand is unknown.
    pub fn truth(&self, values: &impl Values) -> Option<bool> {
        match &self.operand {
            Operand::Signal(index) => self.admits(values.signal(*index)),
            Operand::Bits(field) => self.admits(Value::Whole(field.raw(values)?.into())),
            Operand::Other(operand) => self.admits(operand.value(values)),
        }
    }

    /// The same, and how far the operand is from the nearer limit.
    #[inline(always)]
    pub fn truth_and_room(&self, values: &impl Values) -> Option<(bool, f64)> {
        match &self.operand {
            Operand::Signal(index) => self.measure(values.signal(*index)),
            Operand::Bits(field) => self.measure(Value::Whole(field.raw(values)?.into())),
            Operand::Other(operand) => self.measure(operand.value(values)),
        }
    }

    #[inline(always)]
    fn admits(&self, value: Value<'_>) -> Option<bool> {
        let is_within = match (value, &self.wholes) {
            (Value::Whole(whole), Some(wholes)) => wholes.least <= whole && whole <= wholes.most,
            _ => self.measure(value)?.0,
        };
        Some(is_within != self.is_negated)
    }

    #[inline(always)]
    fn measure(&self, value: Value<'_>) -> Option<(bool, f64)> {
        match value {
            Value::Real(real) => self.measure_by(real, |limit| Some(real.compare(limit.real, self.slack))),
            _ => self.measure_by(value.as_real()?, |limit| value.compare(limit.value, self.slack)),
        }
    }

    /// `compare` says where the number lies from a limit.
    #[inline(always)]
    fn measure_by(&self, number: Real, compare: impl Fn(&Limit) -> Option<Ordering>) -> Option<(bool, f64)> {
        let mut is_within = true;
        let mut least_room = f64::INFINITY;
        for (limit, inside) in [(&self.low, Ordering::Greater), (&self.high, Ordering::Less)] {
            let Some(limit) = limit else { continue };
            let distance = (number.value - limit.real.value).abs();
            let (is_kept, room) = match compare(limit)? {
                Ordering::Equal => (limit.is_included, 0.0),
                side if side == inside => (true, distance),
                _ => (false, 0.0 - distance),
            };
            is_within &= is_kept;
            if room < least_room {
                least_room = room;
            }
        }
        Some((is_within, least_room))
    }
}
