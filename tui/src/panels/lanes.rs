//! Which of a bus's nodes or messages a panel shows.

use buslint_checker::{Lane, LaneState};

use crate::panel_data::PanelData;
use crate::row::{Row, page, range_note};
use crate::view::View;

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
    let shown = page(&lanes, &mut view.scroll, height).to_vec();
    let range_note = range_note(view.scroll, shown.len(), lanes.len());
    (shown, range_note)
}
