//! What a bus file promises about the protocols on top of CAN is judged as written.

use std::ops::Range;
use std::sync::Arc;

use buslint_checker::{Hints, Outcome, Setup, Severity, Verdict};
use buslint_decoder::CanFrame;
use buslint_decoder::dbc::Database;

use crate::script::{MS, Script};

/// Each is its time in milliseconds, its identifier and its data.
type Frames = Vec<(i64, u32, Vec<u8>)>;

const SERVER: &str = "[[isotp.pair]]\nrequest = 0x7E0\nresponse = 0x7E8\n";
const READ: &[u8] = &[3, 0x22, 0xF1, 0x90];
const VALUE: &[u8] = &[4, 0x62, 0xF1, 0x90, 1];
const NONE: [&str; 0] = [];

fn every(period: usize, times: Range<i64>, id: u32, data: &[u8]) -> Frames {
    times.step_by(period).map(|time| (time, id, data.to_vec())).collect()
}

fn once(time: i64, id: u32, data: &[u8]) -> Frames {
    vec![(time, id, data.to_vec())]
}

fn setup(tables: &str) -> Setup {
    Script::setup(&format!("protocol = 'can'\n{tables}"))
}

fn run(setup: Setup, parts: &[Frames]) -> Outcome {
    let mut frames = parts.concat();
    frames.sort();
    let mut script = Script::new(setup);
    for (time, id, data) in frames {
        script.can(time * MS, CanFrame::new(id, id > 0x7FF, &data));
    }
    script.finish()
}

/// The rule and the subject of each error.
fn errors_of(outcome: &Outcome) -> Vec<String> {
    let mut lines = Vec::new();
    for finding in outcome.findings.iter().filter(|it| it.severity == Severity::Error) {
        let subject = finding.subject.map(|subject| format!(" {subject}")).unwrap_or_default();
        lines.push(format!("{}{subject}", finding.rule.name));
    }
    lines
}

fn errors(tables: &str, parts: &[Frames]) -> Vec<String> {
    errors_of(&run(setup(tables), parts))
}

fn background(times: Range<i64>) -> Frames {
    every(10, times, 0x100, &[0])
}

#[test]
fn an_answer_settles_only_its_own_request() {
    let asked = every(400, 0..20_000, 0x7E0, READ);
    let to_another_service = every(400, 10..20_000, 0x7E8, &[2, 0x7E, 0]);
    let one_in_ten = every(4000, 10..20_000, 0x7E8, VALUE);
    for answers in [to_another_service, one_in_ten] {
        assert_eq!(errors(SERVER, &[asked.clone(), answers]), ["uds.timeout 0x7E8"]);
    }
    let only_the_other = [
        every(2000, 0..20_000, 0x7E0, READ),
        every(2000, 1000..20_000, 0x7E0, &[2, 0x3E, 0]),
        every(2000, 1010..20_000, 0x7E8, &[2, 0x7E, 0]),
    ];
    assert_eq!(errors(SERVER, &only_the_other), ["uds.timeout 0x7E8"]);
}

#[test]
fn a_slow_server_and_an_impatient_client_are_no_timeout() {
    let slow =
        [every(500, 0..20_000, 0x7E0, READ), every(500, 700..20_700, 0x7E8, VALUE), background(0..30_000)];
    assert_eq!(errors(SERVER, &slow), NONE);
    let impatient =
        [every(20, 0..20_000, 0x7E0, READ), every(40, 30..20_000, 0x7E8, VALUE), background(0..30_000)];
    assert_eq!(errors(SERVER, &impatient), NONE);
    assert_eq!(errors(SERVER, &[every(20, 0..20_000, 0x7E0, READ)]), ["uds.timeout 0x7E8"]);
}

