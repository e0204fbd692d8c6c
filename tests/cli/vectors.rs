//! Verdicts on the vectors: captures with one known fault each.

use serde_json::Value;

use crate::run::{Scratch, buslint, buslint_fed, root, vector};

fn cases() -> Vec<Value> {
    String::from_utf8(vector("expected.jsonl"))
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

fn text<'a>(case: &'a Value, key: &str) -> &'a str {
    case[key].as_str().unwrap()
}

/// The protocol of a vector that looks like plain CAN.
fn protocol_flag(capture: &str) -> Vec<&str> {
    ["fifo-can", "hybrid"]
        .into_iter()
        .filter(|name| capture.starts_with(name))
        .flat_map(|name| ["--protocol", name])
        .collect()
}

#[test]
fn each_has_exactly_its_findings() {
    assert_eq!(cases().len(), 113);
    for case in cases() {
        let ran =
            buslint(&["check", text(&case, "capture"), "--bus", text(&case, "bus"), "--format", "json"]);
        let (report, wanted) = (ran.json(), case["findings"].as_array().unwrap());
        let found = report["findings"].as_array().unwrap();
        let matches = |wanted: &Value, found: &Value| {
            wanted.as_object().unwrap().iter().all(|(key, value)| &found[key] == value)
        };
        let is_same = found.len() == wanted.len()
            && wanted.iter().all(|wanted| found.iter().any(|found| matches(wanted, found)));
        assert!(is_same, "{case}\nfound {found:?}");
        let code = ["pass", "fail", "", "inconclusive"]
            .iter()
            .position(|&verdict| verdict == case["verdict"])
            .unwrap();
        assert_eq!(
            (&report["verdict"], &report["frames"], ran.code),
            (&case["verdict"], &case["frames"], code as i32),
            "{case}"
        );
    }
}

#[test]
fn a_healthy_one_passes_under_the_file_learnt_from_it_and_with_none() {
    let scratch = Scratch::new();
    for case in cases().iter().filter(|case| case["verdict"] == "pass") {
        let (capture, file) = (text(case, "capture"), scratch.path("learnt.toml"));
        let learnt =
            buslint(&[&["learn", capture, "-o", &file, "--force"], &protocol_flag(capture)[..]].concat());
        assert_eq!(learnt.code, 0, "{capture}: {}", learnt.stderr);
        // A lost replica is a warning only to one who knows that it is a replica.
        let code = i32::from(capture.starts_with("hybrid-replica-lost"));
        for flags in [vec!["--bus", &file], protocol_flag(capture)] {
            let ran = buslint(&[&["check", capture], &flags[..]].concat());
            assert_eq!(ran.code, code, "{}", ran.stdout);
        }
    }
}

#[test]
fn an_intruder_is_found_with_no_bus_file() {
    let intruders: Vec<_> =
        cases().into_iter().filter(|case| text(case, "capture").contains("intruder")).collect();
    assert_eq!(intruders.len(), 4);
    for case in intruders {
        let report = buslint(&["check", text(&case, "capture"), "--format", "json"]).json();
        let brief = |findings: &Value| -> Vec<_> {
            findings
                .as_array()
                .unwrap()
                .iter()
                .map(|found| ["rule", "node", "frame"].map(|key| found[key].clone()))
                .collect()
        };
        assert_eq!(brief(&report["findings"]), brief(&case["findings"]), "{case}");
    }
}

#[test]
fn the_text_report_reads_like_a_compilers() {
    let scratch = Scratch::new();
    let named =
        [&vector("nop-intruder.toml")[..], b"\n[names]\n7 = 'left \\ actuator'\n27 = \"\\u001b[2Jpump\""]
            .concat();
    let ran = buslint(&["check", "nop-intruder.pcap", "--bus", &scratch.file("bus.toml", named)]);
    let report = ran.stdout.replace(&scratch.path(""), "").replace(env!("CARGO_PKG_VERSION"), "VERSION");
    insta::assert_snapshot!(report);
}

