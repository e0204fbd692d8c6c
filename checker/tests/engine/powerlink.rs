//! POWERLINK, rule by rule.

use buslint_checker::{Bus, Feasibility, LaneState, Outcome, Setup, Verdict};
use buslint_decoder::carrier::ethernet_frame;
use buslint_decoder::powerlink::{Body, ETHERTYPE, MN, MULTIPLEXED, Message, State, V1_ETHERTYPE};
use buslint_decoder::{Event, LinkType};

use crate::script::{MS, Script, US, brief};

const BUS: &str = "protocol = 'powerlink'\n[powerlink]\ncycle = '1ms'\ncycle_jitter = '20us'\npoll = [1, 2]\nresponse = '25us'";
const BARE: &str = "protocol = 'powerlink'";
/// Six frames.
const CYCLE: &str = "C q1 r1 q2 r2 A ";
const NONE: [&str; 0] = [];

/// Plays words, 10 µs apart: `C` is an SoC on the next millisecond, `q1` a poll, `r1` an answer (`m1` multiplexed,
/// `b1` booting, `d1` from a second station), `A` an SoA (`A1` inviting, `B` booting), `I1` an AInv, `s1` an ASnd,
/// `R1` a reset command, `c1` a CN's SoC, `u1` node 2's poll, `v1` its
/// invitation, `X` a foreign frame, `!` a malformed one, and `+30` a wait in µs.
fn play(script: &mut Script, words: &str) {
    let (mut body, mut bytes) = (Vec::new(), Vec::new());
    for word in words.split_whitespace() {
        let (letter, number) = (&word[..1], word[1..].parse::<i64>().unwrap_or(0));
        let node = number as u8;
        let answer = |state, flags| (node, 255, Body::PRes { state, flags, size: 4 });
        let invite =
            |state| (MN, 255, Body::SoA { state, service: if node == 0 { 0 } else { 255 }, target: node });
        script.now =
            if letter == "C" { (script.now / MS + 1) * MS + number * US } else { script.now + 10 * US };
        let (source, dest, fields) = match letter {
            "C" => (MN, 255, Body::SoC { relative_time: (script.now / MS * 1000) as u64 }),
            "c" => (node, 255, Body::SoC { relative_time: 0 }),
            "q" => (MN, node, Body::PReq { flags: 0, size: 4 }),
            "u" => (2, node, Body::PReq { flags: 0, size: 4 }),
            "v" => (2, 255, Body::AInv { state: State::OPERATIONAL, service: 255, target: node }),
            "r" | "d" => answer(State::OPERATIONAL, 0),
            "m" => answer(State::OPERATIONAL, MULTIPLEXED),
            "b" => answer(State::PRE_OPERATIONAL_2, 0),
            "A" => invite(State::OPERATIONAL),
            "B" => invite(State::PRE_OPERATIONAL_1),
            "I" => (MN, 255, Body::AInv { state: State::OPERATIONAL, service: 255, target: node }),
            "s" => (node, MN, Body::ASnd { service: 5, detail: 0 }),
            "R" => (MN, node, Body::ASnd { service: 4, detail: 0x28 }),
            "!" => (1, 255, Body::PRes { state: State::OPERATIONAL, flags: 0, size: 100 }),
            "X" => {
                script.foreign();
                continue;
            }
            _ => {
                script.wait(number * US - 10 * US);
                continue;
            }
        };
        Message::new(source, dest, fields).encode(&mut body);
        body.truncate(46);
        ethernet_frame(u32::from(source) + 1000 * u32::from(letter == "d"), ETHERTYPE, &[&body], &mut bytes);
        script.record(LinkType::ETHERNET, &bytes);
    }
}

#[test]
fn a_tap_with_an_interface_for_each_direction_is_one_bus() {
    let mut script = Script::on(BUS);
    for word in format!("{0}C q1 q2 r2 A {0}", CYCLE.repeat(30)).split_whitespace() {
        script.interface = word.starts_with('r').into();
        play(&mut script, word);
    }
    let outcome = script.finish();
    assert_eq!((outcome.buses.len(), brief(&outcome)), (1, vec!["powerlink.timeout node 1 @183".into()]));
}

