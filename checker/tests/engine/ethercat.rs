//! EtherCAT: start-ups, changes of state and recorders that the simulator does not have.

use buslint_checker::{Outcome, Verdict};
use buslint_decoder::carrier::ethernet_frame;
use buslint_decoder::ethercat::{Command, Datagram, ETHERTYPE, RETURN_BIT, encode, register};
use buslint_decoder::{Event, LinkType};

use crate::script::{MS, Script, US, blamed, brief};

const BARE: &str = "protocol = 'ethercat'";
const DECLARED: &str = "protocol = 'ethercat'\n[ethercat]\nslaves = 2\n\
    [[ethercat.stream]]\ncommand = 'LRW'\naddress = 0\nlength = 2\nwkc = 4";
/// Two slaves get their addresses, and go to PRE-OP.
const SET_UP: &str = "B11 a1 a2 B2 b2";
/// Where the first datagram's length is, after the EtherType.
const LENGTH_OFFSET: usize = 8;

#[derive(Clone, Copy, PartialEq)]
enum Recorder {
    Both,
    ReturnsOnly,
    /// The master's own address has the bit that marks a return.
    LocalAddress,
}

/// What becomes of a frame. A word's last sign says so.
#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Returns,
    /// `!`
    IsLost,
    /// `?`: the recorder misses its outgoing copy.
    OnlyReturns,
    /// `~`: the master sends it again, and both return.
    IsSentTwice,
    /// `^`: the master sends it again, and one returns.
    IsLostOnce,
    /// `%`: it returns with too short a length.
    IsShortened,
}

impl Fate {
    fn of(word: &str) -> (&str, Self) {
        let fate = match word.chars().last() {
            Some('!') => Self::IsLost,
            Some('?') => Self::OnlyReturns,
            Some('~') => Self::IsSentTwice,
            Some('^') => Self::IsLostOnce,
            Some('%') => Self::IsShortened,
            _ if word == "x" => return (word, Self::IsLost),
            _ => return (word, Self::Returns),
        };
        (&word[..word.len() - 1], fate)
    }

    /// Whether each recorded copy is a returning one.
    fn copies(self) -> &'static [bool] {
        match self {
            Self::Returns | Self::IsShortened => &[false, true],
            Self::IsLost => &[false],
            Self::OnlyReturns => &[true],
            Self::IsSentTwice => &[false, false, true, true],
            Self::IsLostOnce => &[false, false, true],
        }
    }
}

