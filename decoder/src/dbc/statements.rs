//! Splits a DBC file into statements, and parses those that a check needs. Each stands or falls alone.

use std::ops::RangeInclusive;

use nom::branch::alt;
use nom::bytes::complete::{is_not, tag, take_till1, take_until};
use nom::character::complete::{char, i128, multispace0, one_of, satisfy, u64};
use nom::combinator::{eof, opt, recognize};
use nom::multi::{many0, separated_list0, separated_list1};
use nom::number::complete::double;
use nom::sequence::{delimited, preceded, separated_pair, terminated};
use nom::{IResult, Parser};

type Parsed<'a, T> = IResult<&'a str, T, ()>;

/// The first two end with their line. All others end with a semicolon.
const MESSAGE: &str = "BO_";
const SIGNAL: &str = "SG_";
const COMMENT: &str = "CM_";
const BLANKS: [char; 3] = [' ', '\t', '\u{A0}'];

#[derive(Clone, Copy, Debug)]
pub(super) enum Attribute<'a> {
    Number(f64),
    Text(&'a str),
}

/// What an attribute is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Owner<'a> {
    /// The default for everything that has none of its own.
    Any,
    File,
    Node(&'a str),
    Message(u64),
    Signal(u64, &'a str),
}

pub(super) struct SignalLine<'a> {
    pub name: &'a str,
    /// The multiplexer's value for which it is present, and whether it is a multiplexer itself.
    pub selected_by: Option<u64>,
    pub selects: bool,
    pub start_bit: u64,
    pub bits: u64,
    pub little_endian: bool,
    pub is_signed: bool,
    pub factor: f64,
    pub offset: f64,
    pub range: Option<(f64, f64)>,
    pub unit: &'a str,
}

