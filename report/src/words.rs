//! Numbers and names as every report for people writes them.

use buslint_checker::{Finding, Severity, Subject, Unchecked, seconds_since};
pub(crate) use buslint_checker::{counted, with_commas};

use crate::Report;

/// Keeps the course of a run to a few lines.
const MAX_EVENTS: usize = 8;
const MAX_BYTES: usize = 64;

/// `node 3 (left actuator)`.
pub(crate) fn named(subject: Subject, name: Option<&str>) -> String {
    name.map_or_else(|| subject.to_string(), |name| format!("{subject} ({name})"))
}

/// `06 5A C3`, with at most as many bytes as a CAN FD frame has.
pub(crate) fn spaced_bytes(data: &[u8]) -> String {
    let shown: Vec<_> = data.iter().take(MAX_BYTES).map(|byte| format!("{byte:02X}")).collect();
    match data.len() {
        0 => "none".into(),
        1..=MAX_BYTES => shown.join(" "),
        _ => shown.join(" ") + " …",
    }
}

/// The first `limit` symptoms of a finding, a line each, and a last line that counts the rest.
pub(crate) fn symptom_lines(finding: &Finding, limit: usize) -> Vec<String> {
    let listed = finding.symptoms.iter().take(limit);
    let mut lines: Vec<_> =
        listed.map(|it| format!("frame {}: {}: {}", it.frame, it.rule.name, it.message)).collect();
    let unlisted = finding.symptom_count.saturating_sub(lines.len() as u64);
    lines.extend((unlisted > 0).then(|| format!("and {} more", with_commas(unlisted))));
    lines
}

impl Report {
    /// A time in seconds since the capture's start, as Wireshark shows it; `None` without time stamps.
    pub(crate) fn since_start(&self, time_ns: i64) -> Option<String> {
        Some(format!("{} s", seconds_since(self.outcome.start_ns?, time_ns)))
    }

    /// A run with a waking or a wind-down, told in one line: `woke at 0.2 s; 0x291 stopped coming at 2.05 s`.
    pub(crate) fn course(&self) -> Option<String> {
        let findings = &self.outcome.findings;
        let start = self.outcome.start_ns?;
        findings.iter().find(|finding| finding.span_ns.is_some())?;
        let time = |finding: &Finding| finding.span_ns.map_or(finding.time_ns, |(from, _)| from);
        let mut events: Vec<_> =
            findings.iter().filter(|it| it.span_ns.is_some() || it.severity == Severity::Error).collect();
        events.sort_by_key(|finding| time(finding));
        let told = |finding: &&Finding| {
            let what = finding.message.trim_start_matches("the bus ");
            let what = if finding.span_ns.is_some() { what.split(':').next().unwrap_or(what) } else { what };
            format!("{what} at {:.2} s", time(finding).saturating_sub(start) as f64 / 1e9)
        };
        let parts: Vec<_> = events.iter().take(MAX_EVENTS).map(told).collect();
        Some(parts.join("; ") + if events.len() > MAX_EVENTS { "; …" } else { "" })
    }

    /// `2 errors, 1 warning and 1 allowed finding`, or `no findings`.
    pub(crate) fn finding_counts(&self) -> String {
        let outcome = &self.outcome;
        let mut parts = Vec::new();
        for (severity, noun) in
            [(Severity::Error, "error"), (Severity::Warning, "warning"), (Severity::Info, "note")]
        {
            if outcome.count(severity) > 0 {
                parts.push(counted(outcome.count(severity), noun));
            }
        }
        let allowed = outcome.findings.iter().filter(|finding| finding.allowed.is_some()).count() as u64;
        if allowed > 0 {
            let all: u64 = outcome.rules.iter().map(|result| result.findings).sum();
            let at_least = if all > outcome.findings.len() as u64 { "at least " } else { "" };
            parts.push(format!("{at_least}{}", counted(allowed, "allowed finding")));
        }
        let counts = match parts.split_last() {
            None => "no findings".into(),
            Some((only, [])) => only.clone(),
            Some((last, others)) => format!("{} and {last}", others.join(", ")),
        };
        match outcome.findings.iter().filter(|finding| finding.wanted).count() {
            0 => counts,
            expected => format!("{counts}, {expected} expected"),
        }
    }

    /// What went unchecked, one entry for each reason: the rules, and why.
    pub(crate) fn unchecked_by_reason(&self) -> Vec<(String, String)> {
        let mut groups: Vec<Vec<&Unchecked>> = Vec::new();
        for entry in &self.outcome.unchecked {
            match groups.iter_mut().find(|group| group[0].reason == entry.reason) {
                Some(group) => group.push(entry),
                None => groups.push(vec![entry]),
            }
        }
        let describe = |group: &Vec<&Unchecked>| {
            let rules = distinct(group.iter().map(|entry| entry.rule.name));
            let interfaces = distinct(group.iter().filter_map(|entry| self.interface_name(entry.interface)));
            let place = if interfaces.is_empty() || interfaces.len() == self.interface_count() {
                String::new()
            } else {
                format!(" on {}", interfaces.join(", "))
            };
            let is_all = self
                .outcome
                .protocol
                .is_some_and(|protocol| protocol.rules().iter().all(|rule| rules.contains(&rule.name)));
            (if is_all { "every rule".into() } else { rules.join(", ") } + &place, group[0].reason.clone())
        };
        groups.iter().map(describe).collect()
    }
}

/// In order of first appearance.
pub(crate) fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.fold(Vec::new(), |mut seen, item| {
        if !seen.contains(&item) {
            seen.push(item);
        }
        seen
    })
}
