//! Plain CAN on a vehicle: the ignition key, stalls, pauses, rates and DBCs.

use std::sync::Arc;

use buslint_checker::{Bus, Hints, Outcome, Setup, Severity, Verdict};
use buslint_decoder::CanFrame;
use buslint_decoder::dbc::Database;

use crate::script::{MS, Script, US};

/// Eight messages of 10 ms for 12 s, in the ticks that `is_sent` picks for each.
fn vehicle(setup: Setup, is_sent: impl Fn(u32, i64) -> bool) -> Outcome {
    let mut script = Script::new(setup);
    for (tick, id) in (0..1200).flat_map(|tick| (1..=8).map(move |id| (tick, id))) {
        if is_sent(id, tick) {
            let time = tick * 10 * MS + i64::from(id) * 1013 * US;
            script.can(time, CanFrame::new(id, false, &[tick as u8 % 16]));
        }
    }
    script.finish()
}

fn declared() -> Setup {
    let messages = (1..=8).map(|id| format!("[[can.message]]\nid = {id}\nperiod = '10ms'\n"));
    Script::setup(&format!("protocol = 'can'\n{}", messages.collect::<String>()))
}

fn found(outcome: &Outcome) -> Vec<(&'static str, Severity)> {
    outcome.findings.iter().map(|finding| (finding.rule.name, finding.severity)).collect()
}

#[test]
fn a_key_cycle_is_two_warnings_and_with_a_bus_file_two_errors() {
    let cycle =
        |id: u32, tick: i64| id == 1 || (100 + 5 * i64::from(id)..900 + 9 * i64::from(id)).contains(&tick);
    for (setup, severity) in [(Setup::default(), Severity::Warning), (declared(), Severity::Error)] {
        let outcome = vehicle(setup, cycle);
        assert_eq!(found(&outcome), [("can.wake", severity), ("can.wind-down", severity)]);
        assert_eq!(outcome.findings[1].subjects.len(), 7);
        let (from, until) = outcome.findings[1].span_ns.unwrap();
        assert!(9100 * MS < from && from < until && until < 9800 * MS, "{from} {until}");
    }
}

#[test]
fn a_stop_well_before_the_wind_down_is_an_error_of_its_own() {
    let outcome = vehicle(Setup::default(), |id, tick| id == 1 || tick < if id == 2 { 700 } else { 900 });
    assert_eq!(found(&outcome), [("can.timeout", Severity::Error), ("can.wind-down", Severity::Warning)]);
}

#[test]
fn a_stop_after_the_bus_has_woken_again_is_an_error() {
    let outcome = vehicle(Setup::default(), |id, tick| {
        id == 1 || !(400..600).contains(&tick) && (id != 2 || tick < 1000)
    });
    let rules: Vec<_> = found(&outcome).into_iter().map(|(rule, _)| rule).collect();
    assert_eq!((rules, outcome.verdict), (vec!["can.wind-down", "can.wake", "can.timeout"], Verdict::Fail));
}

#[test]
fn a_group_that_stalls_is_one_error_that_says_for_how_long() {
    let outcome = vehicle(Setup::default(), |id, tick| id > 3 || !(500..505).contains(&tick));
    assert_eq!(found(&outcome), [("can.timeout", Severity::Error)]);
    assert_eq!(outcome.findings[0].message, "0x001, 0x002 and 0x003 stalled together for 60 ms");
}

#[test]
fn many_long_outages_that_begin_within_a_second_are_one_error() {
    let errors = |is_out: fn(i64, i64) -> bool| {
        let outcome = vehicle(Setup::default(), |id, tick| id > 4 || !is_out(id.into(), tick));
        outcome.findings.into_iter().map(|finding| finding.message).collect::<Vec<_>>()
    };
    assert_eq!(errors(|id, tick| tick > 500 + 10 * id), ["0x001, 0x002, 0x003 and 0x004 stopped together"]);
    assert_eq!(errors(|id, tick| (500 + 10 * id..700 + 30 * id).contains(&tick)).len(), 1);
    // Short stalls, and stops far apart, have no common cause that shows.
    assert_eq!(errors(|id, tick| (500 + 10 * id..505 + 10 * id).contains(&tick)).len(), 4);
    assert_eq!(errors(|id, tick| tick > 300 + 120 * id).len(), 4);
}

#[test]
fn no_counter_is_blamed_across_a_short_pause_of_the_recorder() {
    let outcome = vehicle(Setup::default(), |_, tick| !(500..502).contains(&tick));
    assert_eq!(found(&outcome), [("can.silence", Severity::Warning)]);
}

#[test]
fn periods_are_learnt_from_the_stretches_between_many_pauses() {
    let outcome = vehicle(Setup::default(), |id, tick| tick % 60 < 20 && (id != 2 || tick < 900));
    assert_eq!(outcome.coverage.messages.as_ref().unwrap().with_period, 8);
    assert_eq!(outcome.findings.iter().filter(|finding| finding.rule.name == "can.timeout").count(), 1);
}

#[test]
fn a_wrong_rate_is_one_finding_and_an_error_where_the_period_is_declared() {
    assert_eq!(
        found(&vehicle(declared(), |id, tick| id != 2 || tick % 2 == 0)),
        [("can.rate", Severity::Error)]
    );
}

