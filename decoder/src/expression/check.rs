//! Looks up an expression's names, and checks its types.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use super::syntax::{Form, MAX_DEPTH, Source, Syntax, too_deep};
use super::token::Error;
use super::tree::{Bounds, Comparison, Expression, Field, Kind, Node, Style};
use super::value::{Arithmetic, Value};

const FUNCTIONS: [&str; 6] = ["abs", "min", "max", "prev", "becomes", "seen"];

/// What a name stands for.
#[derive(Clone, Debug)]
pub enum Meaning {
    /// A variable or a field.
    Ready(Expression),
    /// A definition, which is checked anew wherever it is named.
    Defined(Source),
}

/// What must be kept from one frame to the next.
#[derive(Clone, Debug)]
pub enum Remembered {
    /// For `prev`: its value whenever it is fresh and known.
    Value(Expression),
    /// For `seen`: the time whenever it fires.
    Firing(Expression),
}

/// The names that an expression may use. Each error is a sentence for the user.
pub trait Names {
    /// What a name stands for.
    fn meaning(&mut self, name: &str) -> Result<Meaning, String>;

    /// The value of an interface's name, for the one kind of label that has no list.
    fn interface(&mut self, name: &str) -> Value<'static>;

    /// Reads a time, in nanoseconds.
    fn duration(&self, text: &str) -> Result<i64, String>;

    /// Returns an index for it. An expression comes after those that it holds.
    fn remember(&mut self, remembered: Remembered) -> Result<usize, String>;

    /// Allows for so many more nodes, since definitions can make a short text a huge expression.
    fn spend(&mut self, nodes: usize) -> Result<(), String>;

    /// Says that there is no `what` of this name, and which of `known` is nearest.
    fn unknown(&self, what: &str, name: &str, known: &[&str]) -> String;
}

/// Checks an expression, which must be a condition or a whole number if one of those is `wanted`.
pub fn check(source: &Source, wanted: Option<Kind>, names: &mut dyn Names) -> Result<Expression, Error> {
    let mut checker = Checker { names, text: source.text.clone(), depth: 0, definitions: Vec::new() };
    match wanted {
        Some(kind) => checker.of_kind(&source.root, kind),
        None => checker.check(&source.root),
    }
}

/// The two sides of an equation, or else the one expression twice.
pub fn check_sides(source: &Source, names: &mut dyn Names) -> Result<[Expression; 2], Error> {
    let whole = check(source, None, names)?;
    match whole.node {
        Node::Compare(Comparison::Equal, sides) => Ok(*sides),
        _ => Ok([whole.clone(), whole]),
    }
}

impl Expression {
    /// The variable with this index. Unless it `is_of_frame`, it keeps its value from frame to frame.
    pub fn variable(index: usize, kind: Kind, style: Style, is_of_frame: bool) -> Self {
        let signals = if is_of_frame { Vec::new() } else { vec![index] };
        Self { is_of_frame, signals, style: Arc::new(style), ..Self::new(Node::Variable(index), kind) }
    }

    /// A field of the present frame.
    pub fn field(field: Arc<Field>, style: Style) -> Self {
        let kind = if field.scale.is_whole() { Kind::Whole } else { Kind::Real };
        let node = Node::Field(field);
        Self { is_of_frame: true, style: Arc::new(style), ..Self::new(node, kind) }
    }

    /// One that names all that its operands do, and has no text yet.
    fn new(node: Node, kind: Kind) -> Self {
        let operands = node.operands();
        let mut signals: Vec<_> = operands.iter().flat_map(|it| &it.signals).copied().collect();
        signals.sort_unstable();
        signals.dedup();
        Self {
            kind,
            is_of_frame: operands.iter().any(|it| it.is_of_frame),
            signals,
            style: Arc::default(),
            bounds: Bounds::of(&node).map(Arc::new),
            source: Arc::default(),
            span: 0..0,
            nodes: 1 + operands.iter().map(|it| it.nodes).sum::<usize>(),
            depth: operands.iter().map(|it| it.depth + 1).max().unwrap_or(0),
            node,
        }
    }

    fn is_number(&self) -> bool {
        matches!(self.kind, Kind::Whole | Kind::Real)
    }

    fn what(&self) -> &'static str {
        match self.kind {
            Kind::Truth => "a condition",
            Kind::Whole | Kind::Real => "a number",
            Kind::Label => "a label",
            Kind::Bytes => "bytes",
            Kind::List => "a list",
        }
    }
}

struct Checker<'a> {
    names: &'a mut dyn Names,
    text: Arc<str>,
    depth: usize,
    /// Those that are being checked, one within another.
    definitions: Vec<String>,
}

type Checked = Result<Expression, Error>;

