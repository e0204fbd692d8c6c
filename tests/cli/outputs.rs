//! No output destroys a file that cannot be made again, and none lets users' text steer its reader.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use crate::run::{Scratch, buslint, command, root};

/// Every flag that names an output, in a command that would write it.
const WRITERS: [&str; 14] = [
    "check CAPTURE -b BUS -o OUT",
    "check CAPTURE -b BUS --report text=OUT",
    "check CAPTURE -b BUS --report json=OUT",
    "check CAPTURE -b BUS --report jsonl=OUT",
    "check CAPTURE -b BUS --report junit=OUT",
    "check CAPTURE -b BUS --report html=OUT",
    "decode CAPTURE -b BUS -o OUT",
    "decode CAPTURE -b BUS -f csv -o OUT",
    "decode CAPTURE -b BUS -f json -o OUT",
    "dissector -b BUS --verify CAPTURE -o OUT",
    "check CAPTURE -b BUS --annotate OUT",
    "learn CAPTURE -o OUT",
    "simulate -b BUS --frames 9 -w OUT",
    "simulate -p itp --frames 9 -w /dev/null --save-bus OUT",
];
/// So many of those, at the start, write a report or a script.
const REPORT_WRITERS: usize = 10;
/// It is only tried where it must refuse, which it does before it opens the interface.
const RECORD: &str = "record -i none0 --duration 1ms -b BUS -w OUT";

fn sample(name: &str) -> Vec<u8> {
    fs::read(root().join("samples").join(name)).unwrap()
}

fn with_inputs() -> Scratch {
    let scratch = Scratch::new();
    scratch.file("CAPTURE", sample("nop-healthy.pcapng"));
    scratch.file("BUS", sample("nop.toml"));
    scratch
}

/// The exit code and the standard error of a command line, run in `scratch`.
fn run(scratch: &Scratch, line: &str, output: &str) -> (i32, String) {
    let line = line.replace("OUT", output);
    let words: Vec<_> = line.split(' ').collect();
    let ran = command(&words).current_dir(scratch.path("")).output().unwrap();
    (ran.status.code().unwrap(), String::from_utf8(ran.stderr).unwrap())
}

fn valuables() -> Vec<(&'static str, Vec<u8>)> {
    let case = |name: &str| fs::read(root().join("tests/cases").join(name)).unwrap();
    let utf16 = "\u{FEFF}protocol = 'can'\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    vec![
        ("pcapng", sample("itp-healthy.pcapng")),
        ("cut", sample("itp-healthy.pcapng")[..20].into()),
        ("pcap", case("files/twins.pcap")),
        ("packed", case("layers/j1939-long-pg.log.gz")),
        ("candump", "(1.000000) can0 123#11\n".into()),
        ("raw", "10:00:00.010 R 09F80103 10 20\r\n".into()),
        ("canboat", "2024-06-01T10:00:00.010Z,2,129025,3,255,2,10,20\n".into()),
        ("home-made.txt", "time id bytes\n0.01 123 11 22\n0.02 123 11 22\n".into()),
        ("titled.txt", "Logger: 2 frames\n0.01 123 11 22\n0.02 123 11 22\n".into()),
        ("log.json", r#"{"time":1,"id":291}"#.into()),
        ("database.kcd", "<?xml version='1.0'?>\n<NetworkDefinition/>\n".into()),
        ("bus", sample("can.toml")),
        ("mistaken", "# Half edited.\nProtocol = \"can\n".into()),
        ("terms.toml", "[rules]\n".into()),
        ("utf-16", utf16),
        ("database", case("layers/j1939-long-pg.dbc")),
    ]
}

#[test]
fn no_output_replaces_a_capture_a_bus_file_or_a_dbc_unless_it_is_forced() {
    let scratch = with_inputs();
    for (name, content) in valuables() {
        let path = scratch.file(name, &content);
        for line in WRITERS.iter().chain([&RECORD]) {
            let (code, error) = run(&scratch, line, name);
            assert!(code == 2 && error.contains("--force"), "{line} on {name}: {error}");
            assert_eq!(fs::read(&path).unwrap(), content, "{line} on {name}");
        }
    }
    for line in WRITERS {
        let path = scratch.file("old", sample("can-healthy.pcapng"));
        assert_eq!(run(&scratch, &format!("{line} --force"), "old").0, 0, "{line}");
        assert_ne!(fs::read(path).unwrap(), sample("can-healthy.pcapng"), "{line}");
    }
}