pub(super) enum Statement<'a> {
    Message {
        id: u64,
        name: &'a str,
        length: u64,
        sender: Option<&'a str>,
    },
    /// A message's line that was made a comment.
    DisabledMessage,
    Signal(SignalLine<'a>),
    Sender(u64, &'a str),
    Attribute(Owner<'a>, &'a str, Attribute<'a>),
    /// The names of an attribute's values.
    Choices(&'a str, Vec<&'a str>),
    Labels(u64, &'a str, Vec<(i128, &'a str)>),
    Float(u64, &'a str, bool),
    Multiplexing(u64, &'a str, &'a str, Vec<RangeInclusive<u64>>),
    /// It cannot be read, and this is what that costs.
    Broken(Loss),
    /// The file ends inside it.
    Cut,
    Other,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Loss {
    Message,
    Signal,
    Detail,
}

/// The first word of a line, if it is written like a keyword.
fn keyword(line: &str) -> Option<&str> {
    let line = line.trim_start_matches(BLANKS);
    let word = &line[..line
        .find(|character: char| !character.is_alphanumeric() && character != '_')
        .unwrap_or(line.len())];
    let prefixes = [
        "BO_", "SG_", "CM_", "BA_", "VAL_", "EV_", "BU_", "BS_", "NS_", "SIG_", "SGTYPE_", "ENVVAR_", "CAT_",
    ];
    if word.strip_prefix(MESSAGE).is_some_and(|id| id.starts_with(|first: char| first.is_ascii_digit())) {
        return Some(MESSAGE);
    }
    let is_keyword =
        prefixes.iter().any(|prefix| word.starts_with(prefix)) && !word.contains(char::is_lowercase);
    is_keyword.then_some(word)
}

/// The length of the statement that `text` starts with.
fn statement_len(text: &str) -> usize {
    let first = keyword(text);
    let mut is_in_string = false;
    let mut is_escaped = false;
    let mut previous = ' ';
    for (index, character) in text.char_indices() {
        let rest = &text[index + character.len_utf8()..];
        // A comment may quote a message, but one with a stray quote must not swallow the rest of the file.
        let is_quoted = |next| is_in_string && first == Some(COMMENT) && [MESSAGE, SIGNAL].contains(&next);
        let is_owner =
            |next| first == Some("BA_") && previous == '"' && [MESSAGE, SIGNAL, "BU_", "EV_"].contains(&next);
        let is_end = match character {
            '\n' => {
                matches!(first, None | Some(MESSAGE | SIGNAL))
                    || keyword(rest).is_some_and(|next| !is_quoted(next) && !is_owner(next))
            }
            ';' => {
                first.is_some()
                    && (!is_in_string
                        || (previous == '"' && rest.trim_start_matches(BLANKS).starts_with('\n')))
            }
            _ => false,
        };
        if is_end {
            return index + 1;
        }
        is_in_string ^= character == '"' && !is_escaped;
        is_escaped = character == '\\' && !is_escaped;
        previous = if character.is_whitespace() { previous } else { character };
    }
    text.len()
}

/// Each statement with its line's number and its text.
pub(super) fn statements(mut text: &str) -> impl Iterator<Item = (usize, &str, Statement<'_>)> {
    let mut line = 1;
    let count_lines = |text: &str| text.bytes().filter(|&byte| byte == b'\n').count();
    std::iter::from_fn(move || {
        let start = Some(text.trim_start()).filter(|rest| !rest.is_empty())?;
        let first_line = line + count_lines(&text[..text.len() - start.len()]);
        let own;
        (own, text) = start.split_at(statement_len(start));
        line = first_line + count_lines(own);
        let parsed = statement(own);
        if text.trim_start().is_empty() && is_cut(own, &parsed) {
            return Some((first_line, own, Statement::Cut));
        }
        Some((first_line, own, parsed))
    })
}

/// Whether a file's last statement is unfinished. One that only lacks its semicolon has a line end.
fn is_cut(source: &str, parsed: &Statement<'_>) -> bool {
    let has_line_end = source.trim_end_matches(BLANKS).ends_with('\n');
    match keyword(source) {
        None | Some("BU_" | "BS_" | "NS_") => false,
        Some(MESSAGE | SIGNAL) => !has_line_end && matches!(parsed, Statement::Broken(_)),
        Some(_) => {
            let text = source.trim_end();
            let quotes = text.matches('"').count() - text.matches("\\\"").count();
            match text.strip_suffix(';') {
                Some(body) => quotes == 1 && !body.trim_end().ends_with('"'),
                None => quotes % 2 == 1 || !has_line_end,
            }
        }
    }
}

fn statement(text: &str) -> Statement<'_> {
    let word = keyword(text).unwrap_or_default();
    let body = &text[word.len()..];
    let (parsed, loss) = match word {
        // The file's head lists the keywords.
        _ if body.trim_start_matches(BLANKS).lines().next().is_none_or(str::is_empty)
            && !body.contains(';') =>
        {
            return Statement::Other;
        }
        MESSAGE => (message(body), Loss::Message),
        SIGNAL => (signal(body), Loss::Signal),
        "BO_TX_BU_" => (
            (integer, symbol(':'), opt(name))
                .map(|(id, _, first)| first.map_or(Statement::Other, |it| Statement::Sender(id, it)))
                .parse(body),
            Loss::Detail,
        ),
        "BA_" => (attribute(body), Loss::Detail),
        "BA_DEF_DEF_" => (
            (string, value).map(|(name, value)| Statement::Attribute(Owner::Any, name, value)).parse(body),
            Loss::Detail,
        ),
        "BA_DEF_"
            if [MESSAGE, SIGNAL].iter().any(|owner| body.trim_start().starts_with(owner))
                && (body.contains("ENUM") || body.contains("\",")) =>
        {
            (choices(body), Loss::Detail)
        }
        // An environment variable's labels have no identifier.
        "VAL_" if integer(body).is_ok() => (labels(body), Loss::Detail),
        "SIG_VALTYPE_" => (
            (integer, name, opt(symbol(':')), integer)
                .map(|(id, name, _, kind)| Statement::Float(id, name, kind != 0))
                .parse(body),
            Loss::Detail,
        ),
        "SG_MUL_VAL_" => (multiplexing(body), Loss::Detail),
        COMMENT
            if !body.trim_end().ends_with(';')
                && body.lines().any(|line| keyword(line) == Some(MESSAGE))
                && body.contains('\n') =>
        {
            return Statement::Broken(Loss::Message);
        }
        "" if body.strip_prefix("//").and_then(keyword) == Some(MESSAGE) => {
            return Statement::DisabledMessage;
        }
        // A message whose keyword is damaged must not leave its signals to the one before.
        "" if !body.starts_with("//") && (name, integer, name, symbol(':')).parse(body).is_ok() => {
            return Statement::Broken(Loss::Message);
        }
        _ => return Statement::Other,
    };
    parsed.map_or(Statement::Broken(loss), |(_, statement)| statement)
}

fn symbol<'a>(symbol: char) -> impl Parser<&'a str, Output = char, Error = ()> {
    preceded(multispace0, char(symbol))
}

fn word<'a>(word: &'static str) -> impl Parser<&'a str, Output = &'a str, Error = ()> {
    preceded(multispace0, tag(word))
}

fn name(text: &str) -> Parsed<'_, &str> {
    take_till1(|character: char| character.is_whitespace() || ":;,\"".contains(character))
        .parse(text.trim_start())
}

