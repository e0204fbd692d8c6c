//! What holds for every protocol, shown on NOP.

use buslint_checker::{Bound, Rule, Severity, Verdict};
use buslint_decoder::Event;

use crate::script::{MS, RING, Script, US, brief};

const ROUND: [u32; 3] = [1, 2, 3];
/// A round with an intruder in it.
const INTRUDED: [u32; 4] = [1, 3, 2, 3];

/// A live run that is past its first stretch.
fn live() -> Script {
    let mut setup = Script::setup(RING);
    setup.watched = true;
    let mut script = Script::new(setup);
    script.nop(&ROUND.repeat(3000));
    assert!(!script.engine.is_learning());
    script
}

#[test]
fn a_fault_that_keeps_coming_back_is_one_finding() {
    let rounds = [&ROUND[..], &INTRUDED, &INTRUDED, &ROUND, &INTRUDED].concat();
    let outcome = Script::on(RING).nop(&rounds).finish();
    assert_eq!(brief(&outcome), ["nop.order node 3 @5 x3"]);
    assert_eq!(outcome.findings[0].last_frame, 16);
}

#[test]
fn all_findings_are_counted_and_only_the_first_are_kept() {
    let mut setup = Script::setup(RING);
    setup.max_findings = 2;
    setup.groups = false;
    let outcome = Script::new(setup).nop(&[&ROUND[..], &INTRUDED].concat().repeat(5)).finish();
    let result = outcome.rules.iter().find(|result| result.rule.name == "nop.order").unwrap();
    assert_eq!((outcome.findings.len(), result.findings), (2, 5));
}

#[test]
fn the_clock_raises_a_timeout_that_a_silence_replaces() {
    let mut script = live();
    script.engine.advance(script.now + 500 * US);
    assert_eq!(brief(&script.engine.snapshot()), [""; 0]);
    script.engine.advance(script.now + 700 * US);
    let snapshot = script.engine.snapshot();
    assert_eq!(
        (brief(&snapshot), snapshot.findings[0].provisional),
        (vec!["nop.timeout node 1 @9000".into()], true)
    );

    script.engine.advance(script.now + 100 * MS);
    assert_eq!(brief(&script.finish()), ["bus.silent @9000"]);
    let streamed: Vec<_> =
        script.engine.take_new_findings().iter().map(|finding| finding.rule.name).collect();
    assert_eq!(streamed, ["nop.timeout", "bus.silent"]);
}

#[test]
fn the_next_frame_settles_a_provisional_timeout() {
    let mut script = live();
    script.now += 2 * MS;
    script.engine.advance(script.now);
    assert_eq!(brief(&script.nop(&[2, 3]).finish())[0], "nop.timeout node 1 @9001");
    assert!(script.finish().findings.iter().all(|finding| !finding.provisional));
}

#[test]
fn a_drop_withdraws_a_provisional_timeout() {
    let mut script = live();
    script.now += 2 * MS;
    script.engine.advance(script.now);
    script.engine.feed(&Event::Dropped { interface: 0, count: 5 });
    let outcome = script.nop(&[3, 1, 2]).finish();
    assert_eq!((brief(&outcome), outcome.verdict), (vec!["capture.dropped @9001".into()], Verdict::Pass));
}

#[test]
fn a_hole_is_no_finding() {
    let mut script = Script::on(RING);
    script.nop(&ROUND).engine.feed(&Event::Hole { interface: 0 });
    assert_eq!(brief(&script.wait(900 * MS).nop(&[3, 1, 2]).finish()), [""; 0]);
}

#[test]
fn frames_that_are_each_alone_between_holes_are_no_pass() {
    let mut script = Script::on(RING);
    for _ in 0..20 {
        script.wait(MS).nop(&[2]).engine.feed(&Event::Hole { interface: 0 });
    }
    let outcome = script.wait(MS).nop(&[2]).finish();
    assert_eq!(outcome.verdict, Verdict::Inconclusive);
    assert!(outcome.reason.unwrap().contains("frames are missing"));
}

#[test]
fn a_foreign_record_proves_a_silence_on_any_interface_that_shares_the_clock() {
    for interface in [0, 1] {
        let mut script = Script::on(RING);
        script.nop(&ROUND).wait(900 * MS).interface = interface;
        assert_eq!(brief(&script.foreign().foreign().finish()), ["bus.silent @4"]);
    }
}

#[test]
fn an_interface_whose_clock_is_ahead_proves_nothing() {
    let mut script = Script::on(RING);
    for _ in 0..3 {
        script.nop(&ROUND).interface = 1;
        script.wait(900 * MS).foreign().wait(-900 * MS).interface = 0;
    }
    assert_eq!(brief(&script.finish()), [""; 0]);
}

