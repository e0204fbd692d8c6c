//! The kinds of value that a bus file's keys have.

use std::collections::HashSet;
use std::fmt;
use std::marker::PhantomData;
use std::ops::RangeInclusive;

use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, Unexpected, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use toml::Spanned;

use super::error::{Mistake, Place};
use crate::suggestion::unknown;
use crate::time::{Elapsed, LONGEST_NS};

/// The longest list, far above any real schedule. It bounds the work for each frame.
pub(crate) const MAX_LIST: usize = 16_384;

/// A value that comes from no text.
pub(crate) fn unplaced<T>(value: T) -> Spanned<T> {
    Spanned::new(0..0, value)
}

/// The table, or one with no keys.
pub(crate) fn or_empty<T: Clone + Default>(table: &Option<Spanned<T>>) -> Spanned<T> {
    table.clone().unwrap_or_else(|| unplaced(T::default()))
}

/// A table that says something by being there.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct NoKeys {}

/// A whole number, which may also be written as in `bitrate = 1e6`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Integer(pub i128);

impl Serialize for Integer {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_i64(self.0.try_into().unwrap_or(i64::MAX))
    }
}

impl<'de> Deserialize<'de> for Integer {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(IntegerVisitor)
    }
}

struct IntegerVisitor;

impl Visitor<'_> for IntegerVisitor {
    type Value = Integer;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a whole number")
    }

    fn visit_i64<E>(self, number: i64) -> Result<Integer, E> {
        Ok(Integer(number.into()))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Integer, E> {
        Ok(Integer(number.into()))
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<Integer, E> {
        if number.fract() != 0.0 {
            return Err(E::invalid_type(Unexpected::Float(number), &self));
        }
        Ok(Integer((number as i64).into()))
    }
}

/// A whole number whose range is yet to be checked.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(transparent)]
pub(crate) struct Whole(pub Spanned<Integer>);

impl Whole {
    pub fn of(number: impl TryInto<i64>) -> Self {
        Self(unplaced(Integer(number.try_into().unwrap_or(i64::MAX).into())))
    }

    pub fn some(number: impl TryInto<i64>) -> Option<Self> {
        Some(Self::of(number))
    }

    pub fn list<T: Copy + TryInto<i64>>(numbers: &[T]) -> Vec<Self> {
        numbers.iter().copied().map(Self::of).collect()
    }
}

impl Default for Whole {
    fn default() -> Self {
        Self::of(0)
    }
}

/// Any number whose range is yet to be checked.
pub(crate) type Number = Spanned<f64>;

/// Checks the range of a number, of an optional one, or of each in a list.
pub(crate) trait Within<T> {
    type Checked;

    fn within(&self, range: RangeInclusive<T>) -> Result<Self::Checked, Mistake>;
}

fn out_of_range<T: fmt::Display>(place: &impl Place, range: &RangeInclusive<T>) -> Mistake {
    place.error(format!("must be from {} to {}", range.start(), range.end()))
}

impl<T: TryFrom<i128> + Ord + fmt::Display> Within<T> for Whole {
    type Checked = T;

    fn within(&self, range: RangeInclusive<T>) -> Result<T, Mistake> {
        match T::try_from(self.0.get_ref().0) {
            Ok(number) if range.contains(&number) => Ok(number),
            _ => Err(out_of_range(&self.0, &range)),
        }
    }
}

impl Within<f64> for Number {
    type Checked = f64;

    fn within(&self, range: RangeInclusive<f64>) -> Result<f64, Mistake> {
        if range.contains(self.get_ref()) { Ok(*self.get_ref()) } else { Err(out_of_range(self, &range)) }
    }
}

impl<T, V: Within<T>> Within<T> for Option<V> {
    type Checked = Option<V::Checked>;

    fn within(&self, range: RangeInclusive<T>) -> Result<Self::Checked, Mistake> {
        self.as_ref().map(|value| value.within(range)).transpose()
    }
}

impl<T: Clone, V: Within<T>> Within<T> for Vec<V> {
    type Checked = Vec<V::Checked>;

    fn within(&self, range: RangeInclusive<T>) -> Result<Self::Checked, Mistake> {
        self.iter().map(|value| value.within(range.clone())).collect()
    }
}

/// At least one node, and each once.
pub(crate) fn distinct_nodes(
    list: &Spanned<Vec<Whole>>,
    range: RangeInclusive<u32>,
) -> Result<Vec<u32>, Mistake> {
    let nodes = list.get_ref().within(range)?;
    if nodes.is_empty() {
        return Err(list.error("needs at least one node"));
    }
    let mut seen = HashSet::new();
    for (node, entry) in nodes.iter().zip(list.get_ref()) {
        if !seen.insert(node) {
            return Err(entry.0.error(format!("must not have node {node} twice")));
        }
    }
    Ok(nodes)
}

/// A duration of `LEAST` nanoseconds or more, and at most a day.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Time<const LEAST: i64 = 1>(i64);

impl<const LEAST: i64> Time<LEAST> {
    pub fn of(nanoseconds: i64) -> Self {
        Self(nanoseconds.clamp(LEAST, LONGEST_NS))
    }

    pub fn ns(self) -> i64 {
        self.0
    }
}

impl<'de, const LEAST: i64> Deserialize<'de> for Time<LEAST> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_str(TimeVisitor)
    }
}