fn with_dbc(attributes: &str) -> Hints {
    let text = format!(
        "VERSION \"\"\nNS_ :\nBS_:\nBU_: A\nBO_ 1 One: 1 A\nBO_ 2 Two: 1 A\n\
         BA_DEF_ BO_ \"GenMsgCycleTime\" INT 0 60000;\nBA_DEF_ BO_ \"GenMsgSendType\" ENUM \"Cyclic\",\"none\";\n{attributes}"
    );
    Hints { dbcs: vec![Arc::new(Database::parse(&text).unwrap()).into()], ..Hints::default() }
}

fn errors_and_notes(hints: Hints, is_sent: impl Fn(u32, i64) -> bool) -> Vec<&'static str> {
    let outcome = vehicle(Setup { hints, ..Setup::default() }, is_sent);
    found(&outcome)
        .into_iter()
        .filter(|(_, severity)| *severity != Severity::Warning)
        .map(|(rule, _)| rule)
        .collect()
}

#[test]
fn a_dbc_only_adds_knowledge() {
    let timed = "BA_DEF_DEF_ \"GenMsgCycleTime\" 0;\nBA_ \"GenMsgCycleTime\" BO_ 1 10;\n";
    assert_eq!(errors_and_notes(with_dbc(timed), |id, tick| id != 2 || tick < 900), ["can.timeout"]);
    assert_eq!(errors_and_notes(with_dbc(timed), |id, tick| id != 5 || tick != 900), ["can.counter"]);
}

#[test]
fn a_cycle_time_that_is_not_kept_is_a_note_unless_the_send_type_promises_it() {
    assert_eq!(
        errors_and_notes(with_dbc("BA_DEF_DEF_ \"GenMsgCycleTime\" 2;\n"), |_, _| true),
        ["can.cycle-time"]
    );
    let own = "BA_ \"GenMsgCycleTime\" BO_ 1 2;\nBA_ \"GenMsgSendType\" BO_ 1 ";
    assert_eq!(errors_and_notes(with_dbc(&format!("{own}1;\n")), |_, _| true), ["can.cycle-time"]);
    assert!(errors_and_notes(with_dbc(&format!("{own}0;\n")), |_, _| true).contains(&"can.rate"));
}

#[test]
fn a_channels_dbc_holds_only_there_with_a_bus_file_too() {
    let mut hints = Hints::default();
    hints.dbcs.push(buslint_checker::Dbc { channel: Some("1".into()), ..with_dbc("").dbcs.remove(0) });
    let mut script = Script::new(Setup::for_bus(Bus::parse_with("", "protocol = 'can'", &hints).unwrap()));
    for interface in [0, 1] {
        script.interface = interface;
        script.can(0, CanFrame::new(1, false, &[0, 0]));
    }
    let findings = script.finish().findings;
    assert_eq!(
        findings.iter().map(|it| (it.rule.name, it.interface)).collect::<Vec<_>>(),
        [("can.length", Some(1))]
    );
}

#[test]
fn a_channel_that_stops_while_another_goes_on_has_wound_down() {
    for (setup, last_tick, expected) in [
        (Setup::default(), 600, &[("can.wind-down", Severity::Warning)][..]),
        (declared(), 600, &[("can.wind-down", Severity::Error)]),
        // A recorder may stop its channels one after another.
        (declared(), 850, &[]),
    ] {
        let mut script = Script::new(setup);
        for (tick, id) in (0..900).flat_map(|tick| (1..=8).map(move |id| (tick, id))) {
            for interface in 0..=u32::from(tick < last_tick) {
                script.interface = interface;
                script.can(tick * 10 * MS + i64::from(id) * 1013 * US, CanFrame::new(id, false, &[0]));
            }
        }
        assert_eq!(found(&script.finish()), expected);
    }
}

#[test]
fn a_declared_live_bus_that_stops_for_good_fails() {
    let mut script = Script::new(declared());
    for (tick, id) in (0..100).flat_map(|tick| (1..=8).map(move |id| (tick, id))) {
        script.can(tick * 10 * MS + i64::from(id) * 1013 * US, CanFrame::new(id, false, &[0]));
    }
    (11..40).for_each(|step| script.engine.advance(step * 100 * MS));
    assert_eq!(found(&script.finish()), [("can.wind-down", Severity::Error)]);
}

#[test]
fn periods_are_learnt_between_many_pauses_of_a_small_bus() {
    let mut script = Script::new(Setup::default());
    for (tick, id) in (0..200).flat_map(|tick| (1..=2).map(move |id| (tick, id))) {
        let time = tick * 100 * MS + tick / 25 * 30_000 * MS + i64::from(id) * 31_013 * US;
        script.can(time, CanFrame::new(id, false, &[0]));
    }
    assert_eq!(script.finish().verdict, Verdict::Pass);
}

#[test]
fn counters_that_skip_though_their_frames_are_on_time_are_not_the_recorders_fault() {
    let mut script = Script::new(Setup::default());
    for (tick, id) in (0..400).flat_map(|tick| (1..=8).map(move |id| (tick, id))) {
        let count = tick + i64::from(tick > 40 * i64::from(id));
        script.can(tick * 10 * MS + i64::from(id) * 1013 * US, CanFrame::new(id, false, &[count as u8 % 16]));
    }
    assert_eq!(found(&script.finish()), [("can.counter", Severity::Error); 8]);
}