#[test]
fn each_interface_is_a_bus_of_its_own_unless_one_is_chosen() {
    let run = |bus_file: &str| {
        let mut script = Script::on(bus_file);
        for sender in ROUND.repeat(3) {
            for interface in [0, 1] {
                script.interface = interface;
                script.nop(&[sender]);
            }
        }
        script.finish()
    };
    let both = run(RING);
    assert_eq!((both.verdict, both.buses.len()), (Verdict::Pass, 2));
    assert_eq!(run(&format!("interface = 1\n{RING}")).foreign_frames, 9);
    assert_eq!(
        run(&format!("interface = 'eth7'\n{RING}")).reason.unwrap(),
        "there is no interface `eth7`, only: 0, 1"
    );
}

#[test]
fn a_capture_that_shows_nothing_is_no_pass() {
    assert_eq!(Script::on(RING).foreign().finish().verdict, Verdict::Inconclusive);
    let strangers = Script::on(RING).nop(&[7, 8, 9]).finish();
    assert_eq!((strangers.verdict, strangers.unchecked.len()), (Verdict::Inconclusive, 13));
}

#[test]
fn a_tolerance_that_hides_a_limit_leaves_its_rules_unchecked() {
    let outcome = Script::on(&format!("tolerance = '250us'\n{RING}")).nop(&ROUND.repeat(2)).finish();
    let rules: Vec<_> = outcome.unchecked.iter().map(|entry| entry.rule.name).collect();
    assert_eq!(rules, ["nop.timeout", "nop.early-timeout", "nop.late-timeout"]);
}

#[test]
fn a_gap_gets_the_benefit_of_the_tolerance_to_the_nanosecond() {
    // A keepalive takes 5.76 µs, and the script adds 20 µs.
    let gap_of = |gap: i64| {
        Script::on(&format!("tolerance = '2us'\n{RING}"))
            .nop(&ROUND)
            .wait(gap + 5_760 - 20 * US)
            .nop(&[1])
            .finish()
    };
    assert_eq!([502 * US, 502 * US + 1].map(|gap| gap_of(gap).verdict), [Verdict::Pass, Verdict::Fail]);
}

#[test]
fn an_expected_finding_passes_and_its_absence_fails() {
    let expecting = |keys: &str| Script::on(&format!("{RING}[[expect]]\nrule = 'nop.order'\n{keys}"));
    let faulty = [&ROUND[..], &INTRUDED].concat();
    assert_eq!(expecting("node = 3\ncount = 1").nop(&faulty).finish().verdict, Verdict::Pass);
    assert_eq!(brief(&expecting("").nop(&ROUND).finish()), ["expect.unmet @3"]);
    for keys in ["count = 2", "node = 2"] {
        assert_eq!(expecting(keys).nop(&faulty).finish().verdict, Verdict::Fail, "{keys}");
    }
}

#[test]
fn the_setup_overrides_the_bus_files_severities() {
    let verdict = |severity: Option<Option<Severity>>, fail_on| {
        let mut setup = Script::setup(&format!("{RING}[rules]\n'nop.order' = 'warning'"));
        setup
            .terms
            .severities
            .extend(severity.map(|severity| (Rule::by_name("nop.order").unwrap(), severity)));
        setup.fail_on = fail_on;
        Script::new(setup).nop(&[&ROUND[..], &INTRUDED].concat()).finish().verdict
    };
    assert_eq!(verdict(None, Severity::Error), Verdict::Pass);
    assert_eq!(verdict(None, Severity::Warning), Verdict::Fail);
    assert_eq!(verdict(Some(Some(Severity::Error)), Severity::Error), Verdict::Fail);
    assert_eq!(verdict(Some(None), Severity::Info), Verdict::Pass);
}

#[test]
fn a_range_leaves_out_what_is_around_it() {
    let frames = [&ROUND[..], &INTRUDED, &ROUND, &ROUND, &INTRUDED].concat();
    let run = |from, to| {
        let mut setup = Script::setup(RING);
        (setup.from, setup.to) = (from, to);
        brief(&Script::new(setup).nop(&frames).finish())
    };
    assert_eq!(run(Some(Bound::Frame(8)), None), ["nop.order node 3 @15"]);
    assert_eq!(run(None, Some(Bound::Time(200 * US))), ["nop.order node 3 @5"]);
}

#[test]
fn times_at_the_limits_do_not_overflow() {
    let mut script = Script::on(RING);
    for time in [i64::MAX - MS, i64::MIN, 0, i64::MAX - MS] {
        script.now = time;
        script.nop(&ROUND).engine.advance(time);
    }
    assert_eq!(script.finish().frames, 12);
}

#[test]
fn another_buss_frames_prove_a_silence_unless_the_files_were_joined() {
    for (shared_rounds, expected) in [(3, &["bus.silent"][..]), (0, &[])] {
        let mut script = Script::on(RING);
        script.nop(&ROUND.repeat(3));
        for interface in [1, 0].repeat(shared_rounds).into_iter().chain([1; 1500]) {
            script.interface = interface;
            script.nop(&ROUND);
        }
        let rules: Vec<_> = script.finish().findings.iter().map(|finding| finding.rule.name).collect();
        assert_eq!(rules, expected);
    }
}

#[test]
fn one_frame_is_no_pass() {
    assert_eq!(Script::on(RING).nop(&[1]).finish().verdict, Verdict::Inconclusive);
}
