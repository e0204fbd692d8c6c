//! The monitor on a real terminal, which is tmux's.

use std::fs;

use crate::support::{Traffic, Workdir, in_namespace, wait_for};
use crate::tmux::Tmux;

fn with_capture() -> Workdir {
    let workdir = Workdir::new();
    workdir.run("buslint simulate --bus quick.toml --frames 300 --fault unknown-node:9@100 -w faulty.pcapng");
    workdir
}

#[test]
#[ignore = "needs tmux"]
fn a_replay_stays_open_seeks_steps_and_ends_with_the_verdict() {
    let workdir = with_capture();
    let report = workdir.start("check faulty.pcapng --bus quick.toml --format json").end().report();
    let faulty = report["findings"][0]["frame"].as_u64().unwrap();
    let tmux = Tmux::start(&workdir, "buslint monitor faulty.pcapng --bus quick.toml");
    tmux.wait_for("■ end");
    tmux.press("n", &format!(" frames {faulty} "));
    tmux.press(". .", &format!(" frames {} ", faulty + 2));
    tmux.press("Enter", "── error nop.unknown-node");
    tmux.run("resize-window -x 7 -y 3");
    tmux.run("resize-window -x 140 -y 40");
    tmux.wait_for("╭─ error nop.unknown-node");
    tmux.run("send-keys q");
    assert!(tmux.wait_for_exit(1).contains("FAIL: 1 error"));
}

#[test]
#[ignore = "needs tmux"]
fn a_signal_is_plotted_a_finding_visited_and_its_frames_saved() {
    let car = concat!(env!("CARGO_MANIFEST_DIR"), "/samples/car");
    for (width, height) in [(80, 24), (200, 50)] {
        let workdir = Workdir::new();
        workdir.write(
            "torque.toml",
            "[[require]]\nname = 'torque'\nwhile = 'Brake == 1'\nsettle = '20ms'\nalways = 'Torque == 0'",
        );
        workdir.run(&format!("cp '{car}/faulty.log' '{car}/car.dbc' ."));
        let tmux = Tmux::start(&workdir, "buslint monitor faulty.log --dbc car.dbc --require torque.toml");
        tmux.run(&format!("resize-window -x {width} -y {height}"));
        tmux.wait_for("■ end");
        tmux.press("2", "►0x100 Pedals");
        tmux.press("Down", "►0x110 Inverter");
        tmux.press("Enter", "►  Torque ");
        // The line's dots come once the earlier frames have been read.
        tmux.press("Enter", "⣀⣀⣀");

        tmux.press("g 7 7 Enter", " frames 77 ");
        // Frame 78 waits for the other bus's next one.
        tmux.press("n", " frames 80 ");
        tmux.wait_for("Torque is 35 Nm");
        tmux.press(",", " frames 79 ");
        assert!(tmux.press(",", " frames 78 ").contains("Torque is 35 Nm"));
        assert!(!tmux.press(",", " frames 77 ").contains("Torque is 35 Nm"));

        tmux.press("5", "─ Frames");
        tmux.press("s", "saved 74 frames as frames-1-77.pcapng");
        tmux.press("s", "saved 74 frames as frames-1-77-2.pcapng");
        // Three of the 77 are of the other bus.
        let as_log = |input: &str| workdir.run(&format!("buslint convert {input} --format candump -o -"));
        assert_eq!(as_log("frames-1-77.pcapng"), as_log("faulty.log --channel can0 --to 77"));
    }
}

#[test]
#[ignore = "needs tmux"]
fn a_signal_restores_the_terminal_and_an_unfinished_replay_is_no_pass() {
    for signal in ["INT", "TERM", "HUP", "QUIT"] {
        let workdir = Workdir::new();
        workdir.run("buslint simulate --bus quick.toml --frames 5000 -w healthy.pcapng");
        let tmux = Tmux::start(&workdir, "buslint monitor healthy.pcapng --bus quick.toml --speed 1/100000");
        tmux.wait_for("q quit");
        workdir.run(&format!("kill -{signal} $(cat pid)"));
        assert!(tmux.wait_for_exit(3).contains("INCONCLUSIVE: the replay was left after frame"));
    }
}

