//! What is learnt from healthy traffic lets it pass, and an intruder is not learnt as normal.

use buslint_checker::{Bus, Hints, Setup, Severity};
use buslint_simulator::{Injection, Span};

use crate::buses::Variety;
use crate::cases::{Case, Hits, ensure, for_each_case};
use crate::traffic::{check, check_on, cut, describe, ensure_clean_pass};

fn without_bus_file(case: &Case) -> Setup {
    let mut setup = Setup::default();
    let mut hints = Hints::default();
    let protocol = case.bus.protocol();
    hints.protocol = (!protocol.is_detectable()).then_some(protocol);
    setup.hints = hints;
    setup
}

#[test]
fn healthy_traffic_passes_under_what_is_learnt_from_it() {
    for_each_case(3, Variety::Common, |case| {
        let frames = 800 + case.random.index(800) as u64;
        let events = cut(&case.record(frames)?.0, case.random.index(100) as u64..frames);
        let setup = without_bus_file(case);
        let learnt = setup.learn(&events).map_err(|cause| ("not learnt".into(), cause))?;
        ensure_clean_pass(&check_on(&learnt.bus_file.buses[0], &events), &learnt.text)?;
        let mut outcome = check(setup, &events);
        // With no bus file, a slot that a FIFO CAN stream needs only once cannot be told from a fault.
        outcome.findings.retain(|it| {
            (it.rule.name, it.severity, it.occurrences) != ("fifo-can.slots", Severity::Warning, 1)
        });
        ensure_clean_pass(&outcome, "with no bus file")
    });
}

#[test]
fn a_builders_healthy_bus_passes_under_what_is_learnt_from_it_and_its_layout() {
    for_each_case(8, Variety::Built, |case| {
        let frames = 800 + case.random.index(800) as u64;
        let events = cut(&case.record(frames)?.0, case.random.index(100) as u64..frames);
        let setup = match case.text.find("[layout]") {
            Some(layout) => {
                let outline =
                    format!("protocol = '{}'\n{}", case.bus.protocol().name(), &case.text[layout..]);
                Setup::for_bus(Bus::parse("outline.toml", &outline).unwrap())
            }
            None => without_bus_file(case),
        };
        let learnt = setup.learn(&events).map_err(|cause| ("not learnt".into(), cause))?;
        ensure_clean_pass(&check_on(&learnt.bus_file.buses[0], &events), &learnt.text)
    });
}

#[test]
fn an_intruder_is_found_with_no_bus_file() {
    const RINGS: [&str; 4] = ["nop", "itp", "token", "token-virtual"];
    let mut intruders = Hits::default();
    let cases = for_each_case(3, Variety::Common, |case| {
        if !RINGS.contains(&case.name) {
            return Ok(());
        }
        // A monitor with no fixed cycle that waits for an intruder would break a cycle that exact timing implies.
        case.options.exact &= case.name != "token-virtual";
        for fault in ["unknown-node", "order"] {
            case.options.injections =
                vec![Injection::new(fault, Span::Frames(case.random.index(600) as u64))];
            let (events, expected) = match case.record(1200) {
                Err((_, cause)) if cause.contains("cannot be injected") => continue,
                run => run?,
            };
            let outcome = check(without_bus_file(case), &events);
            let is_found = matches!(&outcome.findings[..], [finding] if expected[0].matches(finding));
            ensure(is_found, fault, || {
                format!("{expected:?} {:?} {}", outcome.assumptions, describe(&outcome))
            })?;
            intruders.note(case);
        }
        Ok(())
    });
    intruders.assert_share(&cases.of(&RINGS), 1.0, "intruders");
}
