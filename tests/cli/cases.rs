//! The folders of `tests/cases`: small inputs with their right results, each with its reason in `expected.jsonl`.

use serde_json::Value;

use crate::run::{Ran, command, root};

fn run(folder: &str, arguments: &[&str]) -> Ran {
    let output = command(arguments).current_dir(root().join("tests/cases").join(folder)).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ran { code: output.status.code().unwrap(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// A list is a choice, except that for `frame` it is the first and the last that will do.
fn is_like(wanted: &Value, finding: &Value) -> bool {
    wanted.as_object().unwrap().iter().all(|(key, value)| match list(value) {
        [] => finding[key] == *value,
        [first, last] if key == "frame" => (first.as_u64()..=last.as_u64()).contains(&finding[key].as_u64()),
        choices => choices.contains(&finding[key]),
    })
}

fn judge(case: &Value, report: &Value) {
    let all = list(&report["findings"]);
    let serious: Vec<_> = all.iter().filter(|finding| finding["severity"] != "info").collect();
    let found: Vec<_> =
        serious.iter().map(|it| format!("{} @{}: {}", it["rule"], it["frame"], it["message"])).collect();
    let context = format!("{}: {} {} {found:#?}", case["name"], report["verdict"], report["reason"]);
    let (verdict, wanted) = (&report["verdict"], &case["verdict"]);
    assert!(wanted.is_null() || wanted == verdict || list(wanted).contains(verdict), "{context}");
    if let Some(exactly) = case["findings"].as_array() {
        assert!(verdict != "inconclusive" && exactly.len() == serious.len(), "{context}");
        assert!(exactly.iter().all(|wanted| serious.iter().any(|it| is_like(wanted, it))), "{context}");
    }
    assert!(list(&case["has"]).iter().all(|wanted| all.iter().any(|it| is_like(wanted, it))), "{context}");
    assert!(
        !list(&case["no"]).iter().any(|unwanted| serious.iter().any(|it| is_like(unwanted, it))),
        "{context}"
    );
    assert!(case["at_most"].as_u64().is_none_or(|most| serious.len() as u64 <= most), "{context}");
}

fn assert_says(case: &Value, ran: &Ran) {
    let pattern = regex::Regex::new(&format!("(?is){}", case["says"].as_str().unwrap())).unwrap();
    assert!(pattern.is_match(&format!("{}{}", ran.stdout, ran.stderr)), "{}: {}", case["name"], ran.stdout);
}

/// Returns how many cases the folder has.
fn try_folder(folder: &str) -> usize {
    let cases =
        std::fs::read_to_string(root().join("tests/cases").join(folder).join("expected.jsonl")).unwrap();
    for case in cases.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
        let words =
            |key: &str| list(&case[key]).iter().map(|word| word.as_str().unwrap()).collect::<Vec<_>>();
        if case["run"].is_array() {
            let ran = run(folder, &words("run"));
            assert_eq!(case["exit"], ran.code, "{}", case["name"]);
            assert_says(&case, &ran);
            continue;
        } else if case["says"].is_string() {
            assert_says(&case, &run(folder, &[&["check"], &words("check")[..]].concat()));
        }
        judge(&case, &run(folder, &[&["check", "--format", "json"], &words("check")[..]].concat()).json());
        if case["messages"].is_array() {
            let frames = run(folder, &["decode", words("check")[0], "--format", "json"]).lines();
            let mut given = frames.iter().map(|frame| &frame["message"]);
            assert!(
                list(&case["messages"]).iter().all(|it| given.any(|given| given == it)),
                "{}",
                case["name"]
            );
        }
    }
    cases.lines().count()
}

#[test]
fn the_papers_on_their_builders_formats_and_taps() {
    assert_eq!(try_folder("papers"), 22);
}

#[test]
fn the_layers_as_other_implementations_speak_them() {
    assert_eq!(try_folder("layers"), 55);
}

#[test]
fn the_layers_on_untidy_traffic() {
    assert_eq!(try_folder("untidy-layers"), 36);
}

#[test]
fn the_buses_on_untidy_traffic() {
    assert_eq!(try_folder("untidy-buses"), 16);
}

#[test]
fn the_files_that_engineers_have() {
    assert_eq!((try_folder("files"), try_folder("fieldbus")), (13, 11));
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