#[test]
#[ignore = "needs unshare, ip and tmux"]
fn a_signal_ends_a_live_screen_with_its_report() {
    let Some(workdir) = in_namespace() else { return };
    for signal in ["INT", "TERM", "HUP"] {
        let folder = Workdir::new();
        let tmux = Tmux::start(&folder, "buslint monitor -i right --bus ring.toml");
        tmux.wait_for("WAITING");
        Traffic::with(&[]).send(100);
        workdir.run(&format!("kill -{signal} $(cat {}/pid)", folder.path().display()));
        assert!(tmux.wait_for_exit(0).contains("judged 100 of 100 frames"));
    }
}

#[test]
#[ignore = "needs unshare, ip and tmux"]
fn a_check_whose_terminal_closes_still_writes_its_report_file() {
    let Some(workdir) = in_namespace() else { return };
    let tmux = Tmux::start(&workdir, "buslint check -i right --bus ring.toml --report json=report.json");
    tmux.wait_for("Ctrl-C ends");
    Traffic::with(&[]).send(100);
    drop(tmux);
    let report = || fs::read_to_string(workdir.path().join("report.json")).unwrap_or_default();
    wait_for(|| "the report".into(), || report().contains(r#""frames":100,"#));
}

#[test]
#[ignore = "needs tmux and setsid"]
fn the_monitor_ends_when_its_terminal_closes() {
    // In a session of its own it gets no SIGHUP, and has to notice by itself.
    for command in ["buslint demo", "setsid --wait buslint demo"] {
        let workdir = Workdir::new();
        let tmux = Tmux::start(&workdir, command);
        tmux.wait_for("q quit");
        let status = format!("/proc/{}/status", workdir.run("cat pid").trim());
        drop(tmux);
        wait_for(
            || format!("the end of {command}"),
            || fs::read_to_string(&status).map_or(true, |it| it.contains("zombie")),
        );
    }
}

#[test]
#[ignore = "needs tmux"]
fn a_pipe_is_shown_while_keys_come_from_the_terminal_and_no_color_is_heeded() {
    let workdir = with_capture();
    let tmux =
        Tmux::start(&workdir, "export NO_COLOR=1; cat faulty.pcapng | buslint monitor - --bus quick.toml");
    tmux.wait_for("nop.unknown-node ×1");
    tmux.press("5", "Frame 300");
    let styled = tmux.run("capture-pane -p -e");
    let codes = styled.split("\x1b[").skip(1).flat_map(|rest| rest.split('m').next().unwrap().split(';'));
    let codes: Vec<u8> = codes.map(|code| code.parse().unwrap()).collect();
    assert!(codes.contains(&7) && codes.iter().all(|code| matches!(code, 0..30 | 39 | 49)), "{codes:?}");
    tmux.run("send-keys C-c");
    tmux.wait_for_exit(1);
}

#[test]
#[ignore = "needs unshare, ip and tmux"]
fn a_paused_live_screen_goes_on_checking() {
    let Some(workdir) = in_namespace() else { return };
    let tmux = Tmux::start(&workdir, "buslint monitor -i right --bus ring.toml");
    tmux.wait_for("WAITING");
    let mut traffic = Traffic::with(&["unknown-node:9@150"]);
    traffic.send(100);
    tmux.wait_for(" frames 100 ");
    tmux.wait_for("PASS");
    tmux.press("Space", "paused, still checking");
    traffic.send(100);
    assert!(tmux.wait_for("nop.unknown-node ×1").contains("4 nodes"));
    tmux.press("Space", "5 nodes");
    workdir.run("ip link set right down");
    tmux.wait_for("the interface went down");
    tmux.run("send-keys q");
    tmux.wait_for_exit(2);
}
