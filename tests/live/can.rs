//! The CAN protocols on a real vcan, all in one boot of a guest.

use std::process::Command;

use buslint_capture::live::Transmitter;
use buslint_capture::{CanFrame, Event, Frame, LinkType, Payload, Reader};
use serde_json::{Value, json};
use socketcan::{CanFdSocket, Socket, SocketOptions};

use crate::support::{BUSLINT, Workdir, run_again_under};

#[test]
#[ignore = "needs what scripts/with-vcan needs"]
fn every_can_protocol_is_checked_on_vcan() {
    if std::env::var_os("WITH_VCAN").is_none() {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/with-vcan");
        return run_again_under(Command::new(script).args(["--add", BUSLINT, "--add", "slcan_attach"]));
    }
    let workdir = Workdir::new();
    assert!(workdir.run("buslint interfaces").contains("vcan0      CAN       up"));
    finds(&workdir, "fifo-can", "wait:3@40", "fifo-can.wait");
    finds(&workdir, "hybrid", "omission:0x30@60", "hybrid.omission");
    finds(&workdir, "can", "counter:0x0C0@60", "can.counter");
    records_what_cansend_sends(&workdir);
    sends_every_kind_of_frame_unchanged(&workdir);
    counts_an_overflow_once(&workdir);
    gets_can_xl_beside_another_interface(&workdir);
    reads_a_serial_ports_counters(&workdir);
    takes_the_interfaces_bit_rate(&workdir);
}

#[test]
#[ignore = "needs what scripts/with-vcan needs"]
fn the_kernels_own_transfers_pass_and_a_missing_receiver_is_named() {
    if std::env::var_os("WITH_VCAN").is_none() {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/with-vcan");
        let programs = [BUSLINT, "isotpsend", "isotprecv", "testj1939"].map(|program| ["--add", program]);
        return run_again_under(Command::new(script).args(programs.as_flattened()));
    }
    let workdir = Workdir::new();
    let isotp = ("isotprecv -s 7E8 -d 7E0 -b 4 -m 2 vcan0", "isotpsend -s 7E0 -d 7E8 -D 600 vcan0");
    let j1939 = ("testj1939 -r -w2 vcan0:0x90", "testj1939 -s100 -w2 vcan0:0x80 :0x90,0x12300");
    for ((receive, send), layer, culprit) in
        [(isotp, "isotp", ("id", 0x7E8)), (j1939, "j1939", ("node", 0x90))]
    {
        let check = |script: &str| {
            let check = workdir.listen("check -i vcan0 --duration 8s --format json");
            workdir.run(script);
            check.end().report()
        };
        let transfer = format!("{receive} >got & sleep 1; {send}; wait; test $(wc -c <got) -gt 300");
        let report = check(&transfer);
        assert_eq!((&report["verdict"], &report["counts"]), (&json!("pass"), &json!({})), "{report}");
        let report = check(&format!("{transfer} && ({send} || true)"));
        assert_eq!(report["counts"], json!({format!("{layer}.timeout"): 1}), "{report}");
        assert_eq!(report["findings"][0][culprit.0], culprit.1);
    }
}

fn finds(workdir: &Workdir, protocol: &str, fault: &str, rule: &str) {
    let simulate = format!("buslint simulate --protocol {protocol} --slow --frames 120 --fault {fault}");
    workdir.run(&format!("{simulate} --force --save-bus bus.toml -w run.pcapng"));
    let in_file = workdir.start("check run.pcapng --bus bus.toml --format json").end().report();
    let check = workdir.listen("check -i vcan0 --bus bus.toml --count 120 --format json");
    workdir.run(&format!("{simulate} -i vcan0"));
    let ended = check.end();
    let report = ended.report();
    assert_eq!((ended.code, &report["counts"]), (Some(1), &json!({rule: 1})), "{ended:?}");
    assert_eq!(report["findings"][0]["frame"], in_file["findings"][0]["frame"]);
}

fn sends_every_kind_of_frame_unchanged(workdir: &Workdir) {
    let plain = CanFrame::new(0x123, false, &[1, 2]);
    let sent = [
        plain,
        CanFrame { extended: true, ..plain },
        CanFrame { remote: true, data: &[], ..plain },
        CanFrame { fd: true, error_passive: true, ..plain },
        CanFrame { bit_rate_switch: true, ..CanFrame::new(0x1ABC_DEF0, true, &[7; 48]) },
        CanFrame { error: true, ..CanFrame::new(0x88, false, &[0, 0, 4, 0, 0, 0, 0, 0]) },
    ];
    let record = workdir.listen("record -i vcan0 -w kinds.pcapng --count 6");
    let mut transmitter = Transmitter::open("vcan0").unwrap();
    for can in sent {
        transmitter
            .send_all([Frame::new(0, 0, LinkType::SOCKETCAN, can.to_socketcan(&mut [0; 72]))])
            .unwrap();
    }
    assert_eq!(record.end().code, Some(0));

    let mut reader = Reader::open(&workdir.path().join("kinds.pcapng")).unwrap();
    let mut expected = sent.into_iter().map(Payload::Can);
    while let Some(event) = reader.next_event().unwrap() {
        if let Event::Frame(frame) = event {
            assert_eq!(Some(frame.payload()), expected.next());
        }
    }
    assert_eq!(expected.next(), None);
}

