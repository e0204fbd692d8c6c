//! Tells the files that cannot be made again from reports and scripts.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use buslint_capture::Reader;

/// Enough to reach the first key of a bus file, or the first message of a DBC, behind long comments.
const START_BYTES: u64 = 64 << 10;
/// How `decode`'s table and CSV begin, but for spaces.
const DECODE_HEADINGS: [&str; 2] = ["frametimeinterface", "frame,time_ns,interface,"];
/// How JSON reports, findings and frames, the JUnit and HTML reports and a dissector begin.
const OWN_STARTS: [&str; 6] = [
    r#"{"schema":"#,
    r#"{"rule":"#,
    r#"{"frame":"#,
    r#"<testsuites name="buslint""#,
    "<!DOCTYPE html",
    "-- A Wireshark dissector",
];
/// A text report's last line begins with one of these.
const VERDICTS: [&str; 3] = ["PASS", "FAIL", "INCONCLUSIVE"];

/// What a file is, if it is or may be a capture, a bus file or a DBC. One with mistakes in it counts too.
pub fn valuable_kind(path: &Path) -> Option<&'static str> {
    if !path.is_file() {
        return None;
    }
    let mut start = Vec::new();
    if File::open(path).and_then(|file| file.take(START_BYTES).read_to_end(&mut start)).is_err() {
        return Some("unreadable");
    }
    let text = String::from_utf8_lossy(&start);
    let lines: Vec<_> = text.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    let first = match lines[..] {
        [] => return None,
        [prolog, root, ..] if prolog.starts_with("<?xml") => root,
        [first, ..] => first,
    };
    let is_own = OWN_STARTS.iter().any(|own| first.starts_with(own))
        || DECODE_HEADINGS.iter().any(|own| first.replace(' ', "").starts_with(own));
    let has_extension = |wanted| path.extension().is_some_and(|it| it.eq_ignore_ascii_case(wanted));
    if is_own {
        None
    } else if has_extension("toml") || lines.iter().any(|line| is_protocol_key(line)) {
        Some("a bus file")
    } else if has_extension("dbc")
        || lines.iter().any(|line| line.starts_with("BO_ ") || line.starts_with("NS_ "))
    {
        Some("a DBC")
    } else if Reader::open(path).is_ok() {
        Some("a capture")
    } else if start.contains(&0) || first.starts_with(['{', '<']) {
        Some("no report")
    } else if is_table(&lines) && !is_text_report(path).unwrap_or(false) {
        Some("a table that may be a log")
    } else {
        None
    }
}

fn is_protocol_key(line: &str) -> bool {
    let Some((key, _)) = line.split_once('=') else { return false };
    key.trim_start_matches('\u{FEFF}').trim().eq_ignore_ascii_case("protocol")
}

/// Most lines of a home-made log have numbers.
fn is_table(lines: &[&str]) -> bool {
    let rows = lines.iter().filter(|line| line.bytes().any(|byte| byte.is_ascii_digit())).count();
    rows > 1 && 2 * rows > lines.len()
}

fn is_text_report(path: &Path) -> io::Result<bool> {
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(START_BYTES)))?;
    let mut end = Vec::new();
    file.take(START_BYTES).read_to_end(&mut end)?;
    let text = String::from_utf8_lossy(&end);
    let verdict = text.lines().next_back().and_then(|line| line.split_once(": "));
    Ok(verdict.is_some_and(|(word, _)| VERDICTS.contains(&word)))
}
