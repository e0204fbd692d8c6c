//! A distribution against its limits.

use buslint_checker::{Bin, Distribution};
use maud::{Markup, html};

use super::svg::{Px, rect, text, vertical_line};
use crate::words::{counted, with_commas};

const WIDTH: f64 = 320.0;
const TOP: f64 = 20.0;
const BOTTOM: f64 = 88.0;
const EDGE: f64 = 8.0;
/// A limit further from the samples than this many times their spread is named at the edge, not drawn.
const MAX_LIMIT_DISTANCE: f64 = 6.0;

/// Bars that are more than `tolerance` past a limit stand out.
pub(super) fn of(distribution: &Distribution, whose: Option<String>, tolerance: i64) -> Markup {
    let value = |value: i64| distribution.unit.of(value).to_string().replace(' ', "\u{a0}");
    let min = distribution.min as f64;
    let max = distribution.max as f64;
    // If all samples are equal there is only one bar, so a distant limit costs no detail.
    let is_near = |limit: &i64| {
        min == max || (*limit as f64 - max).max(min - *limit as f64) <= MAX_LIMIT_DISTANCE * (max - min)
    };
    let near = || [distribution.lower_limit, distribution.upper_limit].into_iter().flatten().filter(is_near);
    let from = near().fold(distribution.min, i64::min);
    let until = near().fold(distribution.max, i64::max);
    let x = |value: i64| match until.abs_diff(from) {
        0 => WIDTH / 2.0,
        range => EDGE + (WIDTH - 2.0 * EDGE) * value.abs_diff(from) as f64 / (range as f64 + 1.0),
    };
    let tallest = distribution.bins.iter().map(|bin| bin.count).max().unwrap_or(0) as f64;
    let bar = |bin: &Bin| {
        let height = (BOTTOM - TOP - 4.0) * (bin.count as f64).ln_1p() / tallest.ln_1p();
        let is_beyond =
            distribution.upper_limit.is_some_and(|limit| bin.to > limit.saturating_add(tolerance))
                || distribution.lower_limit.is_some_and(|limit| bin.from < limit.saturating_sub(tolerance));
        let left = x(bin.from);
        let right = x(bin.to.saturating_add(1)) - 0.5;
        html! { g {
            title { (value(bin.from)) " to " (value(bin.to)) ": " (with_commas(bin.count)) }
            (rect(if is_beyond { "bar beyond" } else { "bar" }, (left, right.max(left + 3.0)), BOTTOM - height, height))
        } }
    };

    let line = |limit: i64, x: f64| html! { @if is_near(&limit) { (vertical_line("limit", x, TOP - 3.0, BOTTOM + 4.0)) } };
    let arrow = |limit: i64| match limit {
        _ if is_near(&limit) => "",
        _ if limit < distribution.min => "← ",
        _ => "→ ",
    };
    html! {
        figure.histogram {
            figcaption { strong { (distribution.label) } @if let Some(whose) = whose { " of " (whose) } }
            svg viewBox={ "0 0 " (WIDTH) " " (BOTTOM + 22.0) } role="img" aria-label={ "Histogram of " (distribution.label) } {
                @for bin in distribution.bins.iter().filter(|bin| bin.count > 0) { (bar(bin)) }
                path.axis d={ "M" (EDGE) " " (BOTTOM) "H" (Px(WIDTH - EDGE)) } {}
                @if let Some(limit) = distribution.lower_limit {
                    (line(limit, x(limit)))
                    (text("strong", EDGE, 8.0, &format!("{}at least {}", arrow(limit), value(limit))))
                }
                @if let Some(limit) = distribution.upper_limit {
                    @let label = format!("{}at most {}", arrow(limit), value(limit));
                    // A sample at the limit is allowed, so the line comes after its bar.
                    @let after = x(limit.saturating_add(1));
                    (line(limit, after))
                    @if !is_near(&limit) || distribution.lower_limit.is_some() { (text("strong end", WIDTH - EDGE, 8.0, &label)) }
                    @else { (text(if after < WIDTH / 2.0 { "strong" } else { "strong end" }, after, 8.0, &label)) }
                }
                @if from == until { (text("soft mid", WIDTH / 2.0, BOTTOM + 12.0, &value(from))) }
                @else {
                    (text("soft", EDGE, BOTTOM + 12.0, &value(from)))
                    (text("soft end", WIDTH - EDGE, BOTTOM + 12.0, &value(until)))
                }
            }
            p.note {
                (counted(distribution.count, "sample"))
                @if distribution.min == distribution.max { ", all " (value(distribution.min)) }
                @else {
                    " from " (value(distribution.min)) " to " (value(distribution.max))
                    @if let Some(median) = distribution.median { "; median " (value(median)) }
                    "; spread " (value(distribution.max.saturating_sub(distribution.min)))
                }
            }
        }
    }
}
