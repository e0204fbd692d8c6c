//! A decoded frame as a line of a table, of JSON or of CSV.

use std::borrow::Cow;
use std::io::Write;
use std::iter::once;

use buslint_capture::Frame;
use buslint_checker::{Subject, printable, printable_json, seconds_since};
use buslint_decoder::Value;

use super::row::Row;
use super::signals::Column;

/// Holds most values with their units. A longer one only shifts the rest of its row.
const SIGNAL_WIDTH: usize = 14;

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

pub struct Printer {
    format: Format,
    /// Whether a table shows whole messages, and not the frames that end them.
    shows_messages: bool,
    start: Option<i64>,
    line: Vec<u8>,
}

impl Printer {
    pub fn new(format: Format, shows_messages: bool) -> Self {
        Self { format, shows_messages, start: None, line: Vec::new() }
    }

    pub fn heading(&mut self, columns: &[Column]) -> anyhow::Result<&[u8]> {
        let names = columns.iter().map(|column| column.name.clone());
        match self.format {
            Format::Json => {}
            Format::Table if columns.is_empty() => {
                self.line.extend(b"   frame          time  interface  protocol   from        content\n");
            }
            Format::Csv if columns.is_empty() => self.line.extend(
                b"frame,time_ns,interface,protocol,node,id,extended,fd,remote,error,data,name,type,fields,problem\n",
            ),
            Format::Table => self.signal_line("time", columns, names)?,
            Format::Csv => self.record(once("time_ns".into()).chain(names.map(|name| spreadsheet_text(&name))))?,
        }
        Ok(&self.line)
    }

    /// A table's times count from the capture's first, whether or not that frame is shown.
    pub fn note_start(&mut self, frame: &Frame<'_>) {
        self.start = self.start.or(frame.timed.then_some(frame.time_ns));
    }

    pub fn line(&mut self, row: &Row<'_>, columns: &[Column]) -> anyhow::Result<&[u8]> {
        self.line.clear();
        let values = columns.iter().map(|column| column.value(row));
        match self.format {
            Format::Table if !columns.is_empty() => {
                self.signal_line(&self.time(row), columns, values.map(cell))?
            }
            Format::Csv if !columns.is_empty() => {
                let time = cell(row.frame.timed.then_some(row.frame.time_ns));
                self.record(once(time).chain(values.map(|value| cell(value.map(plain_value)))))?;
            }
            Format::Table => self.table_line(row)?,
            Format::Json => {
                serde_json::to_writer(&mut self.line, row)?;
                if let Cow::Owned(escaped) = printable_json(str::from_utf8(&self.line)?) {
                    self.line = escaped.into_bytes();
                }
                self.line.push(b'\n');
            }
            Format::Csv => self.csv_line(row)?,
        }
        Ok(&self.line)
    }

    fn time(&self, row: &Row<'_>) -> String {
        let start = self.start.filter(|_| row.frame.timed);
        start.map_or_else(|| "-".into(), |start| seconds_since(start, row.frame.time_ns))
    }

    fn signal_line(
        &mut self,
        time: &str,
        columns: &[Column],
        cells: impl Iterator<Item = String>,
    ) -> std::io::Result<()> {
        let mut line = format!("{time:>12}");
        for (column, cell) in columns.iter().zip(cells) {
            line += &format!("  {:>1$}", printable(&cell), column.name.chars().count().max(SIGNAL_WIDTH));
        }
        writeln!(self.line, "{}", line.trim_end())
    }

    fn table_line(&mut self, row: &Row<'_>) -> std::io::Result<()> {
        let from = match (row.can, node(row)) {
            (Some(can), _) if can.error => "error".into(),
            (Some(can), _) => Subject::can(can.id, can.extended).to_string(),
            (None, node) => node.map(|node| Subject::Node(node).to_string()).unwrap_or_default(),
        };
        let mut content: Vec<String> = row.name.map(String::from).into_iter().collect();
        content.extend(row.can.filter(|can| !can.error && !self.shows_messages).map(
            |can| match can.remote {
                true => format!("remote request for {} bytes", can.length),
                false => format!("[{}] {}", can.length, Value::Bytes(can.data)),
            },
        ));
        content.extend(Some(fields(row)).filter(|fields| !fields.is_empty()));
        content.extend(
            (row.decoded.is_none() && row.can.is_none()).then(|| format!("{} bytes", row.frame.original_len)),
        );
        content.extend(row.frame.echo.then(|| "(echo)".into()));
        content.extend(row.problem().map(|problem| format!("! {problem}")));
        let protocol =
            row.reading.map(|it| it.protocol.name()).or(row.decoded.as_ref().map(|it| it.0)).unwrap_or("-");
        let (interface, time) = (printable(row.interface), self.time(row));
        let line = format!(
            "{:8}  {time:>12}  {interface:9}  {protocol:9}  {from:10}  {}",
            row.frame.number,
            printable(&content.join("  "))
        );
        writeln!(self.line, "{}", line.trim_end())
    }

    fn csv_line(&mut self, row: &Row<'_>) -> anyhow::Result<()> {
        let flag = |flag: fn(&buslint_capture::CanFrame<'_>) -> bool| cell(row.can.as_ref().map(flag));
        let cells = [
            row.frame.number.to_string(),
            cell(row.frame.timed.then_some(row.frame.time_ns)),
            spreadsheet_text(row.interface),
            cell(row.decoded.as_ref().map(|(protocol, _)| protocol)),
            cell(node(row)),
            cell(row.can.map(|can| can.id)),
            flag(|can| can.extended),
            flag(|can| can.fd),
            flag(|can| can.remote),
            flag(|can| can.error),
            cell(row.can.map(|can| Value::Bytes(can.data))),
            spreadsheet_text(row.name.unwrap_or_default()),
            spreadsheet_text(&cell(
                row.decoded.as_ref().and_then(|(_, dissection)| dissection.field("type")),
            )),
            spreadsheet_text(&fields(row)),
            cell(row.problem()),
        ];
        self.record(cells)
    }

    fn record(&mut self, cells: impl IntoIterator<Item = String>) -> anyhow::Result<()> {
        let mut writer = csv::WriterBuilder::new().buffer_capacity(256).from_writer(&mut self.line);
        writer.write_record(cells)?;
        Ok(writer.flush()?)
    }
}

fn cell(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// A signal as a bare number, which can be plotted.
fn plain_value(value: &Value<'_>) -> String {
    match *value {
        Value::Signal { value, whole, decimals, .. } => {
            Value::Signal { value, whole, decimals, unit: "", label: None }.to_string()
        }
        Value::Unknown => String::new(),
        _ => spreadsheet_text(&value.to_string()),
    }
}

fn node(row: &Row<'_>) -> Option<u64> {
    row.decoded.as_ref()?.1.source.or(row.reading.and_then(|reading| reading.node).map(u64::from))
}

fn fields(row: &Row<'_>) -> String {
    let fields = row.decoded.iter().flat_map(|(_, dissection)| &dissection.fields);
    let message =
        row.reading.and_then(|it| it.message.as_ref()).map(|it| format!("message={}", Value::Bytes(it)));
    let meaning = row.reading.map(|reading| reading.meaning.clone());
    meaning
        .into_iter()
        .chain(message)
        .chain(fields.map(|(name, value)| format!("{name}={value}")))
        .collect::<Vec<_>>()
        .join(" ")
}

/// A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
fn spreadsheet_text(text: &str) -> String {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']);
    format!("{}{}", if is_formula { "'" } else { "" }, printable(text))
}
