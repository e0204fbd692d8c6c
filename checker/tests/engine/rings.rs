//! NOP and ITP: who is blamed when a node is late to start, skipped, or unaccounted for.

use buslint_checker::{Outcome, Verdict};
use buslint_decoder::nop::{Kind, Message};
use buslint_decoder::{Event, Frame, LinkType, carrier, itp, nop};

use crate::script::{MS, RING, Script, US, brief};

const ITP: &str = "protocol = 'itp'\nbitrate = 1e6\ntimestamp = 'start'\n[itp]\norder = [1, 2, 3, 4, 5, 6]\n";
const SOUNDOFF: i64 = 40 * US;

/// The findings without their frames and counts.
fn blamed(outcome: &Outcome) -> Vec<String> {
    brief(outcome).iter().map(|line| line.split(" @").next().unwrap().into()).collect()
}

fn send_nop(script: &mut Script, message: &Message<'_>) {
    let mut body = Vec::new();
    let mut bytes = Vec::new();
    nop::Layout::default().encode(message, &mut body);
    carrier::ethernet_frame(message.sender, 0x88B5, &[&body], &mut bytes);
    script.wait(20 * US).record(LinkType::ETHERNET, &bytes);
}

fn send_burst(script: &mut Script, record: &[u8]) {
    let mut bytes = Vec::new();
    itp::TAP.bridge(record, &mut bytes);
    script.wait(2 * US).record(LinkType::ETHERNET, &bytes);
    script.wait(record.len() as i64 / 6 * SOUNDOFF);
}

fn soundoffs(script: &mut Script, senders: &[u32]) {
    let mut record = Vec::new();
    for &sender in senders {
        itp::Layout::default().encode(sender, 63, &[], &mut record);
        send_burst(script, &record);
    }
}

fn itp_bus(timeout: &str) -> Script {
    let mut script = Script::on(&format!("{ITP}timeout = '{timeout}'"));
    soundoffs(&mut script, &[1, 2, 3, 4, 5, 6].repeat(8));
    script
}

#[test]
fn a_nop_node_that_the_ring_does_not_take_back_is_blamed_alone() {
    let mut script = Script::on(&format!("{RING}repeat = 'bus'"));
    script.nop(&[1]).wait(500 * US);
    for sender in [3, 1] {
        let mut message = Message::new(Kind::Timeout, sender);
        message.suspect = 2;
        send_nop(&mut script, &message);
    }
    script.nop(&[3, 1]);
    let mut ignored = Message::new(Kind::Data, 2);
    ignored.message = Some(b"late");
    for round in 0..30 {
        if round % 3 == 0 {
            send_nop(&mut script, &ignored);
            script.nop(&[3]);
        } else {
            send_nop(script.nop(&[3]), &ignored);
        }
        script.nop(&[1]);
    }
    assert_eq!(blamed(&script.finish()), ["nop.timeout node 2", "nop.rejoin node 2", "nop.order node 2"]);
}

#[test]
fn a_nop_frame_that_is_lost_just_before_the_end_is_no_suspension() {
    let mut script = Script::on(RING);
    script.nop(&[1, 2, 3].repeat(9)).nop(&[1]).wait(600 * US).nop(&[3]);
    assert_eq!(blamed(&script.finish()), ["nop.timeout node 2"]);
}

#[test]
fn a_nop_node_that_the_last_frame_passes_over_is_absent() {
    assert_eq!(blamed(&Script::on(RING).nop(&[3, 1, 3]).finish()), ["nop.absent node 2"]);
}

#[test]
fn a_drop_accounts_for_no_more_turns_than_its_count() {
    for (count, verdict) in [(1, Verdict::Inconclusive), (2, Verdict::Pass)] {
        let drop = Event::Dropped { interface: 0, count };
        let mut nop = Script::on(RING);
        nop.nop(&[1, 2, 3].repeat(3000)).engine.feed(&drop);
        assert_eq!(nop.nop(&[3, 1, 2, 3]).finish().verdict, verdict);

        let mut itp = itp_bus("10us");
        itp.engine.feed(&drop);
        soundoffs(&mut itp, &[3, 4, 5, 6]);
        assert_eq!(itp.finish().verdict, verdict);
    }
}

#[test]
fn a_timeout_that_no_stamp_can_judge_is_no_pass() {
    let mut script = Script::on(RING);
    let mut body = Vec::new();
    let mut bytes = Vec::new();
    for (number, sender) in (1..).zip([1, 2, 3].repeat(20)) {
        nop::Layout::default().encode(&Message::new(Kind::Keepalive, sender), &mut body);
        carrier::ethernet_frame(sender, 0x88B5, &[&body], &mut bytes);
        let mut frame = Frame::new(number, 0, LinkType::ETHERNET, &bytes);
        frame.timed = false;
        script.engine.feed(&Event::Frame(frame));
    }
    let outcome = script.finish();
    assert_eq!(outcome.verdict, Verdict::Inconclusive);
    assert!(outcome.reason.unwrap().contains("`timeout` could not be used"));
}

#[test]
fn an_itp_node_that_waits_too_little_for_a_dead_one_is_named_beside_it() {
    for wait in [0, MS / 2] {
        let mut script = itp_bus("1ms");
        for _ in 0..12 {
            soundoffs(&mut script, &[1, 2]);
            soundoffs(script.wait(wait), &[4, 5, 6]);
        }
        let mut found = blamed(&script.finish());
        found.sort();
        assert_eq!(found, ["itp.order node 4", "itp.timeout node 3"], "{wait}");
    }
}

#[test]
fn a_wrong_itp_count_under_a_good_header_names_its_sender() {
    let mut script = itp_bus("10us");
    let mut record = Vec::new();
    itp::Layout::default().encode(1, 63, &[7, 8], &mut record);
    record.truncate(4 * itp::WORD_LEN);
    for _ in 0..3 {
        send_burst(&mut script, &record);
        soundoffs(&mut script, &[2, 3, 4, 5, 6]);
        soundoffs(&mut script, &[1, 2, 3, 4, 5, 6].repeat(4));
    }
    assert_eq!(brief(&script.finish()), ["itp.malformed node 1 @49 x3"]);
}

#[test]
fn the_waits_for_dead_itp_nodes_are_no_restart() {
    let mut script = itp_bus("10us");
    for _ in 0..5 {
        soundoffs(&mut script, &[1]);
        soundoffs(script.wait(30 * US), &[5]);
        script.wait(10 * US);
    }
    soundoffs(&mut script, &[1, 2, 3, 4, 5, 6].repeat(4));
    let outcome = script.finish();
    let rules: Vec<_> = outcome.findings.iter().map(|finding| finding.rule.name).collect();
    assert_eq!(rules, [["itp.timeout"; 4], ["itp.rejoin"; 4]].concat());
}
