//! An expression as it is written. Its operators bind as Python's do.

use std::ops::Range;
use std::sync::Arc;

use super::token::{Error, Token, tokens};
use super::value::Value;

/// How deep an expression may nest, which bounds the stack.
pub(super) const MAX_DEPTH: usize = 64;

/// The operators that join numbers, from those that bind least.
const ARITHMETIC: [&[&str]; 6] = [&["|"], &["^"], &["&"], &["<<", ">>"], &["+", "-"], &["*", "/", "%"]];
const COMPARISONS: [&str; 6] = ["==", "!=", "<", "<=", ">", ">="];

/// An expression whose names have not been looked up yet.
#[derive(Clone, Debug)]
pub struct Source {
    pub(super) text: Arc<str>,
    pub(super) root: Arc<Syntax>,
}

#[derive(Debug)]
pub(super) struct Syntax {
    pub span: Range<usize>,
    pub form: Form,
}

#[derive(Debug)]
pub(super) enum Form {
    Number(Value<'static>),
    Duration,
    Label(String),
    Name,
    Element {
        list: Box<Syntax>,
        index: Box<Syntax>,
    },
    Call {
        function: Range<usize>,
        arguments: Vec<Syntax>,
    },
    Not(Box<Syntax>),
    Negative(Box<Syntax>),
    /// Operands with one operator fewer between them, all of which bind alike.
    Chain {
        operands: Vec<Syntax>,
        operators: Vec<&'static str>,
    },
    InRange {
        value: Box<Syntax>,
        low: Box<Syntax>,
        high: Box<Syntax>,
    },
    InList {
        value: Box<Syntax>,
        list: Vec<Syntax>,
    },
}

impl Source {
    /// Parses a text.
    pub fn parse(text: &str) -> Result<Self, Error> {
        let mut parser = Parser { tokens: &tokens(text)?, position: 0, depth: 0 };
        let root = parser.expression()?;
        if parser.position < parser.tokens.len() {
            return Err(parser.expected("an operator, or the end"));
        }
        Ok(Self { text: text.into(), root: Arc::new(root) })
    }
}

pub(super) fn too_deep(span: Range<usize>) -> Error {
    Error::new(span, format!("an expression nests at most {MAX_DEPTH} deep"))
}

struct Parser<'a> {
    tokens: &'a [(Token<'a>, Range<usize>)],
    position: usize,
    depth: usize,
}

type Parsed = Result<Syntax, Error>;

