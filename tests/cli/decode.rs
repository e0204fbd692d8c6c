//! `decode`, and DBC files from the command line.

use serde_json::json;

use crate::run::{Scratch, buslint, buslint_fed, vector};

const LOG: &str = "(1.000000) can0 100#03\n(1.010000) can0 00000100#R\n(1.020000) can0 101##1AABB\n(1.030000) can0 20000040#0000000000000000\n";
const DBC: &str = "VERSION \"\"\nNS_ :\nBS_:\nBU_: Pump Panel\n\
BO_ 256 Speed: 1 Pump\n SG_ Turns : 0|4@1+ (0.5,0) [0|0] \"rpm\" Panel\n SG_ Count : 4|4@1+ (1,0) [0|0] \"\" Panel\n\
BO_ 257 Heat: 1 Pump\nBO_ 258 Keys: 1 Panel\n\
BA_DEF_ BO_ \"GenMsgCycleTime\" INT 0 0;\nBA_DEF_DEF_ \"GenMsgCycleTime\" 10;\n";

#[test]
fn can_frames_have_their_flags_and_data() {
    let lines = buslint_fed(&["decode", "-", "--format", "json"], LOG.as_bytes()).lines();
    let keys = ["frame", "time_ns", "id", "extended", "fd", "remote", "error", "data"];
    let brief: Vec<_> = lines.iter().map(|line| json!(keys.map(|key| &line[key]))).collect();
    assert_eq!(
        brief,
        [
            json!([1, 1_000_000_000, 256, false, false, false, false, "03"]),
            json!([2, 1_010_000_000, 256, true, false, true, false, ""]),
            json!([3, 1_020_000_000, 257, false, true, false, false, "aabb"]),
            json!([4, 1_030_000_000, 64, false, false, false, true, "0000000000000000"]),
        ]
    );
}

#[test]
fn a_long_log_keeps_its_order_and_a_filter_counts_what_only_its_first_frame_matches() {
    let frames = 30_000;
    let line = |index: u64| format!("({index}.000000) can0 {}#00\n", if index == 1 { "101" } else { "100" });
    let scratch = Scratch::new();
    let log = scratch.file("long.log", (1..=frames).map(line).collect::<String>());
    let ran = buslint(&["decode", &log, "--id", "0x100,0x101", "-f", "json"]);
    let numbers: Vec<_> = ran.lines().iter().map(|line| line["frame"].as_u64().unwrap()).collect();
    assert_eq!(numbers, (1..=frames).collect::<Vec<_>>());
    assert_eq!(ran.stderr, "");
}

#[test]
fn fields_follow_the_layout_and_filters_combine() {
    let ran = buslint(&[
        "decode",
        "nop-own-layout.pcapng",
        "-b",
        "nop-own-layout.toml",
        "--node",
        "94",
        "--frames",
        "30-33",
        "-f",
        "json",
    ]);
    assert!(ran.lines().iter().any(|line| line["frame"] == 32), "{}", ran.stdout);
    for line in ran.lines() {
        assert!(line["fields"]["sender"] == 94 && line["fields"]["type"].is_string(), "{line}");
        assert!((30..=33).contains(&line["frame"].as_u64().unwrap()));
    }
    assert_eq!(
        buslint_fed(&["decode", "-", "--id", "0x101", "-f", "csv"], LOG.as_bytes()).stdout.lines().nth(1),
        Some("3,1020000000,can0,can,,257,false,true,false,false,aabb,,,,")
    );
}

#[test]
fn a_protocol_that_looks_like_plain_can_is_decoded_when_named() {
    let lines = buslint(&["decode", "hybrid-clean.log", "--protocol", "hybrid", "-f", "json"]).lines();
    let declared =
        buslint(&["decode", "hybrid-clean.log", "--bus", "hybrid-clean.toml", "-f", "json"]).lines();
    assert_eq!(lines, declared);
    assert!(lines.iter().any(|line| line["fields"]["type"] == "sync"));
}

#[test]
fn a_dbc_gives_names_and_signals() {
    let scratch = Scratch::new();
    let lines =
        buslint_fed(&["decode", "-", "--dbc", &scratch.file("rig.dbc", DBC), "-f", "json"], LOG.as_bytes())
            .lines();
    assert_eq!(
        (&lines[0]["name"], &lines[0]["fields"]),
        (&json!("Speed"), &json!({"Turns": 1.5, "Count": 0}))
    );
}

#[test]
fn the_bus_file_names_messages_too() {
    let scratch = Scratch::new();
    let bus = scratch.file("rig.toml", "protocol = 'can'\n[[can.message]]\nid = 256\nname = 'Speed'");
    let lines = buslint_fed(&["decode", "-", "--bus", &bus, "-f", "json"], LOG.as_bytes()).lines();
    assert_eq!([&lines[0]["name"], &lines[1]["name"]], [&json!("Speed"), &json!(null)]);
}

