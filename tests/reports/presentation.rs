//! What the reports say of allowed findings, several captures and a part of one.

use std::path::Path;

use buslint_capture::Reader;
use buslint_checker::{Allowance, Bus, Engine, Setup};
use buslint_report::{Html, Junit, Report, TextOptions};

use crate::{Folder, HOSTILE, HOSTILE_AS_SHOWN, repository, vector};

fn sample(name: &str) -> String {
    repository().join("samples").join(name).display().to_string()
}

/// A run with one finding, which is allowed for this reason.
pub fn allowed_report(reason: &str) -> Report {
    let bus = Bus::parse("bus.toml", &std::fs::read_to_string(vector("nop-intruder.toml")).unwrap()).unwrap();
    let mut engine = Engine::new(Setup::for_bus(bus));
    let mut reader = Reader::open(Path::new(&vector("nop-intruder.pcap"))).unwrap();
    while let Some(event) = reader.next_event().unwrap() {
        engine.feed(&event);
    }
    let mut outcome = engine.finish();
    let finding = &mut outcome.findings[0];
    let reason = Some(reason.into());
    finding.allowed =
        Some(Allowance { rule: finding.rule, node: finding.node, id: None, at_most: Some(1), reason });
    Report::new("run", outcome)
}

#[test]
fn an_allowed_finding_is_shown_with_its_reason_as_text() {
    let report = allowed_report(HOSTILE);
    let text = buslint_report::text(&report, TextOptions::default());
    assert!(text.contains("allowed[nop.order]") && text.contains("1 allowed finding"), "{text}");
    assert!(text.contains(&format!("allowed: {HOSTILE_AS_SHOWN}")), "{text}");

    let mut junit = Junit::default();
    junit.add(&report);
    let junit = junit.finish().unwrap();
    let document = roxmltree::Document::parse(&junit).unwrap();
    let has_reason =
        |node: roxmltree::Node<'_, '_>| node.text().is_some_and(|it| it.contains(HOSTILE_AS_SHOWN));
    assert!(document.descendants().filter(|node| node.has_tag_name("system-out")).any(has_reason), "{junit}");

    let mut html = Html::default();
    html.add(&report);
    let html = html.finish();
    assert!(html.contains("card allowed") && html.contains("&lt;script&gt;") && !html.contains("<script>"));
}

#[test]
fn the_last_line_of_several_captures_is_the_verdict_on_all() {
    let [bus, faulty, healthy] = ["nop.toml", "nop-faulty.pcapng", "nop-healthy.pcapng"].map(sample);
    for (first, line) in [
        (&*faulty, "FAIL: 1 of 2 captures"),
        ("absent.pcap", "INCONCLUSIVE: 1 of 2 captures; 1 unreadable"),
        (&*healthy, "PASS: 2 of 2 captures"),
    ] {
        let run = Folder::new().run(&["check", first, &healthy, "--bus", &bus]);
        assert_eq!(run.stdout.lines().last(), Some(line));
    }
}

#[test]
fn the_heading_of_a_range_counts_the_frames_in_it() {
    let run = Folder::new().run(&["check", &sample("nop-healthy.pcapng"), "--from", "11", "--to", "110"]);
    assert!(run.stdout.lines().next().unwrap().contains("NOP, 100 of "), "{}", run.stdout);
}

#[test]
fn findings_about_other_subjects_get_a_summary_row_of_their_own() {
    let mut report = allowed_report("known");
    let mut other = report.outcome.findings[0].clone();
    other.subjects.push(buslint_checker::Subject::Node(77));
    other.message = "node 77 took part".into();
    report.outcome.findings.push(other);
    let text = buslint_report::text(&report, TextOptions::default());
    let rows: Vec<_> =
        text.lines().filter(|line| line.contains(" allowed ") && line.contains(" nop.order ")).collect();
    assert!(rows.len() == 2 && rows[1].contains("node 77 took part; allowed: known"), "{text}");
}
