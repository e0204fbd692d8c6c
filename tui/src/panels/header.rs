//! What is always in view: the verdict, the source, the rates and the tabs.

use buslint_checker::{Outcome, Severity, Verdict};

use crate::Source;
use crate::panel_data::PanelData;
use crate::rates::Rates;
use crate::row::{Row, cell, clipped, flow, left_and_right, spaces};
use crate::style::{self, ACCENT, BAD, BOLD, CAUTION, FAINT, GOOD, PLAIN, badge, counted, span, with_commas};
use crate::view::{Tab, View};

const GAUGE_WIDTH: usize = 10;
/// On a narrower screen, the gauge would push the load's figure off the line.
const LEAST_WIDTH_FOR_GAUGE: usize = 76;

/// The current state of the run, even while the tabs show a paused picture.
pub(crate) struct Status<'a> {
    pub name: &'a str,
    pub source: &'a Source,
    pub is_held: bool,
    pub rates: Option<&'a Rates>,
    pub data: &'a PanelData<'a>,
}

pub(crate) fn summary(status: &Status<'_>, width: usize) -> Vec<Row> {
    let data = status.data;
    let playback = playback(status);
    let mut first = verdict(status);
    let finding_counts = finding_counts(data.outcome);
    let free_width = width.saturating_sub(first.width() + finding_counts.width() + playback.width() + 5);
    first.extend(finding_counts);
    first.push_span(spaces(2));
    first.extend(clipped(cell(status.name, BOLD), free_width));
    vec![left_and_right(first, playback, width), figures(status, width)]
}

fn verdict(status: &Status<'_>) -> Row {
    let outcome = status.data.outcome;
    let is_over = matches!(status.source, Source::Ended { .. });
    let (words, style) = match outcome.verdict {
        Verdict::Fail => ("✗ FAIL", BAD),
        Verdict::Pass => ("✓ PASS", GOOD),
        _ if outcome.frames == 0 && !is_over => ("○ WAITING", ACCENT),
        _ if outcome.buses.iter().any(|bus| bus.learning) => ("○ LEARNING", ACCENT),
        _ => ("? INCONCLUSIVE", CAUTION),
    };
    cell(format!(" {words} "), badge(style))
}

fn finding_counts(outcome: &Outcome) -> Row {
    let part = |(severity, noun)| {
        let pending = outcome
            .findings
            .iter()
            .filter(|one| one.provisional && one.severity == severity && one.allowed.is_none());
        let findings = outcome.count(severity) + pending.count() as u64;
        (findings > 0).then(|| span(format!("  {}", counted(findings, noun)), style::severity(severity).1))
    };
    [(Severity::Error, "error"), (Severity::Warning, "warning")].into_iter().filter_map(part).collect()
}

fn playback(status: &Status<'_>) -> Row {
    let speed = |speed: f64| {
        if speed < 1.0 {
            format!("1/{}×", with_commas((1.0 / speed).round() as u64))
        } else {
            format!("{speed}×")
        }
    };
    let (words, style) = match *status.source {
        _ if status.is_held => ("‖ paused, still checking".into(), CAUTION),
        _ if status.data.is_catching_up => ("» reading".into(), ACCENT),
        Source::Live => ("● live".into(), GOOD),
        Source::Replay { seeking: true, .. } => ("» seeking".into(), ACCENT),
        Source::Replay { speed: ratio, paused: true, .. } => (format!("‖ paused {}", speed(ratio)), CAUTION),
        Source::Replay { speed: ratio, .. } => (format!("► {}", speed(ratio)), ACCENT),
        Source::Ended { error: Some(_), .. } => ("■ stopped".into(), BAD),
        Source::Ended { .. } => ("■ end".into(), BOLD),
    };
    let clock = status.data.bus.map(|bus| format!("  {}", status.data.format_time(bus.last_ns)));
    [span(words, style), span(clock.unwrap_or_default(), PLAIN), spaces(1)].into_iter().collect()
}

fn figures(status: &Status<'_>, width: usize) -> Row {
    let outcome = status.data.outcome;
    let fact = |label: &str, value: String, style| Row::from(vec![span(label, FAINT), span(value, style)]);
    let rate = status.rates.and_then(|rates| rates.frames_a_second);
    let rate = rate.map_or("-".into(), |rate| format!("{}/s", with_commas(rate.round() as u64)));
    let share = status.rates.and_then(|rates| rates.load);
    let mut load = fact("load ", share.map_or("-".into(), |share| format!("{:.1}%", 100.0 * share)), BOLD);
    if let Some(share) = share
        && width >= LEAST_WIDTH_FOR_GAUGE
    {
        let full = ((share * GAUGE_WIDTH as f64).round() as usize).min(GAUGE_WIDTH);
        load.extend([spaces(1), span("━".repeat(full), ACCENT), span("─".repeat(GAUGE_WIDTH - full), FAINT)]);
    }
    let dropped = outcome.dropped_frames;
    let facts = [
        fact(" frames ", with_commas(outcome.frames), BOLD),
        fact("rate ", rate, BOLD),
        fact("dropped ", with_commas(dropped), if dropped > 0 { badge(CAUTION) } else { BOLD }),
        load,
    ];
    let foreign = outcome.foreign_frames;
    let foreign = (foreign > 0).then(|| fact("foreign ", with_commas(foreign), BOLD));
    let is_learning = outcome.buses.iter().any(|bus| bus.learning);
    let share = if is_learning { None } else { outcome.coverage.frame_share() };
    // Rounded down, so that 100% means every frame.
    let judged = share.map(|share| fact("judged ", format!("{}%", (100.0 * share).floor()), BOLD));
    flow(facts.into_iter().chain(judged).chain(foreign), 3, width).into_iter().next().unwrap_or_default()
}

pub(crate) fn tabs(data: &PanelData<'_>, view: &View, width: usize) -> Row {
    let tab = |(index, tab): (usize, Tab)| {
        let name = match tab {
            Tab::Nodes if super::lanes::noun(data) == "message" => "Messages".into(),
            _ => format!("{tab:?}"),
        };
        if tab == view.tab {
            vec![span(format!("[{} {name}]", index + 1), badge(ACCENT))]
        } else {
            vec![span(format!(" {} ", index + 1), ACCENT), span(format!("{name} "), PLAIN)]
        }
    };
    let tabs: Row = Tab::ALL.into_iter().enumerate().flat_map(tab).collect();
    let buses = &data.outcome.buses;
    if buses.len() < 2 {
        return tabs;
    }
    let place = format!("{}/{}", view.bus % buses.len() + 1, buses.len());
    let has_room = tabs.width() + " bus ".len() + place.len() <= width;
    left_and_right(tabs, cell(if has_room { format!("bus {place}") } else { place }, BOLD), width)
}
