//! The rarer lines of text logs, and their encodings.

use buslint_capture::{Encoding, TextForm};

use crate::fixtures::{CANDUMP, Order, utf16};
use crate::transcript::{self, assert_ends, without_interfaces};

const XL: &str = "#1 @0 t1000000000 00000000800001000000000000 of 13";

fn asc(line: &str) -> Vec<String> {
    without_interfaces(format!("base hex\n1.0 {line}\n"))
}

#[test]
fn asc_has_every_kind_of_frame_in_canxl_lines() {
    for (line, frame) in [
        ("CBFF 9 9 120 Door 2 2 0a 0b 123123 00000000 0", "120 [0a0b]"),
        ("CEFF 9 9 120x 3 0 123123 00000010 0", "120x [remote 3]"),
        ("FBFF 9 9 120 1 1 0a 8 123123 00007000 0", "120 fd brs esi [0a]"),
    ] {
        assert_eq!(asc(&format!("CANXL 2 Rx {line}")), [format!("#1 @0 t1000000000 {frame}")]);
    }
    assert_eq!(asc("CANXL 2 Tx XLFF 9 9 242 03 0 0 1 1 1f96 00 00000000 ab 123123 00403000 0"), [XL]);
}

#[test]
fn no_line_of_asc_that_may_be_a_frame_is_passed_over() {
    for (line, start) in [
        ("L3 21 Rx 2 0a 0b checksum = 70", "left out LIN frames"),
        ("Fr RMSG 0 0 1 1 4 25 Rx 0 14 5 20", "left out FlexRay frames"),
        ("ETH 1 Rx e:ffffffffffff02020202020288b5", "#1 @0 t1000000000 ffffffffffff02020202020288b5"),
        ("1 OverloadFrame", "left out CAN overload frames"),
        ("1 Door Status Rx d 1 0A", "unreadable 2"),
        ("0.0 1 120 Tx d 1 0A", "unreadable 2"),
        ("CAN 1 120 Rx d 1 0A", "unreadable 2"),
        ("CANXL 1 Rx ZZFF 9 9 120 0 0 0 0", "unreadable 2"),
    ] {
        let lines = asc(line);
        assert!(lines.len() == 1 && lines[0].starts_with(start), "{line}: {lines:?}");
    }
    for line in
        ["0 1 0 1 GMGroup: A GMMarker: [1] GMDescription: Rx d", "SV: 3 0 1 ::A::B = \" Tx \"", "Tx := 1"]
    {
        assert_eq!(asc(line), [""; 0], "{line}");
    }
}

#[test]
fn asc_has_a_hole_where_nothing_was_logged() {
    for gap in
        ["End TriggerBlock\nBegin Triggerblock", "2.0 log direct stop (0ms)\n3.0 log direct start (0ms)"]
    {
        let lines = asc(&format!("1 120 Rx d 0\n{gap}\n4.0 1 120 Rx d 0\n5.0 log direct stop (0ms)"));
        assert_eq!(lines[1..], ["hole @0", "#2 @0 t4000000000 120 []"]);
    }
}

#[test]
fn candump_keeps_the_place_of_can_xl() {
    for line in
        ["(1.0) can0 45242#81:03:12345678#AB.CD R\n", "(1.0) can0 242 [2048] (45|81:03:12345678) AB CD ...\n"]
    {
        assert_eq!(without_interfaces(line), [XL]);
    }
}

#[test]
fn trc_counts_a_whole_j1939_message_as_left_out() {
    let log = format!(";$FILEVERSION=2.1\n1 1.0 DT 1 18FEE300 Rx 255 12 {}\n", "5A ".repeat(12));
    assert_ends(log, 0, "left out J1939");
}

#[test]
fn trc_counts_the_frames_that_it_does_not_show() {
    for (kind, what) in [("OF", "CAN overload frames"), ("PE", "protocol exceptions")] {
        assert_ends(format!(";$FILEVERSION=2.1\n1 1.0 {kind} 1 - Rx - 0\n"), 0, &format!("left out {what}"));
    }
}

#[test]
fn a_date_that_does_not_exist_is_unreadable() {
    let line = |date| format!("({date} 12:00:00.000000) can0 123 [0]\n");
    assert_ends(line("2025-02-28") + &line("2025-02-31"), 1, "unreadable 2: the time stamp is not a date");
}

#[test]
fn text_is_decoded_by_its_mark_and_else_as_stated() {
    let stated = |name: &str| TextForm { encoding: Some(name.parse().unwrap()), columns: None };
    let expected = without_interfaces(CANDUMP);
    let unmarked = utf16(CANDUMP, Order::Big);
    assert!(transcript::of(&unmarked)[0].contains("--encoding"));
    assert_eq!(transcript::of_text(&unmarked, stated("utf-16be")), expected);
    assert_eq!(transcript::of_text(format!("\u{FEFF}{CANDUMP}"), stated("utf-16be")), expected);

    // These bytes are UTF-8 too.
    let gbk: Encoding = "gbk".parse().unwrap();
    assert_eq!(gbk.decode(b"\xC4\xA3\xCA\xBD").0, "模式");
    assert_eq!(gbk.decode("\u{FEFF}模式".as_bytes()).0, "模式");
}
