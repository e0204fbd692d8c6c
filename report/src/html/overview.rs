//! The whole run: a lane for each node with its findings, above the load.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::fmt::Write;

use buslint_checker::{Activity, BusView, Elapsed, Finding, Lane, LaneState};
use maud::{Markup, html};

use super::closeup;
use super::findings::Links;
use super::markup::{KB, clipped, take_fitting};
use super::svg::{self, LEFT, Px, RIGHT, key, lane_noun, vertical_line};
use crate::Report;
use crate::rule_status::severity_label;
use crate::words::{counted, distinct, with_commas};

/// As many lanes as fit a printed page. A bus with more gets `USUAL_LANES`, or more if more have problems.
const MAX_LANES: usize = 60;
const USUAL_LANES: usize = 24;
const SYMBOLS_BYTES: usize = 120 * KB;
/// Findings that are nearer than this on one lane share a symbol.
const SYMBOL_WIDTH: f64 = 12.0;
/// The phases of waking or winding down that are shaded, and the width that keeps a short one in view.
const MAX_PHASES: usize = 100;
const LEAST_PHASE_WIDTH: f64 = 4.0;
const FINDINGS_ROW_HEIGHT: f64 = 24.0;
const CHART_HEIGHT: f64 = 48.0;
const CHART_GAP: f64 = 16.0;
/// More lanes than this are drawn closer together, so that the timeline stays on one screen.
const MAX_TALL_LANES: usize = 16;

pub(super) fn of(report: &Report, bus: &BusView, links: &Links) -> Markup {
    let findings: Vec<_> = report.outcome.findings_on(bus).collect();
    let has_timeline = bus.clock.timed && !bus.activity.frames.is_empty();
    html! {
        @if has_timeline { (timeline(report, bus, &findings, links)) }
        @else { p.note { "Without time stamps, only the order of frames can be drawn." } }
        @if findings.is_empty() && !bus.recent.is_empty() { h3 { "The last frames" } (closeup::of_end(report, bus)) }
    }
}

/// Places a run's times and buckets.
struct Plot<'a> {
    activity: &'a Activity,
    length_ns: f64,
}

impl Plot<'_> {
    fn after(&self, nanoseconds: f64) -> f64 {
        LEFT + (RIGHT - LEFT) * (nanoseconds / self.length_ns).clamp(0.0, 1.0)
    }

    fn at(&self, time_ns: i64) -> f64 {
        self.after(time_ns.saturating_sub(self.activity.start_ns) as f64)
    }

    fn bucket(&self, index: usize) -> f64 {
        self.after(index as f64 * self.activity.bucket_ns as f64)
    }

    /// A stroke along `y` through the buckets whose count is wanted.
    fn strokes(&self, class: &str, counts: &[u32], y: f64, is_wanted: impl Fn(u32) -> bool) -> Markup {
        let mut path = String::new();
        let mut start = 0;
        for run in counts.chunk_by(|a, b| is_wanted(*a) == is_wanted(*b)) {
            if is_wanted(run[0]) {
                let left = self.bucket(start).min(RIGHT - 1.0);
                let _ = write!(path, "M{} {}H{}", Px(left), Px(y), Px(self.bucket(start + run.len())));
            }
            start += run.len();
        }
        html! { @if !path.is_empty() { path class=(class) d=(path) {} } }
    }

    /// A lane's frames, thicker where there are more than usual.
    fn traffic(&self, activity: &[u32], y: f64) -> Markup {
        let mut counts: Vec<_> =
            activity.iter().map(|&count| u64::from(count)).filter(|&count| count > 0).collect();
        counts.sort_unstable();
        // Counts differ by one just from where a bucket ends, so the tests below allow for one frame.
        let usual = counts.get(counts.len() / 2).copied().unwrap_or(0);
        let is_few = |count: u32| count > 0 && 2 * (u64::from(count) + 1) < usual;
        let is_many = |count: u32| u64::from(count) > 2 * usual + 1;
        html! {
            path.grid d={ "M" (LEFT) " " (Px(y)) "H" (RIGHT) } {}
            (self.strokes("few", activity, y, is_few))
            (self.strokes("usual", activity, y, |count| count > 0 && !is_few(count)))
            (self.strokes("many", activity, y, is_many))
        }
    }

    fn lane(&self, bus: &BusView, lane: &Lane, y: f64) -> Markup {
        html! {
            (svg::lane_label(&svg::lane_name(bus, lane.subject), y, lane.findings > 0))
            (self.traffic(&lane.activity, y))
            @if lane.activity.is_empty() && lane.frames > 0 {
                (svg::text("soft beside", LEFT + 20.0, y, "too many rows: this one's times were not kept"))
            }
            @if lane.state != LaneState::Alive { (svg::text("strong", RIGHT + 8.0, y, lane.state.name())) }
        }
    }

    fn chart(&self, series: &Series, top: f64) -> Markup {
        let bottom = top + CHART_HEIGHT;
        let peak = series.values.iter().copied().fold(0.0, f64::max);
        let ceiling = round_up(peak.max(1.0));
        let mut path = format!("M{LEFT} {}", Px(bottom));
        let mut end = 0;
        for run in series.values.chunk_by(|a, b| a == b) {
            end += run.len();
            let _ =
                write!(path, "V{}H{}", Px(bottom - CHART_HEIGHT * run[0] / ceiling), Px(self.bucket(end)));
        }
        html! {
            (svg::lane_label(series.name, top + CHART_HEIGHT / 2.0 - 7.0, false))
            (svg::text("end soft", LEFT - 8.0, top + CHART_HEIGHT / 2.0 + 8.0, &format!("up to {}{}", Px(peak), series.unit)))
            path.grid d={ "M" (LEFT) " " (Px(top)) "H" (RIGHT) } {}
            path.area d={ (path) "V" (Px(bottom)) "z" } {}
            (svg::text("soft", RIGHT + 8.0, top, &format!("{ceiling}{}", series.unit)))
            (svg::text("soft", RIGHT + 8.0, bottom - 3.0, "0"))
        }
    }

    /// Round times since the capture's start.
    fn axis(&self, origin_ns: i64, bottom: f64) -> Markup {
        let start = self.activity.start_ns.saturating_sub(origin_ns) as f64;
        let step = round_up((self.length_ns / 9.0).max(1.0));
        let (scale, unit) = [(1e9, "s"), (1e6, "ms"), (1e3, "µs")]
            .into_iter()
            .find(|(scale, _)| start.abs() + self.length_ns >= 2.0 * scale)
            .unwrap_or((1.0, "ns"));
        let decimals = (scale / step).log10().ceil().max(0.0) as usize;
        let ticks = (0..12).map(|index| ((start / step).ceil() + f64::from(index)) * step);
        html! {
            @for time in ticks.take_while(|time| time - start <= self.length_ns) {
                (vertical_line("grid", self.after(time - start), 0.0, bottom + 5.0))
                (svg::text("mid soft", self.after(time - start), bottom + 15.0, &format!("{:.decimals$} {unit}", time / scale)))
            }
            path.axis d={ "M" (LEFT) " " (Px(bottom)) "H" (RIGHT) } {}
        }
    }
}

