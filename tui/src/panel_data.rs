//! The data that panels are drawn from: a snapshot and its frames, with the chosen bus and filter.

use buslint_checker::{BusView, Finding, Lane, Outcome, Subject};

use crate::followed::{Contents, Followed, Matches};
use crate::frame_store::FrameStore;
use crate::picture::Picture;
use crate::row::Row;
use crate::snapshot::Snapshot;
use crate::style::{BOLD, PLAIN, span};
use crate::view::{LaneKey, View};

pub(crate) struct PanelData<'a> {
    pub outcome: &'a Outcome,
    pub snapshot: &'a Snapshot,
    pub bus: Option<&'a BusView>,
    pub frames: &'a FrameStore,
    pub followed: &'a Followed,
    /// Whether earlier frames are still being read for a filter, a table or a plot.
    pub is_catching_up: bool,
    /// Set if the filter is an expression.
    matches: Option<&'a Matches>,
    /// Empty unless the filter is plain text.
    filter: String,
}

impl<'a> PanelData<'a> {
    pub fn new(picture: &'a Picture, view: &View) -> Self {
        let Picture { snapshot, frames, followed, .. } = picture;
        let outcome = &snapshot.outcome;
        let matches = followed.matches.as_ref().map(|matches| &matches.part);
        Self {
            outcome,
            snapshot,
            bus: outcome.buses.get(view.bus).or(outcome.buses.first()),
            frames,
            followed,
            is_catching_up: picture.first_missed().is_some(),
            matches,
            filter: if matches.is_some() { String::new() } else { view.filter.to_lowercase() },
        }
    }

    /// The frames that the filter's expression has passed, or else all the latest.
    pub fn listed_frames(&self) -> &'a FrameStore {
        self.matches.map_or(self.frames, |matches| &matches.frames)
    }

    pub fn contents(&self) -> Option<&'a Contents> {
        self.followed.contents.as_ref().map(|contents| &contents.part)
    }

    pub fn lane(&self, key: LaneKey) -> Option<&'a Lane> {
        let buses = self.outcome.buses.iter().filter(|bus| bus.interface == key.interface);
        buses.flat_map(|bus| &bus.lanes).find(|lane| lane.subject == key.subject)
    }

    pub fn bus_of(&self, finding: &Finding) -> Option<&'a BusView> {
        self.outcome.bus_of(finding)
    }

    /// Whether the text matches a filter of plain text. It is built only if there is a filter.
    pub fn passes_filter(&self, text: impl FnOnce() -> String) -> bool {
        self.filter.is_empty() || text().to_lowercase().contains(&self.filter)
    }

    pub fn cells_pass_filter(&self, cells: &[Row]) -> bool {
        self.passes_filter(|| cells.iter().map(Row::to_string).collect::<Vec<_>>().join(" "))
    }

    pub fn lanes(&self) -> Vec<&'a Lane> {
        let text = |lane: &Lane| {
            format!("{} {} {}", lane_label(lane), lane.state.name(), lane.sender.as_deref().unwrap_or(""))
        };
        let passes = |lane: &&Lane| match self.matches {
            Some(matches) => matches.senders.contains(&lane.subject),
            None => self.passes_filter(|| text(lane)),
        };
        self.bus.iter().flat_map(|bus| &bus.lanes).filter(passes).collect()
    }

    /// The latest first.
    pub fn findings(&self) -> Vec<&'a Finding> {
        let text =
            |finding: &Finding| format!("{} {} {}", finding.severity, finding.rule.name, finding.message);
        let passes = |finding: &&Finding| match self.matches {
            Some(matches) => {
                matches.frames.get(finding.frame).is_some()
                    || finding.subjects.iter().any(|subject| matches.senders.contains(subject))
            }
            None => self.passes_filter(|| text(finding)),
        };
        self.outcome.findings.iter().rev().filter(passes).collect()
    }

    /// Seconds since the capture's start, as the reports have them.
    pub fn format_time(&self, time_ns: i64) -> String {
        let seconds = |start: i64| format!("{} s", buslint_checker::seconds_since(start, time_ns));
        self.outcome.start_ns.map(seconds).unwrap_or_default()
    }
}

pub(crate) fn lane_label(lane: &Lane) -> Row {
    let name = lane.name.iter().map(|name| span(format!(" {name}"), PLAIN));
    std::iter::once(span(lane.subject, BOLD)).chain(name).collect()
}

/// A subject with the name that it has on `bus`.
pub(crate) fn subject_label(bus: Option<&BusView>, subject: Subject) -> Row {
    let lane = bus.and_then(|bus| bus.lanes.iter().find(|lane| lane.subject == subject));
    lane.map_or_else(|| span(subject, BOLD).into(), lane_label)
}
