//! How each signal ends a check and a recording. The monitor's tests are in `terminal`.

use std::fs::{self, File};
use std::io::{Read, Write};

use serde_json::json;

use crate::support::{Traffic, Workdir, in_namespace};

const SIGNALS: [&str; 3] = ["INT", "TERM", "HUP"];

#[test]
fn a_pipes_check_ends_with_its_report() {
    let workdir = Workdir::new();
    workdir.run("buslint simulate --bus quick.toml --frames 9000 --fault order@100 -w faulty.pcapng");
    let capture = fs::read(workdir.path().join("faulty.pcapng")).unwrap();
    for signal in SIGNALS {
        let mut check = workdir.start("check - --bus ring.toml --format json");
        // This is more than a pipe holds, so the check is running afterwards.
        check.input.as_mut().unwrap().write_all(&capture).unwrap();
        let ended = check.end_by(signal);
        assert_eq!((ended.code, &ended.report()["counts"]), (Some(1), &json!({"nop.order": 1})), "{signal}");
    }
}

#[test]
#[ignore = "needs unshare and ip"]
fn a_check_ends_with_its_report_and_a_recording_is_whole() {
    let Some(workdir) = in_namespace() else { return };
    for signal in SIGNALS {
        let check = workdir.listen("check -i right --bus ring.toml --format json");
        let to_file = workdir.listen(&format!("record -i right -w {signal}.pcapng"));
        let to_output = workdir.listen("record -i right -w - >output.pcapng");
        Traffic::with(&[]).send(100);
        assert_eq!(to_file.end_by(signal).code, Some(0), "{signal}");
        assert_eq!(to_output.end_by(signal).code, Some(0), "{signal}");
        let mut reports = vec![check.end_by(signal).report()];
        for name in [signal, "output"] {
            reports.push(
                workdir.start(&format!("check {name}.pcapng --bus ring.toml --format json")).end().report(),
            );
        }
        for report in reports {
            let told = [&report["verdict"], &report["frames"], &report["counts"]];
            assert_eq!(told, [&json!("pass"), &json!(100), &json!({})], "{signal}");
        }
    }
}

#[test]
#[ignore = "needs unshare and ip"]
fn a_run_under_nohup_outlives_a_hang_up() {
    let Some(workdir) = in_namespace() else { return };
    let check = workdir.start_script("exec nohup buslint check -i right --bus ring.toml --count 100");
    check.errors.wait_for("Ctrl-C ends");
    check.signal("HUP");
    // Far longer than a stop takes.
    workdir.run("sleep 1");
    Traffic::with(&[]).send(100);
    let ended = check.end();
    assert!(ended.code == Some(0) && !ended.out.contains("signal"), "{ended:?}");
}

#[test]
#[ignore = "needs unshare and ip"]
fn a_recording_ends_though_its_reader_has_stalled() {
    let Some(workdir) = in_namespace() else { return };
    for (signal, output) in SIGNALS.into_iter().zip(["- >pipe", "pipe", "- >pipe 2>&1"]) {
        workdir.run("rm -f pipe; mkfifo pipe");
        let record = workdir.start(&format!("record -i right -w {output}"));
        let mut reader = File::open(workdir.path().join("pipe")).unwrap();
        reader.read_exact(&mut [0]).unwrap();
        // Enough to fill the pipe, in pieces that a small receive buffer holds.
        for _ in 0..30 {
            Traffic::with(&[]).send(100);
        }
        let ended = record.end_by(signal);
        assert_eq!(ended.code, Some(2), "{ended:?}");
        assert!(output.ends_with("2>&1") || ended.errors.contains("its reader has stalled"), "{ended:?}");
    }
}
