//! A checked expression, and how it is worked out for one frame.

mod bounds;
mod field;

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

pub(super) use self::bounds::Bounds;
pub use self::field::{Extent, Field, Place};
use super::value::{Arithmetic, Value};

/// The type of an expression.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A condition.
    Truth,
    /// A number that is always whole.
    Whole,
    /// Any number.
    Real,
    /// One of some labels, such as a state.
    Label,
    /// Bytes, which can be compared and indexed.
    Bytes,
    /// Numbers, which can only be indexed.
    List,
}

/// How an expression's values are written and compared.
#[derive(Clone, Debug, Default)]
pub struct Style {
    /// May be empty.
    pub unit: String,
    /// The difference between neighbouring values of a scaled signal, and else 0.
    pub step: f64,
    /// The digits after the point that its step has.
    pub decimals: Option<u8>,
    /// Several values may have one label.
    pub labels: Vec<(String, Value<'static>)>,
    /// Whether it is an identifier.
    pub is_hexadecimal: bool,
}

impl Style {
    /// The label that a value has.
    pub fn label_of(&self, value: Value<'_>) -> Option<&str> {
        let (label, _) =
            self.labels.iter().find(|(_, own)| own.compare(value, 0.0) == Some(Ordering::Equal))?;
        Some(label)
    }
}

/// What the variables hold on the present frame. What is not given is unknown.
pub trait Values {
    /// The value of a variable that is of the present frame.
    fn variable(&self, _index: usize) -> Value<'_> {
        Value::Unknown
    }

    /// That of one which keeps its value from frame to frame.
    fn signal(&self, _index: usize) -> Value<'_> {
        Value::Unknown
    }

    /// One element of a variable of bytes or numbers. A negative position counts from the end.
    fn element(&self, _index: usize, _position: i128) -> Option<u32> {
        None
    }

    /// The length of the frame that fields lie in, with what the snap length cut. `None` until it is known.
    fn length(&self) -> Option<usize> {
        None
    }

    /// Those of its bytes that were captured.
    fn bytes(&self) -> &[u8] {
        &[]
    }

    /// A field lies in bytes that were not captured, or have not come yet.
    fn note_missing_bytes(&self) {}

    /// The last value of the [`Remembered`](super::Remembered) expression with this index.
    fn previous(&self, _memory: usize) -> Value<'_> {
        Value::Unknown
    }

    /// Whether that expression has fired within so many nanoseconds.
    fn seen(&self, _memory: usize, _within: i64) -> Option<bool> {
        None
    }
}

/// Only constants have a value here.
struct NoFrame;

impl Values for NoFrame {}

/// An expression whose names and types are right.
#[derive(Clone, Debug)]
pub struct Expression {
    /// What it does.
    pub node: Node,
    /// Its type.
    pub kind: Kind,
    /// Whether it names anything of the present frame, so that it is fresh on every frame.
    pub is_of_frame: bool,
    /// The variables that it names which keep their value from frame to frame.
    pub signals: Vec<usize>,
    /// How its values are written.
    pub style: Arc<Style>,
    /// Set if it compares something with constants.
    pub(super) bounds: Option<Arc<Bounds>>,
    pub(super) source: Arc<str>,
    pub(super) span: Range<usize>,
    /// Its nodes in all, and on the longest way down.
    pub(super) nodes: usize,
    pub(super) depth: usize,
}

/// An operator that compares two values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Comparison {
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

/// What an expression does with its operands.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "most names say it all")]
pub enum Node {
    Constant(Value<'static>),
    Variable(usize),
    Element(usize, Box<Expression>),
    Field(Arc<Field>),
    Previous(usize),
    Seen {
        memory: usize,
        within: i64,
    },
    Not(Box<Expression>),
    All(Vec<Expression>),
    Any(Vec<Expression>),
    Compare(Comparison, Box<[Expression; 2]>),
    /// A value, and the two ends of its range.
    InRange(Box<[Expression; 3]>),
    InList(Box<Expression>, Vec<Expression>),
    /// Each operator joins the result so far and the next operand.
    Arithmetic(Box<Expression>, Vec<(Arithmetic, Expression)>),
    Abs(Box<Expression>),
    /// The least or the greatest.
    Extreme(Ordering, Vec<Expression>),
}

impl Comparison {
    /// The one that says the same with the sides swapped.
    fn mirrored(self) -> Self {
        match self {
            Self::Equal | Self::Unequal => self,
            Self::Less => Self::Greater,
            Self::AtMost => Self::AtLeast,
            Self::Greater => Self::Less,
            Self::AtLeast => Self::AtMost,
        }
    }

