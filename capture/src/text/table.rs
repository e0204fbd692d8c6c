//! Logs with one record in each row, read by their columns. The user names those, or a known format does.

mod cells;
mod columns;
mod known;
mod row;
mod values;

use cells::Cells;
pub use columns::Columns;
use known::Known;
use row::Content;
use values::Reading;

use super::fields::{Stamp, WrappingClock, after};
use super::lengths::Lengths;
use super::lines::{SEPARATORS, is_blank_or_comment, tidy_row};
use super::log::{LineError, LineOutput, LogFormat};
use crate::frame::DAY_NS;
use crate::{CanFrame, LinkType};

/// The separators that are tried after the usual ones. The space stands for any run of spaces and tabs.
const RARER_SEPARATORS: &[u8] = b" :/#!$%&*=@\\^_~";
/// A comment may have a few separators too.
const CELLS_OF_A_ROW: usize = 4;

pub(super) struct Table {
    columns: Columns,
    separator: u8,
    cells: Cells,
    bytes: Vec<u8>,
    clock: WrappingClock,
    lengths: Lengths,
    /// Whether headings may bring other columns, as where files were joined.
    follows_headings: bool,
    /// The line before the first row, which comes again where files were joined.
    heading: Vec<u8>,
    has_rows: bool,
}

/// Why a line is no row of the columns that the user named.
pub(super) struct Misfit {
    pub(super) cause: String,
    /// False for what may be a title or the headings.
    pub(super) resembles_row: bool,
}

impl Table {
    fn new(columns: Columns, separator: u8) -> Self {
        Self {
            columns,
            separator,
            cells: Cells::new(separator),
            bytes: Vec::new(),
            clock: WrappingClock::new(DAY_NS),
            lengths: Lengths::default(),
            follows_headings: false,
            heading: Vec::new(),
            has_rows: false,
        }
    }

    /// The known format that this line shows, and its name.
    pub(super) fn known(line: &[u8]) -> Option<(&'static str, Self)> {
        let Known { name, separator, columns } =
            known::by_headings(line).or_else(|| known::by_labels(line))?;
        Some((name, Self { follows_headings: true, ..Self::new(columns, separator) }))
    }

    /// The table of the first separator with which this line is a row.
    pub(super) fn named(columns: &Columns, line: &[u8]) -> Result<Self, Misfit> {
        let mut misfit: Option<Misfit> = None;
        for &separator in SEPARATORS.iter().chain(RARER_SEPARATORS) {
            if separator != b' ' && !line.contains(&separator) {
                continue;
            }
            let mut table = Self::new(columns.clone(), separator);
            table.cells.split(line);
            let Err(error) = columns.read(&table.cells, &mut table.bytes) else { return Ok(table) };
            let resembles_row = columns.resemble(&table.cells);
            if misfit.as_ref().is_none_or(|earlier| resembles_row && !earlier.resembles_row) {
                misfit = Some(Misfit { cause: error.into_cause(), resembles_row });
            }
        }
        Err(misfit.unwrap_or(Misfit { cause: String::new(), resembles_row: false }))
    }

    #[inline]
    fn row(&mut self, line: &[u8], output: &mut LineOutput<'_>) -> Result<(), LineError> {
        self.cells.split(line);
        let row = self.columns.read(&self.cells, &mut self.bytes)?;
        let time = match row.time {
            Some(Reading::Running(time)) => Some(time),
            Some(Reading::OfDay(time)) => Some(self.clock.unwrap(Stamp { ns: time.ns % DAY_NS, ..time })?),
            None => None,
        };
        self.has_rows = true;
        let link_type = match row.content {
            Content::Can(header) => {
                let data = if header.remote { &[][..] } else { &self.bytes };
                self.lengths.note(&header);
                return output.directed_frame(row.channel, time, row.direction, &CanFrame { data, ..header });
            }
            // Each analyser has a name of its own, and a serial line's gives only data.
            Content::Other if output.has_channel(row.channel) => {
                return Err("the row's type is not `data`".into());
            }
            Content::Other => {
                output.count_only("rows of other analysers");
                return Ok(());
            }
            Content::SerialFrame => LinkType::SERIAL_FRAMES,
            Content::SerialByte => LinkType::SERIAL_BYTES,
        };
        output.record(row.channel, time, link_type, &self.bytes, row.is_damaged)
    }

    /// Whether a line that is no row is the head of a table.
    fn take_heading(&mut self, line: &[u8]) -> bool {
        if after(line, "sep=").is_some() || (self.has_rows && !line.is_empty() && line == self.heading) {
            return true;
        }
        if self.follows_headings
            && let Some(Known { separator, columns, .. }) = known::by_headings(line)
        {
            self.columns = columns;
            self.separator = separator;
            self.cells = Cells::new(separator);
            return true;
        }
        false
    }
}

impl LogFormat for Table {
    fn line(&mut self, line: &[u8], output: &mut LineOutput<'_>) -> Result<(), LineError> {
        match self.row(line, output) {
            Err(LineError::Unreadable(_)) if self.take_heading(&tidy_row(line)) => Ok(()),
            outcome => outcome,
        }
    }

    fn keeps_tabs(&self) -> bool {
        self.separator == b'\t'
    }

    fn skip(&mut self, line: &[u8], _: &mut LineOutput<'_>) {
        if !self.has_rows && !self.follows_headings && !self.resembles_frame(line) {
            self.heading = line.to_vec();
        }
    }

    fn resembles_frame(&mut self, line: &[u8]) -> bool {
        self.cells.split(line);
        !self.follows_headings && self.columns.resemble(&self.cells)
    }

    fn is_comment(&mut self, line: &[u8]) -> bool {
        self.cells.split(line);
        if (0..self.cells.len()).all(|index| self.cells.get(index).is_empty()) {
            return true;
        }
        // A row may start with an empty cell, or with a spreadsheet's `#VALUE!` or `####`.
        let starts_with_cell = match self.cells.get(0) {
            [] => line.get(1) != Some(&b' '),
            [b'#', word @ .., b'!'] if !word.contains(&b' ') => true,
            _ if self.separator == b' ' => false,
            [b'#', rest @ ..] => {
                !rest.is_empty() && !rest.iter().any(|byte| byte.is_ascii_lowercase() || *byte == b' ')
            }
            _ => false,
        };
        let is_row = starts_with_cell && self.cells.len() >= self.columns.list.len().min(CELLS_OF_A_ROW);
        is_blank_or_comment(line) && !is_row
    }

    fn is_cut(&mut self, line: &[u8]) -> bool {
        if self.columns.list.contains(&columns::Column::Length) {
            return false;
        }
        self.cells.split(line);
        let content = self.columns.read(&self.cells, &mut self.bytes).map(|row| row.content);
        matches!(content, Ok(Content::Can(frame)) if self.lengths.is_short(&frame))
    }
}
