//! `buslint dissector`.

use super::*;

#[test]
fn a_dissector_is_printed_written_or_installed() {
    let (desk, reference) = (Desk::new(), fs::read(in_repository("dissectors/lua/token.lua")).unwrap());
    assert_eq!(desk.buslint(&["dissector", "--protocol", "token"], &[0]).stdout, reference);
    desk.buslint(&["dissector", "--protocol", "token", "-o", "a.lua", "--install"], &[0]);
    let folder = if cfg!(windows) { "Wireshark/plugins" } else { ".local/lib/wireshark/plugins" };
    for name in ["a.lua", &format!("{folder}/buslint-ctoken.lua")] {
        assert_eq!(fs::read(desk.path(name)).unwrap(), reference);
    }
}

#[test]
fn installing_replaces_only_a_generated_script() {
    let desk = Desk::new();
    let folder = if cfg!(windows) { "Wireshark/plugins" } else { ".local/lib/wireshark/plugins" };
    let path = desk.path(&format!("{folder}/buslint-findings.lua"));
    for _ in 0..2 {
        desk.buslint(&["dissector", "--findings", "--install"], &[0]);
    }
    fs::write(&path, "-- mine").unwrap();
    assert!(desk.refusal(&["dissector", "--findings", "--install", "--force"]).contains("move it away"));
    assert_eq!(fs::read_to_string(path).unwrap(), "-- mine");
}

#[test]
fn a_refusal_writes_nothing() {
    let desk = Desk::new();
    fs::copy(vector("nop-clean.toml"), desk.path("bus.toml")).unwrap();
    for (arguments, cause) in [
        (&["--protocol", "can"][..], "Wireshark has its own dissector"),
        (&["--protocol", "custom"], "custom"),
        (&["--bus", "bus.toml", "--protocol", "itp"], "itp was asked for"),
        (&["--bus", "bus.toml", "--verify", &vector("itp-clean.pcapng")], "nothing to verify"),
        (&["--bus", "bus.toml", "--verify", "absent.pcap"], "absent.pcap"),
    ] {
        let message = desk.refusal(&[&["dissector", "-o", "out.lua", "--install"], arguments].concat());
        assert!(message.contains(cause), "{message}");
    }
    assert!(desk.refusal(&["dissector", "--bus", "bus.toml", "-o", "bus.toml"]).contains("also an input"));
    assert_eq!(fs::read_dir(desk.0.path()).unwrap().count(), 1);
}

#[test]
#[ignore = "needs tshark"]
fn tshark_agrees_with_decode_on_every_vector() {
    let captures: Vec<_> = vectors().into_iter().filter(|(capture, _)| !capture.ends_with(".log")).collect();
    assert!(captures.len() > 90);
    in_parallel(&captures, |(capture, bus)| drop(Desk::new().compare(capture, bus, &["own.lua"])));
}

#[test]
#[ignore = "needs tshark"]
fn tshark_agrees_with_decode_on_every_own_format_and_on_annotated_byte_streams() {
    let path = |name: &Value| in_repository(&format!("tests/cases/papers/{}", name.as_str().unwrap()));
    let mut cases = json_lines(&fs::read(path(&"expected.jsonl".into())).unwrap());
    cases.retain(|case| case["check"].is_array());
    assert!(cases.len() > 20);
    in_parallel(&cases, |case| {
        let (desk, capture, bus) = (Desk::new(), path(&case["check"][0]), path(&case["check"][2]));
        desk.buslint(&["check", &capture, "--bus", &bus, "--annotate", "frames.pcapng", "--force"], &[0, 1]);
        let frames = desk.compare("frames.pcapng", &bus, &["own.lua"]);
        assert!(frames.iter().filter(|frame| !frame["fields"].is_null()).count() > 20, "{capture}");
    });
}

/// A frame on each of its protocol's carriers: the link type, the bytes, and where the protocol's part starts.
fn on_every_carrier(frame: &Frame<'_>) -> Vec<(LinkType, Vec<u8>, usize)> {
    let cooked = |protocol: u16, hardware: u16, body: &[u8]| {
        let (protocol, hardware) = (protocol.to_be_bytes(), hardware.to_be_bytes());
        [
            (LinkType::LINUX_SLL, [&[0, 1], &hardware[..], &[0, 6], &[2; 8], &protocol, body].concat(), 16),
            (
                LinkType::LINUX_SLL2,
                [&protocol[..], &[0, 0, 0, 0, 0, 1], &hardware, &[1, 6], &[2; 8], body].concat(),
                20,
            ),
        ]
    };
    let on_ethernet = |ethertype: u16, body: &[u8]| {
        let (mut plain, mut tagged) = (Vec::new(), Vec::new());
        carrier::ethernet_frame(1, ethertype, &[body], &mut plain);
        carrier::ethernet_frame(
            1,
            0x88A8,
            &[&[0, 5, 0x81, 0, 0, 6], &ethertype.to_be_bytes(), body],
            &mut tagged,
        );
        [[(LinkType::ETHERNET, plain, 14), (LinkType::ETHERNET, tagged, 22)], cooked(ethertype, 1, body)]
            .concat()
    };
    let payload = frame.payload();
    if let Some((tap, record)) =
        [itp::TAP, token::TAP].iter().find_map(|tap| Some((tap, tap.record(&payload)?)))
    {
        let mut bridged = Vec::new();
        tap.bridge(record.data, &mut bridged);
        return [
            vec![(tap.link_type, record.data.into(), 0)],
            on_ethernet(carrier::BRIDGE_ETHERTYPE, &bridged[14..]),
        ]
        .concat();
    }
    match payload {
        Payload::Ethernet(frame) => on_ethernet(frame.ethertype, frame.data),
        Payload::Can(good) => {
            let [mut remote, mut other_width, mut fd] = [good; 3];
            (remote.remote, other_width.extended, fd.fd) = (true, !good.extended, true);
            let empty = CanFrame::new(good.id, good.extended, &[]);
            let carriers = |can: CanFrame<'_>| {
                let record = can.to_socketcan(&mut [0; 72]).to_vec();
                let cooked = cooked(if can.fd { 0x0D } else { 0x0C }, 280, &record);
                let all = cooked.into_iter().chain([(LinkType::SOCKETCAN, record, 0)]);
                all.map(|(link_type, bytes, start)| (link_type, bytes, start + 8))
            };
            [good, remote, other_width, fd, empty].into_iter().flat_map(carriers).collect()
        }
        _ => Vec::new(),
    }
}

