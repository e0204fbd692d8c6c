//! The options that a CI job leans on, from end to end.

use std::fs;

use crate::junit::case;
use crate::{Folder, check_vector, json_lines, periodic_log, quoted, vector};

/// Node 153 falls silent, which frame 19 proves at 1.548 ms.
const CRASH: &str = "nop-crash.pcap";

#[test]
fn an_expected_fault_passes_and_is_shown() {
    let reports = check_vector(CRASH, "[[expect]]\nrule = 'nop.timeout'\nnode = 153\ncount = 1", &[]);
    let (result, text) = case(&reports.junit, "nop.timeout");
    assert_eq!((reports.code, &*result, &*case(&reports.junit, "expect.unmet").0), (0, "passed", "passed"));
    assert!(text.contains("expected: frame 19"), "{text}");
    assert!(reports.html.contains("card expected"));
}

#[test]
fn an_expected_fault_that_is_absent_or_different_fails() {
    for (capture, detail, timeout) in [
        ("nop-clean.pcap.gz", "", "passed"),
        (CRASH, "count = 2", "passed"),
        (CRASH, "node = 130", "failure"),
    ] {
        let reports = check_vector(capture, &format!("[[expect]]\nrule = 'nop.timeout'\n{detail}"), &[]);
        let results = ["expect.unmet", "nop.timeout"].map(|rule| case(&reports.junit, rule).0);
        assert_eq!((reports.code, results), (1, ["failure", timeout].map(String::from)), "{detail}");
    }
}

#[test]
fn severities_can_be_changed() {
    let allowed = check_vector(CRASH, "", &["--allow", "nop.timeout"]);
    assert_eq!((allowed.code, &*case(&allowed.junit, "nop.timeout").0), (0, "skipped"));
    for options in [["--deny", "capture.dropped"], ["--fail-on", "warning"]] {
        let denied = check_vector("nop-capture-dropped.pcapng", "", &options);
        assert_eq!((denied.code, &*case(&denied.junit, "capture.dropped").0), (1, "failure"));
    }
}

#[test]
fn a_range_leaves_out_a_fault_but_is_no_pass_if_it_leaves_out_everything() {
    let code = |options: &[&str]| check_vector("nop-late.pcap.gz", "", options).code;
    assert_eq!(
        [code(&["--to", "18"]), code(&["--from", "22"]), code(&["--from", "5", "--to", "30"])],
        [0, 0, 1]
    );
    assert_eq!(check_vector(CRASH, "", &["--to", "0.9ms"]).code, 0);
    let nothing = check_vector(CRASH, "", &["--from", "10s"]);
    assert_eq!((nothing.code, &*case(&nothing.junit, "capture").0), (3, "error"));
}

#[test]
fn stats_show_the_margin_that_the_json_has() {
    let arguments = ["check", &vector(CRASH), "--bus", &vector("nop-crash.toml"), "--report", "json=r.json"];
    let folder = Folder::new();
    assert!(!folder.run(&arguments).stdout.contains("margins"));
    let text = folder.run(&[&arguments[..], &["--stats"]].concat()).stdout;
    let margin = &json_lines(&folder.read("r.json"))[0]["buses"][0]["margins"][0];
    let [limit, worst, room] = ["limit", "worst", "margin"].map(|key| margin[key].as_i64().unwrap());
    assert_eq!((&margin["rule"], limit, room), (&"nop.timeout".into(), 600_000, 600_000 - worst));
    assert!(text.contains(&format!("{:.1} µs", room as f64 / 1e3)), "{text}");
}

#[test]
fn a_design_that_cannot_work_exits_1_and_says_why() {
    let (folder, bus) = (Folder::new(), fs::read_to_string(vector("hybrid-clean.toml")).unwrap());
    folder.write("slow.toml", bus.replace("bitrate = 1000000", "bitrate = 125000"));
    assert_eq!(folder.run(&["design", "--bus", &vector("hybrid-clean.toml")]).code, 0);
    let run = folder.run(&["design", "--bus", "slow.toml"]);
    assert!(run.code == 1 && run.stdout.contains("CANNOT WORK: "), "{}", run.stdout);
    assert_eq!(
        json_lines(&folder.run(&["design", "--bus", "slow.toml", "-f", "json"]).stdout)[0]["feasible"],
        false
    );
}

#[test]
fn a_report_is_replaced_whole_or_not_at_all() {
    let (folder, capture) = (Folder::new(), vector(CRASH));
    folder.write("r.html", "old");
    fs::hard_link(folder.path("r.html"), folder.path("open elsewhere")).unwrap();
    let arguments = ["check", &capture, "--format", "html", "--output", "r.html"];
    let run = folder.run(&[&arguments[..], &["--report", "junit=no/folder.xml"]].concat());
    assert!(run.code == 2 && run.stderr.contains("no/folder.xml"), "{}", run.stderr);
    assert_eq!(folder.read("r.html"), "old");

    assert_eq!(folder.run(&arguments).stdout, "");
    assert!(folder.read("r.html").ends_with("</html>\n"));
    assert_eq!(folder.read("open elsewhere"), "old");
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 2, "a temporary file is left");
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_an_error_and_costs_no_other_report() {
    let folder = Folder::new();
    let run = folder.run(&[
        "check",
        &vector("nop-clean.pcap.gz"),
        "--report",
        "html=/dev/full",
        "--report",
        "junit=r.xml",
    ]);
    assert!(run.code == 2 && run.stderr.contains("/dev/full"), "{}", run.stderr);
    assert_eq!(case(&folder.read("r.xml"), "nop.order").0, "passed");
}

#[test]
fn no_csv_cell_starts_a_formula() {
    let folder = Folder::new();
    for name in ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "\r=1", "a,=1", "a\n=1", "\",=1"] {
        folder.write(
            "bus.toml",
            format!("protocol = 'can'\nbitrate = 500_000\n[names]\n291 = {}", quoted(name)),
        );
        folder.write("formula.log", periodic_log(1).replace("can0", "=A1"));
        let run = folder.run(&["decode", "formula.log", "--bus", "bus.toml", "--format", "csv"]);
        let rows: Vec<_> =
            csv::Reader::from_reader(run.stdout.as_bytes()).into_records().map(Result::unwrap).collect();
        assert_eq!(rows.len(), 1, "{}", run.stderr);
        assert!(
            rows[0].iter().any(|cell| cell.ends_with(name.trim_start_matches(['\t', '\r', 'a', '\n']))),
            "{rows:?}"
        );
        for cell in &rows[0] {
            assert!(
                !cell.starts_with(['\t', '\r']) && !cell.trim_start().starts_with(['=', '+', '-', '@']),
                "{cell:?}"
            );
        }
    }
}
