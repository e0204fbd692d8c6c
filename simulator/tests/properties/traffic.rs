//! Simulating, and checking what was simulated.

use std::ops::Range;

use buslint_checker::{Bus, Engine, Mark, Outcome, Setup, Verdict};
use buslint_decoder::{Event, EventBuffer};
use buslint_simulator::{Error, Expected, Options, Simulation, Span};

use crate::cases::{Case, Failure, ensure};

pub fn simulate(bus: &Bus, options: &Options) -> Result<(EventBuffer, Vec<Expected>), Error> {
    let mut simulation = Simulation::new(bus, options)?;
    let mut events = EventBuffer::default();
    while let Some(event) = simulation.next_event()? {
        events.push(&event);
    }
    Ok((events, simulation.expected()))
}

impl Case {
    pub fn record(&mut self, frames: u64) -> Result<(EventBuffer, Vec<Expected>), Failure> {
        self.options.length = Some(Span::Frames(frames));
        simulate(&self.bus, &self.options).map_err(|error| ("not simulated".into(), error.to_string()))
    }
}

/// What a recorder that ran only for these frames, counted from 0, would have.
pub fn cut(events: &EventBuffer, frames: Range<u64>) -> EventBuffer {
    let mut part = EventBuffer::default();
    for event in events.iter() {
        match event {
            Event::Frame(mut frame) if frames.contains(&(frame.number - 1)) => {
                frame.number -= frames.start;
                part.push(&Event::Frame(frame));
            }
            Event::Frame(_) => {}
            other => part.push(&other),
        }
    }
    part
}

pub fn check(setup: Setup, events: &EventBuffer) -> Outcome {
    let mut engine = Engine::new(setup);
    for event in events.iter() {
        engine.feed(&event);
    }
    engine.finish()
}

pub fn check_on(bus: &Bus, events: &EventBuffer) -> Outcome {
    check(Setup::for_bus(bus.clone()), events)
}

/// Who sent each frame and what it was, according to the checker.
pub fn marks(bus: &Bus, events: &EventBuffer) -> Vec<Mark> {
    let mut setup = Setup::for_bus(bus.clone());
    setup.history = events.frames().count();
    check(setup, events).buses.remove(0).recent
}

pub fn describe(outcome: &Outcome) -> String {
    let findings = outcome.findings.iter().take(4).map(|finding| {
        let expected = finding.expected.as_deref().unwrap_or("");
        let seen = finding.seen.as_deref().unwrap_or("");
        format!("\n  {} at {}: {} [{expected} / {seen}]", finding.rule.name, finding.frame, finding.message)
    });
    let tolerance = outcome.buses.first().and_then(|bus| bus.tolerance_ns);
    format!("{:?} {:?}, ε {tolerance:?}{}", outcome.verdict, outcome.reason, findings.collect::<String>())
}

pub fn ensure_no_finding(outcome: &Outcome, label: &str) -> Result<(), Failure> {
    let rule = outcome.findings.first().map(|finding| finding.rule.name);
    ensure(rule.is_none(), rule.unwrap_or_default(), || format!("{label}: {}", describe(outcome)))
}

pub fn ensure_clean_pass(outcome: &Outcome, label: &str) -> Result<(), Failure> {
    ensure_no_finding(outcome, label)?;
    ensure(outcome.verdict == Verdict::Pass, "no pass", || format!("{label}: {}", describe(outcome)))
}
