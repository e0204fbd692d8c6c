//! Tables whose columns are as wide as what is in them.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::widgets::{self, Table, Widget};

use crate::row::{Row, cell, clipped};
use crate::style::FAINT;

pub(crate) const GUTTER: usize = 2;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Column<'a> {
    title: &'a str,
    is_numeric: bool,
    /// Keeps changing values from moving the columns about.
    least: usize,
    most: usize,
}

impl<'a> Column<'a> {
    pub fn text(title: &'a str, most: usize) -> Self {
        Self { title, is_numeric: false, least: 0, most }
    }

    pub fn number(title: &'a str, least: usize) -> Self {
        Self { title, is_numeric: true, least, most: usize::MAX }
    }

    pub fn at_least(self, least: usize) -> Self {
        Self { least, ..self }
    }
}

#[derive(Debug)]
pub(crate) struct Grid {
    widths: Vec<usize>,
    /// The heading, and then the rows.
    pub rows: Vec<Vec<Row>>,
}

impl Grid {
    /// A column with nothing in it is left out.
    pub fn new(columns: &[Column<'_>], rows: &[Vec<Row>]) -> Self {
        let mut grid = Self { widths: Vec::new(), rows: vec![Vec::new(); rows.len() + 1] };
        for (index, column) in columns.iter().enumerate() {
            let cells = || rows.iter().map(|row| row.get(index).cloned().unwrap_or_default());
            let widest = cells().map(|cell| cell.width()).max();
            if widest == Some(0) && column.least == 0 {
                continue;
            }
            let width = widest.unwrap_or(0).max(column.title.len()).max(column.least).min(column.most);
            let all = std::iter::once(cell(column.title, FAINT)).chain(cells());
            grid.add_column(
                width,
                all.map(|cell| if column.is_numeric { cell.right_aligned() } else { cell }),
            );
        }
        grid
    }

    /// `cells` begins with the heading.
    pub fn add_column(&mut self, width: usize, cells: impl Iterator<Item = Row>) {
        self.widths.push(width);
        for (row, cell) in self.rows.iter_mut().zip(cells) {
            row.push(cell);
        }
    }

    pub fn width(&self) -> usize {
        self.widths.iter().map(|width| width + GUTTER).sum::<usize>().saturating_sub(GUTTER)
    }
}

impl Widget for Grid {
    /// What does not fit is cut at the right, where a table would squeeze every column.
    fn render(self, area: Rect, buffer: &mut Buffer) {
        let mut free = usize::from(area.width);
        let mut widths = Vec::new();
        for width in self.widths {
            if free > 0 {
                widths.push(width.min(free));
            }
            free = free.saturating_sub(width + GUTTER);
        }
        let row = |cells: Vec<Row>| {
            widgets::Row::new(cells.into_iter().zip(&widths).map(|(cell, &width)| clipped(cell, width)))
        };
        let rows = self.rows.into_iter().take(area.height.into()).map(row);
        let table = Table::new(rows, widths.iter().map(|&width| width as u16));
        table.column_spacing(GUTTER as u16).render(area, buffer);
    }
}
