//! Live capture on a veth pair, in a network namespace that each test makes.

use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, thread};

use buslint_capture::live::{InterfaceKind, LiveOptions, LiveSource, Transmitter, list_interfaces};
use buslint_capture::{Event, EventBuffer, Frame, LinkType};

const INSIDE: &str = "BUSLINT_TEST_IN_NAMESPACE";

fn ip(arguments: &str) {
    assert!(Command::new("ip").args(arguments.split(' ')).status().unwrap().success(), "ip {arguments}");
}

/// Runs the calling test again in a new namespace. True in that second run, where `left` and `right` are joined.
fn in_namespace() -> bool {
    if env::var_os(INSIDE).is_none() {
        let test = thread::current().name().unwrap().to_owned();
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--net"]).arg(env::current_exe().unwrap());
        let output = command.args(["--exact", "--ignored", &test]).env(INSIDE, "1").output().unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains(" 1 passed"), "{output:?}");
        return false;
    }
    ip("link add left type veth peer name right");
    for name in ["left", "right"] {
        // With an IPv6 address, the kernel would send frames of its own.
        ip(&format!("link set {name} addrgenmode none"));
        ip(&format!("link set {name} up"));
    }
    ip("link set lo up");
    while !list_interfaces().unwrap().iter().all(|interface| interface.running || !interface.up) {
        thread::sleep(Duration::from_millis(10));
    }
    true
}

fn ethernet(tags: &[u8], count: u32) -> Vec<u8> {
    [&[0xFF; 6][..], &[2; 6], tags, &[0x88, 0xB5], &count.to_be_bytes(), &[0; 42]].concat()
}

fn send(name: &str, frames: &[Vec<u8>]) {
    Transmitter::open(name)
        .unwrap()
        .send_all(frames.iter().map(|data| Frame::new(0, 0, LinkType::ETHERNET, data)))
        .unwrap();
}

fn open(name: &str) -> LiveSource {
    LiveSource::open(name, &LiveOptions::default()).unwrap()
}

/// All events up to the last batch or an error, none of which may be older than an earlier batch promised.
fn drain(mut source: LiveSource) -> (EventBuffer, Option<String>) {
    let (mut events, mut complete_until_ns, started) = (EventBuffer::default(), None, Instant::now());
    while started.elapsed() < Duration::from_secs(60) {
        match source.next_batch(Duration::from_secs(1)) {
            Ok(Some(batch)) => {
                assert!(batch.events.frames().all(|frame| Some(frame.time_ns) > complete_until_ns));
                batch.events.iter().for_each(|event| events.push(&event));
                complete_until_ns = batch.complete_until_ns;
                if batch.is_last {
                    return (events, None);
                }
            }
            Ok(None) => {}
            Err(error) => return (events, Some(error.to_string())),
        }
    }
    panic!("the source did not end");
}

#[test]
#[ignore = "needs unshare, ip and user namespaces"]
fn frames_come_once_with_their_tags() {
    if !in_namespace() {
        return;
    }
    let frames =
        [ethernet(&[], 1), ethernet(&[0x81, 0, 0, 0], 2), ethernet(&[0x88, 0xA8, 0x20, 7, 0x81, 0, 0, 5], 3)];
    for (from, to) in [("left", "right"), ("left", "left"), ("lo", "lo")] {
        let source = open(to);
        send(from, &frames);
        source.stop();
        let (events, error) = drain(source);
        assert_eq!(events.frames().map(|frame| frame.data).collect::<Vec<_>>(), frames, "{from} to {to}");
        assert_eq!(error, None);
    }
}

#[test]
#[ignore = "needs unshare, ip and user namespaces"]
fn every_frame_of_a_flood_is_delivered_or_counted() {
    if !in_namespace() {
        return;
    }
    let frames: Vec<_> = (0..500_000).map(|count| ethernet(&[], count)).collect();
    let source = open("right");
    send("left", &frames);
    source.stop();
    let (mut seen, mut dropped, mut last) = (0, 0, None);
    for event in drain(source).0.iter() {
        match event {
            Event::Frame(frame) => {
                assert!(Some(frame.data) > last);
                (seen, last) = (seen + 1, Some(frame.data));
            }
            Event::Dropped { count, .. } => dropped += count,
            _ => {}
        }
    }
    assert!(dropped > 0, "the queue holds fewer than these");
    assert_eq!(seen + dropped, 500_000);
}

#[test]
#[ignore = "needs unshare, ip and user namespaces"]
fn a_silent_link_moves_the_clock_on() {
    if !in_namespace() {
        return;
    }
    let mut source = open("right");
    let [first, second] =
        [(); 2].map(|()| source.next_batch(Duration::from_secs(30)).unwrap().unwrap().complete_until_ns);
    assert!(first < second);
}

