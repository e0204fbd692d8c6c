//! `--from` and `--to`, in each way to write them.

use crate::case_runner::run;
use crate::run::{Scratch, buslint, buslint_fed};

/// A frame every second for two minutes, from 2023-11-14 22:13:20.
fn log() -> String {
    (0..=120).map(|second| format!("({}.000000) can0 100#{second:02X}\n", 1_700_000_000 + second)).collect()
}

#[test]
fn each_way_to_name_a_place_finds_the_same_frames() {
    let scratch = Scratch::new();
    let file = scratch.file("run.log", log());
    for [from, to] in
        [["61", "91"], ["60s", "90s"], ["1min", "1m30s"], ["22:14:20", "22:14:50"], ["-1m", "-30s"]]
    {
        let report = buslint(&["check", &file, "--from", from, "--to", to, "-f", "json"]).json();
        let bus = &report["buses"][0];
        assert!(bus["frames"] == 31 && bus["nodes"][0]["last_frame"] == 91, "{from} {to}: {report}");
        let learnt = buslint(&["learn", &file, "--from", from, "--to", to]);
        assert_eq!(learnt.stdout, buslint(&["learn", &file, "--from", "61", "--to", "91"]).stdout);
    }
}

#[test]
fn a_pipe_takes_a_time_of_day_and_no_time_before_its_end() {
    let ran = buslint_fed(&["check", "-", "--from", "22:14:20", "-f", "json"], log().as_bytes());
    assert_eq!(ran.json()["buses"][0]["frames"], 61);
    let ran = buslint_fed(&["check", "-", "--to=-2s"], log().as_bytes());
    assert!(ran.code == 2 && ran.stderr.contains("needs a file"), "{}", ran.stderr);
}

#[test]
fn a_time_of_day_needs_wall_clock_times() {
    let scratch = Scratch::new();
    let relative = log().replace("(1700000", "(");
    let ran = buslint(&["check", &scratch.file("run.log", &relative), "--from", "00:01"]);
    assert!(ran.code == 2 && ran.stderr.contains("wall-clock"), "{}", ran.stderr);
    assert_eq!(buslint_fed(&["check", "-", "--from", "00:01"], relative.as_bytes()).code, 3);
}

#[test]
fn nothing_is_due_before_the_recording_began() {
    for from in ["22:13", "-1h"] {
        let ran = run("triage", &["check", "folder/a.log", "--bus", "three.toml", "--from", from]);
        assert_eq!(ran.code, 0, "{}", ran.stdout);
    }
}

#[test]
fn a_requirement_runs_from_the_time_that_was_chosen() {
    let scratch = Scratch::new();
    let paused: String = log()
        .lines()
        .filter(|line| !line.starts_with("(170000005"))
        .map(|line| format!("{line}\n"))
        .collect();
    let file = scratch.file("run.log", paused);
    let beat = scratch.file("beat.toml", "[[require]]\nname = 'beat'\neach = 'id == 0x100'\nevery = '2s'\n");
    for (from, code) in [("52s", 1), ("59s", 0)] {
        let ran = buslint(&["check", &file, "--require", &beat, "--from", from]);
        assert_eq!(ran.code, code, "{from}: {}", ran.stdout);
    }
}
