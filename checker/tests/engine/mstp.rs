//! MS/TP, rule by rule.

use buslint_checker::{Bus, LaneState, Outcome, Quantity, Setup, Verdict};
use buslint_decoder::mstp::{Kind, Message};
use buslint_decoder::{Event, Frame, LinkType};

use crate::script::{MS, Script, brief};

const BUS: &str = "protocol = 'mstp'\nbitrate = 38400\n[mstp]\nmasters = [1, 4, 7]\nmax_info_frames = 2\nusage_delay = '15ms'";
const ROUND: &str = "1T4 4T7 7T1 ";
const NONE: [&str; 0] = [];

/// Plays words such as `1T4`, at 38,400 bit/s with gaps of 3 ms: `T` is a token, `P` a poll and `p` its answer, `Q` a
/// request, `D` data, `L` long data, `W` a postponement, `C` data with a bad checksum, `H` a bad header, `F` a
/// fragment, `E` a token with its pad byte, `B` one behind another's, `X` one with other bytes after it, `~` a pad
/// byte alone, and `+30` a wait in ms.
fn play(script: &mut Script, words: &str) {
    let mut bytes = Vec::new();
    for word in words.split_whitespace() {
        if word == "~" {
            script.wait(MS / 4).record(LinkType::BACNET_MSTP, &[0xFF]);
            continue;
        }
        let Some((source, dest)) = word.split_once(char::is_alphabetic) else {
            script.wait(word.parse::<i64>().unwrap() * MS);
            continue;
        };
        let letter = &word[source.len()..=source.len()];
        let (kind, data): (_, &[u8]) = match letter {
            "T" | "H" | "E" | "B" | "X" => (Kind::TOKEN, &[]),
            "P" => (Kind::POLL, &[]),
            "p" => (Kind::POLL_REPLY, &[]),
            "W" => (Kind::POSTPONED, &[]),
            "Q" => (Kind::REQUEST, &[1; 20]),
            "L" => (Kind::LONG_DATA, &[1; 1200]),
            _ => (Kind::DATA, &[2; 20]),
        };
        Message::new(kind, source.parse().unwrap(), dest.parse().unwrap(), data).encode(&mut bytes);
        match letter {
            "H" => bytes[3] ^= 1,
            "C" => bytes[9] ^= 1,
            "F" => bytes.truncate(12),
            "E" => bytes.push(0xFF),
            "B" => bytes.insert(0, 0xFF),
            "X" => bytes.extend([1, 2, 3]),
            _ => {}
        }
        script
            .wait(3 * MS + bytes.len() as i64 * 10_000_000_000 / 38_400)
            .record(LinkType::BACNET_MSTP, &bytes);
    }
}

fn run(bus: &str, words: &str) -> Outcome {
    let mut script = Script::on(bus);
    play(&mut script, words);
    script.finish()
}

/// The findings in `words`, which come after 6 healthy frames and before 6 more.
fn amid(words: &str) -> Vec<String> {
    let findings = brief(&run(BUS, &format!("{0}{0}{words} {0}{0}", ROUND)));
    findings.iter().map(|finding| finding.replace("mstp.", "")).collect()
}

#[test]
fn each_fault_is_one_finding() {
    for (words, finding) in [
        ("1F4", "malformed @7"),
        ("1H4 4T7 7T1", "crc @7"),
        ("1Q4 4C1", "crc @8"),
        ("1T4 +510 1P2 1P3 1P4 4p1", "lost-token node 4 @8"),
        ("+540 4P5 4P6 4P7 7p4 4T7 7T1", "lost-token node 1 @7"),
        ("1T1", "pass node 1 @7"),
        ("1T255", "pass node 1 @7"),
        ("1T200 +20 1T200 +20 1P2 1P3 1P4 4p1", "pass node 1 @7 x2"),
        ("1T200 200T4 4T7 7T1", "pass node 1 @7"),
        ("1X4 4T7 7T1", "malformed @7"),
        ("255T4", "malformed @7"),
        ("1T4 ~ ~ 4T7 7T1", "malformed @9"),
        ("1D4 1D4 1P2 1D4", "hold node 1 @10"),
        ("7D4", "order node 7 @7"),
        ("7Q4 4D7", "order node 7 @7"),
        ("7D4 1T4 4T7 7T1 4D7", "order node 7 @7 x2"),
        ("4T7", "order node 4 @7"),
        ("1T4 7T1", "order node 4 @8"),
        ("1T4 7Q4 4D7 7T1", "order node 4 @8"),
        ("1D4 4D1", "order node 4 @8"),
        ("1T4 +400 7P8 4T7 7T1", "order node 7 @8"),
        ("1T4 +20 1T4 +10 4T7 7T1", "retry node 4 @8"),
        ("1Q9 +260 1T4 4T7 7T1 1T4 4T7 7T1 1T4 4T7 7T1 1Q9 +260", "no-reply node 9 @8 x2"),
        ("+13", "late node 1 @7"),
        ("1P2 +13 2p1", "late node 2 @8"),
        ("1Q4 +250 4D1", "late node 4 @8"),
        ("1P2 +20 1T4 2p1 4T7 7T1", "late node 2 @9"),
        ("1D4 1Q4 4D1 1D255 1D4", "hold node 1 @10"),
        ("1P2 2p1 1T2 2T4 4T7 7T1 1T2 2T4 4T7 7T1", "join node 2 @10"),
    ] {
        assert_eq!(amid(words), [finding], "{words}");
    }
}

