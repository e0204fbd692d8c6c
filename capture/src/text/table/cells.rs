//! The cells of a row.

use csv_core::{ReadRecordResult, Reader, ReaderBuilder};

use crate::text::fields::words;

/// Splits one row at a time, and keeps its cells.
pub(super) struct Cells {
    /// `None` where runs of spaces and tabs part the cells.
    csv: Option<Box<Reader>>,
    text: Vec<u8>,
    ends: Vec<usize>,
    count: usize,
}

impl Cells {
    pub(super) fn new(separator: u8) -> Self {
        let csv = (separator != b' ').then(|| Box::new(ReaderBuilder::new().delimiter(separator).build()));
        Self { csv, text: Vec::new(), ends: Vec::new(), count: 0 }
    }

    pub(super) fn split(&mut self, line: &[u8]) {
        if self.text.len() <= line.len() {
            self.text.resize(line.len() + 1, 0);
            self.ends.resize(line.len() + 2, 0);
        }
        self.count = 0;
        let Some(csv) = &mut self.csv else {
            let mut end = 0;
            for word in words(line) {
                self.text[end..][..word.len()].copy_from_slice(word);
                end += word.len();
                self.ends[self.count] = end;
                self.count += 1;
            }
            return;
        };
        csv.reset();
        let (result, _, written, count) = csv.read_record(line, &mut self.text, &mut self.ends);
        self.count = count;
        if result == ReadRecordResult::InputEmpty {
            // Empty input ends the last cell.
            let (.., last) = csv.read_record(&[], &mut self.text[written..], &mut self.ends[count..]);
            self.count += last;
        }
    }

    pub(super) fn len(&self) -> usize {
        self.count
    }

    /// Empty if the row has no such cell.
    #[inline(always)]
    pub(super) fn get(&self, index: usize) -> &[u8] {
        if index >= self.count {
            return &[];
        }
        let start = if index == 0 { 0 } else { self.ends[index - 1] };
        let cell = &self.text[start..self.ends[index]];
        if cell.first().is_some_and(u8::is_ascii_alphanumeric) {
            return cell.trim_ascii_end();
        }
        match cell.trim_ascii() {
            // Quotes after a space, and the two ways in which a spreadsheet is told that a cell is text.
            [b'"', inner @ .., b'"'] | [b'=', b'"', inner @ .., b'"'] => inner.trim_ascii(),
            [b'\'', inner @ ..] if self.csv.is_some() => inner.trim_ascii(),
            cell => cell,
        }
    }
}
