//! Colours, signs and words. Whatever has a colour also has a sign or a word.

use buslint_checker::{Finding, LaneState, Severity, printable};
pub(crate) use buslint_checker::{counted, with_commas};
use ratatui::style::{Color, Modifier, Style};
use ratatui::text::Span;

pub(crate) const PLAIN: Style = Style::new();
pub(crate) const BOLD: Style = PLAIN.add_modifier(Modifier::BOLD);
pub(crate) const FAINT: Style = PLAIN.add_modifier(Modifier::DIM);
pub(crate) const GOOD: Style = PLAIN.fg(Color::Green);
pub(crate) const CAUTION: Style = PLAIN.fg(Color::Yellow);
pub(crate) const BAD: Style = BOLD.fg(Color::Red);
pub(crate) const ACCENT: Style = PLAIN.fg(Color::Cyan);
pub(crate) const UNKNOWN: Style = PLAIN.fg(Color::Magenta);

pub(crate) fn badge(style: Style) -> Style {
    style.add_modifier(Modifier::REVERSED | Modifier::BOLD)
}

/// All text reaches the screen through this, which escapes its control characters.
pub(crate) fn span(text: impl ToString, style: Style) -> Span<'static> {
    Span::styled(printable(&text.to_string()).into_owned(), style)
}

pub(crate) fn severity(severity: Severity) -> (char, Style) {
    match severity {
        Severity::Error => ('✗', BAD),
        Severity::Warning => ('!', CAUTION),
        Severity::Info => ('i', ACCENT),
    }
}

/// A finding's sign and style. One that is allowed does not look like a failure.
pub(crate) fn finding(finding: &Finding) -> (char, Style) {
    if finding.allowed.is_some() { ('■', GOOD) } else { severity(finding.severity) }
}

pub(crate) fn lane_state(state: LaneState) -> (char, Style) {
    match state {
        LaneState::Alive => ('●', GOOD),
        LaneState::Late | LaneState::Early => ('!', CAUTION),
        LaneState::Silent => ('○', CAUTION),
        LaneState::Dead => ('✗', BAD),
        LaneState::Unheard => ('○', FAINT),
        LaneState::Unknown => ('?', UNKNOWN),
    }
}

/// A bar one cell wide, for a share of 1.
pub(crate) fn level(share: f64) -> char {
    [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'][((share * 8.0).ceil() as usize).min(8)]
}