#[test]
fn a_listed_node_that_is_no_longer_polled_is_an_error() {
    let outcome = run(BUS, &(CYCLE.repeat(10) + &"C q1 r1 A ".repeat(40)));
    assert_eq!(outcome.findings.len(), 1);
    assert_eq!((outcome.findings[0].rule.name, outcome.findings[0].node), ("powerlink.absent", Some(2)));
    assert_eq!((outcome.verdict, outcome.buses[0].lanes[2].state), (Verdict::Fail, LaneState::Dead));
}

fn run(bus: &str, words: &str) -> Outcome {
    let mut script = Script::on(bus);
    play(&mut script, words);
    script.finish()
}

/// The findings in `words`, which come after 12 healthy frames and before 12 more.
fn amid(words: &str) -> Vec<String> {
    brief(&run(BUS, &format!("{0}{0}{words} {0}{0}", CYCLE)))
}

fn unchecked(outcome: &Outcome) -> Vec<&str> {
    outcome.unchecked.iter().map(|entry| entry.rule.name).collect()
}

#[test]
fn each_fault_is_one_finding() {
    for (words, finding) in [
        ("C q1 ! q2 r2 A", "malformed @15"),
        ("C q1 r1 d1 q2 r2 A C q1 r1 d1 q2 r2 A", "duplicate node 1 @16"),
        ("C q1 q2 r2 A", "timeout node 1 @15"),
        ("C q1 r1 q2 A C q1 r1 q2 A", "timeout node 2 @17 x2"),
        ("C q1 q2 r1 r2 A", "timeout node 1 @15"),
        ("C q1 r1 q2 A C r2 q1 r1 q2 r2 A", "timeout node 2 @17"),
        ("C q1 r1 r2 q2 r2 A", "order node 2 @16"),
        ("C q1 r1 q2 r2 A1 s2", "order node 2 @19"),
        ("C q1 r1 q2 r2 A1 s1 s1", "order node 1 @20"),
        ("C q1 r1 q2 r2 A1 X s1", "order node 1 @20"),
        ("C q1 r1 c2 q2 r2 A", "order node 2 @16"),
        ("C q1 r1 u1 r1 q2 r2 A", "order node 2 @16"),
        ("C q1 r1 q2 r2 A v1 s1", "order node 2 @19"),
        ("C q1 r1 q255 q2 r2 A", "order node 240 @16"),
        ("C q1 r1 q2 r2", "order node 240 @18"),
        ("+900 q1 r1 q2 r2 A +100", "order node 240 @13"),
        ("C q1 r1 s240 q2 r2 A", "order node 240 @16"),
        ("C q2 r2 q1 r1 A", "poll node 1 @16"),
        ("C q1 r1 q9 r9 q2 r2 A", "poll node 9 @16"),
        ("C q1 +40 r1 q2 r2 A", "late node 1 @15"),
        ("C q1 r1 q2 r2 A1 C s1 q1 r1 q2 r2 A", "late node 1 @20"),
        ("C50 q1 r1 q2 r2 A", "cycle node 240 @13 x2"),
        ("+1000", "cycle node 240 @13"),
        ("C q1 r1 X q2 r2 A", "foreign @16"),
        ("C q1 b1 q2 r2 A", "state node 1 @15"),
    ] {
        assert_eq!(amid(words), [format!("powerlink.{finding}")], "{words}");
    }
    assert_eq!(amid("+11000"), ["bus.silent @13"]);
}

#[test]
fn a_missed_poll_excuses_one_late_answer_only() {
    assert_eq!(amid("C q1 q2 r2 A r1 r1"), ["powerlink.timeout node 1 @15", "powerlink.order node 1 @19"]);
    let outcome = run(BUS, &format!("{CYCLE} C q1 q2 r2 r1 A"));
    assert_eq!(outcome.findings[0].message, "node 1 did not answer its poll in time: it took 24.24 µs");
}

