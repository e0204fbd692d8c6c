//! The latest frames, decoded, and one of them in full.

use buslint_checker::{BusView, Mark, Subject};
use buslint_decoder::can::error_cause;
use buslint_decoder::{CanFrame, Dissection, Frame, Payload, Value};

use super::{Pane, Size};
use crate::followed::identifier;
use crate::grid::{Column, Grid};
use crate::panel_data::{PanelData, subject_label};
use crate::part::Part;
use crate::row::{Row, cell, flow};
use crate::style::{self, ACCENT, BAD, BOLD, FAINT, PLAIN, badge, span};

/// The bytes of a field that a frame's line shows.
const SHOWN_BYTES: usize = 16;
/// The width that a hex dump needs for 16 bytes in a row, with their offset and text.
const WIDE_DUMP_WIDTH: usize = 72;

struct Decoded<'a> {
    payload: Payload<'a>,
    dissection: Option<Dissection<'a>>,
}

impl<'a> Decoded<'a> {
    fn new(data: &PanelData<'a>, frame: &Frame<'a>) -> Self {
        let payload = frame.payload();
        Self {
            payload,
            dissection: data.snapshot.decoder(frame.interface).and_then(|it| it.dissect(&payload)),
        }
    }

    fn can(&self) -> Option<&CanFrame<'a>> {
        if let Payload::Can(can) = &self.payload { Some(can) } else { None }
    }

    fn sender(&self) -> Option<Subject> {
        let node = self.dissection.as_ref().and_then(|dissection| dissection.source).map(Subject::Node);
        node.or(identifier(&self.payload))
    }

    /// What is wrong with it, what it is, and its fields.
    fn pieces(&self, frame: &Frame<'_>) -> Vec<Row> {
        let damage = self.dissection.as_ref().and_then(|dissection| dissection.damage);
        let mut pieces: Vec<_> = damage.map(|damage| cell(format!("✗ {damage}"), BAD)).into_iter().collect();
        pieces.extend(match self.payload {
            Payload::Can(can) if can.error => {
                Some(cell(format!("✗ error frame: {}", error_cause(&can)), BAD))
            }
            Payload::Can(can) if can.remote => Some(cell(format!("remote [{}]", can.length), PLAIN)),
            Payload::Can(can) => {
                let length = format!("{}[{}] ", if can.fd { "FD " } else { "" }, can.length);
                Some(vec![span(length, FAINT), span(shortened(can.data), PLAIN)].into())
            }
            _ if self.dissection.is_some() => None,
            Payload::Ethernet(ethernet) => {
                let text =
                    format!("foreign: EtherType {:#06x}, {} bytes", ethernet.ethertype, frame.original_len);
                Some(cell(text, FAINT))
            }
            _ if frame.echo => Some(cell("echo", FAINT)),
            _ => Some(cell(format!("foreign: {} bytes", frame.original_len), FAINT)),
        });
        let field = |(name, value): &(&str, Value<'_>)| match value {
            Value::Name(kind) if *name == "type" => cell(kind, ACCENT),
            Value::Bytes(bytes) => {
                vec![span(format!("{name}="), FAINT), span(shortened(bytes), PLAIN)].into()
            }
            _ => vec![span(format!("{name}="), FAINT), span(value, PLAIN)].into(),
        };
        let mut fields: Vec<_> = self.dissection.iter().flat_map(|dissection| &dissection.fields).collect();
        fields.sort_by_key(|(name, _)| *name != "type");
        pieces.extend(fields.into_iter().filter(|(_, value)| *value != Value::Bytes(&[])).map(field));
        pieces
    }
}

fn shortened(bytes: &[u8]) -> String {
    let shown = Value::Bytes(&bytes[..bytes.len().min(SHOWN_BYTES)]);
    format!("{shown}{}", if bytes.len() > SHOWN_BYTES { "…" } else { "" })
}

/// The sign of the gravest finding on a frame.
fn finding_sign(data: &PanelData<'_>, number: u64) -> Row {
    let findings = data.outcome.findings.iter().filter(|finding| finding.frame == number);
    let gravest = findings.max_by_key(|finding| (finding.allowed.is_none(), finding.severity));
    let (sign, style) = gravest.map_or((' ', PLAIN), style::finding);
    cell(sign, style)
}

fn cells(data: &PanelData<'_>, bus: Option<&BusView>, frame: &Frame<'_>) -> Vec<Row> {
    let decoded = Decoded::new(data, frame);
    vec![
        finding_sign(data, frame.number),
        cell(frame.number, PLAIN),
        cell(if frame.timed { data.format_time(frame.time_ns) } else { String::new() }, FAINT),
        decoded.sender().map(|sender| subject_label(bus, sender)).unwrap_or_default(),
        flow(decoded.pieces(frame), 1, usize::MAX).pop().unwrap_or_default(),
    ]
}

