//! `dissector` and `check --annotate`, and what the real tshark makes of their files.
#![cfg(test)]

mod annotate;
mod dissector;
mod extcap;
mod fields;
mod findings;
mod signals;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::thread;

use buslint_capture::{CanFrame, Event, EventBuffer, Frame, LinkType, Payload, Reader, Writer};
use buslint_decoder::{carrier, itp, token};
use serde_json::Value;
use tempfile::TempDir;

/// Each protocol's name, its prefix in Wireshark, and the fields that `decode` prints.
const PROTOCOLS: [(&str, &str, &[&str]); 5] = [
    ("nop", "nop", &["type", "sender", "suspect", "length", "repeat_length", "stamp", "message", "repeat"]),
    ("itp", "itp", &["source", "dest", "count", "crc1", "words", "crc2"]),
    ("fifo-can", "fifocan", &["class", "wait", "node"]),
    ("hybrid", "hybrid", &["type", "slot", "stamp", "mode"]),
    (
        "token",
        "ctoken",
        &["dest", "source", "type", "traffic", "request", "length", "crc", "schedule", "payload"],
    ),
];
const EXPERT_ITEMS: [&str; 3] = ["malformed", "bad_checksum", "cut"];

type Row = BTreeMap<String, String>;

fn in_repository(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

fn vector(name: &str) -> String {
    in_repository(&format!("tests/vectors/{name}"))
}

/// The capture and the bus file of every vector.
fn vectors() -> Vec<(String, String)> {
    let cases = json_lines(&fs::read(vector("expected.jsonl")).unwrap());
    let path = |case: &Value, key| vector(case[key].as_str().unwrap());
    cases.iter().map(|case| (path(case, "capture"), path(case, "bus"))).collect()
}

fn json_lines(bytes: &[u8]) -> Vec<Value> {
    serde_json::Deserializer::from_slice(bytes).into_iter().map(Result::unwrap).collect()
}

fn text(bytes: &[u8]) -> &str {
    str::from_utf8(bytes).unwrap()
}

/// A folder to work in, which is also the home of the programs that run there.
struct Desk(TempDir);

impl Desk {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn command(&self, program: &str, arguments: &[&str]) -> Command {
        let mut command = Command::new(program);
        command.args(arguments).current_dir(self.0.path()).env("HOME", self.0.path());
        command.env("APPDATA", self.0.path()).env("XDG_CONFIG_HOME", self.path("xdg"));
        command
    }

    fn buslint(&self, arguments: &[&str], status: &[i32]) -> Output {
        let output = self.command(env!("CARGO_BIN_EXE_buslint"), arguments).output().unwrap();
        assert!(status.contains(&output.status.code().unwrap()), "{arguments:?}: {}", text(&output.stderr));
        output
    }

    fn refusal(&self, arguments: &[&str]) -> String {
        text(&self.buslint(arguments, &[2]).stderr).into()
    }

    /// Some fields of every frame. tshark's exit status says nothing about Lua, so this looks closer.
    fn tshark(&self, arguments: &[&str], fields: &[impl AsRef<str>]) -> Vec<Row> {
        let names: Vec<_> =
            fields.iter().map(AsRef::as_ref).chain(["frame.number", "_ws.lua.error"]).collect();
        let mut command = self.command("tshark", arguments);
        command.args(["-n", "-T", "fields"]).args(names.iter().flat_map(|name| ["-e", name]));
        let output = command.output().expect("tshark must be installed");
        let is_harmless = |line: &str| {
            line.is_empty() || line.starts_with("Running as user") || line.contains("cut short in the middle")
        };
        assert!(text(&output.stderr).lines().all(is_harmless), "{arguments:?}: {}", text(&output.stderr));
        let row = |line: &str| {
            names.iter().zip(line.split('\t')).map(|(&name, value)| (name.into(), value.into())).collect()
        };
        let rows: Vec<Row> = text(&output.stdout).lines().map(row).collect();
        assert_eq!(rows.iter().find(|row| !row["_ws.lua.error"].is_empty()), None, "{arguments:?}");
        rows
    }

    /// Compares tshark with `decode` on a protocol's own fields, in one pass and in two. Returns what `decode` printed.
    fn compare(&self, capture: &str, bus: &str, scripts: &[&str]) -> Vec<Value> {
        let settings =
            buslint_checker::Bus::parse(bus, &fs::read_to_string(self.path(bus)).unwrap()).unwrap();
        let (_, prefix, names) =
            PROTOCOLS.iter().find(|(name, ..)| *name == settings.protocol().name()).unwrap();
        let decoded =
            json_lines(&self.buslint(&["decode", capture, "--bus", bus, "-f", "json"], &[0]).stdout);
        // A capture of another bus verifies nothing, but tshark must still leave its frames alone.
        let is_of_bus = decoded.iter().any(|frame| !frame["fields"].is_null());
        let verify: &[&str] = if is_of_bus { &["--verify", capture] } else { &[] };
        self.buslint(&[&["dissector", "--bus", bus, "-o", "own.lua"], verify].concat(), &[0]);
        let script = fs::read_to_string(self.path("own.lua")).unwrap();
        let names: Vec<_> = names
            .iter()
            .filter(|name| {
                script.contains(&format!("name = \"{name}\""))
                    || !script.contains(&format!("declare_placed(\"{name}\""))
            })
            .collect();
        let mut fields: Vec<_> =
            names.iter().copied().chain(&EXPERT_ITEMS).map(|name| format!("{prefix}.{name}")).collect();
        fields.extend([prefix, "_ws.expert.message"].map(String::from));
        let loads: Vec<_> = scripts.iter().map(|script| format!("-Xlua_script:{script}")).collect();
        for passes in [&[][..], &["-2"]] {
            let arguments =
                [&["-r", capture], passes, &loads.iter().map(String::as_str).collect::<Vec<_>>()].concat();
            let rows = self.tshark(&arguments, &fields);
            assert_eq!(rows.len(), decoded.len(), "{capture}");
            for (row, frame) in rows.iter().zip(&decoded) {
                let place = || format!("{capture} {passes:?}: {frame}\n{row:?}");
                assert_eq!(row["frame.number"], frame["frame"].to_string());
                assert_eq!(row[*prefix].is_empty(), frame["fields"].is_null(), "{}", place());
                for name in frame["fields"].as_object().into_iter().flat_map(|fields| fields.keys()) {
                    let is_users = settings.fields.list.iter().any(|user| user.name == name);
                    assert!(is_users || names.contains(&&name.as_str()), "{name} is not compared");
                }
                for name in &names {
                    let wanted = as_tshark_prints(&frame["fields"][name], &settings);
                    assert!(wanted.contains(&row[&format!("{prefix}.{name}")]), "{name} in {}", place());
                }
                let problem = frame["problem"].as_str().filter(|_| frame["error"] != true);
                let is_marked = EXPERT_ITEMS.iter().any(|item| !row[&format!("{prefix}.{item}")].is_empty());
                assert_eq!(is_marked, problem.is_some(), "{}", place());
                assert!(row["_ws.expert.message"].contains(problem.unwrap_or_default()), "{}", place());
            }
        }
        decoded
    }

    fn write_capture<'a>(&self, name: &str, frames: impl IntoIterator<Item = Frame<'a>>) {
        let mut writer = Writer::new(File::create(self.path(name)).unwrap());
        for mut frame in frames {
            frame.interface = frame.link_type.0.into();
            writer.write(&Event::Frame(frame)).unwrap();
        }
        writer.flush().unwrap();
    }
}

