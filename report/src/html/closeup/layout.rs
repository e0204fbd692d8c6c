//! Decides what a close-up shows, and where.

use buslint_checker::{BusView, Due, Elapsed, Finding, Mark, Subject};

use crate::html::scale::Scale;
use crate::html::svg::{LEFT, RIGHT, lane_name, lane_noun};
use crate::words::distinct;

/// With more identifiers than this, those that the finding is not about share one lane.
const MAX_MESSAGE_LANES: usize = 8;
const NARROWEST_FRAME: f64 = 3.0;
/// Frames that are drawn in order start this far apart, and take most of that.
const ORDER_STEP: i64 = 10;
const ORDER_LENGTH: i64 = 7;

pub(super) struct Frame<'a> {
    pub mark: &'a Mark,
    pub left: f64,
    pub right: f64,
    pub label: String,
    /// Whether the finding sits on it.
    pub is_focus: bool,
}

pub(super) struct Row<'a> {
    pub name: String,
    pub frames: Vec<Frame<'a>>,
    pub is_notable: bool,
    pub is_due: bool,
}

/// When the expected frame should have come.
pub(super) struct DueWindow {
    pub left: f64,
    pub right: f64,
    pub label: String,
}

pub(super) struct Layout<'a> {
    pub finding: Option<&'a Finding>,
    pub scale: Scale,
    /// False without time stamps, and where they step back.
    pub is_to_scale: bool,
    /// The instants between which every frame is drawn.
    pub known: (i64, i64),
    pub rows: Vec<Row<'a>>,
    pub due: Option<DueWindow>,
    pub axis_title: String,
    /// Places and labels, the most important first.
    pub ticks: Vec<(f64, String)>,
}

