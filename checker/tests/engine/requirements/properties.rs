//! What is so of any requirements on any trace.

use buslint_checker::{Finding, Outcome, Verdict};
use buslint_decoder::{CanFrame, Event, EventBuffer, Frame, LinkType};
use proptest::collection::vec;
use proptest::prelude::*;

use super::naive_patterns::{Found, Score};
use super::naive_scope::judge;
use super::random;
use super::trace::{Trace, setup};
use super::written::Requirement;
use crate::script::Script;

fn file(lead: &Requirement, others: &[Requirement]) -> String {
    let mut text = lead.text("lead");
    for (index, other) in others.iter().enumerate() {
        text += &other.text(&format!("r{index}"));
    }
    text
}

fn scores(outcome: &Outcome) -> Vec<Score> {
    let mut scores = Vec::new();
    for result in &outcome.requirements {
        let mut findings = Vec::new();
        for finding in outcome.findings.iter().filter(|finding| finding.rule == result.rule) {
            findings.push(Found { frame: finding.frame, occurrences: finding.occurrences });
        }
        findings.sort();
        scores.push(Score {
            held: result.held,
            broken: result.broken,
            undecided: result.undecided,
            findings,
        });
    }
    scores
}

fn sentences(outcome: &Outcome) -> Vec<String> {
    let mut sentences = Vec::new();
    for finding in outcome.findings.iter().filter(|finding| outcome.requirement_of(finding).is_some()) {
        let Finding { frame, time_ns, message, seen, provisional, .. } = finding;
        sentences.push(format!("{frame} {time_ns} {} {message} {seen:?} {provisional}", finding.rule.name));
    }
    sentences.sort();
    sentences
}

/// A run that has measured the clock in advance, so that it judges each frame as it comes.
fn primed(text: &str, trace: &Trace) -> Script {
    let mut window = EventBuffer::default();
    for (number, record) in (1..).zip(&trace.records) {
        let buffer = &mut [0; 72];
        let bytes = CanFrame::new(record.id, false, &record.data).to_socketcan(buffer);
        let mut frame = Frame::new(number, record.time, LinkType::SOCKETCAN, bytes);
        frame.interface = record.interface;
        window.push(&Event::Frame(frame));
    }
    let mut setup = setup(text).unwrap();
    setup.watched = true;
    let mut script = Script::new(setup);
    script.engine.prime(&window);
    script
}

proptest! {
    #[test]
    fn the_engine_agrees_with_a_naive_judge(
        lead in random::lead(),
        others in vec(random::requirement(), 0..8),
        trace in random::trace(),
    ) {
        let text = file(&lead, &others);
        let outcome = trace.check(setup(&text).unwrap());
        let tolerance = outcome.buses.iter().map(|bus| bus.tolerance_ns.unwrap()).sum();
        let of_lead = judge(&lead, &trace, &[], tolerance);
        let mut expected = vec![of_lead.score];
        for other in &others {
            expected.push(judge(other, &trace, &of_lead.states, tolerance).score);
        }
        prop_assert_eq!(&scores(&outcome), &expected, "with a tolerance of {} ns and\n{}", tolerance, text);
        if expected.iter().any(|score| score.broken > 0) {
            prop_assert_eq!(outcome.verdict, Verdict::Fail);
        } else if expected.iter().any(|score| score.held == 0) {
            prop_assert_ne!(outcome.verdict, Verdict::Pass);
        }
    }

    #[test]
    fn a_live_run_finds_what_its_file_does(
        lead in random::lead(),
        others in vec(random::requirement(), 0..8),
        trace in random::trace(),
        looks in vec(0..4_i64, 1..8),
    ) {
        let text = file(&lead, &others);
        let mut from_file = primed(&text, &trace);
        let mut live = primed(&text, &trace);
        for (index, record) in trace.records.iter().enumerate() {
            // A live run cannot know of a bus, and of its tolerance, before that bus's first frame.
            let count = if index < 2 { 0 } else { looks[index % looks.len()] };
            for look in 1..=count {
                live.engine.advance(live.now + (record.time - live.now) * look / count);
            }
            if count == 3 {
                live.engine.snapshot();
            }
            record.feed(&mut live);
            record.feed(&mut from_file);
            prop_assert!(!live.engine.is_learning());
        }
        let (from_file, live) = (trace.finish(from_file), trace.finish(live));
        prop_assert_eq!(scores(&live), scores(&from_file), "with\n{}", text);
        prop_assert_eq!(sentences(&live), sentences(&from_file));
    }
}
