//! J1939 and NMEA 2000 as other stacks speak them, soundly or not.

use buslint_checker::{Outcome, Setup};
use buslint_decoder::CanFrame;

use crate::script::{MS, Script};

const NONE: [&str; 0] = [];
/// Node 1 sends to node 2.
const IDS: [(&str, u32); 8] = [
    ("rts", 0x1CEC_0201),
    ("cts", 0x1CEC_0102),
    ("dt", 0x1CEB_0201),
    ("bam", 0x1CEC_FF01),
    ("all", 0x1CEB_FF01),
    ("erts", 0x1CC8_0201),
    ("ects", 0x1CC8_0102),
    ("edt", 0x1CC7_0201),
];
const CLAIMS: &str = "18EEFF01#0100000000000000 18EEFF02#0200000000000000";
/// 26 bytes in four packets, at most three at a time.
const RTS: &str = "rts#101A00040300EF00";
const ACK: &str = "cts#131A0004FF00EF00";
const EXTENDED_START: &str = "erts#14FA06000000EF00 ects#150301000000EF00";

/// Plays frames such as `rts#10…` 20 ms apart. `dt1` is a whole packet, and `+500` sets the next pause in milliseconds.
fn play(frames: &str) -> Outcome {
    let mut script = Script::new(Setup::default());
    let mut time = 0;
    let mut pause = 20;
    for word in frames.split_whitespace().chain(["+4000", "100#00"]) {
        if let Some(milliseconds) = word.strip_prefix('+') {
            pause = milliseconds.parse().unwrap();
            continue;
        }
        let (name, hex) = match word.split_once('#') {
            Some((name, hex)) => (name, hex.to_string()),
            None => (&word[..word.len() - 1], format!("0{}11223344556677", &word[word.len() - 1..])),
        };
        let known = IDS.iter().find(|it| it.0 == name).map(|it| it.1);
        let id = known.unwrap_or_else(|| u32::from_str_radix(name, 16).unwrap());
        let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
        let data: Vec<_> = (0..hex.len()).step_by(2).map(byte).collect();
        for _ in 0..std::mem::replace(&mut pause, 20) {
            time += 1;
            if time % 50 == 0 {
                script.can(time * MS, CanFrame::new(0x080, false, &[]));
            }
        }
        script.can(time * MS + MS / 2, CanFrame::new(id, id > 0x7FF, &data));
    }
    script.finish()
}

/// The rule and the node of each finding.
fn findings(frames: &str) -> Vec<String> {
    let line = |it: &buslint_checker::Finding| format!("{} {}", it.rule.name, it.subject.unwrap().number());
    play(frames).findings.iter().map(line).collect()
}

fn after_claims(frames: &str) -> Vec<String> {
    findings(&format!("{CLAIMS} {frames}"))
}

fn cts(count: u8, first: u8) -> String {
    format!("cts#11{count:02X}{first:02X}FFFF00EF00")
}

fn shows(title: &str, frames: &str) -> bool {
    play(frames).assumptions.iter().any(|it| it.contains(&format!("the traffic shows {title}")))
}

#[test]
fn a_receiver_may_hold_ask_again_and_allow_more_than_is_left() {
    let start = format!("{RTS} {} dt1 dt2 dt3", cts(3, 1));
    for rest in [
        format!("{} dt4 {ACK}", cts(3, 4)),
        format!("{} +900 {} +900 {} dt4 {ACK}", cts(0, 255), cts(0, 255), cts(1, 4)),
        format!("{} dt1 {} dt4 {ACK}", cts(1, 1), cts(1, 4)),
        format!("{} dt4 {} dt2 {ACK}", cts(1, 4), cts(1, 2)),
        format!("{} +500 {} dt4 {ACK}", cts(1, 4), cts(1, 4)),
        format!("{} dt3 +300 {} dt4 {ACK}", cts(2, 3), cts(2, 3)),
        format!("{} dt3 +300 {} dt3 dt4 {ACK}", cts(2, 3), cts(2, 3)),
        format!("{} dt#041122334455 {ACK}", cts(1, 4)),
        format!("{} dt4 cts#131C0004FF00EF00", cts(1, 4)),
    ] {
        assert_eq!(after_claims(&format!("{start} {rest}")), NONE, "{rest}");
    }
}

#[test]
fn an_illegal_answer_is_the_receivers_fault_whatever_the_sender_makes_of_it() {
    for answer in [
        cts(1, 0),
        cts(1, 5),
        cts(1, 3),
        cts(4, 1),
        "cts#110301FFFFCAFE00".into(),
        "cts#110301".into(),
        ACK.into(),
        format!("{} {}", cts(3, 1), cts(2, 1)),
        format!("{} dt1 {}", cts(3, 1), cts(0, 255)),
        format!("{} dt1 {ACK}", cts(3, 1)),
        format!("{} dt1 dt2 dt3 {} dt4 cts#13150003FF00EF00", cts(3, 1), cts(1, 4)),
    ] {
        for reaction in ["", "dt1 dt2", "rts#FF04FFFFFF00EF00"] {
            let frames = format!("{RTS} {answer} {reaction}");
            assert_eq!(after_claims(&frames), ["j1939.control 2"], "{frames}");
        }
    }
}