#[test]
#[ignore = "needs unshare, ip and user namespaces"]
fn a_downed_or_missing_interface_is_explained() {
    if !in_namespace() {
        return;
    }
    let source = open("right");
    send("left", &[ethernet(&[], 1)]);
    ip("link set right down");
    let (events, error) = drain(source);
    assert_eq!(events.frames().count(), 1);
    assert_eq!(
        error.unwrap(),
        "right: the interface went down: bring it up with `sudo ip link set right up`"
    );

    let refusal = |name| LiveSource::open(name, &LiveOptions::default()).unwrap_err().to_string();
    assert_eq!(
        refusal("right"),
        "right: the interface is down: bring it up with `sudo ip link set right up`"
    );
    assert!(refusal("other").starts_with("other: there is no such interface"));
    let listed = list_interfaces().unwrap().into_iter().find(|interface| interface.name == "right").unwrap();
    assert_eq!((listed.kind, listed.up), (InterfaceKind::Ethernet, false));
}

fn wait_for_carrier(name: &str, running: bool) {
    let started = Instant::now();
    while !list_interfaces().unwrap().iter().any(|info| info.name == name && info.running == running) {
        assert!(started.elapsed() < Duration::from_secs(60), "the carrier of {name} did not change");
        thread::sleep(Duration::from_millis(10));
    }
}

/// The kinds of the events, up to the batch that holds the one called `last`.
fn events_until(source: &mut LiveSource, last: &str) -> Vec<&'static str> {
    let (mut kinds, started) = (Vec::new(), Instant::now());
    while !kinds.contains(&last) {
        assert!(started.elapsed() < Duration::from_secs(60), "no {last} after {kinds:?}");
        let Some(batch) = source.next_batch(Duration::from_secs(1)).unwrap() else { continue };
        kinds.extend(batch.events.iter().filter_map(|event| match event {
            Event::Interface(_) => Some("interface"),
            Event::Frame(_) => Some("frame"),
            Event::Carrier { interface: 0, up } => Some(if up { "up" } else { "down" }),
            Event::Notice(_) => None,
            other => panic!("{other:?}"),
        }));
    }
    kinds
}

#[test]
#[ignore = "needs unshare, ip and user namespaces"]
fn the_carrier_is_reported_in_its_place_among_the_frames() {
    if !in_namespace() {
        return;
    }
    ip("link set left down");
    let mut source = open("right");
    assert_eq!(events_until(&mut source, "down"), ["interface", "down"]);
    ip("link set left up");
    wait_for_carrier("right", true);
    send("left", &[ethernet(&[], 1)]);
    assert_eq!(events_until(&mut source, "frame"), ["up", "frame"]);
    send("left", &[ethernet(&[], 2)]);
    ip("link set left down");
    assert_eq!(events_until(&mut source, "down"), ["frame", "down"]);
    ip("link set left up");
    assert_eq!(events_until(&mut source, "up"), ["up"]);
    // Usually over before the next look at the link.
    ip("link set left down");
    ip("link set left up");
    assert_eq!(events_until(&mut source, "up"), ["down", "up"]);
}

#[test]
#[ignore = "needs unshare, ip and user namespaces"]
fn sending_without_a_carrier_is_an_error() {
    if !in_namespace() {
        return;
    }
    let (mut transmitter, data) = (Transmitter::open("left").unwrap(), ethernet(&[], 1));
    let frame = Frame::new(0, 0, LinkType::ETHERNET, &data);
    transmitter.send_all([frame]).unwrap();
    ip("link set right down");
    assert!(
        transmitter
            .send_all([frame])
            .unwrap_err()
            .to_string()
            .starts_with("left: the interface lost its carrier")
    );
    assert!(
        Transmitter::open("left").unwrap_err().to_string().starts_with("left: the interface has no carrier")
    );
}

#[test]
#[ignore = "needs unshare, ip and user namespaces"]
fn a_filter_works_or_names_the_feature() {
    if !in_namespace() {
        return;
    }
    let options = LiveOptions { filter: Some("ether[17] = 2".into()), ..LiveOptions::default() };
    let opened = LiveSource::open("right", &options);
    if !cfg!(feature = "libpcap") {
        return assert!(opened.unwrap_err().to_string().contains("--features libpcap"));
    }
    let source = opened.unwrap();
    send("left", &[1, 2, 3].map(|count| ethernet(&[], count)));
    source.stop();
    assert_eq!(drain(source).0.frames().map(|frame| frame.data).collect::<Vec<_>>(), [ethernet(&[], 2)]);
}
