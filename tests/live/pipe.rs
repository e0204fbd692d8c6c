//! `check -`, and what the live commands say where they cannot run.

use std::io::Write;

use serde_json::json;

use crate::support::Workdir;

const FAULTY: &str = "buslint simulate --bus quick.toml --frames 300 --fault order@100 -w faulty.pcapng";

#[test]
fn findings_come_while_the_pipe_is_open_and_a_signal_gives_the_report() {
    let workdir = Workdir::new();
    workdir.run("buslint simulate --bus quick.toml --frames 9000 --fault order@100 -w faulty.pcapng");
    let mut check = workdir.start("check - --bus ring.toml --format jsonl");
    let capture = std::fs::read(workdir.path().join("faulty.pcapng")).unwrap();
    check.input.as_mut().unwrap().write_all(&capture).unwrap();
    check.out.wait_for("nop.order");
    let ended = check.end_by("TERM");
    assert_eq!((ended.code, ended.out.lines().count()), (Some(1), 2), "{ended:?}");
    assert_eq!(ended.report()["counts"], json!({"nop.order": 1}));
}

#[test]
fn a_pipe_is_judged_as_its_file_is_and_can_be_cut_short() {
    let workdir = Workdir::new();
    workdir.run(FAULTY);
    let file = workdir.run("buslint check - --format json <faulty.pcapng || test $? = 1");
    assert_eq!(workdir.run("cat faulty.pcapng | buslint check - --format json || test $? = 1"), file);
    let cut = workdir.run("cat faulty.pcapng | buslint check - --bus quick.toml --format json --count 50");
    assert!(cut.contains(r#""frames":50,"#), "{cut}");
}

#[test]
fn what_cannot_work_is_refused_with_the_reason() {
    let workdir = Workdir::new();
    workdir.run(FAULTY);
    for (arguments, words) in [
        ("monitor faulty.pcapng", "needs a terminal; `buslint check`"),
        ("check faulty.pcapng --duration 1s", "for an interface or a pipe"),
        ("check faulty.pcapng --filter arp", "which -i names"),
        ("check", "<CAPTURE>"),
        ("record -w new.pcapng", "--interface"),
    ] {
        let ended = workdir.start(arguments).end();
        assert!(ended.code == Some(2) && ended.errors.contains(words), "{arguments}: {ended:?}");
    }
}

#[test]
fn without_a_terminal_every_demo_prints_a_report_of_faults_and_succeeds() {
    let workdir = Workdir::new();
    for example in buslint_simulator::examples() {
        let report = workdir.run(&format!("buslint demo {}", example.name));
        assert!(report.lines().last().unwrap().starts_with("FAIL: "), "{report}");
    }
}

#[test]
fn a_pipe_that_ends_before_its_limit_is_no_pass() {
    let workdir = Workdir::new();
    workdir.run("buslint simulate --bus quick.toml --frames 300 -w healthy.pcapng");
    for limit in ["--count 301", "--duration 600s"] {
        let out = workdir
            .run(&format!("cat healthy.pcapng | buslint check - --bus quick.toml {limit} || test $? = 3"));
        assert!(out.contains("INCONCLUSIVE: the source ended after"), "{out}");
    }
}