#[test]
fn a_node_drops_out_and_returns() {
    let out = "1T4 +20 1T4 +20 1P5 1P6 1P7 7p1 1T7 7T1 ";
    let back = "1T7 7T1 1P4 4p1 1T4 4T7 7T1";
    assert_eq!(amid(&format!("{out}{back}")), ["retry node 4 @8", "timeout node 4 @9", "join node 4 @20"]);
    assert_eq!(amid("1T4 +20 1P5 1P6 1P7 7p1 1T7 7T1"), ["timeout node 4 @8", "join node 4 @15"]);
    let outcome = run(BUS, &format!("{ROUND}{out} 1Q4 +260 1T7"));
    assert_eq!(outcome.findings.len(), 2, "a request to a dead node is no further fault");
    assert_eq!(outcome.buses[0].lanes[1].state, LaneState::Dead);
    assert_eq!(outcome.buses[0].figures.value("live_list"), Some(&Quantity::Text("1, 7".into())));
}

#[test]
fn the_frames_of_a_node_that_woke_too_late_belong_to_its_timeout() {
    let outcome = run(BUS, &format!("{ROUND} 1T4 +20 1P5 +20 4D1 4T7 1P6 1P7 7p1 1T7 7T1 1T7"));
    assert_eq!(brief(&outcome), ["mstp.timeout node 4 @5"]);
    assert!(outcome.findings[0].message.ends_with("it acted as the holder 48.1 ms later"));
}

#[test]
fn a_retry_tells_how_long_the_node_needed() {
    let outcome = run(BUS, "1T4 +18 1T4 +9 4T7");
    assert_eq!(
        outcome.findings[0].message,
        "node 1 had to repeat the token for node 4, which needed 35.1 ms to use it"
    );
}

#[test]
fn an_answer_ends_a_run_of_unanswered_requests() {
    let findings = amid("1Q9 +260 1T4 4Q9 9D4 4T7 7Q9 +260 7T1");
    assert_eq!(findings, ["no-reply node 9 @8", "no-reply node 9 @13"]);
}

#[test]
fn what_is_legal_is_no_finding() {
    for words in
        ["1P2 +70", "1Q4 +240 4D1", "1Q200 200D1", "1Q4 4W1 1T4 4D1 4T7 7T1", "1Q255 1D255", "1Q4 4L1"]
    {
        assert_eq!(amid(words), NONE, "{words}");
    }
    for words in ["4F1 4D1 7p1 4T7 7T1 1T4 4T7", "1P2 +50 1P3 +50 1P4 +50 1P5 1D9 1D9 1D9 1Q9 9D1"] {
        let outcome = run(BUS, words);
        assert_eq!((outcome.verdict, outcome.findings.len()), (Verdict::Pass, 0), "{words}");
    }
    assert_eq!(run(BUS, "1D4 1D4").verdict, Verdict::Inconclusive);
}

#[test]
fn without_a_bit_rate_a_long_reply_is_not_taken_for_a_late_one() {
    let bare = "protocol = 'mstp'";
    assert_eq!(brief(&run(bare, &format!("{ROUND} 1Q4 +200 4L1 {ROUND}"))), NONE);
    assert_eq!(brief(&run(bare, &format!("{ROUND} 1Q4 +300 4D1 {ROUND}"))), ["mstp.late node 4 @5"]);
}

#[test]
fn what_cannot_be_judged_is_listed() {
    let unchecked = |bus: &str| {
        let outcome = run(bus, &format!("{ROUND} +40 {ROUND}"));
        assert_eq!(brief(&outcome), NONE);
        outcome.unchecked.iter().map(|entry| entry.rule.name).collect::<Vec<_>>()
    };
    assert_eq!(unchecked("protocol = 'mstp'"), ["mstp.hold", "mstp.late"]);
    assert_eq!(unchecked(&format!("tolerance = '16ms'\n{BUS}")), ["mstp.late"]);
    assert_eq!(unchecked(&format!("tolerance = '1s'\n{BUS}")), ["mstp.lost-token", "mstp.late"]);
}

#[test]
fn the_clock_finds_a_token_that_nobody_makes_anew() {
    let mut script = Script::on(BUS);
    play(&mut script, &ROUND.repeat(20));
    script.engine.advance(script.now + 570 * MS);
    assert_eq!(brief(&script.engine.snapshot()), NONE);
    script.engine.advance(script.now + 1200 * MS);
    assert_eq!(brief(&script.engine.snapshot()), ["mstp.lost-token node 1 @60"]);
}

