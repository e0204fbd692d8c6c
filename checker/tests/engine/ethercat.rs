//! EtherCAT: start-ups, changes of state and recorders that the simulator does not have.

use buslint_checker::{Outcome, Verdict};
use buslint_decoder::LinkType;
use buslint_decoder::carrier::ethernet_frame;
use buslint_decoder::ethercat::{Command, Datagram, ETHERTYPE, RETURN_BIT, encode, register};

use crate::script::{MS, Script, US, blamed};

const BARE: &str = "protocol = 'ethercat'";
const DECLARED: &str = "protocol = 'ethercat'\n[ethercat]\nslaves = 2\n\
    [[ethercat.stream]]\ncommand = 'LRW'\naddress = 0\nlength = 2\nwkc = 4";
/// Two slaves get their addresses, and go to PRE-OP.
const SET_UP: &str = "B11 a1 a2 B2 b2";

#[derive(Clone, Copy, PartialEq)]
enum Recorder {
    Both,
    ReturnsOnly,
    /// The master's own address has the bit that marks a return.
    LocalAddress,
}

/// Plays words on two slaves, with a cycle of 1 ms; numbers are hexadecimal. `B8` asks all for a state and `b8`
/// reads it. `W1=8`, `P1=8` and `r1=14=1B` ask a slave by address, ask it by position, and read its state and code.
/// `a1` gives it its address, `f1` maps outputs to it, `d4` are process data with that counter, `x` such that are
/// lost, `n1` a broadcast that passes so many, and `+9` a pause in milliseconds. `*9` repeats a word.
fn play(bus: &str, recorder: Recorder, words: &str) -> Outcome {
    let (mut script, mut index) = (Script::on(bus), 0_u8);
    let (mut body, mut frame) = (Vec::new(), Vec::new());
    for word in words.split_whitespace() {
        if let Some(pause) = word.strip_prefix('+') {
            script.wait(pause.parse::<i64>().unwrap() * MS);
            continue;
        }
        let (word, times) =
            word.split_once('*').map_or((word, 1), |(word, times)| (word, times.parse().unwrap()));
        let numbers: Vec<_> =
            word[1..].split('=').map(|it| u8::from_str_radix(it, 16).unwrap_or(0)).collect();
        let (first, station) = (u16::from(numbers[0]), 0x1000 + u16::from(numbers[0]));
        let position = 1_u16.wrapping_sub(first);
        let outputs = vec![0, 0, 0, 0, 2, 0, 0, 7, 0, 0x0F, 0, 2, 1, 0, 0, 0];
        let (command, slave, passed, register, data, wkc) = match &word[..1] {
            "B" => (Command::BWR, 0, 2, register::CONTROL, vec![numbers[0], 0], 2),
            "b" => (Command::BRD, 0, 2, register::STATUS, vec![numbers[0], 0], 2),
            "n" => (Command::BRD, 0, first, 0, vec![0], first),
            "W" => (Command::FPWR, station, 0, register::CONTROL, vec![numbers[1], 0], 1),
            "P" => (Command::APWR, position, 2, register::CONTROL, vec![numbers[1], 0], 1),
            "r" => (Command::FPRD, station, 0, register::STATUS, vec![numbers[1], 0, 0, 0, numbers[2], 0], 1),
            "a" => (Command::APWR, position, 2, register::STATION, station.to_le_bytes().into(), 1),
            "f" => (Command::FPWR, station, 0, register::FMMU, outputs, 1),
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
            let pause = if command == Command::LRW { 980 } else { 20 };
            for (datagram, is_back, wait) in [(out, false, pause), (back, true, 20)] {
                encode(&[datagram], &mut body);
                ethernet_frame(1, ETHERTYPE, &[&body], &mut frame);
                frame[6] = if is_back || recorder == Recorder::LocalAddress { RETURN_BIT } else { 0 };
                script.wait(wait * US);
                if if is_back { word != "x" } else { recorder != Recorder::ReturnsOnly } {
                    script.record(LinkType::ETHERNET, &frame);
                }
            }
        }
    }
    script.finish()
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
