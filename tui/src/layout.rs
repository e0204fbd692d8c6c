//! Where each panel goes.

use ratatui::buffer::Buffer;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::widgets::{Block, BorderType, Borders, Clear, Padding, Widget};

use crate::panel_data::PanelData;
use crate::panels::header::{self, Status};
use crate::panels::{
    Pane, Size, findings, frames, help, nodes, opened, plots, protocol, requirements, timeline,
};
use crate::part::{self, Part};
use crate::row::{Row, cell, clipped, spaces};
use crate::style::{FAINT, PLAIN};
use crate::view::{LaneKey, Mode, Tab, View};

/// On a lower terminal a pane has a line above it and no box, which saves a row.
const BOXED_HEIGHT: u16 = 28;
/// From this width on, panes stand side by side.
const WIDE: u16 = 132;
/// Beside its plots, an opened lane is as wide as on the smallest terminal.
const OPENED_WIDTH: u16 = 80;
/// A smaller terminal has no space for panes, and gets only the header and the latest findings.
const LEAST_HEIGHT: u16 = 10;
const LEAST_WIDTH: u16 = 20;
/// The latest findings are under every tab, so they get few rows: at most this many.
const MAX_LATEST_ROWS: usize = 8;
/// On a low terminal they get only one part in this many of its height.
const LATEST_HEIGHT_PARTS: usize = 7;
/// Requirements get at most one part in this many of the overview, which leaves room for the bus.
const REQUIREMENTS_HEIGHT_PARTS: u16 = 3;
/// An optional pane is left out unless a heading and two rows fit.
const LEAST_PANE_ROWS: usize = 3;

struct Canvas<'a> {
    buffer: &'a mut Buffer,
    borders: Borders,
}

impl Canvas<'_> {
    fn block(&self) -> Block<'static> {
        let block = Block::new().borders(self.borders).border_type(BorderType::Rounded);
        block.border_style(FAINT).padding(Padding::horizontal(1))
    }

    fn inner_size(&self, area: Rect) -> Size {
        let inner = self.block().inner(area);
        Size { width: inner.width.into(), height: inner.height.into() }
    }

    /// The height of a pane of so many rows.
    fn height_for(&self, rows: usize) -> u16 {
        u16::try_from(rows).unwrap_or(u16::MAX).saturating_add(1 + u16::from(self.borders == Borders::ALL))
    }

    fn rows(&mut self, area: Rect, rows: Vec<Row>) {
        part::render(vec![Part::Lines(rows)], 0, area, self.buffer);
    }

    fn pane(&mut self, area: Rect, make: impl FnOnce(Size) -> Pane) {
        let Pane { title, note, parts, skipped } = make(self.inner_size(area));
        let width = usize::from(area.width);
        let title = clipped(title, width.saturating_sub(6));
        let note = Some(note).filter(|note| note.width() > 0 && title.width() + note.width() + 9 <= width);
        let block = self.block();
        let inner = block.inner(area);
        block.render(area, self.buffer);
        let start = |note: &Row| width - note.width() - 4;
        for (x, text) in note.map(|note| (start(&note), note)).into_iter().chain([(2, title)]) {
            let text: Row = std::iter::once(spaces(1)).chain(text).chain([spaces(1)]).collect();
            let place = Rect::new(area.x + x as u16, area.y, text.width() as u16, 1).intersection(area);
            Clear.render(place, self.buffer);
            text.render(place, self.buffer);
        }
        part::render(parts, skipped, inner, self.buffer);
    }
}

/// While a live bus is paused, `data` is the held picture and `status` has the current one.
pub(crate) fn draw(status: &Status<'_>, data: &PanelData<'_>, view: &mut View, buffer: &mut Buffer) {
    let area = buffer.area;
    let mut canvas =
        Canvas { buffer, borders: if area.height >= BOXED_HEIGHT { Borders::ALL } else { Borders::TOP } };
    let width = usize::from(area.width);
    if area.height < LEAST_HEIGHT || area.width < LEAST_WIDTH {
        let mut parts = vec![Part::Lines(header::summary(status, width))];
        parts.extend(findings::latest(status, Size { width, height: area.height.into() }).parts);
        return part::render(parts, 0, area, canvas.buffer);
    }
    let size = Size { height: MAX_LATEST_ROWS, ..canvas.inner_size(area) };
    let latest_rows = part::height(&findings::latest(status, size).parts, size.width);
    let latest_rows =
        latest_rows.min(usize::from(area.height) / LATEST_HEIGHT_PARTS).clamp(1, MAX_LATEST_ROWS);
    let latest_height =
        if view.tab == Tab::Findings && view.mode != Mode::Help { 0 } else { canvas.height_for(latest_rows) };
    let [top, body, latest, bottom] =
        Layout::vertical([Length(3), Fill(1), Length(latest_height), Length(1)]).areas(area);
    let mut rows = header::summary(status, width);
    rows.push(header::tabs(data, view, width));
    canvas.rows(top, rows);
    match view.tab {
        _ if view.mode == Mode::Help => canvas.pane(body, |_| help::pane()),
        Tab::Findings => draw_findings(&mut canvas, body, status, data, view),
        Tab::Frames => draw_frames(&mut canvas, body, data, view),
        _ if data.bus.is_none() => draw_no_bus(&mut canvas, body, data),
        Tab::Bus => draw_overview(&mut canvas, body, data, view),
        Tab::Nodes => match view.opened {
            Some(lane) => draw_opened(&mut canvas, body, data, lane, view),
            None => canvas.pane(body, |size| nodes::list(data, view, size)),
        },
        Tab::Plot => canvas.pane(body, |size| plots::pane(data, view, size)),
        Tab::Timeline => canvas.pane(body, |size| timeline::pane(data, view, size)),
        Tab::Protocol => canvas.pane(body, |size| protocol::full_pane(data, view, size)),
    }
    if !latest.is_empty() {
        canvas.pane(latest, |size| findings::latest(status, size));
    }
    canvas.rows(bottom, vec![help::hints(status, view, width)]);
}

