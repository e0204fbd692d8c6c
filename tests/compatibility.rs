//! Holds the binary to what each release accepted and wrote. It may have more, but never less.
//!
//! `scripts/freeze-release` wrote the fixtures with that release's binary. If a test fails, mend the program
//! and leave them as they are.

#![cfg(test)]

#[path = "compatibility/help.rs"]
mod help;
#[path = "compatibility/json.rs"]
mod json;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use buslint_capture::{Event, Reader};
use serde_json::Value;

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The folders of fixtures, oldest first.
const RELEASES: [&str; 2] = ["0.1", "5118f29"];

fn fixture(release: &str, name: &str) -> PathBuf {
    repository().join("tests/compatibility").join(release).join(name)
}

fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

struct Output {
    exit: Option<i32>,
    stdout: String,
    stderr: String,
}

/// Runs the binary among a release's fixtures. `TEMP` in the command stands for an empty folder.
fn buslint(release: &str, command: &str) -> Output {
    let temp = tempfile::tempdir().unwrap();
    let output = Command::new(env!("CARGO_BIN_EXE_buslint"))
        .args(command.split_whitespace().map(|word| word.replace("TEMP", temp.path().to_str().unwrap())))
        .current_dir(fixture(release, ""))
        .stdin(Stdio::null())
        .output()
        .unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Output { exit: output.status.code(), stdout, stderr }
}

/// A command, with what it gave in the release and what it gives now.
struct Run {
    release: &'static str,
    command: String,
    released: Value,
    present: Output,
}

static RUNS: LazyLock<Vec<Run>> = LazyLock::new(|| {
    let mut runs = Vec::new();
    for release in RELEASES {
        for released in json_lines(&fs::read_to_string(fixture(release, "runs.jsonl")).unwrap()) {
            let command = released["command"].as_str().unwrap();
            let present = buslint(release, command);
            runs.push(Run { release, command: format!("{release}: {command}"), released, present });
        }
    }
    runs
});

/// The runs for which the release's output is stored under `key`, with those lines.
fn runs_with(key: &str) -> Vec<(&'static Run, &'static Vec<Value>)> {
    let runs: Vec<_> = RUNS.iter().filter_map(|run| Some((run, run.released[key].as_array()?))).collect();
    assert!(!runs.is_empty(), "no run has `{key}`");
    runs
}

/// What all releases list under `kind`.
fn released_names(kind: &str) -> Vec<(String, Value)> {
    let mut all = Vec::new();
    for release in RELEASES {
        let names: Value =
            serde_json::from_slice(&fs::read(fixture(release, "names.json")).unwrap()).unwrap();
        let names = names[kind].as_object().unwrap();
        assert!(!names.is_empty(), "{release} has no {kind}");
        all.extend(names.clone());
    }
    all
}

fn output(command: &str) -> String {
    buslint(RELEASES[0], command).stdout
}

fn strings(list: &Value) -> impl Iterator<Item = &str> {
    list.as_array().unwrap().iter().map(|item| item.as_str().unwrap())
}

#[track_caller]
fn assert_no_breaks(breaks: &[String]) {
    assert!(breaks.is_empty(), "incompatible with a release:\n{}", breaks.join("\n"));
}

#[test]
fn every_command_flag_value_and_default_remains() {
    let mut breaks = Vec::new();
    for (command, page) in released_names("help") {
        let released = help::facts(strings(&page));
        let present = help::facts(output(&format!("{command} -h")).lines());
        assert!(released.contains("--help"), "the page of `{command}` was not understood");
        breaks.extend(released.difference(&present).map(|fact| format!("buslint {command}: lost `{fact}`")));
    }
    assert_no_breaks(&breaks);
}

#[test]
fn every_rule_remains_with_its_severity() {
    let present = json_lines(&output("rules -f json"));
    for (name, severity) in released_names("rules") {
        let rule = present.iter().find(|rule| rule["rule"] == name);
        assert_eq!(rule.map(|rule| &rule["severity"]), Some(&severity), "{name}");
    }
}

#[test]
fn every_fault_of_the_simulator_remains() {
    for (example, faults) in released_names("faults") {
        let list = output(&format!("simulate -p {example} --list-faults"));
        for fault in strings(&faults) {
            assert!(list.lines().any(|line| line.split(' ').next() == Some(fault)), "{example}: {fault}");
        }
    }
}

#[test]
fn every_command_exits_as_it_did() {
    assert!((0..=3).all(|exit| RUNS.iter().any(|run| run.released["exit"] == exit)));
    let changed = RUNS.iter().filter(|run| run.released["exit"] != Value::from(run.present.exit));
    let describe = |Run { command, released, present, .. }: &Run| {
        format!("{command}: exits {:?}, not {}. {}", present.exit, released["exit"], present.stderr)
    };
    assert_no_breaks(&changed.map(describe).collect::<Vec<_>>());
}

#[test]
fn bus_files_and_recordings_give_the_same_verdicts_and_frames() {
    let mut breaks = Vec::new();
    for (run, released) in runs_with("values") {
        let present = json_lines(&run.present.stdout);
        if present.len() != released.len() {
            breaks.push(format!("{}: {} lines, not {}", run.command, present.len(), released.len()));
        } else if let Some((old, _)) =
            released.iter().zip(&present).find(|(old, new)| !json::contains(new, old))
        {
            breaks.push(format!("{}: no longer gives {old}", run.command));
        }
    }
    assert_no_breaks(&breaks);
}

#[test]
fn the_holes_in_a_recording_are_still_seen() {
    for release in RELEASES {
        let mut reader = Reader::open(&fixture(release, "captures/holes.pcapng")).unwrap();
        let (mut frames, mut holes_after) = (0, Vec::new());
        while let Some(event) = reader.next_event().unwrap() {
            match event {
                Event::Frame(_) => frames += 1,
                Event::Hole { .. } => holes_after.push(frames),
                _ => {}
            }
        }
        assert_eq!((holes_after, frames), (vec![0, 25], 50));
    }
}

#[test]
fn every_json_key_remains_with_its_type() {
    let mut breaks = Vec::new();
    for (run, released) in runs_with("lines") {
        let (released, present) =
            (json::typed_paths(released), json::typed_paths(&json_lines(&run.present.stdout)));
        breaks.extend(released.difference(&present).map(|path| format!("{}: lost {path}", run.command)));
    }
    assert_no_breaks(&breaks);
}

#[test]
fn stored_output_fits_the_present_schemas_and_present_output_the_released_ones() {
    let present_schemas = json::Schemas::load(&repository().join("schema"), |_| ());
    let released_schemas =
        BTreeMap::from(RELEASES.map(|release| {
            (release, json::Schemas::load(&fixture(release, "schema"), json::allow_new_values))
        }));
    let mut breaks = Vec::new();
    for (run, released) in runs_with("lines") {
        let (name, present) = (run.released["schema"].as_str().unwrap(), json_lines(&run.present.stdout));
        for (schemas, lines) in [(&present_schemas, released), (&released_schemas[run.release], &present)] {
            let violation = lines.iter().find_map(|line| schemas.violation(name, line));
            breaks.extend(violation.map(|violation| format!("{}: {violation}", run.command)));
        }
    }
    assert_no_breaks(&breaks);
}