#[test]
fn an_illegal_announcement_is_the_senders_fault() {
    for frames in [
        "rts#101A0003FF00EF00",
        "rts#10050001FF00EF00",
        "rts#201A0004FF00EF00 dt1 dt2",
        "rts#101A0004",
        "bam#101A0004FF00EF00",
        "bam#200A0003FF00EF00 all1 all2 all3",
        "erts#146400000000EF00",
    ] {
        assert_eq!(after_claims(frames), ["j1939.control 1"], "{frames}");
    }
}

#[test]
fn a_sender_keeps_to_its_packets_and_offsets() {
    for frames in [
        format!("{RTS} {} dt1 dt#021122 dt3", cts(3, 1)),
        format!("{RTS} {} dt1 dt2 dt3 {} dt#0411 {ACK}", cts(3, 1), cts(1, 4)),
        format!("{RTS} {} dt1 dt2 {}", cts(3, 1), cts(1, 4)),
        format!("{RTS} {} dt1 dt2 dt3 {RTS} {}", cts(3, 1), cts(1, 4)),
        format!("{RTS} rts#101A000403CAFE00 {}", cts(3, 1)),
        format!("{RTS} dt1"),
        format!("{EXTENDED_START} erts#160400000000EF00"),
        format!("{EXTENDED_START} erts#160305000000EF00 ects#FF0CFFFFFF00EF00"),
        format!("{EXTENDED_START} erts#160200000000EF00 edt1 edt2 edt3"),
        format!("{EXTENDED_START} erts#160300000000EF00 edt1 edt2 edt3 ects#150304000000EF00 edt1"),
    ] {
        assert_eq!(after_claims(&frames), ["j1939.sequence 1"], "{frames}");
    }
}

#[test]
fn saying_it_again_gives_nobody_more_time() {
    let reminders = format!("+500 {} ", cts(3, 1)).repeat(4);
    let rest = format!("dt1 dt2 dt3 {} dt4", cts(1, 4));
    assert_eq!(after_claims(&format!("{RTS} {reminders} {rest} {ACK}")), ["j1939.timeout 1"]);
    let asked = format!("{RTS} +700 rts#101A000403CAFE00 +700 {RTS} {} {rest}", cts(3, 1));
    assert_eq!(after_claims(&format!("{asked} {ACK}")), ["j1939.timeout 2"]);
    let unacknowledged = format!("{RTS} {} {rest} +400 ", cts(3, 1)).repeat(3);
    assert_eq!(after_claims(&unacknowledged), ["j1939.timeout 2"]);
}

#[test]
fn a_receiver_that_is_not_recorded_is_not_missed() {
    assert_eq!(findings(&format!("{RTS} dt1 dt2 +900 dt3 dt2 dt4 {RTS} dt1 dt2 dt3 dt4")), NONE);
    assert_eq!(findings(&format!("{RTS} dt1 dt3 dt4")), ["j1939.sequence 1"]);
    assert_eq!(findings(&format!("{RTS} dt1 dt2")), ["j1939.timeout 1"]);
    assert_eq!(findings(RTS), ["j1939.timeout 2"]);
}

#[test]
fn a_broadcast_keeps_its_pace_on_average() {
    let broadcast = |pauses: [u8; 2]| {
        findings(&format!("bam#20140003FF00EF00 all1 +{} all2 +{} all3", pauses[0], pauses[1]))
    };
    assert_eq!(broadcast([10, 10]), NONE);
    assert_eq!(broadcast([19, 1]), NONE);
    assert_eq!(broadcast([4, 4]), ["j1939.pace 1"]);
}

#[test]
fn j1939_is_recognised_from_one_side_or_from_single_frames() {
    let speeds = "0CF00400#0000000000000000 18FEF100#0000000000000000";
    for frames in [RTS, ACK, &cts(1, 1), "18EAFFFE#00EE00", "18FECA05#00FF00000000FFFF", speeds] {
        assert!(shows("J1939", frames), "{frames}");
    }
    for frames in ["rts#0000000000000000", "rts#FFFFFFFFFFFFFFFF", "dt1", "18FECA05#0102030405060708"] {
        assert!(!shows("J1939", &format!("{frames} ").repeat(5)), "{frames}");
    }
}