/// The same for a frame of a finding, whose bytes may be gone.
pub(super) fn cells_of_mark(data: &PanelData<'_>, bus: Option<&BusView>, mark: &Mark) -> Vec<Row> {
    data.frames.get(mark.frame).map(|frame| cells(data, bus, &frame)).unwrap_or_else(|| {
        let sender = mark.subject.map(|sender| subject_label(bus, sender)).unwrap_or_default();
        let time = cell(data.format_time(mark.end_ns), FAINT);
        vec![finding_sign(data, mark.frame), cell(mark.frame, PLAIN), time, sender, cell(mark, ACCENT)]
    })
}

/// Puts the cursor in the first column of a row.
pub(super) fn mark_selected(cells: &mut [Row]) {
    let [cursor, first, ..] = cells else { return };
    cursor.push_span(span('►', BOLD));
    for span in &mut first.spans {
        span.style = badge(span.style);
    }
}

pub(super) fn grid(rows: Vec<Vec<Row>>, width: usize) -> Part {
    let columns = [
        Column::text("", 2).at_least(2),
        Column::number("frame", 0),
        Column::number("time", 0),
        Column::text("from", width / 4),
        Column::text("content", usize::MAX),
    ];
    Part::Grid(Grid::new(&columns, &rows))
}

/// Whether a frame is of the chosen bus, and passes a filter of plain text.
pub(crate) fn is_listed<'a>(data: &PanelData<'a>, frame: &Frame<'a>) -> bool {
    let text = || flow(cells(data, data.bus, frame), 1, usize::MAX).pop().unwrap_or_default().to_string();
    data.bus.is_none_or(|bus| data.snapshot.is_on_bus(frame, bus.interface)) && data.passes_filter(text)
}

/// The latest frames, with the one that the cursor is on, `back` from the last.
pub(crate) fn list<'a>(
    data: &PanelData<'a>,
    back: Option<&mut usize>,
    size: Size,
) -> (Pane, Option<Frame<'a>>) {
    let height = size.height.saturating_sub(1);
    let cursor = back.as_deref().copied();
    let wanted = cursor.unwrap_or(0).saturating_add(height.max(1));
    let frames: Vec<_> =
        data.listed_frames().latest().rev().filter(|frame| is_listed(data, frame)).take(wanted).collect();
    let cursor = cursor.map(|cursor| cursor.min(frames.len().saturating_sub(1)));
    if let Some(back) = back
        && let Some(cursor) = cursor
    {
        *back = cursor;
    }
    let chosen = cursor.and_then(|cursor| frames.get(cursor)).copied();
    let row = |frame: &Frame<'_>| {
        let mut cells = cells(data, data.bus, frame);
        if chosen.is_some_and(|chosen| chosen.number == frame.number) {
            mark_selected(&mut cells);
        }
        cells
    };
    let shown = crate::row::page(&frames, &mut cursor.unwrap_or(0).saturating_sub(height / 2), height);
    (Pane::new("Frames", vec![grid(shown.iter().rev().map(row).collect(), size.width)]), chosen)
}

/// A frame's fields, and then its bytes.
pub(crate) fn detail<'a>(data: &PanelData<'a>, frame: Option<Frame<'a>>, size: Size) -> Pane {
    let Some(frame) = frame else { return Pane::new("Frame", vec![Part::line(cell("none", FAINT))]) };
    let decoded = Decoded::new(data, &frame);
    let bytes = decoded.can().map_or(frame.data, |can| can.data);
    let per_row = if size.width >= WIDE_DUMP_WIDTH { 16 } else { 8 };
    let dump = |(index, chunk): (usize, &[u8])| {
        let hex: String = chunk.iter().map(|byte| format!("{byte:02x} ")).collect();
        let text: String =
            chunk.iter().map(|&it| if it.is_ascii_graphic() { it as char } else { '.' }).collect();
        let hex = span(format!("{hex:width$} ", width = 3 * per_row), PLAIN);
        Row::from(vec![span(format!("{:04x}  ", index * per_row), FAINT), hex, span(text, FAINT)])
    };
    let mut rows = flow(decoded.pieces(&frame), 2, size.width);
    // Many signals must not push the bytes out of view.
    rows.truncate(size.height.saturating_sub(bytes.len().div_ceil(per_row).min(2)).max(1));
    rows.extend(bytes.chunks(per_row).enumerate().take(size.height).map(dump));
    let note = cell(
        style::counted(decoded.can().map_or(frame.original_len, |can| can.length.into()).into(), "byte"),
        FAINT,
    );
    Pane { note, ..Pane::new(format!("Frame {}", frame.number), vec![Part::Lines(rows)]) }
}
