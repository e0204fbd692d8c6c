//! A comparison with constants, which most conditions are made of, as it is prepared on loading.

use super::field::Word;
use super::{Comparison, Expression, Kind, Node, Values};
use crate::expression::value::{Real, Value};

/// Up to here, the rounding errors of two whole numbers are far less than 1, so they compare alike as real ones.
const MAX_PLAIN_WHOLE: u128 = 1 << 48;

/// The values between two constants, or on one side of one.
#[derive(Debug)]
pub(in crate::expression) struct Bounds {
    operand: Expression,
    source: Source,
    low: Limit,
    high: Limit,
    slack: f64,
    /// The whole numbers within them, if no rounding has a part in that.
    wholes: Option<Wholes>,
    /// True for `!=`.
    is_negated: bool,
    /// False for `==` and `!=`, which leave no room to speak of.
    pub has_room: bool,
}

/// Where the operand can be read with no evaluation.
#[derive(Debug)]
enum Source {
    Signal(usize),
    Field(Word, Wholes),
    None,
}

#[derive(Clone, Copy, Debug)]
struct Limit {
    real: Real,
    whole: Option<i128>,
    is_included: bool,
}

#[derive(Clone, Copy, Debug)]
struct Wholes {
    least: i128,
    most: i128,
}

impl Wholes {
    fn between(low: Limit, high: Limit) -> Option<Self> {
        Some(Self {
            least: low.whole?.checked_add((!low.is_included).into())?,
            most: high.whole?.checked_sub((!high.is_included).into())?,
        })
    }

    #[inline(always)]
    fn contains(&self, whole: i128) -> bool {
        self.least <= whole && whole <= self.most
    }
}

impl Limit {
    const LOWEST: Self = Self::open(f64::NEG_INFINITY, i128::MIN);
    const HIGHEST: Self = Self::open(f64::INFINITY, i128::MAX);

    const fn open(value: f64, whole: i128) -> Self {
        Self { real: Real { value, error: 0.0 }, whole: Some(whole), is_included: true }
    }

    /// `None` unless the expression is a constant number.
    fn new(expression: &Expression, is_included: bool) -> Option<Self> {
        let value = expression.constant()?;
        let whole = if let Value::Whole(whole) = value { Some(whole) } else { None };
        Some(Self { real: value.as_real()?, whole, is_included })
    }

    fn is_huge_whole(&self) -> bool {
        self.real.value.is_finite() && self.whole.is_some_and(|whole| whole.unsigned_abs() > MAX_PLAIN_WHOLE)
    }

    /// Whether it admits a number that lies so far on its inner side.
    #[inline(always)]
    fn admits(&self, room: f64) -> bool {
        room > 0.0 || (self.is_included && room == 0.0)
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
                Self::new(operand, Limit::new(low, true)?, Limit::new(high, true)?, 0.0)
            }
            _ => None,
        }
    }

    fn of_comparison(operand: &Expression, comparison: Comparison, constant: &Expression) -> Option<Self> {
        if !matches!(operand.kind, Kind::Whole | Kind::Real | Kind::Label) {
            return None;
        }
        let limit = Limit::new(constant, !matches!(comparison, Comparison::Less | Comparison::Greater))?;
        match comparison {
            Comparison::Less | Comparison::AtMost => Self::new(operand, Limit::LOWEST, limit, 0.0),
            Comparison::Greater | Comparison::AtLeast => Self::new(operand, limit, Limit::HIGHEST, 0.0),
            Comparison::Equal | Comparison::Unequal => Some(Self {
                is_negated: comparison == Comparison::Unequal,
                has_room: false,
                ..Self::new(operand, limit, limit, operand.slack(constant))?
            }),
        }
    }

    fn new(operand: &Expression, low: Limit, high: Limit, slack: f64) -> Option<Self> {
        let wholes = if slack < 1.0 { Wholes::between(low, high) } else { None };
        if wholes.is_none() && (low.is_huge_whole() || high.is_huge_whole()) {
            return None;
        }
        let source = match (&operand.node, wholes) {
            (Node::Variable(index), _) if !operand.is_of_frame => Source::Signal(*index),
            (Node::Field(field), Some(wholes)) if let Some(word) = field.plain_word => {
                Source::Field(word, wholes)
            }
            _ => Source::None,
        };
        Some(Self {
            operand: operand.clone(),
            source,
            low,
            high,
            slack,
            wholes,
            is_negated: false,
            has_room: true,
        })
    }

    /// `None` if the operand is unknown.
    #[inline(always)]
    pub fn truth(&self, values: &impl Values) -> Option<bool> {
        let is_within = match &self.source {
            Source::Field(word, wholes) if let Some(raw) = word.read(values.bytes()) => {
                wholes.contains(raw.into())
            }
            Source::Signal(index) => self.has_signal_within(*index, values)?,
            _ => self.has_operand_within(values)?,
        };
        Some(is_within != self.is_negated)
    }

    #[inline(never)]
    fn has_signal_within(&self, index: usize, values: &impl Values) -> Option<bool> {
        Some(self.measure(values.signal(index))?.0)
    }

    #[inline(never)]
    fn has_operand_within(&self, values: &impl Values) -> Option<bool> {
        Some(self.measure(self.operand.value(values))?.0)
    }

    /// The same if it `has_room`, and how far the operand is from the nearer limit.
    #[inline(always)]
    pub fn truth_and_room(&self, values: &impl Values) -> Option<(bool, f64)> {
        match self.source {
            Source::Signal(index) => self.measure(values.signal(index)),
            _ => self.measure(self.operand.value(values)),
        }
    }

    /// Whether a value lies within them, and how far from the nearer.
    #[inline(always)]
    fn measure(&self, value: Value<'_>) -> Option<(bool, f64)> {
        let nearer = |one: f64, other: f64| if other < one { other } else { one };
        if let (Value::Whole(whole), Some(wholes)) = (value, &self.wholes) {
            let number = value.as_real()?.value;
            return Some((
                wholes.contains(whole),
                nearer(number - self.low.real.value, self.high.real.value - number),
            ));
        }
        let number = value.as_real()?;
        let above_low = number.above(self.low.real, self.slack);
        let below_high = self.high.real.above(number, self.slack);
        Some((self.low.admits(above_low) && self.high.admits(below_high), nearer(above_low, below_high)))
    }
}
