//! The keys of `[[require]]`, `[define]` and `[fields]`.

use std::collections::BTreeMap;

use buslint_decoder::Endian;
use serde::Deserialize;
use toml::Spanned;

use super::model::Repeats;
use crate::bus_file::layout::ChecksumName;
use crate::bus_file::value::{Choice, Named, OneOrList, Time, Whole};

/// An expression, a name or a range of time.
pub(super) type Text = Spanned<String>;

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub(super) struct Tables {
    pub require: Vec<Spanned<RequireKeys>>,
    pub define: BTreeMap<Text, Text>,
    pub fields: BTreeMap<Text, Spanned<FieldKeys>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct RequireKeys {
    pub name: Text,
    pub about: Option<String>,
    #[serde(default)]
    pub optional: bool,
    pub per: Option<Spanned<OneOrList<String>>>,

    #[serde(rename = "while")]
    pub while_: Option<Text>,
    pub after: Option<Text>,
    pub until: Option<Text>,
    #[serde(rename = "for")]
    pub for_: Option<Time>,
    pub settle: Option<Time<0>>,

    pub always: Option<Text>,
    pub never: Option<Text>,
    pub each: Option<Text>,
    pub when: Option<Text>,
    pub then: Option<Text>,
    pub within: Option<Text>,
    pub same: Option<Spanned<OneOrList<String>>>,
    pub repeats: Option<Named<Repeats>>,
    pub unasked: Option<Named<Unasked>>,
    pub every: Option<Text>,
    pub at_most: Option<Spanned<NumberOrText>>,
    pub sequence: Option<Spanned<Vec<Text>>>,
    pub state: Option<Spanned<BTreeMap<Text, Spanned<StateKeys>>>>,
    pub start: Option<Text>,
}

impl RequireKeys {
    /// The keys of patterns that it has.
    pub fn pattern_keys(&self) -> Vec<&'static str> {
        let keys = [
            ("state", self.state.is_some()),
            ("sequence", self.sequence.is_some()),
            ("when", self.when.is_some()),
            ("then", self.then.is_some()),
            ("every", self.every.is_some()),
            ("at_most", self.at_most.is_some()),
            ("always", self.always.is_some()),
            ("never", self.never.is_some()),
            ("each", self.each.is_some()),
            ("within", self.within.is_some()),
            ("same", self.same.is_some()),
            ("repeats", self.repeats.is_some()),
            ("unasked", self.unasked.is_some()),
            ("start", self.start.is_some()),
        ];
        keys.into_iter().filter_map(|(key, is_given)| is_given.then_some(key)).collect()
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct StateKeys {
    pub enter: Option<Text>,
    #[serde(default)]
    pub next: Vec<Text>,
    pub lasts: Option<Text>,
    pub then: Option<Text>,
    pub always: Option<Text>,
    pub never: Option<Text>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct FieldKeys {
    pub offset: Spanned<NumberOrText>,
    pub size: Option<Whole>,
    pub mask: Option<Whole>,
    pub endian: Option<Named<Endian>>,
    #[serde(default)]
    pub signed: bool,
    #[serde(default)]
    pub float: bool,
    pub scale: Option<f64>,
    pub add: Option<f64>,
    pub unit: Option<String>,
    #[serde(default)]
    pub values: BTreeMap<String, OneOrList>,
    #[serde(rename = "if")]
    pub if_: Option<Text>,
    pub checksum: Option<ChecksumName>,
    pub covers: Option<Text>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "must be a whole number or a string")]
pub(crate) enum NumberOrText {
    Number(i64),
    Text(String),
}

impl NumberOrText {
    pub fn text(value: &Spanned<Self>) -> Text {
        let text = match value.get_ref() {
            Self::Number(number) => number.to_string(),
            Self::Text(text) => text.clone(),
        };
        Spanned::new(value.span(), text)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Unasked {
    Ignore,
    Error,
}

impl Choice for Unasked {
    const NAMES: &[(&str, Self)] = &[("ignore", Self::Ignore), ("error", Self::Error)];
}

impl Choice for Repeats {
    const NAMES: &[(&str, Self)] = &[
        ("ignore", Self::Ignore),
        ("queue", Self::Queue),
        ("restart", Self::Restart),
        ("error", Self::Error),
    ];
}

/// A table's entries in the file's order.
pub(super) fn in_order<T>(table: &BTreeMap<Text, T>) -> Vec<(&Text, &T)> {
    let mut entries: Vec<_> = table.iter().collect();
    entries.sort_by_key(|(key, _)| key.span().start);
    entries
}
