//! The folders of `tests/cases`: small inputs with their right results, each with its reason in `expected.jsonl`.

use crate::case_runner::{judge, run, try_folder};
use crate::run::root;

#[test]
fn one_cause_is_one_finding() {
    assert_eq!((try_folder("causes"), try_folder("can")), (26, 22));
}

#[test]
fn a_promise_is_judged_as_written() {
    assert_eq!((try_folder("promises"), try_folder("defaults"), try_folder("triage")), (27, 14, 17));
    assert_eq!(try_folder("verdicts"), 28);
}

#[test]
fn a_guess_must_earn_an_error() {
    assert_eq!(try_folder("guesses"), 13);
}

#[test]
fn other_peoples_stacks_as_they_really_behave() {
    assert_eq!((try_folder("stacks"), try_folder("reports")), (33, 14));
}

#[test]
fn requirements_that_users_write() {
    assert_eq!(try_folder("requirements"), 141);
}

#[test]
fn protocols_that_only_a_bus_file_describes() {
    assert_eq!(try_folder("custom"), 56);
}

#[test]
fn the_papers_on_their_builders_formats_and_taps() {
    assert_eq!((try_folder("papers"), try_folder("builders")), (22, 14));
}

#[test]
fn the_layers_as_other_implementations_speak_them() {
    assert_eq!(try_folder("layers"), 55);
}

#[test]
fn the_layers_on_untidy_traffic() {
    assert_eq!(try_folder("untidy-layers"), 38);
}

#[test]
fn the_buses_on_untidy_traffic() {
    assert_eq!(try_folder("untidy-buses"), 21);
}

#[test]
fn the_files_that_engineers_have() {
    assert_eq!((try_folder("files"), try_folder("fieldbus")), (13, 11));
}

#[test]
fn formats_as_their_sources_define_them_and_logs_as_people_have_them() {
    assert_eq!((try_folder("outside"), try_folder("logs")), (20, 11));
}

#[test]
fn a_link_type_that_is_not_read_is_named() {
    let (scratch, mut capture) =
        (crate::run::Scratch::new(), std::fs::read(root().join("tests/cases/files/twins.pcap")).unwrap());
    capture[20] = 210;
    let report = run("files", &["check", &scratch.file("flexray.pcap", capture), "--format", "json"]).json();
    assert!(report["reason"].as_str().unwrap().contains("link type 210 (FlexRay)"), "{report}");
}

#[test]
fn a_layout_alone_is_enough_to_learn_and_check_the_rest() {
    let scratch = crate::run::Scratch::new();
    for (name, rule) in [
        ("nop-udp-raw-ip", "nop.timeout"),
        ("nop-sender-by-mac", "nop.timeout"),
        ("itp-own-sync", "itp.timeout"),
        ("token-crc16-at-end", "token.timeout"),
        ("hybrid-no-slot-field", "hybrid.omission"),
    ] {
        let whole = std::fs::read_to_string(root().join(format!("tests/cases/papers/{name}.toml"))).unwrap();
        let outline =
            format!("{}\n{}", whole.lines().next().unwrap(), &whole[whole.find("[layout]").unwrap()..]);
        let (outline, capture) = (scratch.file("outline.toml", outline), format!("{name}.pcap"));
        let learnt =
            scratch.file("learnt.toml", run("papers", &["learn", &capture, "--bus", &outline]).stdout);
        for bus in [&outline, &learnt] {
            let report = run("papers", &["check", &capture, "--bus", bus, "--format", "json"]).json();
            assert_eq!(report["findings"][0]["rule"], rule, "{name}: {}", report["reason"]);
        }
    }
}

#[test]
fn what_a_paper_leaves_open_is_learnt() {
    let scratch = crate::run::Scratch::new();
    for (capture, bus, key) in [
        ("token-shorter-guard.csv", "token.toml", "interval = \"185"),
        ("token-monitor-waits-longer.csv", "token.toml", "timeout = \"584ms\""),
        ("hybrid-stamp-in-ticks.log", "hybrid-stamp-in-ticks.toml", "stamp_unit = \"4us\""),
        ("hybrid-free-running-stamp.log", "hybrid.toml", "free_running = true"),
    ] {
        let whole = std::fs::read_to_string(root().join("tests/cases/builders").join(bus)).unwrap();
        let layout = whole.split("\n\n").find(|table| table.starts_with("[layout]")).unwrap();
        let outline = scratch.file("outline.toml", format!("{}\n{layout}", whole.lines().next().unwrap()));
        let learnt = run("builders", &["learn", capture, "--bus", &outline]).stdout;
        assert!(learnt.contains(key), "{capture}: {learnt}");
        let bus = scratch.file("learnt.toml", learnt);
        let report = run("builders", &["check", capture, "--bus", &bus, "--format", "json"]).json();
        let has_death = capture == "token-monitor-waits-longer.csv";
        assert_eq!(report["verdict"], if has_death { "fail" } else { "pass" }, "{capture}");
        assert_eq!(report["findings"].as_array().unwrap().len(), usize::from(has_death), "{capture}");
    }
}

#[test]
fn a_wrong_layout_is_shown_with_its_cause_and_a_frame() {
    let outline = crate::run::Scratch::new();
    for bus in ["token.toml".into(), outline.file("bus.toml", "protocol = 'token'\n[layout]")] {
        let ran = run("papers", &["check", "token-sum.pcap", "--bus", &bus]);
        let text = ran.stdout.split_whitespace().collect::<Vec<_>>().join(" ");
        assert!(
            ran.code != 0 && text.contains("fail the checksum") && text.contains(" is 27 00 20 03 "),
            "{text}"
        );
    }
}

#[test]
fn a_serial_table_is_recognised_with_no_bus_file() {
    let decoded = |arguments: &[&str]| {
        let frames = run("papers", &[&["decode", "--format", "json"], arguments].concat()).lines();
        frames.iter().map(|frame| frame["fields"].clone()).collect::<Vec<_>>()
    };
    let frames = decoded(&["hex-lines.csv"]);
    assert!(frames.len() > 20 && frames[0]["type"] == "mat");
    assert_eq!(decoded(&["logic-1.csv"]), frames);
    assert_eq!(decoded(&["token-in-pieces.pcap"])[..20], frames[..20]);

    // The same bytes as sigrok gives them, at 24 million samples a second.
    let logic = std::fs::read_to_string(root().join("tests/cases/papers/logic-1.csv")).unwrap();
    let annotation = |row: &str| {
        let first = (row.split(',').next().unwrap().parse::<f64>().unwrap() * 24e6) as u64;
        format!("{first}-{} uart-1: {}\n", first + 191, &row.split(',').nth(1).unwrap()[2..])
    };
    let scratch = crate::run::Scratch::new();
    let sigrok = scratch.file("uart.txt", logic.lines().skip(1).map(annotation).collect::<String>());
    let report = run("papers", &["check", &sigrok, "--bus", "token.toml", "--format", "json"]).json();
    judge(&serde_json::json!({"findings": [{"rule": "token.timeout", "node": 28}]}), &report);
}
