//! The report for a browser: one page, with no script and nothing to fetch.
//!
//! Every list on it has an allowance of bytes, so that no input can make the page outgrow 5 MB.

mod capture;
mod closeup;
mod figures;
mod findings;
mod histogram;
mod markup;
mod overview;
mod requirements;
mod scale;
mod svg;

use std::collections::{BTreeMap, BTreeSet};

use maud::{Markup, PreEscaped, html};

use crate::Report;
use crate::origin::VERSION;
use crate::status::Status;
use crate::words::{counted, with_commas};
use markup::{KB, badge, left_out, name, sentence};

/// The bytes for all captures together: for full sections, brief sections and rows of the index.
const FULL_BYTES: usize = 3400 * KB;
const BRIEF_BYTES: usize = 900 * KB;
const INDEX_BYTES: usize = 500 * KB;
/// The bytes of markup that the index adds around a row's cells.
const FRAMING_BYTES: usize = 128;

/// The policy is a second guard: the browser would run and fetch nothing even if markup got through.
const HEAD: &str = concat!(
    r#"<meta charset="utf-8"/><meta name="viewport" content="width=device-width, initial-scale=1"/>"#,
    r#"<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'"/>"#,
    "<style>",
    include_str!("html/style.css"),
    "</style>"
);

/// A capture's status and its number, which is also its place on the page.
type Rank = (Status, u64);

/// Markup for each capture. Beyond `BYTES` in all, that of the least urgent captures is dropped.
#[derive(Debug, Default)]
struct BoundedMarkup<const BYTES: usize> {
    items: BTreeMap<Rank, String>,
    used: usize,
}

impl<const BYTES: usize> BoundedMarkup<BYTES> {
    fn put(&mut self, rank: Rank, markup: Markup) {
        self.used += markup.0.len() + FRAMING_BYTES;
        self.items.insert(rank, markup.0);
        while self.used > BYTES
            && let Some((_, dropped)) = self.items.pop_last()
        {
            self.used -= dropped.len() + FRAMING_BYTES;
        }
    }
}

/// A self-contained HTML page about any number of captures. It stays under 5 MB, and says what it left out.
///
/// ```
/// use buslint_checker::{Engine, Setup};
/// use buslint_report::{Html, Report};
///
/// let mut page = Html::default();
/// page.add(&Report::new("<empty>.pcap", Engine::new(Setup::default()).finish()));
/// assert!(page.finish().contains("&lt;empty&gt;.pcap"));
/// ```
#[derive(Debug, Default)]
pub struct Html {
    first_name: Option<String>,
    counts: BTreeMap<Status, u64>,
    full: BoundedMarkup<FULL_BYTES>,
    brief: BoundedMarkup<BRIEF_BYTES>,
    index: BoundedMarkup<INDEX_BYTES>,
}

impl Html {
    /// Adds a capture.
    pub fn add(&mut self, report: &Report) {
        let status = Status::of(report);
        let number = self.captures() + 1;
        let rank = (status, number);
        let id = anchor(number);
        *self.counts.entry(status).or_default() += 1;
        self.first_name.get_or_insert_with(|| markup::path(&report.capture));
        self.full.put(rank, capture::in_full(report, &id));
        self.brief.put(rank, capture::in_brief(report, &id));
        let result = report.error.clone().unwrap_or_else(|| report.conclusion());
        let cells = html! {
            td.path { (markup::path(&report.capture)) } td { (name(&report.traffic_summary())) } td { (sentence(&result)) }
        };
        self.index.put(rank, cells);
    }

    /// The page.
    pub fn finish(self) -> String {
        let worst = self.counts.keys().next().copied().unwrap_or(Status::Inconclusive);
        let subject = match &self.first_name {
            Some(name) if self.captures() == 1 => name.clone(),
            _ => counted(self.captures(), "capture"),
        };
        let ranks: BTreeSet<_> = self.full.items.keys().chain(self.brief.items.keys()).collect();
        let page = html! {
            (PreEscaped("<!DOCTYPE html>"))
            html lang="en" {
                head { (PreEscaped(HEAD)) title { (worst.name().to_uppercase()) ": " (subject) " - buslint" } }
                body {
                    @if self.captures() != 1 { (self.contents(worst, &subject)) }
                    @for section in ranks.into_iter().filter_map(|rank| self.section(rank)) { (PreEscaped(section)) }
                    footer {
                        "Written by buslint " (VERSION)
                        ". Frames count from 1 and times from the capture's first frame, as in Wireshark."
                    }
                }
            }
        };
        page.0 + "\n"
    }

    fn captures(&self) -> u64 {
        self.counts.values().sum()
    }

    fn section(&self, rank: &Rank) -> Option<&String> {
        self.full.items.get(rank).or_else(|| self.brief.items.get(rank))
    }

    fn contents(&self, worst: Status, subject: &str) -> Markup {
        let tally =
            self.counts.iter().map(|(status, &count)| format!("{} {}", with_commas(count), status.name()));
        let captures = self.captures() as usize;
        html! {
            header class={ "verdict " (worst.name()) } {
                h1 { (badge(worst.name())) " " (subject) }
                p.conclusion { (tally.collect::<Vec<_>>().join(", ")) }
            }
            div.scroll { table {
                thead { tr { th { "verdict" } th { "capture" } th { "contents" } th { "result" } } }
                tbody { @for (rank @ (status, number), cells) in &self.index.items {
                    tr {
                        td {
                            @if self.section(rank).is_some() { a href={ "#" (anchor(*number)) } { (badge(status.name())) } }
                            @else { (badge(status.name())) }
                        }
                        (PreEscaped(cells))
                    }
                } }
            } }
            (left_out(captures - self.index.items.len(), "row"))
            @if self.full.items.len() < captures {
                p.note {
                    "To keep this page small, only " (counted(self.full.items.len() as u64, "capture"))
                    " can be shown in full, failures first. Check any other alone for its timelines and figures."
                }
            }
        }
    }
}

fn anchor(number: u64) -> String {
    format!("c{number}")
}