fn integer(text: &str) -> Parsed<'_, u64> {
    u64(text.trim_start())
}

fn number(text: &str) -> Parsed<'_, f64> {
    double(text.trim_start())
}

fn string(text: &str) -> Parsed<'_, &str> {
    let escaped =
        recognize(nom::multi::many0_count(alt((is_not("\\\""), tag("\\\""), tag("\\\\"), tag("\\")))));
    // A path may end in a backslash.
    preceded(symbol('"'), alt((terminated(escaped, char('"')), terminated(take_until("\""), char('"')))))
        .parse(text)
}

fn value(text: &str) -> Parsed<'_, Attribute<'_>> {
    alt((string.map(Attribute::Text), number.map(Attribute::Number))).parse(text)
}

fn end(text: &str) -> Parsed<'_, &str> {
    alt((tag(";"), eof)).parse(text.trim_start())
}

/// `256 Status: 8 Pump`
fn message(text: &str) -> Parsed<'_, Statement<'_>> {
    let (rest, (id, _, title, _, length, sender)) =
        (integer, satisfy(char::is_whitespace), is_not(":"), symbol(':'), integer, opt(name)).parse(text)?;
    Ok((rest, Statement::Message { id, name: title.trim(), length, sender }))
}

/// `Speed m0 : 8|16@1+ (0.5,0) [0|100] "rpm" Panel`
fn signal(text: &str) -> Parsed<'_, Statement<'_>> {
    let (rest, (name, selected_by, selects, _)) =
        (name, opt(preceded(symbol('m'), opt(u64))), opt(symbol('M')), symbol(':')).parse(text)?;
    let (rest, (start_bit, _, bits, _, order, sign)) = (
        integer,
        symbol('|'),
        integer,
        symbol('@'),
        preceded(multispace0, one_of("01")),
        preceded(multispace0, one_of("+-")),
    )
        .parse(rest)?;
    let (rest, (factor, offset)) =
        delimited(symbol('('), separated_pair(number, symbol(','), number), symbol(')')).parse(rest)?;
    let (rest, (range, unit)) = (opt((symbol('['), take_until("]"), char(']'))), opt(string)).parse(rest)?;
    let limits = range.and_then(|(_, text, _)| separated_pair(number, symbol('|'), number).parse(text).ok());
    let range = limits.map(|(_, range)| range).filter(|&range| range != (0.0, 0.0));
    // Some tools write a multiplexer's `M` as `m`.
    let selects = selects.is_some() || selected_by == Some(None);
    let little_endian = order == '1';
    let is_signed = sign == '-';
    let unit = unit.unwrap_or_default();
    Ok((
        rest,
        Statement::Signal(SignalLine {
            name,
            selected_by: selected_by.flatten(),
            selects,
            start_bit,
            bits,
            little_endian,
            is_signed,
            factor,
            offset,
            range,
            unit,
        }),
    ))
}

/// `"GenMsgCycleTime" BO_ 256 20;`
fn attribute(text: &str) -> Parsed<'_, Statement<'_>> {
    let owner = alt((
        preceded(word(MESSAGE), integer).map(Owner::Message),
        preceded(word(SIGNAL), (integer, name)).map(|(id, name)| Owner::Signal(id, name)),
        preceded(alt((word("BU_"), word("EV_"))), name).map(Owner::Node),
    ));
    (string, opt(owner), value, end)
        .map(|(name, owner, value, _)| Statement::Attribute(owner.unwrap_or(Owner::File), name, value))
        .parse(text)
}

/// `BO_ "GenMsgSendType" ENUM "Cyclic","IfActive";`
fn choices(text: &str) -> Parsed<'_, Statement<'_>> {
    (alt((word(MESSAGE), word(SIGNAL))), string, word("ENUM"), separated_list0(symbol(','), string))
        .map(|(_, name, _, names)| Statement::Choices(name, names))
        .parse(text)
}

/// `256 Level 0 "Empty" 1 "Low";`
fn labels(text: &str) -> Parsed<'_, Statement<'_>> {
    let raw = terminated(preceded(multispace0, i128), opt(tag(".0")));
    (integer, name, many0((raw, string)), end)
        .map(|(id, name, labels, _)| Statement::Labels(id, name, labels))
        .parse(text)
}

/// `256 Speed Page 0-0, 2-5;`
fn multiplexing(text: &str) -> Parsed<'_, Statement<'_>> {
    let range = separated_pair(integer, symbol('-'), integer).map(|(from, to)| from..=to);
    (integer, name, name, separated_list1(symbol(','), range), end)
        .map(|(id, name, multiplexer, values, _)| Statement::Multiplexing(id, name, multiplexer, values))
        .parse(text)
}
