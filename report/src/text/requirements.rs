//! How each requirement came out.

use buslint_checker::{Outcome, RequirementStatus, Severity};

use super::page::{Cell, DIM, GOOD, PLAIN, Page, severity_style};
use crate::words::{counted, with_commas};

pub(super) fn list(page: &mut Page, outcome: &Outcome) {
    if outcome.requirements.is_empty() {
        return;
    }
    let mut rows = Vec::new();
    for result in &outcome.requirements {
        let status = outcome.status_of(result);
        let style = match status {
            RequirementStatus::Broken => severity_style(Severity::Error),
            RequirementStatus::Untried => severity_style(Severity::Warning),
            RequirementStatus::Held => GOOD,
            RequirementStatus::Off => DIM,
        };
        let margin = result.margin.as_ref();
        rows.push(vec![
            Cell::left(&result.name),
            Cell::left(status.name()).styled(style),
            Cell::right(with_commas(result.held)),
            Cell::right(with_commas(result.broken)),
            Cell::right(with_commas(result.undecided)),
            Cell::right(margin.map(ToString::to_string).unwrap_or_default()),
            Cell::right(margin.map(|room| room.frame.to_string()).unwrap_or_default()),
        ]);
    }
    page.heading(&counted(rows.len() as u64, "requirement"));
    let headings = ["name", "result", "held", "broken", "undecided", "worst margin", "at frame"];
    page.table((PLAIN, "  "), &headings, rows);
    for result in &outcome.requirements {
        for remark in result.remarks() {
            page.bullet(&format!("{}: {remark}", result.name));
        }
    }
}
