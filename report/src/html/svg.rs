//! What the timelines share: their frame, labels and symbols.

use std::fmt;

use buslint_checker::{BusView, Subject};
use maud::{Markup, html};

use super::markup::clipped;

const WIDTH: f64 = 1000.0;
/// Lanes are named to the left of the plot, and their state is written to its right.
pub(super) const LEFT: f64 = 176.0;
pub(super) const RIGHT: f64 = 940.0;

/// How much wider bold text is.
pub(super) const BOLDER: f64 = 1.15;
const LABEL_CHARACTERS: usize = 32;

/// A coordinate, to a tenth of a pixel.
#[derive(Clone, Copy)]
pub(super) struct Px(pub f64);

impl fmt::Display for Px {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}", (self.0 * 10.0).round() / 10.0)
    }
}

pub(super) fn drawing(description: &str, height: f64, content: Markup) -> Markup {
    let view = format!("0 0 {WIDTH} {}", Px(height));
    html! { div.scroll { svg.timeline viewBox=(view) role="group" aria-label=(description) { (content) } } }
}

/// A guess at a label's width, for the widest of the usual system fonts.
pub(super) fn text_width(text: &str) -> f64 {
    let width = |character: char| match character {
        ' ' | ',' | '.' | ':' | '(' | ')' | 'f' | 'i' | 'j' | 'l' | 'r' | 't' => 4.3,
        'm' | 'w' | 'M' | 'W' | '…' | '\u{2e80}'.. => 12.0,
        'A'..='Z' | '&' => 8.8,
        _ => 7.5,
    };
    text.chars().map(width).sum()
}

/// Text whose vertical middle is at `y`.
pub(super) fn text(class: &str, x: f64, y: f64, text: &str) -> Markup {
    html! { text class=[Some(class).filter(|class| !class.is_empty())] x=(Px(x)) y=(Px(y + 4.0)) { (text) } }
}

/// Text centred on `x`, or as near as keeps it within the drawing.
pub(super) fn centred(class: &str, x: f64, y: f64, label: &str) -> Markup {
    let half = BOLDER * text_width(label) / 2.0;
    text(&format!("mid {class}"), x.max(LEFT + half - 30.0).min(WIDTH - half), y, label)
}

pub(super) fn rect(class: &str, (left, right): (f64, f64), top: f64, height: f64) -> Markup {
    html! { rect class=(class) x=(Px(left)) y=(Px(top)) width=(Px((right - left).max(0.0))) height=(Px(height)) {} }
}

pub(super) fn vertical_line(class: &str, x: f64, top: f64, bottom: f64) -> Markup {
    html! { path class=(class) d={ "M" (Px(x)) " " (Px(top)) "V" (Px(bottom)) } {} }
}

/// `node 3 (left actuator)`.
pub(super) fn lane_name(bus: &BusView, subject: Subject) -> String {
    let lane = bus.lanes.iter().find(|lane| lane.subject == subject);
    clipped(&crate::words::named(subject, lane.and_then(|lane| lane.name.as_deref())), 100)
}

/// A lane's name, shortened to fit its margin, and whole in a tooltip.
pub(super) fn lane_label(name: &str, y: f64, is_notable: bool) -> Markup {
    let mut shortened = (1..=LABEL_CHARACTERS).rev().map(|length| clipped(name, length));
    let width = |text: &String| text_width(text) * if is_notable { BOLDER } else { 1.0 };
    let short = shortened.find(|text| width(text) < LEFT - 8.0).unwrap_or_default();
    html! {
        text.end.strong[is_notable] x=(LEFT - 8.0) y=(Px(y + 4.0)) { (short) @if short != name { title { (name) } } }
    }
}

/// A finding's symbol. Each severity has its own shape, as on its badge.
pub(super) fn symbol(severity_label: &str, x: f64, y: f64) -> Markup {
    let shape = match severity_label {
        "error" => "m0-7 7 7-7 7-7-7z",
        "warning" => "m0-7 7 12.5h-14z",
        "expected" | "allowed" => "m-5-5h10v10h-10z",
        _ => "m-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0z",
    };
    html! { path class={ "symbol " (severity_label) } d={ "M" (Px(x)) " " (Px(y)) (shape) } {} }
}

/// One entry of a legend. The sample is drawn in a box of 24 by 16.
pub(super) fn key(sample: Markup, meaning: &str) -> Markup {
    html! { span.key { svg viewBox="0 0 24 16" aria-hidden="true" { (sample) } (meaning) } " " }
}

/// `node` or `message`.
pub(super) fn lane_noun(bus: &BusView) -> &'static str {
    if bus.lanes.iter().all(|lane| lane.subject.is_node()) { "node" } else { "message" }
}
