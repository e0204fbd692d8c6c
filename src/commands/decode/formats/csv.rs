//! CSV for a spreadsheet or a script.

use buslint_checker::printable;
use buslint_decoder::Value;
use buslint_decoder::digits::{write_hex, write_whole};

use super::{as_text, write_flag};
use crate::commands::decode::row::Row;
use crate::commands::decode::signals::Column;

const HEADING: &[u8] =
    b"frame,time_ns,interface,protocol,node,id,extended,fd,remote,error,data,name,type,fields,problem\n";

#[derive(Default)]
pub struct Csv {
    quoting: csv_core::Writer,
    /// Room to put a cell together.
    cell: Vec<u8>,
}

impl Csv {
    pub fn heading(&self, text: &mut Vec<u8>, columns: &[Column]) {
        if columns.is_empty() {
            return text.extend_from_slice(HEADING);
        }
        text.extend_from_slice(b"time_ns");
        for column in columns {
            self.text_cell(text, &column.name);
        }
        text.push(b'\n');
    }

    pub fn frame(&mut self, text: &mut Vec<u8>, row: &Row<'_>) {
        write_whole(text, row.frame.number);
        text.push(b',');
        if let Some(time_ns) = row.time_ns() {
            write_whole(text, time_ns);
        }
        self.text_cell(text, row.interface);
        text.push(b',');
        text.extend_from_slice(row.protocol.unwrap_or_default().as_bytes());
        text.push(b',');
        if row.protocol.is_some()
            && let Some(node) = row.node()
        {
            write_whole(text, node);
        }
        text.push(b',');
        if let Some(can) = &row.can {
            write_whole(text, can.id);
            for flag in [can.extended, can.fd, can.remote, can.error] {
                text.push(b',');
                write_flag(text, flag);
            }
            text.push(b',');
            write_hex(text, can.data);
        } else {
            text.extend_from_slice(b",,,,,");
        }
        self.text_cell(text, row.name().unwrap_or_default());
        self.value_cell(text, row.dissection.field("type"));
        self.cell.clear();
        row.write_fields(&mut self.cell);
        self.text_cell(text, as_text(&self.cell));
        self.text_cell(text, &row.problem().unwrap_or_default());
    }

    pub fn signals(&mut self, text: &mut Vec<u8>, row: &Row<'_>, columns: &[Column]) {
        if let Some(time_ns) = row.time_ns() {
            write_whole(text, time_ns);
        }
        for column in columns {
            match column.value(row) {
                // A bare number can be plotted.
                Some(&Value::Signal { value, whole, decimals, .. }) => {
                    text.push(b',');
                    Value::Signal { value, whole, decimals, unit: "", label: None }.write(text);
                }
                Some(Value::Unknown) => text.push(b','),
                other => self.value_cell(text, other),
            }
        }
    }

    fn value_cell(&mut self, text: &mut Vec<u8>, value: Option<&Value<'_>>) {
        self.cell.clear();
        if let Some(value) = value {
            value.write(&mut self.cell);
        }
        self.text_cell(text, as_text(&self.cell));
    }

    /// Appends a comma, and a cell that stays text whatever it holds.
    fn text_cell(&self, text: &mut Vec<u8>, cell: &str) {
        text.push(b',');
        if cell.is_empty() {
            return;
        }
        let mut safe = printable(cell);
        // A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
        if cell.trim_start().starts_with(['=', '+', '-', '@']) {
            safe.to_mut().insert(0, '\'');
        }
        if !self.quoting.should_quote(safe.as_bytes()) {
            return text.extend_from_slice(safe.as_bytes());
        }
        text.push(b'"');
        let start = text.len();
        text.resize(start + 2 * safe.len(), 0);
        let (_, _, written) = csv_core::quote(safe.as_bytes(), &mut text[start..], b'"', b'"', true);
        text.truncate(start + written);
        text.push(b'"');
    }
}
