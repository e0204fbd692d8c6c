//! What an expression gives, and its arithmetic.

use std::cmp::Ordering;

/// An expression's value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    /// A signal before its first frame, a byte past the end, and all that follows from such.
    Unknown,
    /// True or false.
    Truth(bool),
    /// An exact number, or the number of a label.
    Whole(i128),
    /// Any other number.
    Real(Real),
    /// A frame's data or a message.
    Bytes(&'a [u8]),
}

/// A number with a bound on its rounding error, so that rounding decides no comparison.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Real {
    /// The number.
    pub value: f64,
    /// How far the true one may be from it.
    pub error: f64,
}

/// An operator that joins two numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
}

impl Arithmetic {
    pub(super) fn is_of_bits(self) -> bool {
        matches!(self, Self::And | Self::Or | Self::Xor | Self::ShiftLeft | Self::ShiftRight)
    }
}

impl Real {
    /// How far it is above another. That is 0 if they are within `slack` and their errors of each other.
    #[inline(always)]
    pub(super) fn above(self, other: Self, slack: f64) -> f64 {
        let difference = self.value - other.value;
        if difference.abs() <= self.error + other.error + slack { 0.0 } else { difference }
    }
}

impl Value<'_> {
    /// A number that is off by at most `error` and its own rounding. Unknown unless both are finite.
    #[inline]
    pub fn real(value: f64, error: f64) -> Self {
        // This is finite only if both are.
        let error = error + value.abs() * f64::EPSILON;
        if error < f64::INFINITY { Self::Real(Real { value, error }) } else { Self::Unknown }
    }

    /// The same as a real number, if it is a number.
    #[inline]
    pub fn as_real(self) -> Option<Real> {
        match self {
            Self::Real(real) => Some(real),
            Self::Whole(whole) => {
                let value = i64::try_from(whole).map_or_else(|_| wide_to_float(whole), |short| short as f64);
                Some(Real { value, error: value.abs() * f64::EPSILON })
            }
            _ => None,
        }
    }

    /// Numbers within `slack` of each other are equal. `None` if either is unknown.
    #[inline(always)]
    pub fn compare(self, other: Self, slack: f64) -> Option<Ordering> {
        match (self, other) {
            (Self::Whole(one), Self::Whole(other)) => {
                let is_near = slack >= 1.0 && one.abs_diff(other) <= slack as u128;
                Some(if is_near { Ordering::Equal } else { one.cmp(&other) })
            }
            (Self::Truth(one), Self::Truth(other)) => Some(one.cmp(&other)),
            (Self::Bytes(one), Self::Bytes(other)) => Some(one.cmp(other)),
            _ => self.as_real()?.above(other.as_real()?, slack).partial_cmp(&0.0),
        }
    }

    #[inline]
    pub(super) fn as_truth(self) -> Option<bool> {
        if let Self::Truth(truth) = self { Some(truth) } else { None }
    }

    #[inline]
    pub(super) fn apply(self, operator: Arithmetic, other: Self) -> Self {
        if let (Self::Whole(one), Self::Whole(other)) = (self, other)
            && let Some(result) = exact(one, operator, other)
        {
            return Self::Whole(result);
        }
        match (self.as_real(), other.as_real()) {
            (Some(one), Some(other)) => rounded(one, operator, other),
            _ => Self::Unknown,
        }
    }
}

/// Converting all 128 bits is slow, and the compiler would do it ahead of the test for that.
#[cold]
#[inline(never)]
fn wide_to_float(whole: i128) -> f64 {
    whole as f64
}

/// `None` if the result is no whole number of 128 bits.
fn exact(one: i128, operator: Arithmetic, other: i128) -> Option<i128> {
    match operator {
        Arithmetic::Add => one.checked_add(other),
        Arithmetic::Subtract => one.checked_sub(other),
        Arithmetic::Multiply => one.checked_mul(other),
        Arithmetic::Divide if one.checked_rem(other)? == 0 => one.checked_div(other),
        Arithmetic::Divide => None,
        // It has the divisor's sign, as in Python.
        Arithmetic::Remainder => match one.checked_rem(other)? {
            rest if rest != 0 && (rest < 0) != (other < 0) => Some(rest + other),
            rest => Some(rest),
        },
        Arithmetic::And => Some(one & other),
        Arithmetic::Or => Some(one | other),
        Arithmetic::Xor => Some(one ^ other),
        Arithmetic::ShiftLeft => one.checked_mul(2_i128.checked_pow(other.try_into().ok()?)?),
        Arithmetic::ShiftRight => (other >= 0).then(|| one >> other.min(127)),
    }
}

fn rounded(one: Real, operator: Arithmetic, other: Real) -> Value<'static> {
    match operator {
        Arithmetic::Add => Value::real(one.value + other.value, one.error + other.error),
        Arithmetic::Subtract => Value::real(one.value - other.value, one.error + other.error),
        Arithmetic::Multiply => Value::real(
            one.value * other.value,
            one.error * other.value.abs() + other.error * one.value.abs(),
        ),
        Arithmetic::Divide | Arithmetic::Remainder if other.value.abs() <= other.error => Value::Unknown,
        Arithmetic::Divide => {
            let quotient = one.value / other.value;
            Value::real(quotient, (one.error + other.error * quotient.abs()) / other.value.abs())
        }
        Arithmetic::Remainder => {
            let Value::Real(quotient) = rounded(one, Arithmetic::Divide, other) else {
                return Value::Unknown;
            };
            let times = (quotient.value + quotient.error).floor();
            Value::real(one.value - times * other.value, 2.0 * (one.error + other.error * times.abs()))
        }
        _ => Value::Unknown,
    }
}
