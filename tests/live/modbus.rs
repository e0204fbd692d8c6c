//! Modbus RTU as pymodbus speaks it, tapped through a pseudo-terminal and judged by the example's bus file.

use std::io::Write;

use serde_json::json;

use crate::support::{Running, Workdir};
use crate::tmux::Tmux;

/// Five times four requests, and their replies.
const ROUND_FRAMES: u64 = 40;

struct Line {
    script: Running,
    tap: String,
}

impl Line {
    fn start(workdir: &Workdir) -> Self {
        // The limit is lengthened for a busy host. The master waits longer still.
        workdir.write(
            "bus.toml",
            &include_str!("../../examples/modbus-rtu.toml").replace("\"150ms\"", "\"3s\""),
        );
        workdir.write("line.py", include_str!("modbus.py"));
        let script = workdir.start_script("exec python3 line.py 4");
        script.out.wait_for("/dev/");
        Self { tap: script.out.now().trim().into(), script }
    }

    fn run(&mut self, command: &str) {
        writeln!(self.script.input.as_mut().unwrap(), "{command}").unwrap();
        self.script.out.wait_for(&format!("{command} done"));
    }
}

#[test]
#[ignore = "needs pymodbus"]
fn a_live_check_passes_until_a_reply_is_missing() {
    let workdir = Workdir::new();
    let mut line = Line::start(&workdir);
    for (command, frames, code, counts) in
        [("poll", ROUND_FRAMES, 0, json!({})), ("lose", ROUND_FRAMES + 1, 1, json!({"require.answered": 1}))]
    {
        let check =
            workdir.listen(&format!("check -i {} --bus bus.toml --count {frames} --format json", line.tap));
        line.run(command);
        let ended = check.end();
        assert_eq!((ended.code, &ended.report()["counts"]), (Some(code), &counts), "{ended:?}");
    }
}

#[test]
#[ignore = "needs pymodbus"]
fn a_recording_of_the_port_gives_the_same_verdict() {
    let workdir = Workdir::new();
    let mut line = Line::start(&workdir);
    let recorder = workdir.listen(&format!(
        "record -i {} --bus bus.toml --count {} -w run.pcapng",
        line.tap,
        ROUND_FRAMES + 1
    ));
    line.run("lose");
    recorder.end();
    let report = workdir.start("check run.pcapng --bus bus.toml --format json").end().report();
    assert_eq!(
        (&report["frames"], &report["counts"]),
        (&json!(ROUND_FRAMES + 1), &json!({"require.answered": 1}))
    );
}

#[test]
#[ignore = "needs pymodbus and tmux"]
fn the_screen_shows_the_turn_and_the_missing_reply() {
    let workdir = Workdir::new();
    let mut line = Line::start(&workdir);
    let tmux = Tmux::start(&workdir, &format!("buslint monitor -i {} --bus bus.toml", line.tap));
    tmux.wait_for("q quit");
    line.run("poll");
    tmux.wait_for(&format!(" frames {ROUND_FRAMES} "));
    tmux.wait_for("PASS");
    tmux.press("5", "function=write_registers");
    let screen = tmux.press("4", "rtu");
    assert!(screen.contains("turn") && screen.contains("answered"), "{screen}");
    line.run("lose");
    tmux.wait_for("require.answered");
    tmux.run("send-keys q");
    tmux.wait_for_exit(1);
}