/// The protocol's state, the lanes, and in what is left the latest frames and the protocol's tables.
fn draw_overview(canvas: &mut Canvas<'_>, area: Rect, data: &PanelData<'_>, view: &mut View) {
    let area = draw_requirements(canvas, area, data);
    let size = canvas.inner_size(area);
    let state = protocol::state(data, Size { height: size.height / 2, ..size });
    let state_height = canvas.height_for(part::height(&state.parts, size.width));
    let wanted = canvas.height_for(data.lanes().len() + 2);
    let spare = area.height.saturating_sub(state_height.saturating_add(wanted));
    let spare = if spare < canvas.height_for(LEAST_PANE_ROWS) { 0 } else { spare };
    let [top, middle, rest] = Layout::vertical([Length(state_height), Fill(1), Length(spare)]).areas(area);
    canvas.pane(top, |_| state);
    canvas.pane(middle, |size| nodes::overview(data, view, size));
    if rest.is_empty() {
        return;
    }
    let tables = protocol::tables(data);
    // A protocol without strips has its state in its tables.
    if area.width < WIDE && !tables.is_empty() && data.bus.is_some_and(|bus| bus.panel.strips.is_empty()) {
        return canvas.pane(rest, |_| protocol::table_pane(tables));
    }
    let tables_width = if area.width >= WIDE {
        tables.iter().map(|(title, grid)| grid.width().max(title.len())).max()
    } else {
        None
    };
    let tables_width = tables_width.map_or(0, |width| (width + 4).min(usize::from(area.width / 2)) as u16);
    let [left, right] = Layout::horizontal([Fill(1), Length(tables_width)]).areas(rest);
    canvas.pane(left, |size| frames::list(data, None, size).0);
    if !right.is_empty() {
        canvas.pane(right, |_| protocol::table_pane(tables));
    }
}

/// Returns the area that is left above them.
fn draw_requirements(canvas: &mut Canvas<'_>, area: Rect, data: &PanelData<'_>) -> Rect {
    let pane = requirements::overview(data);
    if pane.parts.is_empty() {
        return area;
    }
    let wanted = canvas.height_for(part::height(&pane.parts, canvas.inner_size(area).width));
    let height = wanted.min(area.height / REQUIREMENTS_HEIGHT_PARTS);
    let [rest, own] = Layout::vertical([Fill(1), Length(height)]).areas(area);
    canvas.pane(own, |_| pane);
    rest
}

/// A lane in full, and with it the plots if there are any.
fn draw_opened(
    canvas: &mut Canvas<'_>,
    mut area: Rect,
    data: &PanelData<'_>,
    lane: LaneKey,
    view: &mut View,
) {
    if !view.plotted.is_empty() {
        let [own, rest] = if area.width >= WIDE {
            Layout::horizontal([Length(OPENED_WIDTH), Fill(1)]).areas(area)
        } else {
            Layout::vertical([Fill(1), Fill(1)]).areas(area)
        };
        canvas.pane(rest, |size| plots::pane(data, view, size));
        area = own;
    }
    canvas.pane(area, |size| opened::pane(data, lane, view, size));
}

fn draw_no_bus(canvas: &mut Canvas<'_>, area: Rect, data: &PanelData<'_>) {
    let text = match &data.outcome.reason {
        Some(reason) if data.outcome.frames > 0 => cell(reason, PLAIN),
        _ => cell("Waiting for the first frame.", FAINT),
    };
    let parts = vec![Part::text(Row::default(), text)];
    let height = canvas.height_for(part::height(&parts, canvas.inner_size(area).width));
    let [top, rest] = Layout::vertical([Length(height), Fill(1)]).areas(area);
    canvas.pane(top, |_| Pane::new("No bus", parts));
    canvas.pane(rest, |size| frames::list(data, None, size).0);
}

fn draw_frames(canvas: &mut Canvas<'_>, area: Rect, data: &PanelData<'_>, view: &mut View) {
    let [list, detail] = if area.width >= WIDE {
        Layout::horizontal([Fill(1), Length(48)]).areas(area)
    } else {
        Layout::vertical([Fill(1), Length(canvas.height_for(6).max(area.height / 3).min(area.height / 2))])
            .areas(area)
    };
    let (pane, chosen) = frames::list(data, Some(&mut view.scroll), canvas.inner_size(list));
    canvas.pane(list, |_| pane);
    canvas.pane(detail, |size| frames::detail(data, chosen, size));
}

fn draw_findings(
    canvas: &mut Canvas<'_>,
    area: Rect,
    status: &Status<'_>,
    data: &PanelData<'_>,
    view: &View,
) {
    let all = data.findings();
    let chosen = view.chosen_finding(&all);
    let Some(finding) = all.get(chosen) else {
        return canvas.pane(area, |size| findings::latest(status, size));
    };
    let height = canvas.height_for(all.len().min(usize::from(area.height / 4)));
    let [list, detail] = Layout::vertical([Length(height), Fill(1)]).areas(area);
    canvas.pane(list, |size| findings::list(data, &all, Some(chosen), size));
    canvas.pane(detail, |size| findings::detail(data, finding, size));
}