#[test]
fn a_guessed_pause_excuses_nobody_that_is_listed() {
    let paused = [background(0..10_100), background(25_000..30_000)].concat();
    assert_eq!(errors(SERVER, &[paused.clone(), once(10_005, 0x7E0, READ)]), ["uds.timeout 0x7E8"]);
    assert_eq!(errors(SERVER, &[paused.clone(), unfinished(100, 10_005..10_100)]), ["isotp.timeout 0x7E8"]);
    let asked = [paused, once(505, 0x702, &[0]), once(10_005, 0x602, &[0x40, 0x08, 0x10, 0, 0, 0, 0, 0])];
    assert_eq!(errors("[[canopen.node]]\nid = 2", &asked), ["canopen.sdo-timeout node 2"]);
    assert_eq!(errors("[canopen]", &asked), NONE);
}

/// Answers of 20 bytes that stop after their first frame.
fn unfinished(period: usize, times: Range<i64>) -> Frames {
    let Range { start, end } = times;
    let first = every(period, start + 10..end, 0x7E8, &[0x10, 20, 0x62, 0xF1, 0x90, 1, 2, 3]);
    [every(period, times, 0x7E0, READ), first, every(period, start + 12..end, 0x7E0, &[0x30, 0, 0])].concat()
}

fn finished(time: i64) -> Frames {
    let rest = [once(time + 14, 0x7E8, &[0x21; 8]), once(time + 16, 0x7E8, &[0x22; 8])];
    [unfinished(100, time..time + 100), rest.concat()].concat()
}

#[test]
fn a_server_that_never_finishes_is_one_error_however_fast_it_is_asked() {
    for period in [100, 500, 2000] {
        assert_eq!(errors(SERVER, &[unfinished(period, 0..20_000)]), ["isotp.timeout 0x7E8"], "{period}");
    }
    let now_and_then: Vec<_> = (0..10)
        .map(|n| [unfinished(500, n * 1000..n * 1000 + 500), finished(n * 1000 + 500)].concat())
        .collect();
    assert_eq!(errors(SERVER, &now_and_then), NONE);
}

#[test]
fn stalls_at_one_spot_are_one_finding_and_outages_are_not() {
    let twice = [unfinished(500, 0..500), finished(2000), unfinished(500, 3000..3500), background(0..6000)];
    assert_eq!(errors(SERVER, &twice), ["isotp.timeout 0x7E8"]);
    let unheeded = |time| once(time, 0x7E0, &[0x10, 20, 0x2E, 0xF1, 0x90, 1, 2, 3]);
    let outages = [unheeded(0), finished(2000), unheeded(3000), background(0..6000)];
    assert_eq!(errors(SERVER, &outages), ["isotp.timeout 0x7E8"; 2]);

    let announcements = every(1000, 0..8000, 0x1CEC_FF00, &[0x20, 20, 0, 3, 0xFF, 0xCA, 0xFE, 0]);
    let packets = every(1000, 50..8000, 0x1CEB_FF00, &[1, 0, 0, 0, 0, 0, 0, 0]);
    let outcome = run(setup("[j1939]"), &[announcements, packets, background(0..10_000)]);
    assert_eq!(errors_of(&outcome), ["j1939.timeout node 0"]);
    assert_eq!(outcome.findings[0].occurrences, 8);
}

#[test]
fn pending_gives_no_more_time_than_the_bus_file() {
    let frames = [
        once(0, 0x7E0, READ),
        once(10, 0x7E8, &[3, 0x7F, 0x22, 0x78]),
        once(4000, 0x7E8, VALUE),
        background(0..5000),
    ];
    assert_eq!(errors(&format!("[isotp]\np2_star = '1s'\n{SERVER}"), &frames), ["uds.timeout 0x7E8"]);
    assert_eq!(errors(SERVER, &frames), NONE);
}

/// Nodes 1 and 2, each with a heartbeat and a PDO.
fn nodes() -> String {
    let node = |id| {
        format!(
            "[[can.message]]\nid = 0x18{id}\nperiod = '100ms'\n[[canopen.node]]\nid = {id}\nheartbeat = '100ms'\n"
        )
    };
    [1, 2].map(node).concat()
}

fn beats(node: u32, state: u8, times: Range<i64>) -> Frames {
    every(100, times, 0x700 + node, &[state])
}

fn running(node: u32, times: Range<i64>) -> Frames {
    [beats(node, 5, times.clone()), every(100, times, 0x180 + node, &[0])].concat()
}

