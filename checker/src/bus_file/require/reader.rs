//! Reads the expressions and times that a file has as strings, and places a mistake within its string.

use std::collections::BTreeMap;

use buslint_decoder::expression::{self, Expression, Kind, Source, check, check_sides};
use toml::Spanned;

use super::keys::{Text, in_order};
use super::model::{Limits, Trigger};
use super::vocabulary::{Vocabulary, duration};
use crate::bus_file::error::{Mistake, Place};
use crate::bus_file::value::OneOrList;

/// The most entries of `per` and `same`, all of which each key or wait keeps.
const MAX_ENTRIES: usize = 16;

pub(super) struct Reader<'a, 'v> {
    /// The whole file.
    pub text: &'a str,
    pub vocabulary: &'a mut Vocabulary<'v>,
}

impl Reader<'_, '_> {
    fn check(&mut self, written: &Text, wanted: Option<Kind>) -> Result<Expression, expression::Error> {
        check(&Source::parse(written.get_ref())?, wanted, self.vocabulary)
    }

    pub fn of_kind(&mut self, written: &Text, kind: Kind) -> Result<Expression, Mistake> {
        self.check(written, Some(kind)).map_err(|error| locate(written, self.text, error))
    }

    pub fn condition(&mut self, written: &Text) -> Result<Expression, Mistake> {
        let condition = self.of_kind(written, Kind::Truth)?;
        ensure_it_names_something(written, &condition)?;
        Ok(condition)
    }

    pub fn optional_condition(&mut self, written: &Option<Text>) -> Result<Option<Expression>, Mistake> {
        written.as_ref().map(|written| self.condition(written)).transpose()
    }

    pub fn trigger(&mut self, written: &Text) -> Result<Trigger, Mistake> {
        let bit = self.vocabulary.next_bit;
        self.vocabulary.next_bit <<= 1;
        Ok(Trigger { expression: self.condition(written)?, bit })
    }

    pub fn optional_trigger(&mut self, written: &Option<Text>) -> Result<Option<Trigger>, Mistake> {
        written.as_ref().map(|written| self.trigger(written)).transpose()
    }

    /// An expression whose values can be told apart.
    pub fn value(&mut self, written: &Text) -> Result<Expression, Mistake> {
        let value = self.check(written, None).map_err(|error| locate(written, self.text, error))?;
        ensure_it_names_something(written, &value)?;
        ensure_no_list(written, &value)?;
        Ok(value)
    }

    /// An entry of `same`.
    pub fn sides(&mut self, written: &Text) -> Result<[Expression; 2], Mistake> {
        let sides = Source::parse(written.get_ref()).and_then(|source| check_sides(&source, self.vocabulary));
        let sides = sides.map_err(|error| locate(written, self.text, error))?;
        ensure_no_list(written, &sides[0])?;
        Ok(sides)
    }

    /// Checks each definition by itself, so that a mistake is shown where it stands.
    pub fn check_definitions(&mut self, definitions: &BTreeMap<Text, Text>) -> Result<(), Mistake> {
        let variables = self.vocabulary.requirements.variables.len();
        let interfaces = self.vocabulary.requirements.interfaces.clone();
        self.vocabulary.allows_later_machines = true;
        let mut indirect = None;
        for (_, written) in in_order(definitions) {
            self.vocabulary.memories = Some(Vec::new());
            match self.check(written, None) {
                Err(error) if error.is_indirect => indirect = indirect.or(Some((written, error))),
                Err(error) => return Err(locate(written, self.text, error)),
                Ok(_) => {}
            }
        }
        self.vocabulary.allows_later_machines = false;
        // What only an unused definition names is not followed.
        self.vocabulary.requirements.variables.truncate(variables);
        self.vocabulary.requirements.interfaces = interfaces;
        self.vocabulary.expressions.clear();
        indirect.map_or(Ok(()), |(written, error)| Err(locate(written, self.text, error)))
    }
}

fn ensure_it_names_something(written: &Text, expression: &Expression) -> Result<(), Mistake> {
    if !expression.is_of_frame && expression.signals.is_empty() {
        return Err(
            written.error("this names no signal and nothing of a frame, so no frame would be judged by it")
        );
    }
    Ok(())
}

fn ensure_no_list(written: &Text, expression: &Expression) -> Result<(), Mistake> {
    if expression.kind == Kind::List {
        return Err(written.error("only a list's elements can be compared"));
    }
    Ok(())
}

/// The whole string is marked if it has escapes, so that the file does not show it as it is.
pub(super) fn locate(written: &Text, file: &str, error: expression::Error) -> Mistake {
    let span = written.span();
    let within = file.get(span.clone()).and_then(|shown| find_string(shown, written.get_ref()));
    let exact =
        within.map(|start| span.start + start + error.span.start..span.start + start + error.span.end);
    Spanned::new(exact.unwrap_or(span), ()).error(error.cause)
}

/// Where `string` begins in what the file shows, which may be a list with a longer entry that contains it.
fn find_string(shown: &str, string: &str) -> Option<usize> {
    for quote in ['"', '\''] {
        if let Some(start) = shown.find(&format!("{quote}{string}{quote}")) {
            return Some(start + 1);
        }
    }
    shown.find(string)
}

pub(super) fn entries(list: &Spanned<OneOrList<String>>) -> Result<Vec<Text>, Mistake> {
    let entries = list.get_ref().entries();
    if !(1..=MAX_ENTRIES).contains(&entries.len()) {
        return Err(list.error(format!("needs 1 to {MAX_ENTRIES} expressions")));
    }
    Ok(entries.iter().map(|entry| Spanned::new(list.span(), entry.clone())).collect())
}

/// `"3ms..10ms"`, `"..1s"`, `"18ms.."`, or one time for an upper limit.
pub(super) fn limits(written: &Text) -> Result<Limits, Mistake> {
    let (least, most) = written.get_ref().split_once("..").unwrap_or(("", written.get_ref()));
    let time = |text: &str| {
        (!text.trim().is_empty()).then(|| duration(text)).transpose().map_err(|it| written.error(it))
    };
    let limits = Limits { least: time(least)?.unwrap_or(0), most: time(most)? };
    match limits.most {
        Some(most) if most < limits.least => Err(written.error("this range ends before it begins")),
        Some(0) => Err(written.error("must be longer than 0")),
        None if limits.least == 0 => Err(written.error("needs a limit, as in \"10ms\" or \"3ms..10ms\"")),
        _ => Ok(limits),
    }
}
