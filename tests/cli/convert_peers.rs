//! What `convert` writes, against real logs and as other tools read it.

use std::path::Path;
use std::process::Command;

use buslint_capture::{Direction, Event, Frame, LinkType, Payload, Reader};

use crate::convert::LOG;
use crate::run::{Scratch, buslint};

const PYTHON_CAN: &str = "
import can, sys
for it in can.LogReader(sys.argv[1], relative_timestamp=False):
    if not it.is_error_frame:
        print(f'{it.timestamp:.6f}', it.arbitration_id, it.data.hex(), not it.is_rx, sep='\t')
";

#[derive(Clone, Debug, PartialEq)]
struct Seen {
    time_ns: i64,
    channel: String,
    is_sent: bool,
    id: u32,
    /// Extended, remote, FD, BRS, ESI and error.
    flags: [bool; 6],
    length: u8,
    data: Vec<u8>,
}

fn can_frames(path: &str) -> Vec<Seen> {
    let (mut reader, mut names, mut frames) =
        (Reader::open(Path::new(path)).unwrap(), Vec::new(), Vec::new());
    while let Some(event) = reader.next_event().unwrap() {
        if let Event::Interface(interface) = event {
            names.push(interface.name.clone());
        } else if let Event::Frame(frame) = event
            && let echo = (frame.echo && frame.link_type != LinkType::SOCKETCAN)
            && let Payload::Can(can) = (Frame { echo, ..frame }).payload()
        {
            frames.push(Seen {
                time_ns: frame.time_ns,
                channel: names[frame.interface as usize].clone(),
                is_sent: frame.direction == Some(Direction::Sent),
                id: can.id,
                flags: [can.extended, can.remote, can.fd, can.bit_rate_switch, can.error_passive, can.error],
                length: can.length,
                data: can.data.to_vec(),
            });
        }
    }
    frames
}

/// Returns the warnings.
fn convert(source: &str, target: &str) -> String {
    let ran = buslint(&["convert", source, "--skip-unreadable", "-o", target]);
    assert_eq!(ran.code, 0, "{source}: {}", ran.stderr);
    ran.stderr
}

