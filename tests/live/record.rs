//! `record` on a veth pair.

use buslint_capture::{Event, Reader};
use serde_json::{Value, json};

use crate::support::{RING, Traffic, Workdir, in_namespace, wait_for};

fn checked(workdir: &Workdir, capture: &str) -> Value {
    workdir.start(&format!("check {capture} --bus ring.toml --format json")).end().report()
}

fn wait_for_frames(workdir: &Workdir, capture: &str, frames: u64) {
    wait_for(
        || format!("{frames} frames in {}", checked(workdir, capture)),
        || checked(workdir, capture)["frames"] == frames,
    );
}

#[test]
#[ignore = "needs unshare and ip"]
fn a_recording_survives_kill_9_and_a_second_start() {
    let Some(workdir) = in_namespace() else { return };
    let record = workdir.listen("record -i right -w run.pcapng");
    Traffic::with(&[]).send(100);
    wait_for_frames(&workdir, "run.pcapng", 100);
    assert!(
        workdir.start("record -i right -w run.pcapng --force").end().errors.contains("being recorded to")
    );
    assert_eq!(record.end_by("KILL").code, None);
    for (arguments, words) in
        [("-i right", "--force writes over it"), ("-i missing --force", "no such interface")]
    {
        let ended = workdir.start(&format!("record -w run.pcapng {arguments}")).end();
        assert!(ended.code == Some(2) && ended.errors.contains(words), "{ended:?}");
    }
    let report = checked(&workdir, "run.pcapng");
    assert_eq!(
        [&report["verdict"], &report["frames"], &report["counts"]],
        [&json!("pass"), &json!(100), &json!({"capture.truncated": 1})]
    );
}

#[test]
#[ignore = "needs unshare and ip"]
fn the_flight_recorder_keeps_just_the_frames_around_findings() {
    let Some(workdir) = in_namespace() else { return };
    let record = workdir.listen("record -i right -w run.pcapng --bus ring.toml --around 15 --max-findings 1");
    let mut traffic = Traffic::with(&["unknown-node:9@50", "unknown-node:10@150", "unknown-node:11@250"]);
    // The first is decided late, with the first stretch.
    for pieces in 1..=3 {
        traffic.send(100);
        wait_for_frames(&workdir, "run.pcapng", pieces * 31);
    }
    assert_eq!(traffic.faulty_frames().len(), 3);
    assert_eq!(record.end_by("TERM").code, Some(0));
    let report = checked(&workdir, "run.pcapng");
    assert_eq!((&report["counts"], &report["frames"]), (&json!({"nop.unknown-node": 3}), &json!(93)));
    let places: Vec<_> =
        report["findings"].as_array().unwrap().iter().map(|finding| &finding["frame"]).collect();
    assert_eq!(places, [16, 47, 78]);
}

#[test]
#[ignore = "needs unshare and ip"]
fn the_flight_recorder_triggers_on_a_requirement_of_either_file() {
    let Some(workdir) = in_namespace() else { return };
    // Node 1 sends every fourth frame, so frame 201 is one too many. No built-in rule is broken.
    let requirement = "[[require]]\nname = 'quota'\neach = 'sender == 1'\nat_most = 50";
    workdir.write("quota.toml", requirement);
    workdir.write("both.toml", &format!("{RING}\n{requirement}"));
    for files in ["--bus ring.toml --require quota.toml", "--bus both.toml"] {
        let record =
            workdir.listen(&format!("record -i right -w run.pcapng --force {files} --around 10 --count 300"));
        Traffic::with(&[]).send(300);
        let ended = record.end();
        assert_eq!(ended.code, Some(0), "{ended:?}");
        assert_eq!(checked(&workdir, "run.pcapng")["frames"], 21, "{files}");
        let recorded = std::fs::read(workdir.path().join("run.pcapng")).unwrap();
        assert_eq!(String::from_utf8_lossy(&recorded).matches("require.quota").count(), 1, "{files}");
    }
}

#[test]
#[ignore = "needs unshare, ip and mount"]
fn a_full_disk_is_an_error_and_leaves_whole_frames() {
    let Some(workdir) = in_namespace() else { return };
    workdir.run("mkdir small; mount -t tmpfs -o size=8k small small");
    let record = workdir.listen("record -i right -w small/run.pcapng");
    Traffic::with(&[]).send(100);
    let ended = record.end();
    assert!(ended.code == Some(2) && ended.errors.contains("No space left"), "{ended:?}");
    let report = checked(&workdir, "small/run.pcapng");
    assert_eq!((&report["verdict"], &report["counts"]), (&json!("pass"), &json!({"capture.truncated": 1})));
    assert!(report["frames"].as_u64().unwrap() > 80, "{report}");
    workdir.run("umount small");
}

#[test]
#[ignore = "needs unshare, ip and tshark"]
fn a_lost_carrier_is_recorded_and_takes_no_frame_number() {
    let Some(workdir) = in_namespace() else { return };
    let (record, mut traffic) = (workdir.listen("record -i right -w run.pcapng"), Traffic::with(&[]));
    let carrier_changes = || {
        let (mut reader, mut changes) =
            (Reader::open(&workdir.path().join("run.pcapng")).unwrap(), Vec::new());
        while let Some(event) = reader.next_event().unwrap() {
            if let Event::Carrier { up, .. } = event {
                changes.push(up);
            }
        }
        changes
    };
    traffic.send(2);
    for (state, expected) in [("down", &[false][..]), ("up", &[false, true])] {
        workdir.run(&format!("ip link set left {state}"));
        wait_for(|| format!("{expected:?} in the file"), || carrier_changes() == expected);
    }
    traffic.send(2);
    assert_eq!(record.end_by("INT").code, Some(0));
    assert_eq!(workdir.run("tshark -r run.pcapng -T fields -e frame.number"), "1\n2\n3\n4\n");
}
