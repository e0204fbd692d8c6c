use buslint_capture::limits;

use crate::fixtures::{ASC, CANDUMP, CSV, Order, SCREEN, TEXTS, TRC, utf16};
use crate::transcript::{self, assert_ends};

#[test]
fn candump_log() {
    assert_eq!(
        transcript::of(CANDUMP),
        [
            "interface can0 step 1000",
            "#1 @0 t1700000000000100000 123 [deadbeef]",
            "interface can-1 step 1000",
            "#2 @1 t1700000000000200000 123x [1122]",
            "#3 @0 t1700000000000300000 456 [remote 3]",
            "dropped 5 @0",
            "#4 @0 t1700000000000400000 213 fd brs esi [000102030405060708090a0b]",
            "#5 @0 t1700000000000500000 40 error [0000000000000000]",
            "#6 @0 t1700000000000600000 7ff [1122334455667788]",
        ]
    );
}

#[test]
fn resolution_is_that_of_the_longest_fraction() {
    assert_eq!(
        transcript::of("(1.5) a 001#\n(1,625) a 001#\n"),
        ["interface a step 1000000", "#1 @0 t1500000000 1 []", "#2 @0 t1625000000 1 []"]
    );
}

#[test]
fn digits_beyond_a_nanosecond_are_cut_off() {
    assert_eq!(
        transcript::without_interfaces("(-1.1234567899999999999999) a 001#\n"),
        ["#1 @0 t-1123456789 1 []"]
    );
}

#[test]
fn candump_screen() {
    assert_eq!(
        transcript::without_interfaces(SCREEN),
        [
            "notice line 1 is taken as a title: `$ candump -ta -x -a -e any`",
            "#1 @0 t1700000000000100000 123 [4120]",
            "#2 @1 t1700000000000200000 123x fd brs esi [000102030405060708]",
            "#3 @0 t1700000000000300000 456 [remote 3]",
            "#4 @0 t1700000000000400000 4 error [0010000000000080]",
        ]
    );
    for (line, time) in [
        ("  can0  123   [2]  0A 0B", "-"),
        ("<0x123> [2] 0a 0b ", "-"),
        ("can0 123 [2] 00001010 00001011", "-"),
        ("can0 123 [2] 0B`0A", "-"),
        ("\x1B[1m\x1B[31m can0\x1B[0m  123 {2} 0A 0B", "-"),
        ("(2024-02-29 12:00:01.500000)  can0  123   [2]  0A 0B", "1709208001500000000"),
    ] {
        assert_eq!(
            transcript::without_interfaces(format!("{line}\n")),
            [format!("#1 @0 t{time} 123 [0a0b]")]
        );
    }
}

#[test]
fn screen_times_from_the_start_are_told_from_times_between_frames() {
    for (stamps, last_ms) in [
        (&[0, 10, 20, 30, 40][..], 40),
        (&[0, 0, 0, 0, 15, 15], 15),
        (&[0, 10, 12, 9, 11], 42),
        (&[0, 10, 10, 10, 10], 40),
    ] {
        let log: String = stamps.iter().map(|ms| format!(" (000.{ms:03}000)  can0  123   [0]\n")).collect();
        assert_ends(log, stamps.len(), &format!("#{} @0 t{last_ms}000000 ", stamps.len()));
    }
}

#[test]
fn asc() {
    assert_eq!(
        transcript::without_interfaces(ASC),
        [
            "#1 @0 t1000000000 1a0 [0a0b]",
            "#2 @1 t1100000000 100x [ff]",
            "#3 @0 t1200000000 2b [remote 4]",
            "#4 @0 t1300000000 30x fd brs [000102030405060708090a0b]",
            "#5 @0 t1400000000 31 fd esi [aa]",
            "#6 @0 t1500000000 32 [bb]",
            "#7 @0 t1600000000 88 error [0000040200000000]",
            "#8 @1 t1700000000 40 error [0000000000000000]",
        ]
    );
}

