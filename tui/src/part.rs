//! What a pane is made of, from top to bottom.

use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::widgets::{Paragraph, Widget, Wrap};

use crate::grid::Grid;
use crate::plot::Plot;
use crate::row::{Row, clipped};

#[derive(Debug)]
pub(crate) enum Part {
    Lines(Vec<Row>),
    /// Text that wraps beside its label.
    Text {
        label: Row,
        text: Box<Paragraph<'static>>,
    },
    Grid(Grid),
    Plot(Plot),
}

impl Part {
    pub fn line(row: Row) -> Self {
        Self::Lines(vec![row])
    }

    pub fn text(label: Row, text: Row) -> Self {
        Self::Text { label, text: Box::new(Paragraph::new(text).wrap(Wrap { trim: true })) }
    }

    fn height(&self, width: usize) -> usize {
        match self {
            Self::Lines(rows) => rows.len(),
            Self::Text { label, text } => text.line_count(width.saturating_sub(label.width()) as u16),
            Self::Grid(grid) => grid.rows.len(),
            Self::Plot(plot) => plot.labels.len(),
        }
    }

    /// Draws it without its first `skipped` lines, which are fewer than it has.
    fn render(self, skipped: usize, area: Rect, buffer: &mut Buffer) {
        match self {
            Self::Lines(rows) => {
                for (line, row) in area.rows().zip(rows.into_iter().skip(skipped)) {
                    clipped(row, area.width.into()).render(line, buffer);
                }
            }
            Self::Text { label, text } => {
                let [left, right] =
                    Layout::horizontal([Constraint::Length(label.width() as u16), Constraint::Fill(1)])
                        .areas(area);
                if skipped == 0 {
                    label.render(left, buffer);
                }
                text.scroll((skipped as u16, 0)).render(right, buffer);
            }
            Self::Grid(mut grid) => {
                grid.rows.drain(..skipped);
                grid.render(area, buffer);
            }
            Self::Plot(plot) => plot.render(area, buffer),
        }
    }
}

/// The lines that `parts` take in a pane of this width.
pub(crate) fn height(parts: &[Part], width: usize) -> usize {
    parts.iter().map(|part| part.height(width)).sum()
}

/// Draws `parts` one below the other, without their first `skipped` lines.
pub(crate) fn render(parts: Vec<Part>, mut skipped: usize, mut area: Rect, buffer: &mut Buffer) {
    for part in parts {
        let height = part.height(area.width.into());
        if height > skipped && !area.is_empty() {
            let shown = (height - skipped).min(area.height.into()) as u16;
            part.render(skipped, Rect { height: shown, ..area }, buffer);
            area.y += shown;
            area.height -= shown;
        }
        skipped = skipped.saturating_sub(height);
    }
}
