//! The table and the line that close the text reports of several captures.

use buslint_checker::Verdict;

use super::TextOptions;
use super::page::{Cell, PLAIN, Page, verdict_style};
use crate::Report;
use crate::status::Status;
use crate::words::{counted, with_commas};

/// The verdicts of several captures.
#[derive(Clone, Debug, Default)]
pub struct Verdicts {
    rows: Vec<Row>,
}

#[derive(Clone, Debug)]
struct Row {
    status: Status,
    capture: String,
    result: String,
}

impl Verdicts {
    /// Adds a capture.
    pub fn add(&mut self, report: &Report) {
        let mut result = report.error.clone().unwrap_or_else(|| report.conclusion());
        // An error begins with the capture's name, which has a column of its own.
        if let Some(cause) = result.strip_prefix(&format!("{}: ", report.capture)) {
            result = cause.into();
        }
        let failing = report.outcome.rules.iter().filter(|result| result.failing > 0);
        let rules: Vec<_> = failing.map(|result| result.rule.name).collect();
        if !rules.is_empty() {
            result = format!("{}: {result}", rules.join(", "));
        }
        self.rows.push(Row { status: Status::of(report), capture: report.capture.clone(), result });
    }

    /// A blank line and the [`summary`](Self::summary). Empty for a single capture, whose report ends with its verdict.
    pub fn text(&self, options: TextOptions) -> String {
        if self.rows.len() < 2 { String::new() } else { format!("\n{}", self.summary(options)) }
    }

    /// A row for each capture, and the verdict on them all.
    pub fn summary(&self, options: TextOptions) -> String {
        let mut page = Page::new(options.color);
        let cells = |row: &Row| {
            let status = Cell::left(row.status.name()).styled(verdict_style(row.status.verdict()));
            vec![status, Cell::left(&row.capture), Cell::left(&row.result)]
        };
        page.table((PLAIN, "  "), &["verdict", "capture", "result"], self.rows.iter().map(cells).collect());

        let worst =
            self.rows.iter().map(|row| row.status).min().map_or(Verdict::Inconclusive, Status::verdict);
        let alike = self.rows.iter().filter(|row| row.status.verdict() == worst).count();
        let mut line =
            format!("{} of {}", with_commas(alike as u64), counted(self.rows.len() as u64, "capture"));
        // These are counted too, or a reader would think that all other captures have passed.
        for status in [Status::Unreadable, Status::Inconclusive] {
            let count = self.rows.iter().filter(|row| row.status == status).count();
            if count > 0 && status.name() != worst.name() {
                line += &format!("; {} {}", with_commas(count as u64), status.name());
            }
        }
        page.verdict_line(worst, &line);
        page.finish()
    }
}