#[test]
fn asc_in_decimal_with_relative_times() {
    let log = "base dec timestamps relative\n1.0 1 100 Rx d 2 10 255\n0.5 Key := 1\n0.5 1 100 Rx d 2 10\n0.25 1 100x Rx d 0\n";
    let lines = transcript::without_interfaces(log);
    assert_eq!([&lines[0], &lines[2]], ["#1 @0 t1000000000 64 [0aff]", "#2 @0 t2250000000 64x []"]);
    assert!(lines[1].starts_with("unreadable 4: the data bytes do not match"));
}

#[test]
fn trc() {
    assert_eq!(
        transcript::without_interfaces(TRC),
        [
            "#1 @0 t1500000 123 [0a0b]",
            "#2 @1 t2500000 123x fd brs esi [000102030405060708090a0b]",
            "#3 @0 t3500000 456 [remote 3]",
            "#4 @0 t5500000 288 error [0000040200000907]",
            "dropped 1 @0",
            "#5 @0 t8500000 40 error [0000000000000000]",
        ]
    );
    for (version, line) in [
        ("1.0", "1) 7 0123 2 0A 0B"),
        ("1.1", "1) 7.0 Rx 0123 2 0A 0B"),
        ("1.2", "1) 7.000 1 Rx 0123 2 0A 0B"),
        ("1.3", "1) 7.000 1 Rx 0123 - 2 0A 0B"),
        ("2.0", "1 7.000 DT 0123 Rx 2 0A 0B"),
    ] {
        let expected = ["#1 @0 t7000000 123 [0a0b]"];
        assert_eq!(transcript::without_interfaces(format!(";$FILEVERSION={version}\n{line}\n")), expected);
        assert!(
            version == "2.0" || transcript::without_interfaces(line) == expected,
            "{line} without a header"
        );
    }
}

#[test]
fn gvret_csv() {
    let expected = [
        "#1 @0 t-1000000 123 [0a0b]",
        "#2 @1 t2000000 123x [0c]",
        "#3 @0 t3000000 7ff fd [000102030405060708090a0b]",
    ];
    let quoted: String = CSV.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\",\""))).collect();
    for saved in [
        CSV.into(),
        quoted,
        CSV.replace(',', ";"),
        CSV.replace(',', "\t"),
        CSV.replace(',', ", "),
        format!("sep=,\n{CSV},,,,\n"),
    ] {
        assert_eq!(transcript::without_interfaces(&saved), expected, "{saved}");
    }
}

#[test]
fn the_way_text_is_saved_makes_no_difference() {
    for text in TEXTS {
        let text = text.trim_start_matches("$ candump -ta -x -a -e any\n");
        for saved in [
            format!("\u{FEFF}{text}").into_bytes(),
            utf16(&format!("\u{FEFF}{text}"), Order::Little),
            utf16(&format!("\u{FEFF}{text}"), Order::Big),
            text.chars().map(|character| character as u8).collect(),
            text.replace('\n', "\r\n").into_bytes(),
            text.replace('\n', "\r").into_bytes(),
            text.replace('\n', " \n\n# note\n").into_bytes(),
            text.replace(' ', "\t").into_bytes(),
            text.trim_end().into(),
        ] {
            assert_eq!(transcript::of(&saved), transcript::of(text), "{}", String::from_utf8_lossy(&saved));
        }
        assert_eq!(transcript::without_interfaces(text.to_uppercase()), transcript::without_interfaces(text));
    }
}

