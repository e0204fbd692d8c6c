use std::io::Cursor;

use crate::transcript::{OneByteReads, assert_ends, of_stream, without_interfaces};

pub const YACHT_DEVICES: &str = "\
# Saved from port 1457\r
23:59:59.999 R 09F80103 10 20\r
00:00:00.001 T 18EAFF43 00 ee 00\r
00:00:00.002 R 09F80103 10 20\r
";
pub const CANBOAT_FAST: &str = "\
# format=FAST
1970-01-01T00:00:01.000Z,6,127513,7,255,2,0a,0b
1970-01-01T00:00:01.002Z,3,126720,7,35,9,01,02,03,04,05,06,07,08,09
";
const CANBOAT: &str = "\
# A gateway has joined the frames.
1970-01-01T00:00:01.000Z,6,127513,7,255,2,0a,0b
1970-01-01T00:00:01.001Z,0,262386,0,0,3,01,0e,00
1970-01-01T00:00:01.002Z,3,126720,7,35,9,01,02,03,04,05,06,07,08,09
1970-01-01T00:00:01.003Z,6,59904,7,35,3,00,ee,00,ff,ff,ff,ff,ff  # a request
1970-01-01T00:00:01.004Z,6,65240,7,255,9,01,02,03,04,05,06,07,08,09
";

#[test]
fn yacht_devices_goes_on_past_midnight() {
    assert_eq!(
        without_interfaces(YACHT_DEVICES),
        [
            "#1 @0 t86399999000000 9f80103x [1020]",
            "#2 @0 t86400001000000 18eaff43x [00ee00]",
            "#3 @0 t86400002000000 9f80103x [1020]"
        ]
    );
}

#[test]
fn a_raw_line_that_is_cut_or_glued_is_no_frame() {
    for line in ["00:00:00.003 R 09F80103 10", "00:00:00.003 R 09F", "00:00:00.003 R 09F80103 1"] {
        assert_ends(format!("{YACHT_DEVICES}{line}"), 3, "Truncated");
    }
    for line in ["00:00:00.003 R 09F80103 10 00:00:00.004 R 09F80103 10", "00:00:00.003 R 09F801 10 20"] {
        assert_ends(format!("{YACHT_DEVICES}{line}\n"), 3, "unreadable 5");
    }
}

#[test]
fn canboat_has_many_forms_of_time() {
    for time in [
        "1970-01-01T00:01:01.250Z",
        "1970-01-01-00:01:01.250",
        "1970-01-01Z00:01:01.250",
        "1970-01-01 00:01:01.250",
        "1970-01-01T00:01:01,250",
        "1970-01-01T01:01:01.250+01:00",
        "00:01:01.250",
        "61.250",
    ] {
        let lines = without_interfaces(format!("{time},2,129025,3,255,2,10,20\n"));
        assert_eq!(lines, ["#1 @0 t61250000000 9f80103x [1020]"], "{time}");
    }
}

#[test]
fn canboats_whole_fast_packets_are_cut_into_their_frames() {
    let mut lines = without_interfaces(CANBOAT);
    assert!(lines.remove(0).starts_with("notice the log holds fast packets whole"));
    assert_eq!(
        lines,
        [
            "#1 @0 t1000000000 19f21907x [00020a0bffffffff]",
            "left out messages of the gateway itself",
            "#2 @0 t1002000000 def2307x [0009010203040506]",
            "#3 @0 t1002000000 def2307x [01070809ffffffff]",
            "#4 @0 t1003000000 18ea2307x [00ee00]",
            "left out J1939 messages that were logged whole"
        ]
    );
}

#[test]
fn canboats_heading_says_whether_a_short_line_is_a_frame() {
    let data =
        |heading| without_interfaces(format!("{heading}\n1.0,6,127513,7,255,2,0a,0b\n")).pop().unwrap();
    assert!(data("").ends_with("[0a0b]"));
    assert!(data("# format=FAST").ends_with("[00020a0bffffffff]"));
    let mixed = without_interfaces(format!("# format=PLAIN_MIX_FAST\n{CANBOAT}"));
    assert!(mixed[0].ends_with("[0a0b]"), "{mixed:?}");
}

#[test]
fn a_pipe_that_shows_whole_packets_late_gets_a_hole() {
    let lines = of_stream(OneByteReads(Cursor::new(CANBOAT.into())));
    assert_eq!(lines.iter().filter(|line| line.starts_with("hole")).count(), 1, "{lines:#?}");
}

#[test]
fn a_damaged_canboat_line_is_reported() {
    for rest in
        ["2,129025,3,255,3,10,20", "8,129025,3,255,1,10", "2,59905,3,255,1,10", "2,129025,300,255,1,10"]
    {
        assert_ends(format!("{CANBOAT}1970-01-01T00:00:02.000Z,{rest}\n"), 4, "unreadable 7");
    }
}
