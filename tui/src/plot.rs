//! A line over time, with a column of labels to its left.

use ratatui::buffer::Buffer;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Style;
use ratatui::symbols::Marker;
use ratatui::widgets::{Axis, Chart, Dataset, GraphType, Widget};

use crate::row::{Row, clipped};
use crate::style::BAD;

#[derive(Debug)]
pub(crate) struct Plot {
    /// One for each row.
    pub labels: Vec<Row>,
    pub label_width: usize,
    /// From 0 at the left edge to 1 at the right, and a value.
    pub line: Vec<(f64, f64)>,
    /// The values at the bottom and at the top.
    pub bounds: [f64; 2],
    pub style: Style,
    /// The columns that have a finding.
    pub marked: Vec<usize>,
}

impl Widget for Plot {
    fn render(self, area: Rect, buffer: &mut Buffer) {
        let [left, right] =
            Layout::horizontal([Length(self.label_width as u16), Fill(1)]).spacing(1).areas(area);
        for (row, label) in left.rows().zip(self.labels) {
            clipped(label, self.label_width).render(row, buffer);
        }
        let line = Dataset::default().marker(Marker::Braille).graph_type(GraphType::Line);
        let chart = Chart::new(vec![line.style(self.style).data(&self.line)]);
        chart
            .x_axis(Axis::default().bounds([0.0, 1.0]))
            .y_axis(Axis::default().bounds(self.bounds))
            .render(right, buffer);
        for (_, column) in right.columns().enumerate().filter(|(index, _)| self.marked.contains(index)) {
            for position in column.positions() {
                if buffer[position].symbol() == " " {
                    buffer[position].set_char('┊').set_style(BAD);
                }
            }
        }
    }
}
