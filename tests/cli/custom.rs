//! Custom buses and `[fields]`: the examples, and what the cases do not show.

use serde_json::{Value, json};

use crate::run::{Scratch, buslint, root};

fn case(name: &str) -> String {
    root().join("tests/cases/custom").join(name).display().to_string()
}

fn check(capture: &str, bus: &str, flags: &[&str]) -> Value {
    buslint(&[&["check", capture, "--bus", bus, "--format", "json"], flags].concat()).json()
}

#[test]
fn each_example_passes_a_healthy_capture_and_fails_a_faulty_one() {
    for (example, healthy, faulty, counts) in [
        (
            "modbus-rtu",
            "modbus-healthy.csv",
            "modbus-faulty.csv",
            json!({"require.answered": 1, "custom.checksum": 1}),
        ),
        ("modbus-rtu", "modbus-usb.csv", "modbus-logic.csv", json!({"custom.checksum": 1})),
        (
            "cobs-link",
            "cobs-healthy.pcap",
            "cobs-faulty.csv",
            json!({"custom.malformed": 1, "custom.checksum": 1}),
        ),
    ] {
        let bus = root().join(format!("examples/{example}.toml")).display().to_string();
        let report = check(&case(healthy), &bus, &[]);
        assert_eq!(report["verdict"], "pass", "{healthy}: {report}");
        assert_eq!(check(&case(faulty), &bus, &[])["counts"], counts, "{faulty}");
    }
    let bus = root().join("examples/ptp.toml").display().to_string();
    assert_eq!(check(&case("ptp-healthy.pcap"), &bus, &[])["verdict"], "pass");
    let counts = &check(&case("ptp-faulty.pcap"), &bus, &[])["counts"];
    assert!(counts["require.follow-up"] == 1 && counts["require.one-master"] == 1, "{counts}");
}

#[test]
fn what_annotate_writes_of_a_stream_is_not_cut_again() {
    let scratch = Scratch::new();
    for (capture, bus) in [
        ("slip-faulty.csv", "slip.toml"),
        ("ubx-noise.csv", "ubx.toml"),
        ("modbus-faulty.csv", "modbus.toml"),
        ("hdlc-two-wires.pcapng", "shdlc.toml"),
        ("checksums-last-is-wrong.csv", "checksums.toml"),
    ] {
        let copy = scratch.path(&format!("{capture}.pcapng"));
        let places = |report: Value| -> Vec<_> {
            report["findings"]
                .as_array()
                .unwrap()
                .iter()
                .map(|it| (it["rule"].clone(), it["frame"].clone()))
                .collect()
        };
        let first = places(check(&case(capture), &case(bus), &["--annotate", &copy]));
        assert!(!first.is_empty());
        assert_eq!(places(check(&copy, &case(bus), &[])), first, "{capture}");
    }
}

#[test]
fn allowing_damage_hides_none_of_its_symptoms() {
    let (capture, bus) = (case("ubx-noise.csv"), case("ubx.toml"));
    let report = check(&capture, &bus, &["--allow", "custom.checksum,custom.malformed"]);
    assert_eq!((&report["verdict"], &report["counts"]), (&json!("fail"), &json!({"require.five-hertz": 1})));

    // As a symptom it has no finding, and yet its test must not pass.
    let junit = buslint(&["check", &capture, "--bus", &bus, "--format", "junit"]).stdout;
    assert!(junit.contains("broken only as a symptom"), "{junit}");
}

#[test]
fn a_bus_whose_frames_are_mostly_damaged_is_no_pass_even_if_that_is_allowed() {
    let scratch = Scratch::new();
    let bus =
        scratch.file("bus.toml", "protocol = 'custom'\n[fields]\nsum = { offset = 1, checksum = 'sum8' }");
    let capture = scratch.file("run.csv", "time,data\n1,0101\n2,0100\n3,0100\n4,0100\n5,0100\n6,0101\n");
    assert_eq!(check(&capture, &bus, &["--allow", "custom.checksum"])["verdict"], "inconclusive");
}

#[test]
fn a_stream_with_no_sound_frame_is_shown() {
    let scratch = Scratch::new();
    let wrong = std::fs::read_to_string(case("ubx.toml")).unwrap().replace("\"ubx\"", "\"sum16\"");
    let ran = buslint(&["check", &case("ubx-healthy.pcap"), "--bus", &scratch.file("bus.toml", wrong)]);
    assert_eq!(ran.code, 1);
    assert!(ran.stdout.contains("b5 62") && ran.stdout.contains("`sum`"), "{}", ran.stdout);
}

