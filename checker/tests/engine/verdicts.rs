//! What a verdict rests on: promises, the user's terms and doubts.

use buslint_checker::{Allowance, BusFile, Outcome, Rule, RuleKind, Setup, Severity, Verdict};
use buslint_decoder::{CanFrame, Event, Interface, LinkType};

use crate::script::{MS, Script, US, brief};

const IDS: [u32; 4] = [1, 2, 3, 4];

fn bus() -> String {
    let message = |id| format!("[[can.message]]\nid = {id}\nperiod = '10ms'\ncounter = {{ offset = 0 }}\n");
    format!("protocol = 'can'\n{}", IDS.map(message).concat())
}

fn allowing(rule: &str) -> Setup {
    let mut setup = Script::setup(&bus());
    setup.terms.severities.push((Rule::by_name(rule).unwrap(), None));
    setup
}

/// Plays these rounds of 10 ms. `count` gives a message's counter in a round, or `None` to leave it out.
fn play(script: &mut Script, rounds: std::ops::Range<i64>, count: impl Fn(u32, i64) -> Option<i64>) {
    for round in rounds {
        for id in IDS {
            if let Some(count) = count(id, round) {
                script.can(
                    round * 10 * MS + i64::from(id) * 300 * US,
                    CanFrame::new(id, false, &[count as u8]),
                );
            }
        }
    }
}

fn check(setup: Setup, count: impl Fn(u32, i64) -> Option<i64>) -> Outcome {
    let mut script = Script::new(setup);
    play(&mut script, 0..900, count);
    script.finish()
}

#[test]
fn an_allowed_wind_down_does_not_hide_a_message_that_runs_through_it() {
    let skips = |id, round| match (id, round) {
        (4, 320..) => Some(round + 1),
        (4, _) | (_, ..300) => Some(round),
        _ => None,
    };
    assert_eq!(brief(&check(allowing("can.wind-down"), skips)), ["can.counter 0x004 @1221"]);
    let stops = |id, round| (id == 4 || round < 300).then_some(round);
    assert_eq!(check(allowing("can.wind-down"), stops).verdict, Verdict::Pass);
    let stops_later = |id, round| (round < if id == 4 { 700 } else { 300 }).then_some(round);
    let mut setup = allowing("can.wind-down");
    setup.length_ns = Some(9000 * MS);
    assert_eq!(check(setup, stops_later).verdict, Verdict::Fail);
}

#[test]
fn a_short_pause_does_not_excuse_a_declared_counter() {
    let outcome = check(Script::setup(&bus()), |_, round| (round != 300).then_some(round));
    assert_eq!((outcome.verdict, outcome.findings.len()), (Verdict::Fail, 1), "{:?}", brief(&outcome));
}

#[test]
fn a_drop_excuses_as_many_frames_as_it_counts() {
    for (lost_rounds, dropped, verdict) in [
        (2, 8, Verdict::Pass),
        (2, 7, Verdict::Inconclusive),
        (50, 200, Verdict::Pass),
        (50, 1, Verdict::Fail),
    ] {
        let mut script = Script::on(&bus());
        play(&mut script, 0..300, |_, round| Some(round));
        script.engine.feed(&Event::Dropped { interface: 0, count: dropped });
        play(&mut script, 300 + lost_rounds..600, |_, round| Some(round));
        let outcome = script.finish();
        assert_eq!(outcome.verdict, verdict, "{dropped}: {:?} {:?}", outcome.reason, brief(&outcome));
        assert_eq!(outcome.coverage.frames - outcome.coverage.judged_frames, dropped);
    }
}

#[test]
fn drops_here_and_there_do_not_hide_a_dead_message() {
    let mut script = Script::on(&bus());
    for round in 0..300 {
        play(&mut script, round..round + 1, |id, round| (id != 1 || round < 100).then_some(round));
        if round % 3 == 0 {
            script.engine.feed(&Event::Dropped { interface: 0, count: 1 });
        }
    }
    assert_eq!(script.finish().verdict, Verdict::Fail);
}

#[test]
fn an_allowance_accepts_one_subject_of_a_group() {
    let mut setup = Script::setup(&bus());
    let rule = Rule::by_name("can.timeout").unwrap();
    setup.terms.allowances.push(Allowance { rule, node: None, id: Some(1), at_most: None, reason: None });
    let outcome = check(setup, |id, round| (id > 2 || round < 300).then_some(round));
    let allowed: Vec<_> = outcome.findings.iter().map(|it| (it.id, it.allowed.is_some())).collect();
    assert_eq!((outcome.verdict, allowed), (Verdict::Fail, vec![(Some(1), true), (Some(2), false)]));
}

#[test]
fn each_bus_of_a_file_has_its_own_terms_and_must_be_there() {
    let table = |name: &str, rules: &str| {
        let message = |id| format!("[[bus.can.message]]\nid = {id}\nperiod = '10ms'\n");
        format!(
            "[[bus]]\nprotocol = 'can'\ninterface = '{name}'\nrules = {{ {rules} }}\n{}",
            [1, 2].map(message).concat()
        )
    };
    let text = table("a", "'can.timeout' = 'off'") + &table("b", "");
    let verdict = |interfaces: u32, faulty: u32| {
        let bus_file = BusFile::parse("two.toml", &text).unwrap();
        let mut script = Script::new(Setup { bus_file, ..Setup::default() });
        for (index, name) in [(0, "a"), (1, "b")] {
            script.engine.feed(&Event::Interface(&Interface::new(index, name, LinkType::SOCKETCAN)));
        }
        for round in 0..300 {
            for interface in 0..interfaces {
                script.interface = interface;
                play(&mut script, round..round + 1, |id, round| {
                    (id == 2 || (id == 1 && (interface != faulty || round < 100))).then_some(0)
                });
            }
        }
        script.finish().verdict
    };
    assert_eq!(
        [verdict(2, 0), verdict(2, 1), verdict(1, 9)],
        [Verdict::Pass, Verdict::Fail, Verdict::Inconclusive]
    );
}

#[test]
fn a_rule_of_a_users_own_is_made_once() {
    let make = |name| Rule::intern(name, RuleKind::Time, Severity::Error, "The brake cuts the torque");
    assert!(std::ptr::eq(make("require.brake"), make("require.brake")));
    assert_ne!(make("require.brake"), make("require.clutch"));
}