#[test]
fn no_output_replaces_an_input_under_any_name() {
    let scratch = with_inputs();
    for input in ["CAPTURE", "BUS"] {
        let (soft, hard) = (format!("{input}.soft"), format!("{input}.hard"));
        std::os::unix::fs::symlink(input, scratch.path(&soft)).unwrap();
        fs::hard_link(scratch.path(input), scratch.path(&hard)).unwrap();
        for line in WRITERS.iter().chain([&RECORD]).filter(|line| line.contains(input)) {
            for name in [input, &soft, &hard] {
                let (code, error) = run(&scratch, &format!("{line} --force"), name);
                assert!(code == 2 && error.contains("also an input"), "{line} on {name}: {error}");
            }
        }
    }
    scratch.file("named.dbc", "BO_ 1 One: 1 A\n");
    scratch.file("BUS", "protocol = 'can'\n[can]\ndbc = 'named.dbc'");
    for line in WRITERS.iter().filter(|line| line.contains("BUS") && !line.starts_with("dissector")) {
        let (_, error) = run(&scratch, &format!("{line} --force"), "named.dbc");
        assert!(error.contains("also an input"), "{line}: {error}");
    }
}

#[test]
fn a_report_or_a_script_replaces_any_older_one() {
    let scratch = with_inputs();
    for older in &WRITERS[..REPORT_WRITERS] {
        for line in [older, WRITERS[0], older] {
            assert_eq!(run(&scratch, line, "report").0, 0, "{line} after {older}");
        }
    }
    // Nor is anything lost if a bus file stays as it is.
    for _ in 0..2 {
        assert_eq!(run(&scratch, WRITERS[13], "saved.toml").0, 0);
    }
}

#[test]
fn two_outputs_are_never_one_file() {
    let scratch = with_inputs();
    std::os::unix::fs::symlink(".", scratch.path("here")).unwrap();
    for line in [
        "check CAPTURE -o new --report json=OUT",
        "check CAPTURE -o new --annotate OUT",
        "simulate -p nop --save-bus new -w OUT",
    ] {
        for name in ["new", "./new", "here/new"] {
            let (code, error) = run(&scratch, line, name);
            assert!(code == 2 && error.contains("two outputs"), "{line} on {name}: {error}");
        }
    }
    assert_eq!(run(&scratch, "check CAPTURE --report json=OUT", "/dev/stdout").0, 2);
    assert_eq!(run(&scratch, "check CAPTURE -o OUT --report json=OUT", "/dev/null").0, 0);
}

#[test]
#[cfg(target_os = "linux")]
fn a_signal_leaves_no_file_behind() {
    for line in ["check - -o a --report html=b --annotate c", "decode - -o a", "learn - -o a"] {
        for signal in ["-INT", "-TERM", "-HUP"] {
            let scratch = Scratch::new();
            let mut child = command(&line.split(' ').collect::<Vec<_>>())
                .current_dir(scratch.path(""))
                .env("TMPDIR", scratch.path(""))
                .stdin(Stdio::piped())
                .spawn()
                .unwrap();
            // This is more than a pipe holds, so the command is at work once it has been taken.
            let mut input = child.stdin.take().unwrap();
            input.write_all("(1.000000) can0 123#11\n".repeat(10_000).as_bytes()).unwrap();
            let kill = format!("kill {signal} {}", child.id());
            assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
            drop(input);
            child.wait().unwrap();
            for entry in fs::read_dir(scratch.path("")).unwrap() {
                assert_eq!(entry.unwrap().file_name().len(), 1, "{line} {signal}");
            }
        }
    }
}

#[test]
fn json_spells_out_what_would_steer_a_terminal() {
    let name = "a\u{7f}\u{9b}\u{202e}\u{2066}\u{200f}é";
    let scratch = with_inputs();
    let capture = scratch.file(name, sample("nop-faulty.pcapng"));
    let text = String::from_utf8(sample("nop.toml")).unwrap();
    let text = text.replace("right actuator", &name.replace('\u{7f}', "\\u007f"));
    let bus = scratch.file(&format!("{name}.toml"), text);
    for words in [
        &["check", &capture, "-b", &bus, "-f", "jsonl"][..],
        &["decode", &capture, "-b", &bus, "-f", "json"],
        &["design", "-b", &bus, "-f", "json"],
    ] {
        let ran = buslint(words);
        assert!(!ran.stdout.contains(['\u{7f}', '\u{9b}', '\u{202e}', '\u{2066}', '\u{200f}']), "{words:?}");
        assert!(ran.lines().iter().any(|line| line.to_string().contains(name)), "{words:?}");
    }
}
