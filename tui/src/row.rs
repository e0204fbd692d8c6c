//! Lines of text made to fit: cut, padded and paged.

use ratatui::style::Style;
use ratatui::text::{Line, Span};

use crate::style::{FAINT, PLAIN, span};

pub(crate) type Row = Line<'static>;

pub(crate) fn cell(text: impl ToString, style: Style) -> Row {
    span(text, style).into()
}

pub(crate) fn spaces(count: usize) -> Span<'static> {
    Span::raw(" ".repeat(count))
}

/// Cut to `width`, with an ellipsis where something is missing.
pub(crate) fn clipped(mut row: Row, width: usize) -> Row {
    while row.width() > width && row.spans.pop_if(|last| last.content.trim().is_empty()).is_some() {}
    if row.width() <= width {
        return row;
    }
    let mut kept = Row::default();
    let mut free_width = width.saturating_sub(1);
    for grapheme in row.styled_graphemes(PLAIN) {
        let piece = Span::styled(grapheme.symbol.to_owned(), grapheme.style);
        let Some(rest) = free_width.checked_sub(piece.width()) else { break };
        free_width = rest;
        kept.push_span(piece);
    }
    kept.extend((width > 0).then(|| span('…', FAINT)));
    kept
}

/// Exactly `width` wide.
pub(crate) fn padded(row: Row, width: usize) -> Row {
    let mut row = clipped(row, width);
    row.push_span(spaces(width.saturating_sub(row.width())));
    row
}

/// `left` gives way if both do not fit.
pub(crate) fn left_and_right(left: Row, right: Row, width: usize) -> Row {
    let mut row = padded(left, width.saturating_sub(right.width() + 1));
    row.push_span(spaces(1));
    row.extend(right);
    row
}

/// As many pieces on each line as fit.
pub(crate) fn flow(pieces: impl IntoIterator<Item = Row>, gap: usize, width: usize) -> Vec<Row> {
    let mut rows: Vec<Row> = Vec::new();
    for piece in pieces {
        match rows.last_mut().filter(|row| row.width() + gap + piece.width() <= width) {
            Some(row) => row.extend(std::iter::once(spaces(gap)).chain(piece)),
            None => rows.push(piece),
        }
    }
    rows
}

/// `label` before the first row, and as much space before the others.
pub(crate) fn with_label(label: Row, rows: Vec<Row>) -> Vec<Row> {
    let leads = std::iter::repeat_n(Row::from(spaces(label.width())), rows.len());
    let join = |(lead, row): (Row, Row)| lead.into_iter().chain(row).collect();
    std::iter::once(label).chain(leads).zip(rows).map(join).collect()
}

/// Moves `first` back so that a page from it is full, and gives that page.
pub(crate) fn page<'a, T>(items: &'a [T], first: &mut usize, length: usize) -> &'a [T] {
    *first = (*first).min(items.len().saturating_sub(length));
    &items[*first..items.len().min(*first + length)]
}

/// Says which part of a list is in view, unless all is.
pub(crate) fn range_note(first: usize, shown: usize, all: usize) -> Row {
    if shown < all {
        cell(format!("{}-{} of {all}", first + 1, first + shown), FAINT)
    } else {
        Row::default()
    }
}
