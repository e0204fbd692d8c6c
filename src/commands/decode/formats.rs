//! A decoded frame as a line of a table, of JSON or of CSV.

mod csv;
mod json;
mod table;

use super::row::Row;
use super::signals::Column;
use csv::Csv;
use table::Table;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// For a terminal
    #[value(alias = "text")]
    Table,
    /// One object for each frame, each on one line
    #[value(alias = "jsonl")]
    Json,
    /// The same columns for every protocol, with the fields as NAME=VALUE in one of them
    Csv,
}

/// Appends lines to a text, as a rule without `fmt` and without allocating.
pub enum Printer {
    Table(Table),
    Json,
    Csv(Box<Csv>),
}

impl Printer {
    pub fn new(format: Format, shows_messages: bool) -> Self {
        match format {
            Format::Table => Self::Table(Table::new(shows_messages)),
            Format::Json => Self::Json,
            Format::Csv => Self::Csv(Box::default()),
        }
    }

    pub fn heading(&mut self, columns: &[Column]) -> Vec<u8> {
        let mut text = Vec::new();
        match self {
            Self::Table(_) => Table::heading(&mut text, columns),
            Self::Json => {}
            Self::Csv(csv) => csv.heading(&mut text, columns),
        }
        text
    }

    /// A table's times count from `start_ns`.
    pub fn line(&mut self, text: &mut Vec<u8>, row: &Row<'_>, columns: &[Column], start_ns: i64) {
        match self {
            Self::Table(table) if columns.is_empty() => table.frame(text, row, start_ns),
            Self::Table(table) => table.signals(text, row, columns, start_ns),
            Self::Json => json::frame(text, row),
            Self::Csv(csv) if columns.is_empty() => csv.frame(text, row),
            Self::Csv(csv) => csv.signals(text, row, columns),
        }
        text.push(b'\n');
    }
}

/// What the formats have put together from whole pieces of text, which is always UTF-8.
fn as_text(bytes: &[u8]) -> &str {
    str::from_utf8(bytes).unwrap_or_default()
}

fn write_flag(text: &mut Vec<u8>, flag: bool) {
    if flag {
        text.extend_from_slice(b"true");
    } else {
        text.extend_from_slice(b"false");
    }
}