    #[inline(always)]
    fn holds(self, ordering: Ordering) -> bool {
        match self {
            Self::Equal => ordering.is_eq(),
            Self::Unequal => ordering.is_ne(),
            Self::Less => ordering.is_lt(),
            Self::AtMost => ordering.is_le(),
            Self::Greater => ordering.is_gt(),
            Self::AtLeast => ordering.is_ge(),
        }
    }
}

impl Node {
    pub(super) fn operands(&self) -> Vec<&Expression> {
        match self {
            Self::Constant(_) | Self::Variable(_) | Self::Previous(_) | Self::Seen { .. } => Vec::new(),
            Self::Element(_, operand) | Self::Not(operand) | Self::Abs(operand) => vec![operand],
            Self::Field(field) => field.condition.iter().chain([&field.offset]).collect(),
            Self::All(operands) | Self::Any(operands) | Self::Extreme(_, operands) => {
                operands.iter().collect()
            }
            Self::Compare(_, sides) => sides.iter().collect(),
            Self::InRange(parts) => parts.iter().collect(),
            Self::InList(member, list) => list.iter().chain([&**member]).collect(),
            Self::Arithmetic(first, rest) => rest.iter().map(|(_, it)| it).chain([&**first]).collect(),
        }
    }
}

impl Expression {
    /// As it is written.
    pub fn text(&self) -> &str {
        &self.source[self.span.clone()]
    }

    /// Whether it, or anything that it is worked out from, passes a `test`.
    pub fn any(&self, test: &impl Fn(&Node) -> bool) -> bool {
        test(&self.node) || self.node.operands().iter().any(|operand| operand.any(test))
    }

    /// How far its value may be from another's for the two to be equal: half a step.
    pub fn slack(&self, other: &Self) -> f64 {
        let own = self.style.step;
        let other = other.style.step;
        (if own > other { own } else { other }) / 2.0
    }

    /// A condition's value. `None` is unknown.
    #[inline(always)]
    pub fn truth(&self, values: &impl Values) -> Option<bool> {
        match &self.bounds {
            Some(bounds) => bounds.truth(values),
            None => self.compute_truth(values),
        }
    }

    /// Its value, if that needs no frame.
    fn constant(&self) -> Option<Value<'static>> {
        if self.is_of_frame || !self.signals.is_empty() {
            return None;
        }
        Some(self.value(&NoFrame))
    }

    /// The index of its variable, if it is nothing else.
    pub fn as_variable(&self) -> Option<usize> {
        if let Node::Variable(index) = self.node { Some(index) } else { None }
    }

    #[inline(never)]
    fn compute_truth(&self, values: &impl Values) -> Option<bool> {
        match &self.node {
            Node::Compare(comparison, sides) => {
                let [left, right] = &**sides;
                let is_equation = matches!(comparison, Comparison::Equal | Comparison::Unequal);
                let slack = if is_equation { left.slack(right) } else { 0.0 };
                Some(comparison.holds(left.value(values).compare(right.value(values), slack)?))
            }
            Node::Not(operand) => operand.truth(values).map(|truth| !truth),
            Node::All(operands) | Node::Any(operands) => {
                decide(matches!(self.node, Node::Any(_)), operands.iter().map(|it| it.truth(values)))
            }
            Node::InRange(parts) => {
                let [value, low, high] = parts.each_ref().map(|it| it.value(values));
                let ends = [
                    value.compare(low, 0.0).map(Ordering::is_ge),
                    value.compare(high, 0.0).map(Ordering::is_le),
                ];
                decide(false, ends.into_iter())
            }
            Node::InList(member, list) => {
                let value = member.value(values);
                decide(
                    true,
                    list.iter()
                        .map(|it| value.compare(it.value(values), member.slack(it)).map(Ordering::is_eq)),
                )
            }
            &Node::Seen { memory, within } => values.seen(memory, within),
            _ => self.value(values).as_truth(),
        }
    }