#[test]
#[ignore = "needs tshark"]
fn tshark_agrees_on_every_carrier_and_on_damage_with_all_dissectors_loaded() {
    let cases = [
        "nop-repeat-bus",
        "nop-own-layout",
        "itp-clean",
        "itp-own-layout",
        "fifo-can-classes",
        "fifo-can-extended",
        "hybrid-clean",
        "hybrid-extended",
        "token-explicit-clean",
        "token-explicit-own-layout",
    ];
    in_parallel(&cases, |case| {
        let (desk, mut frames) = (Desk::new(), EventBuffer::default());
        let (capture, bus) =
            vectors().into_iter().find(|(_, bus)| bus.ends_with(&format!("/{case}.toml"))).unwrap();
        for (index, frame) in read_capture(capture).frames().take(16).enumerate() {
            for (link_type, bytes, start) in on_every_carrier(&frame) {
                let place = (start + index).min(bytes.len() - 1);
                let (mut damaged, padded) = (bytes.clone(), [&bytes[..], &[0; 3]].concat());
                damaged[place] ^= 0x14;
                for whole in [&bytes[..], &damaged, &padded, &bytes[..place.max(1)]] {
                    frames.push(&Event::Frame(Frame::new(0, 0, link_type, whole)));
                }
                frames.push(&Event::Frame(
                    Frame::new(0, 0, link_type, &bytes).with_data(&bytes[..place.max(1)]),
                ));
            }
        }
        desk.write_capture("all.pcapng", frames.frames());
        let others = PROTOCOLS.iter().filter(|(name, ..)| !case.starts_with(name));
        let others: Vec<_> =
            others.map(|(name, ..)| in_repository(&format!("dissectors/lua/{name}.lua"))).collect();
        let others: Vec<_> = others.iter().map(String::as_str).collect();
        for scripts in [[&others[..], &["own.lua"]].concat(), [&["own.lua"], &others[..]].concat()] {
            let decoded = desk.compare("all.pcapng", &bus, &scripts);
            assert!(decoded.iter().filter(|frame| !frame["fields"].is_null()).count() > 100, "{case}");
        }
    });
}

#[test]
#[ignore = "needs tshark"]
fn tshark_finds_an_installed_dissector_and_shows_names_as_text() {
    let desk = Desk::new();
    let names = r#"names = { 1 = "a\"b\\c]] %s 泵", 2 = "x\ny\u001b\" .. os.exit() --" }"#;
    let table = "[token]\nmode = 'explicit'\nmonitor = 1\nschedules = [[2]]";
    fs::write(desk.path("bus.toml"), format!("protocol = 'token'\nbitrate = 9600\n{names}\n{table}"))
        .unwrap();
    desk.buslint(&["dissector", "--bus", "bus.toml", "--install"], &[0]);
    let record = token::Layout::default().encode(&token::Message::new(token::Kind::Mat, 1, 2, &[2, 3]));
    let mut bridged = Vec::new();
    token::TAP.bridge(&record, &mut bridged);
    desk.write_capture(
        "run.pcapng",
        [Frame::new(1, 0, LinkType::USER1, &record), Frame::new(2, 0, LinkType::ETHERNET, &bridged)],
    );
    let output =
        desk.command("tshark", &["-r", "run.pcapng", "-Y", "ctoken.type == \"mat\""]).output().unwrap();
    let columns = r#"a"b\c]] %s 泵 → x\ny\u{1b}" .. os.exit() -- CTOKEN"#;
    let is_right = |line: &&str| line.contains(columns) && line.ends_with("mat, schedule 2, 3");
    assert_eq!(text(&output.stdout).lines().filter(is_right).count(), 2, "{output:?}");
}

#[test]
#[ignore = "needs tshark"]
fn can_dissectors_serve_decode_as_and_read_filters_and_leave_other_frames_alone() {
    let (desk, capture) = (Desk::new(), vector("hybrid-omission.pcap"));
    desk.buslint(&["dissector", "--bus", &vector("hybrid-omission.toml"), "-o", "own.lua"], &[0]);
    let types = |more: &[&str]| {
        let rows = desk.tshark(&[&["-r", &capture, "-Xlua_script:own.lua"], more].concat(), &["hybrid.type"]);
        rows.into_iter().map(|row| row["hybrid.type"].clone()).collect::<Vec<_>>()
    };
    let plain = types(&[]);
    assert_eq!(plain.iter().map(String::as_str).collect::<BTreeSet<_>>(), ["hard", "soft", "sync"].into());
    assert_eq!(types(&["-d", "can.subdissector,hybrid"]), plain);
    let without_soft: Vec<_> = plain.iter().map(|kind| kind.replace("soft", "")).collect();
    assert_eq!(types(&["-d", "can.subdissector,canopen"]), without_soft);
    assert_eq!(
        types(&["-2", "-R", "hybrid.slot"]).len(),
        plain.iter().filter(|kind| *kind == "sync").count()
    );
}