/// Plays words on two slaves, with a cycle of 1 ms; numbers are hexadecimal.
///
/// - `B8` asks all for a state and `b8` reads it. `W1=8` and `P1=8` ask a slave by address and by position.
/// - `r1=14=1B` reads its state and code, `s1=14` only the state, and `c1=1B` only the code.
/// - `a1` gives it its address, `f1` maps outputs to it, and `e1=8=5` reads its error counter 8.
/// - `d4` are process data with that counter, `g4` those of a second stream, and `x` such that are lost.
/// - `n1` is a broadcast that passes so many, and `+9` a pause in milliseconds.
/// - `-9` are frames that the recorder drops, `o` is a frame of another protocol, and `*9` repeats a word.
fn play(bus: &str, recorder: Recorder, words: &str) -> Outcome {
    let (mut script, mut index) = (Script::on(bus), 0_u8);
    let (mut body, mut frame) = (Vec::new(), Vec::new());
    for word in words.split_whitespace() {
        if let Some(pause) = word.strip_prefix('+') {
            script.wait(pause.parse::<i64>().unwrap() * MS);
            continue;
        }
        if let Some(count) = word.strip_prefix('-') {
            script.engine.feed(&Event::Dropped { interface: 0, count: count.parse().unwrap() });
            continue;
        }
        if word == "o" {
            script.foreign();
            continue;
        }
        let (word, times) =
            word.split_once('*').map_or((word, 1), |(word, times)| (word, times.parse().unwrap()));
        let (word, fate) = Fate::of(word);
        let numbers: Vec<_> =
            word[1..].split('=').map(|it| u8::from_str_radix(it, 16).unwrap_or(0)).collect();
        let (first, station) = (u16::from(numbers[0]), 0x1000 + u16::from(numbers[0]));
        let position = 1_u16.wrapping_sub(first);
        let outputs = vec![0, 0, 0, 0, 2, 0, 0, 7, 0, 0x0F, 0, 2, 1, 0, 0, 0];
        let counter = |number: u8| register::DAMAGED_FRAMES + u16::from(number);
        let (command, slave, passed, register, data, wkc) = match &word[..1] {
            "B" => (Command::BWR, 0, 2, register::CONTROL, vec![numbers[0], 0], 2),
            "b" => (Command::BRD, 0, 2, register::STATUS, vec![numbers[0], 0], 2),
            "n" => (Command::BRD, 0, first, 0, vec![0], first),
            "W" => (Command::FPWR, station, 0, register::CONTROL, vec![numbers[1], 0], 1),
            "P" => (Command::APWR, position, 2, register::CONTROL, vec![numbers[1], 0], 1),
            "r" => (Command::FPRD, station, 0, register::STATUS, vec![numbers[1], 0, 0, 0, numbers[2], 0], 1),
            "s" => (Command::FPRD, station, 0, register::STATUS, vec![numbers[1], 0], 1),
            "c" => (Command::FPRD, station, 0, register::STATUS_CODE, vec![numbers[1], 0], 1),
            "e" => (Command::FPRD, station, 0, counter(numbers[1]), vec![numbers[2]], 1),
            "a" => (Command::APWR, position, 2, register::STATION, station.to_le_bytes().into(), 1),
            "f" => (Command::FPWR, station, 0, register::FMMU, outputs, 1),
            "g" => (Command::LRW, 0x100, 0, 0, vec![0, 0], first),
            _ => (Command::LRW, 0, 0, 0, vec![0, 0], first),
        };
        for _ in 0..times {
            index = index.wrapping_add(1);
            let out = Datagram { index, ..Datagram::new(command, slave, register, &data) };
            let back = Datagram {
                index,
                wkc,
                ..Datagram::new(command, slave.wrapping_add(passed), register, &data)
            };
            let pause = if command == Command::LRW { 1000 } else { 100 };
            script.wait((pause - 20 * fate.copies().len() as i64) * US);
            for &is_back in fate.copies() {
                encode(&[if is_back { back } else { out }], &mut body);
                if is_back && fate == Fate::IsShortened {
                    body[LENGTH_OFFSET] -= 1;
                }
                ethernet_frame(1, ETHERTYPE, &[&body], &mut frame);
                frame[6] = if is_back || recorder == Recorder::LocalAddress { RETURN_BIT } else { 0 };
                if is_back || recorder != Recorder::ReturnsOnly {
                    script.record(LinkType::ETHERNET, &frame);
                }
                script.wait(20 * US);
            }
        }
    }
    script.finish()
}

/// Why a run with no error or warning is inconclusive.
fn doubt(bus: &str, words: &str) -> String {
    let outcome = play(bus, Recorder::Both, words);
    assert_eq!((outcome.verdict, &*blamed(&outcome)), (Verdict::Inconclusive, ""), "{words}");
    outcome.reason.unwrap()
}

fn messages(words: &str) -> Vec<String> {
    let outcome = play(BARE, Recorder::Both, &format!("{SET_UP} {words}"));
    outcome.findings.iter().map(|finding| finding.message.clone()).collect()
}

#[test]
fn what_masters_and_slaves_may_do_is_no_fault() {
    for words in [
        // Terminals copy the acknowledge bit.
        "B11 b11 a1 a2 r1=11=0 W1=12 r1=12=0 b13 W2=12 b12 B4 b4 B8 b8 d4*20",
        // An error that an earlier run left behind.
        "r1=14=1B b14 B11 b1 B2 b2 B4 b4 d2*3 B8 d2 b4 b8 d4*20",
        // A shutdown, in which the slaves take a while, and a new start.
        "b8 d4*20 B4 d4 d4 d2 b4 d2 B1 b1 +500 B2 b2 B4 b4 d2 B8 b8 d4*20",
        // A slave that is asked by position, and read by its address.
        "b8 r1=8=0 d4*20 P1=4 r1=8=0 r1=4=0 bC d2*5",
    ] {
        for bus in [BARE, DECLARED] {
            for recorder in [Recorder::Both, Recorder::LocalAddress] {
                let outcome = play(bus, recorder, words);
                assert_eq!((outcome.verdict, &*blamed(&outcome)), (Verdict::Pass, ""), "{words}");
            }
        }
    }
}

