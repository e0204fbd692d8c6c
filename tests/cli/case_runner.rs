//! Tries the cases of a folder in `tests/cases`. Each line of its `expected.jsonl` is one, and says `why`.

use serde_json::Value;

use crate::run::{Ran, Scratch, command, root};

pub fn run(folder: &str, arguments: &[&str]) -> Ran {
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

pub fn judge(case: &Value, report: &Value) {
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
    let pattern = case["says"].as_str().unwrap_or_default().replace(r"\Z", r"\z");
    let pattern = fancy_regex::Regex::new(&format!("(?is){pattern}")).unwrap();
    let output = format!("{}{}", ran.stdout, ran.stderr);
    // A word in a file's name proves nothing.
    let file_name = fancy_regex::Regex::new(r"(?<!\S)\S+\.(pcap|pcapng|log|toml|dbc)\b").unwrap();
    let output = file_name.replace_all(&output, "FILE");
    assert!(pattern.is_match(&output).unwrap(), "{}: {output}", case["name"]);
}

/// A null field has no value, and a null frame has no fields.
fn assert_fields(case: &Value, frames: &[Value]) {
    for (number, wanted) in case["fields"].as_object().unwrap() {
        let frame = frames.iter().find(|frame| frame["frame"] == number.parse::<u64>().unwrap());
        let fields = frame.map_or(&Value::Null, |frame| &frame["fields"]);
        let context = format!("{}: frame {number} has {fields}", case["name"]);
        let Some(wanted) = wanted.as_object() else {
            assert!(fields.as_object().is_none_or(|fields| fields.is_empty()), "{context}");
            continue;
        };
        for (name, value) in wanted {
            let is_near = |(one, other): (f64, f64)| (one - other).abs() <= 1e-6 * one.abs();
            let is_rounded = value.is_f64() && value.as_f64().zip(fields[name].as_f64()).is_some_and(is_near);
            assert!(fields[name] == *value || is_rounded, "{context}, and not {name} = {value}");
        }
    }
}

/// Returns how many cases the folder has.
pub fn try_folder(folder: &str) -> usize {
    let cases =
        std::fs::read_to_string(root().join("tests/cases").join(folder).join("expected.jsonl")).unwrap();
    for line in cases.lines() {
        try_case(folder, &serde_json::from_str(line).unwrap());
    }
    cases.lines().count()
}

fn try_case(folder: &str, case: &Value) {
    let words = |key: &str| list(&case[key]).iter().map(|word| word.as_str().unwrap()).collect::<Vec<_>>();
    let scratch = Scratch::new();
    let mut learnt = String::new();
    if case["learn"].is_array() {
        let ran = run(folder, &[&["learn"], &words("learn")[..]].concat());
        assert_eq!(ran.code, 0, "{}: {}", case["name"], ran.stderr);
        learnt = scratch.file("learnt.toml", ran.stdout);
    }
    if case["run"].is_array() {
        let ran = run(folder, &words("run"));
        assert_eq!(case["exit"], ran.code, "{}", case["name"]);
        assert_says(case, &ran);
    }
    let check: Vec<_> =
        words("check").into_iter().map(|word| if word == "LEARNT" { &learnt } else { word }).collect();
    if check.is_empty() {
        return;
    }
    if case["says"].is_string() && case["run"].is_null() {
        assert_says(case, &run(folder, &[&["check"], &check[..]].concat()));
    }
    judge(case, &run(folder, &[&["check", "--format", "json"], &check[..]].concat()).json());
    if case["fields"].is_object() {
        let bus = check.iter().position(|&word| word == "--bus").map_or(&[][..], |at| &check[at..at + 2]);
        assert_fields(case, &run(folder, &[&["decode", check[0], "--format", "json"], bus].concat()).lines());
    }
    if case["messages"].is_array() {
        let frames = run(folder, &["decode", check[0], "--format", "json"]).lines();
        let mut given = frames.iter().map(|frame| &frame["message"]);
        assert!(list(&case["messages"]).iter().all(|it| given.any(|given| given == it)), "{}", case["name"]);
    }
}
