//! How each requirement came out.

use buslint_checker::{Outcome, RequirementResult};
use maud::{Markup, html};

use super::markup::{Cell, badge, name, prose, sentence, table};
use crate::words::with_commas;

pub(super) fn list(outcome: &Outcome, bytes: usize) -> Markup {
    // Where not all fit, the broken and the untried stay.
    let mut results: Vec<_> = outcome.requirements.iter().collect();
    results.sort_by_key(|result| outcome.status_of(result));
    let rows = results.iter().map(|result| row(outcome, result));
    let headings = ["result", "name", "held", "broken", "undecided", "worst margin", "at frame", "about"];
    html! { @if !results.is_empty() { h3 { "Requirements" } (table(&headings, rows, bytes)) } }
}

fn row(outcome: &Outcome, result: &RequirementResult) -> Vec<Cell> {
    vec![
        Cell::markup(badge(outcome.status_of(result).name())),
        Cell::markup(html! { span.rule { (name(&result.name)) } }),
        Cell::number(with_commas(result.held)),
        Cell::number(with_commas(result.broken)),
        Cell::number(with_commas(result.undecided)),
        Cell::optional(result.margin.as_ref()),
        Cell::optional(result.margin.as_ref().map(|room| room.frame)),
        Cell::markup(html! {
            @if let Some(about) = &result.about { div { (sentence(about)) } }
            @for remark in result.remarks() { div.note { (prose(&sentence(&remark))) } }
        }),
    ]
}
