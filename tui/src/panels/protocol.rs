//! The protocol's own state: facts, strips and tables, whatever they stand for.

use buslint_checker::{BusView, Cell, CellState, Figure, Quantity, Strip, Table};
use ratatui::style::{Modifier, Style};

use super::{Pane, Size, requirements};
use crate::grid::{Column, Grid};
use crate::panel_data::{PanelData, subject_label};
use crate::part::{self, Part};
use crate::row::{Row, cell, flow, page, range_note, with_label};
use crate::style::{ACCENT, BAD, BOLD, CAUTION, FAINT, PLAIN, badge, span};
use crate::view::View;

/// The overview's limit for a strip's lines.
const STRIP_ROWS: usize = 2;
/// A longer title is not aligned with the others, or it would take width from every strip.
const MAX_ALIGNED_TITLE: usize = 12;

fn quantity(bus: &BusView, value: &Quantity, style: Style) -> Row {
    match value {
        Quantity::Subject(subject) => subject_label(Some(bus), *subject),
        Quantity::None => cell(value, FAINT),
        Quantity::Bytes { data, changed } => {
            let byte = |(index, byte): (usize, &u8)| {
                let has_changed = index < 64 && changed >> index & 1 == 1;
                let stressed = CAUTION.add_modifier(Modifier::UNDERLINED | Modifier::BOLD);
                cell(format!("{byte:02X}"), if has_changed { stressed } else { PLAIN })
            };
            flow(data.iter().enumerate().map(byte), 1, usize::MAX).pop().unwrap_or_default()
        }
        _ => cell(value, style),
    }
}

fn facts(bus: &BusView, figures: &[Figure], width: usize) -> Vec<Row> {
    let fact = |figure: &Figure| {
        let label = span(format!("{} ", figure.label), FAINT);
        std::iter::once(label).chain(quantity(bus, &figure.value, BOLD)).collect()
    };
    flow(figures.iter().map(fact), 3, width)
}

/// A cell, with its label centred in `width` columns where that is given.
fn strip_cell(strip_cell: &Cell, width: Option<usize>) -> Row {
    let (sign, style) = match strip_cell.state {
        CellState::Active => ("►", badge(ACCENT)),
        CellState::Dead => ("✗", badge(BAD)),
        CellState::Pending => ("?", CAUTION),
        CellState::Quiet => (" ", FAINT),
        _ => (" ", PLAIN),
    };
    let (open, close) = if strip_cell.state == CellState::Quiet { ('(', ')') } else { ('[', ']') };
    let text = match width.map(|width| width.saturating_sub(2)) {
        Some(width) => format!("{:^width$.width$}", format!("{}{}", sign.trim(), strip_cell.label)),
        None => format!("{sign}{} ", strip_cell.label),
    };
    cell(format!("{open}{text}{close}"), style)
}

/// Each cell as wide as it is long, or `None` if the lengths are not known or the labels would not fit.
fn to_scale(cells: &[Cell], width: usize) -> Option<Row> {
    let lengths: Vec<_> =
        cells.iter().map(|cell| Some(cell.length_ns?.max(0) as f64)).collect::<Option<_>>()?;
    let total = lengths.iter().sum::<f64>().max(1.0);
    let least = 3;
    let spare = width.checked_sub(least * cells.len())? as f64;
    let widths: Vec<_> = lengths.iter().map(|length| least + (spare * length / total) as usize).collect();
    let fits = cells.iter().zip(&widths).all(|(cell, width)| cell.label.chars().count() + 2 <= *width);
    fits.then(|| cells.iter().zip(widths).flat_map(|(cell, width)| strip_cell(cell, Some(width))).collect())
}

/// At most `height` lines of a strip, scrolled so that the active cell is in view.
fn strip(strip: &Strip, title_width: usize, Size { width, height }: Size) -> Vec<Row> {
    let title = cell(format!("{:title_width$}  ", strip.title), FAINT);
    let width = width.saturating_sub(title.width());
    let strip_cells = |cells: &[Cell]| {
        let gap = usize::from(strip.cells.iter().map(|cell| cell.label.len() + 5).sum::<usize>() <= width);
        flow(cells.iter().map(|cell| strip_cell(cell, None)), gap, width.saturating_sub(2))
    };
    if strip.cells.is_empty() {
        return with_label(title, vec![cell("none", FAINT)]);
    }
    let rows = to_scale(&strip.cells, width).map_or_else(|| strip_cells(&strip.cells), |row| vec![row]);
    let active = strip.cells.iter().position(|cell| cell.state == CellState::Active).unwrap_or(0);
    let mut first = strip_cells(&strip.cells[..=active]).len().saturating_sub(height);
    let mut shown = page(&rows, &mut first, height).to_vec();
    if let Some(last) = shown.last_mut()
        && rows.len() > height
    {
        last.push_span(span(" …", FAINT));
    }
    with_label(title, shown)
}