/// A quantity over time.
struct Series {
    name: &'static str,
    unit: &'static str,
    values: Vec<f64>,
}

/// The load, or without a bit rate the number of frames; and the protocol's own quantity.
fn series(activity: &Activity) -> Vec<Series> {
    let counts = |name, counts: &[u32]| Series {
        name,
        unit: "",
        values: counts.iter().map(|&count| count.into()).collect(),
    };
    let traffic = match activity.load.is_empty() {
        true => counts("frames in a step", &activity.frames),
        false => Series {
            name: "load",
            unit: "%",
            values: activity.load.iter().map(|load| 100.0 * load).collect(),
        },
    };
    [traffic].into_iter().chain(activity.level.iter().map(|(name, peaks)| counts(name, peaks))).collect()
}

/// The next of 1, 2, 5, 10, 20 and so on.
fn round_up(value: f64) -> f64 {
    let decade = 10_f64.powf(value.log10().floor());
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|digit| digit * decade)
        .find(|&round| round >= value)
        .unwrap_or(10.0 * decade)
}

/// Up to `limit` lanes in the bus's order. Those with findings or out of health stay first, then the busiest.
pub(super) fn notable_lanes(bus: &BusView, limit: usize) -> Vec<&Lane> {
    let mut lanes: Vec<_> = bus.lanes.iter().enumerate().collect();
    lanes.sort_by_key(|(_, lane)| Reverse((lane.findings > 0, lane.state != LaneState::Alive, lane.frames)));
    lanes.truncate(limit);
    lanes.sort_by_key(|(place, _)| *place);
    lanes.into_iter().map(|(_, lane)| lane).collect()
}

/// The frames in each bucket that belong to none of `lanes`.
fn traffic_without(activity: &Activity, lanes: &[&Lane]) -> Vec<u32> {
    let mut rest = activity.frames.clone();
    for lane in lanes {
        for (rest, own) in rest.iter_mut().zip(&lane.activity) {
            *rest = rest.saturating_sub(*own);
        }
    }
    rest
}

