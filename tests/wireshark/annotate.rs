//! `buslint check --annotate`.

use super::*;

/// Annotates a capture as `out.pcapng`, and returns each finding's frame and the start of its comment.
fn annotate(desk: &Desk, capture: &str, bus: &str) -> Vec<(u64, String)> {
    let output = desk.buslint(
        &["check", capture, "--bus", bus, "-f", "json", "--annotate", "out.pcapng", "--force"],
        &[0, 1, 3],
    );
    let start = |finding: &Value| {
        let [severity, rule, message] =
            ["severity", "rule", "message"].map(|key| finding[key].as_str().unwrap());
        (finding["frame"].as_u64().unwrap(), format!("buslint: {severity} {rule}: {message}"))
    };
    json_lines(&output.stdout)[0]["findings"].as_array().unwrap().iter().map(start).collect()
}

#[test]
fn every_vector_keeps_its_frames_and_gets_its_findings() {
    in_parallel(&vectors(), |(capture, bus)| {
        let desk = Desk::new();
        let (findings, found) = (annotate(&desk, capture, bus), comments(desk.path("out.pcapng")));
        let found: Vec<_> = found.iter().filter(|(_, text)| text.contains(" [finding ")).collect();
        assert_eq!(found.len(), findings.len(), "{capture}");
        for (frame, start) in findings {
            assert!(
                found.iter().any(|(number, text)| *number == frame && text.starts_with(&start)),
                "{capture}"
            );
        }
        let (before, after) = (read_capture(capture), read_capture(desk.path("out.pcapng")));
        let [before, after] = [&before, &after].map(|events| {
            events.frames().map(|frame| (frame.number, frame.time_ns, frame.payload())).collect::<Vec<_>>()
        });
        assert_eq!(before, after, "{capture}");
    });
}

#[test]
fn a_pipe_and_a_small_max_findings_give_the_same_file() {
    let (desk, capture, bus) = (Desk::new(), vector("nop-intruder.pcap"), vector("nop-intruder.toml"));
    assert_eq!(annotate(&desk, &capture, &bus).len(), 1);
    for pipe in ["-", "/dev/stdin"].into_iter().take(if cfg!(unix) { 2 } else { 1 }) {
        let arguments =
            ["check", pipe, "--bus", &bus, "--max-findings", "0", "--annotate", "-", "-o", "report"];
        let mut command = desk.command(env!("CARGO_BIN_EXE_buslint"), &arguments);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(&fs::read(&capture).unwrap()).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(output.stdout == fs::read(desk.path("out.pcapng")).unwrap());
    }
}

#[test]
fn own_comments_and_numbers_are_kept_and_what_precedes_a_corruption_is_written() {
    let (desk, bus) = (Desk::new(), vector("nop-intruder.toml"));
    let mut writer = Writer::new(Vec::new());
    writer.write(&Event::OtherRecord).unwrap();
    for frame in read_capture(vector("nop-intruder.pcap")).frames() {
        let earlier: &[&str] =
            if frame.number == 26 { &["mine", "buslint: error nop.stale: gone"] } else { &[] };
        writer.write_commented(&frame, earlier).unwrap();
    }
    fs::write(desk.path("in.pcapng"), [writer.into_inner().unwrap(), vec![0xFF; 64]].concat()).unwrap();
    assert!(
        desk.refusal(&["check", "in.pcapng", "--bus", &bus, "--annotate", "out.pcapng"]).contains("corrupt")
    );
    assert_eq!(read_capture(desk.path("out.pcapng")).frames().count(), 62);
    let found = comments(desk.path("out.pcapng"));
    assert!(
        matches!(&found[..], [(27, mine), (27, ours)] if mine == "mine" && ours.contains("nop.order")),
        "{found:?}"
    );
}

#[test]
fn the_end_time_is_carried_over() {
    let desk = Desk::new();
    let frames = read_capture(vector("nop-intruder.pcap"));
    let end = Event::End { time_ns: frames.frames().last().unwrap().time_ns + 5_000 };
    let mut writer = Writer::new(Vec::new());
    for event in frames.iter().chain([end]) {
        writer.write(&event).unwrap();
    }
    fs::write(desk.path("in.pcapng"), writer.into_inner().unwrap()).unwrap();
    annotate(&desk, "in.pcapng", &vector("nop-intruder.toml"));
    assert_eq!(read_capture(desk.path("out.pcapng")).iter().last(), Some(end));
}

#[test]
fn nothing_is_overwritten() {
    let desk = Desk::new();
    let files = [("in.pcap", "nop-intruder.pcap"), ("bus.toml", "nop-intruder.toml")];
    for (name, source) in files {
        fs::copy(vector(source), desk.path(name)).unwrap();
    }
    for (arguments, cause) in [
        (&["in.pcap", "--annotate", "./in.pcap"][..], "also an input"),
        (&["in.pcap", "--annotate", "bus.toml"], "also an input"),
        (&["in.pcap", "--annotate", "in.pcap", "--force"], "also an input"),
        (&["--annotate", "in.pcap", &vector("nop-intruder.pcap")], "is a capture; --force"),
        (&["in.pcap", "--annotate", "out", "--report", "json=./out"], "would both be written"),
        (&["in.pcap", "--annotate", "-"], "would both be written"),
        (&["in.pcap", "in.pcap", "--annotate", "out"], "exactly one capture"),
        (&["absent.pcap", "--annotate", "out"], "absent.pcap"),
    ] {
        let message = desk.refusal(&[&["check", "--bus", "bus.toml"], arguments].concat());
        assert!(message.contains(cause), "{message}");
    }
    assert_eq!(fs::read_dir(desk.0.path()).unwrap().count(), files.len());
    for (name, source) in files {
        assert_eq!(fs::read(desk.path(name)).unwrap(), fs::read(vector(source)).unwrap());
    }
}

#[test]
#[ignore = "needs tshark"]
fn tshark_shows_each_comment_on_its_frame() {
    let cases = [
        "nop-babble.pcap.gz",
        "itp-capture-dropped.pcapng",
        "hybrid-wrong-slot.log",
        "token-explicit-crc.pcap",
    ];
    in_parallel(&cases, |case| {
        let (desk, capture) = (Desk::new(), vector(case));
        let findings =
            annotate(&desk, &capture, &vector(&format!("{}.toml", case.split('.').next().unwrap())));
        assert!(!findings.is_empty());
        let rows = desk.tshark(&["-r", "out.pcapng"], &["frame.comment", "frame.time_epoch"]);
        let frames = read_capture(&capture);
        assert_eq!(rows.len(), frames.frames().count());
        for (row, frame) in rows.iter().zip(frames.frames()) {
            assert_eq!(row["frame.time_epoch"].replace('.', "").parse(), Ok(frame.time_ns));
            let own: Vec<_> =
                findings.iter().filter(|(number, _)| number.to_string() == row["frame.number"]).collect();
            assert_eq!(row["frame.comment"].matches(" [finding ").count(), own.len(), "{case}: {row:?}");
            assert!(own.iter().all(|(_, start)| row["frame.comment"].contains(start)), "{case}: {row:?}");
        }
    });
}