#[test]
fn the_rate_is_learnt_and_one_slow_turn_is_not() {
    let (mut script, healthy) = (Script::new(Setup::default()), format!("1Q4 4D1 {ROUND}").repeat(30));
    play(&mut script, &format!("{healthy} +60 {healthy}"));
    let outcome = script.finish();
    assert_eq!(brief(&outcome), ["mstp.late node 1 @151"]);
    assert!(outcome.assumptions[1].starts_with("38.4 kbit/s"), "{:?}", outcome.assumptions);
}

#[test]
fn delays_that_look_like_a_lost_token_fail_the_design() {
    let design = |more: &str| Bus::parse("", &format!("{BUS}\n{more}")).unwrap().design();
    assert!(design("").is_feasible() && !design("reply_delay = '500ms'").is_feasible());
    assert_eq!(design("").bounds[1].value, Quantity::Time(3 * (15 * MS + 2_083_333)));
}

#[test]
fn a_silence_that_no_master_ends_with_a_new_token_is_a_lost_token() {
    assert_eq!(amid("1T4 4D255 +2000 4T7 7T1"), ["lost-token node 4 @9"]);
    assert_eq!(amid("1T4 4D255 +300 4T7 7T1"), NONE);
}

#[test]
fn a_listed_master_that_is_passed_over_is_absent() {
    let without = "1T7 7T1 ".repeat(6);
    let late = run(BUS, &format!("{without} 1P4 4p1 {}", ROUND.repeat(5)));
    assert_eq!(brief(&late), ["mstp.absent node 4 @8", "mstp.join node 4 @16"]);
    assert_eq!(brief(&run(BUS, &format!("{ROUND} {without}"))), ["mstp.absent node 4 @9"]);
}

#[test]
fn a_token_that_was_seen_is_not_reported_as_missing() {
    assert_eq!(amid("1T4 1P2 +20 4T7 7T1"), ["timeout node 4 @8"]);
}

#[test]
fn a_counted_drop_explains_only_so_much_silence() {
    for (pause, verdict) in [(100, Verdict::Pass), (5000, Verdict::Inconclusive)] {
        let mut script = Script::on(BUS);
        play(&mut script, &ROUND.repeat(10));
        script.engine.feed(&Event::Dropped { interface: 0, count: 1 });
        play(&mut script, &format!("+{pause} {}", ROUND.repeat(10)));
        assert_eq!(script.finish().verdict, verdict);
    }
}

#[test]
fn a_declared_delay_is_no_pass_without_time_stamps() {
    let mut script = Script::on(BUS);
    let mut bytes = Vec::new();
    for (number, (source, dest)) in (1..).zip([(1, 4), (4, 7), (7, 1)].repeat(20)) {
        Message::new(Kind::TOKEN, source, dest, &[]).encode(&mut bytes);
        let mut frame = Frame::new(number, 0, LinkType::BACNET_MSTP, &bytes);
        frame.timed = false;
        script.engine.feed(&Event::Frame(frame));
    }
    let outcome = script.finish();
    assert_eq!(outcome.verdict, Verdict::Inconclusive);
    assert!(outcome.reason.unwrap().starts_with("the declared delays could not be judged"));
}

#[test]
fn a_token_that_is_repeated_without_end_is_a_timeout() {
    let outcome = run(BUS, &format!("{ROUND} {}", "1T4 +20 ".repeat(10)));
    assert_eq!(brief(&outcome), ["mstp.retry node 4 @5 x9", "mstp.timeout node 4 @8"]);
}

#[test]
fn a_counted_drop_does_not_hide_a_bus_that_is_silent_until_the_end() {
    let mut setup = Script::setup(BUS);
    setup.length_ns = Some(10_000 * MS);
    let mut script = Script::new(setup);
    play(&mut script, &ROUND.repeat(10));
    script.engine.feed(&Event::Dropped { interface: 0, count: 1 });
    assert_eq!(script.finish().verdict, Verdict::Inconclusive);
}

#[test]
fn a_pad_byte_is_no_damage_wherever_it_is_recorded() {
    for words in ["1T4 ~ 4T7 ~ 7T1 ~ ", "1E4 4E7 7E1 ", "1B4 4B7 7B1 ", "~ 1Q4 ~ 4D1 ~ 1T4 4T7 7T1 "] {
        for setup in [Script::setup(BUS), Setup::default()] {
            let mut script = Script::new(setup);
            play(&mut script, &words.repeat(30));
            let outcome = script.finish();
            assert_eq!((outcome.verdict, brief(&outcome)), (Verdict::Pass, vec![]), "{words}");
        }
    }
    assert_eq!(amid("1T4 +500 ~ 1P2 1P3 1P4 4p1"), ["lost-token node 4 @9"]);
}

#[test]
fn a_holder_whose_frames_go_on_for_ever_leaves_the_others_absent() {
    for (words, absent) in [("1P2 ".repeat(400), 2), ("1Q9 9D1 1P2 ".repeat(200), 2), ("1P2 ".repeat(127), 0)]
    {
        let outcome = run(BUS, &format!("{ROUND}{ROUND}{words}"));
        assert_eq!(outcome.findings.iter().filter(|it| it.rule.name == "mstp.absent").count(), absent);
    }
}