#[test]
fn an_unreadable_line_is_named_and_reading_goes_on() {
    for (text, bad, cause) in [
        (CANDUMP, "(1.0) can0 123#ABC", "the data is not pairs"),
        (CANDUMP, "(1.0) can0 823#AB", "the identifier has more than 11 bits"),
        (CANDUMP, "(1.0) can0 123#001122334455667788", "a classic frame has more than 8"),
        (CANDUMP, "(99999999999.0) can0 123#", "the time stamp is more than 142 years"),
        (CANDUMP, "\x1B]0;title\x07", "expected `(time) interface id#data`: `\\u{1b}]0;title\\u{7}`"),
        (SCREEN, "can0 123 [3] 00 11", "there are fewer data bytes"),
        (SCREEN, "can0 123 [1] 00 11", "there is more after the data"),
        (ASC, "2.0 1 123 Rx d 2 0A ZZ", "the data bytes do not match"),
        (ASC, "2.0 1 Brakes Rx d 1 0A", "the identifier is not a number"),
        (ASC, "2.0 1 123 Qx d 1 0A", "the line is neither"),
        (ASC, "2.0 ? 123 Rx d 1 0A", "the line is neither"),
        (TRC, "9 9.500 DT 1 0123 Rx - 2 0A", "the data bytes do not match"),
        (CSV, "4000,2.00E+06,0,Rx,0,0", "a spreadsheet has turned the identifier into the number `2.00E+06`"),
        (CSV, "4.000,123,0,Rx,0,0", "the time stamp `4.000` is not whole microseconds"),
        (CSV, "#VALUE!,123,0,Rx,0,0", "the time stamp `#VALUE!` cannot be read"),
        (CSV, "4000,123,0,Rx,0,2,0A", "the data byte is missing"),
    ] {
        let lines = transcript::of(
            format!("{text}{bad}\n{}", text.trim_start_matches("$ candump -ta -x -a -e any\n"))
                .replace('\n', "\r\n"),
        );
        let unreadable: Vec<_> = lines.iter().filter(|line| line.starts_with("unreadable")).collect();
        let expected = format!("unreadable {}: {cause}", text.lines().count() + 1);
        assert!(unreadable.len() == 1 && unreadable[0].starts_with(&expected), "{bad}: {unreadable:?}");
        assert!(lines.last().unwrap().starts_with('#'));
    }
}

#[test]
fn a_damaged_first_frame_is_no_title() {
    assert!(transcript::of("n0 123#00\n(1.0) can0 123#00\n")[0].starts_with("unreadable 1"));
}

#[test]
fn a_last_line_cut_short_is_truncation() {
    let whole = "(1.000000) can0 123#00112233\n";
    for len in 1..whole.len() - 1 {
        assert_ends(format!("{whole}{}", &whole[..len]), 1, "Truncated");
    }
    let whole = "   1.000000 1  1A0  Rx   d 2 0A 0B\n";
    for len in 4..whole.len() - 1 {
        assert_ends(format!("{whole}{}", &whole[..len]), 1, "Truncated");
    }
}

#[test]
fn a_shorter_last_line_is_whole_on_a_bus_where_lengths_vary() {
    let varying = "(1.0) a 001#00\n(1.0) a 001#0011\n";
    let (long, short) = ("(2.0) a 002#0011\n", "(3.0) a 002#00");
    assert_ends(format!("{varying}{long}{short}"), 4, "#4");
    assert_ends(format!("{varying}{}{short}", long.repeat(16)), 18, "Truncated");
}

#[test]
fn drops_on_any_interface_are_counted_once_and_interrupt_all() {
    let drops = "DROPCOUNT: dropped 2 CAN frames on 'any' socket (total drops 2)\n(3.0) a 001#\n";
    let lines = transcript::without_interfaces(format!("(1.0) a 001#\n(2.0) b 001#\n{}", drops.repeat(5000)));
    assert_eq!(lines[2..5], ["dropped 2 @0", "hole @1", "#3 @0 t3000000000 1 []"]);
    assert_eq!(lines.len(), 2 + 3 * 5000);
}

#[test]
fn a_flood_of_unreadable_lines_loses_no_frame_after_it() {
    assert_ends(format!("(1.0) a 001#\n{}(2.0) a 001#\n", "?\n".repeat(10_000)), 2, "#2");
}

#[test]
fn lines_are_limited() {
    assert_ends(
        format!("(1.0) can0 123#\n{}", "0".repeat(limits::LINE_BYTES + 1)),
        1,
        "in: line 2: the line is longer",
    );
}
