//! How each requirement stands, with a machine's state and the open waits.

use buslint_checker::{RequirementResult, RequirementStatus};

use super::Pane;
use crate::grid::{Column, Grid};
use crate::panel_data::PanelData;
use crate::part::Part;
use crate::row::{Row, cell};
use crate::style::{BAD, BOLD, CAUTION, FAINT, GOOD, PLAIN, counted, with_commas};

/// Those that pass the filter. The broken and the untried come first, so that a low pane shows them.
fn listed<'a>(data: &PanelData<'a>) -> Vec<&'a RequirementResult> {
    let outcome = data.outcome;
    let text =
        |result: &RequirementResult| format!("{} {}", result.rule.name, outcome.status_of(result).name());
    let mut results: Vec<_> =
        outcome.requirements.iter().filter(|result| data.passes_filter(|| text(result))).collect();
    results.sort_by_key(|result| outcome.status_of(result));
    results
}

/// What it is doing at present, in one line.
fn present(result: &RequirementResult) -> String {
    let mut parts = Vec::new();
    parts.extend(result.state.clone());
    match &result.waits[..] {
        [] => parts.extend(result.untried.clone()),
        [only] if result.open_waits == 1 => parts.push(format!("awaits {only}")),
        _ => parts.push(counted(result.open_waits, "open wait")),
    }
    parts.join("; ")
}

fn row(data: &PanelData<'_>, result: &RequirementResult) -> Vec<Row> {
    let status = data.outcome.status_of(result);
    let (sign, style) = match status {
        RequirementStatus::Broken => ('✗', BAD),
        RequirementStatus::Untried => ('○', CAUTION),
        RequirementStatus::Held => ('●', GOOD),
        RequirementStatus::Off => ('–', FAINT),
    };
    vec![
        cell(format!("{sign} {}", status.name()), style),
        cell(&result.name, BOLD),
        cell(with_commas(result.held), PLAIN),
        cell(with_commas(result.broken), if result.broken > 0 { BAD } else { FAINT }),
        cell(result.margin.as_ref().map(ToString::to_string).unwrap_or_default(), PLAIN),
        cell(present(result), PLAIN),
    ]
}

/// A row for each, or nothing if there are none.
pub(crate) fn table(data: &PanelData<'_>) -> Vec<Part> {
    let rows: Vec<_> = listed(data).into_iter().map(|result| row(data, result)).collect();
    if rows.is_empty() {
        return Vec::new();
    }
    let columns = [
        Column::text("", usize::MAX),
        Column::text("name", 28),
        Column::number("held", 6),
        Column::number("broken", 6),
        Column::number("margin", 0),
        Column::text("now", usize::MAX),
    ];
    vec![Part::Grid(Grid::new(&columns, &rows))]
}

pub(crate) fn overview(data: &PanelData<'_>) -> Pane {
    Pane { note: cell("in full: 4 Protocol", FAINT), ..Pane::new("Requirements", table(data)) }
}

/// The table, and then what does not fit into it.
pub(crate) fn in_full(data: &PanelData<'_>) -> Vec<Part> {
    let mut parts = table(data);
    for result in listed(data) {
        let mut lines = result.remarks();
        lines.extend(result.waits.iter().map(|wait| format!("awaits {wait}")));
        let unlisted = result.open_waits.saturating_sub(result.waits.len() as u64);
        if unlisted > 0 {
            lines.push(counted(unlisted, "more open wait"));
        }
        for line in lines {
            parts.push(Part::text(cell("- ", FAINT), cell(format!("{}: {line}", result.name), PLAIN)));
        }
    }
    parts
}