fn counts_an_overflow_once(workdir: &Workdir) {
    let record = workdir.listen("record -i vcan0 -w overflow.pcapng --count 3");
    workdir.run("for frame in 123#01 20000004#0001000000000000 123#03; do cansend vcan0 $frame; done");
    let ended = record.end();
    assert!(ended.errors.contains("3 frames seen, 1 dropped"), "{ended:?}");
}

fn gets_can_xl_beside_another_interface(workdir: &Workdir) {
    const CAN_RAW_XL_FRAMES: i32 = 7;
    workdir.run("/programs/ip link add vcan1 up mtu 2060 type vcan");
    let record = workdir.listen("record -i vcan0 -i vcan1 -w xl.pcapng --count 2");
    let socket = CanFdSocket::open("vcan1").unwrap();
    socket.set_socket_option_int(socketcan::socket::SOL_CAN_RAW, CAN_RAW_XL_FRAMES, 1).unwrap();
    // Priority 0x123, the XL flag, and a length of 2,048.
    let mut xl = vec![0x23, 0x01, 0, 0, 0x80, 0, 0x00, 0x08, 0, 0, 0, 0];
    xl.extend([0xAB; 2048]);
    socket.as_raw_socket().send(&xl).unwrap();
    workdir.run("cansend vcan0 123#01");
    assert_eq!(record.end().code, Some(0));

    let mut reader = Reader::open(&workdir.path().join("xl.pcapng")).unwrap();
    let mut told = Vec::new();
    while let Some(event) = reader.next_event().unwrap() {
        if let Event::Frame(frame) = event {
            told.push((frame.interface, frame.payload() == Payload::CanXl, frame.data.len()));
        }
    }
    assert_eq!(told, [(1, true, 2060), (0, false, 16)]);
}

fn reads_a_serial_ports_counters(workdir: &Workdir) {
    let record = "record -i /dev/ttyS3 --protocol mstp --bitrate 38400 --duration 1s -w serial.pcapng";
    let ended = workdir.start(record).end();
    assert!(
        ended.errors.contains("come in batches") && !ended.errors.contains("does not count"),
        "{ended:?}"
    );
}

/// A serial adapter has a bit rate, and the guest's free port stands in for one.
fn takes_the_interfaces_bit_rate(workdir: &Workdir) {
    workdir.run("(sleep 600 | slcan_attach -w /dev/ttyS3) >/dev/null 2>&1 & sleep 2; /programs/ip link set can0 up type can bitrate 125000");
    workdir.run("echo 'protocol = \"can\"' >open.toml; (cat open.toml; echo 'bitrate = 500000') >own.toml");
    for (options, rate) in [
        ("", 125_000),
        ("--bus open.toml", 125_000),
        ("--bus own.toml", 500_000),
        ("--bitrate 1M", 1_000_000),
    ] {
        let check = workdir.listen(&format!("check -i can0 --count 3 --format json {options}"));
        workdir.run("for frame in 1 2 3; do cansend can0 123#0$frame; done");
        assert_eq!(check.end().report()["buses"][0]["bitrate"], rate, "{options}");
    }
}

fn records_what_cansend_sends(workdir: &Workdir) {
    let record = workdir.listen("record -i vcan0 -w sent.pcapng --count 5");
    let check = workdir.listen("check -i vcan0 --count 5 --format json");
    let frames = "123#DEADBEEF 1ABCDEF0#01 456#R 321##1000102030405060708090A0B 20000088#0000040000000000";
    workdir.run(&format!("for frame in {frames}; do cansend vcan0 $frame; done"));
    assert_eq!(record.end().code, Some(0));
    assert_eq!(check.end().report()["counts"], json!({"can.error-frame": 1}));
    let describe = |line: &str| {
        let frame: Value = serde_json::from_str(line).unwrap();
        let flags =
            ["extended", "remote", "fd", "brs", "error"].into_iter().filter(|flag| frame[flag] == true);
        let flags: Vec<_> = flags.collect();
        format!("{:x} {} {}", frame["id"].as_u64().unwrap(), frame["data"], flags.join(" "))
    };
    let decoded: Vec<_> =
        workdir.run("buslint decode sent.pcapng --format json").lines().map(describe).collect();
    let expected = [
        r#"123 "deadbeef" "#,
        r#"1abcdef0 "01" extended"#,
        r#"456 "" remote"#,
        r#"321 "000102030405060708090a0b" fd brs"#,
        r#"88 "0000040000000000" error"#,
    ];
    assert_eq!(decoded, expected);
}