/// Several texts for a type that has several numbers.
fn as_tshark_prints(value: &Value, bus: &buslint_checker::Bus) -> Vec<String> {
    use buslint_checker::protocols;
    let types = (bus.settings().map(|own: &protocols::nop::Settings| &own.layout.types))
        .or(bus.settings().map(|own: &protocols::token::Settings| &own.layout.types));
    let codes = types.iter().flat_map(|types| types.iter()).filter(|(name, _)| value == name);
    let codes: Vec<_> = codes.map(|(_, code)| code.to_string()).collect();
    match value {
        _ if !codes.is_empty() => codes,
        Value::Null => vec![String::new()],
        Value::Array(items) => vec![items.iter().map(Value::to_string).collect::<Vec<_>>().join(",")],
        Value::String(text) => vec![text.clone()],
        number => vec![number.to_string()],
    }
}

fn read_capture(path: impl AsRef<Path>) -> EventBuffer {
    let (mut reader, mut events) =
        (Reader::open(path.as_ref()).unwrap().with_comments(), EventBuffer::default());
    while let Some(event) = reader.next_event().unwrap() {
        events.push(&event);
    }
    events
}

/// Each comment, with the number of its frame.
fn comments(path: impl AsRef<Path>) -> Vec<(u64, String)> {
    let (mut found, mut waiting) = (Vec::new(), Vec::new());
    for event in read_capture(path).iter() {
        match event {
            Event::Comment(text) => waiting.push(text.to_owned()),
            Event::Frame(frame) => found.extend(waiting.drain(..).map(|text| (frame.number, text))),
            _ => {}
        }
    }
    found
}

fn in_parallel<T: Sync>(cases: &[T], test: impl Fn(&T) + Sync) {
    let workers = thread::available_parallelism().map_or(1, usize::from);
    thread::scope(|scope| {
        for worker in 0..workers {
            let test = &test;
            scope.spawn(move || cases.iter().skip(worker).step_by(workers).for_each(test));
        }
    });
}
