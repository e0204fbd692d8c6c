//! What a run finds, as comments for the frames that it is about.

use std::collections::BTreeMap;

use buslint_checker::{Breaches, Engine, Finding, Rule, Setup, Subject};
use buslint_dissectors::{Comment, CommentKind};

/// The latest findings whose further breaches get comments. This bounds the memory.
const REMEMBERED_FINDINGS: usize = 65_536;

/// Follows an engine, and words its final findings and their breaches.
#[derive(Default)]
pub struct Commenter {
    /// By serial.
    findings: BTreeMap<u64, Known>,
    /// The breaches whose finding was no longer remembered.
    pub left_out: u64,
}

/// What the comments on a finding's breaches need of it.
struct Known {
    rule: &'static Rule,
    severity: &'static str,
    subject: Option<Subject>,
    frame: u64,
    message: String,
}

impl Commenter {
    /// Makes an engine with this setup keep what [`take`](Self::take) needs.
    pub fn prepare(setup: &mut Setup) {
        setup.watched = true;
        setup.lists_breaches = true;
    }

    /// Gives `add` each comment since the last call, with the frames that it is for.
    pub fn take(&mut self, engine: &mut Engine, mut add: impl FnMut(Comment, &[u64])) {
        for finding in engine.take_new_findings() {
            // A fault that comes back is given again with its old serial. It gets its comment as a breach.
            let last_serial = self.findings.last_key_value().map_or(0, |(&serial, _)| serial);
            if finding.provisional || finding.serial <= last_serial {
                continue;
            }
            add(of_finding(&finding), &[finding.frame]);
            let severity = buslint_report::severity_label(&finding);
            let Finding { serial, rule, subject, frame, message, .. } = finding;
            self.findings.insert(serial, Known { rule, severity, subject, frame, message });
        }
        for breaches in engine.take_new_breaches() {
            match self.findings.get(&breaches.serial) {
                Some(finding) => add_breaches(finding, &breaches, &mut add),
                None => self.left_out += breaches.frames.len() as u64,
            }
        }
        while self.findings.len() > REMEMBERED_FINDINGS {
            self.findings.pop_first();
        }
    }
}

pub fn of_finding(finding: &Finding) -> Comment {
    let mut message = finding.words();
    if finding.occurrences > 1 {
        message += &format!("; {} times, up to frame {}", finding.occurrences, finding.last_frame);
    }
    if let Some(reason) = finding.allowed.as_ref().and_then(|allowance| allowance.reason.as_ref()) {
        message += &format!("; allowed: {reason}");
    }
    if finding.symptom_count > 0 {
        message += &format!("; symptoms that it explains: {}", finding.symptom_count);
    }
    Comment {
        kind: if finding.provisional {
            CommentKind::Provisional
        } else {
            CommentKind::Finding(finding.serial)
        },
        severity: buslint_report::severity_label(finding),
        rule: finding.rule.name,
        message,
        node: finding.node,
        id: finding.id,
        frame: None,
    }
}

/// Their comments have their finding's rule and severity, so that a display filter counts as the report does.
fn add_breaches(finding: &Known, breaches: &Breaches, add: &mut impl FnMut(Comment, &[u64])) {
    let is_repeat = (breaches.rule, breaches.subject) == (finding.rule, finding.subject);
    let own_rule =
        if breaches.rule == finding.rule { String::new() } else { format!("{}: ", breaches.rule.name) };
    let comment = |message: &str| Comment {
        kind: if is_repeat {
            CommentKind::Repeat(breaches.serial)
        } else {
            CommentKind::Symptom(breaches.serial)
        },
        severity: finding.severity,
        rule: finding.rule.name,
        message: format!("{own_rule}{message}"),
        node: breaches.node,
        id: breaches.id,
        frame: None,
    };
    // The finding's own comment stands for the breach on its frame.
    let mut frames = breaches.frames.clone();
    frames.retain(|&frame| !(is_repeat && frame == finding.frame));
    frames.dedup();
    let mut later = &frames[..];
    let mut earlier = (finding.frame, &finding.message);
    if let Some(words) = &breaches.words
        && let Some((first, rest)) = frames.split_first()
        && breaches.frames.first() == Some(first)
    {
        add(comment(words), &[*first]);
        later = rest;
        earlier = (*first, words);
    }
    if !later.is_empty() {
        add(comment(&format!("again, as on frame {}: {}", earlier.0, earlier.1)), later);
    }
}