/// The errors if node 1 runs for ten seconds, and node 2 does this.
fn second_node(parts: &[Frames]) -> Vec<String> {
    errors(&nodes(), &[running(1, 0..10_000), parts.concat()])
}

#[test]
fn only_a_commanded_state_excuses_a_declared_pdo() {
    let leaves = [running(2, 0..3000), beats(2, 127, 3000..10_000)].concat();
    assert_eq!(second_node(&[leaves.clone(), once(2950, 0, &[128, 2])]), NONE);
    assert_eq!(second_node(&[leaves]), ["can.timeout 0x182"]);
    assert_eq!(second_node(&[beats(2, 127, 0..10_000)]), ["can.absent 0x182"]);
}

#[test]
fn a_node_that_boots_may_wait_to_be_started_but_not_for_ever() {
    let boot = once(0, 0x702, &[0]);
    let started = [boot.clone(), beats(2, 127, 100..3000), once(2950, 0, &[1, 2]), running(2, 3000..10_000)];
    assert_eq!(second_node(&started), NONE);
    assert_eq!(second_node(&[boot, beats(2, 127, 100..10_000)]), ["can.absent 0x182"]);
}

#[test]
fn a_pdo_is_due_again_once_its_node_is_back() {
    let before = running(2, 0..3000);
    assert_eq!(second_node(&[before.clone(), running(2, 4000..10_000)]), ["canopen.heartbeat node 2"]);
    for state in [5, 127] {
        let found = second_node(&[before.clone(), beats(2, state, 4000..10_000)]);
        assert_eq!(found, ["canopen.heartbeat node 2", "can.timeout 0x182"], "{state}");
    }
}

#[test]
fn a_declared_heartbeat_keeps_its_rate_whatever_is_written_to_it() {
    let data = every(100, 0..10_000, 0x182, &[0]);
    assert_eq!(second_node(&[data.clone(), every(290, 0..10_000, 0x702, &[5])]), ["can.rate 0x702"]);
    assert_eq!(second_node(&[data.clone(), every(50, 0..10_000, 0x702, &[5])]), NONE);
    for high in [0, 0xEA] {
        let write = once(1550, 0x602, &[0x2B, 0x17, 0x10, 0, 0, high, 0, 0]);
        let written = once(1560, 0x582, &[0x60, 0x17, 0x10, 0, 0, 0, 0, 0]);
        let found = second_node(&[data.clone(), beats(2, 5, 0..1600), write, written]);
        assert_eq!(found, ["canopen.heartbeat node 2"]);
    }
}

#[test]
fn a_node_that_is_listed_with_no_heartbeat_must_send_and_answer() {
    let listed = "[[canopen.node]]\nid = 2\n";
    let other = beats(1, 5, 0..5000);
    let data = once(500, 0x182, &[0]);
    let request = once(1000, 0x602, &[0x40, 0x08, 0x10, 0, 0, 0, 0, 0]);
    assert_eq!(errors(listed, std::slice::from_ref(&other)), ["canopen.heartbeat node 2"]);
    assert_eq!(errors(listed, &[other.clone(), data.clone()]), NONE);
    assert_eq!(errors(listed, &[other, data, request]), ["canopen.sdo-timeout node 2"]);
}

#[test]
fn a_pause_of_the_bus_blames_only_the_node_that_stays_away() {
    let before = [running(1, 0..3000), running(2, 0..3000)].concat();
    let both = [before.clone(), running(1, 7000..10_000), running(2, 7000..10_000)];
    assert_eq!(errors(&nodes(), &both), ["can.silence"]);
    let one = errors(&nodes(), &[before.clone(), running(1, 7000..10_000)]);
    assert_eq!(one, ["can.silence", "canopen.heartbeat node 2"]);
    let mut until_the_end = setup(&nodes());
    until_the_end.length_ns = Some(20_000 * MS);
    assert_eq!(errors_of(&run(until_the_end, &[before])), ["can.silence"]);
}

