//! Each broken rule: what it means, its first findings with their close-ups, and a list of the rest.

use std::collections::HashMap;

use buslint_checker::Finding;
use maud::{Markup, html};

use super::closeup;
use super::markup::{Cell, KB, badge, folded, list_within, name, prose, sentence, table, take_fitting};
use crate::Report;
use crate::grouping::RuleGroup;
use crate::rule_status::{is_accepted, severity_label, why_allowed};
use crate::words::{counted, spaced_bytes, symptom_lines, with_commas};

/// The most findings of one rule that get a close-up.
const MAX_CARDS: usize = 6;
/// A rule about few subjects also shows their later findings, up to this many in all.
const MIN_CARDS: usize = 3;
const MAX_SYMPTOMS: usize = 12;
/// What is set aside for the rules' headings, since users may add any number of rules.
const HEADINGS_BYTES: usize = 200 * KB;

/// The anchors of each finding and rule on the page.
#[derive(Default)]
pub(super) struct Links {
    /// By address, since provisional findings have no serial.
    cards: HashMap<*const Finding, String>,
    rule_groups: HashMap<&'static str, String>,
}

impl Links {
    pub fn has_card(&self, finding: &Finding) -> bool {
        self.cards.contains_key(&std::ptr::from_ref(finding))
    }

    /// A link to its close-up, or else to its rule.
    pub fn to(&self, finding: &Finding) -> Option<String> {
        let id = self.cards.get(&std::ptr::from_ref(finding)).or(self.rule_groups.get(finding.rule.name));
        id.map(|id| format!("#{id}"))
    }
}

pub(super) fn rule_sections(
    report: &Report,
    rule_groups: &[RuleGroup<'_>],
    id: &str,
    bytes: usize,
) -> (Markup, Links) {
    let mut links = Links::default();
    let share = (bytes - HEADINGS_BYTES) / rule_groups.len().max(1);
    let sections = rule_groups
        .iter()
        .map(|each| rule_section(report, each, &format!("{id}-{}", each.rule.name), share, &mut links));
    (list_within(sections, bytes, "rule"), links)
}

fn rule_section(
    report: &Report,
    rule_group: &RuleGroup<'_>,
    id: &str,
    bytes: usize,
    links: &mut Links,
) -> Markup {
    let later = rule_group.subject_groups.iter().flat_map(|group| group.findings[1..].iter().copied());
    let mut findings: Vec<_> =
        rule_group.subject_groups.iter().map(|group| group.first()).chain(later).collect();
    // What fails the run comes before what was expected or allowed.
    findings.sort_by_key(|finding| is_accepted(finding));
    let card_id = |index: usize| format!("{id}-{}", index + 1);
    let featured =
        findings.iter().take(rule_group.subject_groups.len().clamp(MIN_CARDS, MAX_CARDS)).enumerate();
    let (cards, shown) =
        take_fitting(featured.map(|(index, finding)| card(report, finding, &card_id(index))), bytes);
    let mut rest = findings.split_off(shown);
    rest.sort_by_key(|finding| finding.frame);
    links.rule_groups.insert(rule_group.rule.name, id.into());
    links.cards.extend(
        findings.iter().enumerate().map(|(index, &finding)| (std::ptr::from_ref(finding), card_id(index))),
    );

    let row = |finding: &&Finding| {
        vec![
            Cell::number(finding.frame),
            Cell::optional(report.since_start(finding.time_ns)),
            Cell::text(name(report.interface_label(finding.interface).unwrap_or_default())),
            Cell::markup(if is_accepted(finding) {
                badge(severity_label(finding))
            } else {
                html! {}
            }),
            Cell::text(&match why_allowed(finding) {
                Some(reason) => format!("{}; allowed: {reason}", finding.message),
                None => finding.message.clone(),
            }),
            Cell::optional((finding.occurrences > 1).then(|| with_commas(finding.occurrences))),
        ]
    };
    let list = table(
        &["frame", "time", "on", "", "what happened", "times"],
        rest.iter().map(row),
        bytes - cards.0.len(),
    );
    let unkept = rule_group.count - rule_group.kept();
    html! {
        section id=(id) {
            h2 {
                span.rule { (rule_group.rule.name) } " " (prose(&sentence(rule_group.rule.summary)))
                span.note { " · " (counted(rule_group.count, "finding")) }
            }
            p.lead { (prose(rule_group.rule.explanation)) }
            (cards)
            @if !rest.is_empty() { (folded(&format!("{} of this rule", counted(rest.len() as u64, "more finding")), list)) }
            @if unkept > 0 {
                p.note { "Counted but not kept (see " code { "--max-findings" } "): " (counted(unkept, "finding")) "." }
            }
        }
    }
}

fn card(report: &Report, finding: &Finding, id: &str) -> Markup {
    let bus = report.outcome.bus_of(finding);
    html! {
        div class={ "card " (severity_label(finding)) } id=(id) {
            h3 { (badge(severity_label(finding))) " " (sentence(&finding.message)) }
            dl {
                dt { "where" }
                dd {
                    (sentence(&report.location(finding)))
                    @if finding.occurrences > 1 {
                        "; " (with_commas(finding.occurrences)) " times, up to frame " (finding.last_frame)
                    }
                    @if finding.provisional { "; no later frame has confirmed it" }
                }
                @for (label, text) in [("sender", &finding.sender), ("expected", &finding.expected), ("seen", &finding.seen)] {
                    @if let Some(text) = text { dt { (label) } dd { (sentence(text)) } }
                }
                @if let Some(data) = &finding.data { dt { "bytes" } dd { code { (spaced_bytes(data)) } } }
                @if let Some(reason) = why_allowed(finding) { dt { "allowed" } dd { (sentence(reason)) } }
                @if finding.symptom_count > 0 {
                    dt { "explains" }
                    dd { @for line in symptom_lines(finding, MAX_SYMPTOMS) { div { (sentence(&line)) } } }
                }
            }
            @if let Some(bus) = bus { (closeup::of_finding(report, bus, finding)) }
        }
    }
}