fn timeline(report: &Report, bus: &BusView, findings: &[&Finding], links: &Links) -> Markup {
    let activity = &bus.activity;
    let buckets = activity.frames.len() as f64;
    let bucket_ns = activity.bucket_ns as f64;
    let end = findings.iter().map(|finding| finding.time_ns).fold(bus.last_ns, i64::max);
    // After a step back in time, the last frame is not the latest.
    let plot = Plot {
        activity,
        length_ns: (end.saturating_sub(activity.start_ns) as f64).max((buckets - 0.9) * bucket_ns).max(1.0),
    };
    let notable = bus.lanes.iter().filter(|lane| lane.findings > 0 || lane.state != LaneState::Alive).count();
    let limit = if bus.lanes.len() <= MAX_LANES { MAX_LANES } else { notable.clamp(USUAL_LANES, MAX_LANES) };
    let lanes = notable_lanes(bus, limit);
    let series = series(activity);
    let others = bus.lanes.len() - lanes.len();
    let has_findings = !findings.is_empty() || activity.faults.iter().any(|&faults| faults > 0);
    let top = if has_findings { FINDINGS_ROW_HEIGHT } else { 4.0 };
    let lane_height = if lanes.len() > MAX_TALL_LANES { 15.0 } else { 22.0 };
    let lane_y = |index: usize| top + (index as f64 + 0.5) * lane_height;
    let chart_top = |index: usize| {
        top + (lanes.len() + others.min(1)) as f64 * lane_height
            + CHART_GAP
            + index as f64 * (CHART_HEIGHT + CHART_GAP)
    };
    let bottom = chart_top(series.len()) - CHART_GAP;

    // Where findings overlap, one gets the symbol: a failing one, then one with a close-up, then the most
    // severe.
    let mut ranked = findings.to_vec();
    let mut taken = HashSet::new();
    ranked.sort_by_key(|finding| Reverse((report.fails(finding), links.has_card(finding), finding.severity)));
    let symbol = |finding: &&Finding| {
        let x = plot.at(finding.time_ns);
        let lane = lanes.iter().position(|lane| Some(lane.subject) == finding.subject);
        taken.insert((lane, (x / SYMBOL_WIDTH) as u32)).then(|| html! {
            a href=[links.to(finding)] {
                title { (finding.rule.name) ", frame " (finding.frame) ": " (clipped(&finding.message, 160)) }
                (svg::symbol(severity_label(finding), x, lane.map_or(FINDINGS_ROW_HEIGHT / 2.0, lane_y)))
            }
        })
    };
    let symbols: Vec<_> = ranked.iter().filter_map(symbol).collect();
    let wanted_symbols = symbols.len();
    let (symbols, drawn_symbols) = take_fitting(symbols, SYMBOLS_BYTES);
    let phases: Vec<_> = findings.iter().filter_map(|finding| finding.span_ns).take(MAX_PHASES).collect();
    let content = html! {
        @for &(from, until) in &phases {
            rect.phase x=(plot.at(from).round()) y="0" width=((plot.at(until) - plot.at(from)).round().max(LEAST_PHASE_WIDTH)) height=(bottom) {}
        }
        (plot.axis(report.outcome.start_ns.unwrap_or(activity.start_ns), bottom))
        @if has_findings {
            (svg::lane_label("all findings", FINDINGS_ROW_HEIGHT / 2.0, true))
            (plot.strokes("faults", &activity.faults, FINDINGS_ROW_HEIGHT / 2.0, |faults| faults > 0))
        }
        @for (index, lane) in lanes.iter().enumerate() { (plot.lane(bus, lane, lane_y(index))) }
        @if others > 0 {
            (svg::lane_label("all others", lane_y(lanes.len()), false))
            (plot.traffic(&traffic_without(activity, &lanes), lane_y(lanes.len())))
        }
        @for (index, series) in series.iter().enumerate() { (plot.chart(series, chart_top(index))) }
        (symbols)
    };
    let sample = |class: &str| html! { path class=(class) d="M2 8H22" {} };
    html! {
        figure {
            (svg::drawing("The whole run, with a lane for each sender", bottom + 26.0, content))
            figcaption {
                (key(sample("usual"), "sending"))
                (key(sample("few"), "far less than usual"))
                (key(sample("many"), "far more"))
                @for severity_label in distinct(ranked.iter().map(|finding| severity_label(finding))) {
                    (key(svg::symbol(severity_label, 12.0, 8.0), severity_label))
                }
                @if !phases.is_empty() { (key(html! { rect.phase x="2" y="2" width="20" height="12" {} }, "waking or winding down")) }
                "Steps of " (Elapsed(activity.bucket_ns)) "."
                @if has_findings { " The top row shows repeats too." }
                @if others > 0 {
                    " Of " (counted(bus.lanes.len() as u64, lane_noun(bus))) ", " (lanes.len())
                    " have a row of their own: those with findings, then the busiest."
                }
                @if drawn_symbols < wanted_symbols {
                    " " (with_commas((wanted_symbols - drawn_symbols) as u64)) " symbols are left out."
                }
            }
        }
    }
}
