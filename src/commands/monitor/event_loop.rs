//! The monitor's loop: keys, frames and drawing, until the user or the terminal leaves.

use std::time::{Duration, Instant};

use anyhow::Context;
use buslint_capture::Event;
use buslint_checker::Finding;
use buslint_report::Report;
use buslint_tui::{Input, Request, Screen, Source, Terminal};

use super::save::save;
use crate::live::{Interrupt, Run};
use crate::output::wants_color;

/// How long frames are processed before keys are read, and how long the loop sleeps when it has caught up.
pub const TIME_SLICE: Duration = Duration::from_millis(25);
/// The time between two pictures, when there are new frames and when only the clock has moved.
const FRAMES_INTERVAL: Duration = Duration::from_millis(100);
const CLOCK_INTERVAL: Duration = Duration::from_secs(1);
/// Two redraws are at least this many times a redraw's duration apart, so that drawing cannot starve
/// checking.
const REDRAW_SPACING_FACTOR: u32 = 4;

/// What one call of [`FrameProvider::deliver_frames`] has changed, in rising order of urgency.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    Nothing,
    Clock,
    Frames,
    /// Frames, and more are waiting.
    Backlog,
}

/// Brings frames to an engine and a screen.
pub trait FrameProvider {
    /// Works for at most about a [`TIME_SLICE`].
    fn deliver_frames(&mut self, screen: &mut Screen) -> Change;

    fn handle_request(&mut self, _request: Request, _screen: &mut Screen) {}

    fn show(&mut self, screen: &mut Screen);

    fn into_report(self) -> Report;
}

pub fn deliver_event(event: &Event<'_>, run: &mut Run, screen: &mut Screen) {
    run.feed(event);
    screen.add_event(event);
}

/// Returns the new findings.
pub fn deliver_findings(run: &mut Run, screen: &mut Screen) -> Vec<Finding> {
    run.engine.announce_undecided();
    let findings = run.engine.take_new_findings();
    for finding in &findings {
        screen.keep_frames_of(finding);
    }
    findings
}

pub fn show_end(report: &Report, run: &Run, replayable: bool, screen: &mut Screen) {
    screen.show(
        report.outcome.clone(),
        &run.engine,
        Source::Ended { error: report.error.clone(), replayable },
    );
}

/// Runs the screen until the user quits, and then restores the terminal.
pub fn watch(name: &str, mut provider: impl FrameProvider) -> anyhow::Result<Report> {
    let interrupt = Interrupt::listen()?;
    #[cfg(unix)]
    let interrupt = interrupt.or_on(&[signal_hook::consts::SIGHUP, signal_hook::consts::SIGQUIT])?;
    let mut terminal = Terminal::open(wants_color()).context("cannot use the terminal")?;
    let mut screen = Screen::new(name);
    let mut unshown = Change::Frames;
    let mut rest = Duration::ZERO;
    let mut shown_at = None::<Instant>;
    let mut cost = Duration::ZERO;
    'watching: while !interrupt.has_come() {
        let mut must_draw = false;
        while let Some(input) = terminal.next_input(std::mem::take(&mut rest)) {
            must_draw = true;
            let request = match input {
                Input::Key(key) => screen.press(key),
                Input::Closed => Some(Request::Quit),
                _ => None,
            };
            match request {
                Some(Request::Quit) => break 'watching,
                Some(Request::Save) => screen.tell(save(&screen.frames_in_view())),
                Some(request) => {
                    provider.handle_request(request, &mut screen);
                    unshown = Change::Frames;
                    shown_at = None;
                    // Update the screen first, because what the next key does depends on its state.
                    break;
                }
                None => {}
            }
        }
        let change = provider.deliver_frames(&mut screen);
        rest = if change == Change::Backlog { Duration::ZERO } else { TIME_SLICE };
        unshown = unshown.max(change);
        let interval = if unshown == Change::Clock { CLOCK_INTERVAL } else { FRAMES_INTERVAL };
        let is_due = shown_at.is_none_or(|then| then.elapsed() >= interval.max(cost * REDRAW_SPACING_FACTOR));
        let started = Instant::now();
        let must_show = is_due && unshown != Change::Nothing;
        if must_show {
            provider.show(&mut screen);
        }
        if must_show || must_draw {
            terminal.draw(&mut screen).context("cannot draw on the terminal")?;
        }
        if must_show {
            unshown = Change::Nothing;
            shown_at = Some(Instant::now());
            cost = started.elapsed();
        }
    }
    drop(terminal);
    Ok(provider.into_report())
}