#[test]
fn a_lost_node_is_dead_until_it_rejoins_and_its_reboot_is_no_further_fault() {
    let lost = format!("{CYCLE}{}{}", "C q1 r1 q2 A ".repeat(4), "C q1 r1 A ".repeat(20));
    assert_eq!(run(BUS, &lost).buses[0].lanes[2].state, LaneState::Dead);
    let outcome = run(BUS, &format!("{lost} C q1 r1 q2 b2 A {CYCLE}"));
    assert_eq!(brief(&outcome), ["powerlink.timeout node 2 @11 x4", "powerlink.join node 2 @111"]);
    assert_eq!(outcome.buses[0].lanes[2].state, LaneState::Alive);
}

#[test]
fn a_commanded_fall_says_so_and_the_managers_fall_explains_the_others() {
    let outcome = run(BUS, &format!("{CYCLE} R1 C q1 b1 q2 r2 A"));
    assert!(outcome.findings[0].message.ends_with("to pre-operational 2, on the MN's command"));
    assert_eq!(amid("B +50000 B C q1 b1 q2 b2 A"), ["powerlink.state node 240 @13"]);
}

#[test]
fn what_is_legal_is_no_finding() {
    for words in [
        "C q1 r1 q2 r2 A7",
        "C q1 r1 q2 r2 A1 s1 s240 I2 s2 I1 X",
        "C q1 r1 A C A",
        &"C q1 r1 q2 r2 r240 A ".repeat(3),
        &"C r240 r1 r2 A ".repeat(3),
        &format!("{}C q1 r1 q2 m2 A ", "C q1 r1 A ".repeat(20)).repeat(3),
    ] {
        assert_eq!(amid(words), NONE, "{words}");
    }
    for start in 0..6 {
        let words: Vec<_> = CYCLE.split_whitespace().cycle().skip(start).take(20).collect();
        let outcome = run(BUS, &words.join(" "));
        assert_eq!((outcome.verdict, outcome.findings.len(), outcome.unchecked.len()), (Verdict::Pass, 0, 0));
    }
}

#[test]
fn a_few_cycles_show_that_a_node_is_left_out() {
    let without = "C q1 r1 A ".repeat(6);
    assert_eq!(brief(&run(BUS, &without)), ["powerlink.absent node 2 @24"]);
    assert_eq!(brief(&run(BUS, &format!("{}{without}", CYCLE.repeat(5)))), ["powerlink.absent node 2 @43"]);
}

#[test]
fn an_intruder_in_the_first_cycle_is_no_chained_node() {
    let outcome = run(BUS, &format!("C r240 r7 q1 r1 q2 r2 A {}", CYCLE.repeat(30)));
    assert_eq!(outcome.verdict, Verdict::Fail);
    assert!(outcome.findings.iter().all(|finding| finding.node == Some(7)), "{:?}", brief(&outcome));
}

#[test]
fn a_boot_has_no_period_and_its_nodes_join() {
    let outcome = run(BUS, "B +900000 B1 s1 +900000 B2 B C A C q1 b1 A C q1 r1 A");
    assert_eq!(brief(&outcome), ["powerlink.join node 1 @10"]);
}

#[test]
fn what_cannot_be_judged_is_listed() {
    assert_eq!(
        unchecked(&run(BARE, &CYCLE.repeat(3))),
        ["powerlink.poll", "powerlink.late", "powerlink.cycle"]
    );
    let behind_switch = run(BUS, &"C r1 r2 A ".repeat(3));
    assert_eq!(brief(&behind_switch), NONE);
    assert!(unchecked(&behind_switch).starts_with(&["powerlink.timeout", "powerlink.order"]));
    let coarse = run(&format!("tolerance = '100us'\n{BUS}"), &"C q1 +200 r1 A ".repeat(3));
    assert_eq!((coarse.findings.len(), unchecked(&coarse)), (0, vec!["powerlink.late"]));
}

