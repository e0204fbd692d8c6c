//! What a report gives an engineer to go on with.

use serde_json::json;

use crate::case_runner::run;
use crate::run::{Scratch, buslint, root};

fn case_file(name: &str) -> String {
    std::fs::read_to_string(root().join("tests/cases/triage").join(name)).unwrap()
}

#[test]
fn quiet_prints_only_the_verdicts() {
    let ran = run("triage", &["check", "folder", "--bus", "three.toml", "--quiet"]);
    let rows: Vec<Vec<_>> =
        ran.stdout.lines().map(|line| line.split_whitespace().take(3).collect()).collect();
    assert_eq!((ran.code, rows.len()), (1, 6), "{}", ran.stdout);
    assert_eq!(rows[2], ["fail", "folder/b.log", "can.timeout:"]);
    assert!(ran.stdout.ends_with("\nFAIL: 1 of 3 captures\n"));
    assert!(run("triage", &["check", "folder", "--bus", "three.toml"]).stdout.ends_with(&ran.stdout));
}

#[test]
fn a_folder_hides_no_damaged_capture() {
    let scratch = Scratch::new();
    let bus = scratch.file("bus.toml", case_file("three.toml"));
    let check = || buslint(&["check", &scratch.path(""), "--bus", &bus, "-q"]);
    assert!(check().code == 2 && check().stderr.contains("no capture in this folder"));

    std::fs::create_dir(scratch.path("monday")).unwrap();
    scratch.file("monday/no-ending", case_file("folder/a.log"));
    scratch.file("notes.md", "The rig was cold.");
    scratch.file(".hidden.log", "not a log");
    let ran = check();
    assert!(
        ran.stdout.ends_with("PASS: 1 of 1 capture\n") && ran.stderr.contains("notes.md"),
        "{}",
        ran.stdout
    );

    scratch.file("damaged.PCAP", [0xFF; 64]);
    let ran = check();
    assert!(ran.code == 2 && ran.stdout.ends_with("1 of 2 captures; 1 unreadable\n"), "{}", ran.stdout);

    scratch.file("packed.log.xz", b"\xFD7zXZ\0");
    scratch.file("photos.zip", b"PK\x03\x04");
    for link in ["latest.log", "README"] {
        std::os::unix::fs::symlink("nowhere", scratch.path(link)).unwrap();
    }
    let ran = check();
    assert!(ran.code == 2 && ran.stdout.ends_with("3 of 4 captures; 3 unreadable\n"), "{}", ran.stdout);
}

#[test]
fn every_report_names_its_version_files_and_date() {
    let scratch = Scratch::new();
    let dbc = scratch.file("rig.dbc", "BO_ 257 Speed: 4 Pump\n");
    let bus = scratch.file("rig.toml", "protocol = 'can'\n[can]\ndbc = 'rig.dbc'");
    let needs = scratch.file("needs.toml", "[[require]]\nname = 'short'\nalways = 'length <= 8'");
    let check =
        |format| run("triage", &["check", "slow.log", "--bus", &bus, "--require", &needs, "-f", format]);
    for format in ["text", "json", "junit", "html"] {
        let report = check(format).stdout;
        for wanted in
            [env!("CARGO_PKG_VERSION"), "rig.toml", "rig.dbc", "needs.toml", "2023-11-14", "22:13:20"]
        {
            assert!(report.contains(wanted), "{format} lacks {wanted}: {report}");
        }
    }
    assert_eq!(check("json").json()["files"], json!({"bus": bus, "dbcs": [dbc], "requirements": [needs]}));

    let since_boot = scratch.file("boot.log", case_file("slow.log").replace("(1700000", "("));
    assert!(!buslint(&["check", &since_boot]).stdout.contains("UTC"));
    assert_eq!(buslint(&["check", &since_boot, "-f", "json"]).json()["start"], json!(null));
}

#[test]
fn a_close_up_has_the_bytes_and_its_subjects_own_frames() {
    let check = |format| run("triage", &["check", "wrong-sum.log", "--bus", "summed.toml", "-f", format]);
    assert_eq!(check("json").json()["findings"][0]["data"], "065ac3eaee");
    for format in ["junit", "html"] {
        assert!(check(format).stdout.contains("06 5A C3 EA EE"), "{format}");
    }
    let text = check("text").stdout;
    let frames: Vec<_> = text.lines().filter(|line| line.starts_with("   | ")).skip(1).collect();
    assert!(frames.len() == 4 && frames.iter().all(|line| line.contains("0x101")), "{text}");
}

#[test]
fn the_margin_of_an_outage_that_never_ends_reaches_the_end() {
    let report = run("triage", &["check", "late-then-dead.log.gz", "-f", "json"]).json();
    let margins = report["buses"][0]["margins"].as_array().unwrap();
    let timeout = margins.iter().find(|margin| margin["rule"] == "can.timeout").unwrap();
    assert!(timeout["worst"].as_i64().unwrap() > 19_000_000_000, "{timeout}");
}

#[test]
fn arbitration_goes_by_the_first_eleven_bits() {
    let message = |keys| format!("[[can.message]]\n{keys}\nperiod = '10ms'\n");
    let messages = ["id = 0x101", "id = 0x04000001\nextended = true", "id = 0x100"].map(message).concat();
    let scratch = Scratch::new();
    let bus = scratch.file("bus.toml", format!("protocol = 'can'\nbitrate = 1000000\n{messages}"));
    let design = buslint(&["design", "--bus", &bus, "-f", "json"]).json();
    let rows = design["tables"]["responses"].as_array().unwrap();
    let responses: Vec<_> = rows.iter().map(|row| json!([row["id"], row["worst_response"]])).collect();
    // Eight bytes take up to 135 bits, or 160 with a long identifier.
    assert_eq!(json!(responses), json!([[0x100, 295_000], [0x400_0001, 430_000], [0x101, 430_000]]));
}
