//! `convert`, on logs of our own.

use std::path::Path;

use crate::run::{Ran, Scratch, buslint, buslint_fed, vector};

/// Each kind of frame, with both directions.
pub const LOG: &str = "\
(1700000000.000100) can0 123#DEADBEEF T
(1700000000.000200) can0 00000123#R3 R
(1700000000.000050) body 1FFFFFFF##3112233445566778899AABBCC R
(1700000000.000400) can0 2E6# R
(1700000001.000500) body 001##101 T
(1700000002.000600) can0 7FF#R R
";
const ERRORS: &str = "\
(1.000000) can0 20000080#0000000000000000
(2.000000) can0 20000088#0000040A00000000
(3.000000) can0 20000040#0000000000000000
";

fn to_log(inputs: &[&str], flags: &[&str]) -> Ran {
    buslint(&[&["convert", "-f", "candump", "-o", "-"], inputs, flags].concat())
}

#[test]
fn times_channels_directions_and_flags_come_back_from_each_format() {
    for log in [LOG, ERRORS] {
        let scratch = Scratch::new();
        for name in ["out.pcapng", "out.log", "out.ASC", "out.csv"] {
            let ran = buslint_fed(&["convert", "-", "-o", &scratch.path(name)], log.as_bytes());
            assert_eq!((ran.code, &*ran.stderr), (0, ""), "{name}");
            assert_eq!(to_log(&[&scratch.path(name)], &[]).stdout, log, "{name}");
        }
    }
}

#[test]
fn directions_are_read_from_other_tools_logs() {
    for log in [
        ";$FILEVERSION=1.1\n1) 1.0 Rx 0100 1 AA\n2) 2.0 Tx 0100 1 BB\n",
        ";$FILEVERSION=2.0\n1 1.0 DT 0100 Rx 1 AA\n2 2.0 DT 0100 Tx 1 BB\n",
        "1.0 1R11 100 AA\n2.0 1T11 100 BB\n",
        "(1.0) can0 RX - - 100 [1] AA\n(2.0) can0 TX - - 100 [1] BB\n",
        "Time Stamp,ID,Extended,Dir,Bus,LEN,D1\n1,100,false,Rx,0,1,AA\n2,100,false,Tx,0,1,BB\n",
    ] {
        let written = buslint_fed(&["convert", "-", "-f", "log", "-o", "-"], log.as_bytes()).stdout;
        assert!(written.contains("100#AA R\n") && written.ends_with("100#BB T\n"), "{log}{written}");
    }
}

#[test]
fn a_classic_frames_long_length_code_is_kept_in_pcapng_and_counted_in_a_log() {
    for log in [
        "(1.0) can0 100#0102030405060708_C\n",
        "(1.0) can0 100#R8_9\n",
        "(1.0) can0 100 {C} 01 02 03 04 05 06 07 08\n",
        ";$FILEVERSION=1.1\n1) 1.0 Rx 0100 12 01 02 03 04 05 06 07 08\n",
        "base hex\n1.0 1 100 Rx d C 01 02 03 04 05 06 07 08\n",
        "base hex\n1.0 CANFD 1 Rx 100 0 0 c 8 01 02 03 04 05 06 07 08 102203 133 200000 0 0 0 0 0\n",
    ] {
        let scratch = Scratch::new();
        let copy = scratch.path("copy.pcapng");
        assert_eq!(buslint_fed(&["convert", "-", "-o", &copy], log.as_bytes()).code, 0, "{log}");
        assert!(to_log(&[&copy], &[]).stderr.contains("is written as 8: 1"), "{log}");
    }
}

#[test]
fn what_a_format_cannot_hold_is_counted() {
    let dropped = format!("{LOG}DROPCOUNT: dropped 3 CAN frames on 'can0' socket\n");
    for (log, format, words) in [
        (LOG, "pcap", "now mixed with the first: 2"),
        (LOG, "pcap", "lose their direction: 6"),
        (&dropped, "log", "marks of lost frames left out: 1"),
        ("(1.000000001) can0 100#\n", "asc", "rounded to a microsecond: 1"),
        ("(1.0) can0 20000004#0004000000000000\n", "asc", "lose their details: 1"),
        ("(-1.0) can0 100#\n(1.0) can0 100#\n", "pcap", "as the first is negative: 2"),
        ("can0 100 [1] 00\n", "csv", "no time, written with 0: 1"),
        ("(1.0) =cmd,x 100#\n", "csv", "had to be renamed: 1"),
    ] {
        let scratch = Scratch::new();
        let out = scratch.path(&format!("out.{format}"));
        let ran = buslint_fed(&["convert", "-", "-o", &out], log.as_bytes());
        assert!(ran.code == 0 && ran.stderr.contains(words), "{words}: {}", ran.stderr);
        assert_eq!(
            to_log(&[&out], &[]).stdout.lines().count(),
            log.lines().filter(|it| it.contains("can0 ") || it.contains('#')).count()
        );
    }
}

