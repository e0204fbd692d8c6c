//! Plain CAN: its rules, and what it learns.

use buslint_checker::{Outcome, Setup, Verdict};
use buslint_decoder::CanFrame;

use crate::script::{MS, Script, US, brief};

const DECLARED: &str = "protocol = 'can'\nbitrate = 500_000\n
[[can.message]]\nid = 0x10\nperiod = '10ms'\nlength = 2\ncounter = { offset = 0 }\nmodulo = 15\n
[[can.message]]\nid = 0x20\nperiod = '10ms'\n
[[can.message]]\nid = 0x30\nperiod = '100ms'\n";

#[derive(Clone)]
struct Sent {
    time: i64,
    id: u32,
    data: Vec<u8>,
}

/// Three seconds of one message, with a counter that wraps at 15.
fn periodic(id: u32, period: i64) -> Vec<Sent> {
    let sent = |index: i64| Sent {
        time: index * period + i64::from(id) * 31 * US,
        id,
        data: vec![(index % 15) as u8, 7],
    };
    (0..3000 * MS / period).map(sent).collect()
}

fn vehicle() -> Vec<Sent> {
    [periodic(0x10, 10 * MS), periodic(0x20, 10 * MS), periodic(0x30, 100 * MS)].concat()
}

fn without(mut frames: Vec<Sent>, ids: &[u32], from_ms: i64, until_ms: i64) -> Vec<Sent> {
    frames.retain(|sent| !ids.contains(&sent.id) || !(from_ms * MS..until_ms * MS).contains(&sent.time));
    frames
}

fn run(mut script: Script, mut frames: Vec<Sent>) -> Outcome {
    frames.sort_by_key(|sent| sent.time);
    frames.iter().for_each(|sent| script.can(sent.time, CanFrame::new(sent.id, false, &sent.data)));
    script.finish()
}

/// The findings without their frames, with and without a bus file, which must agree.
fn findings(frames: Vec<Sent>) -> Vec<String> {
    let [declared, learnt] = [Script::on(DECLARED), Script::new(Setup::default())]
        .map(|script| brief(&run(script, frames.clone())));
    assert_eq!(declared, learnt);
    declared.iter().map(|line| line.split(" @").next().unwrap().to_owned()).collect()
}

#[test]
fn a_healthy_vehicle_passes() {
    assert_eq!(findings(vehicle()), [""; 0]);
}

#[test]
fn ten_lost_frames_are_one_timeout_and_one_lost_frame_is_a_counter_fault() {
    assert_eq!(findings(without(vehicle(), &[0x10], 1000, 1100)), ["can.timeout 0x010"]);
    assert_eq!(findings(without(vehicle(), &[0x10], 1000, 1010)), ["can.counter 0x010"]);
    assert_eq!(findings(without(vehicle(), &[0x30], 1000, 2000)), ["can.timeout 0x030"]);
}

#[test]
fn a_timeout_sits_on_the_first_frame_that_proves_it() {
    let outcome = run(Script::on(DECLARED), without(vehicle(), &[0x10], 1000, 3000));
    // The last frame came at 990.496 ms, and 0x020 comes at 1020.992 ms.
    assert_eq!(outcome.findings[0].time_ns, 1_020_992 * US);
}

#[test]
fn a_pause_of_the_whole_bus_is_one_warning() {
    assert_eq!(findings(without(vehicle(), &[0x10, 0x20, 0x30], 1000, 2000)), ["can.silence"]);
}

#[test]
fn fast_messages_that_stop_on_a_quiet_bus_are_no_pause() {
    assert_eq!(findings(without(vehicle(), &[0x10, 0x20], 1010, 3000)), ["can.timeout 0x010"]);
}

#[test]
fn a_pause_that_a_slow_message_happens_to_end_is_still_a_pause() {
    assert_eq!(findings(without(vehicle(), &[0x10, 0x20], 1010, 1105)), ["can.silence"]);
}

#[test]
fn a_fault_that_lasts_and_comes_back_is_one_finding() {
    let mut frames = vehicle();
    for index in [50, 51, 52, 90] {
        frames[index].data.push(0);
    }
    let lines = brief(&run(Script::on(DECLARED), frames));
    assert_eq!(lines, ["can.length 0x010 @106 x4"]);
}