#[test]
fn a_problem_of_state_is_one_finding_that_names_the_slave_and_its_code() {
    for (words, message) in [
        ("B4 b16*50 r1=4=0 r2=12=1D b16", "slave 0x1002 refused SAFE-OP: wrong output set-up (0x001D)"),
        ("B4 b16*50", "a slave refused SAFE-OP; the master did not read which"),
        ("B8 b8 d4*9 d2*3 b1C r1=14=1B d2*9", "slave 0x1001 left OP: the output watchdog ran out (0x001B)"),
        ("B8 b8 r2=1=0 r2=1=0 b9", "slave 0x1002 left OP"),
        ("W1=4 r1=2=0 +11000 r1=2=0", "slave 0x1001 did not reach SAFE-OP in 11 s"),
        ("W1=4 +2000 r1=2=0 W1=1 r1=1=0", "slave 0x1001 did not reach SAFE-OP in 2 s"),
        ("B4 +2000 b6 W1=1 W2=1 b1", "a slave did not reach SAFE-OP in 2 s; the master did not read which"),
    ] {
        assert_eq!(messages(words), [message]);
    }
    assert!(messages("W1=4 r1=2=0 +2000 W1=1 r1=1=0").is_empty());
}

#[test]
fn a_counter_that_was_wrong_all_along_is_found_by_the_fmmus_or_the_bus_file() {
    assert!(messages("f1 f2 B8 b8 d4*9").is_empty());
    assert_eq!(messages("f1 f2 B8 b8 d2*9"), ["not all slaves took part in LRW 0x00000000+2"]);
    assert_eq!(blamed(&play(DECLARED, Recorder::Both, "d2*9")), "ethercat.wkc");
}

#[test]
fn a_broken_line_is_one_finding() {
    let broken = "frames pass only 1 of 2 slaves: the line may be broken after slave 0x1001";
    assert_eq!(messages("B8 b8 d4*20 x x n1 d2*9 n1"), [broken]);
    assert_eq!(messages("B8 b8 d4*20 d2*3 n1 d2*9 n1"), [broken]);
    assert_eq!(blamed(&play(DECLARED, Recorder::Both, "n1*5")), "ethercat.slaves");
}

#[test]
fn losses_in_a_row_are_one_finding_even_if_nothing_returns_again() {
    for recorder in [Recorder::Both, Recorder::LocalAddress] {
        assert_eq!(blamed(&play(BARE, recorder, "d4*20 x*3 +2 d4*9 x d4")), "ethercat.lost, ethercat.lost");
        assert_eq!(blamed(&play(BARE, recorder, "d4*20 x*150")), "ethercat.lost");
    }
}

#[test]
fn one_direction_is_judged_as_far_as_it_goes() {
    assert_eq!(play(BARE, Recorder::Both, "x*500").verdict, Verdict::Inconclusive);
    let outcome = play(BARE, Recorder::ReturnsOnly, "d4*30 +3 d4*30 d0*300");
    assert_eq!(blamed(&outcome), "ethercat.cycle, ethercat.wkc");
    assert!(outcome.unchecked.iter().any(|entry| entry.rule.name == "ethercat.lost"));
}

#[test]
fn a_declared_stream_that_never_comes_rules_out_a_pass() {
    let outcome = play(DECLARED, Recorder::Both, SET_UP);
    assert!(outcome.reason.unwrap().contains("LRW 0x00000000+2, which never returned"));
}