struct TimeVisitor<const LEAST: i64>;

impl<const LEAST: i64> Visitor<'_> for TimeVisitor<LEAST> {
    type Value = Time<LEAST>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a duration such as \"500us\"")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Time<LEAST>, E> {
        match text.parse().map_err(E::custom)? {
            Elapsed(nanoseconds) if nanoseconds < LEAST => Err(E::custom("must be longer than 0")),
            Elapsed(nanoseconds @ ..=LONGEST_NS) => Ok(Time(nanoseconds)),
            _ => Err(E::custom("must be at most a day")),
        }
    }
}

impl<const LEAST: i64> Serialize for Time<LEAST> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&Elapsed(self.0).exact())
    }
}

/// A type whose values have names in a bus file.
pub(crate) trait Choice: Copy + PartialEq + 'static {
    const NAMES: &[(&str, Self)];

    fn by_name(text: &str) -> Result<Self, String> {
        match Self::NAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim())) {
            Some(&(_, value)) => Ok(value),
            None => Err(unknown("value", text, Self::NAMES.iter().map(|(name, _)| name))),
        }
    }

    fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, value)| *value == self).map_or("", |(name, _)| name)
    }
}

/// A [`Choice`], by its name in any letter case.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Named<T>(pub T);

impl<'de, T: Choice> Deserialize<'de> for Named<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::by_name(&String::deserialize(deserializer)?).map(Self).map_err(D::Error::custom)
    }
}

impl<T: Choice> Serialize for Named<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.0.name())
    }
}

/// The keys of a table that `learn` could only guess.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(crate) struct Guessed(Option<Vec<Spanned<String>>>);

impl Guessed {
    pub fn of(key: &str) -> Self {
        Self(Some(vec![unplaced(key.into())]))
    }

    pub fn is_empty(&self) -> bool {
        self.0.as_ref().is_none_or(Vec::is_empty)
    }

    /// Whether it lists `key`, which is the only one that it may list.
    pub fn lists(&self, key: &str) -> Result<bool, Mistake> {
        match self.0.iter().flatten().find(|listed| !listed.get_ref().trim().eq_ignore_ascii_case(key)) {
            Some(other) => Err(other.error(unknown("value", other.get_ref(), [key]))),
            None => Ok(!self.is_empty()),
        }
    }
}

/// An interface, by its name or its channel's number.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(untagged, expecting = "must be a string or a channel's number")]
pub(crate) enum Channel {
    Name(String),
    Number(Integer),
}

impl Channel {
    pub fn name(&self) -> String {
        match self {
            Self::Name(name) => name.clone(),
            Self::Number(number) => number.0.to_string(),
        }
    }
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(
    untagged,
    expecting = "must be one value or a list of them: strings for files, and else whole numbers"
)]
pub(crate) enum OneOrList<T = Integer> {
    One(T),
    List(Vec<T>),
}

impl<T> OneOrList<T> {
    pub fn entries(&self) -> &[T] {
        match self {
            Self::One(entry) => std::slice::from_ref(entry),
            Self::List(entries) => entries,
        }
    }
}

impl OneOrList {
    pub fn of(numbers: &[u32], is_list: bool) -> Spanned<Self> {
        unplaced(match numbers {
            &[number] if !is_list => Self::One(Integer(number.into())),
            _ => Self::List(numbers.iter().map(|&number| Integer(number.into())).collect()),
        })
    }
}

impl Within<u32> for Spanned<OneOrList> {
    type Checked = Vec<u32>;

    fn within(&self, range: RangeInclusive<u32>) -> Result<Vec<u32>, Mistake> {
        let entries = self.get_ref().entries().iter();
        entries.map(|&entry| Whole(Spanned::new(self.span(), entry)).within(range.clone())).collect()
    }
}

/// A string or a table. Serde's untagged enums would lose the places of errors within the table.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub(crate) enum TextOr<T> {
    Text(String),
    Table(T),
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for TextOr<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TextOrVisitor(PhantomData))
    }
}

struct TextOrVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for TextOrVisitor<T> {
    type Value = TextOr<T>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a table or a string")
    }

    fn visit_str<E>(self, text: &str) -> Result<Self::Value, E> {
        Ok(TextOr::Text(text.into()))
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
        T::deserialize(MapAccessDeserializer::new(map)).map(TextOr::Table)
    }
}
