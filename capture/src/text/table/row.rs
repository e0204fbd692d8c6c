//! Gives a row's cells to the columns, and makes a frame of them.

use std::ops::Range;

use super::cells::Cells;
use super::columns::{Column, Columns, Flag, Notation};
use super::values::{self, Reading, not_a_number};
use crate::CanFrame;
use crate::can::{ID_MASK, STANDARD_ID_MAX, fd_length};
use crate::text::fields::{after, identified, is_any, number, words};
use crate::text::log::LineError;

const CLASSIC_BYTES: usize = 8;
const FD_BYTES: usize = 64;
const WRONG_LENGTH: &str = "the data bytes do not match the length";

/// What a row holds. Its bytes are in the buffer that it was read with.
pub(super) enum Content {
    Can(CanFrame<'static>),
    SerialFrame,
    SerialByte,
    /// A row of another of a logic analyser's decoders.
    Other,
}

pub(super) struct Row<'a> {
    pub(super) time: Option<Reading>,
    pub(super) channel: &'a [u8],
    pub(super) direction: &'a [u8],
    pub(super) is_damaged: bool,
    pub(super) content: Content,
}

/// The columns' values, as far as each can be read by itself.
#[derive(Default)]
struct Fields<'a> {
    id: Option<u32>,
    length: Option<u32>,
    /// By [`Flag`].
    flags: [Option<bool>; 6],
    data: Option<(Range<usize>, Notation)>,
    byte: Option<(&'a [u8], Notation)>,
    is_other: bool,
}

impl Columns {
    /// The cells of the column at `index`, if they start at `start`.
    #[inline(always)]
    fn span(&self, index: usize, start: usize, cells: &Cells) -> Range<usize> {
        if !matches!(self.list[index], Column::Data(_) | Column::Flags | Column::Ignored) {
            return start..start + 1;
        }
        let following = &self.list[index + 1..];
        let end = match (&self.list[index], following.first()) {
            (_, Some(Column::Label(label))) => {
                (start..cells.len()).find(|&at| is_any(cells.get(at), &[label])).unwrap_or(cells.len())
            }
            (Column::Data(_), _) if self.data_spread => cells.len().saturating_sub(following.len()),
            _ => start + 1,
        };
        start..end.max(start)
    }

    /// Whether a line that cannot be read has a time or an identifier in its place.
    pub(super) fn resemble(&self, cells: &Cells) -> bool {
        let mut start = 0;
        for (index, column) in self.list.iter().enumerate() {
            let cell = cells.get(start);
            match *column {
                Column::Time(form) if values::time(cell, form).is_ok() => return true,
                Column::Id(notation)
                    if cells.len() >= self.list.len() && identifier(cell, notation).is_ok() =>
                {
                    return true;
                }
                _ => start = self.span(index, start, cells).end,
            }
        }
        false
    }

