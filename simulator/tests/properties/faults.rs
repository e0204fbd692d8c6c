//! Each fault is found at the right frame, on the right node, and nothing else is.

use std::collections::BTreeSet;

use buslint_checker::{Bus, Finding, Outcome, Protocol, Rule};
use buslint_decoder::{Event, EventBuffer};
use buslint_simulator::{Expected, Injection, Simulation, Span, examples, faults, simulated_protocol};

use crate::buses::Variety;
use crate::cases::{Case, FROM_START, Failure, Hits, ensure, for_each_case};
use crate::random::Random;
use crate::traffic::{check_on, describe, simulate};

/// These are about a damaged file, a live interface, a DBC, a custom bus, or the other findings.
const BEYOND_TRAFFIC: [&str; 9] = [
    "custom.malformed",
    "custom.checksum",
    "can.cycle-time",
    "can.range",
    "capture.truncated",
    "capture.unreadable",
    "link.carrier",
    "capture.lossy",
    "expect.unmet",
];

/// The engine's own tests script these.
const SCRIPTED: [&str; 3] = ["powerlink.boot", "canopen.sdo-crc", "canopen.guard-toggle"];

fn ensure_exactly(expected: &[Expected], outcome: &Outcome, kind: &str) -> Result<(), Failure> {
    let is_found = |expected: &Expected| outcome.findings.iter().any(|finding| expected.matches(finding));
    // A fault that comes back may be joined to its first finding, so several may be found in one.
    let begins_as_expected = |finding: &Finding| {
        expected
            .iter()
            .any(|it| it.matches(finding) && (it.earliest_frame..=it.frame).contains(&finding.frame))
    };
    let is_nothing_else =
        outcome.findings.len() <= expected.len() && outcome.findings.iter().all(begins_as_expected);
    ensure(is_nothing_else && expected.iter().all(is_found), kind, || {
        let wanted: Vec<_> = expected.iter().map(|it| (it.rule, it.frame, it.node, it.id)).collect();
        format!("wanted {wanted:?}, got {}", describe(outcome))
    })
}

/// Runs the case's injections until they have all shown, and for a while after. False if the bus refuses them.
fn run_injections(case: &mut Case, kind: &str) -> Result<bool, Failure> {
    let mut length = 500;
    let (events, expected) = loop {
        case.options.length = Some(Span::Frames(length));
        match simulate(&case.bus, &case.options) {
            Ok(run) => break run,
            Err(error) if error.to_string().contains("cannot be injected") => return Ok(false),
            Err(error) if error.to_string().contains("does not show") && length < 30_000 => length *= 2,
            Err(error) => return Err((format!("{kind} not simulated"), error.to_string())),
        }
    };
    ensure_exactly(&expected, &check_on(&case.bus, &events), kind).map(|()| true)
}

/// FIFO CAN and plain CAN have no `silence` unless a bus file gives one.
fn with_silence(case: &Case) -> Bus {
    Bus::parse("", &format!("silence = '60s'\n{}", case.text)).unwrap()
}

#[test]
fn every_rule_has_a_fault() {
    let raised: BTreeSet<_> =
        Protocol::all().iter().flat_map(|protocol| faults(protocol)).map(|fault| fault.rule).collect();
    let rules: BTreeSet<_> = Rule::all()
        .map(|rule| rule.name)
        .filter(|name| !BEYOND_TRAFFIC.contains(name) && !SCRIPTED.contains(name))
        .collect();
    assert_eq!(raised, rules);
}

#[test]
fn each_fault_is_found_where_it_was_put_and_nothing_else_is() {
    let mut offered = BTreeSet::new();
    let mut tried = BTreeSet::new();
    let mut attempts = Hits::default();
    let mut injected = Hits::default();
    let mut property = |case: &mut Case| {
        if case.bus.silence_ns().is_none() && case.random.chance(0.5) {
            case.bus = with_silence(case);
        }
        let mut all = faults(simulated_protocol(&case.bus));
        let first = case.random.index(all.len());
        all.rotate_left(first);
        for fault in all {
            let place = if FROM_START.contains(&fault.name) { 0 } else { case.random.index(250) };
            case.options.injections = vec![Injection::new(fault.name, Span::Frames(place as u64))];
            let was_injected = run_injections(case, fault.name)?;
            let name = (simulated_protocol(&case.bus).name(), fault.name);
            attempts.note(case);
            offered.insert(name);
            if was_injected {
                injected.note(case);
                tried.insert(name);
            }
        }
        Ok(())
    };
    for_each_case(4, Variety::Any, &mut property);
    for_each_case(6, Variety::Built, &mut property);
    // A few chosen buses need not give every fault a chance.
    if std::env::var_os("BUSLINT_FIRST_CASE").is_none() && std::env::var_os("BUSLINT_PROTOCOL").is_none() {
        assert_eq!(tried, offered, "no bus gave some faults a chance");
    }
    injected.assert_share(&attempts, 1.0 / 3.0, "injected faults");
}

