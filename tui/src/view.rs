//! What the user has chosen to look at.

use buslint_checker::{Finding, Subject};

/// Picks out a finding, and stays the same when a provisional one becomes final, as its serial does not.
pub(crate) type FindingKey = (u64, &'static str, Option<Subject>);

pub(crate) fn key_of(finding: &Finding) -> FindingKey {
    (finding.frame, finding.rule.name, finding.subject)
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Tab {
    #[default]
    Bus,
    Nodes,
    Timeline,
    Protocol,
    Frames,
    Findings,
}

impl Tab {
    pub const ALL: [Self; 6] =
        [Self::Bus, Self::Nodes, Self::Timeline, Self::Protocol, Self::Frames, Self::Findings];
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Mode {
    #[default]
    Watching,
    Filtering,
    Help,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Zoom {
    /// So that single frames can be told apart.
    #[default]
    Automatic,
    WholeRun,
    /// The length of a column.
    Fixed(i64),
}

/// A stretch of the timeline.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct TimeWindow {
    pub end: i64,
    pub column: i64,
    pub columns: usize,
}

#[derive(Debug, Default)]
pub(crate) struct View {
    pub tab: Tab,
    pub mode: Mode,
    pub filter: String,
    /// The index of the chosen bus.
    pub bus: usize,
    /// The first line of a list, or for frames how far back from the latest the cursor is.
    pub scroll: usize,
    /// The chosen finding; `None` follows the latest.
    pub finding: Option<FindingKey>,
    pub zoom: Zoom,
    /// Where the timeline ends; `None` follows the present.
    pub timeline_end: Option<i64>,
    /// The timeline as it was last drawn, from which zooming and panning start.
    pub window: TimeWindow,
}

impl View {
    pub fn of_whole_run() -> Self {
        Self { zoom: Zoom::WholeRun, ..Self::default() }
    }

    pub fn open(&mut self, tab: Tab) {
        self.tab = tab;
        self.scroll = 0;
    }

    /// The chosen finding's place in a list that has the latest first.
    pub fn chosen_finding(&self, findings: &[&Finding]) -> usize {
        findings.iter().position(|finding| Some(key_of(finding)) == self.finding).unwrap_or(0)
    }
}

/// The lengths that a column may have: 2, 5, 10, 20 and so on, up to months.
pub(crate) fn column_lengths() -> impl DoubleEndedIterator<Item = i64> {
    (0..16).flat_map(|power| [2, 5, 10].map(|step| step * 10_i64.pow(power)))
}

pub(crate) fn column_of_at_least(length: i64) -> i64 {
    column_lengths().find(|&column| column >= length).or(column_lengths().next_back()).unwrap_or(2)
}