#[test]
fn an_error_from_before_the_recording_rules_out_a_pass_while_it_stands() {
    let outcome = play(BARE, Recorder::Both, "b12*9 r1=12=1D b12");
    assert_eq!((outcome.verdict, &*blamed(&outcome)), (Verdict::Inconclusive, ""));
    assert_eq!(play(BARE, Recorder::Both, "b12*9 r1=12=1D B11 b1").verdict, Verdict::Pass);
}

/// IgH reads a slave's state and then its code, and ethercrab the state of all and then each code.
#[test]
fn a_code_that_is_read_by_itself_is_named() {
    let refusal = ["slave 0x1002 refused SAFE-OP: wrong output set-up (0x001D)"];
    assert_eq!(messages("W2=4 s2=12 c2=1D W2=12 s2=2"), refusal);
    assert_eq!(messages("B4 b16 c1=0 c2=1D"), refusal);
    assert_eq!(messages("W2=14 s2=12 c2=1D"), refusal);
    assert!(messages("B4 b4 c1=0 c2=1D").is_empty());
}

/// SOEM's examples acknowledge an error and ask for OP again, for ever.
#[test]
fn a_slave_that_refuses_again_and_again_is_one_finding() {
    let fall = "b1C r1=14=1A W1=14 r1=4=0 W1=8 +200";
    assert_eq!(messages(&format!("B8 b8 {fall} {fall} {fall}")).len(), 1);
}

#[test]
fn a_counter_that_fell_first_waits_for_the_slave_to_be_named() {
    assert_eq!(
        messages("B8 b8 d4*9 d2*3 b1C d2*500 r1=14=1A"),
        ["slave 0x1001 left OP: lost synchronisation (0x001A)"]
    );
}

#[test]
fn slaves_that_return_to_the_line_in_error_are_no_new_finding() {
    let repair = "B8 b8 d4*20 n1 d2*300 b1C r1=8=0 b1C r2=14=1B W2=14 r2=4=0 W2=8 b8 d4*20";
    assert_eq!(messages(repair).len(), 1);
    assert_eq!(messages(&format!("{repair} b1C r2=14=1A")).len(), 2);
}

#[test]
fn a_master_that_waits_for_a_slow_slave_has_not_given_up() {
    // It goes on with another slave meanwhile.
    assert!(messages("B1 b1 W1=2 b3 W1=4 +2000 b3 W2=2 b6").is_empty());
    // It sees them arrive one by one.
    assert!(messages("B4 +2000 b6 r1=4=0 r2=4=0 B1 b1").is_empty());
}

#[test]
fn each_slave_is_held_to_its_request_in_a_recording_that_begins_late() {
    let outcome = play(BARE, Recorder::Both, "W1=4 W2=4 r1=4=0 r2=2=0 +11000 r2=2=0");
    assert_eq!(blamed(&outcome), "ethercat.state node 4098");
}

#[test]
fn a_master_that_still_waits_for_a_state_at_the_end_rules_out_a_pass() {
    assert!(doubt(BARE, "B11 a1 a2 B2 b2 W2=4 +5000 s2=2").contains("slave 0x1002 had not reached SAFE-OP"));
    assert!(doubt(BARE, "B11 a1 a2 B2 b2 B4 +5000 b6").contains("a slave had not reached SAFE-OP"));
    assert_eq!(play(BARE, Recorder::Both, "B11 a1 a2 B2 b2 B4 +500 b6").verdict, Verdict::Pass);
}

#[test]
fn a_bus_that_broke_before_the_recording_does_not_pass() {
    assert!(doubt(BARE, "b1C d2*20 b1C").contains("error flag"));
    assert!(doubt(BARE, "r1=14=1B d2*20").contains("the output watchdog ran out"));
    assert!(doubt(BARE, "d0*50").contains("no slave took part"));
    assert!(doubt(DECLARED, "bC d2*20 bC").contains("never had its `wkc` of 4"));
    // TwinCAT leaves terminals in PRE-OP with the bit that acknowledges.
    assert_eq!(play(BARE, Recorder::Both, "b12 d0*20 b12").verdict, Verdict::Pass);
}

