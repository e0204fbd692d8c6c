//! Measurements in a form that reports can show without knowing the protocol.

use std::fmt;

use super::rule::Rule;
use super::subject::Subject;
use crate::time::Elapsed;

/// The most rows in a table, so that a capture of random identifiers stays small.
const MAX_ROWS: usize = 2048;

/// A value with its kind.
#[derive(Clone, Debug, PartialEq)]
pub enum Quantity {
    /// Not known, or not applicable.
    None,
    /// A whole number.
    Count(i64),
    /// Nanoseconds.
    Time(i64),
    /// A share of 1.
    Share(f64),
    /// Bits a second.
    Bitrate(f64),
    /// Any other number.
    Number(f64),
    /// A node or message.
    Subject(Subject),
    /// Words.
    Text(String),
    /// A frame's data, and a bit for each byte that changed lately.
    Bytes {
        /// The data.
        data: Vec<u8>,
        /// Bit 0 stands for the first byte.
        changed: u64,
    },
}

impl Quantity {
    pub(crate) fn count(count: impl TryInto<i64>) -> Self {
        Self::Count(count.try_into().unwrap_or(i64::MAX))
    }

    pub(crate) fn text(text: impl Into<String>) -> Self {
        Self::Text(text.into())
    }

    pub(crate) fn node(node: u32) -> Self {
        Self::Subject(Subject::node(node))
    }

    pub(crate) fn time(nanoseconds: Option<i64>) -> Self {
        nanoseconds.map_or(Self::None, Self::Time)
    }

    pub(crate) fn share(part: f64, whole: f64) -> Self {
        if whole > 0.0 { Self::Share(part / whole) } else { Self::None }
    }
}

impl fmt::Display for Quantity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&match self {
            Self::None => "-".into(),
            Self::Count(count) => count.to_string(),
            Self::Time(nanoseconds) => Elapsed(*nanoseconds).to_string(),
            Self::Share(share) => format!("{:.1}%", 100.0 * share),
            Self::Bitrate(rate) if *rate >= 1e6 => format!("{} Mbit/s", (rate / 1e4).round() / 100.0),
            Self::Bitrate(rate) => format!("{} kbit/s", (rate / 100.0).round() / 10.0),
            Self::Number(number) => format!("{number:.2}"),
            Self::Subject(subject) => subject.to_string(),
            Self::Text(text) => text.clone(),
            Self::Bytes { data, .. } => {
                data.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
            }
        })
    }
}

/// What the numbers of a distribution or margin count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    /// Nanoseconds.
    Time,
    /// Frames or rounds.
    Count,
}

impl Unit {
    /// `value` in this unit.
    pub fn of(self, value: i64) -> Quantity {
        match self {
            Self::Time => Quantity::Time(value),
            Self::Count => Quantity::Count(value),
        }
    }
}

/// One named value.
#[derive(Clone, Debug, PartialEq)]
pub struct Figure {
    /// A name for programs, which stays.
    pub key: &'static str,
    /// A name for people.
    pub label: &'static str,
    /// The value.
    pub value: Quantity,
}

/// Rows of values.
#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    /// A name for programs, which stays.
    pub key: &'static str,
    /// A name for people.
    pub title: &'static str,
    /// Each column's name: words joined by `_`, for programs and people alike.
    pub columns: &'static [&'static str],
    /// At most 2,048 rows.
    pub rows: Vec<Vec<Quantity>>,
    /// Whether it lists the bus's nodes, so that a short report shows it too.
    pub lists_nodes: bool,
}

impl Table {
    pub(crate) fn new<const N: usize>(
        (key, title): (&'static str, &'static str),
        columns: &'static [&'static str; N],
        rows: impl IntoIterator<Item = [Quantity; N]>,
    ) -> Self {
        Self {
            key,
            title,
            columns,
            rows: rows.into_iter().take(MAX_ROWS).map(Vec::from).collect(),
            lists_nodes: false,
        }
    }
}

/// One bar of a histogram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bin {
    /// Its least value.
    pub from: i64,
    /// Its greatest value.
    pub to: i64,
    /// The samples in it.
    pub count: u64,
}

/// How a measured value was spread. The extremes and mean are exact; the rest is bucketed.
#[derive(Clone, Debug, PartialEq)]
pub struct Distribution {
    /// A name for programs, which stays.
    pub key: &'static str,
    /// A name for people.
    pub label: &'static str,
    /// Whose it is, unless it is the whole bus's.
    pub subject: Option<Subject>,
    /// What its numbers count.
    pub unit: Unit,
    /// The number of samples.
    pub count: u64,
    /// The least.
    pub min: i64,
    /// The mean.
    pub mean: i64,
    /// The greatest.
    pub max: i64,
    /// The median, unless the run has too many distributions to keep all their shapes.
    pub median: Option<i64>,
    /// The 99th percentile, likewise.
    pub p99: Option<i64>,
    /// The least value that a rule allows.
    pub lower_limit: Option<i64>,
    /// The greatest value that a rule allows.
    pub upper_limit: Option<i64>,
    /// Up to 32 bars from `min` to `max`.
    pub bins: Vec<Bin>,
}

/// How near a run came to a rule's limit.
#[derive(Clone, Debug, PartialEq)]
pub struct Margin {
    /// The rule.
    pub rule: &'static Rule,
    /// What its numbers count.
    pub unit: Unit,
    /// The limit, without the tolerance.
    pub limit: i64,
    /// The value that came nearest to it, or went furthest beyond.
    pub worst: i64,
    /// The room that was left; negative beyond the limit.
    pub margin: i64,
    /// The frame where that was.
    pub frame: u64,
    /// Whose frame.
    pub subject: Option<Subject>,
}

/// All that was measured on one bus.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Figures {
    /// Single values.
    pub values: Vec<Figure>,
    /// Values for each node, slot or message.
    pub tables: Vec<Table>,
    /// Distributions: the whole bus's first.
    pub distributions: Vec<Distribution>,
    /// One for each timing rule that had something to judge.
    pub margins: Vec<Margin>,
}

impl Figures {
    /// The single value called `key`.
    pub fn value(&self, key: &str) -> Option<&Quantity> {
        self.values.iter().find(|figure| figure.key == key).map(|figure| &figure.value)
    }

    pub(crate) fn push(&mut self, key: &'static str, label: &'static str, value: Quantity) {
        self.values.push(Figure { key, label, value });
    }
}
