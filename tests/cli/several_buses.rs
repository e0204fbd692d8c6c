//! The commands on a bus file with several buses.

use crate::run::{Scratch, buslint, buslint_fed};

const BUSES: &str = "
[[bus]]
interface = 'can0'
protocol = 'can'
bitrate = 500_000
names = { 0x110 = 'doors' }
can.message = [{ id = 0x110, period = '1ms', length = 8 }]

[[bus]]
interface = 'eth0'
protocol = 'nop'
bitrate = 10_000_000
names = { 2 = 'pump' }
nop = { order = [1, 2, 3], timeout = '500us' }
";

/// The bus file, and a capture of both its buses.
fn simulated(scratch: &Scratch) -> (String, String) {
    let file = scratch.file("buses.toml", BUSES);
    let capture = scratch.path("buses.pcapng");
    let ran = buslint(&["simulate", "--bus", &file, "--duration", "100ms", "-w", &capture]);
    assert_eq!(ran.code, 0, "{}", ran.stderr);
    (file, capture)
}

#[test]
fn each_bus_is_simulated_decoded_and_learnt() {
    let scratch = Scratch::new();
    let (file, capture) = simulated(&scratch);
    let decoded = buslint(&["decode", &capture, "--bus", &file]).stdout;
    assert!(decoded.contains("doors") && decoded.contains("pump"), "{decoded}");

    let learnt = buslint(&["learn", &capture]).stdout;
    for part in ["interface = \"can0\"", "id = 0x110", "[bus.nop]", "order = [1, 2, 3]  # a node"] {
        assert!(learnt.contains(part), "no `{part}` in {learnt}");
    }
    let designs = buslint(&["design", "--bus", &scratch.file("learnt.toml", learnt), "-f", "json"]).json();
    assert_eq!([&designs[0]["protocol"], &designs[1]["protocol"]], ["can", "nop"]);
}

#[test]
fn a_dissector_is_for_the_bus_that_is_picked() {
    let scratch = Scratch::new();
    let file = scratch.file("buses.toml", BUSES);
    assert!(buslint(&["dissector", "--bus", &file]).stderr.contains("pick one with --channel"));
    assert!(buslint(&["dissector", "--bus", &file, "--channel", "eth0"]).stdout.contains("pump"));
}

#[test]
fn learning_keeps_what_a_layout_only_file_says() {
    let scratch = Scratch::new();
    let (_, capture) = simulated(&scratch);
    let alone = "# Our rig.\nProtocol = 'nop'\n[layout]\nheader = 8  # as in the manual\n# The end.\n";
    let listed = "[rules]\n'nop.rejoin' = 'off'\n# Our rig.\n[[bus]]\nprotocol = 'nop'\n[bus.layout]\n\
        header = 8  # as in the manual\n# The end.\n";
    for given in [alone, listed] {
        let learnt = buslint(&["learn", &capture, "--bus", &scratch.file("layout.toml", given)]).stdout;
        assert!(given.lines().all(|line| learnt.contains(line)), "{learnt}");
        assert_eq!(buslint(&["design", "--bus", &scratch.file("learnt.toml", learnt)]).code, 0);
    }
}

#[test]
fn learning_from_a_cut_capture_says_so() {
    let scratch = Scratch::new();
    let bytes = std::fs::read(simulated(&scratch).1).unwrap();
    let ran = buslint_fed(&["learn", "-"], &bytes[..bytes.len() - 5]);
    assert_eq!(ran.code, 0, "{}", ran.stderr);
    assert!(ran.stderr.contains("cut short"), "{}", ran.stderr);
}

#[test]
fn a_range_ends_every_channel_at_once() {
    let frame = |tick: u32, channel: u32, id: u32| {
        format!("({}.{:02}{id}{channel}17) can{channel} 10{id}#00\n", tick / 100, tick % 100)
    };
    let mut log = String::new();
    for tick in 0..600 {
        log.extend((0..8).map(|index| frame(tick, index % 2, index / 2)));
    }
    for to in ["2s", "1600"] {
        let report =
            crate::run::buslint_fed(&["check", "-", "--to", to, "--format", "json"], log.as_bytes()).json();
        assert_eq!(
            (report["verdict"].as_str(), report["findings"].as_array().map(Vec::len)),
            (Some("pass"), Some(0))
        );
    }
}
