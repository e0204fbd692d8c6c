//! `check -i` and `interfaces` on a veth pair.

use serde_json::json;

use crate::support::{RING, Traffic, in_namespace, wait_for};

#[test]
#[ignore = "needs unshare, ip and tcpreplay"]
fn a_fault_is_found_whether_simulate_or_tcpreplay_sends_it() {
    let Some(workdir) = in_namespace() else { return };
    let simulate = "buslint simulate --bus quick.toml --frames 300 --fault unknown-node:9@120";
    workdir.run(&format!("{simulate} -w faulty.pcapng"));
    let in_file = workdir.start("check faulty.pcapng --bus quick.toml --format json").end().report();
    for sender in [&format!("{simulate} -i left"), "tcpreplay --quiet --topspeed -i left faulty.pcapng"] {
        let check = workdir.listen("check -i right --bus ring.toml --count 300 --format json");
        workdir.run(sender);
        let ended = check.end();
        let report = ended.report();
        assert_eq!((ended.code, &report["frames"]), (Some(1), &json!(300)), "{ended:?}");
        assert_eq!(report["counts"], json!({"nop.unknown-node": 1}));
        assert_eq!(report["findings"][0]["frame"], in_file["findings"][0]["frame"]);
    }
}

#[test]
#[ignore = "needs unshare and ip"]
fn a_signal_or_the_duration_ends_the_check_with_a_full_report() {
    let Some(workdir) = in_namespace() else { return };
    for signal in ["INT", "TERM"] {
        let check = workdir.listen("check -i right --bus ring.toml --format json");
        Traffic::with(&[]).send(100);
        let ended = check.end_by(signal);
        assert_eq!((ended.code, &ended.report()["frames"]), (Some(0), &json!(100)), "{ended:?}");
    }
    let ended = workdir.start("check -i right --duration 100ms").end();
    assert!(ended.code == Some(3) && ended.out.contains("there are no frames"), "{ended:?}");
}

#[test]
#[ignore = "needs unshare and ip"]
fn drops_are_counted_and_not_blamed_on_the_bus() {
    const FLOOD: usize = 400_000;
    let Some(workdir) = in_namespace() else { return };
    let check = workdir.listen("check -i right --bus ring.toml --format jsonl");
    let (mut traffic, mut sent) = (Traffic::with(&["unknown-node:9@50"]), 100 + FLOOD);
    traffic.send(100);
    check.out.wait_for("nop.unknown-node");
    check.signal("STOP");
    traffic.send(FLOOD);
    check.signal("CONT");
    wait_for(
        || "a frame after the drops".into(),
        || {
            traffic.send(7);
            sent += 7;
            check.out.now().contains("capture.dropped")
        },
    );
    let report = check.end_by("INT").report();
    let [frames, dropped] = ["frames", "dropped_frames"].map(|key| report[key].as_u64().unwrap());
    assert_eq!(frames + dropped, sent as u64);
    let rules: Vec<_> = report["counts"].as_object().unwrap().keys().collect();
    assert_eq!(rules, ["capture.dropped", "nop.unknown-node"]);
    assert_eq!(report["counts"]["nop.unknown-node"], 1);
}

#[test]
#[ignore = "needs unshare and ip"]
fn silence_is_raised_by_the_clock() {
    let Some(workdir) = in_namespace() else { return };
    workdir.write("silence.toml", &format!("silence = '5s'\n{RING}"));
    let check = workdir.listen("check -i right --bus silence.toml --format jsonl");
    Traffic::with(&[]).send(40);
    check.out.wait_for("bus.silent");
    let report = check.end_by("INT").report();
    assert_eq!((&report["counts"], &report["frames"]), (&json!({"bus.silent": 1}), &json!(40)));
}

#[test]
#[ignore = "needs unshare and ip"]
fn an_interface_that_goes_down_is_an_error_after_the_report() {
    let Some(workdir) = in_namespace() else { return };
    let check = workdir.listen("check -i right --bus ring.toml --format jsonl");
    Traffic::with(&["unknown-node:9@50"]).send(100);
    check.out.wait_for("nop.unknown-node");
    workdir.run("ip link set right down");
    let ended = check.end();
    assert_eq!((ended.code, &ended.report()["frames"]), (Some(2), &json!(100)), "{ended:?}");
    assert!(ended.errors.contains("sudo ip link set right up"), "{ended:?}");
    assert!(workdir.run("buslint interfaces").contains("\nright      Ethernet  down\n"));
}

#[test]
#[ignore = "needs unshare and ip"]
fn a_filter_works_or_names_the_build_that_has_one() {
    let Some(workdir) = in_namespace() else { return };
    let arguments = "check -i right --bus ring.toml --format json --filter 'not ether proto 0x88b5'";
    if cfg!(feature = "libpcap") {
        let check = workdir.listen(arguments);
        Traffic::with(&[]).send(100);
        assert_eq!(check.end_by("INT").report()["frames"], 0);
    } else {
        let ended = workdir.start(arguments).end();
        assert!(ended.code == Some(2) && ended.errors.contains("--features libpcap"), "{ended:?}");
    }
}

#[test]
#[ignore = "needs unshare and ip"]
fn simulate_fails_when_the_carrier_is_lost_or_missing() {
    let Some(workdir) = in_namespace() else { return };
    let check = workdir.listen("check -i right --bus ring.toml --count 1");
    let simulate = workdir.start("simulate --protocol nop --slow --duration 120s -i left");
    check.end();
    workdir.run("ip link set right down");
    let ended = simulate.end();
    assert!(ended.code == Some(2) && ended.errors.contains("lost its carrier"), "{ended:?}");
    let ended = workdir.start("simulate --protocol nop --frames 10 -i left").end();
    assert!(ended.code == Some(2) && ended.errors.contains("has no carrier"), "{ended:?}");
}

#[test]
#[ignore = "needs unshare and ip"]
fn a_run_that_is_stopped_before_its_limit_is_no_pass() {
    let Some(workdir) = in_namespace() else { return };
    for (command, words) in [
        ("check --duration 600s", "of its --duration"),
        ("check --count 101", "after 100 of its --count of 101"),
        ("record -w run.pcapng --around 5 --duration 600s", "of its --duration"),
    ] {
        let running = workdir.listen(&format!("{command} -i right --bus ring.toml"));
        Traffic::with(&[]).send(100);
        let ended = running.end_by("INT");
        assert_eq!(ended.code, Some(3), "{ended:?}");
        assert!(ended.out.contains(words) || ended.errors.contains(words), "{ended:?}");
    }
}

#[test]
#[ignore = "needs unshare and ip"]
fn an_ethercat_slave_that_leaves_op_is_named() {
    let Some(workdir) = in_namespace() else { return };
    // However a busy host delays the frames, no time is too long.
    workdir.write("line.toml", "protocol = 'ethercat'\ntolerance = '600s'");
    let check = workdir.listen("check -i right --bus line.toml --count 300 --format json");
    workdir.run("buslint simulate --protocol ethercat --frames 300 --fault state:0x1003@120 -i left");
    let ended = check.end();
    let report = ended.report();
    assert_eq!((ended.code, &report["counts"]), (Some(1), &json!({"ethercat.state": 1})), "{ended:?}");
    assert_eq!(report["findings"][0]["message"], "slave 0x1003 left OP: lost synchronisation (0x001A)");
}