#[test]
fn a_line_that_no_longer_answers_does_not_pass() {
    assert!(doubt(BARE, "d4*20 x*50").contains("none of the last 50 frames"));
    assert_eq!(play(BARE, Recorder::Both, "B2 b2 b2!*20 +200 b2!").verdict, Verdict::Inconclusive);
    assert_eq!(play(BARE, Recorder::Both, "d4*20 x*3").verdict, Verdict::Pass);
}

/// The index comes round again after 256 frames.
#[test]
fn a_frame_that_is_sent_again_is_not_its_own_return() {
    assert_eq!(play(BARE, Recorder::LocalAddress, "b0!*600").verdict, Verdict::Inconclusive);
    assert_eq!(play(BARE, Recorder::LocalAddress, "B2 b2 b2!*600").verdict, Verdict::Inconclusive);
}

#[test]
fn a_frame_that_is_sent_twice_is_lost_only_if_it_returns_once() {
    assert!(messages("b2~ b2").is_empty());
    for words in ["B2 b2^ b2", "B2 b2^"] {
        assert_eq!(brief(&play(BARE, Recorder::Both, words)), ["ethercat.link @5"]);
    }
}

#[test]
fn an_outgoing_copy_that_the_recorder_missed_is_no_long_cycle() {
    assert!(messages("B8 b8 d4*20 d4? d4*20").is_empty());
    assert_eq!(blamed(&play(BARE, Recorder::Both, "d4*20 d4?*40 +3 d4?*9")), "ethercat.cycle");
}

#[test]
fn a_length_that_is_too_short_is_damage() {
    assert_eq!(blamed(&play(BARE, Recorder::Both, "d4*20 d4% d4*20")), "ethercat.malformed");
}

#[test]
fn a_slave_that_is_parked_unread_does_not_hide_the_others_counter() {
    assert_eq!(messages("B8 b8 d4*9 W2=2 +11000 d2*9 d0"), ["not all slaves took part in LRW 0x00000000+2"]);
}

#[test]
fn a_declared_stream_must_come_for_as_long_as_the_bus_runs() {
    let bus = "protocol = 'ethercat'\n[ethercat]\ncycle = '2ms'\nwatchdog = '10ms'";
    let both = "d4 g4 ".repeat(20);
    for (words, rule) in [
        (both.clone(), ""),
        ("d4*2 b8*200".into(), "ethercat.watchdog"),
        (format!("{both} d4*20"), "ethercat.watchdog"),
        ("B8 b8 d4*20 b8*200".into(), "ethercat.watchdog"),
        ("B8 b8 d4*20 b8*200 B1 b1".into(), "ethercat.watchdog"),
        // Programs often rest before they shut the bus down.
        ("B8 b8 d4*20 +200 B1 b1*200".into(), ""),
        ("d4*20 +200 B1 b1*200".into(), ""),
        ("d4*20 +200 B8 b8 d4*20".into(), "ethercat.watchdog"),
        ("b8 d4*20 B8 +200 b8 d4*20".into(), "ethercat.watchdog"),
    ] {
        let outcome = play(bus, Recorder::Both, &words);
        assert_eq!(blamed(&outcome), rule, "{words}");
        assert_eq!(outcome.verdict == Verdict::Fail, !rule.is_empty(), "{words}");
    }
    let listed = format!("{bus}\n[[ethercat.stream]]\ncommand = 'LRW'\naddress = 0\nlength = 2");
    for (words, rule) in [
        ("B8 b8*200 d4*20", "ethercat.watchdog"),
        ("n2*200 d4*20", "ethercat.watchdog"),
        ("B4 b4*200 B8 d4 b4*200 b8 d4*20", "ethercat.cycle"),
        // A copy that the recorder has missed excuses one cycle.
        ("d4*20 +500 d4? d4*20", "ethercat.watchdog"),
        // The bus file promises nothing of a stream that it does not list.
        ("B8 b8 d4*20 g4 d4 g4 d4 g4 d4 g4 d4*40", ""),
    ] {
        assert_eq!(blamed(&play(&listed, Recorder::Both, words)), rule, "{words}");
    }
}

