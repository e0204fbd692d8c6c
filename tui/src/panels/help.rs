//! The keys: the likeliest on the last line, and all of them in a box.

use super::Pane;
use super::header::Status;
use crate::Source;
use crate::part::Part;
use crate::row::{Row, flow, left_and_right, padded, spaces};
use crate::style::{ACCENT, BOLD, CAUTION, FAINT, PLAIN, span};
use crate::view::{Mode, Tab, View};

const KEYS: [[(&str, &str); 2]; 9] = [
    [("1-6 Tab", "choose a view"), ("Space", "pause, or go on")],
    [("↑ ↓ PgUp", "scroll, or choose"), (".", "replay one frame")],
    [("Enter", "a finding; again: in time"), ("n", "replay to the next finding")],
    [("/", "filter by any text"), ("< >", "replay slower, faster")],
    [("Esc", "clear the filter, or back"), ("r", "replay from the start")],
    [("b", "the next bus"), ("", "")],
    [("+ -", "zoom the timeline"), ("", "")],
    [("← →", "move the timeline"), ("?", "this help")],
    [("w 0", "the whole run; the present"), ("q", "quit and print the report")],
];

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

pub(crate) fn hints(status: &Status<'_>, view: &View, width: usize) -> Row {
    let row = |hints: &[(&str, &str)], width| {
        let hint = |(keys, meaning): &(&str, &str)| {
            vec![spaces(1), span(keys, ACCENT), spaces(1), span(meaning, FAINT)]
        };
        flow(hints.iter().map(hint).map(Row::from), 1, width).into_iter().next().unwrap_or_default()
    };
    if view.mode == Mode::Filtering {
        let typed = vec![span(" filter: ", CAUTION), span(&view.filter, BOLD), span('▏', PLAIN)];
        return left_and_right(typed.into(), row(&[("Enter", "keep"), ("Esc", "clear ")], width), width);
    }
    let filter = format!("clear the filter “{}”", view.filter);
    let mut hints = if view.filter.is_empty() { Vec::new() } else { vec![("Esc", filter.as_str())] };
    hints.extend(match status.source {
        _ if status.is_held => &[("Space", "go on")][..],
        Source::Live => &[("Space", "pause")],
        Source::Replay { paused: true, .. } => &[("Space", "go on"), (".", "step"), ("n", "next finding")],
        Source::Replay { .. } => &[("Space", "pause"), ("< >", "speed"), ("n", "next finding")],
        Source::Ended { replayable: true, .. } => &[("r", "replay"), ("n", "first finding")],
        Source::Ended { .. } => &[],
    });
    hints.extend((status.data.outcome.buses.len() > 1).then_some(("b", "next bus")));
    hints.extend(match view.tab {
        Tab::Bus => &[("Enter", "findings"), ("+ -", "zoom")][..],
        Tab::Timeline => &[("+ -", "zoom"), ("← →", "move"), ("w", "whole run"), ("0", "now")],
        Tab::Findings => &[("↑ ↓", "choose"), ("Enter", "in time")],
        Tab::Frames => &[("↑ ↓", "choose")],
        Tab::Nodes | Tab::Protocol => &[("↑ ↓", "scroll")],
    });
    hints.push(("/", "filter"));
    let always = row(&[("?", "help"), ("q", "quit ")], width);
    left_and_right(row(&hints, width.saturating_sub(always.width() + 1)), always, width)
}
