//! CANopen, as real stacks and recorders behave.

use buslint_checker::{Outcome, Setup};

use crate::script::{Script, blamed, converse};

/// Node 5 shows itself with no heartbeat that would have to go on.
const HEARD: &str = "605#40001000. 585#4300100092010200 +20";
/// Starts a write of 21 bytes, in blocks of up to four segments.
const BLOCK_WRITE: &str = "605#C2501F0115. 585#A0501F0104.";

fn run(frames: &str) -> Outcome {
    converse(Setup::default(), &format!("{HEARD} {frames}"))
}

#[track_caller]
fn finds(frames: &str, expected: &str) {
    assert_eq!(blamed(&run(frames)), expected, "{frames}");
}

/// Heartbeats and other frames, once a second.
fn beats(frames: &str, count: usize) -> String {
    format!("{frames} +1000 ").repeat(count)
}

/// Switches a node's heartbeat off, so that it is not missed at the end.
fn rest(node: u32) -> String {
    format!("60{node}#2B171000. 58{node}#60171000.")
}

#[test]
fn a_stated_size_is_held_against_the_bytes() {
    for (size, expected) in [("09", ""), ("08", "canopen.sdo-size node 5"), ("0A", "canopen.sdo-size node 5")]
    {
        finds(&format!("605#21002000{size}. 585#60002000. 605#00. 585#20. 605#1B. 585#30."), expected);
        finds(&format!("605#40002000. 585#41002000{size}. 605#60. 585#00. 605#70. 585#1B."), expected);
        let blocks =
            format!("605#A00020007F. 585#C2002000{size}. 605#A3. 585#01. 585#82. 605#A2027F. 585#D5.");
        finds(&format!("{blocks} 605#A1."), expected);
    }
    finds("605#230020000102 585#60002000.", "canopen.sdo-size node 5");
}

#[test]
fn a_client_may_refuse_what_it_has_read() {
    finds("605#40002000. 585#4F002000. 605#8000200010000706", "canopen.sdo-abort node 5");
}

#[test]
fn a_refusal_may_name_the_last_object() {
    finds("605#C60020002B. 585#8000100001000405", "canopen.sdo-abort node 5");
}

#[test]
fn a_block_may_be_acknowledged_early() {
    let end = "605#0102. 605#82. 585#A20204. 605#C1. 585#A1.";
    finds(&format!("{BLOCK_WRITE} 605#01. 605#02. 585#A20104. 605#83. {end}"), "");
    let read = "605#A00020007F. 585#C200200015. 605#A3. 585#01. 585#02. 605#A2017F. 585#83.";
    finds(&format!("{read} 585#0102. 585#82. 605#A2027F. 585#C1. 605#A1."), "");
}

#[test]
fn an_impossible_acknowledgement_is_its_senders_fault() {
    let outcome = run(&format!("{BLOCK_WRITE} 605#01. 605#02. 585#A20304. 605#01."));
    assert_eq!(blamed(&outcome), "canopen.sdo-toggle node 5");
    assert!(outcome.findings[0].message.ends_with("it acknowledged 3 segments of 2"));
    finds("605#C2501F0115. 585#A0501F0100.", "canopen.sdo-size node 5");
}

#[test]
fn answers_that_fit_no_request_are_named() {
    finds("585#60012000.", "");
    finds("585#60012000. 585#60022000.", "canopen.sdo-frame node 5");
    finds("605#40002000. 585#43012000. +20 605#40002000. 585#43002000.", "canopen.sdo-frame node 5");
    let outcome = run("605#40002000. 585#60002000.");
    assert_eq!(blamed(&outcome), "canopen.sdo-timeout node 5");
    assert!(outcome.findings[0].message.ends_with("an answer of another kind (0x60)"));
}

#[test]
fn short_and_filled_frames_count() {
    finds("605#40002000 585#4F00200001", "");
    finds("605#40002000", "canopen.sdo-frame node 5");
    finds("085#103204", "canopen.emergency node 5");
    finds(&beats("705#05.", 4), "canopen.heartbeat node 5");
    let running = beats("705#05", 3);
    finds(&format!("{running} 000#8005. {} {}", beats("705#7F", 3), rest(5)), "");
    finds(&format!("{running} 000#8005. {running} {}", rest(5)), "");
    finds(&format!("{running} 000#8105. 705#00 {running} {}", rest(5)), "");
}

