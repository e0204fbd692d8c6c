//! The table for a terminal.

use buslint_checker::printable;
use buslint_decoder::digits::{write_fixed, write_hex, write_whole};

use super::as_text;
use crate::commands::decode::row::Row;
use crate::commands::decode::signals::Column;

const HEADING: &[u8] = b"   frame          time  interface  protocol   from        content\n";
const NUMBER_WIDTH: usize = 8;
const TIME_WIDTH: usize = 12;
const INTERFACE_WIDTH: usize = 9;
const PROTOCOL_WIDTH: usize = 9;
const SENDER_WIDTH: usize = 10;
/// Holds most values with their units. A longer one only shifts the rest of its row.
const SIGNAL_WIDTH: usize = 14;
const GAP: &[u8] = b"  ";

pub struct Table {
    /// Whether it shows whole messages, and not the frames that end them.
    shows_messages: bool,
    /// Room to put a cell together.
    cell: Vec<u8>,
}

impl Table {
    pub fn new(shows_messages: bool) -> Self {
        Self { shows_messages, cell: Vec::new() }
    }

    pub fn heading(text: &mut Vec<u8>, columns: &[Column]) {
        if columns.is_empty() {
            return text.extend_from_slice(HEADING);
        }
        let mut heading = format!("{:>TIME_WIDTH$}", "time");
        for column in columns {
            heading += &format!("  {:>1$}", printable(&column.name), width_of(column));
        }
        text.extend_from_slice(heading.trim_end().as_bytes());
        text.push(b'\n');
    }

    pub fn frame(&mut self, text: &mut Vec<u8>, row: &Row<'_>, start_ns: i64) {
        self.cell.clear();
        write_whole(&mut self.cell, row.frame.number);
        pad(text, self.cell.len(), NUMBER_WIDTH);
        text.extend_from_slice(&self.cell);
        text.extend_from_slice(GAP);

        self.time(text, row, start_ns);
        text.extend_from_slice(GAP);

        let interface = printable(row.interface);
        text.extend_from_slice(interface.as_bytes());
        end_cell(text, interface.chars().count(), INTERFACE_WIDTH);

        let protocol = row.reading.map(|reading| reading.protocol.name()).or(row.protocol).unwrap_or("-");
        text.extend_from_slice(protocol.as_bytes());
        end_cell(text, protocol.len(), PROTOCOL_WIDTH);

        let start = text.len();
        write_sender(text, row);
        end_cell(text, text.len() - start, SENDER_WIDTH);

        self.content(row);
        let content = as_text(&self.cell);
        text.extend_from_slice(printable(content).trim_end().as_bytes());
        text.truncate(text.trim_ascii_end().len());
    }

    pub fn signals(&mut self, text: &mut Vec<u8>, row: &Row<'_>, columns: &[Column], start_ns: i64) {
        self.time(text, row, start_ns);
        for column in columns {
            self.cell.clear();
            if let Some(value) = column.value(row) {
                value.write(&mut self.cell);
            }
            let cell = printable(as_text(&self.cell));
            text.extend_from_slice(GAP);
            pad(text, cell.chars().count(), width_of(column));
            text.extend_from_slice(cell.as_bytes());
        }
        text.truncate(text.trim_ascii_end().len());
    }

    fn time(&mut self, text: &mut Vec<u8>, row: &Row<'_>, start_ns: i64) {
        self.cell.clear();
        match row.time_ns() {
            Some(time_ns) => {
                // A frame that is stamped just before the first keeps its sign.
                if time_ns < start_ns {
                    self.cell.push(b'-');
                }
                write_fixed(&mut self.cell, time_ns.saturating_sub(start_ns).unsigned_abs() as f64 / 1e9, 6);
            }
            None => self.cell.push(b'-'),
        }
        pad(text, self.cell.len(), TIME_WIDTH);
        text.extend_from_slice(&self.cell);
    }

    /// Puts the last cell together, with a gap after each of its parts.
    fn content(&mut self, row: &Row<'_>) {
        let cell = &mut self.cell;
        cell.clear();
        if let Some(name) = row.name() {
            cell.extend_from_slice(name.as_bytes());
            cell.extend_from_slice(GAP);
        }
        match row.can {
            Some(can) if can.error || self.shows_messages => {}
            Some(can) if can.remote => {
                cell.extend_from_slice(b"remote request for ");
                write_whole(cell, can.length);
                cell.extend_from_slice(b" bytes  ");
            }
            Some(can) => {
                cell.push(b'[');
                write_whole(cell, can.length);
                cell.extend_from_slice(b"] ");
                write_hex(cell, can.data);
                cell.extend_from_slice(GAP);
            }
            None if row.protocol.is_none() => {
                write_whole(cell, row.frame.original_len);
                cell.extend_from_slice(b" bytes  ");
            }
            None => {}
        }
        let before_fields = cell.len();
        row.write_fields(cell);
        if cell.len() > before_fields {
            cell.extend_from_slice(GAP);
        }
        if row.frame.echo {
            cell.extend_from_slice(b"(echo)  ");
        }
        if let Some(problem) = row.problem() {
            cell.extend_from_slice(b"! ");
            cell.extend_from_slice(problem.as_bytes());
        }
    }
}

fn width_of(column: &Column) -> usize {
    column.name.chars().count().max(SIGNAL_WIDTH)
}

/// Appends the spaces that a cell of this length lacks.
fn pad(text: &mut Vec<u8>, length: usize, width: usize) {
    text.resize(text.len() + width.saturating_sub(length), b' ');
}

fn end_cell(text: &mut Vec<u8>, length: usize, width: usize) {
    pad(text, length.min(width), width + GAP.len());
}

fn write_sender(text: &mut Vec<u8>, row: &Row<'_>) {
    match row.can {
        Some(can) if can.error => text.extend_from_slice(b"error"),
        Some(can) => write_id(text, can.id, can.extended),
        None => {
            if let Some(node) = row.node() {
                text.extend_from_slice(b"node ");
                write_whole(text, node);
            }
        }
    }
}

fn write_id(text: &mut Vec<u8>, id: u32, extended: bool) {
    let needed = (u32::BITS - id.leading_zeros()).div_ceil(4);
    text.extend_from_slice(b"0x");
    for digit in (0..needed.max(if extended { 8 } else { 3 })).rev() {
        text.push(b"0123456789ABCDEF"[(id >> (4 * digit)) as usize & 15]);
    }
}

#[cfg(test)]
mod tests {
    use buslint_checker::Subject;

    #[test]
    fn an_identifier_is_written_as_in_a_report() {
        for (id, extended) in [(0, false), (0x1A0, false), (0x1234, false), (5, true), (0x1FFF_FFFF, true)] {
            let mut text = Vec::new();
            super::write_id(&mut text, id, extended);
            assert_eq!(text, Subject::can(id, extended).to_string().as_bytes());
        }
    }
}
