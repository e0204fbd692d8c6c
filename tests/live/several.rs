//! Several `-i` in one run, on two veth pairs.

use buslint_capture::live::list_interfaces;
use buslint_capture::{Event, Reader};
use serde_json::json;

use crate::support::{Traffic, Workdir, in_namespace, wait_for};

/// Beside `left` and `right`, `near` and `far` are a pair.
fn with_two_pairs() -> Option<Workdir> {
    let workdir = in_namespace()?;
    workdir.run("ip link add near type veth peer name far");
    workdir.run("for end in near far; do ip link set $end addrgenmode none; ip link set $end up; done");
    let has_links = || list_interfaces().unwrap().iter().filter(|interface| interface.running).count() == 4;
    wait_for(|| "the links".into(), has_links);
    Some(workdir)
}

/// 100 frames on each pair in turns, with a fault on the second.
fn send_on_both() {
    let mut healthy = Traffic::with(&[]);
    let mut faulty = Traffic::with(&["unknown-node:9@50"]);
    for _ in 0..10 {
        healthy.send_on("left", 10);
        faulty.send_on("near", 10);
    }
}

#[test]
#[ignore = "needs unshare and ip"]
fn a_fault_is_found_on_its_own_interface() {
    let Some(workdir) = with_two_pairs() else { return };
    let check = workdir.listen("check -i right -i far --bus ring.toml --format json");
    send_on_both();
    let report = check.end_by("INT").report();
    assert_eq!((&report["frames"], &report["counts"]), (&json!(200), &json!({"nop.unknown-node": 1})));
    assert_eq!(report["findings"][0]["interface"], "far");
    assert!(workdir.start("check -i far -i far").end().errors.contains("names far twice"));
}

#[test]
#[ignore = "needs unshare and ip"]
fn one_file_has_all_interfaces_in_order_of_time_and_its_end() {
    let Some(workdir) = with_two_pairs() else { return };
    let record = workdir.listen("record -i right -i far -w run.pcapng");
    send_on_both();
    workdir.run("ip link set near down");
    let has_lost_carrier = || {
        let bytes = std::fs::read(workdir.path().join("run.pcapng")).unwrap();
        String::from_utf8_lossy(&bytes).contains("has no carrier")
    };
    wait_for(|| "the lost carrier".into(), has_lost_carrier);
    assert_eq!(record.end_by("INT").code, Some(0));

    let mut reader = Reader::open(&workdir.path().join("run.pcapng")).unwrap();
    let mut told = Vec::new();
    let mut times = Vec::new();
    while let Some(event) = reader.next_event().unwrap() {
        match event {
            Event::Interface(interface) => told.push(interface.name.clone()),
            Event::Carrier { interface, up } => told.push(format!("{interface} {up}")),
            Event::Frame(frame) => {
                assert_eq!(u64::from(frame.interface), (frame.number - 1) / 10 % 2);
                times.push(frame.time_ns);
            }
            Event::End { time_ns } => times.push(time_ns),
            other => panic!("{other:?}"),
        }
    }
    assert_eq!(told, ["right", "far", "1 false"]);
    assert!(times.len() == 201 && times.is_sorted(), "{times:?}");
}

#[test]
#[ignore = "needs unshare and ip"]
fn the_flight_recorder_marks_its_holes_on_every_interface() {
    let Some(workdir) = with_two_pairs() else { return };
    let record = workdir.listen("record -i right -i far -w run.pcapng --bus ring.toml --around 40");
    send_on_both();
    assert_eq!(record.end_by("INT").code, Some(0));
    let report = workdir.start("check run.pcapng --bus ring.toml --format json").end().report();
    assert_eq!((&report["frames"], &report["counts"]), (&json!(81), &json!({"nop.unknown-node": 1})));
    let mut reader = Reader::open(&workdir.path().join("run.pcapng")).unwrap();
    let mut holes = Vec::new();
    while let Some(event) = reader.next_event().unwrap() {
        if let Event::Hole { interface } = event {
            holes.push(interface);
        }
    }
    holes.sort_unstable();
    assert_eq!(holes, [0, 1]);
}