#[test]
fn the_bus_shows_who_has_won_an_address() {
    let low = |address: u8| format!("18EEFF{address:02X}#0100000000000000");
    let high = |address: u8| format!("18EEFF{address:02X}#0900000000000000");
    for (claims, ending) in [
        (vec![low(5), high(5), low(5), high(6)], "01 won, and the other moved to 6"),
        (vec![high(5), low(5), high(6)], "01 won, and the other moved to 6"),
        (vec![high(5), low(5), low(6)], "09 won, as the lower NAME gave way and moved to 6"),
        (vec![low(5), high(5)], "both claim address 5"),
    ] {
        let outcome = play(&claims.join(" "));
        assert_eq!(outcome.findings.len(), 1, "{claims:?}");
        assert!(outcome.findings[0].message.ends_with(ending), "{}", outcome.findings[0].message);
    }
}

#[test]
fn a_new_instance_is_no_conflict_unless_the_old_one_answers() {
    let old = "18EEFF05#3930A0FF008232C0";
    let new = "18EEFF05#3930A0FF088232C1";
    assert_eq!(findings(&format!("{old} {new} {new} +2000 {old}")), NONE);
    assert_eq!(findings(&format!("{old} {new} {old}")), ["j1939.address-conflict 5"]);
    assert_eq!(findings(&format!("{new} {old} 18EEFF06#3930A0FF088232C1")), ["j1939.address-conflict 5"]);
}

#[test]
fn a_trouble_code_is_read_in_each_layout() {
    for code in ["6E000301", "000DC381", "0D00C381", "6E000381"] {
        let outcome = play(&format!("18FECA00#04FF{code}FFFF"));
        assert!(outcome.findings[0].message.contains("SPN 110, FMI 3"), "{code}");
    }
}

/// Packets of 20 bytes from node 7, each with the frames of these numbers.
fn packets(id: &str, code: &str, orders: &[&[u8]]) -> String {
    let mut frames = String::new();
    for (sequence, order) in orders.iter().enumerate() {
        for number in order.iter() {
            frames += &format!("{id}07#{:02X}14{code}01020304 ", (sequence as u8) << 5 | number);
        }
    }
    frames
}

#[test]
fn fast_packets_are_recognised_though_none_is_whole() {
    for order in [&[1, 0, 2][..], &[2, 1, 0], &[0, 2], &[0, 1]] {
        for id in ["0DF805", "0DFF10"] {
            assert_eq!(findings(&packets(id, "0000", &[order; 5])), ["nmea2000.fast-packet 7"], "{order:?}");
        }
    }
}

#[test]
fn a_counter_is_no_fast_packet() {
    for modulus in [3, 16, 256] {
        let frames: String =
            (0..300).map(|count| format!("0DF80507#{:02X}1C000000000000 ", count % modulus)).collect();
        assert!(!shows("NMEA 2000", &frames), "{modulus}");
    }
}

#[test]
fn a_makers_own_message_is_judged_once_it_looks_like_a_fast_packet() {
    let whole: &[u8] = &[0, 1, 2];
    let receiver = packets("0DF805", "0000", &[whole; 3]);
    let beside = |frames: String| findings(&format!("{receiver} {frames}"));
    assert_eq!(beside("19FF1007#2010270000FFFFFF 19FF1007#0310270100FFFFFF ".repeat(9)), NONE);
    assert_eq!(beside(packets("19FF10", "1399", &[&[0, 2]])), ["nmea2000.fast-packet 7"]);
    assert_eq!(
        beside(packets("19FF10", "0000", &[whole, whole, whole, &[0, 2]])),
        ["nmea2000.fast-packet 7"]
    );
}

#[test]
fn only_the_last_frame_of_a_fast_packet_may_be_short() {
    let start = packets("0DF805", "0000", &[&[0, 1, 2][..]; 3]);
    let with = |middle, last| {
        findings(&format!("{start} 0DF80507#600F010203040506 0DF80507#61{middle} 0DF80507#62{last}"))
    };
    assert_eq!(with("01020304050607", "0102"), NONE);
    assert_eq!(with("01020304050607", "01"), ["nmea2000.fast-packet 7"]);
    assert_eq!(with("010203", "01020304050607"), ["nmea2000.fast-packet 7"]);
}

#[test]
fn a_counter_is_no_fast_packet_whatever_stands_beside_it() {
    for (step, rest) in [(1, "FF000000000000"), (16, "A0000000000000"), (1, "DF0000")] {
        let frames: String =
            (0..300).map(|count| format!("19FF4507#{:02X}{rest} ", count * step % 256)).collect();
        assert!(!shows("NMEA 2000", &frames), "{step} {rest}");
    }
}

#[test]
fn a_stall_of_several_nodes_is_one_finding() {
    for (stalled, expected) in [(2, 2), (3, 1), (4, 1)] {
        let mut script = Script::new(Setup::default());
        for tick in 0..1200 {
            for slot in 0..18 {
                let node = slot / 2;
                if node >= stalled || !(600..640).contains(&tick) {
                    let id = 0x0CF0_0300 + slot % 2 * 0x100 + node;
                    script.can(tick * 10 * MS + i64::from(slot) * 513_000, CanFrame::new(id, true, &[0; 8]));
                }
            }
        }
        assert_eq!(script.finish().findings.len(), expected, "{stalled}");
    }
}
