//! The protocols on top of CAN, where the cases and the simulator do not reach.

use buslint_checker::{Outcome, Setup};
use buslint_decoder::CanFrame;
use proptest::prelude::*;

use crate::script::{MS, Script, brief};

/// Each frame is its time in milliseconds, its identifier and its data.
fn play(script: &mut Script, frames: impl IntoIterator<Item = (i64, u32, Vec<u8>)>) {
    frames
        .into_iter()
        .for_each(|(time, id, data)| script.can(time * MS, CanFrame::new(id, id > 0x7FF, &data)));
}

fn check(frames: impl IntoIterator<Item = (i64, u32, Vec<u8>)>) -> Outcome {
    let mut script = Script::new(Setup::default());
    play(&mut script, frames);
    script.finish()
}

fn padded(time: i64, id: u32, start: &[u8]) -> (i64, u32, Vec<u8>) {
    (time, id, [start, &[0; 8]].concat()[..8].to_vec())
}

fn layers(outcome: &Outcome) -> Vec<&String> {
    outcome.assumptions.iter().filter(|it| it.contains("the traffic shows")).collect()
}

fn answered_request() -> [(i64, u32, Vec<u8>); 2] {
    [padded(0, 0x7E0, &[2, 0x3E, 0]), padded(5, 0x7E8, &[2, 0x7E, 0])]
}

#[test]
fn a_live_run_that_ends_while_it_learns_still_misses_what_did_not_come() {
    let mut script = Script::new(Setup::default());
    play(&mut script, answered_request().into_iter().chain([padded(100, 0x7E0, &[0x10, 20, 0x2E])]));
    script.engine.advance(3_000 * MS);
    assert_eq!(brief(&script.finish()), ["isotp.timeout 0x7E8 @3"]);
}

#[test]
fn a_bus_file_that_names_no_layer_gets_none() {
    let frames = || {
        answered_request()
            .into_iter()
            .chain([padded(100, 0x7E0, &[2, 0x3E, 0]), padded(400, 0x7E8, &[2, 0x7E, 0])])
    };
    for (table, findings) in [("", 0), ("[isotp]", 1), ("[isotp]\np2 = '500ms'", 0)] {
        let mut script = Script::on(&format!("protocol = 'can'\n{table}"));
        play(&mut script, frames());
        assert_eq!(script.finish().findings.len(), findings, "{table}");
    }
}

#[test]
fn a_node_that_slows_its_heartbeat_is_one_finding() {
    let times = (0..10).map(|beat| beat * 100).chain((2..20).map(|beat| beat * 700));
    let outcome = check(times.map(|time| (time, 0x705, vec![5])));
    assert_eq!(brief(&outcome), ["canopen.heartbeat node 5 @11 x3"]);
}

#[test]
fn a_listed_node_is_due_from_the_first_frame() {
    let listed = |id| format!("[[canopen.node]]\nid = {id}\nheartbeat = '100ms'\n");
    let mut script = Script::on(&format!("protocol = 'can'\n{}", [5, 6, 7].map(listed).concat()));
    let beats = (0..40).flat_map(|beat| [(beat * 100, 0x705, vec![5]), (beat * 100 + 50, 0x706, vec![5])]);
    play(&mut script, beats.filter(|&(time, id, _)| id == 0x705 || time > 2_000));
    let outcome = script.finish();
    assert_eq!(brief(&outcome), ["canopen.heartbeat node 6 @6"]);
    assert_eq!(outcome.findings[0].message, "node 6 and node 7 did not start in time");
}

#[test]
fn a_late_copy_of_an_answer_is_not_taken_for_the_next_one() {
    let last_segment = |time| padded(time, 0x583, &[0x11]);
    let outcome = check([
        padded(0, 0x603, &[0x40, 0x08, 0x10]),
        padded(1, 0x583, &[0x41, 0x08, 0x10, 0, 14]),
        padded(2, 0x603, &[0x60]),
        padded(3, 0x583, &[0x00]),
        padded(4, 0x603, &[0x70]),
        last_segment(5),
        padded(6, 0x603, &[0x2F, 0x01, 0x60, 1, 1]),
        last_segment(7),
        padded(8, 0x583, &[0x60, 0x01, 0x60, 1]),
    ]);
    assert_eq!((brief(&outcome), layers(&outcome).len()), (vec![], 1));
}

proptest! {
    #[test]
    fn random_traffic_switches_no_layer_on(
        ids in prop::collection::vec(prop_oneof![0..0x800_u32, 0x700..0x800_u32, 0..0x2000_0000_u32], 1..40),
        frames in prop::collection::vec((any::<prop::sample::Index>(), any::<[u8; 8]>()), 2000),
    ) {
        let outcome = check((0..).zip(frames).map(|(time, (id, data))| (time, *id.get(&ids), data.to_vec())));
        prop_assert_eq!(layers(&outcome), Vec::<&String>::new());
    }
}
