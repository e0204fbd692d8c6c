//! Text, badges and tables of bounded size. `maud` escapes whatever is spliced in.

use buslint_checker::{Quantity, printable};
use maud::{Markup, PreEscaped, html};

use crate::words::{counted, with_commas};

pub(super) const KB: usize = 1000;
/// A longer table starts folded.
const OPEN_ROWS: usize = 64;

/// At most `length` characters of a user's text, with control characters spelt out.
pub(super) fn clipped(text: &str, length: usize) -> String {
    let text = printable(text);
    match text.chars().nth(length) {
        Some(_) => text.chars().take(length.saturating_sub(1)).chain(['…']).collect(),
        None => text.into(),
    }
}

pub(super) fn name(text: &str) -> String {
    clipped(text, 100)
}

/// A sentence keeps both ends, so that a long name in it does not hide what happened.
pub(super) fn sentence(text: &str) -> String {
    ends(text, 300, 200)
}

/// A path keeps its end, where the file's name is.
pub(super) fn path(text: &str) -> String {
    ends(text, 0, 200)
}

fn ends(text: &str, first: usize, last: usize) -> String {
    let text = printable(text);
    match text.chars().count() {
        length if length <= first + last => text.into(),
        length => text.chars().take(first).chain(['…']).chain(text.chars().skip(length - last)).collect(),
    }
}

/// A word in its colour, with a sign before it. The style sheet knows each word.
pub(super) fn badge(word: &str) -> Markup {
    html! { span class={ "badge " (word) } { (word) } }
}

/// The first items that fit into `bytes`, and their number. Later ones are never built.
pub(super) fn take_fitting(items: impl IntoIterator<Item = Markup>, bytes: usize) -> (Markup, usize) {
    let mut text = String::new();
    let mut count = 0;
    for item in items {
        if text.len() + item.0.len() > bytes {
            break;
        }
        text += &item.0;
        count += 1;
    }
    (PreEscaped(text), count)
}

/// As many items as fit into `bytes`, and a note about the rest.
pub(super) fn list_within(items: impl ExactSizeIterator<Item = Markup>, bytes: usize, noun: &str) -> Markup {
    let total = items.len();
    let (items, shown) = take_fitting(items, bytes);
    html! { (items) (left_out(total - shown, noun)) }
}

pub(super) fn left_out(count: usize, noun: &str) -> Markup {
    html! {
        @if count > 0 { p.note { "Left out to keep this page small: " (counted(count as u64, noun)) "." } }
    }
}

/// A table's cell.
pub(super) struct Cell {
    content: Markup,
    is_number: bool,
}

impl Cell {
    pub fn markup(content: Markup) -> Self {
        Self { content, is_number: false }
    }

    pub fn text(text: impl ToString) -> Self {
        Self::markup(html! { (sentence(&text.to_string())) })
    }

    pub fn number(number: impl ToString) -> Self {
        Self { is_number: true, ..Self::text(number) }
    }

    /// Empty if there is no number.
    pub fn optional(number: Option<impl ToString>) -> Self {
        Self::number(number.map(|number| number.to_string()).unwrap_or_default())
    }

    pub fn of(quantity: &Quantity) -> Self {
        match quantity {
            Quantity::None => Self::text(""),
            Quantity::Text(_) | Quantity::Subject(_) => Self::text(quantity),
            Quantity::Bytes { .. } => Self::markup(html! { code { (quantity) } }),
            Quantity::Count(count @ 0..) => Self::number(with_commas(count.unsigned_abs())),
            _ => Self::number(quantity),
        }
    }
}

/// As many rows as fit into `bytes`, and a note about the rest. An empty column is left out.
pub(super) fn table(
    headings: &[&str],
    rows: impl ExactSizeIterator<Item = Vec<Cell>>,
    bytes: usize,
) -> Markup {
    const TAGS_BYTES: usize = r#"<td class="n"></td>"#.len();
    let total = rows.len();
    let mut used = 0;
    let fits = |row: &Vec<Cell>| {
        used += row.iter().map(|cell| cell.content.0.len() + TAGS_BYTES).sum::<usize>() + "<tr></tr>".len();
        used <= bytes
    };
    let rows: Vec<_> = rows.take_while(fits).collect();
    let class = |column: usize| {
        let mut filled =
            rows.iter().filter_map(|row| row.get(column)).filter(|cell| !cell.content.0.is_empty());
        let first = filled.next()?;
        Some((first.is_number && filled.all(|cell| cell.is_number)).then_some("n"))
    };
    let columns: Vec<_> = (0..headings.len()).filter_map(|column| Some((column, class(column)?))).collect();
    html! {
        @if !rows.is_empty() { div.scroll { table {
            thead { tr { @for (column, class) in &columns { th class=[class] { (headings[*column].replace('_', " ")) } } } }
            tbody { @for row in &rows { tr { @for (column, class) in &columns {
                td class=[class] { @if let Some(cell) = row.get(*column) { (cell.content) } }
            } } } }
        } } }
        (left_out(total - rows.len(), "row"))
    }
}

/// A table under a heading, which folds it if it is long.
pub(super) fn titled(title: &str, rows: usize, table: Markup) -> Markup {
    html! {
        @if rows > OPEN_ROWS { (folded(&format!("{title} ({})", counted(rows as u64, "row")), table)) }
        @else if rows > 0 { h3 { (title) } (table) }
    }
}

pub(super) fn folded(summary: &str, content: Markup) -> Markup {
    html! { details { summary { (summary) } (content) } }
}

/// A sentence in which backticks enclose a key or an option.
pub(super) fn prose(text: &str) -> Markup {
    html! { @for (index, part) in text.split('`').enumerate() { @if index % 2 == 1 { code { (part) } } @else { (part) } } }
}
