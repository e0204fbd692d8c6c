//! Lines, tables and colour. All text goes through here, which escapes its control characters.

use anstyle::{AnsiColor, Style};
use buslint_checker::{Quantity, Severity, Table, Verdict, printable};
use comfy_table::{CellAlignment, ColumnConstraint, presets};

const WIDTH: usize = 100;

pub(crate) const PLAIN: Style = Style::new();
pub(crate) const BOLD: Style = Style::new().bold();
pub(crate) const DIM: Style = Style::new().dimmed();
pub(crate) const GOOD: Style = AnsiColor::Green.on_default().bold();
pub(crate) const GUTTER: Style = AnsiColor::Blue.on_default().bold();

pub(crate) fn severity_style(severity: Severity) -> Style {
    match severity {
        Severity::Error => AnsiColor::Red,
        Severity::Warning => AnsiColor::Yellow,
        Severity::Info => AnsiColor::Cyan,
    }
    .on_default()
    .bold()
}

pub(crate) fn verdict_style(verdict: Verdict) -> Style {
    match verdict {
        Verdict::Pass => GOOD,
        Verdict::Fail => severity_style(Severity::Error),
        Verdict::Inconclusive => severity_style(Severity::Warning),
    }
}

/// A table's cell.
#[derive(Clone)]
pub(crate) struct Cell {
    text: String,
    style: Style,
    is_right_aligned: bool,
}

impl Cell {
    pub fn left(text: impl ToString) -> Self {
        Self { text: printable(&text.to_string()).into(), style: PLAIN, is_right_aligned: false }
    }

    pub fn right(text: impl ToString) -> Self {
        Self { is_right_aligned: true, ..Self::left(text) }
    }

    pub fn of(quantity: &Quantity) -> Self {
        match quantity {
            Quantity::Text(_) | Quantity::Subject(_) | Quantity::Bytes { .. } => Self::left(quantity),
            _ => Self::right(quantity),
        }
    }

    pub fn styled(self, style: Style) -> Self {
        Self { style, ..self }
    }
}

pub(crate) struct Page {
    text: String,
    color: bool,
}

impl Page {
    pub fn new(color: bool) -> Self {
        Self { text: String::new(), color }
    }

    pub fn finish(self) -> String {
        self.text
    }

    fn styled(&self, style: Style, text: &str) -> String {
        let style = if self.color && !text.is_empty() { style } else { PLAIN };
        format!("{style}{}{style:#}", printable(text))
    }

    fn put(&mut self, style: Style, text: &str) {
        self.text += &self.styled(style, text);
    }

    fn end_line(&mut self) {
        self.text.truncate(self.text.trim_end_matches(' ').len());
        self.text.push('\n');
    }

    pub fn line(&mut self, parts: &[(Style, &str)]) {
        for &(style, text) in parts {
            self.put(style, text);
        }
        self.end_line();
    }

    /// Leaves one empty line, unless nothing has been written.
    pub fn gap(&mut self) {
        if !self.text.is_empty() && !self.text.ends_with("\n\n") {
            self.end_line();
        }
    }

    pub fn heading(&mut self, title: &str) {
        self.gap();
        self.line(&[(BOLD, title)]);
    }

    pub fn verdict_line(&mut self, verdict: Verdict, conclusion: &str) {
        self.gap();
        self.line(&[
            (verdict_style(verdict), &verdict.name().to_uppercase()),
            (PLAIN, ": "),
            (PLAIN, conclusion),
        ]);
    }

    /// Bullets under a heading, or nothing if there are none.
    pub fn list(&mut self, title: &str, items: &[String]) {
        if !items.is_empty() {
            self.heading(title);
            for item in items {
                self.bullet(item);
            }
        }
    }

    pub fn bullet(&mut self, text: &str) {
        let options = textwrap::Options::new(WIDTH).initial_indent("  - ").subsequent_indent("    ");
        for line in
            textwrap::wrap(&printable(text), options.word_splitter(textwrap::WordSplitter::NoHyphenation))
        {
            self.line(&[(PLAIN, &line)]);
        }
    }

    /// Aligns `rows` behind `margin`. A heading takes its column's alignment, and an empty column is left out.
    pub fn table(&mut self, margin: (Style, &str), headings: &[&str], rows: Vec<Vec<Cell>>) {
        let Some(first) = rows.first() else { return };
        let mut table = comfy_table::Table::new();
        table.load_style(presets::NOTHING);
        if !headings.is_empty() {
            let heading = |(heading, cell): (&&str, &Cell)| Cell {
                text: heading.replace('_', " "),
                style: DIM,
                ..*cell
            };
            table.add_row(headings.iter().zip(first).map(|column| self.table_cell(&heading(column))));
        }
        for row in &rows {
            table.add_row(row.iter().map(|cell| self.table_cell(cell)));
        }
        for (index, column) in table.column_iter_mut().enumerate() {
            column.set_padding((0, 2));
            if rows.iter().all(|row| row.get(index).is_none_or(|cell| cell.text.is_empty())) {
                column.set_constraint(ColumnConstraint::Hidden);
            }
        }
        for line in table.lines() {
            self.put(margin.0, margin.1);
            self.text += &line;
            self.end_line();
        }
    }

    fn table_cell(&self, cell: &Cell) -> comfy_table::Cell {
        let alignment = if cell.is_right_aligned { CellAlignment::Right } else { CellAlignment::Left };
        comfy_table::Cell::new_owned(self.styled(cell.style, &cell.text)).set_alignment(alignment)
    }

    pub fn figures_table(&mut self, table: &Table) {
        self.heading(table.title);
        self.table(
            (PLAIN, "  "),
            table.columns,
            table.rows.iter().map(|row| row.iter().map(Cell::of).collect()).collect(),
        );
    }
}