#[test]
fn faults_one_after_the_other_are_each_found() {
    let mut injected = Hits::default();
    let cases = for_each_case(6, Variety::Any, |case| {
        if case.bus.silence_ns().is_none() {
            case.bus = with_silence(case);
        }
        let mut all = faults(simulated_protocol(&case.bus));
        all.retain(|fault| !FROM_START.contains(&fault.name) && fault.name != "wind-down");
        let first = all.swap_remove(case.random.index(all.len()));
        all.retain(|fault| fault.rule != first.rule);
        let second = all[case.random.index(all.len())];
        let places = [100, 100 + case.random.index(100) as u64].map(Span::Frames);
        case.options.injections =
            vec![Injection::new(first.name, places[0]), Injection::new(second.name, places[1])];
        let was_injected = match run_injections(case, &format!("{} then {}", first.name, second.name)) {
            // The first may take away what the second needs, such as a second living node.
            Err((_, cause)) if cause.contains("does not show") => false,
            result => result?,
        };
        if was_injected {
            injected.note(case);
        }
        Ok(())
    });
    injected.assert_share(&cases, 1.0 / 3.0, "injected pairs");
}

#[test]
fn a_fault_in_every_round_is_one_finding() {
    for (name, injection) in [
        ("nop", "late:2/round"),
        ("nop", "order:4/round"),
        ("itp", "data-crc:3/round"),
        ("token", "hold:2/round"),
        ("token-virtual", "slot:2/frame"),
        ("token-virtual", "crc:2/frame"),
        ("hybrid", "omission:0x30+50"),
        ("can", "counter:0xC0/frame"),
    ] {
        let example = buslint_simulator::example(name).unwrap();
        let bus = example.bus().unwrap();
        let mut options = example.options;
        options.injections = vec![injection.parse().unwrap()];
        let (events, expected) = simulate(&bus, &options).unwrap();
        let outcome = check_on(&bus, &events);
        let first = &outcome.findings[0];
        // So many frames out of turn are babbling in the end.
        let findings = 1 + usize::from(injection.starts_with("order"));
        assert!(
            outcome.findings.len() == findings && expected[0].matches(first),
            "{name}: {}",
            describe(&outcome)
        );
        assert!(first.occurrences >= 8, "{name} {injection}: {}", first.occurrences);
    }
}

#[test]
fn each_example_raises_its_expected_findings() {
    for example in examples() {
        let (events, expected) = simulate(&example.bus().unwrap(), &example.options).unwrap();
        ensure_exactly(&expected, &check_on(&example.bus().unwrap(), &events), example.name).unwrap();
    }
}

#[test]
fn a_slowed_example_raises_its_findings_on_a_host_that_is_late() {
    for example in examples().map(|example| example.slowed()) {
        let bus = example.bus().unwrap();
        let mut options = example.options.clone();
        let mut random = Random::new(1);
        assert_eq!(options.length, None);
        options.length = Some(Span::Time(300_000_000_000));
        let mut simulation = Simulation::new(&bus, &options).unwrap();
        let mut events = EventBuffer::default();
        let mut last = 0;
        while let Some(mut event) = simulation.next_event().unwrap() {
            if let Event::Frame(frame) = &mut event {
                last = (frame.time_ns + random.between(0, 15_000_000)).max(last);
                frame.time_ns = last;
            }
            events.push(&event);
        }
        let expected = simulation.expected();
        let outcome = check_on(&bus, &events);
        assert!(expected.len() >= 12, "{}: {expected:?}", example.name);
        // The host's delays move a finding by a few frames, and faults that come back may be joined.
        let wanted: BTreeSet<_> =
            expected.iter().map(|it| (it.rule, it.node.map(u64::from), it.id)).collect();
        let found: BTreeSet<_> = outcome.findings.iter().map(|it| (it.rule.name, it.node, it.id)).collect();
        assert_eq!(found, wanted, "{}: {}", example.name, describe(&outcome));
        for key in wanted {
            let faults =
                expected.iter().filter(|it| (it.rule, it.node.map(u64::from), it.id) == key).count() as u64;
            let findings = || outcome.findings.iter().filter(|it| (it.rule.name, it.node, it.id) == key);
            let counted = findings().count() as u64..=findings().map(|it| it.occurrences).sum();
            assert!(
                counted.contains(&faults),
                "{}: {key:?} came {faults} times, not {counted:?}",
                example.name
            );
        }
    }
}