#[test]
fn a_master_that_falls_silent_in_op_does_not_pass_a_declared_cycle() {
    let declared = "protocol = 'ethercat'\n[ethercat]\ncycle = '1ms'";
    assert!(doubt(declared, "B8 b8 d4*20 +5000 o").starts_with("the master fell silent in OP, 5"));
    assert!(doubt(declared, "b8 d4*20 B8 d4*20 +5000 o").starts_with("the master fell silent in OP"));
    let patient = format!("silence = '60s'\n{declared}");
    for (bus, words) in [
        (BARE, "B8 b8 d4*20 +5000 o"),
        (&patient, "B8 b8 d4*20 +5000 o"),
        (declared, "B8 b8 d4*20 B1 b1 +5000 o"),
    ] {
        assert_eq!(play(bus, Recorder::Both, words).verdict, Verdict::Pass, "{bus}: {words}");
    }
}

#[test]
fn a_pause_past_the_watchdog_fails_a_bus_with_a_declared_cycle() {
    let declared = "protocol = 'ethercat'\n[ethercat]\ncycle = '1ms'";
    let slow = "protocol = 'ethercat'\n[ethercat]\ncycle = '1ms'\nwatchdog = '500us'";
    let in_op = format!("{SET_UP} B8 b8");
    for (bus, start, pause, rule, verdict) in [
        (declared, &*in_op, 200, "ethercat.watchdog", Verdict::Fail),
        // No slave is known to be in OP, as the recording begins later.
        (declared, "", 200, "ethercat.watchdog", Verdict::Fail),
        (declared, "", 50, "ethercat.cycle", Verdict::Pass),
        (slow, &in_op, 1, "ethercat.cycle", Verdict::Pass),
        (slow, &in_op, 3, "ethercat.watchdog", Verdict::Fail),
        (BARE, &in_op, 200, "ethercat.watchdog", Verdict::Pass),
    ] {
        let outcome = play(bus, Recorder::Both, &format!("{start} d4*20 +{pause} d4*20"));
        assert_eq!((&*blamed(&outcome), outcome.verdict), (rule, verdict), "{bus}: {start} +{pause}");
    }
}

#[test]
fn damage_that_was_passed_on_names_no_slave() {
    let words = "e1=0=0 e1=8=0 e2=8=0 e1=0=1 e1=8=1 e2=8=1";
    assert_eq!(blamed(&play(BARE, Recorder::Both, words)), "ethercat.link node 4097, ethercat.link");
}

/// TwinCAT gives most datagrams the index 0, and has several frames under way.
#[test]
fn frames_that_differ_only_in_their_address_are_told_apart() {
    let mut script = Script::on(BARE);
    let (mut body, mut frame) = (Vec::new(), Vec::new());
    for _ in 0..20 {
        for (address, wkc) in [(0, 0), (0x100, 0), (0, 3), (0x100, 3)] {
            encode(&[Datagram { wkc, ..Datagram::new(Command::LRW, address, 0, &[0, 0]) }], &mut body);
            ethernet_frame(1, ETHERTYPE, &[&body], &mut frame);
            frame[6] = if wkc > 0 { RETURN_BIT } else { 0 };
            script.wait(20 * US).record(LinkType::ETHERNET, &frame);
        }
        script.wait(MS);
    }
    let outcome = script.finish();
    assert_eq!((outcome.verdict, &*blamed(&outcome)), (Verdict::Pass, ""));
}

#[test]
fn dropped_frames_excuse_only_the_time_that_they_can_have_taken() {
    let bus = "protocol = 'ethercat'\n[ethercat]\ncycle = '1ms'\nwatchdog = '10ms'";
    for (words, rules) in [
        ("d4*20 +500 -1000 d4*20", "capture.dropped"),
        ("d4*20 +500 -1 d4*20", "capture.dropped, ethercat.watchdog"),
        ("d4*20 +500 -1000 d4*20 b8*200", "capture.dropped, ethercat.watchdog"),
        ("d4*20 b8*200 -1000 b8*2", "capture.dropped, ethercat.watchdog"),
    ] {
        let outcome = play(bus, Recorder::Both, &format!("d4*2000 {words}"));
        assert_eq!(blamed(&outcome), rules, "{words}");
    }
}