#[test]
fn a_copy_in_pcapng_is_judged_like_its_source() {
    let scratch = Scratch::new();
    for name in ["nop-capture-dropped.pcapng", "nop-capture-truncated.pcap", "nop-crash.pcap"] {
        let (copy, bus) = (scratch.path(&format!("{name}.pcapng")), Path::new(name).with_extension("toml"));
        assert_eq!(buslint(&["convert", name, "-o", &copy]).code, 0);
        let check = |capture| buslint(&["check", capture, "-b", bus.to_str().unwrap(), "-f", "json"]).json();
        let (before, after) = (check(name), check(&copy));
        assert!(before["findings"][0].is_object() && before["findings"] == after["findings"], "{name}");
    }
}

#[test]
fn inputs_are_joined_in_order_of_time_and_then_filtered() {
    let scratch = Scratch::new();
    let late = scratch.file("late.log", "(5.000000) can0 105#\n(6.000000) can0 106#\n");
    let early = scratch.file("early.log", "(1.000000) can0 101#\n(3.000000) can0 103#\n");
    let other = scratch.file("other.log", "(2.000000) can1 202#\n(4.000000) can1 204#\n");
    for (flags, ids) in [
        (&[][..], "101 202 103 204 105 106"),
        (&["--channel", "can1"], "202 204"),
        (&["--id", "0x103..0x202"], "202 103 105 106"),
        (&["--from", "2", "--to=-2s"], "202 103 204"),
    ] {
        let ran = to_log(&[&late, &other, &early], flags);
        let given: Vec<_> = ran.stdout.lines().map(|line| &line[16..19]).collect();
        assert_eq!((&*given.join(" "), &*ran.stderr), (ids, ""));
    }
    assert!(to_log(&[&early, &early], &[]).stderr.contains("overlap in time on `can0`"));
}

#[test]
fn no_capture_is_overwritten_or_left_half_written() {
    let scratch = Scratch::new();
    let (input, old) = (scratch.file("in.log", LOG), scratch.file("old.log", ERRORS));
    let unreadable = scratch.file("bad.log", format!("{LOG}(1.0) can0 12G#\n{LOG}"));
    let ethernet = scratch.file("ring.pcap", vector("nop-crash.pcap"));
    for (arguments, words) in [
        (&[&*input, "-o", &input, "--force"][..], "also an input"),
        (&[&input, "-o", &old], "--force"),
        (&[&unreadable, "-o", &old, "--force"], "line 7"),
        (&[&input, "absent.log", "-o", &old, "--force"], "absent.log"),
        (&[&input, "--channel", "can9", "-o", &old, "--force"], "only: can0, body"),
        (&[&input, "--id", "5", "-o", &old, "--force"], "--id 5 matches no frame"),
        (&[&ethernet, "-o", &old, "--force"], "neither CAN nor CAN FD"),
        (&[&input, "-o", &scratch.path("out.blf")], "--format"),
    ] {
        let ran = buslint(&[&["convert"], arguments].concat());
        assert!(ran.code == 2 && ran.stderr.contains(words), "{words}: {}", ran.stderr);
        assert_eq!(std::fs::read_to_string(&old).unwrap(), ERRORS);
        assert_eq!(std::fs::read_dir(scratch.path("")).unwrap().count(), 4);
    }
    assert_eq!(buslint(&["convert", &unreadable, "--skip-unreadable", "-o", &old, "--force"]).code, 0);
    assert_eq!(std::fs::read_to_string(&old).unwrap(), LOG.repeat(2));
}

#[test]
fn a_part_in_pcapng_keeps_the_silence_at_its_end() {
    let scratch = Scratch::new();
    let times = (0..100).chain(300..400).map(|tick| f64::from(tick) / 100.0);
    let log =
        scratch.file("in.log", times.map(|time| format!("({time:.6}) can0 100#\n")).collect::<String>());
    let bus = scratch.file("bus.toml", "protocol = 'can'\n[[can.message]]\nid = 0x100\nperiod = '10ms'\n");
    for (to, code) in [("0.5s", 0), ("2s", 1)] {
        let part = scratch.path(&format!("{to}.pcapng"));
        assert_eq!(buslint(&["convert", &log, "--to", to, "-o", &part]).code, 0);
        assert_eq!(buslint(&["check", &log, "--to", to, "--bus", &bus]).code, code);
        assert_eq!(buslint(&["check", &part, "--bus", &bus]).code, code);
    }
}

#[test]
fn logs_that_count_from_their_own_start_say_that_its_date_is_lost() {
    let scratch = Scratch::new();
    let log = |name, hour, channel| {
        scratch
            .file(name, format!("date Mon Jan 01 {hour}:00:00 am 2024\nbase hex\n1.5 {channel} 123 Rx d 0\n"))
    };
    let (first, second) = (log("first.asc", "09", 1), log("second.asc", "10", 2));
    assert!(to_log(&[&first], &[]).stderr.contains("whose date is not kept"));
    assert!(to_log(&[&first, &second], &[]).stderr.contains("as if they began together"));
}