#[test]
fn silence_is_judged_by_the_measured_cycle_if_none_is_given() {
    assert_eq!(brief(&run(BARE, &format!("{CYCLE}{CYCLE} +11000 {CYCLE}"))), ["bus.silent @13"]);
    assert_eq!(brief(&run(BARE, &format!("{CYCLE} +11000 {CYCLE}"))), NONE);
}

#[test]
fn with_batched_stamps_a_late_stamp_is_told_from_a_late_cycle() {
    let batched = |late_by: &dyn Fn(i64) -> i64| {
        let (mut script, mut body, mut bytes) =
            (Script::on(&BUS.replace("poll = [1, 2]", "")), Vec::new(), Vec::new());
        for cycle in 0..60 {
            let soa = Body::SoA { state: State::OPERATIONAL, service: 0, target: 0 };
            let asnd = Body::ASnd { service: 5, detail: 0 };
            for (offset, fields) in
                [(0, Body::SoC { relative_time: cycle as u64 * 1000 }), (50, soa), (51, asnd)]
            {
                Message::new(MN, 255, fields).encode(&mut body);
                ethernet_frame(1, ETHERTYPE, &[&body], &mut bytes);
                script.now = cycle * MS + (offset + late_by(cycle)) * US;
                script.record(LinkType::ETHERNET, &bytes);
            }
        }
        brief(&script.finish())
    };
    assert_eq!(batched(&|cycle| if cycle == 30 { 600 } else { 0 }), NONE);
    assert_eq!(batched(&|cycle| if cycle >= 30 { 600 } else { 0 }), ["powerlink.cycle node 240 @91"]);
}

#[test]
fn the_clock_raises_what_is_overdue() {
    for (words, wait, finding) in
        [("C q1", 200, "powerlink.late node 1 @1262"), ("", 1200, "powerlink.cycle node 240 @1260")]
    {
        let mut script = Script::on(BUS);
        play(&mut script, &CYCLE.repeat(210));
        script.engine.advance(script.now);
        play(&mut script, words);
        script.engine.advance(script.now);
        assert_eq!(brief(&script.engine.snapshot()), NONE);
        script.engine.advance(script.now + wait * US);
        assert_eq!(brief(&script.engine.snapshot()), [finding]);
    }
}

#[test]
fn a_few_faults_are_not_learnt_as_normal() {
    let healthy = CYCLE.repeat(40);
    let mut script = Script::new(Setup::default());
    play(
        &mut script,
        &format!("C q2 r2 q1 r1 A {healthy} C q1 +90 r1 q2 r2 A {healthy} C200 q1 r1 q2 r2 A {healthy}"),
    );
    let rules: Vec<_> = script.finish().findings.iter().map(|finding| finding.rule.name).collect();
    assert_eq!(rules, ["powerlink.poll", "powerlink.late", "powerlink.cycle"]);
}

#[test]
fn v1_is_named_and_inconclusive() {
    for setup in [Setup::default(), Script::setup(BUS)] {
        let (mut script, mut bytes) = (Script::new(setup), Vec::new());
        ethernet_frame(1, V1_ETHERTYPE, &[&[1, 255, 0]], &mut bytes);
        script.record(LinkType::ETHERNET, &bytes);
        let outcome = script.finish();
        assert_eq!(outcome.verdict, Verdict::Inconclusive);
        assert!(outcome.reason.unwrap().contains("POWERLINK V1"));
    }
}

#[test]
fn a_cycle_that_is_too_short_fails_its_design() {
    let result = |cycle| Bus::parse("", &BUS.replace("1ms", cycle)).unwrap().design().tests[0].result;
    assert_eq!(
        ["47us", "48us", "96us"].map(result),
        [Feasibility::Fails, Feasibility::Doubtful, Feasibility::Holds]
    );
    assert!(Bus::parse("", &BUS.replace("[1, 2]", "[1, 240]")).is_err());
}

#[test]
fn an_mn_that_stops_its_cycles_fails_though_its_other_frames_go_on() {
    let mut script = Script::on(BUS);
    play(&mut script, &format!("{}{}", CYCLE.repeat(5), "+900 R9 ".repeat(15)));
    assert_eq!(brief(&script.finish()), ["powerlink.order node 240 @41"]);
}

