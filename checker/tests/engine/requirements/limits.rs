//! What happens at the engine's limits, and where a requirement cannot be judged.

use buslint_checker::{Outcome, Verdict};

use super::trace::{Record, Trace, setup};
use crate::script::MS;

const MOST: u16 = 4096;

/// Frames of one message, a millisecond apart, that carry the numbers below `count`.
fn numbered(trace: &mut Trace, id: u32, count: u16) {
    for number in 0..count {
        let time = trace.records.len() as i64 * MS;
        trace.records.push(Record { time, id, data: number.to_be_bytes().into(), ..Record::default() });
    }
}

/// So many frames of message 1, and then as many of message 2.
fn asked_and_answered(count: u16) -> Trace {
    let mut trace = Trace::default();
    numbered(&mut trace, 1, count);
    numbered(&mut trace, 2, count);
    trace
}

fn check(keys: &str, trace: &Trace) -> Outcome {
    trace.check(setup(&format!("[[require]]\nname = 'r'\n{keys}")).unwrap())
}

fn assert_is_over_limit(outcome: &Outcome) {
    assert_eq!(outcome.verdict, Verdict::Inconclusive);
    assert!(outcome.reason.as_ref().unwrap().contains("4,096 keys or open waits"), "{:?}", outcome.reason);
}

#[test]
fn one_key_or_wait_too_many_is_no_pass_and_no_finding() {
    let answer = "when = 'M1'\nthen = 'M2'\nwithin = '5s'\n";
    for keys in ["per = 'data'", "same = 'data'", "repeats = 'queue'", "same = 'data'\nunasked = 'error'"] {
        let full = check(&format!("{answer}{keys}"), &asked_and_answered(MOST));
        assert_eq!((full.verdict, full.requirements[0].held), (Verdict::Pass, MOST.into()), "{keys}");
        assert_is_over_limit(&check(&format!("{answer}{keys}"), &asked_and_answered(MOST + 1)));
    }
}

#[test]
fn all_requirements_share_a_limit() {
    let text = |count| -> String {
        let keys = "per = 'data'\neach = 'M1'\nat_most = 1";
        (0..count).map(|index| format!("[[require]]\nname = 'r{index}'\n{keys}\n")).collect()
    };
    let trace = asked_and_answered(MOST);
    assert_eq!(trace.check(setup(&text(16)).unwrap()).verdict, Verdict::Pass);
    assert_is_over_limit(&trace.check(setup(&text(17)).unwrap()));
}

#[test]
fn a_key_that_is_done_with_frees_its_place_after_a_gap_too() {
    let mut trace = Trace::default();
    for number in 0..2 * MOST {
        for id in 1..=3 {
            let time = trace.records.len() as i64 * MS;
            trace.records.push(Record { time, id, data: number.to_be_bytes().into(), ..Record::default() });
        }
    }
    trace.records[3].follows_gap = true;
    let outcome = check("per = 'data'\nafter = 'M1'\nuntil = 'M3'\nalways = 'M2'", &trace);
    assert_eq!(outcome.requirements[0].held, 2 * u64::from(MOST));
    assert!(!outcome.reason.unwrap_or_default().contains("4,096"));
}

#[test]
fn an_expression_nests_64_deep() {
    let always = |expression: String| setup(&format!("[[require]]\nname = 'r'\nalways = '{expression}'"));
    for (open, close) in [("(", ")"), ("not ", ""), ("(M1 or ", ")")] {
        let nested = |depth| format!("{}M1{}", open.repeat(depth), close.repeat(depth));
        let outcome = asked_and_answered(3).check(always(nested(64)).unwrap());
        assert_eq!((outcome.requirements[0].held, outcome.requirements[0].broken), (3, 3), "{open}");
        for depth in [65, 20_000] {
            assert!(always(nested(depth)).unwrap_err().cause.contains("at most 64 deep"), "{open}");
        }
    }
}

#[test]
fn definitions_cannot_nest_or_multiply_without_end() {
    for (form, count, cause) in [("not X", 500, "at most 64 deep"), ("X or X", 25, "parts")] {
        let mut text = "[define]\nd0 = 'M1'\n".to_owned();
        for index in 0..count {
            text += &format!("d{} = '{}'\n", index + 1, form.replace('X', &format!("d{index}")));
        }
        let error = setup(&text).unwrap_err();
        assert!(error.cause.contains(cause), "{error}");
    }
}

#[test]
fn a_machine_goes_round_for_a_year_at_once() {
    let mut trace = asked_and_answered(50);
    trace.end = Some(365 * 86_400_000 * MS);
    let states = "state.on = { lasts = '10ms', then = 'off' }\nstate.off = { lasts = '10ms', then = 'on' }";
    let outcome = check(&format!("start = 'on'\n{states}"), &trace);
    assert_eq!(outcome.requirements[0].held, 365 * 8_640_000 - 1);
}

#[test]
fn a_key_that_comes_late_has_been_in_its_start_state_for_too_long() {
    let states = "state.boot = { lasts = '20ms', next = ['up'] }\nstate.up = { enter = 'data[0] == 0' }";
    let outcome = check(&format!("per = 'id'\nstart = 'boot'\n{states}"), &asked_and_answered(50));
    let frames: Vec<_> = outcome.findings.iter().map(|finding| finding.frame).collect();
    assert_eq!(frames, [51]);
}

#[test]
fn each_requirement_that_names_a_missing_interface_rules_out_a_pass() {
    let never = "never = \"interface == 'can9'\"";
    let keys = format!("optional = true\n{never}\n[[require]]\nname = 'second'\n{never}");
    let outcome = check(&keys, &asked_and_answered(50));
    assert_eq!(outcome.verdict, Verdict::Inconclusive);
    assert!(outcome.reason.unwrap().contains("require.second names the interface `can9`"));
}

#[test]
fn a_limit_that_is_still_running_at_the_end_is_undecided() {
    for (keys, undecided) in [
        ("each = 'M2'\nevery = '1s'", 1),
        ("each = 'M2'\nevery = '1us..'", 0),
        ("each = 'M1'\nevery = '5ms'", 0),
        ("per = 'id'\neach = 'true'\nevery = '1s'", 2),
        ("state.on = { enter = 'M2', lasts = '1s' }", 1),
        ("state.on = { enter = 'M2', lasts = '1s', then = 'on' }", 0),
    ] {
        assert_eq!(check(keys, &asked_and_answered(50)).requirements[0].undecided, undecided, "{keys}");
    }
}

#[test]
fn a_missing_answer_names_both_sides() {
    let outcome =
        check("when = 'M1'\nthen = 'M3'\nwithin = '9ms'\nsame = 'data[1]'", &asked_and_answered(50));
    assert_eq!(outcome.findings[0].message, "`M1` at frame 1 (data[1] is 0) got no `M3` in time");
}

#[test]
fn a_sequence_may_have_more_steps_than_a_route_can_decide() {
    let steps = ["'M1'"; 70].join(", ");
    let outcome = check(&format!("sequence = [{steps}, 'M2']"), &asked_and_answered(70));
    assert_eq!((outcome.requirements[0].held, outcome.requirements[0].broken), (1, 0));
}