#[test]
fn many_files_are_reported_in_order_and_the_worst_decides() {
    let ran = |files: &[&str]| {
        buslint(&[&["check", "--format", "json", "--bus", "nop-clean.toml"], files].concat())
    };
    let (pass, unknown, fail) = ("nop-clean.pcap.gz", "itp-clean.pcapng", "nop-absent.pcapng");
    let mixed = ran(&[pass, "missing.pcap", unknown, pass, pass]);
    let verdicts: Vec<_> =
        mixed.lines().iter().map(|report| report["verdict"].as_str().unwrap().to_owned()).collect();
    assert_eq!((verdicts.join(" "), mixed.code), ("pass inconclusive inconclusive pass pass".into(), 2));
    assert_eq!(ran(&[pass, unknown]).code, 3);
    assert_eq!(buslint(&["check", unknown, "nop-intruder.pcap", fail]).code, 1);
}

#[test]
fn standard_input_gives_the_same_as_a_file() {
    let flags = ["--bus", "nop-late.toml", "--format", "json"];
    let mut piped = buslint_fed(&[&["check", "-"], &flags[..]].concat(), &vector("nop-late.pcap.gz")).json();
    piped["capture"] = "nop-late.pcap.gz".into();
    assert_eq!(piped, buslint(&[&["check", "nop-late.pcap.gz"], &flags[..]].concat()).json());
}

#[test]
fn the_rules_page_is_current() {
    let page = std::fs::read_to_string(root().join("docs/rules.md")).unwrap();
    assert!(
        page == buslint(&["rules", "--format", "markdown"]).stdout,
        "run `buslint rules --format markdown > docs/rules.md`"
    );
    assert!(buslint(&["rules", "nop.babble"]).stdout.contains("babble_limit"));
    assert!(buslint(&["rules", "nop.babel"]).stderr.contains("did you mean `nop.babble`"));
}

/// A range keeps frames off the short ways through the engine, so the two reports test those.
#[test]
fn long_faulty_runs_are_judged_the_same_by_the_short_way_and_the_long() {
    let scratch = Scratch::new();
    let (capture, bus) = (scratch.path("run.pcapng"), scratch.path("bus.toml"));
    for example in buslint_simulator::examples() {
        let faults = buslint_simulator::faults(example.bus().unwrap().protocol());
        let recurring = example.options.injections.iter().map(|injection| &*injection.fault).take(1);
        let of_recorder = faults.iter().filter(|fault| fault.is_of_recorder()).map(|fault| fault.name);
        let flags: Vec<_> = recurring
            .chain(of_recorder)
            .zip(1..)
            .map(|(name, index)| format!("--fault={name}@{}", 9000 + index * 1500))
            .collect();
        let flags: Vec<_> = flags.iter().map(String::as_str).collect();
        let simulate = [
            "simulate",
            "-p",
            example.name,
            "--frames",
            "20000",
            "--force",
            "--save-bus",
            &bus,
            "-w",
            &capture,
        ];
        assert_eq!(buslint(&[&simulate[..], &flags].concat()).code, 0, "{}", example.name);

        let check = |flags: &[&str]| {
            buslint(&[&["check", &capture, "--bus", &bus, "--format", "json"], flags].concat()).json()
        };
        let report = check(&[]);
        assert!(report["findings"].as_array().unwrap().len() >= flags.len(), "{}", example.name);
        assert!(report == check(&["--from", "1"]), "{}", example.name);
    }
}

#[test]
fn one_frame_over_a_learnt_share_is_a_warning() {
    let ran = buslint(&["check", "fifo-can-over-share.pcap.gz", "--protocol", "fifo-can"]);
    assert!(ran.code == 0 && ran.stdout.contains("warning[fifo-can.slots]: node 27"), "{}", ran.stdout);
}