#[test]
fn only_a_node_that_is_stopped_or_booting_need_not_answer() {
    let request = "605#40002000.";
    finds(&format!("000#0200 {request} +500 000#0105"), "");
    finds(&format!("{request} 000#0205"), "");
    finds(&format!("000#0205 000#8005 {request}"), "canopen.sdo-timeout node 5");
    finds(&format!("000#8105 {request}"), "");
    finds(&format!("000#8105 +6000 {request}"), "canopen.sdo-timeout node 5");
}

#[test]
fn a_state_that_is_left_needs_a_command_or_an_emergency() {
    for (between, state, expected) in [
        ("", "04", "canopen.state node 5"),
        ("", "7F", "canopen.state node 5"),
        ("000#8000", "7F", ""),
        ("085#3081.", "7F", "canopen.emergency node 5"),
    ] {
        let after = beats(&format!("705#{state}"), 2);
        finds(&format!("{} {between} {after} {}", beats("705#05", 3), rest(5)), expected);
    }
}

#[test]
fn the_next_heartbeat_tells_whether_a_node_has_started_itself() {
    finds(&format!("705#7F +20 185#01 +900 705#05 {}", rest(5)), "");
    finds(&format!("705#7F +20 185#01 +900 705#7F {}", rest(5)), "canopen.pdo-state node 5");
}

#[test]
fn a_pdo_belongs_to_the_node_that_was_set_up_for_it() {
    let moved = "606#2300180185010000 586#60001801.";
    finds(&format!("705#04 706#05 {moved} 185#01"), "");
    finds(&format!("705#05 706#04 {moved} 185#01"), "canopen.pdo-state node 6");
    let data = "185#01 +100 ".repeat(30);
    finds(&format!("705#05 {data} 605#2300180185010080 585#60001801."), "");
    finds(&format!("705#05 {data}"), "can.timeout 0x185");
}

#[test]
fn a_new_number_stands_for_one_node() {
    let renumber = "7E5#1106. 7E4#11. 7E5#04. 000#8200 706#00";
    let one = beats("705#7F", 4);
    finds(&format!("{one} 7E5#0401. {renumber}"), "");
    finds(&format!("{one} 7E5#51. {renumber}"), "canopen.heartbeat node 5");
    finds(&format!("{} {renumber}", beats("705#7F 707#7F", 4)), "canopen.heartbeat node 7");
    let listed = Script::setup("protocol = 'can'\n[[canopen.node]]\nid = 5\nheartbeat = '1s'");
    assert_eq!(blamed(&converse(listed, &format!("{one} {renumber}"))), "canopen.heartbeat node 5");
}

#[test]
fn a_master_that_is_not_recorded_may_have_given_any_command() {
    let answers = "585#43001000. +20 585#60171000.";
    let frames = format!("{} {answers} 705#7F +20 705#00", beats("705#05", 4));
    assert_eq!(blamed(&converse(Setup::default(), &frames)), "");
    finds(&format!("{} 705#00 {}", beats("705#05", 4), rest(5)), "canopen.reboot node 5");
}

#[test]
fn a_byte_of_all_ones_is_no_evidence() {
    let frames = format!("{} 0A5#1122334455667788", beats("73B#FF", 5));
    assert_eq!(blamed(&converse(Setup::default(), &frames)), "");
}

/// The bytes are "123456789", whose CRC-16/XMODEM is 0x31C3.
#[test]
fn a_blocks_crc_is_judged_if_both_ends_want_one() {
    for (flag, crc, expected) in [(4, "C331", ""), (4, "C332", "canopen.sdo-crc node 5"), (0, "0000", "")] {
        let blocks = |id| format!("{id}#0131323334353637 {id}#823839.");
        let (write, read) = (blocks(605), blocks(585));
        finds(
            &format!("605#C600200009. 585#A{flag}0020007F. {write} 585#A2027F. 605#D5{crc}. 585#A1."),
            expected,
        );
        finds(
            &format!("605#A{flag}0020007F. 585#C600200009. 605#A3. {read} 605#A2027F. 585#D5{crc}. 605#A1."),
            expected,
        );
    }
}

#[test]
fn a_guard_answers_toggle_bit_must_change() {
    let guarded = |answers: &[&str]| {
        let exchanges: String = answers.iter().map(|answer| format!("705#R 705#{answer} +100 ")).collect();
        blamed(&run(&exchanges))
    };
    assert_eq!(guarded(&["05", "85", "05", "85"]), "");
    assert_eq!(guarded(&["05", "85", "85", "85"]), "canopen.guard-toggle node 5");
    assert_eq!(guarded(&["05", "85", "05", "05"]), "canopen.guard-toggle node 5");
    assert_eq!(guarded(&["85", "05 000#8205 705#00", "7F", "FF"]), "");
}
