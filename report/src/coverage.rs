//! What a verdict rests on, in words.

use buslint_checker::{Coverage, MessageCoverage, Quantity, Subject};

use crate::Report;
use crate::words::{counted, with_commas};

/// Keeps the list of messages without a check to a few lines. JSON has them all.
const MAX_NAMED_MESSAGES: usize = 24;

impl Report {
    /// A sentence for each bus, and one more for the messages of a CAN bus.
    pub(crate) fn coverage_lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for bus in &self.outcome.buses {
            let prefix = self.bus_label(bus).map(|label| format!("{label}: ")).unwrap_or_default();
            let sentences =
                judged(&bus.coverage).into_iter().chain(bus.coverage.messages.iter().map(messages));
            lines.extend(sentences.map(|sentence| format!("{prefix}{sentence}")));
        }
        lines
    }
}

fn judged(coverage: &Coverage) -> Option<String> {
    let judged = with_commas(coverage.judged_frames);
    let frames = counted(coverage.frames, "frame");
    let time = coverage.time_share().map(|share| format!(" and {} of the time", percent(share)));
    let share = percent(coverage.frame_share()?);
    Some(format!("judged {judged} of {frames} ({share}){}", time.unwrap_or_default()))
}

/// Rounded down, so that only all of something is 100%.
fn percent(share: f64) -> Quantity {
    Quantity::Share((share * 1000.0).floor() / 1000.0)
}

fn messages(coverage: &MessageCoverage) -> String {
    let MessageCoverage { seen, with_period, with_counter, with_checksum, without_check, .. } = coverage;
    let mut text = format!(
        "of {}, {with_period} held to a period, {with_counter} to a counter and {with_checksum} to a checksum",
        counted(*seen, "message")
    );
    if !without_check.is_empty() {
        let named: Vec<_> = without_check.iter().take(MAX_NAMED_MESSAGES).map(Subject::to_string).collect();
        let rest = if without_check.len() > named.len() { ", …" } else { "" };
        text += &format!("; {} to nothing: {}{rest}", without_check.len(), named.join(", "));
    }
    text
}