#[test]
fn undeclared_and_unseen_messages_are_told_once() {
    let frames = [without(vehicle(), &[0x30], 0, 3000), periodic(0x44, 500 * MS)].concat();
    assert_eq!(
        brief(&run(Script::on(DECLARED), frames)),
        ["can.unknown-id 0x044 @3", "can.absent 0x030 @606"]
    );
}

#[test]
fn an_event_message_may_come_early() {
    let mut frames = vehicle();
    frames.push(Sent { time: 1510 * MS + 5 * MS, id: 0x30, data: vec![] });
    assert_eq!(brief(&run(Script::on(DECLARED), frames.clone())), ["can.period 0x030 @321"]);
    assert_eq!(brief(&run(Script::on(&format!("{DECLARED}event = true")), frames)), [""; 0]);
}

#[test]
fn an_overload_is_one_finding() {
    let burst =
        (0..400).map(|index| Sent { time: 1000 * MS + index * 300 * US, id: 0x55, data: vec![0x55; 8] });
    let bus_file = format!("{DECLARED}[[can.message]]\nid = 0x55\n").replacen(
        "[[can",
        "[can]\nmax_load = 0.5\n[[can",
        1,
    );
    let outcome = run(Script::on(&bus_file), vehicle().into_iter().chain(burst).collect());
    assert_eq!(outcome.findings.iter().map(|finding| finding.rule.name).collect::<Vec<_>>(), ["can.load"]);
    assert_eq!(run(Script::on(&bus_file), vehicle()).verdict, Verdict::Pass);
}

#[test]
fn error_frames_in_a_run_are_one_finding() {
    let mut script = Script::on(DECLARED);
    for (index, class) in [0, 0x20, 0x20, 0, 0x20, 0x40].into_iter().enumerate() {
        let mut frame = CanFrame::new(if class == 0 { 0x20 } else { class }, false, &[0; 8]);
        frame.error = class != 0;
        script.can(index as i64 * 3 * MS, frame);
    }
    assert_eq!(brief(&script.finish()), ["can.error-frame @2 x2", "can.error-frame @5", "can.bus-off @6"]);
}

#[test]
fn of_bursts_and_events_only_regular_rounds_are_learnt() {
    let at = |id: u32, times: Vec<i64>| {
        times.into_iter().map(move |time| Sent { time: time + i64::from(id) * 7 * US, id, data: vec![1] })
    };
    let mut frames = vehicle();
    frames.extend(at(0x71, (0..30).map(|index| 700 * MS + index * 5 * MS).collect()));
    frames.extend(at(0x72, (0..90).map(|index| index / 30 * 1200 * MS + index % 30 * 2 * MS).collect()));
    frames.extend(at(0x73, (0..120).map(|index| index / 4 * 100 * MS + index % 4 * MS).collect()));
    frames.extend(at(0x74, (0..50_i64).map(|index| index * index * 7919 % 2999 * MS).collect()));
    let outcome = run(Script::new(Setup::default()), frames);
    let periods: Vec<_> =
        outcome.buses[0].lanes.iter().map(|lane| lane.period_ns.map(|period| period / MS)).collect();
    assert_eq!(
        (periods, brief(&outcome)),
        (vec![Some(10), Some(10), Some(100), None, None, Some(97), None], vec![])
    );
}

#[test]
fn a_byte_counter_that_wraps_short_of_256_is_not_judged_by_its_nibble() {
    let mut frames = periodic(0x10, 50 * MS);
    frames.iter_mut().zip(220..).for_each(|(sent, count): (_, u32)| sent.data[0] = (count % 253) as u8);
    assert_eq!(brief(&run(Script::new(Setup::default()), frames)), [""; 0]);
}

#[test]
fn more_identifiers_than_the_limit_are_no_pass() {
    let mut script =
        Script::on(&format!("{DECLARED}[rules]\n'can.unknown-id' = 'off'\n'can.absent' = 'off'"));
    (0..20_010).for_each(|id| script.can(i64::from(id) * MS, CanFrame::new(id, true, &[])));
    let outcome = script.finish();
    assert_eq!(outcome.verdict, Verdict::Inconclusive);
    assert_eq!(outcome.reason.unwrap(), "10 frames belong to nodes or identifiers past the limit of 20000");
}
