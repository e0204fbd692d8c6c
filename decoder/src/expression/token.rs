//! Cuts an expression's text into numbers, names and symbols.

use std::ops::Range;

use nom::branch::alt;
use nom::bytes::complete::{tag, tag_no_case, take_till, take_while, take_while1};
use nom::character::complete::{char, digit1, one_of, satisfy};
use nom::combinator::{opt, recognize};
use nom::sequence::{delimited, preceded};
use nom::{IResult, Parser};

use super::value::Value;

/// The longer of two that begin alike comes first.
const SYMBOLS: [&str; 22] = [
    "==", "!=", "<=", ">=", "<<", ">>", "..", "<", ">", "+", "-", "*", "/", "%", "&", "|", "^", "(", ")",
    "[", "]", ",",
];
const KEYWORDS: [&str; 4] = ["and", "or", "not", "in"];
/// What other languages write, and what this one does.
const FOREIGN: [(&str, &str); 4] = [("&&", "and"), ("||", "or"), ("=", "=="), ("!", "not")];

/// A mistake in an expression.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    /// The bytes of the text that it is about.
    pub span: Range<usize>,
    /// What is wrong.
    pub cause: String,
    /// Whether it lies in a definition that is named there.
    pub is_indirect: bool,
}

impl Error {
    pub(super) fn new(span: Range<usize>, cause: impl Into<String>) -> Self {
        Self { span, cause: cause.into(), is_indirect: false }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'a> {
    Number(Value<'static>),
    /// A number with a unit.
    Duration,
    Name,
    Label(&'a str),
    /// An operator, a keyword or a bracket.
    Symbol(&'a str),
}

type Parsed<'a, T> = IResult<&'a str, T, ()>;

pub(super) fn tokens(text: &str) -> Result<Vec<(Token<'_>, Range<usize>)>, Error> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let start = text.len() - rest.len();
        let is_known = rest.starts_with("==") || rest.starts_with("!=");
        if let Some((foreign, own)) =
            FOREIGN.iter().find(|(foreign, _)| !is_known && rest.starts_with(foreign))
        {
            return Err(Error::new(
                start..start + foreign.len(),
                format!("`{foreign}` is no operator: write `{own}`"),
            ));
        }
        let Ok((after, token)) = alt((number, name, label, symbol)).parse(rest) else {
            let cause = match first {
                '\'' | '"' => "this label has no closing quote".into(),
                '0'..='9' => "this number is too large".into(),
                _ => format!("`{}` cannot stand in an expression", first.escape_debug()),
            };
            return Err(Error::new(start..start + first.len_utf8(), cause));
        };
        tokens.push((token, start..text.len() - after.len()));
        rest = after.trim_start();
    }
    Ok(tokens)
}

fn number(text: &str) -> Parsed<'_, Token<'_>> {
    let digits = |radix| take_while1(move |it: char| it.is_digit(radix) || it == '_');
    let whole = |digits: &str, radix| {
        i128::from_str_radix(&digits.replace('_', ""), radix).map_err(|_| nom::Err::Error(()))
    };
    for (prefix, radix) in [("0x", 16), ("0b", 2)] {
        if let Ok((rest, digits)) = preceded(tag_no_case::<_, _, ()>(prefix), digits(radix)).parse(text) {
            return Ok((rest, Token::Number(Value::Whole(whole(digits, radix)?))));
        }
    }
    let exponent = (one_of("eE"), opt(one_of("+-")), digit1);
    let (rest, written) =
        recognize((digit1, opt(digits(10)), opt((char('.'), digit1)), opt(exponent))).parse(text)?;
    if let (rest, Some(_)) = opt(take_while1(char::is_alphabetic)).parse(rest)? {
        return Ok((rest, Token::Duration));
    }
    if !written.contains(['.', 'e', 'E']) {
        return Ok((rest, Token::Number(Value::Whole(whole(written, 10)?))));
    }
    match written.replace('_', "").parse().map(|number| Value::real(number, 0.0)) {
        Ok(real @ Value::Real(_)) => Ok((rest, Token::Number(real))),
        _ => Err(nom::Err::Error(())),
    }
}

fn name(text: &str) -> Parsed<'_, Token<'_>> {
    let word = || {
        (
            satisfy(|it| it.is_alphabetic() || it == '_'),
            take_while(|it: char| it.is_alphanumeric() || it == '_'),
        )
    };
    let (rest, name) = recognize((word(), opt((char('.'), word())))).parse(text)?;
    Ok((rest, if KEYWORDS.contains(&name) { Token::Symbol(name) } else { Token::Name }))
}

fn label(text: &str) -> Parsed<'_, Token<'_>> {
    let quoted = |quote| delimited(char(quote), take_till(move |it| it == quote), char(quote));
    alt((quoted('\''), quoted('"'))).map(Token::Label).parse(text)
}

fn symbol(text: &str) -> Parsed<'_, Token<'_>> {
    alt(SYMBOLS.map(tag)).map(Token::Symbol).parse(text)
}