#[test]
fn fields_and_only_may_depend_on_the_interface() {
    let scratch = Scratch::new();
    let bus = "protocol = 'custom'\n[custom]\nonly = \"interface == 'rx'\"\n[layout]\nframing = 'hdlc'\n[fields]\n\
               state = { offset = 2, if = \"interface == 'rx'\" }\nsum = { offset = -1, checksum = 'not-sum8' }";
    let (capture, bus) = (case("hdlc-two-wires.pcapng"), scratch.file("bus.toml", bus));
    let frames = buslint(&["decode", &capture, "--bus", &bus, "--format", "json"]).lines();
    assert!(frames.iter().all(|frame| (frame["interface"] == "rx") == frame["fields"]["state"].is_number()));
    let report = check(&capture, &bus, &[]);
    assert_eq!((&report["verdict"], &report["buses"][0]["interface"]), (&json!("pass"), &json!("rx")));
    assert_eq!(report["foreign_frames"], frames.iter().filter(|frame| frame["interface"] == "tx").count());
}

#[test]
fn a_node_of_64_bits_can_be_named_and_allowed() {
    let scratch = Scratch::new();
    let node = "17025419686101785388";
    let terms =
        format!("\n[names]\n{node} = 'rogue'\n[[allow]]\nrule = 'require.one-master'\nnode = {node}\n");
    let bus = scratch.file("bus.toml", std::fs::read_to_string(case("ptp.toml")).unwrap() + &terms);
    let report = check(&case("ptp-faulty.pcap"), &bus, &[]);
    let allowed: Vec<_> =
        report["findings"].as_array().unwrap().iter().filter(|it| !it["allowed"].is_null()).collect();
    assert_eq!(
        allowed.iter().map(|it| (&it["frame"], &it["name"])).collect::<Vec<_>>(),
        [(&json!(14), &json!("rogue"))]
    );
}

#[test]
fn a_misspelt_key_of_the_carrier_gets_its_suggestion() {
    let scratch = Scratch::new();
    let bus = scratch.file("bus.toml", "protocol = 'custom'\n[layout]\nudp_prot = 5");
    let ran = buslint(&["check", &case("poll-healthy.pcap"), "--bus", &bus]);
    assert!(
        ran.stderr.contains("bus.toml:3:1") && ran.stderr.contains("did you mean `udp_port`"),
        "{}",
        ran.stderr
    );
}

#[test]
fn damaged_frames_in_a_row_are_not_taken_for_the_rest_of_one_before_the_capture() {
    let scratch = Scratch::new();
    let bus = "protocol = 'custom'\n[layout]\nframing = 'length'\nstart = [0xAA]\nframe = 3\n\
        [fields]\nsum = { offset = -1, checksum = 'sum8' }\n";
    let bus = scratch.file("bus.toml", bus);
    let verdict = |start: &str| {
        let capture = scratch.file("line.csv", format!("time,data\n0.1,{start}\n0.2,aa01ab\n0.3,aa02ac\n"));
        check(&capture, &bus, &[])["verdict"].clone()
    };
    assert_eq!(verdict("01aa010055"), "pass");
    assert_eq!(verdict("aa0100aa020055"), "fail");
}

#[test]
fn bytes_that_make_no_frame_show_that_the_recorder_ran() {
    let scratch = Scratch::new();
    let bus = "protocol = 'custom'\n[layout]\nframing = 'hdlc'\n\
        [[require]]\nname = 'beat'\neach = 'data[0] == 1'\nevery = '150ms'\n";
    let bus = scratch.file("bus.toml", bus);
    let beats = "time,data\n0.000001,7e017e\n0.100002,7e017e\n0.200003,7e017e\n";
    for (tail, code) in [("0.300004,7e7e\n", 0), ("2.000004,7e7e\n", 1), ("2.000004,5555\n", 1)] {
        let ran = buslint(&["check", &scratch.file("line.csv", format!("{beats}{tail}")), "--bus", &bus]);
        assert_eq!(ran.code, code, "{tail}: {}", ran.stdout);
    }
}