#[test]
fn three_cycles_without_a_listed_node_are_an_error_wherever_they_fall() {
    for before in [0, 10, 11, 12] {
        for (missed, expected) in [(2, vec![]), (3, vec![("powerlink.absent", Some(2))])] {
            let words = CYCLE.repeat(before) + &"C q1 r1 A ".repeat(missed) + &CYCLE.repeat(10);
            let outcome = run(BUS, &words);
            let found: Vec<_> = outcome.findings.iter().map(|it| (it.rule.name, it.node)).collect();
            assert_eq!(found, expected, "{missed} cycles after {before}");
        }
    }
}

#[test]
fn a_counted_drop_does_not_hide_a_bus_that_is_silent_until_the_end() {
    let mut setup = Script::setup(BUS);
    setup.length_ns = Some(1000 * MS);
    let mut script = Script::new(setup);
    play(&mut script, &CYCLE.repeat(30));
    script.engine.feed(&Event::Dropped { interface: 0, count: 1 });
    assert_eq!(script.finish().verdict, Verdict::Fail);
}

#[test]
fn a_damaged_frame_uses_up_the_invitation_before_it() {
    let found = amid(&format!("C q1 r1 q2 r2 A1 ! {CYCLE} s1"));
    assert_eq!(found, ["powerlink.malformed @19", "powerlink.order node 1 @26"]);
}

#[test]
fn a_drop_excuses_a_turn_only_if_that_fits_in_it() {
    for (count, is_absent) in [(1, true), (2, false)] {
        let mut script = Script::on(BUS);
        play(&mut script, &CYCLE.repeat(20));
        for _ in 0..3 {
            play(&mut script, "C q1 r1");
            script.engine.feed(&Event::Dropped { interface: 0, count });
            play(&mut script, "A");
        }
        play(&mut script, &CYCLE.repeat(20));
        let outcome = script.finish();
        assert_eq!(outcome.findings.iter().any(|it| it.rule.name == "powerlink.absent"), is_absent);
    }
}

#[test]
fn no_other_frame_of_the_mn_keeps_a_stopped_cycle_alive() {
    for words in ["+900 I1 ".repeat(15), format!("C {}", "+900 q1 r1 q2 r2 ".repeat(15))] {
        let outcome = run(BUS, &format!("{}{words}", CYCLE.repeat(5)));
        assert!(brief(&outcome).iter().any(|it| it.starts_with("powerlink.order node 240")), "{words}");
    }
}

#[test]
fn a_node_that_does_not_become_operational_is_named_and_in_the_end_fails() {
    let found = |bus: &str, words: String| {
        let outcome = run(bus, &words);
        (outcome.verdict, outcome.findings.iter().map(|it| (it.rule.name, it.node)).collect::<Vec<_>>())
    };
    let boot = |node| vec![("powerlink.boot", Some(node))];
    let slow = "protocol = 'powerlink'\n[powerlink]\npoll = [1, 2]";
    let stuck = "+99000 C q1 r1 q2 b2 A ";
    assert_eq!(found(slow, stuck.repeat(10)), (Verdict::Pass, vec![]));
    assert_eq!(found(slow, stuck.repeat(50)), (Verdict::Pass, boot(2)));
    assert_eq!(found(slow, stuck.repeat(150)), (Verdict::Fail, boot(2)));
    assert_eq!(found(slow, stuck.repeat(150) + CYCLE), (Verdict::Pass, vec![]));
    assert_eq!(found(BARE, stuck.repeat(150)), (Verdict::Pass, boot(2)));
    assert_eq!(found(slow, "+99000 C q1 b1 q2 b2 B ".repeat(150)), (Verdict::Fail, boot(240)));
    assert_eq!(found(slow, CYCLE.to_owned() + &stuck.repeat(150)).0, Verdict::Fail);
    assert_eq!(found(slow, CYCLE.repeat(5) + &"+99000 B ".repeat(150)).0, Verdict::Fail);
}
