//! The keys: the likeliest on the last line, and all of them in a box.

use super::Pane;
use super::header::Status;
use crate::Source;
use crate::part::Part;
use crate::row::{Row, cell, clipped, flow, left_and_right, padded, spaces};
use crate::style::{ACCENT, BOLD, CAUTION, FAINT, PLAIN, span};
use crate::view::{Mode, Tab, View};

const KEYS: [[(&str, &str); 2]; 10] = [
    [("1-7 Tab", "choose a view"), ("Space", "pause, or go on")],
    [("↑ ↓ PgUp", "choose a row, or scroll"), (". ,", "replay: a frame on, back")],
    [("Enter", "open a row; plot a signal"), ("n N", "next, previous finding")],
    [("Esc", "clear the filter, or back"), ("g", "go to a time or a frame")],
    [("/", "filter by text or condition"), ("< >", "replay slower, faster")],
    [("b", "the next bus"), ("r", "replay from the start")],
    [("+ -", "zoom timeline and plots"), ("", "")],
    [("← →", "move them"), ("s", "save the frames in view")],
    [("w 0", "the whole run; the present"), ("?", "this help")],
    [("x", "clear the plots"), ("q", "quit and print the report")],
];

/// A filter with one of these was likely meant as a condition, so its mistake is shown.
const OPERATORS: [char; 4] = ['=', '<', '>', '('];

const SIGNS: [&str; 3] = [
    "timeline  ▄ frames  ░ frames somewhere in here  ┄ a frame was due",
    "findings  ✗ error  ! warning  i note  ■ allowed",
    "protocol  ► has the turn  ? owes a frame  ✗ has failed  (unused)",
];

pub(crate) fn pane() -> Pane {
    let entry = |(keys, meaning): (&str, &str), width: usize| {
        padded(vec![span(format!("{keys:width$}"), ACCENT), span(meaning, PLAIN)].into(), width + 29)
    };
    let row = |[left, right]: [_; 2]| entry(left, 10).into_iter().chain(entry(right, 6)).collect();
    let signs = SIGNS.map(|signs| Row::from(span(signs, PLAIN)));
    Pane::new(
        "Help",
        vec![Part::Lines(KEYS.into_iter().map(row).chain([Row::default()]).chain(signs).collect())],
    )
}

/// What has been typed, and in the room that is left some `advice`.
fn prompt(label: &str, text: &str, advice: Row, width: usize) -> Row {
    let mut typed = Row::from(vec![span(format!(" {label}: "), CAUTION), span(text, BOLD), span('▏', PLAIN)]);
    while typed.width() >= width && !typed.spans[1].content.is_empty() {
        typed.spans[1].content.to_mut().remove(0);
    }
    let advice = clipped(advice, width.saturating_sub(typed.width() + 1));
    left_and_right(typed, advice, width)
}

pub(crate) fn hints(status: &Status<'_>, view: &View, width: usize) -> Row {
    let row = |hints: &[(&str, &str)], width| {
        let hint = |(keys, meaning): &(&str, &str)| {
            vec![spaces(1), span(keys, ACCENT), spaces(1), span(meaning, FAINT)]
        };
        flow(hints.iter().map(hint).map(Row::from), 1, width).into_iter().next().unwrap_or_default()
    };
    if let Some(notice) = &view.notice {
        return cell(format!(" {notice}"), CAUTION);
    }
    match view.mode {
        Mode::Filtering => {
            let advice = match &view.filter_mistake {
                Some(mistake) if view.filter.contains(OPERATORS) => {
                    cell(format!("as text: {mistake} "), FAINT)
                }
                Some(_) => row(&[("Enter", "keep"), ("Esc", "clear ")], width),
                None => row(&[("Enter", "keep this condition"), ("Esc", "clear ")], width),
            };
            return prompt("filter", &view.filter, advice, width);
        }
        Mode::Going => {
            return prompt(
                "go to",
                &view.place,
                cell("a frame's number, or a time: 12.5s, 14:05:30, -2s ", FAINT),
                width,
            );
        }
        Mode::Watching | Mode::Help => {}
    }
    let filter = format!("clear the filter “{}”", view.filter);
    let mut hints = if view.filter.is_empty() { Vec::new() } else { vec![("Esc", filter.as_str())] };
    hints.extend(match view.tab {
        Tab::Nodes if view.opened.is_some() => &[("↑ ↓", "choose"), ("Enter", "plot"), ("Esc", "back")][..],
        Tab::Bus if view.lane.is_none() => &[("↑ ↓", "choose"), ("Enter", "findings")],
        Tab::Bus | Tab::Nodes => &[("↑ ↓", "choose"), ("Enter", "open")],
        Tab::Timeline | Tab::Plot => &[("+ -", "zoom"), ("← →", "move"), ("w", "all"), ("0", "now")],
        Tab::Findings => &[("↑ ↓", "choose"), ("Enter", "in time")],
        Tab::Frames => &[("↑ ↓", "choose"), ("s", "save")],
        Tab::Protocol => &[("↑ ↓", "scroll")],
    });
    hints.extend(match status.source {
        _ if status.is_held => &[("Space", "go on")][..],
        Source::Live => &[("Space", "pause")],
        Source::Replay { paused: true, .. } => {
            &[("Space", "go on"), ("n N", "finding"), (". ,", "step"), ("g", "go to")]
        }
        Source::Replay { .. } => &[("Space", "pause"), ("n N", "finding"), ("< >", "speed"), ("g", "go to")],
        Source::Ended { replayable: true, .. } => &[("r", "replay"), ("n N", "finding"), ("g", "go to")],
        Source::Ended { .. } => &[],
    });
    hints.extend((status.data.outcome.buses.len() > 1).then_some(("b", "next bus")));
    hints.push(("/", "filter"));
    let always = row(&[("?", "help"), ("q", "quit ")], width);
    left_and_right(row(&hints, width.saturating_sub(always.width() + 1)), always, width)
}