    /// The same, and for a single limit or range also the room that is left, which is negative if it is false.
    #[inline(always)]
    pub fn truth_and_room(&self, values: &impl Values) -> Option<(bool, Option<f64>)> {
        match &self.bounds {
            Some(bounds) if bounds.has_room => {
                let (truth, room) = bounds.truth_and_room(values)?;
                Some((truth, Some(room)))
            }
            None if matches!(self.node, Node::Compare(..) | Node::InRange(_)) => self.compute_room(values),
            _ => Some((self.truth(values)?, None)),
        }
    }

    #[inline(never)]
    fn compute_room(&self, values: &impl Values) -> Option<(bool, Option<f64>)> {
        let above = |high: Value<'_>, low: Value<'_>, ordering: Ordering| {
            Some(if ordering.is_eq() { 0.0 } else { high.as_real()?.value - low.as_real()?.value })
        };
        match &self.node {
            Node::Compare(Comparison::Equal | Comparison::Unequal, _) => {}
            Node::Compare(comparison, sides) => {
                let left = sides[0].value(values);
                let right = sides[1].value(values);
                let ordering = left.compare(right, 0.0)?;
                let is_upper = matches!(comparison, Comparison::Less | Comparison::AtMost);
                let room = if is_upper { above(right, left, ordering) } else { above(left, right, ordering) };
                return Some((comparison.holds(ordering), room));
            }
            Node::InRange(parts) => {
                let [value, low, high] = parts.each_ref().map(|it| it.value(values));
                if let (Some(to_low), Some(to_high)) = (value.compare(low, 0.0), value.compare(high, 0.0)) {
                    let room = above(value, low, to_low)?.min(above(high, value, to_high)?);
                    return Some((to_low.is_ge() && to_high.is_le(), Some(room)));
                }
            }
            _ => {}
        }
        Some((self.truth(values)?, None))
    }

    /// Its value on the present frame.
    #[inline(always)]
    pub fn value<'a>(&self, values: &'a impl Values) -> Value<'a> {
        // Most operands are one of these, and are not worth a call.
        match &self.node {
            Node::Constant(value) => *value,
            Node::Variable(index) if self.is_of_frame => values.variable(*index),
            Node::Variable(index) => values.signal(*index),
            Node::Field(field) => field.value(values),
            Node::Previous(memory) => values.previous(*memory),
            Node::Element(index, position) => match position.element_of(*index, values) {
                Some(number) => Value::Whole(number.into()),
                None => Value::Unknown,
            },
            _ => self.compute(values),
        }
    }

    /// The element at this position of the variable with that `index`.
    #[inline(never)]
    fn element_of(&self, index: usize, values: &impl Values) -> Option<u32> {
        let Value::Whole(position) = self.value(values) else { return None };
        values.element(index, position)
    }

    #[inline(never)]
    fn compute<'a>(&self, values: &'a impl Values) -> Value<'a> {
        match &self.node {
            Node::Arithmetic(first, rest) => {
                let mut result = first.value(values);
                for (operator, operand) in rest {
                    result = result.apply(*operator, operand.value(values));
                }
                result
            }
            Node::Abs(operand) => match operand.value(values) {
                Value::Whole(whole) => Value::Whole(whole.saturating_abs()),
                Value::Real(real) => Value::real(real.value.abs(), real.error),
                _ => Value::Unknown,
            },
            Node::Extreme(wanted, operands) => {
                let pick = |best: Value<'a>, next: Value<'a>| match next.compare(best, 0.0) {
                    Some(ordering) if ordering == *wanted => next,
                    Some(_) => best,
                    None => Value::Unknown,
                };
                operands.iter().map(|it| it.value(values)).reduce(pick).unwrap_or(Value::Unknown)
            }
            _ => self.truth(values).map_or(Value::Unknown, Value::Truth),
        }
    }
}

/// `decisive` if any of `truths` is that. Otherwise unknown if any is, and else the opposite.
fn decide(decisive: bool, truths: impl Iterator<Item = Option<bool>>) -> Option<bool> {
    let mut result = Some(!decisive);
    for truth in truths {
        match truth {
            Some(truth) if truth == decisive => return Some(decisive),
            Some(_) => {}
            None => result = None,
        }
    }
    result
}