#[test]
fn a_dead_senders_timeouts_are_told_together() {
    let scratch = Scratch::new();
    scratch.file("rig.dbc", DBC);
    let bus = scratch.file(
        "rig.toml",
        "protocol = 'can'\n[can]\ndbc = 'rig.dbc'\n[[can.message]]\nid = 256\ncounter = 'Count'",
    );
    let line = |tick: u32, id: u32| {
        format!("({}.{:03}) can0 {id:X}#{:X}0\n", tick / 100, tick % 100 * 10 + id % 4, tick % 16)
    };
    let log: String = (0..50)
        .flat_map(|tick| (if tick < 30 { 256 } else { 258 }..=258).map(move |id| line(tick, id)))
        .collect();
    let ran = buslint_fed(&["check", "-", "--bus", &bus], log.as_bytes());
    assert_eq!((ran.code, ran.stdout.matches("error[can.timeout]").count()), (1, 1), "{}", ran.stdout);
    assert!(ran.stdout.contains("0x100 and 0x101 of Pump stopped together"), "{}", ran.stdout);
    assert_eq!(
        buslint_fed(&["check", "-", "--bus", &bus, "-o", &scratch.path("rig.dbc")], log.as_bytes()).code,
        2
    );
    let skipped = buslint_fed(
        &["check", "-", "--bus", &bus, "-f", "json"],
        log.replacen("100#30", "100#40", 1).as_bytes(),
    );
    assert_eq!(skipped.json()["counts"], json!({"can.timeout": 1, "can.counter": 1}));
}

#[test]
fn frames_are_chosen_by_range_name_and_time() {
    let scratch = Scratch::new();
    let (log, dbc) = (scratch.file("run.log", LOG), scratch.file("rig.dbc", DBC));
    let decode = |flags: &str| {
        buslint(
            &[&["decode", &log, "--dbc", &dbc, "-f", "json"], &flags.split(' ').collect::<Vec<_>>()[..]]
                .concat(),
        )
    };
    for (flags, frames, warning) in [
        ("--id 0x101..0x1FF", vec![3], ""),
        ("--id Speed,257-258", vec![1, 3], ""),
        ("--node Pump", vec![1, 3], ""),
        ("--from 10ms --to -10ms", vec![2, 3], ""),
        ("--id Keys --id Heat", vec![3], "warning: --id Keys matches no frame\n"),
        ("--node Panel", vec![], "warning: --node Panel matches no frame\n"),
        ("--from 1m", vec![], "warning: no frame matches\n"),
    ] {
        let ran = decode(flags);
        let given: Vec<_> = ran.lines().iter().map(|line| line["frame"].as_u64().unwrap()).collect();
        assert_eq!((ran.code, given, &*ran.stderr), (0, frames, warning), "{flags}");
    }
    for (flags, words) in [("--id Sped", "`Speed`"), ("--node pump", "`Pump`"), ("--signal Turn", "`Turns`")]
    {
        let ran = decode(flags);
        assert!(ran.code == 2 && ran.stderr.contains(words), "{flags}: {}", ran.stderr);
    }
}

#[test]
fn a_node_is_chosen_by_its_name_and_any_field_gets_a_column() {
    let scratch = Scratch::new();
    let bus = String::from_utf8(vector("nop-own-layout.toml")).unwrap() + "\n[names]\n94 = 'pump'\n";
    let bus = scratch.file("bus.toml", bus);
    let ran =
        buslint(&["decode", "nop-own-layout.pcapng", "-b", &bus, "--node", "pump", "--signal", "sender"]);
    let senders: Vec<_> = ran.stdout.lines().skip(1).filter_map(|line| line.split(' ').next_back()).collect();
    assert!(!senders.is_empty() && senders.iter().all(|&sender| sender == "94"), "{}", ran.stderr);
}

#[test]
fn signals_get_a_column_each_and_the_digits_of_their_step() {
    let scratch = Scratch::new();
    let dbc = "BO_ 1 A: 2 X\n SG_ Volts : 0|8@1- (0.100000001490116,0) [0|0] \"V\" X\n SG_ Count : 8|8@1+ (1,0) [0|0] \"\" X\n\
        BO_ 2 B: 2 X\n SG_ Heat : 0|8@1+ (1,-0.25) [0|0] \"K\" X\n SG_ Count : 8|8@1+ (1,0) [0|0] \"\" X\nVAL_ 2 Count 7 \"Last\";\n";
    let dbc = scratch.file("rig.dbc", dbc);
    let decode = |signals, format| {
        let log = "(1.0) can0 001#EC01\n(1.5) can0 003#00\n(2.0) can0 002#0307\n";
        buslint_fed(&["decode", "-", "--dbc", &dbc, "--signal", signals, "-f", format], log.as_bytes())
    };
    let csv = "time_ns,Volts,Heat,B.Count\n1000000000,-2.0,,\n2000000000,,2.75,7\n";
    assert_eq!(decode("Volts,Heat,B.Count", "csv").stdout, csv);
    let table = decode("Volts,B.Count", "table").stdout;
    let words: Vec<_> = table.split_whitespace().collect();
    assert_eq!(words, ["time", "Volts", "B.Count", "0.000000", "-2.0V", "1.000000", "Last"]);
    assert!(decode("Count", "csv").stderr.contains("mixes signals of A and B"));
}