    #[inline]
    pub(super) fn read<'a>(&self, cells: &'a Cells, bytes: &mut Vec<u8>) -> Result<Row<'a>, LineError> {
        let mut row =
            Row { time: None, channel: b"0", direction: b"", is_damaged: false, content: Content::Other };
        let mut fields = Fields::default();
        let mut start = 0;
        for (index, column) in self.list.iter().enumerate() {
            let span = self.span(index, start, cells);
            start = span.end;
            if matches!(column, Column::Ignored) {
                continue;
            }
            let cell = cells.get(span.start);
            match *column {
                Column::Time(form) => row.time = Some(values::time(cell, form)?),
                Column::Id(notation) => {
                    let (id, is_marked) = identifier(cell, notation)?;
                    fields.id = Some(id);
                    if is_marked {
                        fields.flags[Flag::Extended as usize] = Some(true);
                    }
                }
                Column::Data(_) if span.start > cells.len() && self.byte_cells.is_empty() => {
                    return Err("the row has too few cells".into());
                }
                Column::Data(notation) => fields.data = Some((span, notation)),
                Column::Byte(notation) => fields.byte = Some((cell, notation)),
                Column::Length => fields.length = Some(values::length(cell)?),
                Column::ChannelNumber if number(after(cell, "CAN").unwrap_or(cell), 10).is_none() => {
                    return Err(not_a_number("bus", cell));
                }
                Column::Channel if cell.is_empty() => return Err("the channel is missing".into()),
                Column::Channel | Column::ChannelNumber => row.channel = cell,
                Column::Direction => row.direction = cell,
                Column::Flag(flag) => fields.flags[flag as usize] = Some(values::truth(cell)?),
                Column::Flags => {
                    for word in span.flat_map(|at| words(cells.get(at))) {
                        if let Some((flag, is_set)) = values::flag_word(word)? {
                            fields.flags[flag as usize] = Some(is_set);
                        }
                    }
                }
                Column::Damage => row.is_damaged |= !cell.is_empty() && values::truth(cell).unwrap_or(true),
                Column::Kind if cell.is_empty() => return Err("the row's type is missing".into()),
                Column::Kind => fields.is_other = !is_any(cell, &["data"]),
                // What has a label after the data may be absent.
                Column::Label(_) if span.start >= cells.len() && fields.data.is_some() => break,
                Column::Label(ref label) if !is_any(cell, &[label]) => {
                    return Err(format!("expected `{label}`").into());
                }
                Column::Label(_) | Column::Ignored => {}
            }
        }
        bytes.clear();
        row.content = if fields.is_other {
            Content::Other
        } else if let Some(id) = fields.id {
            Content::Can(self.can_frame(id, &fields, cells, bytes)?)
        } else {
            row.is_damaged |= fields.is_set(Flag::Error);
            self.serial(&fields, cells, bytes)?
        };
        Ok(row)
    }

    fn serial(&self, fields: &Fields<'_>, cells: &Cells, bytes: &mut Vec<u8>) -> Result<Content, LineError> {
        if let Some((cell, notation)) = fields.byte {
            bytes.push(values::serial_byte(cell, notation)?);
            return Ok(Content::SerialByte);
        }
        self.data(fields, usize::MAX, cells, bytes)?;
        if bytes.is_empty() {
            return Err("the frame is missing".into());
        }
        if fields.length.is_some_and(|length| length as usize != bytes.len()) {
            return Err(WRONG_LENGTH.into());
        }
        Ok(Content::SerialFrame)
    }

    #[inline]
    fn can_frame(
        &self,
        id: u32,
        fields: &Fields<'_>,
        cells: &Cells,
        bytes: &mut Vec<u8>,
    ) -> Result<CanFrame<'static>, LineError> {
        let mut frame = if fields.is_set(Flag::Error) {
            CanFrame { id: id & ID_MASK, error: true, ..CanFrame::default() }
        } else {
            identified(id, fields.flags[Flag::Extended as usize].unwrap_or(id > STANDARD_ID_MAX))?
        };
        let code = fields.length.unwrap_or(0);
        if fields.is_set(Flag::Remote) {
            return Ok(frame.into_remote(code));
        }
        // Cells beyond a classic frame's length are padding. A larger number may be a length code.
        let stated = fields.length.map(|length| length as usize);
        self.data(
            fields,
            stated.filter(|&length| length <= CLASSIC_BYTES).unwrap_or(usize::MAX),
            cells,
            bytes,
        )?;
        if let Some(stated) = stated
            && stated != bytes.len()
            && !frame.error
        {
            let is_code =
                (9..16).contains(&stated) && [CLASSIC_BYTES, fd_length(stated as u32)].contains(&bytes.len());
            let is_padded = bytes.get(stated..).is_some_and(|rest| rest.iter().all(|&byte| byte == 0));
            if is_padded && !is_code {
                bytes.truncate(stated);
            } else if !is_code {
                let lacks_cell = bytes.len() < stated && !self.byte_cells.is_empty();
                return Err(if lacks_cell { "the data byte is missing" } else { WRONG_LENGTH }.into());
            }
        }
        if bytes.len() > FD_BYTES {
            return Err("there are more than 64 data bytes".into());
        }
        frame.length = bytes.len() as u8;
        frame.bit_rate_switch = fields.is_set(Flag::BitRateSwitch);
        frame.error_passive = fields.is_set(Flag::ErrorPassive);
        frame.fd = fields.is_set(Flag::Fd) || frame.bit_rate_switch || bytes.len() > CLASSIC_BYTES;
        Ok(frame.with_code(code))
    }

    /// Reads the cells of data until there are `enough` bytes.
    #[inline]
    fn data(
        &self,
        fields: &Fields<'_>,
        enough: usize,
        cells: &Cells,
        bytes: &mut Vec<u8>,
    ) -> Result<(), LineError> {
        let (span, notation) = fields.data.clone().unwrap_or((0..0, Notation::Hex));
        let mut has_gap = false;
        for (count, at) in self.byte_cells.iter().copied().chain(span).enumerate() {
            let cell = cells.get(at);
            // Some logs repeat the bytes as text in quotes.
            if bytes.len() >= enough || cell.starts_with(b"'") {
                break;
            }
            if cell.is_empty() {
                has_gap = true;
                continue;
            }
            if has_gap {
                return Err("the data byte is missing".into());
            }
            values::bytes(cell, notation, bytes)?;
            if !self.byte_cells.is_empty() && bytes.len() != count + 1 {
                return Err(not_a_number("data byte", cell));
            }
        }
        Ok(())
    }
}

impl Fields<'_> {
    fn is_set(&self, flag: Flag) -> bool {
        self.flags[flag as usize] == Some(true)
    }
}

/// The number, and whether an `x` after it marks it as extended.
#[inline]
fn identifier(cell: &[u8], notation: Notation) -> Result<(u32, bool), LineError> {
    let (digits, is_marked) = match cell {
        [digits @ .., b'x' | b'X'] => (digits, true),
        [digits @ .., b'h' | b'H'] if notation == Notation::Hex => (digits, false),
        digits => (digits, false),
    };
    let id = values::integer(digits, notation).ok_or_else(|| not_a_number("identifier", cell))?;
    Ok((id, is_marked))
}
