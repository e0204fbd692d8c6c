//! A summary table of the findings, and then each in the style of a compiler's diagnostic.

use buslint_checker::{BusView, Elapsed, Finding, Mark, Symptom, Timestamp};

use super::page::{BOLD, Cell, DIM, GOOD, GUTTER, PLAIN, Page, severity_style};
use crate::Report;
use crate::grouping::{RuleGroup, SubjectGroup};
use crate::rule_status::{is_accepted, severity_label, why_allowed};
use crate::words::{counted, named, spaced_bytes, symptom_lines, with_commas};

/// Keeps the summary on the first screen. Subjects beyond a rule's share of it are only counted.
const SUMMARY_LINES: usize = 18;
/// How many subjects of one rule are shown with their frames, and how many more get one line each.
const SHOWN_IN_FULL: usize = 3;
const SHOWN_IN_BRIEF: usize = 12;
const FRAMES_BEFORE: usize = 3;
const MAX_SYMPTOMS: usize = 5;
/// Keeps the list of frames with similar findings to one line.
const MAX_LATER_FRAMES: usize = 8;

/// One line for each rule and subject, in the order in which things happened.
pub(super) fn summary_table(page: &mut Page, report: &Report, rule_groups: &[RuleGroup<'_>]) {
    let mut room = SUMMARY_LINES.saturating_sub(rule_groups.len());
    let mut lines = Vec::new();
    for rule_group in rule_groups.iter().filter(|rule_group| !rule_group.subject_groups.is_empty()) {
        let (early_notes, subject_groups) = rule_group.split_at_first_problem(rule_groups);
        let shown = subject_groups.len().min(room.min(SUMMARY_LINES / 2) + 1);
        room -= shown.saturating_sub(1);
        let left_out = |index: usize| if index + 1 == shown { subject_groups.len() - shown } else { 0 };
        let told =
            subject_groups.iter().take(shown).enumerate().map(|(index, group)| (group, left_out(index)));
        for (group, others) in
            early_notes.first().map(|first| (first, early_notes.len() - 1)).into_iter().chain(told)
        {
            let more = if others > 0 { format!("; likewise {others} more") } else { String::new() };
            let first = group.first();
            let place = report.interface_label(first.interface);
            let row = vec![
                Cell::right(first.frame),
                Cell::left(place.unwrap_or_default()),
                Cell::left(severity_label(first)).styled(if is_accepted(first) {
                    GOOD
                } else {
                    severity_style(first.severity)
                }),
                Cell::left(rule_group.rule.name),
                Cell::left(format!("{}{}{more}", group.headline(), repeats(group))),
            ];
            lines.push((first.frame, row));
        }
    }
    lines.sort_by_key(|(frame, _)| *frame);
    page.gap();
    page.table(
        (PLAIN, "  "),
        &["frame", "on", "severity", "rule", "what happened"],
        lines.into_iter().map(|(_, row)| row).collect(),
    );
}

fn repeats(group: &SubjectGroup<'_>) -> String {
    match group.occurrences() {
        1 => String::new(),
        times => format!(" ({} times, to frame {})", with_commas(times), group.last_frame()),
    }
}

pub(super) fn rule_section(page: &mut Page, report: &Report, rule_group: &RuleGroup<'_>) {
    let in_full =
        if rule_group.subject_groups.len() <= SHOWN_IN_FULL { rule_group.subject_groups.len() } else { 1 };
    for group in &rule_group.subject_groups[..in_full] {
        diagnostic(page, report, group.first());
        if let [_, later @ ..] = &group.findings[..]
            && !later.is_empty()
        {
            let frames: Vec<_> =
                later.iter().take(MAX_LATER_FRAMES).map(|finding| finding.frame.to_string()).collect();
            let noun = if later.len() == 1 { "frame" } else { "frames" };
            let rest = if later.len() > MAX_LATER_FRAMES { ", …" } else { "" };
            note(
                page,
                &format!(
                    "{} like it, at {noun} {}{rest}",
                    counted(later.len() as u64, "more finding"),
                    frames.join(", ")
                ),
            );
        }
    }
    if rule_group.subject_groups.is_empty() {
        page.gap();
        page.line(&[
            (
                severity_style(rule_group.severity),
                &format!("{}[{}]", rule_group.severity, rule_group.rule.name),
            ),
            (BOLD, ": "),
            (BOLD, rule_group.rule.summary),
        ]);
    }
    for group in rule_group.subject_groups.iter().skip(in_full).take(SHOWN_IN_BRIEF) {
        let first = group.first();
        let remark = if is_accepted(first) { format!(" ({})", severity_label(first)) } else { String::new() };
        note(page, &format!("frame {}{remark}: {}{}", first.frame, group.headline(), repeats(group)));
    }
    let shown: u64 = rule_group
        .subject_groups
        .iter()
        .take(in_full + SHOWN_IN_BRIEF)
        .map(|group| group.findings.len() as u64)
        .sum();
    if rule_group.count > shown {
        note(page, &format!("and {} of this rule", counted(rule_group.count - shown, "more finding")));
    }
}

fn note(page: &mut Page, text: &str) {
    page.line(&[(GUTTER, "   = "), (PLAIN, text)]);
}

fn diagnostic(page: &mut Page, report: &Report, finding: &Finding) {
    let title = format!("{}[{}]", severity_label(finding), finding.rule.name);
    let style = if is_accepted(finding) { GOOD } else { severity_style(finding.severity) };
    page.gap();
    page.line(&[(style, &title), (BOLD, ": "), (BOLD, &finding.message)]);
    page.line(&[(GUTTER, "  --> "), (PLAIN, &format!("{}, {}", report.capture, report.location(finding)))]);
    frames(page, report, finding);
    if let Some(about) = report.requirement(finding.rule).and_then(|result| result.about.as_ref()) {
        note(page, &format!("   about: {about}"));
    }
    for (label, text) in [("expected: ", &finding.expected), ("    seen: ", &finding.seen)] {
        if let Some(text) = text {
            note(page, &format!("{label}{text}"));
        }
    }
    if let Some(data) = &finding.data {
        note(page, &format!("   bytes: {}", spaced_bytes(data)));
    }
    if let Some(reason) = why_allowed(finding) {
        note(page, &format!(" allowed: {reason}"));
    }
    if finding.occurrences > 1 {
        note(
            page,
            &format!(
                "seen {} times, the last at frame {}",
                with_commas(finding.occurrences),
                finding.last_frame
            ),
        );
    }
    let is_recurrence = |it: &Symptom| it.rule == finding.rule && it.subject == finding.subject;
    if finding.symptom_count > 0 && finding.symptoms.iter().all(is_recurrence) {
        note(page, &format!("it came back {}:", counted(finding.symptom_count, "time")));
    } else if finding.symptom_count > 0 {
        note(page, &format!("it explains {}:", counted(finding.symptom_count, "symptom")));
    }
    for line in symptom_lines(finding, MAX_SYMPTOMS) {
        page.line(&[(PLAIN, "       "), (DIM, &line)]);
    }
}

/// The finding's frame and a few before it: its subject's own, and then the nearest others.
fn shown_frames(finding: &Finding) -> Vec<Mark> {
    let leading = finding.context.iter().filter(|mark| mark.frame <= finding.frame);
    let mut shown = finding.own_frames.clone();
    for mark in leading.rev() {
        if shown.len() <= FRAMES_BEFORE && shown.iter().all(|own| own.frame != mark.frame) {
            shown.push(*mark);
        }
    }
    shown.extend(finding.last_heard);
    shown.sort_by_key(|mark| mark.frame);
    shown.dedup_by_key(|mark| mark.frame);
    shown
}

fn frames(page: &mut Page, report: &Report, finding: &Finding) {
    let bus = report.outcome.bus_of(finding);
    let lanes = bus.map_or(&[][..], |bus| &bus.lanes);
    let row = |mark: &Mark, since: Option<i64>, remark: &str| {
        let name = lanes
            .iter()
            .find(|lane| Some(lane.subject) == mark.subject)
            .and_then(|lane| lane.name.as_deref());
        let time = report.since_start(stamp(bus, mark));
        let gap = if time.is_some() { since.map(|since| gap_text(since, bus)) } else { None };
        let style = if mark.frame == finding.frame { BOLD } else { PLAIN };
        vec![
            Cell::right(mark.frame).styled(style),
            Cell::right(time.unwrap_or_default()).styled(style),
            Cell::right(gap.unwrap_or_default()).styled(style),
            Cell::left(mark.subject.map(|subject| named(subject, name)).unwrap_or_default()).styled(style),
            Cell::left(mark).styled(style),
            Cell::left(remark).styled(if mark.frame == finding.frame {
                if is_accepted(finding) { GOOD } else { severity_style(finding.severity) }
            } else {
                DIM
            }),
        ]
    };
    let shown = shown_frames(finding);
    let has_own = !finding.own_frames.is_empty();
    let before = |mark: &Mark| finding.context.windows(2).find(|pair| pair[1] == *mark).map(|pair| pair[0]);
    let mut rows = Vec::new();
    for (index, mark) in shown.iter().enumerate() {
        let is_far_back = shown.get(index + 1).is_some_and(|next| before(next) != Some(*mark));
        // Among a subject's own frames, the time from one to the next says more than the gap on the bus.
        let since = if has_own {
            let own =
                finding.own_frames.iter().rfind(|own| own.frame < mark.frame && own.subject == mark.subject);
            own.map(|own| stamp(bus, mark).saturating_sub(stamp(bus, own)))
        } else if is_far_back {
            None
        } else {
            before(mark).map(|before| mark.start_ns.saturating_sub(before.end_ns))
        };
        let remark = if mark.frame == finding.frame {
            "<- here"
        } else if finding.last_heard == Some(*mark) && is_far_back && finding.data.is_none() {
            "<- last heard"
        } else {
            ""
        };
        rows.push(row(mark, since, remark));
    }
    let since = if has_own { "interval" } else { "gap" };
    page.table((GUTTER, "   | "), &["frame", "time", since, "from", "what", ""], rows);
}

/// A negative gap within the tolerance is shown as `~0`: the frames were back to back on a coarse clock.
fn gap_text(gap: i64, bus: Option<&BusView>) -> String {
    let tolerance = bus.and_then(|bus| bus.tolerance_ns).unwrap_or(0);
    if (-tolerance..0).contains(&gap) { "~0".into() } else { Elapsed(gap).to_string() }
}

/// A frame's time stamp, as the capture has it.
fn stamp(bus: Option<&BusView>, mark: &Mark) -> i64 {
    if bus.is_some_and(|bus| bus.timestamp == Timestamp::Start) { mark.start_ns } else { mark.end_ns }
}
