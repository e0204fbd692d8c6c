//! The controller token bus, where its time stamps or its bus file say little.

use buslint_checker::{Outcome, Verdict};
use buslint_decoder::Event;
use buslint_decoder::token::{Kind, Layout, Message, TAP};

use crate::script::{MS, Script, US, brief};

const VIRTUAL: &str =
    "protocol = 'token'\nbitrate = 1_000_000\n[token]\nmode = 'virtual'\nschedules = [[2, 3, 4]]\n";
/// 1.5 T.
const INTERVAL: i64 = 444 * US;

fn send(script: &mut Script, message: &Message<'_>) {
    script.record(TAP.link_type, &Layout::default().encode(message));
}

/// An `st` with these entries, and then one interval for each sender.
fn cycle(script: &mut Script, entries: &[u8], senders: &[u32]) {
    send(script.wait(MS), &Message::new(Kind::St, 0, 255, entries));
    script.wait(-100 * US);
    for &sender in senders {
        send(script.wait(INTERVAL), &Message::new(Kind::Data, sender, 255, &[]));
    }
}

fn blamed(outcome: &Outcome) -> Vec<(&str, Option<u64>)> {
    outcome.findings.iter().map(|finding| (finding.rule.name, finding.node)).collect()
}

#[test]
fn on_a_coarse_clock_a_doubled_frame_does_not_take_the_turn_of_the_next_node() {
    let mut script = Script::on(&format!("tolerance = '1ms'\n{VIRTUAL}"));
    for _ in 0..10 {
        cycle(&mut script, &[2, 3, 4, 3], &[2, 3, 3, 4, 3]);
    }
    assert_eq!(blamed(&script.finish()), [("token.hold", Some(3))]);
}

#[test]
fn a_bus_with_no_cycle_does_not_pass_if_it_is_silent_until_the_end() {
    for (length, verdict) in [(25 * MS, Verdict::Pass), (500 * MS, Verdict::Inconclusive)] {
        let mut setup = Script::setup(VIRTUAL);
        setup.length_ns = Some(length);
        let mut script = Script::new(setup);
        for _ in 0..10 {
            cycle(&mut script, &[2, 3, 4], &[2, 3, 4]);
        }
        let outcome = script.finish();
        assert_eq!((outcome.verdict, brief(&outcome)), (verdict, vec![]));
    }
}

#[test]
fn a_node_that_never_takes_the_token_is_blamed_though_no_cycle_ends() {
    let mut script = Script::on(
        "protocol = 'token'\nbitrate = 1_000_000\n[token]\nmode = 'explicit'\nschedules = [[1, 2]]",
    );
    for _ in 0..10 {
        send(script.wait(MS), &Message::new(Kind::Mat, 0, 1, &[1, 2]));
        send(script.wait(INTERVAL), &Message::new(Kind::Mat, 1, 2, &[1, 2]));
    }
    assert_eq!(blamed(&script.finish())[0], ("token.timeout", Some(2)));
}

#[test]
fn a_monitor_whose_frames_may_have_been_left_out_is_not_blamed() {
    let mut script = Script::on(VIRTUAL);
    for _ in 0..100 {
        send(script.wait(4 * INTERVAL), &Message::new(Kind::Data, 2, 255, &[]));
        script.engine.feed(&Event::Hole { interface: 0 });
    }
    let outcome = script.finish();
    assert_eq!((outcome.verdict, blamed(&outcome)), (Verdict::Inconclusive, vec![]));
}

#[test]
fn a_monitor_that_starts_late_is_absent() {
    let mut script = Script::on(VIRTUAL);
    for sender in [2, 3, 4].repeat(11) {
        send(script.wait(INTERVAL), &Message::new(Kind::Data, sender, 255, &[]));
    }
    for _ in 0..20 {
        cycle(&mut script, &[2, 3, 4], &[2, 3, 4]);
    }
    assert_eq!(blamed(&script.finish()), [("token.absent", Some(0))]);
}

#[test]
fn a_monitor_that_sends_on_and_starts_no_cycle_does_not_pass() {
    for (kind, rule) in [(Kind::Data, "token.timeout"), (Kind::Ndt, "token.discovery")] {
        let mut script = Script::on(
            "protocol = 'token'\nbitrate = 1_000_000\n[token]\nmode = 'explicit'\nschedules = [[1, 2]]",
        );
        for (source, dest) in [(0, 1), (1, 2), (2, 0)].repeat(5) {
            send(script.wait(INTERVAL), &Message::new(Kind::Mat, source, dest, &[1, 2]));
        }
        for _ in 0..20 {
            send(script.wait(INTERVAL), &Message::new(kind, 0, 255, &[]));
        }
        assert_eq!(blamed(&script.finish()), [(rule, Some(0))]);
    }
}

#[test]
fn a_monitor_that_starts_late_is_blamed() {
    let mut script = Script::on(&format!("{VIRTUAL}cycle = '2232us'"));
    for sender in [2, 3, 4].repeat(6) {
        send(script.wait(750 * US), &Message::new(Kind::Data, sender, 255, &[]));
    }
    for _ in 0..50 {
        cycle(&mut script, &[2, 3, 4], &[2, 3, 4]);
    }
    assert_eq!(blamed(&script.finish()), [("token.absent", Some(0))]);
}

#[test]
fn a_listed_bus_may_not_pause_before_the_observer_is_in_step() {
    let mut script = Script::on(&format!("{VIRTUAL}cycle = '2232us'"));
    send(&mut script, &Message::new(Kind::Data, 4, 255, &[]));
    script.wait(10_000 * MS);
    for _ in 0..50 {
        cycle(&mut script, &[2, 3, 4], &[2, 3, 4]);
    }
    assert_eq!(blamed(&script.finish()), [("bus.silent", None)]);
}

#[test]
fn the_monitor_of_an_explicit_token_may_not_start_late_either() {
    let mut script = Script::on(
        "protocol = 'token'\nbitrate = 1_000_000\n[token]\nmode = 'explicit'\nschedules = [[1, 2]]",
    );
    for sender in [1, 2].repeat(50) {
        send(script.wait(400 * US), &Message::new(Kind::Data, sender, 255, &[]));
    }
    send(script.wait(400 * US), &Message::new(Kind::Mat, 0, 1, &[1, 2]));
    assert_eq!(blamed(&script.finish()), [("token.absent", Some(0))]);
}

#[test]
fn an_empty_schedule_may_follow_a_stray_frame() {
    let mut script = Script::on(VIRTUAL);
    for _ in 0..5 {
        cycle(&mut script, &[2, 3, 4], &[2, 3, 4]);
    }
    cycle(&mut script, &[2, 3, 4], &[2, 3, 3]);
    send(script.wait(MS), &Message::new(Kind::St, 0, 255, &[]));
    assert_eq!(script.finish().verdict, Verdict::Fail);
}
