//! Errors in a bus file, shown with their line.

use std::fmt;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeValue, ValueDeserializer};

use crate::suggestion::unknown;

/// Reads a value into its type, or says where it does not fit.
pub(crate) fn deserialize<T: DeserializeOwned>(value: &Spanned<DeValue<'_>>) -> Result<T, Mistake> {
    Ok(T::deserialize(ValueDeserializer::from(value.clone()))?)
}

/// Something wrong at a place in the text.
#[derive(Debug)]
pub(crate) struct Mistake {
    pub span: Range<usize>,
    /// If the place is a table: the first of these keys that it has is the exact place.
    keys: Vec<&'static str>,
    /// One that starts with "must" or "needs" is said of the key at that place.
    pub cause: String,
    /// Serde's own words for it.
    message: String,
}

/// Something that knows where it stands in the text.
pub(crate) trait Place {
    fn error(&self, cause: impl Into<String>) -> Mistake;

    /// An error on the first of `keys` that this table has, or else on the table.
    fn error_at(&self, keys: &[&'static str], cause: impl Into<String>) -> Mistake {
        Mistake { keys: keys.to_vec(), ..self.error(cause) }
    }
}

impl<T> Place for Spanned<T> {
    fn error(&self, cause: impl Into<String>) -> Mistake {
        Mistake { span: self.span(), keys: Vec::new(), cause: cause.into(), message: String::new() }
    }
}

impl From<toml::de::Error> for Mistake {
    fn from(error: toml::de::Error) -> Self {
        let cause = reword(error.message(), &[]).unwrap_or_else(|| error.message().into());
        Self { span: error.span().unwrap_or(0..0), keys: Vec::new(), cause, message: error.message().into() }
    }
}

/// Serde's message in TOML's words, with the nearest key for an unknown one. `more` keys are known than serde says.
fn reword(message: &str, more: &[&str]) -> Option<String> {
    if let Some(key) = message.strip_prefix("missing field ") {
        return Some(format!("needs the key {key}"));
    }
    if let Some(rest) = message.strip_prefix("unknown field `") {
        let (key, known) = rest.rsplit_once("`, expected").or(rest.rsplit_once("`, there are no"))?;
        return Some(unknown("key", key, known.split('`').skip(1).step_by(2).chain(more.iter().copied())));
    }
    let (found, wanted) = message.strip_prefix("invalid ")?.rsplit_once(", expected ")?;
    let wanted = match wanted {
        "a sequence" => "a list",
        "a boolean" => "true or false",
        "f64" => "a number",
        _ if wanted == "a map" || wanted.starts_with("struct ") => "a table",
        _ => wanted,
    };
    let found = match found.trim_start_matches("type: ").split(' ').next()? {
        "sequence" | "length" => "an array",
        "map" => "a table",
        "integer" => "an integer",
        "floating" => "a float",
        "boolean" => "a boolean",
        _ => "a string",
    };
    Some(format!("must be {wanted}, not {found}"))
}

impl Mistake {
    /// If it is about an unknown key, these could have stood there too.
    pub(super) fn also_expect(&mut self, keys: &[&str]) {
        if let Some(cause) = reword(&self.message, keys) {
            self.cause = cause;
        }
    }

    /// Finds its exact place in `root`, and names the key there.
    pub(super) fn locate(mut self, root: &Spanned<DeValue<'_>>) -> Self {
        let Some((mut key, table)) = find("", root, &self.span) else { return self };
        // `[layout.types]` holds the keys that an error about frame types names.
        let tables = table.get_ref().get("types").into_iter().chain([table]);
        let mut present = tables
            .flat_map(|table| self.keys.iter().filter_map(|key| Some((*key, table.get_ref().get(key)?))));
        if let Some((exact, value)) = present.next() {
            key = exact;
            self.span = value.span();
        }
        if self.cause.starts_with("must ") || self.cause.starts_with("needs ") {
            let subject = if key.is_empty() { "the file".into() } else { format!("`{key}`") };
            self.cause = format!("{subject} {}", self.cause);
        }
        self
    }
}

/// The innermost value at `span`, with its key.
fn find<'a, 'i>(
    key: &'a str,
    value: &'a Spanned<DeValue<'i>>,
    span: &Range<usize>,
) -> Option<(&'a str, &'a Spanned<DeValue<'i>>)> {
    let inner = match value.get_ref() {
        DeValue::Table(table) => table.iter().find_map(|(key, value)| find(key.get_ref(), value, span)),
        DeValue::Array(entries) => entries.iter().find_map(|entry| find(key, entry, span)),
        _ => None,
    };
    inner.or((value.span() == *span).then_some((key, value)))
}

/// Why a bus file cannot be used. It prints like a compiler's error.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BusError {
    /// The file's name.
    pub file: String,
    /// Counts from 1.
    pub line: usize,
    /// In characters, from 1.
    pub column: usize,
    /// What is wrong.
    pub cause: String,
    excerpt: String,
}

impl BusError {
    pub(super) fn new(file: &str, text: &str, mistake: Mistake) -> Self {
        let (before, rest) = text.split_at(text.floor_char_boundary(mistake.span.start));
        let line = before.matches('\n').count() + 1;
        let before = before.rsplit('\n').next().unwrap_or_default();
        let rest = rest.lines().next().unwrap_or_default();
        let marked = before.len()..before.len() + rest.floor_char_boundary(mistake.span.len());
        let snippet = Snippet::source(format!("{before}{rest}"))
            .line_start(line)
            .annotation(AnnotationKind::Primary.span(marked));
        let excerpt = Renderer::plain().render(&[Group::with_level(Level::ERROR).element(snippet)]);
        Self { file: file.into(), line, column: before.chars().count() + 1, cause: mistake.cause, excerpt }
    }
}

impl fmt::Display for BusError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}:{}: {}\n{}", self.file, self.line, self.column, self.cause, self.excerpt)
    }
}

impl std::error::Error for BusError {}