impl<'a> Layout<'a> {
    /// `None` without frames.
    pub fn new(bus: &BusView, nearby: &'a [Mark], finding: Option<&'a Finding>) -> Option<Self> {
        let first = nearby.first()?;
        let mut marks: Vec<_> =
            finding.iter().flat_map(|it| it.own_frames.iter().chain(&it.last_heard)).collect();
        marks.retain(|own| own.frame < first.frame);
        marks.dedup();
        let earlier = marks.len();
        marks.extend(nearby);
        let is_to_scale = bus.clock.timed && marks.is_sorted_by_key(|mark| mark.end_ns);
        let span = |(index, mark): (i64, &&Mark)| match is_to_scale {
            true => (mark.start_ns, mark.end_ns),
            false => (index * ORDER_STEP, index * ORDER_STEP + ORDER_LENGTH),
        };
        let spans: Vec<_> = (0..).zip(&marks).map(span).collect();
        let drawn = &spans[earlier..];
        let focus = finding.and_then(|finding| marks.iter().position(|mark| mark.frame == finding.frame));
        let origin = focus.unwrap_or(0);
        let due = finding.and_then(|finding| finding.due);
        let window =
            due.map(
                |due| if is_to_scale { (due.from_ns.min(due.until_ns), due.until_ns) } else { spans[origin] },
            );
        // A finding that a timer raised is later than the last frame, and the axis must reach it.
        let now = if is_to_scale { finding.map(|finding| finding.time_ns) } else { None };
        let known = (drawn[0].0, drawn.iter().map(|span| span.1).chain(now).max()?);

        let edges = spans.iter().chain(&window).chain([&known]).flat_map(|&(from, until)| [from, until]);
        let scale = Scale::new(edges.collect(), usual_step(drawn), known.0, LEFT + 8.0, RIGHT - 8.0);
        let order = || std::iter::once(origin).chain(0..marks.len());
        let ticks = if is_to_scale {
            let edges = window.into_iter().flat_map(|(from, until)| [until, from]);
            let instants =
                [spans[origin].0].into_iter().chain(edges).chain(order().map(|index| spans[index].0));
            let tick = |instant: i64| (scale.x(instant), offset(instant.saturating_sub(spans[origin].0)));
            instants.chain([known.1]).map(tick).collect()
        } else {
            let middle = |(from, until)| (scale.x(from) + scale.x(until)) / 2.0;
            order().map(|index| (middle(spans[index]), marks[index].frame.to_string())).collect()
        };

        let frame = |(index, (&mark, &(from, until))): (usize, (&&'a Mark, &(i64, i64)))| Frame {
            mark,
            left: scale.x(from),
            right: scale.x(until).max(scale.x(from) + NARROWEST_FRAME),
            label: match index < earlier {
                true => format!("frame {}: {mark}", mark.frame),
                false => mark.to_string(),
            },
            is_focus: focus == Some(index),
        };
        let rows = rows(bus, marks.iter().zip(&spans).enumerate().map(frame).collect(), finding);
        let due = due.zip(window).map(|(due, (from, until))| DueWindow {
            left: scale.x(from),
            right: scale.x(until),
            label: due_label(&due, is_to_scale),
        });
        let axis_title =
            if is_to_scale { format!("from frame {}", marks[origin].frame) } else { "frame".into() };
        Some(Self { finding, scale, is_to_scale, known, rows, due, axis_title, ticks })
    }
}

/// The median time from one frame to the next, or the longest frame's if that is more.
fn usual_step(spans: &[(i64, i64)]) -> u64 {
    let mut steps: Vec<_> =
        spans.windows(2).map(|pair| pair[1].0.abs_diff(pair[0].0)).filter(|&step| step > 0).collect();
    steps.sort_unstable();
    let lengths = spans.iter().map(|(from, until)| until.abs_diff(*from));
    lengths.chain(steps.get(steps.len().saturating_sub(1) / 2).copied()).max().unwrap_or(0)
}

fn offset(nanoseconds: i64) -> String {
    match nanoseconds {
        0 => "0".into(),
        1.. => format!("+{}", Elapsed(nanoseconds)),
        _ => Elapsed(nanoseconds).to_string().replace('-', "−"),
    }
}

fn due_label(due: &Due, is_to_scale: bool) -> String {
    match due.until_ns.saturating_sub(due.from_ns) {
        length @ 1.. if is_to_scale => format!("{} expected in these {}", due.subject, Elapsed(length)),
        _ => format!("{} expected here", due.subject),
    }
}

/// A row for each sender, in the bus's order, and then one for all other frames.
fn rows<'a>(bus: &BusView, mut frames: Vec<Frame<'a>>, finding: Option<&Finding>) -> Vec<Row<'a>> {
    let due = finding.and_then(|finding| Some(finding.due?.subject));
    let notable: Vec<_> = finding.and_then(|finding| finding.subject).into_iter().chain(due).collect();
    let senders = |frames: &[Frame<'_>], is_wanted: fn(&Frame<'_>) -> bool| {
        let senders = frames.iter().filter(|frame| is_wanted(frame)).filter_map(|frame| frame.mark.subject);
        distinct(notable.iter().copied().chain(senders))
    };
    let mut subjects = senders(&frames, |_| true);
    let is_crowded = subjects.len() > MAX_MESSAGE_LANES && !subjects.iter().any(|subject| subject.is_node());
    if is_crowded && finding.is_some() {
        subjects = senders(&frames, |frame| frame.is_focus);
    }
    let place = |subject: &Subject| bus.lanes.iter().position(|lane| lane.subject == *subject);
    subjects.sort_by_cached_key(|subject| (place(subject).unwrap_or(usize::MAX), *subject));

    let mut rows = Vec::new();
    for subject in subjects {
        let frames = frames.extract_if(.., |frame| frame.mark.subject == Some(subject)).collect();
        let is_notable = notable.contains(&subject);
        let is_due = due == Some(subject);
        rows.push(Row { name: lane_name(bus, subject), frames, is_notable, is_due });
    }
    let (mut others, nameless): (Vec<_>, Vec<_>) =
        frames.into_iter().partition(|frame| frame.mark.subject.is_some());
    for frame in &mut others {
        frame.label = frame.mark.subject.map(|subject| subject.to_string()).unwrap_or_default();
    }
    for (name, frames) in
        [(format!("other {}s", lane_noun(bus)), others), ("no known sender".into(), nameless)]
    {
        if !frames.is_empty() {
            rows.push(Row { name, frames, is_notable: false, is_due: false });
        }
    }
    rows
}