impl Parser<'_> {
    /// The place of the next token, or of the end.
    fn here(&self) -> Range<usize> {
        self.tokens.get(self.position).map_or(self.end()..self.end(), |(_, span)| span.clone())
    }

    /// Where the last token that was taken ends.
    fn end(&self) -> usize {
        self.tokens[..self.position].last().map_or(0, |(_, span)| span.end)
    }

    fn since(&self, start: usize, form: Form) -> Syntax {
        Syntax { span: start..self.end(), form }
    }

    fn expected(&self, what: &str) -> Error {
        Error::new(self.here(), format!("expected {what}"))
    }

    /// Takes the next token if it is one of these.
    fn take(&mut self, symbols: &[&'static str]) -> Option<&'static str> {
        let (next, _) = self.tokens.get(self.position)?;
        let symbol = symbols.iter().find(|symbol| *next == Token::Symbol(symbol))?;
        self.position += 1;
        Some(symbol)
    }

    fn need(&mut self, symbol: &'static str) -> Result<(), Error> {
        self.take(&[symbol]).map(drop).ok_or_else(|| self.expected(&format!("`{symbol}`")))
    }

    fn nested(&mut self, parse: impl FnOnce(&mut Self) -> Parsed) -> Result<Box<Syntax>, Error> {
        if self.depth == MAX_DEPTH {
            return Err(too_deep(self.here()));
        }
        self.depth += 1;
        let inner = parse(self)?;
        self.depth -= 1;
        Ok(Box::new(inner))
    }

    fn chain(&mut self, symbols: &[&'static str], operand: impl Fn(&mut Self) -> Parsed) -> Parsed {
        let start = self.here().start;
        let mut operands = vec![operand(self)?];
        let mut operators = Vec::new();
        while let Some(operator) = self.take(symbols) {
            operators.push(operator);
            operands.push(operand(self)?);
        }
        if operators.is_empty() {
            return Ok(operands.remove(0));
        }
        Ok(self.since(start, Form::Chain { operands, operators }))
    }

    fn expression(&mut self) -> Parsed {
        self.chain(&["or"], |parser| parser.chain(&["and"], Self::negation))
    }

    fn negation(&mut self) -> Parsed {
        let start = self.here().start;
        if self.take(&["not"]).is_some() {
            let operand = self.nested(Self::negation)?;
            return Ok(self.since(start, Form::Not(operand)));
        }
        let value = self.chain(&COMPARISONS, |parser| parser.arithmetic(0))?;
        match self.take(&["in", "not"]) {
            Some("in") => self.membership(start, value),
            Some(_) => {
                self.need("in")?;
                let operand = Box::new(self.membership(start, value)?);
                Ok(self.since(start, Form::Not(operand)))
            }
            None => Ok(value),
        }
    }

    fn membership(&mut self, start: usize, value: Syntax) -> Parsed {
        let value = Box::new(value);
        if self.take(&["["]).is_some() {
            let list = self.list("]")?;
            return Ok(self.since(start, Form::InList { value, list }));
        }
        let low = Box::new(self.arithmetic(0)?);
        self.need("..")?;
        let high = Box::new(self.arithmetic(0)?);
        Ok(self.since(start, Form::InRange { value, low, high }))
    }

    /// One expression or more, up to the `closing` bracket.
    fn list(&mut self, closing: &'static str) -> Result<Vec<Syntax>, Error> {
        let mut list = Vec::new();
        loop {
            list.push(*self.nested(Self::expression)?);
            let has_comma = self.take(&[","]).is_some();
            if self.take(&[closing]).is_some() {
                return Ok(list);
            } else if !has_comma {
                return Err(self.expected(&format!("`,` or `{closing}`")));
            }
        }
    }

    fn arithmetic(&mut self, level: usize) -> Parsed {
        match ARITHMETIC.get(level) {
            Some(symbols) => self.chain(symbols, |parser| parser.arithmetic(level + 1)),
            None => self.operand(),
        }
    }

    fn operand(&mut self) -> Parsed {
        let span = self.here();
        let form = match self.tokens.get(self.position).map(|(token, _)| *token) {
            Some(Token::Symbol("(")) => {
                self.position += 1;
                let inner = self.nested(Self::expression)?;
                self.need(")")?;
                // A name is known by its text, which the brackets are no part of.
                let is_word = matches!(inner.form, Form::Name | Form::Duration);
                return Ok(if is_word { *inner } else { self.since(span.start, inner.form) });
            }
            Some(Token::Symbol("-")) => {
                self.position += 1;
                let operand = self.nested(Self::operand)?;
                return Ok(self.since(span.start, Form::Negative(operand)));
            }
            Some(Token::Name) => return self.named(),
            Some(Token::Number(number)) => Form::Number(number),
            Some(Token::Duration) => Form::Duration,
            Some(Token::Label(label)) => Form::Label(label.into()),
            Some(Token::Symbol(_)) | None => return Err(self.expected("a name, a number or `(`")),
        };
        self.position += 1;
        Ok(Syntax { span, form })
    }

    fn named(&mut self) -> Parsed {
        let name = Syntax { span: self.here(), form: Form::Name };
        let start = name.span.start;
        self.position += 1;
        let form = match self.take(&["(", "["]) {
            Some("(") => Form::Call { function: name.span, arguments: self.list(")")? },
            Some(_) => {
                let index = self.nested(Self::expression)?;
                self.need("]")?;
                Form::Element { list: Box::new(name), index }
            }
            None => return Ok(name),
        };
        Ok(self.since(start, form))
    }
}
