//! Input and output that go wrong.

use std::process::Stdio;

use crate::run::{Scratch, buslint, buslint_fed, command, vector};

#[test]
fn what_is_no_capture_is_named() {
    let ran = buslint(&["check", "nop-clean.toml"]);
    assert_eq!((ran.code, &*ran.stdout), (2, ""));
    assert!(ran.stderr.starts_with("error: nop-clean.toml: "), "{}", ran.stderr);
}

#[test]
fn findings_before_a_corruption_are_reported_with_its_offset() {
    let mut capture = vector("nop-intruder.pcap");
    let offset = capture.len();
    capture.extend([0xFF; 64]);
    let ran = buslint_fed(&["check", "-", "--bus", "nop-intruder.toml"], &capture);
    assert_eq!(ran.code, 2);
    assert!(
        ran.stdout.contains("error[nop.order]") && ran.stderr.contains(&offset.to_string()),
        "{}",
        ran.stderr
    );
}

#[test]
fn a_healthy_start_of_a_corrupt_capture_is_no_pass() {
    let capture = [vector("nop-repeat-bus.pcap"), vec![0xFF; 64]].concat();
    let report =
        buslint_fed(&["check", "-", "--bus", "nop-repeat-bus.toml", "--format", "json"], &capture).json();
    assert_eq!((report["verdict"].as_str(), report["frames"].as_u64()), (Some("inconclusive"), Some(102)));
}

#[test]
fn unreadable_lines_are_counted_and_the_first_is_shown() {
    let log = String::from_utf8(vector("fifo-can-clean.log")).unwrap();
    let spoilt: Vec<_> = log
        .lines()
        .enumerate()
        .map(|(index, line)| if index % 100 == 41 { "(1.5) can0 \u{1b}[2J#zz" } else { line })
        .collect();
    let check = |flags: &[&str]| {
        buslint_fed(
            &[&["check", "-", "--bus", "fifo-can-clean.toml"], flags].concat(),
            spoilt.join("\n").as_bytes(),
        )
    };
    let strict = check(&[]);
    assert!(
        strict.code == 2 && strict.stderr.contains("line 42") && strict.stderr.contains("4 lines in all"),
        "{}",
        strict.stderr
    );
    assert!(!strict.stderr.contains('\u{1b}') && !strict.stdout.contains('\u{1b}'));
    let lenient = check(&["--skip-unreadable", "--format", "json"]);
    assert_eq!(
        (lenient.code, lenient.json()["counts"].to_string()),
        (0, r#"{"capture.unreadable":1}"#.into())
    );
}

#[test]
fn a_bus_file_in_utf_16_is_read_and_an_endless_one_is_refused() {
    let scratch = Scratch::new();
    let text = String::from_utf8(vector("nop-clean.toml")).unwrap().replace('\n', "\r\n");
    let wide: Vec<u8> = format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(buslint(&["check", "nop-clean.pcap.gz", "--bus", &scratch.file("wide.toml", wide)]).code, 0);
    let huge =
        buslint(&["check", "nop-clean.pcap.gz", "--bus", &scratch.file("huge.toml", vec![b'#'; 3 << 20])]);
    assert!(huge.code == 2 && huge.stderr.contains("limit of 2 MiB"), "{}", huge.stderr);
}

#[test]
fn a_closed_pipe_ends_quietly_and_is_no_pass() {
    for verb in ["check", "decode", "learn"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output =
            command(&[verb, "nop-clean.pcap.gz"]).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert_eq!((output.status.code(), &output.stderr[..]), (Some(2), &[][..]), "{verb}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_an_error_and_leaves_the_old_report() {
    let full = buslint(&["check", "nop-clean.pcap.gz", "--output", "/dev/full"]);
    assert!(full.code == 2 && full.stderr.contains("cannot write /dev/full"), "{}", full.stderr);

    // A limit on file size fails a write part of the way through, as a full disk does.
    let scratch = Scratch::new();
    let report = scratch.file("report.json", "old");
    let line = format!("trap '' XFSZ; ulimit -f 1; exec \"$0\" check nop-clean.pcap.gz -f json -o {report}");
    let mut shell = std::process::Command::new("sh");
    shell
        .args(["-c", &line, env!("CARGO_BIN_EXE_buslint")])
        .current_dir(crate::run::root().join("tests/vectors"));
    assert_eq!(shell.output().unwrap().status.code(), Some(2));
    assert_eq!(std::fs::read_to_string(report).unwrap(), "old");
    assert_eq!(std::fs::read_dir(scratch.path("")).unwrap().count(), 1);
}

#[test]
fn no_command_writes_over_its_input() {
    let scratch = Scratch::new();
    let capture = scratch.file("run.pcap", vector("nop-intruder.pcap"));
    for verb in ["check", "decode", "learn"] {
        assert_eq!(buslint(&[verb, &capture, "--output", &capture]).code, 2);
    }
    assert_eq!(std::fs::read(capture).unwrap(), vector("nop-intruder.pcap"));
}
