//! The reports as CI sees them: the binary's output, read back by parsers that did not write it.
#![cfg(test)]

#[path = "reports/ci.rs"]
mod ci;
#[path = "reports/html.rs"]
mod html;
#[path = "reports/junit.rs"]
mod junit;
#[path = "reports/presentation.rs"]
mod presentation;
#[path = "reports/requirements.rs"]
mod requirements;
#[path = "reports/schema.rs"]
mod schema;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use roxmltree::{Document, Node, ParsingOptions};
use serde_json::Value;
use tempfile::TempDir;

/// A name that would be markup in HTML, SVG and XML, with characters that XML forbids.
const HOSTILE: &str = "</title><script>x</script>\"'&amp;]]><!--\u{1}\u{1b}[2J\u{fffe}";
const HOSTILE_AS_SHOWN: &str = r#"</title><script>x</script>"'&amp;]]><!--\u{1}\u{1b}[2J\u{fffe}"#;

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn vector(name: &str) -> String {
    repository().join("tests/vectors").join(name).display().to_string()
}

/// A folder to run buslint in.
struct Folder(TempDir);

struct Run {
    code: i32,
    stdout: String,
    stderr: String,
}

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn run(&self, arguments: &[&str]) -> Run {
        let output = Command::new(env!("CARGO_BIN_EXE_buslint"))
            .args(arguments)
            .current_dir(&self.0)
            .output()
            .unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Run { code: output.status.code().unwrap(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    /// Every report from one pass.
    fn check(&self, arguments: &[&str]) -> Reports {
        let formats = ["check", "-f", "jsonl", "--report", "junit=r.xml", "--report", "html=r.html"];
        let run = self.run(&[&formats, arguments].concat());
        assert!(!run.stdout.is_empty(), "{arguments:?}: {}", run.stderr);
        let (json, findings) =
            json_lines(&run.stdout).into_iter().partition(|line| line.get("schema").is_some());
        Reports { code: run.code, json, findings, junit: self.read("r.xml"), html: self.read("r.html") }
    }
}

struct Reports {
    code: i32,
    json: Vec<Value>,
    findings: Vec<Value>,
    junit: String,
    html: String,
}

/// Checks a vector, with `addition` at the end of its bus file.
fn check_vector(capture: &str, addition: &str, options: &[&str]) -> Reports {
    let (folder, stem) = (Folder::new(), capture.split('.').next().unwrap());
    folder.write("bus.toml", fs::read_to_string(vector(&format!("{stem}.toml"))).unwrap() + "\n" + addition);
    folder.check(&[&[&*vector(capture), "--bus", "bus.toml"], options].concat())
}

/// Every vector and sample, with its bus file.
fn captures() -> Vec<(String, String)> {
    let listed = json_lines(&fs::read_to_string(vector("expected.jsonl")).unwrap());
    let pair = |line: &Value| ["capture", "bus"].map(|key| vector(line[key].as_str().unwrap())).into();
    let mut captures: Vec<_> = listed.iter().map(pair).collect();
    for entry in fs::read_dir(repository().join("samples")).unwrap() {
        let path = entry.unwrap().path().display().to_string();
        if let Some(stem) = path.strip_suffix("-healthy.pcapng").or(path.strip_suffix("-faulty.pcapng")) {
            captures.push((path.clone(), format!("{stem}.toml")));
        }
    }
    assert!(captures.len() > listed.len() && listed.len() > 100);
    captures
}

/// The reports on all of [`captures`], and on some that cannot be checked, or have no time stamps.
static CORPUS: LazyLock<Vec<Reports>> = LazyLock::new(|| {
    let folder = Folder::new();
    let mut corpus: Vec<_> =
        captures().iter().map(|(capture, bus)| folder.check(&[capture, "--bus", bus])).collect();
    folder.write("empty.log", "");
    folder.write("noise.bin", [0xA5, 0, 0xFF].repeat(100));
    folder.write("broken.log", periodic_log(50) + "(1.6) can0 12#GG\n");
    folder.write("untimed.log", untimed_log());
    let others =
        ["missing.pcap", "empty.log", "noise.bin", "broken.log", "untimed.log", &vector("nop-crash.pcap")];
    corpus.extend(others.map(|capture| folder.check(&[capture])));
    corpus.push(check_vector(
        "nop-crash.pcap",
        "[[expect]]\nrule = 'nop.order'",
        &["--allow", "nop.timeout"],
    ));
    corpus.push(requirements::reports());
    corpus
});

/// One message every 10 ms.
fn periodic_log(frames: u32) -> String {
    (0..frames).map(|index| format!("({:.6}) can0 123#00\n", 1.0 + f64::from(index) / 100.0)).collect()
}

/// A rolling counter that skips once.
fn untimed_log() -> String {
    (0..400)
        .filter(|&count| count != 300)
        .map(|count| format!("can0  123   [1]  {:02X}\n", count % 16))
        .collect()
}

/// A bus file's string, which TOML escapes as JSON does.
fn quoted(text: &str) -> String {
    Value::from(text).to_string()
}

fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The HTML is written so that it is well-formed XML too.
fn parse(text: &str) -> Document<'_> {
    Document::parse_with_options(text, ParsingOptions { allow_dtd: true, ..ParsingOptions::default() })
        .unwrap()
}

fn elements<'a>(within: Node<'a, 'a>, tag: &'a str) -> impl Iterator<Item = Node<'a, 'a>> {
    within.descendants().filter(move |node| node.has_tag_name(tag))
}

fn text_of(node: Node<'_, '_>) -> String {
    node.descendants().filter(Node::is_text).filter_map(|node| node.text()).collect()
}
