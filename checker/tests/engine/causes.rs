//! Symptoms become causes, and a pass rests on what was judged.

use buslint_checker::{Setup, Subject, Verdict};
use buslint_decoder::CanFrame;
use buslint_decoder::token::{Kind, Layout, Message, TAP};

use crate::script::{MS, RING, Script, US, brief};

const FIVE: &str =
    "protocol = 'nop'\nbitrate = 100_000_000\n[nop]\norder = [1, 2, 3, 4, 5]\ntimeout = '500us'\n";
const ROUND: [u32; 5] = [1, 2, 3, 4, 5];

#[test]
fn a_restart_names_nobody_and_lists_its_symptoms() {
    let mut script = Script::on(FIVE);
    let outcome = script.nop(&ROUND.repeat(4)).nop(&[1, 2]).wait(9 * MS).nop(&ROUND.repeat(4)).finish();
    assert_eq!(brief(&outcome), ["bus.restart @23"]);
    let restart = &outcome.findings[0];
    assert_eq!(restart.symptoms.len() as u64, restart.symptom_count);
    assert!([3, 4, 5].iter().all(|&node| restart.subjects.contains(&Subject::Node(node))), "{restart:?}");
}

#[test]
fn a_node_that_stays_away_after_a_restart_is_a_finding_of_its_own() {
    let mut script = Script::on(FIVE);
    let outcome =
        script.nop(&ROUND.repeat(4)).nop(&[1, 2]).wait(9 * MS).nop(&[1, 2, 3, 4].repeat(4)).finish();
    assert_eq!(brief(&outcome), ["bus.restart @23", "nop.timeout node 5 @23"]);
}

#[test]
fn a_gap_that_holds_the_missing_frame_clears_its_successor() {
    let mut script = Script::on(FIVE);
    let outcome = script.nop(&ROUND.repeat(4)).nop(&[1, 2]).wait(20 * US).nop(&[4, 5]).nop(&ROUND).finish();
    assert_eq!(brief(&outcome), ["nop.timeout node 3 @23"]);
}

#[test]
fn two_intruders_with_clean_frames_between_stay_apart() {
    let rounds = [&ROUND[..], &[1, 4, 2, 3, 4, 5], &[1, 2, 3, 4, 2, 5], &ROUND].concat();
    assert_eq!(
        brief(&Script::on(FIVE).nop(&rounds).finish()),
        ["nop.order node 4 @7", "nop.order node 2 @16"]
    );
}

/// Five messages of 10 ms each for four seconds, less the frames that `is_lost` picks by identifier and number.
fn lossy_can(is_lost: impl Fn(u32, i64) -> bool) -> Vec<String> {
    let mut script = Script::new(Setup::default());
    for (tick, id) in (0..400).flat_map(|tick| (1..=5).map(move |id| (tick, id))) {
        if !is_lost(id, tick) {
            script.can(tick * 10 * MS + i64::from(id) * MS, CanFrame::new(id, false, &[7]));
        }
    }
    script.finish().findings.iter().map(|finding| finding.rule.name.to_owned()).collect()
}

#[test]
fn frames_lost_on_all_senders_alike_point_to_the_recorder() {
    assert_eq!(lossy_can(|id, tick| (tick + 23 * i64::from(id)) % 131 == 0), ["capture.lossy"]);
    assert_eq!(lossy_can(|id, tick| id == 2 && tick % 131 == 20), ["can.period"]);
}

#[test]
fn messages_that_stop_together_are_one_finding_and_those_that_do_not_are_two() {
    assert_eq!(lossy_can(|id, tick| id < 3 && tick > 300), ["can.timeout"]);
    assert_eq!(lossy_can(|id, tick| id < 4 && tick > 200), ["can.wind-down"]);
    assert_eq!(lossy_can(|id, tick| id < 3 && tick > 300 + 5 * i64::from(id)), ["can.timeout"; 2]);
}

#[test]
fn talkers_that_go_on_without_an_st_blame_the_monitor() {
    let mut script = Script::on(
        "protocol = 'token'\nbitrate = 1_000_000\n[token]\nmode = 'virtual'\nschedules = [[1, 2]]\ncycle = '2ms'",
    );
    for cycle in 0..12 {
        let frames = [(0, 0, Kind::St), (330, 1, Kind::Data), (770, 2, Kind::Data)];
        for (offset, source, kind) in frames.into_iter().skip(usize::from(cycle >= 3)) {
            let record = Layout::default().encode(&Message::new(kind, source, 255, &[1, 2]));
            script.now = cycle * 2 * MS + offset * US;
            script.record(TAP.link_type, &record);
        }
    }
    let outcome = script.finish();
    assert_eq!((outcome.verdict, brief(&outcome)), (Verdict::Fail, vec!["token.timeout node 0 @10".into()]));
}

#[test]
fn coverage_leaves_out_the_frames_before_the_machine_was_in_step() {
    let coverage = Script::on(RING).nop(&[9, 9]).nop(&[1, 2, 3].repeat(6)).finish().coverage;
    assert_eq!((coverage.frames, coverage.judged_frames), (20, 18));
    assert!((0.85..0.95).contains(&coverage.time_share().unwrap()), "{coverage:?}");
}

