//! A bus's design bounds, as text and JSON.

use buslint_checker::{Bus, Design, DesignTest, Feasibility, Severity, printable_json};
use serde_json::{Value, json};

use crate::json::{SCHEMA, figures, tables, units};
use crate::origin::VERSION;
use crate::text::TextOptions;
use crate::text::page::{BOLD, Cell, GOOD, PLAIN, Page, severity_style};

/// The design of the bus in `file`, for a terminal.
pub fn design_text(file: &str, bus: &Bus, design: &Design, options: TextOptions) -> String {
    let mut page = Page::new(options.color);
    page.line(&[(BOLD, file), (PLAIN, ": "), (PLAIN, bus.protocol().title())]);
    page.heading("bounds");
    page.table(
        (PLAIN, "  "),
        &[],
        design.bounds.iter().map(|bound| vec![Cell::left(bound.label), Cell::right(&bound.value)]).collect(),
    );
    for table in &design.tables {
        page.figures_table(table);
    }
    if !design.tests.is_empty() {
        let row = |test: &DesignTest| {
            let style = match test.result {
                Feasibility::Holds => GOOD,
                Feasibility::Fails => severity_style(Severity::Error),
                _ => severity_style(Severity::Warning),
            };
            vec![Cell::left(test.result.name()).styled(style), Cell::left(&test.detail)]
        };
        page.heading("tests");
        page.table((PLAIN, "  "), &[], design.tests.iter().map(row).collect());
    }
    let first = |result| design.tests.iter().find(|test| test.result == result).map(|test| &*test.detail);
    page.gap();
    match (first(Feasibility::Fails), first(Feasibility::Unchecked)) {
        (Some(why), _) => {
            page.line(&[(severity_style(Severity::Error), "CANNOT WORK"), (PLAIN, ": "), (PLAIN, why)])
        }
        (None, Some(why)) => page.line(&[
            (severity_style(Severity::Warning), "NO TEST FAILS"),
            (PLAIN, ", but not all could be made: "),
            (PLAIN, why),
        ]),
        (None, None) => page.line(&[(GOOD, "FEASIBLE")]),
    }
    page.finish()
}

/// The same as one line of JSON.
pub fn design_json(file: &str, bus: &Bus, design: &Design) -> String {
    let test =
        |test: &DesignTest| json!({"name": test.key, "result": test.result.name(), "detail": test.detail});
    let object = json!({
        "schema": SCHEMA,
        "version": VERSION,
        "bus": file,
        "protocol": bus.protocol().name(),
        "feasible": design.is_feasible(),
        "bounds": figures(&design.bounds),
        "tables": tables(&design.tables),
        "units": units(&design.bounds, &design.tables),
        "tests": design.tests.iter().map(test).collect::<Value>(),
    });
    printable_json(&object.to_string()).into_owned()
}