fn state_rows(bus: &BusView, width: usize, strip_rows: usize) -> Vec<Row> {
    let mut rows = facts(bus, &bus.panel.facts, width);
    // Strips are aligned after the longest of the short titles.
    let titles =
        bus.panel.strips.iter().map(|strip| strip.title.len()).filter(|&length| length <= MAX_ALIGNED_TITLE);
    let title_width = titles.max().unwrap_or(0);
    let size = Size { width, height: strip_rows };
    rows.extend(bus.panel.strips.iter().flat_map(|one| strip(one, title_width, size)));
    rows
}

fn titled(data: &PanelData<'_>, bus: &BusView, parts: Vec<Part>) -> Pane {
    let mut pane = Pane::new(bus.title(), parts);
    if data.outcome.buses.len() > 1 {
        pane.title.push_span(span(format!(" on {}", bus.interface_name), BOLD));
    }
    pane.title.extend(bus.learning.then(|| span("  learning: these frames will be checked too", ACCENT)));
    pane
}

/// The facts and strips.
pub(crate) fn state(data: &PanelData<'_>, size: Size) -> Pane {
    let Some(bus) = data.bus else { return Pane::default() };
    let mut rows = state_rows(bus, size.width, STRIP_ROWS);
    if rows.len() > size.height {
        rows = state_rows(bus, size.width, 1);
        rows.truncate(size.height);
    }
    titled(data, bus, vec![Part::Lines(rows)])
}

fn grid(data: &PanelData<'_>, bus: &BusView, protocol_table: &Table) -> Grid {
    let titles: Vec<_> = protocol_table.columns.iter().map(|name| name.replace('_', " ")).collect();
    let column = |(index, title)| {
        let is_text = |value: &Quantity| matches!(value, Quantity::Subject(_) | Quantity::Text(_));
        let values = || protocol_table.rows.iter().filter_map(move |row| row.get::<usize>(index));
        if values().any(|value| matches!(value, Quantity::Bytes { .. })) {
            Column::text(title, usize::MAX)
        } else if values().any(is_text) {
            Column::text(title, 28)
        } else {
            Column::number(title, 8)
        }
    };
    let columns: Vec<_> = titles.iter().map(String::as_str).enumerate().map(column).collect();
    let cells = |row: &Vec<Quantity>| row.iter().map(|value| quantity(bus, value, PLAIN)).collect::<Vec<_>>();
    let rows: Vec<_> =
        protocol_table.rows.iter().map(cells).filter(|cells| data.cells_pass_filter(cells)).collect();
    Grid::new(&columns, &rows)
}

/// The protocol's tables, each with its title.
pub(crate) fn tables(data: &PanelData<'_>) -> Vec<(&'static str, Grid)> {
    let Some(bus) = data.bus else { return Vec::new() };
    let filled = bus.panel.tables.iter().filter(|table| !table.rows.is_empty());
    filled.map(|table| (table.title, grid(data, bus, table))).collect()
}

fn heading(title: &str) -> Part {
    Part::Lines(vec![Row::default(), cell(title, ACCENT)])
}

/// The first table's title becomes the pane's.
pub(crate) fn table_pane(tables: Vec<(&str, Grid)>) -> Pane {
    let mut pane = Pane::default();
    for (title, grid) in tables {
        if pane.parts.is_empty() {
            pane.title = cell(title, BOLD);
        } else {
            pane.parts.push(heading(title));
        }
        pane.parts.push(Part::Grid(grid));
    }
    pane
}

/// The state, the requirements, the tables, the run's figures, and what was assumed and left unchecked.
pub(crate) fn full_pane(data: &PanelData<'_>, view: &mut View, size: Size) -> Pane {
    let Some(bus) = data.bus else { return Pane::default() };
    let bullet = |text: &str| Part::text(cell("- ", FAINT), cell(text, PLAIN));
    let here = data.outcome.unchecked.iter().filter(|one| one.interface.is_none_or(|it| it == bus.interface));
    let unchecked: Vec<_> = here.collect();
    let unchecked = unchecked.chunk_by(|one, other| one.reason == other.reason).map(|group| {
        let rules: Vec<_> = group.iter().map(|one| one.rule.name).collect();
        bullet(&format!("{}: {}", rules.join(", "), group[0].reason))
    });
    let mut sections = vec![("requirements", requirements::in_full(data))];
    sections.extend(tables(data).into_iter().map(|(title, grid)| (title, vec![Part::Grid(grid)])));
    sections.push(("whole run", vec![Part::Lines(facts(bus, &bus.figures.values, size.width))]));
    sections.push(("assumed", data.outcome.assumptions.iter().map(|text| bullet(text)).collect()));
    sections.push(("unchecked", unchecked.collect()));
    let mut parts = vec![Part::Lines(state_rows(bus, size.width, usize::MAX / 2))];
    for (title, section) in sections {
        if part::height(&section, size.width) > 0 {
            parts.push(heading(title));
            parts.extend(section);
        }
    }
    let height = part::height(&parts, size.width);
    view.scroll = view.scroll.min(height.saturating_sub(size.height));
    let note = range_note(view.scroll, height.min(size.height), height);
    Pane { note, skipped: view.scroll, ..titled(data, bus, parts) }
}
