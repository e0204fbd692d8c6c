//! The data that panels are drawn from: a snapshot and its frames, with the chosen bus and filter.

use std::sync::Arc;

use buslint_checker::{BusView, Finding, Lane, Outcome, Subject};
use buslint_decoder::Decoder;

use crate::frame_store::FrameStore;
use crate::row::Row;
use crate::style::{BOLD, PLAIN, span};

#[derive(Clone)]
pub(crate) struct Snapshot {
    pub outcome: Outcome,
    /// By interface.
    pub decoders: Vec<(u32, Arc<dyn Decoder>)>,
}

pub(crate) struct PanelData<'a> {
    pub outcome: &'a Outcome,
    pub bus: Option<&'a BusView>,
    pub frames: &'a FrameStore,
    decoders: &'a [(u32, Arc<dyn Decoder>)],
    filter: String,
}

impl<'a> PanelData<'a> {
    pub fn new(snapshot: &'a Snapshot, frames: &'a FrameStore, bus: usize, filter: &str) -> Self {
        let Snapshot { outcome, decoders } = snapshot;
        let bus = outcome.buses.get(bus).or(outcome.buses.first());
        Self { outcome, bus, frames, decoders, filter: filter.to_lowercase() }
    }

    pub fn decoder(&self, interface: u32) -> Option<&'a dyn Decoder> {
        self.decoders.iter().find(|(index, _)| *index == interface).map(|(_, decoder)| &**decoder)
    }

    pub fn bus_of(&self, finding: &Finding) -> Option<&'a BusView> {
        self.outcome.bus_of(finding)
    }

    /// Whether the text matches the filter. It is built only if there is a filter.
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
        self.bus.iter().flat_map(|bus| &bus.lanes).filter(|lane| self.passes_filter(|| text(lane))).collect()
    }

    /// The latest first.
    pub fn findings(&self) -> Vec<&'a Finding> {
        let text =
            |finding: &Finding| format!("{} {} {}", finding.severity, finding.rule.name, finding.message);
        self.outcome.findings.iter().rev().filter(|finding| self.passes_filter(|| text(finding))).collect()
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
