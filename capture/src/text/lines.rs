//! Lines, and what editors, terminals and spreadsheets add to them.

use super::encoding::decode_text;
use crate::limits;
use crate::parser::Cause;
use crate::printable;

/// Enough to find the line, and short enough for a one-line message.
const QUOTED_CHARACTERS: usize = 60;
/// What usually parts a table's cells. The comma is last, as it may be a decimal mark.
pub(super) const SEPARATORS: &[u8] = b"\t;|,";
/// Joined files have one in the middle.
const UTF8_BOM: &[u8] = b"\xEF\xBB\xBF";
const ESCAPE: u8 = 0x1B;
const DOS_END_OF_FILE: u8 = 0x1A;

/// Splits at LF, CRLF and CR.
#[derive(Default)]
pub(super) struct Lines {
    /// How many have been taken.
    pub(super) count: u64,
    after_carriage_return: bool,
}

impl Lines {
    /// The next whole line at `used`, which moves past it.
    #[inline]
    pub(super) fn next<'a>(&mut self, window: &'a [u8], used: &mut usize) -> Result<Option<&'a [u8]>, Cause> {
        if self.after_carriage_return && *used < window.len() {
            *used += usize::from(window[*used] == b'\n');
            self.after_carriage_return = false;
        }
        let rest = &window[*used..];
        let end = memchr::memchr2(b'\n', b'\r', rest);
        if end.unwrap_or(rest.len()) > limits::LINE_BYTES {
            return Err(format!("the line is longer than the limit of {} KiB", limits::LINE_BYTES >> 10));
        }
        let Some(end) = end else { return Ok(None) };
        self.after_carriage_return = rest[end] == b'\r';
        self.count += 1;
        *used += end + 1;
        Ok(Some(&rest[..end]))
    }
}

/// The line without byte order marks, colours, odd spaces, quotes around it and empty cells at its end.
pub(super) fn tidy(mut line: &[u8]) -> Vec<u8> {
    let mut kept = Vec::with_capacity(line.len());
    while let Some((&byte, tail)) = line.split_first() {
        line = match (byte, tail) {
            _ if line.starts_with(UTF8_BOM) => &line[UTF8_BOM.len()..],
            (ESCAPE, [b'[', rest @ ..]) => {
                let parameters = rest.iter().take_while(|byte| matches!(byte, b'0'..=b'9' | b';')).count();
                rest.get(parameters + 1..).unwrap_or_default()
            }
            (DOS_END_OF_FILE, rest) | (0xE2, [0x80, 0x8B, rest @ ..]) => rest,
            (0xC2, [0xA0, rest @ ..]) | (0xA0, rest) if kept.last().is_none_or(u8::is_ascii) => {
                kept.push(b' ');
                rest
            }
            _ => {
                kept.push(byte);
                tail
            }
        };
    }
    while kept.pop_if(|byte| matches!(byte, b',' | b';' | b' ' | b'\t')).is_some() {}
    match kept.trim_ascii() {
        [b'"', inner @ .., b'"'] if !inner.contains(&b'"') => inner.trim_ascii().to_vec(),
        unquoted => unquoted.to_vec(),
    }
}

/// The same with the tabs at its start, which are empty cells in a table.
pub(super) fn tidy_row(line: &[u8]) -> Vec<u8> {
    let line = line.strip_prefix(UTF8_BOM).unwrap_or(line);
    let tabs = line.iter().take_while(|&&byte| byte == b'\t').count();
    [&line[..tabs], &tidy(line)].concat()
}

pub(super) fn is_blank_or_comment(line: &[u8]) -> bool {
    matches!(line.trim_ascii_start(), [] | [b'#' | b';', ..] | [b'/', b'/', ..])
}

/// The start of some text of a log, for a message.
pub(super) fn quote(text: &[u8]) -> String {
    let text = decode_text(text.trim_ascii());
    let end = text.char_indices().nth(QUOTED_CHARACTERS).map_or(text.len(), |(index, _)| index);
    format!("`{}{}`", printable(&text[..end]), if end < text.len() { "…" } else { "" })
}