#[test]
fn pauses_that_keep_coming_hide_no_dead_node_or_server() {
    let bursts: Vec<_> = (0..20).map(|n| background(n * 1000..n * 1000 + 500)).collect();
    let tables = format!(
        "[[can.message]]\nid = 0x100\nperiod = '10ms'\n[[canopen.node]]\nid = 2\nheartbeat = '1s'\n{SERVER}"
    );
    let dead = [bursts.concat(), once(100, 0x702, &[5]), once(100, 0x7E0, READ)];
    let mut found = errors(&tables, &dead);
    found.retain(|line| line != "can.silence");
    assert_eq!(found, ["canopen.heartbeat node 2", "uds.timeout 0x7E8"]);
}

#[test]
fn nodes_that_start_late_are_not_said_to_be_gone() {
    let frames = [background(0..8000), running(1, 5000..8000), running(2, 5000..8000)];
    let outcome = run(setup(&nodes()), &frames);
    let finding = outcome.findings.iter().find(|it| it.rule.name == "canopen.heartbeat").unwrap();
    assert_eq!(finding.message, "node 1 and node 2 did not start in time");
}

/// Node 1 broadcasts nine bytes of a parameter group.
fn broadcasts(period: usize, times: Range<i64>, pgn: u32) -> Frames {
    let [low, high, ..] = pgn.to_le_bytes();
    let mut frames = Frames::new();
    for time in times.step_by(period) {
        frames.push((time + 1, 0x1CEC_FF01, vec![0x20, 9, 0, 2, 0xFF, low, high, 0]));
        frames.push((time + 52, 0x1CEB_FF01, vec![1, 0, 0, 0, 0, 0, 0, 0]));
        frames.push((time + 103, 0x1CEB_FF01, vec![2, 0, 0, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF]));
    }
    frames
}

/// With a J1939 DBC that promises a parameter group every second.
fn with_group(pgn: u32, length: u8) -> Setup {
    let id = 0x9800_00FE | pgn << 8;
    let text = format!(
        "BU_: A\nBO_ {id} Group: {length} A\nBA_DEF_ \"ProtocolType\" STRING;\n\
         BA_DEF_ BO_ \"GenMsgCycleTime\" INT 0 60000;\nBA_DEF_ BO_ \"GenMsgSendType\" ENUM \"Cyclic\";\n\
         BA_ \"ProtocolType\" \"J1939\";\nBA_ \"GenMsgCycleTime\" BO_ {id} 1000;\nBA_ \"GenMsgSendType\" BO_ {id} 0;\n"
    );
    let hints = Hints { dbcs: vec![Arc::new(Database::parse(&text).unwrap()).into()], ..Hints::default() };
    Setup { hints, ..Setup::default() }
}

#[test]
fn a_message_that_comes_in_transfers_is_held_to_its_promised_period() {
    // The engine's configuration, and DM1.
    for pgn in [0xFEE3, 0xFECA] {
        let id = format!("0x18{pgn:04X}01");
        let listed = format!("[j1939]\n[[can.message]]\nid = {id}\nperiod = '1s'\n");
        let sent = |period, times| broadcasts(period, times, pgn);
        for (frames, rule) in [
            (sent(1000, 0..30_000), None),
            (sent(1000, 0..10_000), Some("can.timeout")),
            (sent(1000, 20_000..30_000), Some("can.timeout")),
            ([sent(1000, 0..10_000), sent(1000, 20_000..30_000)].concat(), Some("can.timeout")),
            (sent(2000, 0..30_000), Some("can.rate")),
        ] {
            let wanted = Vec::from_iter(rule.map(|rule| format!("{rule} {id}")));
            for setup in [setup(&listed), with_group(pgn, 9)] {
                assert_eq!(errors_of(&run(setup, &[background(0..30_000), frames.clone()])), wanted);
            }
        }
    }
}

#[test]
fn dm1_may_change_between_single_frames_and_transfers() {
    let single = |times| every(1000, times, 0x18FE_CA01, &[0, 0xFF, 0, 0, 0, 0, 0xFF, 0xFF]);
    let parts = [single(0..10_000), broadcasts(1000, 10_000..20_000, 0xFECA), single(20_000..30_000)];
    let outcome = run(setup("[j1939]\n[[can.message]]\nid = 0x18FECA01\nperiod = '1s'\n"), &parts);
    assert_eq!((outcome.verdict, outcome.findings.len()), (Verdict::Pass, 0));
}

