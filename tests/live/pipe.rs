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
fn the_demos_dead_node_breaks_a_requirement() {
    let report = Workdir::new().run("buslint demo");
    assert_eq!(report.matches("error[require.actuator-reports]").count(), 1, "{report}");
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

/// A bus file with a period of 100 ms, and a log that keeps to it for so many frames.
fn with_periodic_log(frames: u32) -> Workdir {
    let workdir = Workdir::new();
    workdir.write("can.toml", "protocol = 'can'\n[[can.message]]\nid = 0x123\nperiod = '100ms'");
    let log: String = (0..frames)
        .map(|tenth| format!("({}.{}00000) can0 123#00\n", 1000 + tenth / 10, tenth % 10))
        .collect();
    workdir.write("can.log", &log);
    workdir
}

#[test]
fn a_pipe_that_is_silent_at_the_end_of_its_duration_fails_whether_or_not_it_closes_then() {
    let workdir = with_periodic_log(10);
    // The silence is shorter than the time for which a writer may hold frames back.
    let check = "buslint check - --bus can.toml --duration 2s --format json";
    let closing = workdir.start_script(&format!("(cat can.log; sleep 4) | {check}"));
    let open = workdir.start_script(&format!("(cat can.log; cat) | ({check} || echo \"exit $?\" >&2)"));
    open.errors.wait_for("exit 1");
    let ended = closing.end();
    assert!(matches!(ended.code, Some(1 | 3)), "{ended:?}");
}

#[test]
fn a_stored_capture_and_then_silence_is_no_pass_for_a_duration() {
    let workdir = with_periodic_log(100);
    let mut check = workdir.start("check - --bus can.toml --duration 2s");
    check.input.as_mut().unwrap().write_all(workdir.run("cat can.log").as_bytes()).unwrap();
    let ended = check.end();
    assert!(ended.code == Some(3) && ended.out.contains("the pipe was silent"), "{ended:?}");
}
