//! What the user has chosen to look at.

use buslint_checker::{Finding, Subject};
use buslint_decoder::Frame;

/// Without time stamps, frames are set side by side, each this long.
pub(crate) const UNTIMED_FRAME: i64 = 1000;
/// More plots would each be too low to read on a small terminal.
const MAX_PLOTS: usize = 4;

/// A node or message, with its bus's interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LaneKey {
    pub interface: u32,
    pub subject: Subject,
}

/// A signal or field of one lane.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SignalKey {
    pub lane: LaneKey,
    pub name: String,
}

/// Identifies a finding. Unlike its serial, this stays the same when a provisional finding becomes final.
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
    Plot,
}

impl Tab {
    pub const ALL: [Self; 7] =
        [Self::Bus, Self::Nodes, Self::Timeline, Self::Protocol, Self::Frames, Self::Findings, Self::Plot];
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Mode {
    #[default]
    Watching,
    Filtering,
    /// The user types a place to go to.
    Going,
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

impl TimeWindow {
    pub fn start(&self) -> i64 {
        self.end.saturating_sub(self.column.saturating_mul(self.columns as i64))
    }
}

/// Where a frame is on a timeline.
pub(crate) fn position_of_frame(frame: &Frame<'_>) -> i64 {
    if frame.timed { frame.time_ns } else { (frame.number as i64).saturating_mul(UNTIMED_FRAME) }
}

#[derive(Debug, Default)]
pub(crate) struct View {
    pub tab: Tab,
    pub mode: Mode,
    pub filter: String,
    /// Why the filter is no expression.
    pub filter_mistake: Option<String>,
    /// What has been typed of a place to go to.
    pub place: String,
    /// Shown until the next key.
    pub notice: Option<String>,
    /// The chosen row of a list of lanes, and that list as it was last drawn.
    pub lane: Option<Subject>,
    pub lanes: Vec<Subject>,
    /// The lane that is shown in full, and the chosen row of its signals.
    pub opened: Option<LaneKey>,
    pub signal: usize,
    pub plotted: Vec<SignalKey>,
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
        self.opened = None;
    }

    /// Moves the choice of a lane. Going up from the first row leaves none chosen.
    pub fn choose_lane(&mut self, rows: isize) {
        let before = self.lanes.iter().position(|&lane| Some(lane) == self.lane);
        let after = match before {
            Some(0) | None if rows < 0 => None,
            Some(index) => Some(index.saturating_add_signed(rows)),
            None => Some(rows.unsigned_abs() - 1),
        };
        self.lane = after.and_then(|index| self.lanes.get(index).or(self.lanes.last())).copied();
    }

    /// Plots a signal, in place of the oldest if there is no room, or stops plotting it.
    pub fn toggle_plot(&mut self, signal: SignalKey) {
        if self.plotted.contains(&signal) {
            return self.plotted.retain(|other| *other != signal);
        }
        if self.plotted.len() == MAX_PLOTS {
            self.plotted.remove(0);
        }
        self.plotted.push(signal);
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