fn output_of(program: &str, arguments: &[&str]) -> String {
    let output = Command::new(program).args(arguments).env("TZ", "UTC").output().unwrap();
    assert!(output.status.success(), "{program}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Each frame but the error frames, as a peer prints it.
fn lines(path: &str, time: fn(i64) -> String, truth: [&str; 2]) -> Vec<String> {
    let line = |frame: Seen| {
        let data: String = frame.data.iter().map(|byte| format!("{byte:02x}")).collect();
        format!("{}\t{}\t{data}\t{}", time(frame.time_ns), frame.id, truth[usize::from(frame.is_sent)])
    };
    can_frames(path).into_iter().filter(|frame| !frame.flags[5]).map(line).collect()
}

fn assert_peers_read(source: &str) {
    let scratch = Scratch::new();
    let [pcapng, pcap, log, asc] =
        ["out.pcapng", "out.pcap", "out.log", "out.asc"].map(|name| scratch.path(name));
    for target in [&pcapng, &pcap, &log, &asc] {
        convert(source, target);
    }
    for capture in [&pcapng, &pcap] {
        let fields = ["frame.time_epoch", "can.id", "data.data", "frame.comment"].map(|field| ["-e", field]);
        let arguments = [&["-r", capture, "-Y", "can.id", "-T", "fields"], fields.as_flattened()].concat();
        // tshark shows as many bytes as a remote request asks for.
        let theirs = output_of("tshark", &arguments).replace("\t291\t000000\t", "\t291\t\t");
        let ours = lines(capture, |ns| format!("{}.{:09}", ns / 1_000_000_000, ns % 1_000_000_000), ["", ""]);
        assert_eq!(theirs.lines().collect::<Vec<_>>(), ours, "{source} as {capture}");
    }
    let ours = lines(
        &log,
        |ns| format!("{}.{:06}", ns / 1_000_000_000, ns % 1_000_000_000 / 1000),
        ["False", "True"],
    );
    for file in [&log, &asc] {
        let theirs = output_of("python3", &["-c", PYTHON_CAN, file]);
        assert_eq!(theirs.lines().collect::<Vec<_>>(), ours, "{source} as {file}");
    }

    // can-utils renames the channels, and log2asc counts its times from the first frame.
    let content = |path: &str| -> Vec<_> {
        let frames = can_frames(path).into_iter().filter(|frame| !frame.flags[5]);
        frames.map(|frame| Seen { time_ns: 0, channel: String::new(), ..frame }).collect()
    };
    let mut channels: Vec<_> = can_frames(&log).into_iter().map(|frame| frame.channel).collect();
    channels.sort();
    channels.dedup();
    let arguments: Vec<_> = ["-I", &log].into_iter().chain(channels.iter().map(String::as_str)).collect();
    let their_asc = scratch.file("theirs.asc", output_of("log2asc", &arguments));
    let their_log = scratch.file("theirs.log", output_of("asc2log", &["-I", &asc]));
    assert!(content(&their_asc) == content(&log), "{source} through log2asc");
    assert!(content(&their_log) == content(&log), "{source} through asc2log");
}

#[test]
#[ignore = "needs tshark, can-utils, and Python with python-can"]
fn other_tools_read_each_kind_of_frame() {
    let scratch = Scratch::new();
    let log = scratch.file("in.log", LOG);
    assert_peers_read(&log);
    convert(&log, &scratch.path("out.pcapng"));
    let fields =
        ["-T", "fields", "-e", "frame.interface_name", "-e", "frame.packet_flags_direction", "-c", "3"];
    let theirs = output_of("tshark", &[&["-r", &*scratch.path("out.pcapng")], &fields[..]].concat());
    assert_eq!(theirs, "can0\t0x00000002\ncan0\t0x00000001\nbody\t0x00000001\n");
}

mod real {
    use serde_json::Value;

    use super::*;
    use crate::run::real_captures;

    #[test]
    #[ignore = "needs the real captures in BUSLINT_SHARED"]
    fn real_logs_keep_all_that_no_warning_names() {
        let listed = std::fs::read_to_string(real_captures().join("expected.jsonl")).unwrap();
        let mut compared = 0;
        for case in listed.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
            if case["data_frames"].as_u64().unwrap_or(0) == 0 {
                continue;
            }
            let source = real_captures().join(case["capture"].as_str().unwrap()).display().to_string();
            let (scratch, before) = (Scratch::new(), can_frames(&source));
            for name in ["out.pcapng", "out.pcap", "out.log", "out.asc", "out.csv"] {
                let (warnings, after) =
                    (convert(&source, &scratch.path(name)), can_frames(&scratch.path(name)));
                assert_eq!(before.len(), after.len(), "{source} as {name}");
                let shift =
                    if warnings.contains("put forward") { after[0].time_ns - before[0].time_ns } else { 0 };
                for (before, mut after) in before.iter().zip(after) {
                    after.time_ns -= shift;
                    if warnings.contains("rounded") && (after.time_ns - before.time_ns).abs() <= 500 {
                        after.time_ns = before.time_ns;
                    }
                    if name == "out.pcap" || warnings.contains("renamed") {
                        after.channel.clone_from(&before.channel);
                    }
                    after.is_sent |= before.is_sent && warnings.contains("direction");
                    let is_error = |frame: &Seen| frame.flags[5];
                    if warnings.contains("details") && is_error(before) && is_error(&after) {
                        after = Seen { time_ns: after.time_ns, channel: after.channel, ..before.clone() };
                    }
                    assert_eq!(*before, after, "{source} as {name}: {warnings}");
                }
            }
            compared += 1;
        }
        assert!(compared > 40, "{compared}");
    }

    #[test]
    #[ignore = "needs the real captures in BUSLINT_SHARED, tshark, can-utils, and Python with python-can"]
    fn other_tools_read_real_logs() {
        for name in ["can/trc/thinkcity_2011.trc", "can/candump/ralliart_drive.log", "formats/canedge-0.mf4"]
        {
            assert_peers_read(&real_captures().join(name).display().to_string());
        }
    }
}
