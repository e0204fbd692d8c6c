//! `buslint simulate`, and the samples that it makes.
#![cfg(test)]

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use buslint_checker::Protocol;
use buslint_simulator::{Span, example, examples};
use serde_json::Value;

const LARGEST_SAMPLE: usize = 42_000;

fn buslint(folder: &Path, line: &str) -> Output {
    Command::new(env!("CARGO_BIN_EXE_buslint")).current_dir(folder).args(line.split(' ')).output().unwrap()
}

fn succeed(folder: &Path, line: &str) -> Output {
    let output = buslint(folder, line);
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    output
}

fn check(folder: &Path, capture: &str, bus: &str) -> Value {
    serde_json::from_slice(&buslint(folder, &format!("check {capture} --bus {bus} --format json")).stdout)
        .unwrap()
}

#[test]
fn samples_are_current_and_get_their_verdicts() {
    let mut simulated = Protocol::all().iter().filter(|protocol| protocol.name() != "custom");
    assert!(simulated.all(|protocol| example(protocol.name()).is_some()));
    let (samples, scratch) =
        (Path::new(env!("CARGO_MANIFEST_DIR")).join("samples"), tempfile::tempdir().unwrap());
    for example in examples() {
        let (name, Some(Span::Frames(frames))) = (example.name, example.options.length) else {
            panic!("no length")
        };
        let [bus, healthy, faulty] =
            [".toml", "-healthy.pcapng", "-faulty.pcapng"].map(|end| format!("{name}{end}"));
        succeed(
            scratch.path(),
            &format!("simulate -p {name} --frames {frames} --save-bus {bus} -w {healthy}"),
        );
        succeed(scratch.path(), &format!("simulate -p {name} --story -w {faulty}"));
        for file in [&bus, &healthy, &faulty] {
            let made = fs::read(scratch.path().join(file)).unwrap();
            assert!(made.len() < LARGEST_SAMPLE, "{file} has {} bytes", made.len());
            if std::env::var_os("BUSLINT_REWRITE").is_some() {
                fs::write(samples.join(file), &made).unwrap();
            }
            let is_current = fs::read(samples.join(file)).is_ok_and(|kept| kept == made);
            assert!(
                is_current,
                "samples/{file} is stale: run `BUSLINT_REWRITE=1 cargo test --test simulate`"
            );
        }
        let report = check(&samples, &healthy, &bus);
        assert_eq!(
            (&report["verdict"], &report["findings"]),
            (&"pass".into(), &Value::Array(Vec::new())),
            "{name}"
        );
        assert_eq!(check(&samples, &faulty, &bus)["verdict"], "fail", "{name}");
    }
}

#[test]
fn a_fault_is_found_where_simulate_says_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let told = succeed(
        folder.path(),
        "simulate -p nop --save-bus bus.toml --fault dead:3@20ms --duration 50ms -o run",
    );
    let report = check(folder.path(), "run", "bus.toml");
    let [finding] = &report["findings"].as_array().unwrap()[..] else { panic!("{report}") };
    assert_eq!(
        String::from_utf8_lossy(&told.stderr),
        format!("fault: dead: nop.timeout of node 3 at frame {}\n", finding["frame"])
    );
    let into_run = finding["time_ns"].as_i64().unwrap() % 1_000_000_000;
    assert!((20_000_000..22_000_000).contains(&into_run), "{into_run}");
}

#[test]
fn the_seed_alone_decides_the_bytes() {
    let folder = tempfile::tempdir().unwrap();
    let run =
        |seed: u32| succeed(folder.path(), &format!("simulate -p itp --frames 50 --seed {seed}")).stdout;
    assert_eq!(run(7), run(7));
    assert_ne!(run(7), run(8));
}

#[test]
fn what_cannot_be_done_is_refused_and_leaves_files_alone() {
    let folder = tempfile::tempdir().unwrap();
    let bus = example("nop").unwrap().bus_file;
    fs::write(folder.path().join("bus.toml"), &bus).unwrap();
    for (line, cause) in [
        ("-b bus.toml -w bus.toml", "also an input"),
        ("-p nop -w bus.toml --fault daed", "no fault `daed`; it has dead, "),
        ("-p nop -w bus.toml --fault dead:77", "cannot be injected for 77"),
        ("-p token -w bus.toml --fault cycle", "it needs the virtual mode"),
        ("-p nop -w bus.toml --fault dead@500 --frames 400", "does not show within 400 frames"),
        ("-p nop -w bus.toml --fault absent@50", "takes no place"),
        ("-p nop -w bus.toml --fault late+3", "is no outage"),
        ("-p nop -w bus.toml --load 50", "from 0 to 1"),
        ("-p itp -w bus.toml --save-bus bus.toml", "would both be written"),
        ("-p nop -i no-such-if0 --fault drop", "only be written to a file"),
    ] {
        let output = buslint(folder.path(), &format!("simulate {line}"));
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && said.contains(cause), "{line}: {said}");
    }
    assert_eq!(fs::read_to_string(folder.path().join("bus.toml")).unwrap(), bus);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn faults_are_listed_with_their_rules() {
    let listed = succeed(Path::new("."), "simulate --protocol token-virtual --list-faults").stdout;
    let is_request = |line: &str| line.split_whitespace().take(2).eq(["request", "token.request"]);
    assert!(String::from_utf8_lossy(&listed).lines().any(is_request));
}

#[test]
fn a_short_run_tells_the_start_of_the_slow_story() {
    let told = succeed(Path::new("."), "simulate --protocol nop --slow --story --duration 10s").stderr;
    let told = String::from_utf8_lossy(&told);
    assert!(told.starts_with("fault: swap: nop.order of node 3") && told.lines().count() == 1, "{told}");
}

#[test]
fn a_bus_too_slow_for_a_layers_conversation_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("slow.toml"), "protocol = 'can'\nbitrate = 25\n[isotp]").unwrap();
    let output = buslint(folder.path(), "simulate --bus slow.toml --frames 100 -w run.pcapng");
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("10 kbit/s"));
}
