//! Which of a bus's nodes or messages a panel shows.

use buslint_checker::{Lane, LaneState};

use crate::panel_data::{PanelData, lane_label};
use crate::row::{Row, page, range_note, spaces};
use crate::style::{BOLD, badge, span};
use crate::view::{Tab, View};

pub(super) fn noun(data: &PanelData<'_>) -> &'static str {
    let has_messages = data.bus.is_some_and(|bus| bus.lanes.iter().any(|lane| !lane.subject.is_node()));
    if has_messages { "message" } else { "node" }
}

/// The lanes that are in view. Where not all fit, those in trouble come first.
pub(super) fn visible<'a>(data: &PanelData<'a>, view: &mut View, height: usize) -> (Vec<&'a Lane>, Row) {
    let mut lanes = data.lanes();
    if lanes.len() > height {
        let is_well = |lane: &Lane| matches!(lane.state, LaneState::Alive | LaneState::Unheard);
        lanes.sort_by_key(|lane| (is_well(lane), lane.findings == 0, lane.frames == 0));
    }
    view.lanes = lanes.iter().map(|lane| lane.subject).collect();
    if view.tab == Tab::Nodes && view.lane.is_none_or(|lane| !view.lanes.contains(&lane)) {
        view.lane = view.lanes.first().copied();
    }
    view.scroll = match view.lanes.iter().position(|&lane| Some(lane) == view.lane) {
        Some(chosen) => view.scroll.max((chosen + 1).saturating_sub(height)).min(chosen),
        None => 0,
    };
    let shown = page(&lanes, &mut view.scroll, height).to_vec();
    let range_note = range_note(view.scroll, shown.len(), lanes.len());
    (shown, range_note)
}

/// A lane's label, with the cursor if it is the chosen one.
pub(super) fn label(lane: &Lane, view: &View) -> Row {
    let mut label = lane_label(lane);
    if view.lane == Some(lane.subject) {
        for span in &mut label.spans {
            span.style = badge(span.style);
        }
        label.spans.insert(0, span('►', BOLD));
    } else if view.lane.is_some() {
        label.spans.insert(0, spaces(1));
    }
    label
}