#[test]
fn a_run_that_was_mostly_unjudged_is_no_pass() {
    let outcome = Script::on(RING).nop(&[9; 40]).nop(&[1, 2, 3].repeat(6)).finish();
    assert_eq!(outcome.verdict, Verdict::Inconclusive);
    assert!(outcome.reason.unwrap().starts_with("only 18 of 58 frames were judged"));
}

#[test]
fn coverage_names_the_can_messages_that_nothing_checks() {
    let mut script = Script::new(Setup::default());
    for tick in 0..100 {
        script.can(tick * 10 * MS, CanFrame::new(0x10, false, &[tick as u8 % 16]));
    }
    script.can(991 * MS, CanFrame::new(0x20, false, &[]));
    let messages = script.finish().coverage.messages.unwrap();
    assert_eq!((messages.seen, messages.with_period, messages.with_counter), (2, 1, 1));
    assert_eq!(messages.without_check, [Subject::Id(0x20)]);
}

#[test]
fn a_ring_may_restart_at_any_node() {
    let ring = RING.replace("[1, 2, 3]", "[1, 2, 3, 4, 5, 6]");
    let round = [5, 6, 1, 2, 3, 4];
    let outcome =
        Script::on(&ring).nop(&round.repeat(3)).nop(&[5, 6, 1]).wait(9 * MS).nop(&round.repeat(4)).finish();
    assert_eq!(brief(&outcome), ["bus.restart @22"]);
}

#[test]
fn frequent_losses_are_not_learnt_as_the_messages_habit() {
    // About one frame in 30, and once three in a row.
    let is_lost =
        |id: u32, tick: i64| (tick + 7 * i64::from(id)) % 29 == 0 || id == 2 && (200..203).contains(&tick);
    assert_eq!(lossy_can(is_lost), ["capture.lossy"]);
}

#[test]
fn a_sender_that_fails_often_keeps_its_period() {
    let is_out =
        |tick: i64| [43, 88, 150, 190, 255, 290, 343].iter().any(|&from| (from..from + 7).contains(&tick));
    assert_eq!(lossy_can(|id, tick| id < 3 && is_out(tick)), ["can.timeout"; 7]);
}

#[test]
fn a_short_pause_before_the_first_node_is_its_own_and_a_long_one_is_the_buses() {
    let paused =
        |pause| brief(&Script::on(FIVE).nop(&ROUND.repeat(4)).wait(pause).nop(&ROUND.repeat(4)).finish());
    assert_eq!(paused(MS), ["nop.timeout node 1 @21"]);
    assert_eq!(paused(3 * MS), ["bus.restart @21"]);
}

#[test]
fn a_pause_is_no_missing_frame_once_the_frames_are_known_to_be_short() {
    // It would hold the longest Ethernet frame, and twenty of this bus's.
    let paused = |rounds| {
        let mut script = Script::on(&FIVE.replace("500us", "30us"));
        brief(
            &script
                .nop(&ROUND.repeat(rounds))
                .nop(&[1, 2, 3, 4])
                .wait(140 * US)
                .nop(&ROUND.repeat(4))
                .finish(),
        )
    };
    assert!(paused(2)[0].starts_with("nop.timeout node 5 @15"));
    assert_eq!(paused(6), ["bus.restart @35"]);
}

#[test]
fn losses_at_one_time_count_as_one_place() {
    let at_ticks = |ticks: &[i64]| lossy_can(|id, tick| id < 5 && ticks.contains(&tick));
    assert!(!at_ticks(&[100, 200, 300]).contains(&"capture.lossy".into()));
    assert_eq!(at_ticks(&[40, 85, 170, 205, 300, 355]), ["capture.lossy"]);
}

#[test]
fn three_stops_within_a_second_share_a_supply_and_two_do_not() {
    let findings = |stops: u32| {
        let mut script = Script::new(Setup::default());
        for (tick, id) in (0..600).flat_map(|tick| (1..=8).map(move |id| (tick, id))) {
            if id > stops || tick < 200 + 20 * i64::from(id) {
                script.can(tick * 10 * MS + i64::from(id) * MS, CanFrame::new(id, false, &[7]));
            }
        }
        script.finish().findings.len()
    };
    assert_eq!(findings(2), 2);
    assert_eq!(findings(3), 1);
}

#[test]
fn a_slow_message_keeps_other_findings_provisional_only_for_minutes() {
    let is_provisional_after = |seconds: i64| {
        let mut script = Script::on(
            "protocol = 'can'\n[[can.message]]\nid = 1\nperiod = '1s'\n[[can.message]]\nid = 9\nperiod = '30s'",
        );
        for second in 0..seconds {
            let now = second * 1000 * MS;
            script.engine.advance(now);
            script.can(now + MS, CanFrame::new(1, false, &[7]));
            if second % 50 == 0 {
                script.can(now + 9 * MS, CanFrame::new(9, false, &[7]));
            }
            if second == 200 {
                script.can(now + 500 * MS, CanFrame::new(1, false, &[7]));
            }
        }
        let findings = script.engine.snapshot().findings;
        findings.iter().find(|finding| finding.id == Some(1)).unwrap().provisional
    };
    assert!(is_provisional_after(300));
    assert!(!is_provisional_after(450));
}