impl Checker<'_> {
    fn check(&mut self, syntax: &Syntax) -> Checked {
        let span = &syntax.span;
        if self.depth > MAX_DEPTH {
            return Err(too_deep(span.clone()));
        }
        self.names.spend(1).map_err(at(span))?;
        self.depth += 1;
        let expression = self.check_form(syntax)?;
        self.depth -= 1;
        if expression.depth > MAX_DEPTH {
            return Err(too_deep(span.clone()));
        }
        Ok(self.written(expression, span.clone()))
    }

    fn written(&self, expression: Expression, span: Range<usize>) -> Expression {
        Expression { source: self.text.clone(), span, ..expression }
    }

    fn check_form(&mut self, syntax: &Syntax) -> Checked {
        let span = &syntax.span;
        match &syntax.form {
            Form::Number(number @ Value::Whole(_)) => {
                Ok(Expression::new(Node::Constant(*number), Kind::Whole))
            }
            Form::Number(number) => Ok(Expression::new(Node::Constant(*number), Kind::Real)),
            Form::Duration => {
                Err(Error::new(span.clone(), "a number has no unit here; only `seen` takes a time"))
            }
            Form::Label(_) => Err(Error::new(
                span.clone(),
                "a label can only be compared, by `==`, `!=` or `in`, with what has it",
            )),
            Form::Name => self.name(span),
            Form::Element { list, index } => self.element(list, index),
            Form::Call { function, arguments } => self.call(function, arguments),
            Form::Not(operand) => Ok(not(self.of_kind(operand, Kind::Truth)?)),
            Form::Negative(operand) => self.negative(operand),
            Form::Chain { operands, operators } => self.chain(operands, operators),
            Form::InRange { value, low, high } => self.range(value, low, high),
            Form::InList { value, list } => self.member(value, list),
        }
    }

    /// `Kind::Real` stands for any number.
    fn of_kind(&mut self, syntax: &Syntax, kind: Kind) -> Checked {
        let expression = self.check(syntax)?;
        if expression.kind == kind || (kind == Kind::Real && expression.is_number()) {
            return Ok(expression);
        }
        let text = expression.text();
        let what = expression.what();
        let cause = match kind {
            Kind::Truth => format!("`{text}` is {what}, and no condition: compare it with something"),
            Kind::Whole if expression.is_number() => format!("`{text}` need not be a whole number"),
            _ => format!("`{text}` is {what}, and no number"),
        };
        Err(Error::new(syntax.span.clone(), cause))
    }

    fn all_of_kind(&mut self, operands: &[Syntax], kind: Kind) -> Result<Vec<Expression>, Error> {
        operands.iter().map(|operand| self.of_kind(operand, kind)).collect()
    }

    fn name(&mut self, span: &Range<usize>) -> Checked {
        let name = self.text[span.clone()].to_owned();
        if let Ok(truth) = name.parse() {
            return Ok(Expression {
                is_of_frame: true,
                ..Expression::new(Node::Constant(Value::Truth(truth)), Kind::Truth)
            });
        }
        let source = match self.names.meaning(&name).map_err(at(span))? {
            Meaning::Ready(expression) => {
                self.names.spend(expression.nodes).map_err(at(span))?;
                return Ok(expression);
            }
            Meaning::Defined(source) => source,
        };
        if self.definitions.contains(&name) {
            return Err(Error::new(span.clone(), format!("`{name}` is defined by itself")));
        }
        let outer = std::mem::replace(&mut self.text, source.text);
        self.definitions.push(name);
        let checked = self.check(&source.root);
        self.definitions.pop();
        self.text = outer;
        checked.map_err(|error| Error { span: span.clone(), is_indirect: true, ..error })
    }

    fn element(&mut self, list: &Syntax, index: &Syntax) -> Checked {
        let checked = self.check(list)?;
        let (Node::Variable(variable), Kind::Bytes | Kind::List) = (&checked.node, checked.kind) else {
            return Err(Error::new(list.span.clone(), format!("`{}` has no elements", checked.text())));
        };
        let node = Node::Element(*variable, Box::new(self.of_kind(index, Kind::Whole)?));
        Ok(Expression { is_of_frame: true, ..Expression::new(node, Kind::Whole) })
    }

    fn negative(&mut self, operand: &Syntax) -> Checked {
        let operand = self.of_kind(operand, Kind::Real)?;
        let kind = operand.kind;
        let zero = Value::Whole(0);
        if let Node::Constant(number) = operand.node {
            return Ok(Expression::new(Node::Constant(zero.apply(Arithmetic::Subtract, number)), kind));
        }
        let first = Box::new(Expression::new(Node::Constant(zero), Kind::Whole));
        Ok(Expression::new(Node::Arithmetic(first, vec![(Arithmetic::Subtract, operand)]), kind))
    }

    fn chain(&mut self, operands: &[Syntax], operators: &[&str]) -> Checked {
        let arithmetic: Option<Vec<_>> = operators.iter().map(|symbol| arithmetic(symbol)).collect();
        if let Some(operators) = arithmetic {
            let kind = if operators[0].is_of_bits() { Kind::Whole } else { Kind::Real };
            let mut operands = self.all_of_kind(operands, kind)?;
            let is_whole =
                operands.iter().all(|it| it.kind == Kind::Whole) && !operators.contains(&Arithmetic::Divide);
            let first = Box::new(operands.remove(0));
            let node = Node::Arithmetic(first, operators.into_iter().zip(operands).collect());
            return Ok(Expression::new(node, if is_whole { Kind::Whole } else { Kind::Real }));
        }
        let node = match operators[0] {
            "or" => Node::Any(self.all_of_kind(operands, Kind::Truth)?),
            "and" => Node::All(self.all_of_kind(operands, Kind::Truth)?),
            symbol if operators.len() == 1 => return self.compare(&operands[0], symbol, &operands[1]),
            // `a < b < c` is `a < b and b < c`.
            _ => {
                let mut parts = Vec::new();
                for (pair, symbol) in operands.windows(2).zip(operators) {
                    let part = self.compare(&pair[0], symbol, &pair[1])?;
                    parts.push(self.written(part, pair[0].span.start..pair[1].span.end));
                }
                Node::All(parts)
            }
        };
        Ok(Expression::new(node, Kind::Truth))
    }

    fn compare(&mut self, left: &Syntax, symbol: &str, right: &Syntax) -> Checked {
        let comparison = match symbol {
            "==" => Comparison::Equal,
            "!=" => Comparison::Unequal,
            "<" => Comparison::Less,
            "<=" => Comparison::AtMost,
            ">" => Comparison::Greater,
            _ => Comparison::AtLeast,
        };
        if !matches!(comparison, Comparison::Equal | Comparison::Unequal) {
            let sides = [self.of_kind(left, Kind::Real)?, self.of_kind(right, Kind::Real)?];
            return Ok(Expression::new(Node::Compare(comparison, Box::new(sides)), Kind::Truth));
        }
        let (left, right) = if matches!(left.form, Form::Label(_)) { (right, left) } else { (left, right) };
        let left = self.check(left)?;
        match <[_; 1]>::try_from(self.comparable(&left, right)?) {
            Ok([right]) => {
                Ok(Expression::new(Node::Compare(comparison, Box::new([left, right])), Kind::Truth))
            }
            Err(values) => {
                let is_one = Expression::new(Node::InList(Box::new(left), values), Kind::Truth);
                Ok(if comparison == Comparison::Equal { is_one } else { not(is_one) })
            }
        }
    }

    /// What `syntax` stands for where it is compared with `other`. That is one value, unless several have its label.
    fn comparable(&mut self, other: &Expression, syntax: &Syntax) -> Result<Vec<Expression>, Error> {
        let span = &syntax.span;
        let Form::Label(label) = &syntax.form else {
            let own = self.check(syntax)?;
            if other.kind == Kind::List || !(own.kind == other.kind || (own.is_number() && other.is_number()))
            {
                let cause = format!(
                    "`{}` is {}, and cannot be compared with {}",
                    other.text(),
                    other.what(),
                    own.what()
                );
                return Err(Error::new(span.clone(), cause));
            }
            // A label's value is only its place in its own list.
            if own.kind == Kind::Label && own.style.labels != other.style.labels {
                let one = other.text();
                let another = own.text();
                let cause =
                    format!("`{one}` and `{another}` have different labels: compare each with a label");
                return Err(Error::new(span.clone(), cause));
            }
            return Ok(vec![own]);
        };
        let labels = &other.style.labels;
        let mut values: Vec<_> =
            labels.iter().filter(|(own, _)| own == label).map(|(_, value)| *value).collect();
        if labels.is_empty() && other.kind == Kind::Label {
            values.push(self.names.interface(label));
        } else if labels.is_empty() {
            return Err(Error::new(span.clone(), format!("`{}` has no labels", other.text())));
        } else if values.is_empty() {
            let known: Vec<_> = labels.iter().map(|(label, _)| label.as_str()).collect();
            return Err(Error::new(span.clone(), self.names.unknown("label", label, &known)));
        }
        self.names.spend(values.len()).map_err(at(span))?;
        let constant = |value| self.written(Expression::new(Node::Constant(value), other.kind), span.clone());
        Ok(values.into_iter().map(constant).collect())
    }

    fn range(&mut self, value: &Syntax, low: &Syntax, high: &Syntax) -> Checked {
        let parts = [
            self.of_kind(value, Kind::Real)?,
            self.of_kind(low, Kind::Real)?,
            self.of_kind(high, Kind::Real)?,
        ];
        if let (Node::Constant(start), Node::Constant(end)) = (&parts[1].node, &parts[2].node)
            && start.compare(*end, 0.0) == Some(Ordering::Greater)
        {
            return Err(Error::new(low.span.start..high.span.end, "this range ends before it begins"));
        }
        Ok(Expression::new(Node::InRange(Box::new(parts)), Kind::Truth))
    }

    fn member(&mut self, value: &Syntax, list: &[Syntax]) -> Checked {
        let value = self.check(value)?;
        let mut entries = Vec::new();
        for entry in list {
            entries.extend(self.comparable(&value, entry)?);
        }
        Ok(Expression::new(Node::InList(Box::new(value), entries), Kind::Truth))
    }

    fn call(&mut self, function: &Range<usize>, arguments: &[Syntax]) -> Checked {
        let name = self.text[function.clone()].to_owned();
        let usage = match (name.as_str(), arguments) {
            ("abs", [operand]) => {
                let operand = self.of_kind(operand, Kind::Real)?;
                let kind = operand.kind;
                let style = Style { labels: Vec::new(), ..Style::clone(&operand.style) };
                return Ok(Expression {
                    style: style.into(),
                    ..Expression::new(Node::Abs(Box::new(operand)), kind)
                });
            }
            ("min" | "max", [_, _, ..]) => {
                let operands = self.all_of_kind(arguments, Kind::Real)?;
                let kind =
                    if operands.iter().all(|it| it.kind == Kind::Whole) { Kind::Whole } else { Kind::Real };
                let wanted = if name == "min" { Ordering::Less } else { Ordering::Greater };
                return Ok(Expression::new(Node::Extreme(wanted, operands), kind));
            }
            ("prev", [operand]) => {
                let operand = self.check(operand)?;
                return self.previous(function, operand);
            }
            ("becomes", [operand]) => {
                let operand = self.of_kind(operand, Kind::Truth)?;
                self.names.spend(operand.nodes).map_err(at(function))?;
                let was = self.previous(function, operand.clone())?;
                return Ok(Expression::new(Node::All(vec![operand, not(was)]), Kind::Truth));
            }
            ("seen", [operand, Syntax { span, form: Form::Duration }]) => {
                return self.seen(function, operand, span);
            }
            ("abs" | "prev" | "becomes", _) => format!("`{name}` takes one expression"),
            ("min" | "max", _) => format!("`{name}` takes two numbers or more"),
            ("seen", _) => "`seen` takes a condition and a time, as in `seen(Key, 10ms)`".into(),
            _ => self.names.unknown("function", &name, &FUNCTIONS),
        };
        Err(Error::new(function.clone(), usage))
    }

    fn previous(&mut self, function: &Range<usize>, operand: Expression) -> Checked {
        if operand.kind == Kind::List {
            return Err(Error::new(operand.span, "only a list's elements can be remembered"));
        }
        let like = Expression {
            node: Node::Previous(0),
            bounds: None,
            nodes: 1,
            depth: 0,
            span: 0..0,
            ..operand.clone()
        };
        let memory = self.names.remember(Remembered::Value(operand)).map_err(at(function))?;
        Ok(Expression { node: Node::Previous(memory), ..like })
    }

    fn seen(&mut self, function: &Range<usize>, operand: &Syntax, time: &Range<usize>) -> Checked {
        let operand = self.of_kind(operand, Kind::Truth)?;
        let within = self.names.duration(&self.text[time.clone()]).map_err(at(time))?;
        let is_of_frame = operand.is_of_frame;
        let signals = operand.signals.clone();
        let memory = self.names.remember(Remembered::Firing(operand)).map_err(at(function))?;
        Ok(Expression { is_of_frame, signals, ..Expression::new(Node::Seen { memory, within }, Kind::Truth) })
    }
}

fn at(span: &Range<usize>) -> impl Fn(String) -> Error {
    |cause| Error::new(span.clone(), cause)
}

fn not(operand: Expression) -> Expression {
    Expression::new(Node::Not(Box::new(operand)), Kind::Truth)
}

fn arithmetic(symbol: &str) -> Option<Arithmetic> {
    Some(match symbol {
        "+" => Arithmetic::Add,
        "-" => Arithmetic::Subtract,
        "*" => Arithmetic::Multiply,
        "/" => Arithmetic::Divide,
        "%" => Arithmetic::Remainder,
        "&" => Arithmetic::And,
        "|" => Arithmetic::Or,
        "^" => Arithmetic::Xor,
        "<<" => Arithmetic::ShiftLeft,
        ">>" => Arithmetic::ShiftRight,
        _ => return None,
    })
}