#[test]
fn a_dbcs_promise_moves_with_its_device() {
    let claim =
        |time, address: u32, name: u8| once(time, 0x18EE_FF00 | address, &[name, 0, 0, 0, 0, 0, 0, 0]);
    let sent = |times, address: u32| every(1000, times, 0x18FE_F100 | address, &[0; 8]);
    // It loses its address, with one frame still queued.
    let moves =
        [claim(1, 3, 9), sent(5..10_006, 3), claim(10_002, 3, 1), claim(10_009, 4, 9), background(0..30_000)];
    let goes_on = [&moves[..], &[sent(11_005..30_000, 4)]].concat();
    assert_eq!(errors_of(&run(with_group(0xFEF1, 8), &goes_on)), NONE);
    assert_eq!(errors_of(&run(with_group(0xFEF1, 8), &moves)), ["can.timeout 0x18FEF104"]);
}

#[test]
fn what_the_master_sends_to_a_node_that_is_never_started_has_come() {
    let tables = "[canopen]\n[[can.message]]\nid = 0x183\nperiod = '100ms'\n[[can.message]]\nid = 0x203\nperiod = '100ms'\n";
    let parts =
        [once(0, 0x703, &[0]), every(200, 200..9000, 0x703, &[0x7F]), every(100, 5..9000, 0x203, &[1])];
    let outcome = run(setup(tables), &parts);
    let messages: Vec<_> = outcome.findings.iter().map(|it| &*it.message).collect();
    assert_eq!(messages, ["0x183 never came"]);
}

#[test]
fn a_newcomer_that_loses_its_first_claim_takes_no_promise_along() {
    let claim =
        |time, address: u32, name: u8| once(time, 0x18EE_FF00 | address, &[name, 0, 0, 0, 0, 0, 0, 0]);
    let contest = [claim(1, 3, 1), claim(10_001, 3, 9), claim(10_002, 3, 1), claim(10_003, 4, 9)].concat();
    let parts = [contest, every(1000, 5..30_000, 0x18FE_F103, &[0; 8]), background(0..30_000)];
    assert_eq!(errors_of(&run(with_group(0xFEF1, 8), &parts)), NONE);
}

#[test]
fn a_connection_keeps_a_promise_only_if_it_ends_and_is_no_answer_to_a_request() {
    let connections = |pgn: u32, is_refused: bool| {
        let [low, high, ..] = pgn.to_le_bytes();
        let mut frames = Frames::new();
        for time in (500..30_000).step_by(1000) {
            frames.push((time, 0x1CEC_0201, vec![0x10, 9, 0, 2, 0xFF, low, high, 0]));
            if is_refused {
                frames.push((time + 1, 0x1CEC_0102, vec![0xFF, 1, 0xFF, 0xFF, 0xFF, low, high, 0]));
                continue;
            }
            frames.push((time + 1, 0x1CEC_0102, vec![0x11, 2, 1, 0xFF, 0xFF, low, high, 0]));
            frames.push((time + 2, 0x1CEB_0201, vec![1, 0, 0, 0, 0, 0, 0, 0]));
            frames.push((time + 3, 0x1CEB_0201, vec![2, 0, 0, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF]));
            frames.push((time + 4, 0x1CEC_0102, vec![0x13, 9, 0, 2, 0xFF, low, high, 0]));
        }
        frames
    };
    let listed = |id| format!("[j1939]\n[[can.message]]\nid = {id}\nperiod = '1s'\n");
    let addressed = listed("0x18EF0201");
    assert_eq!(errors(&addressed, &[connections(0xEF00, false)]), NONE);
    assert_eq!(errors(&addressed, &[connections(0xEF00, true)]), ["can.absent 0x18EF0201"]);
    assert_eq!(
        errors(&format!("{addressed}length = 8"), &[connections(0xEF00, false)]),
        ["can.length 0x18EF0201"]
    );
    let polled = [broadcasts(1000, 0..30_000, 0xFEE3), connections(0xFEE3, false)];
    assert_eq!(errors(&listed("0x18FEE301"), &polled), NONE);
}
